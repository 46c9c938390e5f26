//! What a model keeps of how it was fitted, and what the user should know of how that ended.

use serde_json::json;

use super::assemble::Outcome;
use super::preprocess::Prepared;
use super::session::Session;
use super::terms::Role;
use crate::model::Record;
use crate::objective::{COLUMNS, ROWS};
use crate::solver::Status;

/// `passes` are those that no term made.
pub(super) fn record(session: &Session, outcome: &Outcome, passes: f64) -> Record {
    let (prepared, summaries) = (session.prepared, &outcome.summaries);
    let blend = outcome.blend.as_ref().map(|blend| blend.0);
    let is_kept = |term: usize| blend.is_none_or(|blend| blend.weights[term] != [0.0; 4]);
    let records =
        || summaries.iter().enumerate().filter_map(|(term, it)| Some((term, it.record.as_ref()?)));
    // The path and the objective on show are those of a low-rank term: one with features, and one
    // that the model has, if there is such.
    let lacks_features =
        |term: usize| session.terms.get(term).is_some_and(|it| it.cell().0 == [Role::Own; 2]);
    let with_path = records().filter(|it| it.1.selection.is_some());
    let shown =
        with_path.min_by_key(|it| (lacks_features(it.0) && !prepared.plan.ranking, !is_kept(it.0)));
    let is_finished = |term: usize| session.done.get(term).is_none_or(|it| it.piece.is_some());
    let kept_terms = records().skip(1).filter(|it| is_kept(it.0));
    let finished =
        shown.into_iter().chain(kept_terms).chain(records()).find(|it| is_finished(it.0));
    let mut plan = json!(prepared.plan);
    plan["terms"] = Vec::from_iter(summaries.iter().enumerate().map(|(term, summary)| {
        let kind = session.terms.get(term).map_or("shared", |term| term.key());
        json!({ "kind": kind, "relaxed": summary.relaxed, "methods": summary.methods })
    }))
    .into();
    let mut weights = (0..summaries.len())
        .filter(|&term| is_finished(term))
        .filter_map(|term| summaries[term].positive_weight);
    Record {
        status: records()
            .filter(|it| is_kept(it.0))
            .map(|it| it.1.status)
            .max()
            .unwrap_or_default(),
        // One pass verifies the store, one counts its features, and in a blend one looks for twins.
        passes: (2.0
            + f64::from(blend.is_some())
            + passes
            + summaries.iter().map(|summary| summary.passes).sum::<f64>())
        .ceil() as u64,
        alternations: records().map(|it| it.1.alternations).sum(),
        missing_zero: prepared.plan.missing_zero,
        confidence: prepared.options.confidence,
        training_rows: prepared.used(ROWS) as u64,
        training_columns: prepared.used(COLUMNS) as u64,
        training_entries: prepared.entries as u64,
        selection: shown.and_then(|it| it.1.selection.clone()),
        command: prepared.options.command.clone(),
        annotation: prepared.options.annotation.clone(),
        terms: blend.map_or(Vec::new(), |blend| blend.shares.clone()),
        questions: blend.map_or(Vec::new(), |blend| blend.accuracy.clone()),
        positive_weight: weights.next_back().map(f64::from),
        plan,
        ..finished.map(|it| it.1.clone()).unwrap_or_default()
    }
}

pub(super) fn note_outcome(prepared: &Prepared, record: &Record, outcome: &Outcome) {
    let (job, most, parameters) =
        (prepared.input.job, prepared.options.max_alternations, &outcome.parameters);
    match record.status {
        Status::Converged => {}
        Status::Stalled => job.note("the fit did not converge: the objective stopped falling before the optimality conditions held"),
        Status::IterationLimit => job.note(format!("the fit did not converge within {most} alternations; raise --max-alternations or the penalty")),
    }
    let has_features = prepared.input.stores.iter().any(Option::is_some);
    let uses_features = parameters.features.iter().any(|features| !features.is_empty());
    match (parameters.factors.active == [0; 2] && !uses_features, prepared.plan.folds > 0) {
        (true, true) => job.note("the features explain nothing that validation can confirm, so this is the intercept-only model"),
        (true, false) => job.note("the penalty leaves no feature in the model; lower it, or leave it out to have it chosen"),
        _ if prepared.plan.blend && has_features && !uses_features => {
            job.note("the features explain nothing that validation can confirm, so only known rows get more than the intercepts");
        }
        _ if outcome.summaries.iter().any(|summary| summary.cut_short) => job.note("the validation loss was still falling at the last step of the path, so a weaker penalty may do better"),
        _ => {}
    }
}
