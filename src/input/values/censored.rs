//! Values as laboratories write them: `<=0.25`, `>32 mg/L`, `16/8`.

use super::Unit;
use super::cell::{Numbers, is_missing};
use crate::error::Result;

/// How the true value relates to the number that is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sign {
    Equal,
    AtMost,
    AtLeast,
    Below,
    Above,
}

impl Sign {
    pub const ALL: [Self; 5] = [Self::Equal, Self::AtMost, Self::AtLeast, Self::Below, Self::Above];
}

const SIGNS: [(&str, Sign); 16] = [
    ("<=", Sign::AtMost),
    ("=<", Sign::AtMost),
    ("\u{2264}", Sign::AtMost),
    ("\u{2a7d}", Sign::AtMost),
    ("\u{2266}", Sign::AtMost),
    (">=", Sign::AtLeast),
    ("=>", Sign::AtLeast),
    ("\u{2265}", Sign::AtLeast),
    ("\u{2a7e}", Sign::AtLeast),
    ("\u{2267}", Sign::AtLeast),
    ("<", Sign::Below),
    ("\u{ff1c}", Sign::Below),
    ("\u{ff1e}", Sign::Above),
    (">", Sign::Above),
    ("==", Sign::Equal),
    ("=", Sign::Equal),
];

/// A number with a sign, a unit or the concentration of a second drug.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Measurement<'a> {
    pub sign: Sign,
    pub number: f32,
    /// The 8 of `16/8`.
    pub partner: Option<f32>,
    pub unit: Option<&'a str>,
}

impl<'a> Measurement<'a> {
    pub fn parse(cell: &'a str, numbers: Numbers) -> Result<Option<Self>> {
        let (sign, rest) = split_sign(cell);
        let (rest, unit) = split_unit(without_class(rest));
        let read = |text: &str| -> Result<_> {
            Ok(numbers.parse(text.trim())?.filter(|number| number.is_finite()))
        };
        let (number, partner) = match rest.split_once('/') {
            Some((first, second)) => match (read(first)?, read(second)?) {
                (Some(first), Some(second)) if first > 0.0 && second > 0.0 => (first, Some(second)),
                _ => return Ok(None),
            },
            None => match read(rest)? {
                Some(number) => (number, None),
                None => return Ok(None),
            },
        };
        Ok(Some(Self { sign, number, partner, unit }))
    }
}

/// The sign with which `text` starts, and what follows it.
pub(crate) fn split_sign(text: &str) -> (Sign, &str) {
    let found = SIGNS.iter().find_map(|&(mark, sign)| Some((sign, text.strip_prefix(mark)?)));
    found.map_or((Sign::Equal, text), |(sign, rest)| (sign, rest.trim_start()))
}

/// The sign that has a cell to itself, which ChEMBL puts in single quotes. A gap means `=`.
pub(crate) fn sign_in(cell: &str) -> Option<Sign> {
    let (sign, rest) = split_sign(cell.trim_matches('\''));
    (rest.is_empty() || is_missing(cell)).then_some(sign)
}

/// Instruments print their call after the MIC, as in `>=16 R` or `0.5 (S)`.
fn without_class(text: &str) -> &str {
    let is_class = |word: &str| ["S", "I", "R", "SDD", "NS"].contains(&word.trim_end_matches(')'));
    text.rsplit_once([' ', '(']).filter(|it| is_class(it.1)).map_or(text, |it| it.0.trim_end())
}

fn split_unit(text: &str) -> (&str, Option<&str>) {
    match text.find(|c: char| c.is_alphabetic() && !"eE".contains(c)) {
        Some(start) if Unit::may_follow_number(&text[start..]) => {
            (&text[..start], Some(&text[start..]))
        }
        _ => (text, None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signs_units_and_combinations_are_read() {
        for (cell, sign, number, partner, unit) in [
            ("<=0.25", Sign::AtMost, 0.25, None, None),
            ("\u{2264} 0,25", Sign::AtMost, 0.25, None, None),
            ("> 32 mg/L", Sign::Above, 32.0, None, Some("mg/L")),
            (">=4\u{b5}g/mL", Sign::AtLeast, 4.0, None, Some("\u{b5}g/mL")),
            ("<-1e-2", Sign::Below, -0.01, None, None),
            ("\u{2267}8 R", Sign::AtLeast, 8.0, None, None),
            ("0.5 mg/L (S)", Sign::Equal, 0.5, None, Some("mg/L")),
            ("=2", Sign::Equal, 2.0, None, None),
            ("<=0.5/9.5 ug/ml", Sign::AtMost, 0.5, Some(9.5), Some("ug/ml")),
        ] {
            let read = Measurement::parse(cell, Numbers::Unknown).unwrap();
            assert_eq!(read, Some(Measurement { sign, number, partner, unit }), "{cell}");
        }
        for cell in ["<LOD", "0/1", "1/2/2024", "4 apples", "<", ">inf", "<<1", "16S"] {
            assert_eq!(Measurement::parse(cell, Numbers::Unknown).unwrap(), None, "{cell}");
        }
    }
}
