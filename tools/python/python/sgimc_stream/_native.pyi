from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Protocol, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Path: TypeAlias = str | PathLike[str]
_Options: TypeAlias = Mapping[str, object]
_Floats: TypeAlias = NDArray[np.float32]
_Coded: TypeAlias = tuple[list[str], NDArray[np.int64]]
_Stores: TypeAlias = tuple[Store | None, Store | None, Store | None]
_Known: TypeAlias = tuple[bool | None, Entries | None]

__version__: str

class UsageError(ValueError): ...
class InputError(ValueError): ...
class DamagedError(ValueError): ...

class _Listener(Protocol):
    def note(self, text: str) -> None: ...
    def log(self, text: str) -> None: ...
    def progress(self, stage: str, done: int, total: int) -> None: ...

@final
class Job:
    def __new__(
        cls, memory: int | None, threads: int | None, work_dir: _Path | None, listener: _Listener
    ) -> Job: ...

@final
class Store:
    @staticmethod
    def open(job: Job, path: _Path, reading: _Options, model: Model | None, role: str) -> Store: ...
    @staticmethod
    def from_csr(
        job: Job,
        matrix: tuple[NDArray[np.int64], NDArray[np.int32], _Floats, tuple[int, int]],
        rows: list[str] | None,
        features: list[str] | None,
    ) -> Store: ...
    def row_names(self) -> list[str]: ...
    def feature_count(self) -> int: ...

@final
class Entries:
    @staticmethod
    def open(
        job: Job, path: _Path, of_x: bool, stores: _Stores, labelling: _Options, model: Model | None
    ) -> Entries: ...
    @staticmethod
    def from_cells(
        job: Job,
        cells: tuple[_Coded, _Coded, _Floats | _Coded, _Floats],
        stores: _Stores,
        labelling: _Options,
        model: Model | None,
    ) -> Entries: ...

@final
class Model:
    @staticmethod
    def fit(job: Job, stores: _Stores, entries: Entries, fitting: _Options) -> Model: ...
    @staticmethod
    def cross_validate(
        job: Job,
        stores: _Stores,
        entries: Entries,
        fitting: _Options,
        settings: tuple[int, Sequence[int], _Path | None, _Path | None],
    ) -> str: ...
    @staticmethod
    def option_names() -> list[str]: ...
    @staticmethod
    def validate(fitting: _Options) -> None: ...
    @staticmethod
    def load(path: _Path) -> Model: ...
    def save(self, path: _Path) -> None: ...
    def export(self, job: Job, folder: _Path) -> list[str]: ...
    def info(self) -> str: ...
    def annotation(self) -> str: ...
    def factor(self, of_columns: bool) -> tuple[list[str], _Floats]: ...
    def intercepts(self) -> tuple[list[str], _Floats]: ...
    def ranking(
        self, job: Job, of_columns: bool, column: str | None
    ) -> list[tuple[list[str], float, float | None, int, int | None]]: ...
    def findings(self) -> str: ...
    def variance_shares(self) -> str: ...
    def predict(
        self,
        job: Job,
        stores: _Stores,
        pairs: tuple[_Coded, _Coded] | None,
        known: _Known,
    ) -> tuple[list[str], list[str], _Floats, _Floats]: ...
    def predict_mic(
        self,
        job: Job,
        stores: _Stores,
        pairs: tuple[_Coded, _Coded],
        known: _Known,
        breakpoints: _Path | None,
    ) -> list[str | None]: ...
    def predict_doubts(
        self,
        job: Job,
        stores: _Stores,
        pairs: tuple[_Coded, _Coded],
        known: _Known,
        level: float | None,
    ) -> list[tuple[list[float] | None, str | None]]: ...
    def evaluate(
        self,
        job: Job,
        stores: _Stores,
        entries: Entries,
        ranking: tuple[Sequence[int], tuple[_Coded, _Coded] | None],
        known: _Known,
        breakpoints: _Path | None,
    ) -> str: ...

def convert(
    job: Job, inputs: Sequence[_Path], output: _Path, reading: _Options
) -> tuple[int, int, int]: ...
def read_pairs(job: Job, path: _Path) -> list[tuple[str, str]]: ...
def recommend(
    job: Job, model: Model, stores: _Stores, known: _Known, rankings: _Options
) -> tuple[list[str], list[str], _Floats]: ...
def embed(
    job: Job, model: Model, stores: _Stores, known_rows: bool | None, dimensions: int | None
) -> tuple[list[tuple[list[str], _Floats]], float | None]: ...
