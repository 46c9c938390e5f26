"""Times the product beside adelie, scikit-learn and SciPy, and writes the tables of docs/speed.md.

The peers are installed from PyPI into a virtual environment. A part measures both sides of its
ratios in one run; parts that are not named keep their results from the last run with this --data.
"""

import argparse
import json
import os
import re
import statistics
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import tasks
from scipy import sparse
from tasks import Bench, Task, Word

PEERS = ["adelie", "scikit-learn", "scipy"]
THREADS = [1, 2]
ZIPF_FEATURES = [160_000, 10_000_000]
NONZEROS_IN_A_ROW = 500
PATH = "--steps 20 --folds 1"
FIXED = "--rank 10 --lambda 10 --ridge 1 --no-intercept"
BEGIN, END = "<!-- benches/peers.py writes from here -->", "<!-- to here -->"

# A child's peak memory starts at its parent's, so a small parent has to do the measuring.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{time.perf_counter() - start} {usage.ru_maxrss / 1024}")
sys.exit(status != 0)
"""


@dataclass
class Part:
    """Lines for the table of targets, of runs, and of kernels."""

    targets: list[list[str]] = field(default_factory=list)
    runs: list[list[str]] = field(default_factory=list)
    kernels: list[list[str]] = field(default_factory=list)

    def target(self, work: str, target: str, measured: str, met: bool) -> None:
        self.targets.append([work, target, measured, "yes" if met else "no"])

    def ratios(
        self, work: str, ratios: Sequence[float], least: float, also: bool = True
    ) -> None:
        """How many times faster the product is, on each number of threads."""
        measured = " and ".join(f"{ratio:.3g}" for ratio in ratios)
        self.target(work, f"≥ {least} times", measured, also and min(ratios) >= least)

    def add(self, work: str, program: str, threads: int, run: "Timing") -> "Timing":
        shown = {"objective": "J {:,.0f}", "auc": "AUC {:.3f}", "rmse": "RMSE {:.3f}"}
        result = [
            form.format(run.facts[key])
            for key, form in shown.items()
            if key in run.facts
        ]
        figures = [
            f"{run.seconds:.3g}",
            f"{run.facts.get('passes', '')}",
            f"{run.peak_mib:,.0f}",
        ]
        self.runs.append([work, program, str(threads), *figures, ", ".join(result)])
        print(*self.runs[-1], sep=" | ", flush=True)
        return run


@dataclass
class Timing:
    seconds: float
    peak_mib: float
    stdout: str
    facts: dict[str, float] = field(default_factory=dict)


def timed(command: Sequence[Word], repeats: int, threads: int = 1) -> Timing:
    """The run with the median time."""
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
    runs = []
    for _ in range(repeats):
        launch: list[Word] = [sys.executable, "-S", "-c", LAUNCHER, *command]
        stdout, _, last = (
            tasks.run(launch, {**os.environ, **limits}).stdout[:-1].rpartition("\n")
        )
        seconds, peak = map(float, last.split())
        runs.append(Timing(seconds, peak, stdout))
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


@dataclass(frozen=True)
class Race:
    bench: Bench
    python: Path
    options: argparse.Namespace

    def product(self, words: Iterable[Word], threads: int, repeats: int) -> Timing:
        return timed(
            [self.bench.binary, *words, "--threads", threads], repeats, threads
        )

    def fit(self, task: Task, flags: str, threads: int, repeats: int) -> Timing:
        model = self.bench.data / "timed.model"
        words = [
            "fit",
            *task.sides(),
            "--entries",
            task.train,
            *flags.split(),
            "-o",
            model,
        ]
        run = self.product(words, threads, repeats)
        info, scored = self.bench.info(model), self.bench.scored(task, model)
        run.facts["passes"] = info["passes"]
        if info["selection"] is None:
            run.facts["objective"] = info["objective"]
        if info["classes"]:
            run.facts["auc"] = tasks.by_drug(scored)["auc"].mean()
        else:
            run.facts["rmse"] = tasks.rmse(scored["score"] - scored["value"])
        return run

    def peer(self, name: str, arrays: Path, threads: int) -> Timing:
        script = Path(__file__).with_name("peer_runs.py")
        run = timed([self.python, script, name, arrays, threads], 1, threads)
        run.facts = json.loads(run.stdout.splitlines()[-1])
        run.seconds = run.facts.get("seconds", run.seconds)
        return run

    def arrays(self, name: str, features: Path, task: Task) -> Path:
        """The task in the form that peer_runs.py loads."""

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
                    value=entries["value"]
                    .replace({"R": "1", "S": "0"})
                    .to_numpy(float),
                )

        return self.bench.prepared(f"{name}.arrays", make)

    def zipf(self, features: int) -> tuple[Task, Path]:
        """The task from a store, and as arrays."""
        rows = self.options.zipf_rows
        name = f"zipf-{rows}-{features}"
        size = (
            f"--rows {rows} --features {features} --nonzeros {rows * NONZEROS_IN_A_ROW}"
        )
        folder = self.bench.prepared(
            name,
            lambda path: self.bench.run("simulate", "zipf", *size.split(), "-o", path),
        )
        store = self.bench.converted(folder / "x.parquet", f"{name}.store")
        task = Task(folder / "train.csv", folder / "test.csv", store)
        return task, self.arrays(name, folder / "x.parquet", task)

    def paths(
        self, part: Part, work: str, task: Task, arrays: Path, repeats: int
    ) -> tuple[list[Timing], list[Timing]]:
        """The product's path and adelie's, on each number of threads."""
        ours, theirs = [], []
        for threads in THREADS:
            run = self.fit(task, PATH, threads, repeats)
            ours.append(part.add(work, "sgimc-stream", threads, run))
            theirs.append(
                part.add(work, "adelie", threads, self.peer("adelie", arrays, threads))
            )
        return ours, theirs


def fixed_penalty(race: Race, part: Part) -> None:
    task, authors = tasks.tuberculosis(race.bench), race.options.authors_seconds
    for flags in ["", "--tolerance 0.05"]:
        work = "Tuberculosis, given penalty" + (f", `{flags}`" if flags else "")
        runs = [race.fit(task, f"{FIXED} {flags}", threads, 3) for threads in THREADS]
        for threads, run in zip(THREADS, runs, strict=True):
            part.add(work, "sgimc-stream", threads, run)
        if authors:
            claim = (
                f"{work}, to J ≤ 3,000, against the authors' {authors:g} s on 1 thread"
            )
            part.ratios(
                claim,
                [authors / runs[0].seconds],
                200,
                runs[0].facts["objective"] <= 3000,
            )


def cohort_path(race: Race, part: Part) -> None:
    task, work = tasks.tuberculosis(race.bench), "Tuberculosis, path"
    arrays = race.arrays(
        "tb", race.bench.converted(tasks.COHORT / "vcf", "tb.parquet"), task
    )
    pairs = list(zip(*race.paths(part, work, task, arrays, 3), strict=True))
    part.add(
        "Tuberculosis, lasso at C = 1",
        "scikit-learn",
        1,
        race.peer("liblinear", arrays, 1),
    )
    part.ratios(
        f"{work}, against adelie, with a higher AUC",
        [theirs.seconds / ours.seconds for ours, theirs in pairs],
        2,
        all(ours.facts["auc"] > theirs.facts["auc"] for ours, theirs in pairs),
    )


def gdsc_path(race: Race, part: Part) -> None:
    task, features = tasks.gdsc(race.bench), tasks.SHARED / "gdsc/x.csv.gz"
    stored = Task(task.train, task.test, race.bench.converted(features, "gdsc.store"))
    race.paths(part, "GDSC, path", stored, race.arrays("gdsc", features, task), 1)


def zipf_paths(race: Race, part: Part) -> None:
    for features in ZIPF_FEATURES:
        work = f"Zipf, {features:,} features, path"
        (one, two), _ = race.paths(part, work, *race.zipf(features), 1)
        part.ratios(f"{work}, 2 threads against 1", [one.seconds / two.seconds], 1.8)


def kernels(race: Race, part: Part) -> None:
    manifest = tasks.PROJECT / "Cargo.toml"
    cargo: list[Word] = [
        "cargo",
        "bench",
        "--manifest-path",
        manifest,
        "--bench",
        "kernels",
        "--",
    ]
    command = [race.options.kernels] if race.options.kernels else cargo
    lines = map(json.loads, tasks.run([*command, "--json"]).stdout.splitlines())
    cost = {
        (line["features"], line["threads"], line["kernel"]): line["ns"]
        for line in lines
    }
    for features, most in zip(ZIPF_FEATURES, [1.5, 3], strict=True):
        scipy = race.peer("scipy", race.zipf(features)[1], 1).facts["ns"]
        for threads in THREADS:
            names = ["gather", "scatter", "fused", "fused_l2"]
            figures = [cost.get((features, threads, name)) for name in names]
            figures.append(scipy if threads == 1 else None)
            cells = [f"{figure:.3g}" if figure else "" for figure in figures]
            part.kernels.append([f"{features:,}", str(threads), *cells])
        work, fused = (
            f"Hessian product, {features:,} features, 1 thread",
            cost[features, 1, "fused"],
        )
        ratio = fused / cost[features, 1, "fused_l2"]
        part.target(
            f"{work}, cost against L2", f"≤ {most} times", f"{ratio:.3g}", ratio <= most
        )
        part.ratios(f"{work}, against SciPy", [scipy / fused], 10)


def ends(race: Race, part: Part) -> None:
    folder, work = tasks.COHORT / "vcf", "Reading 2,109 VCFs"
    gzip = timed(["sh", "-c", 'gzip -dc "$0"/*.gz > /dev/null', folder], 3)
    part.add(work, "`gzip -dc`", 1, gzip)
    words: list[Word] = ["convert", folder, "-o", race.bench.data / "timed.parquet"]
    _, two = (
        part.add(work, "`convert`", threads, race.product(words, threads, 3))
        for threads in THREADS
    )
    part.ratios(
        "`convert` on 2 threads, against `gzip -dc`", [gzip.seconds / two.seconds], 1
    )

    model = race.bench.data / "timed.model"
    race.bench.fit(tasks.tuberculosis(race.bench), model, FIXED.split())
    run = race.product(
        ["predict", "--model", model, "--x", min(folder.iterdir())], 2, 21
    )
    part.add("Scoring one VCF", "`predict`", 2, run)
    measured = f"{1000 * run.seconds:.0f} ms"
    part.target(
        "`predict` for one VCF, whole process", "< 50 ms", measured, run.seconds < 0.05
    )


PARTS: dict[str, Callable[[Race, Part], None]] = {
    "fixed": fixed_penalty,
    "tb": cohort_path,
    "gdsc": gdsc_path,
    "kernels": kernels,
    "zipf": zipf_paths,
    "ends": ends,
}


def install(environment: Path) -> tuple[Path, str]:
    """The environment's Python, and the versions of the peers."""
    python = environment / "bin/python"
    if not python.exists():
        tasks.run([sys.executable, "-m", "venv", environment])
    tasks.run([python, "-m", "pip", "install", "--quiet", *PEERS])
    listed = json.loads(
        tasks.run([python, "-m", "pip", "list", "--format=json"]).stdout
    )
    peers = [
        f"{peer['name']} {peer['version']}" for peer in listed if peer["name"] in PEERS
    ]
    return python, ", ".join(peers)


