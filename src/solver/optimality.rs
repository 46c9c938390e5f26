//! The KKT conditions of one side, within its working set.

use super::factors::Factors;
use super::problem::Problem;
use crate::error::Result;
use crate::kernel::{Dense, mask, vectorised, zip};
use crate::objective::proximal::nearest_subgradient;
use crate::objective::{COLUMNS, Penalty, ROWS, Term};

/// The smooth part of J at a point, parameter by parameter.
pub(super) struct Smooth {
    /// Of the loss and the ridge.
    pub gradient: Dense,
    /// Of the loss's Hessian.
    pub diagonal: Dense,
    pub ridge: Dense,
}

pub(super) struct Conditions {
    /// The penalty's subgradient that comes nearest to balancing the gradient.
    pub subgradient: Dense,
    /// 1 where a parameter may move in this step.
    pub free: Dense,
    /// The KKT residual of U or V, relative to the penalty's subgradient.
    residual: f64,
    /// About what a step could gain: on the offsets and other terms beside U and V, and on all.
    side_gain: f64,
    pub gain: f64,
}

impl Conditions {
    pub fn at(
        problem: &Problem,
        side: usize,
        factors: &Factors,
        penalty: Penalty,
        smooth: &Smooth,
    ) -> Result<Self> {
        let (design, width) = (&problem.sets[side], factors.width());
        let (mut subgradient, mut free) =
            (design.parameters(width)?, free_side_terms(problem, side, factors)?);
        let side_gain = newton_gain(smooth, &subgradient, &free);
        let (main, may_change) =
            (mask(width, problem.main(factors), 1.0), problem.may_change(side));
        let (mut residuals, mut sizes, mut scratch) = (0.0, 0.0, vec![0.0; width]);
        let (subgradients, frees) = (&mut *subgradient, &mut *free);
        let (points, gradients, ridges) =
            (&*factors.sides[side], &*smooth.gradient, &*smooth.ridge);
        vectorised!(width, |v| {
            for (rows, p) in design.groups().filter(|(rows, _)| rows.clone().any(&may_change)) {
                let span = rows.start * v.width()..rows.end * v.width();
                let (point, gradient) = (&points[span.clone()], &gradients[span.clone()]);
                let thresholds = design.thresholds(penalty, rows.clone(), p);
                if nearest_subgradient(
                    v,
                    &mut subgradients[span],
                    point,
                    gradient,
                    &main,
                    thresholds,
                ) {
                    continue;
                }
                for row in rows {
                    // Each feature is measured in the unit of its own penalty.
                    let unit = if penalty.selects() {
                        f64::from(p).powi(2)
                    } else {
                        design.ridge_unit(problem.data, row)
                    };
                    v.add_scaled(v.row_mut(frees, row), 1.0, &main);
                    v.copy(&mut scratch, v.row(subgradients, row));
                    v.add_scaled(&mut scratch, 1.0, v.row(gradients, row));
                    residuals += f64::from(v.weighted_squares(&scratch, &main)) / unit;
                    let ridge = v.dot(v.row(ridges, row), &main) / v.dot(&main, &main);
                    v.copy(&mut scratch, v.row(subgradients, row));
                    v.add_scaled(&mut scratch, ridge, v.row(points, row));
                    sizes += f64::from(v.weighted_squares(&scratch, &main)) / unit;
                }
            }
        });
        let (residual, gain) =
            (relative(residuals, sizes), newton_gain(smooth, &subgradient, &free));
        Ok(Self { subgradient, free, residual, side_gain, gain })
    }

    /// How far the side is from optimal. `noise` is the smallest gain that rounding lets us see.
    pub fn residual(&self, penalties: f64, noise: f64) -> f64 {
        let of_side_terms = relative(self.side_gain - noise / 2.0, penalties);
        if self.gain <= noise { 0.0 } else { self.residual.max(of_side_terms) }
    }
}

fn relative(part: f64, whole: f64) -> f64 {
    if part > 0.0 { (part / whole).sqrt().min(1.0) } else { 0.0 }
}

/// What a Newton step on each free parameter alone would gain.
fn newton_gain(smooth: &Smooth, subgradient: &Dense, free: &Dense) -> f64 {
    let read =
        [&smooth.gradient, subgradient, &smooth.diagonal, &smooth.ridge, free].map(|all| &**all);
    zip(read, [], |[gradient, subgradient, diagonal, ridge, free], []| {
        let residual = free * (gradient + subgradient);
        if diagonal + ridge > 0.0 { 0.5 * residual * residual / (diagonal + ridge) } else { 0.0 }
    })
}

/// 1 on the parameters outside U and V that a side fits.
fn free_side_terms(problem: &Problem, side: usize, factors: &Factors) -> Result<Dense> {
    let (design, layout) = (&problem.sets[side], &problem.data.layout);
    let mut free = design.parameters(factors.width())?;
    let mut own = mask(factors.width(), factors.coordinates(layout, Term::Additive), 1.0);
    let linear = if side == ROWS { layout.linear(COLUMNS) } else { layout.offsets() };
    // The rows' offsets need no global term, since the columns' have one.
    let row_offsets = side == ROWS && problem.data.row_tau.is_some();
    own[linear.clone()].fill(f32::from(side == COLUMNS || row_offsets));
    design.own_rows(&mut free).for_each(|row| row.copy_from_slice(&own));
    free.row_mut(design.shared())[linear].fill(f32::from(!row_offsets));
    Ok(free)
}
