"""The scikit-learn estimator."""

import json
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import ClassifierTags, RegressorTags, TransformerTags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from . import _serving
from ._fitted import Finding, Fitted, Ranked, Scores, VarianceShares, locate_pairs
from ._native import Model, UsageError
from ._parameters import Lookup, Parameters
from ._problem import Problem
from ._session import Session
from ._source import Data, Path, positions


class SGIMC(Parameters):
    """Sparse group inductive matrix completion: M is predicted as intercepts + X U V' Y'.

    By default validation blends that term with lassos and ridges on X and Y, and with terms for
    known rows and columns. Parameters have the meanings of the command line's flags of the same
    names, and None is each flag's default.

    Parameters
    ----------
    rank
        The most directions of U V'.
    loss, huber_threshold
        By default logistic for two classes, and squared otherwise.
    fit_intercept
        Whether there is a global intercept and an offset for each column.
    missing
        "zero" makes every pair that is not observed a zero, or a negative.
    positive, intermediate
        The label of the positive class, and what the label I means among R and S.
    lam, l1, ridge
        The group, L1 and ridge penalty: a number, or a pair for U and V. If any is given, they
        are used exactly and the others are 0.
    penalty
        Fit the low-rank term alone, and tune this penalty.
    folds, steps, hold_out, rule, refit
        How validation chooses the penalty when none is given.
    search_findings
        Whether the fit also looks for `findings`. It changes no prediction.
    terms
        The keys of the terms to try, such as ["sparse", "dense"]. By default, all that suit.
    empty_rows_are_new, confidence
        With missing="zero": whether a row of X without a pair is new and not a row of zeros, and
        whether the values are counts that say how sure each pair is.
    penalty_factors, feature_groups
        Multiples of the penalty, where 0 frees a feature, and groups that are selected together.
        Each is a mapping by name, a value for each column of X, or the path of a table.
    additive_rank, additive_ridge
        A further term that uses no features.
    append_identity, identity_penalty
        Give each row or column a feature of its own as well.
    solver, tolerance, max_alternations
        How each half-step is solved, and when the fit stops.
    random_state
        Decides the folds and the first guesses. None is 0, so that fits repeat.
    checkpoint, checkpoint_every, resume
        A file in which the fit saves its state every so many seconds and on Ctrl-C, and whether
        to go on from it. It is removed when the fit ends.
    memory, threads, work_dir
        Resources, which never change a result. `memory`, such as "4G", counts the whole process.
    verbose
        On stderr, 1 shows notes and progress, 2 each step as well, and 0 nothing.

    Attributes
    ----------
    U_, V_
        The factors, with a line for each name in `selected_x_` and `selected_y_`.
    selected_x_, selected_y_
        The selected features. A side without features has the names of its rows or columns.
    columns_, intercepts_
        The columns of training, and the intercept of each.
    classes_, positive_class_
        With the logistic loss: the two labels in sorted order, and the one that is positive.
    info_
        What ``sgimc-stream info --json`` prints: status, objective, notes, the path and more.
    """

    def fit(
        self,
        X: Data,
        M: Data = None,
        Y: Data = None,
        *,
        sample_weight: Data = None,
        covariates: Data = None,
        groups: Lookup = None,
        start_from: "SGIMC | Path | None" = None,
    ) -> "SGIMC":
        """Learn from the observed entries of M, without the GIL. Ctrl-C stops it.

        Parameters
        ----------
        X, Y
            Features of the rows and of the columns: NumPy, SciPy sparse, pandas or Arrow data,
            a path, which stays out of core, or None for a side without features.
        M
            A sparse matrix, whose stored cells are observed, zeros too; a dense matrix or vector
            with NaN or None in its gaps; a long table; or a path. None takes the labels that the
            file X holds.
        sample_weight
            A weight for each row of a matrix M, or for each of its cells.
        covariates
            Features of the rows that are never penalised.
        groups
            Rows or columns that validation holds out together: a mapping by name, a value for
            each row of X, the path of a table, or "auto" for groups made from X.
        start_from
            A fitted estimator or a model's file to start from.
        """
        return self._fit(X, M, Y, sample_weight, covariates, groups, ("start_from", start_from))

    def update(
        self,
        X: Data,
        M: Data = None,
        Y: Data = None,
        *,
        sample_weight: Data = None,
        covariates: Data = None,
    ) -> "SGIMC":
        """Refit to all entries, old and new, with the terms, penalties and weights of the last fit.

        It takes in new rows, columns and features. In arrays without names, the new ones come last.
        """
        check_is_fitted(self)
        Y = self._training_y if Y is None else Y
        return self._fit(X, M, Y, sample_weight, covariates, None, ("update", self))

    def cross_validate(
        self,
        X: Data,
        M: Data = None,
        Y: Data = None,
        *,
        folds: int = 5,
        sample_weight: Data = None,
        covariates: Data = None,
        groups: Lookup = None,
        top: Sequence[int] = (),
        breakpoints: Path | None = None,
        predictions: Path | None = None,
    ) -> dict[str, Any]:
        """What ``sgimc-stream cv --json`` prints: the metrics of `evaluate`, with their intervals.

        It repeats the whole fit in outer folds, and leaves the estimator as it was. `hold_out`
        says what the folds ask about, and `predictions` names a file for the out-of-fold ones.
        """
        options = self._options()
        with self._session() as session:
            problem = Problem(session, X, Y, covariates, M, sample_weight)
            entries = problem.entries(self.positive, self.intermediate)
            fitting = self._fitting(options | self._tables(problem, groups))
            settings = folds, list(top), breakpoints, predictions
            text = Model.cross_validate(session.job, problem.stores, entries, fitting, settings)
        return dict(json.loads(text))

    def _fit(
        self,
        X: Data,
        M: Data,
        Y: Data,
        sample_weight: Data,
        covariates: Data,
        groups: Lookup,
        earlier: "tuple[str, SGIMC | Path | None]",
    ) -> "SGIMC":
        """`earlier` is the option that takes an earlier model, and that model."""
        option, start_from = earlier
        options = self._options()
        with self._session() as session:
            problem = Problem(session, X, Y, covariates, M, sample_weight)
            entries = problem.entries(self.positive, self.intermediate)
            layout = problem.layout(self.additive_rank > 0 or self.append_identity in ("x", "both"))
            if isinstance(start_from, SGIMC):
                start_from.save(path := os.path.join(session.folder, "start_from"))
                start_from = path
            options |= self._tables(problem, groups)
            options |= {option: start_from, "annotation": layout.annotation()}
            model = Model.fit(session.job, problem.stores, entries, self._fitting(options))
        if self.checkpoint is not None:
            with suppress(FileNotFoundError):
                os.remove(self.checkpoint)
        self._adopt(
            Fitted(model, layout), Y, layout.axes[0].headings or problem.sides[0].feature_names
        )
        if self.info_["status"] != "converged":
            message = f"the fit did not converge: {self.info_['status'].replace('_', ' ')}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self

    def predict(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        pairs: Data = None,
        covariates: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        as_frame: bool = False,
    ) -> Data:
        """Predict labels under the logistic loss, at each column's threshold, and else values.

        Parameters
        ----------
        X, Y, covariates
            As for `fit`. Y defaults to the one that `fit` was given.
        pairs
            Predict only these: a tuple (rows, columns), a list of pairs or a table. They are
            names, or positions in an array without names. A name that X or Y lacks gives NaN,
            or None for a label.
        known_rows
            Whether a row with a name from training is that row, and gets its own terms. By default
            it is, unless X is another array without names, or most such rows have other features.
        given
            Entries that new rows or columns have so far, in any form that M takes. They improve
            the other scores of those. Without X, the rows of a matrix here are the rows to predict.
        as_frame
            Return a pandas object that carries the names.

        Returns
        -------
        An array of rows by columns, or one value for each pair. Rows are in the order of X, or
        of their names if X is a path. If M was a vector, so is the result.
        """
        scores = self._score(X, Y, pairs, covariates, known_rows, given)
        values: NDArray[Any] = scores.values.astype(np.float64)
        if self.info_["loss"] == "poisson":
            values = np.exp(values)
        elif self._is_logistic():
            values = self._fitted.classes()[(values > scores.thresholds).astype(np.intp)]
            if np.isnan(scores.values).any():
                values = np.where(np.isnan(scores.values), np.array(None), values)
        return self._present(values, scores, as_frame)

    def _is_logistic(self) -> bool:
        if self.__sklearn_is_fitted__():
            return bool(self.info_["loss"] == "logistic")
        return self.loss in (None, "logistic")

    @available_if(_is_logistic)  # type: ignore[untyped-decorator]
    def predict_proba(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        pairs: Data = None,
        covariates: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        as_frame: bool = False,
    ) -> Data:
        """The probability of `positive_class_`, shaped as `predict` is.

        If M was a vector, the array has a column for each of `classes_`, as any classifier's has.
        """
        scores = self._score(X, Y, pairs, covariates, known_rows, given)
        values = self._present(expit(scores.values.astype(np.float64)), scores, as_frame)
        if not self._answers_as_classifier(pairs, as_frame):
            return values
        return np.column_stack([1 - values, values])[:, self._fitted.classes().argsort()]

    def decision_function(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        pairs: Data = None,
        covariates: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        as_frame: bool = False,
    ) -> Data:
        """The scores, shaped as `predict` is.

        If M was a vector of two classes, they rise towards ``classes_[1]``, as any classifier's do.
        """
        scores = self._score(X, Y, pairs, covariates, known_rows, given)
        values = self._present(scores.values, scores, as_frame)
        if self._answers_as_classifier(pairs, as_frame):
            return values if self.classes_[1] == self.positive_class_ else -values
        return values

    def predict_mic(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        pairs: Data = None,
        covariates: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        breakpoints: Path | None = None,
        as_frame: bool = False,
    ) -> Data:
        """For a model of MICs, the nearest dilutions, such as "4" or ">32", shaped as `predict` is.

        With a file of `breakpoints` they are "R", "I" or "S", and None in a column that has none.
        """
        with self._session() as session:
            problem = self._problem(session, X, Y, covariates, known_rows=known_rows, given=given)
            scores = self._fitted.score(problem, pairs)
            return self._present(self._fitted.mics(problem, scores, breakpoints), scores, as_frame)

    def predict_interval(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        level: float = 0.9,
        pairs: Data = None,
        covariates: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        as_frame: bool = False,
    ) -> tuple[Data, Data]:
        """For numbers, the two ends of ranges that hold this share of the true values.

        They come from the errors on held-out entries. Each end is shaped as `predict` is.
        """
        with self._session() as session:
            problem = self._problem(session, X, Y, covariates, known_rows=known_rows, given=given)
            scores = self._fitted.score(problem, pairs)
            ranges, _ = self._fitted.doubts(problem, scores, level)
        lower, upper = (self._present(ranges[..., end], scores, as_frame) for end in (0, 1))
        return lower, upper

    def cautions(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        pairs: Data = None,
        covariates: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        as_frame: bool = False,
    ) -> Data:
        """Why to doubt each prediction, or None, shaped as `predict` is.

        A row may have no call at a site that the column depends on, or a change that training
        never saw in a gene with a finding.
        """
        with self._session() as session:
            problem = self._problem(session, X, Y, covariates, known_rows=known_rows, given=given)
            scores = self._fitted.score(problem, pairs)
            return self._present(self._fitted.doubts(problem, scores, None)[1], scores, as_frame)

    def recommend(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        n: int = 10,
        per: Literal["row", "column"] = "row",
        rows: Data = None,
        columns: Data = None,
        candidates: Data = None,
        exclude: Data = None,
        covariates: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        as_frame: bool = False,
    ) -> Data:
        """The `n` best columns of each row, or rows of each column, as `Recommendations`.

        `rows` and `columns` list the only ones to consider. `candidates` are the only pairs, and
        `exclude` those to leave out, in any form that `predict` takes pairs.
        """
        if per not in ("row", "column"):
            raise UsageError(f'per is {per!r}\n  what to do: choose "row" or "column"')
        with self._session() as session:
            problem = self._problem(session, X, Y, covariates, known_rows=known_rows, given=given)
            found = _serving.recommend(
                self._fitted, problem, n, per == "column", (rows, columns), candidates, exclude
            )
        if not as_frame:
            return found
        import pandas

        return pandas.DataFrame(found._asdict())

    def embed(
        self,
        X: Data = None,
        Y: Data = None,
        *,
        dimensions: int | None = None,
        covariates: Data = None,
        known_rows: bool | None = None,
    ) -> _serving.Embedding:
        """A vector for each row and column, known or new, whose dot product is the score.

        With `dimensions` they are the best of at most that length, for these rows and columns.
        """
        with self._session() as session:
            problem = self._problem(session, X, Y, covariates, known_rows=known_rows)
            return _serving.embed(self._fitted, problem, dimensions)

    def transform(self, X: Data = None) -> NDArray[np.float32]:
        """The vector of each row, as `embed` gives it."""
        return self.embed(X).rows

    def fit_transform(self, X: Data, y: Data = None, **others: Data) -> NDArray[np.float32]:
        """`fit` with y as M, and then `transform`."""
        return self.fit(X, y, **others).embed(X, covariates=others.get("covariates")).rows

    def evaluate(
        self,
        X: Data,
        M: Data = None,
        Y: Data = None,
        *,
        sample_weight: Data = None,
        covariates: Data = None,
        top: Sequence[int] = (),
        exclude: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
        breakpoints: Path | None = None,
    ) -> dict[str, Any]:
        """What ``sgimc-stream evaluate --json`` prints.

        `top` is each N for precision, recall and NDCG at N. `exclude` is pairs to leave out, such
        as those of training, in any form that `predict` takes pairs.
        """
        with self._session() as session:
            problem = self._problem(session, X, Y, covariates, M, sample_weight, known_rows, given)
            entries = problem.entries(intermediate=self.intermediate)
            model, job = self._fitted.model, session.job
            ranking = list(top), None if exclude is None else locate_pairs(problem, exclude)
            known = problem.known()
            text = model.evaluate(job, problem.stores, entries, ranking, known, breakpoints)
        return dict(json.loads(text))

    def score(
        self,
        X: Data,
        M: Data = None,
        Y: Data = None,
        *,
        sample_weight: Data = None,
        covariates: Data = None,
    ) -> float:
        """The mean AUC over the columns for two classes, and else R² over all observed entries."""
        result = self.evaluate(X, M, Y, sample_weight=sample_weight, covariates=covariates)
        value = result["mean"]["auc"] if "auc" in result["mean"] else result["pooled"]["r2"]
        return float("nan" if value is None else value)

    def findings(self, column: object = None) -> list[Finding]:
        """The effects that the data supports: all of them, or those on one column."""
        check_is_fitted(self)
        if column is not None and str(column) not in self.columns_:
            raise UsageError(f"the model has no column {column!r}")
        found = self._fitted.findings()
        return [finding for finding in found if column is None or finding.column == str(column)]

    def variance_shares(self) -> dict[str, VarianceShares]:
        """Where the variance lies, for each column with 50 rows or more."""
        check_is_fitted(self)
        columns = json.loads(self._fitted.model.variance_shares())
        return {name: VarianceShares(**shares) for name, shares in columns}

    def features(self, column: object = None, *, side: Literal["x", "y"] = "x") -> list[Ranked]:
        """The selected features, most important first: overall, or those of X for one column."""
        check_is_fitted(self)
        if side not in ("x", "y") or (side == "y" and column is not None):
            raise UsageError('side is "x" or "y", and only "x" is ranked for a column')
        name = None if column is None else str(column)
        with self._session() as session:
            classes = self._fitted.model.ranking(session.job, side == "y", name)
        return [Ranked(*fields) for fields in classes]

    def get_support(self, indices: bool = False) -> NDArray[Any]:
        """Which columns of an array or data frame X were selected, as a mask or as positions."""
        check_is_fitted(self)
        if hasattr(self, "feature_names_in_"):
            names = list(self.feature_names_in_)
        elif self._fitted.layout.axes[0].is_positional:
            names = positions(self.n_features_in_)
        else:
            raise UsageError("the features have no order\n  what to do: use selected_x_")
        # The features of a text column are called `column=category`.
        selected = {*self.selected_x_, *(name.partition("=")[0] for name in self.selected_x_)}
        mask = np.array([name in selected for name in names])
        return np.flatnonzero(mask) if indices else mask

    def save(self, path: Path) -> None:
        """Write the model's file, which the command line reads too."""
        check_is_fitted(self)
        self._fitted.model.save(path)

    @classmethod
    def load(cls, path: Path, **parameters: Any) -> "SGIMC":
        """Read a model that `save` or the command line wrote.

        The file keeps neither Y nor the parameters. `parameters` sets some, such as `threads`.
        """
        estimator = cls(**parameters)
        fitted = Fitted(Model.load(path))
        estimator._adopt(fitted, None, fitted.layout.axes[0].headings)
        return estimator

    def export(self, folder: Path) -> list[str]:
        """Write every term of the model as CSV tables, and return the names of the files."""
        check_is_fitted(self)
        with self._session() as session:
            return self._fitted.model.export(session.job, folder)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = tags.target_tags.required = True
        # The labels decide which it is. A matrix of labels with gaps fits neither kind.
        tags.transformer_tags = TransformerTags(preserves_dtype=["float32"])
        if not self._is_logistic():
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        elif self.__sklearn_is_fitted__() and self._fitted.layout.is_vector:
            tags.estimator_type = "classifier"
            tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags

    def _adopt(self, fitted: Fitted, Y: Data, feature_names: list[str] | None) -> None:
        for earlier in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, earlier)
        self._fitted, self._training_y, self.info_ = fitted, Y, fitted.info
        (x_names, self.U_), (y_names, self.V_) = fitted.factor(0), fitted.factor(1)
        self.selected_x_ = np.array(x_names, dtype=object)
        self.selected_y_ = np.array(y_names, dtype=object)
        self.columns_ = np.array(fitted.columns(), dtype=object)
        self.intercepts_ = fitted.intercepts()
        if (count := fitted.layout.axes[0].feature_count) is not None:
            self.n_features_in_ = count
        if feature_names is not None:
            self.feature_names_in_ = np.array(feature_names, dtype=object)
        if self._is_logistic():
            self.classes_, self.positive_class_ = np.sort(fitted.classes()), fitted.classes()[1]

    def _problem(
        self,
        session: Session,
        X: Data,
        Y: Data,
        covariates: Data,
        M: Data = None,
        weights: Data = None,
        known_rows: bool | None = None,
        given: Data = None,
    ) -> Problem:
        check_is_fitted(self)
        Y = self._training_y if Y is None else Y
        model, layout = self._fitted.model, self._fitted.layout
        problem = Problem(session, X, Y, covariates, M, weights, model, layout, known_rows, given)
        problem.intermediate = self.intermediate
        return problem

    def _score(
        self, X: Data, Y: Data, pairs: Data, covariates: Data, known_rows: bool | None, given: Data
    ) -> Scores:
        with self._session() as session:
            problem = self._problem(session, X, Y, covariates, known_rows=known_rows, given=given)
            return self._fitted.score(problem, pairs)

    def _answers_as_classifier(self, pairs: Data, as_frame: bool) -> bool:
        is_plain = pairs is None and not as_frame
        return is_plain and self._is_logistic() and self._fitted.layout.is_vector

    def _present(self, values: NDArray[Any], scores: Scores, as_frame: bool) -> Data:
        if not as_frame:
            is_vector = self._fitted.layout.is_vector and values.shape[1:] == (1,)
            return values[:, 0] if is_vector else values
        import pandas

        if values.ndim == 2:
            return pandas.DataFrame(values, index=scores.rows, columns=scores.columns)
        index = pandas.MultiIndex.from_arrays(
            [scores.rows, scores.columns], names=["row", "column"]
        )
        return pandas.Series(values, index=index)
