//! A ridge on all products of X and Y, for what the offsets of rows and columns leave.
//!
//! One side is reduced to its principal components z, so the score is x' U z with a ridge on U.
//! It is solved in the dual, with a number for each entry: K a = X D X' (A Z) at those entries.

use bytemuck::Zeroable;
use serde_json::Value;

use super::{Cell, Fitted, Half, Piece, Role, Term};
use crate::error::Result;
use crate::fit::policy::{MOST_COEFFICIENTS, MOST_COMPONENTS};
use crate::fit::preprocess::Prepared;
use crate::fit::session::{Resumable, Session};
use crate::fit::validation::{Effects, Folds, Pair};
use crate::kernel::{Dense, LANE, vectorised};
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::solver::regression::{Components, Kernel, Lanczos, RIDGE_ITERATIONS, STEPS, Tracked};
use crate::stream::Array;
use crate::stream::archive::ArchiveWriter;

pub(super) struct Kronecker;

/// The folds that are done: those that hide rows and columns, and then those that hide entries.
struct State {
    done: usize,
    /// The step of the path, which the first fold chooses for all.
    step: usize,
    iterations: usize,
    /// Held-out effects for known pairs, for new rows and for new columns.
    effects: [Array<f32>; 3],
}

impl Resumable for State {
    fn save(&self, writer: &mut ArchiveWriter) -> Result<Value> {
        for (at, effects) in self.effects.iter().enumerate() {
            writer.array(&format!("effects.{at}"), effects)?;
        }
        Ok(serde_json::json!([self.done, self.step, self.iterations]))
    }
}

struct Problem<'a> {
    session: &'a Session<'a>,
    pairs: &'a Array<Pair>,
    /// The side that keeps its features.
    wide: usize,
    kernel: &'a Kernel<'a>,
    z: &'a Components,
    /// For each entry: the root of the loss's curvature, and minus its gradient over that.
    working: &'a Array<[f32; 2]>,
}

impl Term for Kronecker {
    fn key(&self) -> &'static str {
        "dense_xy"
    }

    fn name(&self) -> &'static str {
        "many small effects of X and Y together"
    }

    fn cell(&self) -> Cell {
        Cell([Role::Features; 2])
    }

    fn is_possible(&self, prepared: &Prepared) -> bool {
        !prepared.plan.ranking && prepared.plan.layout.intercept
    }

    fn fit(&self, session: &Session) -> Result<Fitted> {
        let (prepared, held_out) = (session.prepared, session.held_out);
        let sides = [session.regressors(ROWS), session.regressors(COLUMNS)];
        let dimensions = |side: usize| prepared.used(side).min(sides[side].features.len());
        let wide = usize::from(dimensions(COLUMNS) > dimensions(ROWS));
        let (x, y) = (sides[wide], sides[1 - wide]);
        let most = (MOST_COEFFICIENTS / (x.cells + held_out.pairs.list.len()))
            .clamp(LANE, MOST_COMPONENTS);
        let z = Components::of(
            y,
            &prepared.in_use[1 - wide],
            most / LANE * LANE,
            true,
            prepared.options.seed,
            session.job().cluster(),
        )?;
        if z.variances.is_empty() || x.unit == 0.0 {
            return Ok(Fitted::without_gain(0.0));
        }
        let (kernel, working) = (Kernel::new(x, usize::MAX)?, working_response(session)?);
        let zeros = || held_out.zeros(Question::KnownPairs);
        let mut state =
            State { done: 0, step: 0, iterations: 0, effects: [zeros()?, zeros()?, zeros()?] };
        if let Some(((done, step, iterations), archive)) = session.resumed()? {
            let [known, rows, columns] =
                [0, 1, 2].map(|at| archive.array(&format!("effects.{at}")));
            state = State { done, step, iterations, effects: [known?, rows?, columns?] };
        }
        let [both, known] =
            [Question::BothNew, Question::KnownPairs].map(|it| prepared.splits.asking(it));
        let kept = prepared.kept(self.key());
        if let Some(kept) = kept {
            (state.done, state.step) = (both.fitted + known.fitted, kept.step);
        }
        let passes = |state: &State| 2.0 * state.iterations as f64 * f64::from(wide == ROWS);
        let unit = prepared.scalings[1].common[1];
        let duals = loop {
            let problem = Problem {
                session,
                pairs: &held_out.pairs.list,
                wide,
                kernel: &kernel,
                z: &z,
                working: &working,
            };
            let (folds, fold) = if state.done < both.fitted {
                (both, state.done)
            } else {
                (known, state.done - both.fitted)
            };
            let omitted = (fold < folds.fitted).then_some((folds, fold as u8));
            let outcome = problem.solve(omitted, (state.done > 0).then_some(state.step));
            let (values, step, iterations) = session.unless_stopped(outcome, &state)?;
            (state.step, state.iterations) = (step, state.iterations + iterations);
            if step == 0 {
                return Ok(Fitted::without_gain(passes(&state)));
            } else if omitted.is_none() {
                break values;
            }
            for (entry, pair) in held_out.pairs.list.paced_beside(0, 48).enumerate() {
                let parts = folds.of_pair(pair.at[ROWS], pair.at[COLUMNS]);
                for side in SIDES.into_iter().filter(|&side| usize::from(parts[side]) == fold) {
                    state.effects[if state.done < both.fitted { 1 + side } else { 0 }][entry] =
                        unit * values[entry];
                }
            }
            state.done += 1;
            session
                .job()
                .detail(format!("round {}: {iterations} iterations at step {step}", state.done));
            session.save_if_due(&state)?;
        };
        let problem = Problem {
            session,
            pairs: &held_out.pairs.list,
            wide,
            kernel: &kernel,
            z: &z,
            working: &working,
        };
        let piece = problem.piece(&duals, unit)?;
        let mut fitted = Fitted { piece: Some(piece), ..Fitted::without_gain(passes(&state)) };
        fitted.summary.step = state.step;
        if kept.is_some() {
            return Ok(fitted);
        }
        let [of_known, of_rows, of_columns] = state.effects;
        let mut effects = Effects::of_both_hidden(prepared, [of_rows, of_columns])?;
        let known = Question::KnownPairs;
        effects.push(Effects { serves: vec![known], judged_by: Some(known), values: of_known });
        Ok(Fitted { effects, ..fitted })
    }
}

