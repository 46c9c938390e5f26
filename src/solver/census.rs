//! One pass that counts each feature on the training rows, weighs it, and finds its twins.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::kernel::{Picker, reduce_panels};
use crate::random::mix;
use crate::store::matrix::{Block, Matrix};
use crate::store::tile::Tile;
use crate::stream::{Array, Sorter};

/// How features get their penalty factors. The maps come from the user's small tables.
#[derive(Default)]
pub(crate) struct Weighing {
    /// Whether p_f follows the feature's spread, or is 1.
    pub automatic: bool,
    /// Whether a constant feature is of use, as it is without an intercept.
    pub keep_constant: bool,
    /// Whether measurements that lie away from zero are fitted as differences from their mean, so
    /// that their origin matters as little as their unit.
    pub centre: bool,
    pub merge_twins: bool,
    /// Multiples of p_f. A zero takes the feature out of U.
    pub multiples: HashMap<u32, f32>,
    pub groups: HashMap<u32, u32>,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tally {
    /// The number of cells, and the sum of their hashes.
    marks: [u64; 2],
    /// The sums of the values and of their squares.
    moments: [f64; 2],
}

impl Tally {
    #[inline(always)]
    fn of_cell(row: usize, value: f32) -> Self {
        let (hash, value) =
            (mix((row as u64) << 32 | u64::from(value.to_bits())), f64::from(value));
        Self { marks: [1, hash], moments: [value, value * value] }
    }

    #[inline(always)]
    fn add(&mut self, other: &Self) {
        for at in 0..2 {
            self.marks[at] = self.marks[at].wrapping_add(other.marks[at]);
            self.moments[at] += other.moments[at];
        }
    }

    /// Whether the feature is more than present or absent.
    fn is_measurement(&self) -> bool {
        let [sum, squares] = self.moments;
        squares - sum * sum / self.marks[0] as f64 > 1e-11 * squares
    }

    /// The standard deviation over `rows`, and a p_f that makes the feature's unit irrelevant.
    fn spread_and_factor(&self, rows: f64) -> (f64, f64) {
        let ([sum, squares], count) = (self.moments, self.marks[0] as f64);
        if self.is_measurement() {
            let spread = (squares / rows - (sum / rows).powi(2)).sqrt();
            return (spread, spread);
        }
        // Present or absent. Full standardisation would favour rare passengers.
        let (unit, share) = ((sum / count).abs(), count / rows);
        let spread = (share * (1.0 - share)).sqrt();
        (unit * spread, unit * if spread > 0.0 { (spread / 2.0).sqrt() } else { 0.5 })
    }
}

pub(crate) struct Census<'a> {
    pub matrix: &'a Matrix,
    /// The blocks that this rank reads.
    pub blocks: Range<usize>,
    /// p_f; zero for a feature that is empty, constant, free, or stood for by a twin.
    pub factors: Array<f32>,
    carriers: Array<u32>,
    spreads: Array<f32>,
    /// Sorted pairs of the first of some identical columns and another of them.
    twins: Array<[u32; 2]>,
    pub groups: HashMap<u32, u32>,
    /// The centred features, in order, with their means. They are dense, so there are few.
    pub centres: Vec<(u32, f32)>,
    /// The most standard deviations that a measurement which is not centred lies from zero.
    pub farthest: f64,
    /// Whether every feature that can be selected has a mean close to zero.
    pub balanced: bool,
    /// How many features are constant and not zero on the training rows, and how many are zero.
    pub constant: usize,
    pub empty: usize,
    /// Training rows without any feature.
    pub bare_rows: usize,
    /// How many distinct columns can be selected.
    pub candidates: usize,
}

