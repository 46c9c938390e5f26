//! The observed entries, matched by name to the rows of X and of Y.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Store;
use crate::error::{Error, Result};
use crate::input::EntryOptions;
use crate::job::Job;
use crate::stream::{Array, Names};

/// The user's own spellings of two classes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Classes {
    pub negative: String,
    pub positive: String,
}

/// Observed entries in CSR form, ordered by row, column, value and weight.
/// Copies of a pair are separate entries.
pub struct Entries {
    /// Where each row's entries start, and the end. With X, there is a row for each of its rows.
    pub(crate) offsets: Array<u64>,
    /// With Y, these are positions among its rows.
    pub(crate) columns: Array<u32>,
    pub(crate) column_count: usize,
    /// Numbers as they were written; words as 1 for the positive class and 0 for the other.
    pub(crate) values: Array<f32>,
    /// Absent when every weight is 1.
    pub(crate) weights: Option<Array<f32>>,
    /// Set when the labels have two values, or one that is a known class such as `R` or `1`.
    /// With it comes the value in `values` that stands for the positive class.
    pub(crate) classes: Option<(Classes, f32)>,
    /// The input listed pairs and no values, so every value is 1.
    pub(crate) positives_only: bool,
    /// The names of the rows, when there is no X to hold them.
    pub(crate) row_names: Option<Names>,
    /// The names of the columns, when there is no Y to hold them.
    pub(crate) column_names: Option<Names>,
}

impl Entries {
    /// Reads entries.
    pub fn open(
        _: impl AsRef<Path>,
        x: Option<&Store>,
        y: Option<&Store>,
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let _ = (x, y, options, job);
        Err(Error::input("the format is not recognised"))
    }

    /// Reads the labels in a file of features.
    pub fn from_labels(
        _: impl AsRef<Path>,
        x: Option<&Store>,
        y: Option<&Store>,
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let _ = (x, y, options, job);
        Err(Error::input("the format is not recognised"))
    }

    /// Takes entries from memory.
    pub fn from_triples<R: AsRef<str>, C: AsRef<str>>(
        _: impl IntoIterator<Item = (R, C, f32, f32)>,
        x: Option<&Store>,
        y: Option<&Store>,
        options: &EntryOptions,
        job: &Job,
    ) -> Result<Self> {
        let _ = (x, y, options, job);
        Err(Error::input("the format is not recognised"))
    }

    pub(crate) fn row_count(&self) -> usize {
        self.offsets.len() - 1
    }
}
