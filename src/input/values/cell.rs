//! What the text of one cell means: a gap, a number, a class or a name.

use std::fmt::Write;

use super::censored::split_sign;
use super::{Decimal, Measurement};
use crate::error::{Error, Result};

const MISSING: &[&str] = &[
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", "none", "nd", "n.d.", "missing",
    "unknown", ".", "-", "--", "\u{2013}", "\u{2014}", "?",
];
/// These may also stand in square brackets, as in cBioPortal's files.
const MISSING_PHRASES: &[&str] = &[
    "not available",
    "not applicable",
    "not evaluated",
    "not tested",
    "not done",
    "not determined",
    "not reported",
    "not collected",
    "not provided",
    "discrepancy",
    "pending",
    "unknown",
];

/// Spellings of one class, in the usual case. Each is paired with its opposite.
const OPPOSITES: [(Word, [&str; 2]); 8] = [
    (Word::Susceptibility, ["S", "R"]),
    (Word::Susceptibility, ["susceptible", "resistant"]),
    (Word::Susceptibility, ["sensitive", "resistant"]),
    (Word::Answer, ["no", "yes"]),
    (Word::Truth, ["false", "true"]),
    (Word::Reaction, ["-", "+"]),
    (Word::Reaction, ["negative", "positive"]),
    (Word::Reaction, ["neg", "pos"]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Word {
    Susceptibility,
    Answer,
    Truth,
    Reaction,
    /// cBioPortal's `0:LIVING` and `1:DECEASED`.
    Status,
}

/// A label whose side needs no explaining.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KnownClass {
    pub family: Word,
    pub positive: bool,
    pub opposite: &'static str,
}

pub(crate) fn known_class(label: &str) -> Option<KnownClass> {
    if let [code @ (b'0' | b'1'), b':', b'A'..=b'Z' | b'a'..=b'z', ..] = label.as_bytes() {
        let positive = *code == b'1';
        let opposite = if positive { "0" } else { "1" };
        return Some(KnownClass { family: Word::Status, positive, opposite });
    }
    OPPOSITES.iter().find_map(|&(family, pair)| {
        let side = pair.iter().position(|word| word.eq_ignore_ascii_case(label))?;
        Some(KnownClass { family, positive: side == 1, opposite: pair[1 - side] })
    })
}

/// The results of a susceptibility test beside R and S.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Category {
    /// I, and SDD: susceptible, dose-dependent.
    Intermediate,
    Nonsusceptible,
    Undetermined,
}

impl Category {
    pub fn of(label: &str) -> Option<Self> {
        const SPELLINGS: [(Category, &[&str]); 3] = [
            (
                Category::Intermediate,
                &[
                    "i",
                    "intermediate",
                    "sdd",
                    "susceptibledosedependent",
                    "susceptibleincreasedexposure",
                ],
            ),
            (Category::Nonsusceptible, &["ns", "nonsusceptible", "notsusceptible"]),
            (Category::Undetermined, &["u", "undetermined", "indeterminate", "notdefined", "nt"]),
        ];
        let letters =
            || label.bytes().filter(|c| !b" -_,".contains(c)).map(|c| c.to_ascii_lowercase());
        let is_it = |spellings: &[&str]| spellings.iter().any(|word| letters().eq(word.bytes()));
        SPELLINGS.iter().find(|(_, spellings)| is_it(spellings)).map(|found| found.0)
    }
}

pub(crate) fn is_missing(cell: &str) -> bool {
    let bare = cell.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(cell);
    MISSING.iter().any(|spelling| spelling.eq_ignore_ascii_case(cell))
        || MISSING_PHRASES.iter().any(|phrase| phrase.eq_ignore_ascii_case(bare))
}

pub(crate) fn is_dash(cell: &str) -> bool {
    matches!(cell, "-" | "\u{2013}" | "\u{2212}")
}

/// Whether a cell is missing by the usual spellings or by the user's.
pub(crate) fn is_gap(cell: &str, spellings: &[String]) -> bool {
    let is_it = |spelling: &str| {
        spelling.eq_ignore_ascii_case(cell)
            || spelling.parse().is_ok_and(|code: f64| cell.parse() == Ok(code))
    };
    is_missing(cell) || spellings.iter().any(|spelling| is_it(spelling.trim()))
}

/// The numbers with which programs mark a missing value.
pub(crate) const CODES: [f32; 4] = [-9.0, -99.0, -999.0, -9999.0];

/// Programs mark a missing value with these too, but they are more often true values.
pub(crate) const HIGH_CODES: [f32; 4] = [9.0, 99.0, 999.0, 9999.0];

#[inline]
pub(crate) fn is_code(number: f32) -> bool {
    number <= CODES[0] && CODES.contains(&number)
}

/// The range of a column's values, beside any codes.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Spread {
    low: f32,
    high: f32,
    pub count: u32,
}

impl Spread {
    pub fn with(self, value: f32) -> Self {
        let [low, high] = if self.count == 0 { [value; 2] } else { [self.low, self.high] };
        Self { low: low.min(value), high: high.max(value), count: self.count.saturating_add(1) }
    }

