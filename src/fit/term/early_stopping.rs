//! What the validation losses along a path say: the next step, when to stop, and the best model.

use crate::fit::plan::Plan;
use crate::fit::policy::*;
use crate::model::{PathStep, Validation};
use crate::objective::Loss;

/// A step of the path, plain or relaxed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(in crate::fit) struct Choice {
    pub step: usize,
    pub refit: bool,
}

/// μ for the next step, relative to where the path starts. `ratios` are those of an ordinary step,
/// and of one after a step at which nothing entered.
pub(super) fn next_mu(done: &[PathStep], steps: Option<usize>, ratios: [f64; 2]) -> f64 {
    let idle = |before: &PathStep, last: &PathStep| {
        size(before) == size(last)
            && (last.plain.loss < before.plain.loss || last.plain.loss >= done[0].plain.loss)
    };
    let ratio = match (steps, done) {
        (Some(steps), _) => STEPS_SPAN.powf(1.0 / (steps - 1) as f64),
        // Nothing entered, so nothing is missed by a longer stride.
        (None, [.., before, last]) if idle(before, last) => ratios[1],
        (None, _) => ratios[0],
    };
    relative_mu(done, done.len() - 1) * ratio
}

pub(super) fn relative_mu(done: &[PathStep], step: usize) -> f64 {
    // Where no feature can enter at all, μ stays zero and only the additive term follows the path.
    if done[0].mu > 0.0 { done[step].mu / done[0].mu } else { STEP_RATIO.powi(step as i32) }
}

fn size(step: &PathStep) -> (usize, usize, usize) {
    (step.selected_x, step.selected_y, step.rank)
}

/// Every model on the path, the plain one of a step first.
fn models(steps: &[PathStep]) -> impl Iterator<Item = (Choice, Validation)> {
    steps.iter().enumerate().flat_map(|(step, at)| {
        let relaxed = at.refit.map(|refit| (Choice { step, refit: true }, refit));
        [(Choice { step, refit: false }, at.plain)].into_iter().chain(relaxed)
    })
}

fn lowest(steps: &[PathStep]) -> (Choice, Validation) {
    models(steps).min_by(|a, b| a.1.loss.total_cmp(&b.1.loss)).expect("a path starts with a step")
}

pub(super) fn best(steps: &[PathStep]) -> Choice {
    lowest(steps).0
}

/// The first model whose loss is at most `bound`.
fn first_within(steps: &[PathStep], bound: f64) -> Choice {
    models(steps).find(|(_, model)| model.loss <= bound).map_or(best(steps), |(choice, _)| choice)
}

/// The strongest penalty whose loss is within one standard error of the best.
pub(super) fn within_one_standard_error(steps: &[PathStep]) -> Choice {
    first_within(steps, lowest(steps).1.loss + lowest(steps).1.standard_error)
}

/// Whether going on is unlikely to find a better model.
pub(in crate::fit) fn should_stop(steps: &[PathStep]) -> bool {
    let (null, last, best) = (steps[0].plain.loss, &steps[steps.len() - 1], lowest(steps).1);
    let mu = relative_mu(steps, steps.len() - 1);
    if best.loss >= null - best.standard_error {
        let overfitted = last.selected_x >= OVERFITTED.0 && last.plain.loss > OVERFITTED.1 * null;
        return overfitted || mu < if last.selected_x >= GROWN.0 { BARREN_UNTIL } else { WEAKEST };
    }
    let bottom = steps.iter().min_by(|a, b| a.plain.loss.total_cmp(&b.plain.loss)).unwrap_or(last);
    let grown = last.selected_x >= bottom.selected_x + GROWN.0
        || last.rank >= bottom.rank + GROWN.1
        || mu < GROWN.2;
    let (past, rise) = (bottom.mu / last.mu, last.plain.loss / bottom.plain.loss - 1.0);
    let risen = CLEAR_RISES.iter().any(|&(distance, clear)| past >= distance && rise > clear);

    let enough = best.loss + LEVEL * best.loss.max(LEVEL / 10.0 * null);
    let level = &steps[first_within(steps, enough).step];
    let only_noise_enters = level.mu / last.mu >= LEVEL_DISTANCES[0]
        && last.selected_x >= 2 * (level.selected_x + GROWN.0);
    let long_level = level.mu / last.mu >= LEVEL_DISTANCES[1] && mu < STEPS_SPAN;
    let falling = last.plain.loss < (1.0 - 2.0 * LEVEL) * steps[steps.len() - 2].plain.loss;
    let flat = !falling
        && last.plain.loss <= enough + best.standard_error
        && (only_noise_enters || long_level);
    (risen && grown) || flat || mu < WEAKEST
}

