//! The losses. Each is a [`Datafit`] in a file of its own, and a line in each list here.

mod datafit;
mod huber;
mod interval;
mod logistic;
mod poisson;
mod squared;
#[cfg(test)]
mod tests;

use bytemuck::Zeroable;
use datafit::Datafit;
pub(crate) use datafit::{Expansion, Label, LabelMoments, WINDOW, Window};
pub(crate) use interval::log_likelihood;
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
    /// For values known only to lie between two bounds, with logistic noise of the given scale.
    /// A scale of 0 is estimated.
    Interval(f64),
}

/// Runs `$body` with `$fit` bound to the loss's [`Datafit`].
macro_rules! with_datafit {
    ($loss:expr, |$fit:ident| $body:expr) => {
        with_datafit!($loss, $fit, $body,
            Loss::Squared => squared::Squared,
            Loss::Logistic => logistic::Logistic,
            Loss::Huber(threshold) => huber::Huber(threshold),
            Loss::Poisson => poisson::Poisson,
            Loss::Interval(scale) => interval::Interval(scale),
        )
    };
    ($loss:expr, $fit:ident, $body:expr, $($variant:pat => $datafit:expr,)*) => {
        match $loss { $($variant => { let $fit = $datafit; $body })* }
    };
}

impl Loss {
    /// The losses that can be asked for by name.
    pub(crate) const NAMED: &[Self] =
        &[Self::Squared, Self::Logistic, Self::Huber(0.0), Self::Poisson, Self::Interval(0.0)];

    /// Its name, whether it has a unit, and how many numbers its target is.
    fn facts(self) -> (&'static str, bool, usize) {
        fn of<D: Datafit>(_: D) -> (&'static str, bool, usize) {
            (D::NAME, D::HAS_UNIT, size_of::<D::Target>() / size_of::<f32>())
        }
        with_datafit!(self, |fit| of(fit))
    }

    pub(crate) fn name(self) -> &'static str {
        self.facts().0
    }

    pub(crate) fn has_unit(self) -> bool {
        self.facts().1
    }

    pub(crate) fn target_len(self) -> usize {
        self.facts().2
    }

    /// Passes the numbers of the label's target to `take`.
    pub(crate) fn with_target<T>(self, label: Label, take: impl FnOnce(&[f32]) -> T) -> T {
        with_datafit!(self, |fit| take(bytemuck::cast_slice(&[fit.target(label)])))
    }

    #[inline(always)]
    pub(crate) fn expand(self, target: &[f32], score: f64) -> Expansion {
        with_datafit!(self, |fit| fit.expand(bytemuck::cast_slice(target)[0], score))
    }

    /// The values, gradients and curvatures of up to a window of `targets`. The rest mean nothing.
    #[inline(always)]
    pub(crate) fn expand_window(self, targets: &[f32], scores: &Window) -> [Window; 3] {
        with_datafit!(self, |fit| {
            let mut window = [Zeroable::zeroed(); WINDOW];
            bytemuck::cast_slice_mut(&mut window)[..targets.len()].copy_from_slice(targets);
            fit.expand_window(&window, scores)
        })
    }

    pub(crate) fn response(self, score: f64) -> f64 {
        with_datafit!(self, |fit| fit.mean(score))
    }

    pub(crate) fn link(self, mean: f64, margin: f64) -> (f64, f64) {
        with_datafit!(self, |fit| fit.link(mean, margin))
    }

    /// It does not vanish at an outlier, as the observed curvature may.
    pub(crate) fn expected_curvature(self, score: f64) -> f64 {
        self.link(self.response(score), 1e-6).1
    }

    pub(crate) fn null_loss(self, labels: &LabelMoments, score: f64, curvature: f64) -> f64 {
        with_datafit!(self, |fit| fit.null_loss(labels, score, curvature))
    }

    pub(crate) fn dispersion(self, mean_loss: f64) -> f64 {
        with_datafit!(self, |fit| fit.dispersion(mean_loss)).max(f64::MIN_POSITIVE)
    }

    pub(crate) fn refusal(self, value: f32) -> Option<String> {
        with_datafit!(self, |fit| fit.refusal(value))
    }

    pub(crate) fn describe(self) -> String {
        with_datafit!(self, |fit| fit.describe())
    }
}
