//! What symbolic alleles and breakends do to genes.

use sgimc_mutations::Result;

use crate::genes::{FASTA, GFF, with_genome};
use crate::support::*;

fn read(position: u64, reference: &str, allele: &str, info: &str) -> Result<Matrix> {
    let record = format!("c {position} . {reference} {allele} . . {info} GT 1");
    read_bytes_with(vcf("s", &[&record]), &with_genome(FASTA, Some(GFF)))
}

#[test]
fn each_kind_joins_the_pools_of_the_genes_that_it_changes() {
    let (lost, changed) = ("plus LoF, plus rare", "plus rare");
    for (position, allele, info, pools) in [
        (10, "<CN0>", "END=34", lost),
        (10, "<DEL>", "END=34;SVLEN=0", lost),
        (16, "<DEL:ME>", "SVLEN=-3", changed),
        (5, "<DEL>", "END=8", "plus rare promoter"),
        (20, "<INS>", "SVLEN=1359;END=20", lost),
        (20, "<INS:ME:IS6110>", ".", lost),
        (20, "<INS>", "SVLEN=6", changed),
        (7, "<INS>", "SVLEN=900", "plus rare promoter"),
        (74, "<INS>", "SVLEN=100", "rrs rare"),
        (99, "<INS>", "SVLEN=100", ""),
        (20, "<INV>", "END=50", "minus LoF, minus rare, plus LoF, plus rare"),
        (2, "<INV>", "END=40", ""),
        (2, "<DUP>", "END=40", "plus duplicated, plus rare"),
        (2, "<CN2>", "END=20", changed),
        (16, "<DUP:TANDEM>", "END=20", lost),
        (16, "<DUP>", "END=22", changed),
        (20, "N[c:90[", ".", lost),
    ] {
        let row = read(position, "N", allele, info).unwrap().row("s");
        let (own, found): (Vec<_>, Vec<_>) =
            row.into_iter().partition(|name| name.starts_with("c:"));
        assert_eq!((own.len(), &*found.join(", ")), (1, pools), "{position} {allele} {info}");
    }
}

#[test]
fn one_that_does_not_fit_the_reference_is_refused_and_a_vague_one_is_counted() {
    assert_refused(read(10, "G", "<INV>", "END=34"), &["REF is `G` at 10"]);
    assert_refused(read(10, "G", "G[c:90[", "."), &["REF is `G` at 10"]);
    assert_refused(read(10, "C", "<DEL>", "END=400"), &["ends at 400", "115 bases"]);
    read(10, "C", "<CNV>", "END=34").unwrap().says("1 structural variant(s) joined no");
}
