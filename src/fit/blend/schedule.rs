//! What the terms fitted so far decide about the next: whether, and on what, it is fitted.

use super::recipe::Blender;
use super::stacking::Weights;
use crate::error::Result;
use crate::fit::plan::{TermKind, TermPlan};
use crate::fit::policy::{MOST_WEIGHT_RATIO, NOTHING_NEW};
use crate::fit::preprocess::Context;
use crate::fit::solution::Solution;
use crate::objective::{COLUMNS, ROWS};

impl Blender<'_> {
    /// The context of the next term, unless there is no point in fitting it.
    pub fn context(&self, term: &TermPlan) -> Result<Option<Context>> {
        let mut context = Context::plain(self.data.loss);
        if self.prepared.plan.ranking {
            let best =
                self.best_ranking(|_| true).map_or(1.0, |term| term.2.summary.positive_weight);
            context.positive_weight = term.positive_weight.unwrap_or(best);
            // A term that did no better than the weight before it was not finished.
            let last_lost = self.fitted().last().is_some_and(|last| last.2.parameters.is_none());
            return Ok((term.positive_weight.is_none() || !last_lost).then_some(context));
        }
        match term.kind {
            TermKind::Shared { with_y: false } if self.fitted().nth(1).is_some() => {
                context.column_weights = self.precisions()?
            }
            TermKind::Own { .. } if self.data.entries <= self.prepared.used(ROWS) => {
                return Ok(None);
            }
            TermKind::Sparse(_) | TermKind::Dense if self.prepared.plan.large => {
                let columns = term.kind.columns(self.data.axes[COLUMNS].count);
                return Ok(self.leaves_effects(columns)?.then_some(context));
            }
            TermKind::Own { on_features: false } if self.features_suffice()? => return Ok(None),
            TermKind::Own { .. } => context.bases = self.bases(&term.kind)?,
            _ => {}
        }
        Ok(Some(context))
    }

    /// Whether the known rows' term on top of the features was fitted, and found nothing.
    fn features_suffice(&self) -> Result<bool> {
        if !self.fitted().any(|term| term.1.is_own() && term.2.summary.was_tried) {
            return Ok(false);
        }
        let features =
            self.scores(&self.level(false, &self.null().scores)?, &self.null().scores)?;
        Ok(self.level(true, &features)?.weights == Weights::default())
    }

    /// A weight for each column that is the inverse of the noise which the terms so far leave in it.
    fn precisions(&self) -> Result<Vec<f32>> {
        let (level, loss) = (self.level(false, &self.null().scores)?, self.data.loss);
        let losses = level.stack.losses(
            self.data.axes[COLUMNS].count,
            |column| column as usize,
            &level.weights,
        );
        let noises =
            Vec::from_iter(losses.iter().map(|&[sum, count]| {
                (count > 0.0 && sum > 0.0).then(|| loss.dispersion(sum / count))
            }));
        let most = noises.iter().flatten().copied().fold(f64::MIN_POSITIVE, f64::max);
        let weights = Vec::from_iter(
            noises.iter().map(|noise| (most / noise.unwrap_or(most)).min(MOST_WEIGHT_RATIO)),
        );
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        Ok(weights.iter().map(|weight| (weight / mean) as f32).take_while(|_| mean > 1.0).collect())
    }

    /// Whether the next term is worth more work, by what its folds show so far or `at_last`.
    pub fn is_worth(&self, term: &TermPlan, so_far: &Solution, at_last: bool) -> Result<bool> {
        if self.prepared.plan.ranking {
            let best = self
                .best_ranking(|kind| *kind == term.kind)
                .and_then(|best| best.2.summary.validation);
            return Ok(!at_last
                || best
                    .is_none_or(|best| so_far.summary.validation.is_some_and(|loss| loss < best)));
        }
        // New columns need the terms of Y, whatever the others do.
        if !self.prepared.plan.large || term.kind.uses(COLUMNS) || term.kind.is_own() {
            return Ok(true);
        }
        let with_it =
            Blender { done: self.done.iter().copied().chain([so_far]).collect(), ..*self };
        let level = with_it.level(false, &self.null().scores)?;
        let Some(at) = level.position(&term.kind).filter(|&at| level.weights[at] == 0.0) else {
            return Ok(true);
        };
        let columns = term.kind.columns(self.data.axes[COLUMNS].count).len() as f64
            / self.data.axes[COLUMNS].count as f64;
        let (alone, together) = (level.gain(&level.stack.fit(&[at])), level.gain(&level.weights));
        // The dense term is near its best after its first iterations. A path may still improve.
        let has_shown = together > 0.0
            && (term.kind == TermKind::Dense || alone > NOTHING_NEW * columns * together);
        Ok(!(at_last || has_shown))
    }
}
