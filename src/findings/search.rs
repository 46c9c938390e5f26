//! The stepwise search for one column's effects.

use super::column::Column;
use super::contest::Contender;
use super::policy::TRIAL_STEPS;
use super::pool::Pool;
use super::visit::{Left, Visit};
use crate::error::Result;
use crate::stream::Array;

#[derive(Default)]
pub(super) struct Effect {
    pub lead: u32,
    /// Features with the share of the lead's signal that they could take, once a pass has looked.
    pub rivals: Option<Vec<(f32, u32)>>,
    /// Best first, from the last sweep, and the lead's z-score at that time.
    pub contenders: Vec<Contender>,
    pub judged_at: f64,
    /// Whether a single entry gives most of its evidence.
    pub rests_on_one_entry: bool,
    /// The best two rivals in the lead's place, with their log odds against it, once tried.
    pub pair: Option<([u32; 2], f64)>,
}

/// A question for the next pass: which features go with these values of the entries?
pub(super) struct Probe {
    /// The leads whose rivals are wanted, or else none for new candidates.
    pub leads: Vec<u32>,
    pub values: Array<f32>,
    /// The most features to propose.
    pub most: usize,
}

/// What a pass found for a probe, best first.
pub(super) struct Proposal {
    pub leads: Vec<u32>,
    pub features: Vec<u32>,
}

pub(super) struct Search {
    pub column: Column,
    pub effects: Vec<Effect>,
    pub probes: Vec<Probe>,
    pub proposals: Vec<Proposal>,
    last: Option<Left>,
    trial: Option<Trial>,
}

/// Once the clusters' effects have taken up several causes that each fill a lineage, no single lead
/// can replace them. So a search first tries to do without those effects.
#[derive(Default)]
struct Trial {
    steps: usize,
    /// The first that were proposed, with and without those effects.
    candidates: Vec<u32>,
}

impl Search {
    pub fn new(column: Column) -> Self {
        let (effects, probes, proposals) = Default::default();
        Self { column, effects, probes, proposals, last: None, trial: None }
    }

    pub fn is_settled(&self) -> bool {
        self.last.is_some() && self.probes.is_empty() && self.proposals.is_empty()
    }

    /// The features that the next step will weigh for the first time.
    pub fn wanted(&self) -> impl Iterator<Item = u32> {
        self.proposals.iter().flat_map(|proposal| proposal.features.iter().copied())
    }

    /// Uses what the last pass found, and leaves the probes for the next.
    pub fn step(&mut self, pool: &Pool, rounds_left: usize) -> Result<()> {
        if self.is_settled() {
            return Ok(());
        }
        let (is_first, mut candidates) = (self.last.is_none(), Vec::new());
        let mut visit = Visit::new(pool, &self.column, &mut self.effects, self.last.take())?;
        for proposal in self.proposals.drain(..) {
            if proposal.leads.is_empty() {
                candidates.extend(proposal.features);
            } else {
                visit.deal_rivals(&proposal)?;
            }
        }
        candidates.sort_unstable();
        candidates.dedup();
        let mut changed = visit.sweep()?;
        if rounds_left > 0 {
            changed |= visit.split()?;
            // The last leads to enter still need a pass for their rivals, and one for a successor's.
            changed |= rounds_left > 1 && visit.grow(&candidates)?;
            if let Some(trial) = &mut self.trial {
                trial.steps += 1;
                if trial.steps == 1 {
                    trial.candidates = candidates;
                }
                if !changed || visit.is_full() || trial.steps == TRIAL_STEPS {
                    visit.end_trial(&trial.candidates)?;
                    (self.trial, changed) = (None, true);
                }
            }
            self.probes = visit.probes((is_first || changed) && rounds_left > 2)?;
        }
        if is_first && visit.has_relatives() && !self.column.clusters.are_given {
            self.trial = Some(Trial::default());
            visit.allow_relatives(false)?;
            self.probes.extend(visit.probes(true)?);
        }
        self.last = Some(visit.leave()?);
        Ok(())
    }
}

impl Effect {
    pub fn new(lead: u32) -> Self {
        Self { lead, ..Self::default() }
    }
}
