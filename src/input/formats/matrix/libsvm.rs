//! The lines of LIBSVM and SVMlight files.

use super::side;
use crate::error::{Error, Result};
use crate::input::formats::lines::Lines;
use crate::input::values::cell::{known_class, quoted};

/// So many lines are searched for a first `index:value`.
pub(crate) const LINES_SEARCHED: u64 = 1000;

/// The first line of an Extreme Classification file.
#[derive(Clone, Copy)]
pub(crate) struct Counts {
    pub rows: u32,
    pub features: u32,
    pub has_labels: bool,
}

pub(crate) fn recognises(lines: &mut Lines) -> Result<bool> {
    Ok(first_pair(lines)? == Some(true))
}

/// Whether a file has only labels, as a part may whose rows have no features.
pub(crate) fn has_only_labels(lines: &mut Lines) -> Result<bool> {
    Ok(first_pair(lines)?.is_none())
}

/// Whether the first thing after some labels is a pair, if there is any.
fn first_pair(lines: &mut Lines) -> Result<Option<bool>> {
    let is_labels = |labels: &str| {
        let is_label = |label: &str| label.parse::<f64>().is_ok() || known_class(label).is_some();
        labels.is_empty() || labels.split(',').all(is_label)
    };
    while lines.number() < LINES_SEARCHED {
        let is_first = lines.number() == 0;
        let Some(line) = lines.next()? else { break };
        let (labels, pairs) = split(line);
        match pairs.split_ascii_whitespace().find(|word| !word.starts_with("qid:")) {
            _ if is_first && read_counts(line).is_some() => {}
            _ if !is_labels(labels) => return Ok(Some(false)),
            Some(word) => return Ok(Some(parse_pair(word).is_ok())),
            None => {}
        }
    }
    Ok(None)
}

/// The labels of a line and its pairs, without any comment.
pub(crate) fn split(line: &str) -> (&str, &str) {
    let line = line.split('#').next().unwrap_or_default().trim();
    let (first, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
    if first.contains(':') { ("", line) } else { (first, rest) }
}

#[inline]
pub(crate) fn parse_pair(word: &str) -> Result<(u32, f32)> {
    let pair = word.split_once(':').and_then(|(index, value)| {
        Some((
            index.parse().ok()?,
            if value == "1" { 1.0 } else { value.parse::<f64>().ok()? as f32 },
        ))
    });
    pair.ok_or_else(|| {
        Error::input(format!("{} is not index:value", quoted(word)))
            .advise("correct it; an index is a whole number below 4294967296")
    })
}

pub(crate) fn read_counts(line: &str) -> Option<Result<Counts>> {
    let numbers = line.split_ascii_whitespace().map(|word| word.parse().ok());
    let numbers: Vec<u64> = numbers.take(4).collect::<Option<_>>()?;
    let ([rows, features] | [rows, features, _]) = numbers[..] else { return None };
    let has_labels = numbers.len() == 3;
    Some(side(rows).and_then(|rows| Ok(Counts { rows, features: side(features)?, has_labels })))
}
