//! The intercepts and covariates alone, to which every other term adds.
//!
//! Its effects are whole scores, and its piece holds whole coefficients.

use super::low_rank::{LowRank, Setup, TermFit};
use super::{Cell, Fitted, Piece, Role, Summary, Term};
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::preprocess::Prepared;
use crate::fit::session::Session;
use crate::fit::validation::Effects;
use crate::model::Question::{self, BothNew, KnownPairs, NewColumns, NewRows};
use crate::objective::{COLUMNS, ROWS};
use crate::solver::WHOLE;
use crate::stream::Array;

pub(super) struct Baseline;

impl Term for Baseline {
    fn key(&self) -> &'static str {
        "intercepts"
    }

    fn name(&self) -> &'static str {
        "intercepts"
    }

    fn cell(&self) -> Cell {
        Cell([Role::Constant; 2])
    }

    fn is_possible(&self, _: &Prepared) -> bool {
        true
    }

    fn fit(&self, session: &Session) -> Result<Fitted> {
        let (prepared, held_out) = (session.prepared, session.held_out);
        let setup = setup(session, Question::KnownPairs);
        let (data, constant) = setup.dataset(session, &[])?;
        let fit = TermFit { session, setup: &setup, data: &data, constant };
        let mut state = fit.first_state()?;
        let (whole, _) = fit.null_model(&state, WHOLE)?;
        let (layout, scaling) = (data.layout, setup.scaling);

        let mut piece = Piece::default();
        let q = fit.problem(&state, WHOLE, 1.0).vectors(&whole, COLUMNS)?;
        let new_column = whole.sides[COLUMNS].row(state.sets[COLUMNS].shared());
        let scales = (0..q.rows()).map(|column| scaling.of(column)).chain([scaling.common]);
        for (vector, [centre, scale]) in q.iter_rows().chain([new_column]).zip(scales) {
            for at in layout.offsets() {
                piece.linear.push(
                    scale * vector[at] + if at == 0 && layout.intercept { centre } else { 0.0 },
                )?;
            }
        }
        let of_y = &whole.sides[ROWS].row(state.sets[ROWS].shared())[layout.linear(COLUMNS)];
        piece.halves[ROWS].constant = Array::from_slice(of_y)?;

        let of = |serves: &[Question], values| Effects {
            serves: serves.to_vec(),
            judged_by: None,
            values,
        };
        let as_new = |question: Question| -> Result<Array<f32>> {
            let mut scores = held_out.zeros(question)?;
            held_out.map(&mut scores, question, |_, pair, _| {
                piece.baseline_score(prepared, pair, true)
            });
            Ok(scores)
        };
        // Each question has the folds of its terms, or those could gain just by averaging two estimates.
        let mut effects = vec![of(&[KnownPairs], held_out_scores(&fit, KnownPairs)?)];
        if prepared.splits.judges_new[ROWS] || prepared.plan.ranking {
            let setup = self::setup(session, NewRows);
            let (data, constant) = setup.dataset(session, &[])?;
            let by_rows = TermFit { session, setup: &setup, data: &data, constant };
            effects.push(of(&[NewRows], held_out_scores(&by_rows, NewRows)?));
        } else {
            effects[0].serves.push(NewRows);
        }
        if prepared.plan.ranking {
            effects
                .extend([of(&[NewColumns], as_new(NewColumns)?), of(&[BothNew], as_new(BothNew)?)]);
        } else {
            effects.push(of(&[NewColumns, BothNew], as_new(BothNew)?));
        }
        state.current = vec![whole].into();
        let record = Some(fit.solution(&state)?.summary.record.unwrap_or_default());
        Ok(Fitted {
            summary: Summary { was_tried: true, record, ..Summary::default() },
            effects,
            piece: Some(piece),
        })
    }
}

/// Every entry is held out, even where the other terms make do with a single split.
fn setup<'a>(session: &Session<'a>, question: Question) -> Setup<'a> {
    let mut setup = Setup::new(session.prepared, &LowRank::intercepts(), session.held_out.loss);
    setup.folds = session.prepared.splits.asking(question).in_full();
    setup
}

fn held_out_scores(fit: &TermFit, question: Question) -> Result<Array<f32>> {
    let state = fit.first_state()?;
    let models = fit.each_fold(|fold| Ok(fit.null_model(&state, fold)?.0))?;
    let mut scores = fit.held_out_scores(&state, &models, question)?;
    fit.session.job().cluster().sum_f32(&mut scores, Step::Other);
    let restore =
        |_, [_, column]: [u32; 2], score| fit.setup.scaling.restore(column as usize, score);
    fit.session.held_out.map(&mut scores, question, restore);
    Ok(scores)
}

impl Piece {
    /// For a column, or for a new one.
    pub fn linear_of(&self, width: usize, column: Option<usize>) -> &[f32] {
        let start = column.map_or(self.linear.len() - width, |column| column * width);
        self.linear.pace_jump();
        &self.linear[start..start + width]
    }

    /// The score that the baseline's piece gives a pair, as if its column were new or not.
    pub fn baseline_score(
        &self,
        prepared: &Prepared,
        [row, column]: [u32; 2],
        is_new: bool,
    ) -> f32 {
        let layout = prepared.plan.layout;
        let linear = self.linear_of(layout.offsets().len(), (!is_new).then_some(column as usize));
        let (intercept, of_x) = linear.split_at(layout.intercept.into());
        let dot =
            |left: &[f32], right: &[f32]| left.iter().zip(right).map(|(a, b)| a * b).sum::<f32>();
        intercept.iter().sum::<f32>()
            + dot(of_x, prepared.covariates[ROWS].0.of(row as usize))
            + dot(&self.halves[ROWS].constant, prepared.covariates[COLUMNS].0.of(column as usize))
    }
}
