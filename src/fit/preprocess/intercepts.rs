//! What the labels alone say: the best constant score, and the ridge on the columns' offsets.

use super::labels::Labels;
use super::statistics::FeatureStatistics;
use crate::error::{Error, Result};
use crate::fit::input::Input;
use crate::fit::policy::{ENTRIES_FOR_A_COEFFICIENT, FAR_FROM_ZERO, OFFSET_PRIOR};
use crate::objective::{COLUMNS, LabelMoments, ROWS};
use crate::stream::Array;

/// Sums over one column's entries.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Column {
    count: f64,
    weight: f64,
    /// Weighted, of the response.
    sum: f64,
    squares: f64,
}

pub(in crate::fit) struct Estimates {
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

fn sum_columns(input: &Input, labels: &Labels, missing_zero: bool) -> Result<Array<Column>> {
    let mut columns = Array::<Column>::zeroed(input.count(COLUMNS))?;
    for row in 0..input.count(ROWS) {
        input.for_each_entry(row, false, |column, entry, weight| {
            let (sums, weight) = (columns.look_up_mut(column as usize), f64::from(weight));
            let value = labels.response(labels.label(input.entries, entry));
            (sums.count, sums.weight) = (sums.count + 1.0, sums.weight + weight);
            (sums.sum, sums.squares) =
                (sums.sum + weight * value, sums.squares + weight * value * value);
            Ok(())
        })?;
    }
    for column in columns.paced_mut().filter(|_| missing_zero) {
        let zeros = (input.count(ROWS) as f64 - column.count).max(0.0);
        (column.count, column.weight) = (column.count + zeros, column.weight + zeros);
    }
    Ok(columns)
}

impl Estimates {
    pub fn of(input: &Input, labels: &Labels, missing_zero: bool) -> Result<Self> {
        let columns = sum_columns(input, labels, missing_zero)?;
        let total = |term: &dyn Fn(&Column) -> f64| {
            columns.paced().filter(|column| column.weight > 0.0).map(term).sum::<f64>()
        };
        let (count, weight, column_count) =
            (total(&|c| c.count), total(&|c| c.weight), total(&|_| 1.0));
        if weight == 0.0 {
            return Err(
                Error::input("no entry has a weight above 0").advise("check the column of weights")
            );
        }
        let (mean, unit) = (total(&|c| c.sum) / weight, weight / count);
        let between = total(&|c| (c.sum - mean * c.weight).powi(2) / c.weight);
        let within = total(&|c| c.squares - c.sum * c.sum / c.weight).max(0.0);
        let (constant, curvature) = labels.loss.link(mean, 0.5 / (count + 1.0));
        let noise = match labels.loss.has_unit() {
            false => unit * curvature,
            true if count > column_count => within / (count - column_count),
            true => between / count,
        };
        // The offsets' variance by the method of moments, as in a random-effects model. τ is the
        // noise over that: how many entries at the global mean each column is given.
        let variance = (between - (column_count - 1.0) * noise)
            / (weight - total(&|c| c.weight.powi(2)) / weight);
        let entries_per_column = count / column_count;
        let cap = unit * (OFFSET_PRIOR / entries_per_column).max(1.0);
        let most = cap.max(unit * 100.0 * entries_per_column);
        let prior = if variance > 0.0 && variance.is_finite() {
            (noise / variance).clamp(1e-3 * unit, most)
        } else {
            most
        };
        note_hard_columns(&columns, labels, input);
        Ok(Self {
            constant,
            null_loss: labels.loss.null_loss(
                &LabelMoments { weight, mean, squares: within + between },
                constant,
                curvature,
            ),
            curvature: curvature * weight,
            tau: curvature * prior,
            tau_cap: curvature * cap,
            entries: count,
            entries_per_column,
        })
    }

    /// The ridge on the offsets, which must stay free to cancel the means of X's features.
    pub fn tau(&self, x: Option<&FeatureStatistics>) -> f64 {
        let far = x.map(|x| x.farthest).filter(|&far| far > FAR_FROM_ZERO);
        let tau =
            far.map_or(self.tau, |far| self.tau.min(self.curvature / self.entries / far.powi(2)));
        if x.is_some_and(|x| x.near_zero) { tau } else { tau.min(self.tau_cap) }
    }

    /// The ridge on the coefficients of `count` covariates. It is next to nothing where a column
    /// has the entries to fit its own.
    pub fn linear_tau(&self, count: usize) -> f64 {
        let prior =
            (ENTRIES_FOR_A_COEFFICIENT * (count + 1) as f64 / self.entries_per_column).powi(2);
        prior.max(1e-3) * self.curvature / self.entries
    }
}

fn note_hard_columns(columns: &Array<Column>, labels: &Labels, input: &Input) {
    let single = columns.paced().filter(|column| column.count == 1.0).count();
    if single > 0 {
        input.job.note(format!(
            "{single} column(s) have only one entry, so their scores stay near the overall mean"
        ));
    }
    let uniform = |c: &&Column| {
        c.count > 1.0 && c.squares * c.weight - c.sum.powi(2) <= 1e-12 * c.squares * c.weight
    };
    let one_class = columns.paced().filter(uniform).count();
    if one_class > 0 && labels.classes.is_some() {
        input.job.note(format!(
            "{one_class} column(s) have only one class, so they have no AUC and predict that class"
        ));
    }
}
