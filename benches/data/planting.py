"""What the parts of findings.py share: real genotypes, and causes planted in them."""

import io
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from data import tasks
from data.tasks import Bench, Task, Word
from scipy import sparse

SEEDS = 10
COLUMNS = 10


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    least: float = -np.inf
    most: float = np.inf

    def show(self, part: str) -> bool:
        """Prints it, and returns whether it is within its bounds."""
        is_met = self.least <= self.value <= self.most
        remark = "" if is_met else ", missed"
        print(f"{part}: {self.name}: {self.value:.4g}{remark}", flush=True)
        return is_met


@dataclass(frozen=True)
class Genotypes:
    """The training rows of a real data set."""

    path: Path
    rows: pd.Index
    names: pd.Index
    x: sparse.csc_matrix


def genotypes(bench: Bench, task: Task) -> Genotypes:
    assert task.x
    table = (
        bench.converted(task.x, f"{task.x.name}.parquet") if task.x.is_dir() else task.x
    )
    rows = pd.Index(tasks.read_entries(task.train)["row"].unique())
    cells = pd.read_parquet(table)
    cells = cells[cells["row"].isin(rows)]
    features, names = pd.factorize(cells["feature"].astype(str))
    values = cells["value"].to_numpy(float) if "value" in cells else np.ones(len(cells))
    x = sparse.csc_matrix((values, (rows.get_indexer(cells["row"]), features)))
    return Genotypes(task.x, rows, pd.Index(names), x)


def findings(bench: Bench, task: Task, *flags: Word) -> pd.DataFrame:
    model = bench.data / "findings.model"
    bench.fit(task, model, [*flags, *os.environ.get("FIT_FLAGS", "").split()])
    text = bench.run("findings", "--model", model, "-o", "-").stdout
    return pd.read_csv(io.StringIO(text), dtype={"column": str, "feature": str})


def findings_of(
    bench: Bench, data: Genotypes, values: np.ndarray, *flags: Word
) -> pd.DataFrame:
    """`values` has a line for each column."""
    train = bench.data / "planted.csv"
    table = pd.DataFrame(values.T, data.rows).add_prefix("c").rename_axis("row")
    table.melt(var_name="column", ignore_index=False).to_csv(train)
    return findings(bench, Task(train, train, data.path), *flags)


Planter = Callable[[Genotypes, np.random.Generator], tuple[np.ndarray, np.ndarray]]


def planted(
    bench: Bench,
    data: Genotypes,
    plant: Planter,
    least_found: float,
    most_false: float,
    *flags: Word,
) -> Iterator[Figure]:
    holds, sizes, recovered = [], [], []
    for seed in range(SEEDS):
        random = np.random.default_rng(seed)
        causes, values = zip(
            *(plant(data, random) for _ in range(COLUMNS)), strict=True
        )
        found = findings_of(bench, data, np.array(values), *flags)
        for column, own in enumerate(causes):
            lines = found[found["column"] == f"c{column}"]
            sets = lines["feature"].isin(data.names[own]).groupby(lines["finding"])
            holds.extend(sets.any())
            sizes.extend(sets.size())
            recovered.extend(data.names[own].isin(lines["feature"]))
    yield Figure(
        f"% of {len(holds)} sets without a cause",
        100 - 100 * np.mean(holds),
        most=most_false,
    )
    yield Figure(
        f"% of {len(recovered)} causes in a set", 100 * np.mean(recovered), least_found
    )
    for share in (25, 50):
        yield Figure(
            f"size of a set, percentile {share}", float(np.percentile(sizes, share))
        )
