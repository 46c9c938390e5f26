//! An offset for each known row: the mirror image of the columns' offsets in the baseline.

use super::{Cell, Fitted, Half, Piece, Role, Term};
use crate::error::Result;
use crate::fit::preprocess::Prepared;
use crate::fit::session::Session;
use crate::fit::validation::{Effects, Offsets};
use crate::model::Question;
use crate::objective::{COLUMNS, Loss, ROWS};
use crate::stream::Array;

const NEWTON_STEPS: usize = 4;

pub(super) struct RowOffsets;

impl Term for RowOffsets {
    fn key(&self) -> &'static str {
        "row_offsets"
    }

    fn name(&self) -> &'static str {
        "an offset for each known row"
    }

    fn cell(&self) -> Cell {
        Cell([Role::Own, Role::Constant])
    }

    fn is_possible(&self, prepared: &Prepared) -> bool {
        !prepared.plan.ranking
            && prepared.plan.layout.intercept
            && prepared.splits.units(COLUMNS) >= 2
    }

    fn is_usual(&self, prepared: &Prepared) -> bool {
        prepared.has_many_or_new(COLUMNS)
    }

    /// Each fold of the columns is scored by the offsets that the other folds give.
    fn fit(&self, session: &Session) -> Result<Fitted> {
        let (prepared, held_out, offsets) =
            (session.prepared, session.held_out, session.offsets()?);
        let (base, loss) = (session.baseline(Question::NewColumns), held_out.loss);
        let (folds, [centre, unit]) =
            (prepared.splits.hiding([false, true]), prepared.scalings[1].common);
        let (labels, mut values) = (folds.of_side(COLUMNS), held_out.zeros(Question::NewColumns)?);
        for (row, &[all, _]) in (0..).zip(offsets.members[ROWS].paced()) {
            session.job().check()?;
            let entries = || {
                held_out
                    .pairs
                    .of_member(ROWS, row)
                    .map(|it| (it, labels[it.1.at[COLUMNS] as usize]))
            };
            for fold in (0..folds.dealt as u8).filter(|&fold| entries().any(|it| it.1 == fold)) {
                let mut offset = 0.0;
                for _ in 0..if loss == Loss::Squared { 1 } else { NEWTON_STEPS } {
                    let mut sums = [0.0; 2];
                    for ((entry, pair), _) in entries().filter(|it| it.1 != fold) {
                        let score = f64::from((base[entry] - centre) / unit) + offsets.score(pair)
                            - all
                            + offset;
                        let at =
                            loss.expand(&pair.target([centre, unit])[..loss.target_len()], score);
                        let weight = f64::from(pair.weight);
                        sums = [sums[0] + weight * at.gradient, sums[1] + weight * at.curvature];
                    }
                    offset = Offsets::step(loss, offset, sums, offsets.ridges[ROWS]);
                }
                entries()
                    .filter(|it| it.1 == fold)
                    .for_each(|((entry, _), _)| values[entry] = unit * offset as f32);
            }
        }
        let own = Array::collect(offsets.members[ROWS].paced().map(|member| member[0] as f32))?;
        let piece =
            Piece::of_halves(1, ROWS, Half { own, ..Half::default() }, Half::constant(unit)?);
        let effects = vec![Effects { serves: vec![Question::NewColumns], judged_by: None, values }];
        Ok(Fitted { effects, piece: Some(piece), ..Fitted::without_gain(0.0) })
    }
}
