//! Splits each column's variance into that of its findings, that which goes with relatedness, and the rest.
//!
//! The findings' share is their adjusted R². What they leave is fitted as h K + (1 − h) I by
//! restricted maximum likelihood. K is 1 within the user's groups, or else the kinship X D X'.
//! Lanczos's method gives the likelihood for every h at once, from the residuals and a few random vectors.

use super::Features;
use super::clusters::NONE;
use super::column::Column;
use super::pool::Pool;
use super::regression::Regression;
use crate::error::Result;
use crate::kernel::{Dense, LANE};
use crate::model::VarianceLine;
use crate::objective::Loss;
use crate::random::mix;
use crate::solver::regression::Lanczos;
use crate::stream::Array;

/// With fewer rows the shares would be mostly chance.
const LEAST_ROWS: usize = 50;
/// One random vector adds as much error as the data has, which only so many rows can afford.
const MANY_ROWS: usize = 4000;
const ITERATIONS: std::ops::RangeInclusive<usize> = 3..=24;
/// The values of h that are tried.
const GRID: usize = 200;

/// One column on its way.
struct Split<'a> {
    column: &'a Column,
    findings: f64,
    /// The rows that have an entry.
    rows: Array<u32>,
    /// h and its standard error, the log likelihood that h gains, and for how many iterations those have stayed.
    share: [f64; 2],
    gain: f64,
    steady: usize,
}

/// `columns` come with the leads of their findings. Returns the passes over X.
pub(super) fn add(
    features: Features,
    pool: &Pool,
    columns: &[(&Column, Vec<u32>)],
    lines: &mut Array<VarianceLine>,
) -> Result<f64> {
    let is_long = |column: &Column| column.rows.chunk_by(|a, b| a == b).count() >= LEAST_ROWS;
    let long = Vec::from_iter(columns.iter().filter(|it| is_long(it.0)));
    let (lanes, mut passes) = (if features.x.rows > MANY_ROWS { 2 } else { 4 }, 0.0);
    for batch in long.chunks(LANE / lanes) {
        let (mut start, mut splits) = (Dense::zeroed(features.x.rows, LANE)?, Vec::new());
        for (first, (column, leads)) in (0..).step_by(lanes).zip(batch) {
            splits.push(Split::new(column, leads, pool, &mut start, first..first + lanes)?);
        }
        let mut present = start.zeroed_like()?;
        for (first, split) in (0..).step_by(lanes).zip(&splits) {
            for &row in split.rows.paced_beside(0, 8 * LANE) {
                present.row_mut(row as usize)[first..first + lanes].fill(1.0);
            }
        }
        let mut lanczos = Lanczos::new(centred(start, &present), &[1.0; LANE])?;
        for iteration in 1..=*ITERATIONS.end() {
            pool.job.check()?;
            let vector = centred(lanczos.vector.try_clone()?, &present);
            let product = if splits[0].column.clusters.are_given {
                sums_by_group(&vector, &splits, lanes)?
            } else {
                passes += 2.0;
                features.x.expand(&features.x.coefficients(&vector)?)?
            };
            lanczos.advance(centred(product, &present));
            for (first, split) in (0..).step_by(lanes).zip(&mut splits) {
                if iteration >= *ITERATIONS.start() && !split.is_settled() {
                    split.update(&Vec::from_iter(
                        (first..first + lanes).map(|it| lanczos.spectrum(it)),
                    ));
                }
            }
            if splits.iter().all(Split::is_settled) {
                break;
            }
        }
        for Split { column, findings, share, .. } in splits {
            let [relatedness, standard_error] = share.map(|it| ((1.0 - findings) * it) as f32);
            let (column, findings) = (column.number, findings as f32);
            lines.push(VarianceLine { column, findings, relatedness, standard_error })?;
        }
    }
    Ok(passes)
}

/// Each lane on the rows where it is `present`, less its mean there.
fn centred(mut vectors: Dense, present: &Dense) -> Dense {
    let (mut totals, mut counts) = ([0.0f64; LANE], [0.0f64; LANE]);
    for (line, present) in vectors.iter_rows().zip(present.iter_rows()) {
        for lane in 0..LANE {
            totals[lane] += f64::from(line[lane] * present[lane]);
            counts[lane] += f64::from(present[lane]);
        }
    }
    let means: [f32; LANE] = std::array::from_fn(|at| (totals[at] / counts[at].max(1.0)) as f32);
    for (line, present) in vectors.iter_rows_mut().zip(present.iter_rows()) {
        for lane in 0..LANE {
            line[lane] = (line[lane] - means[lane]) * present[lane];
        }
    }
    vectors
}

