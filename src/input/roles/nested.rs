//! Finds the columns of a table whose cells hold many features: lists, maps and vectors.

use std::collections::HashSet;
use std::ops::ControlFlow::{Break, Continue};

use arrow_schema::DataType;

use super::evidence::Evidence;
use super::header::Header;
use super::shape::{Form, Shape};
use super::{Purpose, keys};
use crate::error::{Error, Result};
use crate::input::formats::columnar::{INDICES, List, Nested, VALUES, item, plain_type};
use crate::input::formats::text::dialect::SAMPLE_LINES;
use crate::input::formats::{Block, Table};
use crate::input::values::Kind;
use crate::input::values::headings::{self, Usual};

/// The shape of a table of lists, or `None` if no column that is left holds any.
pub(super) fn decide(evidence: &Evidence<'_>, mut header: Header<'_>) -> Result<Option<Shape>> {
    let (ask, options, table) = (evidence.ask, evidence.ask.options, evidence.body.first());
    let is_nested = |&column: &usize| table.kind(column).is_nested();
    if !header.free().any(|at| is_nested(&at)) {
        return Ok(None);
    }
    let cells = header.take_given(options.column_key.as_ref())?;
    let values = header.take_given(options.value_key.as_ref())?;
    let mut label =
        if ask.purpose.is_entries() { None } else { keys::take_label(evidence, &mut header)? };
    if cells.iter().chain(&values).any(|column| !is_nested(column))
        || !header.free().chain(cells).chain(values).any(|column| is_nested(&column))
    {
        return Ok(None);
    }
    if ask.purpose.is_entries() {
        label = keys::take_label(evidence, &mut header)?;
    }
    let given = header.take_given(options.row_key.as_ref())?;
    let given = if given.is_some() { given } else { keys::row_by_x(evidence, &header)?.best };
    let named = keys::take_row(evidence, &mut header, given);
    let row = if named.is_some() || evidence.is_numbered {
        named
    } else {
        unique_column(evidence, &header)?
    };
    row.iter().for_each(|&row| _ = header.take(row));
    let is_chosen = header.keep_only(&options.keep, false, ask.purpose.is_entries())?;
    let mut shape = Shape { row, label, is_guess: row != named, is_chosen, ..Shape::default() };

    let mut lists: Vec<usize> = header.free().filter(is_nested).collect();
    // A Spark pipeline leaves its inputs and its intermediate vectors beside the final one.
    let final_vector = lists.iter().copied().find(|&at| evidence.is_named(at, &["features"]));
    if let Some(vector) = final_vector.filter(|_| lists.len() > 2 && !is_chosen) {
        lists = vec![vector];
    }
    let mut take = |usual: Usual| {
        let found = lists.iter().position(|&column| evidence.is_named(column, usual));
        found.map(|place| lists.remove(place))
    };
    let (cells, values) = (cells.or_else(|| take(INDICES)), values.or_else(|| take(VALUES)));
    let floats =
        |column| holds(table, column, |kind| kind.is_floating() || *kind == DataType::Boolean);
    let nested = |cells, values, dense| Nested { cells, values, dense, prefix: String::new() };
    let whole = match (cells, values, &lists[..]) {
        (Some(cells), None, &[values]) if floats(values) => {
            Some(nested(cells, Some(values), false))
        }
        (Some(cells), values, _) => Some(nested(cells, values, false)),
        (None, Some(values), &[cells]) => Some(nested(cells, Some(values), false)),
        (None, Some(values), []) => Some(nested(values, None, holds(table, values, |_| true))),
        (None, None, &[cells, values])
            if !floats(cells) && floats(values) && are_paired(evidence, [cells, values])? =>
        {
            Some(nested(cells, Some(values), false))
        }
        _ => None,
    };
    // Indices with their values are a whole matrix, and so is the only list that older models read.
    let is_whole = whole.is_some() || final_vector.is_some() || ask.trained.predates_mixed_tables();
    let own = |at: usize| whole.as_ref().is_some_and(|it| it.cells == at || it.values == Some(at));
    let mut lists: Vec<_> = lists
        .into_iter()
        .chain(values)
        .filter(|&at| !own(at) && (is_chosen || whole.is_none()))
        .collect();
    lists.sort_unstable();
    if lists.len() > 1 && ask.purpose.is_entries() {
        let cause = format!("the entries may be in any of {}", header.list(lists.iter().copied()));
        let flag = ask.flag_with("column-key", &header.names[lists[0]]);
        return Err(Error::input(cause).advise(format!("name their column, as with {flag}")));
    }
    let is_alone = lists.len() + usize::from(whole.is_some()) == 1 && !ask.has_other_lists;
    shape.nested.extend(whole);
    for at in lists.into_iter().filter(|_| ask.purpose != Purpose::Labels) {
        let (name, trained) = (&header.names[at], ask.trained.nested(&header.names[at]));
        let is_open = trained.is_none() && holds(table, at, DataType::is_integer);
        let is_fixed =
            matches!(table, Table::Typed(frame) if is_open && frame.has_fixed_lists(at)?);
        let dense =
            floats(at) || is_fixed && !is_sparse_name(name) || is_open && look_dense(evidence, at)?;
        let prefix = if is_alone {
            String::new()
        } else {
            format!("{name}{}", if dense { '_' } else { '=' })
        };
        if is_open && dense {
            let flag = ask.flag_with("column-key", name);
            shape.encoder.notes.push(format!("{name:?} has lists of one length, which were read as values; {flag} reads them as indices"));
        }
        let (dense, prefix) = trained.unwrap_or((dense, prefix));
        shape.encoder.encoding.remember_nested(name, dense, &prefix);
        shape.nested.push(Nested { cells: at, values: None, dense, prefix });
    }
    if !ask.purpose.is_entries() && (is_chosen || !is_whole) {
        let is_readable = |&at: &usize| plain_type(table.kind(at)).is_some();
        let columns: Vec<_> = header.free().filter(is_readable).collect();
        evidence.look_further(&columns)?;
        shape.form = Form::Wide(columns);
    }
    Ok(Some(shape))
}

