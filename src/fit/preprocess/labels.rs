//! How the entries' values become the loss's targets.

use crate::error::{Error, Result};
use crate::fit::options::FitOptions;
use crate::fit::policy::HUBER_DEVIATIONS;
use crate::objective::{Label, Loss};
use crate::store::entries::{Classes, Entries};
use crate::stream::Array;

pub(in crate::fit) struct Labels {
    pub loss: Loss,
    pub classes: Option<Classes>,
    /// The values of the negative and the positive class.
    pub class_values: [f32; 2],
}

impl Labels {
    pub fn of(entries: &Entries, options: &FitOptions) -> Result<Self> {
        if entries.positives_only && !options.missing_zero {
            return Err(Error::input("the entries list pairs without values").advise(
                "add a column of values, or pass --missing zero if unlisted pairs are negatives",
            ));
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
        let mut loss =
            options.loss.unwrap_or(if classes.is_some() { Loss::Logistic } else { Loss::Squared });
        if let Loss::Huber(threshold) = &mut loss {
            let given = [options.huber_threshold.unwrap_or(0.0), *threshold]
                .into_iter()
                .find(|&given| given > 0.0);
            *threshold =
                given.unwrap_or_else(|| HUBER_DEVIATIONS * typical_deviation(&entries.values));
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
        Ok(Self { loss, classes, class_values: [negative, positive] })
    }

    /// An entry by its position, or a pair that is not listed.
    pub fn label(&self, entries: &Entries, entry: Option<usize>) -> Label {
        let value = entry.map_or(0.0, |entry| entries.values[entry]);
        Label { value, positive: entry.is_some() && value == self.class_values[1] }
    }

    /// What the loss's mean predicts of a label.
    pub fn response(&self, label: Label) -> f64 {
        if self.loss == Loss::Logistic { label.positive.into() } else { label.value.into() }
    }

    /// The score halfway between the classes.
    pub fn even_odds(&self) -> f32 {
        let [negative, positive] = [false, true].map(|positive| {
            self.response(Label { value: self.class_values[usize::from(positive)], positive })
        });
        self.loss.link((negative + positive) / 2.0, 1e-6).0 as f32
    }
}

/// The median absolute deviation of a sample, or the mean one if that is zero.
fn typical_deviation(values: &Array<f32>) -> f64 {
    let stride = values.len().div_ceil(100_000).max(1);
    let mut sample: Vec<f64> = values.paced().step_by(stride).map(|&value| value.into()).collect();
    let median =
        |sample: &mut [f64]| *sample.select_nth_unstable_by(sample.len() / 2, f64::total_cmp).1;
    let centre = median(&mut sample);
    sample.iter_mut().for_each(|value| *value = (*value - centre).abs());
    let mean = sample.iter().sum::<f64>() / sample.len() as f64;
    [median(&mut sample), mean].into_iter().find(|&deviation| deviation > 0.0).unwrap_or(1.0)
}
