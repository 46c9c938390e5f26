//! Features and entries from a table of text cells.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::xxh3_64;

use super::dialect::{FirstLine, first_line};
use super::row::Row;
use super::{Origin, Table};
use crate::error::{Error, Result};
use crate::input::cell::{Numbers, no_name, print, quoted};
use crate::input::cells::{Cells, Tally};
use crate::input::entry::{LABEL_COLUMN, Visit, no_labels};
use crate::input::files::InputFile;
use crate::input::format::Reader;
use crate::input::request::Request;
use crate::input::shape::{Body, Form, Shape};
use crate::input::{Decimal, Entry, Key, Layout, Purpose, Value};
use crate::job::Job;
use crate::stream::{Array, NameIndex};

struct TableReader {
    table: Table,
    shape: Shape,
    first_row: u64,
}

pub(in crate::input) fn open(
    file: &InputFile,
    first_row: u64,
    request: &mut Request<'_>,
) -> Result<Box<dyn Reader>> {
    let (mut table, mut rows) = Table::open(file, request.options)?;
    let (job, path) = (request.job, &file.path);
    let note = |text: String| {
        if request.purpose != Purpose::Labels {
            job.note(format!("{}: {text}", path.display()));
        }
    };
    match &table.origin {
        Origin::Text { .. } => request.refuse_sheet(path)?,
        Origin::Sheet(sheet) => sheet.choice.iter().for_each(|choice| {
            note(format!("{choice}; {} chooses another", request.purpose.flag("sheet")));
        }),
    }
    let expect_long = request.options.layout == Some(Layout::Long)
        || request.purpose == Purpose::Pairs && rows[0].len() == 2;
    let named = request.options.row_key.is_some() || request.options.layout == Some(Layout::Wide);
    match first_line(&rows[0], &rows[1..], expect_long) {
        FirstLine::Entry if !named => {
            note("there is no header, so the columns are taken as row, column and value".into());
            table.name_columns(&rows[0], &["row", "column", "value", "weight"][..rows[0].len()]);
        }
        FirstLine::Values if request.options.row_key.is_none() => {
            let error = Error::input("the table has values where its header should be")
                .advise("add a first line that names the columns, starting with id");
            return Err(table.place(&rows[0]).locate(path, error));
        }
        _ => drop(rows.remove(0)),
    }
    if table.title_lines > 0 {
        note(format!("{} lines above the header were skipped", table.title_lines));
    }
    if table.numbers == Numbers::Seen(Decimal::Comma) {
        job.log(format!("{}: numbers have a decimal comma", path.display()));
    }
    for row in &mut rows {
        table.complete(row).map_err(|error| table.place(row).locate(path, error))?;
    }
    let body = TextBody { table: &table, rows: &rows, job };
    let shape =
        request.shape(path, &table.names, table.stored(), |mut header, purpose, options| {
            for &margin in &table.margins {
                header.take(margin);
            }
            Shape::decide(header, &body, purpose, options)
        })?;
    Ok(Box::new(TableReader { table, shape, first_row }))
}

struct TextBody<'a> {
    table: &'a Table,
    rows: &'a [Row],
    job: &'a Job,
}

