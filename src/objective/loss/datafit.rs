//! What the solver and the fit need to know of a loss.

use bytemuck::Pod;

/// Entries are handled this many at a time.
pub(crate) const WINDOW: usize = 64;
pub(crate) type Window = [f32; WINDOW];

/// An observed entry, as it was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Label {
    pub value: f32,
    /// With two classes, whether it is the positive one.
    pub positive: bool,
    /// What the value lies between. Both are the value itself, unless it is censored or a dilution.
    pub bounds: [f32; 2],
}

/// Sums over all entries, of the values that [`Datafit::mean`] predicts.
pub(crate) struct LabelMoments {
    pub weight: f64,
    pub mean: f64,
    /// The weighted squares of the differences from the mean.
    pub squares: f64,
}

/// A loss and its first two derivatives at one score.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Expansion {
    pub value: f64,
    pub gradient: f64,
    pub curvature: f64,
}

pub(super) trait Datafit: Copy {
    /// What is kept of an entry: one or more `f32`.
    type Target: Pod;
    const NAME: &str;
    /// Whether scores are in the values' own unit. If not, the mean fixes the variance.
    const HAS_UNIT: bool;

    fn target(self, label: Label) -> Self::Target;

    fn expand(self, target: Self::Target, score: f64) -> Expansion;

    /// The values, gradients and curvatures of a window of entries.
    #[inline(always)]
    fn expand_window(self, targets: &[Self::Target; WINDOW], scores: &Window) -> [Window; 3] {
        let [mut values, mut gradients, mut curvatures] = [[0.0; WINDOW]; 3];
        for at in 0..WINDOW {
            let exact = self.expand(targets[at], scores[at].into());
            values[at] = exact.value.min(1e30) as f32;
            gradients[at] = exact.gradient.min(1e30) as f32;
            curvatures[at] = exact.curvature.min(1e30) as f32;
        }
        [values, gradients, curvatures]
    }

    /// What a score predicts: a value, the probability of the positive class, or a mean count.
    fn mean(self, score: f64) -> f64;

    /// The score that predicts `mean`, kept `margin` away from what no score reaches, and the
    /// expected curvature there.
    fn link(self, mean: f64, margin: f64) -> (f64, f64);

    /// The size of the loss of the best constant score, against which tiny changes are judged.
    fn null_loss(self, labels: &LabelMoments, score: f64, curvature: f64) -> f64 {
        labels.squares / curvature / 2.0 + 1e-9 * labels.weight * score * score
    }

    /// What divides the loss to make it a negative log likelihood, given its mean over the entries.
    fn dispersion(self, mean_loss: f64) -> f64 {
        if Self::HAS_UNIT { 2.0 * mean_loss } else { 1.0 }
    }

    /// Why the loss cannot take this value, if it cannot.
    fn refusal(self, _value: f32) -> Option<String> {
        None
    }

    /// The loss in words, with its parameters.
    fn describe(self) -> String {
        Self::NAME.to_owned()
    }
}
