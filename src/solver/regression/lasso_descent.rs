//! A lasso at one penalty, on its working set: Newton's method around coordinate descent.

use fearless_simd::prelude::*;

use super::lasso_steps::Lasso;
use super::regressors::Columns;
use crate::cluster::Alone;
use crate::error::Result;
use crate::job::Job;
use crate::kernel::{
    Blocks, Dense, FeatureCells, Residuals, Sweeper, Turn, Vectors, any_nonzero, vectorised,
};
use crate::objective::WINDOW;
use crate::random::Random;
use crate::solver::settings::*;
use crate::stream::{Array, pace};

/// Halvings of a Newton step that made the objective worse.
const HALVINGS: usize = 12;
/// A ridge on the intercept, in observations, which keeps it finite in a fold with one class.
const INTERCEPT_PRIOR: f32 = 0.01;

/// The loss near some coefficients.
struct Point {
    /// Minus its gradient, and its curvature, by each row's score.
    residuals: Dense,
    curvatures: Dense,
    objectives: Vec<f64>,
    effects: Array<f32>,
}

/// What each lane brings to a step. The intercept is always at its optimum, which centres the
/// features without filling them in.
struct Lanes {
    /// One over the intercept's curvature, or zero if there is no intercept.
    inverse_totals: Vec<f32>,
    penalty_ratios: Vec<f32>,
    covariate_ridges: Vec<f32>,
}

