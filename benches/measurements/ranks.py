"""Measure `fit` on 1 to 4 MPI ranks of this machine, each with one thread.

    cargo build --release --features mpi
    python benches/run.py ranks                    the tuberculosis cohort and a large simulated set
    python benches/run.py ranks --size 0.03 large  the simulated set alone, with 30 million non-zeros
    python benches/run.py ranks defaults           the noisy set and the panel, with no flags

It prints a Markdown table, and exits with 1 if a target is missed. Files are warm.
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from data import tasks
from harness.budgets import BILLION, Bench, Line, main
from measurements import speed_panels

COHORT = tasks.SHARED / "tb-cryptic"
# Shared memory and loopback only.
LAUNCH = (
    "mpirun --allow-run-as-root --mca plm isolated --mca pml ob1 --mca btl self,vader "
    "--mca oob_tcp_if_include lo"
)
# With more ranks than cores, they cannot keep the core that mpirun would bind them to.
CROWDED = "--oversubscribe --bind-to none --mca mpi_yield_when_idle 1"


@dataclass(frozen=True)
class Fitted:
    seconds: float
    objective: float
    model: bytes
    log: str


def start(
    bench: Bench, line: str, ranks: int, threads: int = 1, solver: str = "admm"
) -> subprocess.Popen:
    crowded = CROWDED if ranks > len(os.sched_getaffinity(0)) else ""
    launcher = f"{LAUNCH} {crowded} -np {ranks}".split() if ranks > 1 else []
    words = f"{line} --solver {solver} --threads {threads} -o model".split()
    return subprocess.Popen(
        [*launcher, bench.binary, *words],
        cwd=bench.folder,
        env={**os.environ, "HWLOC_COMPONENTS": "-gl"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(bench: Bench, job: subprocess.Popen) -> Fitted:
    started = time.perf_counter()
    log = job.communicate()[1]
    seconds = time.perf_counter() - started
    if job.returncode:
        sys.exit(f"`{job.args!r}` ended with {job.returncode}:\n{log}")
    return Fitted(
        seconds, bench.info("model", "objective"), bench.contents("model")[0], log
    )


def ranks_of(job: subprocess.Popen) -> list[int]:
    found = subprocess.run(
        ["pgrep", "-P", str(job.pid)], capture_output=True, text=True, check=False
    )
    return [int(word) for word in found.stdout.split()]


def shard_bytes_touched(job: subprocess.Popen) -> list[int]:
    """By the kernel's count of mapped pages. Without a tight budget, none is handed back."""
    most: dict[int, int] = {}
    while job.poll() is None:
        for rank in ranks_of(job):
            try:
                maps = Path(f"/proc/{rank}/smaps").read_text()
            except OSError:
                continue
            sizes = re.findall(r"\.shard\n.*?Rss: +(\d+)", maps, re.DOTALL)
            most[rank] = max(most.get(rank, 0), 1024 * sum(map(int, sizes)))
        time.sleep(0.5)
    return list(most.values())


def near(what: str, run: Fitted, alone: Fitted) -> Line:
    gap = abs(run.objective / alone.objective - 1)
    return Line(
        f"{what}: objective against one process", f"{gap:.1e}", "1e-3", gap <= 1e-3
    )


def same(ranks: int, first: Fitted, second: Fitted) -> Line:
    equal = first.model == second.model
    measured = "the same bytes" if equal else "other bytes"
    return Line(f"{ranks} ranks: a second run", measured, "the same bytes", equal)


def cohort(bench: Bench) -> Iterator[Line]:
    bench.run(f"convert {COHORT}/vcf -o tb.store")
    for name, flags in [
        ("Given penalty", "--rank 10 --lambda 10 --ridge 1 --no-intercept"),
        ("Path", "--folds 1"),
    ]:
        line = f"fit --x tb.store --entries {COHORT}/train.csv {flags}"
        alone = finish(bench, start(bench, line, 1))
        for ranks in [2, 3, 4]:
            first, second = (finish(bench, start(bench, line, ranks)) for _ in range(2))
            yield near(f"{name}, {ranks} ranks", first, alone)
            yield same(ranks, first, second)


