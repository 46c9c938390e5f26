//! Merges the tally and the dictionaries of all segments into one list of names, in order.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::dictionary::{Entry, compare};
use super::spool::{Records, Spool};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::stream::{Array, NameIndex, Names, Sorter, pace};

/// The rows or the features. A name's *number* is its position in `names`.
pub(super) struct Numbering {
    pub names: Names,
    pub counts: Array<u32>,
    /// Pairs of a number and a code, in rising order of number: first those of the indices, then
    /// those of each segment. Following them therefore reads any array by number front to back.
    links: Array<[u32; 2]>,
    /// Where the links of each segment start, and the end.
    starts: Vec<usize>,
    /// What each index translates to. It takes over the memory of the tally.
    pub direct: Array<u32>,
}

impl Numbering {
    pub fn merge(spool: &Spool, axis: usize, tally: Array<u32>, job: &Job) -> Result<Self> {
        let mut cursors = BinaryHeap::new();
        for (number, segment) in spool.segments().enumerate() {
            let mut records = segment.names(axis);
            if records.advance()? {
                cursors.push(Cursor { records, start: 0, segment: number as u32 });
            }
        }
        let mut merged = Merged::default();
        let (mut links, mut segment_links) = (Array::new(), Sorter::new());
        let mut take_before = |merged: &mut Merged, end: Option<&[u8]>| -> Result<()> {
            while let Some(mut cursor) = cursors.peek_mut() {
                let entry = cursor.entry();
                if end.is_some_and(|end| compare(entry.name, end).is_ge()) {
                    break;
                }
                segment_links.push([
                    cursor.segment,
                    merged.add(entry.name, entry.count)?,
                    entry.place,
                ])?;
                if !cursor.advance()? {
                    PeekMut::pop(cursor);
                }
                job.check()?;
            }
            Ok(())
        };
        let mut digits = itoa::Buffer::new();
        for (index, &slot) in tally.iter().enumerate().filter(|(_, slot)| **slot > 0) {
            let name = digits.format(index).as_bytes();
            take_before(&mut merged, Some(name))?;
            links.push([merged.add(name, slot - 1)?, index as u32])?;
        }
        take_before(&mut merged, None)?;
        let mut starts = vec![links.len()];
        for segment in spool.segments() {
            starts.push(starts[starts.len() - 1] + segment.outline.names[axis] as usize);
        }
        links.reserve(starts[starts.len() - 1] - starts[0])?;
        segment_links.drain(|[_, number, place]| job.check().and(links.push([number, place])))?;
        Ok(Self { names: merged.names, counts: merged.counts, links, starts, direct: tally })
    }

    /// Makes `direct` translate each index to the `target` of its number.
    pub fn aim_direct(&mut self, target: impl Fn(u32) -> u32) {
        follow(&self.links[..self.starts[0]], &mut self.direct, target);
    }

    /// For each place in a segment's dictionary, the `target` of its number.
    pub fn segment_table(&self, segment: usize, target: impl Fn(u32) -> u32) -> Vec<u32> {
        let links = &self.links[self.starts[segment]..self.starts[segment + 1]];
        let mut table = vec![0; links.len()];
        follow(links, &mut table, target);
        table
    }
}

fn follow(links: &[[u32; 2]], table: &mut [u32], target: impl Fn(u32) -> u32) {
    let mut before = 0;
    for &[number, code] in links {
        let stride = 4 * (number - std::mem::replace(&mut before, number)) as usize;
        pace(8 + stride.min(64 << 10));
        table[code as usize] = target(number);
    }
}

#[derive(Default)]
struct Merged {
    names: Names,
    counts: Array<u32>,
    last: Vec<u8>,
}

impl Merged {
    /// Takes the names in order, and returns their numbers.
    fn add(&mut self, name: &[u8], count: u32) -> Result<u32> {
        if self.counts.is_empty() || self.last != name {
            if self.counts.len() == NameIndex::MOST {
                return Err(Error::input(format!("more than {} distinct names", NameIndex::MOST)));
            }
            self.names.push(std::str::from_utf8(name).expect("names are spooled as text"))?;
            self.counts.push(0)?;
            name.clone_into(&mut self.last);
        }
        let number = self.counts.len() - 1;
        self.counts[number] = self.counts[number].saturating_add(count);
        if self.counts[number] as usize > NameIndex::MOST {
            let name = self.names.get(number);
            return Err(Error::input(format!("{name:?} has more than {} cells", NameIndex::MOST)));
        }
        Ok(number as u32)
    }
}

/// A place in a segment's sorted names. The one at the first name is the greatest.
struct Cursor<'a> {
    records: Records<'a>,
    start: usize,
    segment: u32,
}

impl Cursor<'_> {
    fn entry(&self) -> Entry<'_> {
        Entry::first(&self.records.words[self.start..])
    }

    /// Whether there is a next name. The heap compares it in any case, so it keeps a valid entry.
    fn advance(&mut self) -> Result<bool> {
        let next = self.start + self.entry().words();
        if next < self.records.words.len() {
            self.start = next;
            return Ok(true);
        }
        self.start = 0;
        self.records.advance().inspect_err(|_| self.records.words = vec![0; 3])
    }
}

impl Ord for Cursor<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        compare(other.entry().name, self.entry().name)
    }
}

impl PartialOrd for Cursor<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Cursor<'_> {}
