//! A lasso or a ridge for each column on X, or for each row on Y.

use super::regressions::{Penalty, Regressions};
use super::{Cell, Coefficient, Fitted, Piece, Role, Term, screening};
use crate::error::Result;
use crate::fit::batches::Batches;
use crate::fit::blend::Blend;
use crate::fit::policy::{ENOUGH, FOLDS, MOST_COEFFICIENTS};
use crate::fit::preprocess::Prepared;
use crate::fit::session::Session;
use crate::fit::validation::Effects;
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS};
use crate::solver::regression::{NOT_HELD_OUT, Observation, Response};
use crate::stream::{Array, Sorter};

pub(super) struct ByMember {
    /// The side with the features. The members are those of the other.
    pub side: usize,
    pub penalty: Penalty,
}

impl Term for ByMember {
    fn key(&self) -> &'static str {
        match self.penalty {
            Penalty::Lasso => ["sparse", "sparse_y"][self.side],
            Penalty::Ridge => ["dense", "dense_y"][self.side],
        }
    }

    fn name(&self) -> &'static str {
        match self.penalty {
            Penalty::Lasso => {
                ["a few features for each column", "a few features of Y for each row"][self.side]
            }
            Penalty::Ridge => {
                ["many small effects for each column", "many small effects of Y for each row"]
                    [self.side]
            }
        }
    }

    fn cell(&self) -> Cell {
        Cell::through(self.side, Role::Own)
    }

    /// A lasso would not respect the user's groups of features.
    fn is_possible(&self, prepared: &Prepared) -> bool {
        !prepared.plan.ranking
            && (self.penalty == Penalty::Ridge || !prepared.plan.grouped[self.side])
    }

    fn is_usual(&self, prepared: &Prepared) -> bool {
        prepared.has_use_for(self.side)
    }

    fn fit(&self, session: &Session) -> Result<Fitted> {
        let (prepared, pairs, other) = (session.prepared, &session.held_out.pairs, 1 - self.side);
        let least = if self.penalty == Penalty::Lasso { ENOUGH } else { FOLDS };
        // An update keeps each member's weight, so one with none needs no regression.
        let kept = prepared.update().map(|(recipe, earlier)| Blend::kept(session, recipe, earlier));
        let (kept, term) = (kept.transpose()?, session.done.len());
        let has_weight =
            |member| kept.as_ref().is_none_or(|blend| blend.member_weight(term, member) != 0.0);
        let members = Batches::of(prepared, pairs, other, |member, count| {
            count >= least && has_weight(member)
        })?;
        let is_forced = !prepared.options.terms.is_empty();
        if members.is_empty() || (!is_forced && self.is_too_large(session, &members)) {
            return Ok(Fitted::default());
        }
        let screens = screening::applies(session) && !members.has_short();
        let screened =
            screens.then(|| screening::leaves_effects(session, self.side, &members)).transpose()?;
        let mut passes = screened.map_or(0.0, |screened| screened.1);
        if screened.is_some_and(|screened| !screened.0) {
            screening::note_skipped(session, self);
            return Ok(Fitted::without_gain(passes));
        }
        passes = 0.0;
        let question = Question::new(self.side == ROWS, self.side == COLUMNS);
        let (held_out, base) = (session.held_out, session.in_sample_baseline(question)?);
        let (folds, scaling) = (prepared.splits.asking(question), held_out.scaling(question));
        let linear = &prepared.covariates[ROWS].0;
        let covariate_count =
            if self.side == ROWS && self.penalty == Penalty::Lasso { linear.count } else { 0 };
        let response = |member: u32| -> Result<Response> {
            let (mut observations, mut covariates) = (Array::new(), Array::new());
            for (entry, pair) in pairs.of_member(other, member) {
                let [centre, scale] = scaling.of(pair.at[COLUMNS] as usize);
                observations.push(Observation {
                    row: pair.at[self.side],
                    fold: folds
                        .judging(pair.at[ROWS], pair.at[COLUMNS])
                        .map_or(NOT_HELD_OUT, u32::from),
                    weight: pair.weight,
                    base: (base[entry] - centre) / scale,
                    target: pair.target([centre, scale]),
                })?;
                covariates
                    .extend_from_slice(&linear.of(pair.at[ROWS] as usize)[..covariate_count])?;
            }
            Ok(Response {
                loss: held_out.loss,
                intercept: prepared.plan.layout.intercept,
                folds: folds.fitted,
                training_fraction: folds.training_fraction() as f32,
                covariate_prior: ((ENOUGH * (covariate_count + 1)) as f32
                    / observations.len() as f32)
                    .powi(2),
                observations,
                covariates,
                covariate_count,
            })
        };
        let regressions = Regressions {
            side: self.side,
            penalty: self.penalty,
            folds: folds.fitted,
            members: &members,
            response: &response,
        };
        let (mut values, mut sorter) = (held_out.zeros(question)?, Sorter::<[u32; 4]>::new());
        let (offsets, columns) =
            (prepared.plan.layout.offsets().len(), prepared.input.count(COLUMNS));
        let mut piece =
            Piece { intercepts: Array::zeroed(prepared.input.count(other))?, ..Piece::default() };
        if covariate_count > 0 {
            piece.linear = Array::zeroed((columns + 1) * offsets)?;
        }
        passes += regressions.run(session, self.name(), |chosen| {
            let member = chosen.member as usize;
            let unit = if other == COLUMNS { scaling.of(member)[1] } else { scaling.common[1] };
            for ((entry, _), effect) in
                pairs.of_member(other, chosen.member).zip(chosen.effects.paced())
            {
                values[entry] = unit * effect;
            }
            *piece.intercepts.look_up_mut(member) = unit * chosen.linear[0];
            for (at, change) in (offsets - covariate_count..).zip(&chosen.linear[1..]) {
                *piece.linear.look_up_mut(member * offsets + at) = unit * change;
            }
            chosen.coefficients.paced().try_for_each(|&[key, value, votes]| {
                sorter.push([chosen.member, key, (unit * f32::from_bits(value)).to_bits(), votes])
            })
        })?;
        let sorted =
            if self.penalty == Penalty::Lasso { &mut piece.coefficients } else { &mut piece.duals };
        sorter.drain(|words| sorted.push(bytemuck::cast::<_, Coefficient>(words)))?;
        if sorted.is_empty() {
            return Ok(Fitted::without_gain(passes));
        }
        let effects = vec![Effects { serves: vec![question], judged_by: Some(question), values }];
        Ok(Fitted { effects, piece: Some(piece), ..Fitted::without_gain(passes) })
    }
}

impl ByMember {
    /// A ridge gives a member a coefficient for every feature that its entries touch.
    fn is_too_large(&self, session: &Session, members: &Batches) -> bool {
        let Some(x) = &session.prepared.statistics[self.side] else { return true };
        let each = x.candidates.matrix.nonzeros as usize / x.candidates.matrix.rows.max(1) + 1;
        let touched = |&member: &u32| {
            x.distinct.min(each * session.held_out.pairs.count(1 - self.side, member))
        };
        let coefficients: usize = members.iter().map(touched).sum();
        let is_too_large = self.penalty == Penalty::Ridge && coefficients > MOST_COEFFICIENTS;
        if is_too_large {
            session.job().note(format!(
                "the term \"{}\" was skipped, since it would have up to {coefficients} coefficients; --terms can ask for it",
                self.name()
            ));
        }
        is_too_large
    }
}
