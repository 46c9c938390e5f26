//! Minimises the objective for one penalty.
//!
//! Sides are numbered: 0 is the rows, with X and U, and 1 is the columns, with Y and V.
//! One half-step serves both.

mod admm;
mod alternate;
mod census;
mod check;
mod coordinate;
mod design;
mod directions;
mod factors;
mod fixed;
mod folds;
mod gauge;
mod gradient;
mod half_step;
mod hessian;
mod metric;
mod moments;
mod observed;
mod problem;
mod response;
mod revive;
mod shift;
mod slice;
mod task;
#[cfg(test)]
mod tests;

pub(crate) use alternate::{Effort, Outcome};
pub(crate) use census::{Census, Weighing};
pub(crate) use check::{arrange, check};
pub(crate) use design::{Design, Designs};
pub(crate) use factors::{Factors, Layout, Term};
pub(crate) use folds::{ALL, Folds, Unit};
pub(crate) use observed::Observed;
pub use problem::Solver;
pub(crate) use problem::{Axis, CACHED_LINES, Linear, Problem};
pub(crate) use task::Task;

pub(crate) const ROWS: usize = 0;
pub(crate) const COLUMNS: usize = 1;
