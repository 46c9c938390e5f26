//! Ranges for predicted numbers, from the errors on held-out entries.
//!
//! A censored value has no error to measure. Under the interval loss the range is therefore that of
//! its logistic noise, at the scale that makes the column's held-out intervals likeliest.

use std::ops::Range;

use super::vectors::ABSENT;
use super::{HeldOut, Model};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::objective::{Loss, log_likelihood};
use crate::stream::Array;

/// A column needs so many held-out entries in each tail for a range of its own.
const IN_A_TAIL: f64 = 2.0;
/// A column's scale is drawn towards the common one as if by about so many further entries.
const COMMON_ENTRIES: f64 = 4.0;

/// The bounds of the errors, each in units of [`Intervals::unit`].
pub(super) struct Intervals<'a> {
    model: &'a Model,
    by_column: Array<[f32; 2]>,
    /// For short columns, and those that training never saw.
    pooled: [f32; 2],
}

impl<'a> Intervals<'a> {
    pub fn new(model: &'a Model, level: f64, job: &Job) -> Result<Self> {
        if !(level > 0.0 && level < 1.0) {
            return Err(Error::usage(format!("--interval is {level}"))
                .advise("give a share between 0 and 1, such as 0.9"));
        } else if model.classes.is_some() {
            return Err(Error::usage("--interval is for numbers, and this model predicts classes")
                .advise("leave it out: the probability says how sure each call is"));
        } else if model.validation.is_empty() {
            return Err(Error::usage(
                "--interval needs held-out errors, and this fit held nothing out",
            )
            .advise("fit again without a given penalty"));
        }
        let mut intervals = Self { model, by_column: Array::new(), pooled: [0.0; 2] };
        let tail = (1.0 - level) / 2.0;
        if tail * ((model.validation.len() + 1) as f64) < 1.0 {
            let count = model.validation.len();
            job.note(format!(
                "{count} held-out entries are too few for that level, so the ranges are too narrow"
            ));
        }
        if let (Loss::Interval(scale), false) = (model.loss, model.open_ends.is_empty()) {
            return intervals.of_noise(scale, tail);
        }
        intervals.pooled = intervals.quantiles(&model.validation, tail);
        intervals.by_column.resize(model.columns.own.names.len(), intervals.pooled)?;
        for entries in model.validation.chunk_by(|a, b| a.column == b.column) {
            if tail * entries.len() as f64 >= IN_A_TAIL {
                intervals.by_column[entries[0].column as usize] =
                    intervals.quantiles(entries, tail);
            }
        }
        Ok(intervals)
    }

    /// `trained` is the loss's own scale.
    fn of_noise(mut self, trained: f64, tail: f64) -> Result<Self> {
        let (model, reach) = (self.model, (tail.recip() - 1.0).ln());
        let range = |scale: f64| [-1.0, 1.0].map(|sign| (sign * reach * scale) as f32);
        let common = self.likeliest_scale(0..model.validation.len(), trained);
        self.pooled = range(common);
        self.by_column.resize(model.columns.own.names.len(), self.pooled)?;
        let mut start = 0;
        for entries in model.validation.chunk_by(|a, b| a.column == b.column) {
            let scale = self.likeliest_scale(start..start + entries.len(), common);
            self.by_column[entries[0].column as usize] = range(scale);
            start += entries.len();
        }
        Ok(self)
    }

    /// By halving a range of its logarithm, around the `usual` scale.
    fn likeliest_scale(&self, entries: Range<usize>, usual: f64) -> f64 {
        let likelihood = |log: f64| {
            let of_entry = |at: usize| {
                let HeldOut { column, value, score, .. } = self.model.validation[at];
                let bounds = self.model.units().interval(value, self.model.open_end(at));
                log_likelihood(bounds, score.into(), usual * log.exp() * self.unit(column, 0.0))
            };
            entries.clone().map(of_entry).sum::<f64>() - COMMON_ENTRIES * log * log / 2.0
        };
        let mut log = 0.0;
        for halving in 0..9 {
            let rises = likelihood(log + 1e-3) > likelihood(log - 1e-3);
            log += if rises { 2.0 } else { -2.0 } / 2f64.powi(halving);
        }
        usual * log.exp()
    }

    /// The errors that a further entry falls below, or above, with a probability of `tail` each.
    fn quantiles(&self, entries: &[HeldOut], tail: f64) -> [f32; 2] {
        let error = |entry: &HeldOut| {
            let predicted = self.model.loss.response(entry.score.into());
            ((f64::from(entry.value) - predicted) / self.unit(entry.column, predicted)) as f32
        };
        let mut errors = Vec::from_iter(entries.iter().map(error));
        errors.sort_unstable_by(f32::total_cmp);
        [tail, 1.0 - tail].map(|share| {
            let rank = (share * (errors.len() + 1) as f64).clamp(1.0, errors.len() as f64) - 1.0;
            let [below, above] = [rank.floor(), rank.ceil()].map(|at| errors[at as usize]);
            below + (above - below) * rank.fract() as f32
        })
    }

    /// What errors grow with: the root of a mean count, or else the column's scale.
    fn unit(&self, column: u32, predicted: f64) -> f64 {
        let scales = &self.model.column_scales;
        match scales.get(column as usize) {
            _ if self.model.loss == Loss::Poisson => predicted.max(1e-12).sqrt(),
            Some(own) => own[1].into(),
            None if column == ABSENT && !scales.is_empty() => {
                scales.iter().map(|own| f64::from(own[1])).sum::<f64>() / scales.len() as f64
            }
            None => 1.0,
        }
    }

    /// The range around a `predicted` value in the column with line `own`.
    pub fn around(&self, own: u32, predicted: f64) -> [f64; 2] {
        let errors = self.by_column.get(own as usize).unwrap_or(&self.pooled);
        let least = if self.model.loss == Loss::Poisson { 0.0 } else { f64::MIN };
        // A range holds its own score, even if nearly all errors lay on one side.
        [errors[0].min(0.0), errors[1].max(0.0)]
            .map(|error| (predicted + f64::from(error) * self.unit(own, predicted)).max(least))
    }
}
