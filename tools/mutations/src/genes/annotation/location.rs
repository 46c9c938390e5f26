//! Locations in a GenBank feature table, such as `complement(join(1..5,9..20))`.

use crate::error::{Error, Result, quote};
use crate::text::whole_number;

/// Deeper than any real location, and a bound on the stack.
const DEEPEST: usize = 8;

/// The first and last position of a stretch, and whether it lies on the other strand.
pub(super) type Stretch = ((u64, u64), bool);

/// The stretches in the order in which they are read. `None` if one lies in another record.
pub(super) fn parse(text: &str) -> Result<Option<Vec<Stretch>>> {
    if text.contains(':') {
        return Ok(None);
    }
    let mut rest = text;
    let stretches = location(&mut rest, 0).filter(|_| rest.is_empty());
    let fault = || Error::input(format!("{} is not a location such as 10..90", quote(text)));
    stretches.map(Some).ok_or_else(fault)
}

fn location(rest: &mut &str, depth: usize) -> Option<Vec<Stretch>> {
    let (word, after) = rest.split_at(rest.find(['(', ',', ')']).unwrap_or(rest.len()));
    let Some(inner) = after.strip_prefix('(') else {
        *rest = after;
        return range(word);
    };
    if depth == DEEPEST || !["complement", "join", "order"].contains(&word) {
        return None;
    }
    *rest = inner;
    let mut stretches = location(rest, depth + 1)?;
    while let Some(more) = rest.strip_prefix(',') {
        *rest = more;
        stretches.extend(location(rest, depth + 1)?);
    }
    *rest = rest.strip_prefix(')')?;
    if word == "complement" {
        stretches.reverse();
        stretches.iter_mut().for_each(|(_, reverse)| *reverse ^= true);
    }
    Some(stretches)
}

/// `<` and `>` mark an end that lies further out, and `7^8` a place between two bases.
fn range(text: &str) -> Option<Vec<Stretch>> {
    if text.contains('^') {
        return Some(Vec::new());
    }
    let end = |text: &str| whole_number(text.trim_matches(['<', '>']).as_bytes());
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    let span = (end(first)?, end(last)?);
    (1 <= span.0 && span.0 <= span.1).then(|| vec![(span, false)])
}
