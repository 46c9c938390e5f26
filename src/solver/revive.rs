//! Brings new directions to life.
//!
//! Under a group or L1 penalty a direction that is zero on both sides is a local minimum, so no
//! small step finds it. It is tried at full size instead, and kept if the objective ends lower.

use std::ops::Range;

use super::alternate::{Effort, Outcome};
use super::design::Input;
use super::directions::{Directions, Search};
use super::gradient::Gradient;
use super::half_step::RESOLUTION;
use super::{COLUMNS, Factors, ROWS, Task, Term};
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::{Dense, vectorised, zip};
use crate::model::Status;
use crate::objective::Regulariser;

/// Alternations before a trial, so that it is not credited with what the others would gain anyway.
const BEFORE_A_TRIAL: usize = 2;
const IN_A_TRIAL: usize = 4;
/// Features below this share of the strongest are left out of new directions.
const WEAK: f32 = 0.3;

/// A direction this much weaker than the strongest gives up its place to a trial.
const DYING: f64 = 1e-3;

/// In product form a new direction cannot gain unless some feature pulls along it harder than μ:
/// the loss is convex, and the penalty grows by at least μ times the direction's own product.
/// Trials are skipped below this share of μ, which leaves room for a pull that is only estimated.
const HOPELESS: f64 = 0.7;

/// The directions that a trial adds.
#[derive(Clone, Copy)]
enum Attempt {
    /// So many leading singular vectors of the gradient.
    Leading(usize),
    /// One for the strongest feature of a side.
    Feature(usize),
}

