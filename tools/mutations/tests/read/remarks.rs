//! Nothing is ignored in silence.

use sgimc_mutations::{Fate, MissingCalls, MixedCalls, SampleNames, Settings};

use crate::genes::{FASTA, GFF, with_genome};
use crate::other_formats::MAF;
use crate::support::*;

#[test]
fn a_flag_gets_a_note_only_where_it_has_no_effect() {
    let records = ["c 1 . C T 5 weak . GT:DP 0/1:9 1:9", "c 2 . C T 5 . . GT:DP .:9 1:9"];
    type Change = fn(&mut Settings);
    let flags: [(&str, Change); 9] = [
        ("--dosage", |it| it.calls.dosage = true),
        ("--min-qual", |it| it.calls.min_qual = Some(1.0)),
        ("--min-depth", |it| it.calls.min_depth = Some(1)),
        ("--mixed-calls", |it| it.calls.mixed_calls = MixedCalls::Absent),
        ("--missing-calls", |it| it.calls.missing_calls = MissingCalls::Mean),
        ("--max-missing", |it| it.calls.max_missing = Some(0.1)),
        ("--keep-filters weak", |_| {}),
        ("--sample-names", |it| it.naming.sample_names = SampleNames::Header),
        ("--contig-alias C=d", |it| it.naming.contig_alias.push("C=d".parse().unwrap())),
    ];
    for (flag, set) in flags {
        let mut settings = settings(set);
        settings.calls.keep_filters.push("weak".into());
        read_bytes_with(MAF, &settings).unwrap().says(&format!("{flag} had no effect"));
        let remarks = read_bytes_with(vcf("a b", &records).replace("c\t2", "C\t2"), &settings)
            .unwrap()
            .remarks;
        assert!(!remarks.contains("no effect"), "{remarks}");
    }
}

#[test]
fn notes_say_what_to_do() {
    let with = |record, change: fn(&mut Settings)| {
        read_bytes_with(vcf("s", &[record]), &settings(change)).unwrap()
    };
    let plain = "chrom 1 . C T . . . GT 1";
    assert_eq!(with(plain, |_| {}).remarks, "");
    with(plain, |it| it.naming.contig_alias.push("Chrom=c".parse().unwrap()))
        .says("did you mean `chrom`?");
    with(plain, |it| it.calls.min_depth = Some(5)).says("1 call(s) give no depth");
    with(plain, |it| it.calls.sites_as_sample = true).says("--sites-as-sample had no effect");
    with("c 1 . C T . . . GT:DS 1:0.9", |_| {}).says("only --dosage reads");
    with("c 1 . C T . 0 . GT 1", |_| {}).says("--keep-filters 0 keeps");
    with("c 1 . C T . . . GT .", |it| it.calls.dosage = true).says("--missing-calls mean");
}

#[test]
fn a_record_that_gives_no_feature_is_not_counted_as_kept() {
    let matrix =
        read_bytes_with(vcf("s", &["c 15 . N C . . . GT 1"]), &with_genome(FASTA, Some(GFF)))
            .unwrap();
    assert_eq!((matrix.cells(), matrix.summary.records(Fate::NoAllele)), (0, 1));
}
