//! The terms of a default fit. Each is a cell of one grid, in which a side enters as a constant,
//! through its features, or with parameters of its own.
//!
//! ```text
//!                  columns: constant     features                   own
//! rows:  constant           intercept    main_y, main_y_dense       the baseline's offsets
//!        features           main_x, …    shared_y, dense_xy         shared, sparse, dense
//!        own                row_offsets  own_y, sparse_y, dense_y   known_rows, factorisation
//! ```
//!
//! A term and its mirror image are one piece of code, which is told the side.

mod baseline;
mod by_member;
mod choice;
mod kronecker;
pub(super) mod low_rank;
mod main_effect;
mod piece;
mod profile;
mod regressions;
mod row_offsets;
mod screening;

use serde::{Deserialize, Serialize};

pub(super) use piece::{Coefficient, Half, Piece};

use super::policy::POSITIVE_WEIGHTS;
use super::preprocess::Prepared;
use super::session::Session;
use super::validation::Effects;
use crate::error::{Error, Result};
use crate::model::{Question, Record};
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::solver::Method;
use baseline::Baseline;
use by_member::ByMember;
use kronecker::Kronecker;
use low_rank::{LowRank, Relaxation, Settled};
use main_effect::MainEffect;
use profile::Profile;
use regressions::Penalty::{Lasso, Ridge};
use row_offsets::RowOffsets;

/// How a side enters a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Constant,
    Features,
    Own,
}

/// The roles of the rows and of the columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell(pub [Role; 2]);

impl Cell {
    /// The features of `side`, with this role for the other.
    fn through(side: usize, other: Role) -> Self {
        Self(SIDES.map(|each| if each == side { Role::Features } else { other }))
    }

    /// A term can answer for what is new only if it needs nothing of that one's own.
    pub fn answers(self, question: Question) -> bool {
        SIDES.into_iter().all(|side| !question.is_new(side) || self.0[side] != Role::Own)
    }

    /// The side whose members have parameters of their own, if just one does.
    pub fn members(self) -> Option<usize> {
        SIDES.into_iter().find(|&side| self.0[side] == Role::Own && self.0[1 - side] != Role::Own)
    }
}

pub(super) trait Term: Sync {
    /// Its word in JSON and for `--terms`. Of several terms with one key, the last that is finished counts.
    fn key(&self) -> &'static str;
    /// The term in words.
    fn name(&self) -> &'static str;
    fn cell(&self) -> Cell;
    /// Whether it can be fitted at all, given that the features of its cell are there.
    fn is_possible(&self, prepared: &Prepared) -> bool;
    /// Whether a fit tries it without being asked to.
    fn is_usual(&self, _: &Prepared) -> bool {
        true
    }
    fn fit(&self, session: &Session) -> Result<Fitted>;
}

/// The result of a term. One that was skipped, or that gained nothing, has no piece.
#[derive(Default)]
pub(super) struct Fitted {
    pub summary: Summary,
    pub effects: Vec<Effects>,
    pub piece: Option<Piece>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    pub was_tried: bool,
    pub passes: f64,
    /// Of a low-rank term: its path and its final fit.
    pub record: Option<Record>,
    pub relaxed: Option<Relaxation>,
    pub methods: Option<[Method; 2]>,
    /// The validation loss at the chosen step, if that beat the intercepts.
    pub validation: Option<f64>,
    /// In a ranking, the weight of a listed pair against an unlisted one.
    pub positive_weight: Option<f32>,
    /// Whether the path ended before its validation loss had turned.
    pub cut_short: bool,
    /// What an update takes over: of a low-rank term, and the step that a ridge took on its path.
    #[serde(default)]
    pub settled: Option<Settled>,
    #[serde(default)]
    pub step: usize,
    /// What its fit said. A resumed fit says that again, since the model keeps its notes.
    #[serde(default)]
    pub notes: Vec<String>,
}

impl Fitted {
    fn without_gain(passes: f64) -> Self {
        Self {
            summary: Summary { was_tried: true, passes, ..Summary::default() },
            ..Self::default()
        }
    }

    pub fn effects_for(&self, question: Question) -> Option<&Effects> {
        self.effects.iter().find(|effects| effects.serves.contains(&question))
    }
}

/// Every term, in the order of fitting.
fn all(prepared: &Prepared) -> Vec<Box<dyn Term>> {
    let has_x = prepared.input.stores[ROWS].is_some();
    let mut terms: Vec<Box<dyn Term>> = Vec::new();
    for side in SIDES {
        terms.push(Box::new(LowRank::through(side, has_x)));
        terms.push(Box::new(ByMember { side, penalty: Lasso }));
        terms.push(Box::new(ByMember { side, penalty: Ridge }));
        terms.push(Box::new(Profile { side }));
        terms.push(Box::new(MainEffect { side, penalty: Lasso }));
        terms.push(Box::new(MainEffect { side, penalty: Ridge }));
    }
    terms.push(Box::new(RowOffsets));
    if has_x {
        terms.push(Box::new(LowRank::through_both()));
    }
    terms.push(Box::new(Kronecker));
    terms.push(Box::new(LowRank::on_features()));
    terms.push(Box::new(LowRank::in_place_of_features(prepared)));
    if prepared.plan.ranking && prepared.recipe.is_none() {
        // One term tries each weight of the listed pairs, and the others take the best.
        let mut first = if has_x {
            LowRank::through(ROWS, has_x)
        } else {
            LowRank::in_place_of_features(prepared)
        };
        terms.retain(|term| term.key() != first.key());
        for (at, weight) in POSITIVE_WEIGHTS.into_iter().enumerate() {
            first.positive_weight = Some(weight);
            terms.insert(at, Box::new(first));
        }
    }
    terms
}

/// The baseline, and then the terms that this fit tries.
pub(super) fn planned(prepared: &Prepared) -> Result<Vec<Box<dyn Term>>> {
    let (mut terms, asked) = (all(prepared), &prepared.options.terms);
    terms.retain(|term| {
        let has = |side: usize| {
            term.cell().0[side] != Role::Features || prepared.input.stores[side].is_some()
        };
        has(ROWS) && has(COLUMNS) && term.is_possible(prepared)
    });
    if let Some(unknown) = asked.iter().find(|key| terms.iter().all(|term| term.key() != *key)) {
        let mut keys = Vec::from_iter(terms.iter().map(|term| term.key()));
        keys.dedup();
        return Err(Error::usage(format!(
            "--terms names `{unknown}`, which these inputs do not allow"
        ))
        .advise(format!("choose among {}", keys.join(", "))));
    }
    terms.retain(|term| match asked.is_empty() && prepared.recipe.is_none() {
        true => term.is_usual(prepared),
        false => asked.iter().any(|key| key == term.key()),
    });
    terms.insert(0, Box::new(Baseline));
    Ok(terms)
}
