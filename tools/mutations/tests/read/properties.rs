//! Seeded properties, against models that share no code with the readers.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::*;

/// Applies a feature named `contig:position:REF:ALT` to a sequence.
pub fn apply(sequence: &str, feature: &str) -> String {
    let [_, position, old, new] = feature.split(':').collect::<Vec<_>>()[..] else {
        panic!("{feature} is not a variant's name");
    };
    let start = position.parse::<usize>().unwrap() - 1;
    assert_eq!(&sequence[start..start + old.len()], old);
    format!("{}{new}{}", &sequence[..start], &sequence[start + old.len()..])
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn trimming_keeps_the_change_and_leaves_nothing_to_trim(old in "[AC]{1,6}", new in "[AC]{1,6}") {
        prop_assume!(old != new);
        let row = read_bytes(vcf("s", &[&format!("c 1 . {old} {new} . . . GT 1")])).unwrap().row("s");
        prop_assert_eq!(apply(&old, &row[0]), new);
        let alleles: Vec<_> = row[0].split(':').skip(2).map(str::as_bytes).collect();
        let (old, new) = (alleles[0], alleles[1]);
        prop_assert!(old.len().min(new.len()) == 1 || (old[0] != new[0] && old.last() != new.last()));
    }

    #[test]
    fn carriers_are_the_samples_whose_genotype_holds_the_allele(
        records in vec(vec(vec(proptest::option::of(0..4usize), 1..4), 3), 0..8),
        mark in "[/|]",
        block in 1..200usize,
    ) {
        let mut expected = vec![BTreeSet::new(); 3];
        let mut text = vcf("0 1 2", &[]);
        for (position, genotypes) in records.iter().enumerate() {
            text += &format!("c\t{position}\t.\tA\tC,G,T\t.\t.\t.\tGT:DP");
            for (features, genotype) in expected.iter_mut().zip(genotypes) {
                let bases = genotype.iter().flatten().map(|&allele| ["A", "C", "G", "T"][allele]);
                features.extend(bases.filter(|&base| base != "A").map(|base| format!("c:{position}:A:{base}")));
                let written = genotype.iter().map(|allele| allele.map_or(".".into(), |index| index.to_string()));
                text += &format!("\t{}:9", written.collect::<Vec<_>>().join(&mark));
            }
            text.push('\n');
        }
        let matrix = read_bytes(bgzf_blocks(text.as_bytes(), block).concat()).unwrap();
        for (sample, features) in expected.into_iter().enumerate() {
            prop_assert_eq!(matrix.row(&sample.to_string()), Vec::from_iter(features));
        }
    }
}