impl Body for TextBody<'_> {
    fn sample(&self, column: usize) -> Vec<String> {
        self.rows.iter().map(|row| row.get(column).to_owned()).collect()
    }

    fn repeats(&self, column: usize) -> Result<bool> {
        let (mut seen, mut repeats) = (NameIndex::default(), false);
        self.table.scan_body(&mut |row| {
            self.job.check()?;
            repeats = seen.names().len() > seen.intern(row.get(column))? as usize;
            Ok(if repeats { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(repeats)
    }
}

impl TableReader {
    /// Visits each row with its name, and counts the lines that were not UTF-8.
    fn for_each_row(
        &self,
        tally: &Tally,
        mut visit: impl FnMut(&Row, &str) -> Result<()>,
    ) -> Result<()> {
        let (mut number, mut buffer) = (self.first_row, String::new());
        let legacy = self.table.for_each_row(|row| {
            number += 1;
            if self.shape.row.is_some_and(|column| is_total(row.get(column))) {
                tally.totals.fetch_add(1, Relaxed);
            }
            match self.shape.row {
                Some(column) => visit(row, row.name(column)),
                None => visit(row, print(number - 1, &mut buffer)),
            }
        })?;
        tally.legacy_lines.fetch_add(legacy, Relaxed);
        Ok(())
    }

    #[inline]
    fn cell<'a, T>(
        &self,
        row: &'a Row,
        column: usize,
        read: impl FnOnce(&'a str) -> Result<T>,
    ) -> Result<T> {
        read(row.get(column))
            .map_err(|error| self.table.place(row).in_column(&self.table.names[column], error))
    }

    fn long_features(
        &self,
        column: usize,
        value: Option<usize>,
        out: &mut Cells<'_>,
    ) -> Result<()> {
        self.for_each_row(out.tally, |row, name| {
            let value = match value {
                Some(value) => self.cell(row, value, |cell| self.table.numbers.feature(cell))?,
                None => Some(1.0),
            };
            let is_nothing = value.is_none_or(|value| value == 0.0);
            match (name, row.name(column), value) {
                ("", feature, _) if is_nothing && !feature.is_empty() => {
                    out.declare(Key::Text(feature))
                }
                ("", ..) => Err(no_name("row")),
                (_, "", _) if is_nothing || row.len() == 2 => out.row(name),
                (_, "", _) => Err(no_name("feature")),
                (_, _, None) => Err(Error::input("the value is missing")
                    .advise("fill it in, or remove the line if the feature is absent")),
                (_, feature, Some(value)) => {
                    out.row(name)?;
                    out.push(Key::Text(feature), value)
                }
            }
        })
    }

    fn wide_features(&self, columns: &[usize], out: &mut Cells<'_>) -> Result<()> {
        let names = &self.table.names;
        columns.iter().try_for_each(|&column| out.declare(Key::Text(&names[column])))?;
        let (mut seen, mut hashes, mut values) = (NameIndex::default(), Array::new(), Vec::new());
        let (tally, mut gaps) = (out.tally, 0);
        self.for_each_row(tally, |row, name| {
            if name.is_empty() {
                return Err(no_name("row"));
            }
            values.clear();
            for &column in columns {
                let value = self.cell(row, column, |cell| self.table.numbers.feature(cell))?;
                gaps += u64::from(value.is_none());
                values.push(value.unwrap_or(0.0));
            }
            // The store never sees zeros, so it could not tell that two such lines disagree.
            let hash = xxh3_64(bytemuck::cast_slice(&values));
            let position = seen.intern(name)? as usize;
            hashes.pace_jump();
            match hashes.get(position) {
                None => hashes.push(hash)?,
                Some(&earlier) if earlier == hash => {
                    tally.repeated_rows.fetch_add(1, Relaxed);
                    return Ok(());
                }
                Some(_) => {
                    let cause = format!("the row {} comes twice, with other values", quoted(name));
                    return Err(Error::input(cause).advise(
                        "keep one line for each row, or choose the column of names with --row-key",
                    ));
                }
            }
            out.row(name)?;
            let mut filled = columns.iter().zip(&values).filter(|cell| *cell.1 != 0.0);
            filled.try_for_each(|(&column, &value)| out.push_known(column, &names[column], value))
        })?;
        tally.gaps.fetch_add(gaps, Relaxed);
        Ok(())
    }
}

impl Reader for TableReader {
    fn features(&self, _: usize, cells: &mut Cells<'_>) -> Result<()> {
        match &self.shape.form {
            Form::Long { column, value, .. } => self.long_features(*column, *value, cells),
            Form::Wide(columns) => self.wide_features(columns, cells),
            Form::Nested(_) => unreachable!("text cells hold no lists"),
        }
    }

    fn entries(&self, purpose: Purpose, tally: &Tally, visit: &mut Visit<'_>) -> Result<()> {
        let (file, names) = (&*self.table.path, &self.table.names);
        if purpose == Purpose::Labels && self.shape.label.is_none() {
            return Err(no_labels(file));
        }
        self.for_each_row(tally, |row, name| {
            let value_in = |column| match purpose {
                Purpose::Pairs => Ok(Value::Listed),
                _ => self.cell(row, column, |cell| Value::of_text(cell, self.table.numbers)),
            };
            let place = self.table.place(row);
            let mut give = |column: &str, value: Value<'_>, weight| match (name, column) {
                ("", _) => Err(no_name("row")),
                (_, "") => Err(no_name("column")),
                _ => visit(Entry { row: name, column, value, weight, file, place }),
            };
            match (self.shape.label, &self.shape.form) {
                (Some(label), _) => give(LABEL_COLUMN, value_in(label)?, 1.0),
                (None, &Form::Long { column, value, weight }) => {
                    let value = value.map_or(Ok(Value::Listed), value_in)?;
                    let weight = weight.filter(|_| purpose != Purpose::Pairs);
                    let weight = weight.map_or(Ok(1.0), |at| value_in(at)?.as_weight(value))?;
                    give(row.name(column), value, weight)
                }
                (None, Form::Wide(columns)) => {
                    let mut filled = columns.iter().filter(|&&column| !row.get(column).is_empty());
                    filled.try_for_each(|&column| give(&names[column], value_in(column)?, 1.0))
                }
                (None, Form::Nested(_)) => unreachable!("text cells hold no lists"),
            }
        })
    }

    fn numbered_rows(&self) -> Result<u64> {
        let mut rows = 0;
        if self.shape.row.is_none() {
            self.table.for_each_row(|_| {
                rows += 1;
                Ok(())
            })?;
        }
        Ok(rows)
    }
}

fn is_total(name: &str) -> bool {
    ["total", "totals", "grand total", "sum"].iter().any(|word| word.eq_ignore_ascii_case(name))
}
