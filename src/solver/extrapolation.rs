//! The alternation creeps along a curved valley, so each round first carries on the way it went.

use super::factors::Factors;
use super::info::SolveInfo;
use super::settings::{FIRST_MOMENTUM, MOMENTUM_GAIN, MOMENTUM_LOSS, MOMENTUM_RANGE};
use crate::error::Result;
use crate::kernel::update;

#[derive(Default)]
pub(super) struct Extrapolation {
    earlier: Option<Factors>,
    /// The fraction of the last move to repeat, from the first extrapolation on.
    momentum: Option<f32>,
}

impl Extrapolation {
    /// The factors of one alternation ago, which must follow every change of basis.
    pub fn earlier(&mut self) -> Option<&mut Factors> {
        self.earlier.as_mut()
    }

    /// Moves `factors` on, but not their zeros. Returns the objective that they must not exceed.
    pub fn advance(&mut self, factors: &mut Factors, info: &SolveInfo) -> Result<f64> {
        let Some(earlier) = &mut self.earlier else {
            self.earlier = (info.alternations > 0).then(|| factors.try_clone()).transpose()?;
            return Ok(f64::MAX);
        };
        let momentum = *self.momentum.get_or_insert(FIRST_MOMENTUM);
        for (now, before) in factors.sides.iter_mut().zip(&mut earlier.sides) {
            update([], [now, before], |[], [now, before]| {
                let ahead = if *now == 0.0 { 0.0 } else { *now + momentum * (*now - *before) };
                (*before, *now) = (*now, ahead);
            });
        }
        Ok(info.objective)
    }

    pub fn keep<T>(&mut self, step: T) -> T {
        self.momentum = self.momentum.map(|now| (now * MOMENTUM_GAIN).min(MOMENTUM_RANGE[1]));
        step
    }

    pub fn undo<'a>(&mut self, factors: &'a mut Factors) -> Result<&'a mut Factors> {
        if let Some((earlier, momentum)) = self.earlier.as_ref().zip(self.momentum.as_mut()) {
            *factors = earlier.try_clone()?;
            *momentum = (*momentum / MOMENTUM_LOSS).max(MOMENTUM_RANGE[0]);
        }
        Ok(factors)
    }
}
