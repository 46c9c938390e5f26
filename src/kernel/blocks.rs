//! Common features in blocks, so that one pass over the rows serves dozens of coordinates.
//!
//! A block has eight groups of features. A row's code for a group has those features' values as
//! its digits. The block also knows how its members correlate. A rank keeps the codes of its own rows.

use std::ops::Range;

use super::by_feature::ByFeature;
use super::cells::{Cells, FeatureCells, WORD_ROWS, Word};
use super::correlations::Bits;
use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::store::packed::BINARY_DIGITS;
use crate::stream::{Array, pace};

pub(super) const GROUPS: usize = 8;
/// Groups are so short that all of their tables of sums fit in the L1 cache: four digits in base 3,
/// or six in base 2.
pub(super) const MOST_CODES: usize = 81;
pub(super) const MOST_MEMBERS: usize = 6 * GROUPS;
pub(super) const CODED_ROWS: usize = 8;

/// For each group, the codes of so many rows.
pub(super) type Codes = [[u8; CODED_ROWS]; GROUPS];

pub(crate) struct Blocks {
    base: usize,
    /// The coordinate of each member, block after block.
    members: Array<u32>,
    /// The row of the first code.
    first_row: usize,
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
    pub first_row: usize,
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
    /// `members` come with their coordinates in ascending order, and with their cells in the
    /// `local` rows. The correlations are those of the rows in use on all ranks.
    pub fn of<'a>(
        members: impl Iterator<Item = (usize, FeatureCells<'a>)> + Clone,
        (in_use, local): (&[u8], Range<usize>),
        cluster: &dyn Cluster,
    ) -> Result<Self> {
        let coordinates = Array::collect(members.clone().map(|member| member.0 as u32))?;
        let mut members = members.map(|member| member.1);
        let has_twos = members.clone().any(|cells| cells.words.iter().any(|word| word[1] != 0));
        let mut ranks_with_twos = [u64::from(has_twos)];
        cluster.sum_u64(&mut ranks_with_twos, Step::Descent);
        let (base, count) = (2 + usize::from(ranks_with_twos != [0]), coordinates.len());
        let first_word = local.start / WORD_ROWS;
        let first_row = first_word * WORD_ROWS;
        let (size, coded) = (GROUPS * digits(base), (local.end - first_row).div_ceil(CODED_ROWS));
        let mut blocks = Self {
            base,
            members: coordinates,
            first_row,
            codes: Array::zeroed(count.div_ceil(size) * coded)?,
            correlations: Array::zeroed(count)?,
            listed: ByFeature::empty()?,
        };
        if count == 0 {
            return Ok(blocks);
        }
        let mut bits = Bits::new(in_use, local)?;
        for (number, correlations) in blocks.correlations.chunks_mut(size).enumerate() {
            let codes = &mut blocks.codes[number * coded..][..coded];
            pace(2 * size_of_val(codes) + size_of_val(correlations));
            for (member, cells) in members.by_ref().take(size).enumerate() {
                add_digits(codes, base, member, cells.words.get(first_word..).unwrap_or_default());
                bits.set(member, cells);
                blocks.listed.start_feature()?;
                for (row, value) in cells.listed.iter() {
                    blocks.listed.push(row as u32, value)?;
                }
            }
            bits.correlate(correlations, cluster);
        }
        Ok(blocks)
    }

    pub(super) fn len(&self) -> usize {
        self.members.len().div_ceil(GROUPS * digits(self.base))
    }

    pub fn contains(&self, coordinate: usize) -> bool {
        self.members.binary_search(&(coordinate as u32)).is_ok()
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
            first_row: self.first_row,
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

/// Each bit of a byte in a byte of its own.
fn spread(bits: u8) -> u64 {
    u64::from_le_bytes(BINARY_DIGITS[usize::from(bits)])
}

fn add_digits(codes: &mut [Codes], base: usize, member: usize, words: &[Word]) {
    let (group, place) = (member / digits(base), member % digits(base));
    let place_value = base.pow(place as u32) as u64;
    for (codes, word) in codes.chunks_mut(WORD_ROWS / CODED_ROWS).zip(words) {
        let [any, twos] = word.map(u64::to_le_bytes);
        for ((codes, any), twos) in codes.iter_mut().zip(any).zip(twos) {
            let digits = spread(any) + spread(twos);
            codes[group] = (u64::from_le_bytes(codes[group]) + place_value * digits).to_le_bytes();
        }
    }
}
