//! The meaning of VCF records.

use sgimc_mutations::Fate;

use crate::support::*;

fn features(record: &str) -> Vec<String> {
    read_bytes(vcf("s", &[record])).unwrap().row("s")
}

#[test]
fn alleles_are_split_trimmed_and_upper_cased() {
    assert_eq!(features("c 10 . GTC G,GTCT . . . GT 1/2"), ["c:10:GTC:G", "c:12:C:CT"]);
    assert_eq!(features("c 10 . acgt aTgt . . . GT 1"), ["c:11:C:T"]);
    assert_eq!(features("c 10 . M A . . . GT 1"), ["c:10:M:A"]);
    assert_eq!(features("<c> 0 . AAA AA . . . GT |1|1"), ["c:0:AA:A"]);
}

#[test]
fn each_real_allele_is_one_feature() {
    assert_eq!(features("c 5 rs1 C A,T . . . GT 1/2"), ["c:5:C:A", "c:5:C:T"]);
    assert_eq!(features("c 5 . C A,a . . . GT 1/2"), ["c:5:C:A"]);
    assert_eq!(features("c 5 . C T,<NON_REF> . . . GT 1/2"), ["c:5:C:T"]);
    for nothing in ["C . . . . GT 0/0", "C *,* . . . GT 1/2", "C c . . . GT 1", "M . . . . GT 0"] {
        assert!(features(&format!("c 5 . {nothing}")).is_empty(), "{nothing}");
    }
}

#[test]
fn structural_alleles_keep_their_spelling_and_length() {
    assert_eq!(features("c 5 . C <DEL> . . CIEND=1,2;END=105 GT 1"), ["c:5:C:<DEL>:100"]);
    assert_eq!(
        features("c 5 . C <DEL>,<Dup> . . SVLEN=-100,7 GT 1/2"),
        ["c:5:C:<DEL>:100", "c:5:C:<Dup>:7"]
    );
    assert_eq!(features("c 5 . c cG[chr2:9[,C. . . . GT 1/2"), ["c:5:C:C.", "c:5:C:cG[chr2:9["]);
}

#[test]
fn any_ploidy_carries_and_missing_calls_are_counted() {
    let records = ["c 5 . C T . . . GT:DP 1 0/1:3 ./1 . ./.:. 0/0/0"];
    let matrix = read_bytes(vcf("a b c d e f", &records)).unwrap();
    let counts: Vec<_> = matrix.rows.values().map(|row| row.len()).collect();
    assert_eq!(counts, [1, 1, 1, 0, 0, 0]);
    assert_eq!((matrix.summary.missing_calls, matrix.summary.mixed_calls), (3, 1));
}

#[test]
fn the_summary_accounts_for_every_record() {
    let records = [
        "c 1 . C T . PASS . GT 1",
        "c 2 . C T . . . GT 1",
        "c 3 . C T . low;odd . GT 1",
        "c 4 . C T . odd . GT 1",
        "c 5 . C T . . . GT 0/0",
        "c 6 . C T . . . GT ./.",
        "c 7 . C T . . . DP 3",
        "c 8 . C * . . . GT 1",
    ];
    let summary = read_bytes(vcf("s", &records)).unwrap().summary;
    assert_eq!(summary.records(Fate::Kept), 2);
    assert_eq!(
        summary.to_string(),
        "read 8 records from 1 file(s): kept 2, dropped 6, of which 2 failed a filter (odd 2, \
         low 1), 1 had no carrier, 1 had only missing calls, 1 had no GT field, 1 called no \
         allele of their own (such as * or <NON_REF>); 1 missing calls"
    );
}

#[test]
fn a_malformed_record_names_its_line_and_cause() {
    for (record, cause) in [
        ("c 1 . C T . . . GT 1", "10 tab-separated column(s), but the header has 11"),
        ("c 1 . C T . . . GT 1 1 1", "12 tab-separated"),
        ("c 1 . C", "4 tab-separated"),
        ("c -1 . C T . . . GT 1 1", "position `-1`"),
        ("c 99999999999999999999 . C T . . . GT 1 1", "position"),
        (" 1 . C T . . . GT 1 1", "contig name"),
        ("c 1 . . T . . . GT 1 1", "REF allele `.`"),
        ("c 1 . C A,,T . . . GT 1 1", "ALT allele ``"),
        ("c 1 . C [2:5[ . . . GT 1 1", "ALT allele"),
        ("c 1 . C T . . . GT 0 0/2", "sample 2 calls allele 2"),
        ("c 1 . C T . low . GT 0/|1 0", "`0/|1`"),
        ("c 1 . C T . . . GT 0:4 0", "more fields than FORMAT"),
        ("c 1 . C T . . . DP:GT 4:1 4:1", "GT must come first"),
        ("##fileformat=VCFv4.2", "header line comes among the records"),
    ] {
        assert_refused(read_bytes(vcf("a b", &[record])), &["file: line 3: ", cause]);
    }
}

#[test]
fn a_malformed_header_is_refused() {
    let good = vcf("a b", &[]);
    for (bad, cause) in [
        (vcf("a a", &[]), "`a` is named twice"),
        (good.replace("v4.2", "v3.3"), "`VCFv3.3`"),
        (good.replace("\tPOS", " POS"), "tabs"),
        (good.replace("#CHROM", "c"), "before the #CHROM line"),
        ("##fileformat=VCFv4.2\n".into(), "ends before the #CHROM line"),
    ] {
        assert_refused(read_bytes(bad), &[cause]);
    }
}
