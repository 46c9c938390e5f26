//! What is settled from the labels alone, before solving: the loss, and the ridge on the offsets.

use super::FitOptions;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::objective::Loss;
use crate::solver::Census;
use crate::store::entries::{Classes, Entries};
use crate::stream::{Array, pace};

/// How the entries' values become the loss's targets.
pub(super) struct Labels {
    pub loss: Loss,
    pub classes: Option<Classes>,
    /// The values of the negative and the positive class.
    pub class_values: [f32; 2],
}

impl Labels {
    pub fn of(entries: &Entries, options: &FitOptions) -> Result<Self> {
        if entries.positives_only && !options.missing_zero {
            return Err(Error::input("the entries list pairs without values").advise(
                "add a column of values, or pass --missing zero if unlisted pairs are negatives",
            ));
        }
        let (mut classes, positive) = entries
            .classes
            .clone()
            .map_or((None, 1.0), |(classes, positive)| (Some(classes), positive));
        let mut negative =
            entries.values.paced().copied().find(|&value| value != positive).unwrap_or(0.0);
        if options.missing_zero && negative != 0.0 {
            // Zero is a third value, unless the two are the usual ±1.
            if [negative, positive] != [-1.0, 1.0] {
                classes = None;
            } else if options.loss.is_some_and(|loss| loss != Loss::Logistic) {
                negative = 0.0;
            }
        }
        let loss = match (options.loss, &classes) {
            (Some(Loss::Logistic), None) => {
                return Err(Error::input(
                    "the logistic loss needs labels with two values, and these have more",
                )
                .advise("use --loss squared, or give two classes"));
            }
            (Some(Loss::Huber(0.0)), _) => Loss::Huber(huber_threshold(&entries.values)),
            (Some(loss), _) => loss,
            (None, Some(_)) => Loss::Logistic,
            (None, None) => Loss::Squared,
        };
        if let Some(value) =
            entries.values.paced().find(|&&value| loss == Loss::Poisson && value < 0.0)
        {
            return Err(Error::input(format!(
                "the Poisson loss needs counts, and {value} is negative"
            ))
            .advise("use --loss squared or --loss huber"));
        }
        Ok(Self { loss, classes, class_values: [negative, positive] })
    }

    pub fn target(&self, value: f32) -> f32 {
        match self.loss {
            Loss::Logistic if value == self.class_values[1] => 1.0,
            Loss::Logistic => -1.0,
            _ => value,
        }
    }

    /// The target of a pair that is not listed.
    pub fn zero(&self) -> f32 {
        if self.loss == Loss::Logistic { -1.0 } else { 0.0 }
    }

    /// The score halfway between the classes.
    pub fn even_odds(&self) -> f32 {
        let middle = (self.class_values[0] + self.class_values[1]) / 2.0;
        match self.loss {
            Loss::Logistic => 0.0,
            Loss::Poisson => middle.max(1e-6).ln(),
            _ => middle,
        }
    }
}

/// 1.345 robust standard deviations, which loses 5% of efficiency on normal errors.
fn huber_threshold(values: &Array<f32>) -> f64 {
    let stride = values.len().div_ceil(100_000).max(1);
    let mut sample: Vec<f64> = values.paced().step_by(stride).map(|&value| value.into()).collect();
    let median =
        |sample: &mut [f64]| *sample.select_nth_unstable_by(sample.len() / 2, f64::total_cmp).1;
    let centre = median(&mut sample);
    sample.iter_mut().for_each(|value| *value = (*value - centre).abs());
    let mean = sample.iter().sum::<f64>() / sample.len() as f64;
    let deviation = [median(&mut sample), mean].into_iter().find(|&deviation| deviation > 0.0);
    1.345 * 1.4826 * deviation.unwrap_or(1.0)
}

/// Sums over one column's entries.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Column {
    count: f64,
    weight: f64,
    /// Weighted, of the response: a value, or 1 for the positive class.
    sum: f64,
    squares: f64,
}

pub(super) struct Estimates {
    /// The best constant score, and its loss.
    pub constant: f64,
    pub null_loss: f64,
    /// The loss's second derivative there, summed over the entries.
    pub curvature: f64,
    /// τ by the labels alone, and the most that it may be when features have means.
    tau: f64,
    tau_cap: f64,
    pub entries: f64,
    entries_per_column: f64,
}

