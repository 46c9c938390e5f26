"""Measures findings and prediction intervals: on real drugs, on planted causes and on noise.

    python benches/run.py findings                 every part
    python benches/run.py findings drugs noise     some of them

The findings do not depend on the model, so FIT_FLAGS="--lambda 1e9" gives them sooner.
Exits with 1 if a bound is missed.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from data import splits, tasks
from data.planting import Figure, Genotypes, findings, findings_of, genotypes, planted
from data.tasks import SHARED, Bench, Task
from measurements import relatives, speed_panels
from scipy import special

# The catalogue calls mmpR5 by its locus tag, and lists the promoter of fabG1 under its operon's inhA.
CATALOGUE_NAMES = {"mmpR5": "Rv0678", "fabG1": "inhA"}


def drugs(bench: Bench) -> Iterator[Figure]:
    """A finding lies in the genes that hold at least half of its probability."""
    found = findings(bench, tasks.tuberculosis(bench, genes=True))
    grades = pd.read_csv(SHARED / "tb-catalogue/grades.csv.gz")
    pairs = pd.MultiIndex.from_arrays(
        [found["column"], found["feature"].str.split().str[0].replace(CATALOGUE_NAMES)]
    )
    for name, listed, bounds in [
        ("the catalogue's genes", grades, (12, 80, 1)),
        (
            "genes with a variant of grade 1 or 2",
            grades[grades["grade"] <= 2],
            (0, 0, 0),
        ),
    ]:
        linked = pairs.isin(pd.MultiIndex.from_frame(listed[["drug", "gene"]]))
        keys = [found["column"], found["finding"]]
        within = (found["probability"] * linked).groupby(keys).sum()
        inside = 2 * within >= found["probability"].groupby(keys).sum()
        firsts = inside.xs(1, level="finding")
        yield Figure(f"drugs whose first finding is in {name}", firsts.sum(), bounds[0])
        yield Figure(
            f"% of {len(inside)} findings in those", 100 * inside.mean(), bounds[1]
        )
        yield Figure("findings in those", inside.sum(), 22 * bounds[2])
        yield Figure("rifampicin's first is in those", firsts["RIF"], bounds[2])


def resistance(
    data: Genotypes, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Four causes with 30 to 600 carriers, each of which adds 2 to 4 to the log odds."""
    carriers = np.diff(data.x.indptr)
    causes = random.choice(
        np.flatnonzero((carriers >= 30) & (carriers <= 600)), 4, False
    )
    chances = special.expit(data.x[:, causes] @ random.uniform(2, 4, 4) - 2.5)
    return causes, np.where(random.random(len(chances)) < chances, "R", "S")


def trait(
    data: Genotypes, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Ten causes, which together explain half of the variance."""
    causes = random.choice(len(data.names), 10, False)
    signal = data.x[:, causes] @ (random.choice([-1, 1], 10) * random.uniform(1, 2, 10))
    return causes, signal + signal.std() * random.normal(size=len(signal))


def cohort(bench: Bench) -> Genotypes:
    return genotypes(bench, tasks.tuberculosis(bench, genes=True))


def yeast(bench: Bench) -> Genotypes:
    return genotypes(bench, splits.traits(bench, "yeast")[0])


def noise(bench: Bench) -> Iterator[Figure]:
    random, isolates, segregants = np.random.default_rng(0), cohort(bench), yeast(bench)
    shares = np.geomspace(0.02, 0.5, 60)[:, None]
    for name, data, values in [
        (
            "classes",
            isolates,
            np.where(random.random((60, len(isolates.rows))) < shares, "R", "S"),
        ),
        ("numbers", segregants, random.normal(size=(60, len(segregants.rows)))),
    ]:
        count = findings_of(bench, data, values)["column"].nunique()
        yield Figure(
            f"% of 60 columns of {name} with a finding", 100 * count / 60, most=5
        )


def intervals(bench: Bench) -> Iterator[Figure]:
    """With the models that accuracy.py left in --data, or else with new ones."""
    for row, name in [("rice", "rice"), ("yeast", "yeast"), ("hiv", "hiv-protease")]:
        inside: list[bool] = []
        parts = splits.traits(bench, name)
        for number, task in enumerate(parts):
            stem = f"{row}-{number}" if parts[1:] else row
            model = bench.prepared(f"{stem}.model", partial(bench.fit, task))
            ranges = bench.predict(
                model, *task.sides(), "--entries", task.test, "--interval"
            )
            values = tasks.read_entries(task.test)["value"]
            inside.extend(values.between(ranges["lower"], ranges["upper"]))
        yield Figure(
            f"% of {name} within the 90% interval", 100 * np.mean(inside), 87, 93
        )


def calibration(bench: Bench) -> Iterator[Figure]:
    task = tasks.tuberculosis(bench, genes=True)
    scored = bench.scored(
        task, bench.prepared("tb-genes.model", partial(bench.fit, task))
    )
    for chances, calls in scored.groupby(
        pd.cut(scored["probability"], [0, 0.05, 0.2, 0.5, 0.8, 1])
    ):
        name = f"% R of {len(calls)} calls in {chances}, predicted {calls['probability'].mean():.1%}"
        yield Figure(name, 100 * (calls["value"] == "R").mean())


def panel(bench: Bench) -> Task:
    folder = speed_panels.panel(bench)
    store = bench.converted(folder / "panel.bed", f"{folder.name}.store", "--dosage")
    return Task(folder / "train.txt", folder / "test.txt", store)


def cost(bench: Bench) -> Iterator[Figure]:
    for name, task in [
        ("cohort", tasks.tuberculosis(bench, genes=True)),
        ("noisy set", tasks.noisy(bench)),
        ("panel", panel(bench)),
    ]:
        fit = partial(bench.fit, task, bench.data / "findings.model")
        whole, bare = fit().cpu_seconds, fit(["--no-findings"]).cpu_seconds
        yield Figure(
            f"% of {whole:.1f} CPU s on the {name}",
            100 * (1 - bare / whole),
            most=100 / 3,
        )


PARTS: dict[str, Callable[[Bench], Iterator[Figure]]] = {
    "drugs": drugs,
    "cohort": lambda bench: planted(bench, cohort(bench), resistance, 70, 10),
    "yeast": lambda bench: planted(bench, yeast(bench), trait, 85, 10),
    "noise": noise,
    "lineages": relatives.lineages,
    "families": relatives.families,
    "ecoli": relatives.ecoli,
    "laboratory": relatives.laboratory,
    "censored": relatives.censored,
    "cv": relatives.cross_validation,
    "intervals": intervals,
    "calibration": calibration,
    "cost": cost,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    Bench.add_arguments(parser)
    arguments = parser.parse_args()
    bench = Bench.from_arguments(arguments)
    parts = arguments.parts or PARTS
    are_met = [figure.show(part) for part in parts for figure in PARTS[part](bench)]
    return int(not all(are_met))


if __name__ == "__main__":
    sys.exit(main())
