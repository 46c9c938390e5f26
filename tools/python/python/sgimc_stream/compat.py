"""The classifier and the regressor of the package premolab/SGIMC, on this package's solver.

They minimise the same objective, with no intercept, and take the same arguments in the same order.
"""

import os
import warnings
from typing import Any, ClassVar, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ._estimator import SGIMC
from ._source import Data

__all__ = ["SparseGroupIMCClassifier", "SparseGroupIMCRegressor"]

_Strength: TypeAlias = float | tuple[float, float]
_Matrix: TypeAlias = NDArray[np.float64]
_Self = TypeVar("_Self", bound="_Bilinear")


class _Bilinear(BaseEstimator):
    _loss: ClassVar[Literal["squared", "logistic"]]

    def __init__(
        self,
        rank: int,
        C_lasso: _Strength = 0.1,
        C_group: _Strength = 0.01,
        C_ridge: _Strength = 1.0,
        eta: float = 0.1,
        max_gs_iter: int = 100,
        max_admm_iter: int = 2,
        n_threads: int = -1,
        check_convergence: bool = False,
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self.rank = rank
        self.C_lasso = C_lasso
        self.C_group = C_group
        self.C_ridge = C_ridge
        self.eta = eta
        self.max_gs_iter = max_gs_iter
        self.max_admm_iter = max_admm_iter
        self.n_threads = n_threads
        self.check_convergence = check_convergence
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self: _Self,
        X: Data,
        Y: Data,
        R: Data,
        sample_weight: Data = None,
        W: _Matrix | None = None,
        H: _Matrix | None = None,
    ) -> _Self:
        """Find `coef_W_` and `coef_H_` such that X W H' Y' explains the stored cells of R.

        In a dense R, zeros are gaps. `sample_weight` has a number for each stored cell, row by
        row. `W` and `H` are not used, because the solver starts from the gradient.
        """
        X, Y, R = _plain(X), _plain(Y), sparse.csr_array(_plain(R))
        if R.shape != (X.shape[0], Y.shape[0]):
            raise TypeError(f"R is {R.shape}, but X has {X.shape[0]} rows and Y {Y.shape[0]}")
        if sample_weight is not None:
            stored = sample_weight.tocsr().data if sparse.issparse(sample_weight) else sample_weight
            if np.size(stored) != R.nnz:
                raise TypeError(f"there are {np.size(stored)} weights for {R.nnz} cells of R")
            sample_weight = sparse.csr_array((np.ravel(stored), R.indices, R.indptr), R.shape)
        if W is not None or H is not None:
            warnings.warn("the starting point W, H is not used", stacklevel=2)
        model = SGIMC(
            self.rank,
            loss=self._loss,
            fit_intercept=False,
            lam=self.C_group,
            l1=self.C_lasso,
            ridge=self.C_ridge,
            max_alternations=self.max_gs_iter,
            random_state=self.random_state,
            threads=self._threads(),
            verbose=2 if self.verbose else 0,
        ).fit(X, R, Y, sample_weight=sample_weight)
        self.coef_W_ = self._in_full(model.U_, model.selected_x_, X.shape[1])
        self.coef_H_ = self._in_full(model.V_, model.selected_y_, Y.shape[1])
        return self

    def _threads(self) -> int | None:
        if self.n_threads == -1:
            return None
        counted_back = (os.cpu_count() or 1) + 1 + self.n_threads
        return max(1, self.n_threads if self.n_threads >= 0 else counted_back)

    def _in_full(self, lines: NDArray[np.float32], names: NDArray[Any], count: int) -> _Matrix:
        full = np.zeros((count, self.rank))
        full[names.astype(np.intp), : lines.shape[1]] = lines
        return full

    def _scores(self, X: Data, Y: Data, W: _Matrix | None, H: _Matrix | None) -> _Matrix:
        return self._project(X, W, "W") @ self._project(Y, H, "H").T

    def _project(self, features: Data, given: _Matrix | None, name: str) -> _Matrix:
        factor = getattr(self, f"coef_{name}_", None) if given is None else given
        if factor is None:
            raise NotFittedError(f"there is no {name}: call fit first, or pass one")
        features = _plain(features)
        if np.ndim(factor) != 2 or len(factor) != features.shape[1]:
            raise TypeError(f"{name} is {np.shape(factor)}, for {features.shape[1]} features")
        return np.asarray(features @ factor, dtype=np.float64)


class SparseGroupIMCClassifier(_Bilinear):
    """Completes a matrix of -1 and +1 under the logistic loss.

    Parameters
    ----------
    rank
        The number of columns of W and H.
    C_lasso, C_group, C_ridge
        The weights of the L1 norm, of the sum of the rows' norms, and of half the squared norm.
        Each is a number, or a pair for W and H.
    max_gs_iter
        The most alternations between W and H.
    eta, max_admm_iter, check_convergence
        Accepted and not used: the solver sets its own steps, and always stops when optimal.
    n_threads
        -1 is every core, -2 all but one, and so on.
    random_state, verbose
        The seed, and whether to show progress.
    """

    _loss = "logistic"

    def predict(
        self, X: Data, Y: Data, W: _Matrix | None = None, H: _Matrix | None = None
    ) -> _Matrix:
        """The sign of the score of every pair. W and H default to the fitted factors."""
        return np.sign(self._scores(X, Y, W, H))

    def predict_proba(
        self, X: Data, Y: Data, W: _Matrix | None = None, H: _Matrix | None = None
    ) -> _Matrix:
        """The probability of +1 for every pair."""
        return np.asarray(expit(self._scores(X, Y, W, H)))


class SparseGroupIMCRegressor(_Bilinear):
    """Completes a matrix of numbers under the squared loss. See `SparseGroupIMCClassifier`."""

    _loss = "squared"

    def __init__(
        self,
        rank: int,
        C_lasso: _Strength = 0.1,
        C_group: _Strength = 0.01,
        C_ridge: _Strength = 1.0,
        eta: float = 10.0,
        max_gs_iter: int = 100,
        max_admm_iter: int = 2,
        n_threads: int = 1,
        check_convergence: bool = False,
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        penalties, steps = (C_lasso, C_group, C_ridge), (eta, max_gs_iter, max_admm_iter)
        super().__init__(
            rank, *penalties, *steps, n_threads, check_convergence, random_state, verbose
        )

    def predict(
        self, X: Data, Y: Data, W: _Matrix | None = None, H: _Matrix | None = None
    ) -> _Matrix:
        """The value of every pair. W and H default to the fitted factors."""
        return self._scores(X, Y, W, H)


def _plain(matrix: Data) -> Data:
    """Without names, since this interface goes by position alone."""
    return matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=np.float64)