/// Whether a heading says that its lists hold names, as `item_ids` does.
fn is_sparse_name(name: &str) -> bool {
    headings::ends_in(name, &["ids indices tokens items tags"])
}

/// Whether a column has lists of single values of such a type.
fn holds(table: &Table, column: usize, test: impl Fn(&DataType) -> bool) -> bool {
    item(table.kind(column))
        .and_then(|item| plain_type(item.data_type()))
        .is_some_and(|kind| test(&kind))
}

/// The first column that has another name on every line, or else another whole number.
fn unique_column(evidence: &Evidence<'_>, header: &Header<'_>) -> Result<Option<usize>> {
    let is_plain = |&at: &usize| {
        plain_type(evidence.body.first().kind(at)).is_some_and(|kind| !kind.is_floating())
    };
    let mut columns: Vec<_> = header.free().filter(is_plain).collect();
    columns
        .retain(|&at| evidence.profile(at).gaps == 0 && !headings::is_measure(&header.names[at]));
    columns.sort_by_key(|&at| {
        at > 0 && !headings::is_entity(&header.names[at]) && evidence.kind(at) != Kind::Text
    });
    for at in columns {
        if !evidence.repeats(at)? {
            return Ok(Some(at));
        }
    }
    Ok(None)
}

/// Whether the lists of two columns are equally long on the first lines, as indices and values are.
fn are_paired(evidence: &Evidence<'_>, columns: [usize; 2]) -> Result<bool> {
    let (mut are_equal, mut lines) = (true, 0);
    evidence.body.for_each_block(&columns, |block| {
        let Block::Typed(chunk) = block else { return Ok(Break(())) };
        let [Ok(one), Ok(other)] = columns.map(|at| List::new(chunk.array(at))) else {
            are_equal = false;
            return Ok(Break(()));
        };
        let length = |list: &List, row| list.range(row).map_or(0, |cells| cells.len());
        are_equal &= (0..chunk.len).all(|row| length(&one, row) == length(&other, row));
        lines += chunk.len;
        Ok(if are_equal && lines < SAMPLE_LINES { Continue(()) } else { Break(()) })
    })?;
    Ok(are_equal)
}

/// Whether lists of whole numbers are values and not indices: all of one length, and some with repeats.
fn look_dense(evidence: &Evidence<'_>, column: usize) -> Result<bool> {
    let (mut lengths, mut repeats, mut buffer) = (HashSet::new(), false, String::new());
    let mut seen = HashSet::new();
    evidence.body.for_each_block(&[column], |block| {
        let Block::Typed(chunk) = block else { return Ok(Break(())) };
        let Ok(list) = List::new(chunk.array(column)) else { return Ok(Break(())) };
        for cells in (0..chunk.len).filter_map(|row| list.range(row)) {
            lengths.insert(cells.len());
            seen.clear();
            let mut numbers = cells.filter_map(|at| list.items.name(at, &mut buffer)?.parse().ok());
            repeats = repeats || numbers.any(|number: i64| !seen.insert(number));
        }
        // Lists without a repeat so far are valid indices, and need not be read twice.
        let is_open = lengths.len() <= 1 && (repeats || chunk.start < super::pairing::LINES as u64);
        Ok(if is_open { Continue(()) } else { Break(()) })
    })?;
    Ok(repeats && lengths.len() == 1)
}
