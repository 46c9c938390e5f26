//! Measures the model for the report: the metrics, and each column's curves.

use std::sync::Arc;

use super::ReportOptions;
use super::chart::Point;
use crate::cv::CrossValidation;
use crate::error::Result;
use crate::job::Job;
use crate::metrics::{Evaluation, Metric, Outcome, Scorecard, Tally};
use crate::model::{ABSENT, EvaluateOptions, Model, Test, positions_among};
use crate::random::Random;

/// Columns beyond this many count in the means, and are not shown one by one.
const MOST_COLUMNS: usize = 2000;
const SAMPLED_POINTS: usize = 160;
const CALIBRATION_BINS: usize = 5;
/// A ROC curve gets a point whenever it has gone this far.
const ROC_STEP: f64 = 0.025;

/// Which entries the figures come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Validation,
    /// Outer folds that held out this.
    CrossValidation(&'static str),
    /// Entries given to the report, with the estimated share of them that training had.
    Given(Option<f64>),
}

/// Entries whose predicted probabilities are alike.
#[derive(Clone, Copy, Default)]
pub(super) struct Bin {
    pub entries: u64,
    pub weight: f64,
    /// Weighted sums of the predicted probability and of being positive.
    pub sums: Point,
}

#[derive(Default)]
pub(super) struct Column {
    pub name: String,
    /// Its position among the training columns, if it was one.
    pub trained: Option<usize>,
    pub tally: Tally,
    /// Each metric that applies, with its value and its 95% interval.
    figures: Vec<(Metric, Option<f64>, Option<[f64; 2]>)>,
    pub roc: Vec<Point>,
    pub calibration: [Bin; CALIBRATION_BINS],
    /// An even sample of (predicted, observed).
    pub points: Vec<Point>,
}

impl Column {
    pub fn get(&self, metric: Metric) -> Option<f64> {
        self.figures.iter().find(|figure| figure.0 == metric)?.1
    }

    pub fn interval(&self, metric: Metric) -> Option<[f64; 2]> {
        self.figures.iter().find(|figure| figure.0 == metric)?.2
    }
}

pub(super) struct Accuracy {
    pub source: Source,
    pub evaluation: Arc<Evaluation>,
    /// The AUC with two classes, and R² without.
    pub headline: Metric,
    /// Best first.
    pub columns: Vec<Column>,
}

impl Accuracy {
    pub fn measure(model: &Model, options: &ReportOptions<'_>, job: &Job) -> Result<Option<Self>> {
        if let Some(all @ CrossValidation { evaluation, sample, .. }) = options.cross_validation {
            let (family, names) = (model.own_judge(None)?.family(), &evaluation.names);
            let (mut gauge, mut scorecard) =
                (Gauge::new(model), Scorecard::new(names, family, &[])?);
            sample.entries().try_for_each(|entry| {
                gauge.add(&mut scorecard, &Outcome { row: 0, entry, class: None })
            })?;
            gauge.trace_curves(scorecard, job)?;
            let source = Source::CrossValidation(all.held_out());
            return gauge.finish(model, source, Arc::clone(evaluation)).map(Some);
        }
        let mut gauge = Gauge::new(model);
        let (scorecard, source) = if let Some((features, entries)) = options.test {
            let (missing_zero, breakpoints) = (options.missing_zero, options.breakpoints.cloned());
            let given = EvaluateOptions { missing_zero, breakpoints, ..Default::default() };
            let test = Test::new(model, features, entries, &given, job)?;
            gauge.has_classes = test.family()[0] == Metric::Auc
                && !(test.has_breakpoints() && test.family().contains(&Metric::R2));
            let mut scorecard = test.quick_scorecard(&[], job)?;
            test.for_each(job, |outcome| gauge.add(&mut scorecard, outcome))?;
            (scorecard, Source::Given(test.trained_share))
        } else if model.validation.is_empty() {
            return Ok(None);
        } else {
            let judge = model.own_judge(options.breakpoints)?;
            let mut scorecard = Scorecard::new(&model.columns.own.names, judge.family(), &[])?;
            model.for_each_held_out(&judge, |outcome| gauge.add(&mut scorecard, outcome))?;
            (scorecard, Source::Validation)
        };
        let evaluation = gauge.trace_curves(scorecard, job)?;
        gauge.finish(model, source, Arc::new(evaluation)).map(Some)
    }

