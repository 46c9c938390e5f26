//! Every decision of a fit, made once: from the options, the data's shape and any earlier model.

mod inherit;
mod terms;
mod unused;

pub(super) use inherit::inherit;
use serde::{Deserialize, Serialize};
pub(super) use terms::TermKind;

use super::input::Input;
use super::options::{FitOptions, HoldOut, Solver};
use super::policy::*;
use crate::error::{Error, Result};
use crate::kernel::{LANE, padded};
use crate::model::Model;
use crate::objective::{COLUMNS, Layout, Loss, Penalty, PenaltyKind, ROWS, SIDES, Term};
use crate::solver::{Method, SideShape};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum PenaltySource {
    /// Used exactly, with p_f = 1.
    Given([Penalty; 2]),
    /// Chosen on a path.
    Validated(PenaltyKind),
    /// An earlier path's choice, for so many entries.
    Inherited { kind: PenaltyKind, mu: f64, entries: u64, relaxed: Option<Relaxation> },
}

/// A second solve that undoes some of the penalty's shrinkage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Relaxation {
    /// Of U and V, on the selected features.
    Selected,
    /// Of V alone. When most features are selected, freeing them all would only overfit.
    Loadings,
}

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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct TermPlan {
    pub kind: TermKind,
    /// Whether it is fitted only to measure the noise, which the interval loss must know.
    pub pilot: bool,
    pub layout: Layout,
    pub penalty: PenaltySource,
    pub additive_ridge: Option<f64>,
    /// For a ranking, the weight of a listed pair. Without one, that which did best so far.
    pub positive_weight: Option<f32>,
    /// The most components at first, and at last.
    pub ranks: [usize; 2],
    /// The relaxed fit that was chosen. Only a finished fit has it.
    pub relaxed: Option<Relaxation>,
    pub methods: [Method; 2],
}

impl TermPlan {
    /// The term in words, for the log.
    pub fn describe(&self, positive_weight: f32) -> String {
        match (&self.kind, self.kind.name()) {
            _ if self.pilot => "a trial fit, to measure the noise".to_owned(),
            (TermKind::Sparse(columns), name) => {
                format!("{name}, columns {} to {}", columns.start + 1, columns.end)
            }
            (_, name) if positive_weight != 1.0 => {
                format!("{name}, with positives weighted {positive_weight}")
            }
            (_, name) => name.to_owned(),
        }
    }
}

impl PenaltySource {
    /// The kind that μ multiplies, unless the penalties were given.
    pub fn kind(self) -> Option<PenaltyKind> {
        match self {
            Self::Given(_) => None,
            Self::Validated(kind) | Self::Inherited { kind, .. } => Some(kind),
        }
    }

    pub fn of(options: &FitOptions, earlier: Option<&Model>) -> Self {
        let single = earlier.filter(|model| Plan::saved_in(model).is_none_or(|plan| !plan.blend));
        let (None, Some(earlier)) = (options.penalties, single) else {
            return options.penalties.map_or(Self::Validated(options.penalty), Self::Given);
        };
        let (record, plan) = (&earlier.record, Plan::saved_in(earlier));
        let relaxed =
            plan.map_or(record.refit.then_some(Relaxation::Selected), |plan| plan.last().relaxed);
        let (kind, entries) = (record.penalty_kind, record.training_entries);
        record.mu.map_or(Self::Given([record.penalty_u, record.penalty_v]), |mu| Self::Inherited {
            kind,
            mu,
            entries,
            relaxed,
        })
    }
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