fn sums_by_group(vectors: &Dense, splits: &[Split], lanes: usize) -> Result<Dense> {
    let mut product = vectors.zeroed_like()?;
    for (first, Split { column, rows, .. }) in (0..).step_by(lanes).zip(splits) {
        let entries_of = column.entries_by_row();
        let rows = rows.paced_beside(0, 8 * LANE).map(|&row| row as usize);
        let groups = rows.map(|row| [row as u32, column.clusters.of_row[entries_of(row).start]]);
        let groups = Array::collect(groups.filter(|it| it[1] != NONE))?;
        for lane in first..first + lanes {
            let mut sums = Array::<f32>::zeroed(column.clusters.all.len())?;
            for &[row, group] in groups.paced_beside(0, 8 * LANE) {
                sums[group as usize] += vectors.row(row as usize)[lane];
            }
            for &[row, group] in groups.paced_beside(0, 8 * LANE) {
                product.row_mut(row as usize)[lane] = sums[group as usize];
            }
        }
    }
    Ok(product)
}

impl<'a> Split<'a> {
    /// Writes each row's mean residual into the first of its `lanes`, and random signs into the others.
    fn new(
        column: &'a Column,
        leads: &[u32],
        pool: &Pool,
        start: &mut Dense,
        lanes: std::ops::Range<usize>,
    ) -> Result<Self> {
        let mut regression = Regression::new(column, Loss::Squared, &column.values, &[])?;
        let null = regression.start()?;
        let noise = |regression: &Regression, position| -> Result<_> {
            let point = regression.evaluate(position)?;
            let loss: f64 = point.by_entry.paced().map(|entry| f64::from(entry[0])).sum();
            Ok((loss / (column.count - regression.terms() as f64).max(1.0), point))
        };
        let (total, point) = noise(&regression, null.position)?;
        let first = regression.terms();
        regression.grow(leads.len())?;
        for (place, &lead) in (first..).zip(leads) {
            regression.set(place, None, Some(pool.get(lead)));
        }
        let (rest, point) = noise(&regression, regression.fit(&point.position)?.position)?;
        let (mut rows, mut entries) = (Array::new(), point.by_entry.paced_beside(0, 4 * LANE));
        for own in column.rows.chunk_by(|a, b| a == b) {
            let own_entries = entries.by_ref().take(own.len());
            let [gradient, weight] =
                own_entries.fold([0.0; 2], |sums, it| [sums[0] + it[1], sums[1] + it[2]]);
            let (line, signs) =
                (&mut start.row_mut(own[0] as usize)[lanes.clone()], mix(own[0].into()));
            for (bit, value) in line.iter_mut().enumerate() {
                *value = if signs >> bit & 1 == 1 { 1.0 } else { -1.0 };
            }
            line[0] = gradient / weight / total.sqrt().max(1e-30) as f32;
            rows.push(own[0])?;
        }
        let findings = (1.0 - rest / total).max(0.0);
        Ok(Self { column, findings, rows, share: [-1.0, 0.0], gain: 0.0, steady: 0 })
    }

    fn is_settled(&self) -> bool {
        self.steady == 2
    }

    /// Each spectrum has pairs of an eigenvalue and its weight. The first is that of the residuals.
    fn update(&mut self, spectra: &[Vec<[f64; 2]>]) {
        let (own, random) = (&spectra[0], spectra[1..].concat());
        let weight: f64 = random.iter().map(|it| it[1]).sum();
        let mean = random.iter().map(|it| it[0] * it[1]).sum::<f64>() / weight;
        let likelihood = |step: usize| {
            let share = step as f64 / GRID as f64;
            let variance = |value: f64| share * value.max(0.0) / mean.max(1e-30) + 1.0 - share;
            let squares: f64 = own.iter().map(|it| it[1] / variance(it[0])).sum();
            let logs: f64 = random.iter().map(|it| it[1] * variance(it[0]).ln()).sum();
            -((self.rows.len() - 1) as f64) * (squares.max(1e-300).ln() + logs / weight) / 2.0
        };
        let likelihoods = Vec::from_iter((0..GRID).map(likelihood));
        let best =
            (0..GRID).rev().max_by(|&a, &b| likelihoods[a].total_cmp(&likelihoods[b])).unwrap_or(0);
        let [mut mass, mut squares] = [0.0; 2];
        for (step, likelihood) in likelihoods.iter().enumerate() {
            let weight = (likelihood - likelihoods[best]).exp();
            mass += weight;
            squares += weight * (step.abs_diff(best) as f64).powi(2);
        }
        // The random vectors add to the error.
        let error = (squares / mass * spectra.len() as f64 / (spectra.len() - 1) as f64).sqrt();
        let share = [best as f64, error].map(|steps| steps / GRID as f64);
        // Early on h can rest at its bound, while the smallest eigenvalues are still being found.
        let gain = likelihoods[best] - likelihoods[0];
        let has_stayed = (share[0] - self.share[0]).abs() < 1.5 / GRID as f64
            && (gain - self.gain).abs() < 0.1 + gain / 200.0;
        self.gain = gain;
        (self.share, self.steady) = (share, if has_stayed { self.steady + 1 } else { 0 });
    }
}
