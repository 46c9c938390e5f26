//! The decisions for each term: its layout, its ranks, its penalty and its solvers.

use serde::{Deserialize, Serialize};

use super::{Outline, PenaltySource, Plan, Relaxation, Rescaling, TermKind, terms};
use crate::error::{Error, Result};
use crate::fit::input::Input;
use crate::fit::options::{FitOptions, Solver};
use crate::fit::policy::LARGEST_DEFAULT_RANK;
use crate::kernel::{LANE, padded};
use crate::model::Model;
use crate::objective::{COLUMNS, Layout, Loss, PenaltyKind, ROWS, SIDES, Term};
use crate::solver::{Method, SideShape};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::fit) struct TermPlan {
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

impl Plan {
    pub(super) fn choose_terms(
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
}

/// The rank that fills the first lane, or the next if covariates leave little of it.
fn lane_rank(layout: &Layout) -> usize {
    let taken = layout.start(Term::Main).max(1);
    padded(taken + LANE / 2) - taken
}
