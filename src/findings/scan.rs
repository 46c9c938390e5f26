//! Passes over X that score every feature against the searches' probes.

use super::Features;
use super::policy::{CLOSE_RIVALS, LEAST_SHARE};
use super::pool::Pool;
use super::search::{Probe, Proposal, Search};
use crate::error::Result;
use crate::job::Job;
use crate::kernel::{Dense, LANE};
use crate::objective::WINDOW;
use crate::stream::{TopK, pace};

/// Beyond its closest few, a lead gets rivals with so many non-zeros in all. They must be cut out.
const CELLS_OF_RIVALS: usize = 1 << 20;

/// Turns each probe into a proposal for its search. Returns the passes.
/// Each takes one lane of probes, since wider sums would be paged under a small budget.
pub(super) fn answer(features: Features, searches: &mut [Search], job: &Job) -> Result<usize> {
    let mut probes = Vec::new();
    for (at, search) in searches.iter_mut().enumerate() {
        probes.extend(search.probes.drain(..).map(|probe| (at, probe)));
    }
    for batch in probes.chunks(LANE) {
        job.check()?;
        for ((at, probe), best) in batch.iter().zip(pass(features, searches, batch)?) {
            searches[*at].proposals.push(propose(features, probe, best));
        }
    }
    Ok(probes.len().div_ceil(LANE))
}

fn propose(features: Features, probe: &Probe, mut best: TopK) -> Proposal {
    let (mut proposed, mut cells, mut top) = (Vec::new(), 0, None);
    for (score, position) in best.ranked() {
        let leads = probe.leads.len();
        let is_faint = score < LEAST_SHARE * *top.get_or_insert(score);
        let is_dear = cells > leads * CELLS_OF_RIVALS && proposed.len() > leads * CLOSE_RIVALS / 4;
        if leads > 0 && (is_faint || is_dear) {
            break;
        }
        cells += features.all.carriers(features.x.features.look_up(position as usize)) as usize;
        if !Pool::is_reference(features, position) {
            proposed.push(position);
        }
    }
    Proposal { leads: probe.leads.clone(), features: proposed }
}

/// For each probe, the features with the highest squared correlation with it.
fn pass(
    Features { x, all, .. }: Features,
    searches: &[Search],
    batch: &[(usize, Probe)],
) -> Result<Vec<TopK>> {
    let mut by_row = Dense::zeroed(x.rows, LANE)?;
    for (place, (at, probe)) in batch.iter().enumerate() {
        let pieces = searches[*at].column.rows.chunks(WINDOW).zip(probe.values.chunks(WINDOW));
        for (rows, values) in pieces {
            pace(8 * WINDOW + 4 * LANE * (rows[rows.len() - 1] - rows[0] + 1) as usize);
            rows.iter()
                .zip(values)
                .for_each(|(&row, value)| by_row.row_mut(row as usize)[place] += value);
        }
    }
    let mut best = Vec::from_iter(batch.iter().map(|(_, probe)| TopK::new(probe.most)));
    x.correlate(&by_row, &mut |positions, products| {
        pace(16 * positions.len());
        for (position, products) in positions.zip(products.chunks_exact(LANE)) {
            let spread = all.spreads[x.features[position] as usize];
            if spread > 0.0 && x.scales[position][0] > 0.0 {
                let scale = spread.recip();
                for (best, product) in best.iter_mut().zip(products) {
                    best.offer((product * scale).powi(2), position as u32)?;
                }
            }
        }
        Ok(())
    })?;
    Ok(best)
}
