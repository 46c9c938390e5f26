//! The weight of each term in each of the four questions.

use super::accuracy::accuracy;
use super::answer::{Answer, Blender, Candidate};
use super::by_member::MemberWeights;
use super::selection::select;
use crate::error::Result;
use crate::fit::policy::UNJUDGED_WEIGHT;
use crate::fit::terms::{Cell, Role};
use crate::fit::validation::Sampled;
use crate::model::Question::{self, BothNew, KnownPairs, NewColumns, NewRows};
use crate::model::{QuestionAccuracy, TermShare};
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::stream::Array;

pub(in crate::fit) struct Blend {
    /// For each term, the baseline too, and each question.
    pub weights: Vec<[f32; 4]>,
    /// What multiplies those for single columns, and for single rows.
    pub(super) by_member: [MemberWeights; 2],
    /// What each question adds to the intercept.
    pub shifts: [f32; 4],
    /// Whether the model has anything of its rows' own, and so can tell the known ones.
    pub knows_rows: bool,
    pub shares: Vec<TermShare>,
    pub accuracy: Vec<QuestionAccuracy>,
    /// Held-out scores, for new rows if those can be scored at all, and else for known pairs.
    pub sample: Array<Sampled>,
}

impl Blend {
    pub fn of(blender: &Blender) -> Result<Self> {
        let (prepared, terms) = (blender.prepared, blender.terms);
        // Nothing tells one new column from another without Y, and U V' must give a new row's scores.
        let has_y = prepared.input.stores[COLUMNS].is_some();
        let wanted = |question: Question, cell: Cell| {
            has_y || !question.is_new(COLUMNS) || cell.0[ROWS] == Role::Own
        };
        let [rows, columns, both] =
            [NewRows, NewColumns, BothNew].map(|it| blender.answer(it, &|cell| wanted(it, cell)));
        let (rows, columns, both) = (rows?, columns?, both?);
        let known = known_pairs(blender, [&rows, &columns])?;
        let mut answers = [known, rows, columns, both];
        let is_own = |term: usize| {
            terms[term].cell().0[ROWS] == Role::Own
                && answers.iter().any(|it| it.weights[term] > 0.0)
        };
        let knows_rows = prepared.input.stores[ROWS].is_none() || (0..terms.len()).any(is_own);
        let source = |question: Question| {
            if knows_rows { question } else { Question::new(true, question.is_new(COLUMNS)) }
        };

        let mut blend = Self {
            weights: vec![[0.0; 4]; terms.len()],
            by_member: Default::default(),
            shifts: [0.0; 4],
            knows_rows,
            shares: shares(blender, &answers, &source),
            accuracy: Vec::new(),
            sample: Array::new(),
        };
        for question in Question::ALL {
            let (asked, answer) = (source(question), &answers[source(question) as usize]);
            let mut sample = blender.held_out.sample(asked, &answer.scores, &answer.judged_by)?;
            let is_judged = prepared.can_answer(question)
                && prepared.splits.judges(question)
                && prepared.splits.judges(asked);
            let [shift, slope] = if prepared.plan.ranking && !sample.is_empty() {
                blender.held_out.calibrate(&sample)?
            } else if is_judged
                && question.is_new(COLUMNS)
                && prepared.plan.layout.intercept
                && !sample.is_empty()
            {
                // The intercept counts each column once, but those with many entries may differ.
                // A new row needs no such shift, since the baseline has no offsets for rows.
                [blender.held_out.best_shift(asked, &answer.scores, &answer.judged_by)?, 1.0]
            } else {
                [0.0, 1.0]
            };
            sample.paced_mut().for_each(|it| it.entry.score = shift + slope * it.entry.score);
            blend.shifts[question as usize] = shift;
            for (term, weights) in blend.weights.iter_mut().enumerate() {
                weights[question as usize] =
                    slope * if term == 0 { 1.0 } else { answer.weights[term] };
            }
            if is_judged {
                blend.accuracy.push(accuracy(blender, question, asked, answer, &sample)?);
            }
            if question == Question::new(prepared.input.stores[ROWS].is_some(), false) {
                blend.sample = sample;
            }
        }
        blend.guess_unjudged(blender)?;
        blend.by_member =
            [NewRows, NewColumns].map(|it| std::mem::take(&mut answers[it as usize].by_member));
        for share in &mut blend.shares {
            let term = (0..terms.len())
                .rfind(|&term| terms[term].key() == share.key && blender.counts(term));
            let mean =
                |term: usize| blend.by_member.iter().map(|it| it.mean(term)).product::<f32>();
            for question in Question::ALL.into_iter().filter(|&it| prepared.can_answer(it)) {
                let weight =
                    term.map_or(0.0, |term| blend.weights[term][question as usize] * mean(term));
                share.weights.insert(question.key().to_owned(), weight.into());
            }
        }
        Ok(blend)
    }

