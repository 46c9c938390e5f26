//! ADMM on the Newton model of a half-step, with conjugate gradients for the smooth part.
//!
//! Each parameter has its own step size, a fixed share of its curvature, because no single one
//! suits both a feature seen twice and one seen in every row. The dual variable starts at the
//! subgradient that best balances the gradient, which is where it ends at an optimum. That carries
//! it from one alternation to the next, however U and V were rebalanced in between.

use std::ops::Range;

use super::Design;
use super::factors::mask;
use super::quadratic::Hessian;
use super::shift::Shift;
use crate::error::Result;
use crate::kernel::{Dense, vectorised, zip};
use crate::objective::Penalty;
use crate::objective::proximal::{Thresholds, shrink};

static P: std::sync::LazyLock<[f64; 6]> = std::sync::LazyLock::new(|| {
    [
        super::knob("RHO", 0.3),
        super::knob("RELAX", 1.6),
        super::knob("ROUNDS", 4.0),
        super::knob("CG", 2.0),
        super::knob("RED", 0.2),
        super::knob("CG0", 3.0),
    ]
});

/// The smooth part of the model: the loss's expansion and every ridge.
pub(super) struct Smooth<'a> {
    pub hessian: &'a Hessian<'a>,
    pub ridge: &'a Dense,
    pub shift: Option<&'a Shift<'a>>,
    pub gradient: &'a Dense,
    pub diagonal: &'a Dense,
    /// With a shift, the means on which the preconditioner centres the features.
    pub means: Option<&'a Dense>,
}

pub(super) struct Admm<'a> {
    smooth: Smooth<'a>,
    design: &'a Design,
    point: &'a Dense,
    penalty: Penalty,
    /// 1/η: zero where no proximal step applies.
    coupling: Dense,
    /// The preconditioner: zero where a parameter is held.
    inverse: Dense,
}

/// The smooth iterate, as a change from the start, and what conjugate gradients keep.
struct Iterate {
    change: Dense,
    residual: Dense,
    preconditioned: Dense,
    direction: Dense,
    product: Dense,
}

impl<'a> Admm<'a> {
    pub fn new(
        smooth: Smooth<'a>,
        design: &'a Design,
        point: &'a Dense,
        penalty: Penalty,
        places: Range<usize>,
        free: &Dense,
    ) -> Result<Self> {
        let (mut coupling, mut inverse) = (point.zeroed_like()?, point.zeroed_like()?);
        if penalty.selects() {
            let share = mask(point.width, places, P[0] as f32);
            let rows = coupling.lines_mut().zip(smooth.diagonal.lines()).take(design.factors.len());
            vectorised!(point.width, |v| {
                for (coupling, diagonal) in rows {
                    // A place that the data does not bend still needs a finite step.
                    let floor = (1e-4 * v.dot(diagonal, &share)).max(1e-20);
                    for lane in 0..v.lanes() {
                        v.store(
                            coupling,
                            lane,
                            (v.load(diagonal, lane) + floor) * v.load(&share, lane),
                        );
                    }
                }
            });
        }
        zip(
            [smooth.diagonal, free],
            [&mut coupling, &mut inverse],
            |[diagonal, free], [coupling, inverse]| {
                *coupling *= free;
                *inverse =
                    if diagonal + *coupling > 1e-30 { free / (diagonal + *coupling) } else { 0.0 };
                0.0
            },
        );
        Ok(Self { smooth, design, point, penalty, coupling, inverse })
    }

    /// Lowers the model, starting from the dual variable `dual`, and returns the sparse iterate.
    /// It stops early: the other side is about to move anyway. `patience` multiplies the limits.
    pub fn solve(&self, mut dual: Dense, patience: usize) -> Result<Dense> {
        let blank = || self.point.zeroed_like();
        let mut at = Iterate {
            change: blank()?,
            residual: blank()?,
            preconditioned: blank()?,
            direction: blank()?,
            product: blank()?,
        };
        zip([self.smooth.gradient, &dual], [&mut at.residual], |[gradient, dual], [residual]| {
            *residual = -(gradient + dual);
            0.0
        });
        let reduction = P[4] / patience as f64;
        let goal = reduction * reduction * self.precondition(&at.residual, &mut at.preconditioned);
        let mut sparse = self.point.try_clone()?;
        if !self.penalty.selects() {
            self.conjugate_gradients(&mut at, (P[2] * P[3]) as usize * patience, goal)?;
        }
        for round in 0..if self.penalty.selects() { P[2] as usize * patience } else { 0 } {
            self.conjugate_gradients(
                &mut at,
                P[if round == 0 { 5 } else { 3 }] as usize,
                goal / 4.0,
            )?;
            let gap = self.update_sparse_and_dual(&mut at, &mut sparse, &mut dual);
            if gap + self.precondition(&at.residual, &mut at.preconditioned) <= goal {
                break;
            }
        }
        zip(
            [self.point, &at.change, &self.coupling],
            [&mut sparse],
            |[point, change, coupling], [sparse]| {
                *sparse = if coupling > 0.0 { *sparse } else { point + change };
                0.0
            },
        );
        Ok(sparse)
    }

