"""scikit-learn's conventions, checked with its own tools."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sgimc_stream import SGIMC
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import get_scorer, r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils import estimator_checks
from support import frames, planted, quick, resistance

NO_Y = "the targets are M, and Y is the features of the columns; a third name y would confuse them"
CANNOT_APPLY = {
    "check_fit_score_takes_y": NO_Y,
    "check_n_features_in_after_fitting": NO_Y,
    "check_sample_weight_equivalence_on_dense_data": NO_Y,
    "check_sample_weight_equivalence_on_sparse_data": NO_Y,
    "check_dtype_object": "it wants a TypeError, and callers rely on InputError, a ValueError",
    "check_array_api_input": "the engine reads NumPy's memory, and no other array library's",
}


def test_check_estimator():
    results = estimator_checks.check_estimator(
        SGIMC(threads=1, verbose=0), expected_failed_checks=CANNOT_APPLY, on_skip=None
    )
    assert len(results) >= 50
    assert {it["check_name"] for it in results if it["status"] != "passed"} == set(CANNOT_APPLY)


def test_a_weight_of_two_is_an_entry_given_twice():
    X, _, M = planted()
    weights, model = 1 + np.arange(len(X)) % 2, quick(fit_intercept=False, tolerance=1e-3)
    weighted = model.fit(X, M, sample_weight=weights).predict(X)
    repeated = model.fit(X.repeat(weights, axis=0), M.repeat(weights, axis=0)).predict(X)
    assert_allclose(weighted, repeated, atol=0.05)


def test_a_clone_is_not_fitted():
    X, _, M = planted()
    with pytest.raises(NotFittedError):
        clone(quick().fit(X, M)).predict(X)


def test_pickles_and_files_keep_the_order_of_the_columns():
    X, _, M = frames()
    model = quick().fit(X, resistance(M))
    model.save("model")
    for copy in [pickle.loads(pickle.dumps(model)), SGIMC.load("model", verbose=0)]:
        assert list(copy.columns_) == list(M.columns)
        assert_array_equal(copy.predict_proba(X), model.predict_proba(X))
        assert_array_equal(copy.predict(X), model.predict(X))


@pytest.mark.parametrize("processes", [1, 2])
def test_grid_search_over_a_pipeline(processes):
    X, Y, M = frames()
    pipeline = make_pipeline(MaxAbsScaler(), quick())
    grid = {"sgimc__lam": [1e5, 1.0]}
    search = GridSearchCV(pipeline, grid, cv=3, n_jobs=processes, error_score="raise")
    search.fit(X, M, sgimc__Y=Y)
    assert search.best_params_ == {"sgimc__lam": 1.0}
    assert search.best_score_ > 0.95
    assert search.predict(X).shape == M.shape


def test_score_is_r2_or_the_mean_auc():
    X, _, M = frames()
    model, seen = quick().fit(X, M), M.notna().to_numpy()
    assert not hasattr(model, "predict_proba")
    expected = r2_score(M.to_numpy()[seen], model.predict(X)[seen])
    assert model.score(X, M) == pytest.approx(expected, abs=1e-6)

    labels = resistance(M).shift(1).where(np.arange(len(M))[:, None] % 4 + 0 * seen == 0)
    labels = labels.fillna(resistance(M))
    model, seen = quick().fit(X, labels), labels.notna().to_numpy()
    truth, scores = (labels == "R").to_numpy(), model.decision_function(X)
    each = [roc_auc_score(truth[rows, j], scores[rows, j]) for j, rows in enumerate(seen.T)]
    assert model.score(X, labels) == pytest.approx(np.mean(each), abs=1e-6)


@pytest.mark.parametrize("classes", [(0, 1), (-1, 1), ("S", "R"), ("no", "yes")])
def test_a_vector_of_labels_makes_an_ordinary_classifier(classes):
    X, _, _ = planted()
    y = np.array(classes)[(X[:, 0] > 0).astype(int)]
    model = quick().fit(X, y)
    assert_array_equal(model.predict(X), y)
    assert_array_equal(model.classes_[model.predict_proba(X).argmax(axis=1)], y)
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert get_scorer("roc_auc")(model, X, y) == 1
    assert cross_val_score(quick(), X, y, cv=3, scoring="accuracy").min() == 1


def test_refitting_forgets_the_earlier_fit():
    X, _, M = frames()
    model = quick().fit(X, resistance(M)).fit(X.to_numpy(), M)
    assert not hasattr(model, "classes_")
    assert not hasattr(model, "feature_names_in_")


def test_a_fit_that_stops_early_warns():
    X, Y, M = planted()
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        quick(max_alternations=1, tolerance=1e-9).fit(X, M, Y)