impl Task<'_> {
    /// Lowers the objective, and tries the unused directions on the way.
    pub fn minimise(&self, factors: &mut Factors, effort: Effort) -> Result<Outcome> {
        let mut outcome =
            self.descend(factors, Effort { alternations: BEFORE_A_TRIAL, ..effort })?;
        for term in Term::BOTH {
            // All at once is cheapest. Under a strong penalty it fails, where one feature may not.
            while self.revive(factors, term, &mut outcome, effort.tolerance)? {}
        }
        if outcome.status != Status::Converged {
            outcome.continue_with(self.descend(factors, effort)?);
        }
        Ok(outcome)
    }

    fn room(&self, factors: &Factors, term: Term) -> usize {
        let most = if term == Term::Main { self.rank } else { self.problem.layout.additive };
        let possible =
            self.designs.iter().map(|design| design.rows_of(term).len()).fold(most, usize::min);
        possible.saturating_sub(factors.live[term as usize])
    }

    /// One trial of new directions. Returns whether another is worth making.
    fn revive(
        &self,
        factors: &mut Factors,
        term: Term,
        outcome: &mut Outcome,
        tolerance: f64,
    ) -> Result<bool> {
        if term == Term::Additive && self.problem.layout.additive == 0 {
            return Ok(false);
        }
        let mut pruned = factors.try_clone()?;
        self.rebalance(&mut pruned, None, DYING)?;
        pruned.make_room(&self.problem.layout, self.rank)?;
        let room = self
            .room(&pruned, term)
            .min(pruned.width() - pruned.places(&self.problem.layout, term).end);
        if room == 0 {
            return Ok(false);
        }
        let gradient = Gradient::at(self, &pruned)?;
        let search = Search::new(&gradient, term)?;
        let selecting = [ROWS, COLUMNS].into_iter().find(|&side| search.selects(side));
        let target =
            outcome.objective * (1.0 - (10.0 * RESOLUTION).max(0.01 * tolerance * tolerance));
        let hopeless = match self.regulariser {
            Regulariser::Product { mu, .. } if selecting.is_some() => HOPELESS * mu,
            _ => 0.0,
        };
        let promising = match selecting.filter(|_| hopeless > 0.0) {
            Some(side) => search.strongest_pull(&pruned, side)? >= hopeless,
            None => true,
        };
        let counts = if promising { [room, if room >= 8 { room / 4 } else { 0 }] } else { [0; 2] };
        for attempt in
            counts.map(Attempt::Leading).into_iter().chain(selecting.map(Attempt::Feature))
        {
            let directions = match attempt {
                Attempt::Leading(0) => continue,
                Attempt::Leading(count) => sharpened(&search, search.leading(&pruned, count, 2)?),
                Attempt::Feature(side) => {
                    search.strongest_feature(&pruned, side, pruned.rank() == 0)?
                }
            };
            let asked = directions.count;
            if asked == 0
                || (matches!(attempt, Attempt::Feature(_)) && directions.strength < hopeless)
            {
                continue;
            }
            let Some(mut trial) = self.with_directions(&search, &pruned, directions)? else {
                return Ok(false);
            };
            let mut tried =
                self.descend(&mut trial, Effort { tolerance, alternations: IN_A_TRIAL, target })?;
            self.rebalance(&mut trial, None, super::gauge::NEGLIGIBLE)?;
            outcome.alternations += tried.alternations;
            if tried.objective <= target {
                let gained = trial.live[term as usize].saturating_sub(factors.live[term as usize]);
                (tried.history, tried.alternations) = (vec![tried.objective], 0);
                outcome.continue_with(tried);
                *factors = trial;
                return Ok(gained >= asked);
            }
        }
        Ok(false)
    }

    /// `factors` with the directions added, each at half the size that least squares would give.
    /// Under ridge alone it is known which can gain, and there may be none.
    fn with_directions(
        &self,
        search: &Search,
        factors: &Factors,
        directions: Directions,
    ) -> Result<Option<Factors>> {
        let (problem, Directions { sides: [left, right], count, .. }) = (self.problem, directions);
        let slopes = left.cross(&search.apply(ROWS, &right)?, 0..left.rows(), &|_| 1.0).diagonal();
        let ridge = match (search.term, self.penalties(factors), self.regulariser) {
            (Term::Additive, ..) => self.additive_ridge,
            _ if search.selects(ROWS) || search.selects(COLUMNS) => 0.0,
            (_, _, Regulariser::Product { mu, .. }) => mu,
            (_, [u, v], _) => (u.ridge * v.ridge).sqrt(),
        };
        let slopes = slopes.map(|slope| (slope.abs() - ridge).max(0.0).copysign(slope));
        if slopes.amax() == 0.0 {
            return Ok(None);
        }
        let new = [search.scaled(ROWS, left), search.scaled(COLUMNS, right)];
        let mean_squares = |side: usize| -> Result<Vec<f64>> {
            let width = new[side].width;
            let add = |_, lines: Range<usize>, rows: &[f32], sums: &mut [f32]| {
                let (squares, total) = sums.split_at_mut(width);
                vectorised!(width, |v| {
                    for (row, line) in rows.chunks_exact(v.width()).zip(lines) {
                        let weight = problem.line_weight(side, line);
                        v.add_squares(squares, weight, row);
                        total[0] += weight;
                    }
                });
            };
            let input = Input::Change(&new[side]);
            let sums = self.designs[side].sum_blocks(problem, input, [2, width], &add)?;
            let mut sums: Vec<f64> = sums[..=width].iter().map(|&sum| sum.into()).collect();
            problem.job.cluster().sum_f64(&mut sums, Step::Other);
            Ok(sums.iter().map(|sum| sum / sums[sums.len() - 1]).collect())
        };
        let (of_rows, of_columns) = (mean_squares(ROWS)?, mean_squares(COLUMNS)?);
        let mut grown = factors.try_clone()?;
        let first = grown.places(&problem.layout, search.term).end;
        for side in [ROWS, COLUMNS] {
            let sizes: Vec<f32> = (0..count)
                .map(|at| {
                    let size =
                        -0.5 * slopes[at] / (problem.curvature * of_rows[at] * of_columns[at]);
                    let root = if size.is_finite() { size.abs().sqrt() } else { 0.0 };
                    (if side == ROWS { root.copysign(size) } else { root }) as f32
                })
                .collect();
            for (row, new) in grown.sides[side].lines_mut().zip(new[side].lines()) {
                row[first..]
                    .iter_mut()
                    .zip(new)
                    .zip(&sizes)
                    .for_each(|((value, new), size)| *value = new * size);
            }
        }
        grown.live[search.term as usize] += count;
        Ok(Some(grown))
    }
}

/// Singular vectors use every feature. This keeps the strong ones, as the penalty will.
fn sharpened(search: &Search, mut directions: Directions) -> Directions {
    let length = |row: &[f32]| zip([row], [], |[value], []| value * value).sqrt() as f32;
    for side in [ROWS, COLUMNS].into_iter().filter(|&side| search.selects(side)) {
        let vectors: &mut Dense = &mut directions.sides[side];
        let threshold = WEAK * vectors.lines().map(length).fold(0.0, f32::max);
        for row in vectors.lines_mut() {
            let kept = (1.0 - threshold / length(row)).max(0.0);
            row.iter_mut().for_each(|value| *value *= kept);
        }
    }
    directions
}

impl Outcome {
    fn continue_with(&mut self, later: Self) {
        (self.status, self.objective) = (later.status, later.objective);
        self.history.extend(later.history);
        self.alternations += later.alternations;
    }
}
