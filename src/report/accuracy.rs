//! Measures the model for the report: the metrics, and each column's curves.

use super::ReportOptions;
use super::chart::Point;
use crate::error::Result;
use crate::job::Job;
use crate::metrics::{Evaluation, Meter, Metric, Observation, Tally};
use crate::model::{ABSENT, EvaluateOptions, Model, Test, positions_among};
use crate::objective::Loss;
use crate::random::Random;
use crate::stream::Names;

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
    pub roc: Vec<Point>,
    pub calibration: [Bin; CALIBRATION_BINS],
    /// An even sample of (predicted, observed).
    pub points: Vec<Point>,
}

pub(super) struct Accuracy {
    pub source: Source,
    pub evaluation: Evaluation,
    /// The AUC with two classes, and R² without.
    pub headline: Metric,
    /// Best first.
    pub columns: Vec<Column>,
}

impl Accuracy {
    pub fn measure(model: &Model, options: &ReportOptions<'_>, job: &Job) -> Result<Option<Self>> {
        if let Some((features, entries)) = options.test {
            let given =
                EvaluateOptions { missing_zero: options.missing_zero, ..Default::default() };
            let test = Test::new(model, features, entries, &given, job)?;
            let mut gauge = Gauge::new(test.meter(job)?, test.family());
            test.for_each(job, |_, entry| gauge.add(entry))?;
            return gauge.finish(model, Source::Given(test.trained_share), job).map(Some);
        } else if model.validation.is_empty() {
            return Ok(None);
        }
        let (has_classes, targets) = (model.classes.is_some(), model.class_targets());
        let family = model.metrics(has_classes, model.loss != Loss::Logistic);
        let names = Names::collect(model.columns.own.names.iter())?;
        let mut gauge = Gauge::new(Meter::new(names, family)?, family);
        for entry in model.validation.iter() {
            let positive = entry.value == 1.0;
            gauge.add(&Observation {
                column: entry.column,
                score: entry.score,
                weight: entry.weight,
                value: if has_classes { targets[usize::from(positive)] } else { entry.value }
                    .into(),
                predicted: model
                    .expected(model.columns.own.names.get(entry.column as usize), entry.score),
                positive,
                called: entry.score > model.threshold(entry.column),
            })?;
        }
        gauge.finish(model, Source::Validation, job).map(Some)
    }

    /// What the entries are called in a sentence.
    pub fn noun(&self) -> &'static str {
        match self.source {
            Source::Validation => "validation",
            Source::Given(Some(0.0)) => "test",
            Source::Given(Some(1.0)) => "training",
            Source::Given(Some(_)) => "training and test",
            Source::Given(None) => "given",
        }
    }
}

struct Gauge {
    meter: Meter,
    has_classes: bool,
    /// The columns that are shown, by their position, with how many entries each has had.
    columns: std::collections::BTreeMap<usize, (usize, Column)>,
    random: Random,
}

impl Gauge {
    fn new(meter: Meter, family: &[Metric]) -> Self {
        Self {
            meter,
            has_classes: family[0] == Metric::Auc,
            columns: Default::default(),
            random: Random::new(0, 0),
        }
    }

    fn add(&mut self, entry: &Observation) -> Result<()> {
        let position = entry.column as usize;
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
        self.meter.add(entry)
    }

    fn finish(mut self, model: &Model, source: Source, job: &Job) -> Result<Accuracy> {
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
        let evaluation = self.meter.finish(&mut add_to_curve, job)?;
        let trained = positions_among(&evaluation.names, &model.columns.own.names)?;
        let describe = |(position, (_, column)): (usize, (usize, Column))| Column {
            name: evaluation.names.get(position).to_owned(),
            trained: Some(trained[position])
                .filter(|&line| line != ABSENT)
                .map(|line| line as usize),
            tally: evaluation.tallies[position],
            ..column
        };
        let mut columns: Vec<_> = self.columns.into_iter().map(describe).collect();
        let headline = if self.has_classes { Metric::Auc } else { Metric::R2 };
        let quality = |column: &Column| column.tally.get(headline).unwrap_or(f64::MIN);
        columns.sort_by(|left, right| quality(right).total_cmp(&quality(left)));
        Ok(Accuracy { source, evaluation, headline, columns })
    }
}
