//! The loss of one entry, with its first two derivatives in the score.

use serde::{Deserialize, Serialize};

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

#[cfg(test)]
mod tests {
    use super::*;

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
