//! Tables whose columns are found by name.

use std::path::Path;

pub(crate) use sgimc_text::Row;
use sgimc_text::{BLANKS, Splitter};

use crate::error::{Error, Result};
use crate::text::Lines;

/// How many lines of titles may stand above a header, besides those that start with `#`.
const MOST_TITLES: usize = 20;

/// The names of a header's columns, in lower case and without punctuation.
#[derive(Debug, Default)]
pub(crate) struct Columns(Vec<String>);

impl Columns {
    fn of(line: &[u8]) -> (Self, u8) {
        let uses = |mark: &u8| line.iter().filter(|&byte| byte == mark).count();
        let delimiter = [b';', b',', b'\t'].into_iter().max_by_key(uses).unwrap_or(b',');
        let plain = |name: &str| {
            name.chars()
                .filter(char::is_ascii_alphanumeric)
                .map(|c| c.to_ascii_lowercase())
                .collect()
        };
        let mut row = Row::default();
        Splitter::new(delimiter).split(&String::from_utf8_lossy(line), &mut row);
        (Self(row.cells().map(plain).collect()), delimiter)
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
    splitter: Splitter,
    width: usize,
}

/// The cells of a row as bytes.
pub(crate) trait Cells {
    /// A cell without padding. It is empty if the row or the table lacks the column.
    fn cell(&self, column: impl Into<Option<usize>>) -> &[u8];

    /// A cell, unless it is a spelling of "no value".
    fn value(&self, column: impl Into<Option<usize>>) -> Option<&[u8]>;
}

impl Cells for Row {
    fn cell(&self, column: impl Into<Option<usize>>) -> &[u8] {
        column.into().map_or("", |column| self.get(column)).as_bytes()
    }

    fn value(&self, column: impl Into<Option<usize>>) -> Option<&[u8]> {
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
            if line.number == 1 && line.bytes.starts_with(b"PK\x03\x04") {
                let error = Error::input("the file is a workbook or an archive, and not text");
                return Err(error.advise("save the sheet as CSV"));
            }
            let (columns, delimiter) = Columns::of(line.bytes);
            if let Some(found) = layout(&columns) {
                return Ok(Some((Self::new(lines, delimiter, columns.0.len()), found)));
            }
            titles += usize::from(!line.bytes.starts_with(b"#"));
        }
        Ok(None)
    }

    /// Opens a table whose first line is a row like the others.
    pub fn open_headless(path: &Path, longest: usize) -> Result<Self> {
        let mut lines = Lines::open(path, longest)?;
        let (columns, delimiter) = Columns::of(lines.next()?.map_or(b"", |line| line.bytes));
        // `bcftools reheader` takes two names with a space between them.
        let (delimiter, width) = match columns.0.len() {
            1 => (BLANKS, 2),
            width => (delimiter, width),
        };
        Ok(Self::new(Lines::open(path, longest)?, delimiter, width))
    }

    fn new(lines: Lines, delimiter: u8, width: usize) -> Self {
        Self { lines, splitter: Splitter::new(delimiter), width }
    }

    /// Calls `visit` with each row that is not blank, and gives its errors their line.
    pub fn for_each(mut self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let mut row = Row::default();
        while self.splitter.read(&mut self.lines, &mut row)? {
            if !row.is_blank() {
                check_width(&row, self.width, self.lines.may_be_cut())
                    .and_then(|()| visit(&row))
                    .map_err(|error| error.at("line", row.line))?;
            }
        }
        Ok(())
    }
}

/// Editors drop empty cells at the end of a row, so only a short last row is suspect.
fn check_width(row: &Row, width: usize, may_be_cut: bool) -> Result<()> {
    let surplus = (width..row.len()).any(|column| !row.cell(column).is_empty());
    let cut = may_be_cut && row.len() < width;
    if surplus || cut {
        let hint = if cut { ", so the file may be truncated" } else { "" };
        let cause = format!("the row has {} cells, but the header has {width}{hint}", row.len());
        return Err(Error::input(cause));
    }
    Ok(())
}
