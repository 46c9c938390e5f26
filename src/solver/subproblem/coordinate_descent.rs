//! Block coordinate descent on a half-step's quadratic model, a feature at a time.
//!
//! It can pay k² for each non-zero where ADMM pays k, and cannot be shared between threads. But
//! each update sees the ones before it, so nearly identical features do not slow it as they do ADMM.
//! Where the other side has few rows, common features go in blocks, and those rows are the lanes.
//! Ranks must add up their sums at every step, so they put all features in blocks.

use fearless_simd::prelude::*;

use super::interface::{Found, Hints, Subproblem, SubproblemSolver};
use super::residual_cache::{ByListedScores, ByScores, ByVectors, InBlock, ResidualCache};
use crate::error::Result;
use crate::kernel::{
    Blocks, ByFeature, Cells, Dense, MOST_CURVATURE_RATIO, Vectors, any_nonzero, vectorised,
};
use crate::objective::COLUMNS;
use crate::objective::proximal::{Thresholds, shrink};
use crate::random::Random;
use crate::solver::dataset::Dataset;
use crate::solver::design::Design;
use crate::solver::method::Method;
use crate::solver::settings::*;
use crate::stream::Array;

pub(in crate::solver) struct CoordinateDescent {
    /// The working set. A last feature of ones stands for the shared row.
    index: ByFeature,
    /// The features that the method takes in blocks, if any.
    blocks: Blocks,
    method: Method,
}

/// What the sweeps change, beside the parameters.
struct Iterate {
    /// The curvature that each step assumes.
    metric: Dense,
    step: Vec<f32>,
    gradient: Vec<f32>,
}

/// The state of a solve.
struct Descent<'a> {
    model: &'a Subproblem<'a>,
    parameters: Dense,
    at: Iterate,
    /// The rows of parameters that may move and are in no block.
    singles: Array<u32>,
    random: Random,
}

impl SubproblemSolver for CoordinateDescent {
    fn minimise(
        &self,
        model: &Subproblem,
        hints: Hints,
        line_search: &dyn Fn(Dense, usize) -> Found,
    ) -> Found {
        let (hessian, width) = (model.hessian, model.start.width);
        let first = if hessian.data.layout.linear[COLUMNS] > 0 { 0 } else { model.main.start };
        let (descent, index) = (Descent::new(model, hints, &self.blocks)?, &self.index);
        let solution = match (&hessian.entries, &hessian.grams) {
            (Some(entries), _) if self.method.thin => {
                let mut cache = ByListedScores::new(entries)?;
                descent.solve(|it| it.sweep_singles(index, &mut cache))?
            }
            (Some(entries), _) if !self.needs_grams(width) => {
                let (rows, cluster) = (hessian.design.matrix.rows, hessian.data.job.cluster());
                let mut cache = ByScores::new(entries, rows, &self.blocks, cluster)?;
                descent.solve(|it| {
                    it.sweep_blocks(&self.blocks, &mut cache);
                    it.sweep_singles(index, &mut cache);
                })?
            }
            (_, Some(grams)) => {
                let mut cache = ByVectors::new(&grams.0, width, first..model.main.end)?;
                descent.solve(|it| it.sweep_singles(index, &mut cache))?
            }
            _ => {
                unreachable!("without implicit zeros, a Hessian has the form that its solver needs")
            }
        };
        line_search(solution, SURE_TRIALS)
    }

    fn needs_grams(&self, width: usize) -> bool {
        width < self.method.scores_from
    }
}

impl CoordinateDescent {
    pub fn new(design: &Design, data: &Dataset) -> Result<Self> {
        let (axis, matrix, cluster) = (&data.axes[design.side], &design.matrix, data.job.cluster());
        let packs_among = axis.method.takes_blocks().then_some(axis.local.len());
        let index = ByFeature::with_ones(matrix, axis.in_use, packs_among)?;
        let (features, is_shared) = (0..matrix.features, cluster.size() > 1);
        let members = features.map(|feature| (feature, index.cells(feature, 0)));
        let members = members.filter(|member| is_shared || member.1.is_common());
        let blocks = Blocks::of(members, (axis.in_use, axis.local.clone()), cluster)?;
        Ok(Self { blocks, index, method: axis.method })
    }
}

