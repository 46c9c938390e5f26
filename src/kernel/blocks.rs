//! Common features in blocks, so that one pass over the rows serves dozens of coordinates.
//!
//! A block has eight groups of features. A row's code for a group has those features' values as
//! its digits. The block also knows how its members correlate.

use bytemuck::cast;
use fearless_simd::prelude::*;
use fearless_simd::u32x16;

use super::by_feature::ByFeature;
use super::cells::{Cells, FeatureCells, WORD_ROWS};
use super::simd::{best_level, dispatch};
use crate::error::Result;
use crate::stream::{Array, pace};

pub(super) const GROUPS: usize = 8;
/// Groups are so short that all of their tables of sums fit in the L1 cache: four digits in base 3,
/// or six in base 2.
pub(super) const MOST_CODES: usize = 81;
pub(super) const MOST_MEMBERS: usize = 6 * GROUPS;
pub(super) const CODED_ROWS: usize = 8;

/// For each group, the codes of so many rows.
pub(super) type Codes = [[u8; CODED_ROWS]; GROUPS];
/// Bits are counted so many words at a time.
type Run = [u64; 8];

/// Each bit of a byte in a byte of its own.
static SPREAD: [u64; 256] = {
    let (mut all, mut at) = ([0; 256], 0);
    while at < 8 * 256 {
        all[at / 8] |= (((at / 8) >> (at % 8) & 1) as u64) << (8 * (at % 8));
        at += 1;
    }
    all
};

pub(crate) struct Blocks {
    base: usize,
    /// The coordinate of each member, block after block.
    members: Array<u32>,
    codes: Array<Codes>,
    /// Of each member, with those of its block.
    correlations: Array<[f32; MOST_MEMBERS]>,
    /// The members' values that are no digits.
    listed: ByFeature,
}

#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub base: usize,
    pub members: &'a [u32],
    pub codes: &'a [Codes],
    pub correlations: &'a [[f32; MOST_MEMBERS]],
    listed: &'a ByFeature,
    first: usize,
}

/// The features in a group.
pub(super) fn digits(base: usize) -> usize {
    if base == 2 { 6 } else { 4 }
}

impl Blocks {
    /// Of the common ones among `features`, which come with their coordinates in ascending order.
    /// The correlations are those of the rows in use.
    pub fn of<'a>(
        in_use: &[u8],
        features: impl Iterator<Item = (usize, FeatureCells<'a>)> + Clone,
    ) -> Result<Self> {
        let common = features.filter(|feature| feature.1.is_common());
        let has_twos = common.clone().any(|it| it.1.words.iter().any(|word| word[1] != 0));
        let (base, count) = (2 + usize::from(has_twos), common.clone().count());
        let (size, coded) = (GROUPS * digits(base), in_use.len().div_ceil(CODED_ROWS));
        let mut blocks = Self {
            base,
            members: Array::collect(common.clone().map(|feature| feature.0 as u32))?,
            codes: Array::zeroed(count.div_ceil(size) * coded)?,
            correlations: Array::zeroed(count)?,
            listed: ByFeature::empty()?,
        };
        if count == 0 {
            return Ok(blocks);
        }
        let (mut bits, mut common) = (Bits::new(in_use)?, common.map(|feature| feature.1));
        for (codes, correlations) in
            blocks.codes.chunks_mut(coded).zip(blocks.correlations.chunks_mut(size))
        {
            pace(2 * size_of_val(codes) + size_of_val(correlations));
            for (member, cells) in common.by_ref().take(size).enumerate() {
                add_digits(codes, base, member, cells);
                bits.set(member, cells);
                blocks.listed.start_feature()?;
                for (row, value) in cells.listed.iter() {
                    blocks.listed.push(row as u32, value)?;
                }
            }
            dispatch!(best_level(), simd => bits.correlate(simd, correlations));
        }
        Ok(blocks)
    }

    pub(super) fn len(&self) -> usize {
        self.members.len().div_ceil(GROUPS * digits(self.base))
    }

    /// One more than the last member's coordinate.
    pub fn coordinates(&self) -> usize {
        self.members.last().map_or(0, |&last| last as usize + 1)
    }

