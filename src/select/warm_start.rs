//! Starts a fit from an earlier model, matching features and columns by name.

use std::sync::Arc;

use super::state::{Fit, State};
use crate::error::Result;
use crate::kernel::padded;
use crate::model::Model;
use crate::solver::{COLUMNS, ROWS, Term, arrange};
use crate::stream::{Array, NameIndex, pace_jump};

impl Fit<'_> {
    /// Puts the earlier U and V into the current model, and takes over its choice of penalty.
    pub fn start_from(&self, earlier: &Model, state: &mut State) -> Result<()> {
        let (layout, width) = (&self.setup.problem.layout, earlier.shape.width());
        let found = [self.match_lines(earlier, ROWS)?, self.match_lines(earlier, COLUMNS)?];
        let mut sets = [None, None];
        for (side, set) in sets.iter_mut().enumerate() {
            if let Some(census) = &self.setup.problem.axes[side].census {
                let features = state.designs[side].features.iter().copied();
                *set = Some(arrange(
                    census,
                    &Array::collect(features.chain(found[side].iter().map(|pair| pair[0])))?,
                )?);
            }
        }
        self.adopt(state, sets)?;
        let progress = &mut state.progress;
        progress.rank = self.options.rank.unwrap_or(progress.rank.max(earlier.shape.rank));
        if let Some(rank) = earlier.record.lowered_rank.filter(|_| self.options.penalties.is_none())
        {
            (progress.rank, progress.lowered) = (progress.rank.min(rank), true);
        }
        let (start, rank) = (layout.start(Term::Main), earlier.shape.rank.min(progress.rank));
        let mut factors = state.current[0].map(|_, side| side.with_width(padded(start + rank)))?;
        factors.live[Term::Main as usize] = rank;
        for (side, half) in [&earlier.rows, &earlier.columns].into_iter().enumerate() {
            let design = &state.designs[side];
            for &[position, line] in found[side].iter() {
                let row = match self.setup.input.stores[side] {
                    Some(_) => design.picker.place(position as usize),
                    None => Some(position),
                };
                if let Some(row) = row {
                    pace_jump();
                    let sums = &mut factors.sides[side].row_mut(row as usize)[start..start + rank];
                    sums.iter_mut()
                        .zip(half.selected.line(line as usize, width))
                        .for_each(|(sum, value)| *sum += value);
                }
            }
        }
        state.current = Arc::new(vec![factors]);
        if let Some(mu) = earlier.record.mu.filter(|_| self.options.penalties.is_none()) {
            let growth =
                self.setup.estimates.entries / earlier.record.training_entries.max(1) as f64;
            progress.share = (mu * growth.sqrt() / progress.starts[0]).min(1.0);
            progress.chosen.refit = earlier.record.refit;
        }
        let (matched, all) = (found[ROWS].len(), earlier.rows.selected.names.len());
        self.setup
            .input
            .job
            .log(format!("starting from {matched} of the earlier model's {all} row features"));
        Ok(())
    }

    /// Pairs of a feature that can be selected, or a line of an identity side, and a line of the
    /// earlier model that belongs to it.
    fn match_lines(&self, earlier: &Model, side: usize) -> Result<Array<[u32; 2]>> {
        let index =
            NameIndex::collect([&earlier.rows, &earlier.columns][side].selected.names.iter())?;
        let mut found = Array::new();
        let mut visit = |position: usize, name: &str| {
            index.find(name).map_or(Ok(()), |line| found.push([position as u32, line]))
        };
        let (Some(store), Some(census)) =
            (self.setup.input.stores[side], &self.setup.problem.axes[side].census)
        else {
            self.setup.input.for_each_name(side, &mut visit)?;
            return Ok(found);
        };
        store.for_each_feature(&mut visit)?;
        let of_twins = census.twin_pairs().filter_map(|[leader, twin]| {
            let at = found.binary_search_by_key(&twin, |pair: &[u32; 2]| pair[0]).ok()?;
            Some([leader, found[at][1]])
        });
        Array::collect(
            found.iter().copied().filter(|pair| census.factor(pair[0]) > 0.0).chain(of_twins),
        )
    }
}
