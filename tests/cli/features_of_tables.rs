//! Tables of mixed features and folders of parts, through `convert` and a model.

mod markers;
mod reports;

use std::fs::File;
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Int64Type};
use arrow_array::{
    ArrayRef, Decimal128Array, FixedSizeBinaryArray, FixedSizeListArray, Int64Array, ListArray,
    RecordBatch, StringArray,
};
use arrow_cast::display::array_value_to_string;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::evidence::lines;
use crate::support::Sandbox;

const FIT: &str = "fit --rank 1 --ridge 0.01 -o m";

/// What `convert` makes of an input, as `a: f g=2; b:`.
#[track_caller]
fn converted(sandbox: &Sandbox, input: &str) -> String {
    sandbox.ok(&format!("convert {input} -o out.parquet"));
    written(sandbox)
}

fn written(sandbox: &Sandbox) -> String {
    let mut rows = std::collections::BTreeMap::<String, Vec<String>>::new();
    let file = File::open(sandbox.path("out.parquet")).unwrap();
    for batch in ParquetRecordBatchReader::try_new(file, 1024).unwrap() {
        let batch = batch.unwrap();
        for at in (0..batch.num_rows()).filter(|&at| batch.column(0).is_valid(at)) {
            let [row, feature] =
                [0, 1].map(|column| array_value_to_string(batch.column(column), at).unwrap());
            let value = batch
                .columns()
                .get(2)
                .map_or(1.0, |values| values.as_primitive::<Float32Type>().value(at));
            let cell =
                if value == 1.0 { format!(" {feature}") } else { format!(" {feature}={value}") };
            rows.entry(row).or_default().extend(batch.column(1).is_valid(at).then_some(cell));
        }
    }
    rows.values_mut().for_each(|cells| cells.sort());
    rows.iter()
        .map(|(row, cells)| format!("{row}:{}", cells.concat()))
        .collect::<Vec<_>>()
        .join("; ")
}

fn parquet<const N: usize>(sandbox: &Sandbox, name: &str, columns: [(&str, ArrayRef); N]) {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    sandbox.write(name, writer.into_inner().unwrap());
}

fn text(cells: &[&str]) -> ArrayRef {
    Arc::new(StringArray::from(cells.to_vec()))
}

fn whole(cells: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(cells.to_vec()))
}

fn lists(cells: &[&[i64]]) -> ArrayRef {
    Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(
        cells.iter().map(|it| Some(it.iter().copied().map(Some))),
    ))
}

#[test]
fn text_columns_give_the_features_that_they_hold() {
    let sandbox = Sandbox::new();
    let convert = |table: &str, flags: &str| {
        sandbox.write("x.csv", table);
        converted(&sandbox, &format!("x.csv {flags}"))
    };
    assert_eq!(
        convert("item_id:token\tclass:token_seq\n1\tDrama War\n2\tWar\n", ""),
        "1: Drama War; 2: War"
    );
    assert_eq!(convert(",Unnamed: 0,id,f\n0,0,a,2\n1,1,b,3\n", ""), "a: f=2; b: f=3");
    assert_eq!(convert("marker,chrom,pos,a,b\nm,1,17,2,0\n", "--transpose"), "a: m=2; b:");
    sandbox.write("e.csv", "id,t\na,1\nb,2\n");
    sandbox.fails(&format!("{FIT} --x x.csv --entries e.csv"), 1, &["--x-transpose"]);

    assert_eq!(
        convert("marker,chrom,pos,a,b\nm,1,17,AG,GG\nn,1,30,NA,TT\n", "--transpose"),
        "a: m=AG; b: m=GG n=TT"
    );

    sandbox.write("x.csv", "id,bits\na,000000000010\nb,100000000002\n");
    sandbox.fails("convert x.csv -o out.parquet", 1, &["strings of digits", "--lists \"bits\""]);
    assert_eq!(converted(&sandbox, "x.csv --lists bits"), "a: bits_11; b: bits_1 bits_12=2");
    sandbox.write(
        "x.csv",
        lines("id,m", 8, |at| format!("s{at},{}", if at == 3 { 9 } else { at % 3 })),
    );
    sandbox.ok("convert x.csv -o out.parquet").says(&["--missing-values=9"]);
    sandbox.write("x.csv", "id,feature,value\na,GB,1\nb,gB,1\n");
    sandbox.ok("convert x.csv -o out.parquet").says(&["\"GB\" and \"gB\" are two features"]);
}

