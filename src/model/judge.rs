//! Sets a score beside what was observed, on given entries or on those that the fit held out.

use super::Model;
use super::assay::Interpreter;
use crate::error::Result;
use crate::input::{Breakpoints, Series, Sign, Units};
use crate::job::Job;
use crate::metrics::{Category, Evaluation, Metric, Observation, Outcome, Scorecard};
use crate::objective::Loss;
use crate::stream::{Array, Names};

/// A column with fewer held-out entries is not declared unpredictable, since they could not show otherwise.
const LEAST_JUDGED: u64 = 30;
/// A one-sided 5% test, as a squared z-score.
const SIGNIFICANT: f64 = 2.7;

/// An observed entry on the scale of the fit.
#[derive(Clone, Copy)]
pub(super) struct Observed {
    pub value: f32,
    pub weight: f32,
    /// The end at which a censored value is open: `AtMost`, `Above`, or else `Equal`.
    pub open: Sign,
}

pub(crate) struct Judge<'a> {
    model: &'a Model,
    pub(super) interpreter: Option<Interpreter<'a>>,
    /// Whether the entries are two classes, and the value of the positive one.
    has_classes: bool,
    positive: f32,
}

impl<'a> Judge<'a> {
    pub fn new(
        model: &'a Model,
        columns: &Names,
        has_classes: bool,
        breakpoints: Option<&Breakpoints>,
    ) -> Result<Self> {
        let interpreter =
            breakpoints.map(|given| Interpreter::new(model, given, columns)).transpose()?;
        Ok(Self { model, interpreter, has_classes, positive: model.class_targets()[1] })
    }

    pub fn family(&self) -> &'static [Metric] {
        let (has_values, are_dilutions) =
            (self.model.loss != Loss::Logistic, self.model.units() == Units::Dilutions);
        match self.interpreter {
            Some(_) => Metric::with_breakpoints(!self.has_classes, are_dilutions),
            None if has_values && are_dilutions => Metric::with_dilutions(self.has_classes),
            None => Metric::family(self.has_classes, has_values),
        }
    }

    /// `own` is the line in the model of the column at this position among `names`.
    pub(super) fn outcome(
        &self,
        [row, column]: [usize; 2],
        names: &Names,
        own: u32,
        score: f32,
        observed: Observed,
    ) -> Outcome {
        let Observed { value, weight, open } = observed;
        let units = self.model.units();
        let expected = match units {
            Units::Dilutions => self.model.expected(names.get(column), score),
            _ => self.model.loss.response(score.into()),
        };
        // Any prediction beyond the limit of a censored value is right. So is one that is open at
        // the same end, since the plates of training may have been narrower.
        let [lower, upper] = units.interval(value, open);
        let open_end = |series: &Series| match series.nearest(score).0 {
            Sign::Above => upper == f32::INFINITY,
            Sign::AtMost => lower == f32::NEG_INFINITY,
            _ => false,
        };
        let agrees = open != Sign::Equal
            && ((lower..=upper).contains(&(expected as f32))
                || self.model.series(names.get(column)).is_some_and(open_end));
        let mut entry = Observation {
            column: column as u32,
            score,
            weight,
            value: value.into(),
            predicted: if agrees { value.into() } else { expected },
            positive: value == self.positive,
            called: score > self.model.threshold(own),
            categories: None,
        };
        let Some(interpreter) = &self.interpreter else {
            return Outcome { row, entry, class: None };
        };
        let truth = match self.has_classes {
            true => Some(if entry.positive { Category::Resistant } else { Category::Susceptible }),
            false => interpreter.of_value(column, value, open),
        };
        let called = interpreter.of_score(column, names.get(column), score);
        entry.categories = truth.zip(called).map(Into::into);
        Outcome { row, entry, class: interpreter.as_class(&entry, truth, called) }
    }
}

impl Model {
    pub(super) fn open_end(&self, held_out: usize) -> Sign {
        match self.open_ends.get(held_out) {
            Some(-1) => Sign::AtMost,
            Some(1) => Sign::Above,
            _ => Sign::Equal,
        }
    }

    /// A judge of the entries that the fit held out.
    pub(crate) fn own_judge(&self, breakpoints: Option<&Breakpoints>) -> Result<Judge<'_>> {
        Judge::new(self, &self.columns.own.names, self.classes.is_some(), breakpoints)
    }

    pub(crate) fn for_each_held_out(
        &self,
        judge: &Judge,
        mut visit: impl FnMut(&Outcome) -> Result<()>,
    ) -> Result<()> {
        let (names, targets) = (&self.columns.own.names, self.class_targets());
        for (at, entry) in self.validation.paced().enumerate() {
            let value = if self.classes.is_some() {
                targets[usize::from(entry.value == 1.0)]
            } else {
                entry.value
            };
            let observed = Observed { value, weight: entry.weight, open: self.open_end(at) };
            visit(&judge.outcome(
                [0, entry.column as usize],
                names,
                entry.column,
                entry.score,
                observed,
            ))?;
        }
        Ok(())
    }

    /// The metrics of the entries that the fit held out, if it held out any: of new rows if those
    /// have features. The same entries chose the model, so [`cross_validate`](crate::cross_validate) is stricter.
    pub fn held_out(&self, job: &Job) -> Result<Option<Evaluation>> {
        if self.validation.is_empty() {
            return Ok(None);
        }
        let judge = self.own_judge(None)?;
        let mut scorecard = Scorecard::new(&self.columns.own.names, judge.family(), &[])?;
        self.for_each_held_out(&judge, |outcome| scorecard.add(outcome))?;
        job.run(|| scorecard.finish(&mut |_, _, _| {}, job)).map(Some)
    }

    /// The columns in which held-out rows were not clearly predicted better than by chance.
    pub fn unpredictable_columns(&self) -> impl Iterator<Item = &str> {
        self.unpredictable.paced().map(|&column| self.columns.own.names.get(column as usize))
    }

    pub(crate) fn find_unpredictable(&mut self, job: &Job) -> Result<()> {
        let Some(evaluation) = self.held_out(job)? else { return Ok(()) };
        let tallies =
            (0..).zip(evaluation.tallies.paced()).filter(|it| it.1.entries >= LEAST_JUDGED);
        let unpredictable = tallies.filter(|(_, tally)| {
            let (all, positives) = (tally.entries as f64, tally.positives as f64);
            // Either is about a squared z-score, where there is nothing to predict.
            let evidence = match self.classes {
                Some(_) => tally.get(Metric::Auc).map(|auc| {
                    12.0 * (auc - 0.5).max(0.0).powi(2) * positives * (all - positives) / all
                }),
                None => tally.get(Metric::R2).map(|share| share * all),
            };
            evidence.is_none_or(|evidence| evidence < SIGNIFICANT)
        });
        self.unpredictable = Array::collect(unpredictable.map(|it| it.0))?;
        self.note_unpredictable(&|_| true, job);
        Ok(())
    }

    /// Names those of them whose lines are `wanted`.
    pub(super) fn note_unpredictable(&self, wanted: &dyn Fn(u32) -> bool, job: &Job) {
        let columns = || self.unpredictable.paced().filter(|&&column| wanted(column));
        if let count @ 1.. = columns().count() {
            let names = crate::input::cell::listed(
                columns().map(|&it| self.columns.own.names.get(it as usize)),
            );
            let columns = crate::readable::counted(count, "column", "columns");
            job.note(format!("{columns} cannot be predicted for new rows, since held-out rows did no better than chance: {names}"));
        }
    }
}
