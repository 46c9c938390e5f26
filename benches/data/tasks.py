"""What the benchmarks share: running the binary, preparing the data sets, and scoring.

Every metric is computed here from the output of `predict`, so that no figure rests on the
product's own `evaluate`.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score, roc_auc_score

PROJECT = Path(__file__).resolve().parents[2]
SHARED = PROJECT.parent / "shared" / "data"
COHORT = SHARED / "tb-cryptic"
SCORED_PAIRS = 200_000
KEYS = ["row", "column"]

Word = str | Path | int | float

GENES: list[Word] = [
    *("--genes", SHARED / "tb-catalogue/NC_000962.3.gff3.gz"),
    *("--reference", SHARED / "tb-catalogue/NC_000962.3.fasta.gz"),
]


@dataclass(frozen=True)
class Run:
    """A finished process."""

    seconds: float
    cpu_seconds: float
    stdout: str


@dataclass(frozen=True)
class Task:
    """Entries to learn from and entries to score. A side without a file is the identity."""

    train: Path
    test: Path
    x: Path | None = None
    y: Path | None = None

    def sides(self) -> list[Word]:
        sides = [("--x", self.x), ("--y", self.y)]
        return [word for flag, path in sides if path for word in (flag, path)]


def children_cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run(command: Sequence[Word], environment: dict[str, str] | None = None) -> Run:
    """Runs a command to its end. Its log is shown only if it fails."""
    words = [str(word) for word in command]
    start, cpu = time.perf_counter(), children_cpu_seconds()
    done = subprocess.run(
        words, capture_output=True, text=True, env=environment, check=False
    )
    if done.returncode:
        raise RuntimeError(f"`{shlex.join(words)}` failed:\n{done.stderr}")
    return Run(time.perf_counter() - start, children_cpu_seconds() - cpu, done.stdout)


@dataclass(frozen=True)
class Bench:
    """The binary, and the folder that keeps prepared inputs and models between runs."""

    binary: Path
    data: Path

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument(
            "--binary", type=Path, default=PROJECT / "target/release/sgimc-stream"
        )
        parser.add_argument(
            "--data",
            type=Path,
            default=PROJECT / "target/bench-data",
            help="folder for prepared inputs and models, reused between runs",
        )

    @staticmethod
    def from_arguments(arguments: argparse.Namespace) -> "Bench":
        if not arguments.binary.exists():
            sys.exit(f"{arguments.binary} is missing: run `cargo build --release`")
        arguments.data.mkdir(parents=True, exist_ok=True)
        return Bench(arguments.binary.resolve(), arguments.data.resolve())

    def run(self, *words: Word) -> Run:
        return run([self.binary, *words])

    def fit(self, task: Task, model: Path, flags: Sequence[Word] = ()) -> Run:
        words = ["fit", *task.sides(), "--entries", task.train, *flags, "-o", model]
        print("$", shlex.join(map(str, [self.binary, *words])), file=sys.stderr)
        return self.run(*words)

    def info(self, path: Path) -> dict[str, Any]:
        return json.loads(self.run("info", path, "--json").stdout)

    def predict(self, model: Path, *words: Word) -> pd.DataFrame:
        with tempfile.TemporaryDirectory() as folder:
            scores = Path(folder) / "scores.csv"
            self.run("predict", "--model", model, *words, "-o", scores)
            return pd.read_csv(scores, dtype=dict.fromkeys(KEYS, str))

    def scored(self, task: Task, model: Path) -> pd.DataFrame:
        """The test entries, with `value` as observed beside the columns of `predict`."""
        test = read_entries(task.test)
        scores = self.predict(model, *task.sides(), "--entries", task.test)
        if not scores[KEYS].equals(test[KEYS]) or scores["score"].isna().any():
            raise RuntimeError(f"{model} did not score every pair of {task.test}")
        return scores.assign(value=test["value"])

    def prepared(self, name: str, make: Callable[[Path], object]) -> Path:
        """The file or folder `name`, made by `make` unless an earlier run finished it."""
        path = self.data / name
        if not path.exists():
            with tempfile.TemporaryDirectory(dir=self.data) as folder:
                make(Path(folder) / name)
                (Path(folder) / name).rename(path)
        return path

    def converted(self, source: Path, name: str, *flags: Word) -> Path:
        return self.prepared(
            name, lambda path: self.run("convert", source, *flags, "-o", path)
        )

    def table(self, name: str, make: Callable[[], pd.DataFrame]) -> Path:
        return self.prepared(name, lambda path: make().to_csv(path, index=False))


def read_entries(path: Path) -> pd.DataFrame:
    """A list of pairs has no `value`."""
    names = [*KEYS, "value"][: pd.read_csv(path, nrows=0).shape[1]]
    return pd.read_csv(path, header=0, names=names, dtype=dict.fromkeys(KEYS, str))


def tuberculosis(bench: Bench, genes: bool = False) -> Task:
    store = bench.converted(
        COHORT / "vcf",
        "tb-genes.store" if genes else "tb.store",
        *(GENES if genes else []),
    )
    return Task(COHORT / "train.csv", COHORT / "test.csv", store)


def synthetic(bench: Bench, features: int, share: float, seed: int = 0) -> Task:
    """The paper's synthetic data. The test entries are unobserved and free of noise."""
    words: list[Word] = ["--features", features, "--observed", share, "--seed", seed]
    folder = bench.prepared(
        f"synthetic-{features}-{share}-{seed}",
        lambda path: bench.run("simulate", "paper", *words, "-o", path),
    )
    files = ["train.csv", "test.csv", "x.parquet", "y.parquet"]
    return Task(*(folder / name for name in files))


