//! Reports of genes, one for each sample or all in one table.

use super::{FIT, converted, written};
use crate::evidence::{follow, lines};
use crate::support::Sandbox;

#[test]
fn each_report_in_a_folder_is_a_row_even_without_hits() {
    let sandbox = Sandbox::new();
    let resfinder = "Resistance gene\tIdentity\tCoverage\tPhenotype\n";
    sandbox.write(
        "r/a/ResFinder_results_tab.txt",
        format!("{resfinder}blaQ-1\t99\t100\tZorin resistance\ntetZ\t99\t61\tVelox\n"),
    );
    sandbox.write("r/b/ResFinder_results_tab.txt", resfinder);
    sandbox.write(
        "r/a/PointFinder_results.txt",
        "Mutation\tNucleotide change\tResistance\nabcA p.S83L\tc -> t\tZorin\n",
    );
    assert_eq!(converted(&sandbox, "r"), "a: abcA p.S83L blaQ-1 tetZ; b:");
    sandbox.ok("convert r -o x.store").says(&["1 hits are partial", "1 files list nothing"]);
    let pooled = "a: Zorin class abcA family abcA p.S83L blaQ family blaQ-1 tetZ broken; b:";
    assert_eq!(converted(&sandbox, "r --pool-hits"), pooled);

    sandbox.write("h/a.tab", "#FILE\tSEQUENCE\tSTART\tGENE\na\tc\t17\tblaQ\n");
    sandbox.write("h/b.tab", "#FILE\tSEQUENCE\tSTART\tGENE\n");
    assert_eq!(converted(&sandbox, "h"), "a: blaQ; b:");

    let hits = |at: usize| format!("s{},q{},99.{at},8{at}.5,{at}7,{at}99", at / 2, at % 3);
    sandbox.write("hits.csv", lines("isolate,gene,same,overlap,start,end", 4, hits));
    let line = "convert hits.csv -o out.parquet";
    follow(&sandbox, line, &sandbox.fails(line, 1, &["several readings"]).stderr, "  - ");
    assert_eq!(written(&sandbox), "s0: q0 q1; s1: q0 q2");

    sandbox.write("v/a.tsv", "feature\tvalue\nf\t2.5\ng\t1\n");
    sandbox.write("v/b.tsv", "feature\tvalue\nf\t3\n");
    let line = "convert v -o out.parquet";
    follow(
        &sandbox,
        line,
        &sandbox.fails(line, 1, &["no column names the rows"]).stderr,
        "what to do",
    );
    assert_eq!(written(&sandbox), "a: f=2.5 g; b: f=3");
}

#[test]
fn a_model_keeps_isolates_without_hits_and_pools_new_alleles() {
    let (sandbox, header) = (Sandbox::new(), "Name\tContig id\tGene symbol\tClass\tMethod");
    sandbox.write(
        "x.tsv",
        lines(header, 6, |at| format!("s{}\tc\tblaQ-{at}\tLACTAM\tEXACTX", 2 * at)),
    );
    sandbox.write("e.csv", lines("id,z", 12, |at| format!("s{at},{}", ["R", "S"][at % 2])));
    let fit = format!("{FIT} --x x.tsv --entries e.csv --x-pool-hits");
    sandbox.run(&fit).says(&["6 entries were left out", "--x-all-rows"]);
    sandbox
        .ok(&format!("{fit} --x-all-rows e.csv"))
        .says(&["6 of its 12 names", "12 entries in 12 rows"]);
    sandbox.write(
        "new/1.tsv",
        format!(
            "{header}\nnew\tc\tblaQ-77\tLACTAM\tEXACTX\ncut\tc\tblaQ-1\tLACTAM\tINTERNAL_STOP\n"
        ),
    );
    sandbox.write("new/clean.tsv", format!("{header}\n"));
    sandbox.ok("predict --model m --x new -o p.csv");
    let calls: Vec<_> =
        sandbox.csv("p.csv")[1..].iter().map(|line| format!("{} {}", line[0], line[4])).collect();
    assert_eq!(calls, ["cut S", "new R", "clean S"]);
    sandbox.write("names.txt", "s0\ns1\n");
    assert!(converted(&sandbox, "x.tsv --all-rows names.txt").starts_with("s0: blaQ-0; s1:; s10:"));
}

