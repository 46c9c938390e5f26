//! Matching features to a catalogue.

use sgimc_mutations::{Genome, Result, catalogue_keys, read_catalogue};

use crate::genes::{FASTA, GFF, genome};
use crate::support::*;

pub const CATALOGUE: &str = "position,ref,alt,drug,confidence,gene,variant\n\
    15,C,T,RIF,resistant,plus,plus_p.Ser2Leu\n\
    23,CAGT,AAGC,RIF,unsure,plus,plus_p.Gln5Lys\n\
    21,AA,A,INH,resistant,synonym,synonym_LoF\n\
    5,T,G,INH,resistant,far,far_c.-700T>G\n";

pub fn marks(
    catalogue: impl AsRef<[u8]>,
    genome: Option<&Genome>,
    feature: &str,
) -> Result<Vec<String>> {
    let (keys, mut marks) = (catalogue_keys(feature), Vec::new());
    read_catalogue(&Folder::new().write("catalogue", catalogue), genome, &[], |key, mark| {
        marks.extend(keys.iter().any(|own| own == key).then(|| mark.to_owned()));
        Ok(())
    })?;
    marks.dedup();
    Ok(marks)
}

#[test]
fn coordinates_match_with_or_without_genes() {
    let genome = genome(FASTA, Some(GFF)).unwrap();
    for (genome, feature, expected) in [
        (None, "c:15:C:T", &["RIF: resistant"][..]),
        (None, "c:15:C:A", &[]),
        (Some(&genome), "plus S2L", &["RIF: resistant"]),
        (Some(&genome), "plus t-6g", &["INH: resistant"]),
        (Some(&genome), "plus 7_del_a", &["INH: resistant"]),
        (Some(&genome), "plus LoF", &["INH: resistant"]),
        (Some(&genome), "plus Q5K", &["RIF: unsure"]),
        (Some(&genome), "plus W6R", &[]),
        (Some(&genome), "plus rare", &[]),
    ] {
        assert_eq!(marks(CATALOGUE, genome, feature).unwrap(), expected, "{feature}");
    }
}

#[test]
fn names_match_in_any_notation() {
    let catalogue = "mutation\na_b_p.Gln5Ter\nrrs@a1401g\nup_c.-15C>T\n";
    for feature in ["a_b Q5*", "a_b Q5!", "rrs n.1401A>G", "up c-15t"] {
        assert_eq!(marks(catalogue, None, feature).unwrap(), ["listed"], "{feature}");
    }
    assert_refused(marks("x,y\n1,2\n", None, ""), &["position, ref and alt"]);
}