/// The same for a term of a blend, which need not find its very best: the weights make up for a
/// little shrinkage, and other terms for what it misses.
pub(super) fn blend_may_stop(steps: &[PathStep], plan: &Plan) -> bool {
    let (null, (choice, best)) = (steps[0].plain.loss, lowest(steps));
    let [.., before, last] = steps else { return false };
    let (bottom, mu) = (&steps[choice.step], relative_mu(steps, steps.len() - 1));
    if choice.step == 0 {
        return mu < BARREN_UNTIL;
    }
    let grown = last.selected_x >= bottom.selected_x + GROWN.0 || mu < GROWN.2;
    let risen = last.plain.loss > (1.0 + BLEND_RISE) * before.plain.loss.max(best.loss);
    let past = last.plain.loss > before.plain.loss && bottom.mu / last.mu >= CLEAR_RISES[1].0;
    // On large data a relaxed fit hardly overfits, so if it no longer gains, only noise is entering.
    let relaxed = before.refit.zip(last.refit).filter(|_| plan.large && choice.refit);
    let level = mu < GROWN.2 && relaxed.is_some_and(|(a, b)| b.loss > (1.0 - LEVEL) * a.loss);
    let separated = plan.loss == Loss::Logistic && best.loss < SEPARATED * null;
    ((risen || past) && grown) || level || separated
}

/// Whether the loss has fallen, and then stayed level for so long that no step can matter.
pub(super) fn is_level(steps: &[PathStep]) -> bool {
    let (last, null) = (&steps[steps.len() - 1], steps[0].plain.loss);
    let earlier = steps
        .iter()
        .rev()
        .find(|step| step.mu >= LEVEL_DISTANCES[0] * last.mu)
        .map_or(null, |step| step.plain.loss);
    let gained = null - last.plain.loss > last.plain.standard_error;
    (gained && earlier - last.plain.loss < LEVEL * last.plain.loss)
        || relative_mu(steps, steps.len() - 1) < STEPS_SPAN * STEPS_SPAN.cbrt()
}

/// Whether a relaxed fit of `next` could beat the models so far.
pub(super) fn worth_relaxing(steps: &[PathStep], next: &PathStep) -> bool {
    let tried: Vec<_> = steps.iter().filter_map(|step| Some((step, step.refit?.loss))).collect();
    let (Some(&(last, loss)), Some(&(best, lowest))) =
        (tried.last(), tried.iter().min_by(|a, b| a.1.total_cmp(&b.1)))
    else {
        return steps.first().is_some_and(|null| next.plain.loss < null.plain.loss);
    };
    let overfitting = loss > RELAXED_RISE * lowest
        && loss > last.plain.loss
        && last.selected_x >= best.selected_x + GROWN.0;
    let still =
        matches!(tried[..], [.., (_, before), _] if (before / loss - 1.0).abs() < RELAXED_STILL);
    !(overfitting || (still && size(next) == size(last)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::Status;

    fn path(losses: &[f64]) -> Vec<PathStep> {
        let step = |(at, &loss): (usize, &f64)| PathStep {
            mu: STEP_RATIO.powi(at as i32),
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
        assert!(!should_stop(&path(&[1.0, 0.8, 0.6, 0.5])));
        assert!(!should_stop(&path(&[1.0, 0.8, 0.5, 0.6])));
        assert!(!should_stop(&path(&[1.0, 0.8, 0.5, 0.501, 0.502])));
        assert!(!should_stop(&path(&[1.0, 1.1, 1.2, 1.3, 1.2])));
        assert!(should_stop(&path(&[1.0, 0.8, 0.5, 0.52, 0.55])));
    }

    #[test]
    fn the_one_standard_error_rule_prefers_the_stronger_penalty() {
        let steps = path(&[1.0, 0.6, 0.55, 0.5, 0.7]);
        assert_eq!((best(&steps).step, within_one_standard_error(&steps).step), (3, 2));
    }
}
