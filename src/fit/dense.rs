//! The dense term: a ridge regression for each column, with its ridge chosen on the folds.
//!
//! Under a loss that is not quadratic it is one Newton step from the intercepts, and the blend
//! gives that step its length.

use std::ops::Range;

use super::policy::{DENSE_ITERATIONS, DENSE_RESIDUAL, DENSE_RIDGES};
use super::preprocess::Prepared;
use super::solution::{Parameters, Solution};
use super::validation::{Folds, soft_choice};
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::{Dense, LANE, padded};
use crate::objective::{COLUMNS, ROWS, Term};
use crate::solver::{Dataset, Factors, Kernel, Lanczos, RidgeSystems, Status, WHOLE};
use crate::stream::Array;

/// The most coordinates of one run. Wider vectors would leave the cache.
const WIDTH: usize = 6 * LANE;

/// Whether held-out scores are worth going on with: after the first iterations, and at the end.
pub(super) type Worth<'a> = dyn Fn(&Solution, bool) -> Result<bool> + 'a;

pub(super) struct DenseFit<'a> {
    prepared: &'a Prepared<'a>,
    data: &'a Dataset<'a>,
    folds: &'a Folds,
    null: &'a Solution,
    kernel: Kernel<'a>,
    /// The mean of K's diagonal, for centred features.
    unit: f64,
}

/// Some columns on their way through Lanczos's method, with a coordinate for each column and fold.
struct Run {
    columns: Range<usize>,
    /// This rank's entries in those columns, and each one's score under each vector of the basis.
    entries: Array<usize>,
    basis_scores: Vec<Array<f32>>,
    /// The ridge of each coordinate at which features explain half of the variance.
    even: Vec<f64>,
}

impl<'a> DenseFit<'a> {
    pub fn new(
        prepared: &'a Prepared<'a>,
        data: &'a Dataset<'a>,
        null: &'a Solution,
    ) -> Result<Option<Self>> {
        let (Some(x), folds) = (&prepared.statistics[ROWS], &prepared.folds[0]) else {
            return Ok(None);
        };
        let (features, all) = (x.candidates.all()?, &x.candidates);
        let size = |&feature: &u32| {
            f64::from(x.spreads.look_up(feature as usize) / all.penalty_factor(feature)).powi(2)
                / f64::from(all.ridge(feature))
        };
        let (unit, products) = (
            features.iter().map(size).sum(),
            (folds.fitted + 1) * data.axes[COLUMNS].count * 4 * DENSE_ITERATIONS[0],
        );
        if unit > 0.0 {
            Ok(Some(Self {
                prepared,
                data,
                folds,
                null,
                kernel: Kernel::new(data, features, products)?,
                unit,
            }))
        } else {
            Ok(None)
        }
    }

    pub fn run(&self, worth: &Worth) -> Result<Solution> {
        let (count, mut solution, mut ridges) =
            (self.data.axes[COLUMNS].count, Solution::default(), Vec::new());
        (solution.scores, solution.summary.has_scores) = (self.null.scores.try_clone()?, true);
        let batch = (WIDTH / self.folds.fitted).max(1);
        for first in (0..count).step_by(batch) {
            match self.validate(first..count.min(first + batch), &mut solution, worth)? {
                Some(chosen) => ridges.extend(chosen),
                None => return Ok(Solution { summary: solution.summary, ..Solution::default() }),
            }
        }
        solution.summary.choices = ridges.iter().filter(|ridge: &&f64| ridge.is_finite()).count();
        if solution.summary.choices > 0 && worth(&solution, true)? {
            self.fit_all(&ridges, &mut solution)?;
        }
        Ok(solution)
    }

    /// The regressions of `columns` without each of `omitted`, and their ridges of even variance.
    /// Each entry has the score `start` so far.
    fn systems(
        &self,
        columns: &Range<usize>,
        omitted: &[u8],
        start: impl Fn(usize) -> f32,
    ) -> Result<(RidgeSystems<'_>, Vec<f64>)> {
        let (rows, width) = (&self.data.axes[ROWS], padded(columns.len() * omitted.len()));
        let (observed, mut counts) = (&rows.observed, vec![0.0; width]);
        let (mut gradients, mut curvatures) =
            (Dense::zeroed(rows.count, width)?, Dense::zeroed(rows.count, width)?);
        for entry in observed
            .paced(rows.local.clone())
            .filter(|&entry| columns.contains(&(observed.others[entry] as usize)))
        {
            let (row, score, weight) =
                (observed.rows[entry] as usize, f64::from(start(entry)), observed.weight(entry));
            // The expected curvature does not vanish at an outlier, as the observed one may.
            let (at, expected) = (
                self.data.loss.expand(observed.target(entry), score),
                self.data.loss.link(self.data.loss.response(score), 1e-6).1,
            );
            for fold in (0..omitted.len()).filter(|&fold| omitted[fold] != observed.parts[entry]) {
                let coordinate =
                    fold * columns.len() + observed.others[entry] as usize - columns.start;
                gradients.look_up_mut(row)[coordinate] += weight * at.gradient as f32;
                curvatures.row_mut(row)[coordinate] += weight * expected as f32;
                counts[coordinate] += 1.0;
            }
        }
        self.data.job.cluster().sum_f64(&mut counts, Step::Other);
        let systems = RidgeSystems::new(&self.kernel, gradients, curvatures);
        let even = systems
            .totals
            .iter()
            .zip(counts)
            .map(|(total, count)| (self.unit * total / count.max(1.0)).max(1e-30))
            .collect();
        Ok((systems, even))
    }

