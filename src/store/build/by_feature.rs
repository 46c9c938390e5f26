//! Builds a store from an input that lies feature by feature, as PLINK's files do.
//!
//! Common features wait in scratch as two bits for each row, and only the other cells are sorted.
//! The store is the one that the general way would give.

use std::ops::Range;

use sgimc_mutations::Carrier;

use super::dictionary::compare;
use super::{Builder, Ranking, check_row};
use crate::error::{Error, Result};
use crate::input::Ids;
use crate::input::{FeatureSink, ReadOptions};
use crate::job::Job;
use crate::store::Store;
use crate::store::rows::Row;
use crate::store::writer::{Destination, StoreWriter};
use crate::stream::{Array, NameIndex, Names, Sorter, pace};

/// The rows of one byte. Their codes are 0, 1 for a value of 1, and 3 for a value of 2, so that
/// the larger of two values is their bitwise or.
const GROUP: usize = 4;
/// A feature of fewer than one row in so many takes less room as a list.
const RARE: usize = 64;
const MOST_IN_A_BATCH: usize = 4096;

#[derive(Default)]
struct Collector {
    /// Bytes for one batch of features, and later for one band of rows.
    room: usize,
    names: [NameIndex; 2],
    /// For each sample its row: in the order of arrival at first, and then in that of the names.
    places: Array<u32>,
    /// Empty until all samples are known.
    sorted_rows: Array<u32>,
    /// For each row: its cells, and the last call that gave it one.
    tallies: Array<[u32; 2]>,
    calls: u32,
    counts: Array<u32>,
    /// Whether a cell may have come twice, which makes `counts` too high.
    has_repeats: bool,
    /// The feature of each column of codes.
    packed: Array<u32>,
    /// For each group of rows, a byte for each of `batch_width` columns; and all such batches.
    batch: Array<u8>,
    batch_width: usize,
    batches: Array<u8>,
    /// The row, the feature and the bits of the value of each other cell.
    listed: Option<Sorter<[u32; 3]>>,
}

/// The positions of `names`, in the order of a store.
fn sorted(names: &Names) -> Result<Array<u32>> {
    let mut order = Array::collect(0..names.len() as u32)?;
    let name = |at: &u32| names.get(*at as usize).as_bytes();
    order.sort_unstable_by(|one, other| compare(name(one), name(other)));
    Ok(order)
}

/// Where each number stands in `order`.
fn inverse(order: &Array<u32>) -> Result<Array<u32>> {
    let mut places = Array::zeroed(order.len())?;
    places.scatter(order.paced().map(|&at| at as usize), |place, slot| *slot = place as u32);
    Ok(places)
}

impl FeatureSink for Collector {
    fn sample(&mut self, name: &str) -> Result<()> {
        let row = self.names[0].intern(name)?;
        self.places.push(row)
    }

    fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<()> {
        self.end_samples()?;
        let feature = self.names[1].intern(name)?;
        self.has_repeats |= (feature as usize) < self.counts.len();
        self.counts.resize(self.names[1].names().len(), 0)?;
        *self.counts.look_up_mut(feature as usize) = carriers.len() as u32;
        self.calls += 1;
        let is_packed = RARE * carriers.len() >= self.tallies.len();
        let (width, column) = (self.batch_width, self.packed.len() % self.batch_width);
        let (places, tallies, batch) = (&*self.places, &mut *self.tallies, &mut *self.batch);
        let listed = self.listed.get_or_insert_with(Sorter::new);
        pace(16 * carriers.len());
        for &Carrier { sample, value, .. } in carriers {
            let row = places[sample as usize] as usize;
            self.has_repeats |= tallies[row][1] == self.calls;
            tallies[row] = [tallies[row][0].saturating_add(1), self.calls];
            let code = u8::from(value == 1.0) + 3 * u8::from(value == 2.0);
            if is_packed && code != 0 {
                batch[row / GROUP * width + column] |= code << (2 * (row % GROUP));
            } else {
                listed.push([row as u32, feature, value.to_bits()])?;
            }
        }
        if is_packed {
            self.packed.push(feature)?;
            if column + 1 == width {
                self.end_batch()?;
            }
        }
        Ok(())
    }
}

