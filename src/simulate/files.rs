//! Writes the tables and the features of a simulated data set.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::error::{OnFile, Result};
use crate::input::{Batch, ReadOptions, Repeats, Source};
use crate::job::Job;
use crate::store::build::Builder;
use crate::store::writer::Destination;
use crate::store::{Summary, export};
use crate::stream::Output;

/// A CSV file of three columns, whose cells need no quotes.
pub(super) struct Triples {
    output: Output,
    path: PathBuf,
}

impl Triples {
    /// `train.csv` and `test.csv`.
    pub fn entries(folder: &Path) -> Result<[Self; 2]> {
        let create = |name| Self::create(folder.join(name), ["row", "column", "value"]);
        Ok([create("train.csv")?, create("test.csv")?])
    }

    pub fn truth(folder: &Path) -> Result<Self> {
        Self::create(folder.join("truth.csv"), ["feature", "column", "effect"])
    }

    fn create(path: PathBuf, header: [&str; 3]) -> Result<Self> {
        let mut triples = Self { output: Output::create(&path)?, path };
        triples.push(header[0], header[1], header[2])?;
        Ok(triples)
    }

    pub fn push(
        &mut self,
        one: impl Display,
        two: impl Display,
        three: impl Display,
    ) -> Result<()> {
        writeln!(self.output, "{one},{two},{three}").on_file(&self.path)
    }

    pub fn commit(self) -> Result<PathBuf> {
        self.output.commit().map(|()| self.path)
    }
}

/// Writes Parquet as `convert` does. `fill` adds one row to a batch.
pub(super) fn write_features(
    path: &Path,
    rows: usize,
    fill: impl Fn(usize, &mut Batch) + Sync,
    job: &Job,
) -> Result<Summary> {
    let source = Generated { rows, fill };
    let store = Builder::new(&source, job).build(ReadOptions::default(), Destination::Scratch)?;
    export::write_long_form(&store, Output::create(path)?, path, job)
}

struct Generated<F> {
    rows: usize,
    fill: F,
}

const ROWS_PER_PART: usize = 256;

impl<F: Fn(usize, &mut Batch) + Sync> Source for Generated<F> {
    fn parts(&self) -> usize {
        self.rows.div_ceil(ROWS_PER_PART)
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        let mut batch = Batch::default();
        for row in (part * ROWS_PER_PART..self.rows).take(ROWS_PER_PART) {
            (self.fill)(row, &mut batch);
            if batch.is_full() {
                emit(&mut batch)?;
                batch.clear();
            }
        }
        emit(&mut batch)
    }

    /// A mutation can arise twice in one line of descent.
    fn repeats(&self) -> Repeats {
        Repeats::Largest
    }

    fn summarise(&self, _: &Job) {}
}
