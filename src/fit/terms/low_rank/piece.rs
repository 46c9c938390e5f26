//! What a low-rank term adds to the baseline: held out for each question, and in the end.

use super::base::Base;
use super::state::{State, TermFit};
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::parameters::Parameters;
use crate::fit::terms::{Half, Piece, Role};
use crate::fit::validation::Effects;
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::stream::Array;

impl TermFit<'_> {
    pub(super) fn effects(&self, state: &State, base: &Base) -> Result<Vec<Effects>> {
        let (session, setup, prepared) = (self.session, self.setup, self.session.prepared);
        // An update fits no folds, and needs effects only for the known rows' term to start from.
        let mut models = Vec::from_iter(state.best.iter());
        if setup.kept.is_some() {
            if setup.cell.members().is_none() || prepared.plan.ranking {
                return Ok(Vec::new());
            }
            models = vec![&state.current[0]; setup.folds.fitted];
        }
        let effects = |question: Question| -> Result<Array<f32>> {
            let mut values = self.held_out_scores(state, models.iter().copied(), question)?;
            session.job().cluster().sum_f32(&mut values, Step::Other);
            // On top of the columns' own regressions, the term starts from their baseline too.
            let is_on_columns = setup.is_factorisation() && base.keeps_offsets == Some(COLUMNS);
            let own = if is_on_columns { Question::NewRows } else { question };
            let [own, new] = [own, Question::BothNew].map(|it| session.baseline(it));
            session.held_out.map(&mut values, question, |at, [row, column], score| {
                let parts = setup.folds.of_pair(row, column);
                let lost_its_column = setup.folds.hides[COLUMNS] && parts[0] == parts[1];
                let baseline =
                    if lost_its_column && !prepared.plan.ranking { new[at] } else { own[at] };
                let score = setup
                    .scaling
                    .restore(column as usize, score + base.scores.get(at).unwrap_or(&0.0));
                score - baseline - base.of_others.get(at).unwrap_or(&0.0)
            });
            Ok(values)
        };
        let of = |question| {
            Ok(Effects {
                serves: vec![question],
                judged_by: Some(question),
                values: effects(question)?,
            })
        };
        let hardest = Question::new(setup.uses(ROWS), setup.uses(COLUMNS));
        if prepared.plan.ranking {
            // Folds that hide columns have no scores for a list of known ones.
            let has_scores =
                |question: &Question| question.is_new(COLUMNS) || hardest != Question::NewColumns;
            return Question::ALL
                .into_iter()
                .filter(|&it| setup.cell.answers(it) && prepared.can_answer(it))
                .filter(has_scores)
                .map(of)
                .collect();
        } else if hardest != Question::BothNew {
            return Ok(vec![of(hardest)?]);
        }
        let mut all = Effects::of_both_hidden(
            prepared,
            [effects(Question::NewRows)?, effects(Question::NewColumns)?],
        )?;
        if let Some(easiest) = all.iter_mut().find(|it| it.serves != [Question::BothNew]) {
            easiest.serves.push(Question::KnownPairs);
        }
        Ok(all)
    }

    pub(super) fn piece(&self, parameters: &Parameters, base: &Base) -> Result<Piece> {
        let (setup, layout) = (self.setup, self.data.layout);
        // The rows' offsets are one more component, and the main effects that they start from another.
        let row_offsets = if setup.has_own_layout() { layout.linear(COLUMNS) } else { 0..0 };
        let coordinates = Vec::from_iter(row_offsets.clone().chain(parameters.main()));
        let main_effects = &base.main_effects[ROWS];
        let has_main = main_effects.paced().any(|&effect| effect != 0.0);
        let mut piece =
            Piece { rank: coordinates.len() + usize::from(has_main), ..Piece::default() };
        for side in SIDES {
            let (half, factor) = (&mut piece.halves[side], &parameters.factors.sides[side]);
            if setup.uses(side) {
                let (features, mut lines) = (parameters.features[side].try_clone()?, Array::new());
                for line in factor.iter_rows().take(features.len()) {
                    coordinates.iter().try_for_each(|&at| lines.push(line[at]))?;
                }
                let ones = coordinates
                    .iter()
                    .map(|at| f32::from(row_offsets.contains(at)) * setup.scaling.common[1]);
                let votes = Array::from_slice(&parameters.votes[side][..features.len()])?;
                *half = Half {
                    features,
                    lines,
                    votes,
                    own: Array::new(),
                    constant: Array::collect(ones)?,
                };
            } else if side == ROWS {
                for (row, line) in parameters.own_rows(ROWS).enumerate() {
                    coordinates.iter().try_for_each(|&at| {
                        half.own.push(line[at] + parameters.shared(ROWS)[at])
                    })?;
                    half.own.extend_from_slice(
                        main_effects.get(row..=row).filter(|_| has_main).unwrap_or_default(),
                    )?;
                }
            } else {
                for vector in parameters.q.iter_rows() {
                    coordinates.iter().try_for_each(|&at| half.own.push(vector[at]))?;
                    half.own.extend_from_slice(&[1.0][..has_main.into()])?;
                }
            }
        }
        piece.linear = self.linear_changes(parameters, base)?;
        if setup.uses(COLUMNS) && !row_offsets.is_empty() {
            // Each row may weigh the term in its own way, so its intercept goes with their offsets.
            let change = std::mem::take(&mut piece.linear)[0] / setup.scaling.common[1];
            piece.halves[ROWS]
                .own
                .paced_mut()
                .step_by(piece.rank)
                .for_each(|offset| *offset += change);
        }
        Ok(piece)
    }

    /// A term moves the intercepts and the covariates' coefficients, since features have means.
    fn linear_changes(&self, parameters: &Parameters, base: &Base) -> Result<Array<f32>> {
        let (setup, prepared, baseline) =
            (self.setup, self.session.prepared, self.session.baseline_piece());
        let (layout, columns) = (prepared.plan.layout, prepared.input.count(COLUMNS));
        let (width, mut changes) = (layout.offsets().len(), Array::new());
        for column in (0..columns).map(Some).chain([None]) {
            let known = column.filter(|_| setup.cell.0 != [Role::Own, Role::Features]);
            let vector =
                known.map_or(parameters.shared(COLUMNS), |column| parameters.q.look_up(column));
            let before = baseline.linear_of(width, known);
            let mut change =
                Vec::from_iter((0..width).map(|at| match at < self.data.layout.offsets().len() {
                    true => vector[at] - before[at],
                    // The covariates are in the base, or else the term does without them.
                    false => {
                        if base.scores.is_empty() {
                            -before[at]
                        } else {
                            0.0
                        }
                    }
                }));
            if let (Some(column), true) = (known, layout.intercept) {
                if base.keeps_offsets == Some(COLUMNS) {
                    change[0] = vector[0] - setup.scaling.of(column)[0];
                }
                change[0] += base.main_effects[COLUMNS].get(column).unwrap_or(&0.0);
                if !setup.has_own_layout() {
                    let coefficients = &parameters.shared(ROWS)[layout.linear(COLUMNS)];
                    let free = prepared.covariates[COLUMNS].0.of(column).iter().zip(coefficients);
                    change[0] += free
                        .zip(baseline.halves[ROWS].constant.iter())
                        .map(|((y, now), before)| y * (now - before))
                        .sum::<f32>();
                }
            }
            if column.is_none() && !setup.uses(COLUMNS) {
                change.fill(0.0);
            }
            changes.extend_from_slice(&change)?;
        }
        Ok(changes)
    }
}
