//! Dosages, ambiguity codes, and the depths and shares that callers give.

use sgimc_mutations::{Fate, MissingCalls, MixedCalls, Settings};

use crate::genes::{FASTA, GFF, features, with_genome};
use crate::other_formats::{MAF, PYSEER, write_plink};
use crate::support::*;

fn values(samples: &str, record: &str, change: impl FnOnce(&mut Settings)) -> Vec<String> {
    let matrix = read_bytes_with(vcf(samples, &[&format!("c 5 . C {record}")]), &settings(change));
    matrix.unwrap().lines().iter().map(|line| line.replace("c:5:C:", "")).collect()
}

#[test]
fn dosages_are_values_on_request_and_otherwise_give_way_to_genotypes() {
    let dosed = |record| values("a b c", record, |it| it.calls.dosage = true);
    let (alone, both) = ("T . . . DS 0.25 1.75 .", "T . . . GT:DS 0|0:0.25 ./.:1.5 1/1");
    assert_eq!(dosed(alone), ["T=0.25", "T=1.75", ""]);
    assert_eq!(values("a b c", alone, |_| {}), ["", "T", ""]);
    assert_eq!(dosed(both), ["T=0.25", "T=1.5", "T=2"]);
    assert_eq!(values("a b c", both, |_| {}), ["", "", "T"]);
    assert_eq!(dosed("T,G . . . DS 0.5,1.25 0,0 3,0"), ["G=1.25, T=0.5", "", "T=3"]);
    assert_eq!(dosed("T . . . GT:DS:PL 0/0:0.25 0/1:1.25 1/1:2"), ["", "T", "T=2"]);
    for bad in ["-1", "x", "nan", "1,1"] {
        assert_refused(
            read_bytes(vcf("s", &[&format!("c 5 . C T . . . DS {bad}")])),
            &["line 3", "DS"],
        );
    }
}

#[test]
fn an_ambiguity_code_is_a_mixed_or_a_missing_call() {
    let record = "T,Y,R,N,B . . . GT 1 2 3/3 4 5";
    assert_eq!(values("a b c d e", record, |_| {}), ["T", "T", "A, G", "", ""]);
    let strict = values("a b c d e", record, |it| {
        (it.calls.mixed_calls, it.calls.missing_calls) = (MixedCalls::Share, MissingCalls::Feature);
    });
    assert_eq!(strict, ["T", "T=0.5", "A=0.5, G=0.5", "missing", "missing"]);
}

#[test]
fn depth_and_share_are_found_where_each_caller_puts_them() {
    for (caller, fields) in [
        ("iVar", "DP=8 GT:REF_DP:ALT_DP:ALT_FREQ 1:6:2:0.25"),
        ("GATK", "AF=0.5 GT:AD 0/1:6,2"),
        ("bcftools", "DP=8;DP4=3,3,1,1 GT:PL 1/1:9,0"),
        ("freebayes", ". GT:RO:AO 0/1:6:2"),
        ("VarScan", ". GT:DP:RD:AD:FREQ 0/1:8:6:2:25%"),
        ("DeepVariant", ". GT:DP:VAF 0/1:8:2.5e-1"),
        ("minos", ". GT:DP:FRS 1/1:8:0.25"),
        ("Pilon", "DP=8;QP=0,75,0,25;AF=0.25 GT 0/1"),
    ] {
        let with = |depth| {
            values("s", &format!("T . . {fields}"), |it| {
                (it.calls.mixed_calls, it.calls.min_depth) = (MixedCalls::Share, Some(depth));
            })
        };
        assert_eq!([with(8), with(9)], [["T=0.25"], [""]], "{caller}");
    }
    let cohort = values("a b", "T . . DP=8;AF=0.5;DP4=3,3,1,1 GT 1 0", |it| {
        (it.calls.mixed_calls, it.calls.min_depth) = (MixedCalls::Absent, Some(9));
    });
    assert_eq!(cohort, ["T", ""]);
}

