//! The fit of a low-rank term, as a sequence of rounds. Each solves on the working sets and checks them.
//!
//! A round makes a new state and leaves the old one whole. Any state can therefore be saved, even
//! in the middle of the next round, and nothing else is needed to go on from it.

use super::state::{Stage, State, TermFit};
use crate::error::Result;

impl TermFit<'_> {
    /// Goes on until the fit is done, or a new stage starts that `is_needless`.
    pub(super) fn run(&self, is_needless: &dyn Fn(&State) -> bool) -> Result<State> {
        let mut state = match self.restored()? {
            Some(state) => state,
            None => self.first_state()?,
        };
        while state.progress.stage != Stage::Done
            && !(state.progress.rounds == 0 && is_needless(&state))
        {
            state = self.session.unless_stopped(self.round(&state), &state)?;
            self.session.save_if_due(&state)?;
        }
        Ok(state)
    }

    fn round(&self, state: &State) -> Result<State> {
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