#[test]
fn all_columns_of_a_mixed_table_are_features_and_files_are_joined() {
    let sandbox = Sandbox::new();
    let mut tags = ListBuilder::new(StringBuilder::new());
    tags.extend([Some(vec![Some("p"), Some("q"), Some("r")]), Some(vec![])]);
    let vectors = ListArray::from_iter_primitive::<Float32Type, _, _>(
        [[0.5, 0.0], [2.0, 3.0]].map(|it| Some(it.map(Some))),
    );
    let (tags, vectors) = (("tags", Arc::new(tags.finish()) as _), ("vec", Arc::new(vectors) as _));
    parquet(
        &sandbox,
        "x/1.parquet",
        [
            ("id", text(&["a", "b"])),
            ("age", whole(&[30, 40])),
            ("site", text(&["hill", "dale"])),
            tags,
            vectors,
        ],
    );
    let own =
        "a: age=30 site=hill tags=p tags=q tags=r vec_0=0.5; b: age=40 site=dale vec_0=2 vec_1=3";
    assert_eq!(converted(&sandbox, "x"), own);

    sandbox.write("x/2.csv", "sample,ward,junk\na,7,1\n");
    sandbox.write("e.csv", "id,t\na,1.5\nb,2.5\n");
    let fit =
        sandbox.ok(&format!("{FIT} --x x --entries e.csv --x-categories ward --x-ignore junk"));
    fit.says(&["2.csv: the files are joined by their rows, and 1 of the 2 rows"]);
    sandbox.ok("predict --model m --x x -o p.csv").says(&["100"]);
    let labels: Vec<_> = sandbox.csv("p.csv")[1..].iter().map(|line| line[4].clone()).collect();
    assert_eq!(labels, ["1.5", "2.5"]);
}

#[test]
fn one_new_row_is_read_as_those_of_training_were() {
    let sandbox = Sandbox::new();
    let score = |input: &str| {
        sandbox.ok(&format!("predict --model m --x {input} -o p.csv"));
        sandbox.csv("p.csv")[1][2].parse::<f64>().unwrap().round()
    };
    let train = [
        ("id", text(&["a", "b", "c"])),
        ("pages", lists(&[&[9, 3], &[1], &[3]])),
        ("label", whole(&[7, 1, 2])),
    ];
    parquet(&sandbox, "x.parquet", train);
    sandbox.ok(&format!("{FIT} --x x.parquet"));
    parquet(&sandbox, "one.parquet", [("id", text(&["new"])), ("pages", lists(&[&[9, 3, 9]]))]);
    assert_eq!(score("one.parquet"), 7.0);
    sandbox.ok("convert one.parquet -o out.parquet").says(&["were read as values"]);

    // No column names these rows, which one line could not show.
    sandbox.write(
        "x.csv",
        lines("f,g,label", 12, |at| format!("{},{},{}", at % 2, at / 6, 5 * (at % 2) + at / 6)),
    );
    sandbox.ok(&format!("{FIT} --x x.csv"));
    sandbox.write("one.csv", "f,g\n1,1\n");
    assert_eq!(score("one.csv"), 6.0);
}

#[test]
fn the_parts_of_a_folder_are_one_table() {
    let sandbox = Sandbox::new();
    for part in ["0", "1"] {
        parquet(
            &sandbox,
            &format!("s/{part}.parquet"),
            [("site", text(&["n", "s"])), ("features", lists(&[&[4], &[5, 6]]))],
        );
        parquet(
            &sandbox,
            &format!("r/rating={part}/0.parquet"),
            [("user_id", text(&["a"])), ("item", text(&[part]))],
        );
        parquet(
            &sandbox,
            &format!("c/feature=f{part}/0.parquet"),
            [("id", text(&["a"])), ("value", whole(&[2]))],
        );
        sandbox.write(&format!("w/{part}.csv"), format!("id,f,g,h\na,{part},1.5,2.5\n"));
    }
    assert_eq!(converted(&sandbox, "s"), "0: 4; 1: 5 6; 2: 4; 3: 5 6");
    assert_eq!(converted(&sandbox, "r"), "a: 1");
    assert_eq!(converted(&sandbox, "c/feature=f0 c/feature=f1"), "a: f0=2 f1=2");
    sandbox.fails("convert w -o out.parquet", 1, &["1.csv: line 2", "comes twice"]);
}

#[test]
fn typed_names_keep_every_digit_and_arrays_hold_values() {
    let sandbox = Sandbox::new();
    let ids = Decimal128Array::from(vec![90_071_992_547_409_930, 90_071_992_547_409_920]);
    let uuids = FixedSizeBinaryArray::try_from_iter([[0xab; 16], [1; 16]].into_iter()).unwrap();
    let ids = Arc::new(ids.with_precision_and_scale(38, 1).unwrap());
    parquet(&sandbox, "x.parquet", [("row", ids), ("feature", Arc::new(uuids))]);
    let expected = "9007199254740992: 01010101-0101-0101-0101-010101010101; 9007199254740993: abababab-abab-abab-abab-abababababab";
    assert_eq!(converted(&sandbox, "x.parquet"), expected);
    let counts =
        FixedSizeListArray::from_iter_primitive::<Int64Type, _, _>([Some([5, 0, 7].map(Some))], 3);
    parquet(&sandbox, "x.parquet", [("id", text(&["a"])), ("n", Arc::new(counts))]);
    assert_eq!(converted(&sandbox, "x.parquet"), "a: 0=5 2=7");
}

