//! Columns that say what the values beside them mean: signs, units, and how they were obtained.

use super::Purpose;
use super::evidence::{Evidence, WIDEST_RECORD};
use super::header::Header;
use super::shape::{Qualifiers, Shape};
use crate::error::Result;
use crate::input::values::censored::sign_in;
use crate::input::values::headings::{Usual, ends_in, words};
use crate::input::values::{Kind, Unit};

/// The last words of such headings. The second group of signs has other meanings too.
const SIGN: Usual = &["sign qualifier comparator", "operator relation modifier"];
const UNIT: Usual = &["units uom", "unit"];
const ORIGIN: Usual = &["evidence method source basis"];
/// What was measured, where one column has several sorts of value.
const SORT: Usual = &["standardtype activitytype measurementtype valuetype affinitytype"];

pub(super) fn may_qualify(name: &str) -> bool {
    [SIGN, UNIT, ORIGIN].iter().any(|lasts| ends_in(name, lasts))
}

/// Whether a heading starts as that of a column of signs or units does, as `Standard Value` may.
pub(super) fn is_qualified(names: &[String], at: usize) -> bool {
    let mut marks = names.iter().filter(|name| ends_in(name, SIGN) || ends_in(name, UNIT));
    marks.any(|mark| words(mark).len() > 1 && words(mark).first() == words(&names[at]).first())
}

/// Whether a cell says that the value on its line comes from another model.
pub(crate) fn is_prediction(cell: &str) -> bool {
    let cell = cell.to_ascii_lowercase();
    ["computational", "predict", "in silico", "in-silico"].iter().any(|word| cell.contains(word))
}

/// Puts aside the columns of signs and those of units.
pub(super) fn take(evidence: &Evidence<'_>, header: &mut Header<'_>) -> [Vec<usize>; 2] {
    if !evidence.ask.purpose.is_entries() {
        return Default::default();
    }
    let (names, is_roomy) = (header.names, header.names.len() > 3);
    let holds_signs = |at: usize| {
        let own = evidence.profile(at);
        let signs = own.cells.iter().filter(|cell| sign_in(cell).is_some()).count();
        match ends_in(&names[at], SIGN) {
            true => {
                signs > 0 || own.kind == Kind::Empty || is_roomy && ends_in(&names[at], &SIGN[..1])
            }
            false => 2 * signs > own.cells.len(),
        }
    };
    let holds_units = |at: usize| {
        let own = evidence.profile(at);
        let is_known = || own.cells.iter().any(|cell| Unit::is_likely(cell));
        ends_in(&names[at], UNIT)
            && (own.kind == Kind::Empty
                || is_known()
                || is_roomy && ends_in(&names[at], &UNIT[..1]))
    };
    [&holds_signs as &dyn Fn(usize) -> bool, &holds_units].map(|holds| {
        let is_text = |&at: &usize| matches!(evidence.rough_kind(at), Kind::Text | Kind::Empty);
        let found: Vec<_> = header.free().filter(is_text).filter(|&at| holds(at)).collect();
        found.into_iter().map(|at| header.take(at)).collect()
    })
}

/// Matches the columns that were put aside to those of values, and finds any other that qualifies them.
pub(super) fn assign(
    evidence: &Evidence<'_>,
    shape: &Shape,
    marks: &[Vec<usize>; 2],
) -> Result<Qualifiers> {
    let (names, used) = (evidence.names, shape.used());
    let mut found = Qualifiers::default();
    if evidence.ask.purpose != Purpose::Entries {
        return Ok(found);
    }
    let values = shape.values();
    // A sign stands before its value and a unit after it, unless the headings say otherwise.
    let owner = |mark: usize, is_sign: bool| {
        let near = values.iter().copied().filter(|&at| values.len() == 1 || at.abs_diff(mark) <= 2);
        near.max_by_key(|&at| {
            (shared_start(names, at, mark), usize::MAX - at.abs_diff(mark), (at > mark) == is_sign)
        })
    };
    [found.signs, found.units] = [0, 1].map(|sort| {
        let mut pairs: Vec<_> =
            marks[sort].iter().filter_map(|&mark| Some([owner(mark, sort == 0)?, mark])).collect();
        pairs.retain(|pair| !matches!(evidence.kind(pair[0]), Kind::Label | Kind::Text));
        pairs.sort_by_key(|&[value, mark]| {
            (value, usize::MAX - shared_start(names, value, mark), value.abs_diff(mark))
        });
        pairs.dedup_by_key(|pair| pair[0]);
        pairs
    });
    let is_ignored = |at: usize| {
        evidence.ask.options.ignore.iter().any(|it| it.eq_ignore_ascii_case(&names[at]))
    };
    let others = (0..names.len().min(WIDEST_RECORD))
        .filter(|at| used.binary_search(at).is_err() && !is_ignored(*at));
    for at in others {
        if evidence.is_named(at, SORT) {
            found.sort.get_or_insert(at);
        } else if ends_in(&names[at], ORIGIN)
            && evidence.body.any(at, |cell| Ok(is_prediction(cell)))?
            && evidence.body.any(at, |cell| Ok(!is_prediction(cell)))?
        {
            found.origins.push(at);
        }
    }
    Ok(found)
}

/// How many letters two headings start with alike.
fn shared_start(names: &[String], one: usize, other: usize) -> usize {
    names[one].chars().zip(names[other].chars()).take_while(|(a, b)| a == b).count()
}
