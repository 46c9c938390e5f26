"""A native model with the layout of its training data: scores in the user's order."""

import json
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _tables
from ._entries import Coded, code
from ._layout import Layout
from ._native import InputError, Model
from ._problem import Problem
from ._source import Data, Path, is_arrow, is_pandas


@dataclass(frozen=True)
class Ranked:
    """Selected features that were identical in training, so that they share a place."""

    members: list[str]
    # The effect on a score, times the standard deviation.
    importance: float
    # In a column's ranking, what one unit of the whole class adds to the score.
    effect: float | None
    # The training rows in which it is not zero.
    carriers: int
    # How many folds selected it, if validation chose the penalty.
    folds: int | None


@dataclass(frozen=True)
class Member:
    """A feature that could be the cause of a finding."""

    feature: str
    # That it is the cause, and not another feature.
    probability: float
    # If it is: what one unit of it adds to the value, the log odds or the log of the count.
    effect: float
    # The 95% interval of that effect.
    interval: tuple[float, float]
    # The column's training entries in which it is not zero, and the rest.
    carriers: int
    others: int
    # The mean value of each. With two classes it is the share that is positive.
    carrier_mean: float
    other_mean: float
    # Its ID in the PLINK file that it came from.
    id: str | None = None


@dataclass(frozen=True)
class VarianceShares:
    """Where a column's variance lies. The first two together are its heritability."""

    findings: float
    relatedness: float
    # The uncertainty of `relatedness`.
    standard_error: float
    rest: float


@dataclass(frozen=True)
class Finding:
    """One effect on a column. A member is its cause, with a probability of 95%."""

    column: str
    # From 1 within the column, strongest first.
    number: int
    # The odds for this effect against none, as a power of ten.
    log10_bayes_factor: float
    members: list[Member]


@dataclass(frozen=True)
class Scores:
    """Rows by columns with the names of both, or one for each pair with the names of each."""

    values: NDArray[np.float32]
    thresholds: NDArray[np.float32]
    rows: list[str]
    columns: list[str]


class Fitted:
    def __init__(self, model: Model, layout: Layout | None = None) -> None:
        self.model = model
        self.layout = layout or Layout.of(model)
        self.info: dict[str, Any] = json.loads(model.info())

    def __reduce__(self) -> tuple[Callable[[bytes, Layout], "Fitted"], tuple[bytes, Layout]]:
        with tempfile.TemporaryDirectory() as folder:
            self.model.save(path := os.path.join(folder, "model"))
            with open(path, "rb") as file:
                return _unpickle, (file.read(), self.layout)

    def columns(self) -> list[str]:
        return self.layout.axes[1].names() or self.model.intercepts()[0]

    def intercepts(self) -> NDArray[np.float32]:
        names, values = self.model.intercepts()
        unseen = np.float32(self.info["intercept"] or 0)
        return np.append(values, unseen)[places(self.columns(), names)]

    def factor(self, axis: int) -> tuple[list[str], NDArray[np.float32]]:
        """The selected features with their lines, or every name of a side without features."""
        names, values = self.model.factor(axis == 1)
        lines = values.reshape(len(names), self.info["rank"])
        if self.info[["has_x", "has_y"][axis]]:
            return names, lines
        wanted = self.columns() if axis == 1 else self.layout.axes[0].names() or names
        return wanted, np.pad(lines, [(0, 1), (0, 0)])[places(wanted, names)]

    def classes(self) -> NDArray[Any]:
        """The negative and the positive class, as numbers if they were numbers."""
        words = np.array(self.info["classes"])
        try:
            numbers = words.astype(np.float64)
        except ValueError:
            return words
        return numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers

    def score(self, problem: Problem, pairs: Data) -> Scores:
        return self.score_all(problem) if pairs is None else self.score_pairs(problem, pairs)

    def score_all(self, problem: Problem) -> Scores:
        *found, thresholds, values = self._predict(problem, None)
        rows, columns = (problem.asked_names(axis) or found[axis] for axis in (0, 1))
        by_row, by_column = places(rows, found[0]), places(columns, found[1])
        if (by_row >= 0).all() and (by_column >= 0).all():
            grid = values.reshape(len(found[0]), len(found[1]))[np.ix_(by_row, by_column)]
            return Scores(grid, thresholds[by_column], rows, columns)
        # A row or column of M without any entry is not in the model, but can be asked for.
        row, column = np.indices((len(rows), len(columns)), dtype=np.int64).reshape(2, -1)
        pairs = (rows, row), (columns, column)
        _, named, thresholds, values = self._predict(problem, pairs)
        grid = values.reshape(len(rows), len(columns))
        return Scores(grid, thresholds[places(columns, named)], rows, columns)

    def score_pairs(self, problem: Problem, pairs: Data) -> Scores:
        rows, columns = locate_pairs(problem, pairs)
        _, named, thresholds, values = self._predict(problem, (rows, columns))
        thresholds = np.append(thresholds, np.float32(0))[places(columns[0], named)[columns[1]]]
        row_names, column_names = ([names[at] for at in codes] for names, codes in (rows, columns))
        return Scores(values, thresholds, row_names, column_names)

    def mics(self, problem: Problem, scores: Scores, breakpoints: Path | None) -> NDArray[Any]:
        """The dilution of each score, or its class by the breakpoints."""
        is_scored, pairs = _scored_pairs(scores)
        texts = np.full(scores.values.shape, None, dtype=object)
        job, known = problem.session.job, problem.known()
        texts[is_scored] = self.model.predict_mic(job, problem.stores, pairs, known, breakpoints)
        return texts

    def findings(self) -> list[Finding]:
        def member(fields: dict[str, Any]) -> Member:
            fields["interval"] = tuple(fields["interval"])
            return Member(**fields)

        found = json.loads(self.model.findings())
        return [Finding(**it | {"members": list(map(member, it["members"]))}) for it in found]

    def doubts(
        self, problem: Problem, scores: Scores, level: float | None
    ) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """The range of each score at that level, on a last axis, and each one's caution."""
        is_scored, pairs = _scored_pairs(scores)
        job, known = problem.session.job, problem.known()
        found = self.model.predict_doubts(job, problem.stores, pairs, known, level)
        ranges = np.full((*is_scored.shape, 2), np.nan)
        cautions = np.full(is_scored.shape, None, dtype=object)
        ranges[is_scored] = [ends or [np.nan, np.nan] for ends, _ in found]
        cautions[is_scored] = [caution for _, caution in found]
        return ranges, cautions

    def _predict(
        self, problem: Problem, pairs: tuple[Coded, Coded] | None
    ) -> tuple[list[str], list[str], NDArray[np.float32], NDArray[np.float32]]:
        return self.model.predict(problem.session.job, problem.stores, pairs, problem.known())


