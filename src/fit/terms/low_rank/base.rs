//! What a term with factors of known rows is fitted on top of.

use super::{LowRank, Setup};
use crate::error::Result;
use crate::fit::blend::Blend;
use crate::fit::session::Session;
use crate::fit::terms::{Cell, Role};
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::stream::Array;

#[derive(Default)]
pub(super) struct Base {
    /// A part of each entry's score, in the term's units. It may be empty.
    pub scores: Array<f32>,
    /// The part of that which other terms bring into the model, in the user's units.
    pub of_others: Array<f32>,
    /// The held-out main effect of each row's and each column's features. The offsets are drawn
    /// towards those, and the term brings them into the model as part of its offsets.
    pub main_effects: [Array<f32>; 2],
    pub keeps_offsets: Option<usize>,
}

impl Base {
    /// There is none if the term is to go on top of regressions that gained nothing.
    pub fn of(session: &Session, term: &LowRank, setup: &Setup) -> Result<Option<Self>> {
        let (prepared, pairs, mut base) =
            (session.prepared, &session.held_out.pairs, Self::default());
        if !setup.has_own_layout() || prepared.plan.ranking {
            return Ok(Some(base));
        }
        let mut effects = session.held_out.zeros(Question::KnownPairs)?;
        if let Some((recipe, earlier)) = prepared.update().filter(|_| term.on_features) {
            base.keeps_offsets = setup.settled().and_then(|settled| settled.keeps_offsets);
            let Some(side) = base.keeps_offsets else { return Ok(None) };
            effects = Blend::kept(session, recipe, earlier)?.of_members(session, side)?;
            base.of_others = effects.try_clone()?;
        } else if term.on_features {
            let mut lowest = 0.0;
            for side in SIDES.into_iter().filter(|&side| prepared.splits.judges_new[side]) {
                let answer = session
                    .blender()
                    .answer(Question::new(side == ROWS, side == COLUMNS), &|_| true)?;
                let loss = answer.losses.summary().loss
                    * f64::from(answer.keeps(Cell::through(side, Role::Own)));
                if loss > 0.0 && (lowest == 0.0 || loss < lowest) {
                    // Fitting the offsets again would leak: the regressions have seen those entries.
                    (lowest, effects, base.keeps_offsets) =
                        (loss, answer.of_members.values, Some(1 - side));
                }
            }
            if base.keeps_offsets.is_none() {
                return Ok(None);
            }
            base.of_others = effects.try_clone()?;
        } else if setup.uses(COLUMNS) {
            base.keeps_offsets = Some(COLUMNS);
        } else {
            for side in SIDES.into_iter().filter(|&side| prepared.input.stores[side].is_some()) {
                let is_main = |cell: Cell| cell == Cell::through(side, Role::Constant);
                let answer = session.blender().answer(Question::BothNew, &is_main)?;
                let mut by_member = Array::zeroed(prepared.input.count(side))?;
                let scores = answer.scores.paced().zip(session.baseline(Question::BothNew));
                for ((effect, pair), (score, baseline)) in
                    effects.paced_mut().zip(pairs.list.paced()).zip(scores)
                {
                    *by_member.look_up_mut(pair.at[side] as usize) = score - baseline;
                    *effect += score - baseline;
                }
                base.main_effects[side] = by_member;
            }
        }
        let (baseline, known) = (session.baseline_piece(), session.baseline(Question::NewRows));
        let (layout, is_new) = (prepared.plan.layout, setup.uses(COLUMNS));
        for (entry, (effect, pair)) in effects.paced_mut().zip(pairs.list.paced()).enumerate() {
            let column = pair.at[COLUMNS] as usize;
            let [centre, scale] = setup.scaling.of(column);
            let linear = if term.on_features && base.keeps_offsets == Some(COLUMNS) {
                known[entry] - centre
            } else {
                let own = baseline.linear_of(layout.offsets().len(), (!is_new).then_some(column));
                baseline.baseline_score(prepared, pair.at, is_new)
                    - if layout.intercept { own[0] } else { 0.0 }
            };
            *effect = (*effect + linear) / scale;
        }
        Ok(Some(Self { scores: effects, ..base }))
    }
}
