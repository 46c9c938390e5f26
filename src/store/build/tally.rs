//! Counts of the names that are small indices, shared by all readers.

use super::dictionary::FIRST_CODE;
use super::runs;
use crate::error::Result;
use crate::stream::Array;

/// For rows and for features: at each index, 0 if it was never seen, or else 1 more than its
/// count. A row counts all its cells, and a feature those that are not zero.
pub(super) struct Tally {
    pub slots: [Array<u32>; 2],
    expected: [u32; 2],
}

impl Tally {
    /// Indices should stay below `expected`. Larger ones only cost time.
    pub fn new(expected: [u32; 2]) -> Self {
        Self { slots: Default::default(), expected }
    }

    /// Counts the indices in runs.
    pub fn add(&mut self, words: &[u32]) -> Result<()> {
        let [rows, features] = &mut self.slots;
        for run in runs::iter(words) {
            count(rows, self.expected[0], [(run.row, run.features.len() as u32)].into_iter())?;
            let codes = run.features.iter().copied();
            match run.values {
                None => count(features, self.expected[1], codes.map(|code| (code, 1)))?,
                Some(values) => {
                    let nonzero = values.iter().map(|&value| u32::from(value != 0.0));
                    count(features, self.expected[1], codes.zip(nonzero))?;
                }
            }
        }
        Ok(())
    }
}

/// Up to this many slots, the array grows like any other.
const FEW: usize = 4096;

#[cold]
fn lengthen(array: &mut Array<u32>, length: usize, expected: u32) -> Result<()> {
    if array.len() <= FEW && length > FEW {
        // Growing step by step would need room for two copies.
        let mut whole = Array::resident(expected as usize)?;
        whole.extend_from_slice(array)?;
        *array = whole;
    }
    array.resize(length, 0)
}

#[inline]
fn count(
    array: &mut Array<u32>,
    expected: u32,
    counts: impl Iterator<Item = (u32, u32)>,
) -> Result<()> {
    let mut slots = &mut **array;
    for (index, count) in counts.filter(|&(code, _)| code < FIRST_CODE) {
        let index = index as usize;
        if index >= slots.len() {
            lengthen(array, index + 1, expected)?;
            slots = array;
        }
        slots[index] = slots[index].max(1).saturating_add(count);
    }
    Ok(())
}
