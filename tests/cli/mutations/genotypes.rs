//! Genotypes from end to end: what a model remembers of missing calls and of alleles.

use super::{FASTA, GFF, STOPS, vcf};
use crate::support::Sandbox;

const FIT: &str = "fit --entries height.csv --rank 1 --ridge 0.001 -o model";

/// A HapMap of one marker with these alleles, whose samples are named by their places.
fn hapmap(alleles: &str, calls: &[&str]) -> String {
    let names: Vec<_> = (0..calls.len()).map(|sample| format!("s{sample}")).collect();
    format!("rs# alleles chrom pos {}\nm {alleles} 1 100 {}\n", names.join(" "), calls.join(" "))
}

/// Twelve plants that grow by 3 for each G, of which they have 0.75 on average.
fn plants(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("train.hmp", hapmap("A/G", &["AA", "AA", "AG", "GG"].repeat(3)));
    let heights = (0..12).map(|plant| format!("s{plant},height,{}\n", [10, 10, 13, 16][plant % 4]));
    sandbox.write("height.csv", "row,column,value\n".to_owned() + &heights.collect::<String>());
    sandbox.ok(&format!("convert train.hmp --dosage {options} -o train.parquet"));
    sandbox.ok(&format!("{FIT} --x train.parquet"));
    sandbox
}

#[track_caller]
fn assert_heights(sandbox: &Sandbox, expected: &[f64]) {
    let found: Vec<f64> =
        sandbox.csv("out.csv")[1..].iter().map(|row| row[2].parse().unwrap()).collect();
    let is_near =
        found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 0.05);
    assert!(is_near && found.len() == expected.len(), "{found:?}");
}

#[test]
fn a_model_fills_a_missing_call_with_the_mean_of_training() {
    let sandbox = plants("--missing-calls mean --max-missing 0.1");
    sandbox.write("new.hmp", hapmap("A/G", &["GG", "NN"]));
    let run = sandbox.ok("predict --model model --x new.hmp -o out.csv");
    assert_heights(&sandbox, &[16.0, 12.25]);
    assert!(!run.stderr.contains("no effect"), "{}", run.stderr);
}

#[test]
fn swapped_alleles_are_counted_as_in_training() {
    let sandbox = plants("");
    for (alleles, calls) in [("G/A", ["GG", "AA"]), ("C/T", ["CC", "TT"])] {
        sandbox.write("new.hmp", hapmap(alleles, &calls));
        sandbox
            .ok("predict --model model --x new.hmp -o out.csv")
            .says(&["1 site(s) list their alleles"]);
        assert_heights(&sandbox, &[16.0, 10.0]);
    }
}

#[test]
fn a_catalogue_that_matches_nothing_gets_a_note() {
    let sandbox = plants("");
    for (position, matches) in [(100, true), (101, false)] {
        sandbox.write("known.csv", format!("position,ref,alt\n{position},A,G\n"));
        let run = sandbox.ok("features --model model --catalogue known.csv");
        assert_eq!(run.stderr.contains("--catalogue matched none"), !matches);
    }
}

#[test]
fn features_that_count_the_other_allele_are_refused() {
    let sandbox = plants("");
    sandbox.write("new.hmp", hapmap("G/A", &["GG", "AA"]));
    sandbox.ok("convert new.hmp --dosage -o new.parquet");
    sandbox.fails("predict --model model --x new.parquet", 1, &["`1:100:G:A`", "`1:100:A:G`"]);
}

#[test]
fn input_without_any_feature_is_refused_with_the_flag_that_keeps_some() {
    let sandbox = Sandbox::new();
    sandbox.write("a.vcf", vcf("chrA", &STOPS).replace("PASS", "0"));
    sandbox.fails("convert a.vcf -o out", 1, &["no feature", "--keep-filters 0"]);
    sandbox.fails(
        "convert a.vcf --keep-filters 0 --min-depth 3 --max-missing 2 -o out",
        2,
        &["--max-missing"],
    );
    assert!(!sandbox.path("out").exists());
    sandbox.ok("convert a.vcf --keep-filters 0,x -o out").says(&["--keep-filters x had no effect"]);
}

