//! How the entries' values become the loss's targets.

use super::scaling::Scaling;
use crate::error::{Error, Result};
use crate::fit::input::Input;
use crate::fit::options::FitOptions;
use crate::fit::policy::{ENOUGH, HUBER_DEVIATIONS, SAMPLED_PAIRS};
use crate::objective::{Label, Loss};
use crate::store::entries::{Classes, Entries};
use crate::stream::Names;

pub(in crate::fit) struct Labels {
    pub loss: Loss,
    pub classes: Option<Classes>,
    /// The values of the negative and the positive class.
    pub class_values: [f32; 2],
    negatives_are_zero: bool,
    /// If counts serve as confidence, their median.
    typical_count: Option<f32>,
}

impl Labels {
    pub fn of(entries: &Entries, options: &FitOptions) -> Result<Self> {
        if entries.positives_only && !options.missing_zero {
            return Err(Error::input("the entries list pairs without values").advise(
                "add a column of values, or pass --missing zero if unlisted pairs are negatives",
            ));
        }
        if options.confidence {
            return Self::of_counts(entries, options);
        }
        let (mut classes, positive) = entries
            .classes
            .clone()
            .map_or((None, 1.0), |(classes, positive)| (Some(classes), positive));
        let mut negative =
            entries.values.paced().copied().find(|&value| value != positive).unwrap_or(0.0);
        if options.missing_zero && negative != 0.0 {
            // Zero is a third value, unless the two are the usual ±1.
            if [negative, positive] != [-1.0, 1.0] {
                classes = None;
            } else if options.loss.is_some_and(|loss| loss != Loss::Logistic) {
                negative = 0.0;
            }
        }
        let by_default =
            if entries.intervals.is_some() { Loss::Interval(0.0) } else { Loss::Squared };
        let mut loss =
            options.loss.unwrap_or(if classes.is_some() { Loss::Logistic } else { by_default });
        if let (Loss::Huber(threshold), Some(given)) = (&mut loss, options.huber_threshold) {
            *threshold = given;
        }
        if loss == Loss::Logistic && classes.is_none() {
            return Err(Error::input(
                "the logistic loss needs labels with two values, and these have more",
            )
            .advise("use --loss squared, or give two classes"));
        }
        if let Some(cause) = entries.values.paced().find_map(|&value| loss.refusal(value)) {
            return Err(Error::input(cause).advise("use --loss squared or --loss huber"));
        }
        let negatives_are_zero = options.missing_zero && loss == Loss::Logistic;
        Ok(Self {
            loss,
            classes,
            class_values: [negative, positive],
            negatives_are_zero,
            typical_count: None,
        })
    }

    /// A `label` of a few whole numbers is often a class, and may well be a grade.
    pub fn note_numbered_classes(&self, input: &Input, options: &FitOptions) {
        let is_label =
            |names: &Names| names.len() == 1 && names.get(0).eq_ignore_ascii_case("label");
        if !input.entries.column_names.as_ref().is_some_and(is_label)
            || self.classes.is_some()
            || options.loss.is_some()
        {
            return;
        }
        let mut seen = Vec::new();
        for &value in input.entries.values.paced() {
            if !seen.contains(&value) {
                seen.push(value);
            }
            if value.fract() != 0.0 || seen.len() > 2 * ENOUGH {
                return;
            }
        }
        input.job.note(format!(
            "the {} whole numbers in `label` are fitted as numbers; if they are classes, pass --entries with that table, --entries-column-key label and --missing zero",
            seen.len()
        ));
    }

    /// Every count above zero is a positive.
    fn of_counts(entries: &Entries, options: &FitOptions) -> Result<Self> {
        let stride = entries.values.len().div_ceil(SAMPLED_PAIRS);
        let mut counts =
            Vec::from_iter(entries.values.paced().copied().filter(|&it| it > 0.0).step_by(stride));
        if counts.is_empty() || entries.values.paced().any(|&value| value < 0.0) {
            return Err(Error::input(
                "--confidence needs counts, and these values are negative or all zero",
            )
            .advise("leave it out, or list only how often each pair occurred"));
        }
        let middle = counts.len() / 2;
        Ok(Self {
            loss: options.loss.unwrap_or(Loss::Logistic),
            classes: Some(Classes { negative: "0".to_owned(), positive: "1".to_owned() }),
            class_values: [0.0, 1.0],
            negatives_are_zero: true,
            typical_count: Some(*counts.select_nth_unstable_by(middle, f32::total_cmp).1),
        })
    }

    /// What multiplies an entry's weight. It grows with the log of a count, and is 1 at the median.
    pub fn confidence(&self, entries: &Entries, entry: Option<usize>) -> f32 {
        let count = entry.map_or(0.0, |entry| entries.values[entry]);
        let typical = self.typical_count.filter(|_| count > 0.0);
        typical.map_or(1.0, |typical| (1.0 + (1.0 + count / typical).log2()) / 2.0)
    }

    /// An entry by its position, or a pair that is not listed.
    pub fn label(&self, entries: &Entries, entry: Option<usize>) -> Label {
        let (value, bounds) = (
            entry.map_or(0.0, |entry| entries.values[entry]),
            entry.zip(entries.intervals.as_ref()),
        );
        let is_positive =
            if self.typical_count.is_some() { value > 0.0 } else { value == self.class_values[1] };
        let positive = entry.is_some() && self.classes.is_some() && is_positive;
        // Zero is the value of every negative, once unlisted pairs are negatives.
        let value = if self.negatives_are_zero { f32::from(positive) } else { value };
        Label { value, positive, bounds: bounds.map_or([value; 2], |(entry, all)| all[entry]) }
    }

    /// An entry as a model keeps it: 1 or 0 with classes, and else its value.
    pub fn shown(&self, entries: &Entries, entry: Option<usize>) -> f32 {
        let label = self.label(entries, entry);
        if self.classes.is_some() { label.positive.into() } else { label.value }
    }

    /// What the loss's mean predicts of a label.
    pub fn response(&self, label: Label) -> f64 {
        if self.loss == Loss::Logistic { label.positive.into() } else { label.value.into() }
    }

    /// The score halfway between the classes.
    pub fn even_odds(&self, loss: Loss) -> f32 {
        let middle = if loss == Loss::Logistic {
            0.5
        } else {
            (self.class_values[0] + self.class_values[1]) / 2.0
        };
        loss.link(middle.into(), 1e-6).0 as f32
    }
}

/// The Huber threshold, from the median absolute deviation of a sample, or the mean one if that is zero.
pub(super) fn huber_threshold(entries: &Entries, scaling: &Scaling) -> f64 {
    let values = entries
        .values
        .paced()
        .zip(entries.columns.paced())
        .step_by(entries.values.len().div_ceil(100_000).max(1));
    let fitted = |(&value, &column): (&f32, &u32)| {
        f64::from(value - scaling.of(column as usize)[0])
            / f64::from(scaling.of(column as usize)[1])
    };
    let mut sample: Vec<f64> = values.map(fitted).collect();
    let median =
        |sample: &mut [f64]| *sample.select_nth_unstable_by(sample.len() / 2, f64::total_cmp).1;
    let centre = median(&mut sample);
    sample.iter_mut().for_each(|value| *value = (*value - centre).abs());
    let mean = sample.iter().sum::<f64>() / sample.len() as f64;
    HUBER_DEVIATIONS
        * [median(&mut sample), mean].into_iter().find(|&deviation| deviation > 0.0).unwrap_or(1.0)
}
