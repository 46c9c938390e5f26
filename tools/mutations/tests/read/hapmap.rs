//! HapMap files.

use proptest::collection::vec;
use proptest::prelude::*;

use crate::genes::with_genome;
use crate::support::*;

const HEADER: &str =
    "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode";

pub const HAPMAP: &str = "rs#\talleles\tchrom\tpos\tstrand\ta\tb\tc\n\
    m1\tC/T\tc\t3\t+\tCC\tCT\t--\n\
    m2\tA/G\tc\t5\t-\tG\tR\tN\n\
    m3\tT\tc\t6\t+\tT/T\tA/G\tNA\n\
    m4\t+/-\tc\t7\t+\t-\t0\t+\n\
    m5\tA/C\t0\t0\t+\tAA\tNN\tCC\n";

#[test]
fn calls_may_be_pairs_codes_or_indels_on_either_strand() {
    let matrix = read_bytes_with(HAPMAP, &settings(|it| it.calls.dosage = true)).unwrap();
    let second = "c:3:C:T, c:5:T:C, c:6:T:A, c:6:T:G, m4_-";
    assert_eq!(matrix.lines(), ["c:5:T:C=2, m4_-=2", second, "m5_C=2"]);
    assert_eq!(matrix.summary.missing_calls, 4);
    matrix.says("2 marker(s) lack a position");
    for (place, name) in [
        ("7.0\t3.0", "7:3:C:T"),
        ("7E+00\t3E+00", "7:3:C:T"),
        ("7E\t3", "7E:3:C:T"),
        ("#N/A\tn/a", "m1_T"),
    ] {
        let saved = read_bytes(HAPMAP.replace("\tc\t3\t", &format!("\t{place}\t"))).unwrap();
        assert!(saved.row("b").contains(&name.to_owned()), "{place}");
    }
    let turned = read_bytes_with(HAPMAP, &with_genome(">c\nGGTGTTG\n", None)).unwrap();
    assert_eq!(turned.row("a"), ["c:3:T:C", "c:5:T:C", "m4_-"]);
}

#[test]
fn a_marker_keeps_its_features_whichever_alleles_an_export_lists() {
    let export = |alleles: &str| {
        let calls: Vec<_> = alleles.split('/').collect();
        format!(
            "rs# alleles chrom pos {}\nm {alleles} 1 9 {}\n",
            calls.join("x ") + "x",
            calls.join(" ")
        )
    };
    for (trained, new, feature) in [
        ("A/C/-", "A/C", "m_C"),
        ("A/C/-", "C/-", "m_C"),
        ("A/C/T", "C/T", "1:9:A:C"),
        ("A/C", "-/C/A", "1:9:A:C"),
    ] {
        let model = read_bytes(export(trained)).unwrap();
        assert_eq!(model.row("Cx"), [feature]);
        assert_eq!(
            read_bytes_with(export(new), &model.for_model()).unwrap().row("Cx"),
            [feature],
            "{trained} {new}"
        );
    }
}

#[test]
fn a_faulty_file_names_its_cause() {
    assert_refused(
        read_bytes(HAPMAP.replace("\tCT", "")),
        &["line 2", "7 cells, but the header has 8"],
    );
    assert_refused(read_bytes(HAPMAP.replace("\t3\t", "\t3 kb\t")), &["line 2", "position `3 kb`"]);
    assert_refused(read_bytes(HAPMAP.replace("CT", "2")), &["line 2", "sample 2 has `2`"]);
    assert_refused(read_bytes(HAPMAP.replace("C/T", "C/TT")), &["line 2", "`C/TT`"]);
    assert_refused(read_bytes(HAPMAP.replace("\tb\t", "\ta\t")), &["named twice"]);
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn it_reads_as_the_vcf_of_the_same_calls(
        sites in vec(vec(0..7usize, 3), 1..8),
        is_short: bool,
        delimiter in "[\t ,]",
    ) {
        let letters = if is_short { ["A", "R", "G", "W", "K", "T", "N"] } else { ["AA", "GA", "GG", "AT", "GT", "TT", "NN"] };
        let (mut hapmap, mut calls) = (format!("{HEADER} a b c\n"), vcf("a b c", &[]));
        for (position, site) in (1..).zip(&sites) {
            let cells = |words: [&str; 7]| site.iter().map(|&call| words[call]).collect::<Vec<_>>().join(" ");
            hapmap += &format!("m A/G c {position} + NA NA NA NA NA NA {}\n", cells(letters));
            calls += &format!("c {position} . A G,T . . . GT {}\n", cells(["0/0", "0/1", "1/1", "0/2", "1/2", "2/2", "./."]));
        }
        let dosage = settings(|it| it.calls.dosage = true);
        let [found, expected] = [hapmap.replace(' ', &delimiter), calls.replace(' ', "\t")]
            .map(|text| read_bytes_with(text, &dosage).unwrap());
        prop_assert_eq!((found.rows, found.summary), (expected.rows, expected.summary));
    }
}