    /// The over-relaxed proximal and dual steps. Returns the squared gap between the two iterates.
    fn update_sparse_and_dual(
        &self,
        at: &mut Iterate,
        sparse: &mut Dense,
        dual: &mut Dense,
    ) -> f64 {
        let relaxation = P[1] as f32;
        let Iterate { change, residual, direction: shrunk, .. } = at;
        zip(
            [self.point, change, sparse, &self.coupling],
            [dual, residual, shrunk],
            |[point, change, sparse, coupling], [dual, residual, shrunk]| {
                *residual += *dual - coupling * sparse;
                *dual += coupling * (sparse + relaxation * (point + change - sparse));
                *shrunk = if coupling > 0.0 { *dual } else { 0.0 };
                0.0
            },
        );
        self.shrink(shrunk, &self.coupling);
        zip(
            [self.point, change, shrunk, &self.coupling],
            [dual, residual, sparse],
            |[point, change, shrunk, coupling], [dual, residual, sparse]| {
                *sparse = shrunk;
                *dual -= coupling * shrunk;
                *residual += coupling * shrunk - *dual;
                coupling * (point + change - shrunk).powi(2)
            },
        )
    }

    fn shrink(&self, values: &mut Dense, metric: &Dense) {
        let (factors, penalty) = (&*self.design.factors, self.penalty);
        let (width, values, metric) = (values.width, &mut **values, &**metric);
        vectorised!(width, |v| {
            for (rows, factor) in self.design.groups() {
                let span = rows.start * v.width()..rows.end * v.width();
                let thresholds = Thresholds {
                    group: penalty.group as f32 * factor,
                    l1: penalty.l1 as f32,
                    factors: &factors[rows],
                };
                shrink(v, &mut values[span.clone()], &metric[span], thresholds);
            }
        });
    }

    /// At most `steps` steps, from an iterate whose residual is preconditioned already.
    fn conjugate_gradients(&self, at: &mut Iterate, steps: usize, goal: f64) -> Result<()> {
        let Iterate { change, residual, preconditioned, direction, product } = at;
        let mut size = zip(
            [residual, preconditioned],
            [direction],
            |[residual, preconditioned], [direction]| {
                *direction = preconditioned;
                residual * preconditioned
            },
        );
        for step in 1..=steps {
            self.smooth.hessian.apply(direction, product)?;
            if let Some(shift) = self.smooth.shift {
                shift.add_product(direction, product);
            }
            let bend = zip(
                [direction, self.smooth.ridge, &self.coupling],
                [product],
                |[direction, ridge, coupling], [product]| {
                    *product += (ridge + coupling) * direction;
                    direction * *product
                },
            );
            let length = (size / bend) as f32;
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            zip(
                [direction, product],
                [change, residual],
                |[direction, product], [change, residual]| {
                    *change += length * direction;
                    *residual -= length * product;
                    0.0
                },
            );
            if step == steps {
                break;
            }
            let previous =
                std::mem::replace(&mut size, self.precondition(residual, preconditioned));
            if size <= goal {
                break;
            }
            let kept = (size / previous) as f32;
            zip([preconditioned], [direction], |[preconditioned], [direction]| {
                *direction = preconditioned + kept * *direction;
                0.0
            });
        }
        Ok(())
    }

    /// Jacobi's preconditioner, on centred features if there is a shift. Returns residual · result.
    fn precondition(&self, residual: &Dense, result: &mut Dense) -> f64 {
        let Some(means) = self.smooth.means else {
            return zip([residual, &self.inverse], [result], |[residual, inverse], [result]| {
                *result = inverse * residual;
                residual * *result
            });
        };
        let shared = self.design.shared();
        let (of_shift, mut moved) = (residual.row(shared), vec![0.0; residual.width]);
        let rows =
            result.lines_mut().zip(residual.lines()).zip(self.inverse.lines().zip(means.lines()));
        vectorised!(residual.width, |v| {
            for ((result, residual), (inverse, mean)) in rows {
                for lane in 0..v.lanes() {
                    let mean = v.load(mean, lane);
                    let step = v.load(inverse, lane)
                        * (v.load(residual, lane) - mean * v.load(of_shift, lane));
                    v.store(result, lane, step);
                    let sum = v.load(&moved, lane) + mean * step;
                    v.store(&mut moved, lane, sum);
                }
            }
        });
        result.row_mut(shared).iter_mut().zip(moved).for_each(|(shift, moved)| *shift -= moved);
        zip([residual, result], [], |[residual, result], []| residual * result)
    }

    /// One proximal gradient step, scaled by the diagonal.
    pub fn proximal_gradient_step(&self) -> Result<Dense> {
        let (mut shrunk, mut metric) = (self.point.zeroed_like()?, self.point.zeroed_like()?);
        let read =
            [self.point, self.smooth.gradient, &self.coupling, &self.inverse].map(|dense| &**dense);
        zip(
            read,
            [&mut shrunk, &mut metric],
            |[point, gradient, coupling, inverse], [shrunk, metric]| {
                if coupling > 0.0 && inverse > 0.0 {
                    (*shrunk, *metric) = (point / inverse - gradient, 1.0 / inverse);
                }
                0.0
            },
        );
        self.shrink(&mut shrunk, &metric);
        zip(read, [&mut shrunk], |[point, gradient, coupling, inverse], [shrunk]| {
            *shrunk = if coupling > 0.0 { *shrunk } else { point - inverse * gradient };
            0.0
        });
        Ok(shrunk)
    }
}
