//! Sparse lines of (place, value), for consecutive keys.

use crate::error::Result;
use crate::stream::{Array, Sorter};

/// A value is kept as its bits.
#[derive(Default)]
pub(super) struct Lists {
    starts: Array<u64>,
    pub cells: Array<[u32; 2]>,
}

impl Lists {
    /// From (key, place, bits) in any order.
    pub fn of(keys: usize, triples: impl Iterator<Item = [u32; 3]>) -> Result<Self> {
        let (mut lists, mut sorter) = (Self::default(), Sorter::new());
        triples.into_iter().try_for_each(|triple| sorter.push(triple))?;
        sorter.drain(|[key, place, bits]| {
            lists
                .starts
                .resize(lists.starts.len().max(key as usize + 1), lists.cells.len() as u64)?;
            lists.cells.push([place, bits])
        })?;
        lists.starts.resize(keys + 1, lists.cells.len() as u64)?;
        Ok(lists)
    }

    pub fn keys(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    pub fn get(&self, key: usize) -> &[[u32; 2]] {
        self.cells.pace_jump();
        self.starts
            .get(key..key + 2)
            .map_or(&[], |ends| &self.cells[ends[0] as usize..ends[1] as usize])
    }

    /// With its places, of which there are so many, as the keys.
    pub fn transposed(&self, places: usize) -> Result<Self> {
        let turned =
            |key: usize| self.get(key).iter().map(move |&[place, bits]| [place, key as u32, bits]);
        Self::of(places, (0..self.keys()).flat_map(turned))
    }
}
