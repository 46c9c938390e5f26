//! Choosing samples and variants, and what a panel of diploids needs.

use std::sync::Arc;

use sgimc_mutations::{ChosenVariants, MissingCalls};

use crate::support::*;

fn panel() -> String {
    let records = [
        "chr1 1 rs1 A G . . . GT 0/1 0/0 0/0 0/0",
        "chr1 2 rs2;old A G . . . GT 1/1 0/1 0/1 ./.",
        "chr1 3 . A G . . . GT 1/1 1/1 1/1 0/1",
    ];
    vcf("a b c d", &records)
}

#[test]
fn variants_are_chosen_by_their_ids_or_places() {
    for (list, features) in [
        ("old\n", "chr1:2:A:G"),
        ("1:3:A:G\nrs1\n", "chr1:1:A:G, chr1:3:A:G"),
        ("chr1\t3\n", "chr1:3:A:G"),
    ] {
        let chosen = ChosenVariants::read(&Folder::new().write("list", list)).unwrap();
        let matrix = read_bytes_with(panel(), &settings(|it| it.variants = Some(Arc::new(chosen))));
        assert_eq!(matrix.unwrap().lines()[0], features);
    }
    assert_refused(ChosenVariants::read(&Folder::new().write("list", "# none\n")), &["empty"]);
}

#[test]
fn frequencies_count_the_called_copies_of_either_allele() {
    let kept = |least| {
        let matrix = read_bytes_with(panel(), &settings(|it| it.calls.min_maf = Some(least)));
        matrix.unwrap().features().len()
    };
    assert_eq!([0.125, 0.13, 0.33, 0.34].map(kept), [3, 1, 1, 0]);
}

#[test]
fn samples_that_are_not_chosen_count_for_nothing() {
    let folder = Folder::new();
    let chosen = |list: &str| {
        settings(|it| {
            it.naming.samples = Some(folder.write("list", list));
            (it.calls.dosage, it.calls.missing_calls) = (true, MissingCalls::Mean);
            it.calls.min_maf = Some(0.2);
        })
    };
    let matrix = read_bytes_with(panel(), &chosen("family b\nd\n")).unwrap();
    assert_eq!(matrix.samples(), ["b", "d"]);
    assert_eq!(matrix.lines(), ["chr1:2:A:G, chr1:3:A:G=2", "chr1:2:A:G, chr1:3:A:G"]);
    assert_refused(read_bytes_with(panel(), &chosen("z\n")), &["none of these samples", "`a`"]);
    let only_b = settings(|it| it.naming.samples = Some(folder.write("list", "b\n")));
    let long = read_bytes_with("sample,gene,mutation\na,g,A1T\nb,g,C2T\nc,g,G3T\n", &only_b);
    assert_eq!(long.unwrap().lines(), ["g C2T"]);
}

#[test]
fn a_diploid_panel_is_told_about_dosages() {
    let records: Vec<_> = (1..=20).map(|at| format!("c {at} . A G . . . GT 0/1 1/1")).collect();
    let text = vcf("a b", &records.iter().map(String::as_str).collect::<Vec<_>>());
    read_bytes(&text).unwrap().says("--dosage counts the copies");
    let counted = read_bytes_with(&text, &settings(|it| it.calls.dosage = true)).unwrap();
    assert!(!counted.remarks.contains("diploid"));
}

#[test]
fn dosages_follow_from_probabilities_and_from_haplotypes() {
    for (record, features) in [
        ("G . . . GT:GP ./.:0,0.25,0.75", "c:1:A:G=1.75"),
        ("G . . . GP 0.5,0.5", "c:1:A:G=0.5"),
        ("G . . . GT:HDS 0|1:0.25,0.5", "c:1:A:G=0.75"),
        ("G,T . . . GT:GP 1/2:0,0,0.25,0,0.75,0", "c:1:A:G=1.25, c:1:A:T=0.75"),
        // On the Phred scale they are no probabilities.
        ("G . . . GT:GP 1/1:40,20,0", "c:1:A:G=2"),
    ] {
        let text = vcf("a", &[&format!("c 1 . A {record}")]);
        let matrix = read_bytes_with(text, &settings(|it| it.calls.dosage = true)).unwrap();
        assert_eq!(matrix.lines(), [features], "{record}");
    }
}
