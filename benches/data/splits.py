"""The data sets that only accuracy.py reads, each as the list of its splits."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from data import tasks
from data.tasks import COHORT, KEYS, SHARED, Bench, Task


def unseen_rows(
    bench: Bench, name: str, entries: pd.DataFrame, rows: pd.Series, x: Path | None
) -> Task:
    """All the entries of `rows` are scored, and none of them is trained on."""
    unseen = entries["row"].isin(rows)
    return Task(
        bench.table(f"{name}-train.csv", lambda: entries[~unseen]),
        bench.table(f"{name}-test.csv", lambda: entries[unseen]),
        x,
    )


def tuberculosis_folds(bench: Bench) -> list[Task]:
    whole = tasks.tuberculosis(bench, genes=True)
    entries = pd.concat(
        map(tasks.read_entries, [whole.train, whole.test]), ignore_index=True
    )
    return [
        unseen_rows(bench, f"tb-fold-{fold}", entries, rows, whole.x)
        for fold, rows in pd.read_csv(COHORT / "folds.csv").groupby("fold")["isolate"]
    ]


def tuberculosis_mics(bench: Bench, genes: bool) -> list[Task]:
    store = tasks.tuberculosis(bench, genes).x
    return [Task(COHORT / "mic-train.csv", COHORT / "mic-test.csv", store)]


def traits(bench: Bench, name: str) -> list[Task]:
    """Measurements of genotyped rows, in the splits that come with the set."""
    folder = SHARED / name
    entries = tasks.read_entries(folder / "entries.csv.gz")
    listed = pd.read_csv(folder / "test-rows.csv", dtype={"row": str})
    return [
        unseen_rows(bench, f"{name}-{split}", entries, rows, folder / "x.parquet")
        for split, rows in listed.groupby("split")["row"]
    ]


def ratings(_: Bench, name: str) -> list[Task]:
    folder = SHARED / name
    x, y = (
        path if path.exists() else None
        for path in (folder / "x.parquet", folder / "y.parquet")
    )
    return [Task(folder / "train.csv.gz", folder / "test.csv.gz", x, y)]


def watched(bench: Bench) -> list[Task]:
    """Who rated which film, without the ratings."""
    [rated] = ratings(bench, "movietweetings")
    train = bench.table(
        "watched-train.csv", lambda: tasks.read_entries(rated.train)[KEYS]
    )
    test = bench.table("watched-test.csv", lambda: tasks.read_entries(rated.test)[KEYS])
    return [replace(rated, train=train, test=test)]


def write_simulated_ratings(folder: Path) -> None:
    """Offsets and ten factors on each side, with a tenth of their variance from the features."""
    rows, columns, rank, features = 2000, 600, 10, 20
    observed, explained, offset_size, noise = 0.05, 0.1, 0.5, 0.5
    random = np.random.default_rng(0)
    folder.mkdir()

    def side(
        name: str, prefix: str, size: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ids = np.array([f"{prefix}{number}" for number in range(size)])
        values = random.normal(size=(size, features)).round(4)
        table = pd.DataFrame(values, ids).add_prefix(name)
        table.to_csv(folder / f"{name}.csv", index_label="id")
        effects = random.normal(size=(features, rank + 1)) / np.sqrt(features)
        own = random.normal(size=(size, rank + 1))
        latent = np.sqrt(explained) * values @ effects + np.sqrt(1 - explained) * own
        return ids, offset_size * latent[:, 0], latent[:, 1:]

    row_ids, row_offsets, u = side("x", "r", rows)
    column_ids, column_offsets, v = side("y", "c", columns)
    truth = 3 + row_offsets[:, None] + column_offsets + u @ v.T / np.sqrt(rank)
    values = (truth + noise * random.normal(size=truth.shape)).round(4)
    lot = random.random(truth.shape)
    for name, drawn in [("train", lot < observed), ("test", lot > 1 - observed)]:
        i, j = np.nonzero(drawn)
        entries = {"row": row_ids[i], "column": column_ids[j], "value": values[i, j]}
        pd.DataFrame(entries).to_csv(folder / f"{name}.csv", index=False)


def simulated_ratings(bench: Bench) -> list[Task]:
    folder = bench.prepared("simulated-ratings", write_simulated_ratings)
    return [Task(*(folder / f"{name}.csv" for name in ("train", "test", "x", "y")))]


def gdsc_five(bench: Bench, fingerprints: bool) -> list[Task]:
    y = SHARED / "gdsc/y-fingerprint.csv.gz" if fingerprints else None
    return [replace(tasks.gdsc(bench, seed=seed), y=y) for seed in range(5)]


def synthetic_draws(bench: Bench) -> list[Task]:
    return [tasks.synthetic(bench, 100, 0.002, seed) for seed in range(5)]


def bibtex(_: Bench) -> list[Task]:
    files = ["tags-train.csv.gz", "tags-test.csv.gz", "x-train.csv.gz"]
    return [Task(*(SHARED / "bibtex" / name for name in files))]


def questions(bench: Bench, name: str) -> list[Task]:
    """A set with a test file for each question that it asks. They are scored together."""
    folder = SHARED / name
    files = sorted(folder.glob("test-*.csv.gz"))
    test = bench.table(
        f"{name}-test.csv", lambda: pd.concat(map(tasks.read_entries, files))
    )
    return [replace(ratings(bench, name)[0], test=test)]


def unseen_columns(
    bench: Bench, name: str, entries: pd.DataFrame, groups: pd.Series
) -> list[Task]:
    """Five splits, each without a fifth of the columns' `groups`."""
    shuffled = np.random.default_rng(0).permutation(sorted(set(groups)))

    def split(fifth: int) -> Task:
        unseen = groups.isin(shuffled[fifth::5])
        return Task(
            bench.table(f"{name}-{fifth}-train.csv", lambda: entries[~unseen]),
            bench.table(f"{name}-{fifth}-test.csv", lambda: entries[unseen]),
        )

    return [split(fifth) for fifth in range(5)]


def gdsc_drugs(bench: Bench) -> list[Task]:
    """A compound that was screened twice is unseen both times."""
    folder = SHARED / "gdsc"
    entries = tasks.read_entries(folder / "entries.csv.gz")
    compounds = pd.read_csv(folder / "drugs.csv", index_col="id", dtype=str)["compound"]
    groups = entries["column"].map(compounds.rename(index=str))
    return [
        replace(task, x=folder / "x.csv.gz", y=folder / "y-fingerprint.csv.gz")
        for task in unseen_columns(bench, "gdsc-drugs", entries, groups)
    ]


def new_films(bench: Bench) -> list[Task]:
    [rated] = ratings(bench, "movietweetings")
    files = [rated.train, rated.test]
    entries = pd.concat(map(tasks.read_entries, files), ignore_index=True)
    return [
        replace(task, y=rated.y)
        for task in unseen_columns(bench, "new-films", entries, entries["column"])
    ]
