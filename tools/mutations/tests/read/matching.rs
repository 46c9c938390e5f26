//! A variant is the same feature at prediction, however its file orders alleles and names contigs.

use proptest::collection::vec;
use proptest::prelude::*;
use sgimc_mutations::Settings;

use crate::genes::with_genome;
use crate::other_formats::write_plink;
use crate::support::*;

/// Three samples with 2, 1 and 0 copies of allele 1 of each line.
fn plink(bim: &str, settings: &Settings) -> Matrix {
    let folder = Folder::new();
    let bed =
        write_plink(&folder, &vec![vec![Some(2), Some(1), Some(0)]; bim.lines().count()], true);
    folder.write("set.bim", bim);
    read_with(&[bed], settings).unwrap()
}

fn model(bim: &str) -> Settings {
    plink(bim, &settings(|it| it.calls.dosage = true)).for_model()
}

#[test]
fn what_is_swapped_flipped_or_unsettled_is_counted() {
    let model = model("1 a 0 1 G A\n1 b 0 2 G A\n1 c 0 3 T A\n0 d 0 0 B A\n1 e 0 5 CA C\n");
    let new = plink("1 a 0 1 A G\n1 b 0 2 C T\n1 c 0 3 A T\n0 d 0 0 A B\n1 e 0 5 C CA\n", &model);
    assert_eq!(new.lines()[0], "1:2:A:G=2");
    assert_eq!(new.lines()[2], "1:1:A:G=2, 1:3:A:T=2, 1:5:C:CA=2, d_B=2");
    for part in [
        "4 site(s) list their alleles in the other",
        "1 site(s) are given on the other strand",
        "1 A/T or C/G site",
        "at 1 site(s) both",
    ] {
        new.says(part);
    }
    assert_eq!(plink("1 a 0 1 0 G\n", &model).lines()[2], "1:1:A:G=2");
}

#[test]
fn a_vcf_is_turned_to_fit_a_model_but_its_indels_are_trusted() {
    let new = vcf("s", &["chr1 1 . G A . . . GT:DS 0/0:0.25"]);
    assert_eq!(read_bytes_with(new, &model("1 a 0 1 G A\n")).unwrap().row("s"), ["1:1:A:G=1.75"]);
    let trained = read_bytes(vcf("s", &["c 1 . CA C . . . GT 1"])).unwrap().for_model();
    assert_eq!(
        read_bytes_with(vcf("s", &["c 1 . C CA . . . GT 1"]), &trained).unwrap().row("s"),
        ["c:1:C:CA"]
    );
}

#[test]
fn numbered_chromosomes_find_their_letters_in_a_model_or_a_reference() {
    let records = ["chr1 1 . A G . . . GT 1", "chrX 1 . A G . . . GT 1", "chrM 1 . A G . . . GT 1"];
    let trained = read_bytes(vcf("s", &records)).unwrap().for_model();
    let new = plink("1 a 0 1 G A\n23 b 0 1 G A\n26 c 0 1 G A\n", &trained);
    assert_eq!(new.row("0"), ["chr1:1:A:G", "chrM:1:A:G", "chrX:1:A:G"]);
    new.says("`23=chrX`");
    assert_eq!(plink("X a 0 1 G A\n", &model("23 a 0 1 G A\n")).row("1"), ["23:1:A:G"]);
    let cattle = with_genome(">23\nA\n>29\nA\n>X\nA\n", None);
    assert_eq!(plink("23 a 0 1 G A\n30 b 0 1 G A\n", &cattle).row("0"), ["23:1:A:G", "X:1:A:G"]);
}

