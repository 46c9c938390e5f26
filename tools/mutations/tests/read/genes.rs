//! Variants named after genes, on a genome small enough to check by eye.

use std::sync::Arc;

use sgimc_mutations::{Genome, Locator, Result, Settings};

use crate::other_formats::write_plink;
use crate::support::*;

/// `plus` is 11-34 (M S K K Q W D *), `minus` is 45-59 (M H C Y * on the other strand), `rrs` is
/// 70-79, and `split` is 90-94 with 105-111 (M A G *).
pub const FASTA: &str = ">c a circle\n\
    GGCCTTCCGC\nATGTCGAAAAAACAGTGGGATTAA\nCCCCGGGGCC\nTCAGTAGCAATGCAT\nGCGCTTTTCC\n\
    acgtacgtac\nGGNNCCGGCC\nATGGC\nGTAACCCCAG\nTGGCTAA\nCCCC\n";

pub const GFF: &str = "##gff-version 3\n\
    c\t.\tregion\t1\t115\t.\t+\t.\tID=c\n\
    c\t.\tgene\t11\t34\t.\t+\t.\tID=g1;Name=plus\n\
    c\t.\tCDS\t11\t34\t.\t+\t0\tID=p1;Parent=g1;Name=WP_1;transl_table=11\n\
    c\t.\tCDS\t45\t59\t.\t-\t0\tID=p2;gene=min%75s\n\
    c\t.\trRNA\t70\t79\t.\t+\t.\tID=r1;gene=rrs\n\
    c\t.\tgene\t88\t113\t.\t+\t.\tID=gene:split\n\
    c\t.\tmRNA\t88\t113\t.\t+\t.\tID=short;Parent=gene:split\n\
    c\t.\tmRNA\t88\t113\t.\t+\t.\tID=long;Parent=gene:split\n\
    c\t.\texon\t88\t113\t.\t+\t.\tParent=short\n\
    c\t.\tCDS\t90\t94\t.\t+\t0\tParent=short,long\n\
    c\t.\tCDS\t105\t111\t.\t+\t1\tParent=long\n";

pub fn genome(fasta: &str, gff: Option<&str>) -> Result<Genome> {
    let folder = Folder::new();
    let genome = Genome::read_reference(&folder.write("fasta", fasta), &[], 1 << 23)?;
    match gff {
        Some(gff) => Ok(genome.with_genes(&folder.write("gff", gff), &[], 6)?.0),
        None => Ok(genome),
    }
}

pub fn with_genome(fasta: &str, gff: Option<&str>) -> Settings {
    settings(|it| it.genome = Some(Arc::new(genome(fasta, gff).unwrap())))
}

/// The features of a sample with these changes, each written `position REF ALT genotype`.
pub fn features(changes: &[&str], settings: &Settings) -> Result<String> {
    let record = |change: &&str| {
        let words: Vec<_> = change.split(' ').chain(["1/1"]).collect();
        format!("c\t{}\t.\t{}\t{}\t.\t.\tEND=60\tGT\t{}\n", words[0], words[1], words[2], words[3])
    };
    let text = vcf("s", &[]) + &changes.iter().map(record).collect::<String>();
    Ok(read_bytes_with(text, settings)?.row("s").join(", "))
}

#[track_caller]
fn assert_names(cases: &[(&[&str], &str)]) {
    let settings = with_genome(FASTA, Some(GFF));
    for (changes, expected) in cases {
        assert_eq!(features(changes, &settings).unwrap(), *expected, "{changes:?}");
    }
}

#[test]
fn substitutions_are_named_on_both_strands() {
    assert_names(&[
        (&["15 C T"], "plus S2L, plus rare"),
        (&["16 G A"], "plus g6a"),
        (&["23 C T"], "plus LoF, plus Q5*, plus rare"),
        (&["12 T C"], "plus LoF, plus M1T, plus rare"),
        (&["11 A G"], "plus a1g, plus rare"),
        (&["32 T C"], "plus *8Q, plus rare"),
        (&["56 G A"], "minus H2Y, minus rare"),
        (&["48 G T"], "minus LoF, minus Y4*, minus rare"),
        (&["71 C T"], "rrs c2t, rrs rare"),
    ]);
}

#[test]
fn promoters_reach_a_set_distance_and_the_rest_keeps_coordinates() {
    assert_names(&[
        (&["5 T G"], "plus rare promoter, plus t-6g"),
        (&["4 C G"], "c:4:C:G"),
        (&["61 C T"], "minus g-2a, minus rare promoter"),
        (&["64 T G"], "minus a-5c, minus rare promoter, rrs rare promoter, rrs t-6g"),
        (&["40 G T"], "c:40:G:T"),
        (&["15 CG NG"], "c:15:C:N"),
    ]);
}

#[test]
fn spliced_genes_are_read_across_their_introns() {
    assert_names(&[
        (&["106 G A"], "split G3S, split rare"),
        (&["93 G A", "100 C T", "105 T A"], "c:100:C:T, split A2T, split rare"),
        (&["95 G A"], "c:95:G:A, split LoF, split rare"),
    ]);
}

#[test]
fn changes_to_one_codon_are_read_together_however_they_were_written() {
    assert_names(&[
        (&["23 CAG TAT"], "plus Q5Y, plus rare"),
        (&["23 C T", "25 G T"], "plus Q5Y, plus rare"),
        (&["23 CAG TAT 0/1"], "plus Q5Y, plus rare"),
        (&["23 C T 0/1", "25 G T 0/1"], "plus LoF, plus Q5*, plus Q5H, plus rare"),
        (&["15 C T", "15 C G"], "plus S2L, plus S2W, plus rare"),
        (&["15 CGAAAAAACA TGAAAAAACC"], "plus Q5P, plus S2L, plus rare"),
    ]);
}

