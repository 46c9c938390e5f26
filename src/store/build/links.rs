//! Lists on disk that link the number of each name to the code that stood for it in the spool.
//!
//! A list is in rising order of number, so following it reads any array by number front to back.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::error::{Error, Result};
use crate::stream::{budget, pace};

/// A number and a code.
type Link = [u32; 2];

/// All lists are written at once, so each has only a small buffer.
const WRITE_LINKS: usize = 128;
const READ_LINKS: usize = 8192;

pub(super) struct Links {
    file: File,
    /// Where each list starts, and the end.
    starts: Vec<usize>,
}

fn offset(link: usize) -> u64 {
    (link * size_of::<Link>()) as u64
}

fn refused(error: std::io::Error) -> Error {
    Error::io(&budget::work_dir(), error)
}

impl Links {
    pub fn new(lengths: impl Iterator<Item = usize>) -> Result<Self> {
        let mut starts = vec![0];
        lengths.for_each(|length| starts.push(starts[starts.len() - 1] + length));
        Ok(Self { file: budget::scratch_file()?, starts })
    }

    pub fn list(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    pub fn writer(&self, list: usize) -> LinkWriter<'_> {
        LinkWriter { file: &self.file, unwritten: self.list(list), buffer: Vec::new() }
    }

    /// Sets `table`, at each code of a list, to the `target` of its number.
    pub fn follow(
        &self,
        list: usize,
        table: &mut [u32],
        target: impl Fn(u32) -> u32,
    ) -> Result<()> {
        let (list, mut links, mut before) = (self.list(list), Vec::<Link>::new(), 0);
        for start in list.clone().step_by(READ_LINKS) {
            links.resize(READ_LINKS.min(list.end - start), [0; 2]);
            self.file
                .read_exact_at(bytemuck::cast_slice_mut(&mut links), offset(start))
                .map_err(refused)?;
            for &[number, code] in &links {
                let stride = 4 * (number - std::mem::replace(&mut before, number)) as usize;
                pace(stride.min(64 << 10));
                table[code as usize] = target(number);
            }
        }
        Ok(())
    }
}

/// Fills one list. The last link writes out the rest.
pub(super) struct LinkWriter<'a> {
    file: &'a File,
    unwritten: Range<usize>,
    buffer: Vec<Link>,
}

impl LinkWriter<'_> {
    pub fn push(&mut self, number: u32, code: u32) -> Result<()> {
        self.buffer.push([number, code]);
        if self.buffer.len() == WRITE_LINKS.min(self.unwritten.len()) {
            let bytes = bytemuck::cast_slice(&self.buffer);
            self.file.write_all_at(bytes, offset(self.unwritten.start)).map_err(refused)?;
            self.unwritten.start += self.buffer.len();
            self.buffer.clear();
        }
        Ok(())
    }
}
