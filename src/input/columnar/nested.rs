//! Finds the columns of a table in which one cell holds all the features of a row.

use std::collections::HashSet;

use arrow_schema::{DataType, FieldRef};

use super::Frame;
use super::scalars::plain_type;
use crate::error::{Error, Result};
use crate::input::header::{Header, Usual, is_usual};
use crate::input::shape::{Body, Form, Shape, take_label, take_row};
use crate::input::{Ask, Purpose, TableOptions};

pub(super) const INDICES: Usual = &[&[
    "indices",
    "index",
    "idx",
    "ids",
    "keys",
    "key",
    "featureids",
    "featureindices",
    "columns",
    "cols",
    "feature",
    "column",
    "names",
    "id",
    "name",
]];
pub(super) const VALUES: Usual =
    &[&["values", "value", "vals", "data", "featurevalues", "counts", "weights"]];

/// The columns that hold a row's features.
#[derive(Clone, Debug)]
pub(in crate::input) struct Nested {
    pub cells: usize,
    /// A list beside `cells` with the value of each.
    pub values: Option<usize>,
    /// `cells` holds the value of every feature in turn.
    pub dense: bool,
}

pub(super) fn item(kind: &DataType) -> Option<&FieldRef> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match kind {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => Some(item),
        FixedSizeList(item, _) => Some(item),
        _ => None,
    }
}

/// The shape of a table of lists, or `None` if no column that is left holds any.
pub(super) fn decide(
    mut header: Header<'_>,
    frame: &Frame,
    body: &dyn Body,
    purpose: Purpose,
    options: &TableOptions,
) -> Result<Option<Shape>> {
    let cells = header.take_given(options.column_key.as_ref())?;
    let values = header.take_given(options.value_key.as_ref())?;
    let mut label = take_label(&mut header, purpose, options)?;
    let is_nested = |&column: &usize| frame.kind(column).is_nested();
    if cells.iter().chain(&values).any(|column| !is_nested(column))
        || !header.free().chain(cells).chain(values).any(|column| is_nested(&column))
    {
        return Ok(None);
    }
    let row = take_row(&mut header, body, options)?;
    let is_key = |&column: &usize| {
        let sample = body.sample(column);
        matches!(plain_type(frame.kind(column)), Some(kind) if !kind.is_floating())
            && sample.iter().collect::<HashSet<_>>().len() == sample.len()
    };
    if purpose.is_entries() {
        label = take_label(&mut header, Purpose::Labels, options)?;
    }
    let row = row.or_else(|| header.free().find(is_key));
    let mut nested: Vec<usize> = header.free().filter(is_nested).collect();
    if let Some(vectors) =
        nested.iter().position(|&at| is_usual(&header.names[at], &[&["features"]]))
        && nested.len() > 2
    {
        // A Spark pipeline leaves its intermediate vectors beside the final one.
        nested = vec![nested[vectors]];
    }
    let mut take = |usual: Usual| {
        let found = nested.iter().position(|&column| is_usual(&header.names[column], usual));
        found.map(|place| nested.remove(place))
    };
    let (cells, values) = (cells.or_else(|| take(INDICES)), values.or_else(|| take(VALUES)));
    let plain_item =
        |column| item(frame.kind(column)).and_then(|item| plain_type(item.data_type()));
    let is_plain_list = |column| plain_item(column).is_some();
    let holds_floats = |column| {
        plain_item(column).is_some_and(|kind| kind.is_floating() || kind == DataType::Boolean)
    };
    let (cells, values, dense) = match (cells, values, &nested[..]) {
        (Some(cells), None, &[values]) if holds_floats(values) => (cells, Some(values), false),
        (Some(cells), values, _) => (cells, values, false),
        (None, Some(values), &[cells]) => (cells, Some(values), false),
        (None, Some(values), []) => (values, None, is_plain_list(values)),
        (None, None, &[only]) => (only, None, holds_floats(only) || frame.lists_look_dense(only)?),
        (None, None, &[cells, values]) if !holds_floats(cells) && holds_floats(values) => {
            (cells, Some(values), false)
        }
        (None, None, []) if label.is_some() => {
            return Ok(Some(Shape::new(row, label, Form::Wide(Vec::new()))));
        }
        _ => {
            let cause = format!("the features may be in any of {}", header.list(nested));
            return Err(Error::input(cause).advise(format!(
                "name their column with {}",
                Ask::new(purpose, options).flag("column-key")
            )));
        }
    };
    Ok(Some(Shape::new(row, label, Form::Nested(Nested { cells, values, dense }))))
}
