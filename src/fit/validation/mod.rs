//! Cross-validation: the folds, and what their held-out entries say.

mod criterion;
mod folds;
mod groups;
mod mixture;
mod offsets;
mod out_of_fold;
mod pairs;
mod rankings;
pub(super) mod thresholds;
mod twins;
mod unit_losses;

pub(super) use criterion::{Points, bounded_step};
pub(super) use folds::{Folds, Splits};
pub(super) use groups::Groups;
pub(super) use mixture::{mixture_prior, posterior};
pub(super) use offsets::Offsets;
pub(super) use out_of_fold::{Effects, OutOfFold, Sampled};
pub(super) use pairs::{Pair, Pairs};
pub(super) use unit_losses::UnitLosses;
