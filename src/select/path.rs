//! The rules of the penalty path: its steps, its end, and the choice on it.

use crate::model::{PathStep, Validation};

/// Each step multiplies μ by this, unless the user sets the number of steps.
const RATIO: f64 = 0.7;
/// Enough to fall a millionfold, beyond which `f32` cannot tell the penalty from none.
const MOST_STEPS: usize = 40;
/// A refit has this share of the penalty.
pub(super) const REFIT_SHARE: f64 = 0.1;

/// A step of the path, plain or refitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(super) struct Choice {
    pub step: usize,
    pub refit: bool,
}

/// μ at a step, as a share of where the path starts.
pub(super) fn share_of_start(step: usize, steps: Option<usize>) -> f64 {
    steps.map_or(RATIO, |steps| 1e-3f64.powf(1.0 / (steps - 1) as f64)).powi(step as i32)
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

/// Whether the plain or the refitted curve has clearly passed its lowest point, or lies flat.
pub(super) fn has_turned(steps: &[PathStep], refit: bool) -> bool {
    let entered = steps.iter().filter(|step| step.rank > 0);
    let curve: Vec<(f64, f64)> = entered
        .filter_map(|step| Some((step.mu, if refit { step.refit? } else { step.plain }.loss)))
        .collect();
    let (Some(&(mu, last)), Some(&(best_mu, best))) =
        (curve.last(), curve.iter().min_by(|a, b| a.1.total_cmp(&b.1)))
    else {
        return false;
    };
    // Distances are ratios of μ, so that a finer path does not stop sooner.
    let (past, rise) = (best_mu / mu, last / best - 1.0);
    let null = steps[0].plain.loss;
    let earlier = curve.iter().rev().find(|(earlier, _)| earlier / mu >= 4.0);
    let flat = mu < 0.01 * steps[0].mu
        && earlier.is_some_and(|(_, earlier)| earlier - best < (1e-3 * best).max(1e-7 * null));
    (past >= 1.9 && rise > 0.02) || (past >= 2.7 && rise > 0.005) || past >= 8.0 || flat
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Status;

    fn path(losses: &[f64]) -> Vec<PathStep> {
        let step = |(at, &loss): (usize, &f64)| PathStep {
            mu: share_of_start(at, None),
            selected_x: at,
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
        assert!(!has_turned(&path(&[1.0, 0.8, 0.6, 0.5]), false));
        assert!(!has_turned(&path(&[1.0, 0.8, 0.5, 0.6]), false));
        assert!(!has_turned(&path(&[1.0, 0.8, 0.5, 0.501, 0.502]), false));
        assert!(has_turned(&path(&[1.0, 0.8, 0.5, 0.52, 0.55]), false));
    }

    #[test]
    fn the_one_standard_error_rule_prefers_the_stronger_penalty() {
        let steps = path(&[1.0, 0.6, 0.55, 0.5, 0.7]);
        assert_eq!((best(&steps).step, within_one_standard_error(&steps).step), (3, 2));
    }
}
