"""Rankings and vectors, in the user's names and order."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._fitted import Fitted, locate, locate_pairs, places
from ._problem import Problem
from ._source import Data, positions


class Recommendations(NamedTuple):
    """A line for each place of each ranking, best first. Arrays without names have positions."""

    row: NDArray[Any]
    column: NDArray[Any]
    score: NDArray[np.float32]


class Embedding(NamedTuple):
    """A line for each row and each column. ``rows @ columns.T`` is the table of scores."""

    rows: NDArray[np.float32]
    columns: NDArray[np.float32]
    row_names: list[str]
    column_names: list[str]
    # If the vectors were shortened, the RMSE of their dot products against the scores.
    error: float | None


def recommend(
    fitted: Fitted,
    problem: Problem,
    top: int,
    per_column: bool,
    lists: tuple[Data, Data],
    candidates: Data,
    exclude: Data,
) -> Recommendations:
    def listed(axis: int) -> list[str] | None:
        if lists[axis] is None:
            return problem.asked_names(axis)
        names, codes = locate(np.asarray(lists[axis]), problem, axis)
        return [names[code] for code in codes]

    rankings = {
        "top": top,
        "per_column": per_column,
        "candidates": None if candidates is None else locate_pairs(problem, candidates),
        "exclude": None if exclude is None else locate_pairs(problem, exclude),
        "rows": listed(0) if candidates is None or lists[0] is not None else None,
        "columns": listed(1) if candidates is None or lists[1] is not None else None,
    }
    job = problem.session.job
    rows, columns, scores = _native.recommend(
        job, fitted.model, problem.stores, problem.known(), rankings
    )
    return Recommendations(_labels(rows, problem, 0), _labels(columns, problem, 1), scores)


def _labels(found: list[str], problem: Problem, axis: int) -> NDArray[Any]:
    names = problem.asked_names(axis)
    if names is not None and (problem.is_positional(axis) or names == positions(len(names))):
        return places(found, names)
    return np.array(found, dtype=object)


def embed(fitted: Fitted, problem: Problem, dimensions: int | None) -> Embedding:
    job = problem.session.job
    sides, error = _native.embed(job, fitted.model, problem.stores, problem.known_rows, dimensions)
    vectors, labels = [], []
    for axis, (names, values) in enumerate(sides):
        wanted = problem.asked_names(axis) or names
        # A row or column of M without any entry is not in the model, and has no vector.
        lines = np.pad(values.reshape(len(names), -1), [(0, 1), (0, 0)], constant_values=np.nan)
        vectors.append(lines[places(wanted, names)])
        labels.append(wanted)
    return Embedding(vectors[0], vectors[1], labels[0], labels[1], error)
