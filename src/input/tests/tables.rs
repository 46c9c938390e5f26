use proptest::prelude::*;

use crate::input::testing::{Desk, fails, gzip, seeded, shared};
use crate::input::{Layout, Purpose, read_pairs};

#[test]
fn long_and_wide_features_agree() {
    let desk = Desk::new();
    for table in [
        "row,feature,value\na,f,1\na,g,2.5\nb,g,-1\nc,,\n",
        "Value,FEATURE,Sample ID\n-1,g,b\n1,f,a\n0,f,c\n2.5,g,a",
        "who,what,how much\na,f,1\na,g,2.5\nb,g,-1\nc,f,0\n",
        ",row,feature,value\n0,a,f,1\n1,a,g,2.5\n2,b,g,-1\n3,c,f,0\n",
        "a,f,1\na,g,2.5\nb,g,-1\nc,f,0\n",
        "id,f,g\na,1,2.5\nb,0,-1\nc,0,0\n",
        "g,label,id,f\n2.5,R,a,1\n-1,S,b,0\n0,S,c,0\n",
        ",f,g\na,true,2.5\nb,FALSE,-1\nc,,\n",
        "\"f\" \"g\"\n\"a\" 1 2.5\n\"b\" 0 -1\n\"c\" 0 0\n",
    ] {
        assert_eq!(desk.features_of(table), "a: f=1 g=2.5; b: g=-1; c:", "{table}");
        assert_eq!(desk.features_of(gzip(table)), "a: f=1 g=2.5; b: g=-1; c:", "{table}");
    }
    desk.noted("2 empty cells were read as 0");
    desk.noted("there is no header");
    assert_eq!(desk.features_of("row,feature\na,f\nb,\n"), "a: f=1; b:");
}

#[test]
fn the_header_decides_the_layout_and_then_the_content() {
    let desk = Desk::new();
    for (table, entries) in [
        ("row,column,value\n1,2,3\n4,5,6\n", "1 2 3; 4 5 6"),
        ("u,v,w\n1,2,3\n4,5,6\n", "1 v 2; 1 w 3; 4 v 5; 4 w 6"),
        ("u,v,w\n1,2,3\n1,5,6\n", "1 2 3; 1 5 6"),
        ("u,v,w\na,RIF,R\nb,INH,S\n", "a RIF R; b INH S"),
        ("u,RIF,INH\na,R,\nb,NA,S\n", "a RIF R; b RIF ?; b INH S"),
        ("u,v,w\na,case,ctrl\nb,ctrl,case\n", "a v case; a w ctrl; b v ctrl; b w case"),
        ("u,v,w,weight\na,p,1,2\nb,q,0,1\n", "a p 1*2; b q 0"),
        (
            "id,height,weight\na,1.5,60\nb,2,70\n",
            "a height 1.5; a weight 60; b height 2; b weight 70",
        ),
        ("drug,sample,value\np,a,1\n", "p a 1"),
        ("doc,label,score\na,p,1\n", "a p 1"),
        ("user,item,weight\n1,7,2\n1,8,3\n", "1 7 2; 1 8 3"),
        ("column,row,value\np,a,1\n", "a p 1"),
        ("phenotype,drug,isolate\nR,p,a\n", "a p R"),
        ("cell,133,134\na,1.5,2\n", "a 133 1.5; a 134 2"),
        ("row,column\na,p\nb,q\n", "a p; b q"),
        ("id,label\na,1\nb,0\n", "a label 1; b label 0"),
        ("drug,d1,d2,d3\nRIF,1,2,3\n", "RIF d1 1; RIF d2 2; RIF d3 3"),
    ] {
        assert_eq!(desk.entries_of(table), entries, "{table}");
    }
}

#[test]
fn counted_words_do_not_become_keys() {
    let (words, zeros) = ("abcdefghklmnopqr".replace("", ",w"), ",0".repeat(17));
    let table = format!("id,row,sample,column,value{words}\na,1,2,3,4{zeros}\n");
    assert_eq!(Desk::new().features_of(table), "a: column=3 row=1 sample=2 value=4");
}

