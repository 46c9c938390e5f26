use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use sgimc_text::{BLANKS, Row, Splitter};

fn split(record: &str, delimiter: u8) -> Option<Row> {
    let mut row = Row::default();
    Splitter::new(delimiter).split(record, &mut row).then_some(row)
}

#[test]
fn quotes_may_be_padded_and_must_be_closed() {
    let cells = |record, delimiter| {
        split(record, delimiter).map(|row| row.cells().collect::<Vec<_>>().join("|"))
    };
    assert_eq!(cells(" \"a,b\" , c\"d,\"\",", b',').unwrap(), "a,b|c\"d||");
    assert_eq!(cells("\"a b\"\t \"c\"  d ", BLANKS).unwrap(), "a b|c|d");
    assert_eq!(cells("a,\"b,\"\"", b','), None);
}

#[test]
fn only_an_escaping_apostrophe_is_removed() {
    let row = split("'=1+1,''-x,'a,=\"07\"", b',').unwrap();
    assert_eq!([0, 1, 2, 3].map(|column| row.name(column)), ["=1+1", "'-x", "'a", "07"]);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn splitting_undoes_the_csv_crate(
        cells in prop::collection::vec("[aé\",;\t \n]{0,5}", 2..6),
        delimiter in prop::sample::select(b",;\t".to_vec()),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
        writer.write_record(&cells).unwrap();
        let record = String::from_utf8(writer.into_inner().unwrap()).unwrap();
        let row = split(record.strip_suffix('\n').unwrap(), delimiter).unwrap();
        prop_assert!(row.cells().eq(cells.iter().map(|cell| cell.trim())), "{row:?}");
    }
}
