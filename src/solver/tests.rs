//! The solver against a dense reference in `f64`.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::directions::Search;
use super::fixed::Fixed;
use super::gradient::Gradient;
use super::half_step::HalfStep;
use super::hessian::Hessian;
use super::slice::{Outputs, Slice};
use super::*;
use crate::cluster::Alone;
use crate::job::{Job, Resources};
use crate::kernel::tests::{Cells, encode, random_cells, random_dense};
use crate::kernel::{Dense, zip};
use crate::model::Status;
use crate::objective::{Loss, Penalty, PenaltyKind, Regulariser};
use crate::random::Random;
use crate::stream::Array;

const LINES: [usize; 2] = [90, 14];
const FEATURES: [usize; 2] = [25, 6];
const RANK: usize = 3;
const TAU: f64 = 0.7;

#[derive(Clone, Copy, Debug)]
struct Case {
    loss: Loss,
    with_y: bool,
    implicit_zeros: bool,
    solver: Solver,
    block_rows: usize,
    tall: bool,
}

fn cases() -> impl Iterator<Item = Case> {
    let losses = [
        (Loss::Squared, false),
        (Loss::Logistic, false),
        (Loss::Poisson, false),
        (Loss::Squared, true),
    ];
    losses.into_iter().flat_map(|(loss, implicit_zeros)| {
        let shapes = [(false, false), (true, false), (false, true), (true, true)];
        shapes.into_iter().filter(move |(_, tall)| !(*tall && implicit_zeros)).map(
            move |(with_y, tall)| Case {
                loss,
                with_y,
                implicit_zeros,
                solver: Solver::Admm,
                block_rows: 32,
                tall,
            },
        )
    })
}

/// The same problem, written out densely.
struct Reference {
    case: Case,
    features: [DMatrix<f64>; 2],
    /// Row, column, target and weight.
    entries: Vec<(usize, usize, f32, f32)>,
}

impl Reference {
    fn new(case: Case, cells: &[Cells; 2]) -> Self {
        let dense = |side: usize| {
            DMatrix::from_fn(LINES[side], FEATURES[side], |line, feature| {
                cells[side][line].get(&(feature as u32)).map_or(0.0, |&value| value.into())
            })
        };
        let features = [
            dense(ROWS),
            if case.with_y { dense(COLUMNS) } else { DMatrix::identity(LINES[1], LINES[1]) },
        ];
        let mut random = Random::new(3, 0);
        let [u, v] = [0, 1].map(|side| {
            DMatrix::from_fn(features[side].ncols(), 2, |row, _| {
                if side == 1 || row < 5 { 0.6 * random.normal() } else { 0.0 }
            })
        });
        let truth = &features[0] * u * (&features[1] * v).transpose();
        let mut entries = Vec::new();
        for pair in 0..LINES[0] * LINES[1] {
            let (row, column) = (pair / LINES[1], pair % LINES[1]);
            let noisy = truth[(row, column)] + 0.5 * random.normal();
            let target = match case.loss {
                Loss::Logistic => noisy.signum(),
                Loss::Poisson => noisy.min(2.0).exp().floor(),
                _ => noisy,
            };
            if random.uniform() < 0.6 {
                entries.push((row, column, target as f32, 0.5 + random.uniform() as f32));
            }
        }
        Self { case, features, entries }
    }

    /// U or V, with a row for each of the reference's features.
    fn factor(&self, task: &Task, factors: &Factors, side: usize) -> DMatrix<f64> {
        let (design, mut factor) =
            (&task.designs[side], DMatrix::zeros(self.features[side].ncols(), RANK));
        for row in design.rows_of(Term::Main) {
            let feature = design.features.get(row).map_or(row, |&feature| feature as usize);
            (0..RANK)
                .for_each(|at| factor[(feature, at)] = factors.sides[side].row(row)[1 + at].into());
        }
        factor
    }

    /// The loss, and its gradient by the scores.
    fn loss(&self, task: &Task, factors: &Factors) -> (f64, DMatrix<f64>) {
        let [p, q] =
            [ROWS, COLUMNS].map(|side| &self.features[side] * self.factor(task, factors, side));
        let (design, columns) = (&task.designs[COLUMNS], &factors.sides[COLUMNS]);
        let intercept = |column: usize| {
            f64::from(columns.row(design.shared())[0])
                + f64::from(columns.row(design.own.start + column)[0])
        };
        let scores =
            p * q.transpose() + DMatrix::from_fn(LINES[0], LINES[1], |_, column| intercept(column));
        let mut slopes = &scores * f64::from(self.case.implicit_zeros);
        let mut losses = slopes.map(|score| score * score / 2.0);
        for &(row, column, target, weight) in &self.entries {
            let at = self.case.loss.expand(target.into(), scores[(row, column)]);
            (losses[(row, column)], slopes[(row, column)]) =
                (f64::from(weight) * at.value, f64::from(weight) * at.slope);
        }
        (losses.sum(), slopes)
    }

