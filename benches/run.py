"""Runs one of the benchmarks. `python benches/run.py NAME --help` describes it.

They need `cargo build --release` and `pip install -r benches/requirements.txt`.
`cargo bench --bench kernels` measures the kernels alone.
"""

import runpy
import sys

MEASUREMENTS = {
    "accuracy": "default fits on public data, beside tuned peers",
    "findings": "findings, ranges and `cv`, on real drugs, planted causes and noise",
    "paper": "the paper's experiments",
    "python-overhead": "a fit from Python beside the same on the command line",
    "ranks": "fits on several MPI ranks",
    "scale": "memory, time and safety on data far larger than the budget",
    "serving": "`predict --given` and `fit --update`, beside fresh fits",
    "speed": "times beside the peers and another build",
}


def main() -> None:
    name = sys.argv.pop(1) if sys.argv[1:] else "--help"
    if name in MEASUREMENTS:
        sys.argv[0] += f" {name}"
        runpy.run_module(f"measurements.{name.replace('-', '_')}", run_name="__main__")
        return
    print(__doc__)
    for key, subject in MEASUREMENTS.items():
        print(f"    {key:17}{subject}")
    sys.exit(0 if name in ("-h", "--help") else 2)


if __name__ == "__main__":
    main()
