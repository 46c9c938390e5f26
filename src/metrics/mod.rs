//! How good scores are: for each column, averaged over columns, and pooled over entries.

mod bootstrap;
mod gaps;
mod interval;
mod meter;
mod scorecard;
mod tally;
mod top;

use std::sync::LazyLock;

use serde::ser::{Serialize, SerializeMap, Serializer};

pub(crate) use bootstrap::Bootstrap;
pub(crate) use meter::Meter;
pub(crate) use scorecard::{Outcome, Scorecard};
pub(crate) use tally::{Category, Observation, Tally};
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
    /// The same, by the name that it has beside the next three, which need breakpoints.
    EssentialAgreement,
    /// The share of entries that are called R, I or S as they were observed.
    CategoricalAgreement,
    /// The share of susceptible entries that are called resistant.
    MajorErrors,
    /// The share of resistant entries that are called susceptible.
    VeryMajorErrors,
}

const METRICS: usize = 15;
/// The bounds of each metric, or NaN.
pub(crate) type Intervals = [[f32; 2]; METRICS];

impl Metric {
    const ALL: [Self; METRICS] = {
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
            EssentialAgreement,
            CategoricalAgreement,
            MajorErrors,
            VeryMajorErrors,
        ]
    };

    /// The metrics of two classes, of values, or of both.
    pub(crate) fn family(classes: bool, values: bool) -> &'static [Self] {
        let (split, end) = (Self::Rmse as usize, Self::WithinOneDilution as usize);
        &Self::ALL[if classes { 0 } else { split }..if values { end } else { split }]
    }

    /// The metrics of log2 MICs, and perhaps of their classes.
    pub(crate) fn with_dilutions(classes: bool) -> &'static [Self] {
        &Self::ALL[if classes { 0 } else { Self::Rmse as usize }..=Self::WithinOneDilution as usize]
    }

    /// The metrics of the categories that breakpoints give, and of the values if those were observed.
    pub(crate) fn with_breakpoints(values: bool, dilutions: bool) -> &'static [Self] {
        static FAMILIES: LazyLock<[Vec<Metric>; 2]> = LazyLock::new(|| {
            let categories = &Metric::ALL[Metric::CategoricalAgreement as usize..];
            [false, true].map(|values| [Metric::family(true, values), categories].concat())
        });
        if values && dilutions { &Self::ALL } else { &FAMILIES[usize::from(values)] }
    }

    /// Whether it compares two classes.
    pub(crate) fn is_of_classes(self) -> bool {
        (self as usize) < Self::Rmse as usize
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
            Self::EssentialAgreement => ("essential_agreement", "essential agreement"),
            Self::CategoricalAgreement => ("categorical_agreement", "categorical agreement"),
            Self::MajorErrors => ("major_errors", "major errors"),
            Self::VeryMajorErrors => ("very_major_errors", "very major errors"),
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
    values: [Option<f64>; METRICS],
    intervals: Option<Intervals>,
}

impl Metrics {
    /// `None` where the metric is undefined, such as the AUC of a column with one class.
    pub fn get(&self, metric: Metric) -> Option<f64> {
        self.values[metric as usize]
    }

    /// Its 95% interval, if these are the metrics of a [cross-validation](crate::cross_validate).
    pub fn interval(&self, metric: Metric) -> Option<[f64; 2]> {
        let bounds = self.get(metric).and(self.intervals)?[metric as usize].map(f64::from);
        Some(bounds).filter(|bounds| !bounds[0].is_nan())
    }

    fn intervals(self) -> impl Serialize {
        LazyMap(move || {
            self.family.iter().map(move |&metric| (metric.key(), self.interval(metric)))
        })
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
    /// After resampling: those of each column, of the mean and of the pooled figures.
    pub(crate) intervals: Array<Intervals>,
}

impl Evaluation {
    /// Each column that has an entry, by name.
    pub fn columns(&self) -> impl Iterator<Item = (&str, Metrics)> {
        let columns = self.names.iter().enumerate().inspect(|_| pace(size_of::<Tally>()));
        let columns = columns.filter(|&(at, _)| self.tallies[at].entries > 0);
        columns.map(|(at, name)| (name, self.column(at)))
    }

    pub(crate) fn column(&self, at: usize) -> Metrics {
        let [values, classes] = [Metric::Rmse, Metric::Auc].map(|metric| self.tally(at, metric));
        Metrics { intervals: self.intervals.get(at).copied(), ..self.read(values, classes) }
    }

    /// The sums of a column that a metric follows from.
    pub(crate) fn tally(&self, at: usize, metric: Metric) -> &Tally {
        &self.classes.as_deref().filter(|_| metric.is_of_classes()).unwrap_or(self).tallies[at]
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
        let intervals = self.intervals.get(self.names.len()).copied();
        Metrics {
            values: sums.map(|(sum, count)| tally::ratio(sum, count)),
            intervals,
            ..self.pooled()
        }
    }

    /// The metrics of all entries taken together.
    pub fn pooled(&self) -> Metrics {
        let classes = &self.classes.as_deref().unwrap_or(self).pooled;
        Metrics { intervals: self.intervals.last().copied(), ..self.read(&self.pooled, classes) }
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

    fn read(&self, tally: &Tally, classes: &Tally) -> Metrics {
        let source = |metric: Metric| if metric.is_of_classes() { classes } else { tally };
        let applies = |metric: &Metric| self.family.contains(metric);
        Metrics {
            entries: tally.entries,
            positives: applies(&Metric::Auc).then_some(classes.positives),
            family: self.family,
            intervals: None,
            values: Metric::ALL
                .map(|metric| source(metric).get(metric).filter(|_| applies(&metric))),
        }
    }

    pub(crate) fn serialize_entries<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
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
        if !self.intervals.is_empty() {
            let columns =
                LazyMap(|| self.columns().map(|(name, metrics)| (name, metrics.intervals())));
            let (mean, pooled) = (self.mean().intervals(), self.pooled().intervals());
            map.serialize_entry("intervals", &AllIntervals { columns, mean, pooled })?;
        }
        Ok(())
    }
}

#[derive(serde::Serialize)]
struct AllIntervals<C, M> {
    columns: C,
    mean: M,
    pooled: M,
}

impl Serialize for Evaluation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.serialize_entries(&mut map)?;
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
