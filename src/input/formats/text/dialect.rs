//! Finds the delimiter and the header of a table from its first lines.

use std::collections::BTreeMap;
use std::path::Path;

use crate::error::Result;
use crate::input::formats::lines::Lines;
use crate::input::values::cell::{is_number, is_value};
use crate::input::values::headings::{ROW, is_entity, is_heading, is_usual};
use sgimc_text::{BLANKS, DOUBLE_COLON, Row, Splitter};

pub(crate) const SAMPLE_LINES: usize = 500;
pub(crate) const SAMPLE_BYTES: usize = 2 << 20;
const LONGEST_TITLE: usize = 30;

/// The delimiter that gives most lines the same number of cells.
pub(crate) fn delimiter(path: &Path) -> Result<u8> {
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
    let has_colons = |line: &String| {
        line.split_once("::").is_some_and(|(first, rest)| {
            first.chars().all(char::is_alphanumeric) && rest.contains("::")
        })
    };
    if !sample.is_empty() && sample.iter().all(has_colons) {
        return Ok(DOUBLE_COLON);
    }
    let mut row = Row::default();
    let mut agreeing = |delimiter| {
        let mut splitter = Splitter::new(delimiter);
        let width = |line: &String| if splitter.split(line, &mut row) { row.len() } else { 0 };
        commonest(sample.iter().map(width)).1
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
pub(crate) fn title_rows(rows: &[Row]) -> usize {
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
        let is_words = !row.get(0).is_empty()
            && !row.cells().any(|cell| is_heading(cell) || !cell.is_empty() && is_value(cell));
        let is_short = is_words && filled(row) < widest && row.get(row.len() - 1).is_empty();
        let is_odd = row.len() != width || filled(row) + 1 < widest || is_short;
        is_caption(row)
            || is_comment
            || is_odd && !row.cells().filter(|c| !c.is_empty()).all(is_heading)
    };
    let prose = rows.iter().take(LONGEST_TITLE).take_while(|row| is_prose(row)).count();
    let title = if rows.get(prose).is_some_and(names_columns) { prose } else { captions };
    // Words, or comments, above a line that can only be a header.
    let is_header =
        |row: &Row| is_full(row) && !row.cells().any(|it| !it.is_empty() && is_value(it));
    let comments = rows.iter().take_while(|row| row.get(0).starts_with('#')).count();
    let title = match rows {
        _ if comments > 1
            && rows
                .get(comments)
                .is_some_and(|row| is_header(row) && row.cells().any(is_entity)) =>
        {
            comments
        }
        [first, second, third, ..]
            if title == 0
                && is_header(second)
                && is_usual(second.get(0), ROW)
                && !first.cells().any(is_entity)
                && (!first.cells().any(is_heading) || third.cells().skip(1).any(is_number)) =>
        {
            1
        }
        // A line that heads groups of columns, and so has gaps.
        [first, second, _, ..]
            if title == 0
                && first.cells().skip(1).take(second.len() - 1).any(str::is_empty)
                && filled(second) == widest
                && is_header(second)
                && second.cells().any(|cell| is_entity(cell) || is_heading(cell)) =>
        {
            1
        }
        // R's header of one column is one cell, with none for the names of the rows.
        [first, second, ..]
            if (title, first.len(), width) == (1, 1, 2)
                && (first.quoted || !first.get(0).contains([' ', '#']))
                && !names_columns(second) =>
        {
            0
        }
        _ => title,
    };
    title.min(rows.len().saturating_sub(1))
}
