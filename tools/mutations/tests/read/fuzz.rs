//! Damaged copies of valid files must be read or refused, never crash the reader.
//!
//! `PROPTEST_CASES=100000` makes a longer run.

use std::sync::{Arc, LazyLock};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use sgimc_mutations::{Locator, MissingCalls, MixedCalls, Result, Settings};

use crate::genes::{FASTA, GFF, genome, with_genome};
use crate::other_formats::{LONG_TABLE, MAF, PYSEER, RTAB, write_plink};
use crate::support::*;
use crate::{alignment, bcf, catalogue, genbank, gene_models, hapmap, pgen};

const TOKENS: [&str; 24] = [
    "\t",
    "\n",
    "\r",
    ",",
    ":",
    ";",
    "/",
    ".",
    "-",
    "\"",
    "<",
    "[",
    "%",
    "=",
    "N",
    "é",
    "\0",
    "0",
    "1",
    "115",
    "4294967296",
    "999999999999999999",
    "1e400",
    "nan",
];

/// Every option that adds a path through the readers, with and without genes.
static SETTINGS: LazyLock<[Settings; 3]> = LazyLock::new(|| {
    let strict = settings(|it| {
        (it.calls.min_depth, it.calls.min_qual) = (Some(2), Some(1.0));
        (it.calls.mixed_calls, it.calls.missing_calls) = (MixedCalls::Share, MissingCalls::Feature);
        it.calls.sites_as_sample = true;
    });
    let mut imputing = with_genome(FASTA, Some(GFF));
    (imputing.calls.dosage, imputing.calls.max_missing) = (true, Some(0.5));
    imputing.calls.missing_calls = MissingCalls::Mean;
    [strict, with_genome(FASTA, Some(GFF)), imputing]
});

/// REF is N, which any reference accepts, so that damaged positions reach the genes.
fn variants() -> String {
    let records = [
        "c 1 . NN N,NNT 9 . . GT:DP:FT 1/2:3:PASS 0|1",
        "c 15 . NNNNNNNNN TGAC,TGAAAAACC . . . GT 1 2",
        "c 40 . N <DEL>,N[c:5[ . PASS END=60;SVLEN=20,. GT 1 ./2",
        "c 51 . N NT,A . . . GT 1/1 2/2",
        "c 93 . NNNN N,ACGT . . . GT 1 2",
        "c 115 . N NCC,T . . . GT 1 2",
    ];
    vcf("a b", &records)
}

fn damaged(original: impl Into<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let original = original.into();
    let edit = (0..5, any::<Index>(), any::<Index>(), any::<u8>(), select(&TOKENS[..]));
    vec(edit, 1..5).prop_map(move |edits| {
        let mut bytes = original.clone();
        for (kind, at, other, byte, token) in edits {
            let start = at.index(bytes.len() + 1);
            let end = bytes.len().min(start + other.index(12));
            let word = bytes[start..].iter().take_while(|it| it.is_ascii_alphanumeric()).count();
            let (range, new) = match kind {
                0 => (start..bytes.len().min(start + 1), vec![byte]),
                1 => (start..start, token.into()),
                2 => (start..start + word, token.into()),
                3 => (start..end, Vec::new()),
                _ => (start..start, bytes[start..end].to_vec()),
            };
            bytes.splice(range, new);
        }
        bytes
    })
}

/// A refusal names a file, and whatever was read can be located.
fn check(outcome: Result<Matrix>, settings: &Settings) {
    match outcome {
        Err(error) => assert!(error.into_details().file.is_some()),
        Ok(matrix) => {
            let locator = Locator::new(settings.genome.as_deref());
            for name in matrix.features() {
                assert!(locator.locate(name).is_none_or(|locus| name.starts_with(&locus.contig) || locus.gene.is_some()));
            }
        }
    }
}

fn check_bytes(bytes: &[u8]) {
    let folder = Folder::new();
    let paths = [folder.write("file", bytes)];
    SETTINGS.iter().for_each(|settings| check(read_with(&paths, settings), settings));
}

