//! Decides whether a table is long or wide, and what each of its columns is for.

use std::collections::HashSet;

use super::cell::{is_missing, is_value, known_class, quoted};
use super::header::{self, COLUMN, Header, LABEL, PERHAPS_COLUMN, PERHAPS_ROW, ROW, VALUE, WEIGHT};
use super::{Layout, Purpose, TableOptions};
use crate::error::{Error, Result};

/// A table with more columns is long only if its column of names holds text.
const WIDEST_LONG: usize = 16;

/// What the decision may ask about the body of a table.
pub(super) trait Body {
    /// The first cells of a column, as text.
    fn sample(&self, column: usize) -> Vec<String>;

    /// Whether any cell of the whole column occurs twice.
    fn repeats(&self, column: usize) -> Result<bool>;
}

#[derive(Clone, Debug)]
pub(super) struct Shape {
    /// Without it, rows are numbered.
    pub row: Option<usize>,
    pub label: Option<usize>,
    pub form: Form,
}

#[derive(Clone, Debug)]
pub(super) enum Form {
    Long { column: usize, value: Option<usize>, weight: Option<usize> },
    Wide(Vec<usize>),
    Nested(super::columnar::Nested),
}

impl Shape {
    /// Decides for a table whose cells are single values.
    pub fn decide(
        mut header: Header<'_>,
        body: &dyn Body,
        purpose: Purpose,
        options: &TableOptions,
    ) -> Result<Self> {
        let column = header.take_given(options.column_key.as_ref())?;
        let value = header.take_given(options.value_key.as_ref())?;
        let weight = header.take_given(options.weight_key.as_ref())?;
        let label = take_label(&mut header, purpose, options)?;
        let row = take_row(&mut header, body, options)?;

        let mut long = header.clone();
        let weight = weight.or_else(|| {
            // Of three columns the third is the value, whatever it is called.
            let others = long.free().count() + [row, column, value].iter().flatten().count();
            (purpose.is_entries() && others > 3).then(|| long.take_usual(WEIGHT)).flatten()
        });
        let column = column.or_else(|| named_column(&long, body).map(|found| long.take(found)));
        let layout = match (options.layout, column) {
            (Some(layout), _) => layout,
            (None, Some(_)) => Layout::Long,
            (None, None) => by_content(long.clone(), row, value, body, purpose)?,
        };
        if layout == Layout::Wide {
            let unnamed = holds_measurements(&header, body);
            let row = row.or_else(|| if unnamed { None } else { header.take_first() });
            let columns = value.map_or_else(|| header.free().collect(), |value| vec![value]);
            check_names(&header, &columns, label.is_some())?;
            return Ok(Self { row, label, form: Form::Wide(columns) });
        }
        let (row, form) = long_form(long, [row, column, value, weight], purpose, options)?;
        Ok(Self { row: Some(row), label, form })
    }

    /// The choice, in words.
    pub fn describe(&self, names: &[String]) -> String {
        let role = |role: &str, column: Option<usize>| {
            column.map_or(String::new(), |column| format!(", {role} in {}", quoted(&names[column])))
        };
        let (layout, rest) = match &self.form {
            Form::Long { column, value, weight } => (
                "long table",
                role("columns", Some(*column))
                    + &role("values", *value)
                    + &role("weights", *weight),
            ),
            Form::Wide(columns) => ("wide table", format!(", {} columns of values", columns.len())),
            Form::Nested(nested) => (
                "table of lists",
                role("features", Some(nested.cells)) + &role("values", nested.values),
            ),
        };
        let rows = self.row.map_or(", rows numbered from 0".to_owned(), |_| role("rows", self.row));
        format!("read as a {layout}{rows}{rest}{}", role("labels", self.label))
    }

    /// The columns that have a role.
    pub fn used(&self) -> Vec<usize> {
        let mut used = match &self.form {
            Form::Long { column, value, weight } => {
                [Some(*column), *value, *weight].into_iter().flatten().collect()
            }
            Form::Wide(columns) => columns.clone(),
            Form::Nested(nested) => [nested.cells].into_iter().chain(nested.values).collect(),
        };
        used.extend(self.row.into_iter().chain(self.label));
        used.sort_unstable();
        used
    }
}

/// Gives the roles that are still open to the columns that are still free.
fn long_form(
    mut header: Header<'_>,
    [mut row, mut column, mut value, weight]: [Option<usize>; 4],
    purpose: Purpose,
    options: &TableOptions,
) -> Result<(usize, Form)> {
    let mut all: Vec<_> = header.free().chain([row, column, value].into_iter().flatten()).collect();
    all.sort_unstable();
    let is_named = |at: usize, usual| header::is_usual(&header.names[at], usual);
    let keys = [&options.row_key, &options.column_key, &options.value_key];
    // Three columns are read in their order, unless their names clearly say otherwise.
    if let [first, second, third] = all[..]
        && third < header.stored
        && keys.iter().all(|key| key.is_none())
        && ![row, column].contains(&Some(third))
        && !is_named(first, COLUMN)
        && !is_named(second, &ROW[..1])
    {
        return Ok((first, Form::Long { column: second, value: Some(third), weight }));
    }
    if all.len() > 2 {
        value = value.or_else(|| header.take_usual(VALUE));
    }
    row = row.or_else(|| header.take_first());
    column = column.or_else(|| header.take_first());
    let (Some(row), Some(column)) = (row, column) else {
        return Err(Error::input("a long table needs two columns of names")
            .advise("give it the header row,column,value"));
    };
    if value.is_none() && header.free().count() > 1 && purpose != Purpose::Pairs {
        let cause = format!("the values may be in any of {}", header.list(header.free()));
        let flag = purpose.flag("value-key");
        return Err(Error::input(cause).advise(format!("name their column with {flag}")));
    }
    Ok((row, Form::Long { column, value: value.or_else(|| header.take_first()), weight }))
}

