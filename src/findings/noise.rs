//! Measures a regression's noise, and how much of it relatives share, beside its leads.

use super::policy::{RELATEDNESS_GAIN, VARIANCE_MARGIN};
use super::regression::{Fit, Point, Position, Regression};
use crate::error::Result;
use crate::objective::{Loss, log_likelihood};

/// The dispersion keeps this fraction of the column's, below which rounding would pass for signal.
const LEAST_NOISE: f64 = 1e-4;
/// A level's variance is at most this many times that of the column's entries.
const MOST_RATIO: f64 = 100.0;
const ROUNDS: usize = 6;
/// A scale is measured once it moves by less than this fraction, and the ratios once a step
/// gains less log likelihood than that.
const SETTLED: f64 = 0.03;
/// The interval loss tries its scale times and over this.
const SCALE_STEP: f64 = 1.4;

impl Regression<'_> {
    /// Sets the scales from the intercept alone, and returns that fit.
    pub fn start(&mut self) -> Result<Fit> {
        self.scales.prior_variance = f64::MIN_POSITIVE.sqrt();
        let fit = self.fit(&self.mean())?;
        let fit = self.measure_scale(fit)?;
        let point = self.evaluate(fit.position)?;
        let [mut weight, mut squares, mut curvature] = [0.0f64; 3];
        for (&[_, g, h], &w) in point.by_entry.paced().zip(self.column.weights.paced()) {
            let [g, h, w] = [g, h, w].map(f64::from);
            [weight, squares, curvature] = [weight + w, squares + g * g / w, curvature + h];
        }
        self.scales.prior_variance =
            (squares * weight / (curvature * curvature)).clamp(1e-60, 1e60);
        self.scales.dispersion = self.dispersion(&point, 1.0)?;
        self.scales.least_dispersion = LEAST_NOISE * self.scales.dispersion;
        self.fit(&point.position)
    }

    /// Gives the interval loss the scale that is likeliest for this column.
    pub fn measure_scale(&mut self, mut fit: Fit) -> Result<Fit> {
        let Loss::Interval(common) = self.column.loss else { return Ok(fit) };
        // Where nearly all values lie beyond the two ends of a plate, the likeliest scale is
        // hundreds of dilutions, and so would the effects be.
        let widest = common.max(self.span_of_limits());
        for _ in 0..2 * ROUNDS {
            let Loss::Interval(scale) = self.scales.loss else { break };
            let mut likelihoods = [0.0, self.likelihood(&fit, scale), 0.0];
            for (at, trial) in [(0, scale / SCALE_STEP), (2, scale * SCALE_STEP)] {
                self.scales.loss = Loss::Interval(trial);
                likelihoods[at] = self.likelihood(&self.fit(&fit.position)?, trial);
            }
            // A column with one cut says nothing of its scale, which then stays.
            let [below, own, above] = likelihoods;
            let bend = (2.0 * own - below - above).max(0.0) + 1.0;
            let steps = ((above - below) / (2.0 * bend)).clamp(-2.0, 2.0);
            let is_settled = steps.is_nan() || steps * steps * bend < 0.5;
            let factor = if is_settled { 1.0 } else { SCALE_STEP.powf(steps) };
            let next = (scale * factor).min(widest);
            self.scales.loss = Loss::Interval(next);
            if next == scale {
                break;
            }
            fit = self.fit(&fit.position)?;
        }
        Ok(fit)
    }

    fn span_of_limits(&self) -> f64 {
        let (mut lowest, mut highest) = (f32::INFINITY, f32::NEG_INFINITY);
        for &limit in self.targets.paced().filter(|limit| limit.is_finite()) {
            (lowest, highest) = (lowest.min(limit), highest.max(limit));
        }
        f64::from(highest - lowest)
    }

    /// The log likelihood of an interval loss's fit, with the factors that only its `scale` changes.
    fn likelihood(&self, fit: &Fit, scale: f64) -> f64 {
        let mut constants = 0.0;
        for (&bounds, &weight) in self.targets.as_chunks().0.iter().zip(self.column.weights.paced())
        {
            if bounds.iter().all(|bound: &f32| bound.is_finite()) {
                let (score, loss) = (f64::from(bounds[0]), Loss::Interval(scale));
                let rest = log_likelihood(bounds, score, scale) + loss.expand(&bounds, score).value;
                constants += f64::from(weight) * rest;
            }
        }
        fit.evidence + fit.occam + constants / self.scales.dispersion
    }

    /// Sets the dispersion and the clusters' ratios, and returns the fit under those.
    pub fn measure_noise(&mut self, start: &Position) -> Result<Fit> {
        let mut fit = self.fit(start)?;
        let mut ratios = self.scales.ratios.clone();
        ratios.resize(self.column.clusters.levels, 0.0);
        for _ in 0..ROUNDS {
            let leads = fit.position.coefficients.iter().filter(|it| **it != 0.0).count() as f64;
            let point = self.evaluate(fit.position)?;
            let mut freedom = 0.0;
            if !self.scales.ratios.is_empty() {
                let (clusters, at) = (&self.column.clusters, &point.position.coefficients);
                let dispersion = self.scales.dispersion;
                let scores =
                    fit.marginal.level_scores(clusters, at, &fit.covariance, dispersion)?;
                freedom = scores.iter().zip(&ratios).map(|(it, ratio)| it.trace * ratio).sum();
            }
            let (before, had_clusters) = (self.scales.dispersion, !self.scales.ratios.is_empty());
            self.scales.dispersion = self.dispersion(&point, leads + freedom)?;
            let (moved, is_related) = match self.scales.allows_relatives {
                true => self.improve_ratios(&point, &mut ratios)?,
                false => (false, false),
            };
            self.scales.ratios = if is_related { ratios.clone() } else { Vec::new() };
            fit = self.fit(&point.position)?;
            let is_steady = (self.scales.dispersion / before - 1.0).abs() < SETTLED && !moved;
            if is_steady || !(is_related || had_clusters) {
                break;
            }
        }
        Ok(fit)
    }

    /// Steps of Fisher's scoring on the restricted likelihood. Returns whether the ratios moved,
    /// and whether they beat having none.
    fn improve_ratios(&self, point: &Point, ratios: &mut [f64]) -> Result<(bool, bool)> {
        let (clusters, dispersion) = (&self.column.clusters, self.scales.dispersion);
        self.near(point, |expansion| {
            // Copies of a row leave no noise of their own, so the limit cannot follow the dispersion.
            let noise_share = (dispersion * LEAST_NOISE / self.scales.least_dispersion).min(1.0);
            let curvature = expansion.quadratic.hessian[(0, 0)] / self.column.count;
            let most = MOST_RATIO / (noise_share * curvature);
            let margin = if clusters.are_given { 1.0 } else { VARIANCE_MARGIN };
            ratios.iter_mut().for_each(|ratio| *ratio /= margin);
            let (mut fit, mut moved) = (self.solve(expansion, ratios)?, false);
            for _ in 0..ROUNDS {
                let at = &fit.position.coefficients;
                let scores =
                    fit.marginal.level_scores(clusters, at, &fit.covariance, dispersion)?;
                let (mut trial, mut gain) = (ratios.to_vec(), 0.0);
                for (ratio, score) in
                    trial.iter_mut().zip(scores).filter(|it| it.1.information > 0.0)
                {
                    // Nested levels can stand in for each other, so each takes half of its step.
                    let next = (*ratio + score.slope / score.information / 2.0).max(0.0).min(most);
                    gain += (next - *ratio) * score.slope / 2.0;
                    *ratio = next;
                }
                if gain < SETTLED {
                    break;
                }
                ratios.copy_from_slice(&trial);
                (fit, moved) = (self.solve(expansion, ratios)?, true);
            }
            ratios.iter_mut().for_each(|ratio| *ratio *= margin);
            Ok((moved, fit.evidence > self.solve(expansion, &[])?.evidence + RELATEDNESS_GAIN))
        })
    }

    /// The gradients' variance over the curvature, where so many degrees of freedom were fitted.
    /// A row counts as one observation, however many entries it has and whatever their weights.
    fn dispersion(&self, point: &Point, fitted: f64) -> Result<f64> {
        let mut entries = point.by_entry.paced().zip(self.column.weights.paced());
        // `implied` is what the squares would be if the loss were the exact likelihood.
        let [mut rows, mut squares, mut curvature, mut implied] = [0.0f64; 4];
        // A fit hides the error of an entry with most of the weight, and then the others set a floor.
        let [mut unweighted_squares, mut unweighted_curvature] = [0.0f64; 2];
        for row in self.column.rows.chunk_by(|a, b| a == b) {
            let mut gradient = 0.0;
            for (&[_, g, h], &weight) in entries.by_ref().take(row.len()) {
                unweighted_squares += f64::from(g * g / weight);
                unweighted_curvature += f64::from(h / weight);
                gradient += f64::from(g);
                curvature += f64::from(h);
                implied += f64::from(weight * h);
            }
            rows += 1.0;
            squares += gradient * gradient;
        }
        squares *= rows / (rows - fitted).max(1.0);
        match self.scales.loss {
            Loss::Squared => {}
            // It gives only a bound on its curvature, so that is measured.
            Loss::Huber(_) => {
                let shift = 0.2 * (squares * rows).sqrt() / curvature;
                let slope = |shift: f64| -> Result<f64> {
                    let mut moved = point.position.try_clone()?;
                    moved.coefficients[0] += shift;
                    Ok(self.evaluate(moved)?.gradient[0])
                };
                let measured = (slope(shift)? - slope(-shift)?) / (2.0 * shift);
                curvature = if measured > 0.0 { measured } else { curvature };
            }
            _ => squares = squares.max(implied),
        }
        let floor = (unweighted_squares / unweighted_curvature).max(self.scales.least_dispersion);
        Ok((squares / curvature).max(floor).max(1e-60))
    }
}
