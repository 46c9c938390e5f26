//! Findings: the independent effects on each column, as 95% credible sets of features.
//!
//! Each column gets a Bayesian regression on a few lead features, which grows stepwise. Nested
//! clusters of relatives have random effects in it, so that a lineage counts as one observation
//! and not as many. Every lead is then weighed against the features that could take its place.
//! Passes over X only propose features, so a batch of columns shares them.

mod categories;
mod clusters;
mod column;
mod contest;
mod dendrogram;
mod estimates;
mod feature_sums;
mod marginal;
mod noise;
mod policy;
mod pool;
mod regression;
mod scan;
mod search;
mod sets;
#[cfg(test)]
mod tests;
mod variance;
mod visit;

pub(crate) use categories::Categories;
pub(crate) use clusters::{Clusters, Kinship};
pub(crate) use column::Column;
use rayon::prelude::*;

use crate::error::Result;
use crate::job::Job;
use crate::model::{FindingLine, VarianceLine};
use crate::solver::Candidates;
use crate::solver::regression::Regressors;
use crate::stream::{Array, budget};
use policy::SEARCH_ROUNDS;
use pool::Pool;
use search::Search;

/// What one entry of a column takes while a thread works on it.
const BYTES_FOR_AN_ENTRY: usize = 512;

/// A member of a credible set.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Member {
    pub line: FindingLine,
    /// The store's number of its feature, and of the one that stood for it among its duplicates.
    pub feature: u32,
    pub leader: u32,
}

#[derive(Default)]
pub(crate) struct Found {
    pub members: Array<Member>,
    pub variances: Array<VarianceLine>,
    /// The columns whose search stopped at its limit, while most of its leads were findings.
    pub crowded: Array<u32>,
    /// How often the features were read.
    pub passes: f64,
}

/// The features to search among. `x` may be cut to the rows of the columns.
#[derive(Clone, Copy)]
pub(crate) struct Features<'a> {
    pub x: &'a Regressors<'a>,
    pub all: &'a Candidates<'a>,
    pub categories: &'a Categories,
    /// The rows that `x` was cut to, if it was.
    pub cut: Option<&'a [u32]>,
    /// The training rows, and the features that could be a cause, duplicates included.
    pub rows: usize,
    pub causes: usize,
}

/// Passes over X and steps of the regressions take turns, until no regression changes.
pub(crate) fn search(features: Features, mut columns: Vec<Column>, job: &Job) -> Result<Found> {
    columns.retain_mut(Column::finish);
    columns.iter_mut().try_for_each(|column| column.index_rows(features.x.rows))?;
    let longest = columns.iter().map(|column| column.rows.len()).max().unwrap_or(0);
    let in_parallel = longest * BYTES_FOR_AN_ENTRY * job.threads() < budget::heap_left();
    let mut searches = Vec::from_iter(columns.into_iter().map(Search::new));
    let (mut pool, mut found) = (Pool::new(features, job), Found::default());
    for rounds_left in (0..SEARCH_ROUNDS).rev() {
        let step = |search: &mut Search| search.step(&pool, rounds_left);
        match in_parallel {
            true => searches.par_iter_mut().with_max_len(1).try_for_each(step)?,
            false => searches.iter_mut().try_for_each(step)?,
        }
        if searches.iter().all(Search::is_settled) {
            break;
        }
        found.passes += scan::answer(features, &mut searches, job)? as f64;
        found.passes += pool.extend(searches.iter().flat_map(Search::wanted))?;
    }
    let mut leads = Vec::new();
    for search in &searches {
        let own = sets::add(search, &pool, &mut found.members)?;
        let most = search.column.most_effects(features.x.cells);
        if search.effects.len() == most && 2 * own.len() > most {
            found.crowded.push(search.column.number)?;
        }
        leads.push((&search.column, own));
    }
    found.passes += variance::add(features, &pool, &leads, &mut found.variances)?;
    Ok(found)
}
