//! How good scores are: for each column, averaged over columns, and pooled over entries.

mod gaps;
mod interval;
mod meter;
mod tally;
mod top;

use serde::ser::{Serialize, SerializeMap, Serializer};

pub(crate) use meter::Meter;
pub(crate) use tally::{Observation, Tally};
pub(crate) use top::{TopMetrics, discount, keep_best};

use crate::stream::{Array, Names, pace};

/// A measure of quality. Each one weighs entries by their weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// The chance that a positive entry outscores a negative one. A tie counts as half.
    Auc,
    /// The harmonic mean of sensitivity and precision.
    F1,
    /// The share of positive entries that are called positive.
    Sensitivity,
    /// The share of negative entries that are called negative.
    Specificity,
    /// The share of positive calls that are right.
    Precision,
    /// The share of all calls that are right.
    Accuracy,
    /// The root of the mean squared error.
    Rmse,
    /// One minus the squared error over that of the observed values' own mean.
    R2,
    /// The mean absolute error.
    Mae,
    /// Pearson's correlation of predicted and observed values.
    Correlation,
    /// The share of MICs that are predicted to within one dilution.
    WithinOneDilution,
}

impl Metric {
    const ALL: [Self; 11] = {
        use Metric::*;
        [
            Auc,
            F1,
            Sensitivity,
            Specificity,
            Precision,
            Accuracy,
            Rmse,
            R2,
            Mae,
            Correlation,
            WithinOneDilution,
        ]
    };

    /// The metrics of two classes, of values, or of both.
    pub(crate) fn family(classes: bool, values: bool) -> &'static [Self] {
        let (split, end) = (Self::Rmse as usize, Self::WithinOneDilution as usize);
        &Self::ALL[if classes { 0 } else { split }..if values { end } else { split }]
    }

    /// The metrics of log2 MICs, and perhaps of their classes.
    pub(crate) fn with_dilutions(classes: bool) -> &'static [Self] {
        &Self::ALL[if classes { 0 } else { Self::Rmse as usize }..]
    }

    /// Its name in JSON.
    pub fn key(self) -> &'static str {
        self.names().0
    }

    /// Its name in a table.
    pub fn title(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Auc => ("auc", "AUC"),
            Self::F1 => ("f1", "F1"),
            Self::Sensitivity => ("sensitivity", "sensitivity"),
            Self::Specificity => ("specificity", "specificity"),
            Self::Precision => ("precision", "precision"),
            Self::Accuracy => ("accuracy", "accuracy"),
            Self::Rmse => ("rmse", "RMSE"),
            Self::R2 => ("r2", "R²"),
            Self::Mae => ("mae", "MAE"),
            Self::Correlation => ("correlation", "correlation"),
            Self::WithinOneDilution => ("within_one_dilution", "within one dilution"),
        }
    }
}

/// The metrics of one set of entries.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Metrics {
    /// How many entries were scored.
    pub entries: u64,
    /// How many of them are positive, when there are two classes.
    pub positives: Option<u64>,
    family: &'static [Metric],
    values: [Option<f64>; Metric::ALL.len()],
}

impl Metrics {
    /// `None` where the metric is undefined, such as the AUC of a column with one class.
    pub fn get(&self, metric: Metric) -> Option<f64> {
        self.values[metric as usize]
    }

    /// The metrics that apply to the model.
    pub fn iter(&self) -> impl Iterator<Item = (Metric, Option<f64>)> {
        self.family.iter().map(|&metric| (metric, self.get(metric)))
    }
}

impl Serialize for Metrics {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.iter().try_for_each(|(metric, value)| map.serialize_entry(metric.key(), &value))?;
        map.serialize_entry("entries", &self.entries)?;
        self.positives.iter().try_for_each(|count| map.serialize_entry("positives", count))?;
        map.end()
    }
}

/// The result of [`Model::evaluate`](crate::Model::evaluate). It serialises to the JSON that the
/// `evaluate` command prints.
#[derive(Debug)]
pub struct Evaluation {
    pub(crate) names: Names,
    pub(crate) tallies: Array<Tally>,
    pub(crate) pooled: Tally,
    pub(crate) family: &'static [Metric],
    pub(crate) precision_at: Vec<(usize, Option<f64>)>,
    pub(crate) recall_at: Vec<(usize, Option<f64>)>,
    pub(crate) ndcg_at: Vec<(usize, Option<f64>)>,
    /// The same columns as R and S, if breakpoints made classes of their values.
    pub(crate) classes: Option<Box<Evaluation>>,
}

impl Evaluation {
    /// Each column that has an entry, by name.
    pub fn columns(&self) -> impl Iterator<Item = (&str, Metrics)> {
        let columns = self.names.iter().enumerate().inspect(|_| pace(size_of::<Tally>()));
        let columns = columns.filter(|&(at, _)| self.tallies[at].entries > 0);
        columns.map(|(at, name)| (name, self.read(|all| &all.tallies[at])))
    }

    /// Each metric averaged over the columns in which it is defined.
    pub fn mean(&self) -> Metrics {
        let mut sums = [(0.0, 0.0); Metric::ALL.len()];
        for (_, column) in self.columns() {
            for ((sum, count), value) in sums.iter_mut().zip(column.values) {
                *sum += value.unwrap_or(0.0);
                *count += f64::from(u8::from(value.is_some()));
            }
        }
        Metrics { values: sums.map(|(sum, count)| tally::ratio(sum, count)), ..self.pooled() }
    }

    /// The metrics of all entries taken together.
    pub fn pooled(&self) -> Metrics {
        self.read(|all| &all.pooled)
    }

    /// For each N, the share of positives among a row's N best columns, averaged over rows.
    pub fn precision_at(&self) -> &[(usize, Option<f64>)] {
        &self.precision_at
    }

    /// For each N, the share of a row's positives that are among its N best columns, averaged over
    /// the rows that have a positive.
    pub fn recall_at(&self) -> &[(usize, Option<f64>)] {
        &self.recall_at
    }

    /// For each N, the normalised discounted cumulative gain, averaged over the same rows.
    pub fn ndcg_at(&self) -> &[(usize, Option<f64>)] {
        &self.ndcg_at
    }

    fn read(&self, pick: impl Fn(&Self) -> &Tally) -> Metrics {
        let (tally, classes) = (pick(self), pick(self.classes.as_deref().unwrap_or(self)));
        let source =
            |metric| if (metric as usize) < Metric::Rmse as usize { classes } else { tally };
        let applies = |metric: &Metric| self.family.contains(metric);
        Metrics {
            entries: tally.entries,
            positives: applies(&Metric::Auc).then_some(classes.positives),
            family: self.family,
            values: Metric::ALL
                .map(|metric| source(metric).get(metric).filter(|_| applies(&metric))),
        }
    }
}

impl Serialize for Evaluation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("columns", &LazyMap(|| self.columns()))?;
        map.serialize_entry("mean", &self.mean())?;
        map.serialize_entry("pooled", &self.pooled())?;
        let ranked = [
            ("precision_at", &self.precision_at),
            ("recall_at", &self.recall_at),
            ("ndcg_at", &self.ndcg_at),
        ];
        for (key, values) in ranked.into_iter().filter(|(_, values)| !values.is_empty()) {
            map.serialize_entry(key, &LazyMap(|| values.iter().copied()))?;
        }
        map.end()
    }
}

/// Serialises pairs as a map without collecting them.
struct LazyMap<F>(F);

impl<F: Fn() -> I, I: Iterator<Item = (K, V)>, K: Serialize, V: Serialize> Serialize
    for LazyMap<F>
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0())
    }
}
