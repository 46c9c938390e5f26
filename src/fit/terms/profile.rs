//! The ridge for each member when unlisted pairs are zeros.
//!
//! All members then share one design, so the coefficients are (Y'Y + λ)⁻¹ Y' m: the sum of the
//! features of what the member has, less most of its part in Y's leading components. λ is the
//! variance of the last of those, below which the ridge would do little.

use super::{Cell, Coefficient, Fitted, Half, Piece, Role, Term};
use crate::error::Result;
use crate::fit::policy::MOST_COMPONENTS;
use crate::fit::preprocess::Prepared;
use crate::fit::session::Session;
use crate::fit::validation::{Effects, Pair};
use crate::kernel::{Dense, LANE, single_precision, vectorised};
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS};
use crate::solver::regression::{Components, Regressors};
use crate::stream::Array;

/// Lists that are scored in one pass.
const WIDTH: usize = 4 * LANE;

pub(super) struct Profile {
    /// The side with the features. The members are those of the other.
    pub side: usize,
}

/// Y (Y'Y + λ)⁻¹ Y', as an operator.
struct Smoother<'a> {
    x: &'a Regressors<'a>,
    components: Components,
    ridge: f64,
    /// What is added to the plain sum, for each unit of a component.
    corrections: Vec<f32>,
}

impl Term for Profile {
    fn key(&self) -> &'static str {
        ["dense", "dense_y"][self.side]
    }

    fn name(&self) -> &'static str {
        ["many small effects for each column", "many small effects of Y for each row"][self.side]
    }

    fn cell(&self) -> Cell {
        Cell::through(self.side, Role::Own)
    }

    fn is_possible(&self, prepared: &Prepared) -> bool {
        prepared.plan.ranking
    }

    fn fit(&self, session: &Session) -> Result<Fitted> {
        let (prepared, side, x) = (session.prepared, self.side, session.regressors(self.side));
        let components = Components::of(
            x,
            &prepared.in_use[side],
            MOST_COMPONENTS / 2,
            false,
            prepared.options.seed,
            session.job().cluster(),
        )?;
        let Some(&last) = components.variances.last() else { return Ok(Fitted::without_gain(0.0)) };
        let mean = x.unit * prepared.used(side) as f64 / x.features.len() as f64;
        let ridge = last.max(mean / LANE as f64);
        let correction = |variance: &f64| (-1.0 / (variance + ridge) / ridge) as f32;
        let mut corrections = Vec::from_iter(components.variances.iter().map(correction));
        corrections.resize(components.vectors.width, 0.0);
        let smoother = Smoother { x, components, ridge, corrections };
        let mut effects = Vec::new();
        let questions = [Question::KnownPairs, Question::new(side == ROWS, side == COLUMNS)];
        for question in questions.into_iter().filter(|_| prepared.recipe.is_none()) {
            let values = self.held_out_effects(session, &smoother, question)?;
            effects.push(Effects { serves: vec![question], judged_by: Some(question), values });
        }
        Ok(Fitted {
            effects,
            piece: Some(self.piece(session, &smoother)?),
            ..Fitted::without_gain(0.0)
        })
    }
}

impl Smoother<'_> {
    fn apply(&self, by_row: &Dense) -> Result<Dense> {
        let z = &self.components.vectors;
        let mut result = self.x.expand(&self.x.coefficients(by_row)?)?;
        result.scale_rows(std::iter::repeat(self.ridge.recip() as f32));
        let mut along = Dense::over(
            Array::from_slice(&single_precision(&by_row.cross(z, 0..z.rows(), &|_| 1.0)))?,
            WIDTH,
        );
        along.scale_rows(self.corrections.iter().copied());
        vectorised!(WIDTH, |v| {
            for (sums, vector) in result.iter_rows_mut().zip(z.iter_rows()) {
                v.add_product(sums, vector, &along);
            }
        });
        Ok(result)
    }
}

impl Profile {
    fn held_out_effects(
        &self,
        session: &Session,
        smoother: &Smoother,
        question: Question,
    ) -> Result<Array<f32>> {
        let (held_out, folds) = (session.held_out, session.prepared.splits.asking(question));
        let mut values = held_out.zeros(question)?;
        let Some(rankings) = held_out.rankings(question) else { return Ok(values) };
        for lists in
            rankings.lists.chunk_by(|a, b| a.fold == b.fold).flat_map(|fold| fold.chunks(WIDTH))
        {
            session.job().check()?;
            let strength = |pair: &Pair| {
                let is_trained =
                    folds.of_pair(pair.at[ROWS], pair.at[COLUMNS])[0] != lists[0].fold as u8;
                if is_trained { pair.weight * pair.value } else { 0.0 }
            };
            // The scores are S M for a smoother of the rows, and M S for one of the columns.
            let times_entries = |by_row: &Dense| -> Result<Dense> {
                let mut by_column = Dense::zeroed(session.prepared.input.count(COLUMNS), WIDTH)?;
                vectorised!(WIDTH, |v| {
                    for pair in held_out.pairs.list.paced() {
                        let line = by_row.look_up(pair.at[ROWS] as usize);
                        if self.side == ROWS || line.iter().any(|&value| value != 0.0) {
                            v.add_scaled(
                                by_column.look_up_mut(pair.at[COLUMNS] as usize),
                                strength(pair),
                                line,
                            );
                        }
                    }
                });
                Ok(by_column)
            };
            let mut picks = Dense::zeroed(session.prepared.input.count(ROWS), WIDTH)?;
            lists
                .iter()
                .enumerate()
                .for_each(|(lane, list)| picks.look_up_mut(list.row as usize)[lane] = 1.0);
            let scores = match self.side {
                ROWS => times_entries(&smoother.apply(&picks)?)?,
                _ => smoother.apply(&times_entries(&picks)?)?,
            };
            for (lane, list) in lists.iter().enumerate() {
                for at in list.span() {
                    values[at] = scores.look_up(rankings.columns[at] as usize)[lane];
                }
            }
        }
        Ok(values)
    }

    fn piece(&self, session: &Session, smoother: &Smoother) -> Result<Piece> {
        let (z, other) = (&smoother.components, 1 - self.side);
        let (rank, members) = (z.variances.len(), session.prepared.input.count(other));
        let (mut own, mut duals) = (Array::<f32>::zeroed(members * rank)?, Array::new());
        for (member, line) in (0..).zip(own.chunks_exact_mut(rank)) {
            for (_, pair) in
                session.held_out.pairs.of_member(other, member).filter(|it| it.1.value > 0.0)
            {
                let (key, value) = (pair.at[self.side], pair.weight / smoother.ridge as f32);
                duals.push(Coefficient { member, key, value, votes: 0 })?;
                let parts = z.vectors.look_up(key as usize).iter().zip(&smoother.corrections);
                line.iter_mut()
                    .zip(parts)
                    .for_each(|(sum, (z, correction))| *sum += pair.weight * z * correction);
            }
        }
        let mut half = Half::of_lines(smoother.x, &z.lines, rank)?;
        half.restore_origins(smoother.x);
        let piece = Piece::of_halves(rank, self.side, half, Half { own, ..Half::default() });
        Ok(Piece { duals, intercepts: Array::zeroed(members)?, ..piece })
    }
}
