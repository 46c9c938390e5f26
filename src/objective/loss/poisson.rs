//! exp(s) − m·s + m·log(m) − m, for counts whose mean is exp(s).

use super::datafit::{Datafit, Expansion, Label};

#[derive(Clone, Copy)]
pub(super) struct Poisson;

impl Datafit for Poisson {
    type Target = f32;
    const NAME: &str = "poisson";
    const HAS_UNIT: bool = false;

    fn target(self, label: Label) -> f32 {
        label.value
    }

    #[inline(always)]
    fn expand(self, target: f32, score: f64) -> Expansion {
        let (count, mean) = (f64::from(target), score.exp());
        let perfect = if count > 0.0 { count * count.ln() - count } else { 0.0 };
        Expansion { value: mean - count * score + perfect, gradient: mean - count, curvature: mean }
    }

    fn mean(self, score: f64) -> f64 {
        score.exp()
    }

    fn link(self, mean: f64, margin: f64) -> (f64, f64) {
        (mean.max(margin).ln(), mean.max(margin))
    }

    fn refusal(self, value: f32) -> Option<String> {
        (value < 0.0).then(|| format!("the Poisson loss needs counts, and {value} is negative"))
    }
}
