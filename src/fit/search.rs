//! Hands the columns to the search for findings, in rounds that ranks share and that can be saved.

use rayon::prelude::*;
use serde_json::Value;

use super::batches::{Batch, Batches};
use super::checkpoint::Work;
use super::policy::ENOUGH;
use super::preprocess::Prepared;
use super::session::{Resumable, Session};
use super::validation::{Groups, OutOfFold};
use crate::cluster::gather;
use crate::error::Result;
use crate::findings::{self, Categories, Clusters, Column, Features, Found, Kinship};
use crate::job::Job;
use crate::kernel::LANE;
use crate::model::Searched;
use crate::objective::{COLUMNS, Loss, ROWS};
use crate::readable::counted;
use crate::stream::Array;
use crate::stream::archive::ArchiveWriter;

#[derive(Default)]
pub(super) struct Findings {
    pub searched: Searched,
    /// A member's column is still a position among all columns.
    pub found: Found,
    /// How many columns have been searched.
    done: usize,
}

impl Resumable for Findings {
    fn save(&self, writer: &mut ArchiveWriter) -> Result<Value> {
        writer.array("findings.members", &self.found.members)?;
        writer.array("findings.variances", &self.found.variances)?;
        writer.array("findings.crowded", &self.found.crowded)?;
        writer.array("findings.passes", &[self.found.passes])?;
        Ok(self.done.into())
    }
}

fn reason_not_to(prepared: &Prepared) -> Option<Findings> {
    let searched = match prepared.statistics[ROWS] {
        _ if !prepared.options.search_findings || prepared.recipe.is_some() => Searched::TurnedOff,
        None => Searched::NoFeatures,
        Some(_) if prepared.plan.implicit_zeros => Searched::ImplicitZeros,
        Some(_) => return None,
    };
    Some(Findings { searched, ..Findings::default() })
}

/// After the paper's model alone, whose last `state` stays in the checkpoints.
pub(super) fn without_blend(session: Session, state: &dyn Resumable) -> Result<Findings> {
    if let Some(findings) = reason_not_to(session.prepared) {
        return Ok(findings);
    }
    let held_out = OutOfFold::new(session.prepared, session.held_out.loss, true)?;
    let features = [session.prepared.regressors(ROWS)?, None];
    search(Session { held_out: &held_out, features: &features, ..session }, Some(state))
}

pub(super) fn with_blend(session: Session) -> Result<Findings> {
    reason_not_to(session.prepared).map_or_else(|| search(session, None), Ok)
}

pub(super) fn note_relatives(kinship: &Kinship, job: &Job) {
    if kinship.has_close_relatives() {
        job.note(
            "most rows have close relatives in X, so the held-out figures hold for relatives of the \
             training rows; --fold-groups auto, or a table of groups, tests on unrelated ones",
        );
    }
}

/// The user's groups of rows, or else what X says of their kinship. Also returns the passes.
fn clusters(session: &Session) -> Result<(Clusters, f64)> {
    let (prepared, job, in_use) = (session.prepared, session.job(), &session.prepared.in_use[ROWS]);
    // Where a given penalty leaves the folds out, groups that do not fit have never been an error.
    if !prepared.input.tables.fold_groups.is_empty()
        && let Ok(Groups { side: ROWS, group_of, .. }) =
            Groups::of(prepared.input, &prepared.options)
    {
        return Ok((Clusters::of_groups(&group_of)?, 0.0));
    }
    let kinship = Kinship::of(session.regressors(ROWS), in_use, job)?;
    if prepared.splits.judges_new[ROWS] && prepared.splits.groups(ROWS).is_none() {
        note_relatives(&kinship, job);
    }
    Ok((kinship.clusters(in_use, job)?, Kinship::PASSES))
}

