//! Passes over a matrix of any size, panel by panel, so that only one panel's factors are in hand.

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use super::dense::zip;
use super::simd::best_level;
use super::tile::{Direction, multiply};
use crate::error::Result;
use crate::store::matrix::{Block, Matrix};
use crate::store::shard::Shard;
use crate::store::tile::Tile;
use crate::stream::budget::{self, MIB};
use crate::stream::{Array, pace};

/// The bytes of tiles in one task, which are read ahead and released together.
const TASK_BYTES: usize = 4 * MIB;
/// The sums that one thread's tasks may hold between two merges.
const SUM_BYTES: usize = 4 * MIB;

/// Consecutive tiles of one panel.
struct Task {
    panel: usize,
    blocks: Range<usize>,
}

impl Task {
    /// The bytes of each shard that the task reads.
    fn spans<'a>(&self, matrix: &'a Matrix) -> impl Iterator<Item = (&'a Shard, Range<usize>)> {
        let runs = matrix.blocks[self.blocks.clone()].chunk_by(|a, b| a.shard == b.shard);
        let panel = self.panel;
        runs.map(move |run| {
            let shard = &matrix.shards[run[0].shard];
            (shard, shard.span(panel, run[0].number..run[0].number + run.len()))
        })
    }
}

/// Cuts each panel into tasks, at least one, that are long enough to pay for sums of their own.
fn plan(matrix: &Matrix, blocks: Range<usize>) -> Vec<Task> {
    let mut tasks = Vec::new();
    for panel in 0..matrix.panels() {
        let whole = Task { panel, blocks: blocks.clone() };
        let bytes: usize = whole.spans(matrix).map(|(_, span)| span.len()).sum();
        let least = 48 * matrix.panel_features(panel).len() + (32 << 10);
        let share = (bytes / 8).clamp(least, TASK_BYTES);
        let (mut start, mut taken) = (blocks.start, 0);
        for at in if bytes > share { blocks.clone() } else { 0..0 } {
            let block = &matrix.blocks[at];
            taken += matrix.shards[block.shard].span(panel, block.number..block.number + 1).len();
            if taken >= share && at + 1 < blocks.end {
                tasks.push(Task { panel, blocks: start..at + 1 });
                (start, taken) = (at + 1, 0);
            }
        }
        tasks.push(Task { panel, blocks: start..blocks.end });
    }
    tasks
}

pub(super) fn verify(matrix: &Matrix, blocks: Range<usize>) -> Result<()> {
    match &matrix.blocks[blocks] {
        [] => Ok(()),
        all @ [first, ..] => {
            let shards = &matrix.shards[first.shard..=all[all.len() - 1].shard];
            shards.par_iter().try_for_each(Shard::verify)
        }
    }
}

/// Adds one tile to the sums of its panel.
type AddTile<'a, T> = dyn Fn(&Block, Tile<'_>, &mut [T]) + Sync + 'a;
/// Receives the features of a panel and their finished sums.
type TakePanel<'a, T> = dyn FnMut(Range<usize>, &mut [T]) -> Result<()> + 'a;

