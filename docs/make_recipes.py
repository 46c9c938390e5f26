"""Writes the invented files of the recipes into a folder. It needs pyarrow.

Usage: python3 docs/make_recipes.py FOLDER
"""

import random
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow.parquet


def write(path: Path, lines: Iterable[Sequence[object]], between: str = ",") -> None:
    path.write_text("".join(between.join(map(str, line)) + "\n" for line in lines))


def mics(folder: Path, dice: random.Random) -> None:
    """Each drug has a gene that raises its MIC sixteenfold."""
    isolates = {
        f"isolate{at}": [gene for gene in range(40) if dice.random() < 0.3]
        for at in range(300)
    }

    def mic(resists: bool) -> str:
        step = round(4 * resists - 1 + dice.gauss(0, 1))
        return "<=0.25" if step <= -2 else ">16" if step > 4 else f"{2.0**step:g}"

    carried = [
        (name, f"gene{gene}") for name, genes in isolates.items() for gene in genes
    ]
    write(folder / "genes.csv", [("row", "feature"), *carried])
    results = [
        (name, mic(7 in genes), mic(21 in genes)) for name, genes in isolates.items()
    ]
    write(folder / "mics.csv", [("isolate", "alphacillin", "betamycin"), *results])
    write(
        folder / "breakpoints.csv",
        [("drug", "breakpoint"), ("alphacillin", 2), ("betamycin", 2)],
    )


def breeding(folder: Path, dice: random.Random) -> None:
    """Height has one large locus, and yield many small ones. The last 50 lines are not measured."""
    lines, markers = range(300), range(200)
    copies = [dice.choices([0, 1, 2], [1, 2, 1], k=len(lines)) for _ in markers]
    write(
        folder / "lines.fam", [("0", f"line{line}", 0, 0, 0, -9) for line in lines], " "
    )
    write(
        folder / "lines.bim",
        [(1, f"m{at}", 0, 1000 * (at + 1), "A", "G") for at in markers],
        "\t",
    )
    # Two bits for each line, where 1 is a missing call.
    codes = [
        1 if dice.random() < 0.01 else [3, 2, 0][count]
        for marker in copies
        for count in marker
    ]
    packed = [
        sum(code << 2 * at for at, code in enumerate(codes[start : start + 4]))
        for start in range(0, len(codes), 4)
    ]
    (folder / "lines.bed").write_bytes(bytes([0x6C, 0x1B, 1, *packed]))
    effects = [dice.gauss(0, 0.05) for _ in markers]

    def traits(line: int) -> list[str]:
        height = 90 + 8 * copies[42][line] + 5 * (line % 2) + dice.gauss(0, 4)
        harvest = 6 + sum(
            effect * marker[line]
            for effect, marker in zip(effects, copies, strict=True)
        )
        return (
            [f"{height:.1f}", f"{harvest + dice.gauss(0, 0.2):.2f}"]
            if line < 250
            else ["NA", "NA"]
        )

    table = [("0", f"line{line}", *traits(line)) for line in lines]
    write(folder / "traits.txt", [("FID", "IID", "height", "yield"), *table], " ")
    write(
        folder / "trials.csv",
        [
            ("id", "trial"),
            *((f"line{line}", ["north", "south"][line % 2]) for line in lines),
        ],
    )


def days(folder: Path, rated: Sequence[Sequence[object]]) -> None:
    """Twenty days of ratings as partitioned Parquet. The last day has yet to be moved in."""
    for day in range(1, 21):
        users, items, values = zip(*rated[day - 1 :: 20], strict=True)
        part = (
            folder / ("ratings" if day < 20 else "incoming") / f"day=2026-03-{day:02}"
        )
        part.mkdir(parents=True, exist_ok=True)
        table = pyarrow.table({"user": users, "item": items, "rating": values})
        pyarrow.parquet.write_table(table, part / "0.parquet")


def ratings(folder: Path, dice: random.Random) -> None:
    """Users and items each belong to one of four tastes."""
    pairs = [(user, item) for user in range(300) for item in range(60)]
    named = [
        (f"user{user}", f"item{item}", user % 4 == item % 4) for user, item in pairs
    ]
    rated = [
        (user, item, 2 + 2 * likes + dice.choice([-1, 0, 1]))
        for user, item, likes in named
        if dice.random() < 0.3
    ]
    write(folder / "ratings.csv", [("user", "item", "rating"), *rated])
    days(folder, rated)
    shown = [
        ("visitor", f"item{item}", 4 if item % 4 == 1 else 2) for item in range(12)
    ]
    write(folder / "visitor.csv", [("user", "item", "rating"), *shown])
    clicks = [
        (user, item)
        for user, item, likes in named
        if dice.random() < (0.6 if likes else 0.02)
    ]
    dice.shuffle(clicks)
    write(folder / "clicks.csv", [("user", "item"), *clicks[500:]])
    write(folder / "later-clicks.csv", [("user", "item"), *clicks[:500]])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for recipe in (mics, breeding, ratings):
        recipe(Path(sys.argv[1]), random.Random(1))
