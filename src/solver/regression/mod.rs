//! Convex regressions on one side's features: a lasso or a ridge for each of many responses.
//!
//! The folds of a response are lanes of one vector, and its fit to all observations is one lane
//! more. One run therefore gives the held-out effects and the final coefficients at every penalty.
//! Nothing here sums over ranks: a rank takes whole responses, and reads all of the features.

mod components;
mod lanczos;
mod lasso;
mod lasso_descent;
mod lasso_steps;
mod regressors;
mod response;
mod ridge;
#[cfg(test)]
mod tests;

pub(crate) use super::settings::RIDGE_ITERATIONS;
pub(crate) use components::Components;
pub(crate) use lanczos::{Lanczos, Tracked};
pub(crate) use lasso::lasso_paths;
pub(crate) use regressors::{Columns, Regressors, RowIndex};
pub(crate) use response::{NOT_HELD_OUT, Observation, Path, Paths, Response, STEPS, Steps};
pub(crate) use ridge::{Kernel, ridge_paths};