impl Collector {
    fn groups(&self) -> usize {
        self.tallies.len().div_ceil(GROUP)
    }

    fn end_samples(&mut self) -> Result<()> {
        if !self.sorted_rows.is_empty() {
            return Ok(());
        } else if self.places.is_empty() {
            return Err(Error::input("the input has no rows"));
        }
        self.sorted_rows = sorted(self.names[0].names())?;
        let places = inverse(&self.sorted_rows)?;
        self.places.paced_mut().for_each(|row| *row = places.look_up(*row as usize));
        self.tallies = Array::zeroed(places.len())?;
        // With an odd width, the groups' bytes do not crowd into a few sets of the cache.
        self.batch_width = (self.room / self.groups()).min(MOST_IN_A_BATCH) | 1;
        self.batch = Array::resident(self.groups() * self.batch_width)?;
        self.batch.resize(self.groups() * self.batch_width, 0)
    }

    fn end_batch(&mut self) -> Result<()> {
        self.batches.extend_from_slice(&self.batch)?;
        self.batch.fill(0);
        self.batches.cool()
    }

    /// Copies the codes of some groups of rows into `band`, with each group's in one line.
    fn read_band(&self, groups: Range<usize>, band: &mut Array<u8>) -> Result<()> {
        let (width, columns) = (self.batch_width, self.packed.len());
        band.resize(groups.len() * columns, 0)?;
        for first in (0..columns).step_by(width) {
            let (start, count) = (first * self.groups(), width.min(columns - first));
            self.batches.pace_jump();
            let codes = self.batches.read(start + groups.start * width..start + groups.end * width);
            for (line, codes) in band.chunks_exact_mut(columns).zip(codes.chunks_exact(width)) {
                line[first..first + count].copy_from_slice(&codes[..count]);
            }
        }
        Ok(())
    }

    /// Passes on each row in order, with every feature at its position. Those from `kept` on are left out.
    fn for_each_row(
        &self,
        listed: &Array<[u32; 3]>,
        (positions, kept): (&Array<u32>, usize),
        job: &Job,
        mut visit: impl FnMut(Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let targets = self.packed.paced().map(|&feature| positions.look_up(feature as usize));
        let targets = Array::collect(targets)?;
        let last = targets.paced().map(|&target| target as usize).filter(|&it| it < kept).max();
        let mut maker = RowMaker::new(last.map_or(0, |last| last + 1))?;
        let (rows, columns) = (self.tallies.len(), targets.len());
        let (band_groups, mut band) = ((self.room / columns.max(1)).max(1), Array::new());
        let (mut listed, mut others) = (listed.paced().peekable(), Array::new());
        for row in 0..rows {
            let group = row / GROUP;
            if row % (GROUP * band_groups) == 0 {
                job.progress("writing rows", row as u64, rows as u64);
                self.read_band(group..self.groups().min(group + band_groups), &mut band)?;
            }
            if row % GROUP == 0 {
                job.check()?;
                let start = group % band_groups * columns;
                maker.start_group(band.read(start..start + columns), &targets);
            }
            others.clear();
            while let Some(&[_, feature, value]) = listed.next_if(|cell| cell[0] as usize == row) {
                let position = positions.look_up(feature as usize);
                if (position as usize) < kept {
                    others.push([position, value])?;
                }
            }
            others.sort_unstable();
            visit(maker.row(row % GROUP, &others)?)?;
        }
        job.progress("writing rows", rows as u64, rows as u64);
        Ok(())
    }
}

/// Makes the rows of one group after another.
struct RowMaker {
    /// By position, as far as any feature is packed.
    codes: Array<u8>,
    features: Array<u32>,
    values: Array<f32>,
}

impl RowMaker {
    fn new(width: usize) -> Result<Self> {
        Ok(Self { codes: Array::zeroed(width)?, features: Array::new(), values: Array::new() })
    }

