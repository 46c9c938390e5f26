//! The lines of all the files that have one header, seen as one table.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::ControlFlow::{Break, Continue};

use arrow_schema::DataType;
use sgimc_text::Row;

use super::columnar::plain_type;
use super::text::Flow;
use super::text::dialect::{SAMPLE_BYTES, SAMPLE_LINES};
use super::{Block, Line, Picks, Table};
use crate::error::{Error, Result};
use crate::input::values::cell::{Numbers, listed};
use crate::input::values::{Decimal, Tally};
use crate::job::Job;
use crate::stream::NameIndex;

pub(crate) struct Body<'a> {
    /// At least one.
    pub tables: &'a [Table],
    pub picks: Picks,
    job: &'a Job,
    /// The first lines of text. Typed columns are sampled one by one, when they are asked for.
    pub rows: Vec<Row>,
    samples: RefCell<HashMap<usize, Vec<String>>>,
}

impl<'a> Body<'a> {
    pub fn new(tables: &'a [Table], picks: Picks, job: &'a Job) -> Result<Self> {
        let mut body = Self { picks, ..Self::starting_with(tables, Vec::new(), job) };
        let (mut rows, mut bytes) = (Vec::new(), 0);
        if matches!(tables[0], Table::Text(_)) {
            body.for_each_block(&[], |block| {
                if let Block::Text(_, row, _) = block
                    && block.lines().all(|line| body.picks.admit(line))
                {
                    bytes += row.bytes();
                    rows.push(row.clone());
                }
                let enough =
                    rows.len() + 1 == SAMPLE_LINES || bytes > SAMPLE_BYTES && rows.len() > 1;
                Ok(if enough { Break(()) } else { Continue(()) })
            })?;
        }
        body.rows = rows;
        Ok(body)
    }

    /// For text whose first `rows` have been read already.
    pub fn starting_with(tables: &'a [Table], rows: Vec<Row>, job: &'a Job) -> Self {
        Self { tables, picks: Picks::default(), job, rows, samples: RefCell::default() }
    }

    /// Refuses conditions that no line meets.
    pub fn require_picked(&self) -> Result<()> {
        let Some(column) = self.picks.columns().next() else { return Ok(()) };
        if self.any(column, |_| Ok(true))? {
            return Ok(());
        }
        let mut cells = Self::new(self.tables, Picks::default(), self.job)?.sample(column);
        cells.sort_unstable();
        cells.dedup();
        let advice = format!("{:?} holds {}", self.first().names()[column], listed(cells));
        Err(Error::input("no line meets the conditions").advise(advice))
    }

