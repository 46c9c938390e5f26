//! `fit`, `predict` and `evaluate` keep to `--memory` when each dimension in turn is far larger,
//! and give what they give without a budget.

use std::collections::BTreeSet;

use super::{number, selected};
use crate::budget::{BUDGET, within_budget};
use crate::support::Sandbox;

/// Leaves the model `m`, and returns the mebibytes of working data that the fit announced, if any.
#[track_caller]
fn fits_and_scores(sandbox: &Sandbox, inputs: &str, options: &str) -> f64 {
    within_budget(sandbox, &format!("fit {inputs} {options} -o m"));
    let log = sandbox.read("stderr");
    sandbox.ok(&format!("fit {inputs} {options} -o roomy"));
    assert!(sandbox.bytes("m") == sandbox.bytes("roomy"), "the budget changed the model");
    within_budget(sandbox, &format!("predict --model m {inputs} -o tight.csv"));
    sandbox.ok(&format!("predict --model m {inputs} -o roomy.csv"));
    assert!(sandbox.bytes("tight.csv") == sandbox.bytes("roomy.csv"));
    let evaluate = format!("evaluate --model m {inputs}");
    assert_eq!(within_budget(sandbox, &evaluate), sandbox.ok(&evaluate).stdout);
    let forecast = log.split_once("fit: about ").and_then(|(_, rest)| rest.split_once("M of work"));
    forecast.map_or(0.0, |forecast| forecast.0.parse().unwrap())
}

fn zipf(sizes: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("simulate zipf -o . --store {sizes}"));
    sandbox
}

const INPUTS: &str = "--x x.store --entries train.csv";
const BRIEFLY: &str = "--rank 2 --max-alternations 1";

/// Fits a store of eight times the budget, and returns its planted features.
fn fit_large_store(causes: &str, steps: usize) -> (Sandbox, BTreeSet<String>) {
    let sandbox = zipf(&format!("--rows 55000 --features 2000000 --nonzeros 260000000 {causes}"));
    assert!(
        number(&sandbox.ok("info x.store --json").json()["bytes"]) >= ((8 * BUDGET) << 20) as f64
    );
    let needed = fits_and_scores(&sandbox, INPUTS, &format!("--folds 1 --steps {steps}"));
    assert!(needed > 0.0, "the fit gave no forecast");
    let planted = sandbox.csv("truth.csv")[1..].iter().map(|line| line[0].clone()).collect();
    (sandbox, planted)
}

#[test]
fn a_path_over_a_store_of_eight_times_the_budget_finds_the_planted_features() {
    let (sandbox, planted) = fit_large_store("", 5);
    assert_eq!(selected(&sandbox), planted);
}

#[test]
fn such_a_store_gives_up_weak_causes_that_have_correlated_neighbours() {
    let (sandbox, planted) = fit_large_store("--planted 100 --linkage 0.5 --noise 3", 8);
    sandbox.ok("findings --model m -o f.csv");
    let found = BTreeSet::from_iter(sandbox.csv("f.csv")[1..].iter().map(|line| line[2].clone()));
    assert!(selected(&sandbox).intersection(&planted).count() >= 98);
    assert!(found.len() >= 50 && found.difference(&planted).count() <= 5, "{found:?}");
}

#[test]
fn every_term_of_a_blend_keeps_to_the_budget() {
    let sandbox = zipf(
        "--rows 8000 --features 300000 --nonzeros 4000000 --planted 2000 --columns 4 --noise 15",
    );
    fits_and_scores(&sandbox, INPUTS, "--folds 1");
    let terms = sandbox.ok("info m --json").json()["terms"].take();
    let has_gained = |term: &serde_json::Value| number(&term["held_out_gain"]) > 0.0;
    assert!(terms.as_array().unwrap()[..3].iter().all(has_gained), "{terms}");
}

#[test]
fn rows_and_entries_can_outgrow_the_budget() {
    let sandbox = zipf("--rows 700000 --features 20000 --nonzeros 7000000 --entries 2800000");
    let needed = fits_and_scores(&sandbox, INPUTS, &format!("--lambda 1500 {BRIEFLY}"));
    assert!(needed >= (8 * BUDGET) as f64 && !selected(&sandbox).is_empty(), "{needed}");
}

#[test]
fn columns_with_features_can_outgrow_the_budget() {
    let sandbox = zipf("--rows 900000 --features 20000 --nonzeros 4500000");
    let train = sandbox.read("train.csv");
    sandbox.write("turned.csv", train.replacen("row,column", "column,row", 1));
    let inputs = "--y x.store --entries turned.csv";
    let needed = fits_and_scores(&sandbox, inputs, &format!("--lambda 1500 {BRIEFLY}"));
    assert!(needed >= (8 * BUDGET) as f64, "{needed}");
    assert!(number(&sandbox.ok("info m --json").json()["selected_y"]) > 0.0);
}

#[test]
fn factors_can_outgrow_the_budget_when_ridge_keeps_every_feature() {
    // A half-step holds over a dozen matrices of 32 MiB.
    let sandbox = zipf("--rows 20000 --features 500000 --nonzeros 5000000");
    let needed = fits_and_scores(&sandbox, INPUTS, &format!("--ridge 300 {BRIEFLY}"));
    assert!(needed >= (8 * BUDGET) as f64, "{needed}");
    assert!(number(&sandbox.ok("info m --json").json()["selected_x"]) > 499_000.0);
}

/// These terms, their weights and the findings each keep something for every column.
#[test]
fn very_many_columns_keep_to_the_budget() {
    let sandbox =
        zipf("--rows 20000 --features 2000 --nonzeros 200000 --columns 60000 --entries 900000");
    fits_and_scores(&sandbox, INPUTS, "--terms sparse,dense,row_offsets");
}

#[test]
fn the_terms_of_both_sides_keep_to_the_budget() {
    let sandbox = super::questions::Table::mixed([2500, 700], 1).sandbox();
    let terms = "--terms dense,dense_y,sparse_y,main_y_dense,row_offsets,dense_xy --no-findings";
    fits_and_scores(
        &sandbox,
        "--x x.csv --y y.csv --entries train.csv",
        &format!("--folds 1 {terms}"),
    );
}

#[test]
fn a_table_of_names_that_the_budget_cannot_hold_is_refused_with_one_that_can() {
    let sandbox = zipf("--rows 2000 --features 2000 --nonzeros 20000");
    let rows = sandbox.csv("train.csv");
    let names = [rows[1][0].clone()].into_iter().chain((0..200_000).map(|at| format!("other{at}")));
    crate::budget::write_large(
        &sandbox,
        "groups.csv",
        "name,group",
        names.map(|name| format!("{name},g{name}")),
    );
    let line = format!("fit {INPUTS} --rank 2 --steps 3 --fold-groups groups.csv --threads 1 -o m");
    let said =
        sandbox.fails(&format!("{line} --memory 64M"), 2, &["groups.csv", "--memory"]).stderr;
    let budget = said.rsplit("--memory ").next().unwrap().split(' ').next().unwrap();
    sandbox.ok(&format!("{line} --memory {budget}"));
}
