"""Times the product beside its peers, and beside another build of itself.

    python benches/speed.py --beside OLD_BINARY     every part
    python benches/speed.py yeast cohort            some of them

Each part prints lines of a Markdown table. Run nothing else meanwhile. The product's time is that
of the whole process, and a peer's that of its own work on one thread.
"""

import argparse
import json
import os
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import peer_columns
import peer_ratings
import pyarrow.parquet as pq
import splits
import tasks
from contest import run_peer
from rows import ROWS
from scipy import sparse
from tasks import Bench, Task, Word

BUDGET = "--memory 512M"
GIVEN = "--rank 10 --lambda 10 --ridge 1 --no-intercept"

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

    def fit(
        self,
        work: str,
        task: Task,
        flags: str = "",
        repeats: int = 1,
        row: str = "",
        other: bool = False,
    ) -> None:
        """By the product or, if there is one, by the `other` build. A `row` of accuracy.py scores it."""
        bench = self.beside if other else self.bench
        if bench is None:
            return
        model = bench.data / "timed.model"
        words: list[Word] = [
            *task.sides(),
            "--entries",
            task.train,
            *flags.split(),
            "-o",
            model,
        ]
        run = timed([bench.binary, "fit", *words], repeats)
        result = (
            first_figure(row, task, ROWS[row].predict(bench, task, model))
            if row
            else quality(bench, task, model)
        )
        run.show(
            work,
            ("other build" if other else "sgimc-stream")
            + (f" `{flags}`" if flags else ""),
            result,
        )

    def peer(self, work: str, name: str, row: str) -> None:
        """A tuned peer of accuracy.py."""
        task, start = ROWS[row].splits(self.bench)[0], time.perf_counter()
        scores, cpu_seconds = run_peer(
            (peer_columns.PEERS | peer_ratings.PEERS)[name], self.bench, task
        )
        Timing(time.perf_counter() - start, cpu_seconds).show(
            work, name, first_figure(row, task, scores)
        )

    def outside(self, name: str, task: Task) -> tuple[Timing, dict[str, float]]:
        """A peer of peer_runs.py, on features in a store."""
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

        arrays = self.bench.prepared(f"{name_of_task}.arrays", make)
        run = timed(
            [sys.executable, Path(__file__).with_name("peer_runs.py"), name, arrays]
        )
        return run, json.loads(run.stdout.splitlines()[-1])


def first_figure(row: str, task: Task, scores: pd.DataFrame) -> str:
    name, value = next(iter(ROWS[row].metric(task, scores).items()))
    return f"{name} {value:.4g}"


def noisy(race: Race) -> None:
    for flags in [BUDGET, f"{BUDGET} --threads 1"]:
        race.fit("Noisy", tasks.noisy(race.bench), flags)
    race.fit("Noisy", tasks.noisy(race.bench), BUDGET, other=True)


def lasso_path(race: Race) -> None:
    run, facts = race.outside("adelie", tasks.noisy(race.bench))
    run = replace(run, seconds=facts["seconds"], cpu_seconds=facts["seconds"])
    run.show("Noisy", "adelie's path", f"RMSE {facts['rmse']:.3f}")


def linked(race: Race) -> None:
    for work, flags in [("numbers", []), ("classes", ["--classes"])]:
        race.fit(
            f"Noisy and linked, {work}",
            tasks.noisy(race.bench, 100_000, "--linkage", 0.5, *flags),
            BUDGET,
        )


def tenfold(race: Race) -> None:
    race.fit("Noisy, ten times the rows", tasks.noisy(race.bench, 1_000_000), BUDGET)


def admm(race: Race) -> None:
    sizes = "--rows 20000 --features 200000 --nonzeros 4500000 --entries 160000 --planted 300"
    words = f"simulate zipf {sizes} --rank 6 --noise 5 --store".split()
    folder = race.bench.prepared(
        "noisy-small", lambda path: race.bench.run(*words, "-o", path)
    )
    small = Task(folder / "train.csv", folder / "test.csv", folder / "x.store")
    race.fit("Small and noisy", small, "--penalty group --solver admm")
    race.fit("Small and noisy", small, "--solver cd", other=True)
    cohort, flags = tasks.tuberculosis(race.bench), f"{GIVEN} --solver admm"
    race.fit("Tuberculosis", cohort, flags, 3)
    race.fit("Tuberculosis", cohort, flags, other=True)


