"""Runs the product, another build and the peers on a row, and keeps what a rerun can reuse.

Scores are kept rather than figures, so that every method always passes through the same metric.
"""

import ast
import hashlib
import inspect
import json
import os
import shlex
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from types import ModuleType

import pandas as pd
from data.tasks import Bench, Task
from harness.rows import FACTORISATION, ROWS, Row
from harness.scoring import Figures
from peers import columns as peer_columns
from peers import features as peer_features
from peers import pairs as peer_pairs
from peers import ratings as peer_ratings
from threadpoolctl import threadpool_limits

CPU = "CPU seconds"

# The scores of one split, and the CPU seconds of the fit.
Outcome = tuple[pd.DataFrame, float]


@cache
def digest(path: Path | None) -> str:
    """Of the content of a file, or of all the files in a folder."""
    if path is None:
        return ""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    content = hashlib.sha256()
    for file in filter(Path.is_file, files):
        content.update(file.read_bytes())
    return content.hexdigest()


def code(module: ModuleType) -> str:
    """Without comments and layout, which change no result."""
    return ast.unparse(ast.parse(inspect.getsource(module)))


def mean(splits: Iterable[Figures]) -> Figures:
    return pd.DataFrame(splits).mean(skipna=False).to_dict()


def run_build(build: Bench, row: Row, task: Task) -> Outcome:
    with tempfile.TemporaryDirectory(dir=build.data) as folder:
        model = Path(folder) / "other.model"
        done = build.fit(task, model, shlex.split(row.flags))
        return row.predict(build, task, model), done.cpu_seconds


def run_peer(
    peer: Callable[[Bench, Task], pd.DataFrame], bench: Bench, task: Task
) -> Outcome:
    start, cores = time.process_time(), os.sched_getaffinity(0)
    try:
        with threadpool_limits(1):
            return peer(bench, task), time.process_time() - start
    finally:
        # adelie binds this process to one core, and the product would inherit that.
        os.sched_setaffinity(0, cores)


@dataclass
class Contest:
    bench: Bench
    beside: Bench | None
    flags: str
    refit: bool
    measured: dict[str, Figures] = field(default_factory=dict)

    def product(self, name: str) -> Figures:
        """Measured once in a run, though another row's target may ask again."""
        if name not in self.measured:
            splits = ROWS[name].splits(self.bench)
            stems = (
                [f"{name}-{n}" for n in range(len(splits))] if splits[1:] else [name]
            )
            self.measured[name] = mean(
                map(partial(self.split, ROWS[name]), splits, stems)
            )
        return self.measured[name]

    def split(self, row: Row, task: Task, stem: str) -> Figures:
        model, times = self.bench.data / f"{stem}.model", {}
        if self.refit:
            done = self.bench.fit(task, model, shlex.split(f"{row.flags} {self.flags}"))
            times = {"seconds": done.seconds, CPU: done.cpu_seconds}
        return row.metric(task, row.predict(self.bench, task, model)) | times

    def build(self, build: Bench, row: Row) -> Figures:
        key = [digest(build.binary), row.flags, row.predict.__name__]
        return self.kept(row, key, partial(run_build, build, row))

    def peer(self, name: str, row: Row) -> Figures:
        if name == FACTORISATION:
            bare = [Task(task.train, task.test) for task in row.splits(self.bench)]
            plain = replace(row, splits=lambda _: bare, flags="--penalty ridge")
            # The other build, if there is one, stays the same from run to run.
            return self.build(self.beside or self.bench, plain)
        modules = peer_columns, peer_pairs, peer_ratings
        [module] = [it for it in modules if name in it.PEERS]
        key = [name, code(module), code(peer_features)]
        return self.kept(row, key, partial(run_peer, module.PEERS[name], self.bench))

    def kept(
        self, row: Row, key: list[str], method: Callable[[Task], Outcome]
    ) -> Figures:
        """The figures of `method`, which runs only if `key` or a split's files are new."""

        def write(task: Task, folder: Path) -> None:
            scores, seconds = method(task)
            folder.mkdir()
            scores.to_parquet(folder / "scores.parquet")
            (folder / "times.json").write_text(json.dumps({CPU: seconds}))

        def figures(task: Task) -> Figures:
            inputs = map(digest, [task.train, task.test, task.x, task.y])
            name = hashlib.sha256(json.dumps([*key, *inputs]).encode()).hexdigest()
            folder = self.bench.prepared(f"kept-{name[:16]}", partial(write, task))
            times = json.loads((folder / "times.json").read_text())
            return row.metric(task, pd.read_parquet(folder / "scores.parquet")) | times

        return mean(map(figures, row.splits(self.bench)))
