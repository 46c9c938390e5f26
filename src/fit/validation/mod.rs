//! Cross-validation: the folds, and what their held-out entries say.

mod columns;
mod folds;
mod groups;
mod held_out;
pub(super) mod ranking;
pub(super) mod thresholds;

pub(super) use columns::{ColumnLosses, soft_choice};
pub(super) use folds::Folds;
pub(super) use held_out::RowLosses;
