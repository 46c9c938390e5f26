//! 95% intervals that resample whole units, such as rows or groups, and so allow for related entries.
//!
//! Each replicate counts a unit a Poisson number of times, which a hash of the two decides.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::{Category, Evaluation, Intervals, METRICS, Metric, Observation, Outcome, Tally};
use crate::error::Result;
use crate::job::Job;
use crate::random::mix;
use crate::stream::{Array, Sorter, pace};

const REPLICATES: usize = 200;
/// Of more entries, those of a sample of the units are kept.
const MOST_ENTRIES: usize = 1 << 20;
/// The Poisson distribution of mean 1, summed, in 65,536ths.
const POISSON: [u64; 5] = [24_109, 48_219, 60_273, 64_292, 65_296];

/// Each metric in each replicate. The first counts every unit once.
type Replicates = Vec<[Option<f64>; METRICS]>;
/// The unit of a column, if columns are resampled too.
type ColumnUnit<'a> = dyn Fn(u32) -> Option<u32> + Sync + 'a;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Kept {
    column: u32,
    unit: u32,
    score: f32,
    weight: f32,
    value: f32,
    predicted: f32,
    /// Whether it is positive and is called so, and its two categories from 1.
    flags: [u8; 4],
}

pub(crate) struct Bootstrap {
    /// The entries, and those that breakpoints made classes of.
    kept: [Array<Kept>; 2],
    /// One unit in this many is kept.
    stride: u64,
}

impl Kept {
    fn of(entry: &Observation, unit: u32) -> Self {
        let [observed, called] =
            entry.categories.map_or([0; 2], |both| both.map(|it| it as u8 + 1));
        let Observation { column, score, weight, .. } = *entry;
        let flags = [entry.positive.into(), entry.called.into(), observed, called];
        Self {
            column,
            unit,
            score,
            weight,
            value: entry.value as f32,
            predicted: entry.predicted as f32,
            flags,
        }
    }

    fn observation(&self) -> Observation {
        let [positive, called, observed, predicted] = self.flags;
        let categories = || [observed, predicted].map(|it| Category::ALL[usize::from(it) - 1]);
        Observation {
            column: self.column,
            score: self.score,
            weight: self.weight,
            value: self.value.into(),
            predicted: self.predicted.into(),
            positive: positive != 0,
            called: called != 0,
            categories: (observed != 0).then(categories),
        }
    }
}

/// How often a replicate counts a unit of a side.
fn times(replicate: usize, side: u64, unit: u32) -> f32 {
    let draw = mix((replicate as u64) << 33 | side << 32 | u64::from(unit)) >> 48;
    if replicate == 0 { 1.0 } else { POISSON.iter().filter(|&&sum| draw >= sum).count() as f32 }
}

/// `entries` are in order of falling score.
fn tally(entries: &[Kept], times: impl Fn(&Kept) -> f32) -> Tally {
    let mut tally = Tally::default();
    for tied in entries.chunk_by(|a, b| a.score == b.score) {
        pace(size_of_val(tied));
        let before = [tally.positive_weight(), tally.negative_weight()];
        for entry in tied {
            tally.add(&Observation { weight: entry.weight * times(entry), ..entry.observation() });
        }
        let negatives = tally.negative_weight() - before[1];
        tally.concordant += negatives * (before[0] + tally.positive_weight()) / 2.0;
    }
    tally
}

impl Bootstrap {
    /// For about so many entries.
    pub fn new(entries: usize) -> Self {
        Self { kept: Default::default(), stride: entries.div_ceil(MOST_ENTRIES).max(1) as u64 }
    }

    pub fn add(&mut self, outcome: &Outcome, unit: u32) -> Result<()> {
        if mix(!u64::from(unit)).is_multiple_of(self.stride) {
            self.kept[0].push(Kept::of(&outcome.entry, unit))?;
            outcome.class.iter().try_for_each(|class| self.kept[1].push(Kept::of(class, unit)))?;
        }
        Ok(())
    }

    pub fn entries(&self) -> impl Iterator<Item = Observation> {
        self.kept[0].paced().map(Kept::observation)
    }

