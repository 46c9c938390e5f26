//! Weights of single rows or columns, drawn towards the common ones.
//!
//! How far they may stray is estimated from all members. A term that the common weights drop comes
//! back for the members whose own entries confirm it.

use nalgebra::DMatrix;

use super::answer::{Blender, Candidate};
use crate::error::Result;
use crate::fit::policy::{
    ENOUGH, FOLDS, LARGEST_WEIGHT, PILOT_MEMBERS, SIGNIFICANT, WEIGHT_SPREADS,
};
use crate::fit::validation::{Folds, Pair, bounded_step, mixture_prior, posterior};
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS};
use crate::random::mix;
use crate::stream::Array;

#[derive(Default)]
pub(in crate::fit) struct MemberWeights {
    pub(super) terms: Vec<usize>,
    /// A weight for each member and term, and each term's mean over the members in use.
    pub(super) weights: Array<f32>,
    pub(super) means: Vec<f32>,
}

/// A member's held-out log likelihood near the common weights: its gradient, and its Hessian.
#[derive(Clone)]
struct Expansion(Vec<f64>, Vec<f64>);

struct Members<'a> {
    blender: &'a Blender<'a>,
    question: Question,
    side: usize,
    folds: Folds<'a>,
    effects: Vec<&'a [f32]>,
    common: Vec<f64>,
    scores: &'a [f32],
}

impl MemberWeights {
    pub(super) fn has(&self, term: usize) -> bool {
        self.terms.contains(&term)
    }

    pub(super) fn mean(&self, term: usize) -> f32 {
        self.terms.iter().position(|&it| it == term).map_or(1.0, |at| self.means[at])
    }

    pub(super) fn of(&self, term: usize, member: usize) -> f32 {
        let at = self.terms.iter().position(|&it| it == term);
        at.map_or(1.0, |at| self.weights.look_up(member * self.terms.len() + at))
    }

    /// `terms` come with their common weights, under which the pairs have these `scores`, and with
    /// whether each gains clearly when it is alone. Also
    /// returns how each score changes, under the weights that the member's other entries give.
    pub(super) fn fit(
        blender: &Blender,
        question: Question,
        side: usize,
        terms: &[(&Candidate, f64, bool)],
        scores: &[f32],
    ) -> Result<(Self, Array<f32>)> {
        let (prepared, count) = (blender.prepared, terms.len());
        let members = Members {
            blender,
            question,
            side,
            folds: prepared.splits.asking(question),
            effects: terms.iter().map(|term| &*term.0.effects.values).collect(),
            common: terms.iter().map(|term| term.1).collect(),
            scores,
        };
        let all = || {
            (0..prepared.input.count(side) as u32).map(|member| (member, members.expand(member)))
        };
        let free = Vec::from_iter(members.common.iter().map(|&weight| weight > 0.0));
        // A term that has shown nothing so far must beat what chance gives the best of so many members.
        let by_chance = ((prepared.used(side) * count) as f64).ln() + SIGNIFICANT.powi(2);
        let bars = Vec::from_iter(terms.iter().map(|term| if term.2 { 0.0 } else { by_chance }));
        let mut found =
            Self { terms: terms.iter().map(|term| term.0.terms[0]).collect(), ..Self::default() };
        let stride = prepared.used(side).div_ceil(PILOT_MEMBERS);
        let sampled = (0..prepared.input.count(side) as u32)
            .step_by(stride)
            .filter_map(|member| members.expand(member));
        let prior = mixture_prior(&Vec::from_iter(
            sampled.map(|parts| members.options(&sum(&parts, None), &free).0),
        ));
        let weights = |expansion: &Expansion| {
            if let Some(weights) = members.with_confirmed(expansion, &free, &bars) {
                return weights;
            }
            let (evidence, options) = members.options(expansion, &free);
            let masses = posterior(&prior, &evidence);
            let mean = |term: usize| {
                options.iter().zip(masses).map(|(it, mass)| mass * it[term]).sum::<f64>()
            };
            // A weight this small would only fill the model with coefficients.
            Vec::from_iter(
                (0..count).map(mean).map(|weight| if weight < 0.01 { 0.0 } else { weight }),
            )
        };
        let (mut changes, mut totals) = (blender.held_out.zeros(question)?, vec![0.0; count]);
        for (member, parts) in all() {
            prepared.input.job.check()?;
            let own = parts
                .as_ref()
                .map_or_else(|| members.common.clone(), |parts| weights(&sum(parts, None)));
            for (total, &weight) in totals.iter_mut().zip(&own) {
                *total += weight * f64::from(prepared.in_use[side][member as usize]);
                found.weights.push(weight as f32)?;
            }
            let Some(parts) = parts else { continue };
            let by_part: [Vec<f64>; FOLDS] =
                std::array::from_fn(|part| weights(&sum(&parts, Some(part))));
            for (entry, pair) in blender.held_out.pairs.of_member(side, member) {
                let own = &by_part[members.part(pair)];
                let change = |term: usize| {
                    (own[term] - members.common[term]) as f32 * members.effects[term][entry]
                };
                changes[entry] = (0..count).map(change).sum();
            }
        }
        found.means =
            totals.iter().map(|total| (total / prepared.used(side) as f64) as f32).collect();
        Ok((found, changes))
    }
}

