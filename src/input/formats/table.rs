//! A table of text or of typed columns, line by line.

use std::path::Path;

use arrow_schema::DataType;
use sgimc_text::Row;

use super::columnar::{Chunk, Frame};
use super::text::{Flow, TextTable};
use crate::error::{Error, Result};
use crate::input::values::cell::Numbers;
use crate::input::values::{Place, Tally, Value};

pub(crate) enum Table {
    Text(TextTable),
    Typed(Frame),
}

/// Some consecutive lines. Of typed columns, it has only those that were asked for.
#[derive(Clone, Copy)]
pub(crate) enum Block<'a> {
    /// One line, and how many came before it.
    Text(&'a TextTable, &'a Row, u64),
    Typed(&'a Chunk<'a>),
}

#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    block: Block<'a>,
    /// Its place in the block.
    pub at: usize,
}

impl Table {
    pub fn path(&self) -> &Path {
        match self {
            Self::Text(table) => &table.path,
            Self::Typed(frame) => &frame.path,
        }
    }

    /// The names of the columns in the file, then of those that its path adds.
    pub fn names(&self) -> &[String] {
        match self {
            Self::Text(table) => &table.names,
            Self::Typed(frame) => &frame.names,
        }
    }

    /// How many columns the file itself has.
    pub fn stored(&self) -> usize {
        match self {
            Self::Text(table) => table.stored(),
            Self::Typed(frame) => frame.own(),
        }
    }

    pub fn numbers(&self) -> Numbers {
        match self {
            Self::Text(table) => table.numbers,
            Self::Typed(_) => Numbers::Unknown,
        }
    }

    pub fn kind(&self, column: usize) -> &DataType {
        match self {
            Self::Text(_) => &DataType::Utf8,
            Self::Typed(frame) => frame.kind(column),
        }
    }

    /// Adds a column that has one value.
    pub fn add_constant(&mut self, name: &str, value: String) {
        match self {
            Self::Text(table) => table.add_constant(name, value),
            Self::Typed(frame) => frame.add_constant(name, value),
        }
    }

    /// The value of a column that comes from the path of a text file.
    pub fn constant(&self, column: usize) -> Option<&str> {
        let Self::Text(table) = self else { return None };
        table.constant(column)
    }

    /// The columns that hold nothing and, for entries, those that the file marks as no traits.
    pub fn margins(&self, with_factors: bool) -> Vec<usize> {
        let Self::Text(table) = self else { return Vec::new() };
        table.margins.iter().chain(table.factors.iter().filter(|_| with_factors)).copied().collect()
    }

    /// What a file of typed columns keeps under `key`.
    pub fn property(&self, key: &str) -> Option<String> {
        let Self::Typed(frame) = self else { return None };
        frame.container.property(key).ok().flatten()
    }

    /// How many pieces of the file can be read at once.
    pub fn parts(&self) -> usize {
        match self {
            Self::Text(_) => 1,
            Self::Typed(frame) => frame.parts(),
        }
    }

    /// Cuts many columns into groups that can be open together.
    pub fn groups<'a>(&self, part: usize, columns: &'a [usize]) -> Result<Vec<&'a [usize]>> {
        match self {
            Self::Typed(frame) if !columns.is_empty() => frame.groups(part, columns),
            _ => Ok(vec![columns]),
        }
    }

    pub fn count_lines(&self) -> Result<u64> {
        match self {
            Self::Text(table) => table.for_each_row(|_| Ok(())),
            Self::Typed(frame) => Ok(frame.rows()),
        }
    }

    /// Visits one part for as long as `visit` goes on.
    pub fn for_each_block(
        &self,
        part: usize,
        columns: &[usize],
        tally: &Tally,
        mut visit: impl FnMut(Block<'_>) -> Flow,
    ) -> Result<()> {
        match self {
            Self::Text(table) => {
                let visit = &mut |row: &Row, before| visit(Block::Text(table, row, before));
                table.scan_body(tally, visit).map(drop)
            }
            Self::Typed(frame) => {
                let visit = &mut |chunk: &Chunk<'_>| Ok(visit(Block::Typed(chunk))?.is_continue());
                frame.scan(part, columns, visit).map_err(|error| frame.locate(error))
            }
        }
    }

    /// Frees whatever can be read from the file again, because many files are open.
    pub fn shrink(&mut self) {
        if let Self::Typed(frame) = self {
            frame.container.shrink();
        }
    }
}

impl<'a> Block<'a> {
    pub fn lines(self) -> impl Iterator<Item = Line<'a>> {
        let count = match self {
            Self::Text(..) => 1,
            Self::Typed(chunk) => chunk.len,
        };
        (0..count).map(move |at| Line { block: self, at })
    }

    /// Refuses columns that hold neither numbers nor text, which would otherwise seem empty.
    pub fn require(self, columns: &[usize]) -> Result<()> {
        let Self::Typed(chunk) = self else { return Ok(()) };
        columns.iter().try_for_each(|&column| chunk.scalars(column).map(drop))
    }
}

impl<'a> Line<'a> {
    /// A cell as a name. It is empty if there is none.
    #[inline]
    pub fn name<'b>(self, column: usize, buffer: &'b mut String) -> &'b str
    where
        'a: 'b,
    {
        match self.block {
            Block::Text(_, row, _) => row.name(column),
            Block::Typed(chunk) => {
                chunk.readable(column).and_then(|it| it.name(self.at, buffer)).unwrap_or_default()
            }
        }
    }

    /// A cell as a text table would hold it.
    #[inline]
    pub fn text<'b>(self, column: usize, buffer: &'b mut String) -> &'b str
    where
        'a: 'b,
    {
        match self.block {
            Block::Text(_, row, _) => row.name(column),
            Block::Typed(chunk) => chunk.readable(column).map_or("", |it| it.text(self.at, buffer)),
        }
    }

    /// Whether a cell has nothing at all, not even a mark such as `NA`.
    #[inline]
    pub fn is_blank(self, column: usize) -> bool {
        match self.block {
            Block::Text(_, row, _) => row.get(column).is_empty(),
            Block::Typed(chunk) => chunk.readable(column).is_none_or(|it| it.is_null(self.at)),
        }
    }

    /// A cell as the value of an entry.
    #[inline]
    pub fn value(self, column: usize) -> Result<Value<'a>> {
        let value = match self.block {
            Block::Text(table, row, _) => Value::of_text(row.name(column), table.numbers),
            Block::Typed(chunk) => chunk.scalars(column)?.value(self.at),
        };
        value.map_err(|error| self.in_column(column, error))
    }

    /// A cell as the value of a feature. An empty one has none.
    #[inline]
    pub fn feature(self, column: usize) -> Result<Option<f32>> {
        let value = match self.block {
            Block::Text(table, row, _) => table.numbers.feature(row.name(column)),
            Block::Typed(chunk) => chunk.scalars(column)?.feature(self.at),
        };
        value.map_err(|error| self.in_column(column, error))
    }

    /// How many lines of the file come before it, below the header.
    pub fn number(self) -> u64 {
        match self.block {
            Block::Text(.., before) => before,
            Block::Typed(chunk) => chunk.start + self.at as u64,
        }
    }

    #[inline]
    pub fn place(self) -> Place {
        match self.block {
            Block::Text(table, row, _) => table.place(row),
            Block::Typed(_) => Place::Row(self.number() + 1),
        }
    }

    #[cold]
    pub fn in_column(self, column: usize, error: Error) -> Error {
        let name = match self.block {
            Block::Text(table, ..) => &table.names[column],
            Block::Typed(chunk) => &chunk.frame.names[column],
        };
        self.place().in_column(name, error)
    }
}
