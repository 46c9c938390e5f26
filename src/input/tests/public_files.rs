//! Every public test file that is not a mutation format is read correctly or refused with its cause.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value as Json;

use crate::input::Purpose;
use crate::input::testing::{Desk, Read, fails, shared};

fn files(folder: &str) -> Vec<(String, PathBuf)> {
    let paths = std::fs::read_dir(shared("formats").join(folder)).unwrap();
    let named = |path: PathBuf| (path.file_name().unwrap().to_str().unwrap().to_owned(), path);
    paths.map(|entry| named(entry.unwrap().path())).collect()
}

/// What SciPy and pyarrow read in each file, by its name.
fn reference(paths: impl IntoIterator<Item = PathBuf>) -> Json {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/read_reference.py");
    let output = Command::new("python3").arg(script).args(paths).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn cells(reference: &Json) -> BTreeMap<(String, String), f32> {
    let cells: Vec<(String, String, f64)> = serde_json::from_value(reference.clone()).unwrap();
    cells.into_iter().map(|(row, feature, value)| ((row, feature), value as f32)).collect()
}

fn cause<'a>(causes: &[(&str, &'a str)], name: &str) -> Option<&'a str> {
    causes.iter().find(|(part, _)| name.contains(part)).map(|&(_, cause)| cause)
}

#[test]
#[ignore = "reads ../shared and needs Python"]
fn valid_matrix_market_files_agree_with_scipy() {
    let causes = [("complex", "complex"), (".bz2", "bzip2")];
    let (desk, files) = (Desk::new(), files("matrix-market/valid"));
    let readable = files.iter().filter(|(name, _)| cause(&causes, name).is_none());
    let reference = reference(readable.map(|file| file.1.clone()));
    assert_eq!(files.len(), 30);
    for (name, path) in &files {
        match cause(&causes, name) {
            Some(cause) => fails(desk.features(path), &[cause]),
            None => {
                assert_eq!(desk.features(path).unwrap().cells, cells(&reference[name]), "{name}")
            }
        }
    }
}

#[test]
#[ignore = "reads ../shared"]
fn irregular_matrix_market_files_are_read_and_invalid_ones_refused() {
    let desk = Desk::new();
    let nist = desk.features(&shared("formats/matrix-market/valid/nist_ex1.mtx")).unwrap().show();
    let identity = "1: 1=1; 2: 2=1; 3: 3=1";
    let contents = [("nist", &*nist), ("indented", "1: 1=1"), ("", identity)];
    for (name, path) in files("matrix-market/lenient") {
        assert_eq!(Some(&*desk.features(&path).unwrap().show()), cause(&contents, &name), "{name}");
    }
    let causes = [
        ("bad_banner", "banner's first word"),
        ("bad_field", "banner's field"),
        ("bad_format", "banner's format"),
        ("bad_object", "banner's object"),
        ("bad_symmetry", "banner's symmetry"),
        ("bad_value_4", "\"ffsafdsafas\" is not between 1 and 4"),
        ("bad_value", "is not a number"),
        ("dimensions", "none negative"),
        ("indices", "is not between 1 and 7"),
        ("too_long", "more cells than the 3 declared"),
        ("header_1", "truncated before its size line"),
        ("header_2", "ends before its symmetry"),
        ("truncated_lines", "2 of its 12 cells"),
        ("truncated_line", "line 5: the line is cut short"),
    ];
    for (name, path) in files("matrix-market/invalid") {
        fails(desk.features(&path), &[&name, cause(&causes, &name).unwrap()]);
    }
}

#[test]
#[ignore = "reads ../shared"]
fn libsvm_data_sets_agree_with_their_tables() {
    let desk = Desk::new();
    for set in ["mushrooms", "segment", "covtype"] {
        let table = shared(&format!("data/{set}/x.csv.gz"));
        let mut lines = crate::input::formats::lines::Lines::open(&table).unwrap();
        let header = lines.next().unwrap().unwrap().strip_prefix("id,").unwrap().replace(',', "\n");
        let mut rows = String::new();
        while let Some(line) = lines.next().unwrap() {
            rows.extend([line.split(',').next().unwrap(), "\n"]);
        }
        let mut named = Desk::new();
        named.options.row_names = Some(named.write("rows", rows));
        named.options.column_names = Some(named.write("names", header));
        let libsvm: Read = named.features(&shared(&format!("data/{set}/x.libsvm"))).unwrap();
        assert!(libsvm == desk.features(&table).unwrap(), "{set}");
    }
}

