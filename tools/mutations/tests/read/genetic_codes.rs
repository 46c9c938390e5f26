//! Which genetic code a gene gets, and what the codes say.

use std::sync::Arc;

use sgimc_mutations::{Result, Settings};

use crate::gene_models::gff;
use crate::genes::{features, genome};
use crate::support::*;

fn annotated(fasta: &str, gff: &str, codes: &[&str]) -> Result<(Settings, String)> {
    let (folder, codes) = (Folder::new(), codes.iter().map(|&it| it.into()).collect::<Vec<_>>());
    let (genome, notes) =
        genome(fasta, None)?.with_genes_and_codes(&folder.write("gff", gff), &[], 0, &codes)?;
    Ok((settings(|it| it.genome = Some(Arc::new(genome))), notes.join("\n")))
}

#[test]
fn the_flag_gives_the_code_of_genes_that_name_none_or_of_a_contig() {
    let named = |table: &str, codes: &[&str]| {
        let lines = gff(&[&format!("CDS 1 9 + 0 ID=x{table}")]);
        annotated(">c\nATGTGGTAA\n", &lines, codes)
            .map(|(it, notes)| (features(&["6 G A"], &it).unwrap(), notes))
    };
    let (guessed, notes) = named("", &[]).unwrap();
    assert!(guessed.contains("W2*") && notes.contains("code 11 was guessed"), "{notes}");
    let (given, notes) = named("", &["4"]).unwrap();
    assert!(given == "x g6a" && !notes.contains("guess"), "{notes}");
    let (stated, notes) = named(";transl_table=25", &["4"]).unwrap();
    assert!(stated.contains("W2G") && notes.contains("no effect on 1 gene"), "{notes}");
    assert_eq!(named(";transl_table=25", &["c=4"]).unwrap().0, "x g6a");
    assert_refused(named("", &["7"]), &["--genetic-code `7`"]);
    assert_refused(named("", &["MT=2"]), &["`MT`", "`c`"]);
}

#[test]
fn a_guess_goes_by_the_start_codons_and_then_by_the_style_of_the_file() {
    let lose_start = |second_start: &str, lines: &[&str]| {
        let fasta = format!(">c\nATGCAATAA{second_start}CAATAA\n");
        let lines = gff(lines) + &gff(&["CDS 10 18 + 0 ID=y"]);
        features(&["1 A G"], &annotated(&fasta, &lines, &[]).unwrap().0).unwrap()
    };
    let transcribed = ["mRNA 1 9 + . ID=x", "CDS 1 9 + 0 Parent=x"];
    assert_eq!(lose_start("ATG", &transcribed), "x LoF, x M1V, x rare");
    assert_eq!(lose_start("ATG", &["CDS 1 9 + 0 ID=x;gbkey=CDS"]), "x LoF, x M1V, x rare");
    assert_eq!(lose_start("GTG", &transcribed), "x a1g, x rare");
    assert_eq!(lose_start("ATG", &["CDS 1 9 + 0 ID=x"]), "x a1g, x rare");
}

#[test]
fn a_guess_that_breaks_many_genes_gives_way_contig_by_contig() {
    let genes = |contig: &str, count: usize| -> String {
        let line = |at| {
            format!(
                "{contig}\t.\tCDS\t{}\t{}\t.\t+\t0\tID={contig}{at}\n",
                12 * at + 1,
                12 * at + 12
            )
        };
        (0..count).map(line).collect()
    };
    let fasta = format!(">c\n{}\n>n\n{}\n", "ATGTGGTGATAA".repeat(3), "ATGTGGCCCTGA".repeat(20));
    for lines in [genes("c", 3), genes("c", 3) + &genes("n", 20)] {
        let (settings, notes) = annotated(&fasta, &lines, &[]).unwrap();
        assert!(
            notes.contains("code 4 was guessed, since code 11 puts a stop within 3"),
            "{notes}"
        );
        assert_eq!(features(&["6 G A"], &settings).unwrap(), "c0 g6a");
    }
    let (settings, notes) = annotated(&fasta, &genes("c", 1), &[]).unwrap();
    assert!(notes.contains("1 gene(s) have a stop codon within them (`c0`)"), "{notes}");
    assert!(features(&["6 G A"], &settings).unwrap().contains("W2*"));
}

#[test]
#[ignore = "needs Debian's ncbi-data"]
fn the_codes_are_as_the_ncbi_lists_them() {
    let listing = std::fs::read_to_string("/usr/share/ncbi/data/gc.prt").unwrap();
    let codons: Vec<String> = (0..64)
        .map(|at| [16, 4, 1].map(|unit| b"TCAG"[at / unit % 4] as char).iter().collect())
        .collect();
    let entries: Vec<_> = listing.split("\n  id ").skip(1).collect();
    assert!(entries.len() >= 25);
    // The NCBI has corrected the later codes since the version that Debian 12 has.
    for entry in entries.into_iter().take_while(|entry| !entry.starts_with("27")) {
        let number = entry.split(' ').next().unwrap();
        let quoted: Vec<_> = entry.split('"').collect();
        let lines = gff(&[&format!("CDS 1 9 + 0 ID=x;transl_table={number}")]);
        let (settings, _) = annotated(">c\nATGCCCTAA\n", &lines, &[]).unwrap();
        for (codon, (amino_acid, start)) in
            codons.iter().zip(quoted[1].chars().zip(quoted[3].chars()))
        {
            // It has also added this start codon.
            let start = if (number, &**codon) == ("3", "GTG") { 'M' } else { start };
            let inside = features(&[&format!("4 CCC {codon}")], &settings).unwrap();
            let is_right = if amino_acid == 'P' {
                !inside.contains('P')
            } else {
                inside.contains(&format!("P2{amino_acid}"))
            };
            let first = features(&[&format!("1 ATG {codon}")], &settings).unwrap();
            assert!(
                is_right && first.contains("LoF") == (start != 'M'),
                "{number} {codon}: {inside}; {first}"
            );
        }
    }
}
