"""Peers for rows and columns that training has seen, tuned on a part of the training entries."""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
import pandas as pd
from data import tasks
from data.tasks import KEYS, Bench, Task
from harness import scoring
from peers.features import feature_matrix
from scipy import sparse
from sklearn.linear_model import Ridge

HELD_OUT = 0.2
SWEEPS = 25
OFFSET_RIDGES = (1, 2, 4, 8, 16)

Setting = tuple[float, ...]
# From the entries to learn from, those to score and a setting, to the scores.
Method = Callable[[pd.DataFrame, pd.DataFrame, Setting], np.ndarray]


class Entries:
    """A task's entries, with rows numbered in `i` and columns in `j`."""

    def __init__(self, task: Task) -> None:
        parts = [tasks.read_entries(path) for path in (task.train, task.test)]
        self.rows, self.columns = (
            pd.Index(pd.concat(parts)[key].unique()).sort_values() for key in KEYS
        )
        self.shape = len(self.rows), len(self.columns)
        self.train, self.test = (
            part.assign(
                i=self.rows.get_indexer(part["row"]),
                j=self.columns.get_indexer(part["column"]),
            )
            for part in parts
        )
        held = np.random.default_rng(0).random(len(self.train)) < HELD_OUT
        self.given, self.held = self.train[~held], self.train[held]

    def matrix(
        self, part: pd.DataFrame, values: np.ndarray | float = 1
    ) -> sparse.csr_matrix:
        cells = np.full(len(part), values, float), (part["i"], part["j"])
        return sparse.csr_matrix(cells, self.shape)

    def best(self, method: Method, grid: Iterable[Setting]) -> Setting:
        def error(setting: Setting) -> float:
            return tasks.rmse(
                method(self.given, self.held, setting) - self.held["value"]
            )

        return min(grid, key=error)

    def scored(self, method: Method, grid: Iterable[Setting]) -> pd.DataFrame:
        scores = method(self.train, self.test, self.best(method, grid))
        return self.test.assign(score=scores)


def additive(entries: Entries, x: sparse.csr_matrix, y: sparse.csr_matrix) -> Method:
    """Ridge regression on the row, the column and their features, with a penalty for each."""
    rows, columns = (sparse.identity(size, format="csr") for size in entries.shape)

    def method(train: pd.DataFrame, test: pd.DataFrame, ridges: Setting) -> np.ndarray:
        row_unit, column_unit, unit = 1 / np.sqrt(ridges)
        left = sparse.hstack([row_unit * rows, unit * x], "csr")
        right = sparse.hstack([column_unit * columns, unit * y], "csr")
        given, wanted = (
            sparse.hstack([left[part["i"]], right[part["j"]]], "csr")
            for part in (train, test)
        )
        return (
            Ridge(solver="sparse_cg", tol=1e-5)
            .fit(given, train["value"])
            .predict(wanted)
        )

    return method


def best_offsets(entries: Entries) -> tuple[Method, Setting]:
    method = additive(
        entries, *(sparse.csr_matrix((size, 0)) for size in entries.shape)
    )
    return method, entries.best(method, product(OFFSET_RIDGES, OFFSET_RIDGES, [1]))


def offsets(_: Bench, task: Task) -> pd.DataFrame:
    entries = Entries(task)
    method, ridges = best_offsets(entries)
    return entries.test.assign(score=method(entries.train, entries.test, ridges))


def offsets_with_features(bench: Bench, task: Task) -> pd.DataFrame:
    entries = Entries(task)
    x = feature_matrix(bench, task.x, entries.rows)
    y = feature_matrix(bench, task.y, entries.columns)
    grid = product(OFFSET_RIDGES, OFFSET_RIDGES, (10, 100, 1000))
    return entries.scored(additive(entries, x, y), grid)


def solve_side(
    seen: sparse.csr_matrix,
    values: sparse.csr_matrix,
    other: np.ndarray,
    ridges: np.ndarray,
) -> np.ndarray:
    """Each line's offset and then its factors, given those of the `other` side."""
    design = np.column_stack([np.ones(len(other)), other[:, 1:]])
    size = len(ridges)
    squares = np.einsum("ja,jb->jab", design, design).reshape(-1, size**2)
    grams = (seen @ squares).reshape(-1, size, size) + np.diag(ridges)
    targets = values @ design - seen @ (other[:, :1] * design)
    return np.linalg.solve(grams, targets[..., None])[..., 0]


def als_with_offsets(_: Bench, task: Task) -> pd.DataFrame:
    entries = Entries(task)
    row_ridge, column_ridge = best_offsets(entries)[1][:2]

    def method(train: pd.DataFrame, test: pd.DataFrame, setting: Setting) -> np.ndarray:
        rank, ridge = int(setting[0]), setting[1]
        mean, ridges = train["value"].mean(), np.full(rank, ridge)
        seen, values = (
            entries.matrix(train),
            entries.matrix(train, train["value"] - mean),
        )
        v = np.random.default_rng(0).normal(0, 0.1, (len(entries.columns), rank + 1))
        for _sweep in range(SWEEPS):
            u = solve_side(seen, values, v, np.r_[row_ridge, ridges])
            v = solve_side(seen.T, values.T, u, np.r_[column_ridge, ridges])
        u, v = u[test["i"]], v[test["j"]]
        return mean + u[:, 0] + v[:, 0] + np.sum(u[:, 1:] * v[:, 1:], axis=1)

    return entries.scored(method, product((2, 5, 10, 20), (1, 2, 3, 5, 8, 12, 20, 30)))


def best_new_pairs(
    entries: Entries, known: pd.DataFrame, scores: np.ndarray
) -> pd.DataFrame:
    """Each row's best columns among those that it does not have, from the scores of all pairs."""
    scores[known["i"], known["j"]] = -np.inf
    j = np.argpartition(-scores, scoring.TOP)[:, : scoring.TOP].ravel()
    i = np.arange(len(scores)).repeat(scoring.TOP)
    return pd.DataFrame(
        {"row": entries.rows[i], "column": entries.columns[j], "score": scores[i, j]}
    )


def popularity(_: Bench, task: Task) -> pd.DataFrame:
    entries = Entries(task)
    counts = np.bincount(entries.train["j"], minlength=len(entries.columns))
    return best_new_pairs(entries, entries.train, np.full(entries.shape, counts, float))


def implicit_als(_: Bench, task: Task) -> pd.DataFrame:
    from implicit.cpu.als import AlternatingLeastSquares

    entries = Entries(task)

    def ranked(train: pd.DataFrame, setting: Setting) -> pd.DataFrame:
        rank, ridge, weight = setting
        model = AlternatingLeastSquares(
            rank, ridge, weight, num_threads=1, random_state=0
        )
        model.fit(entries.matrix(train), show_progress=False)
        return best_new_pairs(entries, train, model.user_factors @ model.item_factors.T)

    def gain(setting: Setting) -> float:
        return scoring.ndcg_of(
            ranked(entries.given, setting), entries.given, entries.held
        )

    grid = product((8, 16, 32), (10, 30, 100, 300), (3, 10, 30))
    return ranked(entries.train, max(grid, key=gain))


PEERS: dict[str, Callable[[Bench, Task], pd.DataFrame]] = {
    "offsets": offsets,
    "offsets with features": offsets_with_features,
    "ALS with offsets": als_with_offsets,
    "popularity": popularity,
    "implicit ALS": implicit_als,
}
