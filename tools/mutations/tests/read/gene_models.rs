//! The ways in which annotations put a gene together.

use crate::genes::{FASTA, GFF, features, genome, with_genome};
use crate::support::*;

/// The genes of [`GFF`].
pub const GTF: &str = "#!genome-build none\n\
    c\t.\tgene\t11\t34\t.\t+\t.\tgene_id \"g1\"; transcript_id \"\"; gene \"plus\";\n\
    c\t.\tCDS\t11\t31\t.\t+\t0\tgene_id \"g1\"; transcript_id \"unknown\"; note \"a; b\"; transl_table \"11\";\n\
    c\t.\tstop_codon\t32\t34\t.\t+\t0\tgene_id \"g1\"; transcript_id \"unknown\";\n\
    c\t.\tstop_codon\t45\t47\t.\t-\t0\ttranscript_id \"unknown\"; gene_id \"minus\";\n\
    c\t.\tCDS\t48\t59\t.\t-\t0\ttranscript_id \"unknown\"; gene_id \"minus\"; protein_id \"p\";\n\
    c\t.\tgene\t70\t79\t.\t+\t.\tr1\n\
    c\t.\texon\t70\t79\t.\t+\t.\tgene_id r1; transcript_id r1; gene_name rrs;\n\
    c\t.\ttranscript\t88\t113\t.\t+\t.\ttranscript_id \"short\"; gene_id \"s\"; gene_name \"split\";\n\
    c\t.\tCDS\t90\t94\t.\t+\t0\ttranscript_id \"short\"; gene_id \"s\";\n\
    c\t.\tCDS\t90\t94\t.\t+\t0\ttranscript_id \"long\"; gene_id \"s\";\n\
    c\t.\tCDS\t105\t108\t.\t+\t1\ttranscript_id \"long\"; gene_id \"s\";\n\
    c\t.\tstop_codon\t109\t111\t.\t+\t0\ttranscript_id \"long\"; gene_id \"s\";\n";

/// From lines such as `CDS 1 9 + 0 ID=a`.
pub fn gff(lines: &[&str]) -> String {
    let line = |line: &&str| {
        let [kind, first, last, rest] = line.splitn(4, ' ').collect::<Vec<_>>()[..] else {
            panic!()
        };
        format!("c\t.\t{kind}\t{first}\t{last}\t.\t{}\n", rest.replace(' ', "\t"))
    };
    lines.iter().map(line).collect()
}

fn named(bases: &str, lines: &[&str], change: &str) -> String {
    let settings = with_genome(&format!(">c\n{}\n", bases.replace(' ', "")), Some(&gff(lines)));
    features(&[change], &settings).unwrap()
}

#[test]
fn gtf_gives_the_genes_that_gff3_gives() {
    assert_eq!(genome(FASTA, Some(GTF)).unwrap(), genome(FASTA, Some(GFF)).unwrap());
}

#[test]
fn two_proteins_of_one_gene_are_not_joined() {
    let bases = "ATG GAT ATG TGG CAT AAC TGA CC ATG CAA TAG";
    let with = |second| ["gene 1 32 + . ID=g;Name=pol", "CDS 1 21 + 0 ID=a;Parent=g", second];
    for nested in ["CDS 7 21 + 0 ID=b;Parent=g", "CDS 7 21 + 0 Parent=g"] {
        assert_eq!(named(bases, &with(nested), "13 C G"), "pol H5D, pol rare");
    }
    let behind = with("CDS 24 32 + 0 ID=b;Parent=g;Name=tail;gene=pol");
    assert_eq!(named(bases, &behind, "27 C T"), "tail LoF, tail Q2*, tail rare");
    let shifted = with("CDS 5 19 + 0 ID=b;Parent=g");
    assert_eq!(named(bases, &shifted, "11 G C"), "b G3R, b rare, pol W4S, pol rare");
}