    fn start_group(&mut self, columns: &[u8], targets: &[u32]) {
        let codes = &mut *self.codes;
        codes.fill(0);
        for (&code, &target) in columns.iter().zip(targets) {
            if let Some(slot) = codes.get_mut(target as usize) {
                *slot |= code;
            }
        }
    }

    /// `others` are sorted pairs of a position and the bits of a positive value.
    fn row(&mut self, place: usize, others: &[[u32; 2]]) -> Result<Row<'_>> {
        let width = self.codes.len();
        self.features.resize(width, 0)?;
        self.values.resize(width, 0.0)?;
        let (features, values) = (&mut *self.features, &mut *self.values);
        for (value, code) in values.iter_mut().zip(self.codes.read(0..width)) {
            *value = f32::from((code >> (2 * place) & 3).div_ceil(2));
        }
        let (within, beyond) =
            others.split_at(others.partition_point(|it| (it[0] as usize) < width));
        for &[position, bits] in within {
            values[position as usize] = values[position as usize].max(f32::from_bits(bits));
        }
        // Whether a cell is zero cannot be predicted, so this loop has no branch on it.
        let mut count = 0;
        for position in 0..width {
            let value = values[position];
            (features[count], values[count]) = (position as u32, value);
            count += usize::from(value.to_bits() != 0);
        }
        self.features.truncate(count);
        self.values.truncate(count);
        for copies in beyond.chunk_by(|one, other| one[0] == other[0]) {
            let [position, largest] = copies[copies.len() - 1];
            self.features.push(position)?;
            self.values.push(f32::from_bits(largest))?;
        }
        Ok(Row { features: &self.features, values: Some(&self.values) })
    }
}

impl Builder<'_> {
    /// The store, if the source lies feature by feature.
    pub(super) fn build_by_feature(
        &self,
        options: &ReadOptions,
        destination: Destination<'_>,
    ) -> Result<Option<Store>> {
        let mut all = Collector { room: self.room.per_thread / 2, ..Collector::default() };
        let is_shared = self.checkpoints.as_ref().is_some_and(|kept| kept.shared);
        if is_shared || !self.source.read_by_feature(&mut all)? {
            return Ok(None);
        }
        self.source.summarise(self.job);
        all.end_samples()?;
        all.end_batch()?;
        all.batch = Array::new();
        let mut listed = Array::new();
        if let Some(sorter) = all.listed.take() {
            sorter.drain(|cell| listed.push(cell))?;
        }
        let (row_names, feature_names) = (all.names[0].names(), all.names[1].names());
        let longest = all.tallies.paced().zip(all.sorted_rows.paced()).max_by_key(|it| it.0[0]);
        if let Some((&[cells, _], &row)) = longest {
            check_row(row_names.get(row as usize), cells as usize)?;
        }

        let order = sorted(feature_names)?;
        let mut positions = inverse(&order)?;
        let mut counts = Array::collect(order.paced().map(|&it| all.counts.look_up(it as usize)))?;
        if all.has_repeats {
            counts = Array::zeroed(order.len())?;
            all.for_each_row(&listed, (&positions, order.len()), self.job, |row| {
                counts.scatter(row.features.iter().map(|&it| it as usize), |_, count| *count += 1);
                Ok(())
            })?;
        }
        let ranking = Ranking::new(&counts, self.frequencies.counts(row_names.len()))?;
        let (ranks, kept) = (ranking.positions()?, ranking.kept().len());
        positions.paced_mut().for_each(|number| *number = ranks.look_up(*number as usize));
        let mut writer = StoreWriter::new(destination, kept)?;
        all.for_each_row(&listed, (&positions, kept), self.job, |row| writer.push_row(row))?;

        let (filtered, mut options) = (ranking.note_losses(self.job)?, options.clone());
        self.source.remember(&mut options);
        let rows = all.sorted_rows.paced().map(|&row| row_names.get(row as usize));
        let features = ranking.kept().map(|it| feature_names.get(order.look_up(it) as usize));
        writer.finish(rows, features, &Ids::of_source(self.source)?, options, filtered).map(Some)
    }
}