impl<'a> Descent<'a> {
    fn new(model: &'a Subproblem<'a>, hints: Hints, blocks: &Blocks) -> Result<Self> {
        let (width, mut metric, mut singles) = (model.start.width, hints.diagonal, Array::new());
        let rows = metric
            .iter_rows_mut()
            .zip(hints.ridge_diagonal.iter_rows())
            .zip(model.free.iter_rows());
        for (row, ((metric, ridge), free)) in (0u32..).zip(rows) {
            let total: f32 = metric.iter().zip(free).map(|(metric, free)| metric * free).sum();
            for ((metric, ridge), free) in metric.iter_mut().zip(ridge).zip(free) {
                *metric = free * (*metric + ridge + (CURVATURE_FLOOR * total).max(1e-20));
            }
            if any_nonzero(free) && !blocks.contains(row as usize) {
                singles.push(row)?;
            }
        }
        let at = Iterate { metric, step: vec![0.0; width], gradient: vec![0.0; width] };
        let (parameters, random) = (model.start.try_clone()?, Random::new(hints.seed, 5));
        Ok(Self { model, parameters, at, singles, random })
    }

    fn solve(mut self, mut sweep: impl FnMut(&mut Self)) -> Result<Dense> {
        for _ in 0..SWEEPS {
            self.model.hessian.data.job.check()?;
            sweep(&mut self);
        }
        Ok(self.parameters)
    }

    fn sweep_singles(&mut self, index: &ByFeature, cache: &mut impl ResidualCache) {
        // In a fixed order, correlated features converge far more slowly.
        self.random.shuffle(&mut self.singles);
        let width = self.parameters.width;
        vectorised!(width, |v| {
            for row in self.singles.iter().map(|&row| row as usize) {
                let (cells, now) =
                    (index.listed(row, width * (width + 2) / 4), self.parameters.row_mut(row));
                update(v, self.model, &mut self.at, cache, (row, now), cells);
            }
        });
    }

    fn sweep_blocks(&mut self, blocks: &Blocks, cache: &mut ByScores) {
        let (Self { model, parameters, at, random, .. }, ByScores { sweeper, other, .. }) =
            (self, cache);
        let wanted = |row: usize| any_nonzero(model.free.row(row));
        vectorised!(parameters.width, |v| {
            sweeper.sweep(
                v.simd(),
                (blocks, &wanted),
                parameters,
                random,
                #[inline(always)]
                |row, now, turn| {
                    let cache = &mut InBlock { turn, other };
                    update(v, model, at, cache, (row, now), Cells::default())
                },
            );
        });
    }
}

/// A proximal step on one row of parameters. Returns about how much the model fell.
#[inline(always)]
fn update<S: Simd, const L: usize>(
    v: Vectors<S, L>,
    model: &Subproblem,
    at: &mut Iterate,
    cache: &mut impl ResidualCache,
    (row, now): (usize, &mut [f32]),
    cells: Cells,
) -> f32 {
    let (start, ridge, free) = (model.start.row(row), model.ridge.row(row), model.free.row(row));
    let (design, penalty) = (model.hessian.design, model.penalty);
    let shift = model.shift.filter(|_| row == design.shared());
    let metric = v.row_mut(&mut at.metric, row);
    v.copy(&mut at.gradient, model.gradient.row(row));
    shift.inspect(|shift| shift.add_product(now, &mut at.gradient));
    cache.add_gradient(v, cells, &mut at.gradient);
    for lane in 0..v.lanes() {
        let of_ridge = v.load(ridge, lane) * (v.load(now, lane) - v.load(start, lane));
        let target =
            v.load(metric, lane) * v.load(now, lane) - (v.load(&at.gradient, lane) + of_ridge);
        v.store(&mut at.step, lane, target * v.load(free, lane));
    }
    let p = design.penalty_factors.get(row).copied().unwrap_or(0.0);
    let thresholds = Thresholds {
        group: penalty.group as f32 * p,
        l1: penalty.l1 as f32,
        penalty_factors: &[p],
    };
    shrink(v, &mut at.step, metric, thresholds);
    for lane in 0..v.lanes() {
        let step = v.load(&at.step, lane) - v.load(now, lane) * v.load(free, lane);
        v.store(&mut at.step, lane, step);
    }
    let assumed = v.weighted_squares(&at.step, metric);
    if assumed == 0.0 {
        return 0.0;
    }
    let mut actual = cache.take_step(v, cells, &at.step, 1.0) + v.weighted_squares(&at.step, ridge);
    if let Some(shift) = shift {
        v.clear(&mut at.gradient);
        shift.add_product(&at.step, &mut at.gradient);
        actual += v.dot(&at.step, &at.gradient);
    }
    let mut length = 1.0;
    if actual > MOST_CURVATURE_RATIO as f32 * assumed {
        length = assumed / actual;
        cache.take_step(v, cells, &at.step, length - 1.0);
        metric.iter_mut().for_each(|metric| *metric /= length);
    }
    v.add_scaled(now, length, &at.step);
    length * assumed
}