#[test]
fn indels_are_aligned_and_frameshifts_lose_function() {
    assert_names(&[
        (&["21 AA A"], "plus 7_del_a, plus LoF, plus rare"),
        (&["16 GA G"], "plus 7_del_a, plus LoF, plus rare"),
        (&["22 A AAAA"], "plus 6_ins_aaa, plus rare"),
        (&["22 A ATGA"], "plus 11_ins_atg, plus LoF, plus rare"),
        (&["15 CGAAAAAAC TGAAAAAC"], "plus 7_del_a, plus LoF, plus S2L, plus rare"),
        (&["50 AGC A"], "minus 8_del_gc, minus LoF, minus rare"),
        (&["51 G GT"], "minus 8_ins_a, minus LoF, minus rare"),
        (&["9 G GA"], "plus -2_ins_a, plus rare promoter"),
        (&["10 CATG C"], "plus 1_del_atg, plus LoF, plus rare"),
        (&["41 GG G"], "c:38:CG:C"),
        (&["40 G <DEL>"], "c:40:G:<DEL>:20, minus LoF, minus rare"),
    ]);
}

#[test]
fn a_reference_alone_aligns_and_settles_maf_and_plink_alleles() {
    let settings = with_genome(FASTA, None);
    let found = features(&["1 GG G", "15 CG TA", "21 AA A"], &settings).unwrap();
    assert_eq!(found, "c:15:CG:TA, c:16:GA:G, c:1:GG:G");
    let maf = "Chromosome,Start_Position,Reference_Allele,Tumor_Seq_Allele2,Tumor_Sample_Barcode\n\
        c,22,A,-,s\nc,22,-,A,s\n";
    assert_eq!(read_bytes_with(maf, &settings).unwrap().row("s"), ["c:16:G:GA", "c:16:GA:G"]);
    let folder = Folder::new();
    let bed = write_plink(&folder, &vec![vec![Some(2), Some(0)]; 2], true);
    let matrix = read_with(&[bed], &with_genome(">c\nTC\n", None)).unwrap();
    assert_eq!([matrix.row("0"), matrix.row("1")], [["c:2:C:T"], ["c:1:T:C"]]);
}

#[test]
fn variants_from_another_reference_are_refused() {
    let settings = with_genome(FASTA, Some(GFF));
    assert_refused(features(&["15 A T"], &settings), &["line 3", "REF is `A` at 15", "has `C`"]);
    assert_refused(features(&["116 A T"], &settings), &["116", "115 bases"]);
    let text = vcf("s", &["other 15 . C T . . . GT 1"]);
    assert_refused(read_bytes_with(&text, &settings), &["`other`", "reference has `c`"]);
    let longer = text.replace("other", "c").replace("#CH", "##contig=<ID=c,length=116>\n#CH");
    assert_refused(read_bytes_with(longer, &settings), &["116 bases here, but 115"]);
}

#[test]
fn faulty_annotation_names_its_cause() {
    for (fasta, gff, cause) in [
        ("ACGT\n", GFF, "not FASTA"),
        (">c\nMEEPQ\n", GFF, "`E` is not a base"),
        (">c\nA\n>c\nA\n", GFF, "repeated"),
        (">d\nACGT\n", GFF, "--contig-alias c=d"),
        (FASTA, "##gff-version 3\n", "no genes"),
        (FASTA, "c\t.\tCDS\t1\t3\t.\t+\t0\tgene_name \"a\";\n", "needs a gene_id"),
        (FASTA, "c . CDS 1 3 . + 0 ID=a\n", "line 1: GFF has 9"),
        (FASTA, "c\t.\tCDS\t1\t3\t.\t+\t0\ttransl_table=99\n", "transl_table `99`"),
    ] {
        assert_refused(genome(fasta, Some(gff)), &[cause]);
    }
}

#[test]
fn the_annotation_chooses_the_genetic_code_and_can_hold_the_sequence() {
    let gff = format!("{}##FASTA\n{FASTA}", GFF.replace("table=11", "table=4"));
    assert_eq!(features(&["28 G A"], &with_genome(&gff, Some(&gff))).unwrap(), "plus g18a");
}

#[test]
fn genes_that_share_a_name_stay_apart() {
    let settings = with_genome(FASTA, Some(&GFF.replace("gene=rrs", "gene=plus")));
    let found = features(&["15 C T", "71 C T"], &settings).unwrap();
    assert_eq!(found, "g1 S2L, g1 rare, r1 c2t, r1 rare");
}

#[test]
fn names_lead_back_to_positions() {
    let genome = genome(FASTA, Some(GFF)).unwrap();
    let locator = Locator::new(Some(&genome));
    for (name, position, gene) in [
        ("plus S2L", 14, Some("plus")),
        ("minus H2Y", 56, Some("minus")),
        ("minus g-2a", 61, Some("minus")),
        ("split G3S", 106, Some("split")),
        ("plus 7_del_a", 17, Some("plus")),
        ("minus LoF", 59, Some("minus")),
        ("c:40:G:T", 40, None),
    ] {
        let locus = locator.locate(name).unwrap();
        assert_eq!((&*locus.contig, locus.position, locus.gene.as_deref()), ("c", position, gene));
    }
    assert_eq!(locator.locate("body weight"), None);
}
