//! Fits the terms of the plan one after another, blends them, and looks for findings.

use std::sync::OnceLock;

use super::assemble::{self, Outcome};
use super::blend::{self, Blend};
use super::checkpoint::{Checkpoint, Checkpointer};
use super::parameters::Parameters;
use super::preprocess::{Prepared, are_equal};
use super::search::{self, Findings};
use super::session::Session;
use super::terms::{self, low_rank};
use super::validation::OutOfFold;
use crate::cluster::{Step, Traffic};
use crate::error::Result;
use crate::model::Model;
use crate::objective::{Loss, ROWS, SIDES};
use crate::stream::Sorter;

/// The model, unless features that were merged turn out to differ.
pub(super) fn run(prepared: &Prepared, checkpoint: Option<Checkpoint>) -> Result<Option<Model>> {
    let terms = if prepared.plan.blend { terms::planned(prepared)? } else { Vec::new() };
    let checkpointer = Checkpointer::new(prepared, checkpoint)?;
    let needs_noise = prepared.plan.loss == Loss::Interval(0.0);
    let first_loss = if needs_noise { prepared.first_loss() } else { prepared.plan.loss };
    let mut session = Session {
        prepared,
        held_out: &OutOfFold::new(prepared, first_loss, false)?,
        features: &[None, None],
        offsets: &OnceLock::new(),
        terms: &terms,
        done: &[],
        noise: checkpointer.noise(),
        checkpointer: &checkpointer,
    };
    if needs_noise && session.noise.is_none() {
        session.job().log("a trial fit, to measure the noise");
        session.noise = Some(
            checkpointer.unless_stopped(low_rank::measure_noise(&session), session.work(None))?,
        );
    }
    let held_out = OutOfFold::new(
        prepared,
        session.noise.map_or(first_loss, |noise| Loss::Interval(noise[0])),
        false,
    )?;
    let session = Session { held_out: &held_out, ..session };
    let model = if prepared.plan.blend { fit_blend(session) } else { fit_alone(session) };
    log_ranks(prepared);
    model
}

fn fit_alone(session: Session) -> Result<Option<Model>> {
    let unless_stopped =
        session.checkpointer.unless_stopped(low_rank::fit_alone(&session), session.work(None));
    let (solution, state) = unless_stopped?;
    let model = search::without_blend(session, &state).and_then(|findings| {
        let (parameters, summaries) = (solution.parameters, vec![&solution.summary]);
        finish(
            session,
            Outcome { parameters, sample: &solution.sample, summaries, blend: None },
            findings,
        )
    });
    session.unless_stopped(model, &state)
}

fn fit_blend(session: Session) -> Result<Option<Model>> {
    let (prepared, checkpointer) = (session.prepared, session.checkpointer);
    let mut done = checkpointer.finished(session.terms.len())?;
    done.iter().flat_map(|fitted| &fitted.summary.notes).for_each(|note| session.job().note(note));
    let shared = OutOfFold::new(prepared, session.held_out.loss, true).and_then(|held_out| {
        let [x, y] = SIDES.map(|side| prepared.regressors(side));
        Ok((held_out, [x?, y?]))
    });
    let (held_out, features) =
        checkpointer.unless_stopped(shared, Session { done: &done, ..session }.work(None))?;
    let session = Session { held_out: &held_out, features: &features, ..session };
    for (number, term) in session.terms.iter().enumerate().skip(done.len()) {
        session.job().log(format!(
            "term {} of {}: {}",
            number + 1,
            session.terms.len(),
            term.name()
        ));
        let so_far = Session { done: &done, ..session };
        let earlier_notes = session.job().notes().len();
        let mut fitted = checkpointer.unless_stopped(term.fit(&so_far), so_far.work(None))?;
        fitted.summary.notes = session.job().notes().split_off(earlier_notes);
        done.push(fitted);
        checkpointer.save_if_due(Session { done: &done, ..session }.work(None))?;
    }
    let session = Session { done: &done, ..session };
    let blend = match prepared.update() {
        Some((recipe, earlier)) => Blend::kept(&session, recipe, earlier),
        None => Blend::of(&session.blender()),
    };
    let model = blend.and_then(|blend| {
        let findings = search::with_blend(session)?;
        let (parameters, weighing) = blend::merge(&session, &blend)?;
        let summaries = done.iter().map(|fitted| &fitted.summary).collect();
        finish(
            session,
            Outcome {
                parameters,
                sample: &blend.sample,
                summaries,
                blend: Some((&blend, weighing)),
            },
            findings,
        )
    });
    checkpointer.unless_stopped(model, session.work(None))
}

fn finish(session: Session, outcome: Outcome, findings: Findings) -> Result<Option<Model>> {
    let prepared = session.prepared;
    let Some(passes) = confirm_duplicates(prepared, &outcome.parameters, &findings)? else {
        return Ok(None);
    };
    let passes = passes + findings.found.passes + session.noise.map_or(0.0, |noise| noise[1]);
    let model = assemble::model(&session, outcome, passes)?;
    assemble::with_findings(model, prepared, findings).map(Some)
}

/// If the selected and the found features really equal the duplicates that they stand for, the passes that took.
fn confirm_duplicates(
    prepared: &Prepared,
    parameters: &Parameters,
    findings: &Findings,
) -> Result<Option<f64>> {
    let (mut unequal, mut passes) = (0.0, 0.0);
    for side in SIDES {
        let Some(all) = prepared.candidates(side) else { continue };
        let found =
            findings.found.members.paced().filter(|_| side == ROWS).map(|member| member.leader);
        let leaders = parameters.features[side].paced().copied().chain(found);
        let leaders =
            Sorter::distinct(leaders.filter(|&leader| all.duplicates_of(leader).len() > 0))?;
        let (equal, read) = are_equal(all, leaders.paced().copied(), &prepared.in_use[side])?;
        unequal += f64::from(!equal);
        passes += if side == ROWS { read } else { 0.0 };
    }
    Ok((prepared.input.job.cluster().sum(unequal) == 0.0).then_some(passes))
}

/// Says how the ranks shared the work.
fn log_ranks(prepared: &Prepared) {
    let (job, cluster) = (prepared.input.job, prepared.input.job.cluster());
    if cluster.size() == 1 {
        return;
    }
    let (traffic, mut cells) = (cluster.traffic(), vec![0; cluster.size()]);
    if let Some(x) = prepared.candidates(ROWS) {
        cells[cluster.rank()] =
            x.matrix.blocks[x.blocks.clone()].iter().map(|block| block.cells as u64).sum();
    }
    cluster.sum_u64(&mut cells, Step::Other);
    job.log(format!("{} ranks stream {cells:?} non-zeros of X", cluster.size()));
    for (step, Traffic { messages, bytes }) in Step::NAMES.into_iter().zip(traffic) {
        job.log(format!("sums for {step}: {bytes} bytes in {messages} messages from each rank"));
    }
}
