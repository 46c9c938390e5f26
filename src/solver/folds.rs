//! Which fold holds out each entry. A fold is a mask; no data is copied for it.

use crate::error::Result;
use crate::random::{Random, mix};
use crate::stream::Array;

/// The fold that holds nothing out.
pub(crate) const ALL: u8 = u8::MAX;
/// The label of what no fold holds out.
const NEVER: u8 = u8::MAX - 1;

/// What a fold holds out together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    /// All entries of a row (side 0) or of a column (side 1).
    Side(usize),
    /// All copies of a pair.
    Entry,
}

pub(crate) struct Folds {
    /// How many folds are fitted; those have the labels below this.
    pub fitted: usize,
    /// How many labels were dealt. A single split deals five and fits one.
    pub dealt: usize,
    pub unit: Unit,
    /// For [`Unit::Side`], the label of each row or column.
    labels: Array<u8>,
    seed: u64,
}

impl Folds {
    pub const MOST: usize = 100;

    pub fn none() -> Self {
        Self::of_entries(0, 0, 0)
    }

    pub fn of_entries(fitted: usize, dealt: usize, seed: u64) -> Self {
        Self { fitted, dealt, unit: Unit::Entry, labels: Array::new(), seed }
    }

    /// Deals the rows or columns in use like cards, so that the folds differ by at most one.
    pub fn of_side(
        side: usize,
        in_use: impl Iterator<Item = bool>,
        (fitted, dealt): (usize, usize),
        seed: u64,
    ) -> Result<Self> {
        let (mut random, mut deck) = (Random::new(seed, 1), Vec::new());
        let labels = Array::collect(in_use.map(|used| {
            if deck.is_empty() {
                deck.extend(0..dealt as u8);
            }
            if used { deck.swap_remove(random.below(deck.len())) } else { NEVER }
        }))?;
        Ok(Self { fitted, dealt, unit: Unit::Side(side), labels, seed })
    }

    /// Deals whole groups, the largest first, each to the fold that has least so far.
    /// `group_of` gives each row's or column's group, and `sizes` each group's entries.
    pub fn of_groups(
        side: usize,
        group_of: &[u32],
        sizes: &[u64],
        (fitted, dealt): (usize, usize),
        seed: u64,
    ) -> Result<Self> {
        let mut order = Array::collect(0..sizes.len() as u32)?;
        order.sort_unstable_by_key(|&group| {
            (std::cmp::Reverse(sizes[group as usize]), mix(mix(seed) ^ u64::from(group)))
        });
        let (mut loads, mut label_of) = (vec![0; dealt], Array::<u8>::zeroed(sizes.len())?);
        for &group in order.iter() {
            // Ties go to the last fold, so that a single split does not hold out the largest group.
            let lightest = (0..dealt).rev().min_by_key(|&fold| loads[fold]).unwrap_or(0);
            loads[lightest] += sizes[group as usize];
            label_of[group as usize] = lightest as u8;
        }
        let labels = Array::collect(group_of.iter().map(|&group| label_of[group as usize]))?;
        Ok(Self { fitted, dealt, unit: Unit::Side(side), labels, seed })
    }

    pub fn of_pair(&self, row: u32, column: u32) -> u8 {
        match self.unit {
            Unit::Side(side) => self.labels[[row, column][side] as usize],
            Unit::Entry if self.dealt == 0 => NEVER,
            Unit::Entry => {
                let pair = u64::from(row) << 32 | u64::from(column);
                Random::new(self.seed, pair).below(self.dealt) as u8
            }
        }
    }

    /// Whether `fold` holds out the whole of this row or column.
    pub fn holds_out(&self, fold: u8, side: usize, line: usize) -> bool {
        self.unit == Unit::Side(side) && self.labels[line] == fold
    }

    /// The share of the entries that a fold trains on.
    pub fn training_share(&self) -> f64 {
        1.0 - 1.0 / self.dealt.max(2) as f64
    }
}