    /// The largest residual of a side's optimality conditions.
    fn residual(&self, task: &Task, factors: &Factors, side: usize, penalty: Penalty) -> f64 {
        let slopes = self.loss(task, factors).1;
        let slopes = if side == ROWS { slopes } else { slopes.transpose() };
        let point = self.factor(task, factors, side);
        let gradient = self.features[side].transpose()
            * slopes
            * &self.features[1 - side]
            * self.factor(task, factors, 1 - side)
            + &point * penalty.ridge;
        let residuals = point.row_iter().zip(gradient.row_iter()).map(|(point, gradient)| {
            let soft = |value: f64| (value.abs() - penalty.l1).max(0.0);
            match point.norm() {
                0.0 => (gradient.map(soft).norm() - penalty.group).max(0.0),
                length => point
                    .zip_map(&gradient, |value, slope| {
                        if value == 0.0 {
                            soft(slope)
                        } else {
                            slope + penalty.group * value / length + penalty.l1 * value.signum()
                        }
                    })
                    .norm(),
            }
        });
        residuals.fold(0.0, f64::max)
    }
}

fn with_task<T: Send>(
    case: Case,
    regulariser: Regulariser,
    test: impl FnOnce(&Task, &Reference) -> T + Send,
) -> T {
    let job = Job::new(&Resources { threads: Some(1), ..Resources::default() }).unwrap();
    let cells = [
        random_cells(LINES[0], FEATURES[0], 8.0, true, 1),
        random_cells(LINES[1], FEATURES[1], 4.0, false, 2),
    ];
    let matrices = [0, 1].map(|side| encode(&cells[side], FEATURES[side], case.block_rows));
    let (reference, folds) = (Reference::new(case, &cells), Folds::none());
    let mut by_row = Observed::default();
    for &(row, column, target, weight) in &reference.entries {
        by_row
            .push([row as u32, column as u32], target, Some(weight), folds.of_pair(0, 0))
            .unwrap();
    }
    by_row.end_lines(LINES[0]).unwrap();
    let by_column = by_row.transposed(LINES[1], &folds).unwrap();
    let axis = |side: usize, observed: Observed| {
        let (matrix, in_use) = (&matrices[side], Array::from_slice(&vec![1; LINES[side]]).unwrap());
        let weighing = Weighing { keep_constant: true, ..Weighing::default() };
        let census = (side == ROWS || case.with_y).then(|| {
            Census::take(matrix, 0..matrix.blocks.len(), &in_use, &weighing, &Alone).unwrap()
        });
        let identity = census.is_none().then_some((1.0, 1.0));
        Axis {
            count: LINES[side],
            local: 0..LINES[side],
            observed,
            in_use,
            census,
            identity,
            linear: Linear::default(),
        }
    };
    let problem = Problem {
        job: &job,
        loss: case.loss,
        implicit_zeros: case.implicit_zeros,
        axes: [axis(ROWS, by_row), axis(COLUMNS, by_column)],
        entries: reference.entries.len(),
        folds: Folds::none(),
        layout: Layout { intercept: true, ..Layout::default() },
        tau: TAU,
        linear_tau: 0.0,
        curvature: reference.entries.len() as f64,
        null_loss: 1.0,
        solver: case.solver,
        seed: 0,
        cached_lines: if case.tall { 0 } else { CACHED_LINES },
    };
    job.run(|| {
        let designs = [ROWS, COLUMNS].map(|side| {
            let features =
                problem.axes[side].census.as_ref().map_or(Ok(Array::new()), Census::candidates);
            Arc::new(Design::new(&problem, side, features.unwrap()).unwrap().0)
        });
        test(
            &Task {
                problem: &problem,
                designs: &designs,
                fold: ALL,
                regulariser,
                additive_ridge: 0.0,
                rank: RANK,
                support: None,
            },
            &reference,
        )
    })
}

/// Random numbers in the parameters that a model has, and zeros in the rest.
fn random_factors(task: &Task, size: f32, seed: u64) -> Factors {
    let sides = [ROWS, COLUMNS].map(|side| {
        let design = &task.designs[side];
        let mut parameters = random_dense(design.shared() + 1, 16, seed + side as u64);
        for (row, values) in parameters.lines_mut().enumerate() {
            for (place, value) in values.iter_mut().enumerate() {
                let in_factor = (1..=RANK).contains(&place) && row < design.factors.len();
                *value *= size
                    * f32::from(
                        in_factor || (place == 0 && side == COLUMNS && row >= design.own.start),
                    );
            }
        }
        parameters
    });
    Factors { sides, live: [RANK, 0] }
}

