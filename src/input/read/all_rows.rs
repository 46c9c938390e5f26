//! Adds the rows that a table of hits cannot show, because they have no features.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::cells::Cells;
use super::pairs::read_names;
use super::{Ids, ReadOptions, Source};
use crate::error::Result;
use crate::input::values::cell::listed;
use crate::input::values::{Batch, Repeats, Tally};
use crate::job::Job;
use crate::stream::NameIndex;

struct AllRows {
    source: Box<dyn Source>,
    file: String,
    names: NameIndex,
    /// Whether the source has each of them.
    is_listed: Vec<AtomicBool>,
}

/// `source` with a further part, which declares every row that `file` names.
/// The rows of Y are the columns of a table of entries.
pub(crate) fn with_all_rows(
    source: Box<dyn Source>,
    file: &Path,
    of_columns: bool,
    job: &Job,
) -> Result<Box<dyn Source>> {
    let names = read_names(file, of_columns, job)?;
    let is_listed = (0..names.names().len()).map(|_| AtomicBool::default()).collect();
    Ok(Box::new(AllRows { source, file: file.display().to_string(), names, is_listed }))
}

impl Source for AllRows {
    fn parts(&self) -> usize {
        self.source.parts() + 1
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        if part == self.source.parts() {
            let tally = Tally::default();
            let mut cells = Cells::new(emit, &tally, false);
            self.names.names().iter().try_for_each(|name| cells.row(name))?;
            return cells.flush();
        }
        let mut buffer = String::new();
        self.source.read(part, &mut |batch| {
            for &(row, _) in &batch.runs {
                if let Some(at) = self.names.find(batch.key(row).text(&mut buffer)) {
                    self.is_listed[at as usize].store(true, Relaxed);
                }
            }
            emit(batch)
        })
    }

    fn repeats(&self) -> Repeats {
        self.source.repeats()
    }

    fn add_ids(&self, ids: &mut Ids) -> Result<()> {
        self.source.add_ids(ids)
    }

    fn summarise(&self, job: &Job) {
        self.source.summarise(job);
        let added =
            || self.names.names().iter().zip(&self.is_listed).filter(|it| !it.1.load(Relaxed));
        let (file, count, all) = (&self.file, added().count(), self.is_listed.len());
        let doubt = if count == all { "; check that both name the rows alike" } else { "" };
        if count > 0 {
            let shown = listed(added().map(|it| it.0));
            job.note(format!("{file}: {count} of its {all} names are not in the input, and are rows with no features: {shown}{doubt}"));
        }
    }

    fn remember(&self, options: &mut ReadOptions) {
        self.source.remember(options);
    }
}
