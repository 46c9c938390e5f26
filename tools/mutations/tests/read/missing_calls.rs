//! The limit on missing calls, their means, and blocks without a call.

use proptest::collection::vec;
use proptest::prelude::*;
use sgimc_mutations::{Cohort, Fate, Input, MissingCalls, Settings};

use crate::genes::{FASTA, GFF, with_genome};
use crate::other_formats::RTAB;
use crate::support::*;

fn rule(missing_calls: MissingCalls, max_missing: Option<f32>) -> Settings {
    settings(|it| (it.calls.missing_calls, it.calls.max_missing) = (missing_calls, max_missing))
}

fn gvcfs(settings: &Settings) -> Matrix {
    let folder = Folder::new();
    let files = [
        ("a", &["c 1 . G <*> . . END=12 GT 0", "c 13 . G <*> . . END=40 GT ."][..]),
        ("b", &["c 14 . T <NON_REF> . . END=15 GT ./."]),
        ("c", &["c 15 . C T,<*> . . . GT 1", "c 23 . C T . . . GT 1", "c 41 . G A . . . GT 1"]),
        ("d", &[]),
    ];
    read_with(&files.map(|(name, records)| folder.write(name, vcf(name, records))), settings)
        .unwrap()
}

#[test]
fn a_block_without_a_call_covers_every_site_in_it() {
    let marked = gvcfs(&rule(MissingCalls::Feature, None)).lines();
    assert_eq!(marked[..2], ["c:15:C:missing, c:23:C:missing", "c:15:C:missing"]);
    let mut imputing = with_genome(FASTA, Some(GFF));
    imputing.calls.missing_calls = MissingCalls::Mean;
    assert_eq!(gvcfs(&imputing).lines()[1], "plus S2L=0.5, plus rare=0.5");
    let limited = gvcfs(&rule(MissingCalls::Feature, Some(0.25)));
    assert_eq!(limited.lines(), ["c:23:C:missing", "", "c:23:C:T, c:41:G:A", ""]);
    assert_eq!(limited.summary.records(Fate::TooManyMissing), 1);
}

#[test]
fn a_new_sample_gets_the_means_of_training_and_no_limit_of_its_own() {
    let records = ["c 1 . C T . . . GT 1 0 0 0", "c 2 . C T . . . GT 1 . . 0"];
    let trained = read_bytes_with(vcf("a b c d", &records), &rule(MissingCalls::Mean, Some(0.3)));
    let new = vcf("s", &["c 1 . C . . . . GT .", "c 2 . C T . . . GT 1"]);
    assert_eq!(
        read_bytes_with(new, &trained.unwrap().for_model()).unwrap().row("s"),
        ["c:1:C:T=0.25"]
    );
}

#[test]
fn features_without_coordinates_have_means_and_limits_too() {
    assert_eq!(
        read_bytes_with(RTAB, &rule(MissingCalls::Mean, None)).unwrap().row("a"),
        ["group 1", "x"]
    );
    assert!(
        read_bytes_with(RTAB, &rule(MissingCalls::Absent, Some(0.5))).unwrap().row("b").is_empty()
    );
}

#[test]
fn a_census_that_outgrows_its_memory_is_refused_unless_markers_can_do_without() {
    let folder = Folder::new();
    let path = folder.write("file", vcf("a b", &["c 1 . C T . . . GT 1 ."]));
    let cohort = |rule| Cohort::new(vec![Input::inspect(&path, LONGEST).unwrap()], rule).unwrap();
    assert_refused(
        cohort(rule(MissingCalls::Mean, None)).count_missing_calls(9, &|| Ok(())),
        &["--memory"],
    );
    let mut marking = cohort(rule(MissingCalls::Feature, None));
    assert!(marking.count_missing_calls(9, &|| Ok(())).unwrap().is_none());
    assert!(marking.notes()[0].contains("only its first base"));
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn one_file_or_one_for_each_sample_gives_the_means_and_limits_of_the_columns(
        sites in vec(vec(proptest::option::weighted(0.7, 0..3usize), 5), 1..8),
        most in 0..5usize,
    ) {
        let record = |at: usize, calls: &[Option<usize>]| {
            let calls: Vec<_> = calls.iter().map(|it| it.map_or("./.", |it| ["0/0", "0/1", "1/1"][it])).collect();
            format!("c\t{}\t.\tC\tT\t.\t.\t.\tGT\t{}\n", at + 1, calls.join("\t"))
        };
        let mut settings = rule(MissingCalls::Mean, Some(most as f32 / 5.0));
        settings.calls.dosage = true;
        let records: String = sites.iter().enumerate().map(|(at, calls)| record(at, calls)).collect();
        let merged = read_bytes_with(vcf("0 1 2 3 4", &[]) + &records, &settings).unwrap();
        for (at, calls) in sites.iter().enumerate() {
            let called: Vec<_> = calls.iter().flatten().map(|&copies| copies as f32).collect();
            let mean = called.iter().sum::<f32>() / called.len() as f32;
            for (row, call) in merged.rows.values().zip(calls) {
                let expected = if 5 - called.len() > most { 0.0 } else { call.map_or(mean, |it| it as f32) };
                prop_assert_eq!(row.get(&format!("c:{}:C:T", at + 1)).copied().unwrap_or(0.0), expected);
            }
        }
        let folder = Folder::new();
        let own = [0, 1, 2, 3, 4].map(|sample: usize| {
            let listed = sites.iter().enumerate().filter(|(_, calls)| calls[sample] != Some(0));
            let records: String = listed.map(|(at, calls)| record(at, &calls[sample..=sample])).collect();
            folder.write(&sample.to_string(), vcf(&sample.to_string(), &[]) + &records)
        });
        prop_assert_eq!(read_with(&own, &settings).unwrap().rows, merged.rows);
    }
}
