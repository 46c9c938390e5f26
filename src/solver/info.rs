//! When a solve stops, and what it reports.

use serde::{Deserialize, Serialize};

use super::settings::SETTLED;

/// Why the solver stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The optimality conditions hold for every feature, to the tolerance.
    #[default]
    Converged,
    /// The objective stopped falling before they did.
    Stalled,
    /// The limit on alternations came first.
    IterationLimit,
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Converged => "converged",
            Self::Stalled => "did not converge: the objective stopped falling",
            Self::IterationLimit => "did not converge: the limit on iterations came first",
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct StoppingCriteria {
    /// The KKT residual, relative to the penalty's subgradient.
    pub tolerance: f64,
    pub alternations: usize,
    /// An objective that is low enough. A solve gives up when it falls too slowly to get there.
    pub target: f64,
    /// Whether only the scores matter, so that the solve also ends once the objective has settled.
    pub is_rough: bool,
}

impl StoppingCriteria {
    pub const fn new(tolerance: f64, alternations: usize) -> Self {
        Self { tolerance, alternations, target: f64::NEG_INFINITY, is_rough: false }
    }

    pub const fn rough(tolerance: f64, alternations: usize) -> Self {
        Self { is_rough: true, ..Self::new(tolerance, alternations) }
    }
}

#[derive(Debug)]
pub(crate) struct SolveInfo {
    pub status: Status,
    pub objective: f64,
    /// The objective after each alternation that was kept.
    pub history: Vec<f64>,
    /// Alternations made, including those of trials that were undone.
    pub alternations: usize,
}

impl SolveInfo {
    pub(super) const UNSOLVED: Self = Self {
        status: Status::IterationLimit,
        objective: f64::INFINITY,
        history: Vec::new(),
        alternations: 0,
    };

    /// Records an alternation, and returns whether it was the last.
    pub(super) fn record(
        &mut self,
        [loss, penalty]: [f64; 2],
        residual: f64,
        moved: bool,
        stop: StoppingCriteria,
    ) -> bool {
        let objective = loss + penalty;
        let gain = std::mem::replace(&mut self.objective, objective) - objective;
        self.history.push(objective);
        self.alternations += 1;
        // Tiny coefficients can keep the residual up long after the scores have settled.
        let settled = stop.is_rough && gain <= SETTLED * stop.tolerance.powi(2) * penalty;
        let converged = residual <= stop.tolerance || settled;
        if converged || !moved {
            self.status = if converged { Status::Converged } else { Status::Stalled };
            return true;
        }
        let left = stop.alternations - self.alternations;
        let out_of_reach = stop.target.is_finite() && objective - gain * left as f64 > stop.target;
        left == 0 || objective <= stop.target || out_of_reach
    }

    pub(super) fn continue_with(&mut self, later: Self) {
        (self.status, self.objective) = (later.status, later.objective);
        self.history.extend(later.history);
        self.alternations += later.alternations;
    }
}
