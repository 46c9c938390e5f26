//! A value between two bounds, with logistic noise of scale b.
//!
//! Its probability is σ((hi − s)/b) σ((s − lo)/b) times a factor without s, so an interval is two
//! logistic observations. An open end drops one, and equal bounds give the logistic density.

use super::datafit::{Datafit, Expansion, Label, LabelMoments, WINDOW, Window};
use super::logistic::Logistic;

#[derive(Clone, Copy)]
pub(super) struct Interval(pub f64);

/// An open end is this many scales away, where its loss is zero and every product finite.
const FAR: f32 = 1e6;

/// The log of the probability of `bounds`, or of the density if they are equal.
pub(crate) fn log_likelihood(bounds: [f32; 2], score: f64, scale: f64) -> f64 {
    let width = f64::from(bounds[1] - bounds[0]) / scale;
    let rest = if width > 0.0 { (-(-width).exp_m1()).ln() } else { -scale.ln() };
    rest - Interval(scale).expand(bounds, score).value
}

impl Datafit for Interval {
    type Target = [f32; 2];
    const NAME: &str = "interval";
    const HAS_UNIT: bool = true;

    fn target(self, label: Label) -> [f32; 2] {
        label.bounds
    }

    #[inline(always)]
    fn expand(self, [low, high]: [f32; 2], score: f64) -> Expansion {
        let [above, below] = [score - f64::from(low), f64::from(high) - score]
            .map(|margin| Logistic.expand(1.0, (margin / self.0).min(FAR.into())));
        Expansion {
            value: above.value + below.value,
            gradient: (above.gradient - below.gradient) / self.0,
            curvature: (above.curvature + below.curvature) / (self.0 * self.0),
        }
    }

    #[inline(always)]
    fn expand_window(self, targets: &[[f32; 2]; WINDOW], scores: &Window) -> [Window; 3] {
        let (inverse, mut margins) = (self.0.recip() as f32, [[0.0; WINDOW]; 2]);
        for at in 0..WINDOW {
            margins[0][at] = ((scores[at] - targets[at][0]) * inverse).min(FAR);
            margins[1][at] = ((targets[at][1] - scores[at]) * inverse).min(FAR);
        }
        let mut sums = Logistic.expand_window(&[1.0; WINDOW], &margins[0]);
        let below = Logistic.expand_window(&[1.0; WINDOW], &margins[1]);
        for at in 0..WINDOW {
            sums[0][at] += below[0][at];
            sums[1][at] = (sums[1][at] - below[1][at]) * inverse;
            sums[2][at] = (sums[2][at] + below[2][at]) * inverse * inverse;
        }
        sums
    }

    fn mean(self, score: f64) -> f64 {
        score
    }

    /// The curvature is the logistic distribution's Fisher information.
    fn link(self, mean: f64, _: f64) -> (f64, f64) {
        (mean, 1.0 / (3.0 * self.0 * self.0))
    }

    fn null_loss(self, labels: &LabelMoments, _: f64, _: f64) -> f64 {
        labels.weight
    }

    fn dispersion(self, _: f64) -> f64 {
        1.0
    }
}