impl Lasso<'_> {
    /// The cells of a line of the coefficients.
    #[inline(always)]
    fn cells<'c>(&'c self, columns: &'c Columns, at: usize) -> FeatureCells<'c> {
        let bytes = 8 * self.coefficients.width;
        match at.checked_sub(self.response.covariate_count) {
            None => self.covariates.cells(at, bytes),
            Some(place) => columns.cells(self.positions[place], bytes),
        }
    }

    /// Its L1 penalty.
    #[inline(always)]
    fn penalty_of(&self, at: usize) -> f32 {
        match at.checked_sub(self.response.covariate_count) {
            None => 0.0,
            Some(place) => self.penalty / self.x.scales[self.positions[place] as usize][0],
        }
    }

    /// Of the common features among those lines.
    fn blocks(
        &self,
        columns: &Columns,
        lines: impl Iterator<Item = usize> + Clone,
    ) -> Result<Blocks> {
        let common = lines.map(|at| (at, self.cells(columns, at))).filter(|it| it.1.is_common());
        Blocks::of(common, (&self.in_use, 0..self.in_use.len()), &Alone)
    }

    fn evaluate(&self, columns: &Columns, blocks: &Blocks) -> Result<Point> {
        let (response, width) = (self.response, self.coefficients.width);
        let (mut sums, mut objectives) = (Dense::zeroed(self.x.rows, width)?, vec![0.0; width]);
        blocks.add_product(&self.coefficients, &mut sums);
        let target = &mut *sums;
        vectorised!(width, |v| {
            for (at, line) in self.coefficients.iter_rows().enumerate() {
                if any_nonzero(line) {
                    let (cells, penalty) = (self.cells(columns, at), self.penalty_of(at));
                    if !cells.is_common() {
                        for (row, value) in cells.listed.iter() {
                            v.add_scaled(v.row_mut(target, row), value, line);
                        }
                    }
                    for lane in 0..response.lanes() {
                        objectives[lane] +=
                            f64::from(penalty * self.penalty_ratio(lane) * line[lane].abs());
                    }
                }
            }
        });
        let (mut residuals, mut curvatures) = (sums.zeroed_like()?, sums.zeroed_like()?);
        let mut effects = Array::with_capacity(response.observations.len())?;
        let (by_row, mut scores) = ([&mut *residuals, &mut *curvatures], [0.0; WINDOW]);
        let sums = &*sums;
        let effect =
            |row: u32, lane: usize| self.intercepts[lane] + sums[row as usize * width + lane];
        for window in response.observations.chunks(WINDOW) {
            pace(16 * width * (1 + window[window.len() - 1].row - window[0].row) as usize);
            for (lane, objective) in objectives[..response.lanes()].iter_mut().enumerate() {
                for (score, it) in scores.iter_mut().zip(window) {
                    *score = it.base + effect(it.row, lane);
                }
                let [values, gradients, seconds] = response.expand(window, &scores);
                for (at, it) in window.iter().enumerate().filter(|it| it.1.fold as usize != lane) {
                    *objective += f64::from(it.weight * values[at]);
                    by_row[0][it.row as usize * width + lane] -= it.weight * gradients[at];
                    by_row[1][it.row as usize * width + lane] += it.weight * seconds[at];
                }
            }
            window.iter().try_for_each(|it| effects.push(effect(it.row, it.lane())))?;
        }
        Ok(Point { residuals, curvatures, objectives, effects })
    }

    /// Minimises every lane's objective at the current penalty, on the working set.
    pub fn solve(&mut self, columns: &Columns, job: &Job) -> Result<()> {
        let blocks = self.blocks(columns, 0..self.coefficients.rows())?;
        let mut point = self.evaluate(columns, &blocks)?;
        for _ in 0..LASSO_NEWTON_STEPS {
            let (intercepts, coefficients) =
                (self.intercepts.clone(), self.coefficients.try_clone()?);
            let before = point.objectives.clone();
            self.descend(columns, &blocks, point, job)?;
            point = self.evaluate(columns, &blocks)?;
            for _ in 0..HALVINGS {
                let is_better =
                    |lane: usize| point.objectives[lane] <= (1.0 + LASSO_TOLERANCE) * before[lane];
                let worse = Vec::from_iter((0..self.response.lanes()).filter(|&it| !is_better(it)));
                if worse.is_empty() {
                    break;
                }
                let lines = self.coefficients.iter_rows_mut().zip(coefficients.iter_rows());
                for (now, earlier) in lines.chain([(&mut *self.intercepts, &*intercepts)]) {
                    worse.iter().for_each(|&lane| now[lane] = (now[lane] + earlier[lane]) / 2.0);
                }
                point = self.evaluate(columns, &blocks)?;
            }
            let mut gains = before.iter().zip(&point.objectives);
            let is_settled =
                gains.all(|(before, now)| before - now <= LASSO_NEWTON_GAIN * now.abs());
            if is_settled || self.response.loss == crate::objective::Loss::Squared {
                break;
            }
        }
        self.residuals = point.residuals.with_width(self.response.lanes())?;
        self.effects = point.effects;
        Ok(())
    }

    /// The quadratic model at `point`.
    fn model(&self, blocks: &Blocks, point: Point) -> Result<(Sweeper<'static>, Lanes)> {
        let (response, width) = (self.response, self.coefficients.width);
        let mut residuals = Residuals::zeroed(self.x.rows, response.lanes())?;
        let by_row = point.residuals.iter_rows().zip(point.curvatures.iter_rows());
        for (row, (gradients, curvatures)) in by_row.enumerate() {
            for lane in 0..response.lanes() {
                residuals.add(row, lane, gradients[lane], curvatures[lane]);
            }
        }
        drop(point);
        let mut sweeper = Sweeper::new(residuals, (blocks, self.coefficients.rows()), &Alone)?;
        let (mut inverse_totals, mut covariate_ridges) = (vec![0.0; width], vec![0.0; width]);
        for (lane, &total) in sweeper.curvature_sums[..response.lanes()].iter().enumerate() {
            let each = total / response.observations.len() as f32;
            covariate_ridges[lane] = response.covariate_prior * each;
            if response.intercept && each > 0.0 {
                inverse_totals[lane] = (total + INTERCEPT_PRIOR * each).recip();
                sweeper.gradient_sums[lane] -= INTERCEPT_PRIOR * each * self.intercepts[lane];
            }
        }
        let penalty_ratios = Vec::from_iter((0..width).map(|lane| self.penalty_ratio(lane)));
        Ok((sweeper, Lanes { inverse_totals, penalty_ratios, covariate_ridges }))
    }

    /// Coordinate descent on that model. Sweeps over all features take turns with sweeps over the
    /// selected ones.
    fn descend(&mut self, columns: &Columns, all: &Blocks, point: Point, job: &Job) -> Result<()> {
        let count = self.response.lanes();
        // The objective is about half a unit of log likelihood for each observation.
        let tolerance =
            LASSO_TOLERANCE + LASSO_LEAST_GAIN / self.response.observations.len() as f64;
        let least_gain = tolerance * point.objectives[count - 1].abs() * count as f64;
        let (mut sweeper, lanes) = self.model(all, point)?;
        let (mut coefficients, mut singles) = (self.coefficients.try_clone()?, Array::new());
        let (mut random, mut selected) = (Random::new(0, self.step as u64), None);
        for sweep in 0..LASSO_SWEEPS {
            job.check()?;
            singles.clear();
            for (at, line) in coefficients.iter_rows().enumerate() {
                if (selected.is_none() || any_nonzero(line)) && !self.cells(columns, at).is_common()
                {
                    singles.push(at)?;
                }
            }
            // In a fixed order, correlated features converge far more slowly.
            random.shuffle(&mut singles);
            let mut gain = 0.0;
            vectorised!(coefficients.width, |v| {
                gain += sweeper.sweep(
                    v.simd(),
                    (selected.as_ref().unwrap_or(all), &|_| true),
                    &mut coefficients,
                    &mut random,
                    #[inline(always)]
                    |at, line, turn| self.take_turn(v, &lanes, at, line, turn),
                );
                for &at in singles.iter() {
                    let cells = self.cells(columns, at).listed;
                    if sweep == 0 {
                        sweeper.measure(v.simd(), at, cells);
                    }
                    gain += sweeper.visit(
                        v.simd(),
                        (at, cells),
                        #[inline(always)]
                        |turn| self.take_turn(v, &lanes, at, coefficients.look_up_mut(at), turn),
                    );
                }
            });
            selected = match (f64::from(gain) <= least_gain, selected) {
                (true, None) => break,
                (true, Some(_)) => None,
                (false, Some(blocks)) => Some(blocks),
                (false, None) => {
                    let lines =
                        (0..all.coordinates()).filter(|&at| any_nonzero(coefficients.look_up(at)));
                    Some(self.blocks(columns, lines)?)
                }
            };
        }
        self.coefficients = coefficients;
        for lane in 0..count {
            self.intercepts[lane] += sweeper.gradient_sums[lane] * lanes.inverse_totals[lane];
        }
        Ok(())
    }

    /// Moves one line of coefficients to its optimum, and returns about twice the gain.
    #[inline(always)]
    fn take_turn<S: Simd, const L: usize>(
        &self,
        v: Vectors<S, L>,
        lanes: &Lanes,
        at: usize,
        line: &mut [f32],
        turn: Turn,
    ) -> f32 {
        let (penalty, allowed) = (self.penalty_of(at), self.allowed.row(at));
        let (is_covariate, mut gain) = (at < self.response.covariate_count, v.splat(0.0));
        for lane in 0..v.lanes() {
            let (first, second) = (v.load(turn.firsts, lane), v.load(turn.seconds, lane));
            let (mean, now) = (first * v.load(&lanes.inverse_totals, lane), v.load(line, lane));
            let square = second - mean * first;
            let pull =
                square * now + v.load(turn.sums, lane) - mean * v.load(turn.gradient_sums, lane);
            let threshold = v.load(&lanes.penalty_ratios, lane) * penalty;
            let ridge = v.load(&lanes.covariate_ridges, lane) * f32::from(is_covariate);
            let best = (pull - pull.min(threshold).max(-threshold)) / (square + ridge);
            let may_move = (square * v.load(allowed, lane)).simd_gt(second * 1e-5);
            let next = may_move.select(best, now);
            // The residuals are minus the gradients.
            let step = now - next;
            v.store(line, lane, next);
            v.store(turn.steps, lane, step);
            gain = (square * step).mul_add(step, gain);
        }
        gain.reduce_sum()
    }
}
