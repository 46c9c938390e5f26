"""Writes the tutorial's made-up cohort into a folder: a genome, its genes, VCFs and drug results.

Usage: python3 docs/make_cohort.py FOLDER
"""

import gzip
import random
import sys
from pathlib import Path

CONTIG = "genome"
GENES = 30
GAP = 150
CODONS = 200
ISOLATES = 400
LINEAGES = 5
STOPS = ("TAA", "TAG", "TGA")
SENSE = [
    a + b + c for a in "ACGT" for b in "ACGT" for c in "ACGT" if a + b + c not in STOPS
]

# A variant is its position, from 1, and its new base.
Variant = tuple[int, str]


def position(gene: int, codon: int) -> int:
    """The first base of a codon. Genes and codons count from 1."""
    return (gene - 1) * (GAP + 3 * CODONS) + GAP + 3 * (codon - 1) + 1


def change(gene: int, codon: int, base: str) -> Variant:
    """Changes the first base of a codon that `make_genome` leaves as CAG."""
    return position(gene, codon), base


# C to T makes a stop codon, so any of twenty rare variants knocks gene 22 out.
CAUSES = {
    "alphacillin": [change(4, 50, "A"), change(4, 90, "G")],
    "betamycin": [change(11, 120, "G"), change(27, 30, "A")],
    "gammazid": [change(22, codon, "T") for codon in range(10, 110, 5)],
}


def make_genome(dice: random.Random) -> str:
    bases: list[str] = []
    for _ in range(GENES):
        bases += dice.choices("ACGT", k=GAP)
        bases += "ATG" + "".join(dice.choices(SENSE, k=CODONS - 2)) + "TAA"
    for causes in CAUSES.values():
        for start, _ in causes:
            bases[start - 1 : start + 2] = "CAG"
    return "".join(bases)


def harmless(dice: random.Random, genome: str, count: int) -> list[Variant]:
    places = dice.sample(range(1, len(genome) + 1), count)
    return [
        (place, dice.choice("ACGT".replace(genome[place - 1], ""))) for place in places
    ]


def write_vcf(path: Path, genome: str, variants: list[Variant]) -> None:
    with gzip.open(path, "wt") as vcf:
        vcf.write(
            f"##fileformat=VCFv4.2\n##contig=<ID={CONTIG},length={len(genome)}>\n"
        )
        sample = path.name.removesuffix(".vcf.gz")
        vcf.write(f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{sample}\n")
        for place, base in sorted(dict(variants).items()):
            vcf.write(
                f"{CONTIG}\t{place}\t.\t{genome[place - 1]}\t{base}\t.\tPASS\t.\tGT\t1/1\n"
            )


def write_annotation(folder: Path, genome: str) -> None:
    (folder / "reference.fasta").write_text(f">{CONTIG}\n{genome}\n")
    lines = ["##gff-version 3"]
    for gene in range(1, GENES + 1):
        span = f"{position(gene, 1)}\t{position(gene, CODONS) + 2}\t.\t+"
        lines.append(f"{CONTIG}\t.\tgene\t{span}\t.\tID=g{gene};Name=gene{gene}")
        lines.append(f"{CONTIG}\t.\tCDS\t{span}\t0\tID=c{gene};Parent=g{gene}")
    (folder / "genes.gff3").write_text("\n".join(lines) + "\n")
    known = [
        f"{place},C,{base},alphacillin,resistant"
        for place, base in CAUSES["alphacillin"]
    ]
    (folder / "known.csv").write_text(
        "\n".join(["position,ref,alt,drug,grade", *known]) + "\n"
    )


def main(folder: Path) -> None:
    dice = random.Random(1)
    genome = make_genome(dice)
    (folder / "vcf").mkdir(parents=True, exist_ok=True)
    write_annotation(folder, genome)
    lineages = [harmless(dice, genome, 25) for _ in range(LINEAGES)]
    tables = {
        name: [",".join(["isolate", *CAUSES])] for name in ("train.csv", "test.csv")
    }
    for number in range(ISOLATES):
        name, variants = (
            f"isolate{number:03}",
            dice.choice(lineages) + harmless(dice, genome, 6),
        )
        results = []
        for causes in CAUSES.values():
            resists = dice.random() < 0.3
            if resists:
                variants.append(dice.choice(causes))
            is_wrong, is_untested = dice.random() < 0.03, dice.random() < 0.15
            results.append("" if is_untested else "SR"[resists != is_wrong])
        write_vcf(folder / "vcf" / f"{name}.vcf.gz", genome, variants)
        tables["test.csv" if number % 4 == 0 else "train.csv"].append(
            ",".join([name, *results])
        )
    for name, lines in tables.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    new = [*lineages[0], CAUSES["alphacillin"][0], CAUSES["gammazid"][3]]
    write_vcf(folder / "isolate.vcf.gz", genome, new)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
