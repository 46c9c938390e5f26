//! MAF, long tables, Rtab, pyseer lists and PLINK.

use std::path::PathBuf;

use proptest::collection::vec;
use proptest::prelude::*;
use sgimc_mutations::{Fate, Format, MissingCalls, MixedCalls};

use crate::support::*;

pub const MAF: &str = "#version 2.4\n\
    Hugo_Symbol\tCHROMOSOME\tStart_position\tReference_Allele\tTumor_Seq_Allele1\t\
    Tumor_Seq_Allele2\tTumor_Sample_Barcode\tProtein_Change\tFILTER\n\
    A1\tc\t5\tC\t-\tT\tp\t\tPASS\n\
    A1\tc\t7\tG\tA\tG\tq\n\
    A1\tc\t9\t-\t-\tTT\tp\t\t\n\
    A1\tc\t12\tAAGA\tAAGA\tGA\tp\t\t\n\
    B2\tc\tNA\t-\t-\tNA\tq\tITD\t\n\
    Unknown\tc\tNA\t-\t-\tNA\tr\tITD\t\n\
    A1\tc\t5\tC\tC\tG\tr\t\tgermline\n";

pub const LONG_TABLE: &str = "UNIQUEID,GENE,MUTATION,IS_MINOR_ALLELE,MINOR_MUTATION,FRS,NOTE\n\
    a,one,S4L,False,,,\"for one drug,\nin two lines\"\n\
    a,one,S4L,False,nan,nan,for another\n\
    a,one,c-15t,False,,,\n\
    b,one,S4Z,True,S4L,0.25,\n\
    b,one,7_minorindel,True,7_ins_g,0.75,\n\
    b,two,c9t:11,,,,\n\
    c,two,A5X,,,,\n\
    c,two,p.R7X,,,,\n\
    d,,one@S4L&^two@A5T&two@g3a,,,,\n\
    e,,,,,,\n";

pub const RTAB: &str = "Gene\ta\t\"b\"\t7\ngroup 1\t1\t0\t1\nx\t.\t1\t\nnone\t0\t0\t0\n";
pub const PYSEER: &str = "ACGT | 7#1:1 007:12\nTTT | a:b:1 7#1:0\n";

#[test]
fn maf_lines_become_variants() {
    let matrix = read_bytes(MAF).unwrap();
    assert_eq!(matrix.row("p"), ["c:12:AA:-", "c:5:C:T", "c:9:-:TT"]);
    assert_eq!(matrix.row("q"), ["B2 ITD", "c:7:G:A"]);
    assert!(matrix.row("r").is_empty());
    assert_eq!([Fate::Unplaced, Fate::Filtered].map(|fate| matrix.summary.records(fate)), [1, 1]);
    assert_eq!(read_bytes(MAF.replace('\n', "\r")).unwrap().rows, matrix.rows);
}

#[test]
fn a_faulty_maf_names_its_cause() {
    assert_refused(read_bytes(MAF.replace("CHROMOSOME", "x")), &["no column Chromosome"]);
    assert_refused(read_bytes(MAF.replace("\tTT\t", "\t5bp\t")), &["line 5", "`5bp`"]);
    assert_refused(read_bytes(MAF.replace("\tq\n", "\t\n")), &["line 4", "no name"]);
    assert_refused(read_bytes(MAF.replace("PASS", "PASS\tmore")), &["line 3", "10 cells"]);
    assert_refused(read_bytes(&MAF[..MAF.len() - 11]), &["line 9", "truncated"]);
}

#[test]
fn long_tables_merge_repeats_and_resolve_mixed_and_null_calls() {
    let matrix = read_bytes(LONG_TABLE).unwrap();
    assert_eq!(matrix.row("a"), ["one S4L", "one c-15t"]);
    assert_eq!(matrix.row("b"), ["one 7_ins_g", "one S4L", "two c9t"]);
    assert_eq!(matrix.row("c"), ["two p.R7X"]);
    assert_eq!(matrix.row("d"), ["one S4L", "two g3a"]);
    assert!(matrix.row("e").is_empty());
    assert_eq!((matrix.summary.mixed_calls, matrix.summary.missing_calls), (3, 1));

    let settings = settings(|it| {
        (it.calls.mixed_calls, it.calls.missing_calls) = (MixedCalls::Share, MissingCalls::Feature);
    });
    let matrix = read_bytes_with(format!("A title\n\n{LONG_TABLE}"), &settings).unwrap();
    assert_eq!(matrix.row("b"), ["one 7_ins_g=0.75", "one S4L=0.25", "two c9t=0.5"]);
    assert_eq!(matrix.row("c"), ["two A5X", "two p.R7X"]);
    assert_refused(read_bytes(LONG_TABLE.replace("lines\"", "")), &["line 2", "never closed"]);
    assert_refused(read_bytes(format!("{LONG_TABLE}```\n")), &["line 13", "ends before"]);
}

#[test]
fn an_rtab_is_turned_on_its_side() {
    let matrix = read_bytes(RTAB).unwrap();
    assert_eq!(["a", "b", "7"].map(|sample| matrix.row(sample)), [["group 1"], ["x"], ["group 1"]]);
    assert_eq!(matrix.summary.missing_calls, 2);
    assert_refused(
        read_bytes(RTAB.replace("\t0\t0\t0", "\t0")),
        &["line 4", "1 values", "3 samples"],
    );
    let counts = Folder::new();
    assert_refused(read(&[counts.write("x.Rtab", "id\ta\ng\t2\n")]), &["line 2", "`2`"]);
}