#[test]
fn lists_of_hits_lose_their_marks() {
    let sandbox = Sandbox::new();
    sandbox.write("k.tsv", "strain\tN50\tCol_acquired\tFlq_acquired\tFlq_mutations\na\t9\t-\tqnrZ1.v1^;oqx*?\tGyrA-83I\nb\t8\t-\tqnrZ1.v2\t-\n");
    assert_eq!(converted(&sandbox, "k.tsv"), "a: GyrA-83I oqx qnrZ1; b: qnrZ1");
    sandbox.write("t.tsv", "sample\tmain_lineage\trifampicin\na\tL4\tabcB p.Ser4* (1.00), abcC c.-5G>A (0.20)\nb\tL2\t-\n");
    assert_eq!(converted(&sandbox, "t.tsv"), "a: abcB p.Ser4* abcC c.-5G>A; b:");
    sandbox.write("k.tsv", "strain\tage\tward_acquired\na\t9.5\tyes\nb\t8.5\tno\n");
    assert_eq!(converted(&sandbox, "k.tsv"), "a: age=9.5 ward_acquired; b: age=8.5");
}

#[test]
fn the_reports_of_several_programs_on_one_sample_are_one_row() {
    let sandbox = Sandbox::new();
    let rgi = "ORF_ID\tStart\tBest_Hit_ARO\tDrug Class\tPercentage Length of Reference Sequence\n";
    sandbox.write(
        "r/a.rgi.txt",
        format!("{rgi}c_1 # 7\t7\tQ-1\tzorin\t100.0\nc_2 # 9\t9\tcut\tzorin\t40.0\n"),
    );
    sandbox.write("r/Giorgi.txt", rgi);
    let ariba = "#ariba_ref_name\tref_name\tref_len\tref_base_assembled\n";
    sandbox.write(
        "r/a_ariba_report.tsv",
        format!("{ariba}x\tabc\t60\t60\nx\tabc\t60\t60\ny\tbit\t600\t150\n"),
    );
    sandbox.write("r/a_resfinder.txt", "Resistance gene\tIdentity\tCoverage\ntetZ\t99,1\t61,5\n");
    assert_eq!(converted(&sandbox, "r"), "Giorgi:; a: Q-1 abc bit cut tetZ");
    assert_eq!(
        converted(&sandbox, "r --pool-hits"),
        "Giorgi:; a: Q-1 Q-1 family abc abc family bit broken cut broken tetZ broken zorin class"
    );
    sandbox.write("s/a_1.txt", rgi);
    sandbox.write("s/a_2.txt", ariba);
    sandbox.ok("convert s -o out.parquet").says(&["\"a_1\" and \"a_2\", share no name"]);

    sandbox.write("u/a.tsv", "orf\tfrom\tto\thit\no1\t7\t90\tp\no2\t99\t400\tq\n");
    sandbox.write("u/b.tsv", "orf\tfrom\tto\thit\no3\t5\t70\tp\n");
    let line = "convert u -o out.parquet";
    let advice = sandbox
        .run(line)
        .stderr
        .replace(", and its column of genes with --feature-key", " --feature-key hit");
    follow(&sandbox, line, &advice, "a report on one sample");
    assert_eq!(written(&sandbox), "a: p q; b: p");
}

#[test]
fn any_table_with_a_column_of_rows_names_all_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "id,feature,value\na,f,1\n");
    for table in [
        "id,t,Remarks\na,1.5,seen\nb,2.5,seen\nc,3.5,seen\n",
        "About,Values\nid,t\na,1.5\nb,2\nc,3\n",
    ] {
        sandbox.write("all.csv", table);
        assert_eq!(converted(&sandbox, "x.csv --all-rows all.csv"), "a: f; b:; c:");
    }
}

#[test]
fn reports_that_grep_joined_are_not_taken_for_one_sample() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "all.tsv",
        "ORF_ID\tBest_Hit_ARO\na.txt:1_4\tsul1\na.txt:2_9\ttetA\nb.txt:1_4\tsul1\n",
    );
    sandbox.fails("convert all.tsv -o out.parquet", 1, &["all.tsv", "\"a.txt\"", "called Sample"]);
    sandbox.write("named.tsv", format!("Sample\t{}", sandbox.read("all.tsv").replace(':', "\t")));
    assert_eq!(converted(&sandbox, "named.tsv"), "a.txt: sul1 tetA; b.txt: sul1");
    sandbox.write("one.tsv", "ORF_ID\tBest_Hit_ARO\nc1:4\tsul1\nc2:9\ttetA\n");
    assert_eq!(converted(&sandbox, "one.tsv"), "one: sul1 tetA");
}

#[test]
fn the_numbered_hits_of_a_report_are_no_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("s1.tsv", "Locus ID\tARG\tCoverage (%)\n1\tsul1\t100\n2\ttetA\t98.5\n");
    assert_eq!(converted(&sandbox, "s1.tsv"), "s1: sul1 tetA");
}
