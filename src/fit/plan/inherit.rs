//! What a fit takes over from the model that it starts from.

use super::{Rescaling, SavedPlan};
use crate::fit::input::Input;
use crate::fit::options::FitOptions;
use crate::model::Model;
use crate::objective::{Loss, SIDES};

/// `options` without their tables, and with what they leave open taken from the earlier model.
pub(in crate::fit) fn inherit(
    options: &FitOptions,
    earlier: Option<&Model>,
    input: &Input,
) -> FitOptions {
    let mut options = options.without_tables();
    let Some(earlier) = earlier else { return options };
    // A ranking's logistic loss was not asked for, and stands for the squared one inside it.
    let ranked = SavedPlan::of(earlier).is_some_and(|plan| plan.ranking);
    if !ranked && (earlier.loss != Loss::Logistic || input.entries.classes.is_some()) {
        // A threshold or a scale in standardised units holds only with the penalty that went with it.
        let standardised = SavedPlan::of(earlier).is_some_and(|plan| {
            plan.rescaling == Rescaling::ByColumn && (plan.blend || options.penalties.is_some())
        });
        let afresh =
            Loss::NAMED.iter().find(|named| standardised && named.name() == earlier.loss.name());
        options.loss = options.loss.or(afresh.copied()).or(Some(earlier.loss));
    }
    if !ranked
        && options.loss.map(Loss::name) != Some(earlier.loss.name())
        && options.penalties.is_none()
    {
        input.job.note(format!(
            "the earlier model's penalty was chosen for the {} loss, and may not suit this one",
            earlier.loss.name()
        ));
    }
    options.missing_zero |= earlier.record.missing_zero;
    options.confidence |= earlier.record.confidence;
    options.intercept &= earlier.shape.intercept;
    if SavedPlan::of(earlier).is_some_and(|plan| plan.blend) {
        let has_recipe = !earlier.record.recipe.is_null();
        if options.penalties.is_none() && !(has_recipe && options.update.is_some()) {
            let other_way = if has_recipe {
                "--update would keep them"
            } else {
                "the new model will keep them for --update"
            };
            input.job.note(format!("the earlier model blends several terms, so validation chooses their penalties and weights again; {other_way}"));
        }
        // Its additive term holds the known rows' terms, which the plan will ask for again.
        return options;
    }
    if options.additive_rank == 0 {
        options.additive_rank = earlier.shape.additive_rank;
    }
    if earlier.shape.additive_rank > 0 {
        options.additive_ridge = options.additive_ridge.or(Some(earlier.record.additive_ridge));
    }
    if let Some(plan) = SavedPlan::of(earlier).filter(|_| options.append_identity == [false; 2]) {
        options.append_identity =
            SIDES.map(|side| plan.append_identity[side] && input.stores[side].is_some());
        options.identity_penalty = plan.identity_penalty;
    }
    options
}
