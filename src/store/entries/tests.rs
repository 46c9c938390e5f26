use proptest::prelude::*;

use super::*;
use crate::input::testing::{Desk, fails, seeded};
use crate::input::{Intermediate, ReadOptions, Scale};

fn store(desk: &Desk, rows: &[&str]) -> Store {
    let lines: String = rows.iter().map(|row| format!("{row},1\n")).collect();
    let path = desk.write(&format!("{}.csv", rows.concat()), format!("id,f\n{lines}"));
    Store::open(path, &ReadOptions::default(), &desk.job).unwrap()
}

fn open(desk: &Desk, table: &str, x: Option<&Store>, options: &EntryOptions) -> Result<Entries> {
    Entries::open(desk.write("entries.csv", table), x, None, options, &desk.job)
}

/// One column with these labels, as its classes and values.
fn coded(labels: &str, options: &EntryOptions) -> Result<(String, Vec<f32>)> {
    let lines = labels.split(' ').enumerate().map(|(row, label)| format!("{row},c,{label}\n"));
    let table = format!("row,column,value\n{}", lines.collect::<String>());
    let entries = open(&Desk::new(), &table, None, options)?;
    let classes =
        entries.classes.map(|(c, value)| format!("{} {}={value}", c.negative, c.positive));
    Ok((classes.unwrap_or_default(), entries.values.to_vec()))
}

fn positive(label: &str) -> EntryOptions {
    EntryOptions { positive: Some(label.into()), ..EntryOptions::default() }
}

fn missing(spellings: &[&str]) -> EntryOptions {
    let mut options = EntryOptions::default();
    options.table.missing_values = spellings.iter().map(|&word| word.into()).collect();
    options
}

#[test]
fn censored_values_are_intervals_on_their_scale() {
    const OPEN: f32 = f32::INFINITY;
    for (cells, scale, values, intervals) in [
        (
            "<=0.25 16/8 >32 <1 >=4",
            None,
            &[-2.0, 4.0, 6.0, -1.0, 2.0][..],
            &[[-OPEN, -1.5], [3.5, 4.5], [5.5, OPEN], [-OPEN, -0.5], [1.5, OPEN]][..],
        ),
        ("<=0.5 >8", Some(Scale::Linear), &[0.5, 8.0], &[[-OPEN, 0.5], [8.0, OPEN]]),
        ("1 2", Some(Scale::Log2), &[0.0, 1.0], &[[-0.5, 0.5], [0.5, 1.5]]),
        ("<5 7.3 13.9", None, &[5.0, 7.3, 13.9], &[[-OPEN, 5.0], [7.3, 7.3], [13.9, 13.9]]),
    ] {
        let (desk, mut options) = (Desk::new(), EntryOptions::default());
        options.table.scale = scale;
        let lines = cells.split(' ').enumerate().map(|(row, cell)| format!("{row},c,{cell}\n"));
        let table = format!("row,column,value\n{}", lines.collect::<String>());
        let entries = open(&desk, &table, None, &options).unwrap();
        assert_eq!((&*entries.values, entries.intervals.as_deref()), (values, Some(intervals)));
        assert!(entries.classes.is_none());
        desk.noted("read as intervals");
    }
}

