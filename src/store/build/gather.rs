//! Reads the parts of a source on all threads, into the spool.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, Once, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::dictionary::Dictionary;
use super::spool::{Log, Spool};
use super::tally::Tally;
use super::{Builder, FEATURES, ROWS, Room, WORTH_A_FORECAST, runs};
use crate::error::{Error, ErrorKind, OnFile, Result};
use crate::input::{Batch, Code, Key};
use crate::stream::Array;
use crate::stream::budget::{self, show_bytes};

/// Segments are also the units in which threads later sort the cells.
const SEGMENT_BYTES: u64 = 128 << 20;
/// The longest name, in bytes.
const NAME_BYTES: usize = 1 << 20;

/// Where to keep the spool so that a later run can go on from it, and how often to commit.
pub(crate) struct Checkpoints {
    pub folder: PathBuf,
    pub every: Duration,
    /// Whether all ranks of the job add to this spool.
    pub shared: bool,
}

impl Checkpoints {
    pub(super) fn not_shared(&self) -> Error {
        Error::new(ErrorKind::System, "the ranks do not all see this scratch folder")
            .in_file(&self.folder)
            .advise("write the output to a disk that all ranks share")
    }
}

/// What the reading threads share.
struct Work<'a> {
    parts: &'a [u32],
    next: AtomicUsize,
    finished: AtomicU64,
    /// Later parts are abandoned and earlier ones go on, so the error is that of the first.
    first_failed: AtomicUsize,
    tally: Mutex<Tally>,
    forecast: Once,
}

