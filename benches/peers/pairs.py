"""Peers for new columns, and for data that asks all four questions."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from data import tasks
from data.tasks import KEYS, Bench, Task
from peers.features import feature_matrix
from peers.ratings import Entries
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.preprocessing import normalize

RIDGES = (0.1, 0.3, 1, 3, 10, 30, 100)
HELD_OUT = 0.2
RANKED = 10


def with_constant(features: sparse.csr_matrix) -> sparse.csr_matrix:
    """Lines at unit length, or the identity without features, beside a feature of ones."""
    count = features.shape[0]
    lines = normalize(features) if features.shape[1] else sparse.identity(count)
    return sparse.hstack([lines, np.ones((count, 1))], format="csr")


def components(features: sparse.csr_matrix) -> np.ndarray:
    """A dense matrix with the same products of lines, and at most as many columns as lines."""
    if features.shape[1] <= features.shape[0]:
        return features.toarray()
    values, vectors = np.linalg.eigh((features @ features.T).toarray())
    return vectors * np.sqrt(values.clip(min=0))


def kronecker_scores(
    x: sparse.csr_matrix, y: np.ndarray, given: pd.DataFrame, ridge: float
) -> np.ndarray:
    """The whole table, from the dual coefficients of the given entries."""
    i, j, mean = given["i"].to_numpy(), given["j"].to_numpy(), given["value"].mean()

    def table(dual: np.ndarray) -> np.ndarray:
        listed = sparse.csr_matrix((dual, (i, j)), (x.shape[0], len(y)))
        return x @ (x.T @ (listed @ y)) @ y.T

    system = LinearOperator(
        (len(given), len(given)), lambda dual: table(dual)[i, j] + ridge * dual
    )
    dual, _ = cg(system, given["value"].to_numpy() - mean, rtol=1e-3, maxiter=200)
    return mean + table(dual)


def kronecker_ridge(bench: Bench, task: Task) -> pd.DataFrame:
    """A ridge on all products of X and Y, tuned on a fifth of the training columns."""
    entries = Entries(task)
    x = with_constant(feature_matrix(bench, task.x, entries.rows))
    y = components(with_constant(feature_matrix(bench, task.y, entries.columns)))
    lot = np.random.default_rng(0).random(len(entries.columns)) < HELD_OUT
    is_held = lot[entries.train["j"]]
    given, held = entries.train[~is_held], entries.train[is_held]

    def error(ridge: float) -> float:
        scores = kronecker_scores(x, y, given, ridge)
        return tasks.rmse(scores[held["i"], held["j"]] - held["value"])

    scores = kronecker_scores(x, y, entries.train, min(RIDGES, key=error))
    return entries.test.assign(score=scores[entries.test["i"], entries.test["j"]])


def summed_features(bench: Bench, task: Task) -> pd.DataFrame:
    """Ranks the new columns by the sum of the features of those that a row has."""
    entries = Entries(task)
    y = feature_matrix(bench, task.y, entries.columns)
    new = np.setdiff1d(entries.test["j"], entries.train["j"])
    scores = (entries.matrix(entries.train) @ y @ y[new].T).toarray()
    best = np.argsort(-scores, axis=1)[:, :RANKED]
    rows = np.repeat(np.arange(len(best)), RANKED)
    pairs = [entries.rows[rows], entries.columns[new[best.ravel()]]]
    return pd.DataFrame(dict(zip(KEYS, pairs, strict=True))).assign(
        score=scores[rows, best.ravel()]
    )


PEERS: dict[str, Callable[[Bench, Task], pd.DataFrame]] = {
    "Kronecker ridge": kronecker_ridge,
    "summed features": summed_features,
}
