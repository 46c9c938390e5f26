//! What further features would add to a fit, by one Newton step. Under the squared loss it is exact.

use nalgebra::DVector;

use super::pool::Feature;
use super::regression::{Fit, Regression};
use super::row_sums::{RowSums, sums_of};
use crate::error::Result;
use crate::stream::Array;

/// With more cells than this for each row, features are weighed faster on sums for the rows.
const WORTH_SUMMING: usize = 12;

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    /// The gain in log likelihood, and the log of the Bayes factor.
    pub signal: f64,
    pub gain: f64,
    pub effect: f64,
    pub standard_error: f64,
}

/// A further feature beside a fit, in units of log likelihood.
pub(super) struct Projection {
    gradient: f64,
    /// Of the part of it that neither the coordinates nor the clusters can take over.
    curvature: f64,
    /// Its regression on the coordinates.
    loadings: DVector<f64>,
    /// Of the entries in which it is not zero.
    loss: f64,
}

impl Projection {
    /// Its squared correlation with the coordinate at `place`, given all else.
    pub fn share(&self, fit: &Fit, place: usize) -> f32 {
        let common = self.loadings[place].powi(2) / fit.covariance[(place, place)];
        (common / (common + self.curvature).max(f64::MIN_POSITIVE)) as f32
    }
}

impl Regression<'_> {
    pub fn project(
        &self,
        fit: &Fit,
        features: &[Feature],
        mut take: impl FnMut(Projection),
    ) -> Result<()> {
        let (column, marginal, dispersion) = (self.column, &fit.marginal, self.scales.dispersion);
        let (by_entry, terms) = (&marginal.quadratic.by_entry, self.terms());
        let cells: usize = features.iter().map(|feature| feature.cells.len()).sum();
        let rows = (cells > WORTH_SUMMING * column.row_count())
            .then(|| RowSums::new(column, &self.design, terms, by_entry))
            .transpose()?;
        let distance = &fit.position.coefficients - &marginal.quadratic.base;
        let mut by_cluster = Array::zeroed(column.clusters.all.len())?;
        for &feature in features {
            let mut sums = match &rows {
                Some(rows) => rows.of(feature),
                None => sums_of(feature, column, &self.design, terms, by_entry),
            };
            if marginal.has_clusters() {
                feature.add_by_cluster(column, by_entry, &mut by_cluster);
                marginal.absorb(&column.clusters, &mut by_cluster, &mut sums);
            }
            let crossed = DVector::from_vec(sums.crossed) / dispersion;
            let loadings = &fit.covariance * &crossed;
            take(Projection {
                gradient: sums.gradient / dispersion + crossed.dot(&distance),
                curvature: (sums.curvature / dispersion - loadings.dot(&crossed)).max(0.0),
                loadings,
                loss: sums.loss / dispersion,
            });
        }
        Ok(())
    }

    /// What each of `features` would add to `fit`.
    pub fn estimate(&self, fit: &Fit, features: &[Feature]) -> Result<Vec<Estimate>> {
        let (prior_variance, mut estimates) = (self.scales.prior_variance, Vec::new());
        self.project(fit, features, |Projection { gradient, curvature, loss, .. }| {
            let precision = curvature + prior_variance.recip();
            // A step overshoots for a few badly predicted carriers, who have only their loss to give.
            let most = if self.is_quadratic() { f64::MAX } else { 2.0 * loss };
            let signal = (gradient * gradient / precision / 2.0).min(most);
            estimates.push(Estimate {
                signal,
                gain: signal - (precision * prior_variance).ln() / 2.0,
                effect: -gradient / precision,
                standard_error: precision.powf(-0.5),
            });
        })?;
        Ok(estimates)
    }
}
