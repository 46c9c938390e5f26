//! Findings: the independent effects on each column, as 95% credible sets of features.
//!
//! Each column gets a Bayesian regression on a few lead features, which grows stepwise. Every lead
//! is then weighed against the features that could take its place. Passes over X only propose
//! features, so a batch of columns shares them.

mod column;
mod contest;
mod pool;
mod regression;
mod search;
mod sets;
mod survey;
#[cfg(test)]
mod tests;
mod visit;

use rayon::prelude::*;

use super::blend::Recipe;
use super::plan::TermKind;
use super::policy::{MOST_EFFECTS, MOST_OWN_MODELS, SEARCH_ROUNDS};
use super::preprocess::Prepared;
use super::solution::Solution;
use crate::error::Result;
use crate::kernel::LANE;
use crate::model::{FindingLine, Searched};
use crate::objective::{COLUMNS, Loss, ROWS};
use crate::readable::counted;
use crate::solver::Candidates;
use crate::stream::{Array, budget};
use column::Column;
use pool::Pool;
use search::Search;

/// What one entry of a column takes while a thread works on it.
const BYTES_FOR_AN_ENTRY: usize = 256;

#[derive(Default)]
pub(super) struct Found {
    pub searched: Searched,
    /// A line for each member of a set, with the store's number of its feature. A line's column is
    /// still a position among all columns.
    pub lines: Array<FindingLine>,
    pub features: Array<u32>,
    /// The members that stand for duplicates, which only their hashes have shown to be equal.
    pub leaders: Vec<u32>,
}

pub(super) fn search(
    prepared: &Prepared,
    done: &[Solution],
    recipe: Option<&Recipe>,
    loss: Loss,
) -> Result<Found> {
    let (job, count) = (prepared.input.job, prepared.input.count(COLUMNS));
    let without = |searched| Ok(Found { searched, ..Found::default() });
    let x = match &prepared.statistics[ROWS] {
        _ if !prepared.options.search_findings => return without(Searched::TurnedOff),
        None => return without(Searched::NoFeatures),
        Some(_) if prepared.used(COLUMNS) > MOST_OWN_MODELS => {
            return without(Searched::TooManyColumns);
        }
        Some(_) if prepared.plan.implicit_zeros => return without(Searched::ImplicitZeros),
        Some(x) => x,
    };
    job.log("looking for the features that the data supports");
    let kind = |term: usize| &prepared.plan.terms[term].kind;
    let dense = recipe
        .and_then(|recipe| recipe.parts.iter().find(|part| *kind(part.term) == TermKind::Dense));
    let null = (0..done.len()).find(|&term| *kind(term) == TermKind::Null);
    let background =
        dense.zip(null).map(|(dense, null)| [&done[dense.term].scores, &done[null].scores]);
    let dense = dense.and_then(|dense| done[dense.term].parameters.as_ref());
    let used = Vec::from_iter((0..count).filter(|&column| prepared.in_use[COLUMNS][column] != 0));
    let (mut found, mut crowded) = (without(Searched::Yes)?, Vec::new());
    for (before, batch) in (0..).step_by(LANE).zip(used.chunks(LANE)) {
        let (columns, mut pool) =
            (Column::gather(prepared, batch, loss, background)?, Pool::new(prepared, x, dense)?);
        for search in search_batch(prepared, columns, &mut pool)? {
            crowded.extend((search.effects.len() == MOST_EFFECTS).then_some(search.column.number));
            sets::add(&search, &pool, &mut found)?;
        }
        job.progress("columns searched", (before + batch.len()) as u64, used.len() as u64);
    }
    if let (count @ 1.., names) = prepared.input.name_columns(|column| crowded.contains(&column))? {
        job.note(format!(
            "the search for findings stopped at {MOST_EFFECTS} effects in {} that may have more: {names}",
            counted(count, "column", "columns")
        ));
    }
    Ok(found.with_distinct_leaders(&x.candidates))
}

/// Passes over X and steps of the regressions take turns, until no regression changes.
fn search_batch(prepared: &Prepared, columns: Vec<Column>, pool: &mut Pool) -> Result<Vec<Search>> {
    let job = prepared.input.job;
    let longest = columns.iter().map(|column| column.rows.len()).max().unwrap_or(0);
    // Ranks must make their sums in one order.
    let in_parallel = job.cluster().size() == 1
        && longest * BYTES_FOR_AN_ENTRY * job.threads() < budget::heap_left();
    let mut searches = Vec::from_iter(columns.into_iter().map(Search::new));
    for rounds_left in (0..SEARCH_ROUNDS).rev() {
        let step = |search: &mut Search| search.step(pool, rounds_left);
        match in_parallel {
            true => searches.par_iter_mut().with_max_len(1).try_for_each(step)?,
            false => searches.iter_mut().try_for_each(step)?,
        }
        if searches.iter().all(Search::is_settled) {
            break;
        }
        survey::answer(prepared, pool.x, &mut searches)?;
        pool.extend(searches.iter().flat_map(Search::wanted))?;
    }
    Ok(searches)
}

impl Found {
    fn with_distinct_leaders(mut self, all: &Candidates) -> Self {
        self.leaders.retain(|&leader| all.duplicates_of(leader).len() > 0);
        self.leaders.sort_unstable();
        self.leaders.dedup();
        self
    }
}
