"""Runs the experiments of Nazarov et al. and writes docs/experiments.md with its plots.

Each fit's result is kept under --data, so the command can be stopped and run again. Remove the
folder `paper-results` there to measure a new build.
"""

import argparse
import hashlib
import json
import math
import os
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from data import tasks
from data.tasks import Bench, Task
from matplotlib.figure import Figure

# The flags of each model; {side} is where the combined variants append the identity.
MODELS = {
    "Group": "--penalty group",
    "Ridge": "--penalty ridge",
    "Group, combined": "--penalty group --append-identity {side}",
    "Ridge, combined": "--penalty ridge --append-identity {side}",
    "Factorisation": "--penalty ridge",
}
INDUCTIVE = ["Group", "Ridge"]
CLUSTERING_SHARES = {
    "mushrooms": [0.0005, 0.002, 0.005],
    "segment": [0.0005, 0.002, 0.008, 0.02],
    "covtype": [0.0005, 0.002, 0.005],
}
RECOVERED = 0.5
SPLITS = 10
# Experiments take turns this long, so that a run that is cut short has some of each.
TURN_SECONDS = 60

Measure = Callable[[pd.DataFrame], dict[str, float]]


@dataclass(frozen=True)
class Trial:
    """One fit. `task` is called only if the result is not known yet."""

    task: partial[Task]
    model: str
    flags: str
    measure: Measure

    def key(self) -> str:
        parts = [self.task.func.__name__, self.task.keywords, self.model, self.flags]
        return json.dumps(parts)


@dataclass
class Lab:
    """Runs trials, or recalls them. One that fails or comes too late has an empty result."""

    bench: Bench
    docs: Path
    folds: int
    jobs: int
    deadline: float = 0
    postponed: bool = False
    failed: set[str] = field(default_factory=set)
    preparing: threading.Lock = field(default_factory=threading.Lock)

    def result(self, trial: Trial) -> dict[str, float]:
        name = hashlib.sha256(f"{trial.key()} {self.folds}".encode()).hexdigest()[:16]
        path = self.bench.data / "paper-results" / f"{name}.json"
        if not path.exists() and name not in self.failed:
            if time.monotonic() >= self.deadline:
                self.postponed = True
                return {}
            try:
                result = self.perform(trial)
            except RuntimeError as error:
                print(error, file=sys.stderr)
                self.failed.add(name)
                return {}
            path.parent.mkdir(exist_ok=True)
            path.with_suffix(".partial").write_text(json.dumps(result))
            path.with_suffix(".partial").rename(path)
        return json.loads(path.read_text()) if path.exists() else {}

    def perform(self, trial: Trial) -> dict[str, float]:
        with self.preparing:
            task = trial.task(self.bench)
        if trial.model == "Factorisation":
            task = Task(task.train, task.test)
        flags = f"{trial.flags} --folds {self.folds} --threads 1 --no-findings".split()
        with tempfile.TemporaryDirectory() as folder:
            model = Path(folder) / "model"
            seconds = self.bench.fit(task, model, flags).seconds
            result = trial.measure(self.bench.scored(task, model))
            selected = self.bench.info(model)["selected_x"]
        print(f"{trial.key()}: {seconds:.1f} s", flush=True)
        return {**result, "selected": selected}

    def each(self, work: Callable, items: Iterable) -> list:
        with ThreadPoolExecutor(self.jobs) as pool:
            return list(pool.map(work, items))

    def curves(self, trials: dict[tuple[str, float], Trial]) -> pd.DataFrame:
        """The figure of each (curve, position), with a line for each curve."""
        results = self.each(self.result, trials.values())
        return frame(trials, [result.get("figure", math.nan) for result in results])

    def show(
        self, name: str, curves: pd.DataFrame, axes: tuple[str, str], digits: int = 3
    ) -> str:
        """Saves a plot of the curves, and returns it as Markdown with their table."""
        figure = Figure(figsize=(7.5, 3.6), layout="constrained")
        plot = figure.subplots()
        for label, curve in curves.iterrows():
            model, _, rank = str(label).partition(", rank ")
            colour = f"C{list(MODELS).index(model)}"
            plot.plot(
                curve.dropna(),
                "o--" if rank == "20" else "o-",
                color=colour,
                label=label,
            )
        plot.set(xlabel=axes[0], ylabel=axes[1])
        plot.set_xscale("log" if curves.columns.min() > 0 else "linear")
        positions = [f"{position:g}" for position in curves.columns]
        plot.set_xticks(curves.columns, positions)
        plot.minorticks_off()
        plot.grid(alpha=0.3)
        figure.legend(loc="outside right upper", frameon=False)
        (self.docs / "experiments").mkdir(parents=True, exist_ok=True)
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
            figure.savefig(
                self.docs / f"experiments/{name}.svg", metadata={"Date": None}
            )
        image = f"![{axes[1]} against {axes[0].lower()}](experiments/{name}.svg)"
        return f"{image}\n\n{table(axes[0], positions, curves, digits)}"


