//! The alternation between U and V on a working set.

use super::fixed::Fixed;
use super::gauge::NEGLIGIBLE;
use super::half_step::HalfStep;
use super::{COLUMNS, Factors, ROWS, Task};
use crate::error::{Error, Result};
use crate::kernel::zip;
use crate::model::Status;

/// The share of the last move that a leap repeats: at first, at least and at most.
const MOMENTUM: [f32; 3] = [0.5, 0.2, 1.0];

/// When to stop alternating.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort {
    /// The residual of the optimality conditions, relative to the penalty's pull.
    pub tolerance: f64,
    pub alternations: usize,
    /// An objective that is low enough. The descent gives up when it falls too slowly to get there.
    pub target: f64,
}

impl Effort {
    pub const fn new(tolerance: f64, alternations: usize) -> Self {
        Self { tolerance, alternations, target: f64::NEG_INFINITY }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub status: Status,
    pub objective: f64,
    /// The objective after each alternation that was kept.
    pub history: Vec<f64>,
    /// Alternations made, including those of trials that were undone.
    pub alternations: usize,
}

impl Task<'_> {
    /// Lowers the objective within the live directions.
    pub fn descend(&self, factors: &mut Factors, effort: Effort) -> Result<Outcome> {
        let mut outcome = Outcome {
            status: Status::IterationLimit,
            objective: f64::INFINITY,
            ..Outcome::default()
        };
        let (mut earlier, mut momentum, mut costs) = (None::<Factors>, MOMENTUM[0], [0; 2]);
        while outcome.alternations < effort.alternations && outcome.objective > effort.target {
            self.rebalance(factors, earlier.as_mut(), NEGLIGIBLE)?;
            let (mut distance, mut loss, mut moved) = (0.0f64, 0.0, false);
            // The alternation creeps along a curved valley, so carry on the way it last went.
            let mut leaping = false;
            match &mut earlier {
                Some(earlier) => {
                    leap(factors, earlier, momentum);
                    leaping = true;
                }
                None if outcome.alternations > 0 => earlier = Some(factors.try_clone()?),
                None => {}
            }
            let mut side = ROWS;
            while side <= COLUMNS {
                let mut fixed = Fixed::opposite(self, factors, side)?;
                self.decorrelate(side, &mut fixed, factors, earlier.as_mut());
                let step = HalfStep {
                    task: self,
                    side,
                    good_enough: effort.tolerance / 4.0,
                    ceiling: if leaping { outcome.objective } else { f64::MAX },
                    other_cost: costs[1 - side],
                };
                match (step.run(factors, fixed)?, earlier.as_ref().filter(|_| leaping)) {
                    (Some(stepped), _) => {
                        (distance, loss) = (distance.max(stepped.distance), stepped.loss);
                        (moved, costs[side]) = (moved || stepped.moved, stepped.cost);
                        if leaping {
                            momentum = (momentum * 1.15).min(MOMENTUM[2]);
                        }
                        side += 1;
                    }
                    (None, Some(before_leap)) => {
                        *factors = before_leap.try_clone()?;
                        momentum = (momentum / 1.5).max(MOMENTUM[1]);
                    }
                    (None, None) => {
                        return Err(Error::input("the objective overflowed")
                            .advise("rescale features or values that are extremely large"));
                    }
                }
                leaping = false;
            }
            let before = std::mem::replace(&mut outcome.objective, loss + self.penalty(factors));
            outcome.history.push(outcome.objective);
            outcome.alternations += 1;
            if distance <= effort.tolerance || !moved {
                outcome.status =
                    if distance <= effort.tolerance { Status::Converged } else { Status::Stalled };
                break;
            }
            let within_reach =
                (before - outcome.objective) * (effort.alternations - outcome.alternations) as f64;
            if effort.target.is_finite() && outcome.objective - within_reach > effort.target {
                break;
            }
        }
        Ok(outcome)
    }
}

/// Moves `factors` further from `earlier`, and leaves their old values in it. Zeros stay.
fn leap(factors: &mut Factors, earlier: &mut Factors, momentum: f32) {
    for (now, before) in factors.sides.iter_mut().zip(&mut earlier.sides) {
        zip([], [now, before], |[], [now, before]| {
            let ahead = if *now == 0.0 { 0.0 } else { *now + momentum * (*now - *before) };
            (*before, *now) = (*now, ahead);
            0.0
        });
    }
}