fn search(session: Session, state: Option<&dyn Resumable>) -> Result<Findings> {
    let (prepared, job, x) = (session.prepared, session.job(), session.regressors(ROWS));
    let (Some(statistics), Some(store)) = (&prepared.statistics[ROWS], prepared.input.stores[ROWS])
    else {
        return Ok(Findings::default());
    };
    job.log("looking for the features that the data supports");
    let mut findings = Findings { searched: Searched::Yes, ..Findings::default() };
    if let Some((done, archive)) = session.checkpointer.findings(session.work(None))? {
        let (members, crowded) =
            (archive.array("findings.members")?, archive.array("findings.crowded")?);
        let passes = archive.optional_array::<f64>("findings.passes")?.iter().sum();
        let variances = archive.optional_array("findings.variances")?;
        (findings.found, findings.done) = (Found { members, variances, crowded, passes }, done);
    }
    let columns =
        Batches::of(prepared, &session.held_out.pairs, COLUMNS, |_, count| count >= ENOUGH)?;
    let index = columns.has_short().then(|| x.index_rows()).transpose()?;
    let (all, rows) = (&statistics.candidates, prepared.used(ROWS));
    let (clusters, passes) = clusters(&session)?;
    let categories = Categories::of(store, x, all, &prepared.in_use[ROWS])?;
    let causes = statistics.distinct + all.duplicates.len();
    let features = Features { x, all, categories: &categories, cut: None, rows, causes };
    while findings.done < columns.len() {
        let round = columns.round(findings.done, LANE, job.cluster());
        let outcome = round.batches.par_iter().with_max_len(1).map(|batch| {
            let gathered =
                batch.members().iter().map(|&number| column(&session, number, &clusters));
            let mut gathered = gathered.collect::<Result<Vec<_>>>()?;
            let (Batch::Short(_), Some(index)) = (batch, &index) else {
                return findings::search(features, gathered, job);
            };
            let rows = renumber(&mut gathered[0].rows)?;
            let cut = Features { x: &index.cut(&rows)?, cut: Some(&rows), ..features };
            Ok(Found { passes: 0.0, ..findings::search(cut, gathered, job)? })
        });
        let (outcome, mut own) = (outcome.collect::<Result<Vec<_>>>(), Found::default());
        for found in session
            .checkpointer
            .unless_stopped(outcome, Work { findings: Some(&findings), ..session.work(state) })?
        {
            own.members.extend_from_slice(&found.members)?;
            own.variances.extend_from_slice(&found.variances)?;
            own.crowded.extend_from_slice(&found.crowded)?;
            own.passes += found.passes;
        }
        findings.found.passes += job.cluster().sum(own.passes);
        findings.found.members.extend_from_slice(&gather(job.cluster(), own.members)?)?;
        findings.found.variances.extend_from_slice(&gather(job.cluster(), own.variances)?)?;
        findings.found.crowded.extend_from_slice(&gather(job.cluster(), own.crowded)?)?;
        findings.done = round.end;
        job.progress("columns searched", findings.done as u64, columns.len() as u64);
        job.detail(format!(
            "round of findings: {} of {} columns are done",
            findings.done,
            columns.len()
        ));
        session
            .checkpointer
            .save_if_due(Work { findings: Some(&findings), ..session.work(state) })?;
    }
    findings.found.passes += passes + categories.passes;
    findings.found.crowded.sort_unstable();
    let is_crowded = |column: usize| findings.found.crowded.binary_search(&(column as u32)).is_ok();
    if let (count @ 1.., names) = prepared.input.name_columns(is_crowded)? {
        let columns = counted(count, "column", "columns");
        job.note(format!("the search for findings reached its limit in {columns} that may have more effects: {names}"));
    }
    Ok(findings)
}

/// Numbers ascending `rows` from zero, and returns what they were.
fn renumber(rows: &mut Array<u32>) -> Result<Array<u32>> {
    let mut distinct = Array::new();
    for row in rows.paced_mut() {
        if distinct.last() != Some(row) {
            distinct.push(*row)?;
        }
        *row = distinct.len() as u32 - 1;
    }
    Ok(distinct)
}

fn column(session: &Session, number: u32, clusters: &Clusters) -> Result<Column> {
    let (prepared, pairs) = (session.prepared, &session.held_out.pairs);
    let has_classes = prepared.labels.classes.is_some();
    let loss = if has_classes { Loss::Logistic } else { session.held_out.loss };
    let (scale, covariates) =
        (prepared.scalings[0].of(number as usize), &prepared.covariates[ROWS].0);
    let mut column = Column::empty(number, loss);
    (column.unit, column.covariate_count) = (scale[1].into(), covariates.count);
    for (_, pair) in pairs.of_member(COLUMNS, number).filter(|it| it.1.weight > 0.0) {
        let (row, target) = (
            pair.at[ROWS],
            if has_classes { [2.0 * pair.value - 1.0; 2] } else { pair.target(scale) },
        );
        column.rows.push(row)?;
        column.targets.extend_from_slice(&target[..loss.target_len()])?;
        column.weights.push(pair.weight)?;
        column.values.push(pair.value)?;
        column.covariates.extend_from_slice(covariates.of(row as usize))?;
    }
    column.clusters = clusters.among(&column.rows)?;
    Ok(column)
}
