//! Features from typed columns. Integer indices are copied in bulk; all else goes cell by cell.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::ColumnarReader;
use super::frame::Chunk;
use super::lists::Lists;
use super::nested::Nested;
use super::scalars::Scalars;
use crate::error::{Error, Result};
use crate::input::cell::{Numbers, no_name};
use crate::input::cells::Cells;
use crate::input::shape::Form;
use crate::input::{Batch, Key};

impl ColumnarReader {
    pub fn read_features(&self, part: usize, out: &mut Cells<'_>) -> Result<()> {
        let (frame, row) = (&self.frame, self.shape.row);
        match &self.shape.form {
            &Form::Long { column, value, .. } => {
                let columns = [row, Some(column), value].into_iter().flatten();
                frame.for_each_chunk(part, columns, |chunk| self.long(chunk, column, value, out))
            }
            Form::Nested(nested) => {
                let columns = [row, Some(nested.cells), nested.values].into_iter().flatten();
                frame.for_each_chunk(part, columns, |chunk| self.nested(chunk, nested, out))
            }
            Form::Wide(columns) => {
                columns
                    .iter()
                    .filter(|&&column| !self.shape.encoder.is_text(column))
                    .try_for_each(|&column| out.declare(Key::Text(&frame.names[column])))?;
                frame.groups(part, columns)?.into_iter().try_for_each(|group| {
                    let columns = group.iter().copied().chain(row);
                    frame.for_each_chunk(part, columns, |chunk| self.wide(chunk, group, out))
                })
            }
        }
    }

    fn long(
        &self,
        chunk: &Chunk<'_>,
        column: usize,
        value: Option<usize>,
        out: &mut Cells<'_>,
    ) -> Result<()> {
        let (rows, features) = (chunk.row_names(self.shape.row)?, chunk.scalars(column)?);
        let values = value.map(|value| chunk.scalars(value)).transpose()?;
        out.flush()?;
        if copy_cells(&features, values.as_ref(), 0..chunk.len, &mut out.batch)
            && copy_runs(&rows, chunk.len, &mut out.batch)
        {
            return out.flush();
        }
        out.batch.clear();
        let (mut row_text, mut feature_text) = (String::new(), String::new());
        (0..chunk.len).try_for_each(|at| {
            let in_value = |error| chunk.in_cell(at, value.unwrap_or(column), error);
            match (rows.name(at, &mut row_text), features.name(at, &mut feature_text)) {
                (Some(row), Some(feature)) => {
                    let value = value_at(values.as_ref(), Some(at)).map_err(in_value)?;
                    out.row(row)?;
                    out.push(Key::Text(feature), value)
                }
                (Some(row), None) => out.row(row),
                (None, Some(feature)) => out.declare(Key::Text(feature)),
                (None, None) => Err(no_name("row").at(chunk.place(at))),
            }
        })
    }

    fn nested(&self, chunk: &Chunk<'_>, nested: &Nested, out: &mut Cells<'_>) -> Result<()> {
        let (rows, lists) = (chunk.row_names(self.shape.row)?, chunk.lists(nested)?);
        out.flush()?;
        if copy_lists(&rows, &lists, &mut out.batch).is_some() {
            return out.flush();
        }
        out.batch.clear();
        let (mut buffer, tally) = (String::new(), out.tally);
        let values = lists.values.as_ref().map(|list| &list.items);
        let mut read_row = |row| {
            out.row(rows.name(row, &mut buffer).ok_or_else(|| no_name("row"))?)?;
            let Some(span) = lists.span(row)? else {
                tally.null_rows.fetch_add(1, Relaxed);
                return Ok(());
            };
            (0..span.len).try_for_each(|place| {
                let value = value_at(values, span.values.map(|start| start + place))?;
                let feature = match lists.name(&span, place, &mut buffer)? {
                    Some(name) => Key::Text(name),
                    None => Key::Index(place as u32),
                };
                out.push(feature, value)
            })
        };
        (0..chunk.len).try_for_each(|row| {
            read_row(row).map_err(|error| chunk.place(row).locate(&self.frame.path, error))
        })
    }