    /// What multiplies a term's weights for one of its members.
    pub fn member_weight(&self, term: usize, member: usize) -> f32 {
        self.by_member.iter().map(|weights| weights.of(term, member)).product()
    }

    /// The mean of those, if the term's members have weights of their own.
    pub fn mean_member_weight(&self, term: usize) -> Option<f32> {
        self.by_member.iter().find(|weights| weights.has(term)).map(|weights| weights.mean(term))
    }

    /// Questions that no fold could ask get, with caution, what serves the nearest that one could.
    fn guess_unjudged(&mut self, blender: &Blender) -> Result<()> {
        let prepared = blender.prepared;
        for question in Question::ALL {
            let is_unjudged =
                |side: usize| question.is_new(side) && !prepared.splits.judges_new[side];
            if !prepared.can_answer(question) && prepared.plan.ranking {
                // Log odds need their intercept even where nothing else is known.
                let nearest = SIDES
                    .map(|side| question.is_new(side) && prepared.input.stores[side].is_some());
                let nearest = Question::new(nearest[ROWS], nearest[COLUMNS]) as usize;
                (self.shifts[question as usize], self.weights[0][question as usize]) =
                    (self.shifts[nearest], self.weights[0][nearest]);
            } else if !prepared.plan.ranking && SIDES.into_iter().any(is_unjudged) {
                let judged =
                    if prepared.splits.judges_new == [false, true] { NewColumns } else { NewRows };
                let candidates = blender.candidates(judged, &|cell| cell.0 == [Role::Features; 2]);
                if candidates
                    .iter()
                    .all(|it| blender.done[it.terms[0]].effects_for(question).is_none())
                {
                    for (candidate, weight) in
                        candidates.iter().zip(select(&blender.points(judged, &candidates)?))
                    {
                        self.weights[candidate.terms[0]][question as usize] =
                            UNJUDGED_WEIGHT * weight as f32;
                    }
                }
            }
        }
        Ok(())
    }
}

/// The regressions of known columns come as one, with the weights that new rows gave them, and
/// likewise those of known rows. Holding out a whole row or column is fair to any of its pairs.
fn known_pairs(blender: &Blender, answers: [&Answer; 2]) -> Result<Answer> {
    let mut candidates = blender.candidates(KnownPairs, &|_| true);
    for (side, answer) in answers.into_iter().enumerate().filter(|_| !blender.prepared.plan.ranking)
    {
        let is_part = |&term: &usize| {
            answer.weights[term] > 0.0 && blender.terms[term].cell().members() == Some(1 - side)
        };
        let terms = Vec::from_iter((1..blender.done.len()).filter(is_part));
        if !terms.is_empty() {
            candidates.push(Candidate { terms, effects: &answer.of_members });
        }
    }
    blender.weigh(KnownPairs, &candidates)
}

/// A line for each term that was tried, from the first question that keeps it.
fn shares(
    blender: &Blender,
    answers: &[Answer; 4],
    source: &dyn Fn(Question) -> Question,
) -> Vec<TermShare> {
    let mut shares = Vec::<TermShare>::new();
    for (at, term) in
        blender.terms.iter().enumerate().skip(1).filter(|it| blender.done[it.0].summary.was_tried)
    {
        let asked =
            [NewRows, NewColumns, BothNew, KnownPairs].into_iter().filter(|&it| source(it) == it);
        let answers = Vec::from_iter(asked.map(|question| &answers[question as usize]));
        let best_alone = answers.iter().max_by(|a, b| a.shares[at][1].total_cmp(&b.shares[at][1]));
        let Some(answer) = answers.iter().find(|it| it.weights[at] > 0.0).or(best_alone) else {
            continue;
        };
        let ([share, held_out_gain], weight) =
            (answer.shares[at], answer.weights[at] * answer.by_member.mean(at));
        let (key, name) = (term.key().to_owned(), term.name().to_owned());
        let line = TermShare {
            key,
            name,
            weight: weight.into(),
            share,
            held_out_gain,
            weights: Default::default(),
        };
        match shares.last_mut().filter(|last| last.key == line.key) {
            Some(last) if blender.counts(at) => *last = line,
            Some(_) => {}
            None => shares.push(line),
        }
    }
    shares
}
