//! One half-step, by the proximal Newton method: a quadratic model of the loss, minimised with the
//! penalty by a subproblem solver, and a line search on the true objective.

use super::balance::{embed, may_rotate, transform};
use super::design::Input;
use super::factors::Factors;
use super::info::StoppingCriteria;
use super::offsets::Shift;
use super::optimality::{Conditions, Smooth};
use super::partial::{Outputs, PartialObjective};
use super::problem::Problem;
use super::quadratic::{ByEntries, Grams, Hessian, ImplicitZeros};
use super::settings::*;
use super::subproblem::{Hints, Subproblem};
use super::tall::ColumnGrams;
use crate::cluster::Step;
use crate::error::{Error, Result};
use crate::kernel::{Dense, eigen, mask, update, vectorised, zip};
use crate::objective::{COLUMNS, Penalty, ROWS, Term};
use crate::stream::Array;

pub(super) struct HalfStep<'a> {
    problem: &'a Problem<'a>,
    /// A side with a smaller KKT residual is left as it is.
    good_enough: f64,
    /// The cost of a Hessian product on each side. A much cheaper side is solved more exactly.
    costs: [usize; 2],
}

pub(super) struct Stepped {
    /// The KKT residual before the step.
    pub residual: f64,
    /// The loss after it.
    pub loss: f64,
    pub moved: bool,
}

/// The side that stays fixed: its vectors, or for a tall problem only their sums for each column.
enum Fixed {
    Q(Dense),
    Grams(ColumnGrams),
}

/// The loss around the point where a half-step starts.
struct Expansion<'a> {
    loss: f64,
    gradient: Dense,
    hessian: Hessian<'a>,
    partial: Option<&'a PartialObjective<'a>>,
}

impl<'a> HalfStep<'a> {
    pub fn new(problem: &'a Problem<'a>, stop: StoppingCriteria) -> Self {
        let good_enough = stop.tolerance * SKIP_BELOW;
        Self { problem, good_enough, costs: [0; 2] }
    }

    /// Lowers J in one side. `earlier` follows any change of basis.
    pub fn run(
        &mut self,
        side: usize,
        factors: &mut Factors,
        earlier: Option<&mut Factors>,
    ) -> Result<Stepped> {
        self.run_below(f64::MAX, side, factors, earlier)?.ok_or_else(|| {
            Error::input("the objective overflowed")
                .advise("rescale features or values that are extremely large")
        })
    }

    /// The same, unless J is above `ceiling` at the start.
    pub fn run_below(
        &mut self,
        ceiling: f64,
        side: usize,
        factors: &mut Factors,
        earlier: Option<&mut Factors>,
    ) -> Result<Option<Stepped>> {
        let (problem, width) = (self.problem, factors.width());
        let (data, design) = (problem.data, &**problem.sets[side]);
        let fixed = self.decorrelated(side, factors, earlier)?;
        let penalties = problem.penalty(factors);
        let q = match fixed {
            Fixed::Q(q) => q,
            Fixed::Grams(ColumnGrams { loss, gradients, grams }) if loss + penalties <= ceiling => {
                self.costs[side] = design.cost(grams.rows());
                let hessian =
                    Hessian { data, design, entries: None, grams: Some(Grams(grams)), zeros: None };
                let gradient = design.contract(data, &gradients)?;
                return self
                    .step(factors, Expansion { loss, gradient, hessian, partial: None }, penalties)
                    .map(Some);
            }
            Fixed::Grams(_) => return Ok(None),
        };
        let partial = PartialObjective::new(problem, side, &q);
        let (mut gradient, mut curvatures) =
            (design.parameters(width)?, Array::zeroed(partial.observed.len())?);
        let derivatives = [None, Some(&mut *curvatures)];
        let outputs = Outputs { gradient: Some(&mut gradient), by_row: None, derivatives };
        let loss = partial.evaluate(&factors.sides[side], outputs)?;
        if (loss + penalties).is_nan() || loss + penalties > ceiling {
            return Ok(None);
        }
        let by_rows = width <= data.axes[side].method.grams_up_to || data.implicit_zeros;
        self.costs[side] =
            design.cost(if by_rows { design.matrix.rows * width } else { 4 * data.entries });
        let hessian = self.hessian(&partial, curvatures)?;
        self.step(
            factors,
            Expansion { loss, gradient, hessian, partial: Some(&partial) },
            penalties,
        )
        .map(Some)
    }

