"""Python and the command line are one engine: the same options, models and messages."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sgimc_stream import SGIMC, DamagedError, InputError, Source, UsageError, convert
from support import (
    FEATURES,
    QUICK_FLAGS,
    ROOT,
    ROWS,
    frames,
    long,
    quick,
    read_predictions,
    resistance,
    run,
)

FACTORS = dict(zip(FEATURES, [1, 0, 3] * 4, strict=True))
FEATURE_GROUPS = {feature: f"g{number // 3}" for number, feature in enumerate(FEATURES)}
FOLD_GROUPS = {row: f"lineage {number % 7}" for number, row in enumerate(ROWS)}
GIVEN = {"rank": 3, "lam": 2, "ridge": 0.5}
GIVEN_FLAGS = "--rank 3 --lambda 2 --ridge 0.5"


@pytest.fixture
def data():
    X, Y, M = frames()
    X.to_parquet("x.parquet")
    Y.to_parquet("y.parquet")
    long(M).to_csv("m.csv", index=False)
    long(resistance(M)).to_csv("labels.csv", index=False)
    for name, table in [("factors", FACTORS), ("genes", FEATURE_GROUPS), ("folds", FOLD_GROUPS)]:
        pd.Series(table, name="group").rename_axis("feature").to_csv(f"{name}.csv")
    return X, Y, M


def assert_same_scores(model, X, inputs, **more):
    run(f"predict --model cli.model {inputs} -o predictions.csv")
    expected = read_predictions("predictions.csv")
    assert_array_equal(model.decision_function(X, pairs=expected, **more), expected["score"])
    return expected


@pytest.mark.parametrize(
    ("parameters", "flags"),
    [
        ({"lam": (2, 1), "l1": (0.5, 0)}, "--lambda-u 2 --lambda-v 1 --l1-u 0.5"),
        ({"ridge": 2, "fit_intercept": False}, "--ridge 2 --no-intercept"),
        ({"loss": "huber", "huber_threshold": 0.3}, "--loss huber --huber-threshold 0.3"),
        ({"solver": "admm"}, "--solver admm"),
        ({"missing": "zero"}, "--missing zero"),
        ({"additive_rank": 2, "additive_ridge": 3}, "--additive-rank 2 --additive-ridge 3"),
        (
            {"append_identity": "x", "identity_penalty": 0.1},
            "--append-identity x --identity-penalty 0.1",
        ),
        ({"penalty_factors": FACTORS}, "--penalty-factors factors.csv"),
        ({"penalty_factors": "factors.csv"}, "--penalty-factors factors.csv"),
        ({"feature_groups": list(FEATURE_GROUPS.values())}, "--feature-groups genes.csv"),
    ],
)
def test_options_of_the_model(data, parameters, flags):
    X, Y, M = data
    if not {"lam", "ridge"} & parameters.keys():
        parameters, flags = GIVEN | parameters, f"{GIVEN_FLAGS} {flags}"
    inputs = "--x x.parquet --y y.parquet"
    run(f"fit {inputs} --entries m.csv --tolerance 0.05 {flags} -o cli.model")
    assert_same_scores(SGIMC(tolerance=0.05, verbose=0, **parameters).fit(X, M, Y), X, inputs)


@pytest.mark.parametrize(
    ("parameters", "groups", "flags"),
    [
        ({"folds": 2, "random_state": 5, "refit": False}, None, "--folds 2 --seed 5 --no-refit"),
        ({"folds": 3, "rule": "1se"}, FOLD_GROUPS, "--folds 3 --rule 1se --fold-groups folds.csv"),
        ({"folds": 1, "penalty": "l1"}, None, "--folds 1 --penalty l1"),
        ({"folds": 1, "hold_out": "entries"}, None, "--folds 1 --hold-out entries"),
    ],
)
def test_options_of_the_validation(data, parameters, groups, flags):
    X, _, M = data
    run(f"fit --x x.parquet --entries labels.csv --steps 5 --rank 2 {flags} -o cli.model")
    model = SGIMC(2, steps=5, verbose=0, **parameters).fit(X, resistance(M), groups=groups)
    assert model.info_["selection"] == json.loads(run("info cli.model --json").stdout)["selection"]
    expected = assert_same_scores(model, X, "--x x.parquet")
    assert_array_equal(model.predict(X, pairs=expected), expected["label"])
    assert_allclose(model.predict_proba(X, pairs=expected), expected["probability"], rtol=1e-6)


def test_covariates_counts_and_a_warm_start(data):
    X, _, M = data
    counts, ages = M.abs().round(), pd.DataFrame({"age": np.arange(len(X)) / 8}, ROWS)
    long(counts).to_csv("counts.csv", index=False)
    ages.to_parquet("ages.parquet")
    inputs = "--x x.parquet --covariates ages.parquet"
    fit = f"fit {inputs} --entries counts.csv --loss poisson {QUICK_FLAGS}"
    run(f"{fit} -o first.model")
    run(f"{fit} --start-from first.model -o cli.model")
    first = quick(loss="poisson").fit(X, counts, covariates=ages.to_numpy().reshape(-1, 1))
    assert first.info_["unpenalised"] == ["0"]
    first = quick(loss="poisson").fit(X, counts, covariates=ages)
    model = quick(loss="poisson").fit(X, counts, covariates=ages, start_from=first)
    expected = assert_same_scores(model, X, inputs, covariates=ages)
    means = model.predict(X, pairs=expected, covariates=ages)
    assert_allclose(means, np.exp(expected["score"]), rtol=1e-5)


def test_models_pass_both_ways(data):
    X, _, M = data
    run(f"fit --x x.parquet --entries labels.csv {QUICK_FLAGS} -o cli.model")
    loaded = SGIMC.load("cli.model", verbose=0)
    assert_same_scores(loaded, X, "--x x.parquet")
    evaluate = "evaluate --x x.parquet --entries labels.csv --json --model"
    expected = json.loads(run(f"{evaluate} cli.model").stdout)
    assert loaded.evaluate(X, resistance(M)) == expected

    model = quick().fit(X, resistance(M))
    model.save("python.model")
    assert json.loads(run(f"{evaluate} python.model").stdout) == expected
    run("features --model python.model -o features.csv")
    listed = pd.read_csv("features.csv")
    for column, lines in [(None, listed["column"].isna()), ("km", listed["column"] == "km")]:
        names = [name for ranked in model.features(column) for name in ranked.members]
        assert names[:3] == list(listed[lines]["feature"][:3])
    assert "u.csv" in model.export("tables")
    assert_allclose(pd.read_csv("tables/u.csv", index_col=0).loc[model.selected_x_], model.U_, 1e-6)


def test_errors_have_the_command_lines_messages(data):
    Path("bad.csv").write_text("row,column,value\ns1,RIF,1\ns2,RIF,oops\ns3,RIF,2\n")
    for kind, parameters, entries, flags in [
        (FileNotFoundError, {}, "absent.csv", ""),
        (InputError, {}, "bad.csv", ""),
        (UsageError, {"rank": 0}, "m.csv", "--rank 0"),
        (UsageError, {"lam": (1, 0)}, "m.csv", "--lambda-u 1"),
        (UsageError, {"memory": "1M", "threads": 1}, "m.csv", "--memory 1M --threads 1"),
    ]:
        with pytest.raises(kind) as caught:
            SGIMC(verbose=0, **parameters).fit("x.parquet", entries)
        said = run(f"fit --x x.parquet --entries {entries} {flags}", check=False).stderr
        for flag, name in [
            ("--missing-values", "missing_values"),
            ("--entries-ignore", "the option ignore of Source(M)"),
            ("--rank", "rank"),
            ("--ridge-v 1", "ridge=1"),
            ("--memory 48M", 'memory="48M"'),
        ]:
            said = said.replace(flag, name)
        assert said.endswith(f"error: {caught.value}\n")
    for parameters, message in [
        ({"max_alternations": 0}, "max_alternations is 0"),
        ({"lam": -1}, "the penalty lam is -1"),
        ({"append_identity": "y"}, "give Y, or leave that side out of append_identity"),
        ({"loss": "logistic"}, 'use loss="squared", or'),
    ]:
        with pytest.raises(ValueError, match=message):
            SGIMC(verbose=0, **parameters).fit("x.parquet", "m.csv")
    quick().fit("x.parquet", "m.csv").save("cut.model")
    Path("cut.model").write_bytes(Path("cut.model").read_bytes()[:-5])
    with pytest.raises(DamagedError, match=r"cut\.model"):
        SGIMC.load("cut.model")


@pytest.mark.parametrize(
    "parameters",
    [
        {"rank": -1},
        {"rank": 2.5},
        {"loss": "hinge"},
        {"penalty": "l2"},
        {"missing": "nan"},
        {"lam": (1, 2, 3)},
        {"ridge": float("nan")},
        {"tolerance": float("inf")},
        {"memory": "lots"},
        {"threads": -1},
    ],
)
def test_a_bad_parameter_is_named_before_any_file_is_read(parameters):
    with pytest.raises(UsageError, match=next(iter(parameters))):
        SGIMC(**parameters).fit("absent.parquet", "absent.csv")


@pytest.mark.shared
def test_tuberculosis_gives_the_command_lines_predictions():
    Path("tb").symlink_to(ROOT.parent / "shared/data/tb-cryptic")
    assert convert("tb/vcf", "x.parquet", verbose=0) == (2109, 139_871, 3_003_141)
    flags = "--rank 10 --lambda 10 --ridge 1 --no-intercept"
    run(f"fit --x x.parquet --entries tb/train.csv {flags} -o cli.model")
    model = SGIMC(10, lam=10, ridge=1, fit_intercept=False, verbose=0)
    expected = assert_same_scores(
        model.fit("x.parquet", "tb/train.csv"), "x.parquet", "--x x.parquet"
    )
    assert_array_equal(model.predict("x.parquet").ravel(), expected["label"])
    assert model.score("x.parquet", "tb/test.csv") >= 0.825

    cells = pd.read_parquet("x.parquet").astype("category")
    filled = cells.dropna()
    places = filled["row"].cat.codes, filled["feature"].cat.codes
    matrix = sparse.coo_array((np.ones(len(filled)), places))
    X = Source(matrix, rows=cells["row"].cat.categories, columns=cells["feature"].cat.categories)
    model.fit(X, pd.read_csv("tb/train.csv"))
    assert_array_equal(model.decision_function(X, pairs=expected), expected["score"])
