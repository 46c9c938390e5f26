//! Names and alignment on random sequences, against the edited sequence itself.

use std::collections::BTreeSet;

use proptest::collection::btree_map;
use proptest::prelude::*;

use crate::genes::with_genome;
use crate::properties::apply;
use crate::support::*;

/// The standard code in the textbook's order, which is not that of the crate.
pub fn translate(bases: &str) -> Vec<char> {
    let table = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG";
    let index =
        |codon: &[u8]| codon.iter().fold(0, |sum, &it| 4 * sum + "TCAG".find(it as char).unwrap());
    bases.as_bytes().chunks(3).map(|codon| table.as_bytes()[index(codon)] as char).collect()
}

pub fn reverse_complement(bases: &str) -> String {
    bases.chars().rev().map(|base| b"TGCA"["ACGT".find(base).unwrap()] as char).collect()
}

fn record(position: usize, old: &str, new: &str) -> String {
    format!("c\t{position}\t.\t{old}\t{new}\t.\t.\t.\tGT\t1\n")
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn amino_acid_names_are_the_differences_between_the_two_proteins(
        body in "[ACGT]{30}",
        changes in btree_map(3..33usize, "[ACGT]", 1..8),
        reverse: bool,
        merged: bool,
    ) {
        let old = format!("ATG{body}");
        let mut new = old.clone();
        changes.iter().for_each(|(&at, base)| new.replace_range(at..=at, base));
        let pairs = (1..).zip(translate(&old).into_iter().zip(translate(&new)));
        let expected: BTreeSet<_> =
            pairs.filter(|(_, (old, new))| old != new).map(|(at, (old, new))| format!("g {old}{at}{new}")).collect();

        let [old, new] = [old, new].map(|it| if reverse { reverse_complement(&it) } else { it });
        let records = match merged {
            true => record(1, &old, &new),
            false => (0..33).map(|at| record(at + 1, &old[at..=at], &new[at..=at])).collect(),
        };
        let gff = format!("c\t.\tCDS\t1\t33\t.\t{}\t0\tID=g\n", if reverse { '-' } else { '+' });
        let settings = with_genome(&format!(">c\n{old}\n"), Some(&gff));
        let row = read_bytes_with(vcf("s", &[]) + &records, &settings).unwrap().row("s");
        let is_amino_acid = |name: &String| name != "g LoF" && !name.as_bytes()[2].is_ascii_lowercase();
        prop_assert_eq!(row.into_iter().filter(is_amino_acid).collect::<BTreeSet<_>>(), expected);
    }

    #[test]
    fn every_spelling_of_an_indel_has_one_name_that_makes_the_same_sequence(
        short in "[AC]{2,10}",
        extra in "[AC]{1,4}",
        place: proptest::sample::Index,
        inserts: bool,
    ) {
        let mut long = short.clone();
        long.insert_str(place.index(short.len() + 1), &extra);
        let (old, new) = if inserts { (&short, &long) } else { (&long, &short) };
        let mut text = vcf("s", &[]);
        for before in (0..short.len()).filter(|&it| old[..it] == new[..it]) {
            for after in (0..short.len() - before).filter(|&it| old.ends_with(&new[new.len() - it..])) {
                text += &record(before + 1, &old[before..old.len() - after], &new[before..new.len() - after]);
            }
        }
        let row = read_bytes_with(text, &with_genome(&format!(">c\n{old}\n"), None)).unwrap().row("s");
        prop_assert_eq!(row.len(), 1, "{:?}", row);
        prop_assert_eq!(&apply(old, &row[0]), new);
        let leftmost = (0..=short.len()).find(|&at| short[..at] == long[..at] && long.ends_with(&short[at..]));
        prop_assert_eq!(row[0].split(':').nth(1).unwrap(), leftmost.unwrap().max(1).to_string());
    }
}
