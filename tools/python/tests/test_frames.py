"""A data frame gives what plain arrays give, whatever its index."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sgimc_stream import SGIMC, InputError, Source
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_predict, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

COUNT = 150


def small():
    return SGIMC(loss="squared", lam=0.1, ridge=0.01, tolerance=1e-3, threads=1, verbose=0)


def people():
    """Every income is different, as names would be."""
    random = np.random.default_rng(1)
    X = pd.DataFrame({"income": random.permutation(COUNT) / 50, "age": random.normal(size=COUNT)})
    X.insert(1, "town", random.choice(["east", "west"], COUNT))
    return X, X["income"] - X["age"] + 2 * (X["town"] == "east") + random.normal(0, 0.1, COUNT)


def as_array(X):
    return pd.get_dummies(X).to_numpy(float)


INDEXES = {
    "default": pd.RangeIndex(COUNT),
    "shuffled": pd.Index(np.random.default_rng(2).permutation(COUNT)),
    "falling": pd.Index(np.arange(COUNT)[::-1] * 3),
    "repeated": pd.Index(np.arange(COUNT) % 7),
    "dates": pd.date_range("2020", periods=COUNT),
    "pairs": pd.MultiIndex.from_product([range(COUNT // 2), ["a", "b"]]),
}

USES = {
    "alone": small,
    "pipeline": lambda: make_pipeline(FunctionTransformer(), small()),
    "search": lambda: GridSearchCV(small(), {"lam": [0.1, 1e4]}, cv=2, error_score="raise"),
    "stack": lambda: StackingRegressor([("own", small())], Ridge(1e-6), cv=2),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("index", INDEXES)
def test_any_index_pairs_as_arrays_do(index, use):
    X, y = (part.set_axis(INDEXES[index]) for part in people())
    train, test, labels, truth = train_test_split(X, y, random_state=0)
    expected = USES[use]().fit(as_array(train), labels.to_numpy()).predict(as_array(test))
    assert r2_score(truth, expected) > 0.98
    assert_allclose(USES[use]().fit(train, labels).predict(test), expected, atol=0.03)


@pytest.mark.parametrize(
    "change",
    [
        lambda X, y: (X.reset_index(drop=True), y),
        lambda X, y: (X, y.reset_index(drop=True)),
        lambda X, y: (X, y.sort_index()),
        lambda X, y: (X.assign(id=X.index + 0.0), y.to_numpy()),
        lambda X, y: (X.assign(id=np.arange(len(X))[::-1]), y),
        lambda X, y: (Source(X, fill="mean"), y),
        lambda X, y: (pl.from_pandas(X), pl.from_pandas(y)),
        lambda X, y: (pl.from_pandas(X), pl.DataFrame({"y": y.to_numpy()})),
        lambda X, y: (pl.from_pandas(X), y),
    ],
)
def test_rows_meet_their_own_labels(change):
    train, test, labels, truth = train_test_split(*people(), random_state=0)
    model = small().fit(*change(train, labels))
    assert r2_score(truth, model.predict(change(test, truth)[0])) > 0.98
    assert r2_score(truth, model.predict(test)) > 0.98


def test_every_column_is_a_feature_and_none_may_go_missing():
    X, y = people()
    model = small().fit(X, y)
    assert (model.n_features_in_, list(model.feature_names_in_)) == (3, list(X.columns))
    assert model.get_support().all()
    assert_allclose(model.predict(X.iloc[:, ::-1]), model.predict(X))
    assert_allclose(model.predict(pd.concat([X, X]))[COUNT:], model.predict(X))
    with pytest.warns(UserWarning, match="no feature names"):
        assert_allclose(model.predict(X.to_numpy()), model.predict(X))
    for lacking in [X.drop(columns="age"), X.rename(columns={"age": "Age"})]:
        with pytest.raises(InputError, match="such as 'age'"):
            model.predict(lacking)
    assert r2_score(y, cross_val_predict(small(), X, y, cv=3)) > 0.98


def test_a_frame_after_an_array_goes_by_position():
    X, y = people()
    model = small().fit(as_array(X), y)
    assert_allclose(model.predict(pd.get_dummies(X)), model.predict(as_array(X)))


def test_covariates_and_groups_follow_the_lines_of_the_frame():
    X, y = (part.set_axis(INDEXES["repeated"]) for part in people())
    numbers, towns = X.drop(columns="town"), X[["town"]]
    model = SGIMC(threads=1, verbose=0).fit(numbers, y, covariates=towns, groups=X["income"] // 0.5)
    assert r2_score(y, model.predict(numbers, covariates=towns)) > 0.98
