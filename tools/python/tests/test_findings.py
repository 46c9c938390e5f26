"""Findings and intervals are those of the command line."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sgimc_stream import SGIMC, InputError, UsageError
from support import FEATURES, frames, long, resistance, run


def test_findings_and_intervals_match_the_command_line():
    X, _, M = frames()
    model = SGIMC(folds=3, verbose=0).fit(X, M)
    model.save("model")
    run("findings --model model -o findings.csv")
    lines = pd.read_csv("findings.csv")
    members = [(it.column, member) for it in model.findings() for member in it.members]
    assert [(column, it.feature) for column, it in members] == list(
        zip(lines["column"], lines["feature"], strict=True)
    )
    assert_allclose([it.interval[0] for _, it in members], lines["effect_lower"], 1e-6)
    assert set(lines["feature"]) == set(FEATURES[:3])
    assert {it.column for it in model.findings("RIF")} == {"RIF"}

    long(X, "feature").to_csv("x.csv", index=False)
    run("predict --model model --x x.csv --interval 0.8 -o ranges.csv")
    ranges = pd.read_csv("ranges.csv", index_col=["row", "column"])
    for name, ends in zip(
        ["lower", "upper"], model.predict_interval(X, level=0.8, as_frame=True), strict=True
    ):
        assert_allclose(ends.stack().loc[ranges.index], ranges[name], 1e-5, 1e-5)
    assert (model.cautions(X) == np.array(None)).all()


def test_what_is_not_there_is_refused_in_python_s_words():
    X, _, M = frames()
    model = SGIMC(folds=2, search_findings=False, verbose=0).fit(X, resistance(M))
    with pytest.raises(InputError, match="search_findings=True"):
        model.findings()
    with pytest.raises(UsageError, match="predict_interval is for numbers"):
        model.predict_interval(X)
