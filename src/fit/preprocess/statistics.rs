//! One pass that counts each feature on the training rows, and gives it a penalty factor.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::duplicates;
use super::tables::Tables;
use crate::cluster::{Alone, Cluster, Step};
use crate::error::Result;
use crate::fit::input::Input;
use crate::fit::plan::Plan;
use crate::fit::policy::{CENTRE_BEYOND, NEAR_ZERO, SMALL_STORE, WORTH_COMPACTING};
use crate::kernel::reduce_panels;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::random::mix;
use crate::solver::Candidates;
use crate::store::matrix::{Block, Matrix};
use crate::store::tile::Tile;
use crate::stream::{Array, Sorter};

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Tally {
    /// The number of cells, and the sum of their hashes.
    marks: [u64; 2],
    /// The sum of the values, and that of their squares in two parts, which keeps it exact when
    /// the values differ only in their last digits.
    moments: [f64; 3],
}

impl Tally {
    #[inline(always)]
    fn of_cell(row: usize, value: f32) -> Self {
        let (hash, square) =
            (mix((row as u64) << 32 | u64::from(value.to_bits())), f64::from(value).powi(2));
        let high = f64::from_bits(square.to_bits() >> 29 << 29);
        Self { marks: [1, hash], moments: [value.into(), high, square - high] }
    }

    #[inline(always)]
    fn add(&mut self, other: &Self) {
        (0..2).for_each(|at| self.marks[at] = self.marks[at].wrapping_add(other.marks[at]));
        (0..3).for_each(|at| self.moments[at] += other.moments[at]);
    }

    /// Whether its values are 1 or 2, but for a few such as filled-in calls.
    fn is_dosage(&self) -> bool {
        let ([sum, high, low], count) = (self.moments, self.marks[0] as f64);
        // The mean of (x − 1)(x − 2).
        ((high + low - 3.0 * sum) / count + 2.0).abs() < 0.05
    }

    /// Whether the feature is more than present or absent, its standard deviation over `rows`,
    /// and a p_f that makes its unit irrelevant.
    fn describe(&self, rows: f64, for_ridge: bool) -> (bool, f64, f64) {
        let ([sum, high, low], count) = (self.moments, self.marks[0] as f64);
        let (mean, fraction) = (sum / count, count / rows);
        let rounding = sum.mul_add(mean, -(sum * mean)) + mean * mean.mul_add(-count, sum);
        let within = (high - sum * mean) + (low - rounding);
        let of_presence = (fraction * (1.0 - fraction)).sqrt();
        if within > 1e-21 * high {
            let spread = (within / rows + (mean * of_presence).powi(2)).sqrt();
            return (true, spread, spread);
        }
        (false, mean.abs() * of_presence, mean.abs() * presence_factor(of_presence, for_ridge))
    }
}

/// The p_f of a 0/1 feature with this standard deviation. Full standardisation would favour rare
/// passengers, and a ridge drops none of them.
pub(in crate::fit) fn presence_factor(spread: f64, for_ridge: bool) -> f64 {
    match spread > 0.0 {
        _ if for_ridge => 1.0,
        true => (spread / 2.0).sqrt(),
        false => 0.5,
    }
}

pub(in crate::fit) struct FeatureStatistics<'a> {
    pub candidates: Candidates<'a>,
    /// The measurements whose means are far from zero, in order, with those means.
    pub centres: Vec<(u32, f32)>,
    /// The most standard deviations that a measurement which is not centred lies from zero.
    pub farthest: f64,
    /// Whether every feature that can be selected has a mean close to zero.
    pub near_zero: bool,
    /// How many features are constant and not zero on the training rows, and how many are zero.
    constant: usize,
    empty: usize,
    /// How many distinct columns can be selected.
    pub distinct: usize,
}

pub(super) struct Pass<'a, 'm> {
    pub input: &'m Input<'m>,
    pub plan: &'a Plan,
    pub tables: &'a [Tables; 2],
    pub merge_duplicates: bool,
}

