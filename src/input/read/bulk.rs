//! Copies typed columns in bulk, which is much faster than cell by cell.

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
    out.fill(|batch| {
        (features.copy_indices(0..len, &mut batch.features) || copy_names(features, len, batch))
            && copy_values(values, 0..len, batch)
            && copy_runs(rows, len, batch)
    })
}

/// The same for lists.
pub(super) fn copy_lists(rows: &Scalars, lists: &Lists, out: &mut Cells<'_>) -> Result<bool> {
    out.fill(|batch| copy_rows(rows, lists, batch).is_some())
}

fn copy_names(features: &Scalars, len: usize, batch: &mut Batch) -> bool {
    let mut buffer = String::new();
    batch.features.clear();
    for at in 0..len {
        let Some(code) = features.code(at, &mut buffer, batch) else { return false };
        batch.features.push(code);
    }
    true
}

fn copy_values(values: Option<&Scalars>, cells: Range<usize>, batch: &mut Batch) -> bool {
    let Some(values) = values else {
        batch.values.resize(cells.len(), 1.0);
        return true;
    };
    values.copy_numbers(cells, &mut batch.values)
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
        && names.items.copy_indices(cells.clone(), &mut batch.features)
        && copy_values(values.map(|list| &list.items), cells, batch))
    .then_some(())?;
    let mut buffer = String::new();
    for (row, end) in offsets[1..].iter().enumerate() {
        let code = rows.code(row, &mut buffer, batch)?;
        batch.runs.push((code, (end - offsets[0]) as u32));
    }
    Some(())
}
