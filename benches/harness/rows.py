"""The rows of the accuracy benchmark: their data, figures, targets and peers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from data import splits, tasks
from data.tasks import Bench, Task
from harness import scoring
from harness.scoring import Figures

BESIDE = "other build"
FACTORISATION = "factorisation"
KRONECKER = "Kronecker ridge"


@dataclass(frozen=True)
class Target:
    """A bound on a figure. With `of`, it is added to that peer's, build's or row's figure."""

    figure: str
    comparison: str
    bound: float = 0
    of: str = ""


@dataclass(frozen=True)
class Row:
    """Its figures are means over the splits."""

    title: str
    splits: Callable[[Bench], list[Task]]
    metric: Callable[[Task, pd.DataFrame], Figures]
    targets: Sequence[Target]
    peers: Sequence[str] = ()
    flags: str = ""
    predict: Callable[[Bench, Task, Path], pd.DataFrame] = Bench.scored


def every_tag(bench: Bench, task: Task, model: Path) -> pd.DataFrame:
    return bench.predict(model, "--x", task.test.with_name("x-test.csv.gz"))


def best_columns(bench: Bench, task: Task, model: Path) -> pd.DataFrame:
    """Enough for each row to fill its list once the pairs of training are left out."""
    most = int(tasks.read_entries(task.train).groupby("row").size().max())
    return bench.predict(model, *task.sides(), "--top", most + scoring.TOP)


def best_known_and_new(bench: Bench, task: Task, model: Path) -> pd.DataFrame:
    """Each row's best columns of training, and its best among those of the test alone."""
    cells = pd.read_parquet(task.train.with_name("y.parquet"))
    trained = set(tasks.read_entries(task.train)["column"])
    new = set(tasks.read_entries(task.test)["column"]) - trained

    def best(name: str, columns: set[str]) -> pd.DataFrame:
        wanted = cells[cells["row"].isin(columns)]
        y = bench.prepared(
            f"{task.train.parent.name}-{name}.parquet",
            lambda path: wanted.to_parquet(path, index=False),
        )
        flags: list[tasks.Word] = ["--top", scoring.TOP, "--exclude", task.train]
        return bench.predict(model, "--y", y, *flags)

    return pd.concat([best("trained", trained), best("new", new)], ignore_index=True)


def no_worse(figure: str, comparison: str, bound: float) -> list[Target]:
    """A fixed bound, and the other build's figure as a second one."""
    return [
        Target(figure, comparison, bound),
        Target(figure, comparison.replace(">", "≥"), of=BESIDE),
    ]


def mics_row(genes: bool, targets: list[Target]) -> Row:
    return Row(
        "Tuberculosis MICs" + (" with genes" if genes else ""),
        partial(splits.tuberculosis_mics, genes=genes),
        scoring.dilutions,
        targets,
        ["lasso of log2 MICs"],
    )


def traits_row(title: str, name: str, bound: float) -> Row:
    return Row(
        title,
        partial(splits.traits, name=name),
        scoring.columns_r2,
        [Target("mean R²", "≥", bound)],
        ["lasso", "ridge"],
    )


def ratings_row(title: str, data: Callable[[Bench], list[Task]], target: Target) -> Row:
    return Row(
        title,
        data,
        scoring.rmse,
        [target],
        ["offsets", "offsets with features", "ALS with offsets"],
    )


def synthetic_row(features: int, share: float, bound: float) -> Row:
    return Row(
        f"Synthetic, d = {features}, {share:.1%} observed",
        lambda bench: [tasks.synthetic(bench, features, share)],
        scoring.relative_error,
        no_worse("relative error", "≤", bound),
        flags="--rank 30",
    )


def clustering_row(
    name: str, share: float, targets: list[Target], noise: int = 0
) -> Row:
    return Row(
        f"{name.title()}, {100 * share:g}% observed"
        + (f", {noise} noise features" if noise else ""),
        lambda bench: [tasks.clustering(bench, name, share, noise)],
        scoring.same_class,
        targets,
        [target.of for target in targets if target.of == FACTORISATION],
    )


def gdsc_row(title: str, by_lot: bool) -> Row:
    return Row(
        title,
        lambda bench: [tasks.gdsc(bench, by_lot)],
        scoring.rmse_and_drug_means,
        [Target("% below the drug means", "≥", 9), Target("RMSE", "≤", of=BESIDE)],
    )


def by_question(figure: str, comparison: str, **bounds: float) -> list[Target]:
    return [
        Target(f"{scoring.QUESTIONS[key]}, {figure}", comparison, bound)
        for key, bound in bounds.items()
    ]


def new_columns_row(title: str, data: Callable[[Bench], list[Task]]) -> Row:
    return Row(
        title, data, scoring.rmse, [Target("RMSE", "≤", of=KRONECKER)], [KRONECKER]
    )


NEAR_FACTORISATION = [Target("accuracy", "≥", -0.01, FACTORISATION)]

