//! The scale on which measurements were fitted, which a model remembers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::censored::Sign;

/// What a fitted value stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Units {
    /// The number as it was written.
    Linear,
    /// Its logarithm.
    Log2,
    /// The logarithm of a step in a dilution series, which is known to half a step either way.
    Dilutions,
}

impl Units {
    /// A finite stand-in for a measurement, and which of its ends is open: `AtMost` for the lower,
    /// `Above` for the upper, and `Equal` for neither.
    pub fn place(self, sign: Sign, number: f32) -> (f32, Sign) {
        let value = if self == Self::Linear { number } else { number.log2() };
        let step = f32::from(self == Self::Dilutions);
        match sign {
            Sign::Equal | Sign::AtMost => (value, sign),
            Sign::Below => (value - step, Sign::AtMost),
            Sign::AtLeast => (value, Sign::Above),
            Sign::Above => (value + step, sign),
        }
    }

    /// The bounds of what [`Units::place`] returned.
    pub fn interval(self, value: f32, open: Sign) -> [f32; 2] {
        let half = if self == Self::Dilutions { 0.5 } else { 0.0 };
        match open {
            Sign::Equal => [value - half, value + half],
            Sign::AtMost | Sign::Below => [f32::NEG_INFINITY, value + half],
            Sign::AtLeast | Sign::Above => [value - half, f32::INFINITY],
        }
    }
}

/// How the entries of training were measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Assay {
    pub units: Units,
    /// With dilutions, those of each column.
    #[serde(default)]
    pub series: BTreeMap<String, Series>,
}

/// The concentrations at which one column was tested.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Series {
    /// Ascending. Without any, the series is the powers of two.
    steps: Vec<f32>,
    /// Whether results were at or below the first step, and above the last.
    open: [bool; 2],
}

const MOST_STEPS: usize = 64;
/// In log2, how far two spellings of one step can lie apart.
const SAME_STEP: f32 = 0.11;

impl Series {
    pub const UNKNOWN: &Self = &Self { steps: Vec::new(), open: [false; 2] };

    pub fn add(&mut self, sign: Sign, number: f32) {
        // `<1` is `<=0.5`, and `>=16` is `>8`.
        let step = if matches!(sign, Sign::Below | Sign::AtLeast) { number / 2.0 } else { number };
        // 0.12 and 0.125 are one dilution. The longer spelling stays, whichever came first.
        let same = self.steps.iter_mut().find(|known| (**known / step).log2().abs() < SAME_STEP);
        let step = same.map_or(step, |known| {
            *known = known.max(step);
            *known
        });
        if let Err(place) = self.steps.binary_search_by(|known| known.total_cmp(&step)) {
            self.open[0] &= place > 0;
            self.open[1] &= place < self.steps.len();
            self.steps.insert(place, step);
            if self.steps.len() > MOST_STEPS {
                self.steps.remove(MOST_STEPS - 1);
            }
        }
        self.open[0] |= matches!(sign, Sign::AtMost | Sign::Below) && self.steps[0] == step;
        self.open[1] |=
            matches!(sign, Sign::Above | Sign::AtLeast) && self.steps.last() == Some(&step);
    }

    /// A score, moved into the range that training saw.
    pub fn clip(&self, score: f32) -> f32 {
        match self.steps.first().zip(self.steps.last()) {
            Some((low, high)) => score.max(low.log2()).min(high.log2() + f32::from(self.open[1])),
            None => score,
        }
    }

    /// The result that a laboratory would report for this score.
    pub fn nearest(&self, score: f32) -> (Sign, f32) {
        let score = self.clip(score);
        let distance = |step: &&f32| (step.log2() - score).abs();
        let near = self.steps.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let near = near.copied().unwrap_or(1.0);
        let step = near * (score - near.log2()).round().exp2();
        match self.steps.first().zip(self.steps.last()) {
            Some((_, &high)) if step > high => (Sign::Above, high),
            Some((&low, _)) if step == low && self.open[0] => (Sign::AtMost, low),
            _ => (Sign::Equal, step),
        }
    }

    /// [`Series::nearest`] as text.
    pub fn show(&self, score: f32) -> String {
        match self.nearest(score) {
            (Sign::Above, step) => format!(">{step}"),
            (Sign::AtMost, step) => format!("<={step}"),
            (_, step) => step.to_string(),
        }
    }
}

impl Assay {
    /// The dilutions of a column, if the scale is one of dilutions.
    pub fn series_of(&self, column: &str) -> Option<&Series> {
        (self.units == Units::Dilutions).then(|| self.series.get(column).unwrap_or(Series::UNKNOWN))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_score_is_shown_as_the_nearest_tested_dilution() {
        let mut series = Series::default();
        for (sign, number) in
            [(Sign::Above, 2.0), (Sign::Equal, 0.12), (Sign::AtLeast, 8.0), (Sign::AtMost, 0.06)]
        {
            series.add(sign, number);
        }
        let shown = [-9.0, -3.1, 0.2, 2.4, 2.6, 9.0].map(|score| series.show(score));
        assert_eq!(shown, ["<=0.06", "0.12", "1", "4", ">4", ">4"]);
        assert_eq!(Series::UNKNOWN.show(-1.2), "0.5");
    }
}
