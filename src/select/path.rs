//! The rules of the penalty path: its steps, its end, and the choice on it.

use crate::model::{PathStep, Validation};

/// Each step multiplies μ by this, unless the user sets the number of steps.
const RATIO: f64 = 0.7;
/// Enough to fall a millionfold, beyond which `f32` cannot tell the penalty from none.
const MOST_STEPS: usize = 40;

/// A second solve that undoes some of the penalty's shrinkage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refit {
    /// Of U and V, on the selected features.
    Selected,
    /// Of V alone. When most features are selected, freeing them all would only overfit.
    Loadings,
}

impl Refit {
    /// Its share of the penalty.
    pub fn share(self) -> f64 {
        match self {
            Self::Selected => 0.1,
            Self::Loadings => 0.5,
        }
    }
}

/// A step of the path, plain or refitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(super) struct Choice {
    pub step: usize,
    pub refit: bool,
}

/// μ for the next step, as a share of where the path starts.
pub(super) fn next_share(done: &[PathStep], steps: Option<usize>) -> f64 {
    let ratio = match (steps, done) {
        (Some(steps), _) => 1e-3f64.powf(1.0 / (steps - 1) as f64),
        // Nothing entered, so nothing is missed by a longer stride.
        (None, [.., before, last])
            if size(before) == size(last)
                && (last.plain.loss < before.plain.loss
                    || last.plain.loss >= done[0].plain.loss) =>
        {
            RATIO * RATIO
        }
        (None, _) => RATIO,
    };
    share_of_start(done, done.len() - 1) * ratio
}

pub(super) fn share_of_start(done: &[PathStep], step: usize) -> f64 {
    // Where no feature can enter at all, μ stays zero and only the additive term follows the path.
    if done[0].mu > 0.0 { done[step].mu / done[0].mu } else { RATIO.powi(step as i32) }
}

fn size(step: &PathStep) -> (usize, usize, usize) {
    (step.selected_x, step.selected_y, step.rank)
}

pub(super) fn most_steps(steps: Option<usize>) -> usize {
    steps.unwrap_or(MOST_STEPS)
}

/// Every model on the path, the plain one of a step first.
fn candidates(steps: &[PathStep]) -> impl Iterator<Item = (Choice, Validation)> {
    steps.iter().enumerate().flat_map(|(step, at)| {
        let refit = at.refit.map(|refit| (Choice { step, refit: true }, refit));
        [(Choice { step, refit: false }, at.plain)].into_iter().chain(refit)
    })
}

fn lowest(steps: &[PathStep]) -> Option<(Choice, Validation)> {
    candidates(steps).min_by(|a, b| a.1.loss.total_cmp(&b.1.loss))
}

pub(super) fn best(steps: &[PathStep]) -> Choice {
    lowest(steps).map(|(choice, _)| choice).unwrap_or_default()
}

/// The strongest penalty whose loss is within one standard error of the best.
pub(super) fn within_one_standard_error(steps: &[PathStep]) -> Choice {
    let bound = lowest(steps).map_or(0.0, |(_, best)| best.loss + best.standard_error);
    candidates(steps)
        .find(|(_, candidate)| candidate.loss <= bound)
        .map(|(choice, _)| choice)
        .unwrap_or_default()
}

/// Whether going on is unlikely to find a better model.
///
/// A rise alone proves little: the first few features can overfit before others make them useful.
/// It counts once the model has also grown. Distances are ratios of μ, whatever the steps.
pub(super) fn has_turned(steps: &[PathStep]) -> bool {
    let (null, last) = (&steps[0], &steps[steps.len() - 1]);
    let share = share_of_start(steps, steps.len() - 1);
    let lowest_plain =
        steps.iter().min_by(|a, b| a.plain.loss.total_cmp(&b.plain.loss)).unwrap_or(null);
    let Some((_, best)) =
        lowest(steps).filter(|(_, best)| best.loss < null.plain.loss - best.standard_error)
    else {
        return share < if last.selected_x >= 5 { 2e-3 } else { 1e-6 }
            || (last.selected_x >= 200 && last.plain.loss > 1.05 * null.plain.loss);
    };
    let grown = |from: &PathStep| {
        last.selected_x >= from.selected_x + 5 || last.rank >= from.rank + 3 || share < 0.02
    };
    let (past, rise) = (lowest_plain.mu / last.mu, last.plain.loss / lowest_plain.plain.loss - 1.0);
    let risen = (past >= 1.9 && rise > 0.02) || (past >= 2.7 && rise > 0.005) || past >= 8.0;
    // The first step that was as good as any, near enough.
    let enough = best.loss + (1e-3 * best.loss).max(1e-7 * null.plain.loss);
    let level = candidates(steps)
        .find(|(_, at)| at.loss <= enough)
        .map_or(last, |(choice, _)| &steps[choice.step]);
    let only_noise_enters =
        level.mu / last.mu >= 2.0 && last.selected_x >= 2 * level.selected_x + 10;
    let still_falling = last.plain.loss < 0.998 * steps[steps.len() - 2].plain.loss;
    let flat = !still_falling
        && last.plain.loss <= enough + best.standard_error
        && (only_noise_enters || (level.mu / last.mu >= 30.0 && share < 1e-3));
    (risen && grown(lowest_plain)) || flat || share < 1e-6
}

/// Whether a refit of `next` could beat the models so far.
pub(super) fn worth_refitting(steps: &[PathStep], next: &PathStep) -> bool {
    let refits: Vec<_> = steps.iter().filter_map(|step| Some((step, step.refit?.loss))).collect();
    let (Some(&(last, loss)), Some(&(best, lowest))) =
        (refits.last(), refits.iter().min_by(|a, b| a.1.total_cmp(&b.1)))
    else {
        return steps.first().is_some_and(|null| next.plain.loss < null.plain.loss);
    };
    let overfitting =
        loss > 1.02 * lowest && loss > last.plain.loss && last.selected_x >= best.selected_x + 5;
    let shrunk_little = size(next) == size(last)
        && matches!(refits[..], [.., (_, before), _] if (before / loss - 1.0).abs() < 2e-4);
    !overfitting && !shrunk_little
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Status;

    fn path(losses: &[f64]) -> Vec<PathStep> {
        let step = |(at, &loss): (usize, &f64)| PathStep {
            mu: RATIO.powi(at as i32),
            selected_x: 3 * at,
            selected_y: at,
            rank: at,
            plain: Validation { loss, standard_error: 0.06 },
            refit: None,
            status: Status::Converged,
        };
        losses.iter().enumerate().map(step).collect()
    }

    #[test]
    fn a_path_ends_only_after_a_clear_turn() {
        assert!(!has_turned(&path(&[1.0, 0.8, 0.6, 0.5])));
        assert!(!has_turned(&path(&[1.0, 0.8, 0.5, 0.6])));
        assert!(!has_turned(&path(&[1.0, 0.8, 0.5, 0.501, 0.502])));
        assert!(!has_turned(&path(&[1.0, 1.1, 1.2, 1.3, 1.2])));
        assert!(has_turned(&path(&[1.0, 0.8, 0.5, 0.52, 0.55])));
    }

    #[test]
    fn the_one_standard_error_rule_prefers_the_stronger_penalty() {
        let steps = path(&[1.0, 0.6, 0.55, 0.5, 0.7]);
        assert_eq!((best(&steps).step, within_one_standard_error(&steps).step), (3, 2));
    }
}