impl<'a> Census<'a> {
    /// `cluster` sums over the ranks that share `matrix` between them.
    pub fn take(
        matrix: &'a Matrix,
        blocks: Range<usize>,
        in_use: &[u8],
        weighing: &Weighing,
        cluster: &dyn Cluster,
    ) -> Result<Self> {
        let rows = in_use.iter().filter(|&&used| used != 0).count() as f64;
        let count = matrix.features;
        let (mut factors, mut spreads) =
            (Array::<f32>::cold_zeros(count)?, Array::<f32>::cold_zeros(count)?);
        let mut carriers = Array::<u32>::cold_zeros(count)?;
        let (mut constant, mut empty, mut candidates) = (0, 0, 0);
        let mut by_hash = Sorter::with_capacity(count)?;
        let (mut centres, mut farthest, mut balanced) = (Vec::new(), 0.0f64, true);
        let seen: Vec<_> = (0..matrix.rows.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        let add_tile = |block: &Block, tile: Tile<'_>, tallies: &mut [Tally]| {
            tally_tile(block, tile, in_use, &seen, tallies)
        };
        let merge = |sums: &mut [Tally], terms: &[Tally]| {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| sum.add(term))
        };
        reduce_panels(matrix, blocks.clone(), 1, &add_tile, merge, &mut |features, tallies| {
            sum_over(cluster, tallies);
            for (feature, tally) in features.zip(tallies) {
                if tally.marks[0] == 0 {
                    empty += 1;
                    continue;
                }
                let (spread, factor) = tally.spread_and_factor(rows);
                (carriers[feature], spreads[feature]) = (tally.marks[0] as u32, spread as f32);
                if spread == 0.0 && !weighing.keep_constant {
                    constant += 1;
                    continue;
                }
                let multiple = weighing.multiples.get(&(feature as u32)).copied().unwrap_or(1.0);
                let factor = multiple * if weighing.automatic { factor as f32 } else { 1.0 };
                factors[feature] = factor;
                balanced &= factor == 0.0
                    || (tally.is_measurement() && tally.moments[0].abs() < 0.2 * rows * spread);
                if factor > 0.0 && tally.is_measurement() && 2.0 * tally.marks[0] as f64 > rows {
                    let mean = tally.moments[0] / rows;
                    match weighing.centre {
                        true if mean.abs() > spread / 2.0 => {
                            centres.push((feature as u32, mean as f32))
                        }
                        true => {}
                        false => farthest = farthest.max(mean.abs() / spread),
                    }
                }
                candidates += usize::from(factor > 0.0);
                if factor > 0.0
                    && weighing.merge_twins
                    && !weighing.groups.contains_key(&(feature as u32))
                {
                    let hash = tally.marks[1] ^ mix(factor.to_bits().into());
                    by_hash.push([hash, feature as u64])?;
                }
            }
            Ok(())
        })?;
        let seen: u32 = seen.iter().map(|word| word.load(Relaxed).count_ones()).sum();
        let bare_rows = (rows - cluster.sum(seen.into())) as usize;
        let twins = find_twins(by_hash, &mut factors)?;
        let (groups, candidates) = (weighing.groups.clone(), candidates - twins.len());
        Ok(Self {
            matrix,
            blocks,
            factors,
            carriers,
            spreads,
            twins,
            groups,
            centres,
            farthest,
            balanced,
            constant,
            empty,
            bare_rows,
            candidates,
        })
    }

    pub fn factor(&self, feature: u32) -> f32 {
        self.factors.pace_jump();
        self.factors[feature as usize]
    }

    pub fn carriers(&self, feature: u32) -> u32 {
        self.carriers.pace_jump();
        self.carriers[feature as usize]
    }

    pub fn spread(&self, feature: u32) -> f32 {
        self.spreads.pace_jump();
        self.spreads[feature as usize]
    }

    /// What working sets subtract from the feature.
    pub fn centre(&self, feature: u32) -> f32 {
        self.centres
            .binary_search_by_key(&feature, |centre| centre.0)
            .map_or(0.0, |at| self.centres[at].1)
    }

    pub fn group(&self, feature: u32) -> Option<u32> {
        self.groups.get(&feature).copied()
    }

    /// Every feature that can be selected.
    pub fn candidates(&self) -> Result<Array<u32>> {
        Array::collect(
            (0..)
                .zip(self.factors.paced())
                .filter(|(_, factor)| **factor > 0.0)
                .map(|(feature, _)| feature),
        )
    }

    /// Pairs of a feature that can be selected and one that it stands for.
    pub fn twin_pairs(&self) -> impl Iterator<Item = [u32; 2]> {
        self.twins.iter().copied()
    }

    /// The features that `leader` stands for, beside itself.
    pub fn twins(&self, leader: u32) -> impl ExactSizeIterator<Item = u32> {
        self.twins.pace_jump();
        let rest = &self.twins[self.twins.partition_point(|pair| pair[0] < leader)..];
        rest[..rest.partition_point(|pair| pair[0] == leader)].iter().map(|pair| pair[1])
    }

    /// Compares each of `leaders` with its twins cell by cell, since only hashes matched so far.
    /// Returns whether all are equal on this rank, and the share of the matrix that was read.
    pub fn confirm_twins(
        &self,
        leaders: impl Iterator<Item = u32>,
        in_use: &[u8],
    ) -> Result<(bool, f64)> {
        let (mut members, mut follows) = (Array::new(), Array::<u8>::new());
        for leader in leaders.filter(|&leader| self.twins(leader).len() > 0) {
            for member in [leader].into_iter().chain(self.twins(leader)) {
                members.push(member)?;
                follows.push(u8::from(member != leader))?;
            }
        }
        follows.push(0)?;
        let picker = Picker::new(self.matrix.features, &members)?;
        let panels = picker.panels(self.matrix);
        let agrees = |block: &Block| -> Result<bool> {
            let mut cells = picker.cells(self.matrix, block, &panels)?;
            let mut rows = cells
                .chunk_by_mut(|a, b| a.0 == b.0)
                .filter(|row| in_use[block.rows.start + row[0].0 as usize] != 0);
            Ok(rows.all(|row| {
                row.sort_unstable_by_key(|cell| cell.1);
                let mut classes =
                    row.chunk_by(|a, b| follows[b.1 as usize] == 1 && (a.1 + 1, a.2) == (b.1, b.2));
                classes.all(|class| {
                    follows[class[0].1 as usize] == 0
                        && follows[class[0].1 as usize + class.len()] == 0
                })
            }))
        };
        let blocks = self.matrix.blocks[self.blocks.clone()].par_iter();
        let equal = blocks.map(agrees).try_reduce(|| true, |a, b| Ok(a && b))?;
        Ok((equal, self.matrix.share_of(&panels)))
    }
}

