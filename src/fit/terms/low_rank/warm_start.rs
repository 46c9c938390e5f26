//! Starts a fit from an earlier model, matching features and columns by name.

use std::sync::Arc;

use super::state::{State, TermFit};
use crate::error::Result;
use crate::fit::plan::PenaltySource;
use crate::kernel::padded;
use crate::model::Model;
use crate::objective::{COLUMNS, ROWS, SIDES, Term};
use crate::stream::{Array, NameIndex};

impl TermFit<'_> {
    /// Puts the earlier U and V into the current model, and takes over its choice of penalty.
    pub(super) fn start_from(&self, earlier: &Model, state: &mut State) -> Result<()> {
        let found = [self.match_names(earlier, ROWS)?, self.match_names(earlier, COLUMNS)?];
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
        let (start, rank) =
            (self.data.layout.start(Term::Main), earlier.shape.rank.min(progress.rank));
        let mut factors = state.current[0].map(|_, side| side.with_width(padded(start + rank)))?;
        factors.active[Term::Main as usize] = rank;
        for (side, half) in [&earlier.rows, &earlier.columns].into_iter().enumerate() {
            for &[position, line] in found[side].iter() {
                let described = self.data.axes[side].candidates.is_some();
                let Some(row) = (if described {
                    state.sets[side].picker.place(position as usize)
                } else {
                    Some(position)
                }) else {
                    continue;
                };
                let scaling = self.setup.scaling;
                let unit = if side == COLUMNS && !described {
                    scaling.of(position as usize)[1]
                } else {
                    1.0
                };
                let sums = &mut factors.sides[side].look_up_mut(row as usize)[start..start + rank];
                sums.iter_mut()
                    .zip(half.selected.line(line as usize, earlier.shape.width()))
                    .for_each(|(sum, value)| *sum += value / unit);
            }
        }
        state.current = Arc::new(vec![factors]);
        let (matched, all) = (found[ROWS].len(), earlier.rows.selected.names.len());
        self.data
            .job
            .log(format!("starting from {matched} of the earlier model's {all} row features"));
        Ok(())
    }

    /// Pairs of a feature that can be selected, or a row of an identity side, and a line of the
    /// earlier model that belongs to it.
    fn match_names(&self, earlier: &Model, side: usize) -> Result<Array<[u32; 2]>> {
        let (index, mut found) = (
            NameIndex::collect([&earlier.rows, &earlier.columns][side].selected.names.iter())?,
            Array::new(),
        );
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
