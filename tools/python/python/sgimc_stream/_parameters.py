"""The estimator's parameters, and how they become the library's options."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from numbers import Integral
from typing import Literal, TypeAlias, cast

import numpy as np
from sklearn.base import BaseEstimator

from . import _native
from ._features import Side
from ._native import InputError, UsageError
from ._problem import Problem
from ._session import Session, open_session
from ._source import Data, Path, as_names, is_pandas, is_path, positions

Strength: TypeAlias = float | tuple[float, float] | None
Lookup: TypeAlias = Mapping[Data, Data] | Iterable[Data] | Path | None


class Parameters(BaseEstimator):
    """See `SGIMC`. As scikit-learn asks, nothing is checked before a fit."""

    # For estimators that were pickled before these were parameters.
    search_findings = True
    terms: Sequence[str] | None = None
    empty_rows_are_new = False
    confidence = False

    def __init__(
        self,
        rank: int | None = None,
        *,
        loss: Literal["squared", "logistic", "huber", "poisson", "interval"] | None = None,
        huber_threshold: float | None = None,
        fit_intercept: bool = True,
        missing: Literal["unobserved", "zero"] = "unobserved",
        positive: str | float | None = None,
        intermediate: Literal["skip", "resistant", "susceptible"] = "skip",
        lam: Strength = None,
        l1: Strength = None,
        ridge: Strength = None,
        penalty: Literal["group", "l1", "ridge"] | None = None,
        folds: int | None = None,
        steps: int | None = None,
        hold_out: Literal["rows", "columns", "entries"] | None = None,
        rule: Literal["best", "1se"] = "best",
        refit: bool = True,
        search_findings: bool = True,
        terms: Sequence[str] | None = None,
        empty_rows_are_new: bool = False,
        confidence: bool = False,
        penalty_factors: Lookup = None,
        feature_groups: Lookup = None,
        additive_rank: int = 0,
        additive_ridge: float | None = None,
        append_identity: Literal["x", "y", "both"] | None = None,
        identity_penalty: float = 1.0,
        solver: Literal["auto", "admm", "cd"] = "auto",
        tolerance: float | None = None,
        max_alternations: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        checkpoint: Path | None = None,
        checkpoint_every: float = 60.0,
        resume: bool = False,
        memory: int | str | None = None,
        threads: int | None = None,
        work_dir: Path | None = None,
        verbose: int = 1,
    ) -> None:
        self.rank = rank
        self.loss = loss
        self.huber_threshold = huber_threshold
        self.fit_intercept = fit_intercept
        self.missing = missing
        self.positive = positive
        self.intermediate = intermediate
        self.lam = lam
        self.l1 = l1
        self.ridge = ridge
        self.penalty = penalty
        self.folds = folds
        self.steps = steps
        self.hold_out = hold_out
        self.rule = rule
        self.refit = refit
        self.search_findings = search_findings
        self.terms = terms
        self.empty_rows_are_new = empty_rows_are_new
        self.confidence = confidence
        self.penalty_factors = penalty_factors
        self.feature_groups = feature_groups
        self.additive_rank = additive_rank
        self.additive_ridge = additive_ridge
        self.append_identity = append_identity
        self.identity_penalty = identity_penalty
        self.solver = solver
        self.tolerance = tolerance
        self.max_alternations = max_alternations
        self.random_state = random_state
        self.checkpoint = checkpoint
        self.checkpoint_every = checkpoint_every
        self.resume = resume
        self.memory = memory
        self.threads = threads
        self.work_dir = work_dir
        self.verbose = verbose

    def _session(self) -> AbstractContextManager[Session]:
        return open_session(self.memory, self.threads, self.work_dir, self.verbose)

    def _options(self) -> dict[str, object]:
        """Checked options, with those that depend on the data left empty."""
        terms = self.terms.split(",") if isinstance(self.terms, str) else self.terms
        _require_among("missing", self.missing, ["unobserved", "zero"])
        _require_among("rule", self.rule, ["best", "1se"])
        _require_among("append_identity", self.append_identity, [None, "x", "y", "both"])
        parameters = self.get_params(deep=False)
        given = {name: parameters.get(name) for name in _native.Model.option_names()}
        for name in ["rank", "folds", "steps", "additive_rank", "max_alternations"]:
            given[name] = _count(name, given[name])
        for name, value in given.items():
            _require_finite(name, value)
        options: dict[str, object] = {
            **{name: value for name, value in given.items() if value is not None},
            "penalties": self._penalties(),
            "blend": self.penalty is None,
            "intercept": bool(self.fit_intercept),
            "missing_zero": self.missing == "zero",
            "one_standard_error": self.rule == "1se",
            "refit": bool(self.refit),
            "search_findings": bool(self.search_findings),
            "terms": list(terms or ()),
            "empty_rows_are_new": bool(self.empty_rows_are_new),
            "confidence": bool(self.confidence),
            "append_identity": [self.append_identity in (side, "both") for side in "xy"],
            "seed": self._seed(),
        }
        _native.Model.validate(self._fitting(options))
        return options

    def _fitting(self, options: dict[str, object]) -> dict[str, object]:
        """`options` as the library takes them."""
        return {
            "fields": json.dumps(options, default=_plain),
            "checkpoint": self.checkpoint,
            "checkpoint_every": self.checkpoint_every,
            "resume": bool(self.resume),
        }

    def _tables(self, problem: Problem, groups: Lookup) -> dict[str, object]:
        """The options that name features or rows."""
        x, job = problem.sides[0], problem.session.job

        def pairs(option: str, given: Data, keys: list[str] | None) -> list[tuple[str, str]]:
            if given is None:
                return []
            if is_path(given):
                return _native.read_pairs(job, given)
            if hasattr(given, "items"):
                return [(str(key), str(value)) for key, value in given.items()]
            values = as_names(given)
            if keys is None or len(keys) != len(values):
                raise InputError(
                    f"the {len(values)} values of {option} do not line up with an array X\n"
                    "  what to do: give one for each, or a mapping by name"
                )
            return list(zip(keys, values, strict=True))

        features = x.feature_names
        by_feature = self.penalty_factors is not None or self.feature_groups is not None
        if x.store is not None and x.is_positional and by_feature:
            features = positions(x.store.feature_count())
        factors = pairs("penalty_factors", self.penalty_factors, features)
        is_auto = isinstance(groups, str) and groups == "auto" and not os.path.isfile(groups)
        return {
            "auto_groups": is_auto,
            "penalty_factors": [(name, _factor(name, text)) for name, text in factors],
            "feature_groups": pairs("feature_groups", self.feature_groups, features),
            "fold_groups": []
            if is_auto
            else pairs("groups", _of_rows(groups, x), x.names or problem.names(0)),
        }

    def _penalties(self) -> list[list[float]] | None:
        given = {"lam": self.lam, "l1": self.l1, "ridge": self.ridge}
        if all(strength is None for strength in given.values()):
            return None
        sides = [_both_sides(name, strength) for name, strength in given.items()]
        return [list(side) for side in zip(*sides, strict=True)]

    def _seed(self) -> int:
        if isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(2**31))
        return _count("random_state", self.random_state) or 0


def _of_rows(values: Lookup, side: Side) -> Lookup:
    """A series under the index of a frame has a value for each of its lines."""
    is_beside = is_pandas(values) and side.pairs_by_position(as_names(cast(Data, values).index))
    return list(cast(Data, values)) if is_beside else values


def _plain(value: object) -> object:
    """A path or a NumPy number, as JSON can hold it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else repr(value)


