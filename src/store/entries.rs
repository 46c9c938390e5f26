//! The observed entries, matched by name to the rows of X and of Y.

use serde::{Deserialize, Serialize};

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
    /// The names of the rows, when there is no X to hold them.
    pub(crate) row_names: Option<Names>,
    /// The names of the columns, when there is no Y to hold them.
    pub(crate) column_names: Option<Names>,
}

impl Entries {
    pub(crate) fn row_count(&self) -> usize {
        self.offsets.len() - 1
    }
}
