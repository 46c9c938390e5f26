//! `convert`: what a store and a Parquet file hold, and what is refused.

use std::collections::BTreeMap;
use std::fs::File;

use arrow_array::{ArrayRef, RecordBatch};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::support::Sandbox;

const WIDE: &str = "sample,age,smoker,never\nb,41.5,1,0\nempty,0,0,0\na,-2,0,0\n";

/// The files of a folder, by name.
pub fn files(sandbox: &Sandbox, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let read = |name: String| (name.clone(), sandbox.bytes(&format!("{folder}/{name}")));
    listing(sandbox, folder).into_iter().map(read).collect()
}

/// The names in a folder, hidden ones too, in order.
pub fn listing(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(sandbox.path(folder)).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[track_caller]
pub fn assert_same_store(sandbox: &Sandbox, one: &str, other: &str) {
    assert!(files(sandbox, one) == files(sandbox, other), "{one} and {other} differ");
}

/// The records of a Parquet file as text, read without the product. A null is empty.
pub fn records(sandbox: &Sandbox, name: &str) -> Vec<Vec<String>> {
    let file = File::open(sandbox.path(name)).unwrap();
    let batches = ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap();
    let record = |batch: &RecordBatch, at| {
        let text =
            |column: &ArrayRef| arrow_cast::display::array_value_to_string(column, at).unwrap();
        batch.columns().iter().map(text).collect()
    };
    let all = |batch: RecordBatch| (0..batch.num_rows()).map(move |at| record(&batch, at));
    batches.map(Result::unwrap).flat_map(all).collect()
}

#[test]
fn parquet_keeps_empty_rows_and_unused_features() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", WIDE);
    let said = sandbox.ok("convert x.csv -o x.parquet").stdout;
    assert!(said.contains("3 rows, 3 features, 3 non-zeros"), "{said}");
    let expected = [
        ["a", "age", "-2.0"],
        ["b", "age", "41.5"],
        ["b", "smoker", "1.0"],
        ["empty", "", ""],
        ["", "never", ""],
    ];
    assert_eq!(records(&sandbox, "x.parquet"), expected);

    sandbox.ok("convert x.csv -o direct.store");
    sandbox.ok("convert x.parquet -o through.store");
    sandbox.ok("convert direct.store -o copied.store");
    sandbox.ok("convert direct.store -o again.parquet");
    assert_same_store(&sandbox, "direct.store", "through.store");
    assert_same_store(&sandbox, "direct.store", "copied.store");
    assert_eq!(sandbox.bytes("x.parquet"), sandbox.bytes("again.parquet"));
    assert_eq!(sandbox.read("direct.store/rows.txt"), "a\nb\nempty\n");
    assert_eq!(sandbox.read("direct.store/features.txt"), "age\nsmoker\nnever\n");
}

#[test]
fn binary_data_has_no_column_of_values_and_numbers_keep_their_spelling() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "row,feature,value\n10,007,1\n9,7,1\n9,007,1\n");
    sandbox.ok("convert x.csv -o x.parquet");
    assert_eq!(records(&sandbox, "x.parquet"), [["9", "007"], ["9", "7"], ["10", "007"]]);
}

#[test]
fn an_equal_repeat_is_counted_and_a_different_one_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("same.csv", "row,feature,value\na,f,2\nb,f,1\na,f,2\n");
    sandbox.ok("convert same.csv -o same.store").says(&["1 cell(s) that repeat"]);
    sandbox.write("other.csv", "row,feature,value\na,f,2\nb,f,1\na,f,3\n");
    let phrases = ["other.csv", r#"row "a", feature "f""#, "as 2 and as 3"];
    sandbox.fails("convert other.csv -o other.store", 1, &phrases);
    assert_eq!(listing(&sandbox, "."), ["other.csv", "same.csv", "same.store"]);
}

#[test]
fn only_a_store_or_an_empty_folder_is_replaced() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", WIDE);
    sandbox.write("y.csv", "row,feature,value\nq,f,1\n");
    sandbox.write("thesis/manifest.json", "{}");
    sandbox.fails("convert x.csv -o thesis", 1, &["thesis", "not a store"]);
    sandbox.fails("convert x.csv -o .", 1, &["not a store"]);
    sandbox.fails("convert x.csv -o thesis/manifest.json", 1, &["is a file"]);
    sandbox.fails("convert x.csv -o y.csv", 2, &[".parquet"]);
    sandbox.fails("convert x.csv -o nowhere/x.store", 1, &["nowhere"]);
    assert_eq!(sandbox.read("thesis/manifest.json"), "{}");

    std::fs::create_dir(sandbox.path("x.store")).unwrap();
    sandbox.ok("convert x.csv -o x.store/");
    sandbox.ok("convert y.csv -o x.store");
    sandbox.fails("convert missing.csv -o x.store", 1, &["missing.csv"]);
    sandbox.write("x.store/notes.txt", "mine");
    sandbox.fails("convert x.csv -o x.store", 1, &["notes.txt"]);
    assert_eq!(sandbox.read("x.store/rows.txt"), "q\n");
    assert_eq!(listing(&sandbox, "."), ["thesis", "x.csv", "x.store", "y.csv"]);
}

#[test]
fn a_store_from_a_newer_version_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", WIDE);
    sandbox.ok("convert x.csv -o x.store");
    let manifest = sandbox.read("x.store/manifest.json");
    sandbox
        .write("x.store/manifest.json", manifest.replacen("\"version\": 2", "\"version\": 3", 1));
    sandbox.fails("convert x.store -o x.parquet", 1, &["manifest.json", "newer version"]);
}

#[test]
fn frequency_limits_leave_features_out_and_keep_every_row() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "id,all,half,rare\na,1,1,1\nb,1,1,0\nc,1,0,0\nd,1,0,0\n");
    let run = sandbox.ok("convert x.csv -o x.parquet --min-frequency 0.5 --max-frequency 0.75");
    run.says(&["1 feature(s) of fewer than 2 rows", "1 feature(s) of more than 3 rows"]);
    assert_eq!(
        records(&sandbox, "x.parquet"),
        [["a", "half"], ["b", "half"], ["c", ""], ["d", ""]]
    );
    sandbox.fails("convert x.csv -o y.store --min-count 5", 1, &["no feature"]);
    sandbox.fails("convert x.csv -o y.store --min-frequency 5", 2, &["--min-count"]);
    sandbox.fails("convert x.csv -o y.store --max-frequency nan", 2, &["from 0 to 1"]);
}

#[test]
fn appending_equals_converting_everything_at_once() {
    let sandbox = Sandbox::new();
    sandbox.write("old.csv", "row,feature,value\nb,f,1\nd,g,2\nd,f,1\n");
    sandbox.write("new.csv", "row,feature,value\na,g,1\nc,g,1\nc,h,3\n");
    sandbox.fails("convert new.csv -o x.store --append", 1, &["no store to append to"]);
    sandbox.ok("convert old.csv -o x.store");
    sandbox.ok("convert new.csv -o x.store --append");
    sandbox.ok("convert old.csv new.csv -o all.store");
    sandbox.fails("convert new.csv -o x.store --append", 1, &[r#"already has a row "a""#]);
    assert_same_store(&sandbox, "x.store", "all.store");

    sandbox.ok("convert old.csv -o common.store --min-count 2");
    sandbox.fails("convert new.csv -o common.store --append", 1, &["frequency"]);
    sandbox.fails("convert new.csv -o x.parquet --append", 2, &["Parquet"]);
}
