//! What the validation losses along a path say: the next step, when to stop, and the best model.

use crate::fit::policy::*;
use crate::model::{PathStep, Validation};
use crate::objective::Loss;

/// A step of the path, plain or relaxed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(in crate::fit) struct Choice {
    pub step: usize,
    pub refit: bool,
}

/// What decides, beside the losses, how long a path's steps are and when it ends.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// Of μ, in an ordinary step and in a long one.
    pub ratios: [f64; 2],
    /// For each side, whether features enter along the path.
    pub selects: [bool; 2],
    /// A term of a blend need not find its very best: the weights make up for a little shrinkage.
    pub hurries: bool,
    pub entries: f64,
    pub loss: Loss,
    /// Losses within this many standard errors are level too.
    pub errors: f64,
}

impl Pace {
    pub fn selects_any(self) -> bool {
        self.selects.contains(&true)
    }

    /// The features that have entered. All members of a side without features are in from the start.
    fn entered(self, step: &PathStep) -> usize {
        let [x, y] = self.selects.map(usize::from);
        x * step.selected_x + y * step.selected_y
    }
}

/// μ for the next step, relative to where the path starts.
pub(super) fn next_mu(done: &[PathStep], steps: Option<usize>, pace: Pace) -> f64 {
    // Nothing entered, so nothing is missed by a longer stride.
    let is_idle = matches!(done, [.., before, last] if size(before) == size(last)
        && (last.plain.loss < before.plain.loss || last.plain.loss >= done[0].plain.loss));
    let ratio = match steps {
        Some(steps) => STEPS_SPAN.powf(1.0 / (steps - 1) as f64),
        None => pace.ratios[usize::from(is_idle || is_early(done, pace))],
    };
    relative_mu(done, done.len() - 1) * ratio
}

/// A small model whose gains have hardly begun to slow is several steps from its best.
fn is_early(done: &[PathStep], pace: Pace) -> bool {
    pace.hurries
        && parameters(&done[done.len() - 1]) * ENOUGH as f64 <= pace.entries
        && slopes(done).is_none_or(|[before, last]| last > STEP_RATIO * before.max(0.0))
}

/// How fast the loss fell with the log of μ, in each of the last two steps.
fn slopes(done: &[PathStep]) -> Option<[f64; 2]> {
    let first = done.len().checked_sub(3)?;
    Some([first, first + 1].map(|step| {
        let stride = (relative_mu(done, step) / relative_mu(done, step + 1)).ln();
        (done[step].plain.loss - done[step + 1].plain.loss) / stride
    }))
}

