//! The alternation between U and V on a working set.

use super::gauge::NEGLIGIBLE;
use super::half_step::HalfStep;
use super::{COLUMNS, Factors, ROWS, Task};
use crate::error::{Error, Result};
use crate::kernel::zip;
use crate::model::Status;

static P: std::sync::LazyLock<[f64; 4]> = std::sync::LazyLock::new(|| {
    [
        super::knob("BETA", 0.5),
        super::knob("GROW", 1.15),
        super::knob("BMAX", 1.0),
        super::knob("TRACE", 0.0),
    ]
});

/// When to stop alternating.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort {
    /// The residual of the optimality conditions, relative to the penalty's pull.
    pub tolerance: f64,
    pub alternations: usize,
    /// An objective that is low enough.
    pub target: f64,
}

impl Effort {
    pub fn new(tolerance: f64, alternations: usize) -> Self {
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
        let (mut earlier, mut momentum, mut costs) = (None::<Factors>, P[0] as f32, [0; 2]);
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
                let mut other = self.vectors(factors, 1 - side)?;
                self.decorrelate(side, &mut other, factors, earlier.as_mut());
                let step = HalfStep {
                    task: self,
                    side,
                    other: &other,
                    good_enough: effort.tolerance / 4.0,
                    ceiling: if leaping { outcome.objective } else { f64::MAX },
                    other_cost: costs[1 - side],
                };
                match (step.run(factors)?, earlier.as_ref().filter(|_| leaping)) {
                    (Some(stepped), _) => {
                        (distance, loss) = (distance.max(stepped.distance), stepped.loss);
                        (moved, costs[side]) = (moved || stepped.moved, stepped.cost);
                        if leaping {
                            momentum = (momentum * P[1] as f32).min(P[2] as f32);
                        }
                        side += 1;
                    }
                    (None, Some(before_leap)) => {
                        *factors = before_leap.try_clone()?;
                        momentum = (momentum / 1.5).max(0.2);
                    }
                    (None, None) => {
                        return Err(Error::input("the objective overflowed")
                            .advise("rescale features or values that are extremely large"));
                    }
                }
                leaping = false;
            }
            outcome.objective = loss + self.penalty(factors);
            outcome.history.push(outcome.objective);
            outcome.alternations += 1;
            if P[3] > 1.0 {
                eprintln!(
                    "   alt {} J {:.4} dist {:.5} mom {:.2} live {:?} work {:?}",
                    outcome.alternations,
                    outcome.objective,
                    distance,
                    momentum,
                    factors.live,
                    super::WORK
                );
            }
            if distance <= effort.tolerance || !moved {
                outcome.status =
                    if distance <= effort.tolerance { Status::Converged } else { Status::Stalled };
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
