//! A penalised problem: the data, its working sets and a penalty.

use std::ops::Range;

use super::dataset::Dataset;
use super::design::{Input, Output, Visit};
use super::factors::Factors;
use super::working_set::WorkingSets;
use crate::error::Result;
use crate::kernel::{Dense, any_nonzero, mask, padded, vectorised};
use crate::objective::{COLUMNS, Norms, Penalty, ROWS, Regulariser, SIDES, Term};
use crate::stream::Array;

#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub data: &'a Dataset<'a>,
    pub sets: &'a WorkingSets,
    /// The part of the entries that is left out.
    pub omitted: u8,
    pub regulariser: Regulariser,
    pub additive_ridge: f64,
    /// Multiplies the ridges on the offsets of rows and columns, where rows have offsets.
    pub noise_left: f64,
    /// The most components of U V'.
    pub rank: usize,
    /// Whether each feature of each working set may change. Without it, all may.
    pub support: Option<&'a [Array<u8>; 2]>,
}

impl Problem<'_> {
    pub fn zero_factors(&self) -> Result<Factors> {
        let width = padded(self.data.layout.start(Term::Main) + 1);
        let [rows, columns] = self.sets.each_ref().map(|set| set.parameters(width));
        Ok(Factors { sides: [rows?, columns?], active: [0; 2] })
    }

    /// The coordinates of the active components of U and V.
    pub fn main(&self, factors: &Factors) -> Range<usize> {
        factors.coordinates(&self.data.layout, Term::Main)
    }

    /// Whether a row of U or V may change.
    #[inline(always)]
    pub(super) fn may_change(&self, side: usize) -> impl Fn(usize) -> bool {
        let support = self.support.map_or(&[][..], |support| &support[side]);
        move |row| support.get(row) != Some(&0)
    }

    /// With implicit zeros, whether this rank trains on all pairs of this row.
    pub(super) fn covers(&self, side: usize, row: usize) -> bool {
        let axis = &self.data.axes[side];
        axis.local.contains(&row)
            && axis.in_use[row] != 0
            && axis.parts.get(row) != Some(&self.omitted)
    }

    /// The vectors of a side's rows: the paper's X U, or its Q = Y V.
    pub fn vectors(&self, factors: &Factors, side: usize) -> Result<Dense> {
        self.sets[side].expand(self.data, Input::Model(&factors.sides[side]), factors.width())
    }

    /// Calls `visit` with the number, rows and vectors of each block of this rank's rows.
    pub fn for_each_block(&self, factors: &Factors, visit: &Visit) -> Result<()> {
        let input = Input::Model(&factors.sides[ROWS]);
        self.sets[ROWS].sweep(self.data, input, factors.width(), Output::None, visit)
    }

    /// Everything in the objective but the loss.
    pub fn penalty(&self, factors: &Factors) -> f64 {
        let own: f64 = SIDES.map(|side| self.own_penalty(side, &factors.sides[side])).iter().sum();
        self.regulariser.value(&self.norms(factors)) + own
    }

    /// The paper's penalties on U and V at these factors.
    pub fn penalties(&self, factors: &Factors) -> [Penalty; 2] {
        self.regulariser.penalties(&self.norms(factors))
    }

    pub(super) fn norms(&self, factors: &Factors) -> [Norms; 2] {
        SIDES.map(|side| self.norms_of(side, &factors.sides[side], self.main(factors)))
    }

    pub(super) fn norms_of(&self, side: usize, parameters: &Dense, main: Range<usize>) -> Norms {
        let (design, main) = (&self.sets[side], mask(parameters.width, main, 1.0));
        let (factors, ridges, values) = (&*design.penalty_factors, &*design.ridges, &**parameters);
        let (with_l1, mut norms) = (!self.regulariser.allows_rotation(), Norms::default());
        vectorised!(parameters.width, |v| {
            for (rows, factor) in design.groups() {
                let mut group = 0.0;
                for row in rows {
                    let squares = v.weighted_squares(v.row(values, row), &main);
                    group += squares;
                    norms.squares += f64::from(ridges[row] * squares);
                    if with_l1 {
                        let magnitude = v.weighted_magnitudes(v.row(values, row), &main);
                        norms.l1 += f64::from(factors[row] * magnitude);
                    }
                }
                norms.group += f64::from(factor * group.sqrt());
            }
        });
        norms
    }

    /// The ridge on each coordinate of a side's own rows, outside U and V.
    pub(super) fn own_ridge(&self, side: usize, width: usize) -> Vec<f32> {
        let layout = &self.data.layout;
        let additive = layout.start(Term::Additive)..layout.start(Term::Main);
        let mut ridge = mask(width, additive, self.additive_ridge as f32);
        if side == COLUMNS {
            ridge[layout.offsets()].fill((self.noise_left * self.data.tau) as f32);
            ridge[layout.linear(ROWS)].fill(self.data.linear_tau as f32);
        } else {
            ridge[layout.linear(COLUMNS)]
                .fill((self.noise_left * self.data.row_tau.unwrap_or(0.0)) as f32);
        }
        ridge
    }

    pub(super) fn own_penalty(&self, side: usize, parameters: &Dense) -> f64 {
        let (own, ridge) = (&self.sets[side].own, self.own_ridge(side, parameters.width));
        let count = if ridge.iter().all(|&ridge| ridge == 0.0) { 0 } else { own.len() };
        let mut sum = 0.0;
        vectorised!(parameters.width, |v| {
            for row in parameters.iter_rows().skip(own.start).take(count) {
                sum += f64::from(v.weighted_squares(row, &ridge));
            }
        });
        sum / 2.0
    }

    /// Whether each row of U or V is other than zero. Those of features come first.
    pub fn selected(&self, factors: &Factors, side: usize) -> impl Iterator<Item = bool> {
        let (main, count) = (self.main(factors), self.sets[side].penalty_factors.len());
        let rows = factors.sides[side].iter_rows().take(count);
        rows.map(move |row| any_nonzero(&row[main.clone()]))
    }

    pub fn selected_count(&self, factors: &Factors, side: usize) -> usize {
        self.selected(factors, side).filter(|&selected| selected).count()
    }
}
