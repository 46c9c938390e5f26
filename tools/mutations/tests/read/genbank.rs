//! GenBank files as the reference and as its genes.

use crate::genes::{FASTA, GFF, features, genome, with_genome};
use crate::support::*;

/// The sequence of [`FASTA`] and the genes of [`GFF`].
pub const GENBANK: &str = r#"LOCUS       c                        115 bp    DNA     circular BCT 01-JAN-2000
DEFINITION  An invented circle, whose definition
            runs on.
VERSION
FEATURES             Location/Qualifiers
     source          1..115
     gene            11..34
                     /gene="plus"
                     /locus_tag="T1"
     CDS             11..34
                     /locus_tag="T1"
                     /note="this remark has a line that starts like
                     /pseudo but is none"
                     /transl_table=11
     CDS             complement(45..>59)
                     /gene="minus"
     misc_feature    60^61
     rRNA            70..79
                     /gene="rrs"
     gene            88..113
                     /gene="split"
     mRNA            join(88..94,105..113)
                     /gene="split"
     CDS             join(<89..94,
                     105..111)
                     /gene="split"
                     /codon_start=2
ORIGIN
        1 ggccttccgc atgtcgaaaa aacagtggga ttaaccccgg ggcctcagta gcaatgcatg
       61 cgcttttcca cgtacgtacg gnnccggcca tggcgtaacc ccagtggcta acccc
//
"#;

#[test]
fn genbank_gives_the_genome_that_fasta_and_gff3_give() {
    let partial = GFF
        .replace("ID=p2;", "ID=p2;end_range=59,.;")
        .replace("Parent=short,long", "Parent=short,long;start_range=.,90");
    assert_eq!(genome(GENBANK, Some(GENBANK)).unwrap(), genome(FASTA, Some(&partial)).unwrap());
    let glued = GENBANK.replace("c                        115", "c115");
    assert_eq!(genome(&glued, None).unwrap(), genome(FASTA, None).unwrap());
}

/// The features of a change in a record with one CDS, which has this location and qualifier.
fn in_gene(bases: &str, [location, qualifier]: [&str; 2], change: &str) -> String {
    let cds = format!("     CDS {location}\n{:21}/gene=\"g\"\n{:21}{qualifier}", "", "");
    let text = format!("LOCUS c\nFEATURES\n{cds}\nORIGIN\n 1 {bases}\n//\n");
    features(&[change], &with_genome(&text, Some(&text))).unwrap()
}

#[test]
fn the_first_codon_of_a_partial_gene_is_an_inner_one() {
    let gene = |location, change| in_gene("ctggctaaataa", [location, "/transl_table=11"], change);
    assert_eq!(gene("1..12", "3 G A"), "g LoF, g g3a, g rare");
    assert_eq!([gene("<1..12", "3 G A"), gene("<1..12", "1 C G")], ["g g3a", "g L1V, g rare"]);
}

#[test]
fn a_stop_codon_may_stand_for_selenocysteine() {
    let forward = ["1..15", "/transl_except=(pos:7..9,aa:Sec)"];
    assert_eq!(in_gene("atggcttgaaaataa", forward, "8 G A"), "g LoF, g U3*, g rare");
    let reverse = ["complement(1..15)", "/transl_except=(pos:complement(7..9),aa:Sec)"];
    assert_eq!(in_gene("ttattttcaagccat", reverse, "7 T G"), "g U3C, g rare");
    let line = |term, span| {
        format!("c\t.\t{term}\t{span}\t.\t+\t0\tgene_id \"g\"; transcript_id \"t\";\n")
    };
    let gtf = line("CDS", "1\t15") + &line("Selenocysteine", "7\t9");
    let settings = with_genome(">c\natggcttgaaaataa\n", Some(&gtf));
    assert_eq!(features(&["9 A C"], &settings).unwrap(), "g U3C, g rare");
}

#[test]
fn locations_give_the_order_of_the_parts() {
    for location in ["complement(join(10..17,1..4))", "join(complement(1..4),complement(10..17))"] {
        let text = format!(
            "LOCUS c 17 bp\nFEATURES\n     CDS  {location}\n{:21}/gene=\"x\"\nORIGIN\n 1 acatcccccttattgtg\n//\n",
            ""
        );
        let found = features(&["15 G A"], &with_genome(&text, Some(&text))).unwrap();
        assert_eq!(found, "x LoF, x Q3*, x rare");
    }
}

#[test]
fn variants_may_use_the_locus_name_or_the_accession() {
    let text = GENBANK.replace("VERSION", "VERSION     AB1.2");
    for contig in ["c", "AB1.2"] {
        let calls = vcf("s", &[&format!("{contig} 40 . G T . . . GT 1")]);
        assert_eq!(
            read_bytes_with(calls, &with_genome(&text, Some(GFF))).unwrap().row("s"),
            ["AB1.2:40:G:T"]
        );
    }
}

#[test]
fn a_faulty_file_names_its_cause() {
    for (old, new, cause) in [
        ("//\n", "", "truncated"),
        ("acccc\n", "\n", "110 bases, but its LOCUS line says 115"),
        ("70..79", "70-79", "line 18: `70-79` is not a location"),
        ("105..111)", "105..111", "line 24"),
    ] {
        let text = GENBANK.replace(old, new);
        assert_refused(genome(&text, Some(&text)), &[cause]);
    }
}