def _require_among(option: str, value: object, choices: list[object]) -> None:
    if value not in choices:
        listed = ", ".join(map(str, choices))
        raise UsageError(f"{option} is {value!r}\n  what to do: choose one of {listed}")


def _require_finite(option: str, value: object) -> None:
    """JSON, in which the options travel, has no other numbers."""
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        raise UsageError(f"{option} is {value}\n  what to do: give a finite number")


def _count(option: str, value: object) -> int | None:
    if value is None:
        return None
    if not isinstance(value, Integral) or not 0 <= int(value) < 2**64:
        raise UsageError(
            f"{option} is {value!r}\n  what to do: give a whole number that is not negative"
        )
    return int(value)


def _both_sides(option: str, strength: Strength) -> list[float]:
    try:
        sides = np.broadcast_to(np.asarray(0 if strength is None else strength, dtype=float), 2)
    except (TypeError, ValueError):
        raise UsageError(
            f"{option} is {strength!r}\n  what to do: give a number, or a pair for U and V"
        ) from None
    for side in sides:
        _require_finite(option, side)
    return [float(side) for side in sides]


def _factor(feature: str, text: str) -> float:
    try:
        factor = float(text.replace(",", "."))
    except ValueError:
        raise InputError(
            f"the factor of {feature!r} is {text!r}; write a number that is not negative"
        ) from None
    _require_finite(f"the penalty factor of {feature!r}", factor)
    return factor
