//! Reads the values of entries in a model's own terms.

use super::Model;
use crate::error::{Error, Result};
use crate::input::Units;
use crate::objective::Loss;
use crate::store::entries::Entries;

/// How the values of entries map onto the scale of the fit.
#[derive(Clone, Copy)]
pub(super) enum Labels {
    /// They are numbers, taken as they are.
    Values,
    /// This one is the positive class, and any other the negative.
    Positive(f32),
    /// They are counts, and any above zero is the positive class.
    Counts,
}

impl Labels {
    pub fn of(model: &Model, entries: &Entries, has_breakpoints: bool) -> Result<Self> {
        let units = entries.assay.as_ref().map_or(Units::Linear, |assay| assay.units);
        let Some(trained) = &model.classes else {
            return match &entries.classes {
                Some((words, value))
                    if has_breakpoints && words.positive.parse::<f32>().is_err() =>
                {
                    Ok(Self::Positive(*value))
                }
                Some((words, _)) if words.positive.parse::<f32>().is_err() => {
                    Err(Error::input(format!(
                        "the entries hold labels such as `{}`, but the model predicts numbers",
                        words.positive
                    )))
                }
                _ if units != model.units() => {
                    Err(Error::usage("the entries were read on another scale than the model's")
                        .advise("open them with the options that Model::entry_options gives"))
                }
                _ => Ok(Self::Values),
            };
        };
        if entries.positives_only {
            return Ok(Self::Positive(1.0));
        }
        if model.record.confidence {
            return Ok(Self::Counts);
        }
        let numbers = trained.numbers();
        let are_trained = |numbers: &[f32; 2]| entries.values.iter().all(|x| numbers.contains(x));
        let is_regression = model.loss != Loss::Logistic;
        match (&entries.classes, numbers.filter(are_trained)) {
            (Some((read, positive)), _) if read == trained => Ok(Self::Positive(*positive)),
            (_, Some([_, positive])) => Ok(Self::Positive(positive)),
            (Some((read, _)), _) if is_regression && numbers.and(read.numbers()).is_some() => {
                Ok(Self::Values)
            }
            (Some((_, positive)), _) => Ok(Self::Positive(*positive)),
            (None, _) if is_regression => Ok(Self::Values),
            (None, _) => Err(Error::input(format!(
                "the model knows the classes `{}` and `{}`, but the entries hold other values",
                trained.negative, trained.positive
            ))),
        }
    }

    /// That of an entry by its position, or of a pair that is not listed.
    pub fn value(self, model: &Model, entries: &Entries, entry: Option<usize>) -> f32 {
        let value = entry.map(|at| entries.values[at]);
        match self {
            Self::Values => value.unwrap_or(0.0),
            Self::Counts => model.class_targets()[usize::from(value.is_some_and(|it| it > 0.0))],
            Self::Positive(positive) => model.class_targets()[usize::from(value == Some(positive))],
        }
    }
}
