//! Tables in which one cell holds all the features of a row.

use std::collections::HashSet;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, FieldRef};

use super::Frame;
use super::scalars::{Scalars, cast, plain_type};
use crate::error::{Error, Result};
use crate::input::header::{Header, Usual, is_usual};
use crate::input::shape::{Body, Form, Shape, take_label, take_row};
use crate::input::{Purpose, TableOptions};

const INDICES: Usual = &[&[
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
]];
const VALUES: Usual = &[&["values", "value", "vals", "data", "featurevalues", "counts", "weights"]];

/// The columns that hold a row's features.
#[derive(Clone, Debug)]
pub(in crate::input) struct Nested {
    pub cells: usize,
    /// A list beside `cells` with the value of each.
    pub values: Option<usize>,
    /// `cells` holds the value of every feature in turn.
    dense: bool,
}

fn item(kind: &DataType) -> Option<&FieldRef> {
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
    let mut take = |usual: Usual| {
        let found = nested.iter().position(|&column| is_usual(&header.names[column], usual));
        found.map(|place| nested.remove(place))
    };
    let (cells, values) = (cells.or_else(|| take(INDICES)), values.or_else(|| take(VALUES)));
    let holds_floats = |column| {
        let plain = item(frame.kind(column)).and_then(|item| plain_type(item.data_type()));
        plain.is_some_and(|kind| kind.is_floating() || kind == DataType::Boolean)
    };
    let (cells, values, dense) = match (cells, values, &nested[..]) {
        (Some(cells), None, &[values]) if holds_floats(values) => (cells, Some(values), false),
        (Some(cells), values, _) => (cells, values, false),
        (None, Some(values), &[cells]) => (cells, Some(values), false),
        (None, Some(values), []) => (values, None, true),
        (None, None, &[only]) => (only, None, holds_floats(only) || frame.lists_look_dense(only)?),
        (None, None, &[cells, values]) if !holds_floats(cells) && holds_floats(values) => {
            (cells, Some(values), false)
        }
        (None, None, []) if label.is_some() => return Ok(Some(labels_only(row, label))),
        _ => {
            let cause = format!("the features may be in any of {}", header.list(nested));
            let key = if purpose.is_entries() { "column-key" } else { "feature-key" };
            return Err(
                Error::input(cause).advise(format!("name their column with {}", purpose.flag(key)))
            );
        }
    };
    Ok(Some(Shape { row, label, form: Form::Nested(Nested { cells, values, dense }) }))
}

fn labels_only(row: Option<usize>, label: Option<usize>) -> Shape {
    Shape { row, label, form: Form::Wide(Vec::new()) }
}

/// A list of single values for each row.
pub(super) struct List {
    offsets: OffsetBuffer<i32>,
    nulls: Option<NullBuffer>,
    pub items: Scalars,
}

impl List {
    pub fn new(array: &ArrayRef) -> Result<Self> {
        let (offsets, items) = flatten(array)?;
        Self::over(offsets, array.nulls(), &items)
    }

    fn over(
        offsets: OffsetBuffer<i32>,
        nulls: Option<&NullBuffer>,
        items: &ArrayRef,
    ) -> Result<Self> {
        Ok(Self { offsets, nulls: nulls.cloned(), items: Scalars::new(items)? })
    }

    /// The places in `items` of a row's list, unless that is null.
    #[inline]
    pub fn range(&self, row: usize) -> Option<Range<usize>> {
        let is_null = self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        (!is_null).then(|| self.offsets[row] as usize..self.offsets[row + 1] as usize)
    }

    /// The offsets of all rows, if none is null.
    pub fn offsets(&self) -> Option<&[i32]> {
        self.nulls.as_ref().is_none_or(|nulls| nulls.null_count() == 0).then_some(&self.offsets)
    }
}

fn flatten(array: &ArrayRef) -> Result<(OffsetBuffer<i32>, ArrayRef)> {
    let item = item(array.data_type()).ok_or_else(|| Error::input("it does not hold lists"))?;
    let list = cast(array, &DataType::List(item.clone()))?;
    Ok((list.as_list::<i32>().offsets().clone(), list.as_list::<i32>().values().clone()))
}

/// The features of some rows, in whichever way the file nests them.
pub(super) struct Lists {
    /// Without them, features are numbered by their place.
    pub names: Option<List>,
    /// Without them, every value is 1.
    pub values: Option<List>,
}

/// The cells of one row.
pub(super) struct Span {
    pub names: Option<usize>,
    pub values: Option<usize>,
    pub len: usize,
}

impl Lists {
    pub fn new(nested: &Nested, cells: &ArrayRef, values: Option<&ArrayRef>) -> Result<Self> {
        let values = values.map(List::new).transpose()?;
        Ok(if nested.dense {
            Self { names: None, values: Some(List::new(cells)?) }
        } else {
            Self { names: Some(List::new(cells)?), values }
        })
    }

    /// The name of one cell of a row, unless the row's features are numbered by their place.
    #[inline]
    pub fn name<'a>(
        &'a self,
        span: &Span,
        place: usize,
        buffer: &'a mut String,
    ) -> Result<Option<&'a str>> {
        let Some((list, start)) = self.names.as_ref().zip(span.names) else { return Ok(None) };
        list.items.name(start + place, buffer).map(Some).ok_or_else(|| {
            Error::input("an index in the list is null or empty").advise("remove it from the list")
        })
    }

    /// Where a row's names and values start, unless the row is null.
    pub fn span(&self, row: usize) -> Result<Option<Span>> {
        let [names, values] = [&self.names, &self.values].map(|list| list.as_ref()?.range(row));
        let [name_count, value_count] = [&names, &values].map(|r| r.as_ref().map_or(0, Range::len));
        if self.names.is_some() && self.values.is_some() && name_count != value_count {
            let cause = format!("there are {name_count} indices and {value_count} values");
            return Err(Error::input(cause).advise("give one value for each index"));
        }
        let [names, values] = [names, values].map(|range| range.map(|range| range.start));
        Ok(names.or(values).map(|_| Span { names, values, len: name_count.max(value_count) }))
    }
}