def speed_ups(bench: Bench, line: str, solver: str) -> Iterator[tuple[str, float, str]]:
    """Of two ranks and of two threads, against one. Each is a median, with its range."""
    # The three take turns, because a machine's speed drifts.
    rounds = [
        [
            finish(bench, start(bench, line, ranks, threads, solver)).seconds
            for ranks, threads in [(2, 1), (1, 1), (1, 2)]
        ]
        for _ in range(3)
    ]
    alone = sorted(times[1] for times in rounds)[1]
    for what, place in [("ranks", 0), ("threads", 2)]:
        low, median, high = sorted(times[1] / times[place] for times in rounds)
        spread = f"from {low:.2f} to {high:.2f}; one takes {alone:.1f} s"
        yield what, median, f"{median:.2f} times, {spread}"


def defaults(bench: Bench) -> Iterator[Line]:
    maker = tasks.Bench(bench.binary, bench.folder)
    noisy, panel = tasks.noisy(maker).train.parent, speed_panels.panel(maker)
    bench.run(f"convert {panel}/panel.bed --dosage -o {panel}/x.store")
    for name, folder, ending in [("noisy", noisy, "csv"), ("panel", panel, "txt")]:
        sides = f"--x {folder}/x.store --entries {folder}"
        line = f"fit {sides}/train.{ending}"
        for ranks in [1, 2]:
            finish(bench, start(bench, line, ranks, solver="auto"))
            scores = bench.run(f"evaluate --model model {sides}/test.{ending} --json")
            rmse = json.loads(scores.stdout)["pooled"]["rmse"]
            measured = (
                f"RMSE {rmse:.4f}, {bench.info('model', 'findings'):.0f} findings"
            )
            yield Line(f"{name}, {ranks} rank(s)", measured)
        for what, ratio, measured in speed_ups(bench, line, "auto"):
            target, met = ("1.6", ratio >= 1.6) if what == "ranks" else ("", None)
            yield Line(f"{name}, 2 {what} against 1", measured, target, met)


def simulated(bench: Bench) -> str:
    """The command line that fits the large set."""
    if not (bench.folder / "large").exists():
        bench.simulate(
            "large",
            replace(BILLION, planted=20, rank=4, noise=0.5).scaled(bench.size),
            "--store",
        )
    return f"fit --x large/x.store --entries large/train.csv {bench.fit_flags}"


def speed(bench: Bench) -> Iterator[Line]:
    for what, ratio, measured in speed_ups(bench, simulated(bench), "admm"):
        least = 1.7 if what == "ranks" else 1.8
        yield Line(f"2 {what} against 1", measured, str(least), ratio >= least)


def large(bench: Bench) -> Iterator[Line]:
    line = simulated(bench)
    alone = finish(bench, start(bench, line, 1, threads=2))
    for ranks in [2, 3, 4]:
        first = finish(bench, start(bench, line, ranks))
        job = start(bench, line, ranks)
        shares = [
            size / bench.shard_bytes("large") for size in shard_bytes_touched(job)
        ]
        yield near(f"{ranks} ranks", first, alone)
        yield same(ranks, first, finish(bench, job))
        yield Line(
            f"{ranks} ranks: share of the shards that each reads",
            ", ".join(f"{share:.2f}" for share in shares),
            f"about {1 / ranks:.2f}",
            len(shares) == ranks and max(shares) <= 1.2 / ranks,
        )
    for step, traffic in re.findall(r"sums for (.*): (.*) from each", first.log):
        yield Line(f"4 ranks: sums for {step}", traffic)
    yield from killed(bench, line, alone)


def killed(bench: Bench, line: str, alone: Fitted) -> Iterator[Line]:
    job = start(bench, f"{line} --checkpoint-every 0 --verbose", 2)
    next(said for said in job.stderr or [] if said.startswith("step 4"))
    os.kill(ranks_of(job)[-1], signal.SIGKILL)
    started = time.perf_counter()
    job.communicate()
    seconds = time.perf_counter() - started
    measured = f"after {seconds:.1f} s, with code {job.returncode}"
    met = seconds < 10 and job.returncode != 0
    yield Line("The job ends when a rank is killed", measured, "within seconds", met)
    resumed = finish(bench, start(bench, f"{line} --resume", 3))
    yield near("Resumed on 3 ranks", resumed, alone)


ROWS: dict[str, Callable[[Bench], Iterator[Line]]] = {
    row.__name__: row for row in [defaults, cohort, speed, large]
}

if __name__ == "__main__":
    sys.exit(main(__doc__, ROWS))
