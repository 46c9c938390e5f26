"""An input with its names and reading options, and how its kind is told."""

import json
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ._native import InputError, UsageError

Path: TypeAlias = str | os.PathLike[str]
# NumPy, SciPy, pandas or Arrow data, a path or a Source. Most of these have no types to import.
Data: TypeAlias = Any


class Source:
    """An X, Y or M together with what its content does not say.

    scikit-learn's splitters pass a Source on whole, so it also protects a Y that happens to have
    as many rows as X.

    Parameters
    ----------
    data
        Anything that `SGIMC.fit` takes.
    rows, columns
        The names of an array's rows and columns.
    mutations
        The flags of the command `convert` for mutation files, without their dashes:
        ``{"genes": "genes.gff", "dosage": True}``.
    **table
        How to read a table, as with the command line's flags: `layout`, `row_key`, `column_key`,
        `value_key`, `weight_key`, `label_key`, `ignore`, `keep`, `categories`, `lists`, `fill`,
        `where`, `all_rows`, `pool_hits`, `missing_values`, `no_missing_codes`, `scale`, `decimal`,
        `sheet`, `transpose`, and `row_names` and `column_names` for files of names.
    """

    def __init__(
        self,
        data: Data,
        *,
        rows: Iterable[object] | None = None,
        columns: Iterable[object] | None = None,
        mutations: Mapping[str, object] | None = None,
        **table: object,
    ) -> None:
        self.data = data
        self.rows = None if rows is None else as_names(rows)
        self.columns = None if columns is None else as_names(columns)
        self.mutations = dict(mutations or {})
        self.table = table
        if is_path(data) and (rows is not None or columns is not None):
            raise UsageError(
                "rows and columns name the lines of an array, not of a file\n"
                "  what to do: give files of names as row_names and column_names"
            )

    def __repr__(self) -> str:
        return f"Source({self.data if is_path(self.data) else type(self.data).__name__!r})"


def as_source(data: Data) -> Source:
    return data if isinstance(data, Source) else Source(data)


def reading(source: Source) -> dict[str, object]:
    """The options of a source as the native module takes them."""
    flags = []
    for key, given in source.mutations.items():
        flag = "--" + key.replace("_", "-")
        values = given if isinstance(given, list | tuple) else [given]
        used = (value for value in values if value is not None and value is not False)
        flags += [flag if value is True else f"{flag}={value}" for value in used]
    return {"table": json.dumps(source.table, default=os.fspath), "mutations": flags}


def as_names(labels: Iterable[object]) -> list[str]:
    """Names are matched as text, so the label 7 and the name "7" in a file are one."""
    return [str(label) for label in labels]


def positions(count: int) -> list[str]:
    return as_names(range(count))


def refuse_complex(data: Data, role: str) -> None:
    """Converting would silently keep only the real parts."""
    if getattr(getattr(data, "dtype", None), "kind", "") == "c":
        raise InputError(f"{role}: Complex data not supported\n  what to do: give real numbers")


def is_path(data: Data) -> bool:
    return isinstance(data, str | os.PathLike)


def is_pandas(data: Data) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def is_arrow(data: Data) -> bool:
    """Whether it is a table that pyarrow can take, such as its own or one of Polars."""
    return hasattr(data, "__arrow_c_stream__") and not is_pandas(data)
