use std::sync::Arc;

use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, Float64Array, Int64Array, ListArray, StringArray};

use crate::input::Purpose;
use crate::input::testing::{Desk, parquet};

pub fn text<'a>(cells: impl IntoIterator<Item = &'a str>) -> ArrayRef {
    Arc::new(cells.into_iter().map(|c| Some(c).filter(|&c| c != "null")).collect::<StringArray>())
}

pub fn whole(cells: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(cells))
}

pub fn real(cells: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(cells))
}

pub fn whole_lists(lists: &[&[i64]]) -> ArrayRef {
    let lists = lists.iter().map(|list| Some(list.iter().copied().map(Some)));
    Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists))
}

pub fn real_lists(lists: &[&[f64]]) -> ArrayRef {
    let lists = lists.iter().map(|list| Some(list.iter().copied().map(Some)));
    Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(lists))
}

#[test]
fn long_form_and_lists_agree() {
    let values = || real([1.0, 2.5, -1.0, 0.0]);
    let indices = || whole_lists(&[&[0, 7], &[7], &[]]);
    let lists = || real_lists(&[&[1.0, 2.5], &[-1.0], &[]]);
    for file in [
        parquet([
            ("row", whole([1, 1, 2, 3])),
            ("feature", whole([0, 7, 7, 0])),
            ("value", values()),
        ]),
        parquet([
            ("VALUE", values()),
            ("Feature", text(["0", "7", "7", "null"])),
            ("row", text(["1", "1", "2", "3"])),
        ]),
        parquet([("id", whole([1, 2, 3])), ("indices", indices()), ("values", lists())]),
        parquet([("on", indices()), ("size", lists()), ("who", text(["1", "2", "3"]))]),
    ] {
        assert_eq!(Desk::new().features_of(file), "1: 0=1 7=2.5; 2: 7=-1; 3:");
    }
}

#[test]
fn nulls_declare_rows_and_features() {
    let desk = Desk::new();
    let file = parquet([("row", text(["a", "b", "null"])), ("feature", text(["f", "null", "g"]))]);
    let read = desk.features(&desk.write("t", file)).unwrap();
    assert_eq!(read.show(), "a: f=1; b:");
    assert!(read.features.iter().eq(["f", "g"]));
}

#[test]
fn any_integer_is_a_name() {
    let file = parquet([("row", whole([-1, 1 << 31, 5])), ("feature", whole([1 << 32, -7, 0]))]);
    assert_eq!(Desk::new().features_of(file), "-1: 4294967296=1; 2147483648: -7=1; 5: 0=1");
}

#[test]
fn bad_values_and_cut_files_are_refused() {
    let desk = Desk::new();
    let long = |values| {
        parquet([("row", whole([0, 1, 2])), ("feature", whole([0, 1, 2])), ("value", values)])
    };
    desk.refuses(long(real([1.0, 1.0, f64::NAN])), &["row 3, column \"value\"", "NaN"]);
    desk.refuses(long(real([1.0, 1e300, 1.0])), &["row 2", "too large"]);
    desk.refuses(
        long(Arc::new(Float64Array::from(vec![Some(1.0), None, None]))),
        &["row 2", "null"],
    );
    let lists = |values: &[&[f64]]| {
        let indices = whole_lists(&[&[0], &[0, 1]]);
        parquet([("id", whole([0, 1])), ("indices", indices), ("values", real_lists(values))])
    };
    desk.refuses(lists(&[&[1.0, 1.0], &[1.0]]), &["row 1", "1 indices and 2 values"]);
    desk.refuses(lists(&[&[1.0], &[1.0, f64::INFINITY]]), &["row 2", "infinite"]);
    let sound = long(real([1.0; 3]));
    for length in [4, 11, sound.len() / 2, sound.len() - 1] {
        desk.refuses(&sound[..length], &["truncated"]);
    }
}

#[test]
fn entries_are_long_or_wide() {
    let desk = Desk::new();
    let long = parquet([
        ("who", text(["a", "a", "b"])),
        ("what", whole([1, 2, 1])),
        ("outcome", text(["R", "null", "S"])),
        ("weight", real([2.0, 1.0, 1.0])),
    ]);
    assert_eq!(desk.entries_of(long), "a 1 R*2; a 2 ?; b 1 S");
    let wide = parquet([
        ("id", text(["a", "b"])),
        ("p", real([0.5, f64::NAN])),
        ("q", text(["null", "2"])),
    ]);
    assert_eq!(desk.entries_of(wide), "a p 0.5; b p ?; b q 2");
}

#[test]
fn a_label_is_an_entry_and_never_a_feature() {
    let desk = Desk::new();
    let file = |labels| {
        parquet([
            ("id", text(["a", "b"])),
            ("indices", whole_lists(&[&[3], &[]])),
            ("label", labels),
        ])
    };
    for (labels, entries) in
        [(whole([1, 0]), "a label 1; b label 0"), (whole_lists(&[&[4, 9], &[]]), "a 4; a 9")]
    {
        let path = desk.write("t", file(labels));
        assert_eq!(desk.features(&path).unwrap().show(), "a: 3=1; b:");
        assert_eq!(desk.entries(&path, Purpose::Labels).unwrap(), entries);
    }
}