#[test]
fn a_small_matrix_that_is_written_in_order_is_long() {
    let cells = "p 1 2; p 2 1; p 4 3; q 2 2; q 3 1; q 5 4; r 1 2; r 6 5; r 7 1";
    assert_eq!(Desk::new().entries_of(format!("a b c\n{}", cells.replace("; ", "\n"))), cells);
}

#[test]
fn a_repeat_far_down_makes_a_table_long() {
    let lines: String = (0..2000).map(|row| format!("{row},7,1\n")).collect();
    let entries = Desk::new().entries_of(format!("u,v,w\n{lines}0,8,2\n"));
    assert!(entries.starts_with("0 7 1; 1 7 1") && entries.ends_with("0 8 2"));
}

#[test]
fn options_override_the_layout_and_the_keys() {
    let mut desk = Desk::new();
    desk.options.layout = Some(Layout::Long);
    assert_eq!(desk.entries_of("u,v,w\n1,2,3\n4,5,6\n"), "1 2 3; 4 5 6");
    assert_eq!(desk.features_of("sample,gene,mutation\na,rpoB,2\n"), "a: rpoB=2");
    let table = desk.write("t", "run,site,drug,mic,note\nr1,s1,RIF,2,x\n");
    fails(
        desk.entries(&table, Purpose::Entries),
        &[
            "readings\n  - long, rows in \"run\", columns in \"drug\", values in \"mic\"",
            "--entries-value-key",
        ],
    );
    desk.options.value_key = Some("MIC".into());
    desk.options.row_key = Some("site".into());
    assert_eq!(desk.entries(&table, Purpose::Entries).unwrap(), "s1 RIF 2");
    desk.noted("columns not used: \"run\", \"note\"");
    desk.options.row_key = Some("nowhere".into());
    fails(desk.entries(&table, Purpose::Entries), &["no column \"nowhere\"", "\"run\""]);
}

#[test]
fn pairs_keep_their_order_whatever_their_values_are() {
    let desk = Desk::new();
    for table in [
        "row,column\n2,7\n1,9\n",
        "u,v\n2,7\n1,9\n",
        "2,7\n1,9\n",
        "row,column,value\n2,7,\n1,9,\"1,234\"\n",
    ] {
        assert_eq!(desk.entries(&desk.write("t", table), Purpose::Pairs).unwrap(), "2 7; 1 9");
    }
}

#[test]
fn bad_features_are_refused_with_their_place() {
    let desk = Desk::new();
    desk.refuses("", &["empty"]);
    desk.refuses("\n \n", &["empty"]);
    desk.refuses("id,f,g\na,1,2\nb,1\n", &["line 3", "expected 3 cells and found 2"]);
    desk.refuses("id,f,g\r\na,1,2\r\nb,1,2,3\r\n", &["line 3", "found 4"]);
    desk.refuses("id,f,g\na,1,NaN\n", &["line 2, column \"g\"", "NaN"]);
    desk.refuses("row,feature,value\na,f,-inf\n", &["line 2", "infinite"]);
    desk.refuses("row,feature,value\na,f,1e39\n", &["line 2", "too large"]);
    desk.refuses("row,feature,value\na,f,\n", &["line 2", "missing"]);
    desk.refuses("row,feature,value\n,f,1\n", &["line 2", "no name"]);
    desk.refuses("id,f,g\na,1,2\nb,\"NA\",2\n", &["line 3, column \"f\"", "missing"]);
    desk.refuses("id,f,g\na,1,2\nb,1O,2\nc,3,4\n", &["line 3", "\"1O\" is not a number"]);
    desk.refuses("id,f,g\na,1,2\n\"b,1,2\nc,3,4\n", &["line 3", "never closed"]);
    desk.refuses("id,f,f,g\na,1,2,3\n", &["two columns are called \"f\""]);
    desk.refuses("id,f,g,h\na,1,0,1\na,0,0,1\n", &["line 3", "comes twice"]);
    desk.refuses("s1,0.5,1,2,3\ns2,0,1,2,3\n", &["line 1", "header"]);
    desk.refuses("id,f,g\na,1,2\nb,\0\0\0", &["line 3", "NUL"]);
    fails(desk.features(&desk.path("absent.csv")), &["absent.csv", "No such file"]);
}

