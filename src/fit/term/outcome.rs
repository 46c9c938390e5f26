//! What a term's last state comes to: its parameters, its record and its held-out scores.

use super::early_stopping::should_stop;
use super::state::{Stage, State, TermFit};
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::plan::TermKind;
use crate::fit::policy::KEPT_SCORES;
use crate::fit::solution::{Parameters, Sampled, Solution, Summary};
use crate::kernel::Dense;
use crate::model::{HeldOut, Record, Selection};
use crate::objective::{COLUMNS, ROWS, Regulariser, SIDES, log_likelihood};
use crate::solver::{self, Factors, Problem, WHOLE};
use crate::stream::Array;

impl TermFit<'_> {
    /// A term that is not fitted to all entries, with what its folds showed.
    pub fn unfinished(&self, state: &State) -> Result<Solution> {
        let (progress, plan) = (&state.progress, &self.prepared.plan);
        let chosen = progress.steps.get(progress.chosen.step).filter(|_| progress.chosen.step > 0);
        // The known rows' first step has their offsets, so it is more than the intercepts.
        let is_null = progress.stage == Stage::Done && chosen.is_none() && !self.term.kind.is_own();
        let selection = (!progress.steps.is_empty()).then(|| Selection {
            folds: self.folds.fitted,
            held_out: self.folds.unit.to_owned(),
            steps: progress.steps.clone(),
            fold_auc: Vec::new(),
            chosen: progress.chosen.step,
            refit: progress.chosen.refit,
        });
        let summary = Summary {
            record: Record {
                alternations: progress.alternations as u64,
                selection,
                ..Record::default()
            },
            passes: progress.passes,
            was_tried: true,
            has_scores: plan.blend && !plan.ranking && !self.term.pilot && !is_null,
            relaxed: self.chosen_relaxation(state),
            validation: chosen.map(|step| {
                step.refit.filter(|_| progress.chosen.refit).unwrap_or(step.plain).loss
            }),
            choices: progress.column_mus.iter().filter(|&&mu| mu < 1.0).count(),
            positive_weight: self.positive_weight,
            noise: if self.term.pilot { self.noise_scale(state)? } else { 0.0 },
            cut_short: chosen.is_some()
                && progress.chosen.step + 1 == progress.steps.len()
                && !plan.blend
                && !should_stop(&progress.steps),
        };
        let scores = if plan.blend && !plan.ranking {
            self.held_out_scores(state, &state.best)?
        } else {
            Array::new()
        };
        Ok(Solution { summary, scores, ..Solution::default() })
    }

    pub fn solution(&self, state: &State) -> Result<Solution> {
        let (mut solution, plan) = (self.unfinished(state)?, &self.prepared.plan);
        let problem = self.problem(state, WHOLE, state.progress.relative_mu);
        let problem = solution.summary.relaxed.map_or(problem, |how| how.weakened(problem));
        let factors = solver::canonicalise(&problem, &state.current[0])?;
        solution.summary.record =
            self.record(state, &problem, &factors, solution.summary.record)?;
        let mut parameters = self.selected_parameters(state, &problem, &factors)?;
        if let Some(x) = self.data.axes[ROWS].candidates.filter(|x| !x.centres.is_empty()) {
            parameters.restore_origins(|feature| x.centre(feature));
        }
        parameters.restore_units(
            self.prepared.scaling_for(&self.term.kind),
            self.term.kind.columns(0).start,
        );
        if !plan.blend || plan.ranking {
            solution.sample = self.sample(state)?;
        }
        if let Some(first) = state.best.first().filter(|_| plan.ranking) {
            solution.fold_vectors =
                SIDES.iter().map(|&side| problem.vectors(first, side)).collect::<Result<_>>()?;
            self.data.job.cluster().sum_f32(&mut solution.fold_vectors[ROWS], Step::Other);
        }
        Ok(Solution { parameters: Some(parameters), ..solution })
    }

    fn record(
        &self,
        state: &State,
        problem: &Problem,
        factors: &Factors,
        work: Record,
    ) -> Result<Record> {
        let (data, progress) = (self.data, &state.progress);
        // A product is reported as the sum that it is stationary for.
        let [penalty_u, penalty_v] = problem.penalties(factors);
        let in_full = Problem { regulariser: Regulariser::Sum([penalty_u, penalty_v]), ..*problem }
            .penalty(factors);
        let beyond_product = in_full - problem.penalty(factors);
        Ok(Record {
            objective: solver::loss(problem, factors)? + in_full,
            status: progress.status,
            history: progress.history.iter().map(|value| value + beyond_product).collect(),
            penalty_u,
            penalty_v,
            mu: self.term.penalty.kind().map(|_| progress.relative_mu * progress.starts[0]),
            penalty_kind: problem
                .regulariser
                .kind(usize::from(data.axes[ROWS].candidates.is_none())),
            refit: progress.chosen.refit,
            lowered_rank: progress.lowered.then_some(progress.rank),
            tau: problem.noise_left * data.tau,
            covariate_tau: if data.layout.linear[ROWS] > 0 { data.linear_tau } else { 0.0 },
            additive_ridge: if data.layout.additive > 0 { problem.additive_ridge } else { 0.0 },
            ..work
        })
    }

    /// The factors without the features that are not selected.
    fn selected_parameters(
        &self,
        state: &State,
        problem: &Problem,
        factors: &Factors,
    ) -> Result<Parameters> {
        let side = |side: usize| -> Result<_> {
            let (set, mut votes) =
                (&state.sets[side], Array::<u8>::zeroed(factors.sides[side].rows())?);
            for fold in state.best.iter() {
                votes
                    .paced_mut()
                    .zip(problem.selected(fold, side))
                    .for_each(|(count, selected)| *count += u8::from(selected));
            }
            let kept = problem
                .selected(factors, side)
                .take(set.features.len())
                .chain(std::iter::repeat(true));
            let (mut features, mut values, mut kept_votes) =
                (Array::new(), Array::new(), Array::new());
            for ((at, row), _) in
                factors.sides[side].iter_rows().enumerate().zip(kept).filter(|pair| pair.1)
            {
                set.features.get(at).map_or(Ok(()), |&feature| features.push(feature))?;
                values.extend_from_slice(row)?;
                kept_votes.push(votes[at])?;
            }
            Ok((features, Dense::over(values, factors.width()), kept_votes))
        };
        let ((x, u, row_votes), (y, v, column_votes), q) =
            (side(ROWS)?, side(COLUMNS)?, problem.vectors(factors, COLUMNS)?);
        let factors = Factors { sides: [u, v], active: factors.active };
        Ok(Parameters {
            layout: self.data.layout,
            features: [x, y],
            factors,
            votes: [row_votes, column_votes],
            q,
        })
    }

    /// Each entry's score by the one of `models` that did not see it, or else by the first.
    pub fn held_out_scores(&self, state: &State, models: &[Factors]) -> Result<Array<f32>> {
        let (observed, [from, to]) = (
            &self.data.axes[ROWS].observed,
            [&self.term.kind, &TermKind::Null].map(|kind| self.prepared.scaling_for(kind)),
        );
        let (mut scores, converts) = (
            Array::<f32>::zeroed(observed.len())?,
            self.term.kind.uses(COLUMNS) && !to.by_column.is_empty(),
        );
        for (fold, factors) in models.iter().enumerate() {
            let (problem, parts) = (self.problem(state, WHOLE, 1.0), &*observed.parts);
            let (q, pieces) = (
                problem.vectors(factors, COLUMNS)?,
                state.sets[ROWS].pieces(&mut scores, |rows| observed.of(rows).len()),
            );
            problem.for_each_block(factors, &|block, rows, vectors| {
                observed
                    .windows(rows.clone(), &q)
                    .flatten()
                    .zip(&mut **pieces.get(block))
                    .filter(|(entry, _)| {
                        usize::from(parts[*entry]) == fold
                            || (fold == 0 && usize::from(parts[*entry]) >= models.len())
                    })
                    .for_each(|(entry, score)| {
                        let (p, column) = (
                            &vectors[(observed.rows[entry] as usize - rows.start) * q.width..],
                            observed.others[entry] as usize,
                        );
                        *score = observed.base(entry)
                            + p.iter().zip(q.row(column)).map(|(p, q)| p * q).sum::<f32>();
                        if converts {
                            *score = (from.restore(column, *score) - to.of(column)[0])
                                / to.of(column)[1];
                        }
                    });
            })?;
        }
        Ok(scores)
    }

    /// The scale of the interval loss that makes the held-out entries likeliest, or without folds
    /// the trained ones.
    fn noise_scale(&self, state: &State) -> Result<f64> {
        let (rows, judged) = (&self.data.axes[ROWS], self.folds.fitted);
        let scores =
            self.held_out_scores(state, if judged > 0 { &state.best } else { &state.current })?;
        let widest = (3.0 * self.data.loss.link(0.0, 0.0).1).powf(-0.5);
        let scales =
            Vec::from_iter((-2..28).map(|step| widest * 0.5f64.powf(f64::from(step) / 4.0)));
        let (mut totals, observed) = (vec![0.0; scales.len()], &rows.observed);
        for entry in observed
            .paced(rows.local.clone())
            .filter(|&entry| judged == 0 || usize::from(observed.parts[entry]) < judged)
        {
            let (bounds, weight) =
                ([0, 1].map(|at| observed.target(entry)[at]), f64::from(observed.weight(entry)));
            totals.iter_mut().zip(&scales).for_each(|(total, &scale)| {
                *total += weight * log_likelihood(bounds, scores[entry].into(), scale)
            });
        }
        self.data.job.cluster().sum_f64(&mut totals, Step::Other);
        Ok(scales
            .into_iter()
            .zip(totals)
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(widest, |best| best.0))
    }

    /// The held-out pairs of evenly spaced rows at the chosen step.
    fn sample(&self, state: &State) -> Result<Array<Sampled>> {
        let (prepared, folds, scaling) =
            (self.prepared, self.folds, self.prepared.scaling_for(&self.term.kind));
        let judged = prepared.entries * folds.fitted as f64 / folds.dealt.max(1) as f64;
        let (stride, mut sample) =
            ((judged / KEPT_SCORES).ceil().max(1.0) as usize, Array::<Sampled>::new());
        for (fold, factors) in (0..).zip(state.best.iter()) {
            let problem = self.problem(state, fold, 1.0);
            let (p, q) = (problem.vectors(factors, ROWS)?, problem.vectors(factors, COLUMNS)?);
            for row in (0..p.rows()).step_by(stride) {
                prepared.input.for_each_entry(
                    row,
                    prepared.plan.missing_zero,
                    |column, entry, weight| {
                        if folds.of_pair(row as u32, column) != fold
                            || sample.len() as f64 > 2.0 * KEPT_SCORES
                        {
                            return Ok(());
                        }
                        let score = p
                            .look_up(row)
                            .iter()
                            .zip(q.look_up(column as usize))
                            .map(|(p, q)| p * q)
                            .sum();
                        let value = prepared.labels.shown(prepared.input.entries, entry);
                        sample.push(Sampled {
                            entry: HeldOut { column, value, score, weight },
                            fold: fold.into(),
                        })
                    },
                )?;
            }
        }
        // The vectors of other ranks' rows are zero here, so the sum completes the scores.
        let mut scores: Vec<f32> = sample.iter().map(|sampled| sampled.entry.score).collect();
        self.data.job.cluster().sum_f32(&mut scores, Step::Other);
        sample.iter_mut().zip(scores).for_each(|(Sampled { entry, .. }, score)| {
            entry.score = scaling.restore(entry.column as usize, score)
        });
        Ok(sample)
    }
}
