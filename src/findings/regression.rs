//! A Bayesian mixed model of one column on a few features, by Newton's method and Laplace's.
//!
//! The intercept has a flat prior, and every other coefficient a normal one with the column's own
//! variance. The loss divided by the dispersion is the negative log likelihood. The squared loss
//! is expanded once, and its fits then never touch the entries.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::clusters::NONE;
use super::column::Column;
use super::feature_sums::{FeatureSums, carry, sums_of};
use super::marginal::{Expansion, Marginal, Quadratic};
use super::pool::Feature;
use crate::error::Result;
use crate::kernel::{Dense, padded, vectorised};
use crate::objective::{Loss, WINDOW};
use crate::stream::{Array, pace};

const NEWTON_STEPS: usize = 50;
const HALVINGS: i32 = 30;
/// Newton's method stops when it expects to gain less log likelihood than this.
const SETTLED: f64 = 0.005;

pub(super) struct Position {
    pub coefficients: DVector<f64>,
    /// The effect of each cluster with those of its ancestors. If it is empty, all are zero.
    pub totals: Array<f64>,
}

/// The loss and its derivatives at a position.
pub(super) struct Point {
    pub position: Position,
    loss: f64,
    pub gradient: DVector<f64>,
    pub scores: Array<f32>,
    /// Each entry's weighted loss, gradient and curvature.
    pub by_entry: Array<[f32; 3]>,
}

pub(super) struct Fit {
    pub position: Position,
    pub covariance: DMatrix<f64>,
    /// The log of the marginal likelihood, up to a constant.
    pub evidence: f64,
    /// The part of that which integrating over the coefficients costs.
    pub occam: f64,
    pub marginal: Arc<Marginal>,
}

#[derive(Clone)]
pub(super) struct Scales {
    /// The interval loss has the column's own scale here.
    pub loss: Loss,
    pub dispersion: f64,
    pub least_dispersion: f64,
    pub prior_variance: f64,
    /// For each level of clusters, its variance over the dispersion. Empty if they have no effects.
    pub ratios: Vec<f64>,
    /// Whether measuring the noise may give them any.
    pub allows_relatives: bool,
}

pub(super) struct Regression<'a> {
    pub column: &'a Column,
    pub targets: &'a Array<f32>,
    /// A line for each entry. A coordinate that is all zeros changes nothing, not even the evidence.
    pub design: Dense,
    terms: usize,
    /// Under the squared loss, the loss itself, which [`Regression::set`] keeps up to date.
    exact: Option<Expansion>,
    pub scales: Scales,
}

impl Position {
    pub fn of(coefficients: DVector<f64>) -> Self {
        Self { coefficients, totals: Array::new() }
    }

    pub fn try_clone(&self) -> Result<Self> {
        Ok(Self { coefficients: self.coefficients.clone(), totals: self.totals.try_clone()? })
    }

    fn total(&self, cluster: u32) -> f64 {
        self.totals.get(cluster as usize).copied().unwrap_or(0.0)
    }

    fn towards(&self, other: &Self, share: f64) -> Result<Self> {
        let totals = (0..).zip(other.totals.paced());
        let totals = totals.map(|(at, to)| self.total(at) + share * (to - self.total(at)));
        let coefficients = self.coefficients.lerp(&other.coefficients, share);
        Ok(Self { coefficients, totals: Array::collect(totals)? })
    }
}

impl<'a> Regression<'a> {
    /// With the intercept, the covariates, and a coordinate for each list of `marked` entries.
    pub fn new(
        column: &'a Column,
        loss: Loss,
        targets: &'a Array<f32>,
        marked: &[Array<u32>],
    ) -> Result<Self> {
        let given = 1 + column.covariate_count;
        let terms = given + marked.len();
        let mut design = Dense::zeroed(column.rows.len(), padded(terms))?;
        for (line, covariates) in design.iter_rows_mut().zip(column.covariates()) {
            line[0] = 1.0;
            line[1..given].copy_from_slice(covariates);
        }
        for (at, entries) in (given..).zip(marked) {
            entries.paced().for_each(|&entry| design.look_up_mut(entry as usize)[at] = 1.0);
        }
        let ratios = Vec::new();
        let scales = Scales {
            loss,
            dispersion: 1.0,
            least_dispersion: 0.0,
            prior_variance: 1.0,
            ratios,
            allows_relatives: true,
        };
        let mut regression = Self { column, targets, design, terms, exact: None, scales };
        if loss == Loss::Squared {
            regression.exact = Some(regression.expand(&regression.evaluate(regression.mean())?)?);
        }
        Ok(regression)
    }

