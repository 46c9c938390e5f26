"""M of every kind, as entries matched to the rows of X and Y."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import _tables
from ._features import Side
from ._native import InputError, UsageError
from ._session import Session
from ._source import (
    Data,
    Path,
    Source,
    as_names,
    is_arrow,
    is_pandas,
    is_path,
    positions,
    refuse_complex,
)

# Names, and for each entry a position among them.
Coded: TypeAlias = tuple[list[str], NDArray[np.int64]]

# Two classes and an intermediate one. A column with more words than that holds names.
_MOST_LABELS = 3
# A column with a value such as <=0.25 holds MICs, however many words it has.
_CENSORED = re.compile(r"[<>\u2264\u2265]=? ?[\d.]")


@dataclass(frozen=True)
class Cells:
    """The observed cells of a matrix in memory."""

    shape: tuple[int, int]
    labels: tuple[list[str] | None, list[str] | None]
    places: tuple[NDArray[np.int64], NDArray[np.int64]]
    values: NDArray[np.float32] | Coded
    weights: NDArray[np.float32]
    # Whether it had one dimension, so that predictions should too.
    is_vector: bool

    def names(self, axis: int, side: Side, trained: list[str] | None) -> list[str]:
        """The names of the rows (0) or columns (1): by label if both have labels, else by place."""
        labels, count = self.labels[axis], self.shape[axis]
        noun, role = [("rows", "X"), ("columns", "Y")][axis]
        if labels is not None and side.digest is None and not side.pairs_by_position(labels):
            return labels
        if side.store is None:
            names, role = trained or positions(count), "the M of training"
        else:
            names = side.names or side.store.row_names()
            if side.names is None and names != positions(len(names)):
                raise InputError(
                    f"the {noun} of M have no names, and the file {role} names its rows, such as "
                    f"{names[0]!r}\n  what to do: give M as a data frame or a long table, or as "
                    f"Source(M, {noun}=names)"
                )
        if len(names) != count:
            raise InputError(f"M has {count} {noun}, and {role} has {len(names)}")
        return names


def gather(source: Source, sample_weight: Data, session: Session, role: str = "M") -> Cells | Path:
    """The cells of a matrix, or the file from which the library reads a table."""
    data = source.data
    if (
        is_arrow(data)
        and not source.table
        and not hasattr(data, "columns")
        and hasattr(data, "to_numpy")
    ):
        # A Polars series or an Arrow column.
        data = np.asarray(data.to_numpy())
    if is_arrow(data) and not source.table:
        data = _tables.as_arrow(data)
        if _is_matrix(data):
            matrix = np.column_stack([column.to_numpy() for column in data.columns])
            return _of_matrix(matrix, source, (None, data.column_names), sample_weight)
    if is_path(data) or is_arrow(data) or source.table or _has_keys(data):
        if sample_weight is not None:
            raise UsageError(
                "sample_weight goes with a matrix, and M is a table\n"
                "  what to do: give the table a column called weight"
            )
        return data if is_path(data) else _tables.write(_tables.as_arrow(data), role, session)
    if not is_pandas(data):
        return _of_matrix(data, source, (None, None), sample_weight)
    frame = data.to_frame() if data.ndim == 1 else data
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        with np.errstate(over="ignore"):
            matrix = frame.to_numpy(dtype=np.float32, na_value=np.nan)
    else:
        matrix = frame.astype(object).where(frame.notna(), None).to_numpy()
    columns = None if data.ndim == 1 and data.name is None else as_names(frame.columns)
    labels = as_names(frame.index), columns
    return _of_matrix(matrix.reshape(data.shape), source, labels, sample_weight)


def _is_matrix(table: Data) -> bool:
    """Whether an Arrow table has values alone, and no column that could name its rows."""
    headings = table.column_names
    is_keyed = _tables.has_index(table) or any(name.lower() in ("row", "id") for name in headings)
    if is_keyed or _is_long(headings) or _tables.has_lists(table):
        return False
    return _tables.are_numbers(table) or not any(
        _are_names(column.unique().to_pylist()) for column in table.columns
    )


def _are_names(cells: Iterable[object]) -> bool:
    words = {word.strip().lower() for word in cells if isinstance(word, str)}
    return len(words) > _MOST_LABELS and not any(map(_CENSORED.match, words))


def _is_long(header: list[str]) -> bool:
    names = {name.lower() for name in header}
    return {"row", "column"} <= names or (
        len(names) in (3, 4) and bool({"value", "rating"} & names)
    )


def _has_keys(data: Data) -> bool:
    """Whether it is a data frame that names its rows in a column, and not in its index."""
    if not is_pandas(data) or data.ndim == 1 or data.empty:
        return False
    if _is_long(as_names(data.columns)):
        return True
    first = data.iloc[:, 0]
    if data.index.dtype.kind not in "iu" or first.dtype.kind in "biuf":
        return False
    return _are_names(first.dropna().unique())


def _of_matrix(
    data: Data,
    source: Source,
    labels: tuple[list[str] | None, list[str] | None],
    sample_weight: Data,
) -> Cells:
    if not sparse.issparse(data):
        data = np.ma.asarray(data)
    refuse_complex(data, "M")
    if data.ndim not in (1, 2):
        raise InputError(f"M has the shape {data.shape}\n  what to do: give a matrix or a vector")
    is_vector = data.ndim == 1
    matrix = data.reshape((-1, 1)) if is_vector else data
    if sparse.issparse(matrix):
        stored = matrix.tocoo()
        places, values = (stored.row, stored.col), stored.data
    else:
        found = np.nonzero(_is_observed(matrix))
        places = found[0], found[1]
        values = matrix.data[places]
    labels = source.rows or labels[0], source.columns or labels[1]
    for noun, names, count in zip(("rows", "columns"), labels, matrix.shape, strict=True):
        if names is not None and len(names) != count:
            raise InputError(f"M: there are {len(names)} names for {count} {noun}")
    rows, columns = (np.ascontiguousarray(place, dtype=np.int64) for place in places)
    with np.errstate(over="ignore"):
        weights = _weights(sample_weight, matrix, rows, columns)
        if len(weights) and not weights.any():
            raise InputError("every sample_weight is zero\n  what to do: give some entry a weight")
        return Cells(matrix.shape, labels, (rows, columns), _values(values), weights, is_vector)


def _is_observed(matrix: Data) -> NDArray[np.bool_]:
    cells = matrix.data
    observed: NDArray[np.bool_] = ~np.ma.getmaskarray(matrix) & (cells == cells)
    return observed & np.not_equal(cells, np.array(None)) if cells.dtype == object else observed


def _values(values: Data) -> NDArray[np.float32] | Coded:
    if values.dtype.kind in "biuf":
        return np.ascontiguousarray(values, dtype=np.float32)
    return code(values)


def code(labels: Data) -> Coded:
    """The distinct labels as text, and the position of each label among them."""
    labels = np.asarray(labels)
    sortable = labels if labels.dtype.kind in "iu" else labels.astype(str)
    distinct, codes = np.unique(sortable, return_inverse=True)
    return as_names(distinct), codes.astype(np.int64)


def _weights(
    given: Data, matrix: Data, rows: NDArray[np.int64], columns: NDArray[np.int64]
) -> NDArray[np.float32]:
    if given is None:
        return np.ones(len(rows), dtype=np.float32)
    weights = sparse.csr_array(given) if sparse.issparse(given) else np.asarray(given)
    if weights.shape == matrix.shape:
        return np.ascontiguousarray(weights[rows, columns], dtype=np.float32)
    if weights.shape == matrix.shape[:1]:
        return np.ascontiguousarray(weights[rows], dtype=np.float32)
    raise InputError(
        f"sample_weight has the shape {weights.shape}, and M has {matrix.shape}\n"
        "  what to do: give a weight for each cell of M, or one for each row"
    )
