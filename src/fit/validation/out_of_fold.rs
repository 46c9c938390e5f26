//! The pairs on which each question is judged, and all that is computed from scores of them.
//!
//! A term gives one number for each such pair, in the user's units. Under a loss the pairs are the
//! training entries, whatever the question. For a ranking they are the question's own lists.

use bytemuck::{Pod, Zeroable};

use super::criterion::{Criterion, Point, Points};
use super::folds::Folds;
use super::pairs::Pairs;
use super::rankings::Rankings;
use super::unit_losses::UnitLosses;
use crate::error::Result;
use crate::fit::policy::{SAMPLED_PAIRS, TOP};
use crate::fit::preprocess::{Prepared, Scaling};
use crate::kernel::LANE;
use crate::model::{HeldOut, Question};
use crate::objective::{COLUMNS, Loss, ROWS, WINDOW};
use crate::random::mix;
use crate::stream::{Array, pace};

/// A held-out entry, with the fold that scored it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(in crate::fit) struct Sampled {
    pub entry: HeldOut,
    pub fold: u16,
    /// −1 if its value is censored below, and 1 if above.
    pub open_end: i16,
}

impl Sampled {
    pub fn new(entry: HeldOut, fold: u8, [lower, upper]: [f32; 2]) -> Self {
        let open_end = i16::from(upper.is_infinite()) - i16::from(lower.is_infinite());
        Self { entry, fold: fold.into(), open_end }
    }
}

/// What a term adds to the baseline's score of each pair, by a fold that did not see the pair.
pub(in crate::fit) struct Effects {
    /// The questions that they may be weighed for.
    pub serves: Vec<Question>,
    /// The question whose folds say which pairs were held out. Without one, all were.
    pub judged_by: Option<Question>,
    pub values: Array<f32>,
}

pub(in crate::fit) struct OutOfFold<'a> {
    prepared: &'a Prepared<'a>,
    pub loss: Loss,
    pub pairs: Pairs,
    rankings: Option<[Rankings; 4]>,
}

impl<'a> OutOfFold<'a> {
    /// The paper's model alone has a use for the pairs only in the search for findings.
    pub fn new(prepared: &'a Prepared<'a>, loss: Loss, with_pairs: bool) -> Result<Self> {
        let pairs = if with_pairs { Pairs::of(prepared, loss)? } else { Pairs::default() };
        let mut all = Self { prepared, loss, pairs, rankings: None };
        if prepared.plan.ranking && with_pairs {
            let splits = &prepared.splits;
            let by_rows = splits.hiding([splits.judges_new[ROWS], false]);
            let mut rankings: [Rankings; 4] = Default::default();
            for question in Question::ALL.into_iter().filter(|&it| prepared.can_answer(it)) {
                // Terms that hold out rows can rank a known row's pairs only if they held it out.
                let may_list = |row| {
                    !by_rows.hides[ROWS]
                        || question.is_new(COLUMNS)
                        || by_rows.judging(row, 0).is_some()
                };
                rankings[question as usize] =
                    Rankings::of(prepared, &all.pairs, splits.asking(question), may_list)?;
            }
            all.rankings = Some(rankings);
        }
        Ok(all)
    }

    /// The lists of the rows that `folds` hide, in a fit that is no ranking itself.
    pub fn ranking_new_rows(prepared: &'a Prepared<'a>, loss: Loss, folds: Folds) -> Result<Self> {
        let pairs = Pairs::of(prepared, loss)?;
        let mut rankings: [Rankings; 4] = Default::default();
        rankings[Question::NewRows as usize] = Rankings::of(prepared, &pairs, folds, |_| true)?;
        Ok(Self { prepared, loss, pairs, rankings: Some(rankings) })
    }

    /// The lists of a question, if the fit is a ranking.
    pub fn rankings(&self, question: Question) -> Option<&Rankings> {
        self.rankings.as_ref().map(|all| &all[question as usize])
    }

