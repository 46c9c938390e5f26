//! Finds the delimiter and the header of a table from its first lines.

use std::collections::BTreeMap;
use std::path::Path;

use super::row::{BLANKS, Row};
use crate::error::Result;
use crate::input::cell::{is_number, is_value};
use crate::input::header::is_heading;
use crate::input::lines::Lines;

pub(super) const SAMPLE_LINES: usize = 500;
pub(super) const SAMPLE_BYTES: usize = 2 << 20;
const LONGEST_TITLE: usize = 30;

/// The delimiter that gives most lines the same number of cells.
pub(super) fn delimiter(path: &Path) -> Result<u8> {
    let (mut lines, mut sample, mut bytes) = (Lines::open(path)?, Vec::new(), 0);
    while sample.len() < SAMPLE_LINES && (bytes < SAMPLE_BYTES || sample.len() < 3) {
        let Some(line) = lines.next()? else { break };
        if let (true, [b's', b'e', b'p', b'=', declared @ ..0x80]) =
            (sample.is_empty(), line.trim_matches('"').as_bytes())
        {
            return Ok(*declared);
        }
        if !line.trim().is_empty() {
            bytes += line.len();
            sample.push(line.to_owned());
        }
    }
    let mut row = Row::default();
    let mut agreeing = |delimiter| {
        commonest(sample.iter().map(|line| if row.split(line, delimiter) { row.len() } else { 0 }))
            .1
    };
    let [tabs, semicolons, mut commas, bars] = [b'\t', b';', b',', b'|'].map(&mut agreeing);
    if 2 * tabs.max(semicolons) > sample.len() && sample.last().is_some_and(|l| decimal_commas(l)) {
        commas = 0;
    }
    let counts = [(bars, b'|'), (commas, b','), (semicolons, b';'), (tabs, b'\t')];
    let (most, best) = counts.into_iter().max_by_key(|count| count.0).unwrap_or_default();
    let blanks = agreeing(BLANKS);
    Ok(if blanks > 2 * most || blanks > most && best == b'\t' && !has_gaps(&sample) {
        BLANKS
    } else if most == 0 {
        b','
    } else {
        best
    })
}

/// Whether every comma of a line could be a decimal mark, if tabs or semicolons part its cells.
fn decimal_commas(line: &str) -> bool {
    line.split([';', '\t']).all(|cell| !cell.contains(',') || is_number(cell.trim()))
}

/// Whether some line has an empty cell between tabs, which splitting at blanks would lose.
fn has_gaps(sample: &[String]) -> bool {
    sample
        .iter()
        .any(|line| line.contains("\t\t") || line.starts_with('\t') || line.ends_with('\t'))
}

/// The commonest width of two or more, and how many lines have it. Ties go to the wider.
fn commonest(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for width in widths.filter(|&width| width > 1) {
        *counts.entry(width).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((1, 0))
}

/// How many of the first rows, none of them blank, are a title above the table.
pub(super) fn title_rows(rows: &[Row]) -> usize {
    let filled = |row: &Row| row.cells().filter(|cell| !cell.is_empty()).count();
    let (width, _) = commonest(rows.iter().map(Row::len));
    let widest = rows.iter().map(filled).max().unwrap_or(0);
    let is_full = |row: &Row| filled(row) + 1 >= widest && row.len().abs_diff(width) <= 1;
    let is_caption = |row: &Row| {
        filled(row) == 1
            && widest > 1
            && !(widest == 2 && row.len() == width && row.get(0).is_empty())
    };
    let names_columns = |row: &Row| {
        let mut names = row.cells().filter(|cell| !cell.is_empty());
        is_full(row) && (names.clone().take(2).any(is_heading) || !names.any(is_value))
    };
    let captions = rows.iter().take(LONGEST_TITLE).take_while(|row| is_caption(row)).count();
    // A longer line is a title only above a clear header, or a malformed header would pass for one.
    let is_prose = |row: &Row| {
        let is_comment = row.get(0).starts_with('#') && !is_heading(row.get(0));
        let is_odd = row.len() != width || filled(row) + 1 < widest;
        is_caption(row)
            || is_comment
            || is_odd && !row.cells().filter(|c| !c.is_empty()).all(is_heading)
    };
    let prose = rows.iter().take(LONGEST_TITLE).take_while(|row| is_prose(row)).count();
    let title = if rows.get(prose).is_some_and(names_columns) { prose } else { captions };
    title.min(rows.len().saturating_sub(1))
}

/// What the first line of a table is.
#[derive(Debug, PartialEq)]
pub(super) enum FirstLine {
    Header,
    /// A line of a long table that has no header.
    Entry,
    /// A line of values whose columns have no names.
    Values,
}

pub(super) fn first_line(first: &Row, body: &[Row], expect_long: bool) -> FirstLine {
    if first.get(0).is_empty() || first.cells().take(4).any(|c| is_heading(c) && !is_value(c)) {
        return FirstLine::Header;
    }
    let recurs = |column| body.iter().any(|row| row.get(column) == first.get(column));
    let stem = |row: &Row| row.get(0).replace(|c: char| c.is_ascii_digit(), "");
    let like_a_row = recurs(0)
        || stem(first) != first.get(0) && body.first().is_some_and(|row| stem(row) == stem(first));
    let names = !is_value(first.get(1));
    let repeats = recurs(0) || body.windows(2).any(|pair| pair[0].get(0) == pair[1].get(0));
    let long = match first.len() {
        2 if names => recurs(1) || like_a_row,
        2 => expect_long || repeats,
        3 | 4 => {
            is_value(first.get(2)) && (names && (like_a_row || recurs(1)) || expect_long || repeats)
        }
        _ => false,
    };
    let mut others = first.cells().skip(1);
    if long {
        FirstLine::Entry
    } else if first.len() > 1
        && others.clone().all(is_value)
        && (like_a_row || others.any(|cell| !cell.is_empty() && cell.parse::<u64>().is_err()))
    {
        FirstLine::Values
    } else {
        FirstLine::Header
    }
}
