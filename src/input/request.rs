//! What a reader is asked for, and the choices that it makes on the way.

use std::path::Path;

use super::TableOptions;
use super::cell::listed;
use super::encoding::Encoding;
use super::header::{Header, is_unnamed};
use super::shape::{Body, Form, Profile, Shape};
use crate::error::{Error, Result};
use crate::job::Job;

/// A preview describes so many columns.
const PREVIEWED: usize = 40;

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
}

/// Gives the share of some names that are rows of X.
pub(crate) type ShareInX<'a> = dyn Fn(&[String]) -> Result<f64> + 'a;

/// All that is known about a table beside its cells.
#[derive(Clone, Copy)]
pub(crate) struct Ask<'a> {
    pub purpose: Purpose,
    pub options: &'a TableOptions,
    /// The rules by which a model's features were read.
    pub trained: &'a Encoding,
    /// The label of the positive class, if it is known.
    pub positive: Option<&'a str>,
    pub in_x: Option<&'a ShareInX<'a>>,
    /// The table has no header, so the names of its columns are no evidence.
    pub headless: bool,
    /// The format says that any filled cell is a 1.
    pub presence: bool,
}

impl<'a> Ask<'a> {
    pub fn new(purpose: Purpose, options: &'a TableOptions) -> Self {
        let trained = Encoding::NONE;
        Self {
            purpose,
            options,
            trained,
            positive: None,
            in_x: None,
            headless: false,
            presence: false,
        }
    }

    /// How a table flag is spelled for this input.
    pub(super) fn flag(&self, name: &str) -> String {
        let usual = match self.purpose {
            Purpose::Features => "",
            Purpose::Labels => "x-",
            Purpose::Entries | Purpose::Pairs => "entries-",
        };
        let prefix = self.options.flag_prefix.as_deref().unwrap_or(usual);
        let is_features = name == "column-key" && prefix != "entries-";
        format!("--{prefix}{}", if is_features { "feature-key" } else { name })
    }

    pub(super) fn share_in_x(&self, names: &[String]) -> Result<Option<f64>> {
        self.in_x.map(|share| share(names)).transpose()
    }

    pub(super) fn guesses_codes(&self) -> bool {
        !self.options.no_missing_codes
    }
}

/// One request, for all the files of an input.
pub(super) struct Request<'a> {
    pub ask: Ask<'a>,
    pub job: &'a Job,
    /// The header and shape of the last table, so that the parts of a folder are read alike.
    pub last: Option<(Vec<String>, Shape)>,
    /// In a preview, what the first columns hold. Nothing is then said.
    pub preview: Option<Vec<(String, &'static str)>>,
}

impl<'a> Request<'a> {
    pub fn new(ask: Ask<'a>, job: &'a Job) -> Self {
        Self { ask, job, last: None, preview: None }
    }

    /// Says something about a file, unless it was said when its features were read.
    pub fn note(&self, path: &Path, text: impl std::fmt::Display) {
        if !self.is_silent() {
            self.job.note(format!("{}: {text}", path.display()));
        }
    }

    fn is_silent(&self) -> bool {
        self.ask.purpose == Purpose::Labels || self.preview.is_some()
    }

    /// The shape of a table with these columns, of which the first `stored` are in the file.
    pub fn shape(
        &mut self,
        path: &Path,
        (names, stored): (&[String], usize),
        body: &dyn Body,
        decide: impl FnOnce(Header<'_>, &Self) -> Result<Shape>,
    ) -> Result<Shape> {
        let options = self.ask.options;
        if options.row_names.is_some() || options.column_names.is_some() {
            return Err(
                Error::usage("files of names are for matrices, and this is a table").in_file(path)
            );
        }
        if let Some((_, shape)) = self.last.as_ref().filter(|(last, _)| last == names) {
            return Ok(shape.clone());
        }
        if let Some(preview) = &mut self.preview {
            let holds = |at| Profile::of(body.sample(at), &options.missing_values).describe();
            let columns = names.iter().take(PREVIEWED).enumerate();
            *preview = columns.map(|(at, name)| (name.clone(), holds(at))).collect();
        }
        let shape = Header::new(names, stored, &options.ignore)
            .and_then(|header| decide(header, self))
            .map_err(|error| error.in_file(path))?;
        if !self.is_silent() {
            self.report(path, names, &shape);
        }
        self.last = Some((names.to_vec(), shape.clone()));
        Ok(shape)
    }

    fn report(&self, path: &Path, names: &[String], shape: &Shape) {
        let (ask, reading) = (self.ask, shape.describe(names));
        if shape.is_guess {
            let [layout, key] = ["layout", "row-key"].map(|name| ask.flag(name));
            self.note(
                path,
                format!("{reading}; this is a guess, which {layout} and {key} overrule"),
            );
        } else {
            self.job.log(format!("{}: {reading}", path.display()));
        }
        if shape.row.is_none() {
            let flag = ask.flag("row-key");
            self.note(
                path,
                format!("no column names the rows, so they are numbered; {flag} chooses one"),
            );
        }
        let used = shape.used();
        let unused = (0..names.len()).filter(|column| used.binary_search(column).is_err());
        let unused: Vec<_> = unused
            .map(|column| &names[column])
            .filter(|name| !is_unnamed(name) && !ask.options.ignore.contains(name))
            .collect();
        if !unused.is_empty() && ask.purpose != Purpose::Pairs && ask.options.keep.is_empty() {
            let advice = match shape.form {
                Form::Wide(_) => format!("; {} chooses others", ask.flag("keep")),
                _ => String::new(),
            };
            self.note(path, format!("columns not used: {}{advice}", listed(unused)));
        }
        shape.encoder.notes.iter().for_each(|note| self.note(path, note));
    }

    /// Only a workbook has sheets.
    pub fn refuse_sheet(&self, path: &Path) -> Result<()> {
        match self.ask.options.sheet {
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

    /// Whether the columns to keep are those of the table, and not names in its cells.
    pub fn keeps_by_header(&self) -> bool {
        let has =
            |names: &[String], name: &str| names.iter().any(|it| it.eq_ignore_ascii_case(name));
        let keep = &self.ask.options.keep;
        self.last.as_ref().is_some_and(|(names, _)| keep.iter().any(|name| has(names, name)))
    }
}