def describe(parts: Sequence[Part], versions: str, zipf_rows: int) -> str:
    def table(header: str, lines: Callable[[Part], list[list[str]]]) -> str:
        rows = [line for part in parts for line in lines(part)]
        return (
            tasks.markdown_table(header.split("|"), rows) if rows else "Not measured.\n"
        )

    return f"""## Targets

Two figures in a cell are for 1 and for 2 threads.

{table("Work|Target|Measured|Met", lambda part: part.targets)}
## Runs

{table("Work|Program|Threads|Seconds|Passes|Peak MiB|Result", lambda part: part.runs)}
## Kernels

Nanoseconds for each non-zero of the Zipf data, at rank 16 in single precision. SciPy computes X D
and then Xᵀ P, which the fused Hessian product does in one sweep.

{table("Features|Threads|Gather|Scatter|Fused|Fused, in L2|SciPy", lambda part: part.kernels)}
## Method

    pip install -r benches/requirements.txt
    python benches/peers.py

- Measured on {tasks.machine()}, with warm files and {versions}.
- The product's time is that of the whole process, with X in a store; for the cohort it is the median
  of three runs or more. A peer's time is that of its fitting calls alone, in one run. Peak memory is the
  whole process's, so a peer's includes Python and the matrix.
- A path is `fit {PATH}`: it chooses a step by validation and then fits all entries. adelie
  runs a 20-step lasso path for each column, on the features that occur there, and is given the step
  that is best on the test entries. AUC is the mean over drugs.
- The given penalty is `{FIXED}`. The authors' code
  (premolab/SGIMC) is not run by this command, which takes the time of its 50 iterations as
  `--authors-seconds`.
- GDSC is scored on a fifth of its cell lines, which are unseen. The Zipf data is `simulate zipf` with
  {zipf_rows:,} rows of {NONZEROS_IN_A_ROW} non-zeros.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    Bench.add_arguments(parser)
    parser.add_argument(
        "--venv", type=Path, default=tasks.PROJECT / "target/peers-venv"
    )
    parser.add_argument("--page", type=Path, default=tasks.PROJECT / "docs/speed.md")
    parser.add_argument(
        "--authors-seconds", type=float, help="their 50 iterations, timed by hand"
    )
    parser.add_argument(
        "--kernels", type=Path, help="the kernels benchmark, if built already"
    )
    parser.add_argument("--zipf-rows", type=int, default=100_000)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    python, versions = install(options.venv)
    race, parts = Race(Bench.from_arguments(options), python, options), []
    for name, measure in PARTS.items():
        saved = race.bench.data / f"peers-{name}.json"
        if name in (options.parts or PARTS):
            measure(race, part := Part())
            saved.write_text(json.dumps(asdict(part)))
        if saved.exists():
            parts.append(Part(**json.loads(saved.read_text())))

    # What stands outside the markers was written by hand, and stays.
    page = options.page.read_text() if options.page.exists() else "# Speed\n"
    before, *rest = re.split(f"{BEGIN}.*{END}\n", page, flags=re.DOTALL)
    tables = describe(parts, versions, options.zipf_rows)
    options.page.write_text(
        f"{before.rstrip()}\n\n{BEGIN}\n\n{tables}\n{END}\n{''.join(rest)}"
    )


if __name__ == "__main__":
    main()
