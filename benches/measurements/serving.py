"""Measures a model in daily use: `predict --given` and `fit --update`, each beside a fresh fit.

    python benches/run.py serving                  every data set
    python benches/run.py serving kiba             one of them

The fresh fits are kept in --data. Exits with 1 if a bound is missed.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from data import splits, tasks
from data.planting import Figure
from data.tasks import SHARED, Bench, Task, Word

SETS = ["movietweetings", "kiba", "citeulike"]
LEFT_OUT = 0.05


class DataSet:
    """Its test entries are pairs of known rows and columns."""

    def __init__(self, bench: Bench, name: str) -> None:
        known = SHARED / name / "test-known.csv.gz"
        [task] = splits.ratings(bench, name)
        self.bench, self.name = bench, name
        self.task = replace(task, test=known) if known.exists() else task
        self.entries = tasks.read_entries(task.train)
        self.is_ranking = name == "citeulike"
        self.flags: list[Word] = ["--threads", 1]
        self.flags += ["--missing", "zero"] if self.is_ranking else []

    def table(self, part: str, entries: pd.DataFrame) -> Path:
        return self.bench.table(f"{self.name}-{part}.csv", entries.copy)

    def fitted(self, part: str, task: Task, *flags: Word) -> tuple[Path, float]:
        """A model, and the CPU seconds that it took."""

        def fit(folder: Path) -> None:
            folder.mkdir()
            run = self.bench.fit(task, folder / "model", [*self.flags, *flags])
            (folder / "seconds").write_text(str(run.cpu_seconds))

        folder = self.bench.prepared(f"{self.name}-{part}.fit", fit)
        return folder / "model", float((folder / "seconds").read_text())

    def error(self, model: Path, test: Path, *flags: Word) -> float:
        words: list[Word] = [*self.task.sides(), "--entries", test, *flags]
        if not self.is_ranking:
            scores = self.bench.predict(model, *words)["score"]
            return tasks.rmse(scores - tasks.read_entries(test)["value"])
        words += ["--exclude", self.task.train, "--top", 10, "--json"]
        result = json.loads(self.bench.run("evaluate", "--model", model, *words).stdout)
        return float(result["ndcg_at"]["10"])

    def given(self, key: str) -> Iterator[Figure]:
        names = self.entries[key].unique()
        left = np.random.default_rng(0).choice(names, int(LEFT_OUT * len(names)), False)
        is_left, test = self.entries[key].isin(left), tasks.read_entries(self.task.test)
        rest = replace(
            self.task, train=self.table(f"less-{key}s", self.entries[~is_left])
        )
        model, _ = self.fitted(f"less-{key}s", rest, "--no-findings")
        given = self.table(f"given-{key}s", self.entries[is_left])
        asked = self.table(f"asked-{key}s", test[test[key].isin(left)])
        whole = self.error(self.fitted("all", self.task)[0], asked)
        yield Figure(f"{key}s: RMSE of a fit that had them", whole)
        # A side without features refuses a list of nothing but new names.
        if (self.task.x if key == "row" else self.task.y) is not None:
            yield Figure(f"{key}s: RMSE as new ones", self.error(model, asked))
        found = self.error(model, asked, "--given", given)
        yield Figure(
            f"{key}s: % more with --given", 100 * (found / whole - 1), most=1.5
        )

    def update(self) -> Iterator[Figure]:
        is_old = np.random.default_rng(0).random(len(self.entries)) < 1 / (1 + LEFT_OUT)
        old = replace(self.task, train=self.table("old", self.entries[is_old]))
        earlier, _ = self.fitted("old", old, "--no-findings")
        fresh, seconds = self.fitted("all", self.task)
        updated = self.bench.data / f"{self.name}-updated.model"
        run = self.bench.fit(self.task, updated, [*self.flags, "--update", earlier])
        share = 100 * run.cpu_seconds / seconds
        yield Figure(f"update: % of a fresh fit's {seconds:.0f} CPU s", share, most=25)
        error = partial(self.error, test=self.task.test)
        wanted, sign = error(fresh), -1 if self.is_ranking else 1
        yield Figure(
            "update: NDCG of a fresh fit"
            if self.is_ranking
            else "update: RMSE of a fresh fit",
            wanted,
        )
        yield Figure(
            "update: % worse before it", sign * 100 * (error(earlier) / wanted - 1)
        )
        worse = sign * 100 * (error(updated) / wanted - 1)
        yield Figure(
            "update: % worse after it", worse, most=2 if self.is_ranking else 0.5
        )

    def figures(self) -> Iterator[Figure]:
        yield from self.update()
        for key in [] if self.is_ranking else ["row", "column"]:
            yield from self.given(key)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="*", help=", ".join(SETS))
    Bench.add_arguments(parser)
    arguments = parser.parse_args()
    bench = Bench.from_arguments(arguments)
    are_met = [
        figure.show(name)
        for name in arguments.sets or SETS
        for figure in DataSet(bench, name).figures()
    ]
    return int(not all(are_met))


if __name__ == "__main__":
    sys.exit(main())
