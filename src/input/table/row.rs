//! One line of a table, split into cells.
//!
//! The `csv` crate is not used here: it lets an unclosed quote swallow the rest of the file, takes
//! a padded quote as text, and counts lines only by their line feeds.

use crate::error::{Error, Result};
use crate::input::Place;
use crate::input::cell::unescape;
use crate::input::lines::{LONGEST_LINE, Lines};

/// Stands for any run of spaces and tabs.
pub(super) const BLANKS: u8 = b' ';
pub(super) const MOST_COLUMNS: usize = 1 << 20;

#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    text: String,
    spans: Vec<(u32, u32)>,
    /// The line on which it starts.
    pub number: u64,
}

impl Row {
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

    pub fn name(&self, column: usize) -> &str {
        unescape(self.get(column))
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(|column| self.get(column))
    }

    pub fn is_blank(&self) -> bool {
        self.cells().all(str::is_empty)
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&*self.spans)
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
    }

    pub fn push(&mut self, cell: &str) {
        let start = self.text.len() as u32;
        self.text.push_str(cell);
        self.spans.push((start, self.text.len() as u32));
    }

    /// Drops cells, or adds empty ones.
    pub fn resize(&mut self, cells: usize) {
        self.spans.resize(cells, (0, 0));
    }

    /// Reads the next record, which takes several lines if a quoted cell does.
    pub fn read(&mut self, lines: &mut Lines, delimiter: u8) -> Result<bool> {
        self.number = lines.number + 1;
        let Some(line) = lines.next()? else { return Ok(false) };
        if !self.split(line, delimiter) {
            let mut record = line.to_owned();
            loop {
                match lines.next()? {
                    Some(line) if record.len() < LONGEST_LINE => {
                        record.extend(["\n", line]);
                        if line.matches('"').count() % 2 == 1 {
                            break;
                        }
                    }
                    _ => break,
                }
            }
            if !self.split(&record, delimiter) {
                let error = Error::input("a quoted cell is never closed")
                    .advise("close the quote, and double any quote inside the cell");
                return Err(lines.locate(error.at(Place::Line(self.number))));
            }
        }
        if self.len() > MOST_COLUMNS {
            let error = Error::input(format!("it has more than {MOST_COLUMNS} columns"));
            return Err(lines.locate(error.advise("use the long layout")));
        }
        Ok(true)
    }

    /// Splits a record. Returns false if it ends inside a quoted cell.
    pub fn split(&mut self, record: &str, delimiter: u8) -> bool {
        self.clear();
        if delimiter == BLANKS || memchr::memchr(b'"', record.as_bytes()).is_some() {
            return self.split_quoted(record, delimiter);
        }
        self.text.push_str(record);
        let mut start = 0;
        for (at, &byte) in record.as_bytes().iter().enumerate() {
            if byte == delimiter && self.spans.len() < MOST_COLUMNS {
                self.spans.push((start, at as u32));
                start = at as u32 + 1;
            }
        }
        self.spans.push((start, record.len() as u32));
        true
    }

    fn split_quoted(&mut self, record: &str, delimiter: u8) -> bool {
        let ends_cell = |c: char| c == char::from(delimiter) || delimiter == BLANKS && c == '\t';
        let is_padding = |c: char| c.is_whitespace() && (delimiter == BLANKS || !ends_cell(c));
        let mut rest = if delimiter == BLANKS { record.trim_end() } else { record };
        while self.len() <= MOST_COLUMNS {
            let start = self.text.len() as u32;
            rest = rest.trim_start_matches(is_padding);
            // Two quotes in a row close the cell and open it again, with a quote between.
            while let Some(inside) = rest.strip_prefix('"') {
                let Some((piece, after)) = inside.split_once('"') else { return false };
                self.text.extend([piece, if after.starts_with('"') { "\"" } else { "" }]);
                rest = after;
            }
            let end = rest.find(ends_cell);
            self.text.push_str(&rest[..end.unwrap_or(rest.len())]);
            self.spans.push((start, self.text.len() as u32));
            let Some(end) = end else { break };
            rest = &rest[end + 1..];
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::input::testing::seeded(256))]

        #[test]
        fn splitting_undoes_the_csv_crate(
            cells in prop::collection::vec("[aé\",;\t \n]{0,5}", 2..6),
            delimiter in prop::sample::select(b",;\t".to_vec()),
        ) {
            let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
            writer.write_record(&cells).unwrap();
            let record = String::from_utf8(writer.into_inner().unwrap()).unwrap();
            let mut row = Row::default();
            prop_assert!(row.split(record.strip_suffix('\n').unwrap(), delimiter));
            prop_assert!(row.cells().eq(cells.iter().map(|cell| cell.trim())), "{row:?}");
        }
    }
}
