//! Notes on a single value or weight that decides its column's fit.

use super::Prepared;
use crate::error::Result;
use crate::fit::plan::Rescaling;
use crate::fit::policy::ENOUGH;
use crate::objective::{COLUMNS, Loss, ROWS};
use crate::readable::significant;

/// An entry dominates if it lies so many standard deviations of the others from their mean, and
/// has this fraction of the column's variance.
const DEVIATIONS: f64 = 7.0;
const DOMINANT: f64 = 0.2;
/// So many entries are named.
const NAMED: usize = 4;

struct Dominant {
    at: [usize; 2],
    /// The value or the weight, and its share of the column's variance or weight.
    number: f32,
    share: f64,
}

pub(super) fn note_dominant_entries(prepared: &Prepared) -> Result<()> {
    let (input, columns) = (prepared.input, &prepared.columns);
    let squares = |column: &super::Column| column.spread().powi(2) * column.weight;
    let typical = columns.paced().map(squares).sum::<f64>()
        / columns.paced().map(|it| it.weight).sum::<f64>();
    // In a common unit, a column whose other values are nearly equal loses little.
    let least_variance =
        if prepared.plan.rescaling == Rescaling::ByColumn { 0.0 } else { typical / 2.0 };
    let has_values = prepared.plan.loss == Loss::Squared
        && prepared.labels.classes.is_none()
        && !prepared.plan.missing_zero;
    let mut found: [(usize, Vec<Dominant>); 2] = Default::default();
    for row in 0..input.count(ROWS) {
        input.for_each_entry(row, false, |number, entry, weight| {
            let (column, at) = (columns.look_up(number as usize), [row, number as usize]);
            let value = entry.map_or(0.0, |entry| input.entries.values[entry]);
            let of_weight = f64::from(weight) / column.weight;
            let own =
                f64::from(weight) * (f64::from(value) - column.mean()).powi(2) / (1.0 - of_weight);
            let variance = ((squares(&column) - own) / column.weight).max(least_variance);
            let is_far = variance > 1e-9 * own / column.weight
                && own > f64::from(weight) * DEVIATIONS.powi(2) * variance;
            let (kind, number, share) = match own / squares(&column) {
                _ if column.count < 2.0 * ENOUGH as f64 => return Ok(()),
                _ if of_weight > 0.5 => (1, weight, of_weight),
                share if has_values && is_far && share > DOMINANT => (0, value, share),
                _ => return Ok(()),
            };
            let (count, named) = &mut found[kind];
            *count += 1;
            named.extend((named.len() < NAMED).then_some(Dominant { at, number, share }));
            Ok(())
        })?;
    }
    let kinds = [
        ("value", "variance", "correct it, or pass --loss huber"),
        ("weight", "weight", "correct it, or cap the weights"),
    ];
    for ((count, named), (noun, whole, advice)) in found.into_iter().zip(kinds) {
        let mut names = vec![[String::new(), String::new()]; named.len()];
        for side in [ROWS, COLUMNS].into_iter().filter(|_| count > 0) {
            input.for_each_name(side, &mut |member, name| {
                for (_, names) in named.iter().zip(&mut names).filter(|it| it.0.at[side] == member)
                {
                    names[side] = name.to_owned();
                }
                Ok(())
            })?;
        }
        for (Dominant { number, share, .. }, [row, column]) in named.iter().zip(names) {
            let (number, percent) = (significant(*number, 4), 100.0 * share);
            input.job.note(format!(
                "the {noun} {number} of row {row:?} dominates the column {column:?}, with {percent:.0}% of its {whole}; {advice}"
            ));
        }
        if count > NAMED {
            input.job.note(format!("{} more {noun}s dominate their columns", count - NAMED));
        }
    }
    Ok(())
}
