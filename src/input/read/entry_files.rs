//! Any number of tables and matrices as one stream of entries.

use std::path::Path;

use super::reader::Readers;
use crate::error::{Error, Result};
use crate::input::formats::files;
use crate::input::roles::{Ask, Purpose};
use crate::input::values::cell::quoted;
use crate::input::values::{Entry, EntryOptions, Reading, Tally, Value, Visit};
use crate::job::Job;

/// A file or folder of entries, whose columns have their roles.
pub(crate) struct EntryFiles<'a> {
    path: &'a Path,
    readers: Readers,
}

impl<'a> EntryFiles<'a> {
    pub fn open(path: &'a Path, ask: Ask<'_>) -> Result<Self> {
        let files = files::data_files(files::expand(&[path.to_owned()])?, ask.job)?;
        Ok(Self { path, readers: Readers::open(&files, ask)? })
    }

    /// The name of the column that names the rows, if there is one.
    pub fn row_key(&self) -> Option<&str> {
        let (names, plan) = self.readers.plans.last()?;
        Some(&names[plan.shape.row?])
    }

    /// What a model should remember of the tables.
    pub fn readings(&self) -> Vec<Reading> {
        self.readers.plans.iter().filter_map(|plan| plan.1.reading.clone()).collect()
    }

    /// Streams the entries in the files' own order.
    pub fn for_each(&self, ask: Ask<'_>, visit: &mut Visit<'_>) -> Result<()> {
        let Ask { purpose, options, job, .. } = ask;
        // Names to keep that are not in a header are those of the matrix's columns.
        let filters = purpose.is_entries()
            && !options.keep.is_empty()
            && !self.readers.has_headings(&options.keep);
        let (tally, mut found, mut count) =
            (Tally::default(), vec![false; options.keep.len()], 0u16);
        // These include the spellings that a model remembers.
        let missing: Vec<_> =
            self.readings().into_iter().flat_map(|it| it.flags.missing_values).collect();
        let mut checked = |mut entry: Entry<'_>| {
            count = count.wrapping_add(1);
            if count == 0 {
                job.check()?;
            }
            if options.transpose && purpose.is_entries() {
                std::mem::swap(&mut entry.row, &mut entry.column);
            }
            if entry.value.is_among(&missing) {
                entry.value = Value::Missing;
            }
            if filters {
                let is_it = |name: &String| name.eq_ignore_ascii_case(entry.column);
                let Some(kept) = options.keep.iter().position(is_it) else { return Ok(()) };
                found[kept] = true;
            }
            visit(entry).map_err(|error| entry.locate(error))
        };
        self.readers
            .all
            .iter()
            .try_for_each(|reader| reader.entries(purpose, &tally, &mut checked))?;
        if let Some(absent) = found.iter().position(|&found| !found && filters) {
            let cause = format!("there is no column {}", quoted(&options.keep[absent]));
            return Err(Error::input(cause)
                .in_file(self.path)
                .advise(format!("correct {}", ask.flag("keep"))));
        }
        if !ask.is_quiet {
            tally.report(&self.path.display().to_string(), job);
        }
        Ok(())
    }
}

/// Calls `visit` with the row and column of each pair that a file lists, in the file's order.
pub(crate) fn for_each_pair(
    path: &Path,
    options: &EntryOptions,
    job: &Job,
    visit: &mut dyn FnMut(&str, &str) -> Result<()>,
) -> Result<()> {
    let ask = Ask {
        readings: &options.trained.readings,
        ..Ask::new(Purpose::Pairs, &options.table, job)
    };
    EntryFiles::open(path, ask)?.for_each(ask, &mut |entry| visit(entry.row, entry.column))
}
