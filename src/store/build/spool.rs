//! What has been read so far, as a log on disk for each reading thread.
//!
//! A log is a series of records: a checksum, a kind, a length, and that many `u32` words. A
//! *segment* is some records of cells, then the sorted names that their codes stand for, then a
//! record that outlines it. A *commit* lists the parts of the input that the log now holds whole.
//! A killed conversion resumes from each log's last commit before any torn or damaged record, so
//! nothing needs to be synced.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable};

use super::dictionary::Dictionary;
use crate::error::{Error, ErrorKind, OnFile, Result};
use crate::job::Job;
use crate::stream::budget;

const CELLS: u32 = 1;
const NAMES: u32 = 2;
const OUTLINE: u32 = 3;
const COMMIT: u32 = 4;
const HEADER_BYTES: u64 = 12;
/// Records of names are small, because a merge holds one for every segment.
const NAME_RECORD_WORDS: usize = 512;
/// Longer than any batch that a source emits, so a damaged length cannot ask for more.
const MOST_WORDS: usize = 1 << 29;

/// Where a segment lies in its log.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Outline {
    /// Where the cells, the names of rows and the names of features start, and where they end.
    bounds: [u64; 4],
    /// How many names of rows and of features there are.
    pub names: [u64; 2],
}

pub(super) struct Log {
    file: File,
    pub path: PathBuf,
    /// The bytes in the file, and those that are still to be written to it.
    written: u64,
    unwritten: Vec<u8>,
    segment_start: u64,
    segments: Vec<Outline>,
}

impl Log {
    /// A new log at `path`, or one without a name, which cannot be resumed.
    pub fn create(path: Option<PathBuf>) -> Result<Self> {
        Ok(match path {
            Some(path) => Self::over(File::create_new(&path).on_file(&path)?, path),
            None => Self::over(budget::scratch_file()?, budget::work_dir()),
        })
    }

    fn over(file: File, path: PathBuf) -> Self {
        Self {
            file,
            path,
            written: 0,
            unwritten: Vec::new(),
            segment_start: 0,
            segments: Vec::new(),
        }
    }

    /// Opens a log, cuts it at its last sound commit, and returns the parts that it then holds.
    pub fn recover(path: &Path, job: &Job) -> Result<(Self, Vec<u32>)> {
        let file = File::options().read(true).write(true).open(path).on_file(path)?;
        let mut log = Self::over(file, path.to_owned());
        let mut unread = 0..log.file.metadata().on_file(path)?.len();
        let (mut parts, mut segments, mut words) = (Vec::new(), Vec::new(), Vec::new());
        while let Ok(Some(kind)) = log.read(&mut unread, &mut words) {
            job.check()?;
            if kind == OUTLINE {
                segments
                    .push(bytemuck::pod_read_unaligned::<Outline>(bytemuck::cast_slice(&words)));
            } else if kind == COMMIT {
                log.segments.append(&mut segments);
                parts.extend(&words);
                log.written = unread.start;
            }
        }
        log.file.set_len(log.written).on_file(path)?;
        Ok((log, parts))
    }

    /// Makes the log whole on the disk, for a rank on another machine.
    pub fn close(self) -> Result<()> {
        self.file.sync_data().on_file(&self.path)
    }

    pub fn end(&self) -> u64 {
        self.written + self.unwritten.len() as u64
    }

