"""The interface of premolab/SGIMC, checked against the objective that its arguments describe."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sgimc_stream.compat import SparseGroupIMCClassifier, SparseGroupIMCRegressor
from sklearn.exceptions import NotFittedError


def problem():
    random = np.random.default_rng(2)
    X, Y = random.normal(size=(60, 14)), random.normal(size=(25, 11))
    full = X[:, [3, 11]] @ Y[:, [10, 2]].T
    return X, Y, full, random.random(full.shape) < 0.5


def violation(factor, gradient, lasso, group, ridge):
    """How far a factor is from the optimality conditions of its half of the problem."""
    norms = np.linalg.norm(factor, axis=1, keepdims=True)
    pull = gradient + ridge * factor + group * factor / np.maximum(norms, 1e-30)
    rest = np.where(factor != 0, pull + lasso * np.sign(factor), np.maximum(abs(pull) - lasso, 0))
    return (np.linalg.norm(rest, axis=1) - group * (norms[:, 0] == 0)).max()


@pytest.mark.parametrize("kind", [SparseGroupIMCClassifier, SparseGroupIMCRegressor])
def test_the_factors_are_stationary_for_the_stated_objective(kind):
    X, Y, full, seen = problem()
    target = np.sign(full) if kind is SparseGroupIMCClassifier else full
    R = sparse.csr_matrix(target * seen)
    weights = np.random.default_rng(3).uniform(0.2, 2, R.nnz)
    lasso, group, ridge = (1.0, 3.0), (8.0, 4.0), (2.0, 5.0)
    model = kind(3, lasso, group, ridge, 1.0, 1000).fit(sparse.csr_matrix(X), Y, R, weights)
    W, H = model.coef_W_, model.coef_H_
    assert (W.shape, H.shape) == ((14, 3), (11, 3))
    assert set(np.argsort(-np.linalg.norm(W, axis=1))[:2]) == {3, 11}

    scores = X @ W @ (Y @ H).T
    if kind is SparseGroupIMCClassifier:
        slopes = -target * expit(-target * scores)
        assert_allclose(model.predict_proba(X, Y), expit(scores))
        assert_array_equal(model.predict(X, Y), np.sign(scores))
    else:
        slopes = scores - target
        assert_allclose(model.predict(X, Y), scores)
    G = np.zeros_like(slopes)
    G[seen] = weights * slopes[seen]
    assert violation(W, X.T @ G @ Y @ H, lasso[0], group[0], ridge[0]) < 0.3
    assert violation(H, Y.T @ G.T @ X @ W, lasso[1], group[1], ridge[1]) < 0.3


def test_zeros_of_a_dense_target_are_gaps():
    X, Y, full, seen = problem()
    dense, stored = (
        SparseGroupIMCRegressor(2, C_group=5.0).fit(X, Y, R).predict(X, Y)
        for R in [full * seen, sparse.csr_matrix(full * seen)]
    )
    assert_array_equal(dense, stored)
    assert_allclose(dense[~seen], full[~seen], atol=0.2)


def test_given_factors_predict_without_a_fit():
    X, Y, full, _ = problem()
    W, H = np.eye(14)[:, [3, 11]], np.eye(11)[:, [10, 2]]
    model = SparseGroupIMCRegressor(2, C_group=20.0)
    assert_allclose(model.predict(X, Y, W, H), full)
    with pytest.raises(NotFittedError):
        model.predict(X, Y, W)
    with pytest.raises(TypeError, match="for 14 features"):
        model.predict(X, Y, H, W)
    with pytest.raises(TypeError, match="60 rows"):
        model.fit(X, Y, full.T)
    with pytest.warns(UserWarning, match="starting point"):
        model.fit(X, Y, full, W=W, H=H)