def frame(
    places: Iterable[tuple[str, float]], figures: Sequence[float]
) -> pd.DataFrame:
    lines: dict[str, dict[float, float]] = {}
    for (curve, position), figure in zip(places, figures, strict=True):
        lines.setdefault(curve, {})[position] = figure
    return pd.DataFrame(lines).T


def table(
    corner: str, header: Iterable[str], figures: pd.DataFrame, digits: int
) -> str:
    def text(figure: float) -> str:
        return "–" if math.isnan(figure) else f"{figure:,.{digits}f}"

    lines = [[name, *map(text, line)] for name, line in figures.iterrows()]
    return tasks.markdown_table([corner, *header], lines)


def synthetic_trial(model: str, rank: int, features: int, share: float) -> Trial:
    # More features leave the entries as they were, so factorisation is fitted once for all.
    features = 100 if model == "Factorisation" else features
    return Trial(
        partial(tasks.synthetic, features=features, share=share),
        model,
        f"{MODELS[model].format(side='both')} --rank {rank} --hold-out entries",
        lambda scored: {"figure": tasks.relative_error(scored)},
    )


def clustering_trial(model: str, name: str, share: float, noise: int = 0) -> Trial:
    return Trial(
        partial(tasks.clustering, name=name, share=share, noise=noise),
        model,
        f"{MODELS[model].format(side='x')} --rank 7 --hold-out entries",
        lambda scored: {"figure": tasks.accuracy(scored)},
    )


def synthetic_curves(
    lab: Lab, settings: dict[float, tuple[int, float]]
) -> pd.DataFrame:
    """Every model at rank 30, and the inductive ones at 20, at each (features, share)."""
    ranked = [(model, rank) for rank in (30, 20) for model in INDUCTIVE]
    ranked += [(model, 30) for model in MODELS if model not in INDUCTIVE]
    return lab.curves(
        {
            (f"{model}, rank {rank}", position): synthetic_trial(model, rank, *setting)
            for model, rank in ranked
            for position, setting in settings.items()
        }
    )


def share_observed(lab: Lab) -> str:
    shares = [0.0005, 0.002, 0.005, 0.01, 0.02]
    curves = synthetic_curves(lab, {share: (100, share) for share in shares})
    return f"""## Error against the share observed

`simulate paper` makes an 800 × 1,600 matrix of rank 25, with d features on each side of which 25
matter. Here d is 100. The error is ‖M̂ − M‖ / ‖M‖ on 100,000 unobserved entries without their
noise, so predicting zero gives 1. At rank 20 it cannot fall much below √(5/25) = 0.45.

{lab.show("share", curves, ("Share observed", "Relative error"))}"""


