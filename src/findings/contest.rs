//! Weighs features for one empty coordinate of a regression.

use super::estimates::Estimate;
use super::pool::{Feature, Pool};
use super::regression::{Fit, Regression};
use crate::error::Result;

/// Where an estimate is not exact, features are fitted in its order, down to this fraction of the
/// best signal.
const HOPELESS: f64 = 0.3;

/// That ends sooner after so many fits in a row that fall this far short of the best.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    fits: usize,
    short_by: f64,
}

pub(super) const ESTIMATES_ONLY: Patience = Patience { fits: 0, short_by: 0.0 };
pub(super) const FOR_A_LEAD: Patience = Patience { fits: 2, short_by: 0.0 };
pub(super) const FOR_A_SET: Patience = Patience { fits: 5, short_by: 8.0 };

/// A feature in the place of one effect.
#[derive(Clone, Copy)]
pub(super) struct Contender {
    pub feature: u32,
    /// The log of its posterior odds against no feature in that place.
    pub log_odds: f64,
    pub effect: f64,
    pub standard_error: f64,
}

/// An empty coordinate, beside the fit of so many other effects.
#[derive(Clone, Copy)]
pub(super) struct Vacancy<'a> {
    pub place: usize,
    pub rest: &'a Fit,
    pub others: usize,
}

/// The log of the prior odds for `feature` beside so many `others`. Every number of effects is
/// equally likely, so each one makes the next likelier.
pub(super) fn log_prior(feature: Feature, others: usize) -> f64 {
    feature.log_prior + ((others + 1) as f64).ln()
}

impl Vacancy<'_> {
    /// The best comes first.
    pub fn contest(
        self,
        regression: &mut Regression,
        pool: &Pool,
        numbers: &[u32],
        patience: Patience,
    ) -> Result<Vec<Contender>> {
        let Self { place, rest, others } = self;
        let features = Vec::from_iter(numbers.iter().map(|&number| pool.get(number)));
        let priors = Vec::from_iter(features.iter().map(|&feature| log_prior(feature, others)));
        let estimates = regression.estimate(rest, &features)?;
        let strongest = estimates.iter().map(|estimate| estimate.signal).fold(0.0, f64::max);
        let mut order = Vec::from_iter(0..numbers.len());
        order.sort_by(|&a, &b| {
            (estimates[b].gain + priors[b]).total_cmp(&(estimates[a].gain + priors[a]))
        });
        let (mut contenders, mut best, mut misses) = (Vec::new(), f64::MIN, 0);
        for at in order {
            let Estimate { signal, mut gain, mut effect, mut standard_error } = estimates[at];
            if !regression.is_quadratic() && patience.fits > 0 {
                if misses >= patience.fits || signal + patience.short_by < HOPELESS * strongest {
                    continue;
                }
                regression.set(place, None, Some(features[at]));
                let fit = regression.fit(&rest.position)?;
                regression.set(place, Some(features[at]), None);
                (gain, effect) = (fit.evidence - rest.evidence, fit.position.coefficients[place]);
                standard_error = fit.covariance[(place, place)].sqrt();
            }
            let log_odds = gain + priors[at];
            misses = if log_odds < best - patience.short_by { misses + 1 } else { 0 };
            best = best.max(log_odds);
            let contender = Contender { feature: numbers[at], log_odds, effect, standard_error };
            contenders.extend(log_odds.is_finite().then_some(contender));
        }
        contenders.sort_by(|a, b| b.log_odds.total_cmp(&a.log_odds));
        Ok(contenders)
    }
}
