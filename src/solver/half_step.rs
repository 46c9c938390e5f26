//! One convex half-step: a Newton model of the loss, minimised with the penalty by ADMM, and a
//! line search on the true objective.

use super::admm::{Admm, Smooth};
use super::coordinate::{Columns, Descent};
use super::design::Input;
use super::factors::mask;
use super::fixed::Fixed;
use super::hessian::Hessian;
use super::metric::Metric;
use super::response::{ByScores, ByVectors};
use super::shift::Shift;
use super::slice::{Outputs, Slice};
use super::{COLUMNS, Factors, ROWS, Solver, Task, Term};
use crate::error::Result;
use crate::kernel::{Dense, LANE, vectorised, zip};
use crate::objective::Penalty;
use crate::objective::proximal::{Thresholds, nearest_subgradient};
use crate::stream::Array;

/// Relative changes of the objective below this are lost in `f32` rounding.
pub(super) const RESOLUTION: f64 = 3e-8;

pub(super) struct HalfStep<'a> {
    pub task: &'a Task<'a>,
    pub side: usize,
    /// The step is skipped when the side is within this of optimal already.
    pub good_enough: f64,
    /// Nothing is done if the objective at the start is above this.
    pub ceiling: f64,
    /// The cost of a product on the other side. A much cheaper side is solved more exactly.
    pub other_cost: usize,
}

pub(super) struct Stepped {
    /// How far from optimal the side was before the step, relative to the penalty's pull.
    pub distance: f64,
    /// The loss after the step.
    pub loss: f64,
    pub moved: bool,
    pub cost: usize,
}

/// The loss around the point where a half-step starts.
struct Expansion<'a> {
    loss: f64,
    gradient: Dense,
    hessian: Hessian<'a>,
    /// For coordinate descent: the working set, and the scores if it is to follow those.
    descent: Option<(&'a Columns, Option<ByScores>)>,
    /// The vectors of the other side, if they are at hand.
    slice: Option<&'a Slice<'a>>,
    cost: usize,
}

/// The optimality conditions at a point, place by place.
struct Conditions {
    /// The penalty's subgradient that comes nearest to balancing the gradient.
    subgradient: Dense,
    /// 1 where a parameter may move in this step.
    free: Dense,
    distance: f64,
    /// About what a step could gain.
    gain: f64,
}

