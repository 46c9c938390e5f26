//! Every decision of a fit, made once: from the options, the data's shape and any earlier model.

mod inherit;
mod penalty;

mod unused;

pub(super) use inherit::inherit;
pub(super) use penalty::PenaltySource;
use serde::{Deserialize, Serialize};

use super::input::Input;
use super::options::{FitOptions, HoldOut};
use super::policy::*;
use super::terms::low_rank::Relaxation;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::objective::{COLUMNS, Layout, Loss, PenaltyKind, ROWS, SIDES};
use crate::solver::Method;

/// What is known of the data before any pass over the features.
pub(super) struct Outline {
    pub loss: Loss,
    pub has_classes: bool,
    /// The covariates and free features of each side, and whether any of its features is in a group.
    pub linear: [usize; 2],
    pub grouped: [bool; 2],
    /// Whether some columns spread far wider than others.
    pub mixed_units: bool,
    /// Whether the fit goes on from a checkpoint of format 1, and must keep to what that meant.
    pub format_1: bool,
}

/// How the values are moved and stretched before they are fitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Rescaling {
    None,
    /// By their common mean, which changes nothing but rounding.
    Centred,
    /// Each column by its own mean and standard deviation.
    ByColumn,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Plan {
    pub penalty: PenaltySource,
    pub loss: Loss,
    /// Whether unlisted pairs are zeros, and whether those are left implicit.
    pub missing_zero: bool,
    pub implicit_zeros: bool,
    /// Whether several terms are tried and blended, and whether they are judged by how they rank.
    pub blend: bool,
    pub ranking: bool,
    pub layout: Layout,
    pub append_identity: [bool; 2],
    pub identity_penalty: f64,
    /// The folds to fit, and the side whose rows they hold out, unless it is single entries.
    pub folds: usize,
    pub held_out: Option<usize>,
    /// The folds that are dealt. On large data only the first are fitted.
    pub labels: usize,
    /// The folds of entries that judge the terms of known rows.
    pub own_folds: usize,
    /// Whether under half of the folds are affordable.
    pub large: bool,
    /// Whether any feature of a side is in a group of the user's.
    pub grouped: [bool; 2],
    /// Whether some columns spread far wider than others.
    pub mixed_units: bool,
    pub rescaling: Rescaling,
    /// Whether p_f follows each feature's spread, and whether p_f² then multiplies its ridge.
    pub scaled_features: bool,
    pub weighted_ridge: bool,
}

/// What a fit reads back from the plan of an earlier model, of any release.
#[derive(Deserialize)]
struct SavedPlan {
    blend: bool,
    ranking: bool,
    append_identity: [bool; 2],
    identity_penalty: f64,
    rescaling: Rescaling,
    weighted_ridge: bool,
    terms: Vec<SavedTerm>,
}

#[derive(Deserialize)]
struct SavedTerm {
    relaxed: Option<Relaxation>,
}

impl SavedPlan {
    /// Models of the first release have none.
    fn of(model: &Model) -> Option<Self> {
        Self::deserialize(&model.record.plan).ok().filter(|plan| !plan.terms.is_empty())
    }
}

/// The folds to fit, where one costs this fraction of what all together may.
fn affordable_folds(size: f64) -> usize {
    (size.recip().round() as usize).clamp(1, FOLDS)
}

impl Plan {
    pub fn new(
        options: &FitOptions,
        input: &Input,
        outline: &Outline,
        earlier: Option<&Model>,
    ) -> Result<Self> {
        let penalty = PenaltySource::of(options, earlier);
        let validates = matches!(penalty, PenaltySource::Validated(_));
        let open = is_default(options, input, earlier) && !outline.format_1;
        if let Some(side) = SIDES
            .into_iter()
            .find(|&side| options.append_identity[side] && input.stores[side].is_none())
        {
            let flag = ["--x", "--y"][side];
            return Err(Error::usage(format!("without {flag} that side is the identity already"))
                .advise(format!("give {flag}, or leave that side out of --append-identity")));
        }
        let ranking = open && options.missing_zero && outline.has_classes && options.loss.is_none();
        let loss = if ranking { Loss::Squared } else { outline.loss };
        let implicit_zeros = options.missing_zero && loss == Loss::Squared;
        let entries = input.pairs(options.missing_zero);
        let nonzeros: u64 =
            input.stores.iter().flatten().map(|store| store.matrix().nonzeros).sum();
        let size = entries as f64 / FOLDED_ENTRIES + nonzeros as f64 / FOLDED_NONZEROS;
        let own_size = input.pairs(options.missing_zero && !ranking) as f64 / FOLDED_OWN_ENTRIES;
        let folds =
            |size| if validates { options.folds.unwrap_or(affordable_folds(size)) } else { 0 };
        // A penalty that is taken over must mean what it meant.
        let earlier_plan = earlier
            .filter(|_| matches!(penalty, PenaltySource::Inherited { .. }))
            .map(SavedPlan::of);
        let as_before = |had: fn(&SavedPlan) -> bool| {
            !outline.format_1
                && earlier_plan.as_ref().is_none_or(|plan| plan.as_ref().is_some_and(had))
        };
        let mut plan = Self {
            penalty,
            loss,
            missing_zero: options.missing_zero,
            implicit_zeros,
            blend: open && (ranking || !implicit_zeros),
            ranking,
            layout: Layout {
                intercept: options.intercept,
                linear: outline.linear,
                additive: options.additive_rank,
            },
            append_identity: options.append_identity,
            identity_penalty: options.identity_penalty,
            folds: folds(size),
            labels: options.folds.filter(|&folds| folds > 1).unwrap_or(FOLDS)
                * usize::from(validates),
            held_out: if validates { held_out_side(options, input)? } else { None },
            own_folds: folds(own_size),
            large: 2 * affordable_folds(size) < FOLDS,
            grouped: outline.grouped,
            mixed_units: outline.mixed_units,
            rescaling: Rescaling::None,
            scaled_features: penalty.kind().is_some(),
            weighted_ridge: penalty.kind() == Some(PenaltyKind::Ridge)
                && as_before(|plan| plan.weighted_ridge),
        };
        let may_scale =
            penalty.kind().is_some() && as_before(|plan| plan.rescaling == Rescaling::ByColumn);
        plan.rescaling = plan.choose_rescaling(options, input, outline, may_scale);

        Ok(plan)
    }

