"""X, Y and covariates of every kind, as stores with the order of the user's rows."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from . import _tables
from ._frames import Frame, are_distinct
from ._layout import AxisLayout
from ._native import InputError, Model, Store
from ._session import Session, allow_many_open_files
from ._source import (
    Data,
    Source,
    as_source,
    is_arrow,
    is_pandas,
    is_path,
    positions,
    reading,
    refuse_complex,
)

# Chooses the names of an array's rows, given their count and the array's digest.
Naming: TypeAlias = Callable[[int, str], list[str]]


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a problem. Without a store, it is the identity."""

    store: Store | None = None
    # In the user's order, which a store does not keep. A file has none.
    names: list[str] | None = field(default=None, repr=False)
    # Only an array whose rows have no names of their own has one.
    digest: str | None = None
    feature_names: list[str] | None = field(default=None, repr=False)
    # Whether a feature is known only by its position.
    is_positional: bool = False
    # Of a data frame with a line for each row.
    frame: Frame | None = field(default=None, repr=False)
    key: str | None = None

    def pairs_by_position(self, labels: list[str]) -> bool:
        """Whether lines with these labels are its rows in order. They are if both carry one
        index, or if one of the two is merely numbered and the labels are not its names."""
        if self.names is None or len(labels) != len(self.names):
            return False
        if self.digest is not None or labels == (self.frame.index if self.frame else None):
            return True
        is_numbered = positions(len(labels)) in (labels, self.names)
        return is_numbered and not set(labels) <= set(self.names)


@dataclass(frozen=True)
class Opening:
    """How to open one input."""

    # X, Y or covariates.
    role: str
    naming: Naming
    session: Session
    model: Model | None
    trained: AxisLayout
    # The side whose rows it describes too.
    beside: Side = Side()


def open_side(data: Data, how: Opening) -> Side:
    if data is None:
        return Side()
    source = as_source(data)
    if is_path(source.data):
        allow_many_open_files()
        return Side(Store.open(how.session.job, source.data, reading(source), how.model, how.role))
    data = source.data
    if not (source.table or is_arrow(data) or is_pandas(data)):
        return _of_array(source, how)
    frame = Frame.of(data)
    is_trained_wide = how.trained.headings is not None and not source.table
    if frame.is_long(source) or (
        frame.headings and not is_trained_wide and frame.repeats_its_key()
    ):
        table = _tables.as_arrow(frame.data)
        path = _tables.write(table, how.role, how.session)
        store = Store.open(how.session.job, path, reading(source), how.model, how.role)
        return Side(store, _tables.in_table_order(store.row_names(), table))
    return _of_frame(frame, source, how)


def _of_array(source: Source, how: Opening) -> Side:
    """After a fit on a data frame, the columns of an array are that frame's."""
    headings, shape = how.trained.headings, getattr(source.data, "shape", ())
    if headings is None or source.columns is not None or shape[1:] != (len(headings),):
        return _of_matrix(source.data, source, None, None, how)
    if headings != positions(len(headings)):
        message = f"{how.role} has no feature names, so its columns are taken for those of training"
        warnings.warn(message, UserWarning, stacklevel=2)
    if how.trained.key is None and source.data.dtype.kind in "biuf":
        return _of_matrix(source.data, source, None, headings, how)
    import pandas

    frame = Frame(pandas.DataFrame(source.data).infer_objects(), headings, None)
    return _of_frame(frame, source, how)


def _of_frame(frame: Frame, source: Source, how: Opening) -> Side:
    key = _key(frame, source, how)
    lacking = set(how.trained.headings or ()) - set(source.columns or frame.headings)
    if lacking := lacking - {how.trained.key}:
        raise InputError(
            f"{how.role} lacks {len(lacking)} of the columns of training, such as "
            f"{min(lacking)!r}\n  what to do: give the frame every column that fit was given"
        )
    rows = frame.index if key is None else frame.names_in(key)
    if frame.index is not None and key is None and how.beside.pairs_by_position(frame.index):
        rows = how.beside.names
    rows = rows if rows is not None and are_distinct(rows) else None
    features = frame.without(key)
    if source.table or not features.has_only_numbers():
        side = _of_table(features.table(), source, rows, how)
    else:
        is_numbered = all(map(str.isdigit, features.headings))
        by_position = how.trained.is_positional and not is_numbered
        side = _of_matrix(
            features.numbers(), source, rows, None if by_position else features.headings, how
        )
    return replace(side, frame=frame, key=key)


