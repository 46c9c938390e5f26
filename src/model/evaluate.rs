//! Compares a model's scores with observed entries.

use std::sync::Arc;

use super::judge::{Judge, Observed};
use super::labels::Labels;
use super::pairs::{Excluded, Pairs};
use super::scorer::Scoring;
use super::vectors::{Axis, Members};
use super::{Features, Model, PairSample};
use crate::error::{Error, Result};
use crate::input::{Breakpoints, EntryOptions, Scale, Sign, Units};
use crate::job::Job;
use crate::metrics::{Evaluation, Metric, Outcome, Scorecard};
use crate::objective::{COLUMNS, Loss, ROWS};
use crate::store::entries::{Classes, Entries};
use crate::stream::{NameIndex, Names, pace};

/// What to measure.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EvaluateOptions {
    /// Whether the pairs that a listed row does not list are zeros. By default, as in training.
    pub missing_zero: Option<bool>,
    /// Leave out these pairs, such as those of training, which would take the places in a ranking.
    pub exclude: Option<Arc<Pairs>>,
    /// As in [`PredictOptions`](crate::PredictOptions).
    pub given: Option<Arc<Entries>>,
    /// As there too.
    pub known_rows: Option<bool>,
    /// Each N for precision, recall and NDCG at N. By default 1, 3 and 5 when unlisted pairs are zeros.
    pub top: Vec<usize>,
    /// For a model of MICs or zones: also measure R, I and S, as these tell them apart.
    pub breakpoints: Option<Breakpoints>,
}

impl Classes {
    /// The negative and the positive label, if both are numbers.
    pub(super) fn numbers(&self) -> Option<[f32; 2]> {
        let read = |label: &str| label.parse::<f32>().ok().filter(|number| number.is_finite());
        Some([read(&self.negative)?, read(&self.positive)?])
    }
}

impl Model {
    /// `given`, set to read labels in the model's own two classes. Use it for entries to evaluate.
    pub fn entry_options(&self, given: &EntryOptions) -> Result<EntryOptions> {
        let mut options = given.clone();
        let is_linear = self.units() == Units::Linear;
        if given.table.scale.is_some_and(|scale| (scale == Scale::Linear) != is_linear) {
            return Err(
                Error::usage("the model was fitted on the other scale").advise("leave out --scale")
            );
        }
        options.units = Some(self.units());
        options.trained = self.columns.read_options.entries.clone().unwrap_or_default();
        let Some(classes) = &self.classes else { return Ok(options) };
        if given.positive.as_ref().is_some_and(|word| word.eq_ignore_ascii_case(&classes.negative))
        {
            let cause = format!("the model's positive class is `{}`", classes.positive);
            return Err(Error::usage(cause).advise("leave out --positive"));
        }
        // A regression on numbers may meet other numbers, though training had only two.
        let takes_any_number =
            self.record.confidence || (self.loss != Loss::Logistic && classes.numbers().is_some());
        if given.positive.is_none() && !takes_any_number {
            options.classes = Some(classes.clone());
        }
        Ok(options)
    }

    /// Measures the model on `entries`, which must have been opened with the same `features`.
    pub fn evaluate(
        &self,
        features: Features<'_>,
        entries: &Entries,
        options: &EvaluateOptions,
        job: &Job,
    ) -> Result<Evaluation> {
        let test = Test::new(self, features, entries, options, job)?;
        job.run(|| {
            let mut scorecard = test.quick_scorecard(&options.top, job)?;
            test.for_each(job, |outcome| scorecard.add(outcome))?;
            scorecard.finish(&mut |_, _, _| {}, job)
        })
    }

    /// The values that the fit gave to the negative and the positive class.
    pub(crate) fn class_targets(&self) -> [f32; 2] {
        let numbers = self.classes.as_ref().and_then(Classes::numbers);
        numbers.filter(|_| self.loss != Loss::Logistic).unwrap_or([0.0, 1.0])
    }
}

