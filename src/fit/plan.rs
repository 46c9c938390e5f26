//! Every decision of a fit, made once: from the options, the data's shape and any earlier model.

use serde::{Deserialize, Serialize};

use super::input::Input;
use super::options::{FitOptions, HoldOut, Solver};
use super::policy::{FOLDS, LARGE_ENTRIES, LARGE_NONZEROS, LARGEST_DEFAULT_RANK};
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
    /// The covariates and free features of each side, and whether any of its features is in a group.
    pub linear: [usize; 2],
    pub grouped: [bool; 2],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Plan {
    pub loss: Loss,
    /// Whether unlisted pairs are zeros, and whether those are left implicit.
    pub missing_zero: bool,
    pub implicit_zeros: bool,
    pub layout: Layout,
    pub append_identity: [bool; 2],
    pub identity_penalty: f64,
    /// The folds to fit, and the side whose rows they hold out, unless it is single entries.
    pub folds: usize,
    pub held_out: Option<usize>,
    /// Whether p_f follows each feature's spread, and whether p_f² then multiplies its ridge.
    pub scaled_features: bool,
    pub weighted_ridge: bool,
    /// The parts of the score, which are fitted in this order.
    pub terms: Vec<TermPlan>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct TermPlan {
    pub penalty: PenaltySource,
    pub additive_ridge: Option<f64>,
    /// The most components at first, and at last.
    pub ranks: [usize; 2],
    /// The relaxed fit that was chosen. Only a finished fit has it.
    pub relaxed: Option<Relaxation>,
    pub methods: [Method; 2],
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
        let (None, Some(earlier)) = (options.penalties, earlier) else {
            return options.penalties.map_or(Self::Validated(options.penalty), Self::Given);
        };
        let (record, plan) = (&earlier.record, Plan::saved_in(earlier));
        let relaxed =
            plan.map_or(record.refit.then_some(Relaxation::Selected), |plan| plan.terms[0].relaxed);
        let (kind, entries) = (record.penalty_kind, record.training_entries);
        record.mu.map_or(Self::Given([record.penalty_u, record.penalty_v]), |mu| Self::Inherited {
            kind,
            mu,
            entries,
            relaxed,
        })
    }
}

/// `options`, with what they leave open taken from the earlier model.
pub(super) fn inherit(options: &FitOptions, earlier: Option<&Model>, input: &Input) -> FitOptions {
    let mut options = options.clone();
    let Some(earlier) = earlier else { return options };
    if earlier.loss != Loss::Logistic || input.entries.classes.is_some() {
        options.loss = options.loss.or(Some(earlier.loss));
    }
    if options.loss.map(Loss::name) != Some(earlier.loss.name()) && options.penalties.is_none() {
        input.job.note(format!(
            "the earlier model's penalty was chosen for the {} loss, and may not suit this one",
            earlier.loss.name()
        ));
    }
    options.missing_zero |= earlier.record.missing_zero;
    options.intercept &= earlier.shape.intercept;
    if options.additive_rank == 0 {
        options.additive_rank = earlier.shape.additive_rank;
    }
    if earlier.shape.additive_rank > 0 {
        options.additive_ridge = options.additive_ridge.or(Some(earlier.record.additive_ridge));
    }
    if let Some(plan) = Plan::saved_in(earlier).filter(|_| options.append_identity == [false; 2]) {
        options.append_identity =
            SIDES.map(|side| plan.append_identity[side] && input.stores[side].is_some());
        options.identity_penalty = plan.identity_penalty;
    }
    options
}

impl Plan {
    /// Models of the first release have none.
    pub fn saved_in(model: &Model) -> Option<Self> {
        serde_json::from_value(model.record.plan.clone())
            .ok()
            .filter(|plan: &Self| !plan.terms.is_empty())
    }

