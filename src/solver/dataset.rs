//! What stays fixed while penalties and working sets change.

use std::ops::Range;

use super::candidates::Candidates;
use super::method::Method;
use super::observed::Observed;
use crate::job::Job;
use crate::objective::{COLUMNS, Layout, Loss};
use crate::stream::Array;

/// The covariates and free features of a side, standardised.
#[derive(Default)]
pub(crate) struct Linear {
    pub count: usize,
    /// `count` numbers for each row.
    pub values: Array<f32>,
}

impl Linear {
    pub fn of(&self, row: usize) -> &[f32] {
        self.values.read(row * self.count..(row + 1) * self.count)
    }
}

/// One side of M.
pub(crate) struct Axis<'a> {
    pub count: usize,
    /// The rows whose vectors this rank computes.
    pub local: Range<usize>,
    /// This rank's entries.
    pub observed: Observed,
    /// Whether each row has an entry on any rank.
    pub in_use: &'a [u8],
    /// The part of each row, if whole rows are held out. Otherwise empty.
    pub parts: &'a [u8],
    pub candidates: Option<&'a Candidates<'a>>,
    /// If the identity is, or is appended to, the features: its p_f and its multiple of the ridge.
    pub identity: Option<(f32, f32)>,
    pub linear: &'a Linear,
    pub method: Method,
}

pub(crate) struct Dataset<'a> {
    pub job: &'a Job,
    pub loss: Loss,
    /// Whether every unlisted pair is a zero under the squared loss, without being stored.
    pub implicit_zeros: bool,
    pub axes: [Axis<'a>; 2],
    /// The stored entries of all ranks.
    pub entries: usize,
    pub layout: Layout,
    /// The ridge on the columns' offsets: of the intercept, and of the covariates' coefficients.
    pub tau: f64,
    pub linear_tau: f64,
    /// If each row has its own coefficient for the columns' covariates: the ridge on those.
    pub row_tau: Option<f64>,
    /// The loss's typical second derivative times the total weight of the entries.
    pub curvature: f64,
    /// The loss of a constant score, against which tiny changes are judged.
    pub null_loss: f64,
    pub seed: u64,
}

impl Dataset<'_> {
    /// Whether each row of the side has parameters of its own.
    pub fn has_own(&self, side: usize) -> bool {
        let offsets = side == COLUMNS && !self.layout.offsets().is_empty();
        self.axes[side].identity.is_some() || self.layout.additive > 0 || offsets
    }

    /// Whether sums for the columns are taken while sweeping the rows, at this width of vectors.
    pub fn is_tall(&self, width: usize) -> bool {
        width <= self.axes[COLUMNS].method.tall_up_to
    }

    /// How much a row counts in averages over this rank's entries.
    pub fn row_weight(&self, side: usize, row: usize) -> f32 {
        match self.implicit_zeros {
            true => {
                f32::from(self.axes[side].local.contains(&row) && self.axes[side].in_use[row] != 0)
            }
            false => self.axes[side].observed.of(row..row + 1).len() as f32,
        }
    }
}
