"""One run of a peer for speed.py, in a process of its own. Prints a JSON object.

    peer_runs.py adelie|scipy FOLDER

FOLDER holds `x.npz`, and `train.npz` and `test.npz` with the entries as numbered rows and columns.
Only the peer's own calls are timed: not starting Python, loading, or cutting out a column's rows.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from scipy import sparse

STEPS = 20
RANK = 16


def lasso_paths(folder: Path) -> dict[str, float]:
    """Fits each column by itself, and scores the step that is best on the test entries."""
    import adelie

    x = sparse.load_npz(folder / "x.npz")
    train, test = (dict(np.load(folder / f"{name}.npz")) for name in ("train", "test"))
    seconds, squares = 0.0, np.zeros(STEPS)
    for column in np.unique(test["column"]):
        given, scored = train["column"] == column, test["column"] == column
        rows = x[train["row"][given]]
        present = np.flatnonzero(rows.getnnz(axis=0))
        rows = rows[:, present].tocsc().astype(np.float64)
        start = time.perf_counter()
        state = adelie.grpnet(
            adelie.matrix.sparse(rows, method="naive"),
            adelie.glm.gaussian(train["value"][given]),
            lmda_path_size=STEPS,
            progress_bar=False,
        )
        seconds += time.perf_counter() - start
        scores = (
            x[test["row"][scored]][:, present] @ state.betas.T
        ).toarray() + state.intercepts
        # A path that ends early keeps its last model.
        scores = np.pad(scores, [(0, 0), (0, STEPS - scores.shape[1])], "edge")
        squares += np.sum((scores - test["value"][scored][:, None]) ** 2, axis=0)
    return {"seconds": seconds, "rmse": np.sqrt(squares.min() / len(test["row"]))}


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


if __name__ == "__main__":
    peer = {"adelie": lasso_paths, "scipy": two_products}[sys.argv[1]]
    print(json.dumps(peer(Path(sys.argv[2]))))
