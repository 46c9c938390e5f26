//! The means and shares that fill the gaps of a table.

use std::collections::BTreeMap;

use super::Rule;
use crate::error::Result;
use crate::input::roles::evidence::Evidence;
use crate::input::values::cell::{CODES, Spread, is_dash, is_gap};
use crate::input::values::spelling::plain;

/// With more categories than this, a gap is in none of them.
const MOST_SHARES: usize = 256;

/// The sums from which a column's mean or shares follow.
#[derive(Clone, Default)]
struct Sums {
    total: f64,
    spread: Spread,
    codes: [u64; CODES.len()],
    categories: BTreeMap<String, u64>,
}

/// Reads the whole table for the means that training has not given. Returns each column with
/// each code in it that counts as missing.
pub(super) fn survey(
    evidence: &Evidence<'_>,
    columns: &[usize],
    rules: &mut [Option<Rule>],
) -> Result<Vec<(usize, f32)>> {
    let (ask, numbers) = (evidence.ask, evidence.body.first().numbers());
    let is_open = |&at: &usize| {
        !ask.trained.rules.contains_key(&evidence.names[at])
            && matches!(rules[at], None | Some(Rule::Categories { .. } | Rule::Reaction { .. }))
    };
    let open: Vec<_> = columns.iter().copied().filter(is_open).collect();
    let mut all = vec![Sums::default(); open.len()];
    evidence.body.scan(&open, usize::MAX, |place, cell| {
        let (sums, rule) = (&mut all[place], &rules[open[place]]);
        let is_text = matches!(rule, Some(Rule::Categories { .. }));
        let cell = match rule {
            Some(Rule::Reaction { .. }) if cell == "+" => "1",
            Some(Rule::Reaction { .. }) if is_dash(cell) => "0",
            _ => cell,
        };
        if is_gap(cell, &ask.options.missing_values)
            && !(is_text && cell.eq_ignore_ascii_case("none"))
        {
            return Ok(());
        } else if is_text && sums.categories.len() <= MOST_SHARES {
            *sums.categories.entry(plain(cell).into_owned()).or_default() += 1;
        }
        // A cell that is no number is reported, with its place, when the table is read.
        if let Ok(Some(value)) = numbers.feature(cell) {
            match CODES.iter().position(|&code| code == value) {
                Some(code) => sums.codes[code] += 1,
                None => {
                    (sums.total, sums.spread) =
                        (sums.total + f64::from(value), sums.spread.with(value))
                }
            }
        }
        Ok(())
    })?;
    let mut gaps = Vec::new();
    for (at, sums) in open.into_iter().zip(all) {
        if let Some(Rule::Categories { shares, .. }) = &mut rules[at] {
            let count = sums.categories.values().sum::<u64>() as f32;
            if sums.categories.len() <= MOST_SHARES {
                shares
                    .extend(sums.categories.into_iter().map(|(text, n)| (text, n as f32 / count)));
            }
            continue;
        }
        let (mut total, mut count, mut codes) =
            (sums.total, f64::from(sums.spread.count), Vec::new());
        for (code, times) in CODES.into_iter().zip(sums.codes) {
            if ask.guesses_codes() && sums.spread.excludes(code) {
                codes.push(code);
                gaps.extend((times > 0).then_some((at, code)));
            } else {
                (total, count) = (total + f64::from(code) * times as f64, count + times as f64);
            }
        }
        let mean = (total / count.max(1.0)) as f32;
        let reaction = rules[at].as_ref().map(|_| Rule::Reaction { mean });
        rules[at] = reaction.or(Some(Rule::Number { mean, codes }));
    }
    Ok(gaps)
}
