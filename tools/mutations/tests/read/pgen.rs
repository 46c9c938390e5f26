//! PLINK 2 file sets.

use std::collections::BTreeSet;
use std::path::PathBuf;

use proptest::collection::vec;
use proptest::prelude::*;
use sgimc_mutations::{MissingCalls, Settings};

use crate::genes::with_genome;
use crate::support::*;

pub const PSAM: &str = "#IID\tSEX\na\tNA\nb\t1\nc\t2\nd\tNA\n";
pub const PVAR: &str = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tFILTER\n\
    c\t3\t.\tC\tT\t.\nc\t4\t.\tC\tT\t.\nc\t5\t.\tT\tA,G\tPASS\nc\t6\t.\tT\tA\t.\nc\t7\t.\tC\tG\tweak\n";

/// A record of each packing, as the specification lays them out.
pub fn by_hand() -> Vec<u8> {
    let records: [(u8, &[u8]); 5] = [
        // Plain, with phases.
        (0x10, &[0b11_10_01_00, 0b10]),
        // The variant above but for a 2 in the last sample, and then inverted.
        (0x03, &[1, 3, 2]),
        // Mostly 0 or 2, with further alleles for the second and third sample.
        (0x09, &[2, 0b0100, 1, 1, 1, 0x10, 1, 1, 2, 0]),
        // No calls but 0, and a dosage for the first sample.
        (0x24, &[0, 1, 0, 0x00, 0x10]),
        (0x06, &[0]),
    ];
    let mut bytes = [&b"\x6c\x1b\x10\x05\0\0\0\x04\0\0\0\x44"[..], &30u64.to_le_bytes()].concat();
    bytes.extend(
        records.iter().map(|record| record.0).chain(records.iter().map(|it| it.1.len() as u8)),
    );
    bytes.extend(records.iter().flat_map(|record| record.1));
    bytes
}

pub fn write(folder: &Folder, pgen: &[u8]) -> PathBuf {
    folder.write("set.psam", PSAM);
    folder.write("set.pvar", PVAR);
    folder.write("set.pgen", pgen)
}

fn dosage() -> Settings {
    settings(|it| it.calls.dosage = true)
}

#[test]
fn every_kind_of_record_is_decoded_and_the_lists_are_no_inputs() {
    let folder = Folder::new();
    write(&folder, &by_hand());
    let expected =
        ["c:4:C:T=2, c:6:T:A=0.25", "c:3:C:T, c:4:C:T, c:5:T:G", "c:3:C:T=2, c:5:T:A, c:5:T:G", ""];
    assert_eq!(read_with(&files_under(&folder.path("")), &dosage()).unwrap().lines(), expected);
}

#[test]
fn a_faulty_set_names_its_cause() {
    let (folder, whole) = (Folder::new(), by_hand());
    for cut in 3..whole.len() {
        assert_refused(read(&[write(&folder, &whole[..cut])]), &["set.pgen", "truncated"]);
    }
    assert_refused(read(&[write(&folder, b"\x6c\x1b\x20")]), &["storage mode 0x20"]);
    let set = [write(&folder, &whole)];
    folder.write("set.pvar", PVAR.replace("A,G", "A"));
    assert_refused(read(&set), &["variant 3", "alleles that the list of variants lacks"]);
    folder.write("set.psam", "#IID\na\n");
    assert_refused(read(&set), &["4 samples", "have 5 and 1"]);
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn the_modes_of_fixed_width_read_as_a_vcf_does(
        hundredths in vec(vec(proptest::option::of(0..=200u32), 4), 5),
        mode in 2..5u8,
    ) {
        let mut bytes = [&[0x6c, 0x1b, mode][..], b"\x05\0\0\0\x04\0\0\0\x40"].concat();
        let mut text = vcf("a b c d", &[]);
        for (position, calls) in (1..).zip(&hundredths) {
            let copies = |call: &Option<u32>| call.map_or(3, |it| (it + 50) / 100) as u8;
            bytes.push(calls.iter().rev().fold(0, |byte, call| byte << 2 | copies(call)));
            let units = calls.iter().map(|call| call.map_or(u16::MAX, |it| ((it * 16384 + 50) / 100) as u16));
            bytes.extend(units.chain([0; 4]).take(4 * usize::from(mode - 2)).flat_map(u16::to_le_bytes));
            let value = |call: &Option<u32>| call.map_or(".".into(), |it| (if mode == 2 { f64::from(copies(call)) } else { f64::from(it) / 100.0 }).to_string());
            text += &format!("c\t{position}\t.\tC\tT\t.\t.\t.\tDS\t{}\n", calls.iter().map(value).collect::<Vec<_>>().join("\t"));
        }
        let folder = Folder::new();
        let set = [write(&folder, &bytes)];
        folder.write("set.pvar", text.replace("\tFORMAT\ta\tb\tc\td", ""));
        prop_assert_eq!(read_with(&set, &dosage()).unwrap().rows, read_bytes_with(text, &dosage()).unwrap().rows);
    }
}

