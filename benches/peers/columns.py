"""Peers that fit each column by itself, with its penalty chosen on its training entries."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from data import tasks
from data.tasks import Bench, Task
from harness import scoring
from peers.features import feature_matrix
from scipy import linalg, sparse, special, stats
from sklearn.model_selection import KFold

FOLDS = 5
PATH = np.geomspace(1, 0.002, 36)
# A path ends once this many steps have not beaten its best.
PATIENCE = 4


@dataclass(frozen=True)
class Column:
    """The features and values to learn from, and the features of the rows to score."""

    x: sparse.csr_matrix
    y: np.ndarray
    new: sparse.csr_matrix

    def distinct(self) -> "Column":
        """With one of each set of equal features: a lasso gains nothing from the rest."""
        fingerprints = self.x.T @ np.random.default_rng(0).normal(size=len(self.y))
        first = np.unique(fingerprints, return_index=True)[1]
        kept = np.sort(first[fingerprints[first] != 0])
        return Column(self.x[:, kept], self.y, self.new[:, kept])


Regression = Callable[[Iterable[Column]], Iterable[np.ndarray]]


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


def lasso_scores(columns: Iterable[Column], binary: bool) -> list[np.ndarray]:
    """One penalty on the summed loss of every column, chosen by cross-validation."""
    columns = [column.distinct() for column in columns]
    largest = max(np.abs(it.x.T @ (it.y - it.y.mean())).max() for it in columns)
    penalties = largest * PATH
    folds = [
        (it, held, LassoPath(it.x[given], it.y[given], binary))
        for it in columns
        for given, held in KFold(FOLDS, shuffle=True, random_state=0).split(it.y)
    ]
    curve: list[float] = []
    for steps in penalties.reshape(-1, PATIENCE):
        each = [
            losses(path.scores(steps / len(it.y), it.x[held]), it.y[held], binary)
            for it, held, path in folds
        ]
        curve.extend(np.sum(each, axis=0))
        if len(curve) - np.argmin(curve) > PATIENCE:
            break
    chosen = penalties[: np.argmin(curve) + 1]
    return [
        LassoPath(it.x, it.y, binary).scores(chosen / len(it.y), it.new)[:, -1]
        for it in columns
    ]


def own_lassos(columns: Iterable[Column]) -> list[np.ndarray]:
    """Each column has a penalty of its own, since their units and noise differ."""
    return [
        it.y.mean()
        + it.y.std()
        * lasso_scores([replace(it, y=stats.zscore(it.y))], binary=False)[0]
        for it in columns
    ]


def gblup(column: Column) -> np.ndarray:
    """Ridge regression, with the penalty that has the highest restricted likelihood."""
    x, y = column.x.toarray(), column.y - column.y.mean()
    centre = x.mean(axis=0)
    x -= centre
    # The likelihood is that of the contrasts, which the intercept does not touch.
    contrasts = linalg.helmert(len(y))
    variances, axes = np.linalg.eigh(contrasts @ (x @ x.T) @ contrasts.T)
    axes = contrasts.T @ axes
    along = axes.T @ y
    totals = variances + variances.mean() * np.geomspace(1e-3, 1e3, 121)[:, None]
    deviances = np.log(np.mean(along**2 / totals, axis=1)) + np.log(totals).mean(axis=1)
    effects = x.T @ (axes @ (along / totals[np.argmin(deviances)]))
    return column.y.mean() + column.new @ effects - centre @ effects


def each_column(
    regression: Regression,
    bench: Bench,
    task: Task,
    numbers: Callable[[pd.Series], pd.Series] = pd.to_numeric,
) -> pd.DataFrame:
    train, test = map(tasks.read_entries, [task.train, task.test])
    rows = pd.Index(pd.concat([train["row"], test["row"]]).unique())
    x = feature_matrix(bench, task.x, rows)
    wanted = dict(list(test.groupby("column")))

    def column(name: str) -> Column:
        given = train[train["column"] == name]
        known, new = (
            x[rows.get_indexer(part["row"])] for part in (given, wanted[name])
        )
        return Column(known, numbers(given["value"]).to_numpy(float), new)

    scores = regression(map(column, wanted))
    return pd.concat(wanted.values()).assign(score=np.concatenate(list(scores)))


def logistic_lasso(bench: Bench, task: Task) -> pd.DataFrame:
    """The columns share a penalty: one with few positives cannot choose its own."""
    regression = partial(lasso_scores, binary=True)
    scored = each_column(regression, bench, task, lambda labels: labels == "R")
    return scored.assign(probability=special.expit(scored["score"]))


PEERS: dict[str, Callable[[Bench, Task], pd.DataFrame]] = {
    "lasso": partial(each_column, own_lassos),
    "ridge": partial(each_column, lambda columns: map(gblup, columns)),
    "logistic lasso": logistic_lasso,
    "lasso of log2 MICs": partial(each_column, own_lassos, numbers=scoring.log2_mics),
}
