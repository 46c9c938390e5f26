//! Squared for errors up to a threshold, and linear beyond it.

use super::datafit::{Datafit, Expansion, Label};
use crate::readable::significant;

#[derive(Clone, Copy)]
pub(super) struct Huber(pub f64);

impl Datafit for Huber {
    type Target = f32;
    const NAME: &str = "huber";
    const HAS_UNIT: bool = true;

    fn target(self, label: Label) -> f32 {
        label.value
    }

    #[inline(always)]
    fn expand(self, target: f32, score: f64) -> Expansion {
        let error = score - f64::from(target);
        let gradient = error.clamp(-self.0, self.0);
        // Beyond the threshold the true curvature is zero; this one bounds the loss above.
        let curvature = (self.0 / error.abs()).min(1.0);
        Expansion { value: gradient * (error - gradient / 2.0), gradient, curvature }
    }

    fn mean(self, score: f64) -> f64 {
        score
    }

    fn link(self, mean: f64, _: f64) -> (f64, f64) {
        (mean, 1.0)
    }

    fn describe(self) -> String {
        format!("huber, linear beyond {}", significant(self.0, 3))
    }
}
