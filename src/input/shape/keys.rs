//! Finds the columns whose roles the header tells.

use super::profile::{Kind, Profile};
use super::{Body, WIDEST_LONG};
use crate::error::Result;
use crate::input::header::{
    self, ANNOTATION, COLUMN, Header, INDEX, LABEL, PERHAPS_COLUMN, PERHAPS_ROW, ROW, VALUE,
};
use crate::input::{Purpose, TableOptions};

pub(in crate::input) fn take_label(
    header: &mut Header<'_>,
    purpose: Purpose,
    options: &TableOptions,
) -> Result<Option<usize>> {
    if purpose.is_entries() {
        return Ok(None);
    }
    Ok(header.take_given(options.label_key.as_ref())?.or_else(|| header.take_usual(LABEL)))
}

/// The column of row names, if the header tells it. Other identifiers are put aside.
pub(in crate::input) fn take_row(
    header: &mut Header<'_>,
    body: &dyn Body,
    options: &TableOptions,
) -> Result<Option<usize>> {
    let plink = header.find(&[&["iid"]]).is_some();
    // Among many columns, one called `row` or `sample` is more likely a word that was counted.
    let leading = header.free().next().filter(|&first| {
        header.names.len() > WIDEST_LONG
            && !plink
            && (header::is_usual(&header.names[first], ROW)
                || header.find(COLUMN).is_none() && holds_text(body, first))
    });
    let given = header.take_given(options.row_key.as_ref())?;
    let mut row = given.or(leading).or_else(|| header.find(ROW)).map(|row| header.take(row));
    if let Some(row) = row {
        let copy = header.free().find(|&column| header.names[column] == header.names[row]);
        copy.filter(|&copy| body.sample(copy) == body.sample(row)).map(|copy| header.take(copy));
    }
    if plink {
        // PLINK's pair of family and individual: the one that is not the key is no value either.
        header.take_usual(&[&["fid"]]);
        header.take_usual(&[&["iid"]]);
    }
    let is_index = |&column: &usize| {
        let name = &header.names[column];
        header::is_unnamed(name)
            || column == 0 && header::is_usual(name, INDEX) && numbers_lines(body, column)
    };
    let index = header.free().find(is_index);
    let first = header.free().find(|&column| Some(column) != index);
    if row.is_none() {
        let perhaps = header.find(PERHAPS_ROW);
        row = perhaps.filter(|&at| index.is_none() && perhaps == first || holds_text(body, at));
    }
    if let Some(index) = index.filter(|&index| index == 0 || !header.names[index].is_empty()) {
        let names_rows = |first: usize| {
            let name = &header.names[first];
            header::is_entity(name) && header.names.len() <= WIDEST_LONG
                || holds_text(body, first)
                    && !header::is_usual(name, ANNOTATION)
                    && !is_category(header, body, first)
        };
        let leftover = Profile::of(body.sample(index), &[]).kind == Kind::Whole
            && first.is_some_and(names_rows);
        header.take(index);
        row = row.or((!leftover).then_some(index));
    }
    Ok(row.map(|row| header.take(row)))
}

/// The column of column names, if the header tells it.
pub(super) fn named_column(header: &Header<'_>, body: &dyn Body) -> Option<usize> {
    let narrow = header.names.len() <= WIDEST_LONG;
    let sure = header.find(COLUMN).filter(|&column| narrow || holds_text(body, column));
    sure.or_else(|| {
        let with_values = narrow && header.find(VALUE).is_some();
        // A first column called `drug` names the rows of a table of drugs.
        header.find(PERHAPS_COLUMN).filter(|&column| {
            (column > 0 || header.names.iter().any(|name| header::is_usual(name, ROW)))
                && (with_values || holds_text(body, column))
        })
    })
}

/// Whether a column repeats a few texts, and has beside it nothing that a long table would need.
fn is_category(header: &Header<'_>, body: &dyn Body, column: usize) -> bool {
    let profile = |at| Profile::of(body.sample(at), &[]);
    let is_value = |at: usize| {
        header::is_measure(&header.names[at])
            || matches!(profile(at).kind, Kind::Real | Kind::Label)
    };
    let (own, mut others) = (profile(column), header.free().filter(|&at| at > column));
    own.distinct <= 4 && own.cells.len() >= 20 && others.next().is_some_and(is_value)
}

fn holds_text(body: &dyn Body, column: usize) -> bool {
    matches!(Profile::of(body.sample(column), &[]).kind, Kind::Text | Kind::Date)
}

/// Whether a column counts 1, 2, 3 or 0, 1, 2.
fn numbers_lines(body: &dyn Body, column: usize) -> bool {
    let cells = body.sample(column);
    let from = |start| cells.iter().zip(start..).all(|(cell, n): (_, u64)| cell.parse() == Ok(n));
    cells.len() > 3 && (from(0) || from(1))
}
