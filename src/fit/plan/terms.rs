//! The terms of a score, and which of them a default fit tries.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::fit::input::Input;
use crate::fit::policy::{MOST_DENSE_COEFFICIENTS, MOST_OWN_MODELS, POSITIVE_WEIGHTS};
use crate::objective::{COLUMNS, ROWS};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::fit) enum TermKind {
    /// The intercepts and covariates alone, which every other term must beat.
    Null,
    /// The paper's low-rank term, with Y if `with_y`, and else with a row of V for each column.
    Shared { with_y: bool },
    /// A lasso for each of these columns: the U-step, with V held diagonal.
    Sparse(Range<usize>),
    /// A ridge regression for each column.
    Dense,
    /// The effect of one side's features that is the same across the other side.
    Main(usize),
    /// An offset and factors for each known row, on top of the features or in their place.
    Own { on_features: bool },
}

/// What the choice of terms depends on.
pub(super) struct Needs {
    /// Whether the columns have enough entries for models of their own, and how many fit a lane.
    pub long_columns: bool,
    pub batch: usize,
    pub intercept: bool,
    pub large: bool,
    pub rows_held_out: bool,
    /// Whether features must enter in groups, which a lasso would not respect.
    pub grouped: bool,
}

impl TermKind {
    /// Whether the term uses the features of a side.
    pub fn uses(&self, side: usize) -> bool {
        match self {
            Self::Null | Self::Own { .. } => false,
            Self::Shared { with_y } => side == ROWS || *with_y,
            Self::Sparse(_) | Self::Dense => side == ROWS,
            Self::Main(of) => side == *of,
        }
    }

    /// The side whose factor is held as it is.
    pub fn fixed(&self) -> Option<usize> {
        match self {
            Self::Null | Self::Shared { .. } | Self::Own { .. } => None,
            Self::Sparse(_) | Self::Dense => Some(COLUMNS),
            Self::Main(side) => Some(1 - side),
        }
    }

    pub fn columns(&self, all: usize) -> Range<usize> {
        if let Self::Sparse(columns) = self { columns.clone() } else { 0..all }
    }

    pub fn is_own(&self) -> bool {
        matches!(self, Self::Own { .. })
    }

    /// Its word in JSON.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Null => "intercepts",
            Self::Shared { with_y: false } => "shared",
            Self::Shared { with_y: true } => "shared_y",
            Self::Sparse(_) => "sparse",
            Self::Dense => "dense",
            Self::Main(ROWS) => "main_x",
            Self::Main(_) => "main_y",
            Self::Own { on_features: true } => "known_rows",
            Self::Own { on_features: false } => "factorisation",
        }
    }

    /// Terms of one name are blended with one weight.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Null => "intercepts",
            Self::Shared { with_y: false } => "effects shared between the columns",
            Self::Shared { with_y: true } => "effects through the columns' features",
            Self::Sparse(_) => "a few features for each column",
            Self::Dense => "many small effects for each column",
            Self::Main(ROWS) => "effects of X on all columns alike",
            Self::Main(_) => "effects of Y on all rows alike",
            Self::Own { on_features: true } => "known rows' own offsets and factors",
            Self::Own { on_features: false } => {
                "known rows' and columns' factors in place of features"
            }
        }
    }
}

/// The terms to blend by their held-out scores, in the order of fitting.
pub(super) fn blended(input: &Input, needs: &Needs) -> Vec<TermKind> {
    let ([x, y], columns) =
        (input.stores.map(|store| store.map(|store| store.matrix())), input.count(COLUMNS));
    let mut terms = vec![TermKind::Null];
    if let Some(x) = x {
        let own_models = needs.long_columns && columns <= MOST_OWN_MODELS;
        let batches = if own_models && !needs.grouped { columns.div_ceil(needs.batch) } else { 0 };
        terms.extend(
            (0..batches)
                .map(|at| TermKind::Sparse(columns * at / batches..columns * (at + 1) / batches)),
        );
        terms.extend(
            (own_models && x.features * columns <= MOST_DENSE_COEFFICIENTS)
                .then_some(TermKind::Dense),
        );
        // Last, it can weigh the columns by the noise that the others leave. First, it lets a
        // large fit abandon the others early.
        terms.insert(if needs.large { 1 } else { terms.len() }, TermKind::Shared { with_y: false });
        terms.extend((!own_models).then_some(TermKind::Main(ROWS)));
    }
    if y.is_some() {
        terms.push(TermKind::Shared { with_y: true });
        terms.extend(needs.intercept.then_some(TermKind::Main(COLUMNS)));
    }
    // What the features leave of a row is known only if they were judged without that row.
    let on_features = x.or(y).is_none() || (x.is_some() && needs.rows_held_out);
    terms.extend(on_features.then_some(TermKind::Own { on_features }));
    terms.extend(x.or(y).map(|_| TermKind::Own { on_features: false }));
    terms
}

/// For implicit feedback: the first kind of term with each weight for the positives, and then the
/// others, with the weight that did best.
pub(super) fn ranked(input: &Input) -> Vec<(TermKind, Option<f32>)> {
    let (x, y) = (
        input.stores[ROWS].map(|_| TermKind::Shared { with_y: false }),
        input.stores[COLUMNS].map(|_| TermKind::Shared { with_y: true }),
    );
    let own = Some(TermKind::Own { on_features: false });
    let kinds = Vec::from_iter(
        if x.is_some() { [x, y, own] } else { [own, y, None] }.into_iter().flatten(),
    );
    let trials = POSITIVE_WEIGHTS.map(|weight| (kinds[0].clone(), Some(weight)));
    let later = kinds[1..].iter().map(|kind| (kind.clone(), None));
    [(TermKind::Null, Some(1.0))].into_iter().chain(trials).chain(later).collect()
}
