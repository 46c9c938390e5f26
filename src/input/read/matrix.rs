//! Features and entries from a matrix.

use std::path::{Path, PathBuf};

use super::axis::Axis;
use super::cells::Cells;
use super::reader::Reader;
use crate::error::{OnFile, Result};
use crate::input::formats::matrix::{Cell, Matrix};
use crate::input::roles::{Ask, Purpose};
use crate::input::values::cell::finite;
use crate::input::values::{Entry, Repeats, Tally, Value, Visit, no_labels};

/// How many rows or columns a file may declare without using them. Hashed features come with
/// widths of billions, and a damaged header must not cost hours.
pub(super) fn most_declared(path: &Path) -> Result<u64> {
    Ok((1 << 20) + 64 * path.metadata().on_file(path)?.len())
}

struct MatrixReader<M> {
    matrix: M,
    path: PathBuf,
    axes: [Axis; 2],
    /// How many rows and columns exist even if they are empty.
    declared: [u32; 2],
    /// The rows of the result.
    rows: u64,
}

pub(super) fn open<M: Matrix>(
    matrix: M,
    path: &Path,
    first_row: u64,
    ask: Ask<'_>,
) -> Result<Box<dyn Reader>> {
    let (size, file, job) = (matrix.size(), path.display(), ask.job);
    let mut axes = Axis::pair([M::FIRST; 2], first_row, ask.options)?;
    let (mut declared, most) = (size, most_declared(path)?);
    for ((axis, count), what) in axes.iter_mut().zip(&mut declared).zip(["rows", "columns"]) {
        axis.expect(u64::from(*count), what)?;
        if axis.named().is_none() && u64::from(*count) > most {
            job.note(format!(
                "{file}: nearly all of the {count} {what} are empty, and are left out"
            ));
            *count = 0;
        }
    }
    if ask.purpose != Purpose::Labels {
        let ([rows, columns], name, first) = (size, M::NAME, M::FIRST);
        job.log(format!("{file}: read as {name}, {rows} by {columns}; numbers count from {first}"));
    }
    let rows = size[usize::from(ask.options.transpose)].into();
    Ok(Box::new(MatrixReader { matrix, path: path.to_owned(), axes, declared, rows }))
}

impl<M: Matrix> Reader for MatrixReader<M> {
    fn features(&self, _: usize, out: &mut Cells<'_>) -> Result<()> {
        let ([rows, columns], mut buffer) = (&self.axes, String::new());
        (0..self.declared[1]).try_for_each(|at| out.declare(columns.key(at, &mut buffer)))?;
        // Empty rows are declared on the way, so that rows in order stay in order.
        let (mut unseen, mut current) = (0..self.declared[0], None);
        self.matrix.for_each(&mut |Cell { row, column, value, place }| {
            let value = finite(value.unwrap_or(1.0) as f32);
            let advice = "replace it with a finite number; the gaps of a matrix cannot be filled, \
                          as those of a table are with --fill";
            let value = value.map_err(|error| place.locate(&self.path, error.advise(advice)))?;
            if value == 0.0 {
                return Ok(());
            }
            if current.replace(row) != Some(row) {
                while let Some(earlier) = (unseen.start <= row).then(|| unseen.next()).flatten() {
                    out.row(rows.name(earlier, &mut buffer))?;
                }
                out.row(rows.name(row, &mut buffer))?;
            }
            out.push(columns.key(column, &mut buffer), value)
        })?;
        unseen.try_for_each(|row| out.row(rows.name(row, &mut buffer)))
    }

    fn entries(&self, purpose: Purpose, _: &Tally, visit: &mut Visit<'_>) -> Result<()> {
        if purpose == Purpose::Labels {
            return Err(no_labels(&self.path));
        }
        let ([rows, columns], file) = (&self.axes, &*self.path);
        let (mut row_text, mut column_text) = (String::new(), String::new());
        self.matrix.for_each(&mut |cell| {
            let value = cell.value.map_or(Value::Listed, |value| Value::of_number(value as f32));
            if value == Value::Missing && purpose == Purpose::Pairs {
                return Ok(());
            }
            let row = rows.name(cell.row, &mut row_text);
            let column = columns.name(cell.column, &mut column_text);
            visit(Entry::new(row, column, value, file, cell.place))
        })
    }

    fn numbered_rows(&self) -> Result<u64> {
        Ok(self.rows)
    }

    fn repeats(&self) -> Repeats {
        Repeats::Sum
    }
}
