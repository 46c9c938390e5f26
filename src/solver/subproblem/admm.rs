//! The paper's ADMM, on a half-step's quadratic model f:
//!
//! ```text
//! U ← argmin f(U) + 1/(2η) ‖U − (Z − Φ)‖²
//! Z ← argmin λ R(Z) + 1/(2η) ‖Z − (U + Φ)‖²
//! Φ ← Φ + U − Z
//! ```
//!
//! Each parameter has its own η, because no single one suits both a feature seen twice and one seen
//! in every row. Φ/η starts at the subgradient that best balances the gradient, which is where it
//! ends at an optimum. That carries it from one alternation to the next, through any rebalancing.
//! There is no over-relaxation, which overshoots along correlated features.

use super::interface::{Found, Hints, Subproblem, SubproblemSolver};
use super::preconditioner::{Correlation, Preconditioner};
use crate::error::Result;
use crate::kernel::{Dense, update, vectorised, zip};
use crate::objective::proximal::shrink;
use crate::solver::dataset::Dataset;
use crate::solver::design::Design;
use crate::solver::settings::*;

#[derive(Default)]
pub(in crate::solver) struct Admm(Option<Correlation>);

impl Admm {
    pub fn new(design: &Design, data: &Dataset) -> Result<Self> {
        Ok(Self(Some(Correlation::of(design, data)?)))
    }
}

impl SubproblemSolver for Admm {
    fn minimise(
        &self,
        model: &Subproblem,
        hints: Hints,
        line_search: &dyn Fn(Dense, usize) -> Found,
    ) -> Found {
        let (inverse_eta, preconditioner) =
            Preconditioner::new(model, self.0.as_ref(), hints.diagonal, hints.ridge_diagonal)?;
        let splitting = Splitting { model, inverse_eta, preconditioner };
        match line_search(splitting.solve(hints.subgradient, hints.patience)?, UNSURE_TRIALS)? {
            // A few iterations need not give a direction of descent. This step always does.
            None => line_search(splitting.proximal_gradient_step()?, SURE_TRIALS),
            found => Ok(found),
        }
    }
}

struct Splitting<'a> {
    model: &'a Subproblem<'a>,
    /// 1/η for each parameter: zero where no proximal step applies.
    inverse_eta: Dense,
    preconditioner: Preconditioner<'a>,
}

struct Iterate {
    /// U, as a change from the start.
    change: Dense,
    z: Dense,
    /// Φ/η.
    phi: Dense,
    /// Minus the gradient of the U-update's objective, and what conjugate gradients keep.
    residual: Dense,
    preconditioned: Dense,
    direction: Dense,
    product: Dense,
}