    fn choose_rescaling(
        &self,
        options: &FitOptions,
        input: &Input,
        outline: &Outline,
        may_scale: bool,
    ) -> Rescaling {
        let (entries, columns) = (input.pairs(false), input.count(COLUMNS));
        // Sparse ratings of many items share a unit, and their spreads are mostly chance.
        let traits = columns <= FEW_COLUMNS
            || entries as f64 >= WELL_FILLED * input.pairs(true) as f64
            || outline.mixed_units;
        // Y V ties the columns to one unit, and so does a Huber threshold that the user gave.
        let tied = (input.stores[COLUMNS].is_some() && !self.blend) || outline.linear[COLUMNS] > 0;
        let threshold = options.huber_threshold.is_some()
            || matches!(options.loss, Some(Loss::Huber(given)) if given > 0.0 && self.folds > 0);
        match self.loss.has_unit()
            && !outline.has_classes
            && !self.missing_zero
            && !outline.format_1
        {
            true if may_scale && traits && !tied && !threshold && entries >= ENOUGH * columns => {
                Rescaling::ByColumn
            }
            true if self.layout.intercept => Rescaling::Centred,
            _ => Rescaling::None,
        }
    }

    /// Whether coordinate descent can solve for the features of a side, in a term with this layout.
    pub fn allows_descent(&self, input: &Input, side: usize, layout: Layout) -> bool {
        let has_offsets = side == COLUMNS && !layout.offsets().is_empty();
        let has_own = self.append_identity[side] || layout.additive > 0 || has_offsets;
        // Without blocks, ranks would have to exchange their sums for every feature.
        let suits_ranks = input.job.ranks() == 1 || Method::allows_blocks(input.count(1 - side));
        let is_barred = has_own || self.grouped[side] || self.implicit_zeros || !suits_ranks;
        input.stores[side].is_some() && !is_barred
    }

    /// The main decisions, for the log.
    pub fn describe(&self) -> String {
        let source = match self.penalty {
            PenaltySource::Given(_) => "given".to_owned(),
            PenaltySource::Validated(_) => format!("chosen by {} fold(s)", self.folds),
            PenaltySource::Inherited { .. } => "that of the earlier model".to_owned(),
        };
        let scaled =
            if self.rescaling == Rescaling::ByColumn { " on standardised columns" } else { "" };
        format!("plan: {} loss{scaled}; the penalty is {source}", self.loss.name())
    }
}

/// Whether no option names a part of the paper's model, or folds that only it could use.
pub(super) fn is_default(options: &FitOptions, input: &Input, earlier: Option<&Model>) -> bool {
    let validates = matches!(PenaltySource::of(options, earlier), PenaltySource::Validated(_));
    let names_a_part = options.penalty != PenaltyKind::Group
        || options.rank.is_some()
        || options.additive_rank > 0;
    let has_use_for_folds =
        input.tables.fold_groups.is_empty() || input.stores.iter().any(Option::is_some);
    validates
        && options.blend
        && !names_a_part
        && options.append_identity == [false; 2]
        && has_use_for_folds
}

/// Held-out rows have no factors of their own, so a model that has such is judged on entries.
fn held_out_side(options: &FitOptions, input: &Input) -> Result<Option<usize>> {
    let side = match options.hold_out {
        Some(HoldOut::Rows) => ROWS,
        Some(HoldOut::Columns) => COLUMNS,
        Some(HoldOut::Entries) => return Ok(None),
        None => {
            let described = SIDES.into_iter().find(|&side| input.stores[side].is_some());
            return Ok(described
                .filter(|&side| options.additive_rank == 0 && !options.append_identity[side]));
        }
    };
    let (noun, flag) = [("rows", "--x"), ("columns", "--y")][side];
    if input.stores[side].is_none() && input.tables.fold_groups.is_empty() {
        return Err(Error::usage(format!("held-out {noun} cannot be predicted without features"))
            .advise(format!("give {flag}, or use --hold-out entries")));
    }
    Ok(Some(side))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_entries_never_make_a_fit_much_cheaper() {
        let work = |entries: f64| entries * (1 + affordable_folds(entries / FOLDED_ENTRIES)) as f64;
        let sizes = Vec::from_iter((0..700).map(|step| 1e4 * 1.01f64.powi(step)));
        assert!(sizes.windows(2).all(|pair| 1.5 * work(pair[1]) > work(pair[0])));
        assert_eq!([0.01, 10.0].map(affordable_folds), [FOLDS, 1]);
    }
}
