//! From an effect's contenders to a credible set.

use super::Member;
use super::column::Column;
use super::contest::Contender;
use super::policy::{COVERAGE, LEAST_BAYES_FACTOR, PURITY};
use super::pool::Pool;
use super::search::{Effect, Search};
use crate::error::Result;
use crate::model::FindingLine;
use crate::stream::Array;

struct CredibleSet<'a> {
    /// The log of the Bayes factor for an effect in this place, whichever feature has it.
    evidence: f64,
    members: &'a [Contender],
}

impl<'a> CredibleSet<'a> {
    /// The fewest contenders that cover the effect, if the evidence for it is strong.
    fn of(effect: &'a Effect) -> Option<Self> {
        let (all, mut covered) = (&effect.contenders, 0.0);
        let best = all.first().filter(|_| effect.rivals.is_some())?.log_odds;
        let evidence = best + all.iter().map(|it| (it.log_odds - best).exp()).sum::<f64>().ln();
        let last = all.iter().position(|it| {
            covered += (it.log_odds - evidence).exp();
            covered >= COVERAGE
        })?;
        let is_strong = evidence >= LEAST_BAYES_FACTOR.ln() && !effect.rests_on_one_entry;
        let members = &all[..=last];
        // Two features outside the set may explain it about as well as one inside.
        let is_doubted = effect.pair.is_some_and(|(pair, log_odds)| {
            best + log_odds > evidence + (1.0 - COVERAGE).ln()
                && !members.iter().any(|it| pair.contains(&it.feature))
        });
        (is_strong && !is_doubted).then_some(Self { evidence, members })
    }

    /// Whether every two members correlate enough, over the column's entries.
    fn is_pure(&self, column: &Column, pool: &Pool) -> Result<bool> {
        // The sum of each member's values, and of its products with those before it and itself.
        let (mut totals, mut squares) = (Vec::new(), Vec::new());
        for count in 1..=self.members.len() {
            let (mut values, mut sums) =
                (Array::<f32>::zeroed(column.rows.len())?, vec![0.0; count + 1]);
            let (values, members) = (&mut *values, &self.members[..count]);
            pool.get(members[count - 1].feature).for_each(column, |entry, value| {
                values[entry] = value;
                sums[count] += f64::from(value);
            });
            for (member, sum) in members.iter().zip(&mut sums) {
                let add = |entry: usize, value: f32| *sum += f64::from(value * values[entry]);
                pool.get(member.feature).for_each(column, add);
            }
            totals.push(sums[count]);
            let covariance =
                |other: usize| sums[other] - totals[other] * sums[count] / column.count;
            squares.push(covariance(count - 1));
            let bound = |other: usize| PURITY * (squares[other] * squares[count - 1]).sqrt();
            if !(0..count).all(|other| covariance(other).abs() >= bound(other)) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Adds the findings of a settled search, strongest first, and returns their first members.
pub(super) fn add(search: &Search, pool: &Pool, found: &mut Array<Member>) -> Result<Vec<u32>> {
    let (column, mut leads) = (&search.column, Vec::new());
    let mut sets = Vec::from_iter(search.effects.iter().filter_map(CredibleSet::of));
    sets.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
    for set in sets {
        if !set.is_pure(column, pool)? {
            continue;
        }
        leads.push(set.members[0].feature);
        for member in set.members {
            let leader = pool.x.features.look_up(member.feature as usize);
            let duplicates = pool.all.duplicates_of(leader);
            let probability =
                (member.log_odds - set.evidence).exp() / (1 + duplicates.len()) as f64;
            let line = FindingLine {
                finding: leads.len() as u32,
                probability: probability as f32,
                log10_bayes_factor: (set.evidence / std::f64::consts::LN_10) as f32,
                ..describe(member, column, pool)
            };
            for feature in [leader].into_iter().chain(duplicates) {
                found.push(Member { line, feature, leader })?;
            }
        }
    }
    Ok(leads)
}

/// A member's effect in the user's units, and its plain counts.
fn describe(member: &Contender, column: &Column, pool: &Pool) -> FindingLine {
    let (feature, entries_of) = (pool.get(member.feature), column.entries_by_row());
    let entries = pool.carriers(member.feature).flat_map(&entries_of);
    let sums = entries
        .fold([0.0f64; 2], |[count, sum], at| [count + 1.0, sum + f64::from(column.values[at])]);
    let ([carriers, total], unit) = (sums, column.unit / f64::from(feature.contrast));
    FindingLine {
        column: column.number,
        effect: (member.effect * unit) as f32,
        standard_error: (member.standard_error * unit) as f32,
        carriers: carriers as u32,
        others: (column.count - carriers) as u32,
        carrier_mean: (total / carriers.max(1.0)) as f32,
        other_mean: ((column.total - total) / (column.count - carriers).max(1.0)) as f32,
        ..bytemuck::Zeroable::zeroed()
    }
}
