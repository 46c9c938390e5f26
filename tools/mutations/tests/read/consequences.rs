//! Ten thousand random variants on each kind of genome, against the translated sequence itself
//! and against `bcftools csq`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::read_to_string;

use sgimc_mutations::Decompressed;

use crate::gene_properties::{reverse_complement, translate};
use crate::genes::with_genome;
use crate::support::*;

const VARIANTS: usize = 10_000;

/// The places of a gene's bases, from 0 and in the order of the forward strand.
struct Gene {
    places: Vec<usize>,
    reverse: bool,
}

struct Organism {
    bases: Vec<u8>,
    genes: Vec<Gene>,
    gff: String,
    code: u8,
}

impl Organism {
    /// Each gene's exons are `step` apart, and genes follow each other at about that `distance`.
    fn new(random: &mut Random, code: u8, steps: &[isize], distance: isize) -> Self {
        let length = 6000;
        let circle = format!("c\t.\tregion\t1\t{length}\t.\t+\t.\tID=c;Is_circular=true\n");
        let mut organism =
            Self { bases: random.bases(length), genes: Vec::new(), gff: circle, code };
        let mut at = 200;
        while at < length {
            let (name, reverse) = (format!("g{}", organism.genes.len()), random.below(2) == 0);
            let mut parts = Vec::new();
            for _ in 0..=random.below(steps.len() + 1) {
                let size = 60 + random.below(90);
                parts.push(at..at + size);
                at = (at + size).strict_add_signed(
                    steps.get(random.below(steps.len().max(1))).copied().unwrap_or(0),
                );
            }
            let spare = parts.iter().map(ExactSizeIterator::len).sum::<usize>() % 3;
            parts.last_mut().unwrap().end -= spare;
            at = parts
                .last()
                .unwrap()
                .end
                .strict_add_signed(distance)
                .saturating_sub(random.below(20));
            let (strand, mut before) = (if reverse { '-' } else { '+' }, 0);
            let lines = if reverse {
                parts.iter().rev().collect()
            } else {
                parts.iter().collect::<Vec<_>>()
            };
            for part in lines {
                let (first, last, phase) = (part.start + 1, part.end, (3 - before % 3) % 3);
                organism.gff += &format!(
                    "c\t.\tCDS\t{first}\t{last}\t.\t{strand}\t{phase}\tID={name};transl_table={code}\n"
                );
                before += part.len();
            }
            let places = parts.into_iter().flatten().map(|place| place % length).collect();
            organism.genes.push(Gene { places, reverse });
        }
        // Most genes get a start codon, unless one that overlaps them takes it away.
        for gene in &organism.genes {
            let (from, codon) =
                if gene.reverse { (gene.places.len() - 3, b"CAT") } else { (0, b"ATG") };
            gene.places[from..]
                .iter()
                .zip(codon)
                .for_each(|(&place, &base)| organism.bases[place] = base);
        }
        organism
    }

    fn spelled(&self, gene: &Gene, change: impl Fn(usize) -> Vec<u8>) -> String {
        let bases =
            String::from_utf8(gene.places.iter().flat_map(|&place| change(place)).collect())
                .unwrap();
        if gene.reverse { reverse_complement(&bases) } else { bases }
    }

    fn amino_acid(&self, codon: &str) -> char {
        match (self.code, codon) {
            (2, "AGA" | "AGG") => '*',
            (2, "ATA") => 'M',
            (2, "TGA") => 'W',
            _ => translate(codon)[0],
        }
    }

    fn starts(&self, codon: &str) -> bool {
        let others = match self.code {
            1 => "CTG TTG",
            2 => "ATA ATC ATT GTG",
            _ => "ATA ATC ATT CTG GTG TTG",
        };
        codon == "ATG" || others.contains(codon)
    }

    /// The names within coding sequences, and the losses of function, that a new base gives.
    fn substitute(&self, at: usize, base: u8) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for (number, gene) in self.genes.iter().enumerate().filter(|it| it.1.places.contains(&at)) {
            let old = self.spelled(gene, |place| vec![self.bases[place]]);
            let new = self
                .spelled(gene, |place| vec![if place == at { base } else { self.bases[place] }]);
            for offset in (0..old.len()).filter(|&it| old[it..=it] != new[it..=it]) {
                let [from, to] = [&old, &new].map(|bases| &bases[offset / 3 * 3..][..3]);
                let [before, after] = [from, to].map(|codon| self.amino_acid(codon));
                let (is_start, starts) = (offset < 3 && self.starts(from), self.starts(to));
                let is_silent = before == after || (is_start && starts);
                names.insert(match is_silent {
                    true => format!(
                        "g{number} {}{}{}",
                        &old[offset..=offset],
                        offset + 1,
                        &new[offset..=offset]
                    )
                    .to_lowercase(),
                    false => format!("g{number} {before}{}{after}", offset / 3 + 1),
                });
                if (is_start && !starts) || (!is_silent && after == '*') {
                    names.insert(format!("g{number} LoF"));
                }
            }
        }
        names
    }

    fn check(&self, random: &mut Random) {
        let settings = with_genome(
            &format!(">c\n{}\n", str::from_utf8(&self.bases).unwrap()),
            Some(&self.gff),
        );
        let coding: Vec<_> = self.genes.iter().flat_map(|gene| &gene.places).copied().collect();
        let mut changes = BTreeSet::new();
        while changes.len() < VARIANTS {
            let (at, base) = (coding[random.below(coding.len())], random.bases(1)[0]);
            changes.extend((self.bases[at] != base).then_some((at, base)));
        }
        let matrix = read_bytes_with(maf("c", &self.bases, &changes), &settings).unwrap();
        for &(at, base) in &changes {
            let row = matrix.row(&format!("{at}{}", base as char));
            let found: BTreeSet<_> =
                row.into_iter().filter(|name| !name.contains("rare")).collect();
            assert_eq!(found, self.substitute(at, base), "{at} in\n{}", self.gff);
        }
    }
}

