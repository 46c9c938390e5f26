//! What a term is given: the data, the terms before it, and a way to save and resume its state.

use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::blend::Blender;
use super::checkpoint::{Checkpointer, Work};
use super::preprocess::Prepared;
use super::terms::{Fitted, Piece, Term};
use super::validation::{Offsets, OutOfFold, Pair};
use crate::error::Result;
use crate::job::Job;
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS};
use crate::solver::regression::Regressors;
use crate::stream::Array;
use crate::stream::archive::{Archive, ArchiveWriter};

/// The state of some work between two of its rounds.
pub(super) trait Resumable {
    /// Writes its arrays, and returns the rest.
    fn save(&self, writer: &mut ArchiveWriter) -> Result<Value>;
}

#[derive(Clone, Copy)]
pub(super) struct Session<'a> {
    pub prepared: &'a Prepared<'a>,
    pub held_out: &'a OutOfFold<'a>,
    pub features: &'a [Option<Regressors<'a>>; 2],
    pub offsets: &'a OnceLock<Offsets>,
    /// The plan, and the results of its first terms.
    pub terms: &'a [Box<dyn Term>],
    pub done: &'a [Fitted],
    /// What a trial fit measured: the scale of the noise, and its passes over X.
    pub noise: Option<[f64; 2]>,
    pub checkpointer: &'a Checkpointer<'a>,
}

impl<'a> Session<'a> {
    pub fn job(&self) -> &'a Job {
        self.prepared.input.job
    }

    /// The side must have features.
    pub fn regressors(&self, side: usize) -> &'a Regressors<'a> {
        self.features[side].as_ref().expect("a term is planned only with its features")
    }

    pub fn blender(&self) -> Blender<'a> {
        Blender {
            prepared: self.prepared,
            held_out: self.held_out,
            terms: self.terms,
            done: self.done,
        }
    }

    /// The baseline's held-out score of each pair of a question.
    pub fn baseline(&self, question: Question) -> &'a [f32] {
        self.blender().baseline(question)
    }

    pub fn baseline_piece(&self) -> &'a Piece {
        self.done[0].piece.as_ref().expect("the baseline is always finished")
    }

    /// The offsets of rows and columns from the baseline of a new column, in the common unit.
    pub fn offsets(&self) -> Result<&'a Offsets> {
        if self.offsets.get().is_none() {
            let (scaling, base) = (&self.prepared.scalings[1], self.baseline(Question::BothNew));
            let [centre, unit] = scaling.common;
            let base = |entry: usize, _: &Pair| (base[entry] - centre) / unit;
            let offsets = Offsets::fit(
                self.prepared,
                &self.held_out.pairs,
                (self.held_out.loss, scaling),
                0.0,
                base,
            )?;
            let _ = self.offsets.set(offsets);
        }
        Ok(self.offsets.get().expect("they were just set"))
    }

    /// Each entry's score by the offsets of the side that is known in a question, from all entries.
    pub fn in_sample_baseline(&self, question: Question) -> Result<Array<f32>> {
        let (prepared, pairs) = (self.prepared, &self.held_out.pairs.list);
        let is_new = question.is_new(COLUMNS);
        let mut scores = Array::collect(
            pairs
                .paced()
                .map(|pair| self.baseline_piece().baseline_score(prepared, pair.at, is_new)),
        )?;
        if is_new && prepared.plan.layout.intercept {
            let (offsets, unit) = (self.offsets()?, prepared.scalings[1].common[1]);
            for (score, pair) in scores.paced_mut().zip(pairs.paced()) {
                *score += unit
                    * (offsets.global + offsets.members[ROWS][pair.at[ROWS] as usize][0]) as f32;
            }
        }
        Ok(scores)
    }

    /// What the checkpoint holds of the work in hand, if it was made during that.
    pub fn resumed<T: DeserializeOwned>(&self) -> Result<Option<(T, &'a Archive)>> {
        self.checkpointer.state(self.work(None))
    }

    pub fn is_resuming(&self) -> bool {
        matches!(self.resumed::<Value>(), Ok(Some(_)))
    }

    pub fn work<'s>(&'s self, state: Option<&'s dyn Resumable>) -> Work<'s> {
        Work { noise: self.noise, done: self.done, state, findings: None }
    }

    /// Passes `outcome` on. If the job was asked to stop, `state` is saved first.
    pub fn unless_stopped<T>(&self, outcome: Result<T>, state: &dyn Resumable) -> Result<T> {
        self.checkpointer.unless_stopped(outcome, self.work(Some(state)))
    }

    pub fn save_if_due(&self, state: &dyn Resumable) -> Result<()> {
        self.checkpointer.save_if_due(self.work(Some(state)))
    }
}