def noise_features(lab: Lab) -> str:
    curves = synthetic_curves(
        lab, {features: (features, 0.2) for features in (50, 150, 400)}
    )
    return f"""## Error against the number of features

The same synthetic matrix with a fifth observed. All but 25 of the d features are noise.

{lab.show("features", curves, ("Features on each side", "Relative error"))}"""


def entries_needed(lab: Lab) -> str:
    def needed(place: tuple[str, int]) -> float:
        """Doubles the share until the error is low enough, and interpolates the last step."""
        (model, features), share, earlier = place, 0.001, 1.0
        while share < 0.2:
            error = lab.result(synthetic_trial(model, 30, features, share)).get(
                "figure"
            )
            if error is None:
                break
            if error <= RECOVERED:
                return (
                    800 * 1600 * share / 2 ** ((RECOVERED - error) / (earlier - error))
                )
            share, earlier = 2 * share, error
        return math.nan

    places = [
        (model, features) for model in INDUCTIVE for features in (50, 100, 200, 400)
    ]
    curves = frame(places, lab.each(needed, places))
    group, trend = curves.loc["Group"].dropna(), ""
    if len(group) > 2:
        doublings = np.log2(group.index.to_numpy(float))
        slope, fit = (
            np.polyfit(doublings, group, 1)[0],
            np.corrcoef(doublings, group)[0, 1],
        )
        trend = (
            f"\nUnder the group penalty each doubling of d costs {slope:,.0f} more entries"
            f" (R² = {fit**2:.2f})."
        )
    return f"""## Entries needed against the number of features

The synthetic entries at which the error falls to {RECOVERED}, at rank 30, interpolated between
shares that double from 0.001. Growth like log d is a straight line here.{trend}

{lab.show("needed", curves, ("Features on each side", "Entries needed"), digits=0)}"""


def clustering(lab: Lab) -> str:
    text = f"""## Semi-supervised clustering

An entry is +1 if two items share a class and −1 if not. X holds the items' features, Y is the
identity, the loss is logistic and the rank is 7. The figure is the share of
{tasks.SCORED_PAIRS:,} unobserved pairs whose score has the right sign. Always answering −1 gives
0.50 on Mushrooms and 0.857 on the other two. All three sets are from the UCI repository.
"""
    for name, shares in CLUSTERING_SHARES.items():
        curves = lab.curves(
            {
                (model, share): clustering_trial(model, name, share)
                for model in MODELS
                for share in shares
            }
        )
        text += f"\n### {name.title()}\n\n{lab.show(name, curves, ('Share observed', 'Accuracy'))}"
    curves = lab.curves(
        {
            (model, noise): clustering_trial(model, "segment", 0.008, noise)
            for model in INDUCTIVE
            for noise in (0, 50, 100, 200, 400)
        }
    )
    return f"""{text}
### Segment with noise features

Standard normal features are appended to X, with 0.8% observed. From none to 400 of them, the
paper's accuracy falls from 0.901 to 0.851 with selection, and from 0.895 to 0.754 without.

{lab.show("segment-noise", curves, ("Noise features", "Accuracy"))}"""


