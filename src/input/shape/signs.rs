//! Columns that hold the signs of censored values, as in NCBI's antibiograms and NARMS's tables.

use super::{Evidence, Form, Kind};
use crate::input::censored::split_sign;
use crate::input::header::{Header, SIGN};

/// Puts aside the columns of signs.
pub(super) fn take(header: &mut Header<'_>, evidence: &Evidence<'_>) -> Vec<usize> {
    let holds_signs = |&at: &usize| {
        let is_named = evidence.is_named(at, SIGN);
        (is_named || evidence.rough_kind(at) == Kind::Text)
            && evidence.profile(at).cells.iter().all(|cell| split_sign(cell).1.is_empty())
    };
    let free = header.free().filter(|_| evidence.ask.purpose.is_entries());
    let found: Vec<_> = free.filter(holds_signs).collect();
    found.into_iter().map(|at| header.take(at)).collect()
}

/// Each column of measurements that has signs, with their column, in order.
pub(super) fn assign(evidence: &Evidence<'_>, form: &Form, signs: &[usize]) -> Vec<[usize; 2]> {
    let mut pairs: Vec<_> = match form {
        Form::Long { value: Some(value), .. } => {
            signs.first().map(|&sign| [*value, sign]).into_iter().collect()
        }
        Form::Wide(columns) => {
            let pairs = signs.iter().map(|&sign| [neighbour(evidence.names, sign), sign]);
            pairs.filter(|pair| columns.contains(&pair[0])).collect()
        }
        _ => Vec::new(),
    };
    pairs.retain(|pair| !matches!(evidence.kind(pair[0]), Kind::Label | Kind::Text));
    pairs.sort_unstable();
    pairs
}

/// The column after that of the signs, unless the name of the one before it starts more like theirs.
fn neighbour(names: &[String], sign: usize) -> usize {
    let shared = |at: usize| {
        let letters = names.get(at)?.chars().zip(names[sign].chars());
        Some(letters.take_while(|(a, b)| a == b).count())
    };
    sign.checked_sub(1).filter(|&before| shared(before) > shared(sign + 1)).unwrap_or(sign + 1)
}