fn dot(left: &Dense, right: &Dense) -> f64 {
    zip([left, right], [], |[left, right], []| left * right)
}

fn penalties() -> [Penalty; 4] {
    [(4.0, 0.0, 0.0), (0.0, 2.0, 0.0), (0.0, 0.0, 3.0), (2.0, 1.0, 0.5)]
        .map(|(group, l1, ridge)| Penalty { group, l1, ridge })
}

#[test]
fn gradients_and_hessian_products_match_finite_differences() {
    for case in cases() {
        with_task(case, Regulariser::Sum([Penalty::default(); 2]), |task, reference| {
            let (point, direction) =
                (random_factors(task, 0.15, 10), random_factors(task, 0.004, 20));
            for (side, by_lines) in [(ROWS, false), (ROWS, true), (COLUMNS, false)] {
                let [low, middle, high] = [-1.0, 0.0, 1.0].map(|step: f32| {
                    let mut moved = point.try_clone().unwrap();
                    moved.sides[side]
                        .iter_mut()
                        .zip(direction.sides[side].iter())
                        .for_each(|(value, change)| *value += step * change);
                    reference.loss(task, &moved).0
                });
                let other = task.vectors(&point, 1 - side).unwrap();
                let (slice, change) = (Slice::new(task, side, &other), &direction.sides[side]);
                let [mut gradient, mut product] = [(); 2].map(|()| change.zeroed_like().unwrap());
                let mut curvatures = Array::zeroed(reference.entries.len()).unwrap();
                let outputs = Outputs {
                    gradient: Some(&mut gradient),
                    curvatures: Some(&mut curvatures),
                    ..Outputs::default()
                };
                let loss = slice.evaluate(&point.sides[side], outputs).unwrap();
                Hessian::new(&slice, curvatures, by_lines)
                    .unwrap()
                    .apply(change, &mut product)
                    .unwrap();
                assert!((loss / middle - 1.0).abs() < 1e-6, "{case:?}");
                assert!(
                    (dot(&gradient, change) / ((high - low) / 2.0) - 1.0).abs() < 2e-3,
                    "{case:?}"
                );
                assert!(
                    (dot(&product, change) / (high + low - 2.0 * middle) - 1.0).abs() < 2e-3,
                    "{case:?}"
                );
            }
        });
    }
}

#[test]
fn both_solvers_reach_the_optimum_of_a_half_step() {
    for (case, penalty) in cases().flat_map(|case| penalties().map(|penalty| (case, penalty))) {
        for (side, size) in [(ROWS, 0.25), (COLUMNS, 0.25), (ROWS, 0.4), (COLUMNS, 0.4)] {
            // A step stops where its gain, residual² / curvature, is lost in the rounding of J.
            // Both J and the curvature grow as the square of the fixed side.
            let bound = 0.1 * f64::from(size / 0.25f32).powi(2);
            let [admm, cd] = [Solver::Admm, Solver::Cd].map(|solver| {
                with_task(
                    Case { solver, ..case },
                    Regulariser::Sum([penalty; 2]),
                    |task, reference| {
                        let mut factors = random_factors(task, size, 30);
                        for _ in 0..200 {
                            let fixed = Fixed::opposite(task, &factors, side).unwrap();
                            let step = HalfStep {
                                task,
                                side,
                                good_enough: 1e-4,
                                ceiling: f64::MAX,
                                other_cost: 0,
                            };
                            if !step.run(&mut factors, fixed).unwrap().unwrap().moved {
                                break;
                            }
                        }
                        let residual = reference.residual(task, &factors, side, penalty);
                        assert!(
                            residual < bound,
                            "{case:?} {solver:?} {penalty:?} side {side}: {residual}"
                        );
                        reference.loss(task, &factors).0 + task.penalty(&factors)
                    },
                )
            });
            assert!((admm / cd - 1.0).abs() < 1e-5, "{case:?} {penalty:?}: {admm} and {cd}");
        }
    }
}

