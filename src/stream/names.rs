//! Lists of names, and a hash index over them, in arrays that can spill.

use xxhash_rust::xxh3::xxh3_64;

use super::Array;
use crate::error::{Error, Result};

/// Names by position.
#[derive(Debug, Default)]
pub(crate) struct Names {
    text: Array<u8>,
    ends: Array<u64>,
}

impl Names {
    pub fn collect(names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let mut list = Self::default();
        for name in names {
            list.push(name.as_ref())?;
        }
        Ok(list)
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn push(&mut self, name: &str) -> Result<()> {
        self.text.extend_from_slice(name.as_bytes())?;
        self.ends.push(self.text.len() as u64)
    }

    /// The name at any position. Use [`Names::iter`] to read them in order.
    pub fn get(&self, position: usize) -> &str {
        self.ends.pace_jump();
        self.text.pace_jump();
        self.at(position)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.len()).map(|position| {
            let name = self.at(position);
            super::pace(name.len() + size_of::<u64>());
            name
        })
    }

    fn at(&self, position: usize) -> &str {
        let start = position.checked_sub(1).map_or(0, |before| self.ends[before]);
        std::str::from_utf8(&self.text[start as usize..self.ends[position] as usize])
            .expect("names are pushed as text")
    }
}

/// Distinct names, numbered in the order of their first appearance.
#[derive(Debug, Default)]
pub(crate) struct NameIndex {
    names: Names,
    /// Open addressing. A slot holds 32 bits of the hash above the position plus one, or zero.
    slots: Array<u64>,
}

impl NameIndex {
    pub const MOST: usize = (1 << 31) - 1;

    pub fn collect(names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let mut index = Self::default();
        for name in names {
            index.intern(name.as_ref())?;
        }
        Ok(index)
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    pub fn into_names(self) -> Names {
        self.names
    }

    pub fn find(&self, name: &str) -> Option<u32> {
        if self.slots.is_empty() {
            return None;
        }
        self.probe(name, hash(name)).ok()
    }

    /// The position of `name`, which is added if it is new.
    pub fn intern(&mut self, name: &str) -> Result<u32> {
        if self.names.len() * 4 >= self.slots.len() * 3 {
            self.grow()?;
        }
        let hash = hash(name);
        self.probe(name, hash).or_else(|free| {
            if self.names.len() == Self::MOST {
                return Err(Error::input(format!("more than {} distinct names", Self::MOST)));
            }
            self.names.push(name)?;
            self.slots[free] = hash << 32 | self.names.len() as u64;
            Ok(self.names.len() as u32 - 1)
        })
    }

    /// The name's position, or else the free slot where it belongs.
    fn probe(&self, name: &str, hash: u64) -> Result<u32, usize> {
        self.slots.pace_jump();
        let slots = &*self.slots;
        let mut at = home(hash, slots.len());
        loop {
            let position = (slots[at] as u32).checked_sub(1).ok_or(at)?;
            if slots[at] >> 32 == hash && self.names.get(position as usize) == name {
                return Ok(position);
            }
            at = (at + 1) & (slots.len() - 1);
        }
    }

    fn grow(&mut self) -> Result<()> {
        let mut larger = Array::<u64>::zeroed((self.slots.len() * 2).max(64))?;
        let slots = &mut *larger;
        for &slot in self.slots.iter().filter(|&&slot| slot != 0) {
            super::pace(3 * size_of::<u64>());
            let mut at = home(slot >> 32, slots.len());
            while slots[at] != 0 {
                at = (at + 1) & (slots.len() - 1);
            }
            slots[at] = slot;
        }
        self.slots = larger;
        Ok(())
    }
}

fn hash(name: &str) -> u64 {
    xxh3_64(name.as_bytes()) >> 32
}

/// Slots are in the order of the hashes, so growing the table walks both copies front to back.
fn home(hash: u64, slots: usize) -> usize {
    ((hash * slots as u64) >> 32) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_keep_their_first_position() {
        let mut index = NameIndex::default();
        assert_eq!(index.find(""), None);
        for number in 0..20_000u32 {
            assert_eq!(index.intern(&format!("é{}", number % 7001)).unwrap(), number % 7001);
        }
        assert_eq!(index.find("é42"), Some(42));
        assert_eq!(index.find("é7001"), None);
        assert_eq!(index.names().iter().nth(7000), Some("é7000"));
    }
}