#[test]
fn a_change_on_both_alleles_is_not_mixed() {
    let named = |change: &str, set: fn(&mut Settings)| {
        let mut settings = with_genome(FASTA, Some(GFF));
        set(&mut settings);
        features(&[change], &settings).unwrap()
    };
    let (shared, dosage) = ("23 CAGT TAGT,TAGC 1/2", |it: &mut Settings| it.calls.dosage = true);
    assert_eq!(
        named(shared, |it| it.calls.mixed_calls = MixedCalls::Absent),
        "plus LoF, plus Q5*, plus rare"
    );
    assert_eq!(named(shared, dosage), "plus LoF=2, plus Q5*=2, plus W6R, plus rare=2");
    assert_eq!(named("25 G C,T 1/2", dosage), "plus Q5H=2, plus rare=2");
}

#[test]
fn counts_of_k_mers_are_dosages_and_maf_filters_may_have_commas() {
    let counted = read_bytes_with(PYSEER, &settings(|it| it.calls.dosage = true)).unwrap();
    assert_eq!(counted.lines(), ["ACGT=12", "ACGT", "TTT"]);
    let kept = settings(|it| it.calls.keep_filters = vec!["wga".into(), "oxog".into()]);
    let matrix = read_bytes_with(MAF.replace("germline", "oxog,wga"), &kept).unwrap();
    assert_eq!(matrix.row("r"), ["c:5:C:G"]);
}

/// Sample 0 has two copies of the first allele in each line of the `.bim`, and sample 1 none.
fn plink(bim: &str, settings: &Settings) -> Matrix {
    let folder = Folder::new();
    let bed = write_plink(&folder, &vec![vec![Some(2), Some(0)]; bim.lines().count()], true);
    folder.write("set.bim", bim);
    read_with(&[bed], settings).unwrap()
}

#[test]
fn a_bim_may_lack_centimorgans_and_mark_variants_to_leave_out() {
    let matrix = plink("c a 1e+05 T C\nc b -7 T C\n", &Settings::default());
    assert_eq!(matrix.lines(), ["c:100000:C:T", ""]);
    assert_eq!(matrix.summary.records(Fate::Excluded), 1);
}

#[test]
fn a_reference_supplies_the_allele_that_plink_never_saw() {
    let settings = with_genome(">c\nGATTACA\n", None);
    assert_eq!(plink("c a 0 2 0 T\nc b 0 3 0 T\n", &settings).lines(), ["", "c:2:A:T"]);
    assert_eq!(plink("c a 0 2 T 0\n", &settings).lines(), ["c:2:A:T", ""]);
    plink("c a 0 2 0 AGG\n", &settings).says("1 site(s) gave no feature");
}

#[test]
fn an_indel_that_fits_both_ways_is_a_deletion_unless_the_file_keeps_ref_second() {
    let (settings, indel) = (with_genome(">c\nGATTACA\n", None), "c a 0 2 AT A\n");
    let alone = plink(indel, &settings);
    assert_eq!(alone.lines(), ["", "c:2:AT:A"]);
    alone.says("at 1 site(s) both alleles could be the reference's");
    let ordered = plink(&format!("{indel}c b 0 5 G A\nc c 0 6 G C\nc d 0 7 G A\n"), &settings);
    assert_eq!(ordered.lines(), ["c:2:A:AT, c:5:A:G, c:6:C:G, c:7:A:G", ""]);
}

#[test]
fn an_order_of_alleles_that_frequencies_cannot_explain_is_kept() {
    let folder = Folder::new();
    let bed = [write_plink(&folder, &[vec![Some(2), Some(2), Some(0)]], true)];
    folder.write("set.bim", "c a 0 2 AT A\n");
    let matrix = read_with(&bed, &with_genome(">c\nGATTACA\n", None)).unwrap();
    assert_eq!(matrix.lines(), ["c:2:A:AT", "c:2:A:AT", ""]);
}
