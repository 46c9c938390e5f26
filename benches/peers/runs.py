"""One run of a peer for speed.py, in a process of its own. Prints a JSON object.

    peers/runs.py adelie|scipy|snp|top FOLDER

For `snp`, FOLDER is a panel in PLINK's files, and `top` makes its own data. For the
others it holds `x.npz`, and `train.npz` and `test.npz` with the entries as numbered rows and columns.
Only the peer's own calls are timed: not starting Python, loading, or cutting out a column's rows.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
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


def read_dosages(folder: Path) -> tuple[np.ndarray, pd.Index]:
    """Samples by variants, with the samples' names."""
    names = pd.Index(pd.read_csv(folder / "panel.fam", sep=r"\s+", header=None)[1])
    bed = np.fromfile(folder / "panel.bed", np.uint8)[3:]
    codes = np.stack([bed >> shift & 3 for shift in range(0, 8, 2)], axis=1)
    by_variant = codes.reshape(-1, (len(names) + 3) // 4 * 4)[:, : len(names)]
    return np.array([2, -9, 1, 0], np.int8)[by_variant].T, names


def snp_lassos(folder: Path) -> dict[str, float]:
    """A lasso for each trait on adelie's SNP matrix, with its penalty chosen in five folds."""
    import adelie

    x, names = read_dosages(folder)
    train, test = (
        pd.read_csv(folder / f"{part}.txt", sep=r"\s+", index_col="IID").drop(
            columns="FID"
        )
        for part in ("train", "test")
    )
    seconds, r2 = 0.0, []
    for trait in train:
        given, wanted = train[trait].dropna(), test[trait].dropna()
        with tempfile.TemporaryDirectory() as scratch:
            file = adelie.io.snp_unphased(f"{scratch}/x.snpdat")
            file.write(np.asfortranarray(x[names.get_indexer(given.index)]), "mean")
            matrix, start = adelie.matrix.snp_unphased(file), time.perf_counter()
            family = adelie.glm.gaussian(given.to_numpy(np.float64))
            folds = adelie.cv_grpnet(
                matrix, family, n_folds=5, seed=0, progress_bar=False
            )
            state = folds.fit(matrix, family, progress_bar=False)
            seconds += time.perf_counter() - start
        chosen = state.betas[-1]
        rows = x[names.get_indexer(wanted.index)][:, chosen.indices]
        errors = rows @ chosen.data + state.intercepts[-1] - wanted
        if given.nunique() > 2:
            r2.append(1 - np.mean(errors**2) / np.var(wanted))
    return {"seconds": seconds, "r2": float(np.mean(r2))}


def best_ten(_: Path) -> dict[str, float]:
    """Of 20,000 columns for each of 20,000 rows, with an intercept beside 15 factors."""
    from implicit.cpu.topk import topk

    rows, columns = np.random.default_rng(0).normal(size=(2, 20_000, RANK)).astype("f4")
    start = time.perf_counter()
    topk(columns, rows, 10, num_threads=1)
    return {"seconds": time.perf_counter() - start}


if __name__ == "__main__":
    peers = {
        "adelie": lasso_paths,
        "scipy": two_products,
        "snp": snp_lassos,
        "top": best_ten,
    }
    peer = peers[sys.argv[1]]
    print(json.dumps(peer(Path(sys.argv[2]))))
