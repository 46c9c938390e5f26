//! The paper's low-rank term, in any cell of the grid, or alone as the whole model.

mod base;
mod early_stopping;
mod final_fit;
mod held_out;
mod outcome;
mod path;
mod piece;
mod relaxed;
mod rounds;
mod saved;
mod selection;
mod setup;
mod state;
mod warm_start;
mod working_sets;

pub(in crate::fit) use outcome::Solution;
pub(in crate::fit) use relaxed::Relaxation;
pub(super) use setup::Setup;
pub(in crate::fit) use state::State;
pub(super) use state::TermFit;
pub(in crate::fit) use warm_start::Settled;

use super::{Cell, Fitted, Role, Term, screening};
use crate::error::Result;
use crate::fit::plan::Rescaling;
use crate::fit::preprocess::Prepared;
use crate::fit::session::Session;
use crate::objective::{COLUMNS, ROWS, SIDES};
use base::Base;
use state::Stage;

#[derive(Clone, Copy)]
pub(super) struct LowRank {
    key: &'static str,
    name: &'static str,
    cell: Cell,
    /// Whether known rows and columns get their factors on top of their own regressions.
    on_features: bool,
    /// In a ranking, a weight for the listed pairs to try. Without one it takes the best so far.
    pub positive_weight: Option<f32>,
}

impl LowRank {
    fn new(key: &'static str, name: &'static str, cell: Cell) -> Self {
        Self { key, name, cell, on_features: false, positive_weight: None }
    }

    pub fn intercepts() -> Self {
        Self::new("", "", Cell([Role::Constant; 2]))
    }

    pub fn through(side: usize, has_x: bool) -> Self {
        let (key, name) = match side {
            ROWS => ("shared", "effects shared between the columns"),
            _ if has_x => ("own_y", "effects of Y shared between the rows"),
            _ => ("shared_y", "effects through the columns' features"),
        };
        Self::new(key, name, Cell::through(side, Role::Own))
    }

    pub fn through_both() -> Self {
        Self::new("shared_y", "effects through the columns' features", Cell([Role::Features; 2]))
    }

    pub fn on_features() -> Self {
        let term =
            Self::new("known_rows", "known rows' own offsets and factors", Cell([Role::Own; 2]));
        Self { on_features: true, ..term }
    }

    pub fn in_place_of_features(prepared: &Prepared) -> Self {
        match prepared.input.stores.iter().any(Option::is_some) || prepared.plan.ranking {
            true => Self::new(
                "factorisation",
                "known rows' and columns' factors in place of features",
                Cell([Role::Own; 2]),
            ),
            false => Self { on_features: false, ..Self::on_features() },
        }
    }

    /// The paper's model, with Y if `with_y`.
    fn alone(prepared: &Prepared, with_y: bool) -> Self {
        let uses = |side: usize| prepared.input.stores[side].is_some() && (side == ROWS || with_y);
        Self::new(
            "",
            "",
            Cell(SIDES.map(|side| if uses(side) { Role::Features } else { Role::Own })),
        )
    }
}

impl Term for LowRank {
    fn key(&self) -> &'static str {
        self.key
    }

    fn name(&self) -> &'static str {
        self.name
    }

    fn cell(&self) -> Cell {
        self.cell
    }

    fn is_possible(&self, prepared: &Prepared) -> bool {
        // What the features leave of a row is known only if some fold held that row out.
        let has_residuals =
            prepared.plan.folds == prepared.plan.labels && prepared.splits.judges_new != [false; 2];
        !self.on_features || (has_residuals && !prepared.plan.ranking)
    }

    fn is_usual(&self, prepared: &Prepared) -> bool {
        match self.cell.members() {
            Some(side) => prepared.has_use_for(1 - side),
            None => {
                self.cell.0[ROWS] == Role::Features || prepared.entries > prepared.used(ROWS) as f64
            }
        }
    }

    fn fit(&self, session: &Session) -> Result<Fitted> {
        let mut setup = Setup::new(session.prepared, self, session.held_out.loss);
        let screens = setup.is_factorisation() && !session.prepared.plan.ranking;
        if screens && screening::applies(session) && screening::leaves_only_noise(session)? {
            screening::note_skipped(session, self);
            return Ok(Fitted::without_gain(0.0));
        }
        let mut best = session
            .done
            .iter()
            .filter(|it| it.piece.is_some() && it.summary.positive_weight.is_some());
        let same_key = |at: &usize| session.terms[*at].key() == self.key;
        let rival = (0..session.done.len()).rfind(same_key).map(|at| &session.done[at]);
        if rival.is_some_and(|rival| rival.piece.is_none()) {
            // The weights are tried in order, until one does worse.
            return Ok(Fitted::default());
        }
        if session.prepared.plan.ranking {
            let so_far = best.next_back().and_then(|best| best.summary.positive_weight);
            let kept = setup.kept.and_then(|kept| kept.positive_weight);
            setup.positive_weight = kept.or(self.positive_weight).or(so_far).unwrap_or(1.0);
        }
        let Some(base) = Base::of(session, self, &setup)? else { return Ok(Fitted::default()) };
        setup.keeps_offsets = base.keeps_offsets;
        let (data, constant) = setup.dataset(session, &base.scores)?;
        let fit = TermFit { session, setup: &setup, data: &data, constant };
        let bar = rival.and_then(|rival| rival.summary.validation);
        let state = fit.run(&|state| {
            let loses = |bar: f64| fit.summary(state).validation.is_none_or(|loss| loss >= bar);
            state.progress.stage == Stage::Final && bar.is_some_and(loses)
        })?;
        let summary = fit.summary(&state);
        // The first step of a term of known rows has their offsets, so it is more than the baseline.
        let is_null =
            state.progress.chosen.step == 0 && !setup.is_factorisation() && setup.kept.is_none();
        if state.progress.stage != Stage::Done || is_null {
            return Ok(Fitted { summary, ..Fitted::default() });
        }
        let Solution { mut summary, parameters, .. } = fit.solution(&state)?;
        summary.settled = Some(fit.settled(&state, parameters.main().len()));
        let (effects, piece) = (fit.effects(&state, &base)?, fit.piece(&parameters, &base)?);
        Ok(Fitted { summary, effects, piece: Some(piece) })
    }
}

/// The paper's model alone, with the last state of its fit.
pub(in crate::fit) fn fit_alone(session: &Session) -> Result<(Solution, State)> {
    let setup = Setup::alone(
        session.prepared,
        &LowRank::alone(session.prepared, true),
        session.held_out.loss,
    );
    let (data, constant) = setup.dataset(session, &[])?;
    let fit = TermFit { session, setup: &setup, data: &data, constant };
    let state = fit.run(&|_| false)?;
    let solution = Solution { sample: fit.sample(&state)?, ..fit.solution(&state)? };
    Ok((solution, state))
}

/// A trial fit of the paper's model, which measures the noise that the interval loss must know.
/// Returns its scale, and the passes over X.
pub(in crate::fit) fn measure_noise(session: &Session) -> Result<[f64; 2]> {
    let prepared = session.prepared;
    let with_y =
        prepared.input.stores[COLUMNS].is_some() && prepared.plan.rescaling != Rescaling::ByColumn;
    let setup = Setup::alone(prepared, &LowRank::alone(prepared, with_y), session.held_out.loss);
    let (data, constant) = setup.dataset(session, &[])?;
    let fit = TermFit { session, setup: &setup, data: &data, constant };
    let state =
        fit.run(&|state| state.progress.stage == Stage::Final && !state.progress.steps.is_empty())?;
    Ok([fit.noise_scale(&state)?, state.progress.passes])
}
