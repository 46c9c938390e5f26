//! Weighs the readings of a table that its header leaves open. A point is roughly a doubling of odds.

use super::pairing::{Pairing, Repeats};
use super::{Evidence, Kind, WIDEST_LONG};
use crate::error::{Error, Result};
use crate::input::cell::{listed, quoted};
use crate::input::header::{
    self, ANNOTATION, DESIGN, Header, ITEM, MEASURE, PERHAPS_COLUMN, SCORE, VALUE, WEIGHT,
};
use crate::input::{Layout, Purpose};

/// The best reading must lead by this much.
const CLEAR_LEAD: i32 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    /// Without it, rows are numbered.
    pub row: Option<usize>,
    /// In a long table, the column of column names.
    pub column: Option<usize>,
    points: i32,
    /// Whether the cells gave any reason to doubt it.
    pub is_contested: bool,
}

/// The reading that clearly wins. `row` is the column of row names, if the header tells it, and
/// `value` that of values, if the user did.
pub(super) fn choose(
    evidence: &Evidence<'_>,
    header: &Header<'_>,
    keys: [Option<usize>; 2],
) -> Result<Reading> {
    match &contenders(evidence, header, keys)?[..] {
        [best, rest @ ..] if rest.is_empty() || evidence.ask.options.layout.is_some() => Ok(*best),
        all => Err(ambiguous(all.iter().map(|reading| reading.show(evidence, header)))),
    }
}

/// The best reading, and any that come close to it.
pub(super) fn contenders(
    evidence: &Evidence<'_>,
    header: &Header<'_>,
    [row, value]: [Option<usize>; 2],
) -> Result<Vec<Reading>> {
    let is_wide = evidence.ask.options.layout == Some(Layout::Wide);
    let (mut readings, mut is_contested) = (Vec::new(), false);
    for (row, as_wide, as_long) in row_candidates(evidence, header, row)? {
        let mut add =
            |column, points| readings.push(Reading { row, column, points, is_contested: false });
        as_wide.into_iter().for_each(|points| add(None, points));
        let Some((row, prior)) = row.zip(as_long).filter(|_| !is_wide) else { continue };
        let others: Vec<_> = header.free().filter(|&at| at != row).take(WIDEST_LONG).collect();
        if header.names.len() > WIDEST_LONG {
            continue;
        }
        let mut passed = 0;
        for &column in others.iter().take(4) {
            let rest = others.iter().copied().chain(value).filter(|&other| other != column);
            let rest: Vec<_> = rest.collect();
            if rest.is_empty() && value.is_some() {
                continue;
            }
            let (points, repeats) = long_points(evidence, row, column, &rest)?;
            is_contested |= repeats != Repeats::Never || evidence.kind(column) == Kind::Text;
            add(Some(column), prior + points - passed + 2 * i32::from(evidence.ask.headless));
            passed += if evidence.is_aside(column) { 0 } else { 3 };
        }
    }
    readings.sort_by_key(|reading| -reading.points);
    readings[0].is_contested = is_contested;
    let best = readings[0].points;
    readings.retain(|reading| reading.points > best - CLEAR_LEAD);
    Ok(readings)
}

/// Asks the user to choose among readings, each given with its flags.
pub(super) fn ambiguous(readings: impl Iterator<Item = (String, String)>) -> Error {
    let lines = readings.map(|(reading, flags)| format!("\n  - {reading}: {flags}"));
    Error::input(format!("the table has several readings{}", lines.collect::<String>()))
        .advise("add the flags of the one that you mean")
}

impl Reading {
    /// The reading in words, and the flags that choose it.
    pub fn show(&self, evidence: &Evidence<'_>, header: &Header<'_>) -> (String, String) {
        let (ask, name) = (evidence.ask, |at: usize| quoted(&header.names[at]));
        let rest = header.free().filter(|&at| ![self.row, self.column].contains(&Some(at)));
        let values = match listed(rest.map(|at| &header.names[at])) {
            none if none.is_empty() => "no values".to_owned(),
            names => format!("values in {names}"),
        };
        let (rows, row_flag) = self.row.map_or(("rows numbered".into(), String::new()), |row| {
            (format!("rows in {}", name(row)), format!(" {} {}", ask.flag("row-key"), name(row)))
        });
        match self.column {
            Some(column) => (
                format!("long, {rows}, columns in {}, {values}", name(column)),
                format!("{} {}{row_flag}", ask.flag("column-key"), name(column)),
            ),
            None => (
                format!("wide, {rows}, {values}"),
                format!("{} wide{row_flag}", ask.flag("layout")),
            ),
        }
    }

    pub fn wide(row: Option<usize>) -> Self {
        Self { row, column: None, points: 0, is_contested: true }
    }
}

/// A column that may name the rows, and the points for that in a wide and in a long table.
type Candidate = (Option<usize>, Option<i32>, Option<i32>);

