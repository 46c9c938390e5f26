//! The regression's evidence, against integrals that are taken by brute force, and against dense algebra.

use nalgebra::{DMatrix, DVector};

use super::clusters::{Cluster, Clusters, NONE};
use super::column::Column;
use super::pool::Feature;
use super::regression::{Regression, Scales};
use crate::kernel::ByFeature;
use crate::kernel::tests::encode;
use crate::objective::{Label, Loss};
use crate::random::Random;
use crate::stream::Array;

const ROWS: usize = 400;

/// A column whose score is higher by 0.8 in the rows that `carries`.
fn column(loss: Loss, carries: impl Fn(usize) -> bool) -> Column {
    with_scores(loss, Random::new(7, 0), |row| 0.8 * f32::from(carries(row)))
}

fn with_scores(loss: Loss, mut random: Random, score: impl Fn(usize) -> f32) -> Column {
    let mut column = Column::empty(0, loss);
    for row in 0..ROWS {
        let noisy = score(row) + random.normal() as f32;
        let value = match loss {
            Loss::Logistic => f32::from(noisy > 0.5),
            Loss::Poisson => noisy.exp().floor(),
            _ => noisy,
        };
        let label =
            Label { value, positive: value > 0.0, bounds: [value.floor(), value.floor() + 1.0] };

        loss.with_target(label, |target| column.targets.extend_from_slice(target)).unwrap();
        column.rows.push(row as u32).unwrap();
        column.weights.push(1.0).unwrap();
        column.values.push(value).unwrap();
    }
    column.clusters.of_row.resize(ROWS, NONE).unwrap();
    assert!(column.finish());
    column.index_rows(ROWS).unwrap();
    column
}

fn log_sum(terms: Vec<f64>) -> f64 {
    let top = terms.iter().copied().fold(f64::MIN, f64::max);
    top + terms.iter().map(|term| (term - top).exp()).sum::<f64>().ln()
}

#[test]
fn the_bayes_factor_is_the_integral_over_the_prior() {
    let carries = |row: usize| !row.is_multiple_of(4);
    let cells = (0..ROWS).map(|row| carries(row).then_some((0, 1.0)).into_iter().collect());
    let matrix =
        ByFeature::with_ones(&encode(&cells.collect(), 1, 64), &[1; ROWS], Some(ROWS)).unwrap();
    for (loss, origin) in [
        (Loss::Squared, 1.0),
        (Loss::Logistic, 0.0),
        (Loss::Poisson, 1.0),
        (Loss::Interval(0.55), 0.0),
    ] {
        let column = column(loss, carries);
        let feature = Feature { cells: matrix.cells(0, 0), origin, contrast: 1.0, log_prior: 0.0 };
        let mut regression = Regression::new(&column, loss, &column.targets, &[]).unwrap();
        regression.grow(1).unwrap();
        let null = regression.start().unwrap();
        let loss = regression.scales.loss;
        let estimate = regression.estimate(&null, &[feature]).unwrap()[0];
        // So many features are weighed as a dense matrix.
        let among_many = regression.estimate(&null, &[feature; 40]).unwrap()[0];
        assert!((among_many.gain - estimate.gain).abs() < 1e-3, "{loss:?}");
        assert!((among_many.effect - estimate.effect).abs() < 1e-4, "{loss:?}");
        regression.set(1, None, Some(feature));
        let fit = regression.fit(&null.position).unwrap();

        // An empty coordinate keeps its prior, so the null fit shows that variance.
        let (variance, step) = (null.covariance[(1, 1)], 0.04);
        let grid = || (-60..90).map(|at| f64::from(at) * step);
        let likelihood = |intercept: f64, effect: f64| {
            let targets = column.targets.chunks_exact(loss.target_len()).enumerate();
            let score = |row| intercept + effect * f64::from(carries(row));
            let total: f64 =
                targets.map(|(row, target)| loss.expand(target, score(row)).value).sum();
            -total / regression.scales.dispersion
        };
        let marginal =
            |effect| log_sum(grid().map(|intercept| likelihood(intercept, effect)).collect());
        let prior = |effect: f64| {
            step.ln() - (effect * effect / variance + (std::f64::consts::TAU * variance).ln()) / 2.0
        };
        let exact = log_sum(grid().map(|effect| marginal(effect) + prior(effect)).collect())
            - marginal(0.0);
        let gain = fit.evidence - null.evidence;
        assert!(exact > 2.0 && (gain - exact).abs() < 0.1, "{loss:?}: {gain} is not {exact}");
        if loss == Loss::Squared {
            assert!((estimate.gain - exact).abs() < 0.02, "{}", estimate.gain);
            assert!((estimate.effect - fit.position.coefficients[1]).abs() < 1e-3);
        }
    }
}