/// Gives each change a sample of its own.
fn maf(contig: &str, bases: &[u8], changes: &BTreeSet<(usize, u8)>) -> String {
    let line = |&(at, new): &(usize, u8)| {
        format!("{contig},{},{},{2},{at}{2}\n", at + 1, bases[at] as char, new as char)
    };
    let header =
        "Chromosome,Start_Position,Reference_Allele,Tumor_Seq_Allele2,Tumor_Sample_Barcode\n";
    header.to_owned() + &changes.iter().map(line).collect::<String>()
}

fn check(code: u8, steps: &[isize], distance: isize) {
    let mut random = Random(code.into());
    Organism::new(&mut random, code, steps, distance).check(&mut random);
}

#[test]
fn a_bacterium() {
    check(11, &[], 15);
}

#[test]
fn a_virus_whose_genes_overlap_and_slip() {
    check(1, &[-1, -2, 1], -30);
}

#[test]
fn a_mitochondrion() {
    check(2, &[], 5);
}

#[test]
fn a_eukaryote_with_introns() {
    check(1, &[20, 31, 42], 40);
}

#[test]
#[ignore = "reads ../shared and needs bcftools"]
fn tuberculosis_agrees_with_bcftools_csq() {
    let text = |name| {
        read_to_string(Decompressed::open(&shared("data/tb-catalogue").join(name)).unwrap())
            .unwrap()
    };
    let (fasta, gff) = (text("NC_000962.3.fasta.gz"), text("NC_000962.3.gff3.gz"));
    let bases: Vec<_> = fasta.lines().skip(1).flat_map(str::bytes).collect();
    let (mut random, mut changes) = (Random(1), BTreeSet::new());
    while changes.len() < VARIANTS {
        let (at, base) = (random.below(bases.len()), random.bases(1)[0]);
        changes.extend((bases[at] != base).then_some((at, base)));
    }
    let ours =
        read_bytes_with(maf("NC_000962.3", &bases, &changes), &with_genome(&fasta, Some(&gff)))
            .unwrap();
    let folder = Folder::new();
    let record = |&(at, new): &(usize, u8)| {
        format!(
            "NC_000962.3\t{}\t{at}{2}\t{}\t{2}\t.\t.\t.\n",
            at + 1,
            bases[at] as char,
            new as char
        )
    };
    let header = "##fileformat=VCFv4.2\n##contig=<ID=NC_000962.3>\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n";
    folder.write("in.vcf", header.to_owned() + &changes.iter().map(record).collect::<String>());
    folder.write("ref.fa", &fasta);
    folder.write("genes.gff", &gff);
    let theirs = run(&folder, "bcftools csq --local-csq -f ref.fa -g genes.gff in.vcf");
    let mut verdicts = BTreeMap::<_, usize>::new();
    for cells in theirs
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split('\t').collect::<Vec<_>>())
    {
        // Such as `450S>450L`.
        let changed = cells[7].split(',').filter_map(|it| it.split('|').nth(5)?.split_once('>'));
        let expected: BTreeSet<_> =
            changed.map(|(old, new)| format!("{}{new}", &old[old.len() - 1..])).collect();
        let row = ours.row(cells[2]);
        let labels = row.iter().filter_map(|name| Some(name.split_once(' ')?.1.to_owned()));
        let found: BTreeSet<_> =
            labels.filter(|it| it != "LoF" && !it.starts_with(char::is_lowercase)).collect();
        let at_start = |it: &String| it.len() == 3 && it.as_bytes()[1] == b'1';
        let differs_at_start = expected.symmetric_difference(&found).all(at_start);
        assert!(differs_at_start, "{cells:?}, not {row:?}");
        *verdicts
            .entry(if found == expected { "the same" } else { "a start codon" })
            .or_default() += 1;
    }
    assert_eq!((verdicts["the same"], verdicts["a start codon"]), (9995, 5));
}
