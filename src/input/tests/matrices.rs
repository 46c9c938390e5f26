use proptest::prelude::*;

use crate::input::Purpose;
use crate::input::testing::{Desk, fails, seeded};

#[test]
fn libsvm_indices_are_names_as_written() {
    let desk = Desk::new();
    for (file, entries) in [
        ("+1 1:1 7:2.5\n-1\n\n   \n-1 7:-1\n", "1 label 1; 2 label -1; 3 label -1"),
        (
            "# about\n3 qid:1 1:1 7:2.5 # a\n2 qid:1\n1 qid:2 7:-1",
            "1 label 3; 2 label 2; 3 label 1",
        ),
        ("4,5 1:1 7:2.5\n5\n 7:-1\n", "1 4; 1 5; 2 5"),
        ("3 8 6\n4 1:1 7:2.5\n5\n4 7:-1\n", "1 4; 2 5; 3 4"),
        ("3 8\n1:1 7:2.5\n\n7:-1\n", "1 1 1; 1 7 2.5; 3 7 -1"),
    ] {
        assert_eq!(desk.features_of(file), "1: 1=1 7=2.5; 2:; 3: 7=-1", "{file}");
        assert_eq!(desk.entries_of(file), entries);
    }
}

#[test]
fn bad_libsvm_lines_are_refused() {
    let desk = Desk::new();
    desk.refuses("1 1:1\n1 2:1 3\n", &["line 2", "\"3\" is not index:value"]);
    desk.refuses("1 1:1\n1 -2:1\n", &["line 2", "not index:value"]);
    desk.refuses("1 1:nan\n", &["line 1", "NaN"]);
    desk.refuses("3 8\n1:1\n", &["truncated", "1 of its 3 rows"]);
    desk.refuses("1 8\n1:1\n2:1\n", &["line 3", "only 1 rows"]);
    desk.refuses("1 8 2\n0 8:1\n", &["line 2", "past the 8 declared"]);
}

#[test]
fn names_for_libsvm_need_a_certain_first_index() {
    let mut desk = Desk::new();
    desk.options.column_names = Some(desk.write("names", "f\ng\nh\n"));
    assert_eq!(desk.features_of("1 0:1 1:2\n"), "1: f=1 g=2");
    assert_eq!(desk.features_of("1 1:2 3:1\n"), "1: f=2 h=1");
    desk.refuses("1 1:2\n", &["index 0 or to index 1", "--first-index"]);
    desk.refuses("1 0:2 3:1\n", &["the index 3 has no name"]);
    desk.options.first_index = Some(1);
    assert_eq!(desk.features_of("1 1:2\n"), "1: f=2");
}

#[test]
fn files_of_names_are_checked() {
    let mut desk = Desk::new();
    let matrix = desk.write("m", "%%MatrixMarket matrix array real general\n2 1\n5\n6\n");
    desk.options.row_names = Some(desk.write("names", "sample\r\n\"a\"\r\nb\tmore\r\n\r\n"));
    assert_eq!(desk.features(&matrix).unwrap().show(), "a: 1=5; b: 1=6");
    for (names, cause) in [("a\n", "1 names for 2"), ("a\na\n", "twice"), ("a\n\nb\n", "no name")] {
        desk.write("names", names);
        fails(desk.features(&matrix), &["names: ", cause]);
    }
}

#[test]
fn numbered_rows_go_on_from_file_to_file() {
    let desk = Desk::new();
    desk.write("parts/a", "1 1:1\n0 2:1\n");
    desk.write("parts/b", "1 3:1\n");
    assert_eq!(desk.features(&desk.path("parts")).unwrap().show(), "1: 1=1; 2: 2=1; 3: 3=1");
    let labels = desk.entries(&desk.path("parts"), Purpose::Labels).unwrap();
    assert_eq!(labels, "1 label 1; 2 label 0; 3 label 1");
}

#[test]
fn a_vast_empty_matrix_costs_nothing() {
    let desk = Desk::new();
    let matrix = |width: u64| {
        format!("%%MatrixMarket matrix coordinate pattern general\n1 {width} 1\n1 9\n")
    };
    assert_eq!(desk.features_of(matrix(2_000_000_000)), "1: 9=1");
    desk.noted("nearly all of the 2000000000 columns are empty");
    desk.refuses(matrix(1 << 31), &["line 2", "past the limit"]);
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn matrix_market_libsvm_and_numpy_agree_with_a_wide_table(
        rows in (4..7usize).prop_flat_map(|width| prop::collection::vec(prop::collection::vec(-2..3i8, width), 1..6)),
        transpose: bool,
    ) {
        let (height, width) = (rows.len(), rows[0].len());
        let numbered = |count: usize, end: &str| (1..=count).map(|n| format!("{n}{end}")).collect::<String>();
        let mut table = format!("id,{}\n", numbered(width, ","));
        let mut market = format!("%%MatrixMarket matrix coordinate integer general\n{height} {width} {}\n", height * width);
        let mut libsvm = String::new();
        let header = format!("{{'descr': '|i1', 'fortran_order': False, 'shape': ({height}, {width}), }}\n");
        let mut numpy = [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat();
        for (row, values) in (1..).zip(&rows) {
            (table, libsvm) = (format!("{table}\n{row}"), libsvm + "\n1");
            for (column, &value) in (1..).zip(values) {
                table += &format!(",{value}");
                market += &format!("{row} {column} {value}\n");
                libsvm += &format!(" {column}:{value}");
                numpy.push(value as u8);
            }
        }
        let mut desk = Desk::new();
        desk.options.transpose = transpose;
        let expected = desk.features(&desk.write("t", table)).unwrap();
        prop_assert_eq!(expected.rows.len(), if transpose { width } else { height });
        prop_assert_eq!(&desk.features(&desk.write("t", market)).unwrap(), &expected);
        prop_assert_eq!(&desk.features(&desk.write("t", libsvm)).unwrap(), &expected);
        desk.options.row_names = Some(desk.write("r", numbered(expected.rows.len(), "\n")));
        desk.options.column_names = Some(desk.write("c", numbered(expected.features.len(), "\n")));
        prop_assert_eq!(&desk.features(&desk.write("t", numpy)).unwrap(), &expected);
    }
}
