//! Finds the columns that name the rows and the columns.

use super::evidence::{Evidence, WIDEST_LONG, WIDEST_RECORD};
use super::header::Header;
use super::holders;
use crate::error::Result;
use crate::input::values::Kind;
use crate::input::values::headings::{
    self, ANNOTATION, COLUMN, INDEX, LABEL, LAYOUT, PERHAPS_COLUMN, PERHAPS_ROW, ROW, VALUE,
};

/// What the evidence says about the key of one side.
#[derive(Default)]
pub(super) struct Key {
    pub best: Option<usize>,
    /// Other columns that could be the key, unless they turn out to have another role.
    pub rivals: Vec<usize>,
    /// Only the user can tell which it is.
    pub is_disputed: bool,
}

pub(super) fn take_label(
    evidence: &Evidence<'_>,
    header: &mut Header<'_>,
) -> Result<Option<usize>> {
    let given = header.take_given(evidence.ask.options.label_key.as_ref())?;
    Ok(given.or_else(|| header.take_usual(LABEL)))
}

/// The column with the names of X.
pub(super) fn row_by_x(evidence: &Evidence<'_>, header: &Header<'_>) -> Result<Key> {
    let holders = holders::find(evidence, header, 0)?;
    let usual = holders.iter().find(|it| it.is_headed && evidence.is_named(it.at, ROW));
    let Some(best) = usual.or(holders.first()) else { return Ok(Key::default()) };
    let others = || holders.iter().filter(|it| it.at != best.at);
    let fits_better = |other: &holders::Holder| {
        let has_more = other.is_headed && !other.has_strangers() && other.matched > best.matched;
        other.is_exact && best.has_strangers() || has_more
    };
    let rivals = others().filter(|it| !best.is_headed || it.is_headed || fits_better(it));
    let rivals: Vec<_> = rivals.map(|it| it.at).collect();
    let is_chance = !best.is_text && !best.is_headed;
    let is_first = header.free().next() == Some(best.at);
    if is_chance && is_first && rivals.is_empty() {
        // Its cells must still show whether it holds names or values.
        return Ok(Key::default());
    }
    let is_passed_over = |at: usize| headings::names_rows(&header.names[at]);
    let is_disputed = !best.is_headed && others().any(fits_better)
        || !rivals.is_empty() && evidence.is_design(best.at)
        || is_chance && !is_first && header.free().take(WIDEST_RECORD).any(is_passed_over);
    Ok(Key { best: Some(best.at), rivals, is_disputed })
}

/// The column with the names of Y. `row` is the key of the rows, if that is known.
pub(super) fn column_by_y(
    evidence: &Evidence<'_>,
    header: &Header<'_>,
    row: Option<usize>,
) -> Result<Key> {
    let mut holders = holders::find(evidence, header, 1)?;
    // Before the rows are known, a first column is theirs unless another can take its place.
    let has_other_rows = |key: usize| {
        let mut others = header.free().take(WIDEST_RECORD).filter(|&at| at != key);
        others.any(|at| evidence.kind(at) == Kind::Text || headings::names_rows(&header.names[at]))
    };
    let first = header.free().next().filter(|_| row.is_none());
    let is_alone = holders.len() == 1;
    holders.retain(|it| match Some(it.at) == first {
        true => is_alone && (it.is_text || it.is_exact) && has_other_rows(it.at),
        false => it.is_text || it.is_headed || it.is_exact && header.free().count() > 2,
    });
    if holders.iter().any(|it| it.is_headed) {
        holders.retain(|it| it.is_headed);
    }
    let mut columns = holders.iter().map(|it| it.at);
    Ok(Key { best: columns.next(), rivals: columns.collect(), is_disputed: holders.len() > 1 })
}

/// Whether the headings themselves are the names of Y, which makes a table wide.
pub(super) fn are_headings_in_y(evidence: &Evidence<'_>, header: &Header<'_>) -> bool {
    let known = evidence.ask.known(1).filter(|_| !evidence.is_headless);
    known.is_some_and(|y| {
        2 * header.free().filter(|&at| y.has(&header.names[at])).count()
            >= header.free().count().max(1)
    })
}

/// The column of row names that is `given`, or that the header tells. Other identifiers are put aside.
pub(super) fn take_row(
    evidence: &Evidence<'_>,
    header: &mut Header<'_>,
    given: Option<usize>,
) -> Option<usize> {
    let (body, plink) = (evidence.body, header.find(&["iid"]).is_some());
    let holds_text = |at| matches!(evidence.kind(at), Kind::Text | Kind::Date);
    // Among many columns, one called `row` or `sample` is more likely a word that was counted.
    let leading = header.free().next().filter(|&first| {
        header.names.len() > WIDEST_LONG
            && !plink
            && (evidence.is_named(first, ROW)
                || header.find(COLUMN).is_none() && holds_text(first) && !is_unfit(evidence, first))
    });
    let usual = || leading.or_else(|| header.find(ROW)).filter(|_| !evidence.is_numbered);
    let mut row = given.or_else(usual).map(|row| header.take(row));
    if let Some(row) = row {
        let copy = header.free().find(|&column| header.names[column] == header.names[row]);
        copy.filter(|&copy| body.sample(copy) == body.sample(row)).map(|copy| header.take(copy));
    }
    if plink {
        // PLINK's pair of family and individual: the one that is not the key is no value either.
        header.take_usual(&["fid"]);
        header.take_usual(&["iid"]);
    }
    let is_index = |&column: &usize| {
        let name = &header.names[column];
        headings::is_unnamed(name) && (column == 0 || !name.is_empty())
            || column == 0 && evidence.is_named(0, INDEX) && evidence.numbers_lines(0)
    };
    // A table gains an index each time that it goes through pandas.
    let mut indexes: Vec<_> = header.free().filter(is_index).collect();
    let index = indexes.first().copied();
    indexes.retain(|&at| Some(at) == index || header.names[at].starts_with("Unnamed"));
    indexes.into_iter().for_each(|at| _ = header.take(at));
    if evidence.is_numbered {
        return row;
    }
    let first = header.free().next();
    if row.is_none() {
        let perhaps = header.find(PERHAPS_ROW);
        row = perhaps.filter(|&at| index.is_none() && perhaps == first || holds_text(at));
    }
    let names_rows = |first: usize| {
        let name = &header.names[first];
        headings::is_entity(name) && header.names.len() <= WIDEST_LONG
            || holds_text(first)
                && !evidence.is_named(first, ANNOTATION)
                && !is_category(evidence, header, first)
            || later_row(evidence, header).best.is_some()
    };
    let is_leftover = |index| evidence.kind(index) == Kind::Whole && first.is_some_and(names_rows);
    row.or_else(|| index.filter(|&index| !is_leftover(index))).map(|row| header.take(row))
}

