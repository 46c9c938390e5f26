//! The checkpoints of earlier releases know their data by the bytes of a store of format 1.

use super::Store;
use super::manifest::Manifest;
use super::rows::RowChunk;
use super::shard::ShardBuilder;
use super::tile::{BLOCK_ROWS, BlockEncoder, block_cells};
use crate::error::Result;

impl Store {
    /// The fingerprint that the same cells and names had in that format. It takes a pass.
    pub(crate) fn fingerprint_of_format_1(&self) -> Result<u64> {
        let matrix = self.matrix();
        let mut encoder = BlockEncoder::new(matrix.features);
        encoder.may_pack = false;
        let (mut shard, mut shards, mut done) = (ShardBuilder::default(), Vec::new(), 0);
        for block in 0..matrix.blocks.len() {
            for row in RowChunk::of_block(matrix, block)?.iter() {
                row.cells().for_each(|(feature, value)| encoder.push(feature, value));
                encoder.end_row();
                done += 1;
                let is_last = done == matrix.rows;
                let is_full =
                    encoder.rows() == BLOCK_ROWS || encoder.cells() >= block_cells(matrix.features);
                if is_full || is_last {
                    shard.push(&encoder.finish())?;
                }
                if shard.is_full() || is_last {
                    shards.push(shard.finish(&mut |_| Ok(()))?);
                }
            }
        }
        Ok(Manifest { shards, ..self.manifest.clone() }.fingerprint())
    }
}
