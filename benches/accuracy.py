"""Measures the accuracy of fits that nobody tuned against the project's targets.

    python benches/accuracy.py                       every row
    python benches/accuracy.py tb segment -o t.md    the rows that start with these names

Exits with 1 if a target is missed.
"""

import argparse
import operator
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd
import tasks
from sklearn.metrics import roc_auc_score
from tasks import Bench, Task

COMPARISONS = {"≥": operator.ge, ">": operator.gt, "≤": operator.le, "<": operator.lt}


@dataclass(frozen=True)
class Figure:
    """A measurement, with a target such as "≥ 0.85" if it has one."""

    name: str
    value: float
    target: str = ""

    def missed(self) -> bool:
        if not self.target:
            return False
        comparison, bound = self.target.split()
        return not COMPARISONS[comparison](self.value, float(bound))


@dataclass(frozen=True)
class Row:
    title: str
    task: Callable[[Bench], Task]
    score: Callable[[Bench, Task, Path], list[Figure]]
    flags: str = ""
    seconds_target: str = ""


def score_tuberculosis(bench: Bench, task: Task, model: Path) -> list[Figure]:
    means = tasks.by_drug(bench.scored(task, model)).mean(skipna=False)
    return [
        Figure("mean AUC", means["auc"], "≥ 0.85"),
        Figure("mean F1", means["f1"], "≥ 0.70"),
    ]


def score_synthetic(target: str, bench: Bench, task: Task, model: Path) -> list[Figure]:
    error = tasks.relative_error(bench.scored(task, model))
    return [Figure("relative error", error, target)]


def score_pairs(target: str, bench: Bench, task: Task, model: Path) -> list[Figure]:
    scored = bench.scored(task, model)
    return [
        Figure("accuracy", tasks.accuracy(scored), target),
        Figure("accuracy of `label`", (scored["label"] == scored["value"]).mean()),
        Figure("AUC", roc_auc_score(scored["value"], scored["score"])),
    ]


def score_gdsc(bench: Bench, task: Task, model: Path) -> list[Figure]:
    scored = bench.scored(task, model)
    means = tasks.read_entries(task.train).groupby("column")["value"].mean()
    baseline = tasks.rmse(scored["column"].map(means) - scored["value"])
    error = tasks.rmse(scored["score"] - scored["value"])
    return [
        Figure("RMSE", error),
        Figure("RMSE of the drug means", baseline),
        Figure("% below the drug means", 100 * (1 - error / baseline), "≥ 9"),
    ]


def bibtex(_: Bench) -> Task:
    files = ["tags-train.csv.gz", "tags-test.csv.gz", "x-train.csv.gz"]
    return Task(*(tasks.SHARED / "bibtex" / name for name in files))


def score_bibtex(bench: Bench, task: Task, model: Path) -> list[Figure]:
    scores = bench.predict(model, "--x", task.test.with_name("x-test.csv.gz"))
    tags = pd.MultiIndex.from_frame(tasks.read_entries(task.test)[tasks.KEYS])
    scores["tagged"] = pd.MultiIndex.from_frame(scores[tasks.KEYS]).isin(tags)
    ranked = scores.sort_values("score", ascending=False).groupby("row")["tagged"]
    return [
        Figure(f"precision at {top}", 100 * ranked.head(top).mean(), f"≥ {bound}")
        for top, bound in [(1, 62.5), (3, 38.4), (5, 28.2)]
    ]


def synthetic_row(features: int, share: float, bound: float) -> Row:
    return Row(
        f"Synthetic, d = {features}, {share:.1%} observed",
        partial(tasks.synthetic, features=features, share=share),
        partial(score_synthetic, f"≤ {bound}"),
        "--rank 30",
    )


def clustering_row(name: str, share: float, target: str, noise: int = 0) -> Row:
    return Row(
        f"{name.title()}, {100 * share:g}% observed"
        + (f", {noise} noise features" if noise else ""),
        partial(tasks.clustering, name=name, share=share, noise=noise),
        partial(score_pairs, target),
    )


ROWS = {
    "tb": Row("Tuberculosis", tasks.tuberculosis, score_tuberculosis, "", "< 60"),
    "synthetic-100-0.002": synthetic_row(100, 0.002, 0.42),
    "synthetic-100-0.005": synthetic_row(100, 0.005, 0.16),
    "synthetic-100-0.02": synthetic_row(100, 0.02, 0.075),
    "synthetic-400-0.2": synthetic_row(400, 0.2, 0.025),
    **{
        f"segment-{noise}": clustering_row("segment", 0.008, "≥ 0.90", noise)
        for noise in (0, 50, 100, 200, 300, 400)
    },
    "mushrooms": clustering_row("mushrooms", 0.001, "≥ 0.997"),
    "covtype": clustering_row("covtype", 0.0015, "> 0.857"),
    "gdsc": Row("GDSC, a fifth of the cell lines unseen", tasks.gdsc, score_gdsc),
    "gdsc-lot": Row(
        "GDSC, another fifth", partial(tasks.gdsc, by_lot=True), score_gdsc
    ),
    "bibtex": Row(
        "Bibtex", bibtex, score_bibtex, "--missing zero --loss squared --rank 128"
    ),
}


def measure(bench: Bench, name: str, row: Row, refit: bool) -> list[Figure]:
    task, model = row.task(bench), bench.data / f"{name}.model"
    if not refit:
        return row.score(bench, task, model)
    seconds = bench.fit(task, model, shlex.split(row.flags)).seconds
    return [
        *row.score(bench, task, model),
        Figure("seconds", seconds, row.seconds_target),
    ]


def describe(figure: Figure) -> str:
    missed = ", missed" if figure.missed() else ""
    target = f" (target {figure.target}{missed})" if figure.target else ""
    digits = 3 if figure.name == "seconds" else 4
    return f"{figure.name} {figure.value:.{digits}g}{target}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    Bench.add_arguments(parser)
    parser.add_argument("--flags", default="", help="more for fit: --flags='--folds 1'")
    parser.add_argument(
        "--score-only", action="store_true", help="score the models that --data holds"
    )
    parser.add_argument("-o", "--output", type=Path, help="write a Markdown table here")
    arguments = parser.parse_args()
    for start in arguments.rows:
        if not any(name.startswith(start) for name in ROWS):
            parser.error(f"no row starts with {start!r}")
    bench = Bench.from_arguments(arguments)

    lines, missed = [], False
    for name, row in ROWS.items():
        if not name.startswith(tuple(arguments.rows or [""])):
            continue
        row = replace(row, flags=f"{row.flags} {arguments.flags}".strip())
        figures = measure(bench, name, row, not arguments.score_only)
        missed |= any(figure.missed() for figure in figures)
        results = "; ".join(map(describe, figures))
        print(f"{name}: {results}", flush=True)
        lines.append([row.title, f"`{row.flags}`" if row.flags else "none", results])
        if arguments.output:
            table = tasks.markdown_table(["Data", "Flags", "Result"], lines)
            arguments.output.write_text(table)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
