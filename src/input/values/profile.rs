//! What the first cells of a column show about it.

use std::collections::HashSet;

use super::cell::{Category, is_gap, is_label, is_measurement, items, number};

/// What most cells of a column hold, so that one mistyped number is reported and changes no reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Empty,
    /// Whole numbers from 0 up: counts, or names.
    Whole,
    Real,
    /// Classes whose meaning is known, such as R and S.
    Label,
    Censored,
    Date,
    Text,
}

impl Kind {
    pub fn of(cell: &str) -> Self {
        match number(cell) {
            _ if !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit()) => Self::Whole,
            Some(_) => Self::Real,
            None if is_label(cell) => Self::Label,
            None if is_gap(cell, &[]) => Self::Empty,
            None if is_date(cell) => Self::Date,
            None if is_measurement(cell) => Self::Censored,
            // A share or a price is a number that is written wrongly, and no category.
            None if number(cell.trim_matches(['%', '$', '€', '£', ' '])).is_some() => Self::Real,
            None => Self::Text,
        }
    }

    pub fn is_value(self) -> bool {
        matches!(self, Self::Whole | Self::Real | Self::Label | Self::Censored)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub kind: Kind,
    /// The cells that are not missing.
    pub cells: Vec<String>,
    pub gaps: usize,
    /// How many of them differ.
    pub distinct: usize,
    /// The least and the greatest number.
    pub range: [f64; 2],
    /// It also has the later cells that are unlike the first ones.
    pub is_of_all_lines: bool,
}

impl Profile {
    pub fn of(mut cells: Vec<String>, missing: &[String]) -> Self {
        let all = cells.len();
        cells.retain(|cell| !is_gap(cell, missing));
        let mut kinds: Vec<_> = cells.iter().map(|cell| Kind::of(cell)).collect();
        // NS and U are results only beside others.
        if kinds.contains(&Kind::Label) {
            let results = kinds.iter_mut().zip(&cells).filter(|it| Category::of(it.1).is_some());
            results.for_each(|(kind, _)| *kind = Kind::Label);
        }
        let count = |kind| kinds.iter().filter(|&&own| own == kind).count();
        let (dates, text, labels) = (count(Kind::Date), count(Kind::Text), count(Kind::Label));
        let kind = match () {
            () if cells.is_empty() => Kind::Empty,
            () if 2 * dates > cells.len() => Kind::Date,
            () if 2 * (text + dates) > cells.len() => Kind::Text,
            () if 2 * labels > cells.len() => Kind::Label,
            () if count(Kind::Censored) > 0 => Kind::Censored,
            () if count(Kind::Real) > 0 => Kind::Real,
            () => Kind::Whole,
        };
        let numbers = cells.iter().filter_map(|cell| number(cell));
        let range = numbers.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], number| {
            [low.min(number), high.max(number)]
        });
        let distinct = cells.iter().map(|cell| cell.to_lowercase()).collect::<HashSet<_>>().len();
        Self { kind, gaps: all - cells.len(), cells, distinct, range, is_of_all_lines: false }
    }

    pub fn is_unique(&self) -> bool {
        self.distinct == self.cells.len()
    }

    /// Whether these are whole numbers, also if they are written as 1.0 and 2.0.
    pub fn is_whole(&self) -> bool {
        let is_whole = |cell: &String| Kind::of(cell.trim_end_matches(".0")) == Kind::Whole;
        self.kind == Kind::Whole || self.kind == Kind::Real && self.cells.iter().all(is_whole)
    }

    /// Whether the cells differ and are sorted: as numbers, as text, or as `s9` and `s10` are.
    pub fn is_ordered(&self) -> bool {
        let (cells, numbers) = (|| self.cells.iter(), || self.cells.iter().map(|it| number(it)));
        self.distinct > 1
            && match self.kind {
                Kind::Whole | Kind::Real => numbers().is_sorted() || numbers().rev().is_sorted(),
                _ => cells().is_sorted() || cells().is_sorted_by_key(|it| (it.len(), it)),
            }
    }

    /// Whether most cells repeat an earlier one.
    pub fn is_repetitive(&self) -> bool {
        2 * self.distinct <= self.cells.len()
    }

    /// Whether these are Unix times from about 1990 to 2040, in seconds or milliseconds.
    pub fn is_timestamp(&self) -> bool {
        let within = |unit: f64| 6e8 * unit <= self.range[0] && self.range[1] <= 2.2e9 * unit;
        self.range[0].is_finite()
            && matches!(self.kind, Kind::Whole | Kind::Real)
            && (within(1.0) || within(1e3))
    }

    /// Whether numbers with a point are names, as BV-BRC's `562.2283` are: no printer of numbers
    /// ends only some of them in a zero, and measurements seldom share a large whole part.
    pub fn has_dotted_names(&self) -> bool {
        let parts: Option<Vec<_>> = self.cells.iter().map(|cell| cell.split_once('.')).collect();
        let Some(parts) = parts.filter(|_| self.kind == Kind::Real && self.range[0] >= 1.0) else {
            return false;
        };
        let lengths: HashSet<_> = parts.iter().map(|part| part.1.len()).collect();
        let padded = parts.iter().any(|part| part.1.len() > 1 && part.1.ends_with('0'));
        let wholes: HashSet<_> = parts.iter().map(|part| part.0).collect();
        lengths.len() > 1 && padded
            || self.range[0] >= 100.0 && self.distinct >= 4 * wholes.len() && wholes.len() <= 3
    }

    /// Whether these are long strings of a few digits, such as fingerprints, and no numbers.
    pub fn has_digit_strings(&self) -> bool {
        let digits = || self.cells.iter().flat_map(|cell| cell.bytes()).collect::<HashSet<_>>();
        self.kind == Kind::Whole
            && self.distinct > 1
            && self.cells.iter().all(|cell| cell.len() == self.cells[0].len() && cell.len() >= 12)
            && digits().len() <= 5
    }

    /// Whether two columns could hold the same sort of value.
    pub fn is_like(&self, other: &Self) -> bool {
        let ([a, b], [c, d]) = (self.range, other.range);
        match (self.kind, other.kind) {
            (Kind::Text, Kind::Text) => {
                let own: HashSet<_> = self.cells.iter().collect();
                2 * other.cells.iter().filter(|cell| own.contains(cell)).count() > other.cells.len()
            }
            (Kind::Whole, Kind::Whole) | (Kind::Real, Kind::Real) => {
                self.cells.len() >= 3 && b.min(d) - a.max(c) >= 0.6 * (b.max(d) - a.min(c))
            }
            _ => false,
        }
    }

    /// The separator of lists such as `Drama|Comedy`. Unless `sure`, their items must recur.
    pub fn separator(&self, sure: bool) -> Option<char> {
        let cells: HashSet<_> = self.cells.iter().collect();
        ['|', ';', ','].into_iter().find(|&separator| {
            let items = || cells.iter().flat_map(|cell| items(cell, separator).enumerate());
            let distinct = items().map(|item| item.1).collect::<HashSet<_>>().len();
            let (all, placed) = (items().count(), items().collect::<HashSet<_>>().len());
            // In `sp|P01308` every cell has the same parts, and that is no list.
            let lengths: HashSet<_> =
                cells.iter().map(|it| it.matches(separator).count()).collect();
            let is_free = lengths.len() > 1 || placed > distinct && distinct > 2;
            let is_known = |item: &str| cells.iter().any(|cell| *cell == item);
            let joins_cells = || {
                let mut lists = cells.iter().filter(|cell| cell.contains(separator));
                lists.any(|cell| super::cell::items(cell, separator).all(is_known))
            };
            all > cells.len() && (sure || is_free && (5 * distinct <= 4 * all || joins_cells()))
        })
    }

    /// What the column holds, in a word or two.
    pub fn describe(&self) -> &'static str {
        match self.kind {
            Kind::Empty => "nothing",
            _ if self.distinct == 1 && self.cells.len() > 1 => "a constant",
            _ if self.is_timestamp() => "times",
            Kind::Date => "times",
            Kind::Whole => "whole numbers",
            Kind::Real if self.has_dotted_names() => "names",
            Kind::Real => "measurements",
            Kind::Label => "classes",
            Kind::Censored => "censored values",
            Kind::Text if self.separator(false).is_some() => "lists",
            Kind::Text if self.is_repetitive() => "categories",
            Kind::Text => "names",
        }
    }
}

