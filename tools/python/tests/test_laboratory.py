"""MICs, categories and gaps in data frames."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sgimc_stream import SGIMC, Source, UsageError

ROWS = np.arange(12)
X = np.column_stack([ROWS % 2, ROWS // 6])


def test_mics_give_dilutions_and_classes(tmp_path: Path) -> None:
    written = np.array(["<=0.25", "8", "1", ">16"])[ROWS % 2 + 2 * (ROWS // 6)]
    mics = pd.DataFrame({"CIP": written})
    model = SGIMC(rank=1, ridge=0.01).fit(X, mics)
    assert list(model.predict_mic(X)[:, 0]) == list(written)
    assert model.evaluate(X, mics)["pooled"]["within_one_dilution"] == 1

    (limits := tmp_path / "limits.csv").write_text("drug,breakpoint\nCIP,2\n")
    calls = model.predict_mic(X, pairs=[(0, "CIP"), (1, "CIP")], breakpoints=limits)
    assert list(calls) == ["S", "R"]
    assert model.evaluate(X, mics, breakpoints=limits)["pooled"]["auc"] == 1

    with pytest.raises(UsageError, match="not fitted on MICs"):
        SGIMC(rank=1, ridge=1).fit(X, ROWS * 0.3).predict_mic(X)


def test_categories_and_means_are_remembered() -> None:
    names = [f"s{row}" for row in ROWS]
    sites = np.array(["north", "south", "east"])[ROWS % 3]
    frame = pd.DataFrame({"id": names, "site": sites, "age": ROWS * 2.0})
    values = pd.Series(ROWS + 5.0 * (ROWS % 3), index=names, name="t")
    model = SGIMC(rank=1, ridge=0.1).fit(Source(frame, fill="mean"), values)
    assert "site=east" in model.selected_x_
    new = pd.DataFrame({"id": ["a", "b"], "site": "east", "age": [np.nan, 11.0]})
    first, second = model.predict(new)
    assert first == second
