"""Simulated stores, runs under a budget and the table of results, for scale.py and ranks.py."""

import argparse
import csv
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

MIB = 1 << 20
BUDGET = 512
SMALLEST_BUDGET = 64
THREADS = 2


@dataclass(frozen=True)
class Run:
    """A finished command. Its code is negative if a signal ended it."""

    code: int
    seconds: float
    peak_mib: float
    stdout: str
    stderr: str
    user_seconds: float
    disk_read_mib: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_mib:.0f} MiB"


@dataclass(frozen=True)
class Line:
    """A line of the table. `met` is None where there is no target."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Shape:
    """The flags of `simulate zipf`."""

    rows: int
    features: int
    nonzeros: int
    entries: int
    planted: int = 20
    rank: int = 4
    noise: float = 0.5

    def scaled(self, size: float) -> "Shape":
        rows = max(round(self.rows * size), 100)
        nonzeros = rows * (self.nonzeros // self.rows)
        features = max(
            round(self.features * size), 4 * (nonzeros // rows + self.planted)
        )
        entries = rows * (self.entries // self.rows)
        return replace(
            self, rows=rows, features=features, nonzeros=nonzeros, entries=entries
        )

    def flags(self) -> str:
        return " ".join(f"--{name} {value}" for name, value in vars(self).items())


BILLION = Shape(
    rows=10**6,
    features=10**7,
    nonzeros=10**9,
    entries=2 * 10**6,
    planted=2000,
    rank=6,
    noise=5,
)


class Bench:
    """Runs the binary in one folder, and shares the largest data set between the rows."""

    def __init__(self, binary: Path, folder: Path, size: float, fit_flags: str) -> None:
        self.binary, self.folder, self.size, self.fit_flags = (
            binary,
            folder,
            size,
            fit_flags,
        )

    def attempt(
        self, line: str, budget: int | None = None, kill_after: float | None = None
    ) -> Run:
        command = [
            str(self.binary),
            *shlex.split(line),
            f"--threads={THREADS}",
            "--work-dir=work",
        ]
        if budget is not None:
            command = [
                "prlimit",
                f"--data={budget * MIB}",
                *command,
                f"--memory={budget}M",
            ]
        # Without memory to print a backtrace, a failure would hang.
        environment = {**os.environ, "RUST_BACKTRACE": "0"}
        with (
            tempfile.TemporaryFile("w+") as stdout,
            tempfile.TemporaryFile("w+") as stderr,
        ):
            started = time.perf_counter()
            child = subprocess.Popen(
                command, cwd=self.folder, env=environment, stdout=stdout, stderr=stderr
            )
            if kill_after is not None:
                time.sleep(kill_after)
                os.kill(child.pid, signal.SIGKILL)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - started
            child.returncode = os.waitstatus_to_exitcode(status)
            stdout.seek(0)
            stderr.seek(0)
            peak = usage.ru_maxrss / 1024
            return Run(
                child.returncode,
                seconds,
                peak,
                stdout.read(),
                stderr.read(),
                usage.ru_utime,
                usage.ru_inblock / 2048,
            )

    def run(self, line: str, budget: int | None = None) -> Run:
        run = self.attempt(line, budget)
        if run.code != 0:
            sys.exit(f"`{line}` ended with {run.code}:\n{run.stderr}")
        return run

    def simulate(self, name: str, shape: Shape, flags: str = "") -> Run:
        needed = shape.nonzeros * (3 if "--store" in flags else 15)
        if shutil.disk_usage(self.folder).free < needed:
            sys.exit(
                f"{name} needs {needed // MIB} MiB of free disk; use --dir or --size"
            )
        return self.run(f"simulate zipf -o {name} {shape.flags()} {flags}", BUDGET)

    def convert(self, name: str) -> Run:
        return self.run(f"convert {name}/x.parquet -o {name}/x.store", BUDGET)

    def fit_line(self, name: str) -> str:
        return f"fit --x {name}/x.store --entries {name}/train.csv -o {name}/model {self.fit_flags}"

    def fit(self, name: str, budget: int | None = BUDGET) -> Run:
        return self.run(self.fit_line(name), budget)

    def info(self, path: str, key: str) -> float:
        return float(json.loads(self.run(f"info {path} --json").stdout)[key])

    def shards(self, name: str) -> list[Path]:
        return sorted((self.folder / name / "x.store").glob("*.shard"))

    def shard_bytes(self, name: str) -> int:
        return sum(shard.stat().st_size for shard in self.shards(name))

    def recovered(self, name: str) -> Line:
        self.run(f"features --model {name}/model -o {name}/features.csv")
        with open(self.folder / name / "truth.csv", newline="") as file:
            planted = {record["feature"] for record in csv.DictReader(file)}
        with open(self.folder / name / "features.csv", newline="") as file:
            ranked = [
                record["feature"]
                for record in csv.DictReader(file)
                if not record["column"]
            ]
        found = len(planted.intersection(ranked[: len(planted)]))
        measured = f"{found} of the top {len(planted)}; {len(ranked)} selected"
        return Line("Planted features", measured, "all", found == len(planted))

    def remove(self, name: str) -> None:
        path = self.folder / name
        if path.is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)

    def contents(self, name: str) -> list[bytes]:
        path = self.folder / name
        return [
            file.read_bytes()
            for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        ]

    @cached_property
    def large(self) -> Run:
        """Makes the data set `large`. The run is that of its conversion."""
        self.simulate("large", BILLION.scaled(self.size))
        conversion = self.convert("large")
        self.remove("large/x.parquet")
        return conversion

    @property
    def large_budget(self) -> int:
        """Below half of the size, half of the budget, so that the store is still streamed."""
        return BUDGET if self.size > 0.5 else BUDGET // 2

    @cached_property
    def large_fit(self) -> Run:
        _ = self.large
        return self.fit("large", self.large_budget)

    def tenth_of_large(self) -> int:
        _ = self.large
        return max(self.shard_bytes("large") // MIB // 10, SMALLEST_BUDGET)


def main(description: str, rows: dict[str, Callable[[Bench], Iterator[Line]]]) -> int:
    target = Path(
        os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target")
    )
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "rows", nargs="*", help=f"any of {', '.join(rows)} (default: all)"
    )
    parser.add_argument(
        "--size", type=float, default=1.0, help="a factor on every size and count"
    )
    parser.add_argument(
        "--dir", type=Path, help="where the data goes, until the end of the run"
    )
    parser.add_argument("--binary", type=Path, default=target / "release/sgimc-stream")
    parser.add_argument("--fit", default="", help="flags for fit (default: none)")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(rows):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")

    missed = False
    print(f"Size factor {args.size:g}, `fit {args.fit}`.\n")
    print(
        "| Row | What | Measured | Target | Met |\n| --- | --- | --- | --- | --- |",
        flush=True,
    )
    with tempfile.TemporaryDirectory(prefix="sgimc-scale-", dir=args.dir) as folder:
        bench = Bench(args.binary.resolve(), Path(folder), args.size, args.fit)
        for name in args.rows or rows:
            for line in rows[name](bench):
                verdict = {True: "yes", False: "NO", None: ""}[line.met]
                cells = [name, line.what, line.measured, line.target, verdict]
                print(f"| {' | '.join(cells)} |", flush=True)
                missed |= line.met is False
    return int(missed)