    fn wide(&self, chunk: &Chunk<'_>, columns: &[usize], out: &mut Cells<'_>) -> Result<()> {
        let rows = chunk.row_names(self.shape.row)?;
        let arrays: Vec<_> = columns.iter().map(|&at| chunk.scalars(at)).collect::<Result<_>>()?;
        let (mut buffer, mut gaps) = (String::new(), 0);
        let (encoder, tally) = (&*self.shape.encoder, out.tally);
        for row in 0..chunk.len {
            let name = rows.name(row, &mut buffer);
            out.row(name.ok_or_else(|| no_name("row").at(chunk.place(row)))?)?;
            for (&column, array) in columns.iter().zip(&arrays) {
                let value = if encoder.is_text(column) {
                    let give = |feature: &str, value| out.push(Key::Text(feature), value);
                    encoder.features(column, array.text(row, &mut buffer), tally, give)?;
                    continue;
                } else if encoder.is_plain(column)
                    && let Ok(value) = array.feature(row)
                {
                    Ok(value)
                } else {
                    encoder.number(column, array.text(row, &mut buffer), Numbers::Unknown, tally)
                };
                match value.map_err(|error| chunk.in_cell(row, column, error))? {
                    None => gaps += 1,
                    Some(0.0) => {}
                    Some(value) => out.push_known(column, &self.frame.names[column], value)?,
                }
            }
        }
        out.tally.gaps.fetch_add(gaps, Relaxed);
        Ok(())
    }
}

impl Chunk<'_> {
    pub fn lists(&self, nested: &Nested) -> Result<Lists> {
        let values = nested.values.map(|values| self.array(values));
        Lists::new(nested, self.array(nested.cells), values)
            .map_err(|error| self.in_column(nested.cells, error))
    }
}

#[inline]
fn value_at(values: Option<&Scalars>, at: Option<usize>) -> Result<f32> {
    let Some((values, at)) = values.zip(at) else { return Ok(1.0) };
    values.feature(at)?.ok_or_else(|| {
        Error::input("the value is null, which is also how pandas writes NaN")
            .advise("fill it in, or leave the cell out if the feature is absent")
    })
}

/// These three fill an empty batch, or fail and leave it to be cleared.
fn copy_cells(
    features: &Scalars,
    values: Option<&Scalars>,
    cells: Range<usize>,
    batch: &mut Batch,
) -> bool {
    features.copy_indices(cells.clone(), &mut batch.features)
        && match values {
            Some(values) => values.copy_numbers(cells, &mut batch.values),
            None => {
                batch.values.resize(cells.len(), 1.0);
                true
            }
        }
}

fn copy_runs(rows: &Scalars, len: usize, batch: &mut Batch) -> bool {
    let (mut start, mut buffer) = (0, String::new());
    while start < len {
        let Some(row) = rows.code(start, &mut buffer, batch) else { return false };
        start = rows.run_end(start, len);
        batch.runs.push((row, start as u32));
    }
    true
}

fn copy_lists(rows: &Scalars, lists: &Lists, batch: &mut Batch) -> Option<()> {
    let (names, values) = (lists.names.as_ref()?, lists.values.as_ref());
    let offsets = names.offsets()?;
    let cells = offsets[0] as usize..*offsets.last()? as usize;
    (values.is_none_or(|values| values.offsets() == Some(offsets))
        && copy_cells(&names.items, values.map(|list| &list.items), cells, batch))
    .then_some(())?;
    let mut buffer = String::new();
    for (row, end) in offsets[1..].iter().enumerate() {
        let code = rows.code(row, &mut buffer, batch)?;
        batch.runs.push((code, (end - offsets[0]) as u32));
    }
    Some(())
}
