//! An external distribution sort: the spool's cells, with their final rows and features, in
//! buckets of consecutive rows that each fit in a thread's memory.
//!
//! A thread fills a slab with runs, sorts it by row and writes it out. The slab then holds one
//! piece of each bucket that it touches, so input that is nearly in order gives few pieces.
//! Records whose rows lie together already, and whose features are indices, are not copied at all.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::dictionary::FIRST_CODE;
use super::runs::{self, ByRow};
use super::spool::Segment;
use super::{FEATURES, Gathered, ROWS};
use crate::error::{Error, OnFile, Result};
use crate::job::Job;
use crate::stream::{Array, Sorter, budget, pace};

/// A bucket, and the place, offset and length in bytes of some of its runs.
type Piece = [u64; 4];
/// The place of runs that were copied. Any other is the number of a segment of the spool.
const COPIED: u64 = u64::MAX;
/// A segment's table of rows is read again for each bucket that has records in it.
const MOST_ROW_NAMES: u64 = 1 << 18;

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
    pub fn read(&self, bucket: usize, gathered: &Gathered) -> Result<Vec<u32>> {
        let start = |bucket| {
            self.pieces.partition_point(|piece| {
                self.pieces.pace_jump();
                piece[0] < bucket as u64
            })
        };
        let pieces = &self.pieces[start(bucket)..start(bucket + 1)];
        let mut words = Vec::with_capacity(pieces.iter().map(|piece| piece[3] as usize / 4).sum());
        for of_place in pieces.chunk_by(|one, other| one[1] == other[1]) {
            let spans = of_place.iter().map(|&[_, _, offset, length]| offset..offset + length);
            if of_place[0][1] != COPIED {
                gathered.read_in_place(
                    of_place[0][1] as usize,
                    spans,
                    self.rows(bucket),
                    &mut words,
                )?;
                continue;
            }
            for span in spans {
                let start = words.len();
                words.resize(start + (span.end - span.start) as usize / 4, 0);
                (self
                    .file
                    .read_exact_at(bytemuck::cast_slice_mut(&mut words[start..]), span.start))
                .map_err(|error| Error::io(&budget::work_dir(), error))?;
            }
        }
        Ok(words)
    }
}

impl Gathered {
    /// Adds the runs of `rows` to `words`, from the records at `spans` of a segment.
    fn read_in_place(
        &self,
        number: usize,
        spans: impl Iterator<Item = Range<u64>>,
        rows: Range<u32>,
        words: &mut Vec<u32>,
    ) -> Result<()> {
        let segment = self.spool.segments().nth(number).expect("a piece names a segment");
        let row_table = self.rows.segment_table(number, |number| number)?;
        for mut records in spans.map(|span| segment.at(span)) {
            while records.advance()? {
                self.add_translated(&records.words, [&row_table, &[]], rows.clone(), words);
            }
        }
        Ok(())
    }

    /// Adds the runs of `rows` in `spooled` to `words`, with their final rows and features.
    fn add_translated(
        &self,
        spooled: &[u32],
        tables: [&[u32]; 2],
        rows: Range<u32>,
        words: &mut Vec<u32>,
    ) {
        let (direct_rows, direct_features) = (&*self.rows.direct, &*self.features.direct);
        for run in runs::iter(spooled).filter(|run| !run.features.is_empty()) {
            let (start, row) = (words.len(), translate(run.row, direct_rows, tables[ROWS]));
            if rows.contains(&row) {
                words.extend_from_slice(run.words);
                words[start] = row;
                for feature in &mut words[start + 2..][..run.features.len()] {
                    *feature = translate(*feature, direct_features, tables[FEATURES]);
                }
            }
        }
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
        let may_stay = feature_table.is_empty() && segment.outline.names[ROWS] <= MOST_ROW_NAMES;
        let (mut slab, mut records) = (Vec::with_capacity(self.slab_words), segment.cells());
        let (mut staying, mut next) = (Vec::new(), records.position());
        while records.advance()? {
            self.job.check()?;
            let offset = std::mem::replace(&mut next, records.position());
            if let Some(buckets) =
                may_stay.then(|| self.neighbours(&records.words, &row_table)).flatten()
            {
                staying
                    .extend(buckets.map(|bucket| [bucket, number as u64, offset, next - offset]));
                continue;
            }
            if slab.len() + records.words.len() > self.slab_words {
                self.write(&slab)?;
                slab.clear();
            }
            self.gathered.add_translated(
                &records.words,
                [&row_table, &feature_table],
                0..u32::MAX,
                &mut slab,
            );
        }
        self.write(&slab)?;
        self.pieces.lock().unwrap_or_else(PoisonError::into_inner).extend_from_slice(&staying)
    }

    /// The buckets of a record's rows, if they are one or two in a row.
    fn neighbours(&self, record: &[u32], row_table: &[u32]) -> Option<Range<u64>> {
        let direct = &*self.gathered.rows.direct;
        let rows = runs::iter(record)
            .filter(|run| !run.features.is_empty())
            .map(|run| translate(run.row, direct, row_table));
        let ends = rows
            .map(|row| [row, row])
            .reduce(|[low, high], [row, _]| [low.min(row), high.max(row)])?;
        let [first, last] = ends
            .map(|row| self.buckets.first_rows.partition_point(|&first| first <= row) as u64 - 1);
        (last - first <= 1).then_some(first..last + 1)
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
                pieces.push([next as u64 - 1, COPIED, offset + size_of_val(&*unwritten) as u64, 0]);
            }
            sorted.take(row);
            runs::push(&mut unwritten, row, &sorted.features, &sorted.values);
            let last = pieces.len() - 1;
            pieces[last][3] += size_of_val(&unwritten[start..]) as u64;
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
