//! The fit of one term, as a sequence of rounds. Each solves on the working sets and checks them.
//!
//! A round makes a new state and leaves the old one whole. Any state can therefore be saved, even
//! in the middle of the next round, and nothing else is needed to go on from it.

mod early_stopping;
mod final_fit;
mod outcome;
mod path;
mod per_column;
mod relaxed;
mod selection;
mod state;
mod warm_start;
mod working_sets;

pub(super) use state::{Progress, Stage, State, TermFit};

use crate::error::Result;

impl TermFit<'_> {
    pub fn round(&self, state: &State) -> Result<State> {
        let mut next = state.clone();
        match state.progress.stage {
            Stage::Screen => self.screen(&mut next)?,
            Stage::Path => self.path_step(&mut next)?,
            Stage::Select => self.select(&mut next)?,
            Stage::Final => self.fit_all(&mut next)?,
            Stage::Relax => self.relax_all(&mut next)?,
            Stage::Done => {}
        }
        if next.progress.stage != state.progress.stage {
            next.progress.rounds = 0;
        }
        Ok(next)
    }
}