/// Of all parts, or of all but one.
fn sum(parts: &[Expansion], without: Option<usize>) -> Expansion {
    let mut total = Expansion(vec![0.0; parts[0].0.len()], vec![0.0; parts[0].1.len()]);
    for (_, part) in parts.iter().enumerate().filter(|it| Some(it.0) != without) {
        total
            .0
            .iter_mut()
            .chain(&mut total.1)
            .zip(part.0.iter().chain(&part.1))
            .for_each(|(sum, term)| *sum += term);
    }
    total
}

impl Members<'_> {
    fn part(&self, pair: &Pair) -> usize {
        mix(self.folds.unit(pair.at[1 - self.side]).into()) as usize % FOLDS
    }

    /// In each part of its held-out entries, if it has enough of those.
    fn expand(&self, member: u32) -> Option<Vec<Expansion>> {
        let (held_out, count) = (self.blender.held_out, self.effects.len());
        if held_out.pairs.count(self.side, member) < ENOUGH {
            return None;
        }
        let mut parts = vec![Expansion(vec![0.0; count], vec![0.0; count * count]); FOLDS];
        let (mut total, mut entries) = (0.0, 0.0);
        for (entry, pair) in held_out.pairs.of_member(self.side, member) {
            if self.folds.judging(pair.at[ROWS], pair.at[COLUMNS]).is_none() {
                continue;
            }
            let [centre, scale] = held_out.scaling(self.question).of(pair.at[COLUMNS] as usize);
            let target = &pair.target([centre, scale])[..held_out.loss.target_len()];
            let at = held_out.loss.expand(target, ((self.scores[entry] - centre) / scale).into());
            let (Expansion(gradient, hessian), weight) =
                (&mut parts[self.part(pair)], f64::from(pair.weight));
            let effect = |term: usize| f64::from(self.effects[term][entry] / scale);
            for term in 0..count {
                gradient[term] += weight * at.gradient * effect(term);
                (0..count).for_each(|other| {
                    hessian[term * count + other] +=
                        weight * at.curvature * effect(term) * effect(other)
                });
            }
            (total, entries) = (total + weight * at.value, entries + 1.0);
        }
        // Folds that judge each other count everything twice.
        let noise = held_out.loss.dispersion(total / entries)
            * if self.folds.fitted > 1 { 2.0 } else { 1.0 };
        parts
            .iter_mut()
            .flat_map(|it| it.0.iter_mut().chain(&mut it.1))
            .for_each(|value| *value /= noise);
        let is_finite = parts.iter().flat_map(|it| &it.1).all(|value| value.is_finite());
        (entries >= ENOUGH as f64 && is_finite).then_some(parts)
    }

    /// The log evidence that the `free` weights have this spread around the common ones, and their mode.
    fn under(
        &self,
        Expansion(gradient, hessian): &Expansion,
        free: &[bool],
        spread: f64,
    ) -> (f64, Vec<f64>) {
        let count = free.len();
        if spread == 0.0 {
            return (0.0, self.common.clone());
        }
        let is_free = |a: usize, b: usize| f64::from(free[a] && free[b]);
        let precision = DMatrix::from_fn(count, count, |a, b| {
            is_free(a, b) * hessian[a * count + b] + f64::from(a == b) / spread.powi(2)
        });
        let bounds = Vec::from_iter(
            (0..count)
                .map(|at| if free[at] { [0.0, LARGEST_WEIGHT] } else { [self.common[at]; 2] }),
        );
        let weights = bounded_step(&self.common, gradient, precision.as_slice(), &bounds);
        let step = DMatrix::from_fn(count, 1, |at, _| weights[at] - self.common[at]);
        let gain = -step.iter().zip(gradient).map(|(step, gradient)| step * gradient).sum::<f64>()
            - (&precision * &step).dot(&step) / 2.0;
        (gain - (precision * spread.powi(2)).determinant().max(1.0).ln() / 2.0, weights)
    }

    fn options(
        &self,
        expansion: &Expansion,
        free: &[bool],
    ) -> ([f64; WEIGHT_SPREADS.len()], [Vec<f64>; WEIGHT_SPREADS.len()]) {
        let options = WEIGHT_SPREADS.map(|spread| self.under(expansion, free, spread));
        (options.each_ref().map(|it| it.0), options.map(|it| it.1))
    }

    /// A member's weights, if the log evidence for any term that is not `kept` is above its bar.
    fn with_confirmed(
        &self,
        expansion: &Expansion,
        kept: &[bool],
        bars: &[f64],
    ) -> Option<Vec<f64>> {
        let widest = WEIGHT_SPREADS[WEIGHT_SPREADS.len() - 1];
        let mut free = kept.to_vec();
        for term in (0..kept.len()).filter(|&term| !kept[term]) {
            let mut with = kept.to_vec();
            with[term] = true;
            // Against the common weights too, or a member would gain from leaving those alone.
            let without = self.under(expansion, kept, widest).0.max(0.0);
            free[term] = self.under(expansion, &with, widest).0 - without > bars[term] + 1e-6;
        }
        (free != kept).then(|| self.under(expansion, &free, widest).1)
    }
}
