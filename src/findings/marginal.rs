//! A column's loss as a quadratic, and the same with the random effects of its clusters integrated out.
//!
//! A cluster's effect u adds to the scores of all its entries, and costs u² / 2ρ, where the ratio ρ
//! is its level's variance over the dispersion. Clusters nest, so they go one by one, children
//! first. With h the curvature by u, each leaves κ = ρ / (1 + ρ h) times the outer product of its
//! sums behind, and hands 1 / (1 + ρ h) of those sums on to its parent.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::clusters::{Clusters, NONE};
use super::feature_sums::{BatchSums, add_lanes};
use crate::error::Result;
use crate::stream::{Array, pace};

/// Relative to the diagonal, this keeps a Hessian that was summed in `f32` positive definite.
const JITTER: f64 = 1e-6;

/// A quadratic in the coefficients' distance from `base`. The first coefficient is the intercept.
#[derive(Clone)]
pub(super) struct Quadratic {
    pub base: DVector<f64>,
    pub value: f64,
    pub slope: DVector<f64>,
    pub hessian: DMatrix<f64>,
    /// Each entry's weighted loss, slope and curvature.
    pub by_entry: Arc<Array<[f32; 3]>>,
}

/// The loss where the clusters' effects are zero, and how it goes on from there.
pub(super) struct Expansion {
    pub quadratic: Quadratic,
    /// Over the entries whose finest cluster it is: Σ slope, and for each coordinate Σ curvature · value.
    pub slopes: Array<f64>,
    pub crossed: Vec<Array<f64>>,
}

pub(super) struct Marginal {
    pub quadratic: Quadratic,
    /// Σ log(1 + ρ h).
    pub log_determinant: f64,
    /// For each cluster: its crossed sums and its slope, then κ, and the share that it hands on.
    lines: Array<f64>,
    terms: usize,
}

