//! The recipe for implicit feedback, whose terms are judged by how they rank.

use super::recipe::{Blender, Part, Recipe};
use crate::error::Result;
use crate::fit::plan::TermKind;
use crate::fit::solution::{Sampled, Solution};
use crate::fit::validation::ranking::ndcg;
use crate::objective::{COLUMNS, Loss, ROWS};

impl<'a> Blender<'a> {
    /// Of the rankings of a kind, the one that did best.
    pub(super) fn best_ranking(
        &self,
        wanted: impl Fn(&TermKind) -> bool,
    ) -> Option<(usize, &'a TermKind, &'a Solution)> {
        let valid = self.fitted().filter(|term| {
            wanted(term.1) && term.2.parameters.is_some() && term.2.summary.validation.is_some()
        });
        valid.min_by(|a, b| {
            a.2.summary.validation.unwrap_or(0.0).total_cmp(&b.2.summary.validation.unwrap_or(0.0))
        })
    }

    /// The fraction of a known row's score that its own factors should give, in place of features.
    fn best_mix(&self, features: &Solution, own: &Solution) -> Result<f32> {
        let [features, own] =
            [features, own].map(|term| [&term.fold_vectors[ROWS], &term.fold_vectors[COLUMNS]]);
        let held_out =
            |row, column| self.prepared.folds.iter().all(|folds| folds.of_pair(row, column) == 0);
        let mut best = (f64::MIN, 1.0);
        for mix in [0.0, 0.25, 0.5, 0.75, 1.0] {
            let [sum, ..] = ndcg(self.prepared, &[(1.0 - mix, features), (mix, own)], &held_out)?;
            best = if sum > best.0 { (sum, mix) } else { best };
        }
        Ok(best.1)
    }

    /// For implicit feedback: the best term of the features, mixed for known rows with their factors.
    pub(super) fn ranked(&self) -> Result<Recipe> {
        let features = self.best_ranking(|kind| !kind.is_own());
        let own = self.best_ranking(TermKind::is_own);
        let mix = match features.zip(own) {
            Some((features, own)) => self.best_mix(features.2, own.2)?,
            None => f32::from(own.is_some()),
        };
        let with_y = self.best_ranking(|kind| kind.uses(COLUMNS)).map(|term| term.0);
        let part = |term: usize| {
            let weight = if own.is_some_and(|own| own.0 == term) {
                mix
            } else {
                f32::from(features.is_some_and(|best| best.0 == term))
            };
            Part {
                term,
                weight,
                by_column: Vec::new(),
                new_columns: f32::from(with_y == Some(term)),
            }
        };
        let parts = Vec::from_iter(
            self.fitted()
                .map(|term| part(term.0))
                .filter(|part| part.weight + part.new_columns > 0.0),
        );
        let shares = self.shares(|kind| {
            let (term, _, solution) = self.best_ranking(|other| other == kind)?;
            let [first, chosen] = [
                solution.summary.record.selection.as_ref()?.steps[0].plain.loss,
                solution.summary.validation?,
            ];
            Some([part(term).weight.into(), f64::from(part(term).weight), 1.0 - chosen / first])
        });
        let leading = if self.prepared.input.stores[ROWS].is_some() {
            features.or(own)
        } else {
            own.or(features)
        };
        let mut sample = leading.map_or(self.null(), |term| term.2).sample.try_clone()?;
        let [intercept, slope] = calibrate(&sample, self.prepared.plan.layout.intercept);
        sample
            .iter_mut()
            .for_each(|sampled| sampled.entry.score = intercept + slope * sampled.entry.score);
        Ok(Recipe { parts, calibration: Some([intercept, slope]), shares, sample })
    }
}

/// Platt's scaling: the logistic regression of the classes on the scores. It keeps their order.
fn calibrate(sample: &[Sampled], with_intercept: bool) -> [f32; 2] {
    let expand = |[intercept, slope]: [f64; 2]| {
        // A weak ridge keeps the slope finite when the scores separate the classes.
        let mut sums = [
            (intercept * intercept + slope * slope) / 20.0,
            intercept / 10.0,
            slope / 10.0,
            0.1,
            0.0,
            0.1,
        ];
        for Sampled { entry, .. } in sample {
            let (score, at) = (
                f64::from(entry.score),
                Loss::Logistic
                    .expand(&[2.0 * entry.value - 1.0], intercept + slope * f64::from(entry.score)),
            );
            let terms = [
                at.value,
                at.gradient,
                at.gradient * score,
                at.curvature,
                at.curvature * score,
                at.curvature * score * score,
            ];
            sums.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += f64::from(entry.weight) * term);
        }
        sums
    };
    let mut line = [0.0, 1.0];
    for _ in 0..30 {
        let [loss, g0, g1, h00, h01, h11] = expand(line);
        let step = if with_intercept {
            [h11 * g0 - h01 * g1, h00 * g1 - h01 * g0].map(|step| step / (h00 * h11 - h01 * h01))
        } else {
            [0.0, g1 / h11]
        };
        let trials = (0..10)
            .map(|halvings| 0.5f64.powi(halvings))
            .map(|length| [line[0] - length * step[0], (line[1] - length * step[1]).max(0.1)]);
        let Some(better) = trials.into_iter().find(|&trial| expand(trial)[0] < (1.0 - 1e-7) * loss)
        else {
            break;
        };
        line = better;
    }
    line.map(|value| value as f32)
}