/// Sums `per_feature` values for each feature over `blocks`, and hands over each panel in order.
/// A thread of its own reads ahead of the workers, held back by a bounded channel.
pub(crate) fn reduce_panels<T: Pod + Send + Sync>(
    matrix: &Matrix,
    blocks: Range<usize>,
    per_feature: usize,
    add_tile: &AddTile<'_, T>,
    merge: fn(&mut [T], &[T]),
    take: &mut TakePanel<'_, T>,
) -> Result<()> {
    verify(matrix, blocks.clone())?;
    let tasks = plan(matrix, blocks);
    let threads = rayon::current_num_threads();
    let widest = (0..matrix.panels().min(3)).map(|panel| matrix.panel_features(panel).len()).max();
    let most = widest.unwrap_or(0) * per_feature;
    let wave = (threads * (SUM_BYTES / (most * size_of::<T>()).max(1)).max(1)).min(tasks.len());
    let mut buffers: Vec<Array<T>> =
        (0..wave).map(|_| Array::with_capacity(most)).collect::<Result<_>>()?;
    let mut total = Array::<T>::with_capacity(most)?;
    let stored: u64 = matrix.shards.iter().map(|shard| shard.info.bytes).sum();
    let release = stored as usize > budget::limit() / 2;

    let run = |task: &Task, sums: &mut Array<T>| -> Result<()> {
        sums.clear();
        sums.resize(matrix.panel_features(task.panel).len() * per_feature, T::zeroed())?;
        for block in &matrix.blocks[task.blocks.clone()] {
            let tile = matrix.shards[block.shard].tile(task.panel, block.number);
            // The first tile of a shard can bring in a huge page.
            pace(tile.columns.len() * 6 + if block.number == 0 { MIB } else { 0 });
            add_tile(block, tile, sums);
        }
        for (shard, span) in task.spans(matrix).filter(|_| release) {
            if let Some((_, map)) = shard.stored() {
                map.release(span);
            }
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let (announce, announced) = crossbeam::channel::bounded(2 * wave);
        let tasks = &tasks;
        let read_ahead = move || {
            for task in tasks {
                for (shard, span) in task.spans(matrix) {
                    if let Some((_, map)) = shard.stored() {
                        map.read_ahead(span);
                    }
                }
                if announce.send(()).is_err() {
                    return;
                }
            }
        };
        // Without the reader the channel is closed, and the workers fault their own pages in.
        let _ = std::thread::Builder::new().stack_size(128 << 10).spawn_scoped(scope, read_ahead);
        for first in (0..tasks.len()).step_by(wave.max(1)) {
            let batch = &tasks[first..tasks.len().min(first + wave)];
            announced.iter().take(batch.len()).for_each(drop);
            let work = batch.par_iter().zip(&mut buffers).with_max_len(1);
            work.try_for_each(|(task, sums)| run(task, sums))?;
            for ((at, task), sums) in (first..).zip(batch).zip(&mut buffers) {
                match at.checked_sub(1).is_some_and(|before| tasks[before].panel == task.panel) {
                    true => merge(&mut total, sums),
                    false => std::mem::swap(&mut total, sums),
                }
                if tasks.get(at + 1).is_none_or(|next| next.panel != task.panel) {
                    take(matrix.panel_features(task.panel), &mut total)?;
                }
            }
        }
        Ok(())
    })
}

pub(super) fn add_into(target: &mut [f32], source: &[f32]) {
    zip([source], [target], |[term], [sum]| {
        *sum += term;
        0.0
    });
}

/// X' · `rows` over `blocks`, handed over panel by panel.
pub(crate) fn scatter(
    matrix: &Matrix,
    blocks: Range<usize>,
    rows: &[f32],
    width: usize,
    take: &mut TakePanel<'_, f32>,
) -> Result<()> {
    scatter_as(Direction::Scatter, matrix, blocks, rows, width, take)
}

pub(super) fn scatter_as(
    direction: Direction,
    matrix: &Matrix,
    blocks: Range<usize>,
    rows: &[f32],
    width: usize,
    take: &mut TakePanel<'_, f32>,
) -> Result<()> {
    let add_tile = |block: &Block, tile: Tile<'_>, sums: &mut [f32]| {
        let rows = &rows[block.rows.start * width..block.rows.end * width];
        pace(size_of_val(rows));
        multiply(best_level(), tile, direction, width, rows, sums);
    };
    reduce_panels(matrix, blocks, width, &add_tile, add_into, take)
}

/// Adds X · `factors` to `rows`, which holds a slice for each of `blocks`.
pub(super) fn gather(
    matrix: &Matrix,
    blocks: Range<usize>,
    factors: &[f32],
    width: usize,
    rows: &mut [&mut [f32]],
) {
    for panel in 0..matrix.panels() {
        let features = matrix.panel_features(panel);
        let factors = &factors[features.start * width..features.end * width];
        pace(size_of_val(factors));
        matrix.blocks[blocks.clone()].par_iter().zip(&mut *rows).for_each(|(block, rows)| {
            let tile = matrix.shards[block.shard].tile(panel, block.number);
            pace(size_of_val(*rows) + tile.columns.len() * 6);
            multiply(best_level(), tile, Direction::Gather, width, factors, rows);
        });
    }
}