    pub fn first(&self) -> &'a Table {
        &self.tables[0]
    }

    /// The first cells of a column, as text.
    pub fn sample(&self, column: usize) -> Vec<String> {
        if matches!(self.first(), Table::Text(_)) {
            return self.rows.iter().map(|row| row.name(column).to_owned()).collect();
        }
        let read = || {
            let (mut sample, mut buffer) = (Vec::new(), String::new());
            if self.first().kind(column).is_temporal() {
                // Times are never read, so any date shows what the column is.
                sample.push("1970-01-01".to_owned());
            } else if plain_type(self.first().kind(column)).is_some() {
                // A column that cannot be read is reported when it is read in earnest.
                let _ = self.for_each_line(&[column], |line| {
                    sample.push(line.name(column, &mut buffer).to_owned());
                    Ok(if sample.len() == SAMPLE_LINES { Break(()) } else { Continue(()) })
                });
            }
            sample
        };
        self.samples.borrow_mut().entry(column).or_insert_with(read).clone()
    }

    /// Whether those are all plain numbers or empty. This is quicker than looking at them.
    pub fn is_numeric(&self, column: usize) -> bool {
        if let Table::Typed(frame) = self.first() {
            return plain_type(frame.kind(column)).is_some_and(|kind| kind != DataType::Utf8);
        }
        let mut cells = self.rows.iter().map(|row| row.get(column));
        cells.all(|cell| cell.is_empty() || cell.parse::<f64>().is_ok())
    }

    /// Whether `test` holds for a cell anywhere in a column.
    pub fn any(&self, column: usize, mut test: impl FnMut(&str) -> Result<bool>) -> Result<bool> {
        let (mut is_found, mut buffer) = (false, String::new());
        self.for_each_line(&[column], |line| {
            is_found = test(line.text(column, &mut buffer))?;
            Ok(if is_found { Break(()) } else { Continue(()) })
        })?;
        Ok(is_found)
    }

    /// Whether any filled cell of the whole column occurs twice.
    pub fn repeats(&self, column: usize) -> Result<bool> {
        let mut seen = NameIndex::default();
        self.any(column, |cell| {
            Ok(!cell.is_empty() && seen.names().len() > seen.intern(cell)? as usize)
        })
    }

    /// Visits the cells of some columns in the first `lines`, with their place among `columns`.
    pub fn scan(
        &self,
        columns: &[usize],
        lines: usize,
        mut visit: impl FnMut(usize, &str) -> Result<()>,
    ) -> Result<()> {
        let (mut first_place, mut buffer) = (0, String::new());
        for group in self.first().groups(0, columns)?.into_iter().filter(|it| !it.is_empty()) {
            let mut left = lines;
            self.for_each_line(group, |line| {
                for (place, &column) in (first_place..).zip(group) {
                    visit(place, line.text(column, &mut buffer))?;
                }
                left -= 1;
                Ok(if left == 0 { Break(()) } else { Continue(()) })
            })?;
            first_place += group.len();
        }
        Ok(())
    }

    /// Visits the lines that are picked, for as long as `visit` goes on.
    pub fn for_each_line(
        &self,
        columns: &[usize],
        mut visit: impl FnMut(Line<'_>) -> Flow,
    ) -> Result<()> {
        self.for_each_block(columns, |block| {
            for line in block.lines().filter(|&line| self.picks.admit(line)) {
                if visit(line)?.is_break() {
                    return Ok(Break(()));
                }
            }
            Ok(Continue(()))
        })
    }

    pub fn for_each_block(
        &self,
        columns: &[usize],
        mut visit: impl FnMut(Block<'_>) -> Flow,
    ) -> Result<()> {
        let columns: Vec<_> = columns.iter().copied().chain(self.picks.columns()).collect();
        let mut flow = Continue(());
        for table in self.tables {
            for part in 0..table.parts() {
                table.for_each_block(part, &columns, &Tally::default(), |block| {
                    self.job.check()?;
                    flow = visit(block)?;
                    Ok(flow)
                })?;
                if flow.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

/// Gives a decimal mark to the text tables whose first lines leave it open: that of any other line
/// or table, or else `trained`.
pub(crate) fn settle_decimal_mark(
    tables: &mut [Table],
    trained: Option<Decimal>,
    job: &Job,
) -> Result<()> {
    let is_open = |table: &Table| matches!(table, Table::Text(text) if text.has_open_numbers);
    let mut marks =
        tables.iter().map(Table::numbers).filter(|&numbers| numbers != Numbers::Unknown);
    let mut found = marks.next().unwrap_or(Numbers::Unknown);
    for table in tables.iter().filter(|table| is_open(table)) {
        let Table::Text(text) = table else { continue };
        if found == Numbers::Unknown {
            text.scan_body(&Tally::default(), &mut |row, _| {
                found = Numbers::detect(row.cells().skip(1));
                job.check()
                    .map(|()| if found == Numbers::Unknown { Continue(()) } else { Break(()) })
            })?;
        }
    }
    if found == Numbers::Seen(Decimal::Comma) {
        job.log(format!("{}: numbers have a decimal comma", tables[0].path().display()));
    }
    for table in tables {
        if let Table::Text(text) = table
            && text.has_open_numbers
        {
            text.numbers =
                trained.filter(|_| found == Numbers::Unknown).map_or(found, Numbers::Given);
        }
    }
    Ok(())
}
