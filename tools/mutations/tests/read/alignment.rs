//! Aligned FASTA.

use proptest::collection::vec;
use proptest::prelude::*;
use sgimc_mutations::MissingCalls;

use crate::genes::with_genome;
use crate::support::*;

pub const ALIGNMENT: &str =
    ">a one\nATGTAA\nTAA\n>b\natgYa--aa\n>c\nATGCAATAG\n>Reference\nATGCAATAA\n";

#[test]
fn samples_are_compared_with_the_reference_row_or_else_the_first() {
    let matrix = read_bytes(ALIGNMENT).unwrap();
    assert_eq!(matrix.lines(), ["file:4:C:T", "file:4:C:T", "file:9:A:G"]);
    assert_eq!((matrix.summary.mixed_calls, matrix.summary.missing_calls), (1, 1));
    assert_eq!(
        read_bytes(">a\n-AC\n>b\nGAT\n>c\nTAC\n").unwrap().lines(),
        ["", "file:3:C:T", "file:1:G:T"]
    );
}

#[test]
fn a_reference_places_the_columns_on_its_contigs_and_genes() {
    let genes = with_genome(">c\nATGCAATAA\n", Some("c\t.\tCDS\t1\t9\t.\t+\t0\tID=x\n"));
    assert_eq!(read_bytes_with(ALIGNMENT, &genes).unwrap().lines()[0], "x LoF, x Q2*, x rare");
    let two = with_genome(">p\nGG\n>q\nACT\n", None);
    let matrix = read_bytes_with(">Reference\nA-CTGG\n>s\nAAGTGC\n", &two).unwrap();
    assert_eq!(matrix.row("s"), ["p:2:G:C", "q:2:C:G"]);
    matrix.says("1 column(s)");
    assert_refused(read_bytes_with(">Reference\nCG\n>s\nGC\n", &two), &["core.full.aln"]);
}

#[test]
fn new_samples_are_compared_with_what_training_was() {
    let model = read_bytes(ALIGNMENT).unwrap().for_model();
    let new = read_with(&[Folder::new().write("new.fa", ">x\nATGTAATAA\n>y\nATGCAATAA\n")], &model);
    assert_eq!(new.unwrap().lines(), ["file:4:C:T", ""]);
    assert_refused(read_bytes_with(">x\nATGT\n>y\nATGC\n", &model), &["4 columns"]);
}

#[test]
fn one_sequence_is_a_sample_where_there_is_a_genome_to_compare_it_with() {
    let (lone, genome) = (">x\nATGTAATAA\n", with_genome(">c\nATGCAATAA\n", None));
    let model = read_bytes(ALIGNMENT).unwrap().for_model();
    assert_eq!(read_bytes_with(lone, &model).unwrap().row("x"), ["file:4:C:T"]);
    assert_eq!(read_bytes_with(lone, &genome).unwrap().row("x"), ["c:4:C:T"]);
    assert_refused(read_bytes(lone), &["one sequence is no alignment"]);
    assert_refused(read_bytes_with(">c\nATGCAATAA\n", &genome), &["one sequence"]);
}

#[test]
fn a_faulty_file_names_its_cause() {
    assert_refused(read_bytes(">a\nACG\n>b\nAC\n"), &["line 3", "`b` has 2 columns"]);
    assert_refused(read_bytes(">a\nMEQ\n>b\nMEQ\n"), &["line 2", "`E`", "DNA"]);
    assert_refused(read_bytes(">a\nA\n>a\nC\n"), &["named twice"]);
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn it_reads_as_the_vcf_of_its_columns(reference in "[ACGT]{9}", rows in vec("[ACGTN-]{9}", 3), wrap in 1..10usize) {
        let wrapped = |row: &String| row.as_bytes().chunks(wrap).map(|it| str::from_utf8(it).unwrap().to_owned() + "\n").collect::<String>();
        let named = ["a", "Reference", "b", "c"].into_iter().zip([&rows[0], &reference, &rows[1], &rows[2]]);
        let fasta: String = named.map(|(name, row)| format!(">{name}\n{}", wrapped(row))).collect();
        let mut calls = vcf("a b c", &[]);
        for (at, base) in reference.char_indices() {
            let call = |row: &String| "ACGT".find(&row[at..=at]).map_or(".".into(), |it| (it + 1).to_string());
            calls += &format!("file\t{}\t.\t{base}\tA,C,G,T\t.\t.\t.\tGT\t{}\n", at + 1, rows.iter().map(call).collect::<Vec<_>>().join("\t"));
        }
        let mean = settings(|it| it.calls.missing_calls = MissingCalls::Mean);
        prop_assert_eq!(read_bytes_with(fasta, &mean).unwrap().rows, read_bytes_with(calls, &mean).unwrap().rows);
    }
}