/// Rare, common, linked, patchy and phased variants, so that PLINK uses every packing.
fn cohort(random: &mut Random, samples: usize, variants: usize, kind: &str) -> (String, String) {
    let names: Vec<_> = (0..samples).map(|sample| format!("s{sample}")).collect();
    let header = "##FORMAT=<ID=DS,Number=A,Type=Float,Description=\"\">\n#CHROM";
    let mut text = vcf(&names.join(" "), &[]).replace("#CHROM", header);
    let reference = String::from_utf8(random.bases(3 * variants + 3)).unwrap();
    let mut calls = vec![None; samples];
    for at in (0..variants).map(|variant| 3 * variant) {
        let base = &reference[at..=at];
        let mut others: Vec<_> =
            ["A", "C", "G", "T"].into_iter().filter(|it| *it != base).map(String::from).collect();
        others.extend((1..20).map(|length| base.to_owned() + &"A".repeat(length)));
        let count =
            if kind == "multiallelic" { [1, 2, 3, 4, 5, 6, 17, 20][random.below(8)] } else { 1 };
        others.rotate_left(random.below(4));
        let [common, gaps, dosed, phased] = [(); 4].map(|()| [0, 1, 30, 99, 100][random.below(5)]);
        let (style, further) = (random.below(4), [2, 50][random.below(2)]);
        text += &format!("1\t{}\t.\t{base}\t{}\t.\t.\t.\tGT:DS", at + 1, others[..count].join(","));
        for call in &mut calls {
            let mut allele = || match random.below(100) < common {
                true if random.below(100) < further => 1 + random.below(count),
                is_other => usize::from(is_other),
            };
            let fresh =
                Some([allele(), allele()]).filter(|_| style != 3 || random.below(100) >= gaps);
            let linked = call.map(|pair: [usize; 2]| pair.map(|it| it.min(1) ^ style));
            *call = if style < 2 && random.below(100) > 0 { linked } else { fresh };
            let mark = if random.below(100) < phased { '|' } else { '/' };
            text += &match *call {
                _ if kind == "dosages" && random.below(100) < dosed => {
                    format!("\t./.:{}", random.below(20_001) as f64 / 1e4)
                }
                Some([one, other]) => format!("\t{one}{mark}{other}"),
                None => "\t./.".into(),
            };
        }
        text.push('\n');
    }
    (text, format!(">1\n{reference}\n"))
}

#[test]
#[ignore = "needs plink2"]
fn whatever_plink_2_writes_of_a_cohort_reads_alike() {
    let (mut random, mut modes) = (Random(17), BTreeSet::new());
    for (samples, variants) in
        [(1, 50), (7, 66_000), (255, 200), (256, 200), (3000, 100), (66_000, 6)]
    {
        for kind in ["calls", "multiallelic", "dosages"].into_iter().take(if variants > 1000 {
            1
        } else {
            3
        }) {
            let (folder, (text, fasta)) =
                (Folder::new(), cohort(&mut random, samples, variants, kind));
            let plink =
                |line: &str| run(&folder, &format!("plink2 --threads 1 --memory 700 {line}"));
            let (import, export) =
                if kind == "dosages" { (" dosage=DS", " vcf-dosage=DS") } else { ("", "") };
            let original = folder.write("in.vcf", text);
            plink(&format!("--vcf in.vcf{import} --make-pgen --out a"));
            plink(&format!("--pfile a --export vcf{export} --out b"));
            plink("--pfile a --make-pgen vzs erase-phase --out b");
            let mut files = vec!["a.pgen", "b.pgen"];
            if kind == "calls" {
                plink("--pfile a --make-pgen format=2 --out c");
                plink("--pfile a --make-bed --out d");
                plink("--bfile d --make-bpgen --out e");
                files.extend(["c.pgen", "d.bed", "e.pgen"]);
            }
            let mut aligned = with_genome(&fasta, None);
            (aligned.calls.dosage, aligned.calls.missing_calls) = (true, MissingCalls::Feature);
            for settings in [Settings::default(), aligned] {
                let rows = |path| read_with(&[path], &settings).unwrap().rows;
                let expected = rows(folder.path("b.vcf"));
                assert!(kind == "dosages" || rows(original.clone()) == expected);
                for file in &files {
                    modes.insert(std::fs::read(folder.path(file)).unwrap()[2]);
                    assert!(
                        rows(folder.path(file)) == expected,
                        "{file}: {samples} samples, {kind}"
                    );
                }
            }
        }
    }
    assert_eq!(modes, [0x01, 0x02, 0x10].into());
}

#[test]
#[ignore = "needs plink2"]
fn its_own_random_cohorts_read_alike_with_or_without_bases() {
    for alleles in ["", " acgt", " 12"] {
        let folder = Folder::new();
        let plink = |line: &str| run(&folder, &format!("plink2 --threads 1 --memory 700 {line}"));
        plink(&format!("--dummy 40 30 0.1{alleles} --seed 1 --make-pgen --out a"));
        for output in ["--make-bed", "--export vcf", "--export bcf"] {
            plink(&format!("--pfile a {output} --out b"));
        }
        let matrix = |file| read_with(&[folder.path(file)], &dosage()).unwrap();
        assert!(matrix("a.pgen").features().len() >= 25);
        for file in ["b.bed", "b.vcf", "b.bcf"] {
            assert!(matrix(file).rows == matrix("a.pgen").rows, "{file}{alleles}");
        }
    }
}
