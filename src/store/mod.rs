//! Immutable sharded matrices with the names of their rows and features, and the observed entries.

pub(crate) mod entries;
pub(crate) mod matrix;
pub(crate) mod shard;
pub(crate) mod tile;

use std::path::Path;

use crate::error::{Error, Result};
use crate::input::ReadOptions;
use crate::job::Job;
use crate::stream::Names;
use matrix::Matrix;

/// The features of rows (X) or of columns (Y).
pub struct Store {
    matrix: Matrix,
}

impl Store {
    /// Opens a store, or converts any other readable file or folder into a temporary one.
    pub fn open(path: impl AsRef<Path>, _: &ReadOptions, _: &Job) -> Result<Self> {
        Err(Error::input("not a store").in_file(path.as_ref()))
    }

    pub(crate) fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// Calls `visit` with the position and name of each row, in order.
    pub(crate) fn for_each_row(&self, _: &mut dyn FnMut(usize, &str) -> Result<()>) -> Result<()> {
        Ok(())
    }

    /// Calls `visit` with the position and name of each feature, most frequent first.
    pub(crate) fn for_each_feature(
        &self,
        _: &mut dyn FnMut(usize, &str) -> Result<()>,
    ) -> Result<()> {
        Ok(())
    }

    /// A hash of the cells and names.
    pub(crate) fn fingerprint(&self) -> u64 {
        0
    }

    /// How the input was read, which a model keeps so that new input is read alike.
    pub(crate) fn read_options(&self) -> ReadOptions {
        ReadOptions::default()
    }

    /// The names of all rows.
    pub(crate) fn row_names(&self) -> Result<Names> {
        let mut names = Names::default();
        self.for_each_row(&mut |_, name| names.push(name))?;
        Ok(names)
    }
}
