"""Measure memory, time and safety on data far larger than the budget.

    cargo build --release
    python benches/run.py scale --dir /big/disk                 every row, at full size (about 25 GB of disk)
    python benches/run.py scale --size 0.01 billion kills       two rows, at a hundredth of the size

It runs 2 threads, prints a Markdown table, and exits with 1 if a target is missed. A budget is
enforced by `prlimit --data` and checked against peak resident memory, which includes mapped pages.
Neither limits the page cache, so every time is a warm one, except in the row `cold`.
"""

import os
import random
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from harness.budgets import (
    BILLION,
    BUDGET,
    MIB,
    SMALLEST_BUDGET,
    Bench,
    Line,
    Run,
    Shape,
    main,
)

SMALL = Shape(rows=3000, features=20_000, nonzeros=3 * 10**6, entries=12_000)


def within(what: str, run: Run, budget: int = BUDGET) -> Line:
    return Line(what, str(run), f"{budget} MiB", run.peak_mib <= budget)


def billion(bench: Bench) -> Iterator[Line]:
    yield within(
        f"`convert` of {BILLION.scaled(bench.size).nonzeros:,} non-zeros", bench.large
    )
    yield within("`fit` of that store", bench.large_fit, bench.large_budget)
    yield bench.recovered("large")
    scoring = "--model large/model --x large/x.store --entries large/train.csv"
    for line in [f"predict {scoring} -o large/scores.csv", f"evaluate {scoring}"]:
        yield within(f"`{line.split()[0]}` of its entries", bench.run(line, BUDGET))


def size(bench: Bench) -> Iterator[Line]:
    _ = bench.large
    each = bench.shard_bytes("large") / bench.info("large/x.store", "nonzeros")
    yield Line("Bytes a non-zero, names aside", f"{each:.2f}", "2.5", each <= 2.5)


def budgets(bench: Bench) -> Iterator[Line]:
    budget = bench.tenth_of_large()
    free = bench.fit("large", None)
    reference = bench.info("large/model", "objective")
    tight = bench.fit("large", budget)
    gap = abs(bench.info("large/model", "objective") / reference - 1)
    ratio = tight.seconds / free.seconds
    yield within(
        f"`fit` of {bench.shard_bytes('large') // MIB} MiB of shards", tight, budget
    )
    yield Line(
        "Objective against no budget, relative", f"{gap:.1e}", "1e-6", gap <= 1e-6
    )
    yield Line(
        f"Time against no budget ({free}), warm",
        f"{ratio:.2f} times",
        "1.3",
        ratio <= 1.3,
    )