const MONTHS: &str =
    "january february march april may june july august september october november december";

/// `2024-03-01`, `1/3/24`, `01-Mar-2024`, `March 1, 2024`, `8-Apr` or `08:30`, perhaps with a time after it.
fn is_date(cell: &str) -> bool {
    let digits = |part: &str, lengths: &[usize]| {
        lengths.contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit())
    };
    let first = cell.split([' ', 'T']).next().unwrap_or_default();
    let is_word = |part: &str| {
        let starts =
            |month: &str| month.get(..part.len()).is_some_and(|it| it.eq_ignore_ascii_case(part));
        part.len() >= 3 && MONTHS.split(' ').any(starts)
    };
    let is_month = |part: &str| digits(part, &[1, 2]) || is_word(part);
    let mut words = cell.split([' ', ',', '.']).filter(|word| !word.is_empty());
    if let (Some(a), Some(b), Some(year)) = (words.next(), words.next(), words.next())
        && digits(year, &[4])
        && (is_word(a) && digits(b, &[1, 2]) || digits(a, &[1, 2]) && is_word(b))
    {
        return true;
    }
    ['-', '/', '.', ':'].into_iter().any(|mark| match first.split(mark).collect::<Vec<_>>()[..] {
        [hour, minute] | [hour, minute, _] if mark == ':' => {
            digits(hour, &[2]) && digits(minute, &[2])
        }
        [one, other] if mark == '-' => {
            digits(one, &[1, 2]) && is_word(other)
                || is_word(one) && digits(other, &[2]) && one.len() == 3
        }
        [year, month, day] if digits(year, &[4]) => is_month(month) && digits(day, &[1, 2]),
        [day, month, year] => {
            digits(day, &[1, 2])
                && is_month(month)
                && digits(year, if mark == '.' { &[4] } else { &[2, 4] })
        }
        _ => false,
    })
}