#[test]
fn labels_are_numbers_or_two_classes() {
    let (default, mut literal) = (EntryOptions::default, EntryOptions::default());
    literal.table.no_missing_codes = true;
    for (labels, options, classes, values) in [
        ("R S r Resistant R", default(), "S R=1", &[1.0, 0.0, 1.0, 1.0, 1.0][..]),
        ("No YES", default(), "No YES=1", &[0.0, 1.0]),
        ("+1 -1.0", default(), "-1 1=1", &[1.0, -1.0]),
        ("2 1", default(), "1 2=2", &[2.0, 1.0]),
        ("2 1", positive("1"), "2 1=1", &[2.0, 1.0]),
        ("S S", default(), "S R=1", &[0.0, 0.0]),
        ("1", default(), "0 1=1", &[1.0]),
        ("0.5 NA \"NA\" nan  - 2 -3", default(), "", &[0.5, 2.0, -3.0]),
        ("case ctrl CASE case", positive("Case"), "ctrl case=1", &[1.0, 0.0, 1.0, 1.0]),
        ("R S", positive("S"), "R S=1", &[0.0, 1.0]),
        ("+ - + NA", default(), "- +=1", &[1.0, 0.0, 1.0]),
        ("- - +", default(), "- +=1", &[0.0, 0.0, 1.0]),
        ("R - S U -9", default(), "S R=1", &[1.0, 0.0]),
        ("S SDD NS Non-susceptible", default(), "S R=1", &[0.0, 1.0, 1.0]),
        ("1 -9 2", default(), "1 2=2", &[1.0, 2.0]),
        ("900 -999 2 30", default(), "", &[900.0, 2.0, 30.0]),
        ("-7 -9 12", default(), "", &[-7.0, -9.0, 12.0]),
        ("1 x 0 77", missing(&["X", "77"]), "0 1=1", &[1.0, 0.0]),
        ("1 -9 2", literal, "", &[1.0, -9.0, 2.0]),
        ("1:DECEASED 0:LIVING", default(), "0:LIVING 1:DECEASED=1", &[1.0, 0.0]),
        ("R NT S", default(), "S R=1", &[1.0, 0.0]),
        ("I II", positive("II"), "I II=1", &[0.0, 1.0]),
    ] {
        assert_eq!(coded(labels, &options).unwrap(), (classes.into(), values.into()), "{labels}");
    }
}

#[test]
fn a_stray_label_is_refused_at_its_line() {
    let default = EntryOptions::default();
    for (labels, phrases) in [
        ("X R S R", ["line 2", "\"X\" is neither"]),
        ("R R Q", ["line 4, column \"c\"", "\"Q\" is neither"]),
        ("1 2 U", ["line 4", "--missing-values"]),
        ("R S 0 R", ["line 4", "\"0\" is neither"]),
        ("R S <=0.25 R", ["line 4", "\"<=0.25\" is neither"]),
        ("1 2 <LOD 4", ["line 4", "\"<LOD\" is neither"]),
        ("120/80 135/85 111/70 170/90", ["line 2", "no MIC"]),
        ("1/16 1/64", ["line 3", "titre"]),
        ("1mg/L 2mm", ["1 in \"mg/L\", 1 in \"mm\"", "units of one kind"]),
        ("<=1 2 4 8 2 4 8 2 4 8 2 0", ["line 13", "no logarithm"]),
        ("1 0 I", ["line 4", "\"I\" is neither"]),
        ("yes I no", ["line 3", "\"I\" is neither"]),
        ("cat dog cat dog eel", ["line 6", "give two classes"]),
        ("1 inf", ["line 3, column \"c\"", "infinite"]),
        ("case ctrl", ["which is positive", "--positive"]),
        ("NA NA", ["entries.csv", "no observed entries"]),
    ] {
        fails(coded(labels, &default), &phrases);
    }
    fails(coded("case ctrl", &positive("sick")), &["\"sick\" is not one of", "\"case\""]);
    fails(coded("1 2 3", &positive("3")), &["not one of two classes"]);
    let many: Vec<_> = (0..100).map(|number| format!("w{number}")).collect();
    fails(coded(&many.join(" "), &default), &["is neither"]);
}

#[test]
fn intermediate_results_follow_the_rule() {
    for (intermediate, values) in [
        (Intermediate::Skip, &[1.0, 0.0][..]),
        (Intermediate::Resistant, &[1.0, 1.0, 0.0]),
        (Intermediate::Susceptible, &[1.0, 0.0, 0.0]),
    ] {
        let options = EntryOptions { intermediate, ..EntryOptions::default() };
        assert_eq!(coded("R i S", &options).unwrap().1, values);
    }
}