fn row_candidates(
    evidence: &Evidence<'_>,
    header: &Header<'_>,
    named: Option<usize>,
) -> Result<Vec<Candidate>> {
    let (ask, mut free) = (evidence.ask, header.free());
    let Some(first) = free.next() else { return Ok(vec![(named, Some(0), None)]) };
    let (own, next) = (evidence.profile(first), free.next());
    if let Some(row) = named {
        // R and pandas number the lines of a long table too.
        let is_index = header::is_unnamed(&header.names[row])
            && evidence.kind(row) == Kind::Whole
            && own.is_repetitive();
        let other = is_index.then_some((Some(first), None, Some(-4)));
        return Ok([(named, Some(0), Some(0))].into_iter().chain(other).collect());
    }
    let (is_entries, is_wide) =
        (ask.purpose.is_entries(), ask.options.layout == Some(Layout::Wide));
    let is_like_next = next.is_none_or(|next| own.is_like(&evidence.profile(next)));
    let is_binary = own.distinct <= 2 && own.cells.len() >= 8;
    let has_fractions = own
        .cells
        .iter()
        .any(|cell| !cell.trim_end_matches(".0").bytes().all(|c| c.is_ascii_digit()));
    // The points for reading the first column as names, where reading it as values has 0.
    let as_names = match own.kind {
        _ if header::is_entity(&header.names[first]) && own.gaps == 0 && !is_binary => None,
        Kind::Label | Kind::Censored if own.is_repetitive() => Some(-8),
        Kind::Real if own.has_dotted_names() && !is_like_next => None,
        Kind::Real if own.has_dotted_names() && own.range[0] >= 100.0 && is_entries => None,
        Kind::Real if has_fractions => match ask.share_in_x(&own.cells)? {
            Some(share) if share > 0.5 => None,
            None if is_entries && !is_like_next && own.gaps == 0 && own.range[0] > 0.0 => Some(-1),
            _ => Some(-4),
        },
        Kind::Whole | Kind::Real
            if own.is_repetitive() && (header.free().count() > 3 || is_binary) =>
        {
            Some(if is_entries && !is_like_next && own.distinct > 5 && !is_wide { 3 } else { -4 })
        }
        Kind::Text if !is_entries && own.is_repetitive() && next.is_some() => {
            let is_category = evidence.is_named(first, ANNOTATION)
                || 4 * own.distinct <= own.cells.len() && header.free().count() > 2;
            is_category.then_some(-4)
        }
        _ => None,
    };
    Ok(match as_names {
        None => vec![(Some(first), Some(0), Some(0))],
        Some(points) => {
            let as_long =
                if has_fractions && own.kind != Kind::Text { points } else { points.max(0) };
            vec![(None, Some(0), None), (Some(first), Some(points), Some(as_long))]
        }
    })
}

/// The points for a long table with these keys, against a wide one with the same rows.
fn long_points(
    evidence: &Evidence<'_>,
    row: usize,
    column: usize,
    rest: &[usize],
) -> Result<(i32, Repeats)> {
    let (own, purpose) = (evidence.profile(column), evidence.ask.purpose);
    let is_unlikely = matches!(own.kind, Kind::Label | Kind::Censored | Kind::Empty);
    let pairing = Pairing::of(evidence.body, row, column, rest.len() <= 1 && !is_unlikely)?;
    let kept = |&&other: &&usize| {
        !(evidence.is_aside(other) || rest.len() > 1 && evidence.is_named(other, WEIGHT))
    };
    let values: Vec<_> = rest.iter().filter(kept).copied().collect();
    let numeric = values.iter().filter(|&&at| evidence.kind(at).is_value()).count() as i32;
    let value =
        values.iter().find(|&&at| evidence.is_named(at, VALUE) || evidence.is_named(at, SCORE));
    let value =
        value.or(values.iter().find(|&&at| evidence.kind(at).is_value())).or(values.first());

    let mut points = name_points(evidence, column, &pairing);
    points += match own.kind {
        _ if is_unlikely => -20,
        _ if own.is_timestamp() => -14,
        Kind::Real if !own.has_dotted_names() => -12,
        Kind::Date => -8,
        Kind::Text => 5,
        _ if evidence.kind(row) != Kind::Whole => -2,
        _ => 1,
    };
    points -= 4 * i32::from(own.gaps > 0 && value.is_some());
    points += match value {
        Some(&value) => {
            key_points(evidence, column, &pairing, numeric)
                + value_points(evidence, column, value, &pairing)
                - 3 * (numeric - 1).max(0)
        }
        None if purpose == Purpose::Pairs && rest.is_empty() => {
            if evidence.is_named(column, VALUE) && own.kind != Kind::Text { -20 } else { 40 }
        }
        // Facts about rows that never repeat are values, for want of any other.
        None if pairing.repeats == Repeats::Never
            && !rest.iter().all(|&at| evidence.is_time(at)) =>
        {
            -14
        }
        None => pair_points(evidence, column, &pairing),
    };
    // A wide table of features has one line for each row.
    let is_narrow = !purpose.is_entries() && values.len() <= 1;
    points += 4 * i32::from(is_narrow && pairing.repeats == Repeats::Often);
    Ok((points, pairing.repeats))
}

