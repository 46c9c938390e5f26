//! How a model was fitted.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{QuestionAccuracy, Searched};
use crate::objective::{Penalty, PenaltyKind};
use crate::solver::Status;

/// One step of the penalty path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathStep {
    /// The strength of the penalty in product form.
    pub mu: f64,
    /// Selected classes of row features, in the first fold.
    pub selected_x: usize,
    /// Selected column features, in the first fold.
    pub selected_y: usize,
    /// Live directions, in the first fold.
    pub rank: usize,
    /// With the penalty in full.
    pub plain: Validation,
    /// After refitting on the selected features, where that was tried.
    pub refit: Option<Validation>,
    /// The worst among the folds.
    pub status: Status,
}

/// The mean loss of held-out entries.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Validation {
    /// Lower is better.
    pub loss: f64,
    /// The uncertainty of `loss`.
    pub standard_error: f64,
}

/// The penalty path, and the choice made on it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selection {
    /// 1 is a single split.
    pub folds: usize,
    /// What the folds hold out: `rows`, `columns`, `entries` or `groups`.
    pub held_out: String,
    /// From the strongest penalty to the weakest.
    pub steps: Vec<PathStep>,
    /// A position in `steps`.
    pub chosen: usize,
    /// Whether the model was refitted on its selected features.
    pub refit: bool,
    /// For two classes, each fold's mean AUC over the columns at the chosen step.
    /// It is missing where the fold lacks a class in every column.
    #[serde(default)]
    pub fold_auc: Vec<Option<f64>>,
}

/// What validation made of one term of a default fit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TermShare {
    /// Such as `shared`, `sparse` or `dense`. The manual lists them all.
    pub key: String,
    /// The term in words.
    pub name: String,
    /// What its scores are multiplied by, in a typical column. This and the next two figures are
    /// for the first question that keeps it, of new rows, new columns, both and known pairs. At 0 it was dropped.
    pub weight: f64,
    /// Its part of what the terms add to the intercepts.
    pub share: f64,
    /// The fraction of the intercepts' held-out loss that it removes alone.
    pub held_out_gain: f64,
    /// Its weight in each question that the inputs allow, by [`QuestionAccuracy::key`].
    #[serde(default)]
    pub weights: BTreeMap<String, f64>,
}

/// An entry scored by the fold that did not see it.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct HeldOut {
    /// A line of the column side's `own` table.
    pub column: u32,
    /// With classes, 1 for the positive one and 0 for the other.
    pub value: f32,
    pub score: f32,
    pub weight: f32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    /// J on the training entries.
    pub objective: f64,
    pub status: Status,
    /// Full passes over X.
    pub passes: u64,
    pub alternations: u64,
    /// J after each alternation of the last fit. After a path it is the product form, raised by
    /// the constant that makes it end at `objective`.
    pub history: Vec<f64>,
    pub penalty_u: Penalty,
    pub penalty_v: Penalty,
    /// The strength of the penalty in product form, before any refit, if a path chose it.
    pub mu: Option<f64>,
    /// Which penalty μ multiplies, and whether the selected features were then refitted.
    pub penalty_kind: PenaltyKind,
    pub refit: bool,
    /// The rank that validation kept the model to, if it lowered it.
    pub lowered_rank: Option<usize>,
    /// The weight of the columns' offsets in J.
    pub tau: f64,
    /// The same for their offsets to the coefficients of standardised covariates.
    pub covariate_tau: f64,
    pub additive_ridge: f64,
    /// Whether pairs that are not listed were negatives.
    pub missing_zero: bool,
    /// Whether the values were counts, of which any above zero is a positive.
    pub confidence: bool,
    pub training_rows: u64,
    pub training_columns: u64,
    pub training_entries: u64,
    /// Absent when the user gave the penalty.
    pub selection: Option<Selection>,
    /// What the input lost, what was guessed, and the hard cases met.
    pub notes: Vec<String>,
    /// The arguments that repeat the fit, without those that cannot change it.
    pub command: Vec<String>,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub annotation: String,
    /// The terms that a default fit tried.
    pub terms: Vec<TermShare>,
    pub questions: Vec<QuestionAccuracy>,
    pub positive_weight: Option<f64>,
    pub findings: Searched,
    /// Every decision of the fit. Models of format 1 may have none.
    pub plan: serde_json::Value,
    /// What an update of a blend takes over.
    #[serde(skip_serializing_if = "serde_json::Value::is_null")]
    pub recipe: serde_json::Value,
}
