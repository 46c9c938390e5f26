//! Compares a model's scores with observed entries.

use super::vectors::{Axis, Members, Vectors, dot};
use super::{Features, Model, PairSample};
use crate::error::{Error, Result};
use crate::input::EntryOptions;
use crate::job::Job;
use crate::metrics::{Evaluation, Meter, Metric, Observation, TopPrecision};
use crate::objective::Loss;
use crate::store::Store;
use crate::store::entries::{Classes, Entries};
use crate::stream::{NameIndex, Names, pace};

/// What to measure.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EvaluateOptions {
    /// Whether the pairs that a listed row does not list are zeros. By default, as in training.
    pub missing_zero: Option<bool>,
    /// Each N for precision at N. By default 1, 3 and 5 when unlisted pairs are zeros.
    pub top: Vec<usize>,
}

impl Classes {
    /// The negative and the positive label, if both are numbers.
    fn numbers(&self) -> Option<[f32; 2]> {
        let read = |label: &str| label.parse::<f32>().ok().filter(|number| number.is_finite());
        Some([read(&self.negative)?, read(&self.positive)?])
    }
}

impl Model {
    /// `given`, set to read labels in the model's own two classes. Use it for entries to evaluate.
    pub fn entry_options(&self, given: &EntryOptions) -> Result<EntryOptions> {
        let mut options = given.clone();
        let Some(classes) = &self.classes else { return Ok(options) };
        if given.positive.as_ref().is_some_and(|word| word.eq_ignore_ascii_case(&classes.negative))
        {
            let cause = format!("the model's positive class is `{}`", classes.positive);
            return Err(Error::usage(cause).advise("leave out --positive"));
        }
        // A regression on numbers may meet other numbers, though training had only two.
        let takes_any_number = self.loss != Loss::Logistic && classes.numbers().is_some();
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
        let test = Test::new(self, features, entries, options.missing_zero, job)?;
        let has_classes = test.family()[0] == Metric::Auc;
        if options.top.contains(&0) || !(options.top.is_empty() || has_classes) {
            return Err(Error::usage("--top needs two classes, and an N of at least 1"));
        }
        let by_default = options.top.is_empty() && test.missing_zero && has_classes;
        let mut top = TopPrecision::new(if by_default { &[1, 3, 5] } else { &options.top });
        let names = test.column_names();
        job.run(|| {
            let mut meter = Meter::new(Names::collect(names.iter())?, test.family())?;
            let mut current = 0;
            test.for_each(job, |row, entry| {
                if std::mem::replace(&mut current, row) != row {
                    top.end_row();
                }
                top.add(entry, names);
                meter.add(entry)
            })?;
            top.end_row();
            Ok(Evaluation { precision_at: top.finish(), ..meter.finish(&mut |_, _, _| {}, job)? })
        })
    }

    /// The values that the fit gave to the negative and the positive class.
    pub(crate) fn class_targets(&self) -> [f32; 2] {
        let numbers = self.classes.as_ref().and_then(Classes::numbers);
        numbers.filter(|_| self.loss != Loss::Logistic).unwrap_or([0.0, 1.0])
    }
}

/// How the values of entries map onto the scale of the fit.
#[derive(Clone, Copy)]
enum Labels {
    /// They are numbers, taken as they are.
    Values,
    /// This one is the positive class, and any other the negative.
    Positive(f32),
}

