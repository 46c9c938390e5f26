//! One minimisation: a problem, its working sets, a fold and a penalty.

use std::ops::Range;

use super::design::Input;
use super::factors::mask;
use super::slice::{Outputs, Slice};
use super::{COLUMNS, Designs, Factors, Problem, ROWS, Term};
use crate::error::Result;
use crate::kernel::{Dense, vectorised};
use crate::objective::{Norms, Penalty, Regulariser};
use crate::stream::Array;

#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub problem: &'a Problem<'a>,
    pub designs: &'a Designs,
    /// The fold whose entries are left out.
    pub fold: u8,
    pub regulariser: Regulariser,
    pub additive_ridge: f64,
    /// The most directions of U V'.
    pub rank: usize,
    /// For a refit: whether each feature of each working set may change.
    pub support: Option<&'a [Array<u8>; 2]>,
}

impl Task<'_> {
    /// The vectors of a side's lines.
    pub fn vectors(&self, factors: &Factors, side: usize) -> Result<Dense> {
        self.designs[side].expand(self.problem, Input::Model(&factors.sides[side]), factors.width())
    }

    /// Calls `visit` with the number, lines and vectors of each block of this rank's rows.
    pub fn for_each_block(&self, factors: &Factors, visit: &super::design::Visit) -> Result<()> {
        let input = Input::Model(&factors.sides[ROWS]);
        self.designs[ROWS].sweep(self.problem, input, factors.width(), None, false, visit)
    }

    pub fn loss(&self, factors: &Factors) -> Result<f64> {
        let other = self.vectors(factors, COLUMNS)?;
        Slice::new(self, ROWS, &other).evaluate(&factors.sides[ROWS], Outputs::default())
    }

    /// Everything in the objective but the loss.
    pub fn penalty(&self, factors: &Factors) -> f64 {
        self.regulariser.value(&self.norms(factors)) + self.side_terms(factors)
    }

    /// The same, as the paper writes it. A product is reported as the sum that it is stationary for.
    pub fn penalties_in_full(&self, factors: &Factors) -> f64 {
        Regulariser::Sum(self.penalties(factors)).value(&self.norms(factors))
            + self.side_terms(factors)
    }

    /// How many rows of U or V are not zero.
    pub fn selected_count(&self, factors: &Factors, side: usize) -> usize {
        let places = factors.places(&self.problem.layout, Term::Main);
        let rows = factors.sides[side].lines().take(self.designs[side].factors.len());
        rows.filter(|row| row[places.clone()].iter().any(|&value| value != 0.0)).count()
    }

    /// The ridge on the offsets and on the additive term.
    pub fn side_terms(&self, factors: &Factors) -> f64 {
        [ROWS, COLUMNS].map(|side| self.own_penalty(side, &factors.sides[side])).iter().sum()
    }

    /// The paper's penalties on U and V at these factors.
    pub fn penalties(&self, factors: &Factors) -> [Penalty; 2] {
        self.regulariser.penalties(&self.norms(factors))
    }

    pub fn norms(&self, factors: &Factors) -> [Norms; 2] {
        let places = factors.places(&self.problem.layout, Term::Main);
        [ROWS, COLUMNS].map(|side| self.norms_of(side, &factors.sides[side], places.clone()))
    }

    pub(super) fn norms_of(&self, side: usize, parameters: &Dense, places: Range<usize>) -> Norms {
        let (design, main) = (&self.designs[side], mask(parameters.width, places, 1.0));
        let (factors, ridges, values) = (&*design.factors, &*design.ridges, &**parameters);
        let with_l1 = !self.regulariser.allows_rotation();
        let mut norms = Norms::default();
        vectorised!(parameters.width, |v| {
            for (rows, factor) in design.groups() {
                let mut group = 0.0;
                for row in rows {
                    let squares = v.weighted_squares(v.row(values, row), &main);
                    group += squares;
                    norms.squares += f64::from(ridges[row] * squares);
                    if with_l1 {
                        norms.l1 += f64::from(
                            factors[row] * v.weighted_magnitudes(v.row(values, row), &main),
                        );
                    }
                }
                norms.group += f64::from(factor * group.sqrt());
            }
        });
        norms
    }

    /// The ridge on each place of a side's own rows, outside U and V.
    pub(super) fn own_ridge(&self, side: usize, width: usize) -> Vec<f32> {
        let layout = &self.problem.layout;
        let additive = layout.start(Term::Additive)..layout.start(Term::Main);
        let mut ridge = mask(width, additive, self.additive_ridge as f32);
        if side == COLUMNS {
            ridge[layout.offsets()].fill(self.problem.tau as f32);
            ridge[layout.linear(ROWS)].fill(self.problem.linear_tau as f32);
        }
        ridge
    }

    pub(super) fn own_penalty(&self, side: usize, parameters: &Dense) -> f64 {
        let ridge = self.own_ridge(side, parameters.width);
        if ridge.iter().all(|&ridge| ridge == 0.0) {
            return 0.0;
        }
        let (own, mut sum) = (&self.designs[side].own, 0.0);
        vectorised!(parameters.width, |v| {
            for row in parameters.lines().skip(own.start).take(own.len()) {
                sum += f64::from(v.weighted_squares(row, &ridge));
            }
        });
        sum / 2.0
    }

    /// Whether each feature of a side's working set has a coefficient.
    pub fn selected(&self, factors: &Factors, side: usize) -> impl Iterator<Item = bool> {
        let rows = factors.sides[side].lines().take(self.designs[side].features.len());
        rows.map(|row| row.iter().any(|&value| value != 0.0))
    }
}
