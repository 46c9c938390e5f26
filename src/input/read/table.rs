//! What the readers of features and of entries share about one table.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::ReadOptions;
use super::cells::Cells;
use super::reader::Reader;
use crate::error::Result;
use crate::input::formats::{Block, Line, Table};
use crate::input::roles::{Plan, Purpose};
use crate::input::values::cell::print;
use crate::input::values::{Repeats, Tally, Visit};
use crate::job::Job;

/// The property in which `convert` keeps how it read the input of a Parquet file.
pub(crate) const OPTIONS_PROPERTY: &str = "sgimc_stream.read_options";

pub(super) struct TableReader {
    pub table: Table,
    pub plan: Arc<Plan>,
    /// The number of the first row, if rows have no names.
    pub first_row: u64,
}

impl TableReader {
    /// Visits one part, with `columns` and those that name and pick its lines.
    pub fn for_each_block(
        &self,
        part: usize,
        columns: impl IntoIterator<Item = usize>,
        tally: &Tally,
        mut visit: impl FnMut(Block<'_>) -> Result<()>,
    ) -> Result<()> {
        let Plan { shape, picks, .. } = &*self.plan;
        let mut columns: Vec<_> =
            columns.into_iter().chain(shape.row).chain(picks.columns()).collect();
        columns.sort_unstable();
        columns.dedup();
        self.table.for_each_block(part, &columns, tally, |block| visit(block).map(Continue))
    }

    /// Visits the lines that are picked, each with the name of its row.
    #[inline]
    pub fn for_each_line(
        &self,
        block: Block<'_>,
        tally: &Tally,
        mut visit: impl FnMut(Line<'_>, &str) -> Result<()>,
    ) -> Result<()> {
        let Plan { shape, picks, .. } = &*self.plan;
        block.require(shape.row.as_slice())?;
        let (mut buffer, mut joined) = (String::new(), String::new());
        for line in block.lines() {
            if !picks.admit(line) {
                tally.unpicked.fetch_add(1, Relaxed);
                continue;
            }
            let name = match (shape.row, shape.family) {
                (None, _) => print(self.first_row + line.number(), &mut buffer),
                (Some(row), None) => line.name(row, &mut buffer),
                (Some(row), Some(family)) => {
                    let family = line.name(family, &mut buffer).to_owned();
                    print(format_args!("{family}_{}", line.name(row, &mut buffer)), &mut joined)
                }
            };
            if is_total(name) {
                tally.totals.fetch_add(1, Relaxed);
            }
            visit(line, name).map_err(|error| line.place().locate(self.table.path(), error))?;
        }
        Ok(())
    }
}

#[inline]
fn is_total(name: &str) -> bool {
    ["total", "totals", "grand total", "sum"].iter().any(|word| word.eq_ignore_ascii_case(name))
}

impl Reader for TableReader {
    fn parts(&self) -> usize {
        self.table.parts()
    }

    fn features(&self, part: usize, cells: &mut Cells<'_>) -> Result<()> {
        self.read_features(part, cells)
    }

    fn entries(&self, purpose: Purpose, tally: &Tally, visit: &mut Visit<'_>) -> Result<()> {
        (0..self.parts()).try_for_each(|part| self.read_entries(part, purpose, tally, visit))
    }

    fn numbered_rows(&self) -> Result<u64> {
        if self.plan.shape.row.is_none() { self.table.count_lines() } else { Ok(0) }
    }

    fn repeats(&self) -> Repeats {
        if self.plan.shape.is_presence { Repeats::Largest } else { Repeats::MustAgree }
    }

    fn is_transposed(&self) -> bool {
        self.plan.shape.is_transposed
    }

    fn summarise(&self, job: &Job) {
        for note in self.plan.shape.encoder.take_codes(self.table.names()) {
            job.note(format!("{}: {note}", self.table.path().display()));
        }
    }

    fn remember(&self, options: &mut ReadOptions) {
        let kept = self.table.property(OPTIONS_PROPERTY);
        match kept.and_then(|json| serde_json::from_str::<ReadOptions>(&json).ok()) {
            Some(kept) => {
                options.mutations = kept.mutations;
                options.encoding.add(&kept.encoding, None);
            }
            None => {
                options.encoding.add(&self.plan.shape.encoder.learnt(), self.plan.reading.as_ref())
            }
        }
    }
}