def drop_from_cache(files: list[Path]) -> None:
    for path in files:
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def cold(bench: Bench) -> Iterator[Line]:
    warm, shards = bench.large_fit, bench.shards("large")
    drop_from_cache(shards)
    started, buffer = time.perf_counter(), bytearray(MIB)
    for shard in shards:
        with open(shard, "rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    plain = time.perf_counter() - started
    finished = threading.Event()

    def keep_dropping() -> None:
        """Several times a pass, so that no page lasts until the next one."""
        while not finished.wait(0.05):
            drop_from_cache(shards)

    drop_from_cache(shards)
    dropper = threading.Thread(target=keep_dropping)
    dropper.start()
    try:
        run = bench.fit("large", bench.large_budget)
    finally:
        finished.set()
        dropper.join()
    passes = bench.info("large/model", "passes")
    yield Line("One plain read of the shards, cold", f"{plain:.2f} s")
    yield Line(f"`fit` in {passes:.0f} passes, warm", str(warm))
    yield within(
        "The same with the shards dropped from the cache as it runs",
        run,
        bench.large_budget,
    )
    times = run.disk_read_mib * MIB / bench.shard_bytes("large")
    yield Line(
        "What it read from the disk",
        f"{run.disk_read_mib:,.0f} MiB, or {times:.1f} times the shards",
        "1.3 times the passes",
        times <= 1.3 * passes,
    )


def tenfold(bench: Bench) -> Iterator[Line]:
    def measure(shape: Shape) -> list[Run]:
        bench.simulate("grown", shape)
        runs = [bench.convert("grown"), bench.fit("grown")]
        bench.remove("grown")
        return runs

    base = Shape(rows=10**6, features=10**6, nonzeros=10**8, entries=10**6).scaled(
        bench.size
    )
    base = replace(base, features=max(base.features, 4000))
    before = measure(base)
    for name in ["nonzeros", "entries", "features"]:
        after = measure(replace(base, **{name: 10 * getattr(base, name)}))
        for command, old, new in zip(["convert", "fit"], before, after, strict=True):
            ratio = new.seconds / old.seconds
            user = new.user_seconds / old.user_seconds
            met = ratio <= 12 and new.peak_mib <= BUDGET
            what = f"`{command}` with ten times the `--{name}`"
            yield Line(
                what,
                f"{ratio:.1f} times ({new}); {user:.1f} times outside the kernel",
                f"12, {BUDGET} MiB",
                met,
            )


def serving(bench: Bench) -> Iterator[Line]:
    """A twentieth of the rows arrives after the fit."""
    sides = "--model daily/model --x daily/x.store"
    lines = {
        "fit --update": "fit --x daily/x.store --entries daily/train.csv"
        " --update daily/model -o daily/updated",
        "predict --given": f"predict {sides} --given daily/new.csv --top 3 -o daily/a.parquet",
        "predict --wide": f"predict {sides} --wide -o daily/b.parquet",
        "predict --per-column": f"predict {sides} --top 10 --per-column -o daily/c.csv",
        "embed": f"embed {sides} -o daily/exact",
        "embed --dimensions": f"embed {sides} --dimensions 4 -o daily/short",
    }

    def measure(rows: int) -> list[Run]:
        shape = Shape(rows, features=10**5, nonzeros=50 * rows, entries=4 * rows)
        bench.simulate("daily", shape.scaled(bench.size), "--store")
        folder = bench.folder / "daily"
        with (
            open(folder / "train.csv") as entries,
            open(folder / "old.csv", "w") as old,
            open(folder / "new.csv", "w") as new,
        ):
            header = next(entries)
            old.write(header)
            new.write(header)
            for line in entries:
                row = line.partition(",")[0].encode()
                (old if zlib.crc32(row) % 20 else new).write(line)
        bench.run(bench.fit_line("daily").replace("train.csv", "old.csv"))
        runs = [bench.run(line, BUDGET // 2) for line in lines.values()]
        bench.remove("daily")
        return runs

    for command, old, new in zip(lines, measure(10**5), measure(10**6), strict=True):
        ratio = new.seconds / old.seconds
        yield Line(
            f"`{command}` with ten times the rows",
            f"{ratio:.1f} times ({new})",
            f"12, {BUDGET // 2} MiB",
            ratio <= 12 and new.peak_mib <= BUDGET // 2,
        )


def beyond32(bench: Bench) -> Iterator[Line]:
    shape = replace(BILLION, nonzeros=44 * 10**8).scaled(bench.size)
    made = bench.simulate("huge", shape, "--store")
    yield within(f"{shape.nonzeros:,} non-zeros, straight into a store", made)
    counts = [
        int(bench.info("huge/x.store", key)) for key in ["rows", "features", "nonzeros"]
    ]
    exact = counts == [shape.rows, shape.features, shape.nonzeros]
    yield Line("Its rows, features and non-zeros", str(counts), "as asked", exact)
    yield within("`fit` of that store", bench.fit("huge"))
    yield bench.recovered("huge")
    bench.remove("huge")


def kills(bench: Bench) -> Iterator[Line]:
    bench.simulate("small", replace(SMALL, nonzeros=3 * SMALL.nonzeros))
    lots, count = random.Random(0), max(round(50 * bench.size), 5)
    for line, output in [
        ("convert small/x.parquet -o small/x.store", "small/x.store"),
        (bench.fit_line("small"), "small/model"),
    ]:
        resumable = f"{line} --resume --checkpoint-every 0"
        seconds, unbroken = bench.run(resumable).seconds, bench.contents(output)
        killed = equal = 0
        while killed < count:
            bench.remove(output)
            if bench.attempt(resumable, kill_after=lots.uniform(0, seconds)).code >= 0:
                continue
            killed += 1
            bench.run(resumable, lots.choice([SMALLEST_BUDGET, BUDGET]))
            litter = [
                *bench.folder.glob("small/.*"),
                *bench.folder.glob("work/*-spool-*"),
            ]
            equal += bench.contents(output) == unbroken and not litter
        what = f"Kills of `{line.split()[0]}` that resumed to the same bytes and left no scratch"
        yield Line(what, f"{equal} of {killed}", "all", equal == killed)
    bench.remove("small")


def damaged(sound: bytes, lots: random.Random) -> bytes:
    # Half of the damage is near an end, where the tables and checksums are.
    place = lots.randrange(len(sound))
    place = lots.choice([place, place, place % 64, len(sound) - 1 - place % 64])
    if lots.random() < 0.3:
        return sound[:place]
    span = sound[place : place + lots.choice([1, 1, 8, 4096])]
    changed = bytes(byte ^ 1 << lots.randrange(8) for byte in span)
    return sound[:place] + changed + sound[place + len(span) :]


def corruptions(bench: Bench) -> Iterator[Line]:
    bench.simulate("small", SMALL, "--store")
    fit = f"{bench.fit_line('small')} --resume --checkpoint-every 0"
    predict = "predict --model small/model --x small/x.store --entries small/test.csv -o scores.csv"
    lots, seconds = random.Random(0), bench.run(fit).seconds
    checkpoint = bench.folder / "small/model.checkpoint"
    for _ in range(100):
        if not checkpoint.exists():
            bench.attempt(fit, kill_after=lots.uniform(0.5, 1) * seconds)
    bench.run(predict)
    right = {output: bench.contents(output) for output in ["scores.csv", "small/model"]}
    store = sorted((bench.folder / "small/x.store").iterdir())
    cases = [
        ("stores", store, predict, "scores.csv"),
        ("models", [bench.folder / "small/model"], predict, "scores.csv"),
        ("checkpoints", [checkpoint], fit, "small/model"),
    ]
    count = max(round(67 * bench.size), 10)
    for kind, files, line, output in cases:
        refused = unharmed = 0
        for _ in range(count):
            file = lots.choice(files)
            sound = file.read_bytes()
            file.write_bytes(damaged(sound, lots))
            run = bench.attempt(line)
            refused += (
                run.code == 1
                and file.name in run.stderr
                and "panicked" not in run.stderr
            )
            unharmed += run.code == 0 and bench.contents(output) == right[output]
            file.write_bytes(sound)
        measured = f"of {count}, {refused} refused by name and {unharmed} gave the right result"
        yield Line(f"Damaged {kind}", measured, "all", refused + unharmed == count)
    bench.remove("small")


ROWS: dict[str, Callable[[Bench], Iterator[Line]]] = {
    row.__name__: row
    for row in [
        billion,
        size,
        budgets,
        cold,
        tenfold,
        serving,
        beyond32,
        kills,
        corruptions,
    ]
}


if __name__ == "__main__":
    sys.exit(main(__doc__, ROWS))