impl Builder<'_> {
    /// Returns the spool, and the tally's slots for rows and features.
    pub(super) fn gather(&self) -> Result<(Spool, [Array<u32>; 2])> {
        let (mut spool, mut tally) = (Spool::default(), Tally::new(self.room.direct));
        let all = self.source.parts();
        let mut left: Vec<u32> = (0..all as u32).collect();
        self.recover(&mut spool, &mut left, &mut tally)?;
        if left.len() < all {
            self.job.note(format!(
                "resumed: {} of the {all} parts of the input were read earlier, and any counts of \
                 records kept and dropped leave them out",
                all - left.len()
            ));
        }
        let (shared, run) = (self.checkpoints.as_ref().filter(|kept| kept.shared), spool.0.len());
        let own = if shared.is_some() { self.deal(&left, run)?.0 } else { left.clone() };
        let (mut logs, mut tally) = self.read(&own, run, tally)?;
        spool.0.append(&mut logs);
        if shared.is_some() {
            let ranks = self.job.cluster().size();
            self.job
                .log(format!("{ranks} ranks read {} parts, and each counts its own", left.len()));
        }
        if !own.is_empty() || all == 0 {
            self.source.summarise(self.job);
        }
        if let Some(kept) = shared {
            self.meet(&[]);
            left.retain(|part| own.binary_search(part).is_err());
            self.recover(&mut spool, &mut left, &mut tally)?;
            if !left.is_empty() {
                return Err(kept.not_shared());
            }
        }
        Ok((spool, tally.slots))
    }

    /// Reads `parts` into a log for each thread. `run` tells these logs from those of earlier runs.
    pub(super) fn read(
        &self,
        parts: &[u32],
        run: usize,
        tally: Tally,
    ) -> Result<(Vec<Log>, Tally)> {
        let rank = self.job.cluster().rank();
        let create = |thread: usize| {
            let name = format!("{run}-{rank}-{thread}.log");
            Log::create(self.checkpoints.as_ref().map(|kept| kept.folder.join(name)))
        };
        let threads = self.job.threads().min(parts.len());
        let mut logs = (0..threads).map(create).collect::<Result<Vec<_>>>()?;
        let work = Work {
            parts,
            next: AtomicUsize::new(0),
            finished: AtomicU64::new(0),
            first_failed: AtomicUsize::new(usize::MAX),
            tally: Mutex::new(tally),
            forecast: Once::new(),
        };
        let failures = logs.par_iter_mut().filter_map(|log| self.read_parts(&work, log).err());
        if let Some((_, error)) = failures.min_by_key(|failure| failure.0) {
            return Err(error);
        }
        Ok((logs, work.tally.into_inner().unwrap_or_else(PoisonError::into_inner)))
    }

    /// Adds the logs of earlier runs or of other ranks to `spool`, and takes their parts off `left`.
    fn recover(&self, spool: &mut Spool, left: &mut Vec<u32>, tally: &mut Tally) -> Result<()> {
        let Some(Checkpoints { folder, .. }) = &self.checkpoints else { return Ok(()) };
        let (mut found, mut held) = (Spool::default(), Vec::new());
        for entry in folder.read_dir().on_file(folder)? {
            let path = entry.on_file(folder)?.path();
            let is_new = spool.0.iter().all(|log| log.path != path);
            if is_new && path.extension().is_some_and(|end| end == "log") {
                let (log, mut parts) = Log::recover(&path, self.job)?;
                held.append(&mut parts);
                found.0.push(log);
            }
        }
        held.sort_unstable();
        left.retain(|part| held.binary_search(part).is_err());
        for mut cells in found.segments().map(|segment| segment.cells()) {
            while cells.advance()? {
                self.job.check()?;
                tally.add(&cells.words)?;
            }
        }
        spool.0.append(&mut found.0);
        Ok(())
    }

    /// Says what a spool of this size means for the disk. Sorting copies it, and a store is smaller.
    fn forecast(&self, spool: u64) {
        let (folder, needed) = (budget::work_dir(), 2 * spool);
        let free = rustix::fs::statvfs(&folder).map(|disk| disk.f_bavail * disk.f_frsize);
        let text = format!(
            "expect about {} of scratch disk, or half that for rows in order, and {} of store, within {} of memory",
            show_bytes(needed),
            show_bytes(spool / 5 * 3),
            show_bytes(budget::limit() as u64),
        );
        match free {
            Ok(free) if free < needed => self.job.log(format!(
                "{text}; {} has only {} free, so consider --work-dir",
                folder.display(),
                show_bytes(free)
            )),
            _ => self.job.log(text),
        }
    }

    /// One thread's share. A failure comes with the part at which it happened.
    fn read_parts(&self, work: &Work, log: &mut Log) -> Result<(), (usize, Error)> {
        let mut reader = Reader::new(log, &self.room, &work.tally);
        let (mut uncommitted, mut committed_at) = (Vec::new(), Instant::now());
        let mut own_parts = 0;
        while let Some(&part) = work.parts.get(work.next.fetch_add(1, Relaxed)) {
            let number = part as usize;
            let failed = |error| {
                work.first_failed.fetch_min(number, Relaxed);
                (number, error)
            };
            let go_on = || match work.first_failed.load(Relaxed) < number {
                true => Err(Error::new(ErrorKind::Interrupted, "an earlier part failed")),
                false => self.job.check(),
            };
            let mut take = |batch: &mut Batch| go_on().and_then(|()| reader.take(batch));
            crate::stream::return_freed_memory();
            go_on().and_then(|()| self.source.read(number, &mut take)).map_err(failed)?;
            uncommitted.push(part);
            let finished = work.finished.fetch_add(1, Relaxed) + 1;
            self.job.progress("reading", finished, work.parts.len() as u64);
            own_parts += 1;
            if reader.log.end() >= WORTH_A_FORECAST {
                let expected = reader.log.end() / own_parts * self.source.parts() as u64;
                work.forecast.call_once(|| self.forecast(expected));
            }
            let is_due = |kept: &Checkpoints| {
                committed_at.elapsed() >= kept.every || self.job.check().is_err()
            };
            if self.checkpoints.as_ref().is_some_and(is_due) {
                reader.commit(&mut uncommitted).map_err(failed)?;
                committed_at = Instant::now();
            }
        }
        reader.commit(&mut uncommitted).map_err(|error| (usize::MAX, error))
    }
}

