//! Who each sample is.

use sgimc_mutations::Result;

use crate::support::*;

fn cohort(files: &[(&str, &str)]) -> Result<Matrix> {
    let folder = Folder::new();
    let paths: Vec<_> = files.iter().map(|(name, who)| folder.write(name, vcf(who, &[]))).collect();
    read(&paths)
}

#[test]
fn distinct_names_in_headers_are_kept() {
    assert_eq!(cohort(&[("a.vcf", "x"), ("b.vcf", "y z")]).unwrap().samples(), ["x", "y", "z"]);
}

#[test]
fn placeholders_and_repeated_names_give_way_to_file_names() {
    let files = [("a.1.vcf.gz", "sample"), ("b.g.vcf", "b.bam"), ("c.VCF", "run"), ("d", "run")];
    let matrix = cohort(&files).unwrap();
    assert_eq!(matrix.samples(), ["a.1", "b", "c", "d"]);
    assert!(matrix.notes[0].contains("4 file(s) after their file"));
}

#[test]
fn files_of_one_name_are_named_after_their_folders() {
    let matrix = cohort(&[("s1/snps.vcf", "SAMPLE"), ("s2/snps.vcf", "SAMPLE")]).unwrap();
    assert_eq!(matrix.samples(), ["s1", "s2"]);
}

#[test]
fn pairs_of_placeholders_stay_apart() {
    let matrix = cohort(&[("p.vcf", "TUMOR NORMAL"), ("q.vcf", "TUMOR NORMAL")]).unwrap();
    assert_eq!(matrix.samples(), ["p/NORMAL", "p/TUMOR", "q/NORMAL", "q/TUMOR"]);
}

#[test]
fn a_cohort_split_by_contig_is_merged() {
    let matrix = cohort(&[("chr1.vcf", "a b"), ("chr2.vcf", "b a")]).unwrap();
    assert_eq!(matrix.samples(), ["a", "b"]);
    assert!(matrix.notes[0].contains("merged"));
}

#[test]
fn two_files_never_become_one_sample_by_accident() {
    let files = [("x/a.vcf", "sample"), ("y/a.vcf", "sample"), ("b.vcf", "sample")];
    assert_refused(cohort(&files), &["`a`", "x/a.vcf", "y/a.vcf"]);
}

#[test]
fn indexes_and_notes_are_skipped_and_named() {
    let folder = Folder::new();
    let paths = [("a.vcf", vcf("a", &[])), ("a.vcf.idx", "?".into()), ("README", "hello".into())];
    let matrix = read(&paths.map(|(name, text)| folder.write(name, text))).unwrap();
    assert_eq!(matrix.samples(), ["a"]);
    assert!(matrix.notes[0].contains("`a.vcf.idx`, `README`"));
}