    pub fn zeros(&self, question: Question) -> Result<Array<f32>> {
        Array::cold_zeros(
            self.rankings(question).map_or(self.pairs.list.len(), |it| it.columns.len()),
        )
    }

    /// Sets `values` to the `score` of each pair for which one of `folds` is responsible. A pair
    /// that no fitted fold holds out goes to the first.
    #[inline(always)]
    pub fn fill(
        &self,
        values: &mut Array<f32>,
        question: Question,
        (folds, fold): (Folds, u8),
        score: impl Fn([u32; 2]) -> f32,
    ) {
        let side = usize::from(question == Question::NewColumns);
        let is_own = |label: u8| label == fold || (fold == 0 && usize::from(label) >= folds.fitted);
        let Some(rankings) = self.rankings(question) else {
            for (value, pair) in values.paced_mut().zip(self.pairs.list.paced()) {
                if is_own(folds.of_pair(pair.at[ROWS], pair.at[COLUMNS])[side]) {
                    *value = score(pair.at);
                }
            }
            return;
        };
        let own = Vec::from_iter(rankings.lists.iter().filter(|list| {
            let by_row = folds.of_side(ROWS).get(list.row as usize).filter(|_| side == ROWS);
            is_own(by_row.copied().unwrap_or(list.fold as u8))
        }));
        // Lists have nearly the same columns, so a few take turns while those are in the cache.
        for lists in own.chunks(LANE) {
            let longest = lists.iter().map(|list| list.span().len()).max().unwrap_or(0);
            for first in (0..longest).step_by(WINDOW) {
                for list in lists {
                    pace(8 * WINDOW);
                    for at in list.span().skip(first).take(WINDOW) {
                        values[at] = score([list.row, rankings.columns[at]]);
                    }
                }
            }
        }
    }

    /// Replaces each value by a function of its place, its pair and itself.
    pub fn map(
        &self,
        values: &mut Array<f32>,
        question: Question,
        change: impl Fn(usize, [u32; 2], f32) -> f32,
    ) {
        let Some(rankings) = self.rankings(question) else {
            for (at, (value, pair)) in
                values.iter_mut().zip(self.pairs.list.paced_beside(0, 48)).enumerate()
            {
                *value = change(at, pair.at, *value);
            }
            return;
        };
        for list in &rankings.lists {
            for (at, &column) in list.span().zip(rankings.columns.read(list.span())) {
                values[at] = change(at, [list.row, column], values[at]);
            }
        }
    }

    /// A new column's own scale is unknown, so all such are judged on the common one.
    pub fn scaling(&self, question: Question) -> &Scaling {
        &self.prepared.scalings[usize::from(question.is_new(COLUMNS))]
    }

