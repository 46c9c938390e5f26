//! Tables of genotypes, and the choice of their samples and markers.

use super::{FIT, converted, written};
use crate::evidence::{follow, lines};
use crate::support::Sandbox;

#[test]
fn genotype_formats_that_are_not_read_are_named_with_a_way_on() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "g.bgen",
        [&[20, 0, 0, 0, 20, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0][..], b"bgen\0\0\0\0"].concat(),
    );
    sandbox.fails("convert g.bgen -o out.parquet", 1, &["BGEN", "plink2 --bgen"]);
    sandbox.write("g.012", "0\t1\t-1\n1\t0\t2\n");
    sandbox.fails("convert g.012 -o out.parquet", 1, &["vcftools", "--recode"]);
    let markers = "rs1, A, G, 2, 0.5\nrs2, C, T, 0, 1\n";
    sandbox.write("g.txt", markers);
    sandbox.fails("convert g.txt -o out.parquet", 1, &["BIMBAM", "marker,A1,A0", "--transpose"]);
    sandbox.write("g.txt", format!("marker,A1,A0,a,b\n{markers}"));
    assert_eq!(converted(&sandbox, "g.txt --layout wide --transpose"), "a: rs1=2; b: rs1=0.5 rs2");
}

#[test]
fn a_model_keeps_its_list_of_variants_and_not_that_of_samples() {
    let sandbox = Sandbox::new();
    let head =
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\n";
    sandbox.write(
        "x.vcf",
        format!(
            "{head}k\t1\trs1\tC\tT\t.\t.\t.\tGT\t1\t0\t1\nk\t2\trs2\tC\tT\t.\t.\t.\tGT\t1\t0\t0\n"
        ),
    );
    sandbox.write("e.csv", "id,t\na,2\nb,0\n");
    sandbox.write("variants.txt", "rs1\n");
    sandbox.write("samples.txt", "a\nb\n");
    let lists = "--variants variants.txt --samples samples.txt";
    assert_eq!(converted(&sandbox, &format!("x.vcf {lists}")), "a: k:1:C:T; b:");
    sandbox.ok(&format!("{FIT} --x x.vcf --entries e.csv {lists}")).says(&["kept 2 of 3 samples"]);
    std::fs::remove_file(sandbox.path("variants.txt")).unwrap();
    let run = sandbox.ok("predict --model m --x x.vcf");
    run.says(&["--variants 1"]);
    assert_eq!(run.stdout.lines().count(), 4);
}

#[test]
fn a_hapmap_of_counts_is_read_as_a_table() {
    let sandbox = Sandbox::new();
    let full = "strand\tassembly#\tcenter\tprotLSID\tassayLSID\tpanelLSID\tQCcode";
    for (names, cells) in [("maf", "0.25"), (full, "+\tNA\tlab\tNA\tNA\tNA\tNA")] {
        let line =
            |at: usize| format!("m{at}\tA/G\t1\t{at}7\t{cells}\t{}\t0\t{}", at / 3, at / 3 * 2);
        sandbox
            .write("g.txt", lines(&format!("rs#\talleles\tchrom\tpos\t{names}\ta\tb\tc"), 4, line));
        let line = "convert g.txt -o out.parquet";
        let refusal = sandbox.fails(line, 1, &["count alleles"]).stderr;
        follow(&sandbox, line, &refusal[refusal.find("): ").unwrap()..], "--layout");
        assert_eq!(written(&sandbox), "a: m3; b:; c: m3=2");
    }
}

#[test]
fn lists_and_frequencies_choose_among_the_markers_of_a_table() {
    let sandbox = Sandbox::new();
    sandbox.write("samples", "a\nb\nc\n");
    sandbox.write("variants", "m1\nm3\n");
    sandbox.write("counts.csv", "id,m1,m2,m3\na,0,2,1\nb,1,2,2\nc,0,2,0\nd,0,0,1\n");
    sandbox.write("signed.csv", "marker,a,b,c,d\nm1,-1,0,-1,-1\nm2,1,1,1,-1\nm3,0,1,-1,0\n");
    sandbox
        .write("letters.csv", "marker,a,b,c,d\nm1,AA,AG,AA,AA\nm2,TT,TT,TT,CC\nm3,Y,TT,C/C,CT\n");
    sandbox.write(
        "g.raw",
        "FID IID PAT MAT SEX PHENOTYPE m1_A m2_C\n0 a 0 0 1 -9 1 2\n0 d 0 0 1 -9 0 1\n",
    );
    for (input, expected) in [
        ("counts.csv --variants variants", "a: m3; b: m1 m3=2; c:; d: m3"),
        ("counts.csv --min-maf 0.2", "a: m2=2 m3; b: m2=2 m3=2; c: m2=2; d: m3"),
        // Frequencies are those among the chosen samples.
        ("counts.csv --min-maf 0.2 --samples samples", "a: m3; b: m3=2; c:"),
        ("signed.csv --layout wide --transpose --min-maf 0.3", "a:; b: m3; c: m3=-1; d:"),
        (
            "letters.csv --layout wide --transpose --min-maf 0.3",
            "a: m3=Y; b: m3=TT; c: m3=C/C; d: m3=CT",
        ),
        ("g.raw --variants variants --samples samples", "a: m1_A"),
    ] {
        assert_eq!(converted(&sandbox, input), expected, "{input}");
    }

    let run = sandbox.ok("convert counts.csv --min-maf 0.2 -o store");
    run.says(&["kept 4 of 4 samples and 2 of 3 markers"]);
    assert!(!run.stderr.contains("no effect"), "{}", run.stderr);
    sandbox.write("new.csv", "id,m1,m2,m3\ne,2,2,2\n");
    sandbox.fails("convert new.csv -o store --append", 1, &["lost features"]);
    sandbox.fails("convert new.csv --samples samples -o out", 1, &["new.csv", "such as \"e\""]);
    sandbox.fails("convert new.csv --min-maf 0.1 -o out", 1, &["no marker is left"]);
    sandbox.fails("convert new.csv --min-maf 0.7 -o out", 2, &["0 to 0.5"]);
    sandbox.write("ages.csv", "id,m1,age\na,0,31\nb,1,47\n");
    sandbox.fails("convert ages.csv --min-maf 0.1 -o out", 1, &["ages.csv", "\"age\" holds 31"]);

    // They leave the other tables alone, and one new sample keeps the markers that it has.
    sandbox.write("y.csv", "id,size\nt,40\nu,50\n");
    sandbox.write("e.csv", "id,t,u\na,1,1\nb,2,2\nc,0,0\nd,1,1\n");
    let choices = "--min-maf 0.2 --samples samples";
    sandbox
        .ok(&format!("{FIT} --x counts.csv --y y.csv --entries e.csv {choices}"))
        .says(&["in 3 rows"]);
    sandbox.ok("predict --model m --x new.csv --y y.csv -o p.csv");
    assert_eq!(sandbox.csv("p.csv")[1][2].parse::<f64>().unwrap().round(), 2.0);
}
