//! `predict` on new rows, listed pairs, and input that does not match the model.

use std::fmt::Write;
use std::process::Stdio;

use crate::problem::{COLUMNS, ROWS, cells, number, planted};
use crate::support::Sandbox;

fn fitted() -> Sandbox {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --entries labels.csv --rank 3 --lambda 4 -o m");
    sandbox
}

#[test]
fn the_logistic_loss_adds_a_probability_and_the_users_label() {
    let sandbox = fitted();
    sandbox.ok("predict --model m --x x.csv -o p.csv");
    let records = sandbox.csv("p.csv");
    assert_eq!(records[0], ["row", "column", "score", "probability", "label"]);
    assert_eq!(records.len(), 1 + ROWS * COLUMNS);
    for record in &records[1..] {
        let score = number(&record[2]);
        assert!((number(&record[3]) - 1.0 / (1.0 + (-score).exp())).abs() < 1e-6);
        assert_eq!(record[4], if score > 0.0 { "R" } else { "S" });
    }
    assert_eq!(sandbox.ok("predict --model m --x x.csv --threads 1").stdout, sandbox.read("p.csv"));
}

#[test]
fn listed_pairs_keep_their_order_and_their_values_are_ignored() {
    let sandbox = fitted();
    sandbox.ok("predict --model m --x x.csv -o all.csv");
    let all = cells(&sandbox, "all.csv");
    let pairs = [("r9", "c5"), ("r1", "c0"), ("r9", "c5"), ("r30", "c2")];
    for text in [
        "row,column\nr9,c5\nr1,c0\nghost,c0\nr9,c5\nr30,c2\n",
        "row,column,value\nr9,c5,\nr1,c0,NA\nghost,c0,R\nr9,c5,what\nr30,c2,7\n",
    ] {
        sandbox.write("pairs.csv", text);
        sandbox.ok("predict --model m --x x.csv --entries pairs.csv -o p.csv").says(&["`ghost`"]);
        let expected = pairs.map(|(row, column)| [row, column, &all[&(row.into(), column.into())]]);
        let records = sandbox.csv("p.csv");
        assert_eq!(records[1..].iter().map(|record| &record[..3]).collect::<Vec<_>>(), expected);
    }
    sandbox.write("pairs.csv", "row,column\nR9,c5\n");
    sandbox.fails(
        "predict --model m --x x.csv --entries pairs.csv -o no.csv",
        1,
        &["`R9`", "`r0`"],
    );
    sandbox.write("pairs.csv", "row,column\nr9,C5\n");
    sandbox.fails(
        "predict --model m --x x.csv --entries pairs.csv -o no.csv",
        1,
        &["`C5`", "`c0`"],
    );
    assert!(!sandbox.path("no.csv").exists());
}

#[test]
fn top_keeps_each_rows_best_columns() {
    let sandbox = fitted();
    sandbox.ok("predict --model m --x x.csv -o all.csv");
    sandbox.ok("predict --model m --x x.csv --top 2 -o top.csv");
    let mut all = sandbox.csv("all.csv").split_off(1);
    let expected = all.chunks_mut(COLUMNS).flat_map(|row| {
        row.sort_by(|a, b| number(&b[2]).total_cmp(&number(&a[2])).then(a[1].cmp(&b[1])));
        row[..2].to_vec()
    });
    assert_eq!(sandbox.csv("top.csv")[1..], expected.collect::<Vec<_>>());
}

#[test]
fn new_features_are_ignored_and_counted_but_wholly_foreign_ones_are_refused() {
    let sandbox = fitted();
    sandbox.write("new.csv", "row,feature\na,f1\nb,f1\nb,novel\nb,newer\n");
    let run = sandbox.ok("predict --model m --x new.csv -o p.csv");
    run.says(&["matched 1 of the model's", "2 that training never saw"]);
    let scores = cells(&sandbox, "p.csv");
    assert_eq!(scores[&("a".into(), "c1".into())], scores[&("b".into(), "c1".into())]);
    sandbox.write("new.csv", "row,feature\na,F1\n");
    sandbox.fails("predict --model m --x new.csv", 1, &["`F1`", "`f"]);
    sandbox.fails("predict --model m", 2, &["--x"]);
    sandbox.fails("predict --model m --x x.csv --y y.csv", 2, &["leave out --y"]);
    sandbox.fails("predict --model x.csv --x x.csv", 1, &["x.csv", "not a model"]);
}