/// The derivatives of the restricted log likelihood by one level's ratio, times two.
#[derive(Clone, Copy, Default)]
pub(super) struct LevelScore {
    pub slope: f64,
    pub information: f64,
    /// The degrees of freedom that the level uses, for each unit of its ratio.
    pub trace: f64,
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

fn add_scaled(sums: &mut [f64], factor: f64, terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

impl Marginal {
    /// Without `ratios`, the clusters have no effects.
    pub fn of(expansion: &Expansion, clusters: &Clusters, ratios: &[f64]) -> Result<Self> {
        let (mut quadratic, terms) = (expansion.quadratic.clone(), expansion.crossed.len());
        quadratic.hessian.set_diagonal(&(quadratic.hessian.diagonal() * (1.0 + JITTER)));
        let (count, width) = (if ratios.is_empty() { 0 } else { clusters.all.len() }, terms + 3);
        let (mut lines, mut log_determinant) = (Array::<f64>::zeroed(count * width)?, 0.0);
        for (at, cluster) in clusters.all[..count].iter().enumerate() {
            pace(32 * width);
            let (line, later) = lines[at * width..].split_at_mut(width);
            for (sum, own) in
                line.iter_mut().zip(expansion.crossed.iter().chain([&expansion.slopes]))
            {
                *sum += own[at];
            }
            let ratio = ratios[cluster.level as usize];
            let share = (1.0 + ratio * line[0]).recip();
            let (kappa, slope) = (ratio * share, line[terms]);
            (line[terms + 1], line[terms + 2]) = (kappa, share);
            if kappa > 0.0 {
                log_determinant -= share.ln();
                quadratic.value -= kappa * slope * slope / 2.0;
                add_scaled(quadratic.slope.as_mut_slice(), -kappa * slope, line);
                for (sums, &own) in quadratic.hessian.as_mut_slice().chunks_mut(terms).zip(&*line) {
                    if own != 0.0 {
                        add_scaled(sums, -kappa * own, line);
                    }
                }
            }
            if cluster.parent != NONE {
                let parent = &mut later[(cluster.parent as usize - at - 1) * width..];
                add_scaled(parent, share, &line[..=terms]);
            }
        }
        Ok(Self { quadratic, log_determinant, lines, terms })
    }

    pub fn has_clusters(&self) -> bool {
        !self.lines.is_empty()
    }

    /// A cluster's crossed sums, its slope, κ and the share that it hands on.
    #[inline(always)]
    fn line(&self, cluster: usize) -> (&[f64], f64, f64, f64) {
        let line = self.lines.read(cluster * (self.terms + 3)..(cluster + 1) * (self.terms + 3));
        (&line[..self.terms], line[self.terms], line[self.terms + 1], line[self.terms + 2])
    }

    /// Takes the clusters' part out of further features' sums, and zeroes their sums by cluster.
    #[inline(always)]
    pub fn absorb(&self, clusters: &Clusters, sums: &mut BatchSums) {
        let by_cluster = &mut *sums.by_cluster;
        for (at, cluster) in clusters.all[..by_cluster.len()].iter().enumerate() {
            let own = std::mem::take(&mut by_cluster[at]);
            if own.iter().fold(true, |is_zero, &sum| is_zero & (sum == 0.0)) {
                continue;
            }
            let (crossed, slope, kappa, share) = self.line(at);
            if kappa > 0.0 {
                for (sums, crossed) in sums.crossed.iter_mut().zip(crossed) {
                    add_lanes(sums, -kappa * crossed, &own);
                }
                add_lanes(&mut sums.gradient, -kappa * slope, &own);
                add_lanes(&mut sums.curvature, -kappa, &own.map(|sum| sum * sum));
            }
            if cluster.parent != NONE {
                add_lanes(&mut by_cluster[cluster.parent as usize], share, &own);
            }
        }
    }

    /// The best effect of each cluster, with those of its ancestors added, beside these coefficients.
    pub fn effects(&self, clusters: &Clusters, coefficients: &DVector<f64>) -> Result<Array<f64>> {
        let distance = coefficients - &self.quadratic.base;
        let mut totals = Array::<f64>::zeroed(self.lines.len() / (self.terms + 3))?;
        for at in (0..totals.len()).rev() {
            let (crossed, slope, kappa, share) = self.line(at);
            let above = totals.get(clusters.all[at].parent as usize).copied().unwrap_or(0.0);
            totals[at] = share * above - kappa * (slope + dot(crossed, distance.as_slice()));
        }
        Ok(totals)
    }

    /// For a step of Fisher's scoring. `covariance` is that of the `coefficients`.
    pub fn level_scores(
        &self,
        clusters: &Clusters,
        coefficients: &DVector<f64>,
        covariance: &DMatrix<f64>,
        dispersion: f64,
    ) -> Result<Vec<LevelScore>> {
        let (terms, distance) = (self.terms, coefficients - &self.quadratic.base);
        let totals = self.effects(clusters, coefficients)?;
        let mut scores = vec![LevelScore::default(); clusters.levels];
        // How each cluster's total falls with each coefficient, and then its variance given those.
        let mut loadings = Array::<f64>::zeroed(totals.len() * (terms + 1))?;
        let (zeros, mut rest) = (vec![0.0; terms + 1], vec![0.0; terms]);
        for (at, cluster) in clusters.all[..totals.len()].iter().enumerate().rev() {
            pace(16 * terms);
            let (crossed, slope, kappa, share) = self.line(at);
            let (own, later) = loadings[at * (terms + 1)..].split_at_mut(terms + 1);
            let (total, above) = match cluster.parent {
                NONE => (0.0, &zeros[..]),
                parent => {
                    let start = (parent as usize - at - 1) * (terms + 1);
                    (totals[parent as usize], &later[start..=start + terms])
                }
            };
            let curvature = crossed[0];
            rest.copy_from_slice(crossed);
            add_scaled(&mut rest, -curvature, above);
            let columns = covariance.as_slice().chunks(terms).zip(&rest);
            let spread: f64 = columns.map(|(column, own)| own * dot(column, &rest)).sum();
            let known = spread / dispersion + curvature * curvature * above[terms];
            let trace = (share * curvature - share * share * known).max(0.0);
            let pull = share * (slope + dot(crossed, distance.as_slice()) + curvature * total);
            let score = &mut scores[cluster.level as usize];
            score.slope += pull * pull / dispersion - trace;
            score.information += trace * trace;
            score.trace += trace;
            add_scaled(own, share, &above[..terms]);
            add_scaled(own, kappa, crossed);
            own[terms] = share * share * above[terms] + kappa;
        }
        Ok(scores)
    }
}
