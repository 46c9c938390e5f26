//! The items with the highest scores in a stream.

use super::Array;
use crate::error::Result;

pub(crate) struct TopK {
    pub k: usize,
    /// No item with this score or less is among the best.
    pub floor: f32,
    /// The complement of the score's bits, and the item: ascending order is the best first.
    found: Array<[u32; 2]>,
}

impl TopK {
    pub fn new(k: usize) -> Self {
        Self { k, floor: 0.0, found: Array::new() }
    }

    #[inline]
    pub fn offer(&mut self, score: f32, item: u32) -> Result<()> {
        if score > self.floor { self.add(score, item) } else { Ok(()) }
    }

    #[cold]
    fn add(&mut self, score: f32, item: u32) -> Result<()> {
        self.found.push([!score.to_bits(), item])?;
        if self.found.len() > 2 * self.k {
            self.floor = f32::from_bits(!self.found.select_nth_unstable(self.k).1[0]);
            self.found.truncate(self.k + 1);
        }
        Ok(())
    }

    /// The best k items with a score above zero, and maybe more, from the best down.
    pub fn ranked(&mut self) -> impl Iterator<Item = (f32, u32)> {
        self.found.sort_unstable();
        self.found.iter().map(|&[score, item]| (f32::from_bits(!score), item))
    }
}