    /// What the entries are called in a sentence.
    pub fn noun(&self) -> &'static str {
        match self.source {
            Source::Validation => "validation",
            Source::CrossValidation(_) => "out-of-fold",
            Source::Given(Some(0.0)) => "test",
            Source::Given(Some(1.0)) => "training",
            Source::Given(Some(_)) => "training and test",
            Source::Given(None) => "given",
        }
    }
}

struct Gauge {
    has_classes: bool,
    /// The columns that are shown, by their position, with how many entries each has had.
    columns: std::collections::BTreeMap<usize, (usize, Column)>,
    random: Random,
}

impl Gauge {
    fn new(model: &Model) -> Self {
        Self {
            has_classes: model.classes.is_some(),
            columns: Default::default(),
            random: Random::new(0, 0),
        }
    }

    fn add(&mut self, scorecard: &mut Scorecard, outcome: &Outcome) -> Result<()> {
        let (entry, position) = (&outcome.entry, outcome.entry.column as usize);
        if self.columns.len() < MOST_COLUMNS {
            self.columns.entry(position).or_default();
        }
        if let Some((seen, column)) = self.columns.get_mut(&position) {
            *seen += 1;
            let point = [entry.predicted, entry.value];
            if self.has_classes {
                let (chance, weight) = (entry.predicted.clamp(0.0, 1.0), f64::from(entry.weight));
                let place = ((chance * CALIBRATION_BINS as f64) as usize).min(CALIBRATION_BINS - 1);
                let bin = &mut column.calibration[place];
                bin.entries += 1;
                bin.weight += weight;
                bin.sums[0] += weight * chance;
                bin.sums[1] += if entry.positive { weight } else { 0.0 };
            } else if column.points.len() < SAMPLED_POINTS {
                column.points.push(point);
            } else if let Some(replaced) = column.points.get_mut(self.random.below(*seen)) {
                *replaced = point;
            }
        }
        scorecard.add(outcome)
    }

    fn trace_curves(&mut self, scorecard: Scorecard, job: &Job) -> Result<Evaluation> {
        let mut add_to_curve = |position: usize, false_rate: f64, true_rate: f64| {
            if let Some((_, Column { roc, .. })) = self.columns.get_mut(&position) {
                // The last point is provisional until the curve has moved on from the one before.
                if let [.., before, last] = roc[..]
                    && (last[0] - before[0]) + (last[1] - before[1]) < ROC_STEP
                {
                    roc.pop();
                }
                roc.extend(roc.is_empty().then_some([0.0, 0.0]));
                roc.push([false_rate, true_rate]);
            }
        };
        scorecard.finish(&mut add_to_curve, job)
    }

    fn finish(
        self,
        model: &Model,
        source: Source,
        evaluation: Arc<Evaluation>,
    ) -> Result<Accuracy> {
        let figures = |position: usize| {
            let metrics = evaluation.column(position);
            let interval = |metric| {
                metrics
                    .interval(metric)
                    .or_else(|| evaluation.tally(position, metric).interval(metric))
            };
            Vec::from_iter(metrics.iter().map(|(metric, value)| (metric, value, interval(metric))))
        };
        let trained = positions_among(&evaluation.names, &model.columns.own.names)?;
        let describe = |(position, (_, column)): (usize, (usize, Column))| Column {
            name: evaluation.names.get(position).to_owned(),
            trained: Some(trained[position])
                .filter(|&line| line != ABSENT)
                .map(|line| line as usize),
            tally: evaluation.tallies[position],
            figures: figures(position),
            ..column
        };
        let mut columns: Vec<_> = self.columns.into_iter().map(describe).collect();
        let headline = if self.has_classes { Metric::Auc } else { Metric::R2 };
        let quality = |column: &Column| column.get(headline).unwrap_or(f64::MIN);
        columns.sort_by(|left, right| quality(right).total_cmp(&quality(left)));
        Ok(Accuracy { source, evaluation, headline, columns })
    }
}