#[test]
fn ordinary_tables_are_left_to_other_readers() {
    let folder = Folder::new();
    for text in [
        "sample\tx\ty\na\t0\t1\n",
        "Gene\tx\ty\nTP53\t0.5\t1\n",
        "row,feature,value\na,b,1\n",
        "sample,chromosome,start_position\na,1,2\n",
        "1 | price:3\n",
    ] {
        assert_eq!(Format::detect(&folder.write("table", text)).unwrap(), None, "{text}");
    }
}

#[test]
fn pyseer_lists_keep_names_as_text() {
    let matrix = read_bytes(PYSEER).unwrap();
    assert_eq!(matrix.samples(), ["007", "7#1", "a:b"]);
    assert_eq!(matrix.row("7#1"), ["ACGT", "TTT"]);
    assert_refused(read_bytes(PYSEER.replace("TTT |", "TTT")), &["line 2", "SEQUENCE |"]);
    assert_refused(read_bytes(format!("A title\n{PYSEER}")), &["line 1", "SEQUENCE |"]);
    assert_refused(read_bytes(PYSEER.trim_end()), &["line 2", "truncated"]);
}

/// Writes copies of allele 1, by variant and then by sample, in either order of a `.bed`.
pub fn write_plink(folder: &Folder, copies: &[Vec<Option<u8>>], by_variant: bool) -> PathBuf {
    let samples = copies[0].len();
    let by_sample: Vec<Vec<_>> =
        (0..samples).map(|at| copies.iter().map(|it| it[at]).collect()).collect();
    let mut bed = vec![0x6c, 0x1b, by_variant.into()];
    for four in if by_variant { copies } else { &by_sample }.iter().flat_map(|line| line.chunks(4))
    {
        let code = |copies: &Option<u8>| copies.map_or(1, |copies| [3, 2, 0][usize::from(copies)]);
        bed.push(four.iter().rev().fold(0, |byte, copies| byte << 2 | code(copies)));
    }
    let lines = |count, line: fn(usize) -> String| (0..count).map(line).collect::<String>();
    folder.write("set.fam", lines(samples, |at| format!("f {at} 0 0 0 -9\n")));
    folder.write("set.bim", lines(copies.len(), |at| format!("c\tid{at}\t0\t{}\tT\tC\n", at + 1)));
    folder.write("set.bed", bed)
}

#[test]
fn plink_names_fall_back_on_families_and_ids() {
    let folder = Folder::new();
    let bed = [write_plink(&folder, &[vec![Some(2), Some(0)], vec![Some(1), None]], true)];
    folder.write("set.fam", "f x 0 0 0 1\ng x 0 0 0 2\n");
    folder.write("set.bim", "0 rs1 0 0 T C\n1 rs2 0 5 I D\n");
    let matrix = read(&bed).unwrap();
    assert_eq!(matrix.samples(), ["f_x", "g_x"]);
    assert_eq!(matrix.row("f_x"), ["rs1_T", "rs2_I"]);
    folder.write("set.bim", "1 rs1 0 1 T C\n");
    assert_refused(read(&bed), &["set.bed", "5 bytes", "1 variants take 4"]);
    folder.write("set.bim", "1 rs1 0 1 T C\n1 rs2 5 T C\n");
    assert_refused(read(&bed), &["set.bim: line 2", "5 fields"]);
    std::fs::remove_file(bed[0].with_extension("fam")).unwrap();
    assert_refused(read(&bed), &["set.fam is missing"]);
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn one_matrix_reads_alike_from_every_format(
        copies in (2..10usize).prop_flat_map(|samples| vec(vec(proptest::option::of(0..3u8), samples), 1..10)),
    ) {
        let names: Vec<_> = (0..copies[0].len()).map(|sample| sample.to_string()).collect();
        let mut text = vcf(&names.join(" "), &[]);
        let mut rtab = format!("Gene\t{}\n", names.join("\t"));
        let mut maf = "Chromosome,Start_Position,Reference_Allele,Tumor_Seq_Allele2,Tumor_Sample_Barcode\n".to_owned();
        for (position, line) in (1..).zip(&copies) {
            let cells = |words: [&str; 3]| line.iter().map(|it| it.map_or(".", |it| words[usize::from(it)])).collect::<Vec<_>>().join("\t");
            text += &format!("c\t{position}\t.\tC\tT\t.\t.\t.\tGT\t{}\n", cells(["0/0", "0/1", "1/1"]));
            rtab += &format!("c:{position}:C:T\t{}\n", cells(["0", "1", "1"]));
            for (name, copies) in names.iter().zip(line) {
                maf += &format!("c,{position},C,{},{name}\n", if *copies > Some(0) { "T" } else { "C" });
            }
        }
        let presence = read_bytes(&text).unwrap().rows;
        prop_assert_eq!(&read_bytes(rtab).unwrap().rows, &presence);
        prop_assert_eq!(&read_bytes(maf).unwrap().rows, &presence);
        let (folder, dosage) = (Folder::new(), settings(|it| it.calls.dosage = true));
        let expected = read_bytes_with(&text, &dosage).unwrap();
        for by_variant in [true, false] {
            let found = read_with(&[write_plink(&folder, &copies, by_variant)], &dosage).unwrap();
            prop_assert_eq!((&found.rows, &found.summary), (&expected.rows, &expected.summary));
        }
    }
}
