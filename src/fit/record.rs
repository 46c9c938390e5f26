//! What a model keeps of how it was fitted, and what the user should know of how that ended.

use super::blend::Recipe;
use super::plan::TermKind;
use super::preprocess::Prepared;
use super::solution::{Parameters, Solution};
use crate::model::Record;
use crate::objective::{COLUMNS, ROWS};
use crate::solver::Status;

/// `passes` are those made after the terms were fitted.
pub(super) fn record(
    prepared: &Prepared,
    done: &[Solution],
    recipe: Option<&Recipe>,
    passes: f64,
) -> Record {
    let (mut plan, last) = (prepared.plan.clone(), done.len() - 1);
    plan.terms
        .iter_mut()
        .zip(done)
        .for_each(|(term, solution)| term.relaxed = solution.summary.relaxed);
    let kept =
        recipe.map_or(vec![last], |recipe| recipe.parts.iter().map(|part| part.term).collect());
    // The path and the objective on show are those of the low-rank term, of the model's if it has one.
    let is_low_rank = |&term: &usize| {
        plan.terms[term].kind.fixed().is_none()
            && plan.terms[term].kind != TermKind::Null
            && !plan.terms[term].pilot
    };
    let with_path = (0..=last)
        .filter(is_low_rank)
        .filter(|&term| done[term].summary.record.selection.is_some());
    let shown = with_path
        .min_by_key(|term| (plan.terms[*term].kind.is_own() && !plan.ranking, !kept.contains(term)))
        .unwrap_or(last);
    let finished =
        [shown].into_iter().chain(kept.iter().copied()).chain(0..=last).find(|&term| {
            done[term].parameters.is_some() && plan.terms[term].kind != TermKind::Dense
        });
    let records = || done.iter().map(|solution| &solution.summary.record);
    Record {
        status: kept.iter().map(|&term| done[term].summary.record.status).max().unwrap_or_default(),
        passes: (1.0 + passes + done.iter().map(|solution| solution.summary.passes).sum::<f64>())
            .ceil() as u64,
        alternations: records().map(|record| record.alternations).sum(),
        missing_zero: plan.missing_zero,
        training_rows: prepared.used(ROWS) as u64,
        training_columns: prepared.used(COLUMNS) as u64,
        training_entries: prepared.entries as u64,
        selection: done[shown].summary.record.selection.clone(),
        command: prepared.options.command.clone(),
        annotation: prepared.options.annotation.clone(),
        terms: recipe.map_or(Vec::new(), |recipe| recipe.shares.clone()),
        positive_weight: kept
            .first()
            .filter(|_| plan.ranking)
            .map(|&term| done[term].summary.positive_weight.into()),
        plan: serde_json::to_value(&plan).unwrap_or_default(),
        ..done[finished.unwrap_or(last)].summary.record.clone()
    }
}

pub(super) fn note_outcome(
    prepared: &Prepared,
    record: &Record,
    parameters: &Parameters,
    last: &Solution,
) {
    let (job, most) = (prepared.input.job, prepared.options.max_alternations);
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
        _ if last.summary.cut_short => job.note("the validation loss was still falling at the last step of the path, so a weaker penalty may do better"),
        _ => {}
    }
}