/// Turns one thread's batches into segments.
struct Reader<'a> {
    log: &'a mut Log,
    room: &'a Room,
    tally: &'a Mutex<Tally>,
    dictionaries: [Dictionary; 2],
    /// For rows and features, the spool's code for each text of the batch, or 0 until it is needed.
    known: [Vec<u32>; 2],
    features: Vec<u32>,
    words: Vec<u32>,
    /// The cells and runs taken so far.
    taken: usize,
}

impl<'a> Reader<'a> {
    fn new(log: &'a mut Log, room: &'a Room, tally: &'a Mutex<Tally>) -> Self {
        let (dictionaries, known, features, words) = Default::default();
        Self { log, room, tally, dictionaries, known, features, words, taken: 0 }
    }

    /// Spools a batch and clears it.
    fn take(&mut self, batch: &mut Batch) -> Result<()> {
        self.known[ROWS].clear();
        self.known[ROWS].resize(batch.texts().len(), 0);
        self.dictionaries[FEATURES].find_most(batch.texts(), &mut self.known[FEATURES]);
        for &feature in &batch.declared {
            self.look_up(FEATURES, feature, batch)?;
        }
        // One large number among a few names must not cost a slot for every smaller number.
        self.taken += batch.features.len() + batch.runs.len();
        let direct = self.room.direct.map(|most| (most as usize).min(16 * self.taken) as u32);
        let mut features = std::mem::take(&mut self.features);
        features.clear();
        features.extend(batch.features.iter().map(|code| code.0));
        for (feature, &value) in features.iter_mut().zip(&batch.values) {
            if *feature >= direct[FEATURES] {
                *feature = self.look_up(FEATURES, Code(*feature), batch)?;
                self.dictionaries[FEATURES].count(*feature, u32::from(value != 0.0));
            }
        }
        self.words.clear();
        let mut start = 0;
        for &(row, end) in &batch.runs {
            let cells = std::mem::replace(&mut start, end as usize)..end as usize;
            let row = if row.0 < direct[ROWS] { row.0 } else { self.look_up(ROWS, row, batch)? };
            self.dictionaries[ROWS].count(row, cells.len() as u32);
            let values = &batch.values[cells.clone()];
            runs::push(&mut self.words, row, &features[cells], values);
        }
        self.features = features;
        batch.clear();
        self.log.write_cells(&self.words)?;
        self.tally.lock().unwrap_or_else(PoisonError::into_inner).add(&self.words)?;
        let names: usize = self.dictionaries.iter().map(Dictionary::bytes).sum();
        if names >= self.room.per_thread / 2 || self.log.segment_bytes() >= SEGMENT_BYTES {
            self.log.end_segment(&mut self.dictionaries)?;
        }
        Ok(())
    }

    /// The code of a name in this segment's dictionary.
    fn look_up(&mut self, axis: usize, code: Code, batch: &Batch) -> Result<u32> {
        let dictionary = &mut self.dictionaries[axis];
        let Some(place) = code.0.checked_sub(Key::INDEX_END) else {
            return Ok(dictionary.code(itoa::Buffer::new().format(code.0).as_bytes()));
        };
        let known = &mut self.known[axis][place as usize];
        if *known == 0
            && let Key::Text(name) = batch.key(code)
        {
            if name.len() > NAME_BYTES {
                let start: String = name.chars().take(20).collect();
                let cause = format!("the name {start:?}... is longer than {NAME_BYTES} bytes");
                return Err(Error::input(cause));
            }
            *known = dictionary.code(name.as_bytes());
        }
        Ok(*known)
    }

    fn commit(&mut self, parts: &mut Vec<u32>) -> Result<()> {
        if !parts.is_empty() {
            self.log.end_segment(&mut self.dictionaries)?;
            self.log.commit(parts)?;
            parts.clear();
        }
        Ok(())
    }
}