#[test]
fn a_code_is_noted_on_any_line_in_any_column_and_part() {
    let sandbox = Sandbox::new();
    let call = |at: usize| format!("s{at},{}", if at == 590 { 9 } else { at % 3 });
    sandbox.write("late.csv", lines("id,m", 600, call));
    let header = (0..80).fold("id".to_owned(), |text, at| format!("{text},c{at}")) + ",m";
    let calls =
        |at: usize| format!("s{at},{}{}", "1,".repeat(80), if at == 3 { 9 } else { at % 3 });
    sandbox.write("wide.csv", lines(&header, 8, calls));
    sandbox.write("parts/1.csv", lines("id,m", 8, call));
    sandbox.write("parts/2.csv", "id,m\nlast,9\n");
    for input in ["late.csv", "wide.csv", "parts"] {
        let run = sandbox.ok(&format!("convert {input} -o out.parquet"));
        assert_eq!(run.stderr.matches("\"m\": 9 was read as a value").count(), 1, "{}", run.stderr);
    }
    sandbox.write("parts/3.csv", "id,m\nlater,7\n");
    assert!(!sandbox.ok("convert parts -o out.parquet").stderr.contains("9 was read"));
    sandbox.write("x.csv", "id,f,g\na,-9,2\nb,50,-999\nc,52,4\n");
    let notes = ["\"f\": -9 is far below", "\"g\": -999 is far below"];
    sandbox.ok("convert x.csv --fill mean -o out.parquet").says(&notes);
    assert_eq!(written(&sandbox), "a: f=51 g=2; b: f=50 g=3; c: f=52 g=4");
}

#[test]
fn json_is_named_however_it_is_spaced() {
    let sandbox = Sandbox::new();
    sandbox.write("t/a.results.json", "{\n  \"id\": \"a\",\n  \"dr_variants\": []\n}\n");
    for input in ["t/a.results.json", "t"] {
        sandbox.fails(&format!("convert {input} -o out"), 1, &["tb-profiler collate"]);
    }
    sandbox.write("x", "[\n  {\n    \"id\": 1\n  }\n]\n");
    sandbox.fails("convert x -o out", 1, &["is JSON", "Parquet or CSV"]);
}

#[test]
fn the_vectors_of_two_files_are_kept_apart_only_if_they_describe_the_same_rows() {
    let sandbox = Sandbox::new();
    let write = |file: &str, column: &'static str, ids: [&str; 2], values: [f32; 2]| {
        let vectors = values.map(|value| Some([Some(value)]));
        let vectors = ListArray::from_iter_primitive::<Float32Type, _, _>(vectors);
        parquet(&sandbox, file, [("id", text(&ids)), (column, Arc::new(vectors) as _)]);
    };
    write("x/1.parquet", "text", ["a", "b"], [0.5, 2.0]);
    write("x/2.parquet", "image", ["b", "a"], [3.0, 4.0]);
    assert_eq!(converted(&sandbox, "x"), "a: image_0=4 text_0=0.5; b: image_0=3 text_0=2");
    write("x/2.parquet", "image", ["c", "d"], [3.0, 4.0]);
    assert_eq!(converted(&sandbox, "x"), "a: 0=0.5; b: 0=2; c: 0=3; d: 0=4");
}

#[test]
fn a_repeated_flag_joins_files_and_stores_in_training_and_in_prediction() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.csv",
        lines("id,age,site", 8, |at| format!("s{at},0.5,{}", ["hill", "dale"][at % 2])),
    );
    sandbox.write("b.csv", lines("id,dose", 8, |at| format!("s{},{}", 7 - at, (7 - at) / 2)));
    sandbox.write("e.csv", lines("id,t", 8, |at| format!("s{at},{}", 4 * (at % 2) + at / 2)));
    sandbox.ok("convert a.csv -o a.store --categories site");
    for first in ["a.csv", "a.store"] {
        sandbox.ok(&format!("{FIT} --x {first} --x b.csv --entries e.csv"));
        sandbox.ok("predict --model m --x b.csv --x a.csv -o p.csv");
        let scores = sandbox.csv("p.csv");
        let scores = scores[1..].iter().map(|line| line[2].parse::<f64>().unwrap().round());
        assert_eq!(scores.collect::<Vec<_>>(), [0.0, 4.0, 1.0, 5.0, 2.0, 6.0, 3.0, 7.0], "{first}");
    }
}

#[test]
fn a_list_of_events_that_is_taken_for_a_wide_table_names_the_flags_that_read_it() {
    let sandbox = Sandbox::new();
    let others = (0..15).map(|at| format!(",n{at}")).collect::<String>();
    let line = |at: usize| {
        format!("T1,p{},{}{}", at / 4, ["rash", "cough", "ache"][at % 3], ",NA".repeat(15))
    };
    sandbox.write("x.csv", lines(&format!("protocol,who,what{others}"), 8, line));
    sandbox.fails("convert x.csv -o out.parquet", 1, &["--row-key chooses one", "--feature-key"]);
    let read = converted(&sandbox, "x.csv --row-key who --feature-key what");
    assert_eq!(read, "p0: ache cough rash; p1: ache cough rash");
}