/// Entries with the vectors that score them.
pub(crate) struct Test<'a> {
    model: &'a Model,
    entries: &'a Entries,
    scoring: Scoring,
    excluded: Excluded,
    labels: Labels,
    judge: Judge<'a>,
    missing_zero: bool,
    /// The estimated share of the entries whose pairs were in training, if that can be told.
    pub trained_share: Option<f64>,
}

impl<'a> Test<'a> {
    pub fn new(
        model: &'a Model,
        features: Features<'_>,
        entries: &'a Entries,
        options: &EvaluateOptions,
        job: &Job,
    ) -> Result<Self> {
        model.check_sides(features)?;
        let missing_zero = options.missing_zero.unwrap_or(model.record.missing_zero);
        if entries.positives_only && !missing_zero {
            return Err(Error::input("the entries list pairs but no values").advise(
                "pass --missing zero if they are the positives and all others are negative",
            ));
        }
        let labels = Labels::of(model, entries, options.breakpoints.is_some())?;
        let given = options.given.as_deref();
        let names = |side: usize, with_known: bool| {
            let store = [features.x, features.y][side];
            match (store, entries.names(side)) {
                (Some(store), None)
                    if store.matrix().rows == [entries.row_count(), entries.column_count][side] =>
                {
                    Ok(Members::Described(store))
                }
                (None, Some(listed)) => {
                    let known =
                        if with_known { model.half(side).known_names()? } else { Names::default() };
                    let all = NameIndex::collect(listed.iter().chain(known.iter()))?.into_names();
                    Ok(Members::Named(all, given.and_then(|given| given.names(side))))
                }
                _ => Err(Error::usage("the entries were opened with other features than these")),
            }
        };
        let mut rows = model.row_vectors(
            names(ROWS, missing_zero && given.is_some())?,
            options.known_rows,
            job,
        )?;
        let is_needed = |row: usize| {
            entries.has_row(row) || given.is_some_and(|it| features.x.is_none() || it.has_row(row))
        };
        model.add_covariates(&mut rows, features.covariates, &is_needed, job)?;
        let columns = names(COLUMNS, missing_zero)?;
        if missing_zero {
            let unlisted = (0..entries.row_count()).filter(|&row| !entries.has_row(row)).count();
            job.note(match unlisted {
                0 => "pairs that are not listed count as zeros".to_owned(),
                _ => format!(
                    "pairs that are not listed count as zeros, except in the {unlisted} rows of X that list none"
                ),
            });
        }
        let columns = model.vectors(Axis::Columns, columns, true, job)?;
        let excluded = Excluded::among(options.exclude.as_deref(), &rows, &columns, job)?;
        let trained_share =
            PairSample::of(features, entries)?.share_among(&model.rows.training_pairs);
        if let Some(share) = trained_share.filter(|&share| share > 0.0) {
            let percent = (100.0 * share).max(1.0);
            job.note(format!(
                "by their names, about {percent:.0}% of these pairs were in training; if so, the figures flatter the model"
            ));
        }
        let has_classes = !matches!(labels, Labels::Values);
        let judge = Judge::new(model, &columns.names, has_classes, options.breakpoints.as_ref())?;
        let mut scoring = job.run(|| Scoring::new(model, rows, columns))?;
        if let Some(given) = given {
            model.take_in(&mut scoring, features, given, job)?;
        }
        let test =
            Self { model, entries, scoring, excluded, labels, judge, missing_zero, trained_share };
        test.note_lacking_breakpoints(job);
        Ok(test)
    }

    pub fn row_names(&self) -> &Names {
        &self.scoring.rows.names
    }

    pub fn column_names(&self) -> &Names {
        &self.scoring.columns.names
    }

    pub fn has_breakpoints(&self) -> bool {
        self.judge.interpreter.is_some()
    }

