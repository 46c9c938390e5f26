//! One record of a table, split into cells.

use csv_core::{ReadFieldResult, ReaderBuilder, Terminator};

use crate::error::{Error, Result};
use crate::lines::Lines;

/// As a delimiter, any run of spaces and tabs.
pub const BLANKS: u8 = b' ';
/// As a delimiter, MovieLens's `::`.
pub const DOUBLE_COLON: u8 = 1;
const MOST_COLUMNS: usize = 1 << 20;

/// The cells of a record.
#[derive(Clone, Debug, Default)]
pub struct Row {
    text: String,
    spans: Vec<(u32, u32)>,
    /// The line on which it starts.
    pub line: u64,
    /// Its first cell was in quotes.
    pub quoted: bool,
}

impl Row {
    /// How many cells it has.
    #[expect(clippy::len_without_is_empty, reason = "see `is_blank`")]
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// A cell without its padding. Cells past the end are empty.
    #[inline]
    pub fn get(&self, column: usize) -> &str {
        let Some(&(start, end)) = self.spans.get(column) else { return "" };
        let cell = &self.text[start as usize..end as usize];
        match cell.as_bytes() {
            [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => cell,
            _ => {
                cell.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\x1a".contains(c))
            }
        }
    }

    /// A cell as a name.
    #[inline]
    pub fn name(&self, column: usize) -> &str {
        unescape(self.get(column))
    }

    /// Every cell.
    #[inline]
    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(|column| self.get(column))
    }

    /// Whether every cell is empty.
    #[inline]
    pub fn is_blank(&self) -> bool {
        self.cells().all(str::is_empty)
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&*self.spans)
    }

    /// Removes every cell.
    #[inline]
    pub fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
    }

    /// Adds a cell.
    #[inline]
    pub fn push(&mut self, cell: &str) {
        let start = self.text.len() as u32;
        self.text.push_str(cell);
        self.spans.push((start, self.text.len() as u32));
    }

    /// Drops cells, or adds empty ones.
    #[inline]
    pub fn resize(&mut self, cells: usize) {
        self.spans.resize(cells, (0, 0));
    }
}

/// Undoes the two ways of keeping a name as text in a spreadsheet: `'=1+1` and `="007"`.
#[inline]
pub fn unescape(name: &str) -> &str {
    match name.as_bytes() {
        [b'\'', ..]
            if name.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r']) =>
        {
            &name[1..]
        }
        [b'=', b'"', .., b'"'] => &name[2..name.len() - 1],
        _ => name,
    }
}

/// Splits records at one delimiter.
///
/// `csv-core` gets the quoted cells one by one. Given the whole file, it would let an unclosed quote
/// swallow the rest, and take a padded quote as text.
pub struct Splitter {
    delimiter: u8,
    /// Built at the first quote, since that takes as long as splitting many lines.
    parser: Option<Box<csv_core::Reader>>,
    cell: Vec<u8>,
}

impl Splitter {
    /// The delimiter is an ASCII character, [`BLANKS`] or [`DOUBLE_COLON`].
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, parser: None, cell: Vec::new() }
    }

    /// Reads the next record, which takes several lines if a quoted cell does.
    #[inline]
    pub fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        row.line = lines.number() + 1;
        let Some(line) = lines.next_text()? else { return Ok(false) };
        if !self.split(line, row) {
            let record = line.to_owned();
            self.read_rest(record, lines, row)?;
        }
        if row.len() > MOST_COLUMNS {
            let error = Error::input(format!("it has more than {MOST_COLUMNS} columns"));
            return Err(error.advise("use the long layout").at(row.line));
        }
        Ok(true)
    }

    fn read_rest(&mut self, mut record: String, lines: &mut Lines, row: &mut Row) -> Result<()> {
        let longest = lines.longest();
        while let Some(line) = lines.next_text()?.filter(|_| record.len() < longest) {
            record.extend(["\n", line]);
            if line.matches('"').count() % 2 == 1 {
                break;
            }
        }
        if self.split(&record, row) {
            return Ok(());
        }
        Err(Error::input("a quoted cell is never closed")
            .advise("close the quote, and double any quote inside the cell")
            .at(row.line))
    }

    /// Splits a record. Returns false if it ends inside a quoted cell.
    #[inline]
    pub fn split(&mut self, record: &str, row: &mut Row) -> bool {
        row.clear();
        row.quoted = record.starts_with('"');
        if self.delimiter == DOUBLE_COLON {
            record.split("::").take(MOST_COLUMNS + 1).for_each(|cell| row.push(cell));
            return true;
        } else if self.delimiter == BLANKS || memchr::memchr(b'"', record.as_bytes()).is_some() {
            return self.split_quoted(record, row);
        }
        row.text.push_str(record);
        let (mut start, delimiter) = (0, self.delimiter);
        for (at, &byte) in record.as_bytes().iter().enumerate() {
            if byte == delimiter && row.spans.len() < MOST_COLUMNS {
                row.spans.push((start, at as u32));
                start = at as u32 + 1;
            }
        }
        row.spans.push((start, record.len() as u32));
        true
    }

    fn split_quoted(&mut self, record: &str, row: &mut Row) -> bool {
        let (delimiter, is_blanks) = (char::from(self.delimiter), self.delimiter == BLANKS);
        let ends_cell = |c: char| c == delimiter || is_blanks && c == '\t';
        let is_padding = |c: char| c.is_whitespace() && (is_blanks || !ends_cell(c));
        let mut rest = Some(if is_blanks { record.trim_end() } else { record });
        while let Some(text) = rest.filter(|_| row.len() <= MOST_COLUMNS) {
            let text = text.trim_start_matches(is_padding);
            if !text.starts_with('"') {
                let (cell, after) = text.split_once(ends_cell).unzip();
                row.push(cell.unwrap_or(text));
                rest = after;
            } else if let Some(after) = self.unquote(text, row) {
                rest = after;
            } else {
                return false;
            }
        }
        true
    }

    /// Adds the quoted cell with which `text` starts, if it is closed, and returns any further cells.
    fn unquote<'a>(&mut self, text: &'a str, row: &mut Row) -> Option<Option<&'a str>> {
        let (delimiter, inside) = (self.delimiter, &text[1..]);
        // Nearly every quoted cell ends at its second quote, and needs no parser.
        let end = inside.bytes().position(|byte| byte == b'"')?;
        if inside.as_bytes().get(end + 1).is_none_or(|&next| next == delimiter) {
            row.push(&inside[..end]);
            return Some(inside.get(end + 2..));
        }
        let parser = self.parser.get_or_insert_with(|| {
            // Lines are split already, which leaves the terminator free to be a second delimiter.
            let other = Terminator::Any(if delimiter == BLANKS { b'\t' } else { 0 });
            Box::new(ReaderBuilder::new().delimiter(delimiter).terminator(other).build())
        });
        parser.reset();
        self.cell.resize(self.cell.len().max(text.len() + 1), 0);
        let (state, read, written) = parser.read_field(text.as_bytes(), &mut self.cell);
        let is_last = state == ReadFieldResult::InputEmpty;
        if is_last && parser.read_field(&[delimiter], &mut [0]).0 == ReadFieldResult::InputEmpty {
            return None;
        }
        row.push(&String::from_utf8_lossy(&self.cell[..written]));
        Some((!is_last).then(|| &text[read..]))
    }
}
