//! Copies integer indices and their values in bulk, which is much faster than cell by cell.

use std::ops::Range;

use super::cells::Cells;
use crate::error::Result;
use crate::input::formats::columnar::{Lists, Scalars};
use crate::input::values::Batch;

/// Passes on `len` lines of a long table, unless some cell needs a closer look.
pub(super) fn copy_long(
    rows: &Scalars,
    features: &Scalars,
    values: Option<&Scalars>,
    len: usize,
    out: &mut Cells<'_>,
) -> Result<bool> {
    out.fill(|batch| copy_cells(features, values, 0..len, batch) && copy_runs(rows, len, batch))
}

/// The same for lists.
pub(super) fn copy_lists(rows: &Scalars, lists: &Lists, out: &mut Cells<'_>) -> Result<bool> {
    out.fill(|batch| copy_rows(rows, lists, batch).is_some())
}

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

fn copy_rows(rows: &Scalars, lists: &Lists, batch: &mut Batch) -> Option<()> {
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