    fn append(&mut self, kind: u32, words: &[u32]) -> Result<()> {
        let header = [checksum(kind, words), kind, words.len() as u32];
        self.unwritten.extend_from_slice(bytemuck::cast_slice(&header));
        self.unwritten.extend_from_slice(bytemuck::cast_slice(words));
        if self.unwritten.len() >= 128 << 10 { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.file.write_all_at(&self.unwritten, self.written).on_file(&self.path)?;
        self.written = self.end();
        self.unwritten.clear();
        Ok(())
    }

    pub fn write_cells(&mut self, runs: &[u32]) -> Result<()> {
        self.append(CELLS, runs)
    }

    /// The bytes of cells in the open segment.
    pub fn segment_bytes(&self) -> u64 {
        self.end() - self.segment_start
    }

    /// Ends the open segment with the names of its rows and features, and clears those.
    pub fn end_segment(&mut self, dictionaries: &mut [Dictionary; 2]) -> Result<()> {
        let mut outline = Outline { bounds: [self.segment_start, self.end(), 0, 0], names: [0; 2] };
        let mut words = Vec::new();
        for (axis, dictionary) in dictionaries.iter_mut().enumerate() {
            for (number, entry) in dictionary.sorted().enumerate() {
                entry.write(&mut words);
                if words.len() >= NAME_RECORD_WORDS || number + 1 == dictionary.len() {
                    self.append(NAMES, &words)?;
                    words.clear();
                }
            }
            outline.bounds[axis + 2] = self.end();
            outline.names[axis] = dictionary.len() as u64;
            dictionary.clear();
        }
        self.append(OUTLINE, bytemuck::cast_slice(&[outline]))?;
        self.segments.push(outline);
        self.segment_start = self.end();
        Ok(())
    }

    /// Records that the segments ended so far hold all of `parts`, and nothing of any later part.
    pub fn commit(&mut self, parts: &[u32]) -> Result<()> {
        self.append(COMMIT, parts)?;
        self.segment_start = self.end();
        self.flush()
    }

    /// Moves the first record of `unread` into `words`, and returns its kind.
    fn read(&self, unread: &mut Range<u64>, words: &mut Vec<u32>) -> Result<Option<u32>> {
        if unread.is_empty() {
            return Ok(None);
        }
        let damaged =
            || Error::new(ErrorKind::System, "a scratch file was damaged").in_file(&self.path);
        let mut header = [0u32; 3];
        let fill = |words: &mut [u32], at| {
            self.file.read_exact_at(bytemuck::cast_slice_mut(words), at).on_file(&self.path)
        };
        fill(&mut header, unread.start)?;
        let [expected, kind, length] = header;
        let end = unread.start + HEADER_BYTES + 4 * u64::from(length);
        if end > unread.end || length as usize > MOST_WORDS {
            return Err(damaged());
        }
        words.reserve_exact((length as usize).saturating_sub(words.len()));
        words.resize(length as usize, 0);
        fill(words, unread.start + HEADER_BYTES)?;
        unread.start = end;
        if checksum(kind, words) == expected { Ok(Some(kind)) } else { Err(damaged()) }
    }
}

fn checksum(kind: u32, words: &[u32]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&kind.to_le_bytes());
    hasher.update(bytemuck::cast_slice(words));
    hasher.finalize()
}

/// The finished logs.
#[derive(Default)]
pub(super) struct Spool(pub Vec<Log>);

impl Spool {
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(Log::end).sum()
    }

    pub fn segments(&self) -> impl Iterator<Item = Segment<'_>> {
        self.0
            .iter()
            .flat_map(|log| log.segments.iter().map(move |outline| Segment { log, outline }))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Segment<'a> {
    log: &'a Log,
    pub outline: &'a Outline,
}

impl<'a> Segment<'a> {
    /// Records that hold runs.
    pub fn cells(self) -> Records<'a> {
        self.section(0)
    }

    /// The records that lie at `bytes` of the log.
    pub fn at(self, bytes: Range<u64>) -> Records<'a> {
        Records { log: self.log, unread: bytes, words: Vec::new() }
    }

    /// Records that hold the entries of a dictionary, in order.
    pub fn names(self, axis: usize) -> Records<'a> {
        self.section(1 + axis)
    }

    fn section(self, number: usize) -> Records<'a> {
        self.at(self.outline.bounds[number]..self.outline.bounds[number + 1])
    }
}

pub(super) struct Records<'a> {
    log: &'a Log,
    unread: Range<u64>,
    /// The current record.
    pub words: Vec<u32>,
}

impl Records<'_> {
    /// Where the next record starts.
    pub fn position(&self) -> u64 {
        self.unread.start
    }

    /// Moves to the next record, if there is one.
    pub fn advance(&mut self) -> Result<bool> {
        Ok(self.log.read(&mut self.unread, &mut self.words)?.is_some())
    }
}
