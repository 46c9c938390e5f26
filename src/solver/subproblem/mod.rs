//! Solvers for a half-step's quadratic model with its penalty.

mod admm;
mod coordinate_descent;
mod interface;
mod preconditioner;
mod residual_cache;

pub(super) use admm::Admm;
pub(super) use coordinate_descent::CoordinateDescent;
pub(super) use interface::{Hints, Subproblem, SubproblemSolver};