#[test]
fn a_models_classes_code_other_spellings() {
    let under = |negative: &str, positive: &str| EntryOptions {
        classes: Some(Classes { negative: negative.into(), positive: positive.into() }),
        ..EntryOptions::default()
    };
    assert_eq!(coded("CTRL ctrl", &under("ctrl", "case")).unwrap().1, [0.0, 0.0]);
    assert_eq!(coded("1.0 2", &under("1", "2")).unwrap().1, [0.0, 1.0]);
    assert_eq!(coded("resistant 0 yes I", &under("S", "R")).unwrap().1, [1.0, 0.0, 1.0]);
    fails(coded("1 0", &under("1", "2")), &["line 3", "the classes are \"1\" and \"2\""]);
}

#[test]
fn a_partial_overlap_is_counted_on_each_side() {
    let desk = Desk::new();
    let (x, y) = (store(&desk, &["a", "b", "c"]), store(&desk, &["p", "q"]));
    let table = desk.write("e", "row,column,value\nc,q,1\nz,p,2\nz,q,3\na,q,4\na,w,5\n");
    let entries = Entries::open(table, Some(&x), Some(&y), &Default::default(), &desk.job).unwrap();
    assert_eq!(*entries.offsets, [0, 1, 1, 2]);
    assert_eq!((&*entries.columns, &*entries.values), (&[1, 1][..], &[4.0, 1.0][..]));
    desk.noted("2 entries were left out because 1 of their rows are not in X: \"z\"");
    desk.noted("1 entries were left out because 1 of their columns are not in Y: \"w\"");
    desk.noted("1 of the 3 rows of X have no entry");
    desk.noted("1 of the 2 rows of Y have no entry");
}

#[test]
fn no_overlap_shows_both_spellings_and_the_fix() {
    let desk = Desk::new();
    for (rows, table, phrases) in [
        (["a", "b"], "id,p\nu,1\nv,0\n", ["X has: \"a\", \"b\"", "(column \"id\"): \"u\", \"v\""]),
        (["s1.contigs", "s2.contigs"], "id,p\ns1,1\n", ["have \"s1\"", "remove \".contigs\""]),
        (["S1", "S2"], "id,p\ns2,1\n", ["\"S2\" where the entries have \"s2\"", "only in case"]),
        (["007", "008"], "id,p\n7,1\n", ["\"007\"", "leading zeros"]),
        (["c", "d"], "id,c,d\np,1,0\n", ["swapped", "--entries-transpose"]),
        (["f1", "f2"], "FID IID p\nf1 i1 1\n", ["(column \"IID\")", "--entries-row-key"]),
    ] {
        fails(open(&desk, table, Some(&store(&desk, &rows)), &Default::default()), &phrases);
    }
}

#[test]
fn numbers_that_are_shifted_by_one_are_pointed_out() {
    for (rows, table, note) in [
        (["1", "2"], "id,p\n0,1\n1,0\n", "X counts from 1 and the entries seem to count from 0"),
        (["0", "1"], "id,p\n1,1\n2,0\n", "X counts from 0 and the entries seem to count from 1"),
    ] {
        let desk = Desk::new();
        open(&desk, table, Some(&store(&desk, &rows)), &Default::default()).unwrap();
        desk.noted(note);
    }
}

#[test]
fn columns_that_differ_only_in_case_are_pointed_out() {
    let desk = Desk::new();
    open(&desk, "row,column,value\na,RIF,1\nb,rif.,0\n", None, &Default::default()).unwrap();
    desk.noted("\"RIF\" and \"rif.\" are two columns");
}

#[test]
fn names_that_look_the_same_are_matched() {
    let desk = Desk::new();
    let x = store(&desk, &["Zoe\u{308}", "a b", "c\u{a0}d", "c d"]);
    let table = "id,p\nZo\u{eb},1\na\u{a0}b,2\nc\u{a0}d,3\nc d,4\n";
    let entries = open(&desk, table, Some(&x), &Default::default()).unwrap();
    assert_eq!(*entries.offsets, [0, 1, 2, 3, 4]);
}

#[test]
fn x_shows_that_a_table_without_a_header_is_plinks() {
    let desk = Desk::new();
    let x = store(&desk, &["71", "72", "73"]);
    let entries = open(&desk, "1 71 0.5\n1 72 3\n2 73 4\n", Some(&x), &Default::default()).unwrap();
    assert_eq!((entries.column_count, &*entries.values), (1, &[0.5, 3.0, 4.0][..]));
}