    /// The folds that must all have held out a pair, for it to be judged.
    fn masks(&self, judged_by: &[Question]) -> Vec<Folds<'a>> {
        let needed = Question::ALL.into_iter().filter(|question| judged_by.contains(question));
        needed.map(|question| self.prepared.splits.asking(question)).collect()
    }

    /// About [`SAMPLED_PAIRS`] of the entries that `masks` hold out, by their places in the list.
    fn judged<'s>(&'s self, masks: &'s [Folds]) -> impl Iterator<Item = usize> + 's {
        let held_out = move || {
            let all = self.pairs.list.paced_beside(0, 96).enumerate();
            all.filter(|(_, it)| {
                masks.iter().all(|folds| folds.judging(it.at[ROWS], it.at[COLUMNS]).is_some())
            })
        };
        let stride = held_out().count().div_ceil(SAMPLED_PAIRS) as u64;
        held_out().map(|it| it.0).filter(move |&entry| mix(entry as u64).is_multiple_of(stride))
    }

    /// The pairs on which `candidates` can be weighed against each other, on top of `base`.
    pub fn points(
        &self,
        question: Question,
        base: &[f32],
        candidates: &[&Effects],
    ) -> Result<Points> {
        match self.rankings(question) {
            Some(rankings) => shortlists(rankings, base, candidates),
            None => {
                let judged_by =
                    Vec::from_iter(candidates.iter().filter_map(|effects| effects.judged_by));
                self.entry_points(question, base, candidates, &judged_by)
            }
        }
    }

    fn entry_points(
        &self,
        question: Question,
        base: &[f32],
        candidates: &[&Effects],
        judged_by: &[Question],
    ) -> Result<Points> {
        let folds = self.prepared.splits.hiding([ROWS, COLUMNS].map(|side| question.is_new(side)));
        let mut points = Points::new(Criterion::Loss(self.loss), candidates.len());
        for entry in self.judged(&self.masks(judged_by)) {
            let pair = &self.pairs.list[entry];
            let [centre, scale] = self.scaling(question).of(pair.at[COLUMNS] as usize);
            let point = Point {
                unit: folds.unit(pair.at[folds.unit_side()]),
                list: 0,
                weight: pair.weight,
                target: pair.target([centre, scale]),
                base: (base[entry] - centre) / scale,
            };
            points.push(point, candidates.iter().map(|effects| effects.values[entry] / scale))?;
        }
        Ok(points)
    }

    /// The losses of whole scores, on the pairs that the folds of `judged_by` hold out.
    pub fn losses(
        &self,
        question: Question,
        scores: &[f32],
        judged_by: &[Question],
    ) -> Result<UnitLosses> {
        let Some(rankings) = self.rankings(question) else {
            return Ok(self.entry_points(question, scores, &[], judged_by)?.losses(&[]));
        };
        let mut losses = UnitLosses::default();
        for list in &rankings.lists {
            let wanted = rankings.wanted.read(list.span()).iter().map(|&wanted| wanted != 0);
            losses.add(
                list.row,
                1.0 - super::rankings::ndcg(scores[list.span()].iter().copied().zip(wanted)),
                1.0,
            );
        }
        Ok(losses)
    }

    /// Held-out pairs with their scores: all of them, or an even sample if they are many.
    pub fn sample(
        &self,
        question: Question,
        scores: &[f32],
        judged_by: &[Question],
    ) -> Result<Array<Sampled>> {
        let Some(rankings) = self.rankings(question) else {
            let folds = self.prepared.splits.asking(question);
            return Array::collect(self.judged(&self.masks(judged_by)).map(|entry| {
                let pair = &self.pairs.list[entry];
                let (column, value, score) = (pair.at[COLUMNS], pair.value, scores[entry]);
                let weight = pair.weight * self.pairs.mean_weight as f32;
                let fold = folds.of_pair(pair.at[ROWS], column)[0];
                Sampled::new(
                    HeldOut { column, value, score, weight },
                    fold,
                    pair.target([0.0, 1.0]),
                )
            }));
        };
        let (stride, mut sample) =
            (rankings.columns.len().div_ceil(SAMPLED_PAIRS).max(1), Array::new());
        for list in &rankings.lists {
            for at in list.span().filter(|&at| {
                rankings.wanted[at] != 0 || mix(at as u64).is_multiple_of(stride as u64)
            }) {
                let (column, value) = (rankings.columns[at], f32::from(rankings.wanted[at]));
                let weight =
                    if value > 0.0 { 1.0 } else { rankings.unwanted_weight * stride as f32 };
                let entry = HeldOut { column, value, score: scores[at], weight };
                sample.push(Sampled::new(entry, list.fold as u8, [value; 2]))?;
            }
        }
        Ok(sample)
    }

    /// What a constant adds to `scores` to give the least loss, less as much as chance explains.
    pub fn best_shift(
        &self,
        question: Question,
        scores: &[f32],
        judged_by: &[Question],
    ) -> Result<f32> {
        let unit = self.scaling(question).common[1];
        // Weights are never negative, so each sign is a candidate.
        let [up, down] = [unit, -unit].map(|value| -> Result<Effects> {
            let values = Array::collect(std::iter::repeat_n(value, scores.len()))?;
            Ok(Effects { serves: Vec::new(), judged_by: None, values })
        });
        let points = self.entry_points(question, scores, &[&up?, &down?], judged_by)?;
        let null = points.losses(&[]);
        let mut shift = 0.0;
        for (at, sign) in [1.0, -1.0].into_iter().enumerate() {
            let weights = points.fit(&[at], &[0.0; 2]);
            // An estimate has twice the z-score of what it gains.
            let z = 2.0 * points.losses(&weights).gain_over(&null).z();
            if z > 1.0 {
                shift += sign * weights[at] * (1.0 - z.powi(-2));
            }
        }
        Ok(unit * shift as f32)
    }

    /// Platt's scaling: the intercept and the slope that turn a ranking's scores into log odds.
    pub fn calibrate(&self, sample: &[Sampled]) -> Result<[f32; 2]> {
        let mut points = Points::new(Criterion::Loss(Loss::Logistic), 2);
        let (mut positive, mut all) = (0.5, 1.0);
        for Sampled { entry, .. } in sample {
            let (target, weight) = ([2.0 * entry.value - 1.0; 2], entry.weight);
            points.push(
                Point { target, weight, ..Point::zeroed() },
                [1.0, entry.score].into_iter(),
            )?;
            (positive, all) = (positive + f64::from(weight * entry.value), all + f64::from(weight));
        }
        let intercept = f64::from(self.prepared.plan.layout.intercept);
        let start = vec![intercept * (positive / (all - positive)).ln(), 0.1];
        // The slope keeps the order, and stays finite when the scores separate the classes.
        let line = points.minimise(
            Loss::Logistic,
            start,
            &[[-30.0 * intercept, 30.0 * intercept], [1e-3, 100.0]],
        );
        Ok([line[0] as f32, line[1] as f32])
    }
}

