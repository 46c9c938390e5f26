//! Bad options and bad input get a message that names the cause, and leave no model.

use super::data::{Planted, Response, cell, write_entries};
use super::{INPUTS, fit};
use crate::support::Sandbox;

#[track_caller]
fn refused(sandbox: &Sandbox, arguments: &str, code: i32, phrases: &[&str]) {
    sandbox.fails(&format!("fit {arguments} -o m"), code, phrases);
    assert!(!sandbox.path("m").exists() && !sandbox.path("m.checkpoint").exists(), "{arguments}");
}

#[test]
fn options_that_make_no_model_are_wrong_usage() {
    let sandbox = Planted::new(Response::Number, 1).sandbox();
    for (flags, phrase) in [
        ("--lambda -1", "negative"),
        ("--l1=-0.5 --ridge 1", "negative"),
        ("--ridge-u 1 --ridge-v -2", "negative"),
        ("--lambda nan", "--lambda"),
        ("--ridge inf", "--ridge"),
        ("--rank 0", "--rank"),
        ("--lambda-u 1", "only U"),
        ("--ridge-v 1 --l1-v 1", "only V"),
        ("--folds 0", "--folds"),
        ("--tolerance 0", "--tolerance"),
        ("--hold-out columns", "--y"),
        ("--append-identity y", "--y"),
        ("--lambda 1 --additive-rank 2", "--additive-ridge"),
    ] {
        refused(&sandbox, &format!("{INPUTS} {flags}"), 2, &[phrase]);
    }
}

#[test]
fn a_loss_that_does_not_suit_the_values_is_refused() {
    let sandbox = Planted::new(Response::Number, 2).sandbox();
    refused(&sandbox, &format!("{INPUTS} --loss logistic"), 1, &["logistic", "two"]);
    refused(&sandbox, &format!("{INPUTS} --loss poisson"), 1, &["Poisson", "negative"]);
}

#[test]
fn bad_files_are_named() {
    let sandbox = Planted::new(Response::Number, 3).sandbox();
    sandbox.write("empty.csv", "");
    sandbox.write("nan.csv", "row,feature,value\nr0,f0,1\nr1,f0,inf\n");
    sandbox.write("labels.csv", "row,column,value\nr0,c0,R\nr1,c0,S\nr2,c0,maybe\n");
    sandbox.write("strangers.csv", "row,column,value\nisolate7,c0,1\nisolate8,c0,2\n");
    refused(&sandbox, "--x absent.csv --entries train.csv", 1, &["absent.csv"]);
    refused(&sandbox, "--x x.csv --entries empty.csv", 1, &["empty.csv"]);
    refused(&sandbox, "--x nan.csv --entries train.csv", 1, &["nan.csv", "line 3"]);
    refused(&sandbox, "--x x.csv --entries labels.csv", 1, &["labels.csv", "line 4", "maybe"]);
    refused(&sandbox, "--x x.csv --entries strangers.csv", 1, &["isolate7", "r0"]);
}

#[test]
fn side_tables_that_match_nothing_are_refused() {
    let sandbox = Planted::new(Response::Number, 4).sandbox();
    sandbox.write("unknown.csv", "name,group\nnobody,1\n");
    for flag in ["--fold-groups", "--feature-groups", "--penalty-factors"] {
        refused(&sandbox, &format!("{INPUTS} {flag} unknown.csv"), 1, &[flag, "nobody"]);
    }
    sandbox.write("ages.csv", "id,age\nr0,31\nr1,47\n");
    refused(&sandbox, &format!("{INPUTS} --covariates ages.csv"), 1, &["no covariates"]);
}

#[test]
fn a_failed_fit_keeps_the_model_that_was_there() {
    let sandbox = Planted::new(Response::Number, 5).sandbox();
    sandbox.write("m", "an earlier model");
    sandbox.fails(&format!("fit {INPUTS} --loss poisson -o m"), 1, &["negative"]);
    assert_eq!(sandbox.read("m"), "an earlier model");
}

#[test]
fn a_partial_overlap_trains_on_the_overlap_and_counts_the_rest() {
    let mut data = Planted::new(Response::Number, 6);
    let (sandbox, matched) = (data.sandbox(), data.train.len());
    data.train.extend((0..7).map(|stranger| cell(format!("stranger{stranger}"), "c0", 1.0)));
    write_entries(&sandbox, "train.csv", &data.train);
    let info = fit(&sandbox, &format!("{INPUTS} --lambda 5 --rank 2"));
    assert_eq!(info["training_entries"], matched);
    let notes = info["notes"].to_string();
    assert!(notes.contains("7 of") && notes.contains("40 of the 190 rows"), "{notes}");
}
