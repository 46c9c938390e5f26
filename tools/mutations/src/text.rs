//! Pieces of a line of bytes.

pub(crate) use sgimc_text::{Line, Lines, Text};

use crate::error::{Error, Result, quote};

pub(crate) fn too_long(limit: usize) -> Error {
    sgimc_text::too_long(limit).into()
}

/// The pieces of `bytes` between separators.
pub(crate) fn split(bytes: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> + Clone {
    bytes.split(move |&byte| byte == separator)
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    // `Lines::next_text` puts the replacement character for bytes that it cannot decode.
    let text = std::str::from_utf8(bytes).ok();
    text.filter(|text| text.is_ascii() || !text.contains('\u{fffd}')).ok_or_else(|| {
        Error::input(format!("{} is not valid UTF-8", quote(bytes)))
            .advise("save the file as UTF-8")
    })
}

/// A whole number written with digits alone, small enough that sums of a few cannot overflow.
pub(crate) fn whole_number(digits: &[u8]) -> Option<u64> {
    let add = |sum, digit: &u8| digit.is_ascii_digit().then(|| sum * 10 + u64::from(digit - b'0'));
    (1..=18).contains(&digits.len()).then(|| digits.iter().try_fold(0, add))?
}

pub(crate) fn number(text: &[u8]) -> Option<f64> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

pub(crate) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}
