//! The entries of one column, as a regression needs them.

use std::ops::Range;

use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::fit::policy::SCALABLE_COLUMN;
use crate::fit::preprocess::Prepared;
use crate::objective::{Loss, ROWS};
use crate::stream::Array;

/// Each array has this rank's entries, in the order of their rows.
pub(super) struct Column {
    pub number: usize,
    pub loss: Loss,
    pub rows: Array<u32>,
    pub targets: Array<f32>,
    pub weights: Array<f32>,
    /// 1 or 0 with classes, and else the value that the user gave.
    pub values: Array<f32>,
    /// What the dense term makes of the row without having seen it, standardised. It may be empty.
    pub background: Array<f32>,
    /// What standardising divided it by.
    pub background_spread: f32,
    /// The entries of all ranks, and the sum of their values.
    pub count: f64,
    pub total: f64,
    /// Where the entries of each of this rank's rows start.
    starts: Array<u32>,
    first_row: usize,
    /// Whether a fold held the entry out, for as long as the background needs it.
    held_out: Array<u8>,
}

impl Column {
    /// Those of the `batch` that have enough entries, and more than one value. `scores` are the
    /// dense term's and the intercepts', for every entry.
    pub fn gather(
        prepared: &Prepared,
        batch: &[usize],
        loss: Loss,
        scores: Option<[&Array<f32>; 2]>,
    ) -> Result<Vec<Self>> {
        let (input, labels, folds) = (prepared.input, &prepared.labels, &prepared.folds[0]);
        let loss = if labels.classes.is_some() { Loss::Logistic } else { loss };
        let new = |&number: &usize| Self::empty(number, loss, prepared.local.start);
        let (mut columns, mut position) = (Vec::from_iter(batch.iter().map(new)), 0);
        for row in prepared.local.clone() {
            input.job.check()?;
            columns.iter_mut().try_for_each(Self::start_row)?;
            input.for_each_entry(row, prepared.plan.missing_zero, |number, entry, weight| {
                position += 1;
                let at = batch.binary_search(&(number as usize)).ok().filter(|_| weight > 0.0);
                let Some(column) = at.map(|at| &mut columns[at]) else { return Ok(()) };
                let label = labels.label(input.entries, entry);
                let label = prepared.scalings[0].apply(column.number, label);
                loss.with_target(label, |target| {
                    target.iter().try_for_each(|&number| column.targets.push(number))
                })?;
                column.rows.push(row as u32)?;
                column.weights.push(weight)?;
                column.values.push(labels.shown(input.entries, entry))?;
                let Some([dense, null]) = scores else { return Ok(()) };
                let fold = usize::from(folds.of_pair(row as u32, number));
                column.held_out.push(u8::from(fold < folds.fitted))?;
                column.background.push(dense[position - 1] - null[position - 1])
            })?;
        }
        columns.iter_mut().try_for_each(Self::start_row)?;
        columns.retain_mut(|column| column.finish(input.job.cluster()));
        Ok(columns)
    }

    pub(super) fn empty(number: usize, loss: Loss, first_row: usize) -> Self {
        Self {
            number,
            loss,
            rows: Array::new(),
            targets: Array::new(),
            weights: Array::new(),
            values: Array::new(),
            background: Array::new(),
            background_spread: 1.0,
            count: 0.0,
            total: 0.0,
            starts: Array::new(),
            first_row,
            held_out: Array::new(),
        }
    }

    pub(super) fn start_row(&mut self) -> Result<()> {
        self.starts.push(self.rows.len() as u32)
    }

    /// Whether anything can be learnt from it.
    pub(super) fn finish(&mut self, cluster: &dyn Cluster) -> bool {
        self.count = cluster.sum(self.rows.len() as f64);
        self.total = cluster.sum(self.values.paced().map(|&value| f64::from(value)).sum());
        let mean = self.total / self.count;
        let differs = self.values.paced().filter(|&&value| value != mean as f32).count();
        if self.count < SCALABLE_COLUMN as f64 || cluster.sum(differs as f64) == 0.0 {
            return false;
        }
        if !self.standardise_background(mean, cluster) {
            self.background = Array::new();
        }
        self.held_out = Array::new();
        true
    }

    /// A single split leaves most entries with a score that has seen their value. A ridge mixes
    /// that in linearly, so those scores are given the held-out ones' slope on the value.
    /// Returns whether the scores vary.
    fn standardise_background(&mut self, mean: f64, cluster: &dyn Cluster) -> bool {
        // For trained and for held-out entries: Σ 1, y, s, y², y s, s².
        let mut sums = [[0.0; 6]; 2];
        let entries = self.values.paced().zip(self.held_out.paced());
        for (&score, (&value, &held_out)) in self.background.paced().zip(entries.clone()) {
            let (y, s) = (f64::from(value) - mean, f64::from(score));
            let sums = sums[usize::from(held_out)].iter_mut();
            sums.zip([1.0, y, s, y * y, y * s, s * s]).for_each(|(sum, term)| *sum += term);
        }
        cluster.sum_f64(sums.as_flattened_mut(), Step::Other);
        let lines = sums.map(|sums| {
            let [_, y, s, yy, ys, ss] = sums.map(|sum| sum / sums[0].max(1.0));
            let slope = (ys - y * s) / (yy - y * y).max(f64::MIN_POSITIVE);
            let rest = (ss - s * s - slope * (ys - y * s)).max(0.0).sqrt();
            (s - slope * y, slope, rest, (ss - s * s).max(0.0).sqrt())
        });
        let (_, fair_slope, fair_rest, spread) = lines[1];
        self.background_spread = spread as f32;
        for (score, (&value, &held_out)) in self.background.paced_mut().zip(entries) {
            let (y, (origin, slope, rest, _)) = (f64::from(value) - mean, lines[held_out as usize]);
            let own = (f64::from(*score) - origin - slope * y) / rest.max(f64::MIN_POSITIVE);
            *score = ((fair_slope * y + fair_rest * own) / spread) as f32;
        }
        lines.iter().zip(sums).all(|(line, sums)| sums[0] == 0.0 || line.2 > 1e-6 * line.3)
            && spread > 1e-6
    }

    /// The entries of one of this rank's rows, as a function that is quick to call.
    #[inline]
    pub fn entries_by_row(&self) -> impl Fn(usize) -> Range<usize> {
        let (starts, first) = (&*self.starts, self.first_row);
        move |row| starts[row - first] as usize..starts[row - first + 1] as usize
    }

    /// The user's unit, in those of the targets.
    pub fn unit(&self, prepared: &Prepared) -> f64 {
        prepared.scalings[0].of(self.number)[1].into()
    }

    /// The values of each entry's covariates.
    pub fn covariates<'a>(&'a self, prepared: &'a Prepared) -> impl Iterator<Item = &'a [f32]> {
        let linear = &prepared.covariates[ROWS].0;
        let of_row = |row: usize| linear.values.read(row * linear.count..(row + 1) * linear.count);
        self.rows.paced().map(move |&row| of_row(row as usize))
    }
}