    pub fn join(self, other: Self) -> Self {
        let count = self.count.saturating_add(other.count);
        if other.count == 0 {
            self
        } else {
            Self { count, ..self.with(other.low).with(other.high) }
        }
    }

    /// Whether one of the [`HIGH_CODES`] is far above these values.
    pub fn is_far_below(self, code: f32) -> bool {
        let Self { low, high, count } = self;
        count >= 4 && code - high > 2.0 * (high - low) && code > 2.0 * high
    }

    /// Whether a code cannot be one of these values: it is far below them, or the only negative one.
    pub fn excludes(self, code: f32) -> bool {
        let Self { low, high, count } = self;
        let is_far = low - code > 2.0 * (high - low) && low > code / 2.0;
        count > 0 && (is_far || low >= 0.0 && (code <= -99.0 || count >= 8))
    }
}

/// The number in a cell, under either decimal mark.
pub(crate) fn number(cell: &str) -> Option<f64> {
    let local = || {
        let has_digit = cell.bytes().any(|byte| byte.is_ascii_digit());
        has_digit.then(|| plain_form(cell, '.').or_else(|| plain_form(cell, ',')))?
    };
    cell.parse().ok().or_else(local).filter(|number| number.is_finite())
}

pub(crate) fn is_number(cell: &str) -> bool {
    number(cell).is_some()
}

/// Whether a cell could stand in the body of a wide table.
pub(crate) fn is_value(cell: &str) -> bool {
    is_number(cell) || is_missing(cell) || is_label(cell) || is_measurement(cell)
}

/// Whether a cell is a class whose meaning is known.
pub(crate) fn is_label(cell: &str) -> bool {
    // A status stands among measurements in its files, and is read only if it is chosen or alone.
    known_class(cell).is_some_and(|class| class.family != Word::Status)
        || Category::of(cell) == Some(Category::Intermediate)
}

pub(crate) fn is_measurement(cell: &str) -> bool {
    let is = |mark| matches!(Measurement::parse(cell, Numbers::Given(mark)), Ok(Some(_)));
    !cell.starts_with(char::is_alphabetic) && (is(Decimal::Point) || is(Decimal::Comma))
}

/// The items of a list, which may be printed as Python and JSON do: `['a', 'b']`.
pub(crate) fn items(cell: &str, separator: char) -> impl Iterator<Item = &str> {
    let inside = cell.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let inside = inside.filter(|it| it.is_empty() || it.starts_with(['\'', '"']));
    let is_padding = move |c: char| c.is_whitespace() || inside.is_some() && "'\"".contains(c);
    inside.unwrap_or(cell).split(separator).map(move |item| item.trim_matches(is_padding))
}

/// Text from a file, quoted and cut short for a message.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).collect();
    let cut = if shown.len() < text.len() { "..." } else { "" };
    format!("{shown:?}{cut}")
}

/// Text as one word of a shell's command line.
pub(crate) fn shell_word(text: &str) -> String {
    match text.contains(['$', '`', '\\', '"', '!']) {
        true => format!("'{}'", text.replace('\'', "'\\''")),
        false => format!("\"{text}\""),
    }
}

/// The first few of a list, for a message.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<_> = names.by_ref().take(6).map(|name| quoted(name.as_ref())).collect();
    shown.join(", ") + if names.next().is_some() { ", ..." } else { "" }
}

/// Prints `number` into a buffer that the caller reuses.
pub(crate) fn print(number: impl std::fmt::Display, buffer: &mut String) -> &str {
    buffer.clear();
    write!(buffer, "{number}").expect("a String takes any text");
    buffer
}

pub(crate) fn no_name(what: &str) -> Error {
    Error::input(format!("the {what} has no name")).advise("fill it in, or remove the line")
}

/// Refuses what a store cannot hold.
pub(crate) fn finite(value: f32) -> Result<f32> {
    if value.is_finite() {
        return Ok(value);
    }
    let what = if value.is_nan() { "NaN" } else { "infinite, or too large for 32 bits" };
    Err(Error::input(format!("the value is {what}")).advise("replace it with a finite number"))
}

/// How a file writes its numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Numbers {
    /// The user or the format said so.
    Given(Decimal),
    /// Some cell can be read in one way only.
    Seen(Decimal),
    /// Points are taken as decimal. So are commas, unless they could group thousands.
    Unknown,
}

