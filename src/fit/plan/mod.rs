//! Every decision of a fit, made once: from the options, the data's shape and any earlier model.

mod inherit;
mod penalty;
mod term_plan;
mod terms;
mod unused;

pub(super) use inherit::inherit;
pub(super) use penalty::{PenaltySource, Relaxation};
use serde::{Deserialize, Serialize};
pub(super) use term_plan::TermPlan;
pub(super) use terms::TermKind;

use super::input::Input;
use super::options::{FitOptions, HoldOut};
use super::policy::*;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::objective::{COLUMNS, Layout, Loss, PenaltyKind, ROWS, SIDES};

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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Plan {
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
    /// The folds of entries that judge the terms of known rows.
    pub own_folds: usize,
    pub large: bool,
    /// Whether the columns have enough entries for choices of their own.
    pub long_columns: bool,
    pub rescaling: Rescaling,
    /// Whether p_f follows each feature's spread, and whether p_f² then multiplies its ridge.
    pub scaled_features: bool,
    pub weighted_ridge: bool,
    /// The parts of the score, which are fitted in this order.
    pub terms: Vec<TermPlan>,
}

impl Plan {
    /// Models of the first release have none.
    pub fn saved_in(model: &Model) -> Option<Self> {
        serde_json::from_value(model.record.plan.clone())
            .ok()
            .filter(|plan: &Self| !plan.terms.is_empty())
    }

    /// Without a blend, the only term that counts.
    pub fn last(&self) -> &TermPlan {
        &self.terms[self.terms.len() - 1]
    }

    pub fn new(
        options: &FitOptions,
        input: &Input,
        outline: &Outline,
        earlier: Option<&Model>,
    ) -> Result<Self> {
        let penalty = PenaltySource::of(options, earlier);
        let validates = matches!(penalty, PenaltySource::Validated(_));
        let open = validates && !outline.format_1 && leaves_the_model_open(options, input);
        let ranking = open && options.missing_zero && outline.has_classes && options.loss.is_none();
        let loss = if ranking { Loss::Squared } else { outline.loss };
        let implicit_zeros = options.missing_zero && loss == Loss::Squared;
        let (entries, columns) = (input.pairs(options.missing_zero), input.count(COLUMNS));
        let nonzeros: u64 =
            input.stores.iter().flatten().map(|store| store.matrix().nonzeros).sum();
        let (large, stored) = (
            entries > LARGE_ENTRIES || nonzeros > LARGE_NONZEROS,
            input.pairs(options.missing_zero && !ranking),
        );
        let folds = |large: bool| {
            if validates { options.folds.unwrap_or(if large { 1 } else { FOLDS }) } else { 0 }
        };
        // A penalty that is taken over must mean what it meant.
        let earlier_plan = earlier
            .filter(|_| matches!(penalty, PenaltySource::Inherited { .. }))
            .map(Self::saved_in);
        let as_before = |had: fn(&Self) -> bool| {
            !outline.format_1
                && earlier_plan.as_ref().is_none_or(|plan| plan.as_ref().is_some_and(had))
        };
        let mut plan = Self {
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
            folds: folds(large),
            held_out: if validates { held_out_side(options, input, ranking)? } else { None },
            own_folds: folds(stored > MANY_ENTRIES),
            large,
            long_columns: entries >= LONG_COLUMN * columns && outline.linear[COLUMNS] == 0,
            rescaling: Rescaling::None,
            scaled_features: penalty.kind().is_some(),
            weighted_ridge: penalty.kind() == Some(PenaltyKind::Ridge)
                && as_before(|plan| plan.weighted_ridge),
            terms: Vec::new(),
        };
        let may_scale =
            penalty.kind().is_some() && as_before(|plan| plan.rescaling == Rescaling::ByColumn);
        plan.rescaling = plan.choose_rescaling(options, input, outline, may_scale);
        plan.terms = plan.choose_terms(options, input, outline, earlier)?;
        plan.note_unused(options, input);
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
            true if may_scale
                && traits
                && !tied
                && !threshold
                && entries >= SCALABLE_COLUMN * columns =>
            {
                Rescaling::ByColumn
            }
            true if self.layout.intercept => Rescaling::Centred,
            _ => Rescaling::None,
        }
    }

    /// The main decisions, for the log.
    pub fn describe(&self) -> String {
        let source = match self.last().penalty {
            PenaltySource::Given(_) => "given".to_owned(),
            PenaltySource::Validated(_) => format!("chosen by {} fold(s)", self.folds),
            PenaltySource::Inherited { .. } => "that of the earlier model".to_owned(),
        };
        let mut names: Vec<_> =
            self.terms.iter().filter(|term| !term.pilot).map(|term| term.kind.name()).collect();
        names.dedup();
        let methods =
            self.terms.iter().find(|term| term.kind.uses(ROWS)).unwrap_or(self.last()).methods;
        let [u, v] = methods.map(|method| match (method.descent_from, method.admm) {
            (None, _) => "ADMM",
            (Some(_), false) => "coordinate descent",
            (Some(_), true) => "coordinate descent or ADMM, by the rank",
        });
        let scaled =
            if self.rescaling == Rescaling::ByColumn { " on standardised columns" } else { "" };
        format!(
            "plan: {} loss{scaled}; the penalty is {source}; U by {u}; V by {v}; terms: {}",
            self.loss.name(),
            names.join(", ")
        )
    }
}

/// Whether no option names a part of the paper's model, or folds that only it could use.
fn leaves_the_model_open(options: &FitOptions, input: &Input) -> bool {
    let names_a_part = options.penalty != PenaltyKind::Group
        || options.rank.is_some()
        || options.additive_rank > 0;
    let has_use_for_folds =
        options.fold_groups.is_empty() || input.stores.iter().any(Option::is_some);
    options.blend && !names_a_part && options.append_identity == [false; 2] && has_use_for_folds
}

/// Held-out rows have no factors of their own, so a model that has such is judged on entries.
fn held_out_side(options: &FitOptions, input: &Input, ranking: bool) -> Result<Option<usize>> {
    let side = match options.hold_out {
        // A row's columns can be ranked only if all of them were trained.
        None if ranking => return Ok(input.stores[ROWS].map(|_| ROWS)),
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
    if input.stores[side].is_none() && options.fold_groups.is_empty() {
        return Err(Error::usage(format!("held-out {noun} cannot be predicted without features"))
            .advise(format!("give {flag}, or use --hold-out entries")));
    }
    Ok(Some(side))
}