    pub fn is_quadratic(&self) -> bool {
        self.exact.is_some()
    }

    pub fn terms(&self) -> usize {
        self.terms
    }

    /// The position that gives every entry the column's mean.
    pub fn mean(&self) -> Position {
        let mut mean = self.column.total / self.column.count;
        if self.scales.loss.has_unit() {
            let finite = || self.targets.paced().filter(|target| target.is_finite());
            mean = finite().map(|&it| f64::from(it)).sum::<f64>() / finite().count().max(1) as f64;
        }
        let mut coefficients = DVector::zeros(self.terms);
        coefficients[0] = self.scales.loss.link(mean, 1e-6).0;
        Position::of(coefficients)
    }

    /// Adds so many coordinates of zeros at the end.
    pub fn grow(&mut self, count: usize) -> Result<()> {
        self.terms += count;
        if self.terms > self.design.width {
            self.design = self.design.with_width(padded(self.terms))?;
        }
        let Some(Expansion { quadratic, crossed, slopes }) = &mut self.exact else { return Ok(()) };
        quadratic.base.resize_vertically_mut(self.terms, 0.0);
        quadratic.slope.resize_vertically_mut(self.terms, 0.0);
        quadratic.hessian.resize_mut(self.terms, self.terms, 0.0);
        for _ in 0..count {
            crossed.push(Array::zeroed(slopes.len())?);
        }
        Ok(())
    }

    /// Puts `new` into the coordinate that holds `old`.
    pub fn set(&mut self, at: usize, old: Option<Feature>, new: Option<Feature>) {
        let (column, width) = (self.column, self.design.width);
        let lines = &mut *self.design;
        old.inspect(|old| old.for_each(column, |entry, _| lines[entry * width + at] = 0.0));
        new.inspect(|new| new.for_each(column, |entry, value| lines[entry * width + at] = value));
        let Some(Expansion { quadratic, crossed, .. }) = &mut self.exact else { return };
        let mut sums = FeatureSums { crossed: vec![0.0; self.terms], ..FeatureSums::default() };
        crossed[at].fill(0.0);
        if let Some(new) = new {
            let (by_entry, by_cluster) = (&quadratic.by_entry, &mut *crossed[at]);
            let add_to_cluster = |cluster: usize, term: f64| by_cluster[cluster] += term;
            sums = sums_of(new, column, &self.design, self.terms, by_entry, add_to_cluster);
        }
        quadratic.slope[at] = sums.gradient;
        for (other, sum) in sums.crossed.into_iter().enumerate() {
            (quadratic.hessian[(at, other)], quadratic.hessian[(other, at)]) = (sum, sum);
        }
    }

    pub fn evaluate(&self, position: Position) -> Result<Point> {
        let (column, width, count) = (self.column, self.design.width, self.column.rows.len());
        let mut vector = Vec::from_iter(position.coefficients.iter().map(|&value| value as f32));
        vector.resize(width, 0.0);
        let of_clusters = column.clusters.of_row.paced().map(|&it| position.total(it) as f32);
        let (mut all_scores, mut by_entry) = (Array::collect(of_clusters)?, Array::zeroed(count)?);
        let (mut sums, mut totals) = (vec![0.0; width], vec![0.0; width + 1]);
        let (loss, mut scores) = (self.scales.loss, [0.0; WINDOW]);
        let (all_lines, targets, weights) = (&*self.design, &**self.targets, &*column.weights);
        let (results, each): (&mut [[f32; 3]], _) = (&mut by_entry, loss.target_len());
        vectorised!(width, |v| {
            for (start, results) in (0..).step_by(WINDOW).zip(results.chunks_mut(WINDOW)) {
                pace(WINDOW * (width + 7) * 4);
                let (lines, end) = (&all_lines[start * width..], start + results.len());
                for (at, score) in all_scores[start..end].iter_mut().enumerate() {
                    *score += v.dot(v.row(lines, at), &vector);
                    scores[at] = *score;
                }
                let parts = loss.expand_window(&targets[start * each..end * each], &scores);
                for (at, (result, weight)) in results.iter_mut().zip(&weights[start..]).enumerate()
                {
                    *result = [weight * parts[0][at], weight * parts[1][at], weight * parts[2][at]];
                    v.add_scaled(&mut sums, result[1], v.row(lines, at));
                    totals[width] += f64::from(result[0]);
                }
                carry(&mut sums, &mut totals);
            }
        });
        let gradient = DVector::from_column_slice(&totals[..self.terms]);
        Ok(Point { position, loss: totals[width], gradient, scores: all_scores, by_entry })
    }

