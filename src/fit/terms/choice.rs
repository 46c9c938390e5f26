//! Each regression's penalty, chosen so that no held-out entry is credited with its own choice.
//!
//! The lowest point of a noisy curve is a poor guess at its bottom, so steps count by their
//! posterior probability. The prior is what the other rows or columns support.

use super::regressions::Penalty;
use crate::fit::policy::{FOLDS, NEGLIGIBLE_STEP};
use crate::fit::validation::{mixture_prior, posterior};
use crate::random::mix;
use crate::solver::regression::{Observation, Response, STEPS, Steps};

/// The held-out log likelihood that each step gains, in each of a few parts of the observations.
pub(super) type Gains = [Steps; FOLDS];

pub(super) struct Choice {
    /// Without each part, and then with all.
    priors: Vec<[f64; STEPS]>,
    folds: usize,
    /// Whether to take the strongest penalty that is nearly as likely as the best.
    sparing: bool,
    /// What the other folds owe to a fold's luck, as a multiple of its own gain.
    shared_luck: f64,
}

/// With three folds or more, the parts are the folds. Fewer are split at random.
pub(super) fn part_of(folds: usize, observation: &Observation, row: u32) -> usize {
    if folds > 2 { observation.fold as usize % FOLDS } else { mix(row.into()) as usize % FOLDS }
}

/// `rows` gives each observation's row before any renumbering.
pub(super) fn gains(response: &Response, effects: &[Steps], row_of: impl Fn(u32) -> u32) -> Gains {
    let part = |_, it: &Observation| part_of(response.folds, it, row_of(it.row));
    let (losses, dispersion) = response.held_out_losses::<FOLDS>(effects, part);
    losses.map(|losses| {
        losses.map(|loss| ((losses[0] - loss) / dispersion).clamp(-1e30, 1e30) as f32)
    })
}

impl Choice {
    pub fn new(members: &[Gains], folds: usize, penalty: Penalty, sparing: bool) -> Self {
        // A ridge is linear, which makes the two equal. For a lasso the luck also picks the features.
        let shared_luck = if penalty == Penalty::Ridge { 1.0 } else { 2.0 };
        let mut choice = Self { priors: Vec::new(), folds, sparing, shared_luck };
        for left_out in 0..=FOLDS {
            let evidence =
                Vec::from_iter(members.iter().map(|gains| choice.evidence(gains, left_out)));
            choice.priors.push(mixture_prior(&evidence));
        }
        choice
    }

    /// Folds judge each other: what one gains from training on a second, the second gains from
    /// training on the first. So the sum counts everything twice, and the luck of a fold that is
    /// left out is still in the others' gains. To be fair to no effect at all, that step gets it too.
    fn evidence(&self, gains: &Gains, left_out: usize) -> [f64; STEPS] {
        let of_left_out =
            |step: usize| gains.get(left_out).map_or(0.0, |part| f64::from(part[step]));
        let total = |step: usize| gains.iter().map(|part| f64::from(part[step])).sum::<f64>();
        let mut evidence: [f64; STEPS] =
            std::array::from_fn(|step| total(step) - of_left_out(step));
        if self.folds == 1 {
            return evidence;
        }
        let best = (1..STEPS).max_by(|&a, &b| evidence[a].total_cmp(&evidence[b])).unwrap_or(0);
        evidence[0] = self.shared_luck * of_left_out(best);
        evidence.map(|twice| twice / 2.0)
    }

    /// The weight of each step, for scoring a part or, without one, for the final fit.
    pub fn weights(&self, gains: &Gains, part: Option<usize>) -> Steps {
        let left_out = part.unwrap_or(FOLDS);
        let masses = posterior(&self.priors[left_out], &self.evidence(gains, left_out));
        let bar = NEGLIGIBLE_STEP * masses.iter().copied().fold(0.0, f64::max);
        let first = masses.iter().position(|&mass| mass >= bar);
        let kept: [f64; STEPS] = std::array::from_fn(|step| match self.sparing {
            true => f64::from(Some(step) == first),
            false => {
                if masses[step] >= bar {
                    masses[step]
                } else {
                    0.0
                }
            }
        });
        let total: f64 = kept.iter().sum();
        kept.map(|mass| (mass / total) as f32)
    }

    /// What the member's held-out entries gain, each at the penalty that the others chose.
    pub fn honest_gain(&self, gains: &Gains) -> f64 {
        (0..FOLDS)
            .map(|part| f64::from(average(&self.weights(gains, Some(part)), &gains[part])))
            .sum()
    }
}

pub(super) fn average(weights: &Steps, values: &Steps) -> f32 {
    weights
        .iter()
        .zip(values)
        .filter(|pair| *pair.0 > 0.0)
        .map(|(weight, value)| weight * value)
        .sum()
}
