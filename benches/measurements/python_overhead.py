"""Times the tuberculosis fit from Python beside the same fit on the command line.

    cargo build --release && pip install ./tools/python
    python benches/run.py python-overhead

Both read the same Parquet file and entries, fit, and save the model. The runs alternate. Python's
time is that of the calls in a running interpreter; importing the package is shown apart.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sgimc_stream import SGIMC, convert

ROOT = Path(__file__).resolve().parents[2]
BINARY = (
    Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/sgimc-stream"
)
COHORT = ROOT.parent / "shared/data/tb-cryptic"

FITS: dict[str, tuple[str, dict[str, Any]]] = {
    "given penalty": (
        "--rank 10 --lambda 10 --ridge 1 --no-intercept",
        {"rank": 10, "lam": 10, "ridge": 1, "fit_intercept": False},
    ),
    "defaults": ("", {}),
}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(name: str, features: Path, threads: int, repeats: int) -> str:
    flags, parameters = FITS[name]
    entries = COHORT / "train.csv"
    models = [features.with_name("cli.model"), features.with_name("python.model")]
    command = [
        str(BINARY),
        "fit",
        f"--x={features}",
        f"--entries={entries}",
        *flags.split(),
    ]
    command += [f"--threads={threads}", f"--output={models[0]}"]

    def from_python() -> None:
        SGIMC(**parameters, threads=threads, verbose=0).fit(features, entries).save(
            models[1]
        )

    from_shell = partial(subprocess.run, command, check=True, capture_output=True)
    runs = [(seconds(from_shell), seconds(from_python)) for _ in range(repeats)]
    shell, python = (statistics.median(times) for times in zip(*runs, strict=True))
    first, second = (
        SGIMC.load(path, verbose=0).decision_function(features) for path in models
    )
    same = "yes" if np.array_equal(first, second) else "NO"
    return (
        f"| {name} | {shell:.2f} s | {python:.2f} s | {python / shell:.2f} | {same} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument(
        "--repeats", type=int, default=5, help="runs of each; the median is shown"
    )
    parser.add_argument("--fit", choices=FITS, action="append", help="by default, all")
    arguments = parser.parse_args()
    print(
        "| Fit | Command line | Python | Ratio | Equal scores |\n" + "| --- " * 5 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        features = Path(folder, "features.parquet")
        convert(COHORT / "vcf", features, verbose=0)
        for name in arguments.fit or FITS:
            print(
                compare(name, features, arguments.threads, arguments.repeats),
                flush=True,
            )
    start = partial(
        subprocess.run, [sys.executable, "-c", "import sgimc_stream"], check=True
    )
    print(
        f"\nStarting Python and importing the package, with scikit-learn: {seconds(start):.2f} s"
    )


if __name__ == "__main__":
    main()
