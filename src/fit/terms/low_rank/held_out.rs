//! The scores and the loss of the entries that a fold did not see.

use std::ops::Range;

use super::state::{State, TermFit};
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::policy::SAMPLED_PAIRS;
use crate::fit::validation::{Sampled, UnitLosses};
use crate::kernel::{Dense, single_precision, vectorised};
use crate::model::{HeldOut, Question, Validation};
use crate::objective::{COLUMNS, ROWS, SIDES, log_likelihood};
use crate::solver::{Factors, Problem, WHOLE};
use crate::stream::Array;

impl TermFit<'_> {
    /// The vectors of this rank's rows, and of all columns. Other rows' are zero.
    fn vectors(&self, state: &State, factors: &Factors) -> Result<[Dense; 2]> {
        let [p, q] = SIDES.map(|side| self.problem(state, WHOLE, 1.0).vectors(factors, side));
        Ok([p?, q?])
    }

    /// The score of each pair of a question by the one of `models` that did not see it, in the
    /// term's units and without its base. A sum over the ranks completes them.
    pub(in crate::fit::terms) fn held_out_scores<'m>(
        &self,
        state: &State,
        models: impl IntoIterator<Item = &'m Factors>,
        question: Question,
    ) -> Result<Array<f32>> {
        let mut scores = self.session.held_out.zeros(question)?;
        for (fold, factors) in (0..).zip(models) {
            let [p, q] = self.vectors(state, factors)?;
            vectorised!(p.width, |v| self.session.held_out.fill(
                &mut scores,
                question,
                (self.setup.folds, fold),
                #[inline(always)]
                |[row, column]| v.dot(p.look_up(row as usize), q.look_up(column as usize)),
            ));
        }
        Ok(scores)
    }

    /// The held-out losses of each fold's model.
    pub(super) fn losses(&self, state: &State, models: &[&Factors]) -> Result<UnitLosses> {
        if self.session.prepared.plan.ranking && !self.setup.is_alone {
            return self.ranking_losses(state, models.iter().copied());
        }
        let losses = self.each_fold(|fold| {
            self.fold_losses(&self.problem(state, fold, 1.0), models[usize::from(fold)])
        })?;
        Ok(UnitLosses::total(losses, self.data.job.cluster()))
    }

    /// One less the NDCG of each of the session's lists.
    pub(super) fn ranking_losses<'m>(
        &self,
        state: &State,
        models: impl IntoIterator<Item = &'m Factors>,
    ) -> Result<UnitLosses> {
        let hides = self.setup.folds.hides;
        let question = Question::new(hides[ROWS], hides[COLUMNS] && !hides[ROWS]);
        let mut scores = self.held_out_scores(state, models, question)?;
        self.data.job.cluster().sum_f32(&mut scores, Step::Other);
        self.session.held_out.losses(question, &scores, &[])
    }

    pub(super) fn validation(&self, state: &State, models: &[Factors]) -> Result<Validation> {
        Ok(self.losses(state, &Vec::from_iter(models))?.summary())
    }

    /// The scores of those of this rank's entries that are `wanted`.
    fn scores(
        &self,
        problem: &Problem,
        factors: &Factors,
        wanted: impl Fn([u8; 2]) -> bool + Sync,
    ) -> Result<Array<f32>> {
        let (observed, q) = (&self.data.axes[ROWS].observed, problem.vectors(factors, COLUMNS)?);
        let mut scores = Array::<f32>::zeroed(observed.len())?;
        let pieces = problem.sets[ROWS].pieces(&mut scores, |rows| observed.of(rows).len());
        problem.for_each_block(factors, &|block, rows: Range<usize>, vectors: &mut [f32]| {
            let (owners, others, parts, all) =
                (&*observed.rows, &*observed.others, &*observed.parts, &*q);
            let mut piece = pieces.get(block);
            vectorised!(q.width, |v| {
                for (entry, score) in
                    observed.windows(rows.clone(), &q).flatten().zip(piece.iter_mut())
                {
                    if wanted(parts[entry]) {
                        let p = v.row(vectors, owners[entry] as usize - rows.start);
                        *score =
                            observed.base(entry) + v.dot(p, v.row(all, others[entry] as usize));
                    }
                }
            });
        })?;
        drop(pieces);
        Ok(scores)
    }

    fn fold_losses(&self, problem: &Problem, factors: &Factors) -> Result<UnitLosses> {
        let (data, folds, fold) = (self.data, self.setup.folds, problem.omitted);
        // Held-out entries were zeros in training. All pairs but the trained ones are judged, with
        // the held-out values scaled up to what the trained ones add up to.
        let were_zeros = data.implicit_zeros && folds.hides == [false; 2];
        let is_judged = |parts: [u8; 2]| were_zeros || parts.contains(&fold);
        let (observed, scores) =
            (&data.axes[ROWS].observed, self.scores(problem, factors, is_judged)?);
        let (mut losses, zero) = (UnitLosses::default(), f64::from(data.implicit_zeros));
        for entry in observed
            .paced(data.axes[ROWS].local.clone())
            .filter(|&entry| is_judged(observed.parts[entry]))
        {
            let weight = f64::from(observed.parts[entry].contains(&fold))
                * f64::from(observed.weight(entry));
            let (target, score) = (observed.target(entry), f64::from(scores[entry]));
            let scaled = [(folds.dealt - 1) as f32 * target[0]];
            let loss =
                data.loss.expand(if were_zeros { &scaled } else { target }, score).value.min(1e25);
            let unit =
                folds.unit([observed.rows[entry], observed.others[entry]][folds.unit_side()]);
            losses.add(unit, weight * loss - zero * score * score / 2.0, weight - zero);
        }
        if data.implicit_zeros {
            self.add_zeros(problem, factors, &mut losses)?;
        }
        Ok(losses)
    }

    /// The loss that every judged pair would have if it were a zero.
    fn add_zeros(
        &self,
        problem: &Problem,
        factors: &Factors,
        losses: &mut UnitLosses,
    ) -> Result<()> {
        let (folds, side) = (self.setup.folds, self.setup.folds.unit_side());
        let [vectors, others] = [side, 1 - side].map(|side| problem.vectors(factors, side));
        let is_judged = |side: usize, member: usize| {
            let axis = &self.data.axes[side];
            axis.local.contains(&member)
                && axis.in_use[member] != 0
                && axis.parts.get(member).is_none_or(|&it| it == problem.omitted)
        };
        let (vectors, others) = (vectors?, others?);
        let gram = single_precision(
            &others.gram(0..others.rows(), &|other| f32::from(is_judged(1 - side, other))),
        );
        let count = (0..others.rows()).filter(|&other| is_judged(1 - side, other)).count();
        let mut product = vec![0.0; vectors.width];
        vectorised!(vectors.width, |v| {
            for (member, vector) in
                vectors.iter_rows().enumerate().filter(|it| is_judged(side, it.0))
            {
                v.clear(&mut product);
                v.add_product(&mut product, vector, &gram);
                losses.add(
                    folds.unit(member as u32),
                    f64::from(v.dot(&product, vector)) / 2.0,
                    count as f64,
                );
            }
        });
        Ok(())
    }

    /// The scale of the interval loss that makes the held-out entries likeliest, or without folds
    /// the trained ones.
    pub(super) fn noise_scale(&self, state: &State) -> Result<f64> {
        let (rows, has_folds) = (&self.data.axes[ROWS], self.setup.folds.fitted > 0);
        let widest = (3.0 * self.data.loss.link(0.0, 0.0).1).powf(-0.5);
        let scales =
            Vec::from_iter((-2..28).map(|step| widest * 0.5f64.powf(f64::from(step) / 4.0)));
        let (mut totals, observed) = (vec![0.0; scales.len()], &rows.observed);
        for (fold, factors) in
            (0..).zip(if has_folds { state.best.iter() } else { state.current.iter() })
        {
            let is_judged = |parts: [u8; 2]| !has_folds || parts.contains(&fold);
            let scores = self.scores(&self.problem(state, WHOLE, 1.0), factors, is_judged)?;
            for entry in
                observed.paced(rows.local.clone()).filter(|&entry| is_judged(observed.parts[entry]))
            {
                let (bounds, weight) = (
                    [0, 1].map(|at| observed.target(entry)[at]),
                    f64::from(observed.weight(entry)),
                );
                for (total, &scale) in totals.iter_mut().zip(&scales) {
                    *total += weight * log_likelihood(bounds, scores[entry].into(), scale);
                }
            }
        }
        self.data.job.cluster().sum_f64(&mut totals, Step::Other);
        Ok(scales
            .into_iter()
            .zip(totals)
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(widest, |best| best.0))
    }

    /// The held-out pairs of evenly spaced rows at the chosen step, unlisted zeros included.
    pub(super) fn sample(&self, state: &State) -> Result<Array<Sampled>> {
        let (prepared, folds) = (self.session.prepared, self.setup.folds);
        let judged = prepared.entries as usize * folds.fitted / folds.dealt.max(1);
        let (stride, mut sample) = (judged.div_ceil(SAMPLED_PAIRS).max(1), Array::<Sampled>::new());
        for (fold, factors) in (0..).zip(state.best.iter()) {
            let [p, q] = self.vectors(state, factors)?;
            for row in (0..p.rows()).step_by(stride) {
                prepared.for_each_entry(
                    row,
                    prepared.plan.missing_zero,
                    |column, entry, weight| {
                        if folds.judging(row as u32, column) != Some(fold)
                            || sample.len() > 2 * SAMPLED_PAIRS
                        {
                            return Ok(());
                        }
                        let (p, q) = (p.look_up(row), q.look_up(column as usize));
                        let score = p.iter().zip(q).map(|(p, q)| p * q).sum();
                        let value = prepared.labels.shown(prepared.input.entries, entry);
                        let bounds = prepared.labels.label(prepared.input.entries, entry).bounds;
                        sample.push(Sampled::new(
                            HeldOut { column, value, score, weight },
                            fold,
                            bounds,
                        ))
                    },
                )?;
            }
        }
        let mut scores = Array::collect(sample.iter().map(|sampled| sampled.entry.score))?;
        self.data.job.cluster().sum_f32(&mut scores, Step::Other);
        for (Sampled { entry, .. }, &score) in sample.iter_mut().zip(scores.iter()) {
            entry.score = self.setup.scaling.restore(entry.column as usize, score);
        }
        Ok(sample)
    }
}
