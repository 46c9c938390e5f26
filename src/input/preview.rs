//! Shows how a table would be read, from its first lines.

use std::path::Path;

use super::request::{Ask, Request};
use super::{Purpose, TableOptions, files, format};
use crate::error::Result;
use crate::job::Job;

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
        let file = files::InputFile::named(path);
        let format = format::Format::of(path)?;
        if matches!(format, format::Format::Numpy | format::Format::Market | format::Format::Libsvm)
        {
            return Ok(None);
        }
        let [features, entries] = [Purpose::Features, Purpose::Entries].map(|purpose| {
            let mut request = Request::new(Ask::new(purpose, options), job);
            request.preview = Some(Vec::new());
            let reading = match (format::open(&file, 0, &mut request), &request.last) {
                (Err(error), _) => format!("refused: {error}"),
                (_, Some((names, shape))) => shape.describe(names),
                (_, None) => String::new(),
            };
            (reading, request.last, request.preview.unwrap_or_default())
        });
        let columns = features.2.iter().enumerate().map(|(at, (name, holds))| {
            let [first, second] = [&features.1, &entries.1]
                .map(|last| last.as_ref().map_or("-", |(_, shape)| shape.role(at)));
            [name, *holds, first, second].map(str::to_owned)
        });
        let columns: Vec<_> = columns.collect();
        Ok((!columns.is_empty()).then_some(Self {
            as_features: features.0,
            as_entries: entries.0,
            columns,
        }))
    }
}