impl Estimates {
    pub fn of(entries: &Entries, labels: &Labels, missing_zero: bool, job: &Job) -> Result<Self> {
        let mut columns = Array::<Column>::zeroed(entries.column_count)?;
        let response = |value: f32| {
            f64::from(labels.target(value).max(if labels.loss == Loss::Logistic {
                0.0
            } else {
                f32::MIN
            }))
        };
        let weight_of = |entry: usize| {
            entries.weights.as_ref().map_or(1.0, |weights| f64::from(weights[entry]))
        };
        for (entry, (&column, &value)) in
            entries.columns.iter().zip(entries.values.iter()).enumerate()
        {
            pace(12);
            columns.pace_jump();
            let (column, weight, value) =
                (&mut columns[column as usize], weight_of(entry), response(value));
            *column = Column {
                count: column.count + 1.0,
                weight: column.weight + weight,
                sum: column.sum + weight * value,
                squares: column.squares + weight * value * value,
            };
        }
        for column in columns.paced_mut().filter(|_| missing_zero) {
            let zeros = (entries.row_count() as f64 - column.count).max(0.0);
            (column.count, column.weight) = (column.count + zeros, column.weight + zeros);
        }
        let used = || columns.paced().filter(|column| column.weight > 0.0);
        let total = |term: &dyn Fn(&Column) -> f64| used().map(term).sum::<f64>();
        let (count, weight, column_count) =
            (total(&|c| c.count), total(&|c| c.weight), total(&|_| 1.0));
        if weight == 0.0 {
            return Err(
                Error::input("no entry has a weight above 0").advise("check the column of weights")
            );
        }
        let mean = total(&|c| c.sum) / weight;
        let between = total(&|c| (c.sum - mean * c.weight).powi(2) / c.weight);
        let within = total(&|c| c.squares - c.sum * c.sum / c.weight).max(0.0);
        let (unit, least) = (weight / count, 0.5 / (count + 1.0));
        let (constant, bend, noise) = match labels.loss {
            Loss::Logistic => {
                let share = mean.clamp(least, 1.0 - least);
                ((share / (1.0 - share)).ln(), share * (1.0 - share), unit * share * (1.0 - share))
            }
            Loss::Poisson => (mean.max(least).ln(), mean.max(least), unit * mean.max(least)),
            _ => (
                mean,
                1.0,
                if count > column_count {
                    within / (count - column_count)
                } else {
                    between / count
                },
            ),
        };
        // The offsets' variance by the method of moments, as in a random-effects model. τ is the
        // noise over that: how many entries at the global mean each column is given.
        let variance = (between - (column_count - 1.0) * noise)
            / (weight - total(&|c| c.weight.powi(2)) / weight);
        let entries_per_column = count / column_count;
        // Equal means do not imply equal offsets, since features are not centred. Columns with many
        // entries can afford their own.
        let cap = unit * (3000.0 / entries_per_column).max(1.0);
        let most = cap.max(unit * 100.0 * entries_per_column);
        let pseudo_entries = if variance > 0.0 && variance.is_finite() {
            (noise / variance).clamp(1e-3 * unit, most)
        } else {
            most
        };
        let null_loss = match labels.loss {
            Loss::Logistic => {
                weight
                    * (mean * labels.loss.value(1.0, constant)
                        + (1.0 - mean) * labels.loss.value(-1.0, constant))
            }
            _ => (within + between) / bend / 2.0 + 1e-9 * weight * constant * constant,
        };
        note_hard_columns(&columns, labels, job);
        Ok(Self {
            constant,
            null_loss,
            curvature: bend * weight,
            tau: bend * pseudo_entries,
            tau_cap: bend * cap,
            entries: count,
            entries_per_column,
        })
    }

    /// The ridge on the offsets, which must stay free to cancel the means of X's features.
    pub fn tau(&self, x: Option<&Census>) -> f64 {
        let mut tau = self.tau;
        if let Some(far) = x.map(|census| census.farthest).filter(|&far| far > 2.0) {
            tau = tau.min(self.curvature / self.entries / far.powi(2));
        }
        if x.is_some_and(|census| census.balanced) { tau } else { tau.min(self.tau_cap) }
    }

    /// The ridge on the coefficients of `count` covariates. It is next to nothing where a column
    /// has the entries to fit its own.
    pub fn linear_tau(&self, count: usize) -> f64 {
        let pseudo_entries =
            (10.0 * (count + 1) as f64 / self.entries_per_column).powi(2).max(1e-3);
        pseudo_entries * self.curvature / self.entries
    }
}

fn note_hard_columns(columns: &Array<Column>, labels: &Labels, job: &Job) {
    let single = columns.paced().filter(|column| column.count == 1.0).count();
    if single > 0 {
        job.note(format!(
            "{single} column(s) have only one entry, so their scores stay near the overall mean"
        ));
    }
    let uniform = |column: &&Column| {
        column.count > 1.0
            && column.squares * column.weight - column.sum.powi(2)
                <= 1e-12 * column.squares * column.weight
    };
    let one_class = columns.paced().filter(uniform).count();
    if one_class > 0 && labels.classes.is_some() {
        job.note(format!(
            "{one_class} column(s) have only one class, so they have no AUC and predict that class"
        ));
    }
}
