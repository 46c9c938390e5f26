//! What a model of measurements says beside its scores: dilutions, and R or S by breakpoints.

use super::{Features, Model};
use crate::error::{Error, Result};
use crate::input::cell::listed;
use crate::input::{Assay, Breakpoints, ReadOptions, Series, Sign, Units};
use crate::job::Job;
use crate::metrics::{Metric, Observation};
use crate::store::entries::Entries;
use crate::stream::{Array, Names};

impl Model {
    /// The model, with what reading its entries and its covariates taught.
    pub(crate) fn remembering(mut self, features: Features<'_>, entries: &Entries) -> Self {
        self.columns.read_options.assay.clone_from(&entries.assay);
        self.columns.read_options.entries =
            Some(entries.memory.clone()).filter(|it| *it != Default::default());
        let covariates = features.covariates.map(|store| store.read_options().encoding);
        self.rows.read_options.covariates = covariates.unwrap_or_default();
        self
    }

    /// `given`, set to read covariates as those of training were read.
    pub fn covariate_options(&self, given: &ReadOptions) -> ReadOptions {
        ReadOptions { encoding: self.rows.read_options.covariates.for_new_input(), ..given.clone() }
    }

    pub(crate) fn assay(&self) -> Option<&Assay> {
        self.columns.read_options.assay.as_ref()
    }

    pub(crate) fn units(&self) -> Units {
        self.assay().map_or(Units::Linear, |assay| assay.units)
    }

    pub(super) fn series(&self, column: &str) -> Option<&Series> {
        self.assay()?.series_of(column)
    }

    /// The metrics of values, or of classes, that suit this model's scale.
    pub(crate) fn metrics(&self, classes: bool, values: bool) -> &'static [Metric] {
        match values && self.units() == Units::Dilutions {
            true => Metric::with_dilutions(classes),
            false => Metric::family(classes, values),
        }
    }

    /// What a score predicts. A plate cannot tell values apart that lie beyond its range.
    pub(crate) fn expected(&self, column: &str, score: f32) -> f64 {
        self.loss.response(self.series(column).map_or(score, |series| series.clip(score)).into())
    }
}

/// The breakpoints of some columns, on a model's scale.
pub(super) struct Interpreter<'a> {
    model: &'a Model,
    /// For each column, the greatest value that is S and that is not R. NaN without a breakpoint.
    limits: Array<[f32; 2]>,
}

impl<'a> Interpreter<'a> {
    pub fn new(
        model: &'a Model,
        breakpoints: &Breakpoints,
        columns: &Names,
        job: &Job,
    ) -> Result<Self> {
        if model.classes.is_some() {
            return Err(Error::usage("the model predicts classes, and breakpoints are for MICs")
                .advise("leave out --breakpoints"));
        }
        let limits = |name| breakpoints.get(name).map(|own| own.limits(model.units()));
        let lacking = || columns.iter().filter(|name| limits(name).is_none());
        match lacking().count() {
            0 => {}
            count if count == columns.len() => {
                let (own, given) = (listed(columns.iter()), listed(breakpoints.columns()));
                let cause = format!("the columns are {own}, and the breakpoints are for {given}");
                return Err(Error::input(cause).advise("spell the drugs in the same way in both"));
            }
            count => job.note(format!(
                "{count} columns have no breakpoint, and so no R or S: {}",
                listed(lacking())
            )),
        }
        let limits = columns.iter().map(|name| limits(name).unwrap_or([f32::NAN; 2]));
        Ok(Self { model, limits: Array::collect(limits)? })
    }

    /// R, I or S for the dilution that a score predicts. `<=4` is none of them if 2 is the limit.
    pub fn label(&self, column: usize, name: &str, score: f32) -> Option<&'static str> {
        let [low, high] = self.limits[column];
        let (value, open) = self.model.series(name).map_or((score, Sign::Equal), |series| {
            let (sign, step) = series.nearest(score);
            Units::Dilutions.place(sign, step)
        });
        match open {
            Sign::Equal | Sign::Above if value > high => Some("R"),
            Sign::Equal | Sign::AtMost if value <= low => Some("S"),
            Sign::Equal if !low.is_nan() => Some("I"),
            _ => None,
        }
    }

    /// Whether an observed value is R. It is neither if it is I, or its bounds reach across a limit.
    pub fn is_resistant(&self, entry: &Observation, [lower, upper]: [f32; 2]) -> Option<bool> {
        let ([low, high], value) = (self.limits[entry.column as usize], entry.value as f32);
        match (lower.is_finite(), upper.is_finite()) {
            (true, bounded) if value > high || !bounded && value == high => Some(true),
            (_, true) if value <= low => Some(false),
            _ => None,
        }
    }

    /// An entry as a case of R against the rest. Its score is the distance from the breakpoint.
    pub fn as_class(&self, entry: &Observation, name: &str, positive: bool) -> Option<Observation> {
        let column = entry.column as usize;
        let called = self.label(column, name, entry.score) == Some("R");
        (!self.limits[column][1].is_nan()).then_some(Observation {
            score: entry.score - self.limits[column][1],
            positive,
            called,
            ..*entry
        })
    }
}