def _key(frame: Frame, source: Source, how: Opening) -> str | None:
    if how.trained.headings is not None and "row_key" not in source.table:
        return how.trained.key if how.trained.key in frame.headings else None
    # A pandas frame of numbers has its index for that, and its `id` may be a feature.
    is_plain = frame.index is not None and frame.has_only_numbers() and not source.table
    return None if is_plain and how.model is not None else frame.key(source)


def _of_table(table: Data, source: Source, rows: list[str] | None, how: Opening) -> Side:
    """The reader is told what the rows are, so that it guesses at nothing but the cells."""
    rows, digest = source.rows or rows, None
    if rows is None:
        with open(_tables.write(table, how.role, how.session), "rb") as file:
            digest = hashlib.sha1(file.read(), usedforsecurity=False).hexdigest()
        rows = how.naming(table.num_rows, digest)
    if len(rows) != table.num_rows:
        raise InputError(f"{how.role}: there are {len(rows)} names for {table.num_rows} rows")
    key = "row"
    while key in map(str.lower, table.column_names):
        key += "_"
    layout = {} if _tables.has_lists(table) else {"layout": "wide"}
    told = Source(None, mutations=source.mutations)
    told.table = source.table | layout | {"row_key": key}
    path = _tables.write(_tables.with_key(table, key, rows), how.role, how.session)
    store = Store.open(how.session.job, path, reading(told), how.model, how.role)
    return Side(store, rows, digest)


def _of_matrix(
    data: Data, source: Source, rows: list[str] | None, features: list[str] | None, how: Opening
) -> Side:
    role, session, naming = how.role, how.session, how.naming
    matrix = _canonical(data, role)
    starts = np.ascontiguousarray(matrix.indptr, dtype=np.int64)
    indices = np.ascontiguousarray(matrix.indices, dtype=np.int32)
    values = np.ascontiguousarray(matrix.data)
    rows, features, digest = source.rows or rows, source.columns or features, None
    if rows is None:
        hashed = hashlib.sha1(usedforsecurity=False)
        for array in (starts, indices, values):
            hashed.update(array.data)
        digest = hashed.hexdigest()
        rows = naming(matrix.shape[0], digest)
    try:
        store = Store.from_csr(session.job, (starts, indices, values, matrix.shape), rows, features)
    except InputError as error:
        raise InputError(f"{role}: {error}") from None
    return Side(store, rows, digest, features, is_positional=features is None)


def _canonical(data: Data, role: str) -> Data:
    """CSR of 32-bit floats, sorted, with no copies and no zeros. `data` is never changed."""
    refuse_complex(data, role)
    # The library reports a value that overflows, with its place.
    with np.errstate(over="ignore"):
        if not sparse.issparse(data):
            try:
                data = np.ma.filled(np.ma.asarray(data, dtype=np.float32), np.nan)
            except (TypeError, ValueError) as error:
                raise InputError(f"{role} is not a matrix of numbers: {error}") from None
        if data.ndim == 1:
            raise InputError(
                f"{role} has the shape {data.shape}\n  what to do: Reshape your data, with "
                "reshape(-1, 1) if it is one feature, or reshape(1, -1) if it is one row"
            )
        if data.ndim == 2 and data.shape[1] == 0:
            raise InputError(
                f"{role} has 0 feature(s) (shape={data.shape}) while a minimum of 1 is required.\n"
                "  what to do: give None for a side without features"
            )
        if data.ndim != 2 or 0 in data.shape or data.shape[1] >= 2**31:
            raise InputError(
                f"{role} has the shape {data.shape}\n"
                "  what to do: give a matrix with at least one row, and 1 to 2**31 - 1 columns"
            )
        matrix = sparse.csr_array(data, dtype=np.float32)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix
