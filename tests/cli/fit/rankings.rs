//! Rankings as they are asked for, and tables in the format that their names ask for.

use std::io::Read;
use std::process::Stdio;

use arrow_cast::display::array_value_to_string;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::data::{self, Cell, index};
use super::serving::Market;
use super::{Scores, fit};
use crate::support::Sandbox;

const INPUTS: &str = "--x x.csv --y y.csv --given new.csv";

/// The best two of the `wanted` pairs for each row or column, by sorting them all.
fn best_two(scores: &Scores, side: usize, wanted: impl Fn(&str, &str) -> bool) -> Vec<[String; 2]> {
    let all = scores.0.iter().filter(|it| wanted(&it.0.0, &it.0.1));
    let mut all =
        Vec::from_iter(all.map(|((row, column), score)| ([row.clone(), column.clone()], *score)));
    all.sort_by(|a, b| index(&a.0[side]).cmp(&index(&b.0[side])).then(b.1.total_cmp(&a.1)));
    let rankings = all.chunk_by(|a, b| a.0[side] == b.0[side]);
    rankings.flat_map(|own| own.iter().take(2)).map(|it| it.0.clone()).collect()
}

#[test]
fn every_way_to_rank_gives_the_best_of_the_scores() {
    let market = Market::of_numbers();
    let sandbox = &market.sandbox;
    fit(
        sandbox,
        "--x x.csv --y y.csv --entries old.csv --terms dense,dense_y,factorisation --no-findings",
    );
    let scores = Scores::of(sandbox, INPUTS);
    let pairs = std::collections::BTreeSet::from_iter(
        market.observed.iter().map(|it| (&*it.row, &*it.column)),
    );
    sandbox.write("rows.txt", "r3\nr205\nr219\nnobody\n");
    sandbox.write("columns.txt", "c1\nc7\nc58\n");
    let is_chosen = |row: &str, column: &str| {
        ["r3", "r205", "r219"].contains(&row) && ["c1", "c7", "c58"].contains(&column)
    };
    for (side, per) in ["", "--per-column"].into_iter().enumerate() {
        let ranked = |flags: &str| {
            sandbox.ok(&format!("predict --model m {INPUTS} --top 2 {per} {flags} -o top.csv"));
            Vec::from_iter(
                data::read(sandbox, "top.csv")
                    .into_iter()
                    .map(|Cell { row, column, .. }| [row, column]),
            )
        };
        assert_eq!(ranked(""), best_two(&scores, side, |_, _| true));
        assert_eq!(
            ranked("--entries all.csv"),
            best_two(&scores, side, |row, column| pairs.contains(&(row, column)))
        );
        assert_eq!(
            ranked("--exclude all.csv"),
            best_two(&scores, side, |row, column| !pairs.contains(&(row, column)))
        );
        assert_eq!(
            ranked("--rows rows.txt --columns columns.txt"),
            best_two(&scores, side, is_chosen)
        );
    }
    sandbox
        .ok(&format!(
            "predict --model m {INPUTS} --rows rows.txt --columns columns.txt --wide -o wide.csv"
        ))
        .says(&["nobody"]);
    let wide = sandbox.csv("wide.csv");
    assert_eq!((wide[0].join(" "), wide.len()), ("row c1 c7 c58".to_owned(), 4));
    assert_eq!(wide[2][3].parse::<f64>().unwrap(), scores.at("r205", "c58"));
    sandbox.fails(&format!("predict --model m {INPUTS} --wide label"), 2, &["choose among score"]);
}

fn parquet(sandbox: &Sandbox, name: &str) -> Vec<Vec<String>> {
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(std::fs::File::open(sandbox.path(name)).unwrap())
            .unwrap();
    let mut lines =
        vec![Vec::from_iter(reader.schema().fields().iter().map(|field| field.name().clone()))];
    for batch in reader.build().unwrap().map(Result::unwrap) {
        let line = |at| {
            batch.columns().iter().map(|cells| array_value_to_string(cells, at).unwrap()).collect()
        };
        lines.extend((0..batch.num_rows()).map(line));
    }
    lines
}

#[test]
fn every_table_follows_its_name() {
    let sandbox = data::Planted::new(data::Response::Class, 1).sandbox();
    fit(&sandbox, super::INPUTS);
    for line in [
        "predict --model m --x x.csv --explain -o",
        "predict --model m --x x.csv --wide probability -o",
        "features --model m -o",
        "findings --model m -o",
        "findings --model m --variance",
        "cv --x x.csv --entries train.csv --ridge 1 -o",
    ] {
        for name in ["t.csv", "t.parquet", "t.tsv", "t.csv.gz"] {
            sandbox.ok(&format!("{line} {name}"));
        }
        let (expected, mut unpacked) = (sandbox.csv("t.csv"), String::new());
        flate2::read::GzDecoder::new(&sandbox.bytes("t.csv.gz")[..])
            .read_to_string(&mut unpacked)
            .unwrap();
        assert_eq!(unpacked, sandbox.read("t.csv"));
        assert!(
            expected.len() > 1
                && sandbox.read("t.tsv").lines().eq(expected.iter().map(|it| it.join("\t"))),
            "{line}"
        );
        let typed = parquet(&sandbox, "t.parquet");
        assert_eq!(typed.len(), expected.len());
        for (own, other) in typed.concat().iter().zip(expected.concat()) {
            assert!(
                *own == other || own.parse::<f32>().unwrap() == other.parse::<f32>().unwrap(),
                "{line}: {own}"
            );
        }
    }
}

#[test]
fn a_closed_pipe_is_a_success_and_no_name_steers_the_terminal() {
    let sandbox = Sandbox::new();
    let lines =
        (0..60).map(|row| format!("r{row},\u{202e}c,{}\n", ["good", "bad\x1b[31m"][row % 2]));
    sandbox.write("e.csv", "row,column,value\n".to_owned() + &String::from_iter(lines));
    let run = sandbox.ok("fit --entries e.csv --positive good -o m");
    assert!(!(run.stdout + &run.stderr).contains(['\x1b', '\u{202e}']));
    for line in ["report --model m -o -", "fit --entries e.csv --positive good -o -"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert!(
            sandbox.command(line).stdout(writer).stderr(Stdio::null()).status().unwrap().success(),
            "{line}"
        );
    }
}

#[test]
fn columns_without_features_can_be_kept_and_numbered_classes_get_a_note() {
    let market = Market::of_numbers();
    let sandbox = &market.sandbox;
    let y = sandbox.read("y.csv");
    sandbox.write("some.csv", Vec::from_iter(y.lines().take(1 + 4 * 40)).join("\n"));
    let sides = "--y some.csv --y-all-rows all.csv";
    fit(sandbox, &format!("{sides} --entries all.csv"));
    assert!(Scores::of(sandbox, sides).error(&market.unseen) < 0.25);
    let labels = (0..220).map(|row| format!("r{row},{}\n", row % 4));
    sandbox.write("labels.csv", "id,label\n".to_owned() + &String::from_iter(labels));
    let advice = "--entries-column-key label";
    sandbox.ok("fit --x x.csv --entries labels.csv -o m").says(&["4 whole numbers", advice]);
    assert_eq!(
        fit(sandbox, &format!("--x x.csv --entries labels.csv {advice} --missing zero"))["loss"],
        "logistic"
    );
}
