//! The stepwise search for one column's effects.

use nalgebra::DVector;

use super::column::Column;
use super::contest::Contender;
use super::policy::SEARCH_ROUNDS;
use super::pool::Pool;
use super::regression::Scales;
use super::visit::Visit;
use crate::error::Result;
use crate::stream::Array;

pub(super) struct Effect {
    pub lead: u32,
    /// Features with the share of the lead's signal that they could take, once a pass has looked.
    pub rivals: Option<Vec<(f32, u32)>>,
    /// Best first, from the last sweep.
    pub contenders: Vec<Contender>,
    /// Whether a single entry gives most of its evidence.
    pub rests_on_one_entry: bool,
    /// The best two rivals in the lead's place, with their log odds against it, once tried.
    pub pair: Option<([u32; 2], f64)>,
}

/// A question for the next pass: which features go with these values of the entries?
pub(super) struct Probe {
    /// The effect whose rivals are wanted, or else none for new candidates.
    pub effect: Option<usize>,
    pub values: Array<f32>,
}

pub(super) struct Search {
    pub column: Column,
    pub effects: Vec<Effect>,
    pub candidates: Vec<u32>,
    pub probes: Vec<Probe>,
    /// The dense term has learnt the causes too, so it joins only once they have had their turn.
    with_background: bool,
    /// The scales and the coefficients that the last step left.
    last: Option<(Scales, DVector<f64>)>,
}

impl Search {
    pub fn new(column: Column) -> Self {
        let (effects, candidates, probes) = Default::default();
        Self { column, effects, candidates, probes, with_background: false, last: None }
    }

    pub fn is_settled(&self) -> bool {
        self.last.is_some() && self.probes.is_empty() && self.candidates.is_empty()
    }

    /// The features that the next step will weigh.
    pub fn wanted(&self) -> impl Iterator<Item = u32> {
        let rivals = self.effects.iter().flat_map(|effect| effect.rivals.iter().flatten());
        rivals.map(|rival| rival.1).chain(self.candidates.iter().copied())
    }

    /// Uses what the last pass found, and leaves the probes for the next.
    pub fn step(&mut self, pool: &Pool, rounds_left: usize) -> Result<()> {
        if self.is_settled() && self.effects.iter().all(|effect| !effect.contenders.is_empty()) {
            return Ok(());
        }
        let (is_first, candidates) = (self.last.is_none(), std::mem::take(&mut self.candidates));
        let may_join = !self.with_background && !self.column.background.is_empty();
        self.with_background |= may_join && rounds_left < SEARCH_ROUNDS / 2;
        let Self { column, effects, with_background, last, .. } = self;
        let mut visit = Visit::new(pool, column, effects, *with_background, last.take())?;
        // Most leads of a trait with many small causes go when the background joins.
        let splits = rounds_left > 0 && (*with_background || !may_join);
        let moved = visit.sweep()? | (splits && visit.split()?);
        let grew = rounds_left > 0 && visit.grow(&candidates)?;
        let joins = may_join && !*with_background && !is_first && !grew;
        if joins {
            let last = Some(visit.leave());
            *with_background = true;
            visit = Visit::new(pool, column, effects, true, last)?;
            visit.sweep()?;
            if rounds_left > 0 {
                visit.split()?;
            }
        }
        if rounds_left > 0 {
            self.probes = visit.probes(is_first || moved || grew || joins)?;
        }
        *last = Some(visit.leave());
        Ok(())
    }
}

impl Effect {
    pub fn new(lead: u32) -> Self {
        Self { lead, rivals: None, contenders: Vec::new(), rests_on_one_entry: false, pair: None }
    }
}
