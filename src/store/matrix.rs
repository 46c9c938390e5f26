//! A sparse matrix as a list of shards: a store's features, or a working set cut from them.

use std::ops::Range;

use rayon::prelude::*;

use super::shard::{Shard, ShardBuilder};
use super::tile::{BlockEncoder, EncodedBlock, Tile, panel_count, panel_features};
use crate::error::Result;
use crate::stream::budget;

/// Where a block of rows lies.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub shard: usize,
    /// Its number within the shard.
    pub number: usize,
    pub rows: Range<usize>,
    pub cells: usize,
}

pub(crate) struct Matrix {
    pub rows: usize,
    pub features: usize,
    pub nonzeros: u64,
    pub shards: Vec<Shard>,
    pub blocks: Vec<Block>,
    stored_bytes: u64,
}

impl Matrix {
    pub fn new(features: usize, shards: Vec<Shard>) -> Self {
        let (mut blocks, mut rows) = (Vec::new(), 0);
        for (position, shard) in shards.iter().enumerate() {
            for number in 0..shard.info.blocks {
                let (start, cells) = (rows, shard.block_cells(number));
                rows += shard.block_rows(number);
                blocks.push(Block { shard: position, number, rows: start..rows, cells });
            }
        }
        let nonzeros = shards.iter().map(|shard| shard.info.nonzeros).sum();
        let stored = shards.iter().filter(|shard| shard.is_stored());
        let stored_bytes = stored.map(|shard| shard.info.bytes).sum();
        Self { rows, features, nonzeros, shards, blocks, stored_bytes }
    }

    /// Whether it is too large to stay mapped from one pass to the next, so that passes copy its tiles.
    pub fn is_streamed(&self) -> bool {
        self.stored_bytes as usize > budget::limit() / 2
    }

    /// Whether most cells are packed. A listed one takes two bytes or more.
    pub fn is_packed(&self) -> bool {
        2 * self.shards.iter().map(|shard| shard.info.bytes).sum::<u64>() < 3 * self.nonzeros
    }

    /// Visits one panel's tiles in order, each with the number of its block.
    pub fn scan(
        &self,
        panel: usize,
        blocks: Range<usize>,
        mut visit: impl FnMut(usize, Tile<'_>),
    ) -> Result<()> {
        let mut block = blocks.start;
        for (shard, numbers) in self.runs(blocks) {
            self.shards[shard].scan(panel, numbers, self.is_streamed(), &mut |tile| {
                visit(block, tile);
                block += 1;
            })?;
        }
        Ok(())
    }

    /// The bytes of one panel's tiles in `blocks`.
    pub fn bytes_of(&self, panel: usize, blocks: Range<usize>) -> usize {
        self.runs(blocks).map(|(shard, blocks)| self.shards[shard].span(panel, blocks).len()).sum()
    }

    /// A matrix with no features, whose blocks do not straddle the ends of `local`.
    pub fn blank(rows: usize, block_rows: usize, local: &Range<usize>) -> Result<Self> {
        let (mut builder, mut encoder) = (MatrixBuilder::new(0), BlockEncoder::new(0));
        for done in 1..=rows {
            encoder.end_row();
            if encoder.rows() == block_rows || [local.start, local.end, rows].contains(&done) {
                builder.push(&encoder.finish())?;
            }
        }
        builder.finish()
    }

    pub fn panels(&self) -> usize {
        panel_count(self.features)
    }

    pub fn panel_features(&self, panel: usize) -> Range<usize> {
        panel_features(panel, self.features)
    }

    /// Each shard that holds some of `blocks`, with their numbers in it.
    pub fn runs(&self, blocks: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
        let runs = self.blocks[blocks].chunk_by(|a, b| a.shard == b.shard);
        runs.map(|run| (run[0].shard, run[0].number..run[0].number + run.len()))
    }

    /// Verifies the shards of `blocks`, on all threads.
    pub fn verify(&self, blocks: Range<usize>) -> Result<()> {
        let runs: Vec<_> = self.runs(blocks).collect();
        let check = |(shard, blocks): (usize, _)| self.shards[shard].verify_blocks(blocks).err();
        runs.into_par_iter().with_max_len(1).find_map_first(check).map_or(Ok(()), Err)
    }

    /// The share of the tiles' bytes that lie in `panels`.
    pub fn share_of(&self, panels: &[usize]) -> f64 {
        let bytes = |panel: usize| -> usize {
            self.shards.iter().map(|shard| shard.span(panel, 0..shard.info.blocks).len()).sum()
        };
        let all: usize = (0..self.panels()).map(bytes).sum();
        panels.iter().copied().map(bytes).sum::<usize>() as f64 / all.max(1) as f64
    }

    /// Calls `visit` with the row, feature and value of every cell, block by block.
    pub fn for_each_cell(
        &self,
        blocks: Range<usize>,
        mut visit: impl FnMut(usize, usize, f32),
    ) -> Result<()> {
        self.for_each_tile(blocks, |[top, first], tile| {
            tile.for_each_cell(|row, column, x| visit(top + row, first + column, x))
        })
    }

    /// Calls `visit` with the first row and feature of every tile, and the tile, block by block.
    pub fn for_each_tile(
        &self,
        blocks: Range<usize>,
        mut visit: impl FnMut([usize; 2], Tile<'_>),
    ) -> Result<()> {
        let mut buffer = Vec::new();
        for block in &self.blocks[blocks] {
            let shard = &self.shards[block.shard];
            shard.verify_blocks(block.number..block.number + 1)?;
            for panel in 0..self.panels() {
                let first = self.panel_features(panel).start;
                visit([block.rows.start, first], shard.fetch(panel, block.number, &mut buffer)?);
            }
        }
        Ok(())
    }
}

/// Builds a matrix that lasts only as long as the process.
pub(crate) struct MatrixBuilder {
    features: usize,
    shards: Vec<Shard>,
    open: ShardBuilder,
}

impl MatrixBuilder {
    pub fn new(features: usize) -> Self {
        Self { features, shards: Vec::new(), open: ShardBuilder::default() }
    }

    pub fn push(&mut self, block: &EncodedBlock) -> Result<()> {
        self.open.push(block)?;
        if self.open.is_full() {
            self.shards.push(self.open.finish_temporary(self.features)?);
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Matrix> {
        if !self.open.is_empty() {
            self.shards.push(self.open.finish_temporary(self.features)?);
        }
        Ok(Matrix::new(self.features, self.shards))
    }
}
