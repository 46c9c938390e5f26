//! An array cut into pieces, for threads to write to.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::stream::pace;

pub(crate) struct Pieces<'a, T>(Vec<Mutex<&'a mut [T]>>);

impl<'a, T> Pieces<'a, T> {
    /// Pieces of these lengths. Those past the end of `values` are empty.
    pub fn new(mut values: &'a mut [T], lengths: impl Iterator<Item = usize>) -> Self {
        let cut = |length| Mutex::new(values.split_off_mut(..length).unwrap_or_default());
        Self(lengths.map(cut).collect())
    }

    /// A piece, within the budget.
    pub fn get(&self, piece: usize) -> MutexGuard<'_, &'a mut [T]> {
        let piece = self.0[piece].lock().unwrap_or_else(PoisonError::into_inner);
        pace(size_of_val(*piece));
        piece
    }
}