def noisy(bench: Bench, rows: int = 100_000, *flags: Word) -> Task:
    """Sparse features with 2,000 weak causes, and noise as strong as their signal."""
    words: list[Word] = [
        *("--rows", rows, "--features", 1_000_000, "--nonzeros", 500 * rows),
        *("--columns", 16, "--entries", 8 * rows, "--planted", 2000, "--rank", 6),
        *("--noise", 5, "--store", *flags),
    ]
    folder = bench.prepared(
        "".join(map(str, ["noisy-", rows, *flags])),
        lambda path: bench.run("simulate", "zipf", *words, "-o", path),
    )
    return Task(folder / "train.csv", folder / "test.csv", folder / "x.store")


def clustering(bench: Bench, name: str, share: float, noise: int = 0) -> Task:
    """Whether two rows share a class, as +1 or -1, with the identity for Y.

    The `noise` further features are standard normal, as in the authors' notebooks.
    """
    labels = pd.read_csv(SHARED / name / "labels.csv")
    ids, classes = labels["id"].to_numpy(), labels["class"].to_numpy()
    size = len(labels)
    observed = round(share * size**2)
    drawn = np.random.default_rng(0).choice(size**2, observed + SCORED_PAIRS, False)

    def entries(pairs: np.ndarray) -> pd.DataFrame:
        rows, columns = np.divmod(np.sort(pairs), size)
        values = np.where(classes[rows] == classes[columns], 1, -1)
        return pd.DataFrame({"row": ids[rows], "column": ids[columns], "value": values})

    def features() -> pd.DataFrame:
        values = np.random.default_rng(1).normal(size=(noise, size)).round(4).T
        extra = pd.DataFrame(values).add_prefix("noise")
        return pd.read_csv(SHARED / name / "x.csv.gz").join(extra)

    return Task(
        bench.table(f"{name}-{share}-train.csv", lambda: entries(drawn[:observed])),
        bench.table(f"{name}-{share}-test.csv", lambda: entries(drawn[observed:])),
        bench.table(f"{name}-x-{noise}.csv", features),
    )


def gdsc(bench: Bench, by_lot: bool = False, seed: int = 0) -> Task:
    """A seeded fifth of the cell lines is kept out of training; the drugs have no features.

    The fifth is the start of a shuffle, or `by_lot` each line has that chance.
    """
    entries, random = (
        read_entries(SHARED / "gdsc/entries.csv.gz"),
        np.random.default_rng(seed),
    )
    if by_lot:
        lines = pd.read_csv(SHARED / "gdsc/x.csv.gz", usecols=["id"], dtype=str)["id"]
        unseen = entries["row"].isin(lines[random.random(len(lines)) < 0.2])
    else:
        shuffled = random.permutation(sorted(set(entries["row"])))
        unseen = entries["row"].isin(shuffled[: len(shuffled) // 5])
    name = ("gdsc-lot" if by_lot else "gdsc") + (f"-{seed}" if seed else "")
    return Task(
        bench.table(f"{name}-train.csv", lambda: entries[~unseen]),
        bench.table(f"{name}-test.csv", lambda: entries[unseen]),
        SHARED / "gdsc/x.csv.gz",
    )


def rmse(errors: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))


def relative_error(scored: pd.DataFrame) -> float:
    return rmse(scored["score"] - scored["value"]) / rmse(scored["value"])


def accuracy(scored: pd.DataFrame) -> float:
    """The share of pairs with the right sign.

    The product's own labels use thresholds that serve F1, which the paper does not measure here.
    """
    return float(np.mean((scored["score"] > 0) == (scored["value"] > 0)))


def by_drug(scored: pd.DataFrame) -> pd.DataFrame:
    """Each drug's AUC and F1 for resistance; not a number where only one class was tested."""

    def metrics(drug: pd.DataFrame) -> pd.Series:
        resistant = drug["value"] == "R"
        if resistant.nunique() < 2:
            return pd.Series({"auc": np.nan, "f1": np.nan})
        auc = roc_auc_score(resistant, drug["score"])
        # The peers give scores, and make no calls.
        f1 = f1_score(resistant, drug["label"] == "R") if "label" in drug else np.nan
        return pd.Series({"auc": auc, "f1": f1})

    return scored.groupby("column").apply(metrics)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def machine() -> str:
    """The processor, for the line that says where a figure was measured."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return f"{os.cpu_count()} cores of {names[0] if names else os.uname().machine}"