#[test]
fn a_protein_that_only_starts_as_a_longer_one_does_is_a_gene_of_its_own() {
    let bases = "ATG GAT GTA AAA CCC GGG TTT TAA AG CAT TGG TAG";
    let lines = [
        "gene 1 35 + . ID=g;Name=M",
        "CDS 1 24 + 0 ID=M1;Parent=g",
        "CDS 1 6 + 0 ID=M2;Parent=g",
        "CDS 27 35 + 0 ID=M2;Parent=g",
    ];
    assert_eq!(named(bases, &lines, "27 C G"), "M2 H3D, M2 rare");
    assert_eq!(named(bases, &lines, "4 G C"), "M D2H, M rare, M2 D2H, M2 rare");
}

#[test]
fn exons_are_one_protein_whatever_their_ids_and_with_or_without_their_parent() {
    let bases = "ATG TC GTAAAAAG A CAA TAA";
    for lines in [
        &["mRNA 1 20 + . ID=t;gene=x", "CDS 1 5 + 0 ID=a;Parent=t", "CDS 14 20 + 1 ID=b;Parent=t"]
            [..],
        &["gene 1 20 + . ID=x", "CDS 14 20 + 1 Parent=x", "CDS 1 5 + 0 Parent=x"],
        &["CDS 1 5 + 0 ID=a;Parent=x", "CDS 14 20 + 1 ID=b;Parent=x"],
        &["CDS 1 5 + 0 ID=x", "CDS 14 20 + 1 ID=x"],
        &[
            "mRNA 1 20 + . ID=t;Parent=x",
            "mRNA 1 5 + . ID=u;Parent=x",
            "CDS 1 5 + 0 Parent=t,u",
            "CDS 14 20 + 1 Parent=t",
        ],
    ] {
        assert_eq!(named(bases, lines, "15 C T"), "x LoF, x Q3*, x rare", "{lines:?}");
        assert_eq!(named(bases, lines, "6 G A"), "c:6:G:A, x LoF, x rare", "{lines:?}");
    }
}

#[test]
fn an_insertion_may_break_a_splice_site_or_shift_the_exon_beside_it() {
    let lines = ["CDS 1 5 + 0 ID=x", "CDS 14 20 + 1 ID=x"];
    for (change, is_lost) in [
        ("6 G GC", true),
        ("12 A ATTT", true),
        ("5 C CA", true),
        ("5 C CC", true),
        ("13 G GC", true),
        ("5 C CAAA", false),
        ("6 G GT", false),
        ("9 A AC", false),
    ] {
        let found = named("ATG TC GTAAAAAG A CAA TAA", &lines, change);
        assert_eq!(found.contains("x LoF"), is_lost, "{change}: {found}");
    }
}

#[test]
fn a_base_that_the_ribosome_reads_twice_changes_two_codons() {
    let lines = [
        "gene 1 14 + . ID=g",
        "CDS 1 6 + 0 ID=ab;Parent=g",
        "CDS 6 14 + 0 ID=ab;Parent=g",
        "CDS 1 12 + 0 ID=a;Parent=g",
    ];
    assert_eq!(named("ATG AAC GG CAT TAA", &lines, "6 C G"), "g N2K, g R3G, g rare");
    assert_eq!(named("ATG AAC GG CAT TAA", &lines, "9 C T"), "g H4Y, g rare");
}

