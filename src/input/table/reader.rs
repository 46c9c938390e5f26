//! Features and entries from a table of text cells.

use std::sync::atomic::Ordering::Relaxed;

use sgimc_mutations::table::Row;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::Table;
use super::conventions::Convention;
use super::plink::Codes;
use crate::error::{Error, Result};
use crate::input::cell::{no_name, print, quoted};
use crate::input::cells::{Cells, Tally};
use crate::input::entry::{LABEL_COLUMN, Visit, no_labels};
use crate::input::format::Reader;
use crate::input::shape::{Form, Shape};
use crate::input::{Entry, Key, Purpose, ReadOptions, Repeats, Value};
use crate::stream::{Array, NameIndex};

pub(super) struct TableReader {
    pub table: Table,
    pub shape: Shape,
    pub first_row: u64,
    pub convention: Option<&'static Convention>,
    pub codes: Codes,
    /// The column that goes before the name of each row, with `_` between.
    pub family: Option<usize>,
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
            let Some(column) = self.shape.row else {
                return visit(row, print(number - 1, &mut buffer));
            };
            let (name, names) = (row.name(column), &self.table.names);
            // Files that were joined end to end have a header each.
            if name == names[column]
                && row.cells().zip(&names[..self.table.stored()]).all(|it| it.0 == it.1)
            {
                tally.headers.fetch_add(1, Relaxed);
                return Ok(());
            } else if is_total(name) {
                tally.totals.fetch_add(1, Relaxed);
            }
            match self.family {
                Some(family) => {
                    visit(row, print(format_args!("{}_{name}", row.name(family)), &mut buffer))
                }
                None => visit(row, name),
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
        read(row.name(column))
            .map_err(|error| self.table.place(row).in_column(&self.table.names[column], error))
    }

    fn long_features(
        &self,
        column: usize,
        value: Option<usize>,
        out: &mut Cells<'_>,
    ) -> Result<()> {
        // A file that is one row gives that row even if it lists nothing.
        let own = self.shape.row.and_then(|row| row.checked_sub(self.table.stored()));
        if let Some(name) = own.map(|at| &self.table.constants[at]).filter(|it| !it.is_empty()) {
            out.row(name)?;
        }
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
        let (names, encoder, numbers) =
            (&self.table.names, &*self.shape.encoder, self.table.numbers);
        let (texts, columns): (Vec<usize>, Vec<usize>) =
            columns.iter().partition(|&&column| encoder.is_text(column));
        columns.iter().try_for_each(|&column| out.declare(Key::Text(&names[column])))?;
        let (mut seen, mut hashes, mut values) = (NameIndex::default(), Array::new(), Vec::new());
        let (tally, mut gaps) = (out.tally, 0);
        self.for_each_row(tally, |row, name| {
            if name.is_empty() {
                return Err(no_name("row"));
            }
            values.clear();
            for &column in &columns {
                let value =
                    self.cell(row, column, |cell| encoder.number(column, cell, numbers, tally))?;
                gaps += u64::from(value.is_none());
                values.push(value.unwrap_or(0.0));
            }
            // The store never sees zeros, so it could not tell that two such lines disagree.
            let hash = xxh3_64(bytemuck::cast_slice(&values));
            let hash = texts
                .iter()
                .fold(hash, |hash, &at| xxh3_64_with_seed(row.get(at).as_bytes(), hash));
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
                    return Err(Error::input(cause).advise(format!(
                        "keep one line for each row, or choose the column of names with {}row-key",
                        encoder.flags
                    )));
                }
            }
            out.row(name)?;
            for &column in &texts {
                let give = |feature: &str, value| out.push(Key::Text(feature), value);
                encoder.features(column, row.name(column), tally, give)?;
            }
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
                _ => self.cell(row, column, |cell| {
                    let value = Value::of_text(cell, self.table.numbers)?;
                    let value = self.codes.apply(column, value, tally);
                    Ok(self
                        .shape
                        .signs_of(column)
                        .map_or(value, |at| value.with_sign(row.name(at))))
                }),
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

    fn is_transposed(&self) -> bool {
        self.convention.is_some_and(|convention| convention.transposed)
    }

    fn repeats(&self) -> Repeats {
        match self.convention {
            Some(convention) if convention.presence => Repeats::Largest,
            _ => Repeats::MustAgree,
        }
    }

    fn remember(&self, options: &mut ReadOptions) {
        options.encoding.clone_from(&self.shape.encoder.encoding);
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
