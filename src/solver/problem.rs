//! What stays fixed through a whole fit.

use std::ops::Range;

use super::{COLUMNS, Census, Folds, Layout, Observed, ROWS};
use crate::job::Job;
use crate::objective::Loss;
use crate::stream::Array;

/// Up to this many lines, their vectors stay in the cache.
pub(crate) const CACHED_LINES: usize = 1 << 14;

/// How a half-step minimises its Newton model. Both reach the same optimum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, clap::ValueEnum)]
#[non_exhaustive]
pub enum Solver {
    /// By the shape of the problem
    #[default]
    Auto,
    /// ADMM with conjugate gradients, which streams and scales across threads and machines
    Admm,
    /// Block coordinate descent wherever it applies, which suits small and correlated data
    Cd,
}

/// The covariates and free features of a side, standardised.
#[derive(Default)]
pub(crate) struct Linear {
    pub count: usize,
    /// `count` numbers for each line.
    pub values: Array<f32>,
}

/// The rows, or the columns.
pub(crate) struct Axis<'a> {
    pub count: usize,
    /// The lines whose factors this rank computes.
    pub local: Range<usize>,
    /// This rank's entries.
    pub observed: Observed,
    /// Whether each line has an entry on any rank.
    pub in_use: Array<u8>,
    pub census: Option<Census<'a>>,
    /// If the identity is, or is appended to, this side's features: its p_f and its multiple of
    /// the ridge.
    pub identity: Option<(f32, f32)>,
    pub linear: Linear,
}

pub(crate) struct Problem<'a> {
    pub job: &'a Job,
    pub loss: Loss,
    /// Whether every unlisted pair is a zero under the squared loss, without being stored.
    pub implicit_zeros: bool,
    pub axes: [Axis<'a>; 2],
    /// The stored entries of all ranks.
    pub entries: usize,
    pub folds: Folds,
    pub layout: Layout,
    /// The ridge on the columns' offsets: of the intercept, and of the covariates' coefficients.
    pub tau: f64,
    pub linear_tau: f64,
    /// The loss's typical second derivative times the total weight of the entries.
    pub curvature: f64,
    /// The loss of a constant score, against which tiny changes are judged.
    pub null_loss: f64,
    pub solver: Solver,
    pub seed: u64,
    /// [`CACHED_LINES`], unless a test wants a small problem solved like a large one.
    pub cached_lines: usize,
}

impl Problem<'_> {
    /// Whether the side has a row of parameters for each of its lines.
    pub fn has_own(&self, side: usize) -> bool {
        let offsets = side == COLUMNS && !self.layout.offsets().is_empty();
        self.axes[side].identity.is_some() || self.layout.additive > 0 || offsets
    }

    /// With implicit zeros, whether this rank trains `fold` on all pairs of this line.
    pub fn covers(&self, fold: u8, side: usize, line: usize) -> bool {
        self.axes[side].local.contains(&line) && !self.folds.holds_out(fold, side, line)
    }

    /// How much a line counts in averages over this rank's entries.
    pub fn line_weight(&self, side: usize, line: usize) -> f32 {
        match self.implicit_zeros {
            true if side == ROWS => f32::from(self.axes[side].local.contains(&line)),
            true => 1.0,
            false => self.axes[side].observed.of(line..line + 1).len() as f32,
        }
    }
}
