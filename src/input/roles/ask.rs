//! What a reader is asked for, and all that is known about a table beside its cells.

use std::path::Path;

use super::encoding::Encoding;
use crate::input::values::cell::shell_word;
use crate::input::values::{Reading, TableOptions};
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
    pub fn is_entries(self) -> bool {
        matches!(self, Self::Entries | Self::Pairs)
    }
}

/// The names of the rows of X or of Y.
pub(crate) trait Known {
    fn has(&self, name: &str) -> bool;

    fn count(&self) -> usize;
}

#[derive(Clone, Copy)]
pub(crate) struct Ask<'a> {
    pub purpose: Purpose,
    pub options: &'a TableOptions,
    pub job: &'a Job,
    /// The rules by which a model's features were read.
    pub trained: &'a Encoding,
    /// The roles that the columns of a model's tables had.
    pub readings: &'a [Reading],
    /// The label of the positive class, if it is known.
    pub positive: Option<&'a str>,
    /// What the rows and the columns of entries will be matched to.
    pub known: [Option<&'a dyn Known>; 2],
    /// A model has a column for each class, so a lone label is a list of one.
    pub has_label_lists: bool,
    /// Another file has a list for the same rows, so the features of each need its name.
    pub has_other_lists: bool,
    /// Nothing is noted, as for the labels of features that were read before.
    pub is_quiet: bool,
}

impl<'a> Ask<'a> {
    pub fn new(purpose: Purpose, options: &'a TableOptions, job: &'a Job) -> Self {
        Self {
            purpose,
            options,
            job,
            trained: Encoding::NONE,
            readings: &[],
            positive: None,
            known: [None; 2],
            has_label_lists: false,
            has_other_lists: false,
            is_quiet: purpose == Purpose::Labels,
        }
    }

    /// How a table flag is spelled for this input.
    pub fn flag(&self, name: &str) -> String {
        let usual = match self.purpose {
            Purpose::Features => "",
            Purpose::Labels => "x-",
            Purpose::Entries | Purpose::Pairs => "entries-",
        };
        let prefix = self.options.flag_prefix.as_deref().unwrap_or(usual);
        let is_features = name == "column-key" && prefix != "entries-";
        format!("--{prefix}{}", if is_features { "feature-key" } else { name })
    }

    /// A flag with its value, ready to be pasted.
    pub fn flag_with(&self, name: &str, value: &str) -> String {
        let gap = if value.starts_with('-') { '=' } else { ' ' };
        format!("{}{gap}{}", self.flag(name), shell_word(value))
    }

    pub fn note(&self, path: &Path, text: impl std::fmt::Display) {
        if !self.is_quiet {
            self.job.note(format!("{}: {text}", path.display()));
        }
    }

    /// The names that the file's own rows (0) or columns (1) will be matched to.
    pub(super) fn known(&self, side: usize) -> Option<&'a dyn Known> {
        self.known[side ^ usize::from(self.options.transpose)]
    }

    /// The share of these names that are such rows.
    pub(super) fn share_in_x(&self, names: &[String]) -> Option<f64> {
        let x = self.known(0)?;
        Some(names.iter().filter(|name| x.has(name)).count() as f64 / names.len().max(1) as f64)
    }

    pub(super) fn guesses_codes(&self) -> bool {
        !self.options.no_missing_codes
    }
}