fn parameters(step: &PathStep) -> f64 {
    ((step.selected_x + step.selected_y) * step.rank) as f64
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
pub(super) fn has_ended(steps: &[PathStep], pace: Pace) -> bool {
    let (Pace { hurries, entries, loss, errors, .. }, selects) = (pace, pace.selects_any());
    // The steps that a path goes past its best if the loss rises. If it is level, twice as many.
    let patience = if hurries { 1 } else { 2 };
    let (null, last) = (steps[0].plain.loss, steps.len() - 1);
    let Validation { loss: lowest, standard_error } = lowest(steps).1;
    let level = f64::max(LEVEL * lowest.max(LEVEL / 10.0 * null), errors * standard_error);
    let bottom = first_within(steps, lowest + level).step;
    let mu = relative_mu(steps, last);
    let is_past = |count: i32| mu <= 1.01 * relative_mu(steps, bottom) * STEP_RATIO.powi(count);
    // The first features can overfit before others make them useful.
    let sizes = [bottom, last].map(|step| pace.entered(&steps[step]));
    let has_grown = !selects || sizes[1] >= sizes[0] + GROWN || mu < LATE;
    let plain = steps.iter().map(|step| step.plain.loss).fold(f64::MAX, f64::min);
    let rise = steps[last].plain.loss / plain - 1.0;
    let has_turned = match bottom == 0 && selects {
        true => (rise > OVERFITTED && (hurries || sizes[1] > FEW_FEATURES)) || mu < LATE / 10.0,
        false => (rise > CLEAR_RISE && is_past(patience)) || is_past(2 * patience),
    };
    // Past this only the certainty of right calls grows.
    let is_separated = loss == Loss::Logistic && lowest < LEVEL * null;
    // A model with a parameter for every two entries has no second slope ahead, and its next
    // step would cost the most. If its slope has just halved, that step would gain nothing.
    let will_turn = hurries
        && selects
        && 2.0 * parameters(&steps[last]) > entries
        && slopes(steps).is_some_and(|[before, last]| 2.0 * last < before);
    (has_grown && has_turned) || will_turn || is_separated || mu < WEAKEST
}

/// Whether a relaxed fit of `next` could beat the models so far.
pub(super) fn worth_relaxing(steps: &[PathStep], next: &PathStep, pace: Pace) -> bool {
    if is_early(&[steps, std::slice::from_ref(next)].concat(), pace) {
        return false;
    }
    match steps.iter().rev().find_map(|step| Some((step, step.refit?.loss))) {
        // Once it overfits on many features, it will on more.
        Some((last, loss)) => loss <= last.plain.loss || pace.entered(last) <= FEW_FEATURES,
        None => steps.first().is_some_and(|null| next.plain.loss < null.plain.loss),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::Status;

    const PATIENT: Pace = Pace {
        ratios: [0.7, 0.49],
        selects: [true; 2],
        hurries: false,
        entries: 1e4,
        loss: Loss::Squared,
        errors: 0.0,
    };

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
        let should_stop = |steps: &[PathStep]| has_ended(steps, PATIENT);
        assert!(!should_stop(&path(&[1.0, 0.8, 0.6, 0.5])));
        assert!(!should_stop(&path(&[1.0, 0.8, 0.5, 0.6])));
        assert!(!should_stop(&path(&[1.0, 0.8, 0.5, 0.501, 0.502])));
        assert!(!should_stop(&path(&[1.0, 1.1, 1.2, 1.3, 1.2])));
        assert!(should_stop(&path(&[1.0, 0.8, 0.5, 0.52, 0.55])));
    }

    #[test]
    fn many_members_of_a_side_without_features_do_not_make_a_small_model_large() {
        let mut steps = path(&[1.0, 1.01, 1.04, 1.09]);
        for step in &mut steps[1..] {
            (step.selected_x, step.selected_y) = (2, 8000);
            step.refit = Some(Validation { loss: 2.0, ..step.plain });
        }
        for hurries in [false, true] {
            let pace = Pace { selects: [true, false], hurries, entries: 1e5, ..PATIENT };
            assert!(!has_ended(&steps, pace) && worth_relaxing(&steps[..3], &steps[3], pace));
            assert!(has_ended(&steps, Pace { selects: [true; 2], ..pace }));
        }
    }

    #[test]
    fn a_term_of_a_blend_strides_while_it_is_small_and_stops_where_a_large_one_slows() {
        let [small, large] = [1e4, 50.0].map(|entries| Pace { hurries: true, entries, ..PATIENT });
        let (steady, slowing) = (path(&[1.0, 0.9, 0.8, 0.7]), path(&[1.0, 0.9, 0.8, 0.78]));
        let is_long = |steps: &[PathStep], pace| next_mu(steps, None, pace) < 0.5 * steps[3].mu;
        assert!(is_long(&steady, small));
        assert!(
            !is_long(&slowing, small) && !is_long(&steady, large) && !is_long(&steady, PATIENT)
        );
        assert!(has_ended(&slowing, large));
        assert!(!has_ended(&slowing, small) && !has_ended(&steady, large));
    }

    #[test]
    fn the_one_standard_error_rule_prefers_the_stronger_penalty() {
        let steps = path(&[1.0, 0.6, 0.55, 0.5, 0.7]);
        assert_eq!((best(&steps).step, within_one_standard_error(&steps).step), (3, 2));
    }
}