#[test]
fn a_gene_may_cross_the_origin() {
    let (forward, reverse) = ("A CAA TAA CCCCC ATG TC", "A CAT CCCCC TTA TTG TG");
    let circle = "region 1 17 + . ID=c;Is_circular=true";
    for lines in [
        &[circle, "CDS 13 24 + 0 ID=x"][..],
        &["CDS 13 24 + 0 ID=x"],
        &[circle, "CDS 1 7 + 1 ID=x", "CDS 13 17 + 0 ID=x"],
        &["CDS 13 17 + 0 ID=x", "CDS 1 7 + 1 ID=x"],
    ] {
        assert_eq!(named(forward, lines, "2 C T"), "x LoF, x Q3*, x rare", "{lines:?}");
        assert_eq!(named(forward, lines, "17 C T"), "x S2L, x rare", "{lines:?}");
        assert_eq!(named(forward, lines, "11 C T"), "x c-2t, x rare promoter", "{lines:?}");
    }
    for lines in
        [&[circle, "CDS 10 21 - 0 ID=x"][..], &[circle, "CDS 1 4 - 0 ID=x", "CDS 10 17 - 2 ID=x"]]
    {
        assert_eq!(named(reverse, lines, "15 G A"), "x LoF, x Q3*, x rare", "{lines:?}");
        assert_eq!(named(reverse, lines, "1 A G"), "x S2P, x rare", "{lines:?}");
    }
}

#[test]
fn a_spliced_gene_that_fills_a_linear_contig_does_not_cross_it() {
    let lines = ["CDS 1 5 + 0 ID=x", "CDS 14 20 + 1 ID=x"];
    assert_eq!(named("ATG TC GTAAAAAG A CAA TAA", &lines, "5 C T"), "x S2L, x rare");
}

#[test]
fn a_pseudogene_makes_no_protein_however_it_is_marked() {
    for lines in [
        &["CDS 1 9 + 0 ID=x;pseudo=True"][..],
        &["CDS 1 9 + 0 ID=x;pseudo"],
        &["CDS 1 9 + 0 ID=x;pseudogene=unitary"],
        &["pseudogene 1 9 + . ID=x", "CDS 1 9 + 0 Parent=x"],
        &[
            "gene 1 9 + . ID=x;gene_biotype=pseudogene",
            "mRNA 1 9 + . ID=t;Parent=x",
            "CDS 1 9 + 0 Parent=t",
        ],
    ] {
        assert_eq!(named("ATGCAATAA", lines, "4 C T"), "x c4t, x rare", "{lines:?}");
    }
}

#[test]
fn a_gene_is_one_whether_its_lines_are_linked_twice_or_not_at_all() {
    for lines in [
        &[
            "gene 1 9 + . ID=g;gene=x",
            "mRNA 1 9 + . ID=m;gene=x",
            "CDS 1 9 + 0 ID=p;Parent=g,m;gene=x",
        ][..],
        &["gene 1 9 + . locus_tag=T1;gene=x", "CDS 1 9 + 0 locus_tag=T1;gene=x"],
        &["gene 1 12 + . locus_tag=T1;gene=x", "CDS 1 9 + 0 gene=x"],
        &["gene 1 9 + . gene=x", "CDS 1 9 + 0 ID=p"],
        &["mRNA 1 12 + . ID=m;gene=x", "CDS 1 9 + 0 ID=p;gene=x"],
        &["mRNA 1 18 + . ID=both", "CDS 1 9 + 0 ID=x", "CDS 10 18 + 0 ID=y"],
        &[
            "operon 1 18 + . ID=o",
            "gene 1 9 + . ID=x;Parent=o",
            "CDS 1 9 + 0 Parent=x",
            "CDS 10 18 + 0 Parent=o",
        ],
    ] {
        assert_eq!(named("ATGCAATAAATGCCCTAA", lines, "5 A T"), "x Q2L, x rare", "{lines:?}");
    }
}

#[test]
fn a_gene_on_both_strands_is_left_out_and_counted() {
    let folder = Folder::new();
    let lines = gff(&["CDS 11 34 + 0 ID=a", "CDS 45 50 - 0 ID=b", "CDS 70 75 + 0 ID=b"]);
    let read = genome(FASTA, None).unwrap().with_genes(&folder.write("gff", lines), &[], 0);
    assert!(read.unwrap().1.contains("read 1 genes, of which 1 code for a protein; left out 1"));
}