    /// Those of each column, then of the mean and of the pooled figures.
    pub fn intervals(
        &self,
        all: &Evaluation,
        column_unit: &ColumnUnit,
        job: &Job,
    ) -> Result<Array<Intervals>> {
        let (by_column, mut intervals) = (self.sorted(true)?, Array::new());
        let of_column = |replicate: usize, column: u32| {
            column_unit(column).map_or(1.0, |unit| times(replicate, 1, unit))
        };
        let mut sums = vec![[[0.0; 2]; METRICS]; REPLICATES + 1];
        for column in 0..all.names.len() as u32 {
            job.check()?;
            let entries = by_column.each_ref().map(|kept| kept.run_of(column, |it| it.column));
            let replicates =
                replicates(entries, all, &|replicate, it| times(replicate, 0, it.unit));
            for (replicate, (sums, values)) in sums.iter_mut().zip(&replicates).enumerate() {
                let weight = f64::from(of_column(replicate, column));
                for (sum, value) in sums.iter_mut().zip(values) {
                    *sum = value.map_or(*sum, |value| [sum[0] + weight * value, sum[1] + weight]);
                }
            }
            let mut own = self.spread(&replicates, all.column(column as usize).values);
            // Resampling gives a share of 100% no width, however few the entries.
            for (bounds, metric) in own.iter_mut().zip(Metric::ALL) {
                if let Some([low, high]) = all.tally(column as usize, metric).interval(metric) {
                    *bounds = [bounds[0].min(low as f32), bounds[1].max(high as f32)];
                }
            }
            intervals.push(own)?;
        }
        let means = Vec::from_iter(
            sums.iter().map(|sums| sums.map(|[sum, count]| super::tally::ratio(sum, count))),
        );
        intervals.push(self.spread(&means, all.mean().values))?;
        let pooled = self.sorted(false)?;
        let times =
            |replicate, it: &Kept| times(replicate, 0, it.unit) * of_column(replicate, it.column);
        let replicates = replicates(pooled.each_ref().map(|kept| &kept[..]), all, &times);
        intervals.push(self.spread(&replicates, all.pooled().values))?;
        Ok(intervals)
    }

    /// By falling score, and first by column if wanted.
    fn sorted(&self, by_column: bool) -> Result<[Array<Kept>; 2]> {
        let [entries, classes] = self.kept.each_ref().map(|kept| {
            let key = |(at, it): (i32, &Kept)| {
                [it.column as i32 * i32::from(by_column), super::meter::descending(it.score), at]
            };
            let order = Sorter::distinct((0..).zip(kept.paced()).map(key))?;
            Array::collect(order.paced().map(|key| kept.look_up(key[2] as usize)))
        });
        Ok([entries?, classes?])
    }

    /// Percentiles of the replicates, moved to the `values` of all entries and narrowed for their number.
    fn spread(&self, replicates: &Replicates, values: [Option<f64>; METRICS]) -> Intervals {
        std::array::from_fn(|metric| {
            let mut drawn = Vec::from_iter(replicates.iter().skip(1).filter_map(|it| it[metric]));
            let centre = replicates
                .first()
                .and_then(|it| it[metric])
                .filter(|_| 2 * drawn.len() > REPLICATES);
            let (Some(value), Some(centre)) = (values[metric], centre) else {
                return [f32::NAN; 2];
            };
            drawn.sort_by(f64::total_cmp);
            let tail = (drawn.len() + 1) / 40 - 1;
            let bounds = [drawn[tail].min(centre), drawn[drawn.len() - 1 - tail].max(centre)];
            bounds.map(|bound| (value + (bound - centre) / (self.stride as f64).sqrt()) as f32)
        })
    }
}

fn replicates(
    entries: [&[Kept]; 2],
    all: &Evaluation,
    times: &(dyn Fn(usize, &Kept) -> f32 + Sync),
) -> Replicates {
    let count = if entries[0].is_empty() { 0 } else { REPLICATES + 1 };
    let replicate = |replicate: usize| {
        let [values, classes] = entries.map(|entries| tally(entries, |it| times(replicate, it)));
        all.read(&values, if all.classes.is_some() { &classes } else { &values }).values
    };
    (0..count).into_par_iter().map(replicate).collect()
}
