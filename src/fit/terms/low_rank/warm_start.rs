//! Starts a fit from an earlier model, matching features and columns by name.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::relaxed::Relaxation;
use super::state::{Stage, State, TermFit};
use crate::error::Result;
use crate::fit::plan::PenaltySource;
use crate::fit::policy::RANK_GAP;
use crate::fit::recipe::{KeptTerm, Recipe};
use crate::kernel::padded;
use crate::model::{Model, Table};
use crate::objective::{COLUMNS, ROWS, SIDES, Term};
use crate::solver::{self, WHOLE};
use crate::stream::{Array, NameIndex};

/// What the path chose for a term of a blend.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(in crate::fit) struct Settled {
    mu: f64,
    /// Whether the best μ grows with the root of the entries. It does not if it is a prior.
    grows: bool,
    pub(super) rank: usize,
    pub(super) relaxed: Option<Relaxation>,
    pub(super) noise_left: f64,
    pub(super) keeps_offsets: Option<usize>,
}

impl TermFit<'_> {
    /// Of a finished term with so many components.
    pub(super) fn settled(&self, state: &State, rank: usize) -> Settled {
        let progress = &state.progress;
        let is_prior = self.setup.is_factorisation() && progress.lowered;
        Settled {
            mu: progress.relative_mu * progress.starts[0],
            grows: self.setup.settled().map_or(!is_prior, |earlier| earlier.grows),
            rank,
            relaxed: self.chosen_relaxation(state),
            noise_left: self.noise_left(&progress.steps),
            keeps_offsets: self.setup.keeps_offsets,
        }
    }

    /// Takes a term of a blend straight to its final fit, from its earlier lines.
    pub(super) fn start_update(
        &self,
        (recipe, earlier): (&Recipe, &Model),
        kept: &KeptTerm,
        state: &mut State,
    ) -> Result<()> {
        state.progress.stage = Stage::Done;
        let Some((settled, (first, held))) = kept.low_rank.zip(kept.place) else { return Ok(()) };
        let growth = self.session.prepared.input.pairs(false) as f64 / recipe.entries;
        state.progress.starts[0] = settled.mu * if settled.grows { growth.sqrt() } else { 1.0 };
        if settled.rank == 0 {
            return Ok(());
        }
        state.progress.stage = Stage::Final;
        // The rows' offsets come first in the term's piece.
        let first =
            first + if self.setup.has_own_layout() { self.data.layout.linear[COLUMNS] } else { 0 };
        self.copy_lines(earlier, first..first + settled.rank, held, state).map(drop)
    }

    /// The refit would magnify a direction that an update has added and no fold has judged, so
    /// that stays only if it is nearly as strong as the one before it.
    pub(super) fn drop_faint_new_direction(&self, state: &mut State) -> Result<()> {
        let Some(Settled { rank, .. }) = self.setup.settled() else { return Ok(()) };
        if rank == 0 || state.current[0].rank() <= rank {
            return Ok(());
        }
        let problem = self.problem(state, WHOLE, 1.0);
        let strengths = solver::strengths(&problem, &state.current[0])?;
        if strengths.get(rank).is_some_and(|new| RANK_GAP * new < strengths[rank - 1]) {
            let truncated = solver::truncated(&problem, &state.current[0], rank)?;
            state.current = Arc::new(vec![truncated]);
        }
        Ok(())
    }

    /// Puts the earlier U and V into the current model, and takes over its choice of penalty.
    pub(super) fn start_from(&self, earlier: &Model, state: &mut State) -> Result<()> {
        let progress = &mut state.progress;
        if let PenaltySource::Inherited { mu, entries, relaxed, .. } =
            self.session.prepared.plan.penalty
        {
            let growth = self.session.prepared.entries / entries.max(1) as f64;
            (progress.relative_mu, progress.chosen.refit) =
                ((mu * growth.sqrt() / progress.starts[0]).min(1.0), relaxed.is_some());
            if let Some(rank) = earlier.record.lowered_rank {
                (progress.rank, progress.lowered) = (progress.rank.min(rank), true);
            }
        }
        let rank = earlier.shape.rank.min(progress.rank);
        let (matched, all) =
            (self.copy_lines(earlier, 0..rank, 1.0, state)?, earlier.rows.selected.names.len());
        self.data
            .job
            .log(format!("starting from {matched} of the earlier model's {all} row features"));
        Ok(())
    }

    /// Makes these `coordinates` of the earlier model the current U and V. Its rows' lines hold the
    /// weight `held`. Returns how many of those were found.
    fn copy_lines(
        &self,
        earlier: &Model,
        coordinates: Range<usize>,
        held: f32,
        state: &mut State,
    ) -> Result<usize> {
        let width = earlier.shape.width();
        let coordinates = coordinates.start.min(width)..coordinates.end.min(width);
        let tables = SIDES.map(|side| {
            let half = earlier.half(side);
            let is_in_selected =
                self.setup.uses(side) || (half.identity && coordinates.start < earlier.shape.rank);
            if is_in_selected { &half.selected } else { &half.own }
        });
        let [x, y] = SIDES.map(|side| -> Result<_> {
            let is_used = |pair: &&[u32; 2]| {
                tables[side].line(pair[1] as usize, width)[coordinates.clone()]
                    .iter()
                    .any(|&it| it != 0.0)
            };
            Array::collect(self.match_names(tables[side], side)?.paced().filter(is_used).copied())
        });
        let found = [x?, y?];
        let [x, y] = SIDES.map(|side| {
            let features = state.sets[side]
                .features
                .iter()
                .copied()
                .chain(found[side].iter().map(|pair| pair[0]));
            self.data.axes[side]
                .candidates
                .map(|all| all.arrange(&Array::collect(features)?))
                .transpose()
        });
        self.adopt(state, [x?, y?])?;
        let (start, rank) = (self.data.layout.start(Term::Main), coordinates.len());
        let mut factors = state.current[0].map(|_, side| side.with_width(padded(start + rank)))?;
        factors.active[Term::Main as usize] = rank;
        for side in SIDES {
            let (described, scaling) = (self.setup.uses(side), self.setup.scaling);
            for &[position, line] in found[side].iter() {
                let row = if described {
                    state.sets[side].picker.place(position as usize)
                } else {
                    Some(position)
                };
                let Some(row) = row else { continue };
                let unit = match side {
                    ROWS => held,
                    _ if described => scaling.common[1],
                    _ => scaling.of(position as usize)[1],
                };
                let sums = &mut factors.sides[side].look_up_mut(row as usize)[start..start + rank];
                sums.iter_mut()
                    .zip(&tables[side].line(line as usize, width)[coordinates.clone()])
                    .for_each(|(sum, value)| *sum += value / unit);
            }
        }
        state.current = Arc::new(vec![factors]);
        Ok(found[ROWS].len())
    }

    /// Pairs of a feature that can be selected, or a row of an identity side, and its line of `table`.
    fn match_names(&self, table: &Table, side: usize) -> Result<Array<[u32; 2]>> {
        let (index, mut found) = (NameIndex::collect(table.names.iter())?, Array::new());
        let mut visit = |position: usize, name: &str| {
            index.find(name).map_or(Ok(()), |line| found.push([position as u32, line]))
        };
        let (Some(store), Some(all)) =
            (self.session.prepared.input.stores[side], self.data.axes[side].candidates)
        else {
            self.session.prepared.input.for_each_name(side, &mut visit)?;
            return Ok(found);
        };
        store.for_each_feature(&mut visit)?;
        let of_duplicates = all.duplicates.iter().filter_map(|&[leader, member]| {
            Some([leader, found.run_of(member, |pair| pair[0]).first()?[1]])
        });
        Array::collect(
            found
                .iter()
                .copied()
                .filter(|pair| all.penalty_factor(pair[0]) > 0.0)
                .chain(of_duplicates),
        )
    }
}
