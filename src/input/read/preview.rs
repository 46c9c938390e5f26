//! Shows how a table would be read.

use std::path::Path;

use crate::error::Result;
use crate::input::formats::files::InputFile;
use crate::input::formats::{self, Contents, Format};
use crate::input::roles::{Ask, Planner, Purpose};
use crate::input::values::TableOptions;
use crate::job::Job;

/// A preview describes so many columns.
const PREVIEWED: usize = 40;

/// How a table would be read as features and as entries.
#[doc(hidden)]
#[derive(Debug)]
pub struct Preview {
    /// The reading in words, or why there is none.
    pub as_features: String,
    pub as_entries: String,
    /// For the first columns: the name, what it holds, and its roles in the two readings.
    pub columns: Vec<[String; 4]>,
}

impl Preview {
    /// There is none for a folder, a matrix or a file of mutations.
    pub fn of(path: &Path, options: &TableOptions, job: &Job) -> Result<Option<Self>> {
        if !path.is_file() || super::holds_mutations(path, options)? {
            return Ok(None);
        }
        let (file, format, mut columns) = (InputFile::named(path), Format::of(path)?, Vec::new());
        let [features, entries] = [Purpose::Features, Purpose::Entries].map(|purpose| {
            let (ask, mut planner) =
                (Ask { is_quiet: true, ..Ask::new(purpose, options, job) }, Planner::default());
            if let Contents::Table(table, rows) = formats::open(&file, format, options, job)? {
                planner.add(table, rows, ask)?;
            }
            if purpose == Purpose::Features {
                columns = planner.first_columns(PREVIEWED, ask)?;
            }
            planner.finish(ask).map(|mut planned| planned.pop())
        });
        let columns = columns.into_iter().enumerate().map(|(at, (name, holds))| {
            let [first, second] = [&features, &entries].map(|planned| match planned {
                Ok(Some((_, plan))) => plan.shape.role(at),
                _ => "-",
            });
            // Large numbers that name the rows only look like Unix times.
            let holds = if holds == "times" && first == "rows" { "names" } else { holds };
            [&name, holds, first, second].map(str::to_owned)
        });
        let columns: Vec<_> = columns.collect();
        let [as_features, as_entries] = [features, entries].map(|planned| match planned {
            Ok(planned) => {
                planned.map_or(String::new(), |(table, plan)| plan.shape.describe(table.names()))
            }
            Err(error) => format!("refused: {error}"),
        });
        Ok((!columns.is_empty()).then_some(Self { as_features, as_entries, columns }))
    }
}
