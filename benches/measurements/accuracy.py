"""Measures the accuracy of fits that nobody tuned, beside tuned peers, against the targets.

    python benches/run.py accuracy --beside OLD_BINARY    every row and every target
    python benches/run.py accuracy tb segment -o t.md     the row `tb`, and those that start with `segment`
    python benches/run.py accuracy rice --no-peers        the product alone

Figures and times are means over a row's splits. The peers and the other build run once, and
--data keeps their scores. A target that refers to one that did not run is not judged.
Exits with 1 if a target is missed, or if the product or a peer fails.
"""

import argparse
import operator
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from data import tasks
from data.tasks import Bench
from harness.contest import Contest
from harness.rows import BESIDE, ROWS, Target
from harness.scoring import Figures

COMPARISONS = {"≥": operator.ge, ">": operator.gt, "≤": operator.le, "<": operator.lt}
PRODUCT = "product"


@dataclass
class Result:
    """The figures of each method on one row."""

    figures: dict[str, Figures] = field(default_factory=dict)
    failed: list[str] = field(default_factory=list)

    def add(self, method: str, measure: Callable[[], Figures]) -> None:
        """A failure is shown and noted, so that it does not cost the rest of a long run."""
        try:
            self.figures[method] = measure()
        except (RuntimeError, ImportError) as error:
            print(f"{method}: {error}", file=sys.stderr)
            self.failed.append(method)

    def bound(self, target: Target) -> float | None:
        if not target.of:
            return target.bound
        other = self.figures.get(target.of)
        return other[target.figure] + target.bound if other else None

    def missed(self, target: Target) -> bool:
        value = self.figures.get(PRODUCT, {}).get(target.figure)
        bound = self.bound(target)
        if value is None or bound is None:
            return False
        return not COMPARISONS[target.comparison](value, bound)

    def verdict(self, target: Target) -> str:
        bound = self.bound(target)
        source = target.of + (f" {target.bound:+g}" if target.bound else "")
        if bound is None:
            return f"target {target.comparison} {source}, not judged"
        text = f"target {target.comparison} {bound:.4g}" + (
            f" from {source}" if target.of else ""
        )
        return text + (", missed" if self.missed(target) else "")

    def describe(self, method: str, targets: Sequence[Target] = ()) -> str:
        if method in self.failed:
            return "failed"
        parts = []
        for name, value in self.figures[method].items():
            verdicts = "; ".join(
                self.verdict(it) for it in targets if it.figure == name
            )
            number = f"{value:.1f}" if name.endswith("seconds") else f"{value:#.5g}"
            parts.append(f"{name} {number}" + (f" ({verdicts})" if verdicts else ""))
        return "; ".join(parts)


def measure(contest: Contest, name: str, peers: bool) -> Result:
    row, result = ROWS[name], Result()
    result.add(PRODUCT, partial(contest.product, name))
    for other in [target.of for target in row.targets if target.of in ROWS]:
        result.add(other, partial(contest.product, other))
    if contest.beside:
        result.add(BESIDE, partial(contest.build, contest.beside, row))
    for peer in row.peers if peers else []:
        result.add(peer, partial(contest.peer, peer, row))
    return result


def named(word: str) -> list[str]:
    return [word] if word in ROWS else [name for name in ROWS if name.startswith(word)]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    Bench.add_arguments(parser)
    parser.add_argument(
        "--beside",
        type=Path,
        metavar="BINARY",
        help="another build, to be no worse than",
    )
    parser.add_argument("--no-peers", action="store_true", help="leave the peers out")
    parser.add_argument(
        "--flags", default="", help="more for the product's fit: --flags='--folds 1'"
    )
    parser.add_argument(
        "--score-only", action="store_true", help="score the models that --data holds"
    )
    parser.add_argument("-o", "--output", type=Path, help="write a Markdown table here")
    arguments = parser.parse_args()
    for word in arguments.rows:
        if not named(word):
            parser.error(f"no row starts with {word!r}")
    if arguments.beside and not arguments.beside.is_file():
        parser.error(f"{arguments.beside} is missing")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    bench = Bench.from_arguments(arguments)
    beside = arguments.beside and replace(bench, binary=arguments.beside.resolve())
    contest = Contest(bench, beside, arguments.flags, not arguments.score_only)

    lines, missed = [], []
    for name in dict.fromkeys(
        name for word in arguments.rows or [""] for name in named(word)
    ):
        row, result = ROWS[name], measure(contest, name, not arguments.no_peers)
        # An older build may refuse an input that the product reads.
        if set(result.failed) - {BESIDE} or any(map(result.missed, row.targets)):
            missed.append(name)
        own = result.describe(PRODUCT, row.targets)
        others = [
            f"{method}: {result.describe(method)}"
            for method in [*result.figures, *result.failed]
            if method != PRODUCT
        ]
        print(f"{name}: {own}", *others, sep="\n    ", flush=True)
        flags = f"{row.flags} {arguments.flags}".strip()
        lines.append(
            [row.title, f"`{flags}`" if flags else "none", own, "<br>".join(others)]
        )
        if arguments.output:
            table = tasks.markdown_table(
                ["Data", "Flags", "Result", "Beside it"], lines
            )
            arguments.output.write_text(table)
    if missed:
        print("Missed or failed:", ", ".join(missed))
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
