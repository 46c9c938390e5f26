//! ½(m − s)².

use super::datafit::{Datafit, Expansion, Label, WINDOW, Window};

#[derive(Clone, Copy)]
pub(super) struct Squared;

impl Datafit for Squared {
    type Target = f32;
    const NAME: &str = "squared";
    const HAS_UNIT: bool = true;

    fn target(self, label: Label) -> f32 {
        label.value
    }

    #[inline(always)]
    fn expand(self, target: f32, score: f64) -> Expansion {
        let error = score - f64::from(target);
        Expansion { value: error * error / 2.0, gradient: error, curvature: 1.0 }
    }

    #[inline(always)]
    fn expand_window(self, targets: &Window, scores: &Window) -> [Window; 3] {
        let [mut values, mut errors] = [[0.0; WINDOW]; 2];
        for at in 0..WINDOW {
            errors[at] = scores[at] - targets[at];
            values[at] = 0.5 * errors[at] * errors[at];
        }
        [values, errors, [1.0; WINDOW]]
    }

    fn mean(self, score: f64) -> f64 {
        score
    }

    fn link(self, mean: f64, _: f64) -> (f64, f64) {
        (mean, 1.0)
    }
}