def cohort_half(bench: Bench, split: int, drug_features: bool) -> Task:
    whole = tasks.tuberculosis(bench)
    entries = pd.concat(map(tasks.read_entries, [whole.train, whole.test]))
    isolates = np.random.default_rng(split).permutation(sorted(set(entries["row"])))
    training = entries["row"].isin(isolates[: len(isolates) // 2])
    return Task(
        bench.table(f"tb-{split}-train.csv", lambda: entries[training]),
        bench.table(f"tb-{split}-test.csv", lambda: entries[~training]),
        whole.x,
        tasks.SHARED / "tb-catalogue/drugs.csv" if drug_features else None,
    )


def tuberculosis(lab: Lab) -> str:
    def measure(scored: pd.DataFrame) -> dict[str, float]:
        drugs = tasks.by_drug(scored)
        means = drugs.mean()
        return {**drugs["f1"], "**Mean F1**": means["f1"], "**Mean AUC**": means["auc"]}

    columns = {model: (model, False) for model in INDUCTIVE}
    columns |= {f"{model} + drugs": (model, True) for model in list(MODELS)[:4]}
    trials = [
        Trial(
            partial(cohort_half, split=split, drug_features=drug_features),
            model,
            MODELS[model].format(side="y"),
            measure,
        )
        for split in range(SPLITS)
        for model, drug_features in columns.values()
    ]
    results = pd.DataFrame(lab.each(lab.result, trials), index=list(columns) * SPLITS)
    by_model = results.reindex(columns=results.columns.union(["selected"], sort=False))
    means = by_model.groupby(level=0, sort=False).mean().T
    splits = by_model["selected"].groupby(level=0, sort=False).count()
    counts = pd.DataFrame({"Selected mutations": means.loc["selected"]}).T
    if (splits < SPLITS).any():
        counts.loc["Splits so far"] = splits
    return f"""## Tuberculosis by drug

F1 for resistance on 2,109 CRyPTIC isolates, as the mean over {SPLITS} random splits of the isolates
into halves; the paper's own cohort is not public. The scored isolates are unseen, so plain
factorisation has nothing to predict from, and the combined variants append the identity to Y.
"+ drugs" gives Y 23 features of each drug's class and target, which are model-labelled.

{table("Drug", columns, means.drop("selected"), 3)}
{table("", columns, counts, 0)}"""


EXPERIMENTS = {
    "share": share_observed,
    "features": noise_features,
    "needed": entries_needed,
    "clustering": clustering,
    "tuberculosis": tuberculosis,
}


def introduction(folds: int) -> str:
    validation = "one validation split" if folds == 1 else f"{folds} folds"
    models = [
        ["Group", "SGIMC", "`--penalty group`"],
        ["Ridge", "IMC", "`--penalty ridge`"],
        ["Combined", "SGIMC-comb, IMC-comb", "Either, with `--append-identity`"],
        ["Factorisation", "MF", "No `--x` and no `--y`"],
    ]
    return f"""# The paper's experiments

The experiments of Nazarov et al., *Sparse Group Inductive Matrix Completion*, on coarser grids.
This command writes the page:

    pip install -r benches/requirements.txt
    python benches/run.py paper --folds {folds}

Each penalty is chosen by {validation} of the training entries (`--folds {folds}`), and never on the
scored ones. A point is one fit to one seeded sample.

{tasks.markdown_table(["Model", "In the paper", "Flags"], models)}"""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "only", nargs="*", help=f"fit only for these: {', '.join(EXPERIMENTS)}"
    )
    Bench.add_arguments(parser)
    parser.add_argument("--docs", type=Path, default=tasks.PROJECT / "docs")
    parser.add_argument("--folds", type=int, default=1)
    parser.add_argument(
        "--jobs", type=int, default=os.cpu_count(), help="fits at one time"
    )
    parser.add_argument(
        "--minutes",
        type=float,
        default=math.inf,
        help="start no fit after this long, and write the page from the results so far",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.only) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {min(unknown)!r}")
    end = time.monotonic() + 60 * arguments.minutes
    lab = Lab(
        Bench.from_arguments(arguments), arguments.docs, arguments.folds, arguments.jobs
    )
    waiting = deque(arguments.only or EXPERIMENTS)
    while waiting and time.monotonic() < end:
        name = waiting.popleft()
        lab.deadline, lab.postponed = min(end, time.monotonic() + TURN_SECONDS), False
        EXPERIMENTS[name](lab)
        if lab.postponed:
            waiting.append(name)
    lab.deadline = -math.inf
    page = [
        introduction(lab.folds),
        *(section(lab) for section in EXPERIMENTS.values()),
    ]
    (lab.docs / "experiments.md").write_text("\n".join(page))
    return int(bool(lab.failed))


if __name__ == "__main__":
    sys.exit(main())
