//! The names of one segment of the spool, with their codes and counts.

use std::cmp::Ordering;

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_64;

/// In the spool, a smaller word is an index that stands for itself.
pub(super) const FIRST_CODE: u32 = 1 << 31;

/// The order of names. It puts whole numbers, and names that end in them, in their natural order.
pub(super) fn compare(one: &[u8], other: &[u8]) -> Ordering {
    (one.len(), one).cmp(&(other.len(), other))
}

/// A number that orders names as [`compare`] does, except that different names may share one.
pub(super) fn sort_key(name: &[u8]) -> u64 {
    if name.len() >= 255 {
        return u64::MAX;
    }
    let mut bytes = [name.len() as u8, 0, 0, 0, 0, 0, 0, 0];
    bytes[1..].iter_mut().zip(name).for_each(|(slot, &byte)| *slot = byte);
    u64::from_be_bytes(bytes)
}

#[derive(Default)]
pub(super) struct Dictionary {
    text: Vec<u8>,
    /// Where each name ends in `text`.
    ends: Vec<u32>,
    counts: Vec<u32>,
    table: HashTable<u32>,
}

fn name_at<'a>(text: &'a [u8], ends: &[u32], place: u32) -> &'a [u8] {
    let start = place.checked_sub(1).map_or(0, |before| ends[before as usize]);
    &text[start as usize..ends[place as usize] as usize]
}

impl Dictionary {
    /// The code of `name`, which is added if it is new.
    pub fn code(&mut self, name: &[u8]) -> u32 {
        let Self { text, ends, counts, table } = self;
        let hash = xxh3_64(name);
        if let Some(place) = table.find(hash, |&place| name_at(text, ends, place) == name) {
            return FIRST_CODE + place;
        }
        let place = ends.len() as u32;
        text.extend_from_slice(name);
        ends.push(text.len() as u32);
        counts.push(0);
        table.insert_unique(hash, place, |&place| xxh3_64(name_at(text, ends, place)));
        FIRST_CODE + place
    }

    /// The codes of nearly all of `names` that it has, and 0 for the others. A look-up waits for
    /// memory three times, and short loops let the processor wait for many names at once.
    pub fn find_most<'a>(
        &self,
        names: impl Iterator<Item = &'a [u8]> + Clone,
        codes: &mut Vec<u32>,
    ) {
        codes.clear();
        for name in names.clone() {
            let likeliest = self.table.find(xxh3_64(name), |_| true);
            codes.push(likeliest.map_or(0, |place| FIRST_CODE + place));
        }
        for (code, name) in codes.iter_mut().zip(names) {
            if *code != 0 && name_at(&self.text, &self.ends, *code - FIRST_CODE) != name {
                *code = 0;
            }
        }
    }

    /// Adds to the count of `code`, unless it is an index.
    #[inline]
    pub fn count(&mut self, code: u32, cells: u32) {
        if let Some(place) = code.checked_sub(FIRST_CODE) {
            self.counts[place as usize] = self.counts[place as usize].saturating_add(cells);
        }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// About the memory that it needs, with that for sorting.
    pub fn bytes(&self) -> usize {
        self.text.len() + 36 * self.len()
    }

    pub fn sorted(&self) -> impl Iterator<Item = Entry<'_>> {
        let name = |place| name_at(&self.text, &self.ends, place);
        let mut keys: Vec<_> =
            (0..self.len() as u32).map(|place| (sort_key(name(place)), place)).collect();
        keys.sort_unstable_by(|one, other| {
            one.0.cmp(&other.0).then_with(|| compare(name(one.1), name(other.1)))
        });
        keys.into_iter().map(move |(_, place)| Entry {
            place,
            count: self.counts[place as usize],
            name: name(place),
        })
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
        self.counts.clear();
        self.table.clear();
    }
}

/// A name as the spool holds it: its place, its count, its length, and its text padded to words.
pub(super) struct Entry<'a> {
    /// Its code, less [`FIRST_CODE`].
    pub place: u32,
    pub count: u32,
    pub name: &'a [u8],
}

impl<'a> Entry<'a> {
    /// The entry with which `words` begins.
    pub fn first(words: &'a [u32]) -> Self {
        let name = &bytemuck::cast_slice(&words[3..])[..words[2] as usize];
        Self { place: words[0], count: words[1], name }
    }

    pub fn words(&self) -> usize {
        3 + self.name.len().div_ceil(4)
    }

    pub fn write(&self, words: &mut Vec<u32>) {
        let start = words.len();
        words.extend([self.place, self.count, self.name.len() as u32]);
        words.resize(start + self.words(), 0);
        bytemuck::cast_slice_mut(&mut words[start + 3..])[..self.name.len()]
            .copy_from_slice(self.name);
    }
}
