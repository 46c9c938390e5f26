"""Every kind of X, Y and M gives the same model, with answers in the user's order."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sgimc_stream import InputError, Source, UsageError, convert
from support import COLUMNS, FEATURES, ROWS, frames, long, planted, quick, resistance


def scrambled_csr(X):
    """Unsorted, and with each cell split in two."""
    tidy = sparse.csr_array(X[:, ::-1])
    indices = np.repeat(X.shape[1] - 1 - tidy.indices, 2)
    return sparse.csr_array((np.repeat(tidy.data / 2, 2), indices, 2 * tidy.indptr), X.shape)


def stored(M, kind):
    observed = np.nonzero(~np.isnan(M))
    return sparse.coo_array((M[observed], observed), M.shape).asformat(kind)


def as_lists(X):
    indices = [list(X.columns[line != 0]) for line in X.to_numpy()]
    values = [list(line[line != 0]) for line in X.to_numpy()]
    return pa.table({"id": list(X.index), "indices": indices, "values": values})


def saved(frame, name):
    frame.to_parquet(name) if name.endswith("parquet") else frame.to_csv(name, index=False)
    return name


def test_scores_are_the_product_of_the_factors():
    X, Y, M = planted()
    model = quick().fit(X, M, Y)
    left = X[:, model.selected_x_.astype(int)] @ model.U_
    right = Y[:, model.selected_y_.astype(int)] @ model.V_
    assert_allclose(model.predict(X), left @ right.T + model.intercepts_, atol=1e-4)
    assert np.nanmean((model.predict(X) - M) ** 2) < 0.02 * np.nanvar(M)
    assert model.get_support()[:3].all()


@pytest.mark.parametrize(
    "kind",
    [
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.lil_array,
        scrambled_csr,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda X: X.astype(np.int8),
        pd.DataFrame,
        lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
        lambda X: pd.DataFrame(X).convert_dtypes(),
        lambda X: pa.table({str(j): column for j, column in enumerate(X.T)}),
    ],
)
def test_any_array_of_features(kind):
    X, _, M = planted()
    assert_array_equal(quick().fit(kind(X), M).predict(kind(X)), quick().fit(X, M).predict(X))


@pytest.mark.parametrize(
    "kind",
    [
        lambda X: long(X, "feature"),
        lambda X: X.rename_axis("sample").reset_index(),
        lambda X: pa.Table.from_pandas(X),
        lambda X: pa.Table.from_pandas(long(X, "feature")),
        lambda X: Source(X.to_numpy(), rows=X.index, columns=X.columns),
        as_lists,
    ],
)
def test_any_table_of_features_keeps_its_order(kind):
    X, Y, M = frames()
    expected = quick().fit(X, M, Y).predict(X)
    assert_array_equal(quick().fit(kind(X), M, kind(Y)).predict(kind(X)), expected)


def test_files_and_stores():
    X, Y, M = frames()
    expected = quick().fit(X, M, Y).predict(X, as_frame=True)
    summary = convert(saved(X, "x.parquet"), "x.store", verbose=0)
    assert summary == (*X.shape, np.count_nonzero(X))
    for x in ["x.parquet", "x.store"]:
        model = quick().fit(x, saved(long(M), "m.csv"), saved(Y, "y.parquet"))
        assert_array_equal(model.predict(x, as_frame=True).loc[ROWS, COLUMNS], expected)


def test_labels_in_the_file_of_features():
    X, _, M = frames()
    labels = M["RIF"].rename("label")
    model = quick().fit(saved(X.join(labels), "x.parquet"))
    assert_array_equal(model.predict(X)[:, 0], quick().fit(X, labels).predict(X))


@pytest.mark.parametrize(
    "kind",
    [
        lambda M: stored(M, "csr"),
        lambda M: stored(M, "csc"),
        lambda M: stored(M, "coo"),
        lambda M: np.ma.array(np.nan_to_num(M, nan=99), mask=np.isnan(M)),
        lambda M: np.where(np.isnan(M), None, M),
        lambda M: long(pd.DataFrame(M)),
        lambda M: pa.Table.from_pandas(long(pd.DataFrame(M))),
        lambda M: pa.Table.from_pandas(pd.DataFrame(M)),
        lambda M: pd.DataFrame(M, columns=list("abcde")),
    ],
)
def test_any_kind_of_entries_with_observed_zeros(kind):
    X, _, M = planted()
    M[::3, 1] = 0
    model = quick().fit(X, kind(M))
    assert model.info_["training_entries"] == np.isfinite(M).sum()
    assert_array_equal(model.predict(X), quick().fit(X, M).predict(X))


def test_frames_are_matched_by_name():
    X, Y, M = frames()
    expected = quick().fit(X, M, Y).predict(X)
    model = quick().fit(X, M.iloc[::-1, ::-1], Y)
    assert_array_equal(model.predict(X.iloc[::-1, ::-1]), expected[::-1])
    anonymous = long(M).set_axis(["who", "what", "how much"], axis=1).sample(frac=1, random_state=0)
    assert_array_equal(quick().fit(X, anonymous, Y).predict(X), expected)


def test_words_come_back_as_labels():
    X, _, M = frames()
    labels = resistance(M)
    model = quick().fit(X, labels)
    numeric = quick().fit(X, (labels == "R").where(labels.notna()).astype(float))
    assert_array_equal(model.predict_proba(X), numeric.predict_proba(X))
    assert_array_equal(model.predict(X) == "R", numeric.predict(X) == 1)
    assert (model.predict(X) == labels).sum().sum() > 0.9 * labels.count().sum()
    flipped = quick(positive="S").fit(X, labels)
    assert_allclose(flipped.predict_proba(X), 1 - model.predict_proba(X), atol=0.02)


def test_pairs_by_position_and_by_name():
    X, Y, M = frames()
    rows, columns = np.array([7, 0, 7, 119]), np.array([4, 1, 0, 1])
    model = quick().fit(X.to_numpy(), M.to_numpy(), Y.to_numpy())
    expected = model.predict(X.to_numpy())[rows, columns]
    for pairs in [(rows, columns), np.c_[rows, columns], list(zip(rows, columns, strict=True))]:
        assert_array_equal(model.predict(X.to_numpy(), pairs=pairs), expected)
    with pytest.raises(InputError, match="position 120 is outside 0 to 119"):
        model.predict(X.to_numpy(), pairs=([120], [0]))

    model = quick().fit(X, resistance(M))
    table = pd.DataFrame({"column": M.columns[columns], "row": X.index[rows]})
    assert_array_equal(model.predict(X, pairs=table), model.predict(X)[rows, columns])
    strangers = [(ROWS[0], "km"), ("nobody", "km")]
    assert list(model.predict(X, pairs=strangers)) == [model.predict(X)[0, 4], None]


def test_a_column_without_entries_keeps_its_place():
    X, _, M = planted()
    M[:, 1] = np.nan
    model = quick().fit(X, M)
    assert_allclose(model.predict(X)[:, 1], model.info_["intercept"], rtol=1e-6)
    assert_allclose(
        model.predict(X),
        X[:, model.selected_x_.astype(int)] @ model.U_ @ model.V_.T + model.intercepts_,
        atol=1e-4,
    )


def test_new_columns_do_not_take_the_offsets_of_old_ones():
    X, Y, M = planted()
    model = quick().fit(X, M, Y)
    offsets = model.intercepts_ - model.info_["intercept"]
    assert np.abs(offsets).max() > 0.1
    assert_array_equal(model.predict(X, Y.copy()), model.predict(X))
    assert_allclose(model.predict(X, Y[::-1])[:, ::-1], model.predict(X) - offsets, atol=1e-4)


def test_no_features_on_either_side():
    _, _, M = frames()
    model = quick(lam=None).fit(None, M)
    assert list(model.selected_x_) == ROWS
    assert_allclose(model.predict(), model.U_ @ model.V_.T + model.intercepts_, atol=1e-4)


def test_weights_by_row_by_cell_and_in_a_table():
    X, _, M = frames()
    weights = pd.Series(np.arange(len(X)) % 3, ROWS)
    table = long(M).assign(weight=lambda table: table["row"].map(weights))
    expected = quick().fit(X, table).predict(X, as_frame=True)[COLUMNS]
    assert not np.allclose(expected, quick().fit(X, M).predict(X))
    by_cell = np.outer(weights, np.ones(len(COLUMNS)))
    for given in [weights, by_cell, sparse.csr_matrix(by_cell)]:
        assert_array_equal(quick().fit(X, M, sample_weight=given).predict(X), expected)


def test_the_callers_matrix_is_not_changed():
    X, _, M = planted()
    given = scrambled_csr(X.astype(np.float32))
    before = given.indices.copy()
    quick().fit(given, M)
    assert_array_equal(given.indices, before)


def test_inputs_that_do_not_fit_are_refused():
    X, _, M = planted()
    named = pd.DataFrame(X, range(1, len(X) + 1), FEATURES).rename_axis("id")
    for x, m, message in [
        (X[1:], M, "M has 120 rows, and X has 119"),
        (X[:, 0], M, r"X has the shape \(120,\)"),
        (np.where(X == 2, np.nan, X), M, r"X: row \d+, column \d+: the value is NaN"),
        (X * 1e300, M, "too large for 32 bits"),
        (X, M * np.inf, "infinite"),
        (X, M * np.nan, "no observed entries"),
        (
            X,
            np.where(np.nanmax(M) == M, "high", M.astype(str)),
            "neither a number nor one of the two classes",
        ),
        (saved(named, "x.parquet"), M, "the rows of M have no names"),
        (named, pd.DataFrame(M, ROWS), "^no row identifier is shared"),
        (named, long(pd.DataFrame(M, ROWS)), "^M: no row identifier is shared"),
        (Source(np.r_[X, X], rows=[*named.index] * 2), np.r_[M, M], 'two rows are called "1"'),
    ]:
        with pytest.raises(InputError, match=message):
            quick().fit(x, m)
    with pytest.raises(InputError, match=r"X has 11 features, but .* 12"):
        quick().fit(X, M).predict(X[:, 1:])
    with pytest.raises(UsageError, match=r'"row_kee"[\s\S]*row_key'):
        quick().fit(Source("x.parquet", row_kee="id"), M)
    with pytest.raises(UsageError, match="no_such_flag"):
        quick().fit(Source("x.parquet", mutations={"no_such_flag": True}), M)