    /// Fills in the held-out scores of `columns`. Returns their ridges, relative to the even one,
    /// unless the term is abandoned.
    fn validate(
        &self,
        columns: Range<usize>,
        solution: &mut Solution,
        worth: &Worth,
    ) -> Result<Option<Vec<f64>>> {
        let (rows, omitted) = (&self.data.axes[ROWS], Vec::from_iter(0..self.folds.fitted as u8));
        let (systems, even) = self.systems(&columns, &omitted, |entry| self.null.scores[entry])?;
        let entries = rows
            .observed
            .paced(rows.local.clone())
            .filter(|&entry| columns.contains(&(rows.observed.others[entry] as usize)));
        let (mut lanczos, entries) = (systems.start()?, Array::collect(entries)?);
        let mut run = Run { columns, entries, basis_scores: Vec::new(), even };
        loop {
            for _ in 0..DENSE_ITERATIONS[0] {
                let (scores, intercepts) = systems.iterate(&mut lanczos)?;
                let score = |&entry: &usize| {
                    let at = self.coordinate(&run, entry);
                    scores.look_up(rows.observed.rows[entry] as usize)[at] + intercepts[at] as f32
                };
                let scores = Array::collect(run.entries.paced().map(score))?;
                run.basis_scores.push(scores);
            }
            solution.summary.passes += 2.0 * DENSE_ITERATIONS[0] as f64;
            let (ridges, residual) = self.choose(&run, &lanczos, &mut solution.scores);
            if run.basis_scores.len() == DENSE_ITERATIONS[0]
                && run.columns.start == 0
                && !worth(solution, false)?
            {
                return Ok(None);
            }
            if residual <= DENSE_RESIDUAL || run.basis_scores.len() >= DENSE_ITERATIONS[1] {
                return Ok(Some(ridges));
            }
        }
    }

    /// The coordinate that did not see an entry, or else the first fold's.
    fn coordinate(&self, run: &Run, entry: usize) -> usize {
        let observed = &self.data.axes[ROWS].observed;
        let fold =
            Some(usize::from(observed.parts[entry])).filter(|&fold| fold < self.folds.fitted);
        fold.unwrap_or(0) * run.columns.len() + observed.others[entry] as usize - run.columns.start
    }