impl Numbers {
    /// Looks for a cell that settles the decimal mark.
    pub fn detect<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let (mut point, mut comma) = (false, false);
        for cell in cells.filter(|cell| cell.contains(['.', ','])) {
            let cell = split_sign(cell).1;
            let reads = |mark| plain_form(cell, mark).is_some();
            point |= reads('.') && !reads(',');
            comma |= reads(',') && !reads('.');
        }
        match (point, comma) {
            (true, false) => Self::Seen(Decimal::Point),
            (false, true) => Self::Seen(Decimal::Comma),
            _ => Self::Unknown,
        }
    }

    /// The number in a cell, if it is one. A cell with two readings is an error.
    #[inline]
    pub fn parse(self, cell: &str) -> Result<Option<f32>> {
        if let [digit @ b'0'..=b'9'] = cell.as_bytes() {
            return Ok(Some(f32::from(digit - b'0')));
        }
        let comma = matches!(self, Self::Given(Decimal::Comma) | Self::Seen(Decimal::Comma));
        match cell.parse::<f64>() {
            // Through f64, so that text and a binary file of the same doubles agree.
            Ok(number) if !(comma && cell.contains('.')) => Ok(Some(number as f32)),
            _ => self.parse_local(cell),
        }
    }

    fn parse_local(self, cell: &str) -> Result<Option<f32>> {
        if !cell.bytes().any(|byte| byte.is_ascii_digit()) {
            return Ok(None);
        }
        let number = match (self, plain_form(cell, '.'), plain_form(cell, ',')) {
            (Self::Given(Decimal::Point), point, _) => point,
            (Self::Given(Decimal::Comma), _, comma) => comma,
            (Self::Seen(Decimal::Point), Some(point), _) => Some(point),
            (Self::Seen(Decimal::Comma), _, Some(comma)) if cell.contains(',') => Some(comma),
            (Self::Unknown, Some(point), _) if !cell.contains(',') => Some(point),
            (_, Some(point), Some(comma)) if point != comma => {
                return Err(Error::input(format!("{} may be {point} or {comma}", quoted(cell)))
                    .advise("say which with --decimal point or --decimal comma"));
            }
            (_, point, comma) => point.or(comma),
        };
        Ok(number.map(|number| number as f32))
    }

    /// The value of a feature. An empty cell has none.
    #[inline]
    pub fn feature(self, cell: &str) -> Result<Option<f32>> {
        match self.parse(cell)? {
            Some(number) => finite(number).map(Some),
            None if cell.is_empty() => Ok(None),
            None => word_as_feature(cell).map(Some),
        }
    }
}

fn word_as_feature(cell: &str) -> Result<f32> {
    match known_class(cell) {
        Some(class) if matches!(class.family, Word::Answer | Word::Truth) => {
            Ok(f32::from(class.positive))
        }
        _ if is_missing(cell) => {
            Err(Error::input(format!("the value is missing ({})", quoted(cell)))
                .advise("a feature cannot be unobserved: fill it in, with 0 if it is absent"))
        }
        _ => Err(Error::input(format!("{} is not a number", quoted(cell))).advise("correct it")),
    }
}

/// Whether a cell is one number with a decimal point and another with a comma, as `1.234` is.
pub(crate) fn has_two_readings(cell: &str) -> bool {
    let read = |mark| plain_form(split_sign(cell).1, mark);
    cell.contains(['.', ','])
        && matches!((read('.'), read(',')), (Some(one), Some(other)) if one != other)
}

/// Reads a number with this decimal mark, and perhaps grouped digits or a typographic minus.
fn plain_form(cell: &str, mark: char) -> Option<f64> {
    let (sign, digits) = match cell.strip_prefix(['-', '\u{2212}']) {
        Some(digits) => (-1.0, digits),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let groups: Vec<_> =
        whole.split([',', '.', ' ', '\'', '\u{2019}', '\u{a0}', '\u{202f}']).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if digits.starts_with(['-', '+']) || groups.len() > 1 && !grouped {
        return None;
    }
    let point = if digits.contains(mark) { "." } else { "" };
    format!("{}{point}{fraction}", groups.concat()).parse::<f64>().ok().map(|size| sign * size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_follow_the_mark_that_the_file_shows() {
        for (others, cell, expected) in [
            ("0,5", "1,234", 1.234),
            ("0,5", "1.234,5", 1234.5),
            ("0,5", "-1,5E-3", -0.0015),
            ("0.5", "1,234", 1234.0),
            ("0.5", "1,234,567.5", 1_234_567.5),
            ("7", "1.234", 1.234),
            ("7", "0,234", 0.234),
            ("7", "\u{2212}1\u{a0}234,5", -1234.5),
        ] {
            let numbers = Numbers::detect([others].into_iter());
            assert_eq!(numbers.parse(cell).unwrap(), Some(expected), "{cell} beside {others}");
        }
    }

    #[test]
    fn a_number_with_two_readings_is_refused() {
        for (numbers, cell) in
            [(Numbers::Unknown, "1,234"), (Numbers::Seen(Decimal::Comma), "1.234")]
        {
            assert!(numbers.parse(cell).unwrap_err().to_string().contains("--decimal"));
        }
        assert_eq!(Numbers::Given(Decimal::Comma).parse("1.234").unwrap(), Some(1234.0));
    }

    #[test]
    fn near_numbers_are_not_numbers() {
        for cell in ["1,2,3", "12 34", "1.2.3", "--1", "5%", "<=0.25", "0x10", "1e", ","] {
            assert_eq!(Numbers::Unknown.parse(cell).unwrap(), None, "{cell}");
        }
    }
}
