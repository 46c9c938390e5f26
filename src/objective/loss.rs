//! The loss of one entry, with its first two derivatives in the score.

use serde::{Deserialize, Serialize};

/// Entries are handled this many at a time.
pub(crate) const WINDOW: usize = 64;
pub(crate) type Window = [f32; WINDOW];

/// How a score is compared with an observed value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Loss {
    /// ½(m − s)².
    Squared,
    /// log(1 + exp(−m·s)), with m = ±1.
    Logistic,
    /// Squared for errors up to the given size, and linear beyond it.
    Huber(f64),
    /// exp(s) − m·s + m·log(m) − m, for counts whose mean is exp(s).
    Poisson,
}

/// A loss and its derivatives at one score.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Expansion {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Loss {
    /// For the logistic loss `target` is ±1.
    #[inline(always)]
    pub(crate) fn expand(self, target: f64, score: f64) -> Expansion {
        let error = score - target;
        let (value, slope, curvature) = match self {
            // Beyond the threshold the true curvature is zero; this one bounds the loss above.
            Self::Huber(threshold) if error.abs() > threshold => (
                threshold * (error.abs() - threshold / 2.0),
                threshold.copysign(error),
                threshold / error.abs(),
            ),
            Self::Squared | Self::Huber(_) => (error * error / 2.0, error, 1.0),
            Self::Logistic => {
                let margin = target * score;
                let decay = (-margin.abs()).exp();
                let larger = 1.0 / (1.0 + decay);
                let wrong = if margin > 0.0 { decay * larger } else { larger };
                ((-margin).max(0.0) - larger.ln(), -target * wrong, decay * larger * larger)
            }
            Self::Poisson => {
                let mean = score.exp();
                let saturated = if target > 0.0 { target * target.ln() - target } else { 0.0 };
                (mean - target * score + saturated, mean - target, mean)
            }
        };
        Expansion { value, slope, curvature }
    }

    /// [`Loss::expand`] for a window of entries, in loops that the compiler vectorises.
    #[inline(always)]
    pub(crate) fn expand_window(self, targets: &Window, scores: &Window) -> [Window; 3] {
        let [mut values, mut slopes, mut curvatures] =
            [[0.0; WINDOW], [0.0; WINDOW], [1.0; WINDOW]];
        match self {
            Self::Squared => {
                for at in 0..WINDOW {
                    slopes[at] = scores[at] - targets[at];
                    values[at] = 0.5 * slopes[at] * slopes[at];
                }
            }
            Self::Logistic => {
                for at in 0..WINDOW {
                    let margin = targets[at] * scores[at];
                    let decay = exp_of_negative(-margin.abs());
                    let larger = 1.0 / (1.0 + decay);
                    let wrong = if margin > 0.0 { decay * larger } else { larger };
                    values[at] = ln_1p_of_fraction(decay) + 0.5 * (margin.abs() - margin);
                    slopes[at] = -targets[at] * wrong;
                    // A badly wrong entry is almost flat, and would ask for a huge Newton step.
                    curvatures[at] = (decay * larger * larger).max(0.02 * wrong);
                }
            }
            Self::Huber(_) | Self::Poisson => {
                for at in 0..WINDOW {
                    let exact = self.expand(targets[at].into(), scores[at].into());
                    values[at] = exact.value.min(1e30) as f32;
                    slopes[at] = exact.slope.min(1e30) as f32;
                    curvatures[at] = exact.curvature.min(1e30) as f32;
                }
            }
        }
        [values, slopes, curvatures]
    }

    #[inline(always)]
    pub(crate) fn value(self, target: f64, score: f64) -> f64 {
        self.expand(target, score).value
    }

    /// What a score predicts: a value, the probability of the positive class, or a mean count.
    pub(crate) fn response(self, score: f64) -> f64 {
        match self {
            Self::Squared | Self::Huber(_) => score,
            Self::Logistic => 1.0 / (1.0 + (-score).exp()),
            Self::Poisson => score.exp(),
        }
    }
}

/// exp(x) for x ≤ 0, to `f32` precision, and never subnormal.
#[inline(always)]
fn exp_of_negative(x: f32) -> f32 {
    // Adding this leaves the nearest integer in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    // ln 2 in two parts, the first of which multiplies exactly.
    const LN_2: [f32; 2] = [0.693_359_4, -2.121_944_4e-4];
    let x = x.max(-40.0);
    let shifted = x * std::f32::consts::LOG2_E + ROUNDER;
    let twos = shifted - ROUNDER;
    let rest = x - twos * LN_2[0] - twos * LN_2[1];
    let mut series = 0.0;
    for factorial in [5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0] {
        series = series * rest + 1.0 / factorial;
    }
    series * f32::from_bits(shifted.to_bits().wrapping_add(127) << 23)
}

/// ln(1 + x) for x from 0 to 1, as 2 · artanh(x / (2 + x)).
#[inline(always)]
fn ln_1p_of_fraction(x: f32) -> f32 {
    let ratio = x / (2.0 + x);
    // The floor keeps the powers from becoming subnormal, which is slow.
    let square = (ratio * ratio).max(1e-20);
    let mut series = 0.0;
    for odd in [15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0] {
        series = series * square + 2.0 / odd;
    }
    series * ratio
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectorised_logistic_loss_matches_the_exact_one() {
        for step in [0.003, 0.11, 1.2] {
            let scores: Window = std::array::from_fn(|at| (at as f32 - 31.0) * step);
            let [values, slopes, _] = Loss::Logistic.expand_window(&[-1.0; WINDOW], &scores);
            for at in 0..WINDOW {
                let score = f64::from(scores[at]);
                assert!((f64::from(values[at]) / score.exp().ln_1p() - 1.0).abs() < 5e-7);
                assert!((f64::from(slopes[at]) * (1.0 + (-score).exp()) - 1.0).abs() < 5e-7);
            }
        }
    }

    #[test]
    fn derivatives_match_finite_differences() {
        let cases = [
            (Loss::Squared, 0.7),
            (Loss::Logistic, 1.0),
            (Loss::Logistic, -1.0),
            (Loss::Huber(9.0), 0.7),
            (Loss::Poisson, 3.0),
            (Loss::Poisson, 0.0),
        ];
        for (loss, target) in cases {
            for score in [-4.0, -0.3, 0.0, 1.1, 5.0] {
                let [low, at, high] = [-1e-5, 0.0, 1e-5].map(|d| loss.expand(target, score + d));
                assert!(((high.value - low.value) / 2e-5 - at.slope).abs() < 1e-6);
                assert!(((high.slope - low.slope) / 2e-5 - at.curvature).abs() < 1e-6);
            }
        }
    }

    #[test]
    fn far_scores_stay_exact() {
        assert_eq!(Loss::Logistic.value(-1.0, 1000.0), 1000.0);
        assert_eq!(Loss::Logistic.value(1.0, 1000.0), 0.0);
        let far = Loss::Huber(2.0).expand(0.0, -10.0);
        assert_eq!((far.value, far.slope), (18.0, -2.0));
    }
}