impl HalfStep<'_> {
    pub fn run(&self, factors: &mut Factors, fixed: Fixed) -> Result<Option<Stepped>> {
        let (task, design) = (self.task, &*self.task.designs[self.side]);
        let (point, penalties) = (&factors.sides[self.side], task.penalty(factors));
        let too_high = |loss: f64| (loss + penalties).is_nan() || loss + penalties > self.ceiling;
        let columns = |cheap: bool| {
            let wanted = cheap || point.width == LANE || task.problem.solver == Solver::Cd;
            design.columns.as_ref().filter(|_| wanted)
        };
        let other = match fixed {
            Fixed::Vectors(other) => other,
            Fixed::Moments(moments) if too_high(moments.loss) => return Ok(None),
            Fixed::Moments(moments) => {
                let expansion = Expansion {
                    loss: moments.loss,
                    gradient: design.contract(task.problem, &moments.gradients)?,
                    cost: design.cost(moments.hessians.rows()),
                    hessian: Hessian::of_lines(task.problem, design, moments.hessians),
                    descent: columns(false).map(|columns| (columns, None)),
                    slice: None,
                };
                return self.step(factors, expansion, penalties).map(Some);
            }
        };
        let slice = Slice::new(task, self.side, &other);
        let (mut gradient, mut curvatures) =
            (point.zeroed_like()?, Array::zeroed(slice.observed.len())?);
        let outputs = Outputs {
            gradient: Some(&mut gradient),
            curvatures: Some(&mut curvatures),
            ..Outputs::default()
        };
        let loss = slice.evaluate(point, outputs)?;
        if too_high(loss) {
            return Ok(None);
        }
        let descent = match (columns(ByScores::suits(&other)), ByScores::suits(&other)) {
            (Some(columns), true) => Some((columns, Some(ByScores::new(&slice, &curvatures)?))),
            (columns, _) => columns.map(|columns| (columns, None)),
        };
        let hessian = Hessian::new(&slice, curvatures, matches!(descent, Some((_, None))))?;
        let (cost, slice) = (slice.cost(), Some(&slice));
        self.step(factors, Expansion { loss, gradient, hessian, descent, slice, cost }, penalties)
            .map(Some)
    }

    /// The loss if this side had the parameters `trial`.
    fn loss_at(&self, trial: &Dense, factors: &Factors, slice: Option<&Slice>) -> Result<f64> {
        if let Some(slice) = slice {
            return slice.evaluate(trial, Outputs::default());
        }
        let design = &self.task.designs[COLUMNS];
        let columns = design.expand(self.task.problem, Input::Model(trial), trial.width)?;
        Slice::new(self.task, ROWS, &columns).evaluate(&factors.sides[ROWS], Outputs::default())
    }

    /// `penalties` is the rest of the objective at the start.
    fn step(&self, factors: &mut Factors, expansion: Expansion, penalties: f64) -> Result<Stepped> {
        let Expansion { loss, mut gradient, hessian, descent, slice, cost } = expansion;
        let (task, side, point) = (self.task, self.side, &factors.sides[self.side]);
        let penalty = task.penalties(factors)[side];
        let diagonal = hessian.diagonal()?;
        let ridge = self.ridge(factors, penalty)?;
        zip([point, &ridge], [&mut gradient], |[point, ridge], [gradient]| {
            *gradient += ridge * point;
            0.0
        });
        let noise = RESOLUTION * (loss + penalties + 1e-5 * task.problem.null_loss);
        let mut conditions =
            self.conditions(factors, penalty, [&gradient, &diagonal, &ridge], [penalties, noise])?;
        let mut stepped = Stepped { distance: conditions.distance, loss, moved: false, cost };
        if conditions.distance <= self.good_enough {
            return Ok(stepped);
        }
        let shift = slice.and_then(|slice| Shift::new(task, side, factors, slice.other));
        let mut extra = ridge.try_clone()?;
        if let Some(shift) = &shift {
            shift.join(&mut gradient, &mut extra, &mut conditions.free);
        }
        let places = factors.places(&task.problem.layout, Term::Main);
        let smooth =
            Smooth { hessian: &hessian, ridge: &ridge, shift: shift.as_ref(), gradient: &gradient };
        let rest_of_objective = |trial: &Dense| {
            penalty.value(&task.norms_of(side, trial, places.clone()))
                + task.own_penalty(side, trial)
                + shift.as_ref().map_or(0.0, |shift| shift.penalty(trial))
        };
        let zeros = |values: &Dense| zip([values], [], |[value], []| f32::from(value == 0.0));
        let before = loss + rest_of_objective(point);
        let search = |mut trial: Dense, halvings: usize| -> Result<Option<(Dense, f64)>> {
            for _ in 0..halvings {
                let loss = self.loss_at(&trial, factors, slice)?;
                let after = loss + rest_of_objective(&trial);
                // Clearing a tiny coefficient gains less than rounding shows, yet optimality needs it.
                if after < before
                    || (after <= before + 10.0 * noise && zeros(&trial) > zeros(point))
                {
                    return Ok(Some((trial, loss)));
                }
                zip([point], [&mut trial], |[point], [trial]| {
                    *trial = point + 0.4 * (*trial - point);
                    0.0
                });
            }
            Ok(None)
        };
        let (design, free) = (&*task.designs[side], &conditions.free);
        let found = if let Some((columns, scores)) = descent {
            let descent = Descent { smooth, design, columns, point, penalty, free };
            let seed = loss.to_bits();
            let trial = if let Some(scores) = scores {
                descent.solve(task.problem, scores, diagonal, &extra, seed)?
            } else {
                let first = if task.problem.layout.linear[COLUMNS] > 0 { 0 } else { places.start };
                let vectors =
                    ByVectors::new(hessian.line_matrices(), point.width, first..places.end)?;
                descent.solve(task.problem, vectors, diagonal, &extra, seed)?
            };
            search(trial, 16)?
        } else {
            let metric = Metric::new(
                design,
                diagonal,
                extra,
                free,
                penalty.selects().then_some(places.clone()),
            )?;
            let admm = Admm { smooth, design, point, penalty, metric };
            let patience = (self.other_cost / (2 * stepped.cost)).clamp(1, 8);
            match search(admm.solve(conditions.subgradient, patience)?, 6)? {
                // A few rounds of ADMM need not give a direction of descent. This step always does.
                None => search(admm.proximal_gradient_step()?, 16)?,
                found => found,
            }
        };
        if let Some((next, loss)) = found {
            factors.sides[side] = next;
            if let Some(shift) = &shift {
                shift.hand_to_offsets(factors);
            }
            (stepped.loss, stepped.moved) = (loss, true);
        } else if conditions.gain <= 30.0 * noise {
            // Terms that cancel, as implicit zeros do, round more coarsely than most.
            stepped.distance = 0.0;
        }
        Ok(stepped)
    }

    /// The ridge on each parameter.
    fn ridge(&self, factors: &Factors, penalty: Penalty) -> Result<Dense> {
        let (design, width) = (&self.task.designs[self.side], factors.width());
        let main = mask(
            width,
            factors.places(&self.task.problem.layout, Term::Main),
            penalty.ridge as f32,
        );
        let own = self.task.own_ridge(self.side, width);
        let mut ridge = design.parameters(width)?;
        let multiples = &*design.ridges;
        vectorised!(width, |v| {
            for (at, row) in ridge.lines_mut().enumerate() {
                v.add_scaled(row, multiples.get(at).copied().unwrap_or(0.0), &main);
                v.add_scaled(row, f32::from(design.own.contains(&at)), &own);
            }
        });
        Ok(ridge)
    }

    /// 1 on the parameters outside U and V that this side fits.
    fn free_side_terms(&self, factors: &Factors) -> Result<Dense> {
        let (design, layout) = (&self.task.designs[self.side], &self.task.problem.layout);
        let mut free = design.parameters(factors.width())?;
        let mut own = mask(factors.width(), factors.places(layout, Term::Additive), 1.0);
        if self.side == COLUMNS {
            own[layout.offsets()].fill(1.0);
        }
        for row in free.lines_mut().skip(design.own.start).take(design.own.len()) {
            row.copy_from_slice(&own);
        }
        let shared = if self.side == ROWS { layout.linear(COLUMNS) } else { layout.offsets() };
        free.row_mut(design.shared())[shared].fill(1.0);
        Ok(free)
    }

    /// `gradient` includes the ridge. `penalties` is their present value, and `noise`
    /// the smallest gain that rounding lets us see.
    fn conditions(
        &self,
        factors: &Factors,
        penalty: Penalty,
        [gradient, diagonal, ridge]: [&Dense; 3],
        [penalties, noise]: [f64; 2],
    ) -> Result<Conditions> {
        let (design, point) = (&self.task.designs[self.side], &factors.sides[self.side]);
        let main = mask(point.width, factors.places(&self.task.problem.layout, Term::Main), 1.0);
        let support = self.task.support.map_or(&[][..], |support| &support[self.side]);
        let (mut subgradient, mut free) = (point.zeroed_like()?, self.free_side_terms(factors)?);
        // What a Newton step on each place alone would gain.
        let gain = |subgradient: &Dense, free: &Dense| {
            zip(
                [gradient, subgradient, diagonal, ridge, free],
                [],
                |[gradient, subgradient, diagonal, ridge, free], []| {
                    let residual = free * (gradient + subgradient);
                    if diagonal + ridge > 0.0 {
                        0.5 * residual * residual / (diagonal + ridge)
                    } else {
                        0.0
                    }
                },
            )
        };
        let side_gain = gain(&subgradient, &free);
        let (mut residuals, mut pulls, mut scratch) = (0.0, 0.0, vec![0.0; point.width]);
        let (all_factors, subgradients, frees) = (&*design.factors, &mut *subgradient, &mut *free);
        let (points, gradients, ridges) = (&**point, &**gradient, &**ridge);
        vectorised!(point.width, |v| {
            for (rows, factor) in
                design.groups().filter(|(rows, _)| support.get(rows.start) != Some(&0))
            {
                let span = rows.start * v.width()..rows.end * v.width();
                let thresholds = Thresholds {
                    group: penalty.group as f32 * factor,
                    l1: penalty.l1 as f32,
                    factors: &all_factors[rows.clone()],
                };
                let (point, gradient) = (&points[span.clone()], &gradients[span.clone()]);
                let at_rest = nearest_subgradient(
                    v,
                    &mut subgradients[span],
                    point,
                    gradient,
                    &main,
                    thresholds,
                );
                for row in rows.filter(|_| !at_rest) {
                    v.add_scaled(v.row_mut(frees, row), 1.0, &main);
                    v.copy(&mut scratch, v.row(subgradients, row));
                    v.add_scaled(&mut scratch, 1.0, v.row(gradients, row));
                    // Only the group and L1 penalties pull in proportion to p_f.
                    let unit = if penalty.selects() { f64::from(factor).powi(2) } else { 1.0 };
                    residuals += f64::from(v.weighted_squares(&scratch, &main)) / unit;
                    v.copy(&mut scratch, v.row(subgradients, row));
                    v.add_scaled(
                        &mut scratch,
                        v.dot(v.row(ridges, row), &main) / v.dot(&main, &main),
                        v.row(points, row),
                    );
                    pulls += f64::from(v.weighted_squares(&scratch, &main)) / unit;
                }
            }
        });
        let relative =
            |part: f64, whole: f64| if part > 0.0 { (part / whole).sqrt().min(1.0) } else { 0.0 };
        let gain = gain(&subgradient, &free);
        let distance = match gain <= noise {
            true => 0.0,
            false => relative(residuals, pulls).max(relative(side_gain - noise / 2.0, penalties)),
        };
        Ok(Conditions { subgradient, free, distance, gain })
    }
}
