"""Rankings, vectors, given entries, updates and cross-validation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sgimc_stream import SGIMC, InputError
from support import COLUMNS, ROWS, frames, long, planted, quick


def ratings(rows=260):
    """The true values, and a half of them with noise."""
    random = np.random.default_rng(0)
    truth = 3 + random.normal(size=(rows, 2)) @ random.normal(size=(2, 40))
    noisy = truth + 0.2 * random.normal(size=truth.shape)
    return truth, np.where(random.random(truth.shape) < 0.5, noisy, np.nan)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def test_rankings_are_the_best_of_the_scores():
    X, Y, M = frames()
    model = quick().fit(X, M, Y)
    scores = model.predict(X, as_frame=True)
    best = model.recommend(X, n=1, as_frame=True)
    assert (list(best["row"]), list(best["column"])) == (ROWS, list(scores.idxmax(axis=1)))
    assert_allclose(model.recommend(X, n=1, per="column").score, scores.max(), rtol=1e-6)
    chosen = model.recommend(X, n=1, rows=ROWS[5:2:-1], columns=COLUMNS[:2])
    assert list(chosen.column) == list(scores.loc[ROWS[5:2:-1], COLUMNS[:2]].idxmax(axis=1))
    listed = model.recommend(X, n=1, candidates=long(M), as_frame=True).set_index("row")
    assert_allclose(listed["score"], scores.where(M.notna()).max(axis=1)[listed.index], rtol=1e-6)
    assert len(model.recommend(X, n=5, exclude=long(M)).score) == M.isna().sum().sum()


def test_arrays_get_positions():
    X, _, M = planted()
    model = quick().fit(X, M)
    best = model.recommend(X[::-1], n=1, rows=[7, 2])
    assert_array_equal(best.row, [7, 2])
    assert_array_equal(best.column, model.predict(X[::-1])[[7, 2]].argmax(axis=1))


def test_vectors_give_the_scores():
    X, Y, M = frames()
    model = SGIMC(threads=1, verbose=0).fit(X[:100], M[:100], Y)
    embedding = model.embed(X)
    assert (embedding.row_names, embedding.column_names) == (ROWS, COLUMNS)
    assert_allclose(embedding.rows @ embedding.columns.T, model.predict(X), atol=1e-3)
    assert_allclose(model.transform(X[90:]), embedding.rows[90:])
    short = model.embed(X, dimensions=2)
    least = np.sqrt((np.linalg.svd(model.predict(X))[1][2:] ** 2).sum() / M.size)
    assert rmse(short.rows @ short.columns.T - model.predict(X)) == pytest.approx(least, rel=0.01)
    assert short.error == pytest.approx(least, rel=0.15)


def test_new_rows_come_in_by_given_entries_or_by_an_update():
    truth, M = ratings()
    model = SGIMC(threads=1, verbose=0).fit(None, M[:240])
    assert rmse(model.predict(given=M[240:]) - truth[240:]) < 0.12
    assert_array_equal(model.recommend(given=M[240:], n=1).row, range(20))
    named = pd.DataFrame(M[240:], list("abcdefghijklmnopqrst"))
    result = model.evaluate(None, pd.DataFrame(truth[240:], named.index), given=long(named))
    assert result["pooled"]["rmse"] < 0.12
    with pytest.raises(InputError, match="would forget"):
        model.update(None, named)
    assert rmse(model.update(None, M).predict() - truth) < 0.12


def test_cross_validation_has_intervals_and_leaves_the_estimator_alone():
    X, _, M = frames()
    model = SGIMC(threads=1, verbose=0, terms=["dense"])
    result = model.cross_validate(X, M, folds=3, groups="auto", predictions="folds.parquet")
    low, high = result["intervals"]["mean"]["r2"]
    assert 0.9 < low <= result["mean"]["r2"] <= high
    assert (result["held_out"], len(pd.read_parquet("folds.parquet"))) == ("groups", len(long(M)))
    assert not hasattr(model, "info_")
    assert all(shares.findings > 0.8 for shares in model.fit(X, M).variance_shares().values())