/// Whether a first column is one that stands before the names of the rows.
fn is_unfit(evidence: &Evidence<'_>, first: usize) -> bool {
    let (name, own) = (&evidence.names[first], evidence.profile(first));
    // Of three columns, a time or a place may well be a key.
    let is_fact = evidence.is_time(first)
        || evidence.is_design(first)
        || evidence.is_named(first, ANNOTATION) && own.is_repetitive()
        || evidence.names.len() > 4
            && own.is_repetitive()
            && !headings::is_entity(name)
            && !headings::names_columns(name);
    !headings::names_rows(name)
        && (evidence.is_design_of(first, LAYOUT)
            || evidence.names.len() > 3 && (is_fact || evidence.is_constant(first))
            || headings::is_measure(name) && own.kind != Kind::Text
            || !headings::is_entity(name) && !evidence.holds_names(first) && own.kind != Kind::Date)
}

/// The column that names the rows, where the first one cannot.
pub(super) fn later_row(evidence: &Evidence<'_>, header: &Header<'_>) -> Key {
    let Some(first) = header.free().next().filter(|&first| is_unfit(evidence, first)) else {
        return Key::default();
    };
    let is_entries = evidence.ask.purpose.is_entries();
    let could_be = |&at: &usize| {
        let own = evidence.profile(at);
        evidence.holds_names(at)
            && !evidence.is_constant(at)
            && own.gaps == 0
            && (is_entries || own.is_unique() && own.kind == Kind::Text)
    };
    let later = || header.free().skip(1).take(WIDEST_RECORD);
    let headed = later().filter(|&at| headings::names_rows(&header.names[at]));
    let mut found: Vec<_> = headed.filter(could_be).collect();
    let is_level = evidence.is_design_of(first, LAYOUT) || evidence.is_constant(first);
    if found.is_empty() && is_entries && is_level && evidence.profile(first).is_repetitive() {
        let is_name = |&at: &usize| evidence.kind(at) == Kind::Text && !evidence.is_aside(at);
        found.extend(later().filter(is_name).find(could_be));
    }
    found.sort_by_key(|&at| {
        (usize::MAX - evidence.profile(at).distinct, evidence.kind(at) != Kind::Text)
    });
    found.dedup_by(|later, earlier| evidence.are_synonyms(*later, *earlier));
    match found.split_first() {
        Some((&best, rivals)) => {
            Key { best: Some(best), rivals: rivals.to_vec(), is_disputed: false }
        }
        None => Key::default(),
    }
}

/// The column of column names, if the header tells it and the cells agree.
pub(super) fn named_column(
    evidence: &Evidence<'_>,
    header: &Header<'_>,
    row: Option<usize>,
) -> Result<Option<usize>> {
    let narrow = header.names.len() <= WIDEST_LONG;
    let holds_text = |at| matches!(evidence.kind(at), Kind::Text | Kind::Date);
    let with_values = narrow && header.find(VALUE).is_some();
    if let Some(sure) = header.find(COLUMN).filter(|&column| narrow || holds_text(column)) {
        // COL is also colistin, and a place in a field.
        let row = row.or_else(|| header.free().find(|&at| at != sure));
        let agrees = match evidence.kind(sure) {
            _ if with_values || row.is_some_and(|row| evidence.is_named(row, &ROW[..1])) => true,
            _ if !evidence.is_named(sure, &["col"]) => true,
            Kind::Whole => {
                row.map_or(Ok(false), |row| evidence.repeats(row))? && header.names.len() <= 3
            }
            _ => holds_text(sure),
        };
        if agrees {
            return Ok(Some(sure));
        }
    }
    // A first column called `drug` names the rows of a table of drugs.
    Ok(header.find(PERHAPS_COLUMN).filter(|&column| {
        (column > 0
            || row.is_some()
            || header.names.iter().any(|name| headings::is_usual(name, ROW)))
            && (with_values || holds_text(column))
    }))
}

/// Whether a column repeats a few texts, and has beside it nothing that a long table would need.
fn is_category(evidence: &Evidence<'_>, header: &Header<'_>, column: usize) -> bool {
    let is_value = |at: usize| {
        headings::is_measure(&header.names[at])
            || matches!(evidence.kind(at), Kind::Real | Kind::Label)
    };
    let (own, mut others) = (evidence.profile(column), header.free().filter(|&at| at > column));
    own.distinct <= 4 && own.cells.len() >= 20 && others.next().is_some_and(is_value)
}
