//! Tables as people save them.

use proptest::prelude::*;

use crate::input::testing::{Desk, fails, gzip, seeded};
use crate::input::{Decimal, Purpose};

const CLEAN: &str = "sé1 RIF 0.5; sé1 INH R; s2 INH -1234.25; s3 RIF ?";

fn encoded(text: &str, encoding: usize) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match encoding {
        0 => text.into(),
        1 => marked.into(),
        2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        3 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        4 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => encoding_rs::WINDOWS_1252.encode(text).0.into(),
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_mix_of_habits_gives_the_clean_result(
        delimiter in prop::sample::select(vec![",", ";", "\t"]),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        title in prop::sample::select(vec!["", "Results", "Lab 3, March 2024", "# by hand; checked", "Results|||"]),
        missing in prop::sample::select(vec!["NA", "n/a", "#N/A", "NaN", ".", "null"]),
        encoding in 0..6usize,
        [long, comma, quoted, padded, blank_rows, trailing, last_end, zipped] in any::<[bool; 8]>(),
    ) {
        let rows = match long {
            true => "isolate|drug|result/sé1|RIF|0.5/sé1|INH|R/s2|INH|-1234.25/s3|RIF|?",
            false => "isolate|RIF|INH/sé1|0.5|R/s2||-1234.25/s3|?|",
        };
        let cell = |cell: &str| {
            let cell = if comma { cell.replace('.', ",") } else { cell.into() }.replace('?', missing);
            let cell = if quoted || cell.contains(delimiter) { format!("\"{cell}\"") } else { cell };
            if padded { format!(" {cell}  ") } else { cell }
        };
        let mut lines = vec![title.replace('|', delimiter)];
        for row in rows.split('/') {
            let cells: Vec<_> = row.split('|').map(cell).collect();
            lines.extend(blank_rows.then(|| delimiter.repeat(2)));
            lines.push(cells.join(delimiter) + if trailing { delimiter } else { "" });
        }
        let text = lines.join(line_end) + if last_end { line_end } else { "" };
        let bytes = encoded(&text, encoding);
        let desk = Desk::new();
        let read = desk.entries(&desk.write("t", if zipped { gzip(bytes) } else { bytes }), Purpose::Entries);
        prop_assert_eq!(read.map_err(|error| error.to_string()), Ok(CLEAN.into()), "{:?}", text);
    }
}

#[test]
fn guesses_are_said() {
    let desk = Desk::new();
    assert_eq!(desk.entries_of(b"Title\n\nid;p\ns\xe9;1\nTotal;1\n"), "sé p 1; Total p 1");
    desk.noted("1 lines above the header");
    desk.noted("read as Windows-1252");
    desk.noted("called Total");
    assert_eq!(desk.entries_of("sep=|\nid|p\na,b|1\n"), "a,b p 1");
}

#[test]
fn what_is_ambiguous_names_its_cause() {
    let mut desk = Desk::new();
    desk.refuses("id;f\na;1,234\n", &["line 2", "may be 1234 or 1.234", "--decimal"]);
    desk.refuses(b"id,f\n\xc7\xf3\xed\xee,1\n", &["line 2", "neither all UTF-8 nor Windows-1252"]);
    desk.refuses(b"id,f\n\xc3\xa9,1\n\xe9,1\n", &["line 3", "neither all UTF-8"]);
    desk.refuses(&encoded("id,f\na,1\n", 2)[..19], &["UTF-16", "damaged"]);
    desk.refuses(b"\xd0\xcf\x11\xe0\xa1\xb1", &["old or encrypted workbook", ".xlsx"]);
    desk.options.decimal = Some(Decimal::Comma);
    assert_eq!(desk.features_of("id;f\na;1,234\n"), "a: f=1.234");
}

#[test]
fn limits_on_size_and_nesting_are_kept() {
    let desk = Desk::new();
    desk.refuses(gzip(format!("id,f\n{}", "x".repeat(17 << 20))), &["line 2", "limit of 16 MiB"]);
    desk.refuses(format!("id{}\n", ",f".repeat(1 << 20)), &["more than 1048576 columns"]);
    desk.write(&format!("{}t.csv", "deep/".repeat(20)), "id,f\na,1\n");
    fails(desk.features(&desk.path("deep")), &["nested more than 16 deep"]);
}

#[test]
fn folders_give_their_partitions_and_skip_their_bookkeeping() {
    let desk = Desk::new();
    desk.write("t/drug=R%2FIF/part-10.csv", "id,value\nb,0\n");
    desk.write("t/drug=R%2FIF/part-2.csv", "id,value\na,1\n");
    desk.write("t/_temporary/part-3.csv", "id,value\nc,1\n");
    desk.write("t/README.md", "About");
    assert_eq!(desk.entries(&desk.path("t"), Purpose::Entries).unwrap(), "a R/IF 1; b R/IF 0");
    desk.noted("\"README.md\"");
    desk.write("t/drug=__HIVE_DEFAULT_PARTITION__/part-0.csv", "id,value\nc,1\n");
    fails(desk.entries(&desk.path("t"), Purpose::Entries), &["the column has no name"]);
    desk.write("t/_delta_log/0.json", "{}");
    fails(desk.entries(&desk.path("t"), Purpose::Entries), &["Delta Lake", "superseded"]);
}