#[test]
fn a_new_column_is_scored_from_its_features() {
    let sandbox = planted();
    sandbox
        .ok("fit --x x.csv --y y.csv --entries values.csv --rank 3 --lambda 1 --no-intercept -o m");
    sandbox.write("new.csv", "row,feature,value\nc0,kind0,1\nc0,size,1\nnew,kind0,1\nnew,size,1\n");
    sandbox.ok("predict --model m --x x.csv --y new.csv -o p.csv");
    let records = sandbox.csv("p.csv");
    assert_eq!(records[0], ["row", "column", "score"]);
    assert!(records[1..].chunks(2).all(|pair| pair[0][2] == pair[1][2] && pair[1][1] == "new"));
    assert!(records[1..].iter().any(|record| number(&record[2]) > 1.0));
}

#[test]
fn a_row_without_its_covariates_is_refused() {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --covariates ages.csv --entries values.csv --lambda 4 -o m");
    sandbox.fails("predict --model m --x x.csv", 2, &["--covariates", "`age`"]);
    sandbox.write("few.csv", "id,age\nr1,0.5\nr2,1.5\n");
    sandbox.fails("predict --model m --x x.csv --covariates few.csv", 1, &["118 rows", "`r0`"]);
    sandbox.write("pairs.csv", "row,column\nr1,c0\n");
    sandbox.ok("predict --model m --x x.csv --covariates few.csv --entries pairs.csv");
}

fn vcf(contig: &str, positions: &[usize]) -> String {
    let header =
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tsample\n";
    let record = |position| format!("{contig}\t{position}\t.\tA\tG\t.\tPASS\t.\tGT\t1/1\n");
    header.to_owned() + &positions.iter().map(record).collect::<String>()
}

#[test]
fn one_vcf_gives_a_call_with_its_reasons_unless_its_contig_is_another() {
    let sandbox = Sandbox::new();
    let mut labels = "row,column,value\n".to_owned();
    for isolate in 0..40 {
        let positions =
            if isolate % 2 == 0 { vec![10, 11, 100 + isolate] } else { vec![100 + isolate] };
        sandbox.write(&format!("vcf/s{isolate}.vcf"), vcf("chrA", &positions));
        writeln!(labels, "s{isolate},drug,{}", ["R", "S"][isolate % 2]).unwrap();
    }
    sandbox.write("labels.csv", labels);
    sandbox.ok("fit --x vcf --entries labels.csv --rank 1 --lambda 1 -o m");
    let call = |positions: &[usize]| {
        sandbox.write("new.vcf", vcf("chrA", positions));
        sandbox.ok("predict --model m --x new.vcf --explain -o p.csv");
        sandbox.csv("p.csv").remove(1)
    };
    let (carrier, novel, empty) = (call(&[10, 11, 999]), call(&[999]), call(&[]));
    assert_eq!([&carrier[4], &novel[4], &novel[5], &empty[2]], ["R", "S", "", &novel[2]]);
    let share = number(&carrier[2]) - number(&novel[2]);
    assert_eq!(carrier[5], format!("chrA:10:A:G and 1 more ({share:+.3})"));

    sandbox.write("other.vcf", vcf("Chromosome", &[10, 11]));
    sandbox.ok("convert other.vcf -o other.parquet");
    for input in ["other.vcf", "other.parquet"] {
        sandbox.fails(
            &format!("predict --model m --x {input} -o no.csv"),
            1,
            &["chrA", "Chromosome"],
        );
    }
    assert!(!sandbox.path("no.csv").exists());
}

#[test]
fn names_like_formulas_stay_text_and_read_back() {
    let sandbox = fitted();
    sandbox.write("new.csv", "row,feature\n=1+1,f1\n\"@a,b\",f0\n");
    sandbox.ok("predict --model m --x new.csv -o p.csv");
    assert!(
        sandbox.read("p.csv").contains("\n'=1+1,c0,")
            && sandbox.read("p.csv").contains("\n\"'@a,b\",c0,")
    );
    sandbox.ok("predict --model m --x new.csv --entries p.csv -o again.csv");
    assert_eq!(sandbox.read("again.csv"), sandbox.read("p.csv"));
}

#[test]
fn a_closed_pipe_is_quiet() {
    let sandbox = fitted();
    for line in ["predict --model m --x x.csv", "features --model m", "info m --json"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(
            output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("error")
        );
    }
}