    fn choose_terms(
        &self,
        options: &FitOptions,
        input: &Input,
        outline: &Outline,
        earlier: Option<&Model>,
    ) -> Result<Vec<TermPlan>> {
        if let Some(side) = SIDES
            .into_iter()
            .find(|&side| options.append_identity[side] && input.stores[side].is_none())
        {
            let flag = ["--x", "--y"][side];
            return Err(Error::usage(format!("without {flag} that side is the identity already"))
                .advise(format!("give {flag}, or leave that side out of --append-identity")));
        }
        let (long_columns, batch, grouped) =
            (self.long_columns, lane_rank(&self.layout), outline.grouped[ROWS]);
        let needs = terms::Needs {
            long_columns,
            batch,
            intercept: self.layout.intercept,
            large: self.large,
            rows_held_out: self.held_out == Some(ROWS),
            grouped,
        };
        let paper = TermKind::Shared { with_y: input.stores[COLUMNS].is_some() };
        let kinds = match (self.ranking, self.blend) {
            (true, _) => terms::ranked(input),
            (_, true) => {
                terms::blended(input, &needs).into_iter().map(|kind| (kind, None)).collect()
            }
            _ => vec![(paper, None)],
        };
        let term = |kind, positive_weight| TermPlan {
            positive_weight,
            ..self.term(kind, options, input, outline, earlier)
        };
        let needs_noise = self.loss == Loss::Interval(0.0);
        let with_y = input.stores[COLUMNS].is_some() && self.rescaling != Rescaling::ByColumn;
        let pilot = needs_noise
            .then(|| TermPlan { pilot: true, ..term(TermKind::Shared { with_y }, None) });
        Ok(pilot
            .into_iter()
            .chain(kinds.into_iter().map(|(kind, weight)| term(kind, weight)))
            .collect())
    }

    fn term(
        &self,
        kind: TermKind,
        options: &FitOptions,
        input: &Input,
        outline: &Outline,
        earlier: Option<&Model>,
    ) -> TermPlan {
        let (intercept, penalty) = (self.layout.intercept, PenaltySource::of(options, earlier));
        let own_layout =
            Layout { intercept, linear: [0, usize::from(intercept && !self.ranking)], additive: 0 };
        let (layout, columns) = (
            if kind.is_own() { own_layout } else { self.layout },
            kind.columns(input.count(COLUMNS)),
        );
        let grows = matches!(penalty, PenaltySource::Validated(_));
        let first =
            lane_rank(&layout).max(earlier.filter(|_| !grows).map_or(0, |model| model.shape.rank));
        let (ranks, penalty) = match kind {
            TermKind::Null => ([0; 2], penalty),
            TermKind::Sparse(_) | TermKind::Dense => {
                ([columns.len(); 2], PenaltySource::Validated(PenaltyKind::L1))
            }
            TermKind::Main(_) => ([1; 2], PenaltySource::Validated(PenaltyKind::L1)),
            TermKind::Shared { .. } | TermKind::Own { .. } => (
                options.rank.map_or(
                    [first, first.max(usize::from(grows) * LARGEST_DEFAULT_RANK)],
                    |rank| [rank; 2],
                ),
                penalty,
            ),
        };
        TermPlan {
            methods: self.methods(&kind, &layout, ranks[1], options.solver, input, outline),
            kind,
            pilot: false,
            layout,
            penalty,
            additive_ridge: options.additive_ridge,
            positive_weight: None,
            ranks,
            relaxed: None,
        }
    }

    /// How each side of a term with up to `rank` components is solved.
    fn methods(
        &self,
        kind: &TermKind,
        layout: &Layout,
        rank: usize,
        solver: Solver,
        input: &Input,
        outline: &Outline,
    ) -> [Method; 2] {
        let counts = [input.count(ROWS), kind.columns(input.count(COLUMNS)).len()];
        let (implicit_zeros, widest) =
            (self.implicit_zeros, padded(layout.start(Term::Main) + rank));
        let entries = input.pairs(self.missing_zero && !implicit_zeros) * counts[COLUMNS]
            / input.count(COLUMNS);
        SIDES.map(|side| {
            let has_own = self.append_identity[side]
                || layout.additive > 0
                || (side == COLUMNS && !layout.offsets().is_empty());
            let barred = has_own
                || outline.grouped[side]
                || implicit_zeros
                || input.job.cluster().size() > 1;
            let descent = match solver {
                _ if barred || input.stores[side].is_none() || !kind.uses(side) => Some(false),
                Solver::Auto => None,
                Solver::Admm => Some(false),
                Solver::Cd => Some(true),
            };
            let counts = [counts[side], counts[1 - side]];
            Method::choose(SideShape { side, counts, entries, implicit_zeros, widest }, descent)
        })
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

/// The rank that fills the first lane, or the next if covariates leave little of it.
fn lane_rank(layout: &Layout) -> usize {
    let taken = layout.start(Term::Main).max(1);
    padded(taken + LANE / 2) - taken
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
