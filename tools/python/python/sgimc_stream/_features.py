"""X, Y and covariates of every kind, as stores with the order of the user's rows."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy import sparse

from . import _tables
from ._native import InputError, Model, Store
from ._session import Session, allow_many_open_files
from ._source import (
    Data,
    Source,
    as_names,
    as_source,
    is_arrow,
    is_pandas,
    is_path,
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


def open_side(data: Data, role: str, naming: Naming, model: Model | None, session: Session) -> Side:
    """`role` is X, Y or covariates."""
    if data is None:
        return Side()
    source = as_source(data)
    if is_path(source.data):
        allow_many_open_files()
        return Side(Store.open(session.job, source.data, reading(source), model, role))
    data = source.data
    if is_pandas(data) and data.ndim == 1:
        data = data.to_frame()
    if source.table or is_arrow(data) or (is_pandas(data) and _has_keys(data)):
        table = _tables.as_arrow(data)
        if source.table or not _tables.has_only_numbers(table):
            return _of_table(table, source, role, model, session)
        matrix = np.column_stack([column.to_numpy() for column in table.columns])
        return _of_matrix(matrix, source, None, table.column_names, role, naming, session)
    if is_pandas(data):
        names = as_names(data.index), as_names(data.columns)
        return _of_matrix(_values(data), source, *names, role, naming, session)
    return _of_matrix(data, source, None, None, role, naming, session)


def _has_keys(frame: Data) -> bool:
    """Whether a data frame is more than numbers under an index."""
    is_long = {"row", "feature"} <= {name.lower() for name in as_names(frame.columns)}
    return is_long or any(dtype.kind not in "biuf" for dtype in frame.dtypes)


def _values(frame: Data) -> Data:
    # Converting a sparse frame would turn a fill value such as NaN into zeros.
    if all(getattr(dtype, "fill_value", None) == 0 for dtype in frame.dtypes):
        return frame.sparse.to_coo()
    with np.errstate(over="ignore"):
        return frame.to_numpy(dtype=np.float32, na_value=np.nan)


def _of_table(
    table: Data, source: Source, role: str, model: Model | None, session: Session
) -> Side:
    path = _tables.write(table, role, session)
    store = Store.open(session.job, path, reading(source), model, role)
    return Side(store, _tables.in_table_order(store.row_names(), table))


def _of_matrix(
    data: Data,
    source: Source,
    rows: list[str] | None,
    features: list[str] | None,
    role: str,
    naming: Naming,
    session: Session,
) -> Side:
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