    /// The Hessian in the forms that the side's method names.
    fn hessian<'p>(
        &self,
        partial: &'p PartialObjective,
        curvatures: Array<f32>,
    ) -> Result<Hessian<'p>> {
        let PartialObjective { problem, design, observed, q, .. } = *partial;
        let (data, side) = (problem.data, design.side);
        // Without weights, listed entries bend the loss exactly as the zeros that they replace.
        let cancelled = data.implicit_zeros && observed.weights.is_empty();
        let entries = (!cancelled).then_some(ByEntries { observed, q, curvatures });
        let as_grams = q.width <= data.axes[side].method.grams_up_to
            || problem.sets[side].solver(data, q.width).needs_grams(q.width);
        let grams = entries
            .as_ref()
            .filter(|_| as_grams)
            .map(|entries| Grams::of(entries, design.matrix.rows));
        let covers = Box::new(move |row| problem.covers(side, row));
        let zeros = partial.zeros.as_deref().map(|gram| ImplicitZeros { gram, covers });
        Ok(Hessian { data, design, grams: grams.transpose()?, entries, zeros })
    }

    /// The other side, after rotating each term so that its coordinates are uncorrelated.
    /// The Hessian of this half-step is then nearly diagonal within each feature.
    fn decorrelated(
        &self,
        side: usize,
        factors: &mut Factors,
        mut earlier: Option<&mut Factors>,
    ) -> Result<Fixed> {
        let (problem, data, width) = (self.problem, self.problem.data, factors.width());
        let mut fixed = match side == COLUMNS && data.is_tall(width) {
            true => Fixed::Grams(ColumnGrams::at(problem, factors)?),
            false => Fixed::Q(problem.vectors(factors, 1 - side)?),
        };
        let rotates =
            |term: &Term| factors.active[*term as usize] > 1 && may_rotate(problem, *term);
        let (terms, local) =
            (Vec::from_iter(Term::BOTH.into_iter().filter(rotates)), &data.axes[1 - side].local);
        let mut gram = match &fixed {
            _ if terms.is_empty() => return Ok(fixed),
            Fixed::Q(q) => q.gram(local.clone(), &|row| data.row_weight(1 - side, row)),
            Fixed::Grams(grams) => grams.total(),
        };
        data.job.cluster().sum_f64(gram.as_mut_slice(), Step::Other);
        for term in terms {
            let active = factors.coordinates(&data.layout, term);
            let (_, rotation) =
                eigen(gram.view((active.start, active.start), (active.len(), active.len())).into());
            match &mut fixed {
                Fixed::Q(q) => q.transform(local.clone(), &embed(width, active.start, &rotation)),
                Fixed::Grams(grams) => grams.transform(&embed(width, active.start, &rotation)),
            }
            transform(problem, factors, earlier.as_deref_mut(), term, [&rotation; 2]);
        }
        Ok(fixed)
    }

    /// `penalties` is the rest of the objective at the start.
    fn step(&self, factors: &mut Factors, expansion: Expansion, penalties: f64) -> Result<Stepped> {
        let Expansion { loss, mut gradient, hessian, partial } = expansion;
        let (problem, data, side) = (self.problem, self.problem.data, hessian.design.side);
        let (start, penalty) = (&factors.sides[side], problem.penalties(factors)[side]);
        let (diagonal, ridge) =
            (hessian.diagonal(start.width)?, self.ridge(side, factors, penalty)?);
        update([start, &ridge], [&mut gradient], |[start, ridge], [gradient]| {
            *gradient += ridge * start
        });
        let smooth = Smooth { gradient, diagonal, ridge };
        let conditions = Conditions::at(problem, side, factors, penalty, &smooth)?;
        let noise = RESOLUTION * (loss + penalties + LOSS_FLOOR * data.null_loss);
        let stepped =
            Stepped { residual: conditions.residual(penalties, noise), loss, moved: false };
        if stepped.residual <= self.good_enough {
            return Ok(stepped);
        }
        let (Smooth { mut gradient, diagonal, ridge }, mut free) = (smooth, conditions.free);
        let designs = problem.sets.each_ref().map(|set| &***set);
        let shift = partial
            .filter(|_| side == ROWS)
            .and_then(|partial| Shift::new(data, designs, factors, partial.q));
        let (shift, mut ridge_diagonal) = (shift.as_ref(), ridge.try_clone()?);
        shift.inspect(|shift| shift.join(&mut gradient, &mut ridge_diagonal, &mut free));
        let (hessian, gradient, ridge, free, main) =
            (&hessian, &gradient, &ridge, &free, problem.main(factors));
        let subproblem = Subproblem { start, gradient, hessian, ridge, shift, penalty, main, free };
        let patience = (self.costs[1 - side] / (2 * self.costs[side])).clamp(1, MOST_PATIENCE);
        let hints = Hints {
            diagonal,
            ridge_diagonal,
            subgradient: conditions.subgradient,
            patience,
            seed: loss.to_bits(),
        };
        let search = LineSearch { problem, factors, subproblem: &subproblem, partial, noise };
        let before = loss + search.penalty(start);
        let solver = problem.sets[side].solver(data, start.width);
        match solver.minimise(&subproblem, hints, &|trial, most| search.run(before, trial, most))? {
            Some((next, loss)) => {
                factors.sides[side] = next;
                shift.inspect(|shift| shift.hand_to_offsets(factors));
                Ok(Stepped { loss, moved: true, ..stepped })
            }
            None if conditions.gain <= ROUNDINGS_AT_OPTIMUM * noise => {
                Ok(Stepped { residual: 0.0, ..stepped })
            }
            None => Ok(stepped),
        }
    }

    /// The ridge on each parameter.
    fn ridge(&self, side: usize, factors: &Factors, penalty: Penalty) -> Result<Dense> {
        let (design, width) = (&self.problem.sets[side], factors.width());
        let main = mask(width, self.problem.main(factors), penalty.ridge as f32);
        let (own, multiples) = (self.problem.own_ridge(side, width), &*design.ridges);
        let mut ridge = design.parameters(width)?;
        vectorised!(width, |v| {
            for (at, row) in ridge.iter_rows_mut().enumerate() {
                v.add_scaled(row, multiples.get(at).copied().unwrap_or(0.0), &main);
                v.add_scaled(row, f32::from(design.own.contains(&at)), &own);
            }
        });
        Ok(ridge)
    }
}