ROWS = {
    "kiba": Row(
        "KIBA",
        partial(splits.questions, name="kiba"),
        partial(scoring.by_question, scoring.rmse),
        by_question("RMSE", "≤", known=0.416, rows=0.607, columns=0.518, both=0.658),
        [KRONECKER],
    ),
    "toxcast": Row(
        "ToxCast",
        partial(splits.questions, name="toxcast"),
        partial(scoring.by_question, scoring.columns_auc),
        by_question(
            "mean AUC", "≥", known=0.874, rows=0.718, columns=0.797, both=0.666
        ),
        [KRONECKER],
    ),
    "chembl": Row(
        "ChEMBL",
        partial(splits.questions, name="chembl"),
        partial(scoring.by_question, scoring.rmse),
        by_question("RMSE", "≤", known=0.692, rows=0.727),
    ),
    "citeulike": Row(
        "CiteULike",
        partial(splits.questions, name="citeulike"),
        scoring.ndcg_by_question,
        by_question("NDCG at 10", "≥", known=0.132, columns=0.181),
        ["summed features"],
        "--missing zero",
        best_known_and_new,
    ),
    "new-drugs": new_columns_row("GDSC, new drugs, five splits", splits.gdsc_drugs),
    "new-films": new_columns_row(
        "MovieTweetings, new films, five splits", splits.new_films
    ),
    "tb": Row(
        "Tuberculosis",
        lambda bench: [tasks.tuberculosis(bench)],
        scoring.resistance,
        [
            *no_worse("mean AUC", "≥", 0.85),
            *no_worse("mean F1", "≥", 0.70),
            Target("seconds", "<", 60),
        ],
    ),
    "tb-genes": Row(
        "Tuberculosis with genes",
        lambda bench: [tasks.tuberculosis(bench, genes=True)],
        scoring.resistance,
        [*no_worse("mean AUC", "≥", 0.87), *no_worse("mean F1", "≥", 0.725)],
    ),
    "tb-folds": Row(
        "Tuberculosis with genes, four folds",
        splits.tuberculosis_folds,
        scoring.resistance_odds,
        [Target("mean AUC", "≥", 0.869), Target("mean log loss", "≤", 0.337)],
        ["logistic lasso"],
    ),
    "tb-mic": mics_row(False, [Target("% within one dilution", "≥", 77.5)]),
    "tb-mic-genes": mics_row(True, []),
    "hiv": traits_row("HIV protease, five splits", "hiv-protease", 0.853),
    "wheat": traits_row("Wheat, five splits", "wheat", 0.18),
    "rice": traits_row("Rice, five splits", "rice", 0.44),
    "yeast": traits_row("Yeast", "yeast", 0.445),
    "insteval": ratings_row(
        "InstEval", partial(splits.ratings, name="insteval"), Target("RMSE", "≤", 1.20)
    ),
    "movies": ratings_row(
        "MovieTweetings",
        partial(splits.ratings, name="movietweetings"),
        Target("RMSE", "≤", 1.397),
    ),
    "movies-watched": Row(
        "MovieTweetings, watched or not",
        splits.watched,
        scoring.ndcg,
        [Target("NDCG at 10", "≥", 0.156)],
        ["popularity", "implicit ALS"],
        "--missing zero",
        best_columns,
    ),
    "simulated-ratings": ratings_row(
        "Simulated ratings of rank 10, 5% observed",
        splits.simulated_ratings,
        Target("RMSE", "≤", of="ALS with offsets"),
    ),
    "synthetic-100-0.002": synthetic_row(100, 0.002, 0.42),
    "synthetic-100-0.005": synthetic_row(100, 0.005, 0.16),
    "synthetic-100-0.02": synthetic_row(100, 0.02, 0.075),
    "synthetic-400-0.2": synthetic_row(400, 0.2, 0.025),
    "synthetic-draws": Row(
        "Synthetic, d = 100, 0.2% observed, five draws",
        splits.synthetic_draws,
        scoring.relative_error,
        [Target("relative error", "≤", 0.42)],
        flags="--rank 30",
    ),
    **{
        f"segment-{noise}": clustering_row(
            "segment", 0.008, no_worse("accuracy", "≥", 0.90), noise
        )
        for noise in (0, 50, 100, 200, 300, 400)
    },
    "segment-known": clustering_row("segment", 0.008, NEAR_FACTORISATION),
    "mushrooms": clustering_row("mushrooms", 0.001, no_worse("accuracy", "≥", 0.997)),
    "covtype": clustering_row(
        "covtype",
        0.0015,
        [*no_worse("accuracy", ">", 0.857), Target("AUC", "≥", of=BESIDE)],
    ),
    "covtype-known": clustering_row("covtype", 0.005, NEAR_FACTORISATION),
    "gdsc": gdsc_row("GDSC, a fifth of the cell lines unseen", by_lot=False),
    "gdsc-lot": gdsc_row("GDSC, another fifth", by_lot=True),
    "gdsc-five": Row(
        "GDSC, five splits",
        partial(splits.gdsc_five, fingerprints=False),
        scoring.rmse,
        [Target("RMSE", "≤", of=BESIDE)],
    ),
    "gdsc-five-y": Row(
        "GDSC with the drugs' fingerprints, five splits",
        partial(splits.gdsc_five, fingerprints=True),
        scoring.rmse,
        [Target("RMSE", "≤", 0.01, "gdsc-five")],
    ),
    "bibtex": Row(
        "Bibtex",
        splits.bibtex,
        scoring.precision,
        [
            *no_worse("precision at 1", "≥", 62.5),
            *no_worse("precision at 3", "≥", 38.4),
            *no_worse("precision at 5", "≥", 28.2),
        ],
        flags="--missing zero --loss squared --rank 128",
        predict=every_tag,
    ),
}
