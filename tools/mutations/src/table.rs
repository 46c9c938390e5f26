//! Delimited text whose columns are found by name.

use std::path::Path;

use csv_core::{ReadRecordResult, ReaderBuilder};

use crate::error::{Error, Result};
use crate::text::{Lines, too_long};

/// How many lines of titles may stand above a header, besides those that start with `#`.
const MOST_TITLES: usize = 20;

/// The names of a header's columns, in lower case and without punctuation.
#[derive(Debug, Default)]
pub(crate) struct Columns(Vec<String>);

impl Columns {
    fn of(line: &[u8]) -> (Self, u8) {
        let uses = |mark: &u8| line.iter().filter(|&byte| byte == mark).count();
        let delimiter = [b';', b',', b'\t'].into_iter().max_by_key(uses).unwrap_or(b',');
        let plain = |name: &[u8]| {
            let letters = name.iter().filter(|byte| byte.is_ascii_alphanumeric());
            letters.map(|byte| char::from(byte.to_ascii_lowercase())).collect()
        };
        (Self(line.split(|&byte| byte == delimiter).map(plain).collect()), delimiter)
    }

    /// The column with the earliest of `names` that the header has.
    pub fn find(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.0.iter().position(|column| column == name))
    }
}

/// Whether one of the first lines in `start` is a header that `accept` takes.
pub(crate) fn has_header(start: &[u8], accept: impl Fn(&Columns) -> bool) -> bool {
    let lines = start.split(|byte| matches!(byte, b'\n' | b'\r'));
    let mut lines = lines.filter(|line| !matches!(line, [] | [b'#', ..])).take(MOST_TITLES);
    lines.any(|line| accept(&Columns::of(line).0))
}

pub(crate) struct Table {
    lines: Lines,
    parser: csv_core::Reader,
    width: usize,
    longest: usize,
    row: Row,
}

#[derive(Default)]
pub(crate) struct Row {
    text: Vec<u8>,
    ends: Vec<usize>,
    cells: usize,
    pub line: u64,
}

impl Row {
    pub fn reaches(&self, column: usize) -> bool {
        column < self.cells
    }

    /// A cell without padding. It is empty if the row or the table lacks the column.
    pub fn cell(&self, column: impl Into<Option<usize>>) -> &[u8] {
        let Some(column) = column.into().filter(|&column| column < self.cells) else { return b"" };
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.text[start..self.ends[column]].trim_ascii()
    }

    /// A cell, unless it is a spelling of "no value".
    pub fn value(&self, column: impl Into<Option<usize>>) -> Option<&[u8]> {
        let cell = self.cell(column);
        let absent = ["", ".", "na", "n/a", "#n/a", "nan", "none", "null"];
        (!absent.iter().any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))).then_some(cell)
    }
}

impl Table {
    /// Opens the table at the first line from which `layout` finds its columns, if there is one.
    pub fn open<T>(
        path: &Path,
        longest: usize,
        layout: impl Fn(&Columns) -> Option<T>,
    ) -> Result<Option<(Self, T)>> {
        let mut lines = Lines::open(path, longest)?;
        let mut titles = 0;
        while let Some(line) = lines.next()?.filter(|_| titles < MOST_TITLES) {
            let (columns, delimiter) = Columns::of(line.bytes);
            if let Some(found) = layout(&columns) {
                return Ok(Some((Self::new(lines, delimiter, columns.0.len(), longest), found)));
            }
            titles += usize::from(!line.bytes.starts_with(b"#"));
        }
        Ok(None)
    }

    /// Opens a table whose first line is a row like the others.
    pub fn open_headless(path: &Path, longest: usize) -> Result<Self> {
        let mut lines = Lines::open(path, longest)?;
        let (columns, delimiter) = Columns::of(lines.next()?.map_or(b"", |line| line.bytes));
        Ok(Self::new(Lines::open(path, longest)?, delimiter, columns.0.len(), longest))
    }

    fn new(lines: Lines, delimiter: u8, width: usize, longest: usize) -> Self {
        let parser = ReaderBuilder::new().delimiter(delimiter).build();
        Self { lines, parser, width, longest, row: Row::default() }
    }

    /// Calls `visit` with each row that is not blank, and gives its errors their line.
    pub fn for_each(mut self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        while self.advance().map_err(|error| error.at("line", self.row.line))? {
            let row = &self.row;
            if (0..row.cells).any(|column| !row.cell(column).is_empty()) {
                visit(row).map_err(|error| error.at("line", row.line))?;
            }
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<bool> {
        let row = &mut self.row;
        let (mut filled, mut started) = (0, false);
        row.cells = 0;
        // A quoted cell may run over several lines.
        while let Some(line) = self.lines.next()? {
            if !std::mem::replace(&mut started, true) {
                row.line = line.number;
            }
            for mut input in [line.bytes, b"\n"] {
                while !input.is_empty() {
                    let (text, ends) = (&mut row.text[filled..], &mut row.ends[row.cells..]);
                    let (state, read, written, cells) = self.parser.read_record(input, text, ends);
                    (input, filled, row.cells) =
                        (&input[read..], filled + written, row.cells + cells);
                    match state {
                        _ if filled + row.cells * size_of::<usize>() > self.longest => {
                            return Err(too_long(self.longest));
                        }
                        ReadRecordResult::OutputFull => row.text.resize(2 * filled + 256, 0),
                        ReadRecordResult::OutputEndsFull => row.ends.resize(2 * row.cells + 32, 0),
                        ReadRecordResult::Record => {
                            return check_width(row, self.width, line.may_be_cut).map(|()| true);
                        }
                        ReadRecordResult::InputEmpty | ReadRecordResult::End => {}
                    }
                }
            }
        }
        if started { Err(Error::input("a quotation mark is never closed")) } else { Ok(false) }
    }
}

/// Editors drop empty cells at the end of a row, so only a short last row is suspect.
fn check_width(row: &Row, width: usize, may_be_cut: bool) -> Result<()> {
    let surplus = (width..row.cells).any(|column| !row.cell(column).is_empty());
    let cut = may_be_cut && row.cells < width;
    if surplus || cut {
        let hint = if cut { ", so the file may be truncated" } else { "" };
        let cause = format!("the row has {} cells, but the header has {width}{hint}", row.cells);
        return Err(Error::input(cause));
    }
    Ok(())
}