fn tally_tile(
    block: &Block,
    tile: Tile<'_>,
    in_use: &[u8],
    seen: &[AtomicU64],
    tallies: &mut [Tally],
) {
    tile.for_each_run(
        #[inline(always)]
        |row, cells| {
            let row = block.rows.start + row;
            if in_use[row] == 0 || cells.is_empty() {
                return;
            }
            if seen[row / 64].load(Relaxed) & (1 << (row % 64)) == 0 {
                seen[row / 64].fetch_or(1 << (row % 64), Relaxed);
            }
            let columns = tile.columns[cells.clone()].iter().map(|&column| usize::from(column));
            match tile.values {
                None => {
                    let term = Tally::of_cell(row, 1.0);
                    columns.for_each(|column| tallies[column].add(&term));
                }
                Some(values) => columns
                    .zip(&values[cells])
                    .for_each(|(column, &value)| tallies[column].add(&Tally::of_cell(row, value))),
            }
        },
    );
}

fn sum_over(cluster: &dyn Cluster, tallies: &mut [Tally]) {
    if cluster.size() == 1 {
        return;
    }
    let (mut marks, mut moments): (Vec<_>, Vec<_>) =
        tallies.iter().map(|tally| (tally.marks, tally.moments)).unzip();
    cluster.sum_u64(marks.as_flattened_mut(), Step::Census);
    cluster.sum_f64(moments.as_flattened_mut(), Step::Census);
    for (tally, (marks, moments)) in tallies.iter_mut().zip(marks.into_iter().zip(moments)) {
        *tally = Tally { marks, moments };
    }
}

/// Pairs each feature with the first of equal hash, and zeroes its factor.
fn find_twins(by_hash: Sorter<[u64; 2]>, factors: &mut [f32]) -> Result<Array<[u32; 2]>> {
    let (mut by_twin, mut leader) = (Sorter::<u64>::new(), None::<[u64; 2]>);
    by_hash.drain(|[hash, feature]| match leader {
        Some([same, leader]) if same == hash => by_twin.push(feature << 32 | leader),
        _ => {
            leader = Some([hash, feature]);
            Ok(())
        }
    })?;
    let mut by_leader = Sorter::new();
    by_twin.drain(|pair| {
        factors[(pair >> 32) as usize] = 0.0;
        by_leader.push(pair.rotate_left(32))
    })?;
    let mut twins = Array::new();
    by_leader.drain(|pair| twins.push([(pair >> 32) as u32, pair as u32]))?;
    Ok(twins)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::Alone;
    use crate::kernel::tests::encode;

    #[test]
    fn twins_are_equal_on_the_training_rows_and_a_false_one_is_caught() {
        let rows: [&[(u32, f32)]; 4] = [
            &[(0, 1.0), (1, 1.0), (2, 1.0), (3, 7.0), (4, 8.0)],
            &[(0, 1.0), (1, 1.0), (2, 2.0), (3, 7.0), (4, 8.0)],
            &[(3, 7.0)],
            &[(1, 1.0), (5, 1.0)],
        ];
        let matrix = encode(&rows.map(|row| row.iter().copied().collect()).to_vec(), 6, 3);
        let weighing = Weighing { automatic: true, merge_twins: true, ..Weighing::default() };
        let in_use = [1, 1, 1, 0];
        let mut census = Census::take(&matrix, 0..2, &in_use, &weighing, &Alone).unwrap();
        assert_eq!((census.constant, census.empty, census.candidates), (1, 1, 3));
        assert_eq!(*census.twins, [[0, 1]]);
        assert!((census.factor(0) - (2f32.sqrt() / 6.0).sqrt()).abs() < 1e-6);
        assert!((census.factor(2) - (2f32 / 3.0).sqrt()).abs() < 1e-6);
        assert!((census.factor(4) - 8.0 * census.factor(0)).abs() < 1e-6);
        assert!(census.confirm_twins(0..1, &in_use).unwrap().0);
        assert!(!census.confirm_twins(0..1, &[1; 4]).unwrap().0);
        census.twins[0] = [0, 2];
        assert!(!census.confirm_twins(0..1, &in_use).unwrap().0);
    }
}
