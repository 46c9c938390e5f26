//! Matrices, whose rows and columns have numbers and no names.

pub(crate) mod libsvm;
mod market;
mod npy;
mod numpy;
mod scipy;

pub(crate) use market::Market;
pub(crate) use numpy::Numpy;
pub(crate) use scipy::Scipy;

use crate::error::{Error, Result};
use crate::input::values::{Key, Place};

pub(crate) struct Cell {
    pub row: u32,
    pub column: u32,
    /// A pattern has no values.
    pub value: Option<f64>,
    pub place: Place,
}

pub(crate) trait Matrix: Send + Sync + 'static {
    const NAME: &str;
    /// What the format calls its first row and column.
    const FIRST: u64;

    fn size(&self) -> [u32; 2];

    /// Visits the stored cells, each of which lies within the size.
    fn for_each(&self, visit: &mut dyn FnMut(Cell) -> Result<()>) -> Result<()>;
}

/// Refuses a side that a store cannot hold.
pub(crate) fn side(length: u64) -> Result<u32> {
    u32::try_from(length).ok().filter(|&length| length < Key::INDEX_END).ok_or_else(|| {
        Error::input(format!("a side of {length} is past the limit of {}", Key::INDEX_END - 1))
    })
}