fn check_genome(fasta: &[u8], gff: &[u8]) {
    match genome(&String::from_utf8_lossy(fasta), Some(&String::from_utf8_lossy(gff))) {
        Err(error) => assert!(error.into_details().file.is_some()),
        Ok(genome) => {
            let settings = settings(|it| it.genome = Some(Arc::new(genome)));
            check(read_bytes_with(variants(), &settings), &settings);
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn vcf_text(bytes in damaged(variants())) { check_bytes(&bytes); }

    #[test]
    fn bgzf(bytes in damaged(bgzf_blocks(variants().as_bytes(), 100).concat())) {
        if let Ok(matrix) = read_bytes(bytes) {
            prop_assert_eq!(matrix.rows, read_bytes(variants()).unwrap().rows);
        }
    }

    #[test]
    fn bcf_bytes(bytes in damaged(bcf::pieces(2).concat())) { check_bytes(&bytes); }

    #[test]
    fn maf(bytes in damaged(MAF.replace("\tC\t", "\tN\t").replace("\tG\tA\tG", "\tN\tA\t-"))) {
        check_bytes(&bytes);
    }

    #[test]
    fn long_table(bytes in damaged(LONG_TABLE)) { check_bytes(&bytes); }

    #[test]
    fn rtab(bytes in damaged(RTAB)) { check_bytes(&bytes); }

    #[test]
    fn pyseer(bytes in damaged(PYSEER)) { check_bytes(&bytes); }

    #[test]
    fn plink((name, bytes) in prop_oneof![
        (Just("set.bed"), damaged(*b"\x6c\x1b\x00\x08\x0d")),
        (Just("set.bim"), damaged("c a 0 3 T C\nc b 0 5 TT T\n")),
        (Just("set.fam"), damaged("f a 0 0 0 1\ng a 0 0 0 1\n")),
    ]) {
        let folder = Folder::new();
        let bed = [write_plink(&folder, &vec![vec![Some(1), None]; 2], false)];
        folder.write(name, bytes);
        SETTINGS.iter().for_each(|settings| check(read_with(&bed, settings), settings));
    }

    #[test]
    fn plink_2((name, bytes) in prop_oneof![
        3 => (Just("set.pgen"), damaged(pgen::by_hand())),
        1 => (Just("set.pvar"), damaged(pgen::PVAR)),
        1 => (Just("set.psam"), damaged(pgen::PSAM)),
    ]) {
        let folder = Folder::new();
        let set = [pgen::write(&folder, &pgen::by_hand())];
        folder.write(name, bytes);
        SETTINGS.iter().for_each(|settings| check(read_with(&set, settings), settings));
    }

    #[test]
    fn hapmap_text(bytes in damaged(hapmap::HAPMAP)) { check_bytes(&bytes); }

    #[test]
    fn aligned_fasta(bytes in damaged(alignment::ALIGNMENT)) { check_bytes(&bytes); }

    #[test]
    fn gtf(bytes in damaged(gene_models::GTF)) { check_genome(FASTA.as_bytes(), &bytes); }

    #[test]
    fn genbank_text(bytes in damaged(genbank::GENBANK)) { check_genome(&bytes, &bytes); }

    #[test]
    fn fasta(bytes in damaged(FASTA)) { check_genome(&bytes, GFF.as_bytes()); }

    #[test]
    fn gff(bytes in damaged(GFF)) { check_genome(FASTA.as_bytes(), &bytes); }

    #[test]
    fn manifest(bytes in damaged("file,sample\nx/file,one\na,two\n")) {
        let folder = Folder::new();
        let settings = settings(|it| it.naming.manifest = Some(folder.write("manifest", bytes)));
        if let Ok(matrix) = read_bytes_with(variants(), &settings) {
            prop_assert_eq!(matrix.rows.len(), 2);
        }
    }

    #[test]
    fn catalogue_table(bytes in damaged(catalogue::CATALOGUE)) {
        if let Err(error) = catalogue::marks(bytes, SETTINGS[1].genome.as_deref(), "plus S2L") {
            prop_assert!(error.into_details().file.is_some());
        }
    }
}