def paper_model(race: Race) -> None:
    """The same work in both builds, so without findings."""
    folder = race.bench.prepared(
        "zipf", lambda path: race.bench.run("simulate", "zipf", "--store", "-o", path)
    )
    zipf = Task(folder / "train.csv", folder / "test.csv", folder / "x.store")
    cohort = tasks.tuberculosis(race.bench)
    for work, task, flags in [
        ("Tuberculosis", cohort, GIVEN),
        ("Tuberculosis", cohort, "--penalty group"),
        ("`simulate zipf`", zipf, "--penalty group --folds 1"),
    ]:
        race.fit(work, task, f"{flags} --no-findings", 3)
        race.fit(work, task, flags, 3, other=True)


def yeast(race: Race) -> None:
    for flags in ["", "--threads 1"]:
        race.fit("Yeast", splits.traits(race.bench, "yeast")[0], flags, row="yeast")
    race.peer("Yeast", "lasso", "yeast")


def cohort(race: Race) -> None:
    work, task = (
        "Tuberculosis with genes, one fold",
        splits.tuberculosis_folds(race.bench)[0],
    )
    race.fit(work, task, repeats=3, row="tb-folds")
    race.peer(work, "logistic lasso", "tb-folds")


def ratings(race: Race) -> None:
    for row, peer in [
        ("movies", "ALS with offsets"),
        ("movies-watched", "implicit ALS"),
    ]:
        race.fit(
            ROWS[row].title, ROWS[row].splits(race.bench)[0], ROWS[row].flags, row=row
        )
        race.peer(ROWS[row].title, peer, row)


def bibtex(race: Race) -> None:
    for other in [False, True]:
        race.fit(
            "Bibtex",
            splits.bibtex(race.bench)[0],
            ROWS["bibtex"].flags,
            row="bibtex",
            other=other,
        )


def ends(race: Race) -> None:
    bench, folder, work = race.bench, tasks.COHORT / "vcf", "Reading 2,109 VCFs"
    timed(
        [bench.binary, "convert", folder, "-o", bench.data / "timed.parquet"], 3
    ).show(work, "sgimc-stream")
    timed(["sh", "-c", 'gzip -dc "$0"/*.gz > /dev/null', folder], 3).show(
        work, "`gzip -dc`"
    )
    model = bench.data / "timed.model"
    bench.fit(tasks.tuberculosis(bench, genes=True), model)
    run = timed(
        [bench.binary, "predict", "--model", model, "--x", min(folder.iterdir())], 11
    )
    run.show("Scoring one VCF, with genes", "sgimc-stream")


def kernels(race: Race) -> None:
    """SciPy's two products, to set beside `cargo bench --bench kernels`."""
    print(
        f"SciPy takes {race.outside('scipy', tasks.noisy(race.bench))[1]['ns']:.3g} ns for a non-zero"
    )


PARTS: dict[str, Callable[[Race], None]] = {
    part.__name__.replace("_", "-"): part
    for part in [
        noisy,
        lasso_path,
        linked,
        tenfold,
        admm,
        paper_model,
        yeast,
        cohort,
        ratings,
        bibtex,
        ends,
        kernels,
    ]
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    Bench.add_arguments(parser)
    parser.add_argument("--beside", type=Path, metavar="BINARY", help="another build")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    bench = Bench.from_arguments(arguments)
    race = Race(
        bench, arguments.beside and replace(bench, binary=arguments.beside.resolve())
    )
    print(f"On {tasks.machine()}:\n")
    print(
        tasks.markdown_table(
            ["Work", "Program", "Seconds", "CPU seconds", "Peak MiB", "Result"], []
        ),
        end="",
    )
    for name in arguments.parts or PARTS:
        PARTS[name](race)


if __name__ == "__main__":
    main()