    pub(super) fn get(&self, number: usize) -> Block<'_> {
        let (size, coded) = (GROUPS * digits(self.base), self.codes.len() / self.len());
        let members = number * size..self.members.len().min((number + 1) * size);
        Block {
            base: self.base,
            first: members.start,
            members: &self.members[members.clone()],
            codes: &self.codes[number * coded..][..coded],
            correlations: self.correlations.read(members),
            listed: &self.listed,
        }
    }
}

impl<'a> Block<'a> {
    #[inline(always)]
    pub fn listed(&self, member: usize) -> Cells<'a> {
        self.listed.listed(self.first + member, 64)
    }
}

fn add_digits(codes: &mut [Codes], base: usize, member: usize, cells: FeatureCells) {
    let (group, place) = (member / digits(base), member % digits(base));
    let place_value = base.pow(place as u32) as u64;
    for (codes, word) in codes.chunks_mut(WORD_ROWS / CODED_ROWS).zip(cells.words) {
        let [any, twos] = word.map(u64::to_le_bytes);
        for ((codes, any), twos) in codes.iter_mut().zip(any).zip(twos) {
            let digits = SPREAD[usize::from(any)] + SPREAD[usize::from(twos)];
            codes[group] = (u64::from_le_bytes(codes[group]) + place_value * digits).to_le_bytes();
        }
    }
}

/// A block's values on the rows in use, each rounded to the sum of two bits.
struct Bits {
    in_use: Array<u64>,
    rows: f64,
    /// For each member, a pair of runs for every 512 rows.
    runs: Array<[Run; 2]>,
    runs_each: usize,
}

impl Bits {
    fn new(in_use: &[u8]) -> Result<Self> {
        let word =
            |rows: &[u8]| rows.iter().rev().fold(0, |bits, &it| bits << 1 | u64::from(it != 0));
        let in_use = Array::collect(in_use.chunks(WORD_ROWS).map(word))?;
        let rows = in_use.iter().map(|word| f64::from(word.count_ones())).sum();
        let runs_each = in_use.len().div_ceil(8);
        Ok(Self { in_use, rows, runs: Array::zeroed(MOST_MEMBERS * runs_each)?, runs_each })
    }

    fn set(&mut self, member: usize, cells: FeatureCells) {
        let runs = &mut self.runs[member * self.runs_each..][..self.runs_each];
        for (at, (word, used)) in cells.words.iter().zip(self.in_use.iter()).enumerate() {
            (runs[at / 8][0][at % 8], runs[at / 8][1][at % 8]) = (word[0] & used, word[1] & used);
        }
        for (row, value) in cells.listed.iter() {
            let at = row / WORD_ROWS;
            let bit = self.in_use[at] & 1 << (row % WORD_ROWS);
            runs[at / 8][0][at % 8] |= bit * u64::from(value > 0.5);
            runs[at / 8][1][at % 8] |= bit * u64::from(value > 1.5);
        }
    }

    #[inline(always)]
    fn correlate<S: Simd>(&self, simd: S, correlations: &mut [[f32; MOST_MEMBERS]]) {
        let of = |member: usize| &self.runs[member * self.runs_each..][..self.runs_each];
        let (mut sums, mut scales) = ([0.0; MOST_MEMBERS], [0.0; MOST_MEMBERS]);
        for member in 0..correlations.len() {
            let bits = of(member).as_flattened().as_flattened();
            sums[member] = bits.iter().map(|word| u64::from(word.count_ones())).sum::<u64>() as f64;
            let squares = dot(simd, of(member), of(member)) - sums[member].powi(2) / self.rows;
            scales[member] = if squares > 1e-3 { squares.sqrt().recip() } else { 0.0 };
            correlations[member][member] = 1.0;
            for other in 0..member {
                let centred =
                    dot(simd, of(member), of(other)) - sums[member] * sums[other] / self.rows;
                let correlation = (centred * scales[member] * scales[other]) as f32;
                correlations[member][other] = correlation;
                correlations[other][member] = correlation;
            }
        }
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, left: &[[Run; 2]], right: &[[Run; 2]]) -> f64 {
    let mut counts = u32x16::splat(simd, 0);
    for (left, right) in left.iter().zip(right) {
        for left in left {
            for right in right {
                let both =
                    u32x16::load_array(simd, cast(*left)) & u32x16::load_array(simd, cast(*right));
                counts += both.count_ones();
            }
        }
    }
    counts.to_array().into_iter().map(u64::from).sum::<u64>() as f64
}
