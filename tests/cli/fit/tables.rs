//! Covariates, penalty factors and groups of features.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::data::{CAUSES, Planted, ROWS, Response, index};
use super::oracle::Oracle;
use super::{INPUTS, Scores, assert_close, fit, number, selected};
use crate::problem::Dice;
use crate::support::Sandbox;

/// The global coefficient of a feature in an exported linear term.
fn coefficient(sandbox: &Sandbox, table: &str, feature: &str) -> f64 {
    let lines = sandbox.csv(&format!("out/{table}.csv"));
    let line = lines.iter().find(|line| line[0] == feature && line[1].is_empty());
    line.unwrap()[2].parse().unwrap()
}

#[test]
fn a_covariate_is_never_shrunk() {
    let (mut data, mut dice) = (Planted::new(Response::Number, 1), Dice(11));
    let ages: Vec<f64> = (0..2 * ROWS).map(|_| 20.0 + dice.below(60) as f64).collect();
    for entry in data.train.iter_mut().chain(&mut data.unseen) {
        entry.value += 0.2 * ages[index(&entry.row)];
    }
    let (sandbox, mut table) = (data.sandbox(), "id,age\n".to_owned());
    // In another order than X, since rows are matched by name.
    ages.iter().enumerate().rev().for_each(|(row, age)| writeln!(table, "r{row},{age}").unwrap());
    sandbox.write("ages.csv", table);

    fit(&sandbox, &format!("{INPUTS} --covariates ages.csv --lambda 1e6"));
    assert!(selected(&sandbox).is_empty());
    assert_close(coefficient(&sandbox, "linear_covariates", "age"), 0.2, 0.1, "the slope");

    fit(&sandbox, &format!("{INPUTS} --covariates ages.csv"));
    let error = Scores::of(&sandbox, "--x x.csv --covariates ages.csv").error(&data.unseen);
    assert!(error < 0.15, "{error}");
}

#[test]
fn a_penalty_factor_of_zero_frees_that_feature_alone() {
    let mut data = Planted::new(Response::Number, 2);
    let f5: Vec<f64> =
        data.x.iter().filter(|cell| cell.column == "f5").map(|cell| cell.value).collect();
    data.train.iter_mut().for_each(|entry| entry.value += 3.0 * f5[index(&entry.row)]);
    let sandbox = data.sandbox();
    sandbox.write("factors.csv", "feature,factor\nf5,0\n");
    let info = fit(&sandbox, &format!("{INPUTS} --penalty-factors factors.csv --lambda 1e6"));
    assert_eq!(info["unpenalised"], serde_json::json!(["f5"]));
    assert!(selected(&sandbox).is_empty());
    assert_close(coefficient(&sandbox, "linear_x", "f5"), 3.0, 0.1, "the slope");

    fit(&sandbox, &format!("{INPUTS} --penalty-factors factors.csv --lambda 40"));
    assert_eq!(selected(&sandbox), BTreeSet::from(CAUSES.map(String::from)));
}

#[test]
fn penalty_factors_multiply_the_penalty_of_their_features() {
    let data = Planted::new(Response::Number, 3);
    let sandbox = data.sandbox();
    sandbox.write("factors.csv", "feature,factor\nf0,1000\nf4,0.001\nf1,2\n");
    for flags in ["--lambda 30 --ridge 1", "--penalty group", ""] {
        let info = fit(&sandbox, &format!("{INPUTS} --penalty-factors factors.csv {flags}"));
        let names = selected(&sandbox);
        assert!(names.contains("f1") && names.contains("f4") && !names.contains("f0"), "{names:?}");
        // A blend is not the minimum of one J.
        if !flags.is_empty() {
            let oracle = Oracle::new(&sandbox, [Some(&data.x), None], &data.train);
            assert_close(oracle.objective(), number(&info["objective"]), 1e-4, "J");
        }
    }
}

#[test]
fn the_features_of_a_group_enter_together() {
    let sandbox = Planted::new(Response::Number, 4).sandbox();
    sandbox.write("groups.csv", "feature,group\nf0,gene\nf4,gene\nf7,gene\nf8,idle\nf9,idle\n");
    fit(&sandbox, &format!("{INPUTS} --lambda 40"));
    assert_eq!(selected(&sandbox), BTreeSet::from(CAUSES.map(String::from)));
    fit(&sandbox, &format!("{INPUTS} --lambda 40 --feature-groups groups.csv"));
    assert_eq!(Vec::from_iter(selected(&sandbox)), ["f0", "f1", "f2", "f4", "f7"]);

    fit(&sandbox, &format!("{INPUTS} --feature-groups groups.csv"));
    let names = selected(&sandbox);
    assert!(["f0", "f4", "f7"].iter().all(|&name| names.contains(name)), "{names:?}");
    assert_eq!(names.contains("f8"), names.contains("f9"));
}
