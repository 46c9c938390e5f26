//! What a model of measurements says beside its scores: dilutions, and R or S by breakpoints.

use std::collections::BTreeMap;

use super::{Features, Model};
use crate::error::{Error, Result};
use crate::input::cell::listed;
use crate::input::{Assay, Breakpoints, Limits, ReadOptions, Series, Sign, Units};
use crate::job::Job;
use crate::metrics::{Category, Observation};
use crate::readable::significant;
use crate::store::entries::Entries;
use crate::stream::Names;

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

    /// A range of scores in the user's unit, unless it is in that already.
    pub(super) fn show_range(&self, column: &str, bounds: [f64; 2]) -> Option<String> {
        let [lower, upper] = match self.series(column) {
            Some(series) => bounds.map(|bound| series.show(bound as f32)),
            None if self.units() == Units::Log2 => bounds.map(|bound| significant(bound.exp2(), 3)),
            None => return None,
        };
        Some(if lower == upper { lower } else { format!("{lower} to {upper}") })
    }

    /// What a score predicts. A plate cannot tell values apart that lie beyond its range.
    pub(crate) fn expected(&self, column: &str, score: f32) -> f64 {
        self.loss.response(self.series(column).map_or(score, |series| series.clip(score)).into())
    }
}

/// The breakpoints of some columns, on a model's scale.
pub(super) struct Interpreter<'a> {
    model: &'a Model,
    /// Of each column that has any, by its position.
    limits: BTreeMap<usize, Limits>,
}

impl<'a> Interpreter<'a> {
    pub fn new(model: &'a Model, breakpoints: &Breakpoints, columns: &Names) -> Result<Self> {
        if model.classes.is_some() {
            return Err(Error::usage("the model predicts classes, and breakpoints are for MICs")
                .advise("leave out --breakpoints"));
        }
        let mut limits = BTreeMap::new();
        for (column, name) in columns.iter().enumerate() {
            if let Some(breakpoint) = breakpoints.get(name) {
                limits.insert(column, breakpoint.limits(model.units(), name)?);
            }
        }
        if limits.is_empty() && !columns.is_empty() {
            let (own, given) = (listed(columns.iter()), listed(breakpoints.columns()));
            let cause = format!("the columns are {own}, and the breakpoints are for {given}");
            return Err(Error::input(cause).advise("spell the drugs in the same way in both"));
        }
        Ok(Self { model, limits })
    }

    pub fn note_lacking(&self, columns: &Names, job: &Job) {
        if let count @ 1.. = columns.len() - self.limits.len() {
            let lacking = columns.iter().enumerate().filter(|it| !self.limits.contains_key(&it.0));
            let names = listed(lacking.map(|it| it.1));
            job.note(format!("{count} columns have no breakpoint, and so no R or S: {names}"));
        }
    }

    /// The category of the result that a laboratory would report for a score.
    pub fn of_score(&self, column: usize, name: &str, score: f32) -> Option<Category> {
        let (value, open) = match self.model.series(name) {
            Some(series) => {
                let (sign, step) = series.nearest(score);
                Units::Dilutions.place(sign, step)
            }
            // Zones are read to the nearest millimetre.
            None if self.limits.get(&column)?.are_zones => (score.round(), Sign::Equal),
            None => (score, Sign::Equal),
        };
        self.of_value(column, value, open)
    }

    /// A censored value has none if it reaches across a limit, as `<=4` does across 2.
    pub fn of_value(&self, column: usize, value: f32, open: Sign) -> Option<Category> {
        let &Limits { susceptible, not_resistant, are_zones } = self.limits.get(&column)?;
        let value = if are_zones { -value } else { value };
        let may_be_less = open == if are_zones { Sign::Above } else { Sign::AtMost };
        let may_be_more = open != Sign::Equal && !may_be_less;
        if !may_be_less && (value > not_resistant || (may_be_more && value == not_resistant)) {
            return Some(Category::Resistant);
        }
        match susceptible {
            _ if may_be_more || value > not_resistant => None,
            Some(limit) if value <= limit => Some(Category::Susceptible),
            Some(_) if may_be_less => None,
            _ => Some(Category::Intermediate),
        }
    }

    /// An entry as a case of R against S, whose score is the distance from the breakpoint. An I is
    /// neither, except where nothing can be S and the wild type is I.
    pub fn as_class(
        &self,
        entry: &Observation,
        truth: Option<Category>,
        called: Option<Category>,
    ) -> Option<Observation> {
        let limits = self.limits.get(&(entry.column as usize))?;
        let truth =
            truth.filter(|&it| it != Category::Intermediate || limits.susceptible.is_none())?;
        Some(Observation {
            score: if limits.are_zones { -entry.score } else { entry.score } - limits.not_resistant,
            positive: truth == Category::Resistant,
            called: called == Some(Category::Resistant),
            ..*entry
        })
    }
}
