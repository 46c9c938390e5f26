//! The order of features in a store: by falling frequency, and by name among equals.

use std::ops::RangeInclusive;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::stream::{Array, Sorter, pace};

/// How many rows a feature must and may have to be kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Frequencies {
    min_count: u32,
    min_share: f64,
    max_share: f64,
}

impl Frequencies {
    pub const ALL: Self = Self { min_count: 0, min_share: 0.0, max_share: 1.0 };

    pub fn new(min_count: u32, min_share: f64, max_share: f64) -> Result<Self> {
        if !(0.0 <= min_share && min_share <= max_share && max_share <= 1.0) {
            return Err(Error::usage(
                "--min-frequency and --max-frequency are shares of the rows from 0 to 1, \
                 and the first cannot exceed the second",
            )
            .advise("write 1% as 0.01, or give a number of rows with --min-count"));
        }
        Ok(Self { min_count, min_share, max_share })
    }

    /// The counts that pass among `rows` rows.
    pub fn counts(self, rows: usize) -> RangeInclusive<u32> {
        // 0.07 of 100 rows is 7, although the product is a little more.
        let slack = 4.0 * f64::EPSILON;
        let fewest = (self.min_share * rows as f64 * (1.0 - slack)).ceil() as u32;
        let most = (self.max_share * rows as f64 * (1.0 + slack)).floor() as u32;
        fewest.max(self.min_count)..=if self.max_share == 1.0 { u32::MAX } else { most }
    }
}

pub(crate) struct Ranking {
    /// The number of the feature at each position. Those that are left out come last.
    order: Array<u32>,
    too_rare: usize,
    too_common: usize,
    allowed: RangeInclusive<u32>,
}

impl Ranking {
    /// Ranks features that are numbered in the order of their names. Counts are below 2³¹.
    pub fn new(counts: &[u32], allowed: RangeInclusive<u32>) -> Result<Self> {
        let (mut sorter, mut too_rare, mut too_common) = (Sorter::new(), 0, 0);
        for (number, &count) in counts.iter().enumerate() {
            pace(size_of::<u32>());
            too_rare += usize::from(count < *allowed.start());
            too_common += usize::from(count >= *allowed.start() && count > *allowed.end());
            let rank = if allowed.contains(&count) { (1 << 31) - count } else { u32::MAX };
            sorter.push(u64::from(rank) << 32 | number as u64)?;
        }
        let mut order = Array::with_capacity(counts.len())?;
        sorter.drain(|key| order.push(key as u32))?;
        Ok(Self { order, too_rare, too_common, allowed })
    }

    /// The numbers of the features that are kept, in order.
    pub fn kept(&self) -> impl ExactSizeIterator<Item = usize> {
        let kept = &self.order[..self.order.len() - self.too_rare - self.too_common];
        kept.iter().map(|&number| {
            pace(size_of::<u32>());
            number as usize
        })
    }

    pub(super) fn number(&self, position: u32) -> usize {
        self.order.pace_jump();
        self.order[position as usize] as usize
    }

    /// The position of each feature, by number.
    pub fn positions(&self) -> Result<Array<u32>> {
        let mut positions = Array::zeroed(self.order.len())?;
        let numbers = self.order.iter().map(|&number| number as usize);
        positions.scatter(numbers, |position, slot| *slot = position as u32);
        Ok(positions)
    }

    /// Says which features were left out, and returns whether there were any.
    pub(super) fn note_losses(&self, job: &Job) -> Result<bool> {
        let Self { too_rare, too_common, allowed, .. } = self;
        if *too_rare > 0 {
            job.note(format!(
                "left out {too_rare} feature(s) of fewer than {} rows",
                allowed.start()
            ));
        }
        if *too_common > 0 {
            job.note(format!(
                "left out {too_common} feature(s) of more than {} rows",
                allowed.end()
            ));
        }
        if self.kept().len() == 0 && !self.order.is_empty() {
            return Err(Error::input("no feature is within the limits on frequency")
                .advise("lower --min-count or --min-frequency, or raise --max-frequency"));
        }
        Ok(too_rare + too_common > 0)
    }
}
