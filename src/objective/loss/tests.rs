use super::*;

#[test]
fn the_vectorised_logistic_loss_matches_the_exact_one() {
    for step in [0.003, 0.11, 1.2] {
        let scores: Window = std::array::from_fn(|at| (at as f32 - 31.0) * step);
        let [values, gradients, _] = Loss::Logistic.expand_window(&[-1.0; WINDOW], &scores);
        for at in 0..WINDOW {
            let score = f64::from(scores[at]);
            assert!((f64::from(values[at]) / score.exp().ln_1p() - 1.0).abs() < 5e-7);
            assert!((f64::from(gradients[at]) * (1.0 + (-score).exp()) - 1.0).abs() < 5e-7);
        }
    }
}

#[test]
fn derivatives_match_finite_differences() {
    let cases: &[(Loss, &[f32])] = &[
        (Loss::Squared, &[0.7]),
        (Loss::Logistic, &[1.0]),
        (Loss::Logistic, &[-1.0]),
        (Loss::Huber(9.0), &[0.7]),
        (Loss::Poisson, &[3.0]),
        (Loss::Poisson, &[0.0]),
        (Loss::Interval(2.0), &[-0.5, 0.5]),
        (Loss::Interval(2.0), &[0.7, 0.7]),
        (Loss::Interval(2.0), &[f32::NEG_INFINITY, 0.5]),
        (Loss::Interval(2.0), &[0.5, f32::INFINITY]),
    ];
    for (loss, target) in cases {
        for score in [-4.0, -0.3, 0.0, 1.1, 5.0] {
            let [low, at, high] = [-1e-5, 0.0, 1e-5].map(|d| loss.expand(target, score + d));
            assert!(((high.value - low.value) / 2e-5 - at.gradient).abs() < 1e-6);
            assert!(((high.gradient - low.gradient) / 2e-5 - at.curvature).abs() < 1e-6);
        }
    }
}

#[test]
fn the_link_inverts_the_mean() {
    for loss in Loss::NAMED {
        assert!((loss.link(loss.response(0.3), 1e-9).0 - 0.3).abs() < 1e-12, "{loss:?}");
    }
}

#[test]
fn far_scores_stay_exact() {
    assert_eq!(Loss::Logistic.expand(&[-1.0], 1000.0).value, 1000.0);
    assert_eq!(Loss::Logistic.expand(&[1.0], 1000.0).value, 0.0);
    let far = Loss::Huber(2.0).expand(&[0.0], -10.0);
    assert_eq!((far.value, far.gradient), (18.0, -2.0));
}

#[test]
fn the_likelihood_of_an_interval_is_its_logistic_probability() {
    let below = |bound: f32| 1.0 / (1.0 + (-(f64::from(bound) - 0.3) / 0.7).exp());
    for bounds in [[-1.0, 0.5], [f32::NEG_INFINITY, -2.0], [1.5, f32::INFINITY]] {
        let exact = (below(bounds[1]) - below(bounds[0])).ln();
        assert!((log_likelihood(bounds, 0.3, 0.7) - exact).abs() < 1e-9, "{bounds:?}");
    }
}
