"""A small planted problem, and the command line to compare with."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from sgimc_stream import SGIMC

ROOT = Path(__file__).resolve().parents[3]
BINARIES = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "release"

# Names whose order differs from that of a store.
ROWS = [f"s{number}" for number in np.random.default_rng(0).permutation(120)]
COLUMNS = ["RIF", "amikacin", "INH", "EMB", "km"]
FEATURES = [f"gene {letter}" for letter in "zyxwvutsrqpo"]

QUICK = {"rank": 3, "lam": 2.0, "ridge": 0.5, "tolerance": 0.02, "threads": 1, "verbose": 0}
QUICK_FLAGS = "--rank 3 --lambda 2 --ridge 0.5 --tolerance 0.02 --threads 1"


def quick(**changes):
    return SGIMC(**QUICK | changes)


def planted(seed=0):
    """X, Y, and M with gaps. Only the first three features of X matter."""
    random = np.random.default_rng(seed)
    X = (random.random((len(ROWS), len(FEATURES))) < 0.4) * random.integers(1, 3, len(FEATURES))
    Y = random.normal(size=(len(COLUMNS), 4)).round(2)
    M = X[:, :3] @ random.normal(size=(3, 4)) @ Y.T + np.arange(len(COLUMNS))
    M += 0.05 * random.normal(size=M.shape)
    return X.astype(float), Y, np.where(random.random(M.shape) < 0.3, np.nan, M.round(3))


def frames(seed=0):
    X, Y, M = planted(seed)
    return (
        pd.DataFrame(X, ROWS, FEATURES),
        pd.DataFrame(Y, COLUMNS, list("dcba")),
        pd.DataFrame(M, ROWS, COLUMNS),
    )


def resistance(M):
    """R where a data frame is above its column's mean, and else S."""
    labels = pd.DataFrame(np.where(M.mean() < M, "R", "S"), M.index, M.columns)
    return labels.where(M.notna())


def long(frame, second="column"):
    stacked = frame.rename_axis(index="row", columns=second).stack().dropna()
    return stacked.rename("value").reset_index()


def run(arguments, check=True):
    command = [BINARIES / "sgimc-stream", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 or not check, done.stderr
    return done


def read_predictions(path):
    kinds = {"row": str, "column": str, "score": np.float32}
    return pd.read_csv(path, dtype=kinds)