#[test]
fn classes_beside_a_column_of_numbers_name_both_columns() {
    let outcome = open(&Desk::new(), "id,n,p\na,5,R\nb,6,S\n", None, &Default::default());
    fails(outcome, &["column \"p\"", "\"n\" holds numbers", "--entries-keep"]);
}

#[test]
fn a_dilution_that_is_cut_short_stays_in_its_series() {
    let desk = Desk::new();
    open(&desk, "id,p\na,<=0.004\nb,0.007\nc,0.015\n", None, &Default::default()).unwrap();
    desk.noted("they form a dilution series");
}

#[test]
fn the_family_can_be_the_key() {
    let (desk, mut options) = (Desk::new(), EntryOptions::default());
    options.table.row_key = Some("FID".into());
    let x = store(&desk, &["f1", "f2"]);
    let entries = open(&desk, "FID\tIID\tp\nf1\t7\t1\nf2\t8\t0\n", Some(&x), &options).unwrap();
    assert_eq!((entries.column_count, &*entries.values), (1, &[1.0, 0.0][..]));
}

#[test]
fn copies_of_a_pair_are_kept_and_counted() {
    let desk = Desk::new();
    let table = "row,column,value\na,p,R\na,p,S\na,p,R\nb,p,S\nb,p,S\n";
    let entries = open(&desk, table, None, &Default::default()).unwrap();
    assert_eq!(*entries.values, [0.0, 1.0, 1.0, 0.0, 0.0]);
    desk.noted("2 with an equal value and 1 with a conflicting one");
}

#[test]
fn weights_follow_their_entries_and_are_checked() {
    let (desk, options) = (Desk::new(), EntryOptions::default());
    let weighted =
        |lines| open(&desk, &format!("row,column,value,weight\n{lines}"), None, &options);
    let entries = weighted("b,p,1,3\na,p,2,0.5\nc,p,3,0\nd,p,,\n").unwrap();
    assert_eq!(entries.weights.as_deref(), Some(&[0.5, 3.0][..]));
    assert!(weighted("a,p,1,1\n").unwrap().weights.is_none());
    fails(weighted("a,p,1,-1\n"), &["line 2", "not negative"]);
    fails(weighted("a,p,1,\n"), &["line 2", "weight is missing"]);
}

#[test]
fn a_list_of_positives_is_marked() {
    let entries = open(&Desk::new(), "row,column\na,p\nb,q\n", None, &Default::default()).unwrap();
    assert!(entries.positives_only);
    assert_eq!(*entries.values, [1.0, 1.0]);
}

#[test]
fn labels_in_a_long_table_count_once_for_each_row() {
    let desk = Desk::new();
    let labels = |table| {
        Entries::from_labels(desk.write("x", table), None, None, &Default::default(), &desk.job)
    };
    let entries = labels("row,feature,value,label\na,f,1,R\nb,f,1,S\na,g,1,R\n").unwrap();
    assert_eq!(*entries.values, [1.0, 0.0]);
    fails(labels("id,f\na,1\n"), &["no column called \"label\"", "--entries"]);
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn entries_come_out_in_canonical_order(
        mut triples in prop::collection::vec((0..15u32, 0..15u32, -3..3i8, 1..4u8), 1..80),
    ) {
        let named = triples.iter().map(|t| (t.0.to_string(), t.1.to_string(), t.2.into(), t.3.into()));
        let entries = Entries::from_triples(named, None, None, &Default::default(), &Desk::new().job).unwrap();
        let number = |names: &Option<Names>, at| names.as_ref().unwrap().get(at).parse::<u32>().unwrap();
        let mut read = Vec::new();
        for row in 0..entries.row_count() {
            for at in entries.offsets[row] as usize..entries.offsets[row + 1] as usize {
                let column = number(&entries.column_names, entries.columns[at] as usize);
                let weight = entries.weights.as_ref().map_or(1.0, |weights| weights[at]);
                read.push((number(&entries.row_names, row), column, entries.values[at] as i8, weight as u8));
            }
        }
        triples.sort();
        prop_assert_eq!(read, triples);
    }
}