struct LineSearch<'a> {
    problem: &'a Problem<'a>,
    factors: &'a Factors,
    subproblem: &'a Subproblem<'a>,
    partial: Option<&'a PartialObjective<'a>>,
    noise: f64,
}

impl LineSearch<'_> {
    /// Moves `trial` back towards the start until J is below `before`. Returns it, with its loss.
    fn run(
        &self,
        before: f64,
        mut trial: Dense,
        most_trials: usize,
    ) -> Result<Option<(Dense, f64)>> {
        let start = self.subproblem.start;
        let zeros = |values: &Dense| zip([values], [], |[value], []| f32::from(value == 0.0));
        for _ in 0..most_trials {
            let loss = self.loss(&trial)?;
            let after = loss + self.penalty(&trial);
            if after < before
                || (after <= before + ROUNDINGS_TO_CLEAR * self.noise
                    && zeros(&trial) > zeros(start))
            {
                return Ok(Some((trial, loss)));
            }
            update([start], [&mut trial], |[start], [trial]| {
                *trial = start + BACKTRACK * (*trial - start)
            });
        }
        Ok(None)
    }

    fn loss(&self, trial: &Dense) -> Result<f64> {
        if let Some(partial) = self.partial {
            return partial.evaluate(trial, Outputs::default());
        }
        let q = self.problem.sets[COLUMNS].expand(
            self.problem.data,
            Input::Model(trial),
            trial.width,
        )?;
        PartialObjective::new(self.problem, ROWS, &q)
            .evaluate(&self.factors.sides[ROWS], Outputs::default())
    }

    fn penalty(&self, trial: &Dense) -> f64 {
        let Subproblem { hessian, penalty, main, shift, .. } = self.subproblem;
        let (problem, side) = (self.problem, hessian.design.side);
        let of_shift = shift.map_or(0.0, |shift| shift.penalty(trial));
        penalty.value(&problem.norms_of(side, trial, main.clone()))
            + problem.own_penalty(side, trial)
            + of_shift
    }
}