    /// Each column's relative ridge on the basis so far, and the typical residual at those.
    fn choose(&self, run: &Run, lanczos: &Lanczos, scores: &mut [f32]) -> (Vec<f64>, f64) {
        let (observed, count) = (&self.data.axes[ROWS].observed, run.columns.len());
        let grid = Vec::from_iter(
            [f64::INFINITY].into_iter().chain(DENSE_RIDGES.rev().map(|power| 2f64.powi(power))),
        );
        let weights = |at: usize, ridge: f64| {
            if ridge.is_finite() {
                lanczos.weights(at, ridge * run.even[at])
            } else {
                (Vec::new(), 0.0)
            }
        };
        let score = |weights: &[f32], position: usize, entry: usize| {
            self.null.scores[entry]
                + weights
                    .iter()
                    .zip(&run.basis_scores)
                    .map(|(weight, scores)| weight * scores[position])
                    .sum::<f32>()
        };
        let (entries, coordinates) = (
            || run.entries.paced_beside(0, 4 * run.basis_scores.len()).copied().enumerate(),
            0..count * self.folds.fitted,
        );
        let on_grid = Vec::from_iter(
            coordinates
                .clone()
                .map(|at| Vec::from_iter(grid.iter().map(|&ridge| weights(at, ridge).0))),
        );
        // For each column: its loss at each ridge, and its number of entries.
        let mut sums = vec![0.0; count * (grid.len() + 1)];
        for (position, entry) in
            entries().filter(|&(_, entry)| usize::from(observed.parts[entry]) < self.folds.fitted)
        {
            let at = self.coordinate(run, entry);
            let sums = &mut sums[at % count * (grid.len() + 1)..][..=grid.len()];
            for (sum, weights) in sums.iter_mut().zip(&on_grid[at]) {
                let loss = self
                    .data
                    .loss
                    .expand(observed.target(entry), score(weights, position, entry).into());
                *sum += f64::from(observed.weight(entry)) * loss.value.min(1e25);
            }
            sums[grid.len()] += 1.0;
        }
        self.data.job.cluster().sum_f64(&mut sums, Step::Other);
        let ridges = Vec::from_iter(sums.chunks_exact(grid.len() + 1).map(|sums| {
            let choice = soft_choice(self.data.loss, &sums[..grid.len()], sums[grid.len()], false);
            let logs = choice.iter().zip(&grid).skip(1).map(|(weight, ridge)| weight * ridge.ln());
            if choice[0] == 1.0 {
                f64::INFINITY
            } else {
                (logs.sum::<f64>() / (1.0 - choice[0])).exp()
            }
        }));
        let chosen = Vec::from_iter(coordinates.map(|at| weights(at, ridges[at % count])));
        entries().for_each(|(position, entry)| {
            scores[entry] = score(&chosen[self.coordinate(run, entry)].0, position, entry)
        });
        let squares: f64 = chosen.iter().map(|pair| pair.1 * pair.1).sum();
        (ridges, (squares / chosen.len() as f64).sqrt())
    }

    /// An entry's score by the intercepts of all entries, in the units of the blend.
    fn null_score(&self, null: &Parameters, entry: usize) -> f32 {
        let (rows, layout) = (&self.data.axes[ROWS], self.data.layout);
        let (row, column) =
            (rows.observed.rows[entry] as usize, rows.observed.others[entry] as usize);
        let [centre, scale] = self.prepared.scalings[0].of(column);
        let intercept = if layout.intercept { null.q.look_up(column)[0] - centre } else { 0.0 };
        (intercept + null.covariate_score(rows.linear, row, column)) / scale
    }

    /// Fits all entries, as the intercepts plus a component for each column.
    fn fit_all(&self, ridges: &[f64], solution: &mut Solution) -> Result<()> {
        let (Some(null), layout, count) = (&self.null.parameters, self.data.layout, ridges.len())
        else {
            return Ok(());
        };
        let (start, features) = (layout.start(Term::Main), self.kernel.features());
        let (mut u, mut q) = (
            Dense::zeroed(features.len() + 1, padded(start + count))?,
            Dense::zeroed(count, padded(start + count))?,
        );
        for first in (0..count).step_by(WIDTH) {
            let columns = first..count.min(first + WIDTH);
            let (systems, even) =
                self.systems(&columns, &[WHOLE], |entry| self.null_score(null, entry))?;
            let ridges = Vec::from_iter(
                ridges[columns.clone()].iter().zip(even).map(|(ridge, even)| ridge * even),
            );
            let (coefficients, intercepts, converged) =
                systems.solve(&ridges, DENSE_RESIDUAL / 2.0, 4 * DENSE_ITERATIONS[1])?;
            for (row, own) in u.iter_rows_mut().zip(coefficients.iter_rows()) {
                row[start + first..][..columns.len()].copy_from_slice(&own[..columns.len()]);
            }
            for (column, intercept) in columns.zip(intercepts) {
                let (q, scale) = (q.row_mut(column), self.prepared.scalings[0].of(column)[1]);
                q[..start].copy_from_slice(&null.q.row(column)[..start]);
                q[0] += f32::from(layout.intercept) * scale * intercept as f32;
                q[start + column] = scale;
            }
            solution.summary.record.status =
                if converged { solution.summary.record.status } else { Status::IterationLimit };
        }
        let mut v = Dense::zeroed(count + 1, q.width)?;
        v.row_mut(count)[..start].copy_from_slice(&null.shared(COLUMNS)[..start]);
        let (votes, factors) = (
            [Array::zeroed(u.rows())?, Array::zeroed(v.rows())?],
            Factors { sides: [u, v], active: [count, 0] },
        );
        let mut parameters = Parameters {
            layout,
            features: [Array::from_slice(features)?, Array::new()],
            factors,
            votes,
            q,
        };
        parameters.restore_origins(|feature| {
            self.prepared.candidates(ROWS).map_or(0.0, |x| x.centre(feature))
        });
        solution.parameters = Some(parameters);
        Ok(())
    }
}