impl<'m> Pass<'_, 'm> {
    /// The ranks share the `blocks` of X between them. Each reads the whole of Y.
    pub fn run(
        &self,
        blocks: Range<usize>,
        in_use: &[Array<u8>; 2],
    ) -> Result<[Option<FeatureStatistics<'m>>; 2]> {
        let Self { input, plan, merge_duplicates, .. } = *self;
        let [x, y] = SIDES.map(|side| {
            let pass = SidePass { input, plan, side, tables: &self.tables[side], merge_duplicates };
            input.stores[side].map(|store| pass.run(store.matrix(), blocks.clone(), &in_use[side]))
        });
        Ok([x.transpose()?, y.transpose()?])
    }
}

struct SidePass<'a> {
    input: &'a Input<'a>,
    plan: &'a Plan,
    side: usize,
    tables: &'a Tables,
    merge_duplicates: bool,
}

impl SidePass<'_> {
    fn run<'m>(
        &self,
        matrix: &'m Matrix,
        blocks: Range<usize>,
        in_use: &[u8],
    ) -> Result<FeatureStatistics<'m>> {
        let (job, count) = (self.input.job, matrix.features);
        let (cluster, blocks) = if self.side == ROWS {
            (job.cluster(), blocks)
        } else {
            (&Alone as &dyn Cluster, 0..matrix.blocks.len())
        };
        let mut all = self.blank(matrix, blocks.clone())?;
        let (rows, mut by_hash) = (
            in_use.iter().filter(|&&used| used != 0).count() as f64,
            Sorter::with_capacity(count)?,
        );
        let seen: Vec<_> = (0..matrix.rows.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        let add_tile = |block: &Block, tile: Tile<'_>, tallies: &mut [Tally]| {
            tally_tile(block, tile, in_use, &seen, tallies)
        };
        let merge = |sums: &mut [Tally], terms: &[Tally]| {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| sum.add(term))
        };
        reduce_panels(matrix, blocks, 1, &add_tile, merge, &mut |features, tallies| {
            sum_over(cluster, tallies);
            for (feature, tally) in features.zip(tallies) {
                let factor = self.record(&mut all, feature, tally, rows);
                if factor > 0.0
                    && self.merge_duplicates
                    && !self.tables.groups.contains_key(&(feature as u32))
                {
                    by_hash
                        .push([tally.marks[1] ^ mix(factor.to_bits().into()), feature as u64])?;
                }
            }
            Ok(())
        })?;
        all.candidates.duplicates =
            duplicates::pair_up(by_hash, &mut all.candidates.penalty_factors)?;
        all.distinct -= all.candidates.duplicates.len();
        if count > SMALL_STORE.0 && (1..count / WORTH_COMPACTING).contains(&all.distinct) {
            all.candidates.make_compact(in_use)?;
        }
        let seen: u32 = seen.iter().map(|word| word.load(Relaxed).count_ones()).sum();
        self.report(&all, rows - cluster.sum(seen.into()));
        Ok(all)
    }

    fn blank<'m>(&self, matrix: &'m Matrix, blocks: Range<usize>) -> Result<FeatureStatistics<'m>> {
        let candidates = Candidates {
            matrix,
            blocks,
            penalty_factors: Array::cold_zeros(matrix.features)?,
            weighted_ridge: self.plan.weighted_ridge,
            ridge_factors: Array::cold_zeros(matrix.features)?,
            spreads: Array::cold_zeros(matrix.features)?,
            carriers: Array::cold_zeros(matrix.features)?,
            duplicates: Array::new(),
            groups: self.tables.groups.clone(),
            centres: Vec::new(),
            compact: None,
        };
        Ok(FeatureStatistics {
            candidates,
            centres: Vec::new(),
            farthest: 0.0,
            near_zero: true,
            constant: 0,
            empty: 0,
            distinct: 0,
        })
    }

    /// `bare` rows have no features.
    fn report(&self, all: &FeatureStatistics, bare: f64) {
        let (job, count) = (self.input.job, all.candidates.matrix.features);
        let (name, noun) = [("X", "row"), ("Y", "column")][self.side];
        let FeatureStatistics { constant, empty, distinct, .. } = all;
        if constant + empty > 0 {
            job.note(format!("{name}: {constant} constant and {empty} empty feature(s) on the training {noun}s are left out"));
        }
        if bare > 0.0 {
            job.note(format!("{name}: {bare} training {noun}(s) have no features, so only the intercepts and any terms of their own score them"));
        }
        job.log(format!(
            "{name}: {count} features are {distinct} distinct columns on the training {noun}s"
        ));
    }

    /// Enters one feature, and returns its p_f.
    fn record(&self, all: &mut FeatureStatistics, feature: usize, tally: &Tally, rows: f64) -> f32 {
        if tally.marks[0] == 0 {
            all.empty += 1;
            return 0.0;
        }
        let (plan, mean) = (self.plan, tally.moments[0] / rows);
        let (is_measurement, spread, factor) = tally.describe(rows, plan.weighted_ridge);
        (all.candidates.carriers[feature], all.candidates.spreads[feature]) =
            (tally.marks[0] as u32, spread as f32);
        if spread == 0.0 && plan.layout.intercept {
            all.constant += 1;
            return 0.0;
        }
        let multiple = self.tables.multiples.get(&(feature as u32)).copied().unwrap_or(1.0);
        let factor = multiple * if plan.scaled_features { factor as f32 } else { 1.0 };
        all.candidates.penalty_factors[feature] = factor;
        // A rare measurement, such as a word's weight, is scaled as little as a rare presence is.
        let rarer = (tally.marks[0] as f64 / rows).min(0.5);
        let rarity = if is_measurement { (4.0 * rarer * (1.0 - rarer)).powf(-0.25) } else { 1.0 };
        all.candidates.ridge_factors[feature] = factor * rarity as f32;
        all.near_zero &= factor == 0.0 || (is_measurement && mean.abs() < NEAR_ZERO * spread);
        all.distinct += usize::from(factor > 0.0);
        // Dosages are left as they are, like presences, so that they can stay packed.
        let may_centre = is_measurement && !(plan.blend && tally.is_dosage());
        if factor > 0.0 && may_centre && 2.0 * tally.marks[0] as f64 > rows {
            let is_far = plan.layout.intercept && mean.abs() > CENTRE_BEYOND * spread;
            all.centres.extend(is_far.then_some((feature as u32, mean as f32)));
            // The paper's term has only offsets to take the means back, and a new column has none.
            if !(plan.scaled_features
                && plan.layout.intercept
                && self.input.stores[COLUMNS].is_none())
            {
                all.farthest = all.farthest.max(mean.abs() / spread);
            } else if is_far {
                all.candidates.centres.push((feature as u32, mean as f32));
            }
        }
        factor
    }
}

fn tally_tile(
    block: &Block,
    tile: Tile<'_>,
    in_use: &[u8],
    seen: &[AtomicU64],
    tallies: &mut [Tally],
) {
    tile.for_each_row(
        #[inline(always)]
        |row, columns, values| {
            let row = block.rows.start + row;
            if in_use[row] == 0 || columns.is_empty() {
                return;
            }
            if seen[row / 64].load(Relaxed) & (1 << (row % 64)) == 0 {
                seen[row / 64].fetch_or(1 << (row % 64), Relaxed);
            }
            let columns = columns.iter().map(|&column| usize::from(column));
            match values {
                None => {
                    let term = Tally::of_cell(row, 1.0);
                    columns.for_each(|column| tallies[column].add(&term));
                }
                Some(values) => columns
                    .zip(values)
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
    cluster.sum_u64(marks.as_flattened_mut(), Step::Statistics);
    cluster.sum_f64(moments.as_flattened_mut(), Step::Statistics);
    for (tally, (marks, moments)) in tallies.iter_mut().zip(marks.into_iter().zip(moments)) {
        *tally = Tally { marks, moments };
    }
}
