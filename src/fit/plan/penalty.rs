//! Where a fit's penalty comes from.

use serde::Serialize;

use super::SavedPlan;
use crate::fit::options::FitOptions;
use crate::fit::terms::low_rank::Relaxation;
use crate::model::Model;
use crate::objective::{Penalty, PenaltyKind};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::fit) enum PenaltySource {
    /// Used exactly, with p_f = 1.
    Given([Penalty; 2]),
    /// Chosen on a path.
    Validated(PenaltyKind),
    /// An earlier path's choice, for so many entries.
    Inherited { kind: PenaltyKind, mu: f64, entries: u64, relaxed: Option<Relaxation> },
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
        let single = earlier.filter(|model| SavedPlan::of(model).is_none_or(|plan| !plan.blend));
        let (None, Some(earlier)) = (options.penalties, single) else {
            return options.penalties.map_or(Self::Validated(options.penalty), Self::Given);
        };
        let (record, plan) = (&earlier.record, SavedPlan::of(earlier));
        let relaxed = plan.map_or(record.refit.then_some(Relaxation::Selected), |plan| {
            plan.terms[plan.terms.len() - 1].relaxed
        });
        let (kind, entries) = (record.penalty_kind, record.training_entries);
        record.mu.map_or(Self::Given([record.penalty_u, record.penalty_v]), |mu| Self::Inherited {
            kind,
            mu,
            entries,
            relaxed,
        })
    }
}
