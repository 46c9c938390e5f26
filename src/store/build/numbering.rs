//! Merges the tally and the dictionaries of all segments into one list of names, in order.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::dictionary::{Entry, compare, sort_key};
use super::links::{LinkWriter, Links};
use super::spool::{Records, Spool};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::stream::budget::{self, MIB};
use crate::stream::{Array, NameIndex, Names};

/// A record of names and a buffer of links. The cursors may take half of the budget.
const BYTES_PER_CURSOR: usize = 3500;

/// The rows or the features. A name's *number* is its position in `names`.
pub(super) struct Numbering {
    pub names: Names,
    pub counts: Array<u32>,
    /// List 0 is that of the indices, and one for each segment follows.
    links: Links,
    /// What each index translates to. It takes over the memory of the tally.
    pub direct: Array<u32>,
}

impl Numbering {
    pub fn merge(spool: &Spool, axis: usize, tally: Array<u32>, job: &Job) -> Result<Self> {
        let needed = 2
            * BYTES_PER_CURSOR
            * spool.segments().filter(|segment| segment.outline.names[axis] > 0).count();
        if needed > budget::limit() {
            return Err(Error::usage("the input has too many names to sort within the budget")
                .advise(format!("pass --memory {}M or more", needed.div_ceil(MIB))));
        }
        let seen = || tally.iter().enumerate().filter(|(_, slot)| **slot > 0);
        let lengths = spool.segments().map(|segment| segment.outline.names[axis] as usize);
        let links = Links::new(std::iter::once(seen().count()).chain(lengths))?;
        let mut cursors = BinaryHeap::new();
        for (number, segment) in spool.segments().enumerate() {
            let mut records = segment.names(axis);
            if records.advance()? {
                let place = Box::new(Place { records, start: 0, links: links.writer(1 + number) });
                cursors.push(Cursor { key: sort_key(place.entry().name), place });
            }
        }
        let mut merged = Merged::default();
        let mut take_before = |merged: &mut Merged, end: Option<&[u8]>| -> Result<()> {
            while let Some(mut cursor) = cursors.peek_mut() {
                if end.is_some_and(|end| compare(cursor.place.entry().name, end).is_ge()) {
                    break;
                }
                if !cursor.take(merged)? {
                    PeekMut::pop(cursor);
                }
                job.check()?;
            }
            Ok(())
        };
        let (mut digits, mut index_links) = (itoa::Buffer::new(), links.writer(0));
        for (index, &slot) in seen() {
            let name = digits.format(index).as_bytes();
            take_before(&mut merged, Some(name))?;
            index_links.push(merged.add(name, slot - 1)?, index as u32)?;
        }
        take_before(&mut merged, None)?;
        drop((cursors, index_links));
        Ok(Self { names: merged.names, counts: merged.counts, links, direct: tally })
    }

    /// Makes `direct` translate each index to the `target` of its number.
    pub fn aim_direct(&mut self, target: impl Fn(u32) -> u32) -> Result<()> {
        self.links.follow(0, &mut self.direct, target)
    }

    /// For each place in a segment's dictionary, the `target` of its number.
    pub fn segment_table(&self, segment: usize, target: impl Fn(u32) -> u32) -> Result<Vec<u32>> {
        let mut table = vec![0; self.links.list(1 + segment).len()];
        self.links.follow(1 + segment, &mut table, target)?;
        Ok(table)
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

/// How far the merge has come in one segment's sorted names.
struct Place<'a> {
    records: Records<'a>,
    start: usize,
    links: LinkWriter<'a>,
}

impl Place<'_> {
    fn entry(&self) -> Entry<'_> {
        Entry::first(&self.records.words[self.start..])
    }
}

/// A place in a heap, where the one at the first name is the greatest.
struct Cursor<'a> {
    key: u64,
    place: Box<Place<'a>>,
}

impl Cursor<'_> {
    /// Passes its name to `merged`, and returns whether there is a next one. The heap compares
    /// the cursor in any case, so it always keeps a valid entry.
    fn take(&mut self, merged: &mut Merged) -> Result<bool> {
        let place = &mut *self.place;
        let entry = Entry::first(&place.records.words[place.start..]);
        place.links.push(merged.add(entry.name, entry.count)?, entry.place)?;
        place.start += entry.words();
        let mut has_next = true;
        if place.start == place.records.words.len() {
            place.start = 0;
            has_next = place.records.advance().inspect_err(|_| place.records.words = vec![0; 3])?;
        }
        self.key = sort_key(place.entry().name);
        Ok(has_next)
    }
}

impl Ord for Cursor<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_name = || compare(other.place.entry().name, self.place.entry().name);
        other.key.cmp(&self.key).then_with(by_name)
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