pub(super) fn take_label(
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
pub(super) fn take_row(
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
    let index = header.free().find(|&column| header::is_unnamed(&header.names[column]));
    let first = header.free().find(|&column| Some(column) != index);
    if row.is_none() {
        let perhaps = header.find(PERHAPS_ROW);
        row = perhaps.filter(|&at| index.is_none() && perhaps == first || holds_text(body, at));
    }
    if let Some(index) = index.filter(|&index| index == 0 || !header.names[index].is_empty()) {
        let leftover = !holds_text(body, index)
            && (first.is_some_and(|first| holds_text(body, first)) && counts_lines(body, index));
        header.take(index);
        row = row.or((!leftover).then_some(index));
    }
    Ok(row.map(|row| header.take(row)))
}

fn named_column(header: &Header<'_>, body: &dyn Body) -> Option<usize> {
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

/// In a wide table no row name repeats, and every other cell is a number, a label or empty.
fn by_content(
    mut header: Header<'_>,
    row: Option<usize>,
    value: Option<usize>,
    body: &dyn Body,
    purpose: Purpose,
) -> Result<Layout> {
    if row.is_none() && holds_measurements(&header, body) {
        return Ok(Layout::Wide);
    }
    let Some(row) = row.or_else(|| header.take_first()) else { return Ok(Layout::Wide) };
    let others: Vec<usize> = header.free().chain(value).take(3).collect();
    let is_named = |column: usize, usual| header::is_usual(&header.names[column], usual);
    let long = match others[..] {
        [_] if value.is_some() => false,
        [only] if is_named(only, VALUE) => {
            holds_text(body, only) && distinct(body, &[only]).len() > 2 && body.repeats(row)?
        }
        [_] if purpose == Purpose::Pairs => true,
        [only] if holds_text(body, only) => {
            !purpose.is_entries() || distinct(body, &[only]).len() > 2 || body.repeats(row)?
        }
        [only] => {
            let cells = distinct(body, &[only]);
            let indices = cells.iter().all(|cell| cell.parse::<u64>().is_ok());
            indices && cells.len() > 2 && body.repeats(row)?
        }
        [_, last] if is_named(last, &[&["value", "rating"]]) && value.is_none() => true,
        [second, last] if holds_text(body, second) => {
            let (both, own) = (distinct(body, &[second, last]), distinct(body, &[second]));
            let shared = both.len() < own.len() + distinct(body, &[last]).len();
            !(purpose.is_entries() && both.len() <= 2 && shared) || body.repeats(row)?
        }
        [second, _] => {
            let labels = body.sample(second).iter().any(|cell| known_class(cell).is_some());
            !labels && body.repeats(row)?
        }
        _ => false,
    };
    Ok(if long { Layout::Long } else { Layout::Wide })
}

/// Goes by the majority, so that one mistyped number is reported and changes no layout.
pub(super) fn holds_text(body: &dyn Body, column: usize) -> bool {
    let cells = body.sample(column);
    let filled = cells.iter().filter(|cell| !is_missing(cell));
    2 * filled.clone().filter(|cell| !is_value(cell)).count() > filled.count()
}

fn counts_lines(body: &dyn Body, column: usize) -> bool {
    body.sample(column).iter().all(|cell| cell.parse::<u64>().is_ok())
}

/// Whether the first free column cannot be one of names: it holds fractions, or in a table that
/// cannot be long, values that mostly repeat.
fn holds_measurements(header: &Header<'_>, body: &dyn Body) -> bool {
    let Some(first) = header.free().next() else { return false };
    let cells = body.sample(first);
    let fraction =
        |cell: &String| cell.replace(',', ".").parse().is_ok_and(|n: f64| n.fract().abs() > 0.0);
    let repetitive = 2 * distinct(body, &[first]).len() <= cells.len() && header.free().count() > 3;
    !cells.is_empty()
        && cells.iter().all(|cell| is_value(cell))
        && (repetitive || cells.iter().any(fraction))
}

fn distinct(body: &dyn Body, columns: &[usize]) -> HashSet<String> {
    let cells = columns.iter().flat_map(|&column| body.sample(column));
    cells.filter(|cell| !is_missing(cell)).map(|cell| cell.to_lowercase()).collect()
}

fn check_names(header: &Header<'_>, columns: &[usize], has_labels: bool) -> Result<()> {
    if columns.is_empty() && !has_labels {
        return Err(Error::input(format!(
            "the table has no column of values, only {}",
            header.list(0..header.names.len())
        ))
        .advise("give a column of names and at least one of values"));
    }
    let mut seen = HashSet::new();
    for &column in columns {
        let cause = match header.names[column].as_str() {
            "" => format!("column {} has no name", column + 1),
            name if !seen.insert(name) => format!("two columns are called {}", quoted(name)),
            _ => continue,
        };
        return Err(Error::input(cause).at("header").advise("give each column its own name"));
    }
    Ok(())
}