    /// With breakpoints: R, I or S for a score, or no letter.
    pub fn category(&self, column: usize, score: f32) -> Option<&'static str> {
        let called = self.judge.interpreter.as_ref()?.of_score(
            column,
            self.column_names().get(column),
            score,
        );
        Some(called.map_or("", |called| called.letter()))
    }

    pub fn note_lacking_breakpoints(&self, job: &Job) {
        self.judge.interpreter.iter().for_each(|it| it.note_lacking(self.column_names(), job));
    }

    pub fn family(&self) -> &'static [Metric] {
        self.judge.family()
    }

    /// `top` has each N that rankings are measured at.
    pub fn scorecard(&self, top: &[usize]) -> Result<Scorecard> {
        let has_classes = self.family()[0] == Metric::Auc && !self.has_breakpoints();
        if top.contains(&0) || !(top.is_empty() || has_classes) {
            return Err(Error::usage("--top needs two classes, and an N of at least 1"));
        }
        let by_default = top.is_empty() && self.missing_zero && has_classes;
        Scorecard::new(
            self.column_names(),
            self.family(),
            if by_default { &[1, 3, 5] } else { top },
        )
    }

    /// The same for these entries alone, with scratch space that follows the listed ones.
    pub fn quick_scorecard(&self, top: &[usize], job: &Job) -> Result<Scorecard> {
        let mut scorecard = self.scorecard(top)?;
        // An unlisted pair is then a negative.
        if self.missing_zero && !matches!(self.labels, Labels::Values) {
            scorecard
                .meter
                .expect_positives(|visit| self.visit(job, false, |it| visit(&it.entry)))?;
        }
        Ok(scorecard)
    }

    /// Calls `visit` with the outcome of every entry, row by row.
    pub fn for_each(&self, job: &Job, visit: impl FnMut(&Outcome) -> Result<()>) -> Result<()> {
        self.visit(job, self.missing_zero, visit)
    }

    fn visit(
        &self,
        job: &Job,
        with_unlisted: bool,
        mut visit: impl FnMut(&Outcome) -> Result<()>,
    ) -> Result<()> {
        let entries = self.entries;
        let unlisted_value = self.labels.value(self.model, entries, None);
        let mut scorer = self.scoring.scorer(self.model);
        for row in 0..entries.row_count() {
            job.check()?;
            if row % 4096 == 0 {
                job.progress("evaluating", row as u64, self.scoring.rows.len() as u64);
            }
            let is_wanted = self.excluded.spares(row);
            let mut emit = |column: u32, value: f32, weight: f32, bounds: Option<[f32; 2]>| {
                if !is_wanted(column as usize) {
                    return Ok(());
                }
                let score = scorer.score(row, column as usize)?;
                let own = self.scoring.columns.own[column as usize];
                let open = match bounds {
                    Some([lower, _]) if lower.is_infinite() => Sign::AtMost,
                    Some([_, upper]) if upper.is_infinite() => Sign::Above,
                    _ => Sign::Equal,
                };
                let (pair, observed) = ([row, column as usize], Observed { value, weight, open });
                visit(&self.judge.outcome(pair, self.column_names(), own, score, observed))
            };
            let listed = entries.offsets[row] as usize..entries.offsets[row + 1] as usize;
            let fills_gaps = with_unlisted && !listed.is_empty();
            let mut next = 0;
            for at in listed {
                pace(3 * size_of::<f32>());
                let column = entries.columns[at];
                if fills_gaps {
                    (next..column).try_for_each(|gap| emit(gap, unlisted_value, 1.0, None))?;
                    next = column + 1;
                }
                let value = self.labels.value(self.model, entries, Some(at));
                let weight = entries.weights.as_ref().map_or(1.0, |weights| weights[at]);
                emit(column, value, weight, entries.intervals.as_ref().map(|all| all[at]))?;
            }
            if fills_gaps {
                (next..self.scoring.columns.len() as u32)
                    .try_for_each(|gap| emit(gap, unlisted_value, 1.0, None))?;
            }
        }
        job.progress("evaluating", self.scoring.rows.len() as u64, self.scoring.rows.len() as u64);
        Ok(())
    }
}