#[test]
fn genes_that_hold_their_sequence_need_no_reference() {
    let sandbox = Sandbox::new();
    sandbox.write("genes.gff", format!("##gff-version 3\n{GFF}##FASTA\n{FASTA}"));
    sandbox.write("a.vcf", vcf("chrA", &["25 . G A"]));
    for (code, features) in [(11, 3), (4, 1)] {
        sandbox.ok(&format!("convert a.vcf --genes genes.gff --genetic-code {code} -o out"));
        assert_eq!(sandbox.ok("info out --json").json()["features"], features);
    }
}

#[test]
fn a_flag_for_mutation_files_gets_a_note_if_the_input_is_none() {
    let sandbox = plants("");
    for (command, flags) in [
        ("convert train.parquet --dosage --min-depth 3 -o store", "--dosage, --min-depth"),
        (&format!("{FIT} --x store --max-missing 0.1"), "--max-missing"),
        ("predict --model model --x store --contig-alias a=b", "--contig-alias"),
    ] {
        sandbox.ok(command).says(&[&format!("{flags} had no effect: no input is a mutation file")]);
    }
    let run = sandbox.ok(&format!("{FIT} --x train.hmp --dosage"));
    assert!(!run.stderr.contains("no effect"), "{}", run.stderr);
}

#[test]
fn a_chromosome_has_one_name_in_files_that_are_converted_together() {
    let sandbox = Sandbox::new();
    sandbox.write("a.hmp", hapmap("C/T", &["TT"]).replace(" 1 100 ", " 23 100 "));
    sandbox.write("b.vcf", vcf("X", &["100 . C T"]));
    sandbox.ok("convert a.hmp b.vcf -o out").says(&["`23=X`"]);
    assert_eq!(sandbox.ok("info out --json").json()["features"], 1);
}

/// One PLINK file has a short way of its own, from the calls to the tiles. A VCF takes the long one.
#[test]
fn a_bed_file_gives_the_store_that_a_vcf_of_its_calls_gives() {
    let (sandbox, mut dice) = (Sandbox::new(), crate::problem::Dice(1));
    let samples = Vec::from_iter((0..203).map(|sample| format!("s{}", sample * 11 % 203)));
    let heading = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT";
    let mut vcf = format!("{heading}\t{}\n", samples.join("\t"));
    let (mut bed, mut bim) = (vec![0x6c, 0x1b, 1], String::new());
    for variant in 0..5000 {
        // Some variants are typed twice, and one in four is rare.
        let position = 1 + variant - usize::from(variant % 50 == 49);
        let frequency = [0.003, 0.1, 0.3, 0.8][dice.below(4)];
        let codes = Vec::from_iter(samples.iter().map(|_| match dice.chance(0.01) {
            true => 1,
            false => [3, 2, 0][(0..2).filter(|_| dice.chance(frequency)).count()],
        }));
        let calls = codes.iter().map(|&code: &u8| ["1/1", "./.", "0/1", "0/0"][usize::from(code)]);
        let calls = Vec::from_iter(calls).join("\t");
        vcf += &format!("1\t{position}\t.\tA\tG\t.\t.\t.\tGT\t{calls}\n");
        bim += &format!("1 v{variant} 0 {position} G A\n");
        bed.extend(codes.chunks(4).map(|four| four.iter().rev().fold(0, |all, it| all << 2 | it)));
    }
    sandbox.write("x.vcf", vcf);
    sandbox.write("x.bed", bed);
    sandbox.write("x.bim", bim);
    sandbox
        .write("x.fam", String::from_iter(samples.iter().map(|it| format!("0 {it} 0 0 0 -9\n"))));
    sandbox.write("chosen.txt", samples[20..].join("\n"));
    for options in [
        "",
        "--dosage --missing-calls mean",
        "--dosage --missing-calls feature --min-count 3 --max-frequency 0.7",
        "--mixed-calls absent --min-maf 0.09 --samples chosen.txt",
    ] {
        let [short, long] = ["bed", "vcf"].map(|ending| {
            sandbox.ok(&format!("convert x.{ending} {options} -o {ending}.store"));
            let mut files = crate::convert::files(&sandbox, &format!("{ending}.store"));
            files.remove("manifest.json");
            assert_eq!(files.remove("ids.txt").is_some(), ending == "bed");
            files
        });
        assert!(short == long, "{options}");
    }
}
