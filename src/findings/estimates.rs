//! What further features would add to a fit, by one Newton step. Under the squared loss it is exact.

use rayon::prelude::*;

use super::feature_sums::{BatchSums, Lanes, add_lanes};
use super::pool::Feature;
use super::regression::{Fit, Regression};
use crate::error::Result;
use crate::kernel::{LANE, best_level, dispatch};

/// So many entries, over all of its batches, pay for a task.
const WORTH_A_THREAD: usize = 1 << 15;

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    /// The gain in log likelihood, and the log of the Bayes factor.
    pub signal: f64,
    pub gain: f64,
    pub effect: f64,
    pub standard_error: f64,
}

/// A further feature beside a fit, in units of log likelihood.
pub(super) struct Projection<'a> {
    gradient: f64,
    /// Of the part of it that neither the coordinates nor the clusters can take over.
    curvature: f64,
    /// Its regression on the coordinates, in one lane of its batch's.
    loadings: &'a [Lanes],
    lane: usize,
    /// Of the entries in which it is not zero.
    loss: f64,
}

impl Projection<'_> {
    /// Its squared correlation with the coordinate at `place`, given all else.
    pub fn share(&self, fit: &Fit, place: usize) -> f32 {
        let common = self.loadings[place][self.lane].powi(2) / fit.covariance[(place, place)];
        (common / (common + self.curvature).max(f64::MIN_POSITIVE)) as f32
    }
}

impl Regression<'_> {
    /// What `take` makes of each feature's projection. Threads share the features if they are many.
    pub fn project<T: Send>(
        &self,
        fit: &Fit,
        features: &[Feature],
        take: impl Fn(Projection) -> T + Sync,
    ) -> Result<Vec<T>> {
        let each = (WORTH_A_THREAD / self.column.rows.len()).max(1) * LANE;
        if features.len() <= each {
            return self.project_batches(fit, features, &take);
        }
        let parts = features.par_chunks(each).map(|part| self.project_batches(fit, part, &take));
        Ok(parts.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    fn project_batches<T>(
        &self,
        fit: &Fit,
        features: &[Feature],
        take: &dyn Fn(Projection) -> T,
    ) -> Result<Vec<T>> {
        let (column, marginal, dispersion) = (self.column, &fit.marginal, self.scales.dispersion);
        let (by_entry, terms) = (&marginal.quadratic.by_entry, self.terms());
        let distance = &fit.position.coefficients - &marginal.quadratic.base;
        let clusters = if marginal.has_clusters() { column.clusters.all.len() } else { 0 };
        let mut sums = BatchSums::zeroed(terms, clusters)?;
        let (mut loadings, mut taken) = (vec![[0.0; LANE]; terms], Vec::new());
        for batch in features.chunks(LANE) {
            sums.measure(batch, column, &self.design, by_entry);
            dispatch!(best_level(), _ => {
                marginal.absorb(&column.clusters, &mut sums);
                let covariances = fit.covariance.as_slice().chunks_exact(terms);
                for (at, (loadings, covariances)) in loadings.iter_mut().zip(covariances).enumerate() {
                    let mut total = [0.0; LANE];
                    for (crossed, covariance) in sums.crossed.iter().zip(covariances) {
                        add_lanes(&mut total, *covariance, crossed);
                    }
                    for lane in 0..LANE {
                        loadings[lane] = total[lane] / dispersion;
                        sums.gradient[lane] += sums.crossed[at][lane] * distance[at];
                        sums.curvature[lane] -= sums.crossed[at][lane] * loadings[lane];
                    }
                }
            });
            for lane in 0..batch.len() {
                taken.push(take(Projection {
                    gradient: sums.gradient[lane] / dispersion,
                    curvature: (sums.curvature[lane] / dispersion).max(0.0),
                    loadings: &loadings,
                    lane,
                    loss: sums.loss[lane] / dispersion,
                }));
            }
        }
        Ok(taken)
    }

    /// What each of `features` would add to `fit`.
    pub fn estimate(&self, fit: &Fit, features: &[Feature]) -> Result<Vec<Estimate>> {
        let prior_variance = self.scales.prior_variance;
        self.project(fit, features, |Projection { gradient, curvature, loss, .. }| {
            let precision = curvature + prior_variance.recip();
            // A step overshoots for a few badly predicted carriers, who have only their loss to give.
            let most = if self.is_quadratic() { f64::MAX } else { 2.0 * loss };
            let signal = (gradient * gradient / precision / 2.0).min(most);
            Estimate {
                signal,
                gain: signal - (precision * prior_variance).ln() / 2.0,
                effect: -gradient / precision,
                standard_error: precision.powf(-0.5),
            }
        })
    }
}
