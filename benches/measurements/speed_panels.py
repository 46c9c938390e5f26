"""The parts of speed.py on panels of common variants, in PLINK's files."""

import shutil
import sys
from pathlib import Path

import pandas as pd
from data import tasks
from data.tasks import Bench, Task, Word
from harness import scoring
from harness.race import Race, run_outside, timed

MAKER = tasks.SHARED.parent / "make_panel.py"


def panel(bench: Bench, *flags: Word) -> Path:
    name = "".join(map(str, ["panel", *flags]))
    return bench.prepared(
        name, lambda path: tasks.run([sys.executable, MAKER, path, *flags])
    )


def store_of(bench: Bench, folder: Path) -> Path:
    return bench.data / f"{folder.name}.store"


def convert(race: Race, work: str, folder: Path, *flags: Word) -> None:
    bed = folder / "panel.bed"
    for name, bench in race.builds():
        store = store_of(bench, folder)
        shutil.rmtree(store, ignore_errors=True)
        run = timed([bench.binary, "convert", bed, "--dosage", *flags, "-o", store])
        size = sum(file.stat().st_size for file in store.iterdir()) / bed.stat().st_size
        run.show(f"{work}, `convert`", name, f"{size:.2f} times the `.bed`")


def mean_r2(bench: Bench, folder: Path, model: Path) -> float:
    """Over the traits that are numbers."""

    def entries() -> pd.DataFrame:
        wide = pd.read_csv(folder / "test.txt", sep=r"\s+").drop(columns="FID")
        numbers = wide.loc[:, wide.nunique() > 3]
        return numbers.melt("IID").dropna().set_axis([*tasks.KEYS, "value"], axis=1)

    test = folder / "test.csv"
    if not test.exists():
        test = bench.table(f"{folder.name}-test.csv", entries)
    task = Task(test, test, store_of(bench, folder))
    return next(iter(scoring.columns_r2(task, bench.scored(task, model)).values()))


def fit(race: Race, work: str, folder: Path, flags: str = "") -> None:
    """By each build, or with `flags` by the product alone."""
    [train] = folder.glob("train.*")
    for name, bench in race.builds()[: 1 if flags else 2]:
        store = bench.converted(
            folder / "panel.bed", f"{folder.name}.store", "--dosage"
        )
        model = bench.data / "timed.model"
        words: list[Word] = ["--x", store, "--entries", train, *flags.split()]
        run = timed([bench.binary, "fit", *words, "-o", model])
        result = f"R² {mean_r2(bench, folder, model):.3f}"
        run.show(work, name + (f" `{flags}`" if flags else ""), result)


def common(race: Race) -> None:
    folder = panel(race.bench)
    convert(race, "Panel", folder)
    fit(race, "Panel", folder)
    run, facts = run_outside("snp", folder)
    run.show("Panel", "adelie's lasso for each trait", f"R² {facts['r2']:.3f}")


def filled(race: Race) -> None:
    folder = panel(race.bench, "--missing", 0.01)
    work = "Panel with 1% of the calls filled in"
    convert(race, work, folder, "--missing-calls", "mean")
    fit(race, work, folder)


def tall(race: Race) -> None:
    folder = panel(race.bench, "--samples", 25_000, "--snps", 10_000)
    convert(race, "Panel of 25,000 by 10,000", folder)
    fit(race, "Panel of 25,000 by 10,000", folder)


def biobank(race: Race) -> None:
    """Panels that outgrow the budget. The second has ten times the cells."""
    alone, bench = Race(race.bench, None), race.bench
    for samples in [10_000, 100_000]:
        words: list[Word] = [
            "simulate",
            "panel",
            "--samples",
            samples,
            "--variants",
            100_000,
        ]
        folder = bench.data / f"biobank-{samples}"
        if not folder.exists():
            bench.run(*words, "-o", folder)
        work = f"Panel of {samples:,} by 100,000"
        convert(alone, work, folder, "--memory", "512M")
        fit(alone, work, folder, "--memory 512M")
