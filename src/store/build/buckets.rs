//! An external distribution sort: the spool's cells, with their final rows and features, in
//! buckets of consecutive rows that each fit in a thread's memory.
//!
//! A thread fills a slab with runs, sorts it by row and writes it out. The slab then holds one
//! piece of each bucket that it touches, so input that is nearly in order gives few pieces.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::Gathered;
use super::dictionary::FIRST_CODE;
use super::runs::{self, ByRow};
use super::spool::Segment;
use crate::error::{Error, OnFile, Result};
use crate::job::Job;
use crate::stream::{Array, Sorter, budget, pace};

/// A bucket, and the offset in bytes and the length in words of some of its runs.
type Piece = [u64; 3];

pub(super) struct Buckets {
    file: File,
    /// The first row of each bucket, and the end.
    first_rows: Vec<u32>,
    /// The cells and rows of each bucket, and the number at which a bucket ends.
    weights: Vec<usize>,
    full: usize,
    pieces: Array<Piece>,
}

impl Buckets {
    /// `positions` gives each feature's number its place, and a thread may use `room` bytes.
    pub fn fill(
        gathered: &mut Gathered,
        positions: &[u32],
        room: usize,
        job: &Job,
    ) -> Result<Self> {
        gathered.rows.aim_direct(|number| number)?;
        gathered.features.aim_direct(|number| positions[number as usize])?;
        let mut buckets = Self::plan(&gathered.rows.counts, (room / 64).max(1))?;
        let distribution = Distribution {
            gathered,
            positions,
            buckets: &buckets,
            slab_words: room / 10,
            end: AtomicU64::new(0),
            pieces: Mutex::default(),
            job,
        };
        let segments: Vec<_> = gathered.spool.segments().collect();
        let done = AtomicU64::new(0);
        segments.par_iter().enumerate().with_max_len(1).try_for_each(|(number, &segment)| {
            distribution.add(number, segment)?;
            job.progress("sorting", done.fetch_add(1, Relaxed) + 1, segments.len() as u64);
            Ok(())
        })?;
        let mut pieces = distribution.pieces.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut sorter = Sorter::new();
        for &piece in pieces.iter() {
            pace(size_of::<Piece>());
            sorter.push(piece)?;
        }
        pieces.clear();
        sorter.drain(|piece| pieces.push(piece))?;
        buckets.pieces = pieces;
        Ok(buckets)
    }

    fn plan(row_cells: &[u32], full: usize) -> Result<Self> {
        let (mut first_rows, mut weights, mut weight) = (vec![0], Vec::new(), 0);
        for (row, &cells) in row_cells.iter().enumerate() {
            pace(size_of::<u32>());
            weight += cells as usize + 1;
            if weight >= full || row + 1 == row_cells.len() {
                first_rows.push(row as u32 + 1);
                weights.push(std::mem::take(&mut weight));
            }
        }
        Ok(Self { file: budget::scratch_file()?, first_rows, weights, full, pieces: Array::new() })
    }

    /// Ranges of buckets that fit in memory together: one for each thread, unless rows are long.
    pub fn waves(&self, threads: usize) -> impl Iterator<Item = Range<usize>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let (first, mut weight) = (next, 0);
            while next < self.weights.len().min(first + threads) && weight < threads * self.full {
                weight += self.weights[next];
                next += 1;
            }
            (first < next).then_some(first..next)
        })
    }

    pub fn rows(&self, bucket: usize) -> Range<u32> {
        self.first_rows[bucket]..self.first_rows[bucket + 1]
    }

    /// The runs of a bucket, in no particular order.
    pub fn read(&self, bucket: usize) -> Result<Vec<u32>> {
        let start = |bucket| {
            self.pieces.partition_point(|piece| {
                self.pieces.pace_jump();
                piece[0] < bucket as u64
            })
        };
        let pieces = &self.pieces[start(bucket)..start(bucket + 1)];
        let mut words = vec![0u32; pieces.iter().map(|piece| piece[2] as usize).sum()];
        let mut rest = &mut words[..];
        for &[_, offset, length] in pieces {
            let piece;
            (piece, rest) = rest.split_at_mut(length as usize);
            (self.file.read_exact_at(bytemuck::cast_slice_mut(piece), offset))
                .map_err(|error| Error::io(&budget::work_dir(), error))?;
        }
        Ok(words)
    }
}

struct Distribution<'a> {
    gathered: &'a Gathered,
    positions: &'a [u32],
    buckets: &'a Buckets,
    slab_words: usize,
    /// How much of the file is spoken for. What a slab does not use stays a hole.
    end: AtomicU64,
    pieces: Mutex<Array<Piece>>,
    job: &'a Job,
}

impl Distribution<'_> {
    fn add(&self, number: usize, segment: Segment<'_>) -> Result<()> {
        let Gathered { rows, features, .. } = self.gathered;
        let row_table = rows.segment_table(number, |number| number)?;
        let feature_table =
            features.segment_table(number, |number| self.positions[number as usize])?;
        let (direct_rows, direct_features) = (&*rows.direct, &*features.direct);
        let (mut slab, mut records) = (Vec::with_capacity(self.slab_words), segment.cells());
        while records.advance()? {
            self.job.check()?;
            if slab.len() + records.words.len() > self.slab_words {
                self.write(&slab)?;
                slab.clear();
            }
            for run in runs::iter(&records.words).filter(|run| !run.features.is_empty()) {
                let start = slab.len();
                slab.extend_from_slice(run.words);
                slab[start] = translate(run.row, direct_rows, &row_table);
                for feature in &mut slab[start + 2..][..run.features.len()] {
                    *feature = translate(*feature, direct_features, &feature_table);
                }
            }
        }
        self.write(&slab)
    }

    fn write(&self, slab: &[u32]) -> Result<()> {
        let Buckets { file, first_rows, .. } = self.buckets;
        let (mut sorted, mut unwritten) = (ByRow::new(slab), Vec::new());
        // Joining runs mostly shortens them, but gives values to binary runs that join others.
        let most = if runs::iter(slab).any(|run| run.values.is_some()) { 2 } else { 1 };
        let mut offset = self.end.fetch_add(most * size_of_val(slab) as u64, Relaxed);
        let (mut pieces, mut bucket_end) = (Vec::<Piece>::new(), 0);
        while let Some(row) = sorted.next_row() {
            let start = unwritten.len();
            if row >= bucket_end {
                let next = first_rows.partition_point(|&first| first <= row);
                bucket_end = first_rows[next];
                pieces.push([next as u64 - 1, offset + size_of_val(&*unwritten) as u64, 0]);
            }
            sorted.take(row);
            runs::push(&mut unwritten, row, &sorted.features, &sorted.values);
            let last = pieces.len() - 1;
            pieces[last][2] += (unwritten.len() - start) as u64;
            if unwritten.len() >= 1 << 16 || sorted.next_row().is_none() {
                (file.write_all_at(bytemuck::cast_slice(&unwritten), offset))
                    .on_file(&budget::work_dir())?;
                offset += size_of_val(&*unwritten) as u64;
                unwritten.clear();
            }
        }
        self.pieces.lock().unwrap_or_else(PoisonError::into_inner).extend_from_slice(&pieces)
    }
}

#[inline]
fn translate(code: u32, direct: &[u32], table: &[u32]) -> u32 {
    match code.checked_sub(FIRST_CODE) {
        None => direct[code as usize],
        Some(place) => table[place as usize],
    }
}