/// One Newton step from the offsets of rows and columns, in the common unit.
fn working_response(session: &Session) -> Result<Array<[f32; 2]>> {
    let (offsets, base) = (session.offsets()?, session.baseline(Question::NewColumns));
    let (loss, [centre, unit]) = (session.held_out.loss, session.prepared.scalings[1].common);
    Array::collect(session.held_out.pairs.list.paced().zip(base).map(|(pair, base)| {
        let score = f64::from((base - centre) / unit) + offsets.score(pair);
        let gradient =
            loss.expand(&pair.target([centre, unit])[..loss.target_len()], score).gradient;
        let root = (f64::from(pair.weight) * loss.expected_curvature(score)).sqrt();
        let right = if root > 0.0 { -f64::from(pair.weight) * gradient / root } else { 0.0 };
        [root as f32, right as f32]
    }))
}

impl Problem<'_> {
    /// A Z for these dual coefficients, centred, which centres the wide side's features.
    fn sums(&self, duals: &[f32]) -> Result<Dense> {
        let (z, wide) = (&self.z.vectors, self.wide);
        let mut sums = Dense::zeroed(self.kernel.x.rows, z.width)?;
        vectorised!(z.width, |v| {
            for (pair, &dual) in self.pairs.paced().zip(duals).filter(|it| *it.1 != 0.0) {
                let vector = z.look_up(pair.at[1 - wide] as usize);
                v.add_scaled(sums.look_up_mut(pair.at[wide] as usize), dual, vector);
            }
        });
        sums.centre(&self.session.prepared.in_use[wide], true);
        Ok(sums)
    }

    /// Every entry's score under these dual coefficients.
    fn scores(&self, duals: &[f32]) -> Result<Array<f32>> {
        let (z, wide) = (&self.z.vectors, self.wide);
        let mut vectors = self.kernel.apply(&self.sums(duals)?)?;
        vectors.centre(&self.session.prepared.in_use[wide], true);
        let mut scores = Array::zeroed(duals.len())?;
        vectorised!(z.width, |v| {
            for (score, pair) in scores.iter_mut().zip(self.pairs.paced()) {
                *score = v.dot(
                    vectors.look_up(pair.at[wide] as usize),
                    z.look_up(pair.at[1 - wide] as usize),
                );
            }
        });
        Ok(scores)
    }

    /// The scores of the entries that a fold omits or, without one, the dual coefficients of all.
    /// Without a `step`, those entries choose it. Also returns the step and the iterations.
    fn solve(
        &self,
        omitted: Option<(Folds, u8)>,
        step: Option<usize>,
    ) -> Result<(Array<f32>, usize, usize)> {
        let is_omitted = |pair: &Pair| {
            omitted.is_some_and(|(folds, fold)| {
                folds.of_pair(pair.at[ROWS], pair.at[COLUMNS]).contains(&fold)
            })
        };
        let is_trained =
            Array::collect(self.pairs.paced().map(|pair| u8::from(!is_omitted(pair))))?;
        let part = |at: usize| {
            Array::collect(
                self.working
                    .paced()
                    .zip(is_trained.paced())
                    .map(|(it, &on)| it[at] * f32::from(on)),
            )
        };
        let (roots, right) = (part(0)?, part(1)?);
        let followed = Array::collect(
            (0..roots.len()).filter(|&entry| omitted.is_none() || is_trained[entry] == 0),
        )?;
        let curvature = self.working.paced().map(|it| f64::from(it[0]).powi(2)).sum::<f64>()
            / roots.len() as f64;
        let length =
            self.z.variances.iter().sum::<f64>() / self.session.prepared.used(1 - self.wide) as f64;
        let mut lanczos =
            Lanczos::new(Dense::over(right, 1), &[self.kernel.x.unit * length * curvature])?;
        let mut tracked = Array::new();
        tracked.resize(followed.len(), Tracked::zeroed())?;
        let ([checked_every, most], mut chosen, mut iterations) =
            (RIDGE_ITERATIONS, step.unwrap_or(0), 0);
        while iterations < most {
            self.session.job().check()?;
            let duals = Array::collect(
                roots.paced().zip(lanczos.vector.iter()).map(|(root, value)| root * value),
            )?;
            let scores = self.scores(&duals)?;
            let product = Array::collect(
                roots.paced().zip(scores.paced()).map(|(root, score)| root * score),
            )?;
            let moves = lanczos.advance(Dense::over(product, 1));
            let samples = if omitted.is_some() { &scores } else { &duals };
            for (tracked, &entry) in tracked.paced_mut().zip(followed.paced()) {
                tracked.follow(samples[entry], &moves[0]);
            }
            iterations += 1;
            if step.is_none() && iterations % checked_every == 0 {
                chosen = self.best_step(&followed, &tracked);
            }
            let watched = step.unwrap_or((chosen + 1).min(STEPS - 1));
            if (step.is_some() || iterations % checked_every == 0)
                && lanczos.has_converged(0, watched)
            {
                break;
            }
        }
        let mut values = Array::zeroed(roots.len())?;
        followed
            .paced()
            .zip(tracked.paced())
            .for_each(|(&entry, it)| values[entry] = it.values[chosen]);
        Ok((values, chosen, iterations))
    }

    fn best_step(&self, entries: &Array<usize>, tracked: &Array<Tracked>) -> usize {
        let mut losses = [0.0; STEPS];
        for (&entry, tracked) in entries.paced().zip(tracked.paced()) {
            let [root, right] = self.working[entry];
            for (loss, score) in losses.iter_mut().zip(tracked.values) {
                *loss += f64::from(root * score - right).powi(2);
            }
        }
        (0..STEPS).min_by(|&a, &b| losses[a].total_cmp(&losses[b])).unwrap_or(0)
    }

    fn piece(&self, duals: &[f32], unit: f32) -> Result<Piece> {
        let (x, y, rank) =
            (self.kernel.x, self.session.regressors(1 - self.wide), self.z.variances.len());
        let mut lines = x.coefficients(&self.sums(duals)?)?;
        lines.scale_rows(std::iter::repeat(unit));
        let means = x.expand(&lines)?.centre(&self.session.prepared.in_use[self.wide], true);
        let (mut wide, mut narrow) =
            (Half::of_lines(x, &lines, rank)?, Half::of_lines(y, &self.z.lines, rank)?);
        wide.constant = Array::collect(means[..rank].iter().map(|mean| -mean))?;
        narrow.constant = Array::from_slice(&self.z.constant[..rank])?;
        wide.restore_origins(x);
        narrow.restore_origins(y);
        Ok(Piece::of_halves(rank, self.wide, wide, narrow))
    }
}
