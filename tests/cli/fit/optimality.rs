//! The exported model has the reported J, and is a stationary point of it.

use super::data::{CAUSES, Planted, ROWS, Response, cell};
use super::oracle::Oracle;
use super::{INPUTS, assert_close, fit, number};
use crate::problem::Dice;

const PENALTIES: [&str; 5] = [
    "--lambda 6",
    "--l1 5",
    "--ridge 6",
    "--lambda 4 --l1 2 --ridge 1",
    "--lambda-u 8 --l1-v 1 --ridge-v 2",
];

/// Fits with the identity for Y and with features, each with and without intercepts.
fn check(data: &Planted, flags: &str) {
    let sandbox = data.sandbox();
    for (y_flag, y) in [("", None), ("--y y.csv", Some(&data.y[..]))] {
        for intercept in ["", "--no-intercept"] {
            let flags = format!("{INPUTS} {y_flag} {flags} {intercept} --rank 3 --tolerance 0.002");
            let info = fit(&sandbox, &flags);
            assert_eq!(info["status"], "converged", "{flags}");
            assert!(number(&info["selected_x"]) >= 2.0, "{flags}: zero is trivially stationary");
            let oracle = Oracle::new(&sandbox, [Some(&data.x), y], &data.train);
            assert_close(oracle.objective(), number(&info["objective"]), 1e-4, &flags);
            let residual = oracle.worst_residual();
            assert!(residual < 0.02, "{flags}: the residual is {residual}");
            if intercept.is_empty() {
                let slope = oracle.worst_intercept_slope();
                assert!(slope < 2e-3, "{flags}: an intercept has the slope {slope}");
            }
        }
    }
}

#[test]
fn the_squared_loss_under_each_penalty() {
    let data = Planted::new(Response::Number, 1);
    PENALTIES.iter().for_each(|penalty| check(&data, penalty));
}

#[test]
fn the_logistic_loss_under_each_penalty() {
    let data = Planted::new(Response::Class, 2);
    PENALTIES.iter().for_each(|penalty| check(&data, penalty));
}

#[test]
fn the_huber_and_poisson_losses() {
    let huber = "--loss huber --huber-threshold 0.3 --lambda 4 --ridge 1";
    check(&Planted::new(Response::Number, 3), huber);
    check(&Planted::new(Response::Count, 4), "--loss poisson --lambda 4 --ridge 1");
}

#[test]
fn weighted_entries() {
    for response in [Response::Number, Response::Class] {
        let (mut data, mut dice) = (Planted::new(response, 5), Dice(5));
        data.train.iter_mut().for_each(|entry| entry.weight = 2.0 * dice.uniform());
        check(&data, "--lambda 4 --ridge 1");
    }
}

#[test]
fn merged_twins_are_optimal_as_separate_features() {
    let mut data = Planted::new(Response::Number, 6);
    for (twin, original) in [("twin1", CAUSES[0]), ("twin2", CAUSES[0]), ("twin3", CAUSES[1])] {
        let mut copies = data.x.clone();
        copies.retain(|cell| cell.column == original);
        copies.iter_mut().for_each(|cell| cell.column = twin.to_owned());
        data.x.extend(copies);
    }
    ["--lambda 4 --l1 2 --ridge 3", "--ridge 6"].iter().for_each(|penalty| check(&data, penalty));
}

#[test]
fn an_appended_identity() {
    check(&Planted::new(Response::Number, 7), "--append-identity x --lambda 2 --ridge 1");
}

#[test]
fn a_validated_model_is_stationary_at_the_penalties_it_reports() {
    let data = Planted::new(Response::Class, 8);
    for kind in ["group", "l1", "ridge"] {
        check(&data, &format!("--penalty {kind} --folds 1 --steps 8 --no-refit"));
    }
}

#[test]
fn no_violator_is_missed_among_features_that_never_entered_a_working_set() {
    let (mut data, mut dice) = (Planted::new(Response::Number, 11), Dice(11));
    for feature in 0..6000 {
        let carriers = (0..ROWS).filter(|_| dice.chance(0.06));
        data.x.extend(carriers.map(|row| cell(format!("r{row}"), format!("n{feature}"), 1.0)));
    }
    for solver in ["admm", "cd"] {
        check(&data, &format!("--lambda 4 --ridge 1 --solver {solver}"));
        check(&data, &format!("--penalty group --folds 1 --no-refit --solver {solver}"));
    }
}

#[test]
fn given_penalties_are_used_exactly_and_the_rest_are_zero() {
    let sandbox = Planted::new(Response::Number, 9).sandbox();
    let info = fit(&sandbox, &format!("{INPUTS} --lambda 7 --lambda-v 3 --ridge-u 0.5 --rank 2"));
    assert_eq!(info["penalty_u"], serde_json::json!({"group": 7.0, "l1": 0.0, "ridge": 0.5}));
    assert_eq!(info["penalty_v"], serde_json::json!({"group": 3.0, "l1": 0.0, "ridge": 0.0}));
    assert!(info["selection"].is_null());
}

#[test]
fn a_fit_that_is_cut_short_says_so() {
    let sandbox = Planted::new(Response::Class, 10).sandbox();
    let flags = "--lambda 1 --tolerance 1e-5 --max-alternations 1";
    sandbox.ok(&format!("fit {INPUTS} {flags} -o m")).says(&["did not converge"]);
    assert_eq!(sandbox.ok("info m --json").json()["status"], "iteration_limit");
}
