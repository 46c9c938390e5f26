//! What the labels alone say: the best constant score, and the ridge on the columns' offsets.

use super::labels::Labels;
use super::statistics::FeatureStatistics;
use crate::error::{Error, Result};
use crate::fit::input::Input;
use crate::fit::policy::{ENOUGH, FAR_FROM_ZERO, OFFSET_PRIOR};
use crate::objective::{COLUMNS, LabelMoments, Loss, ROWS};
use crate::stream::{Array, pace};

/// The least prior of an offset, in entries. It only keeps the offset defined.
const LEAST_PRIOR: f64 = 1e-3;

/// Sums over one column's entries.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(in crate::fit) struct Column {
    pub count: f64,
    pub weight: f64,
    /// Weighted, of the response less `origin`, which keeps a small spread far from zero exact.
    origin: f64,
    offsets: f64,
    squares: f64,
}

impl Column {
    pub fn mean(&self) -> f64 {
        if self.weight > 0.0 { self.origin + self.offsets / self.weight } else { 0.0 }
    }

    pub fn sum(&self) -> f64 {
        self.origin * self.weight + self.offsets
    }

    pub fn spread(&self) -> f64 {
        (self.squares / self.weight - (self.offsets / self.weight).powi(2)).max(0.0).sqrt()
    }

    fn add(&mut self, count: f64, weight: f64, value: f64) {
        self.origin = if self.weight > 0.0 { self.origin } else { value };
        (self.count, self.weight) = (self.count + count, self.weight + weight);
        self.offsets += weight * (value - self.origin);
        self.squares += weight * (value - self.origin).powi(2);
    }
}

/// With `zeros`, the unlisted pairs of those rows and columns count too.
pub(super) fn sum_columns(
    input: &Input,
    labels: &Labels,
    zeros: Option<&[Array<u8>; 2]>,
) -> Result<Array<Column>> {
    let mut columns = Array::<Column>::zeroed(input.count(COLUMNS))?;
    for row in 0..input.count(ROWS) {
        input.for_each_entry(row, false, |column, entry, weight| {
            let value = labels.response(labels.label(input.entries, entry));
            columns.look_up_mut(column as usize).add(1.0, weight.into(), value);
            Ok(())
        })?;
    }
    if let Some([rows, in_use]) = zeros {
        let rows = rows.paced().filter(|&&used| used != 0).count();
        for (column, _) in columns.paced_mut().zip(in_use.paced()).filter(|pair| *pair.1 != 0) {
            let zeros = (rows as f64 - column.count).max(0.0);
            column.add(zeros, zeros, 0.0);
        }
    }
    if columns.paced().all(|column| column.weight == 0.0) {
        return Err(
            Error::input("no entry has a weight above 0").advise("check the column of weights")
        );
    }
    let note = |is_hard: &dyn Fn(&Column) -> bool, what: &str| -> Result<()> {
        let wanted = |column: usize| is_hard(&columns.read(column..column + 1)[0]);
        if let (count @ 1.., names) = input.name_columns(wanted)? {
            input.job.note(format!("{count} column(s) have {what}: {names}"));
        }
        Ok(())
    };
    note(
        &|column| column.count == 1.0,
        "only one entry, so their scores stay near their mean or that of all",
    )?;
    let one_class =
        |column: &Column| labels.classes.is_some() && column.count > 1.0 && column.spread() == 0.0;
    note(&one_class, "only one class, so they have no AUC and predict that class")?;
    Ok(columns)
}

pub(super) fn count_entries(columns: &Array<Column>) -> f64 {
    columns.paced().filter(|column| column.weight > 0.0).map(|column| column.count).sum()
}

pub(in crate::fit) struct Estimates {
    /// The best constant score, and its loss.
    pub constant: f64,
    pub null_loss: f64,
    /// The loss's second derivative there, summed over the entries.
    pub curvature: f64,
    /// The standard deviation within a column.
    pub spread: f64,
    /// τ by the labels alone, and the most that it may be when features have means.
    tau: f64,
    tau_cap: f64,
    entries: f64,
    entries_per_column: f64,
}

impl Estimates {
    /// `scaling` gives each column's centre and scale.
    pub fn of(loss: Loss, columns: &[Column], scaling: impl Fn(usize) -> [f32; 2]) -> Self {
        // Each term gets a column, with its mean and its spread as they are fitted.
        let total = |term: &dyn Fn(&Column, f64, f64) -> f64| -> f64 {
            let all = columns.iter().inspect(|_| pace(size_of::<Column>()));
            let used = all.enumerate().filter(|(_, column)| column.weight > 0.0);
            let fitted = used.map(|(at, column)| (column, scaling(at).map(f64::from)));
            fitted
                .map(|(column, [centre, scale])| {
                    term(column, (column.mean() - centre) / scale, column.spread() / scale)
                })
                .sum()
        };
        let (count, weight) =
            (total(&|c, _, _| c.count).max(1.0), total(&|c, _, _| c.weight).max(f64::MIN_POSITIVE));
        let (mean, unit, column_count) = (
            total(&|c, mean, _| c.weight * mean) / weight,
            weight / count,
            total(&|_, _, _| 1.0).max(1.0),
        );
        let between = total(&|c, own, _| c.weight * (own - mean).powi(2));
        let within = total(&|c, _, spread| c.weight * spread * spread);
        let (constant, curvature) = loss.link(mean, 0.5 / (count + 1.0));
        let noise = match loss.has_unit() {
            false => unit * curvature,
            true if count > column_count => within / (count - column_count),
            true => between / count,
        };
        // The offsets' variance by the method of moments, as in a random-effects model. τ is the
        // noise over that: how many entries at the global mean each column is given.
        let variance = (between - (column_count - 1.0) * noise)
            / (weight - total(&|c, _, _| c.weight.powi(2)) / weight);
        let entries_per_column = count / column_count;
        let cap = unit * (OFFSET_PRIOR / entries_per_column).max(1.0);
        let most = cap.max(unit * 100.0 * entries_per_column);
        let prior = if variance > 0.0 && variance.is_finite() {
            (noise / variance).clamp(LEAST_PRIOR * unit, most)
        } else {
            most
        };
        Self {
            constant,
            null_loss: loss.null_loss(
                &LabelMoments { weight, mean, squares: within + between },
                constant,
                curvature,
            ),
            curvature: curvature * weight,
            spread: (noise / unit).sqrt(),
            tau: curvature * prior,
            tau_cap: curvature * cap,
            entries: count,
            entries_per_column,
        }
    }

    /// The ridge on the offsets, which must stay free to cancel the means of X's features.
    pub fn tau(&self, x: Option<&FeatureStatistics>) -> f64 {
        let far = x.map(|x| x.farthest).filter(|&far| far > FAR_FROM_ZERO);
        let tau =
            far.map_or(self.tau, |far| self.tau.min(self.curvature / self.entries / far.powi(2)));
        if x.is_some_and(|x| x.near_zero) { tau } else { tau.min(self.tau_cap) }
    }

    /// The same where there are no such means. Any less, and other terms would gain on noise by
    /// shrinking the offsets.
    pub fn tau_without_features(&self) -> f64 {
        self.tau
    }

    pub fn least_tau(&self) -> f64 {
        LEAST_PRIOR * self.curvature / self.entries
    }

    /// The ridge on the coefficients of `count` covariates. It is next to nothing where a column
    /// has the entries to fit its own.
    pub fn linear_tau(&self, count: usize) -> f64 {
        let prior = ((ENOUGH * (count + 1)) as f64 / self.entries_per_column).powi(2);
        prior.max(LEAST_PRIOR) * self.curvature / self.entries
    }
}
