"""Times one piece of work, by the product, by another build of it or by a peer."""

import json
import os
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from data import tasks
from data.tasks import Bench, Task, Word
from harness.contest import run_peer
from harness.rows import ROWS
from peers import columns as peer_columns
from peers import pairs as peer_pairs
from peers import ratings as peer_ratings
from scipy import sparse

PEERS = peer_columns.PEERS | peer_pairs.PEERS | peer_ratings.PEERS

# A child's peak memory starts at its parent's, so a small parent has to do the measuring.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{time.perf_counter() - start} {usage.ru_utime + usage.ru_stime} {usage.ru_maxrss / 1024}")
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float
    peak_mib: float | None = None
    stdout: str = ""

    def show(self, work: str, program: str, result: str = "") -> None:
        times = [
            f"{time:.3g}" if time < 1000 else f"{time:,.0f}"
            for time in (self.seconds, self.cpu_seconds)
        ]
        peak = f"{self.peak_mib:,.0f}" if self.peak_mib else ""
        print(
            "| " + " | ".join([work, program, *times, peak, result]) + " |", flush=True
        )


def timed(command: Sequence[Word], repeats: int = 1) -> Timing:
    """The run with the median time."""
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    runs = []
    for _ in range(repeats):
        launch: list[Word] = [sys.executable, "-S", "-c", LAUNCHER, *command]
        stdout, _, last = (
            tasks.run(launch, {**os.environ, **limits}).stdout[:-1].rpartition("\n")
        )
        seconds, cpu_seconds, peak = map(float, last.split())
        runs.append(Timing(seconds, cpu_seconds, peak, stdout))
    median = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == median)


def read_features(path: Path) -> tuple[sparse.csr_matrix, pd.Index]:
    """A wide CSV table, or binary features as long or list Parquet, with the rows' names."""
    if path.suffix != ".parquet":
        table = pd.read_csv(path, index_col=0)
        return sparse.csr_matrix(table.to_numpy(np.float32)), table.index.astype(str)
    file = pq.ParquetFile(path)
    if "indices" in file.schema_arrow.names:
        table = file.read()
        lists = table["indices"].combine_chunks()
        indices, offsets = lists.values.to_numpy(), lists.offsets.to_numpy()
        x = sparse.csr_matrix((np.ones(len(indices), np.float32), indices, offsets))
        return x, pd.Index(table["id"].to_pylist()).astype(str)
    rows, features = (
        file.read([name])[name].dictionary_encode().combine_chunks()
        for name in ("row", "feature")
    )
    cells = (rows.indices.to_numpy(), features.indices.to_numpy())
    x = sparse.csr_matrix((np.ones(len(rows), np.float32), cells))
    return x, pd.Index(rows.dictionary.to_pylist()).astype(str)


def quality(bench: Bench, task: Task, model: Path) -> str:
    info, scored = bench.info(model), bench.scored(task, model)
    if info["selection"] is None:
        return f"J {info['objective']:,.0f}"
    steps = [step["status"] for step in info["selection"]["steps"]]
    unfinished = sum(status != "converged" for status in [*steps, info["status"]])
    if info["classes"]:
        scored = scored.replace({"value": {1: "R"}, "label": {1: "R"}})
        figure = f"AUC {tasks.by_drug(scored)['auc'].mean():.3f}"
    else:
        figure = f"RMSE {tasks.rmse(scored['score'] - scored['value']):.3f}"
    return figure + (f", {unfinished} steps unconverged" if unfinished else "")


@dataclass(frozen=True)
class Race:
    bench: Bench
    beside: Bench | None

    def builds(self) -> list[tuple[str, Bench]]:
        """Each keeps its own stores, since an earlier build cannot open a later one's."""
        other = [("other build", self.beside)] if self.beside else []
        return [("sgimc-stream", self.bench), *other]

    def fit(
        self,
        work: str,
        task_of: Callable[[Bench], Task],
        flags: str = "",
        repeats: int = 1,
        row: str = "",
        alone: bool = False,
    ) -> None:
        """By each build, or by the product `alone`. A `row` of accuracy.py scores it."""
        for name, bench in self.builds()[: 1 if alone else 2]:
            task, model = task_of(bench), bench.data / "timed.model"
            words: list[Word] = [*task.sides(), "--entries", task.train, *flags.split()]
            run = timed([bench.binary, "fit", *words, "-o", model], repeats)
            if row:
                result = first_figure(row, task, ROWS[row].predict(bench, task, model))
            else:
                result = quality(bench, task, model)
            result += f", {bench.info(model)['passes']} passes"
            run.show(work, name + (f" `{flags}`" if flags else ""), result)

    def row(self, row: str, repeats: int = 1, alone: bool = False) -> None:
        """The first split of a row of accuracy.py."""
        chosen = ROWS[row]
        self.fit(
            chosen.title,
            lambda it: chosen.splits(it)[0],
            chosen.flags,
            repeats,
            row,
            alone,
        )

    def peer(self, name: str, row: str) -> None:
        """A tuned peer of accuracy.py."""
        task, start = ROWS[row].splits(self.bench)[0], time.perf_counter()
        scores, cpu_seconds = run_peer(PEERS[name], self.bench, task)
        run = Timing(time.perf_counter() - start, cpu_seconds)
        run.show(ROWS[row].title, name, first_figure(row, task, scores))

    def outside(self, name: str, task: Task) -> tuple[Timing, dict[str, float]]:
        """A peer of peers/runs.py, on features in a store."""
        assert task.x
        name_of_task = task.train.parent.name
        features = self.bench.converted(task.x, f"{name_of_task}.parquet")

        def make(folder: Path) -> None:
            folder.mkdir()
            x, rows = read_features(features)
            sparse.save_npz(folder / "x.npz", x, compressed=False)
            for part, path in [("train", task.train), ("test", task.test)]:
                entries = tasks.read_entries(path)
                np.savez(
                    folder / f"{part}.npz",
                    row=rows.get_indexer(entries["row"]),
                    column=entries["column"].to_numpy(str),
                    value=entries["value"].to_numpy(float),
                )

        return run_outside(name, self.bench.prepared(f"{name_of_task}.arrays", make))


def run_outside(name: str, folder: Path) -> tuple[Timing, dict[str, float]]:
    """A peer of peers/runs.py. The times are those of its own calls, where it gives them."""
    run = timed([sys.executable, tasks.PROJECT / "benches/peers/runs.py", name, folder])
    facts = json.loads(run.stdout.splitlines()[-1])
    seconds = facts.get("seconds", run.seconds)
    return Timing(seconds, seconds, run.peak_mib), facts


def first_figure(row: str, task: Task, scores: pd.DataFrame) -> str:
    name, value = next(iter(ROWS[row].metric(task, scores).items()))
    return f"{name} {value:.4g}"