    fn expand(&self, point: &Point) -> Result<Expansion> {
        let (terms, clusters) = (self.terms, &self.column.clusters);
        let gram = self.design.gram(0..self.design.rows(), &|at| point.by_entry[at][2]);
        let (mut by_entry, mut value) = (point.by_entry.try_clone()?, point.loss);
        let mut sums = Array::<f64>::zeroed(clusters.all.len() * (terms + 1))?;
        let entries = by_entry.paced_mut().zip(self.design.iter_rows());
        for ((entry, line), &cluster) in entries.zip(clusters.of_row.paced()) {
            if cluster == NONE {
                continue;
            }
            let ([_, gradient, curvature], total) =
                (entry.map(f64::from), point.position.total(cluster));
            let slope = gradient - curvature * total;
            value -= total * (gradient + slope) / 2.0;
            entry[1] = slope as f32;
            sums.pace_jump();
            let sums = &mut sums[cluster as usize * (terms + 1)..][..=terms];
            sums[terms] += slope;
            sums[..terms]
                .iter_mut()
                .zip(line)
                .for_each(|(sum, &x)| *sum += curvature * f64::from(x));
        }
        let of = |at: usize| -> Result<Array<f64>> {
            let mut picked = Array::zeroed(clusters.all.len())?;
            for (picked, sums) in picked.chunks_mut(WINDOW).zip(sums.chunks(WINDOW * (terms + 1))) {
                pace(size_of_val(sums));
                picked.iter_mut().zip(sums.chunks(terms + 1)).for_each(|(to, line)| *to = line[at]);
            }
            Ok(picked)
        };
        let crossed = (0..terms).map(of).collect::<Result<Vec<_>>>()?;
        let mut slope = point.gradient.clone();
        for (slope, crossed) in slope.iter_mut().zip(&crossed) {
            *slope -= crossed
                .paced()
                .zip(point.position.totals.paced())
                .map(|it| it.0 * it.1)
                .sum::<f64>();
        }
        let (base, hessian) = (point.position.coefficients.clone(), gram.resize(terms, terms, 0.0));
        let quadratic = Quadratic { base, value, slope, hessian, by_entry: Arc::new(by_entry) };
        Ok(Expansion { quadratic, slopes: of(terms)?, crossed })
    }

    /// Calls `work` with the loss as a quadratic around `point`.
    pub fn near<T>(&self, point: &Point, work: impl FnOnce(&Expansion) -> Result<T>) -> Result<T> {
        match &self.exact {
            Some(exact) => work(exact),
            None => work(&self.expand(point)?),
        }
    }

    /// Minus the log of the coefficients' prior density, without its constant.
    fn prior_cost(&self, coefficients: &DVector<f64>) -> f64 {
        coefficients.rows_range(1..).norm_squared() / self.scales.prior_variance / 2.0
    }

    fn objective(&self, point: &Point) -> f64 {
        let (position, mut squares) = (&point.position, 0.0);
        for (cluster, total) in self.column.clusters.all.paced().zip(position.totals.paced()) {
            let ratio = self.scales.ratios[cluster.level as usize];
            if ratio > 0.0 {
                squares += (total - position.total(cluster.parent)).powi(2) / ratio;
            }
        }
        (point.loss + squares / 2.0) / self.scales.dispersion
            + self.prior_cost(&position.coefficients)
    }