impl Splitting<'_> {
    fn solve(&self, phi: Dense, patience: usize) -> Result<Dense> {
        let (model, blank) = (self.model, || self.model.start.zeroed_like());
        let (change, residual, preconditioned, direction, product) =
            (blank()?, blank()?, blank()?, blank()?, blank()?);
        let mut at = Iterate {
            change,
            z: model.start.try_clone()?,
            phi,
            residual,
            preconditioned,
            direction,
            product,
        };
        update([model.gradient, &at.phi], [&mut at.residual], |[g, phi], [residual]| {
            *residual = -(g + phi)
        });
        let dual_residual =
            |at: &mut Iterate| self.preconditioner.apply(&at.residual, &mut at.preconditioned);
        let goal = (ADMM_REDUCTION / patience as f64).powi(2) * dual_residual(&mut at);
        if model.penalty.selects() {
            for _ in 0..ADMM_ITERATIONS * patience {
                self.update_u(
                    &self.preconditioner,
                    &self.inverse_eta,
                    &mut at,
                    CG_STEPS,
                    goal / 4.0,
                )?;
                self.update_z(&mut at);
                if self.update_phi(&mut at) + dual_residual(&mut at) <= goal {
                    break;
                }
            }
        } else {
            self.update_u(
                &self.preconditioner,
                &self.inverse_eta,
                &mut at,
                patience * SMOOTH_CG_STEPS,
                goal,
            )?;
        }
        update(
            [model.start, &at.change, &self.inverse_eta],
            [&mut at.z],
            |[start, change, inverse_eta], [z]| {
                *z = if inverse_eta > 0.0 { *z } else { start + change };
            },
        );
        if model.penalty.selects() && !model.hessian.design.features.is_empty() {
            self.polish(&mut at, goal / 4.0)?;
        }
        Ok(at.z)
    }

    /// At most `steps` of conjugate gradients, from a residual that is preconditioned already.
    fn update_u(
        &self,
        preconditioner: &Preconditioner,
        inverse_eta: &Dense,
        at: &mut Iterate,
        steps: usize,
        goal: f64,
    ) -> Result<()> {
        let Iterate { change, residual, preconditioned, direction, product, .. } = at;
        let mut size = zip(
            [residual, preconditioned],
            [direction],
            |[residual, preconditioned], [direction]| {
                *direction = preconditioned;
                residual * preconditioned
            },
        );
        for step in 1..=steps {
            self.hessian_product(direction, product)?;
            let curvature = zip(
                [direction, self.model.ridge, inverse_eta],
                [product],
                |[d, ridge, inverse_eta], [product]| {
                    *product += (ridge + inverse_eta) * d;
                    d * *product
                },
            );
            let length = (size / curvature) as f32;
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            update([direction, product], [change, residual], |[d, product], [change, residual]| {
                *change += length * d;
                *residual -= length * product;
            });
            let next =
                if step < steps { preconditioner.apply(residual, preconditioned) } else { 0.0 };
            if next <= goal || step == steps {
                break;
            }
            let kept = (next / std::mem::replace(&mut size, next)) as f32;
            update([preconditioned], [direction], |[new], [d]| *d = new + kept * *d);
        }
        Ok(())
    }

    /// The proximal step. It leaves (U + Φ)/η in `phi`, and takes the old Z and Φ out of `residual`.
    fn update_z(&self, at: &mut Iterate) {
        let read = [self.model.start, &at.change, &self.inverse_eta].map(|all| &**all);
        update(
            read,
            [&mut at.phi, &mut at.residual, &mut at.z],
            |[start, change, inverse_eta], [phi, residual, z]| {
                *residual += *phi - inverse_eta * *z;
                *phi += inverse_eta * (start + change);
                *z = if inverse_eta > 0.0 { *phi } else { 0.0 };
            },
        );
        self.shrink(&mut at.z, &self.inverse_eta);
    }

    /// Completes Φ and `residual` with the new Z. Returns the primal residual, ‖U − Z‖²/η.
    fn update_phi(&self, at: &mut Iterate) -> f64 {
        let read = [self.model.start, &at.change, &at.z, &self.inverse_eta].map(|all| &**all);
        zip(
            read,
            [&mut at.phi, &mut at.residual],
            |[start, change, z, inverse_eta], [phi, residual]| {
                *phi -= inverse_eta * z;
                *residual += inverse_eta * z - *phi;
                inverse_eta * (start + change - z).powi(2)
            },
        )
    }

    /// One more U-update on Z, with its zeros held. The proximal step is blind to the features'
    /// correlation, and what it leaves along the stiff directions would undo the gain.
    ///
    /// The penalty is replaced by the quadratic that touches it at Z and lies above it elsewhere.
    /// Every step then lowers the true objective, and small coefficients are not pushed past zero.
    fn polish(&self, at: &mut Iterate, goal: f64) -> Result<()> {
        update([&at.z, self.model.start], [&mut at.direction], |[z, start], [change]| {
            *change = z - start
        });
        self.hessian_product(&at.direction, &mut at.product)?;
        let read = [self.model.gradient, &at.phi, &at.product, self.model.ridge, &at.direction]
            .map(|all| &**all);
        update(read, [&mut at.residual], |[g, phi, product, ridge, change], [residual]| {
            *residual = -(g + phi + product + ridge * change);
        });
        // Φ/η is the penalty's subgradient at Z, so Φ/η over Z is that quadratic's curvature.
        let mut curvature = self.inverse_eta.try_clone()?;
        update([&at.phi, &at.z], [&mut curvature], |[phi, z], [curvature]| {
            let touching =
                (phi / z).max(POLISH_RANGE[0] * *curvature).min(POLISH_RANGE[1] * *curvature);
            *curvature = if *curvature > 0.0 && z != 0.0 { touching } else { 0.0 };
        });
        let preconditioner =
            self.preconditioner.on_support(&self.inverse_eta, &curvature, &at.z)?;
        if preconditioner.apply(&at.residual, &mut at.preconditioned) > goal {
            std::mem::swap(&mut at.change, &mut at.z);
            self.update_u(&preconditioner, &curvature, at, SMOOTH_CG_STEPS, goal)?;
            std::mem::swap(&mut at.change, &mut at.z);
        }
        Ok(())
    }

    /// The Hessian of the loss and of the shift, times `change`.
    fn hessian_product(&self, change: &Dense, product: &mut Dense) -> Result<()> {
        let shared = self.model.hessian.design.shared();
        self.model.hessian.apply(change, product)?;
        self.model
            .shift
            .inspect(|shift| shift.add_product(change.row(shared), product.row_mut(shared)));
        Ok(())
    }

    fn shrink(&self, values: &mut Dense, metric: &Dense) {
        let (design, width) = (self.model.hessian.design, values.width);
        let (values, metric) = (&mut **values, &**metric);
        vectorised!(width, |v| {
            for (rows, p) in design.groups() {
                let span = rows.start * v.width()..rows.end * v.width();
                let thresholds = design.thresholds(self.model.penalty, rows, p);
                shrink(v, &mut values[span.clone()], &metric[span], thresholds);
            }
        });
    }

    /// One short proximal gradient step, scaled by the diagonal.
    fn proximal_gradient_step(&self) -> Result<Dense> {
        let (mut z, mut metric) =
            (self.inverse_eta.zeroed_like()?, self.inverse_eta.zeroed_like()?);
        let read = [
            self.model.start,
            self.model.gradient,
            &self.inverse_eta,
            &self.preconditioner.inverse,
        ]
        .map(|all| &**all);
        update(read, [&mut z, &mut metric], |[start, g, inverse_eta, inverse], [z, metric]| {
            if inverse_eta > 0.0 && inverse > 0.0 {
                *metric = 1.0 / inverse + CAUTION * inverse_eta;
                *z = start * *metric - g;
            }
        });
        self.shrink(&mut z, &metric);
        update(read, [&mut z], |[start, g, inverse_eta, inverse], [z]| {
            *z = if inverse_eta > 0.0 { *z } else { start - inverse * g };
        });
        Ok(z)
    }
}
