//! log(1 + exp(−m·s)), with m = ±1.

use super::datafit::{Datafit, Expansion, Label, LabelMoments, WINDOW, Window};

#[derive(Clone, Copy)]
pub(super) struct Logistic;

impl Datafit for Logistic {
    type Target = f32;
    const NAME: &str = "logistic";
    const HAS_UNIT: bool = false;

    fn target(self, label: Label) -> f32 {
        if label.positive { 1.0 } else { -1.0 }
    }

    #[inline(always)]
    fn expand(self, target: f32, score: f64) -> Expansion {
        let (sign, margin) = (f64::from(target), f64::from(target) * score);
        let decay = (-margin.abs()).exp();
        let larger = 1.0 / (1.0 + decay);
        let wrong = if margin > 0.0 { decay * larger } else { larger };
        let value = (-margin).max(0.0) - larger.ln();
        Expansion { value, gradient: -sign * wrong, curvature: decay * larger * larger }
    }

    #[inline(always)]
    fn expand_window(self, targets: &Window, scores: &Window) -> [Window; 3] {
        let [mut values, mut gradients, mut curvatures] = [[0.0; WINDOW]; 3];
        for at in 0..WINDOW {
            let margin = targets[at] * scores[at];
            let decay = exp_of_negative(-margin.abs());
            let larger = 1.0 / (1.0 + decay);
            let wrong = if margin > 0.0 { decay * larger } else { larger };
            values[at] = ln_1p_of_fraction(decay) + 0.5 * (margin.abs() - margin);
            gradients[at] = -targets[at] * wrong;
            // A badly wrong entry is almost flat, and would ask for a huge Newton step.
            curvatures[at] = (decay * larger * larger).max(0.02 * wrong);
        }
        [values, gradients, curvatures]
    }

    fn mean(self, score: f64) -> f64 {
        1.0 / (1.0 + (-score).exp())
    }

    fn link(self, mean: f64, margin: f64) -> (f64, f64) {
        let mean = mean.clamp(margin, 1.0 - margin);
        ((mean / (1.0 - mean)).ln(), mean * (1.0 - mean))
    }

    fn null_loss(self, labels: &LabelMoments, score: f64, _: f64) -> f64 {
        let [negative, positive] = [-1.0, 1.0].map(|target| self.expand(target, score).value);
        labels.weight * (labels.mean * positive + (1.0 - labels.mean) * negative)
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
