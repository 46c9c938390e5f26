//! The kernels over a whole store, for `benches/kernels.rs`. This is not part of the API.

use std::ops::Range;

use super::{Dense, LANE, Sweep, split_work};
use crate::error::Result;
use crate::job::Job;
use crate::store::Store;
use crate::store::matrix::{Matrix, MatrixBuilder};
use crate::store::tile::{BlockEncoder, is_block_full};

/// Factors of rank 16 for each feature of a matrix.
pub struct Products {
    matrix: Matrix,
    parts: Vec<Range<usize>>,
    input: Dense,
    output: Dense,
}

impl Products {
    /// Over a copy of the store in which feature f has become f modulo `features`, so that the
    /// same cells can be timed with factors that fit in a cache.
    pub fn new(store: &Store, features: usize) -> Result<Self> {
        let source = store.matrix();
        let features = features.min(source.features);
        let (mut builder, mut encoder) =
            (MatrixBuilder::new(features), BlockEncoder::new(features));
        for (number, block) in source.blocks.iter().enumerate() {
            let mut cells = Vec::with_capacity(block.cells);
            source.for_each_cell(number..number + 1, |row, feature, value| {
                cells.push((row, feature, value))
            })?;
            cells.sort_by_key(|cell| cell.0);
            let mut cells = cells.into_iter().peekable();
            for row in block.rows.clone() {
                while let Some((_, feature, value)) = cells.next_if(|cell| cell.0 == row) {
                    encoder.push((feature % features) as u32, value);
                }
                encoder.end_row();
                if is_block_full(encoder.rows(), encoder.cells(), features)
                    || row + 1 == block.rows.end
                {
                    builder.push(&encoder.finish())?;
                }
            }
        }
        let (matrix, mut input) = (builder.finish()?, Dense::zeroed(features, LANE)?);
        input.fill(1e-3);
        let parts = split_work(&matrix, 0..matrix.blocks.len(), |block| matrix.blocks[block].cells);
        Ok(Self { matrix, parts, output: input.zeroed_like()?, input })
    }

    /// X D if `gather`, a weight on each row, and X' times that if `scatter`.
    pub fn run(&mut self, gather: bool, scatter: bool, job: &Job) -> Result<()> {
        let sweep = Sweep {
            matrix: &self.matrix,
            parts: &self.parts,
            width: LANE,
            input: gather.then_some(&self.input),
            output: scatter.then_some(&mut self.output),
            squares: false,
        };
        job.run(|| {
            sweep.run(&|_, rows| rows.iter_mut().for_each(|value| *value = 0.25 * *value + 1.0))
        })
    }
}
