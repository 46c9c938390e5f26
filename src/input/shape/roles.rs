//! Gives the remaining columns their roles, once a table is known to be long or wide.

use std::collections::HashSet;

use super::weigh::{Reading, ambiguous};
use super::{Evidence, Form, Kind};
use crate::error::{Error, Result};
use crate::input::Purpose;
use crate::input::cell::quoted;
use crate::input::header::{self, ANNOTATION, COLUMN, Header, ROW, SCORE, VALUE, WEIGHT};

/// The column of rows and the form of a long table, from the roles that are known.
pub(super) fn long(
    evidence: &Evidence<'_>,
    mut header: Header<'_>,
    [mut row, mut column, mut value, weight]: [Option<usize>; 4],
) -> Result<(usize, Form)> {
    let (purpose, options) = (evidence.ask.purpose, evidence.ask.options);
    // Of three columns the third is the value, whatever it is called.
    let count = header.free().count() + [row, column, value].iter().flatten().count();
    let usual =
        (purpose.is_entries() && count > 3 && weight.is_none()).then(|| header.take_usual(WEIGHT));
    let weight = weight.or(usual.flatten().filter(|&at| !evidence.is_time(at)));
    let mut all: Vec<_> = header.free().chain([row, column, value].into_iter().flatten()).collect();
    all.sort_unstable();
    let keys = [&options.row_key, &options.column_key, &options.value_key];
    // Three columns are read in their order, unless their names clearly say otherwise.
    if let [first, second, third] = all[..]
        && third < header.stored
        && keys.iter().all(|key| key.is_none())
        && ![row, column].contains(&Some(third))
        && !evidence.is_named(first, COLUMN)
        && !evidence.is_named(second, &ROW[..1])
    {
        let value = (!evidence.is_time(third)).then_some(third);
        return Ok((first, Form::Long { column: second, value, weight }));
    }
    if all.len() > 2 {
        value = value.or_else(|| header.take_usual(VALUE));
    }
    let is_sure = row.is_some();
    row = row.or_else(|| header.take_first());
    column = column.or_else(|| header.take_first());
    let (Some(row), Some(column)) = (row, column) else {
        return Err(Error::input("a long table needs two columns of names")
            .advise("give it the header row,column,value"));
    };
    let mut rest: Vec<_> = header.free().filter(|&at| !evidence.is_time(at)).collect();
    // While the rows are in doubt, so is any other column of names.
    if is_sure || header::is_entity(&header.names[row]) {
        let tests: [&dyn Fn(usize) -> bool; 3] =
            [&|at| !evidence.is_aside(at), &|at| evidence.rough_kind(at).is_value(), &|at| {
                evidence.is_named(at, SCORE)
            }];
        for is_likely in tests {
            if rest.iter().any(|&at| is_likely(at)) {
                rest.retain(|&at| is_likely(at));
            }
        }
    }
    let lists_pairs = !purpose.is_entries() && keys[0].is_some() && keys[1].is_some();
    let value = match (value, &rest[..]) {
        (Some(value), _) => Some(value),
        (None, &[only]) => Some(only),
        (None, []) => None,
        _ if purpose == Purpose::Pairs || lists_pairs => None,
        _ => return Err(which_value(evidence, &header, [row, column], &rest)),
    };
    Ok((row, Form::Long { column, value, weight }))
}

fn which_value(
    evidence: &Evidence<'_>,
    header: &Header<'_>,
    keys: [usize; 2],
    values: &[usize],
) -> Error {
    let [row, column] = keys.map(|at| quoted(&header.names[at]));
    let [row_key, column_key, value_key] =
        ["row-key", "column-key", "value-key"].map(|name| evidence.ask.flag(name));
    let long = (
        format!(
            "long, rows in {row}, columns in {column}, values in any of {}",
            header.list(values.iter().copied())
        ),
        format!("{row_key} {row} {column_key} {column} {value_key} NAME"),
    );
    ambiguous([long, Reading::wide(Some(keys[0])).show(evidence, header)].into_iter())
}

/// The columns of a wide table that hold entries. Names, notes and times beside them do not.
pub(super) fn entry_columns(
    evidence: &Evidence<'_>,
    row: Option<usize>,
    all: Vec<usize>,
) -> Vec<usize> {
    // Beside classes or MICs, a year or an age describes the row.
    let is_result = |at: usize| matches!(evidence.rough_kind(at), Kind::Label | Kind::Censored);
    let is_fact =
        |at: usize| evidence.is_named(at, ANNOTATION) || evidence.is_named(at, &[&["age"]]);
    let has_results = all.iter().any(|&at| is_result(at) && !is_fact(at));
    let is_aside = |at: usize| {
        evidence.is_bookkeeping(at)
            || has_results && is_fact(at) && !is_result(at)
            || row.is_some_and(|row| evidence.is_copy(at, row))
    };
    let is_value = |at: usize| evidence.rough_kind(at).is_value() && !is_aside(at);
    let is_class =
        |at: usize| evidence.kind(at) == Kind::Text && evidence.profile(at).distinct <= 2;
    // A column whose first cells are empty may have values further down.
    let with_empty = |test: &dyn Fn(usize) -> bool| {
        let is_kept = |&at: &usize| test(at) || evidence.rough_kind(at) == Kind::Empty;
        all.iter().any(|&at| test(at)).then(|| all.iter().copied().filter(is_kept).collect())
    };
    // The column in which the positive class occurs is the one that is meant.
    let is_meant = |at: usize| {
        let has = |label: &str| {
            evidence.profile(at).cells.iter().any(|it| it.eq_ignore_ascii_case(label))
        };
        evidence.rough_kind(at) == Kind::Text && evidence.ask.positive.is_some_and(has)
    };
    let chosen = match all.iter().copied().find(|&at| is_meant(at)) {
        Some(meant) => with_empty(&|at| {
            is_meant(at) || is_class(at) && evidence.profile(meant).is_like(&evidence.profile(at))
        }),
        None => with_empty(&is_value).or_else(|| with_empty(&is_class)),
    };
    chosen.unwrap_or(all)
}

pub(super) fn check_names(header: &Header<'_>, columns: &[usize], has_labels: bool) -> Result<()> {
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
