//! Helpers for the tests of readers.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::{Path, PathBuf};

use arrow_array::{ArrayRef, RecordBatch};
use flate2::write::GzEncoder;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use proptest::test_runner::{Config, RngSeed};
use tempfile::TempDir;

use super::{Ask, EntryFiles, Key, Known, Purpose, ReadOptions, Repeats, TableOptions, Value};
use crate::error::Result;
use crate::job::{Job, Resources};

/// The same cases on every run.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

/// What a source gave.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Read {
    pub rows: BTreeSet<String>,
    pub features: BTreeSet<String>,
    pub cells: BTreeMap<(String, String), f32>,
}

impl Read {
    /// Each row with its cells, as `a: f=1 g=2; b:`.
    pub fn show(&self) -> String {
        let show_row = |row: &String| {
            let cells = self.cells.iter().filter(|(key, _)| key.0 == *row);
            cells.fold(format!("{row}:"), |text, (key, value)| format!("{text} {}={value}", key.1))
        };
        self.rows.iter().map(show_row).collect::<Vec<_>>().join("; ")
    }
}

/// A temporary folder, a job, and the options with which its files are read.
pub(crate) struct Desk {
    folder: TempDir,
    pub job: Job,
    pub options: TableOptions,
    /// The rows of X and of Y.
    pub known: [Option<BTreeSet<String>>; 2],
}

impl Known for BTreeSet<String> {
    fn has(&self, name: &str) -> bool {
        self.contains(name)
    }

    fn count(&self) -> usize {
        self.len()
    }
}

impl Desk {
    pub fn new() -> Self {
        let job = Job::new(&Resources { threads: Some(1), ..Resources::default() }).unwrap();
        Self {
            folder: tempfile::tempdir().unwrap(),
            job,
            options: TableOptions::default(),
            known: [None, None],
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }

    pub fn features(&self, path: &Path) -> Result<Read> {
        let options = ReadOptions { table: self.options.clone(), ..ReadOptions::default() };
        let (source, mut read) =
            (super::open(&[path.into()], &options, &self.job)?, Read::default());
        for part in 0..source.parts() {
            source.read(part, &mut |batch| {
                let name = |code| match batch.key(code) {
                    Key::Index(index) => index.to_string(),
                    Key::Text(text) => text.to_owned(),
                };
                read.features
                    .extend(batch.declared.iter().chain(&batch.features).map(|&c| name(c)));
                let mut start = 0;
                for &(row, end) in &batch.runs {
                    read.rows.insert(name(row));
                    for cell in std::mem::replace(&mut start, end as usize)..end as usize {
                        assert!(batch.values[cell].is_finite());
                        let value = read.cells.entry((name(row), name(batch.features[cell])));
                        let (value, adds) = (value.or_default(), source.repeats() == Repeats::Sum);
                        *value = batch.values[cell] + if adds { *value } else { 0.0 };
                    }
                }
                assert_eq!((start, start), (batch.features.len(), batch.values.len()));
                Ok(())
            })?;
        }
        read.cells.retain(|_, value| *value != 0.0);
        source.summarise(&self.job);
        Ok(read)
    }

    /// The entries in the file's order, as `row column value`, with `*weight` unless that is 1.
    pub fn entries(&self, path: &Path, purpose: Purpose) -> Result<String> {
        let mut shown = Vec::new();
        let [x, y] = self.known.each_ref().map(|names| names.as_ref().map(|names| names as _));
        let ask = Ask { known: [x, y], ..Ask::new(purpose, &self.options, &self.job) };
        EntryFiles::open(path, ask)?.for_each(ask, &mut |entry| {
            let value = match entry.value {
                Value::Number(number) => format!(" {number}"),
                Value::Word(word) => format!(" {word}"),
                Value::Measured(_, read) => {
                    format!(" {}{}", ["", "<=", ">=", "<", ">"][read.sign as usize], read.number)
                }
                Value::Missing | Value::Dash => " ?".to_owned(),
                Value::Listed => String::new(),
            };
            let weight = if entry.weight == 1.0 { "".into() } else { format!("*{}", entry.weight) };
            shown.push(format!("{} {}{value}{weight}", entry.row, entry.column));
            Ok(())
        })?;
        Ok(shown.join("; "))
    }

    #[track_caller]
    pub fn features_of(&self, contents: impl AsRef<[u8]>) -> String {
        self.features(&self.write("input", contents)).unwrap().show()
    }

    #[track_caller]
    pub fn entries_of(&self, contents: impl AsRef<[u8]>) -> String {
        self.entries(&self.write("input", contents), Purpose::Entries).unwrap()
    }

    /// Asserts that these features are refused with the file's name and each of `phrases`.
    #[track_caller]
    pub fn refuses(&self, contents: impl AsRef<[u8]>, phrases: &[&str]) {
        let outcome = self.features(&self.write("input", contents));
        fails(outcome.as_ref().map_err(Clone::clone), &["input: "]);
        fails(outcome, phrases);
    }

    #[track_caller]
    pub fn noted(&self, phrase: &str) {
        let notes = self.job.notes();
        assert!(notes.iter().any(|note| note.contains(phrase)), "no {phrase:?} in {notes:?}");
    }
}

#[track_caller]
pub(crate) fn fails<T>(outcome: Result<T>, phrases: &[&str]) {
    let Err(error) = outcome else { panic!("no error with {phrases:?}") };
    for phrase in phrases {
        assert!(error.to_string().contains(phrase), "no {phrase:?} in: {error}");
    }
}

pub(crate) fn shared(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path)
}

pub(crate) fn gzip(contents: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(contents.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// A Parquet file with row groups of two rows.
pub(crate) fn parquet<const N: usize>(columns: [(&str, ArrayRef); N]) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(2)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}