#[test]
fn a_truncated_gzip_file_is_refused() {
    let lines: String = (0..30_000).map(|row| format!("r{row},f{},1\n", row % 97)).collect();
    let whole = gzip(format!("row,feature,value\n{lines}"));
    for length in [20, whole.len() / 2, whole.len() - 1] {
        Desk::new().refuses(&whole[..length], &["truncated"]);
    }
}

#[test]
fn names_stay_valid_across_batches() {
    let names: String = (0..70_000).map(|feature| format!(",f{feature}")).collect();
    let ones = ",1".repeat(70_000);
    let desk = Desk::new();
    let read = desk.features(&desk.write("t", format!("id{names}\na{ones}\nb{ones}\n"))).unwrap();
    assert_eq!((read.rows.len(), read.features.len(), read.cells.len()), (2, 70_000, 140_000));
}

#[test]
fn small_tables_of_pairs_are_found_by_their_usual_names() {
    let desk = Desk::new();
    for table in [
        "feature,factor\nf,0.5\ng,2\n",
        "f\t0.5\ng\t2\n",
        "index;Feature;Group\n1;f;0,5\n2;g;2\n3;h;\n",
        "what,how much\nf,0.5\ng,2\n",
    ] {
        let pairs = read_pairs(desk.write("t", table), &desk.job).unwrap();
        assert_eq!(pairs, [("f".into(), "0.5".into()), ("g".into(), "2".into())], "{table}");
    }
    let factors =
        |lines| read_pairs(desk.write("t", format!("feature;factor\n{lines}")), &desk.job);
    assert_eq!(factors("f;1\u{a0}500\n").unwrap()[0].1, "1500");
    fails(factors("f;0,5\ng;1.500\n"), &["line 3", "may be", "without grouping"]);
    assert!(factors("").unwrap().is_empty());
    desk.noted("lists nothing");
    fails(read_pairs(desk.write("t", "a,b,c\nf,g,h\n"), &desk.job), &["which two columns"]);
}

#[test]
#[ignore = "reads ../shared"]
fn the_public_data_sets_have_their_published_sizes() {
    let desk = Desk::new();
    let mushrooms = desk.features(&shared("data/mushrooms/x.csv.gz")).unwrap();
    let size = (mushrooms.rows.len(), mushrooms.features.len(), mushrooms.cells.len());
    assert_eq!(size, (8124, 112, 170_604));
    let groups = read_pairs(shared("data/mushrooms/features.csv"), &desk.job).unwrap();
    assert_eq!((groups.len(), &groups[0]), (112, &("cap-shape=c".into(), "cap-shape".into())));
    let compounds = read_pairs(shared("data/gdsc/drugs.csv"), &desk.job).unwrap();
    assert_eq!(compounds[1], ("3".into(), "3".into()));
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn what_the_csv_crate_writes_is_read_back(
        cells in prop::collection::btree_map(("[a-cé][,;\"x ]{0,3}z", "f[0-9,\t]{0,2}g"), -1e6..1e6f32, 1..20),
        delimiter in prop::sample::select(b",;\t".to_vec()),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
        writer.write_record(["row", "feature", "value"]).unwrap();
        for ((row, feature), value) in &cells {
            writer.write_record([row, feature, &value.to_string()]).unwrap();
        }
        let desk = Desk::new();
        let read = desk.features(&desk.write("t", writer.into_inner().unwrap())).unwrap();
        prop_assert_eq!(read.cells, cells);
    }
}
