//! The solver against a dense reference in `f64`.

mod fixtures;

pub(crate) use fixtures::all_features;
use fixtures::*;
use nalgebra::DMatrix;

use super::components::Search;
use super::partial::{Outputs, PartialObjective};
use super::quadratic::{ByEntries, Grams, Hessian, ImplicitZeros};
use super::*;
use crate::job::{Job, Resources};
use crate::kernel::tests::{Cells, encode, random_cells, random_dense};
use crate::kernel::{Dense, zip};
use crate::objective::{Layout, Loss, Penalty, PenaltyKind, Regulariser};
use crate::random::Random;
use crate::store::matrix::Matrix;
use crate::stream::Array;

#[test]
fn gradients_and_hessian_products_match_finite_differences() {
    for case in cases() {
        with_problem(case, Regulariser::Sum([Penalty::default(); 2]), |problem, reference| {
            let (point, direction) =
                (random_factors(problem, 0.15, 10), random_factors(problem, 0.004, 20));
            for (side, by_grams) in [(ROWS, false), (ROWS, true), (COLUMNS, false)] {
                let [low, middle, high] = [-1.0, 0.0, 1.0].map(|step: f32| {
                    let mut moved = point.try_clone().unwrap();
                    moved.sides[side]
                        .iter_mut()
                        .zip(direction.sides[side].iter())
                        .for_each(|(value, change)| *value += step * change);
                    reference.loss(problem, &moved).0
                });
                let (q, data) = (problem.vectors(&point, 1 - side).unwrap(), problem.data);
                let (partial, change) =
                    (PartialObjective::new(problem, side, &q), &direction.sides[side]);
                let [mut gradient, mut product] = [(); 2].map(|()| change.zeroed_like().unwrap());
                let mut curvatures = Array::zeroed(reference.entries.len()).unwrap();
                let outputs = Outputs {
                    gradient: Some(&mut gradient),
                    by_row: None,
                    derivatives: [None, Some(&mut curvatures)],
                };
                let loss = partial.evaluate(&point.sides[side], outputs).unwrap();
                let entries = ByEntries { observed: partial.observed, q: &q, curvatures };
                let grams = by_grams.then(|| Grams::of(&entries, COUNTS[side]).unwrap());
                let zeros = partial
                    .zeros
                    .as_deref()
                    .map(|gram| ImplicitZeros { gram, covers: Box::new(|_| true) });
                let hessian =
                    Hessian { data, design: partial.design, entries: Some(entries), grams, zeros };
                hessian.apply(change, &mut product).unwrap();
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

/// J after half-steps of one side, whose KKT conditions must then hold.
fn half_step_optimum(case: Case, penalty: Penalty, side: usize, size: f32) -> f64 {
    with_problem(case, Regulariser::Sum([penalty; 2]), |problem, reference| {
        assert_eq!(problem.data.axes[side].method.descends(16), case.descent);
        let (mut factors, mut step) = (
            random_factors(problem, size, 30),
            HalfStep::new(problem, StoppingCriteria::new(4e-4, 1)),
        );
        (0..200).find(|_| !step.run(side, &mut factors, None).unwrap().moved);
        // A step stops where its gain, residual² / curvature, is lost in the rounding of J.
        // Both J and the curvature grow as the square of the fixed side.
        let (residual, bound) = (
            reference.residual(problem, &factors, side, penalty),
            0.1 * f64::from(size / 0.25).powi(2),
        );
        assert!(residual < bound, "{case:?} {penalty:?} side {side}: {residual}");
        reference.loss(problem, &factors).0 + problem.penalty(&factors)
    })
}

#[test]
fn every_solver_reaches_the_optimum_of_a_half_step() {
    for (case, penalty) in cases().flat_map(|case| penalties().map(|penalty| (case, penalty))) {
        for size in [0.25, 0.4] {
            half_step_optimum(case, penalty, COLUMNS, size);
            let admm = half_step_optimum(case, penalty, ROWS, size);
            // Coordinate descent with each of its caches. It cannot take implicit zeros.
            for (scores_from, thin) in
                [(0, false), (0, true), (99, false)].into_iter().filter(|_| !case.implicit_zeros)
            {
                let cd = half_step_optimum(
                    Case { descent: true, scores_from, thin, ..case },
                    penalty,
                    ROWS,
                    size,
                );
                assert!((admm / cd - 1.0).abs() < 1e-5, "{case:?} {penalty:?}: {admm} and {cd}");
            }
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
        let case = Case { descent: number % 5 < 2 && !case.implicit_zeros, ..case };
        with_problem(case, regulariser, |problem, reference| {
            let mut factors = problem.zero_factors().unwrap();
            let outcome = solve(problem, &mut factors, StoppingCriteria::new(3e-3, 1000)).unwrap();
            assert!(
                outcome.status == Status::Converged && factors.rank() > 0,
                "{case:?} {regulariser:?}: {outcome:?}"
            );
            assert!(
                outcome.history.is_sorted_by(|before, after| *after <= before * (1.0 + 1e-6)),
                "{case:?} {regulariser:?}"
            );
            for (side, penalty) in problem.penalties(&factors).into_iter().enumerate() {
                let (residual, pull) = (
                    reference.residual(problem, &factors, side, penalty),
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
            with_problem(case, Regulariser::Product { mu: 1.0, kinds }, |problem, reference| {
                let mut null = problem.zero_factors().unwrap();
                alternate(problem, &mut null, StoppingCriteria::new(1e-4, 100)).unwrap();
                let gradient = reference.features[0].transpose()
                    * reference.loss(problem, &null).1
                    * &reference.features[1];
                let exact = match kinds {
                    [PenaltyKind::Ridge, _] => gradient.singular_values().max(),
                    [_, PenaltyKind::Ridge] => {
                        gradient.row_iter().map(|row| row.norm()).fold(0.0, f64::max)
                    }
                    _ => gradient.amax(),
                };
                assert!(
                    (critical_mu(problem, &null, Term::Main).unwrap() / exact - 1.0).abs() < 1e-3,
                    "{case:?} {kinds:?}"
                );
                let [above, below] = [1.1, 0.9].map(|share| {
                    let mut factors = null.try_clone().unwrap();
                    let problem = &Problem {
                        regulariser: Regulariser::Product { mu: share * exact, kinds },
                        ..*problem
                    };
                    solve(problem, &mut factors, StoppingCriteria::new(1e-2, 100)).unwrap();
                    factors.rank()
                });
                assert!(above == 0 && below > 0, "{case:?} {kinds:?}: {above} and {below}");
            });
        }
    }
}

#[test]
fn the_gradient_outside_the_active_components_matches_the_dense_gradient() {
    let regulariser =
        Regulariser::Product { mu: 1.0, kinds: [PenaltyKind::Group, PenaltyKind::Ridge] };
    for case in cases() {
        with_problem(case, regulariser, |problem, reference| {
            let factors = random_factors(problem, 0.15, 40);
            let gradient = reference.features[0].transpose()
                * reference.loss(problem, &factors).1
                * &reference.features[1];
            let live = reference.factor(problem, &factors, COLUMNS).qr().q();
            let outside = &gradient - &gradient * &live * live.transpose();
            let exact = outside.row_iter().map(|row| row.norm()).fold(0.0, f64::max);
            let pull =
                Search::new(problem, &factors, Term::Main).unwrap().largest_gradient(ROWS).unwrap();
            assert!((pull / exact - 1.0).abs() < 1e-3, "{case:?}: {pull} for {exact}");
        });
    }
}

#[test]
fn any_chunk_size_gives_the_same_answer() {
    for case in cases() {
        let regulariser = Regulariser::Sum([penalties()[3]; 2]);
        let run = |block_rows: usize, start: Option<Factors>| {
            with_problem(Case { block_rows, ..case }, regulariser, |problem, _| {
                let stop = StoppingCriteria::new(1e-3, 1000);
                let step = if start.is_some() { alternate } else { solve };
                let mut factors = start.unwrap_or_else(|| problem.zero_factors().unwrap());
                (step(problem, &mut factors, stop).unwrap().objective, factors)
            })
        };
        // Rounding can decide a trial of new components, and so lead to another stationary point.
        let ((small, of_small), (large, of_large)) = (run(1, None), run(4096, None));
        assert!((small / large - 1.0).abs() < 0.01, "{case:?}: {small} and {large}");
        for (own, other) in
            [(small, run(4096, Some(of_small)).0), (large, run(1, Some(of_large)).0)]
        {
            assert!((own / other - 1.0).abs() < 1e-5, "{case:?}: {own} and {other}");
        }
    }
}