/// Of each list, the wanted pairs and those that any one candidate puts near the top.
fn shortlists(rankings: &Rankings, base: &[f32], candidates: &[&Effects]) -> Result<Points> {
    let mut points = Points::new(Criterion::Ranking, candidates.len());
    for (number, list) in (0..).zip(&rankings.lists) {
        let mut kept = rankings.wanted.read(list.span()).to_vec();
        let mut keep_best = |score: &dyn Fn(usize) -> f32| {
            let mut order = Vec::from_iter(list.span());
            let depth = (10 * TOP).min(order.len() - 1);
            order.select_nth_unstable_by(depth, |&a, &b| {
                score(b).total_cmp(&score(a)).then(a.cmp(&b))
            });
            order[..=depth].iter().for_each(|at| kept[at - list.span().start] = 1);
        };
        keep_best(&|at| base[at]);
        for effects in candidates {
            keep_best(&|at| effects.values[at]);
            keep_best(&|at| base[at] + effects.values[at]);
        }
        for (at, _) in list.span().zip(kept).filter(|pair| pair.1 != 0) {
            let target = [rankings.wanted[at].into(); 2];
            let point = Point { unit: list.row, list: number, weight: 1.0, target, base: base[at] };
            points.push(point, candidates.iter().map(|effects| effects.values[at]))?;
        }
    }
    Ok(points)
}

impl Effects {
    /// From folds that hide rows and columns at once: each entry's effect by its row's fold, and
    /// by its column's. Where the two are one fold, it judges a pair in which both are new.
    pub fn of_both_hidden(
        prepared: &Prepared,
        [by_row, by_column]: [Array<f32>; 2],
    ) -> Result<Vec<Self>> {
        let of =
            |question, values| Self { serves: vec![question], judged_by: Some(question), values };
        Ok(match prepared.splits.judges_new {
            [true, true] => vec![
                of(Question::BothNew, by_row.try_clone()?),
                of(Question::NewRows, by_row),
                of(Question::NewColumns, by_column),
            ],
            [false, true] => vec![of(Question::NewColumns, by_column)],
            [_, false] => vec![of(Question::NewRows, by_row)],
        })
    }
}
