//! ADMM on the Newton model of a half-step, with conjugate gradients for the smooth part.
//!
//! Each parameter has its own step size, a fixed share of its curvature, because no single one
//! suits both a feature seen twice and one seen in every row. The dual variable starts at the
//! subgradient that best balances the gradient, which is where it ends at an optimum. That carries
//! it from one alternation to the next, however U and V were rebalanced in between.

use super::Design;
use super::hessian::Hessian;
use super::metric::Metric;
use super::shift::Shift;
use crate::error::Result;
use crate::kernel::{Dense, vectorised, zip};
use crate::objective::Penalty;
use crate::objective::proximal::{Thresholds, shrink};

/// The most rounds, and steps of conjugate gradients in each. The other side moves next, so
/// solving more exactly gains little.
const ROUNDS: usize = 4;
const CG_STEPS: usize = 2;
/// A solve ends once its residual has fallen to this share.
const REDUCTION: f64 = 0.2;

/// The smooth part of the model: the loss's expansion and every ridge.
pub(super) struct Smooth<'a> {
    pub hessian: &'a Hessian<'a>,
    pub ridge: &'a Dense,
    pub shift: Option<&'a Shift<'a>>,
    pub gradient: &'a Dense,
}

pub(super) struct Admm<'a> {
    pub smooth: Smooth<'a>,
    pub design: &'a Design,
    pub point: &'a Dense,
    pub penalty: Penalty,
    pub metric: Metric<'a>,
}

/// The smooth iterate, as a change from the start, and what conjugate gradients keep.
struct Iterate {
    change: Dense,
    residual: Dense,
    preconditioned: Dense,
    direction: Dense,
    product: Dense,
}

impl Admm<'_> {
    /// Lowers the model, starting from the dual variable `dual`, and returns the sparse iterate.
    /// `patience` multiplies the limits on work.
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
        let reduction = REDUCTION / patience as f64;
        let goal =
            reduction * reduction * self.metric.precondition(&at.residual, &mut at.preconditioned);
        let mut sparse = self.point.try_clone()?;
        if !self.penalty.selects() {
            self.conjugate_gradients(&self.metric, &mut at, ROUNDS * CG_STEPS * patience, goal)?;
        }
        for _ in 0..if self.penalty.selects() { ROUNDS * patience } else { 0 } {
            self.conjugate_gradients(&self.metric, &mut at, CG_STEPS, goal / 4.0)?;
            let gap = self.update_sparse_and_dual(&mut at, &mut sparse, &mut dual);
            if gap + self.metric.precondition(&at.residual, &mut at.preconditioned) <= goal {
                break;
            }
        }
        zip(
            [self.point, &at.change, &self.metric.coupling],
            [&mut sparse],
            |[point, change, coupling], [sparse]| {
                *sparse = if coupling > 0.0 { *sparse } else { point + change };
                0.0
            },
        );
        if self.penalty.selects() && !self.design.features.is_empty() {
            self.polish(&mut at, &mut sparse, &dual, goal)?;
        }
        Ok(sparse)
    }

    /// One more smooth step, with the zeros held. The proximal step is blind to the features'
    /// correlation, and what it leaves along the stiff directions would undo the gain.
    fn polish(&self, at: &mut Iterate, sparse: &mut Dense, dual: &Dense, goal: f64) -> Result<()> {
        zip([sparse, self.point], [&mut at.direction], |[sparse, point], [change]| {
            *change = sparse - point;
            0.0
        });
        self.apply(&at.direction, &mut at.product)?;
        let read = [self.smooth.gradient, dual, &at.product, self.smooth.ridge, &at.direction]
            .map(|dense| &**dense);
        zip(read, [&mut at.residual], |[gradient, dual, product, ridge, change], [residual]| {
            *residual = -(gradient + dual + product + ridge * change);
            0.0
        });
        let metric = self.metric.on_support(self.design, sparse)?;
        if metric.precondition(&at.residual, &mut at.preconditioned) <= goal / 4.0 {
            return Ok(());
        }
        std::mem::swap(&mut at.change, sparse);
        self.conjugate_gradients(&metric, at, CG_STEPS, goal / 4.0)?;
        std::mem::swap(&mut at.change, sparse);
        Ok(())
    }

    /// The Hessian of the loss and of the shift, times `change`.
    fn apply(&self, change: &Dense, product: &mut Dense) -> Result<()> {
        self.smooth.hessian.apply(change, product)?;
        if let Some(shift) = self.smooth.shift {
            shift.add_product(
                change.row(self.design.shared()),
                product.row_mut(self.design.shared()),
            );
        }
        Ok(())
    }

    /// The proximal and dual steps. Returns the squared gap between the two iterates.
    /// There is no over-relaxation: it overshoots along exactly the stiff directions.
    fn update_sparse_and_dual(
        &self,
        at: &mut Iterate,
        sparse: &mut Dense,
        dual: &mut Dense,
    ) -> f64 {
        let Iterate { change, residual, direction: shrunk, .. } = at;
        zip(
            [self.point, change, sparse, &self.metric.coupling],
            [dual, residual, shrunk],
            |[point, change, sparse, coupling], [dual, residual, shrunk]| {
                *residual += *dual - coupling * sparse;
                *dual += coupling * (point + change);
                *shrunk = if coupling > 0.0 { *dual } else { 0.0 };
                0.0
            },
        );
        self.shrink(shrunk, &self.metric.coupling);
        zip(
            [self.point, change, shrunk, &self.metric.coupling],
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
    fn conjugate_gradients(
        &self,
        metric: &Metric,
        at: &mut Iterate,
        steps: usize,
        goal: f64,
    ) -> Result<()> {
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
            self.apply(direction, product)?;
            let bend = zip(
                [direction, self.smooth.ridge, &self.metric.coupling],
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
                std::mem::replace(&mut size, metric.precondition(residual, preconditioned));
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

    /// One short proximal gradient step, scaled by the diagonal.
    pub fn proximal_gradient_step(&self) -> Result<Dense> {
        let (mut shrunk, mut metric) = (self.point.zeroed_like()?, self.point.zeroed_like()?);
        let read = [self.point, self.smooth.gradient, &self.metric.coupling, &self.metric.inverse]
            .map(|dense| &**dense);
        zip(
            read,
            [&mut shrunk, &mut metric],
            |[point, gradient, coupling, inverse], [shrunk, metric]| {
                if coupling > 0.0 && inverse > 0.0 {
                    *metric = 1.0 / inverse + 8.0 * coupling;
                    *shrunk = point * *metric - gradient;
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
