//! Finds separators eight bytes at a time. Fields are too short to repay a call of `memchr` each.

const ONES: u64 = u64::MAX / 0xff;
const LOW_BITS: u64 = 0x7f * ONES;

/// The places of one byte in a text.
pub(super) struct Marks<'a> {
    text: &'a [u8],
    mark: u8,
    /// Where the word in hand starts.
    start: usize,
    /// The top bit of each of its marks that is still to come.
    found: u64,
}

impl<'a> Marks<'a> {
    #[inline]
    pub fn new(text: &'a [u8], mark: u8) -> Self {
        Self { text, mark, start: 0, found: in_word(text, 0, mark) }
    }
}

impl Iterator for Marks<'_> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.found == 0 {
            self.start += 8;
            if self.start >= self.text.len() {
                return None;
            }
            self.found = in_word(self.text, self.start, self.mark);
        }
        let place = self.start + self.found.trailing_zeros() as usize / 8;
        self.found &= self.found - 1;
        Some(place)
    }
}

/// The columns of a line that is separated by tabs.
pub(super) struct Columns<'a> {
    tabs: Marks<'a>,
    start: usize,
}

impl<'a> Columns<'a> {
    #[inline]
    pub fn new(line: &'a [u8]) -> Self {
        Self { tabs: Marks::new(line, b'\t'), start: 0 }
    }

    /// The next column, unless it is the last.
    #[inline(always)]
    pub fn next(&mut self) -> Option<&'a [u8]> {
        let end = self.tabs.next()?;
        Some(&self.tabs.text[std::mem::replace(&mut self.start, end + 1)..end])
    }

    /// Passes over the next column if it is `expected`, which is quicker than finding its end.
    #[inline]
    pub fn skip(&mut self, expected: &[u8]) -> bool {
        let Some([b'\t', rest @ ..]) = self.rest().strip_prefix(expected) else { return false };
        *self = Self::new(rest);
        true
    }

    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        &self.tabs.text[self.start..]
    }
}

#[inline]
pub(super) fn count(text: &[u8], mark: u8) -> usize {
    let sum_of_bytes = |found: u64| ((found >> 7).wrapping_mul(ONES) >> 56) as usize;
    let (words, rest) = text.as_chunks::<8>();
    let whole = words.iter().map(|&word| sum_of_bytes(matching(u64::from_le_bytes(word), mark)));
    whole.sum::<usize>() + sum_of_bytes(in_word(text, text.len() - rest.len(), mark))
}

/// The top bit of each `mark`, which is not NUL, among the eight bytes from `start` on.
#[inline(always)]
fn in_word(text: &[u8], start: usize, mark: u8) -> u64 {
    let rest = &text[start..];
    let word = match (rest.first_chunk(), text.last_chunk()) {
        (Some(&word), _) => u64::from_le_bytes(word),
        (None, Some(&last)) => u64::from_le_bytes(last).unbounded_shr(8 * (8 - rest.len() as u32)),
        (None, None) => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    matching(word, mark)
}

#[inline]
fn matching(word: u64, mark: u8) -> u64 {
    let others = word ^ (ONES * u64::from(mark));
    !(((others & LOW_BITS) + LOW_BITS) | others | LOW_BITS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mark_is_found_beside_bytes_that_differ_from_it_in_one_bit() {
        for length in 0..=18 {
            for pattern in 0..1u32 << length {
                let byte = |at: usize| b':' ^ ((pattern >> at & 1) as u8) << (at % 8);
                let text: Vec<_> = (0..length).map(byte).collect();
                let places = || (0..length).filter(|&at| text[at] == b':');
                assert!(Marks::new(&text, b':').eq(places()), "{text:?}");
                assert_eq!(count(&text, b':'), places().count());
            }
        }
    }
}