#[test]
#[ignore = "reads ../shared"]
fn phenotype_and_covariate_files_are_read() {
    let mut desk = Desk::new();
    let entries = |desk: &Desk, name| desk.entries(&shared("formats").join(name), Purpose::Entries);
    for (name, start) in [
        ("pyseer/example.pheno", "sample_1 continuous 1; sample_1 binary 0; sample_2 continuous 2"),
        ("pyseer/subset.pheno", "sample_1 continuous 1; sample_1 binary 0; sample_2 continuous 2"),
        ("pyseer/subset_int.pheno", "1 continuous 1; 1 binary 0; 2 continuous 2"),
        ("pyseer/subset.cont.pheno", "6259_5#1 phenotype 1; 6259_5#2 phenotype 2"),
        ("pyseer/covariates.txt", "sample_1 quantitative 1; sample_1 categorical 1"),
        ("pyseer/covariates_missing.txt", "sample_10 quantitative 10; sample_10 categorical 1"),
        ("mutation-tables/PHENOTYPES.csv", "ERR9993146 LZD R; ERR9993146 BDQ S"),
    ] {
        assert!(entries(&desk, name).unwrap().starts_with(start), "{name}");
    }
    let chars = shared("formats/pyseer/chars.pheno");
    let outcome = crate::Entries::open(chars, None, None, &Default::default(), &desk.job);
    fails(outcome, &["line ", "is neither a number"]);
    desk.options.row_key = Some("UNIQUEID".into());
    assert!(entries(&desk, "mutation-tables/PHENOTYPES.csv").unwrap().starts_with("site.10."));
}

#[test]
#[ignore = "reads ../shared and needs Python"]
fn parquet_files_agree_with_pyarrow_or_are_no_matrix() {
    let causes = [
        ("binary_truncated", "not UTF-8"),
        ("split_extended", "FixedSizeBinary"),
        ("column_chunk", ""),
        ("datapage_v2.snappy", ""),
        ("null_list", ""),
        ("dict-page-offset-zero", "does not follow its specification"),
        ("floating_orders", "NaN"),
        ("float16_nonzeros", "NaN"),
        ("incorrect_map", "is not a number"),
        ("nested_lists", "holds lists where"),
        ("old_list", "holds lists where"),
        ("nested_maps", "holds maps where"),
        ("nulls.snappy", "structs of \"b_c_int\""),
        ("repeated_no_annotation", "structs of \"phone\""),
        ("list_columns", "leave it out with --ignore"),
        ("map_no_value", "leave it out with --ignore"),
        ("nested_structs", "leave it out with --ignore"),
        ("impala", "leave it out with --ignore"),
        ("repeated_primitive", "leave it out with --ignore"),
    ];
    // The rows and non-zeros that pyarrow finds outside the columns of names and times.
    let sizes = [
        ("alltypes_dictionary", [2, 8]),
        ("alltypes_plain.parquet", [8, 32]),
        ("alltypes_plain.snappy", [2, 8]),
        ("alltypes_tiny_pages", [7300, 64240]),
        ("datapage_v1", [5120, 10_240]),
        ("int32_with_null_pages", [1000, 725]),
        ("rle_boolean_encoding", [68, 36]),
    ];
    let matrices = "byte_stream_split.zstd delta_binary_packed hadoop_lz4_compressed \
        non_hadoop_lz4_compressed lz4_raw_compressed plain-dict-uncompressed-checksum \
        rle-dict-snappy-checksum sort_columns unknown-logical-type";
    let file = |stem: &str| shared(&format!("formats/parquet/{stem}.parquet"));
    let (mut desk, reference) = (Desk::new(), reference(matrices.split(' ').map(file)));
    let files = files("parquet");
    assert_eq!(files.len(), 63);
    for (name, path) in files.iter().filter(|(name, _)| name != "INDEX.tsv") {
        let twin = name.replace("_expect.csv", ".parquet");
        if let Some((_, size)) = sizes.iter().find(|(part, _)| name.contains(part)) {
            let read = desk.features(path).unwrap();
            assert_eq!([read.rows.len(), read.cells.len()], *size, "{name}");
            continue;
        } else if name.starts_with("delta_byte_array") || name.starts_with("delta_encoding") {
            // Categories, which must be those of the same table as text. One has `:` after its names.
            let text = path.with_file_name(twin.replace(".parquet", "_expect.csv"));
            let [own, text] = [path, &text].map(|path| {
                let cells = desk.features(path).unwrap().cells.into_iter();
                BTreeMap::from_iter(
                    cells.map(|(key, value)| ((key.0, key.1.replace(':', "")), value)),
                )
            });
            assert!(own.len() > 1000 && own == text, "{name}");
            continue;
        }
        match (reference.get(&twin), cause(&causes, name)) {
            (Some(expected), _) => {
                assert!(desk.features(path).unwrap().cells == cells(expected), "{name}")
            }
            // These are checked below.
            (None, Some("")) => {}
            (None, cause) => {
                fails(desk.features(path), &[name, cause.unwrap_or("no column of values")])
            }
        }
    }
    for (stem, key, contents) in [
        ("column_chunk_key_value_metadata", None, ""),
        ("null_list", None, "0:"),
        ("datapage_v2.snappy", Some("e"), "1: 1=1 2=1 3=1; 2:; 3:; 4: 1=1 2=1 3=1; 5: 1=1 2=1"),
        ("nonnullable.impala", Some("Int_Map"), "8: k1=-1"),
        ("map_no_value", Some("my_map_no_v"), "0: 1=1 2=1 3=1; 1: 4=1 5=1 6=1; 2: 7=1 8=1 9=1"),
    ] {
        desk.options.column_key = key.map(str::to_owned);
        assert_eq!(desk.features(&file(stem)).unwrap().show(), contents, "{stem}");
    }
}