#[test]
fn files_that_are_converted_together_share_their_chromosomes() {
    let together = |[one, other]: [&str; 2], aliases: &[&str]| {
        let folder = Folder::new();
        let files = [
            write_plink(&folder, &vec![vec![Some(2)]; 2], true),
            folder.write("x", vcf("s", &["chr1 1 . C T . . . GT 1", "X 1 . C T . . . GT 1"])),
        ];
        folder.write("set.bim", format!("{one} a 0 1 T C\n{other} b 0 1 T C\n"));
        let aliases = aliases.iter().map(|alias| alias.parse().unwrap()).collect();
        read_with(&files, &settings(|it| it.naming.contig_alias = aliases)).unwrap()
    };
    let human = together(["1", "23"], &[]);
    assert_eq!(human.lines(), ["X:1:C:T, chr1:1:C:T"; 2]);
    assert!(human.notes.concat().contains("`1=chr1`, `23=X`") && human.remarks.is_empty());
    assert_eq!(together(["X", "23"], &[]).row("0"), ["23:1:C:T", "X:1:C:T"]);
    assert_eq!(together(["23", "29"], &[]).row("0"), ["23:1:C:T", "29:1:C:T"]);
    let apart = together(["1", "23"], &["23=23"]);
    assert_eq!(apart.row("0"), ["23:1:C:T", "chr1:1:C:T"]);
    apart.says("--contig-alias 23=X");
}

#[test]
fn a_site_with_one_allele_is_found_on_either_strand_and_as_an_insertion() {
    let model = model("1 a 0 1 G A\n1 b 0 2 G A\n1 c 0 3 CAT C\n1 d 0 4 T A\n");
    let new = plink("1 a 0 1 0 C\n1 b 0 2 0 T\n1 c 0 3 0 CAT\n1 d 0 4 0 A\n", &model);
    assert_eq!(new.lines()[2], "1:1:A:G=2, 1:3:C:CAT=2");
    new.says("1 site(s) are given on the other strand");
}

#[test]
fn a_model_with_a_reference_flips_strands_and_counts_what_it_cannot_settle() {
    let trained = plink("c a 0 1 A G\nc b 0 2 T A\n", &with_genome(">c\nGATTACA\n", None));
    let new = plink("c a 0 1 T C\nc b 0 2 T A\n", &trained.for_model());
    assert_eq!(new.rows, trained.rows);
    new.says("1 site(s) are given on the other strand");
    new.says("1 A/T or C/G site");
}

#[test]
fn markers_that_plink_exported_keep_the_names_that_its_own_files_give() {
    let own = plink("0 a 0 0 G A\n0 b 0 0 G A\n1 c 0 7 B A\n1 . 0 8 2 1\n", &Settings::default());
    let records = ["0 0 a A G", "0 0 b A G", "1 7 c A B", "1 8 . 1 2"];
    let records = records.map(|site| format!("{site} . . PR GT 1/1 0/1 0/0"));
    let text = vcf("0 1 2", &records.each_ref().map(String::as_str));
    let exported = text.replace("#CHROM", "##source=PLINKv1.90\n#CHROM");
    assert_eq!(own.row("0"), ["1:8_2", "a_G", "b_G", "c_B"]);
    assert_eq!(read_bytes(&exported).unwrap().rows, own.rows);
    let by_place = read_bytes(vcf("s", &["0 0 a A G . . . GT 1"])).unwrap().for_model();
    assert_eq!(read_bytes_with(exported, &by_place).unwrap().row("0")[0], "0:0:A:G");
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn swapping_and_flipping_alleles_changes_no_feature(
        sites in vec((vec(proptest::option::of(0..3u8), 4), any::<bool>(), any::<bool>()), 1..8),
        dosage: bool,
    ) {
        let folder = Folder::new();
        let mut copies: Vec<_> = sites.iter().map(|site| [&site.0[..], &[Some(1)]].concat()).collect();
        let trained = read_with(&[write_plink(&folder, &copies, true)], &settings(|it| it.calls.dosage = dosage)).unwrap();
        let mut bim = String::new();
        for (at, &(_, swaps, flips)) in sites.iter().enumerate() {
            copies[at].iter_mut().flatten().filter(|_| swaps).for_each(|copies| *copies = 2 - *copies);
            bim += &format!("c . 0 {} {}\n", at + 1, [["T C", "C T"], ["A G", "G A"]][usize::from(flips)][usize::from(swaps)]);
        }
        let bed = write_plink(&folder, &copies, true);
        folder.write("set.bim", bim);
        prop_assert_eq!(&read_with(&[bed], &trained.for_model()).unwrap().rows, &trained.rows);
    }
}