/// 40 clusters of ten rows, in 8 of fifty, with effects of these standard deviations.
fn among_relatives(loss: Loss, spreads: [f32; 2], seed: u64) -> Column {
    let mut random = Random::new(seed, 0);
    let effects = Vec::from_iter((0..48).map(|at| spreads[at / 40] * random.normal() as f32));
    let mut column = with_scores(loss, random, |row| effects[row / 10] + effects[40 + row / 50]);
    let fine = (0..40).map(|at| Cluster { parent: 40 + at / 5, level: 0 });
    let all = Array::collect(fine.chain([Cluster { parent: NONE, level: 1 }; 8])).unwrap();
    let of_row = Array::collect((0..ROWS as u32).map(|row| row / 10)).unwrap();
    column.clusters = Clusters { all, of_row, levels: 2, are_given: true };
    column
}

#[test]
fn a_mixed_model_has_the_evidence_and_the_effect_of_a_dense_one() {
    let carries = |row: usize| row % 50 < 13 || row > 330;
    let cells = (0..ROWS).map(|row| carries(row).then_some((0, 1.0)).into_iter().collect());
    let matrix =
        ByFeature::with_ones(&encode(&cells.collect(), 1, 64), &[1; ROWS], Some(ROWS)).unwrap();
    let feature = Feature { cells: matrix.cells(0, 0), origin: 0.0, contrast: 1.0, log_prior: 0.0 };
    for loss in [Loss::Squared, Loss::Logistic, Loss::Poisson] {
        let column = among_relatives(loss, [0.7, 0.5], 3);
        let mut regression = Regression::new(&column, loss, &column.targets, &[]).unwrap();
        regression.grow(1).unwrap();
        let start = regression.start().unwrap();
        regression.scales.ratios = vec![0.6, 0.2];
        let null = regression.fit(&start.position).unwrap();
        let estimate = regression.estimate(&null, &[feature]).unwrap()[0];
        for among_many in regression.estimate(&null, &[feature; 40]).unwrap() {
            assert!((among_many.gain - estimate.gain).abs() < 1e-3, "{loss:?}");
            assert!((among_many.effect - estimate.effect).abs() < 1e-4, "{loss:?}");
        }
        regression.set(1, None, Some(feature));
        let fit = regression.fit(&null.position).unwrap();

        // Laplace's method, with a coordinate for the intercept, the feature and every cluster.
        let Scales { dispersion, prior_variance, .. } = regression.scales;
        let dense = |has_feature: bool| {
            let design = DMatrix::from_fn(ROWS, 50, |row, at| {
                let is_own = [0, 2 + row / 10, 42 + row / 50].contains(&at);
                f64::from(is_own || (at == 1 && has_feature && carries(row)))
            });
            let variance = |at| {
                if at == 1 { prior_variance } else { dispersion * if at < 42 { 0.6 } else { 0.2 } }
            };
            let prior = DMatrix::from_diagonal(&DVector::from_fn(50, |at, _| {
                f64::from(at > 0) / variance(at)
            }));
            let (mut mode, mut evidence) = (DVector::zeros(50), 0.0);
            for _ in 0..60 {
                let scores = &design * &mode;
                let at = |row: usize| loss.expand(&[column.targets[row]], scores[row]);
                let gradient = design.tr_mul(&DVector::from_fn(ROWS, |row, _| at(row).gradient))
                    / dispersion
                    + &prior * &mode;
                let weighted = DMatrix::from_fn(ROWS, 50, |row, place| {
                    at(row).curvature * design[(row, place)]
                });
                let hessian = (design.tr_mul(&weighted) / dispersion + &prior).cholesky().unwrap();
                let total: f64 = (0..ROWS).map(|row| at(row).value).sum();
                evidence = -total / dispersion
                    - (mode.dot(&(&prior * &mode)) + hessian.ln_determinant()) / 2.0;
                let step = hessian.solve(&gradient);
                mode -= &step / step.amax().max(1.0);
            }
            (evidence, mode[1])
        };
        let ((with, effect), (without, _)) = (dense(true), dense(false));
        let gain = fit.evidence - null.evidence;
        assert!(
            (gain - (with - without)).abs() < 0.1,
            "{loss:?}: {gain} is not {}",
            with - without
        );
        assert!((fit.position.coefficients[1] - effect).abs() < 0.03, "{loss:?}");
        assert!(loss != Loss::Squared || (estimate.gain - gain).abs() < 1e-3);
        regression.set(1, Some(feature), None);
        assert!(
            (regression.without(&fit, 1).unwrap().evidence - null.evidence).abs() < 0.1,
            "{loss:?}"
        );
    }
}

#[test]
fn the_variances_of_the_levels_are_recovered_and_noise_has_none() {
    let ratios = |spreads: [f32; 2], seed| {
        let column = among_relatives(Loss::Squared, spreads, seed);
        let mut regression = Regression::new(&column, column.loss, &column.targets, &[]).unwrap();
        let start = regression.start().unwrap();
        regression.measure_noise(&start.position).unwrap();
        regression.scales.ratios
    };
    for (level, truth) in [0.25, 1.0].into_iter().enumerate() {
        let mean = (0..40).map(|seed| ratios([0.5, 1.0], seed)[level]).sum::<f64>() / 40.0;
        assert!((mean / truth - 1.0).abs() < 0.25, "level {level}: {mean}");
    }
    assert!((0..40).filter(|&seed| ratios([0.0; 2], seed).is_empty()).count() >= 36);
}
