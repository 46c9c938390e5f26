"""A default model serves the rows of training with their own terms, and others without."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from sgimc_stream import SGIMC


def with_row_offsets():
    random = np.random.default_rng(0)
    X, offsets = random.normal(size=(150, 5)), 2 * random.normal(size=(150, 1))
    return X, X[:, :1] * np.arange(12) / 6 + offsets + 0.3 * random.normal(size=(150, 12))


def test_only_the_array_of_training_gets_the_rows_own_terms():
    X, M = with_row_offsets()
    model = SGIMC(verbose=0).fit(X, M)
    as_new = model.predict(X, known_rows=False)
    assert np.std(model.predict(X) - M) < 0.4 < 1.5 < np.std(as_new - M)
    chosen = X[:, model.selected_x_.astype(int)]
    assert_allclose(as_new, chosen @ model.U_ @ model.V_.T + model.intercepts_, atol=1e-4)
    assert_allclose(model.predict(X[:40]), as_new[:40], atol=1e-5)
    assert model.evaluate(X, M, known_rows=False)["pooled"]["rmse"] > 1.5


def test_pairs_of_training_can_be_left_out_of_a_ranking():
    random = np.random.default_rng(1)
    liked = [(f"u{user}", f"i{item}") for user in range(200) for item in range(user % 4, 40, 4)]
    pairs = pd.DataFrame(liked, columns=["row", "column"]).assign(value=1)
    is_test = random.random(len(pairs)) < 0.2
    train, test = pairs[~is_test], pairs[is_test]
    model = SGIMC(missing="zero", verbose=0).fit(None, train)
    assert model.evaluate(None, test, top=[3], exclude=train)["ndcg_at"]["3"] > 0.95
    assert model.evaluate(None, test, top=[3])["ndcg_at"]["3"] < 0.5
