"""A program written against the Python API of release bb07460. No line of it may change."""

import numpy as np
import pandas as pd
import pytest
import sgimc_stream
from scipy import sparse
from sgimc_stream import SGIMC, Finding, Member, Ranked, Source, Summary, UsageError
from sgimc_stream.compat import SparseGroupIMCRegressor


def test_a_program_of_the_second_release_runs():
    random = np.random.default_rng(0)
    users, offers = [f"user{number}" for number in range(400)], ["books", "films"]
    visited = random.random((400, 30)) < 0.3
    values = visited[:, [3, 14]] @ [[3, 0], [0, -3]] + random.normal(size=(400, 2))
    pages = [np.flatnonzero(line) for line in visited]
    pd.DataFrame({"id": users, "indices": pages}).to_parquet("visits.parquet")
    table = pd.DataFrame(values, index=users, columns=offers)

    summary = sgimc_stream.convert("visits.parquet", "visits.store")
    assert isinstance(summary, Summary)
    model = SGIMC(folds=3, random_state=1, verbose=0).fit("visits.store", table[:300])
    assert model.score("visits.store", table[300:]) > 0.5
    assert all(isinstance(ranked, Ranked) for ranked in model.features())
    [finding] = model.findings("books")
    assert isinstance(finding, Finding) and isinstance(finding.members[0], Member)
    assert finding.members[0].feature == "3"
    assert finding.members[0].effect == pytest.approx(3, abs=0.4)
    with pytest.raises(UsageError):
        model.findings("games")

    scores = model.predict("visits.store", as_frame=True)
    model.save("offers.model")
    again = SGIMC.load("offers.model").predict("visits.store", pairs=[("user350", "films")])
    assert again[0] == pytest.approx(scores.loc["user350", "films"], abs=1e-5)
    lower, upper = model.predict_interval("visits.store", level=0.5, pairs=[("user350", "films")])
    assert lower[0] < again[0] < upper[0]

    X = sparse.csr_array(visited, dtype=float)
    named = Source(X, rows=users, columns=[f"page {number}" for number in range(30)])
    paper = SGIMC(rank=2, lam=30, ridge=1, verbose=0).fit(named, table)
    assert paper.features("films")[0].members == ["page 14"]
    assert SGIMC(rank=2, lam=30, ridge=1, verbose=0).fit(X, values).get_support()[[3, 14]].all()
    regressor = SparseGroupIMCRegressor(rank=2).fit(X, np.eye(2), sparse.csr_matrix(values))
    assert regressor.coef_W_.shape == (30, 2)
