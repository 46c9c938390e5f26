"""Peers that fit each column by itself, with its penalty chosen on its training entries."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scoring
import tasks
from peer_features import feature_matrix
from scipy import sparse, special
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from tasks import Bench, Task

FOLDS = 5
PATH = np.geomspace(1, 0.002, 36)
# A path ends once this many steps have not beaten its best.
PATIENCE = 4

# From the training features and values, and the test features, to the test scores.
Regression = Callable[[sparse.csr_matrix, np.ndarray, sparse.csr_matrix], np.ndarray]


def distinct_features(x: sparse.csr_matrix) -> np.ndarray:
    """One of each set of equal features: a lasso gains nothing from the rest."""
    fingerprints = x.T @ np.random.default_rng(0).normal(size=x.shape[0])
    first = np.unique(fingerprints, return_index=True)[1]
    return np.sort(first[fingerprints[first] != 0])


class LassoPath:
    """One problem of adelie's, solved further down its path on request."""

    def __init__(self, x: sparse.csr_matrix, y: np.ndarray, binary: bool) -> None:
        import adelie

        if x.nnz > 0.2 * x.shape[0] * x.shape[1]:
            matrix = adelie.matrix.dense(x.toarray(order="F"), method="naive")
        else:
            matrix = adelie.matrix.sparse(x.tocsc(), method="naive")
        glm = adelie.glm.binomial(y) if binary else adelie.glm.gaussian(y)
        self.solve = partial(
            adelie.grpnet, matrix, glm, early_exit=False, progress_bar=False
        )
        self.state: Any = None

    def scores(self, penalties: np.ndarray, x: sparse.csr_matrix) -> np.ndarray:
        """The scores of `x`, with a column for each penalty."""
        self.state = self.solve(lmda_path=penalties, warm_start=self.state)
        if len(self.state.intercepts) != len(penalties):
            raise RuntimeError("adelie did not finish its path")
        return (x @ self.state.betas.T).toarray() + self.state.intercepts


def losses(scores: np.ndarray, y: np.ndarray, binary: bool) -> np.ndarray:
    if binary:
        return np.sum(np.logaddexp(0, scores) - y[:, None] * scores, axis=0)
    return np.sum((scores - y[:, None]) ** 2, axis=0)


def lasso_scores(
    x: sparse.csr_matrix, y: np.ndarray, new: sparse.csr_matrix, binary: bool = False
) -> np.ndarray:
    kept = distinct_features(x)
    x, new = x[:, kept], new[:, kept]
    centre, unit = (0, 1) if binary else (y.mean(), y.std())
    y = (y - centre) / unit
    penalties = PATH * np.abs(x.T @ (y - y.mean())).max() / len(y)
    folds = [
        (LassoPath(x[given], y[given], binary), x[held], y[held])
        for given, held in KFold(FOLDS, shuffle=True, random_state=0).split(y)
    ]
    curve: list[float] = []
    for steps in penalties.reshape(-1, PATIENCE):
        each = [
            losses(path.scores(steps, held), values, binary)
            for path, held, values in folds
        ]
        curve.extend(np.sum(each, axis=0))
        if len(curve) - np.argmin(curve) > PATIENCE:
            break
    chosen = penalties[: np.argmin(curve) + 1]
    return centre + unit * LassoPath(x, y, binary).scores(chosen, new)[:, -1]


def ridge_scores(
    x: sparse.csr_matrix, y: np.ndarray, new: sparse.csr_matrix
) -> np.ndarray:
    """GBLUP, with the penalty that is best when each row is left out in turn."""
    dense = x.toarray()
    penalties = dense.var(axis=0).sum() * np.geomspace(1e-3, 1e3, 37)
    return RidgeCV(penalties).fit(dense, y).predict(new.toarray())


def each_column(
    regression: Regression,
    bench: Bench,
    task: Task,
    numbers: Callable[[pd.Series], pd.Series] = pd.to_numeric,
) -> pd.DataFrame:
    train, test = map(tasks.read_entries, [task.train, task.test])
    rows = pd.Index(pd.concat([train["row"], test["row"]]).unique())
    x = feature_matrix(bench, task.x, rows)
    for column, wanted in test.groupby("column"):
        given = train[train["column"] == column]
        test.loc[wanted.index, "score"] = regression(
            x[rows.get_indexer(given["row"])],
            numbers(given["value"]).to_numpy(float),
            x[rows.get_indexer(wanted["row"])],
        )
    return test


def logistic_lasso(bench: Bench, task: Task) -> pd.DataFrame:
    regression = partial(lasso_scores, binary=True)
    scored = each_column(regression, bench, task, lambda labels: labels == "R")
    return scored.assign(probability=special.expit(scored["score"]))


PEERS: dict[str, Callable[[Bench, Task], pd.DataFrame]] = {
    "lasso": partial(each_column, lasso_scores),
    "ridge": partial(each_column, ridge_scores),
    "logistic lasso": logistic_lasso,
    "lasso of log2 MICs": partial(each_column, lasso_scores, numbers=scoring.log2_mics),
}
