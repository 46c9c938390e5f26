"""The figures of one split, from the scores of any method: the product's or a peer's."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from data import tasks
from data.tasks import KEYS, Task
from sklearn.metrics import r2_score, roc_auc_score

TOP = 10

Figures = dict[str, float]
QUESTIONS = {
    "known": "known pairs",
    "rows": "new rows",
    "columns": "new columns",
    "both": "both new",
}


def among(pairs: pd.DataFrame, listed: pd.DataFrame) -> np.ndarray:
    return pd.MultiIndex.from_frame(pairs[KEYS]).isin(
        pd.MultiIndex.from_frame(listed[KEYS])
    )


def resistance(_: Task, scored: pd.DataFrame) -> Figures:
    means = tasks.by_drug(scored).mean(skipna=False)
    return {"mean AUC": means["auc"], "mean F1": means["f1"]}


def resistance_odds(_: Task, scored: pd.DataFrame) -> Figures:
    aucs, losses = [], []
    for _name, drug in scored.groupby("column"):
        resistant = drug["value"] == "R"
        aucs.append(roc_auc_score(resistant, drug["score"]))
        chance = drug["probability"].where(resistant, 1 - drug["probability"])
        losses.append(-np.log(chance.clip(lower=1e-15)).mean())
    return {"mean AUC": float(np.mean(aucs)), "mean log loss": float(np.mean(losses))}


def columns_r2(_: Task, scored: pd.DataFrame) -> Figures:
    """Each column is judged against its own test mean."""
    each = [
        r2_score(part["value"], part["score"])
        for _name, part in scored.groupby("column")
    ]
    return {"mean R²": float(np.mean(each))}


def log2_mics(written: pd.Series) -> pd.Series:
    """`≤x` counts as x, and `>x` as the next dilution."""
    return np.log2(written.str.lstrip("≤>").astype(float)) + written.str.startswith(">")


def dilutions(task: Task, scored: pd.DataFrame) -> Figures:
    """A score is clipped to its drug's range in training, since no plate reads beyond it."""
    train = tasks.read_entries(task.train)
    known = log2_mics(train["value"]).groupby(train["column"])
    low, high = (scored["column"].map(end) for end in (known.min(), known.max()))
    values, clipped = log2_mics(scored["value"]), scored["score"].clip(low, high)
    # A score that rounds to a neighbouring dilution is up to 1.5 away.
    within = (clipped - values).abs() <= 1.5
    return {
        "% within one dilution": 100 * within.mean(),
        **columns_r2(task, scored.assign(value=values)),
    }


def rmse(_: Task, scored: pd.DataFrame) -> Figures:
    return {"RMSE": tasks.rmse(scored["score"] - scored["value"])}


def rmse_and_drug_means(task: Task, scored: pd.DataFrame) -> Figures:
    means = tasks.read_entries(task.train).groupby("column")["value"].mean()
    baseline = tasks.rmse(scored["column"].map(means) - scored["value"])
    error = tasks.rmse(scored["score"] - scored["value"])
    return {
        "RMSE": error,
        "RMSE of the drug means": baseline,
        "% below the drug means": 100 * (1 - error / baseline),
    }


def relative_error(_: Task, scored: pd.DataFrame) -> Figures:
    return {"relative error": tasks.relative_error(scored)}


def same_class(_: Task, scored: pd.DataFrame) -> Figures:
    return {
        "accuracy": tasks.accuracy(scored),
        "accuracy of `label`": (scored["label"] == scored["value"]).mean(),
        "AUC": roc_auc_score(scored["value"], scored["score"]),
    }


def precision(task: Task, scores: pd.DataFrame) -> Figures:
    tagged = scores.assign(tagged=among(scores, tasks.read_entries(task.test)))
    ranked = tagged.sort_values("score", ascending=False).groupby("row")["tagged"]
    return {f"precision at {top}": 100 * ranked.head(top).mean() for top in (1, 3, 5)}


def ndcg_of(scores: pd.DataFrame, known: pd.DataFrame, wanted: pd.DataFrame) -> float:
    """The mean over the rows of `wanted`, ranking the pairs that are not `known`.

    A row that has no scores counts as 0.
    """
    new = scores[~among(scores, known)].sort_values(
        "score", ascending=False, kind="stable"
    )
    best = new.groupby("row").head(TOP)
    discounts = 1 / np.log2(np.arange(TOP) + 2)
    gains = among(best, wanted) * discounts[best.groupby("row").cumcount()]
    counts = wanted.groupby("row").size().clip(upper=TOP)
    found = best.assign(gain=gains).groupby("row")["gain"].sum()
    return float(
        np.mean(
            found.reindex(counts.index, fill_value=0) / discounts.cumsum()[counts - 1]
        )
    )


def ndcg(task: Task, scores: pd.DataFrame) -> Figures:
    known, wanted = map(tasks.read_entries, [task.train, task.test])
    return {f"NDCG at {TOP}": ndcg_of(scores, known, wanted)}


def columns_auc(_: Task, scored: pd.DataFrame) -> Figures:
    """Over the columns with three of each class."""
    aucs = [
        roc_auc_score(part["value"], part["score"])
        for _name, part in scored.groupby("column")
        if 3 <= part["value"].sum() <= len(part) - 3
    ]
    return {"mean AUC": float(np.mean(aucs))}


def by_question(
    metric: Callable[[Task, pd.DataFrame], Figures], task: Task, scored: pd.DataFrame
) -> Figures:
    """The figures on each of the test files that lie beside the training file."""
    figures = {}
    for key, question in QUESTIONS.items():
        path = task.train.with_name(f"test-{key}.csv.gz")
        if path.exists():
            asked = scored[among(scored, tasks.read_entries(path))]
            for name, value in metric(task, asked).items():
                figures[f"{question}, {name}"] = value
    return figures


def ndcg_by_question(task: Task, scores: pd.DataFrame) -> Figures:
    """The columns of training and the new ones are ranked apart."""
    known = tasks.read_entries(task.train)
    is_known = scores["column"].isin(known["column"])
    return {
        f"{QUESTIONS[key]}, NDCG at {TOP}": ndcg_of(
            part, known, tasks.read_entries(task.train.with_name(f"test-{key}.csv.gz"))
        )
        for key, part in [("known", scores[is_known]), ("columns", scores[~is_known])]
        if len(part) > 0
    }
