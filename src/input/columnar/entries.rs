//! Entries from typed columns.

use super::ColumnarReader;
use super::frame::Chunk;
use super::lists::List;
use super::nested::Nested;
use super::scalars::Scalars;
use crate::error::{Error, Result};
use crate::input::cell::{no_name, print};
use crate::input::entry::{LABEL_COLUMN, Visit, no_labels};
use crate::input::shape::Form;
use crate::input::{Entry, Purpose, Value};

/// Takes the column, value and weight of an entry in the current row.
type Give<'a> = dyn FnMut(&str, Value<'_>, f32) -> Result<()> + 'a;

impl ColumnarReader {
    pub fn read_entries(&self, purpose: Purpose, visit: &mut Visit<'_>) -> Result<()> {
        if purpose == Purpose::Labels && self.shape.label.is_none() {
            return Err(no_labels(&self.frame.path));
        }
        let (frame, row, valued) = (&self.frame, self.shape.row, purpose != Purpose::Pairs);
        (0..frame.parts()).try_for_each(|part| match (self.shape.label, &self.shape.form) {
            (Some(label), _) => {
                frame.for_each_chunk(part, row.into_iter().chain([label]), |chunk| {
                    self.label_entries(chunk, label, visit)
                })
            }
            (None, &Form::Long { column, value, weight }) => {
                let numbers = [value, weight].map(|column| column.filter(|_| valued));
                let signs = value.and_then(|value| self.shape.signs_of(value));
                let columns = [row, Some(column), signs].into_iter().chain(numbers).flatten();
                frame.for_each_chunk(part, columns, |chunk| {
                    self.long_entries(chunk, column, numbers, visit)
                })
            }
            (None, Form::Nested(nested)) => {
                frame.for_each_chunk(part, self.shape.used(), |chunk| {
                    self.nested_entries(chunk, nested, visit)
                })
            }
            (None, Form::Wide(columns)) => {
                frame.groups(part, columns)?.into_iter().try_for_each(|group| {
                    let signs = group.iter().filter_map(|&column| self.shape.signs_of(column));
                    frame.for_each_chunk(
                        part,
                        group.iter().copied().chain(row).chain(signs),
                        |chunk| self.wide_entries(chunk, group, visit),
                    )
                })
            }
        })
    }

    fn for_each_row(
        &self,
        chunk: &Chunk<'_>,
        visit: &mut Visit<'_>,
        mut read: impl FnMut(usize, &mut Give<'_>) -> Result<()>,
    ) -> Result<()> {
        let (rows, file) = (chunk.row_names(self.shape.row)?, &*self.frame.path);
        let mut buffer = String::new();
        (0..chunk.len).try_for_each(|at| {
            let (row, place) = (rows.name(at, &mut buffer), chunk.place(at));
            read(at, &mut |column, value, weight| {
                let row = row.ok_or_else(|| no_name("row"))?;
                visit(Entry { row, column, value, weight, file, place })
            })
            .map_err(|error| place.locate(file, error))
        })
    }

    fn long_entries(
        &self,
        chunk: &Chunk<'_>,
        column: usize,
        numbers: [Option<usize>; 2],
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let (columns, mut buffer) = (chunk.scalars(column)?, String::new());
        let [values, weights] = numbers.map(|at| at.map(|at| chunk.scalars(at)).transpose());
        let (values, weights) = (values?, weights?);
        let (signs, mut sign) = (self.signs(chunk, numbers[0])?, String::new());
        self.for_each_row(chunk, visit, |at, give| {
            let value = values.as_ref().map_or(Ok(Value::Listed), |values| values.value(at))?;
            let value = signs.as_ref().map_or(value, |it| value.with_sign(it.text(at, &mut sign)));
            let weight = weights.as_ref().map_or(Ok(1.0), |w| w.value(at)?.as_weight(value))?;
            give(columns.name(at, &mut buffer).ok_or_else(|| no_name("column"))?, value, weight)
        })
    }

    fn wide_entries(
        &self,
        chunk: &Chunk<'_>,
        group: &[usize],
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let arrays: Vec<_> = group.iter().map(|&at| chunk.scalars(at)).collect::<Result<_>>()?;
        let signs = group.iter().map(|&at| self.signs(chunk, Some(at)));
        let (signs, mut sign) = (signs.collect::<Result<Vec<_>>>()?, String::new());
        self.for_each_row(chunk, visit, |at, give| {
            let mut filled = (0..group.len()).filter(|&place| !arrays[place].is_null(at));
            filled.try_for_each(|place| {
                let (value, signs) = (arrays[place].value(at)?, signs[place].as_ref());
                let value = signs.map_or(value, |it| value.with_sign(it.text(at, &mut sign)));
                give(&self.frame.names[group[place]], value, 1.0)
            })
        })
    }

    /// The signs of a column of values, if another column holds them.
    fn signs(&self, chunk: &Chunk<'_>, values: Option<usize>) -> Result<Option<Scalars>> {
        values.and_then(|at| self.shape.signs_of(at)).map(|at| chunk.scalars(at)).transpose()
    }

    fn nested_entries(
        &self,
        chunk: &Chunk<'_>,
        nested: &Nested,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let (lists, mut name, mut number) = (chunk.lists(nested)?, String::new(), String::new());
        self.for_each_row(chunk, visit, |at, give| {
            let Some(span) = lists.span(at)? else { return Ok(()) };
            (0..span.len).try_for_each(|place| {
                let value = match lists.values.as_ref().zip(span.values) {
                    Some((list, start)) => list.items.value(start + place)?,
                    None => Value::Listed,
                };
                let name = lists.name(&span, place, &mut name)?;
                give(name.unwrap_or_else(|| print(place, &mut number)), value, 1.0)
            })
        })
    }

    /// One label for each row, or a list of the classes that it belongs to.
    fn label_entries(&self, chunk: &Chunk<'_>, label: usize, visit: &mut Visit<'_>) -> Result<()> {
        if !self.frame.kind(label).is_nested() {
            let labels: Scalars = chunk.scalars(label)?;
            return self
                .for_each_row(chunk, visit, |at, give| give(LABEL_COLUMN, labels.value(at)?, 1.0));
        }
        let list = List::new(chunk.array(label)).map_err(|error| chunk.in_column(label, error))?;
        let mut buffer = String::new();
        self.for_each_row(chunk, visit, |at, give| {
            list.range(at).unwrap_or_default().try_for_each(|place| {
                let class = list.items.name(place, &mut buffer);
                give(class.ok_or_else(|| Error::input("a label is null"))?, Value::Listed, 1.0)
            })
        })
    }
}