/// What its own heading says about a column as the names of columns.
fn name_points(evidence: &Evidence<'_>, column: usize, pairing: &Pairing) -> i32 {
    let name = &evidence.names[column];
    let named = |usual| header::is_usual(header::without_id(name), usual);
    match () {
        () if named(PERHAPS_COLUMN) || named(ITEM) => match pairing.repeats {
            Repeats::Never if evidence.kind(column) != Kind::Text => 4,
            Repeats::Never => 6,
            _ => 11,
        },
        () if header::is_identifier(name) && pairing.repeats == Repeats::Often => 8,
        () if named(DESIGN) => -16,
        () if named(ANNOTATION) && pairing.repeats == Repeats::Never => -7,
        () if named(ANNOTATION) => -4,
        () if header::is_measure(name) && evidence.kind(column) != Kind::Text => -8,
        () => 0,
    }
}

/// Whether rows and pairs repeat as they do in a long table with values.
fn key_points(evidence: &Evidence<'_>, column: usize, pairing: &Pairing, values: i32) -> i32 {
    let &Pairing { lines, rows, pairs, columns, .. } = pairing;
    let is_text = evidence.kind(column) == Kind::Text;
    // One drug on every line is a long table, though no row repeats.
    if is_text && columns == 1 && values <= 1 {
        return -3;
    }
    let repeats = match pairing.repeats {
        Repeats::Never if is_text && lines <= 3 => return -1,
        Repeats::Never if is_text && lines < 8 && evidence.ask.purpose.is_entries() => return -5,
        Repeats::Never => return -7,
        Repeats::Seldom => -3,
        Repeats::Often => 2,
    };
    let pairs = match lines - pairs {
        // A row that always has the same cell is described by it.
        _ if pairs == rows && rows < lines => -12,
        _ if pairing.complete && lines >= 6 => 7,
        _ if pairing.regular && pairs < lines && pairs >= 8 => 9,
        0 if pairing.grouped && lines >= 8 && columns <= lines / 2 => 5,
        _ if pairing.surprise() >= 4 => pairing.surprise(),
        _ if is_text => 0,
        0 if pairing.surprise() >= 2 => 1,
        repeated if 10 * repeated > lines - rows => -5,
        // A few lines a row, with numbers that would seldom meet anyway, may be replicates.
        _ if lines >= 8 && pairing.is_whole() && pairing.balanced => -5,
        _ if lines >= 8 && pairing.is_whole() && lines <= 4 * rows => -3,
        _ => 0,
    };
    repeats + pairs
}

/// Whether a column looks like the values of a long table, or like the sibling of `column`.
fn value_points(evidence: &Evidence<'_>, column: usize, value: usize, pairing: &Pairing) -> i32 {
    let (own, other) = (evidence.profile(column), evidence.profile(value));
    let stem = |at: usize| evidence.names[at].trim_end_matches(|c: char| c.is_ascii_digit());
    let heading = match () {
        () if evidence.is_named(value, &[&["value", "rating"]]) => 12,
        () if evidence.is_named(value, VALUE) || evidence.is_named(value, SCORE) => 4,
        () if evidence.is_named(value, MEASURE) && pairing.repeats == Repeats::Never => -3,
        () if stem(column) == stem(value) && !evidence.ask.headless => -4,
        () => 0,
    };
    let content = match other.kind {
        Kind::Text if own.is_like(&other) && pairing.repeats != Repeats::Often => -10,
        Kind::Text if !evidence.ask.purpose.is_entries() => -14,
        _ if own.is_like(&other) => -3,
        _ => 0,
    };
    heading + content
}

/// Whether two columns list pairs, or are one measurement or class for each row.
fn pair_points(evidence: &Evidence<'_>, column: usize, pairing: &Pairing) -> i32 {
    let own = evidence.profile(column);
    let is_list = pairing.repeats == Repeats::Often && 10 * pairing.pairs >= 9 * pairing.lines;
    if own.kind == Kind::Text {
        let is_classes = own.distinct <= 2 && evidence.ask.purpose.is_entries() && !is_list;
        let is_value = evidence.is_named(column, VALUE)
            && (own.distinct <= 2 || pairing.repeats == Repeats::Never);
        return if is_classes || is_value { -14 } else { 2 };
    }
    // Indices start near 0 and are many, and measurements need not be either.
    let are_indices = own.range[0] <= 1.0 + own.range[1] / 8.0 && own.range[1] > 10.0;
    match pairing.repeats {
        Repeats::Never => -7,
        _ if pairing.complete && pairing.pairs == pairing.lines && pairing.lines >= 10 => 9,
        _ if pairing.pairs == pairing.lines && pairing.surprise() >= 5 => pairing.surprise(),
        _ if !is_list => -11,
        _ if own.distinct <= 2 => -7,
        _ if are_indices => 4 - 2 * i32::from(pairing.balanced),
        // Too few lines for any count to tell.
        _ if pairing.lines < 8 && own.range[0] <= 1.0 + own.range[1] / 2.0 => 4,
        _ => pairing.surprise() / 2 - 3,
    }
}
