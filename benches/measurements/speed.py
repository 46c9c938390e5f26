"""Times the product beside its peers, and beside another build of itself.

    python benches/run.py speed --beside OLD_BINARY     every part
    python benches/run.py speed yeast cohort            some of them

Each part prints lines of a Markdown table. Run nothing else meanwhile. The product's time is that
of the whole process, and a peer's that of its own work on one thread.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from data import tasks
from data.tasks import Bench, Task, Word
from harness.race import Race, run_outside, timed
from measurements import speed_panels

BUDGET = "--memory 512M"
GIVEN = "--rank 10 --lambda 10 --ridge 1 --no-intercept"


def noisy(race: Race) -> None:
    race.fit("Noisy", tasks.noisy, BUDGET)


def threads(race: Race) -> None:
    race.fit("Noisy", tasks.noisy, f"{BUDGET} --threads 1", alone=True)
    speed_panels.fit(race, "Panel", speed_panels.panel(race.bench), "--threads 1")


def lasso_path(race: Race) -> None:
    run, facts = race.outside("adelie", tasks.noisy(race.bench))
    run.show("Noisy", "adelie's path", f"RMSE {facts['rmse']:.3f}")


def linked(race: Race) -> None:
    def task(flags: list[str], bench: Bench) -> Task:
        return tasks.noisy(bench, 100_000, "--linkage", 0.5, *flags)

    for work, flags in [("numbers", []), ("classes", ["--classes"])]:
        race.fit(f"Noisy and linked, {work}", partial(task, flags), BUDGET)


def tenfold(race: Race) -> None:
    task = partial(tasks.noisy, rows=1_000_000)
    race.fit("Noisy, ten times the rows", task, BUDGET, alone=True)


def paper_model(race: Race) -> None:
    for flags in [GIVEN, f"{GIVEN} --solver admm", "--penalty group"]:
        race.fit("Tuberculosis", tasks.tuberculosis, f"{flags} --no-findings", 3)


def yeast(race: Race) -> None:
    race.row("yeast")


def cohort(race: Race) -> None:
    race.row("tb-genes", repeats=3)


def lassos(race: Race) -> None:
    race.peer("lasso", "yeast")
    race.peer("logistic lasso", "tb-genes")


def ratings(race: Race) -> None:
    for row, peer in [
        ("movies", "ALS with offsets"),
        ("movies-watched", "implicit ALS"),
    ]:
        race.row(row)
        race.peer(peer, row)


def bibtex(race: Race) -> None:
    race.row("bibtex")


def questions(race: Race) -> None:
    for row in ["kiba", "toxcast", "chembl", "citeulike"]:
        race.row(row, alone=True)
    race.peer("Kronecker ridge", "kiba")


def top(race: Race) -> None:
    """The best ten of 20,000 columns for each of 20,000 rows, from a plain factorisation."""

    def entries() -> pd.DataFrame:
        random, every = np.random.default_rng(0), np.arange(20_000)
        pairs = {key: np.r_[every, random.choice(every, 80_000)] for key in tasks.KEYS}
        table = pd.DataFrame(pairs).drop_duplicates()
        return table.assign(value=random.normal(size=len(table)).round(2))

    work, train = "Best ten of 20,000 by 20,000", race.bench.table("top.csv", entries)
    flags: list[Word] = ["--rank", 15, "--ridge", 0.5, "--max-alternations", 2]
    for name, bench in race.builds():
        model = bench.data / "timed.model"
        bench.fit(Task(train, train), model, flags)
        words: list[Word] = ["--model", model, "--top", 10, "--threads", 1]
        output = bench.data / "timed.csv"
        timed([bench.binary, "predict", *words, "-o", output], 3).show(work, name)
    run_outside("top", train)[0].show(work, "implicit's `topk`")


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
        speed_panels.common,
        speed_panels.filled,
        speed_panels.tall,
        speed_panels.biobank,
        noisy,
        threads,
        lasso_path,
        linked,
        tenfold,
        paper_model,
        yeast,
        cohort,
        lassos,
        ratings,
        bibtex,
        questions,
        top,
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
    beside = arguments.beside and Bench(
        arguments.beside.resolve(), bench.data / "beside"
    )
    if beside:
        beside.data.mkdir(exist_ok=True)
    race = Race(bench, beside)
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
