//! What a subproblem solver is given, and what it must do.

use std::ops::Range;

use crate::error::Result;
use crate::kernel::Dense;
use crate::objective::Penalty;
use crate::solver::offsets::Shift;
use crate::solver::quadratic::Hessian;

/// Minimise g·D + ½ D·(H + ridge + shift)·D + penalty(U + D) over the free parameters of D.
pub(in crate::solver) struct Subproblem<'a> {
    /// U.
    pub start: &'a Dense,
    pub gradient: &'a Dense,
    pub hessian: &'a Hessian<'a>,
    pub ridge: &'a Dense,
    pub shift: Option<&'a Shift<'a>>,
    /// Its group and L1 parts apply, in the coordinates `main`.
    pub penalty: Penalty,
    pub main: Range<usize>,
    /// 1 where a parameter may move.
    pub free: &'a Dense,
}

/// What the half-step has computed already, for the solver to use up.
pub(in crate::solver) struct Hints {
    /// The diagonals of H, and of the ridge with the shift.
    pub diagonal: Dense,
    pub ridge_diagonal: Dense,
    /// The penalty's subgradient at U that comes nearest to −g.
    pub subgradient: Dense,
    /// Multiplies the limits on work.
    pub patience: usize,
    pub seed: u64,
}

/// Parameters that lower J, with their loss, if any were found.
pub(in crate::solver) type Found = Result<Option<(Dense, f64)>>;

pub(in crate::solver) trait SubproblemSolver {
    /// Proposes new parameters to `line_search`, with the most trials that they are worth.
    fn minimise(
        &self,
        model: &Subproblem,
        hints: Hints,
        line_search: &dyn Fn(Dense, usize) -> Found,
    ) -> Found;

    /// Whether the Hessian must come as a Gram matrix for each row.
    fn needs_grams(&self, _width: usize) -> bool {
        false
    }
}
