"""One run of a peer, inside the environment that peers.py installs. Prints a JSON object.

    peer_runs.py adelie|liblinear|scipy FOLDER THREADS

FOLDER holds `x.npz`, and `train.npz` and `test.npz` with the entries as numbered rows and columns.
Only the peer's own calls are timed: not starting Python, loading, or cutting out a column's rows.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.metrics import roc_auc_score

STEPS = 20
RANK = 16

# Seconds, and a line of coefficients and an intercept for each step.
Fitted = tuple[float, np.ndarray, np.ndarray]


def adelie_path(
    x: sparse.csc_matrix, y: np.ndarray, binary: bool, threads: int
) -> Fitted:
    import adelie

    start = time.perf_counter()
    state = adelie.grpnet(
        adelie.matrix.sparse(x, method="naive", n_threads=threads),
        adelie.glm.binomial(y) if binary else adelie.glm.gaussian(y),
        lmda_path_size=STEPS,
        n_threads=threads,
        progress_bar=False,
    )
    return time.perf_counter() - start, state.betas.toarray(), state.intercepts


def liblinear(
    x: sparse.csc_matrix, y: np.ndarray, binary: bool, threads: int
) -> Fitted:
    from sklearn.linear_model import LogisticRegression

    rows, start = x.tocsr(), time.perf_counter()
    model = LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0).fit(
        rows, y
    )
    return time.perf_counter() - start, model.coef_, model.intercept_


def each_column(
    fit: Callable[..., Fitted], folder: Path, threads: int
) -> dict[str, float]:
    """Fits each column by itself, and scores the step that is best on the test entries."""
    x = sparse.load_npz(folder / "x.npz")
    train, test = (dict(np.load(folder / f"{name}.npz")) for name in ("train", "test"))
    binary = len(np.unique(train["value"])) == 2
    total, figures = 0.0, []
    for column in np.unique(test["column"]):
        given, scored = train["column"] == column, test["column"] == column
        rows = x[train["row"][given]]
        present = np.flatnonzero(rows.getnnz(axis=0))
        rows = rows[:, present].tocsc().astype(np.float64)
        seconds, betas, intercepts = fit(rows, train["value"][given], binary, threads)
        total += seconds
        scores = x[test["row"][scored]][:, present] @ betas.T + intercepts
        # A path that ends early keeps its last model.
        scores = np.pad(scores, [(0, 0), (0, STEPS - len(betas))], "edge")
        values = test["value"][scored]
        figures.append(
            [
                roc_auc_score(values, step) if binary else np.sum((step - values) ** 2)
                for step in scores.T
            ]
        )
    if binary:
        return {"seconds": total, "auc": np.mean(figures, axis=0).max()}
    return {
        "seconds": total,
        "rmse": np.sqrt(np.sum(figures, axis=0).min() / len(test["row"])),
    }


def two_products(folder: Path) -> dict[str, float]:
    """X D and then X' P in single precision, which is what a Hessian product costs in SciPy."""
    x = sparse.load_npz(folder / "x.npz")
    direction = np.ones((x.shape[1], RANK), np.float32)
    times = []
    for _ in range(2):
        start = time.perf_counter()
        x.T @ (x @ direction)
        times.append(time.perf_counter() - start)
    return {"ns": 1e9 * min(times) / x.nnz}


def main() -> None:
    peer, folder, threads = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    if peer == "scipy":
        result = two_products(folder)
    else:
        result = each_column(
            {"adelie": adelie_path, "liblinear": liblinear}[peer], folder, threads
        )
    print(json.dumps(result))


if __name__ == "__main__":
    main()
