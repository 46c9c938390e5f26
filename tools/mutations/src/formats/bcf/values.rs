//! The typed values of which BCF records are made.

use crate::error::{Error, Result};
use crate::formats::calls::decimal;
use crate::text::split;

const INT8: u8 = 1;
const INT16: u8 = 2;
const INT32: u8 = 3;
const FLOAT: u8 = 5;
const CHARACTER: u8 = 7;
const END_OF_FLOATS: u32 = 0x7f80_0002;

/// The unread part of a record.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(|| damaged("a value runs past its end"))
    }

    pub fn word(&mut self) -> Result<u32> {
        Ok(self.take(4)?.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)))
    }

    /// A dictionary index or a length.
    pub fn index(&mut self) -> Result<usize> {
        let descriptor = self.take(1)?[0];
        let kind = descriptor & 15;
        let value = match (descriptor >> 4, kind) {
            (1, INT8..=INT32) => Values { kind, bytes: self.take(width(kind)?)? }.integers().next(),
            _ => None,
        };
        let index = value.flatten().and_then(|value| usize::try_from(value).ok());
        index.ok_or_else(|| damaged("an index is not a whole number"))
    }

    /// A type and a length, followed by `vectors` vectors of that length.
    pub fn values(&mut self, vectors: usize) -> Result<Values<'a>> {
        let descriptor = self.take(1)?[0];
        let (kind, length) = (descriptor & 15, usize::from(descriptor >> 4));
        let length = if length == 15 { self.index()? } else { length };
        let bytes = self.take(length.saturating_mul(width(kind)?).saturating_mul(vectors))?;
        Ok(Values { kind, bytes })
    }
}

fn width(kind: u8) -> Result<usize> {
    match kind {
        0 => Ok(0),
        INT8 | CHARACTER => Ok(1),
        INT16 => Ok(2),
        INT32 | FLOAT => Ok(4),
        _ => Err(damaged("a value has an unknown type")),
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Values<'a> {
    kind: u8,
    bytes: &'a [u8],
}

impl<'a> Values<'a> {
    /// One of the vectors that these values hold side by side.
    pub fn vector(self, place: usize, vectors: usize) -> Self {
        let length = self.bytes.len() / vectors;
        Self { bytes: &self.bytes[place * length..][..length], ..self }
    }

    pub fn holds_integers(self) -> bool {
        matches!(self.kind, 0 | INT8..=INT32)
    }

    /// Up to the end-of-vector mark, with `None` for a missing value.
    pub fn integers(self) -> impl Iterator<Item = Option<i32>> + 'a {
        let (width, bytes) = match self.kind {
            INT8..=INT32 => (1 << (self.kind - 1), self.bytes),
            _ => (1, &[][..]),
        };
        let shift = 32 - 8 * width;
        let missing = i32::MIN >> shift;
        let signed = move |bytes: &[u8]| {
            bytes.iter().rev().fold(0, |word, &byte| word << 8 | i32::from(byte)) << shift >> shift
        };
        let values = bytes.chunks_exact(width).map(signed);
        let values = values.take_while(move |&value| value != missing + 1);
        values.map(move |value| (value != missing).then_some(value))
    }

    /// The number at `place`, or the only one.
    pub fn number(self, place: usize) -> Option<f64> {
        let place = if self.bytes.len() == width(self.kind).ok()? { 0 } else { place };
        if self.kind != FLOAT {
            return self.integers().nth(place)?.map(f64::from);
        }
        // The marks for a missing value and for the end of a vector are both NaNs.
        let value = f32::from_le_bytes(*self.bytes.as_chunks().0.get(place)?);
        (!value.is_nan()).then_some(f64::from(value))
    }

    /// Appends the numbers, which may be written as text. False, with none appended, if there are
    /// none or one is missing.
    pub fn append_to(self, numbers: &mut Vec<f64>) -> bool {
        let before = numbers.len();
        let mut push = |value: Option<f64>| value.map(|value| numbers.push(value)).is_some();
        let is_whole = match self.kind {
            FLOAT => {
                let words = self.bytes.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes));
                let mut values =
                    words.take_while(|&word| word != END_OF_FLOATS).map(f32::from_bits);
                values.all(|value| push((!value.is_nan()).then_some(value.into())))
            }
            CHARACTER => split(self.text(), b',').all(|text| push(decimal(text))),
            _ => self.integers().all(|value| push(value.map(f64::from))),
        };
        numbers.truncate(if is_whole { numbers.len() } else { before });
        numbers.len() > before
    }

    /// Without the zero bytes that pad it.
    pub fn text(self) -> &'a [u8] {
        let bytes = if self.kind == CHARACTER { self.bytes } else { b"" };
        &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
    }
}

pub(super) fn damaged(cause: &str) -> Error {
    Error::input(format!("the BCF record is damaged: {cause}"))
}
