//! Who each sample is.

use sgimc_mutations::{Result, SampleNames};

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

fn named(files: &[(&str, &str)], rule: SampleNames, manifest: Option<&str>) -> Result<Matrix> {
    let folder = Folder::new();
    let paths: Vec<_> = files.iter().map(|(name, who)| folder.write(name, vcf(who, &[]))).collect();
    let settings = settings(|it| {
        it.naming.sample_names = rule;
        it.naming.manifest = manifest.map(|text| folder.write("manifest", text));
    });
    read_with(&paths, &settings)
}

#[test]
fn the_source_of_names_can_be_chosen() {
    let files = [("p/a.vcf", "x"), ("q/b.vcf", "x")];
    for (rule, expected) in [
        (SampleNames::Header, &["x"][..]),
        (SampleNames::File, &["a", "b"]),
        (SampleNames::Folder, &["p", "q"]),
    ] {
        assert_eq!(named(&files, rule, None).unwrap().samples(), expected);
    }
}

#[test]
fn a_manifest_names_files_and_the_samples_inside_them() {
    let files =
        [("p/a.vcf", "sample"), ("q/a.vcf", "sample"), ("b.vcf", "sample"), ("c.vcf", "x y")];
    for manifest in [
        "p/a.vcf,one\n./q/a.vcf,two\nb,three\nx,four\n",
        "one\tp/a.vcf\ntwo\tq/a.vcf\nthree\tb.vcf\nx\tfour\n",
        "Sample;note;File\none;;p/a.vcf\ntwo;;q/a.vcf\nthree;;b.vcf\nfour;;x\n",
    ] {
        let matrix = named(&files, SampleNames::Auto, Some(manifest)).unwrap();
        assert_eq!(matrix.samples(), ["four", "one", "three", "two", "y"]);
    }
}

#[test]
fn a_manifest_that_does_not_fit_says_so() {
    let with = |text| named(&[("a.vcf", "x"), ("b.vcf", "y")], SampleNames::Auto, Some(text));
    assert!(with("a.vcf,one\n").unwrap().notes[0].contains("keep their own names: `b.vcf`"));
    assert_refused(with("A.vcf,one\n"), &["`A.vcf`", "`a.vcf`"]);
    assert_refused(with("a.vcf,one\na.vcf,two\n"), &["manifest: line 2", "`one` and `two`"]);
    assert_refused(with("a.vcf\n"), &["line 1", "two cells"]);
}