    /// The posterior's mode, if the loss is `expansion` and the clusters have these `ratios`.
    pub fn solve(&self, expansion: &Expansion, ratios: &[f64]) -> Result<Fit> {
        let Scales { dispersion, prior_variance, .. } = self.scales;
        let marginal = Marginal::of(expansion, &self.column.clusters, ratios)?;
        let Quadratic { base, value, slope, hessian, .. } = &marginal.quadratic;
        let prior = DVector::from_fn(self.terms, |at, _| f64::from(at > 0) / prior_variance);
        let (covariance, log_determinant) = invert(hessian / dispersion, &prior);
        let gradient = slope / dispersion + base.component_mul(&prior);
        let step = -&covariance * &gradient;
        let objective = value / dispersion + self.prior_cost(base) + gradient.dot(&step) / 2.0;
        let occam = (log_determinant + (self.terms - 1) as f64 * prior_variance.ln()) / 2.0;
        let evidence = -objective - marginal.log_determinant / 2.0 - occam;
        let coefficients = base + step;
        let totals = marginal.effects(&self.column.clusters, &coefficients)?;
        let position = Position { coefficients, totals };
        Ok(Fit { position, covariance, evidence, occam, marginal: Arc::new(marginal) })
    }

    /// The posterior's mode, from `start`, which may lack the last coordinates.
    pub fn fit(&self, start: &Position) -> Result<Fit> {
        let ratios = &self.scales.ratios;
        if let Some(exact) = &self.exact {
            return self.solve(exact, ratios);
        }
        let coefficients = start.coefficients.clone().resize_vertically(self.terms, 0.0);
        let mut totals = if ratios.is_empty() { Array::new() } else { start.totals.try_clone()? };
        // A level may have lost its variance since the start was fitted.
        for (at, cluster) in self.column.clusters.all[..totals.len()].iter().enumerate().rev() {
            let own = start.totals[at] - start.total(cluster.parent);
            let above = totals.get(cluster.parent as usize).copied().unwrap_or(0.0);
            totals[at] = above + if ratios[cluster.level as usize] > 0.0 { own } else { 0.0 };
        }
        let (mut point, mut steps) = (self.evaluate(Position { coefficients, totals })?, 0);
        loop {
            let mut fit = self.solve(&self.expand(&point)?, ratios)?;
            let least = -fit.evidence - fit.occam - fit.marginal.log_determinant / 2.0;
            let (objective, mut next) = (self.objective(&point), None);
            let goes_on = objective - least > SETTLED && steps < NEWTON_STEPS;
            for halving in 0..if goes_on { HALVINGS } else { 0 } {
                let trial =
                    self.evaluate(point.position.towards(&fit.position, 0.5f64.powi(halving))?)?;
                if self.objective(&trial) < objective {
                    next = Some(trial);
                    break;
                }
            }
            let Some(next) = next else {
                fit.evidence -= (objective - least - SETTLED).max(0.0);
                return Ok(Fit { position: point.position, ..fit });
            };
            (point, steps) = (next, steps + 1);
        }
    }

    /// The fit of the other coordinates, once the one at `place` has been emptied.
    pub fn without(&self, fit: &Fit, place: usize) -> Result<Fit> {
        let (own, variance) = (fit.position.coefficients[place], fit.covariance[(place, place)]);
        let mut coefficients = fit.position.coefficients.clone();
        if !self.is_quadratic() {
            coefficients[place] = 0.0;
            return self.fit(&Position { coefficients, totals: fit.position.totals.try_clone()? });
        }
        // A normal posterior, given that this coefficient is zero.
        let column = fit.covariance.column(place);
        coefficients.axpy(-own / variance, &column, 1.0);
        let mut covariance = fit.covariance.clone();
        covariance.ger(-variance.recip(), &column, &column, 1.0);
        let cost = (self.scales.prior_variance / variance).ln() / 2.0;
        Ok(Fit {
            position: Position::of(coefficients),
            covariance,
            evidence: fit.evidence - own * own / variance / 2.0 + cost,
            occam: fit.occam - cost,
            marginal: Arc::clone(&fit.marginal),
        })
    }
}

/// The inverse of `hessian` plus a diagonal, and the log of that sum's determinant.
fn invert(mut hessian: DMatrix<f64>, prior: &DVector<f64>) -> (DMatrix<f64>, f64) {
    let diagonal = (hessian.diagonal() + prior).map(|it| it.max(1e-200));
    hessian.set_diagonal(&diagonal);
    match hessian.cholesky() {
        Some(factor) => (factor.inverse(), factor.ln_determinant()),
        // Such a fit has no evidence, and so loses to every other.
        None => (DMatrix::from_diagonal(&diagonal.map(f64::recip)), 1e12),
    }
}
