//! The four kinds of pair that a model can be asked about.

use serde::{Deserialize, Serialize};

use super::Validation;
use crate::objective::ROWS;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Question {
    KnownPairs,
    NewRows,
    NewColumns,
    BothNew,
}

impl Question {
    pub const ALL: [Self; 4] = [Self::KnownPairs, Self::NewRows, Self::NewColumns, Self::BothNew];

    pub fn new(row_is_new: bool, column_is_new: bool) -> Self {
        Self::ALL[usize::from(row_is_new) + 2 * usize::from(column_is_new)]
    }

    pub fn is_new(self, side: usize) -> bool {
        self == Self::BothNew || self == if side == ROWS { Self::NewRows } else { Self::NewColumns }
    }

    /// Its word in JSON and in tables.
    pub fn key(self) -> &'static str {
        ["known_pairs", "new_rows", "new_columns", "both_new"][self as usize]
    }

    pub fn name(self) -> &'static str {
        ["known pairs", "new rows", "new columns", "both new"][self as usize]
    }
}

/// How well a default fit predicts one kind of pair, by scores that had not seen what is new in it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QuestionAccuracy {
    /// `known_pairs`, `new_rows`, `new_columns` or `both_new`.
    pub key: String,
    /// The question in words.
    pub name: String,
    /// The held-out pairs behind these figures. Of many, they are a sample.
    pub entries: u64,
    /// `RMSE`, `mean AUC` or `NDCG at 10`.
    pub metric: String,
    /// The model's value of that metric, unless no held-out pair allows one.
    pub value: Option<f64>,
    /// The same for the intercepts and covariates alone.
    pub baseline_value: Option<f64>,
    /// What the blend minimised, with its standard error.
    pub loss: Validation,
    /// The same for the intercepts and covariates alone.
    pub baseline_loss: f64,
}