impl Labels {
    fn of(model: &Model, entries: &Entries) -> Result<Self> {
        let Some(trained) = &model.classes else {
            return match &entries.classes {
                Some((words, _)) if words.positive.parse::<f32>().is_err() => {
                    Err(Error::input(format!(
                        "the entries hold labels such as `{}`, but the model predicts numbers",
                        words.positive
                    )))
                }
                _ => Ok(Self::Values),
            };
        };
        if entries.positives_only {
            return Ok(Self::Positive(1.0));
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
}

/// Entries with the vectors that score them.
pub(crate) struct Test<'a> {
    model: &'a Model,
    entries: &'a Entries,
    rows: Vectors,
    columns: Vectors,
    labels: Labels,
    missing_zero: bool,
    /// The estimated share of the entries whose pairs were in training, if that can be told.
    pub trained_share: Option<f64>,
}

impl<'a> Test<'a> {
    pub fn new(
        model: &'a Model,
        features: Features<'_>,
        entries: &'a Entries,
        missing_zero: Option<bool>,
        job: &Job,
    ) -> Result<Self> {
        model.check_sides(features)?;
        let missing_zero = missing_zero.unwrap_or(model.record.missing_zero);
        if entries.positives_only && !missing_zero {
            return Err(Error::input("the entries list pairs but no values").advise(
                "pass --missing zero if they are the positives and all others are negative",
            ));
        }
        let labels = Labels::of(model, entries)?;
        let rows = members(features.x, &entries.row_names, entries.row_count())?;
        let mut rows = model.vectors(Axis::Rows, rows, job)?;
        let is_listed = |row: usize| entries.offsets[row] < entries.offsets[row + 1];
        model.add_covariates(&mut rows, features.covariates, &is_listed, job)?;
        let mut columns = members(features.y, &entries.column_names, entries.column_count)?;
        if missing_zero {
            if let Members::Named(listed) = &mut columns {
                let known = model.columns.known_names()?;
                *listed = NameIndex::collect(listed.iter().chain(known.iter()))?.into_names();
            }
            let unlisted = (0..rows.len()).filter(|&row| !is_listed(row)).count();
            job.note(match unlisted {
                0 => "pairs that are not listed count as zeros".to_owned(),
                _ => format!(
                    "pairs that are not listed count as zeros, except in the {unlisted} rows of X that list none"
                ),
            });
        }
        let columns = model.vectors(Axis::Columns, columns, job)?;
        let trained_share =
            PairSample::of(features, entries)?.share_among(&model.rows.training_pairs);
        if let Some(share) = trained_share.filter(|&share| share > 0.0) {
            let percent = (100.0 * share).max(1.0);
            job.note(format!(
                "by their names, about {percent:.0}% of these pairs were in training; if so, the figures flatter the model"
            ));
        }
        Ok(Self { model, entries, rows, columns, labels, missing_zero, trained_share })
    }

    pub fn column_names(&self) -> &Names {
        &self.columns.names
    }

    pub fn family(&self) -> &'static [Metric] {
        Metric::family(
            matches!(self.labels, Labels::Positive(_)),
            self.model.loss != Loss::Logistic,
        )
    }

    /// Calls `visit` with the row and the outcome of every entry, row by row.
    pub fn for_each(
        &self,
        job: &Job,
        mut visit: impl FnMut(usize, &Observation) -> Result<()>,
    ) -> Result<()> {
        let (entries, targets) = (self.entries, self.model.class_targets());
        let unlisted_value = if matches!(self.labels, Labels::Values) { 0.0 } else { targets[0] };
        for (row, vector) in self.rows.iter().enumerate() {
            job.check()?;
            if row % 4096 == 0 {
                job.progress("evaluating", row as u64, self.rows.len() as u64);
            }
            let mut emit = |column: u32, value: f32, weight: f32| {
                let score = dot(vector, self.columns.get(column as usize));
                let own = self.columns.own[column as usize];
                let entry = Observation {
                    column,
                    score,
                    weight,
                    value: value.into(),
                    predicted: self.model.loss.response(score.into()),
                    positive: value == targets[1],
                    called: score > self.model.threshold(own),
                };
                visit(row, &entry)
            };
            let listed = entries.offsets[row] as usize..entries.offsets[row + 1] as usize;
            let fills_gaps = self.missing_zero && !listed.is_empty();
            let mut next = 0;
            for at in listed {
                pace(3 * size_of::<f32>());
                let column = entries.columns[at];
                if fills_gaps {
                    (next..column).try_for_each(|gap| emit(gap, unlisted_value, 1.0))?;
                    next = column + 1;
                }
                let value = match self.labels {
                    Labels::Values => entries.values[at],
                    Labels::Positive(value) => targets[usize::from(entries.values[at] == value)],
                };
                emit(column, value, entries.weights.as_ref().map_or(1.0, |weights| weights[at]))?;
            }
            if fills_gaps {
                (next..self.columns.len() as u32)
                    .try_for_each(|gap| emit(gap, unlisted_value, 1.0))?;
            }
        }
        job.progress("evaluating", self.rows.len() as u64, self.rows.len() as u64);
        Ok(())
    }
}

fn members<'a>(
    store: Option<&'a Store>,
    names: &Option<Names>,
    count: usize,
) -> Result<Members<'a>> {
    match (store, names) {
        (Some(store), None) if store.matrix().rows == count => Ok(Members::Described(store)),
        (None, Some(names)) => Ok(Members::Named(Names::collect(names.iter())?)),
        _ => Err(Error::usage("the entries were opened with other features than these")),
    }
}