def locate_pairs(problem: Problem, pairs: Data) -> tuple[Coded, Coded]:
    rows, columns = _split(pairs)
    return locate(rows, problem, 0), locate(columns, problem, 1)


def _scored_pairs(scores: Scores) -> tuple[NDArray[np.bool_], tuple[Coded, Coded]]:
    is_scored = ~np.isnan(scores.values)
    found = [np.ascontiguousarray(place, dtype=np.int64) for place in np.nonzero(is_scored)]
    return is_scored, ((scores.rows, found[0]), (scores.columns, found[-1]))


def _unpickle(content: bytes, layout: Layout) -> Fitted:
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        return Fitted(Model.load(file.name), layout)


def places(wanted: list[str], names: list[str]) -> NDArray[np.int64]:
    """Where each wanted name is among `names`, or -1."""
    index = {name: place for place, name in enumerate(names)}
    return np.array([index.get(name, -1) for name in wanted], dtype=np.int64)


def _split(pairs: Data) -> tuple[NDArray[Any], NDArray[Any]]:
    if is_arrow(pairs) or (is_pandas(pairs) and pairs.ndim == 2):
        table = pairs if is_pandas(pairs) else _tables.as_arrow(pairs)
        header = list(table.columns if is_pandas(pairs) else table.column_names)
        keys = ["row", "column"] if {"row", "column"} <= set(header) else header[:2]
        parts = [np.asarray(table[key]) for key in keys]
    elif isinstance(pairs, tuple):
        parts = [np.asarray(part) for part in pairs]
    elif isinstance(pairs, np.ndarray):
        parts = list(pairs.T)
    else:
        parts = [np.asarray(part) for part in zip(*pairs, strict=True)]
    if len(parts) != 2 or parts[0].ndim != 1 or parts[0].shape != parts[1].shape:
        raise InputError(
            "pairs must be a tuple (rows, columns) of two equally long sequences, "
            "a list of pairs, or a table with the columns row and column"
        )
    return parts[0], parts[1]


def locate(labels: NDArray[Any], problem: Problem, axis: int) -> Coded:
    """Integers are positions in an array that has no names. All else is names."""
    if problem.is_positional(axis) and labels.dtype.kind in "iu":
        return problem.asked_names(axis) or [], np.ascontiguousarray(labels, dtype=np.int64)
    return code(labels)
