//! The packed arrays and lists of samples that `.pgen` records are made of.

use crate::error::{Error, Result};

/// A list of samples gives every so many in full, and the rest as steps.
const GROUP: usize = 64;

/// The unread part of a record.
pub(super) struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    /// An array of `count` values of so many `bits`, which fills whole bytes.
    pub fn array(&mut self, count: usize, bits: usize) -> Result<&'a [u8]> {
        let array = self.0.split_off(..(count * bits).div_ceil(8));
        array.ok_or_else(|| damaged("a record is shorter than what it holds"))
    }

    pub fn integer(&mut self, bytes: usize) -> Result<usize> {
        Ok(packed(self.array(1, 8 * bytes)?, 8 * bytes, 0))
    }

    fn varint(&mut self) -> Result<usize> {
        let mut value = 0;
        for shift in (0..35).step_by(7) {
            let byte = self.integer(1)?;
            value |= (byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(damaged("a number is too long"))
    }

    /// Visits each sample of a "difflist", with its value of so many `bits`.
    pub fn list(
        &mut self,
        samples: usize,
        bits: usize,
        mut visit: impl FnMut(usize, u8),
    ) -> Result<()> {
        let length = self.varint()?;
        let groups = length.div_ceil(GROUP);
        let width = 8 * (samples.max(1).ilog2() as usize / 8 + 1);
        let firsts = self.array(groups, width)?;
        let _sizes = self.array(groups.saturating_sub(1), 8)?;
        let values = self.array(length, bits)?;
        let mut last = None;
        for place in 0..length {
            let sample = match place % GROUP {
                0 => packed(firsts, width, place / GROUP),
                _ => last.unwrap_or(0) + self.varint()?,
            };
            if sample >= samples || last.replace(sample) >= Some(sample) {
                return Err(damaged("a list of samples is out of order or out of range"));
            }
            visit(sample, packed(values, bits, place) as u8);
        }
        Ok(())
    }

    /// Those of `candidates` whose bits are set in an array with one for each.
    pub fn subset(
        &mut self,
        candidates: impl Iterator<Item = usize> + Clone,
    ) -> Result<Vec<usize>> {
        let flags = self.array(candidates.clone().count(), 1)?;
        let chosen = candidates.enumerate().filter(|&(place, _)| packed(flags, 1, place) == 1);
        Ok(chosen.map(|(_, sample)| sample).collect())
    }

    /// The samples of a list that has no values.
    pub fn samples(&mut self, samples: usize) -> Result<Vec<usize>> {
        let mut listed = Vec::new();
        self.list(samples, 0, |sample, _| listed.push(sample))?;
        Ok(listed)
    }
}

/// The value at `place` in a little-endian array of values of so many `bits`.
#[inline]
pub(super) fn packed(array: &[u8], bits: usize, place: usize) -> usize {
    let start = place * bits / 8;
    match bits {
        0 => 0,
        1..8 => usize::from(array[start]) >> (place * bits % 8) & ((1 << bits) - 1),
        _ => array[start..start + bits / 8]
            .iter()
            .rev()
            .fold(0, |sum, &it| sum << 8 | usize::from(it)),
    }
}

pub(super) fn damaged(cause: &str) -> Error {
    Error::input(format!("the .pgen file is damaged: {cause}")).advise("copy it again")
}
