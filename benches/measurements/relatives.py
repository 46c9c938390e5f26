"""The parts of findings.py on related rows, on laboratory results and on `cv`."""

import json
import sys
from collections.abc import Iterator
from contextlib import chdir
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from data import tasks
from data.planting import (
    COLUMNS,
    SEEDS,
    Figure,
    Genotypes,
    findings,
    findings_of,
    genotypes,
    planted,
)
from data.tasks import SHARED, Bench, Task, Word

FAMILIES = SHARED.parent / "faults/trust/false-findings-in-families/make.py"


def species(name: str, entries: str = "entries.csv.gz") -> Task:
    return Task(
        SHARED / name / entries, SHARED / name / entries, SHARED / name / "x.parquet"
    )


def lineages(bench: Bench) -> Iterator[Figure]:
    """A fifth of the variance lies between the clades of gonococcus."""
    data, table = (
        genotypes(bench, species("gonococcus")),
        SHARED / "gonococcus/groups.csv",
    )
    clades, names = pd.factorize(
        pd.read_csv(table, index_col=0)["group"].reindex(data.rows),
        use_na_sentinel=False,
    )

    def null(random: np.random.Generator) -> np.ndarray:
        return 0.2**0.5 * random.normal(size=len(names))[
            clades
        ] + 0.8**0.5 * random.normal(size=len(clades))

    def three_causes(
        data: Genotypes, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        carriers = np.diff(data.x.indptr)
        # The commonest allele of a site is the reference, and never a finding.
        sites = data.names.str.rpartition("=").get_level_values(0)
        is_commonest = (
            pd.Series(carriers).groupby(sites.to_numpy()).transform("max") == carriers
        ) & (sites != "")
        causes = random.choice(
            np.flatnonzero((carriers > 60) & ~is_commonest), 3, False
        )
        return causes, null(random) + 0.8 * (data.x[:, causes] != 0).sum(axis=1).A1

    with_groups: list[Word] = ["--fold-groups", table]
    for how, flags, most, bounds in [
        ("with groups", with_groups, 0.1, (80, 10)),
        ("without", [], 0.3, (65, 15)),
    ]:
        for kind in ["numbers", "classes"]:
            count = 0
            for seed in range(SEEDS):
                random = np.random.default_rng(seed)
                values = np.array([null(random) for _ in range(COLUMNS)])
                values = (
                    values if kind == "numbers" else np.where(values > 0.5, "R", "S")
                )
                count += (
                    findings_of(bench, data, values, *flags)
                    .groupby(["column", "finding"])
                    .ngroups
                )
            yield Figure(
                f"{how}: findings in a null column of {kind}",
                count / SEEDS / COLUMNS,
                most=most,
            )
        for figure in planted(bench, data, three_causes, *bounds, *flags):
            yield replace(figure, name=f"{how}: {figure.name}")


def families(bench: Bench) -> Iterator[Figure]:
    """Half of the variance is genetic, and chromosomes 6 to 10 have none of it."""
    is_false, heritabilities = [], []
    for seed in range(SEEDS):
        with chdir(bench.data):
            tasks.run([sys.executable, FAMILIES, seed])
        found = findings(
            bench,
            Task(
                bench.data / "poly.txt", bench.data / "poly.txt", bench.data / "x.bed"
            ),
            "--dosage",
        )
        leads = found.groupby(["column", "finding"])["feature"].first()
        is_false += [int(lead.split(":")[0]) > 5 for lead in leads]
        bench.run(
            "findings",
            "--model",
            bench.data / "findings.model",
            "--variance",
            bench.data / "variance.csv",
        )
        heritabilities += list(1 - pd.read_csv(bench.data / "variance.csv")["rest"])
    yield Figure(
        f"% of {len(is_false)} sets on chromosomes without a cause",
        100 * np.mean(is_false or [False]),
        most=5,
    )
    yield Figure("mean heritability", float(np.mean(heritabilities)), 0.45, 0.55)


# The words in AMRFinderPlus's classes that fit each drug of ecoli. All others are beta-lactams.
CLASSES = {
    "AMINOGLYCOSIDE": ["AMK", "GEN", "TOB"],
    "QUINOLONE": ["CIP", "LVX"],
    "TETRACYCLINE": ["TCY", "TET"],
    "TRIMETHOPRIM|SULFONAMIDE": ["SXT"],
}


def ecoli(bench: Bench) -> Iterator[Figure]:
    task = species("ecoli")
    classes = pd.read_csv(SHARED / "ecoli/classes.csv", index_col=0)["class"].fillna("")
    words = {drug: word for word, drugs in CLASSES.items() for drug in drugs}
    leads = findings(bench, task).groupby(["column", "finding"])["feature"].first()
    fits = [
        any(word in classes[lead] for word in words.get(drug, "BETA-LACTAM").split("|"))
        for (drug, _), lead in leads.items()
    ]
    yield Figure(
        f"% of {len(fits)} findings whose class fits the drug", 100 * np.mean(fits)
    )
    entries, counts = pd.read_csv(task.train, dtype=str), []
    for seed in range(20):
        shuffle = np.random.default_rng(seed).permutation
        shuffled = entries.assign(
            value=entries.groupby("column")["value"].transform(shuffle)
        )
        shuffled.to_csv(path := bench.data / "shuffled.csv", index=False)
        counts.append(findings(bench, replace(task, train=path))["column"].nunique())
    yield Figure(
        "% of shuffled columns with a finding",
        100 * np.mean(counts) / entries["column"].nunique(),
        most=5,
    )
    yield Figure("shuffles of all columns without any finding, of 20", counts.count(0))


def unseen_rows(bench: Bench, name: str, entries: str) -> Task:
    """Every fifth row is held out."""
    whole = species(name, entries)
    table = pd.read_csv(whole.train, dtype=str)
    is_test = pd.factorize(table["row"])[0] % 5 == 0
    train, test = (
        bench.table(
            f"{name}-{entries.split('.')[0]}-{part}.csv", partial(table[lines].copy)
        )
        for part, lines in [("train", ~is_test), ("test", is_test)]
    )
    return Task(train, test, whole.x)


def laboratory(bench: Bench) -> Iterator[Figure]:
    model, calls = (
        bench.data / "laboratory.model",
        unseen_rows(bench, "ecoli", "calls.csv"),
    )
    bench.fit(calls, model, ["--no-findings"])
    words: list[Word] = [
        "--model",
        model,
        *calls.sides(),
        "--entries",
        calls.test,
        "--json",
    ]
    columns = json.loads(bench.run("evaluate", *words).stdout)["columns"].values()
    yield Figure(
        "least specificity on ecoli", min(it["specificity"] for it in columns), 0.5
    )
    for name in ["ecoli", "gonococcus"]:
        task = unseen_rows(bench, name, "entries.csv.gz")
        bench.fit(task, model, ["--no-findings"])
        ranges = bench.predict(
            model, *task.sides(), "--entries", task.test, "--interval"
        )
        parts = pd.read_csv(task.test, dtype=str)["value"].str.extract(
            r"([<>]?)(=?)\s*([\d.e-]+)"
        )
        is_strict = (parts[0] != "") & (parts[1] == "")
        step = np.log2(parts[2].astype(float)) + is_strict * np.where(
            parts[0] == ">", 1, -1
        )
        overlaps = ((ranges["lower"] <= step + 0.5) | (parts[0] == ">")) & (
            (ranges["upper"] >= step - 0.5) | (parts[0] == "<")
        )
        yield Figure(
            f"% of {name}'s ranges that hold their score",
            100 * ranges["score"].between(ranges["lower"], ranges["upper"]).mean(),
            100,
        )
        yield Figure(
            f"% of {name}'s ranges that overlap the value", 100 * overlaps.mean(), 87
        )


def simulated(bench: Bench, x: np.ndarray, values: np.ndarray, trained: int) -> Task:
    """The first so many rows are for training."""
    task = Task(
        *(bench.data / f"simulated-{name}.csv" for name in ["train", "test", "x"])
    )
    names = pd.Index([f"r{row}" for row in range(len(x))], name="row")
    pd.DataFrame(x, names).add_prefix("f").to_csv(task.x)
    table = pd.DataFrame(values, names).add_prefix("c")
    for path, rows in [(task.train, table[:trained]), (task.test, table[trained:])]:
        rows.melt(var_name="column", ignore_index=False).to_csv(path)
    return task


def censored(bench: Bench) -> Iterator[Figure]:
    """Log MICs, of which the lowest third are known only to be at or below a limit."""
    model, misses = bench.data / "censored.model", []
    for seed in range(SEEDS):
        random = np.random.default_rng(seed)
        x = (random.random((1200, 30)) < 0.3).astype(int)
        truth = x[:, :4] @ random.uniform(0.5, 2, (4, 3)) + random.normal(
            size=(1200, 3)
        ) * [0.7, 1, 1.5]
        truth -= np.quantile(truth, 1 / 3, axis=0) - 0.5
        mics = np.where(
            truth < 0.5, "<=1", (2 ** truth.round()).astype(int).astype(str)
        )
        task = simulated(bench, x, mics, 600)
        bench.fit(task, model, ["--no-findings"])
        ranges = bench.predict(
            model, *task.sides(), "--entries", task.test, "--interval"
        )
        fresh = truth[600:].T.ravel()
        misses.append(
            [(fresh < ranges["lower"]).mean(), (fresh > ranges["upper"]).mean()]
        )
    below, above = 100 * np.mean(misses, axis=0)
    yield Figure("% of ranges that hold the true value", 100 - below - above, 87, 93)
    yield Figure("% missed below", below, 3, 7)
    yield Figure("% missed above", above, 3, 7)


def cross_validation(bench: Bench) -> Iterator[Figure]:
    """Weak signal in 80 rows by 40 columns, against 1,000 fresh rows."""
    model, ratios, holds = bench.data / "cv.model", [], []
    for seed in range(2 * SEEDS):
        random = np.random.default_rng(seed)
        x = random.normal(size=(1080, 20)).round(2)
        signal = x[:, :3] @ random.normal(size=(3, 40)) * 0.2
        task = simulated(
            bench, x, (signal + random.normal(size=signal.shape)).round(2), 80
        )
        bench.fit(task, model, ["--no-findings"])
        words: list[Word] = [*task.sides(), "--json", "--entries"]
        fresh = json.loads(
            bench.run("evaluate", "--model", model, *words, task.test).stdout
        )["mean"]["rmse"]
        found = json.loads(
            bench.run("cv", *words, task.train, "-o", bench.data / "cv.csv").stdout
        )
        low, high = found["intervals"]["mean"]["rmse"]
        ratios.append(found["mean"]["rmse"] / fresh)
        holds.append(low <= fresh <= high)
    yield Figure("mean RMSE of `cv` over that of fresh rows", float(np.mean(ratios)), 1)
    yield Figure(
        f"% of {len(holds)} intervals that hold the latter", 100 * np.mean(holds), 85
    )
