//! Minimises the paper's objective for one penalty:
//!
//! ```text
//! J(U, V) = Σ_Ω L(M_ij, x_i' U V' y_j) + R_U(U) + R_V(V)
//! ```
//!
//! J is convex in U and in V, so the two take turns. One half-step serves both sides: it calls the
//! side that moves "rows", since the columns of M are the rows of Y.

mod balance;
mod candidates;
mod components;
mod dataset;
mod design;
mod extrapolation;
mod factors;
mod gradient;
mod info;
mod kkt;
mod method;
mod observed;
mod offsets;
mod optimality;
mod partial;
mod problem;
mod prox_newton;
mod quadratic;
mod rank_increase;
pub(crate) mod regression;

mod settings;
mod subproblem;
mod tall;
#[cfg(test)]
pub(crate) mod tests;
mod working_set;

pub(crate) use balance::{canonicalise, strengths, truncated};
pub(crate) use candidates::Candidates;
pub(crate) use components::critical_mu;
pub(crate) use dataset::{Axis, Dataset, Linear};
pub(crate) use factors::Factors;
pub use info::Status;
pub(crate) use info::{SolveInfo, StoppingCriteria};
pub(crate) use kkt::check;
pub(crate) use method::{Method, SideShape};
pub(crate) use observed::{Observed, WHOLE};
pub(crate) use partial::loss;
pub(crate) use problem::Problem;

pub(crate) use working_set::{WorkingSet, WorkingSets};

use crate::error::Result;
use crate::objective::{COLUMNS, ROWS, Term};
use extrapolation::Extrapolation;
use prox_newton::HalfStep;

/// Finds a stationary point of J on the working sets. A component that is zero in both U and V
/// would stay so, and is therefore tried at full size.
pub(crate) fn solve(
    problem: &Problem,
    uv: &mut Factors,
    stop: StoppingCriteria,
) -> Result<SolveInfo> {
    let briefly = StoppingCriteria { alternations: settings::BEFORE_A_TRIAL, ..stop };
    let mut info = alternate(problem, uv, briefly)?;
    for term in Term::BOTH {
        while rank_increase::attempt(problem, uv, term, &mut info, stop.tolerance, alternate)? {}
    }
    if info.status != Status::Converged {
        info.continue_with(alternate(problem, uv, stop)?);
    }
    Ok(info)
}

/// The paper's alternating minimisation, within the active components.
pub(crate) fn alternate(
    problem: &Problem,
    uv: &mut Factors,
    stop: StoppingCriteria,
) -> Result<SolveInfo> {
    let (mut info, mut momentum) = (SolveInfo::UNSOLVED, Extrapolation::default());
    let mut half_step = HalfStep::new(problem, stop);
    loop {
        // (U, V) ← (U A, V A⁻ᵀ), with the A that minimises the penalty.
        balance::balance(problem, uv, momentum.earlier(), settings::NEGLIGIBLE)?;
        // U ← argmin J(U, V), from further along the last move if J is lower there.
        let ceiling = momentum.advance(uv, &info)?;
        let u = match half_step.run_below(ceiling, ROWS, uv, momentum.earlier())? {
            Some(u) => momentum.keep(u),
            None => half_step.run(ROWS, momentum.undo(uv)?, momentum.earlier())?,
        };
        // V ← argmin J(U, V).
        let v = half_step.run(COLUMNS, uv, momentum.earlier())?;
        let parts = [v.loss, problem.penalty(uv)];
        if info.record(parts, u.residual.max(v.residual), u.moved || v.moved, stop) {
            return Ok(info);
        }
    }
}
