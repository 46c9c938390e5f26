//! The blend for one question.

use super::by_member::MemberWeights;
use super::selection::select;
use crate::error::Result;
use crate::fit::policy::SIGNIFICANT;
use crate::fit::preprocess::Prepared;
use crate::fit::terms::{Cell, Fitted, Term};
use crate::fit::validation::{Effects, OutOfFold, Points, UnitLosses};
use crate::model::Question;
use crate::objective::SIDES;
use crate::stream::Array;

/// The terms fitted so far. The first is the baseline.
#[derive(Clone, Copy)]
pub(in crate::fit) struct Blender<'a> {
    pub prepared: &'a Prepared<'a>,
    pub held_out: &'a OutOfFold<'a>,
    pub terms: &'a [Box<dyn Term>],
    pub done: &'a [Fitted],
}

/// Terms that are weighed as one.
pub(super) struct Candidate<'a> {
    pub terms: Vec<usize>,
    pub effects: &'a Effects,
}

pub(in crate::fit) struct Answer {
    /// For each term. Those that each member weighs in its own way have 1 here.
    pub(super) weights: Vec<f32>,
    pub(super) by_member: MemberWeights,
    /// The cells of the terms that were kept.
    kept: Vec<Cell>,
    /// The held-out scores, and the part of them from terms with members of the known side.
    pub scores: Array<f32>,
    pub of_members: Effects,
    pub losses: UnitLosses,
    /// The questions whose folds held out the pairs that those scores are honest for.
    pub(super) judged_by: Vec<Question>,
    /// For each term: its part of what the terms add, and the fraction of the loss that it removes alone.
    pub(super) shares: Vec<[f64; 2]>,
}

impl Answer {
    pub fn keeps(&self, cell: Cell) -> bool {
        self.kept.contains(&cell)
    }
}

impl<'a> Blender<'a> {
    pub fn baseline(&self, question: Question) -> &'a [f32] {
        &self.done[0].effects_for(question).expect("the baseline answers every question").values
    }

    /// Whether a term is finished, and no later one of its key is.
    pub fn counts(&self, term: usize) -> bool {
        let is_finished = |term: usize| self.done[term].piece.is_some();
        let replaces =
            |later: usize| is_finished(later) && self.terms[later].key() == self.terms[term].key();
        is_finished(term) && !(term + 1..self.done.len()).any(replaces)
    }

    /// The terms whose cells are `wanted`, and that have held-out effects for a question.
    pub(super) fn candidates(
        &self,
        question: Question,
        wanted: &dyn Fn(Cell) -> bool,
    ) -> Vec<Candidate<'a>> {
        let terms = (1..self.done.len())
            .filter(|&term| self.counts(term) && wanted(self.terms[term].cell()));
        terms
            .filter_map(|term| {
                Some(Candidate {
                    terms: vec![term],
                    effects: self.done[term].effects_for(question)?,
                })
            })
            .collect()
    }

    pub fn answer(&self, question: Question, wanted: &dyn Fn(Cell) -> bool) -> Result<Answer> {
        self.weigh(question, &self.candidates(question, wanted))
    }

    pub(super) fn points(&self, question: Question, candidates: &[Candidate]) -> Result<Points> {
        let effects = Vec::from_iter(candidates.iter().map(|candidate| candidate.effects));
        self.held_out.points(question, self.baseline(question), &effects)
    }

    /// Known pairs are judged where the folds of all candidates overlap. Without those that were
    /// dropped there may be far more such pairs.
    fn refit_kept(&self, candidates: &[Candidate], weights: &mut [f64]) -> Result<()> {
        let kept = Vec::from_iter((0..candidates.len()).filter(|&at| weights[at] > 0.0));
        let effects = Vec::from_iter(kept.iter().map(|&at| candidates[at].effects));
        let question = Question::KnownPairs;
        let points = self.held_out.points(question, self.baseline(question), &effects)?;
        let start = Vec::from_iter(kept.iter().map(|&at| weights[at]));
        let refitted = points.fit(&Vec::from_iter(0..kept.len()), &start);
        for (at, weight) in kept.into_iter().zip(refitted) {
            weights[at] = weight;
        }
        Ok(())
    }

    pub(super) fn weigh(&self, question: Question, candidates: &[Candidate]) -> Result<Answer> {
        self.prepared.input.job.check()?;
        let points = self.points(question, candidates)?;
        let mut common = select(&points);
        if question == Question::KnownPairs && !self.prepared.plan.ranking {
            self.refit_kept(candidates, &mut common)?;
        }
        let null = points.losses(&[]);
        let alone = (0..candidates.len()).map(|at| points.fit(&[at], &vec![1.0; candidates.len()]));
        let gains_alone =
            Vec::from_iter(alone.map(|weights| points.losses(&weights).gain_over(&null)));
        let mut scores = Array::from_slice(self.baseline(question))?;
        let mut of_members = self.held_out.zeros(question)?;
        // The known side of a question that has just one.
        let side =
            SIDES.into_iter().find(|&side| !question.is_new(side) && question.is_new(1 - side));
        let has_members = |at: usize| {
            side.is_some() && self.terms[candidates[at].terms[0]].cell().members() == side
        };
        for (at, candidate) in candidates.iter().enumerate().filter(|it| common[it.0] > 0.0) {
            add(&mut scores, common[at] as f32, &candidate.effects.values);
            if has_members(at) {
                add(&mut of_members, common[at] as f32, &candidate.effects.values);
            }
        }
        let (mut weights, mut by_member) = (vec![0.0; self.done.len()], MemberWeights::default());
        let own = Vec::from_iter((0..candidates.len()).filter(|&at| has_members(at)));
        if let Some(side) = side.filter(|_| !own.is_empty() && !self.prepared.plan.ranking) {
            let terms =
                Vec::from_iter(own.iter().map(|&at| {
                    (&candidates[at], common[at], gains_alone[at].z() > 2.0 * SIGNIFICANT)
                }));
            let changes;
            (by_member, changes) = MemberWeights::fit(self, question, side, &terms, &scores)?;
            add(&mut scores, 1.0, &changes);
            add(&mut of_members, 1.0, &changes);
            own.iter().for_each(|&at| common[at] = by_member.mean(candidates[at].terms[0]).into());
        }
        let (sizes, null) = (points.sizes(&common), null.summary().loss.max(f64::MIN_POSITIVE));
        let (mut shares, mut kept, mut judged_by) =
            (vec![[0.0; 2]; self.done.len()], Vec::new(), Vec::new());
        for (at, candidate) in candidates.iter().enumerate() {
            for &term in &candidate.terms {
                shares[term] = [
                    sizes[at] / sizes.iter().sum::<f64>().max(f64::MIN_POSITIVE),
                    (gains_alone[at].summary().loss / null).max(0.0),
                ];
                if common[at] > 0.0 {
                    weights[term] = if by_member.has(term) { 1.0 } else { common[at] as f32 };
                    kept.push(self.terms[term].cell());
                    judged_by.extend(candidate.effects.judged_by);
                }
            }
        }
        let losses = self.held_out.losses(question, &scores, &judged_by)?;
        let of_members =
            Effects { serves: Vec::new(), judged_by: Some(question), values: of_members };
        Ok(Answer { weights, by_member, kept, scores, of_members, losses, judged_by, shares })
    }
}

fn add(sums: &mut Array<f32>, weight: f32, terms: &Array<f32>) {
    sums.paced_mut().zip(terms.paced()).for_each(|(sum, term)| *sum += weight * term);
}