    pub fn new(
        options: &FitOptions,
        input: &Input,
        outline: &Outline,
        earlier: Option<&Model>,
    ) -> Result<Self> {
        for side in SIDES
            .into_iter()
            .filter(|&side| options.append_identity[side] && input.stores[side].is_none())
        {
            let flag = ["--x", "--y"][side];
            Err(Error::usage(format!("without {flag} that side is the identity already"))
                .advise(format!("give {flag}, or leave that side out of --append-identity")))?;
        }
        let penalty = PenaltySource::of(options, earlier);
        let nonzeros: u64 =
            input.stores.iter().flatten().map(|store| store.matrix().nonzeros).sum();
        let large = input.pairs(options.missing_zero) > LARGE_ENTRIES || nonzeros > LARGE_NONZEROS;
        let validates = matches!(penalty, PenaltySource::Validated(_));
        let as_earlier = earlier
            .is_none_or(|model| Self::saved_in(model).is_some_and(|plan| plan.weighted_ridge));
        let mut plan = Self {
            loss: outline.loss,
            missing_zero: options.missing_zero,
            implicit_zeros: options.missing_zero && outline.loss == Loss::Squared,
            layout: Layout {
                intercept: options.intercept,
                linear: outline.linear,
                additive: options.additive_rank,
            },
            append_identity: options.append_identity,
            identity_penalty: options.identity_penalty,
            folds: if validates {
                options.folds.unwrap_or(if large { 1 } else { FOLDS })
            } else {
                0
            },
            held_out: if validates { held_out_side(options, input)? } else { None },
            scaled_features: penalty.kind().is_some(),
            weighted_ridge: penalty.kind() == Some(PenaltyKind::Ridge) && as_earlier,
            terms: Vec::new(),
        };
        // By default the rank fills the first lane, or the next if covariates leave little of it.
        let taken = plan.layout.start(Term::Main).max(1);
        let first =
            (padded(taken + LANE / 2) - taken).max(earlier.map_or(0, |model| model.shape.rank));
        let ranks = options
            .rank
            .map_or([first, first.max(usize::from(validates) * LARGEST_DEFAULT_RANK)], |rank| {
                [rank; 2]
            });
        let methods = SIDES.map(|side| plan.method(side, ranks[1], options.solver, input, outline));
        plan.terms.push(TermPlan {
            penalty,
            additive_ridge: options.additive_ridge,
            ranks,
            relaxed: None,
            methods,
        });
        plan.note_unused(options, input);
        Ok(plan)
    }

    fn method(
        &self,
        side: usize,
        rank: usize,
        solver: Solver,
        input: &Input,
        outline: &Outline,
    ) -> Method {
        let has_offsets = side == COLUMNS && !self.layout.offsets().is_empty();
        let has_own = self.append_identity[side] || self.layout.additive > 0 || has_offsets;
        let barred = has_own
            || outline.grouped[side]
            || self.implicit_zeros
            || input.job.cluster().size() > 1;
        let descent = match solver {
            _ if barred || input.stores[side].is_none() => Some(false),
            Solver::Auto => None,
            Solver::Admm => Some(false),
            Solver::Cd => Some(true),
        };
        let (counts, implicit_zeros) =
            ([input.count(side), input.count(1 - side)], self.implicit_zeros);
        let (entries, widest) = (
            input.pairs(self.missing_zero && !implicit_zeros),
            padded(self.layout.start(Term::Main) + rank),
        );
        Method::choose(SideShape { side, counts, entries, implicit_zeros, widest }, descent)
    }

    fn note_unused(&self, options: &FitOptions, input: &Input) {
        let no_descent = self
            .terms
            .iter()
            .flat_map(|term| term.methods)
            .all(|method| method.descent_from.is_none());
        let no_path = [
            ("--folds", options.folds.is_some()),
            ("--steps", options.steps.is_some()),
            ("--hold-out", options.hold_out.is_some()),
            ("--fold-groups", !options.fold_groups.is_empty()),
            ("--rule", options.one_standard_error),
            ("--no-refit", !options.refit),
            ("--penalty", options.penalty != PenaltyKind::Group),
        ];
        let no_path = no_path.map(|(flag, given)| {
            (flag, given && self.folds == 0, "the penalty is given, so there is no path")
        });
        let others = [
            (
                "--huber-threshold",
                options.huber_threshold.is_some() && !matches!(self.loss, Loss::Huber(_)),
                "the loss is not huber",
            ),
            (
                "--identity-penalty",
                options.identity_penalty != 1.0 && self.append_identity == [false; 2],
                "no identity is appended",
            ),
            (
                "--additive-ridge",
                options.additive_ridge.is_some() && self.layout.additive == 0,
                "there is no additive term",
            ),
            (
                "--solver cd",
                options.solver == Solver::Cd && no_descent,
                "it needs features without groups, and cannot take factors for single rows, implicit zeros or MPI",
            ),
        ];
        for (flag, _, reason) in no_path.into_iter().chain(others).filter(|option| option.1) {
            input.job.note(format!("{flag} has no effect: {reason}"));
        }
    }

    /// The main decisions, for the log.
    pub fn describe(&self) -> String {
        let term = &self.terms[0];
        let source = match term.penalty {
            PenaltySource::Given(_) => "given".to_owned(),
            PenaltySource::Validated(_) => format!("chosen by {} fold(s)", self.folds),
            PenaltySource::Inherited { .. } => "that of the earlier model".to_owned(),
        };
        let [u, v] = term.methods.map(|method| match (method.descent_from, method.admm) {
            (None, _) => "ADMM",
            (Some(_), false) => "coordinate descent",
            (Some(_), true) => "coordinate descent or ADMM, by the rank",
        });
        format!("plan: {} loss; the penalty is {source}; U by {u}; V by {v}", self.loss.name())
    }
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
    if input.stores[side].is_none() && options.fold_groups.is_empty() {
        return Err(Error::usage(format!("held-out {noun} cannot be predicted without features"))
            .advise(format!("give {flag}, or use --hold-out entries")));
    }
    Ok(Some(side))
}