#[test]
fn a_whole_fit_never_rises_and_ends_stationary_on_both_sides() {
    let products = [PenaltyKind::Group, PenaltyKind::L1]
        .map(|kind| Regulariser::Product { mu: 1.5, kinds: [kind, PenaltyKind::Ridge] });
    let regularisers =
        penalties().map(|penalty| Regulariser::Sum([penalty; 2])).into_iter().chain(products);
    for (number, (case, regulariser)) in cases()
        .flat_map(|case| regularisers.clone().map(move |regulariser| (case, regulariser)))
        .enumerate()
    {
        let case = Case { solver: if number % 5 < 2 { Solver::Cd } else { Solver::Admm }, ..case };
        with_task(case, regulariser, |task, reference| {
            let mut factors = Factors::zeroed(task.designs, &task.problem.layout).unwrap();
            let outcome = task.minimise(&mut factors, Effort::new(3e-3, 1000)).unwrap();
            assert!(
                outcome.status == Status::Converged && factors.rank() > 0,
                "{case:?} {regulariser:?}: {outcome:?}"
            );
            assert!(
                outcome.history.is_sorted_by(|before, after| *after <= before * (1.0 + 1e-6)),
                "{case:?} {regulariser:?}"
            );
            for (side, penalty) in task.penalties(&factors).into_iter().enumerate() {
                let (residual, pull) = (
                    reference.residual(task, &factors, side, penalty),
                    penalty.group + penalty.l1 + penalty.ridge,
                );
                assert!(
                    residual < 0.05 * pull,
                    "{case:?} {regulariser:?} side {side}: {residual} of {pull}"
                );
            }
        });
    }
}

#[test]
fn the_path_starts_where_the_first_feature_enters() {
    for case in cases() {
        let kinds =
            [PenaltyKind::Group, if case.with_y { PenaltyKind::Group } else { PenaltyKind::Ridge }];
        for kinds in [kinds, [PenaltyKind::Ridge; 2]] {
            with_task(case, Regulariser::Product { mu: 1.0, kinds }, |task, reference| {
                let mut null = Factors::zeroed(task.designs, &task.problem.layout).unwrap();
                task.descend(&mut null, Effort::new(1e-4, 100)).unwrap();
                let gradient = reference.features[0].transpose()
                    * reference.loss(task, &null).1
                    * &reference.features[1];
                let exact = match kinds {
                    [PenaltyKind::Ridge, _] => gradient.singular_values().max(),
                    [_, PenaltyKind::Ridge] => {
                        gradient.row_iter().map(|row| row.norm()).fold(0.0, f64::max)
                    }
                    _ => gradient.amax(),
                };
                assert!(
                    (task.start(&null, Term::Main).unwrap() / exact - 1.0).abs() < 1e-3,
                    "{case:?} {kinds:?}"
                );
                let [above, below] = [1.1, 0.9].map(|share| {
                    let mut factors = null.try_clone().unwrap();
                    let task = Task {
                        regulariser: Regulariser::Product { mu: share * exact, kinds },
                        ..*task
                    };
                    task.minimise(&mut factors, Effort::new(1e-2, 100)).unwrap();
                    factors.rank()
                });
                assert!(above == 0 && below > 0, "{case:?} {kinds:?}: {above} and {below}");
            });
        }
    }
}

#[test]
fn the_pull_outside_the_live_directions_matches_the_dense_gradient() {
    let regulariser =
        Regulariser::Product { mu: 1.0, kinds: [PenaltyKind::Group, PenaltyKind::Ridge] };
    for case in cases() {
        with_task(case, regulariser, |task, reference| {
            let factors = random_factors(task, 0.15, 40);
            let gradient = reference.features[0].transpose()
                * reference.loss(task, &factors).1
                * &reference.features[1];
            let live = reference.factor(task, &factors, COLUMNS).qr().q();
            let outside = &gradient - &gradient * &live * live.transpose();
            let exact = outside.row_iter().map(|row| row.norm()).fold(0.0, f64::max);
            let gradient = Gradient::at(task, &factors).unwrap();
            let pull =
                Search::new(&gradient, Term::Main).unwrap().strongest_pull(&factors, ROWS).unwrap();
            assert!((pull / exact - 1.0).abs() < 1e-3, "{case:?}: {pull} for {exact}");
        });
    }
}

#[test]
fn any_chunk_size_gives_the_same_answer() {
    for case in cases() {
        let [small, large] = [1, 4096].map(|block_rows| {
            with_task(
                Case { block_rows, ..case },
                Regulariser::Sum([penalties()[3]; 2]),
                |task, _| {
                    let mut factors = Factors::zeroed(task.designs, &task.problem.layout).unwrap();
                    task.minimise(&mut factors, Effort::new(1e-3, 1000)).unwrap().objective
                },
            )
        });
        assert!((small / large - 1.0).abs() < 1e-5, "{case:?}: {small} and {large}");
    }
}
