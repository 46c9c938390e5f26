//! What a reader is asked for, and the choices that it makes on the way.

use std::path::Path;

use super::TableOptions;
use super::cell::listed;
use super::header::{Header, is_unnamed};
use super::shape::Shape;
use crate::error::{Error, Result};
use crate::job::Job;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Features,
    /// The labels in a file of features.
    Labels,
    Entries,
    /// Entries whose values do not matter.
    Pairs,
}

impl Purpose {
    pub(super) fn is_entries(self) -> bool {
        matches!(self, Self::Entries | Self::Pairs)
    }

    /// How a table flag is spelled for this input.
    pub(super) fn flag(self, name: &str) -> String {
        match self {
            Self::Features => format!("--{name} (--x-{name}, --y-{name})"),
            Self::Labels => format!("--x-{name}"),
            Self::Entries | Self::Pairs => format!("--entries-{name}"),
        }
    }
}

/// One request, for all the files of an input.
pub(super) struct Request<'a> {
    pub purpose: Purpose,
    pub options: &'a TableOptions,
    pub job: &'a Job,
    /// The header and shape of the last table, so that the parts of a folder are read alike.
    last: Option<(Vec<String>, Shape)>,
}

impl<'a> Request<'a> {
    pub fn new(purpose: Purpose, options: &'a TableOptions, job: &'a Job) -> Self {
        Self { purpose, options, job, last: None }
    }

    /// The shape of a table with these columns, of which the first `stored` are in the file.
    pub fn shape(
        &mut self,
        path: &Path,
        names: &[String],
        stored: usize,
        decide: impl FnOnce(Header<'_>, Purpose, &TableOptions) -> Result<Shape>,
    ) -> Result<Shape> {
        if self.options.row_names.is_some() || self.options.column_names.is_some() {
            return Err(
                Error::usage("files of names are for matrices, and this is a table").in_file(path)
            );
        }
        if let Some((_, shape)) = self.last.as_ref().filter(|(last, _)| last == names) {
            return Ok(shape.clone());
        }
        let shape = Header::new(names, stored, &self.options.ignore)
            .and_then(|header| decide(header, self.purpose, self.options))
            .map_err(|error| error.in_file(path))?;
        if self.purpose != Purpose::Labels {
            self.report(path, names, &shape);
        }
        self.last = Some((names.to_vec(), shape.clone()));
        Ok(shape)
    }

    fn report(&self, path: &Path, names: &[String], shape: &Shape) {
        let file = path.display();
        self.job.log(format!("{file}: {}", shape.describe(names)));
        if shape.row.is_none() {
            self.job.note(format!(
                "{file}: no column names the rows, so they are numbered; {} chooses one",
                self.purpose.flag("row-key")
            ));
        }
        let used = shape.used();
        let unused = (0..names.len()).filter(|column| used.binary_search(column).is_err());
        let unused: Vec<_> = unused
            .map(|column| &names[column])
            .filter(|name| !is_unnamed(name) && !self.options.ignore.contains(name))
            .collect();
        if !unused.is_empty() && self.purpose != Purpose::Pairs {
            self.job.note(format!("{file}: columns not used: {}", listed(unused)));
        }
    }

    /// Only a workbook has sheets.
    pub fn refuse_sheet(&self, path: &Path) -> Result<()> {
        match self.options.sheet {
            Some(_) => {
                Err(Error::usage("a sheet was named, and this is no workbook").in_file(path))
            }
            None => Ok(()),
        }
    }

    /// The name of the column that named the rows of the last table.
    pub fn row_key(&self) -> Option<String> {
        self.last.as_ref().and_then(|(names, shape)| Some(names[shape.row?].clone()))
    }
}
