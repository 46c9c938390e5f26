//! Awkward data ends in finite numbers, with a note that names the case.

use serde_json::Value;

use super::data::{COLUMNS, Planted, ROWS, Response, cell, feature, grid, index};
use super::{INPUTS, Scores, fit, number, selected};
use crate::problem::Dice;
use crate::support::Sandbox;

struct Outcome {
    sandbox: Sandbox,
    info: Value,
    scores: Scores,
}

/// A default fit, which must say `note` on the screen and keep it in the model.
#[track_caller]
fn noted(data: &Planted, flags: &str, note: &str) -> Outcome {
    let sandbox = data.sandbox();
    let run = sandbox.ok(&format!("fit {INPUTS} {flags} --quiet -o m"));
    run.says(&[note]);
    let mut words = run.stdout.split(|letter: char| !letter.is_alphabetic());
    assert!(!words.any(|word| word == "NaN" || word == "inf"), "{}", run.stdout);
    let info = sandbox.ok("info m --json").json();
    assert!(info["notes"].to_string().contains(note), "{}", info["notes"]);
    assert!(number(&info["objective"]).is_finite());
    Outcome { scores: Scores::of(&sandbox, "--x x.csv"), sandbox, info }
}

/// Classes that are drawn without a look at the features.
fn noise(seed: u64) -> Planted {
    let (mut data, mut dice) = (Planted::new(Response::Class, seed), Dice(seed + 100));
    data.train.iter_mut().for_each(|entry| entry.value = f64::from(dice.chance(0.4)));
    data
}

fn fold_aucs(info: &Value) -> Vec<Option<f64>> {
    let folds = info["selection"]["fold_auc"].as_array().expect("each fold has an AUC, or null");
    folds.iter().map(Value::as_f64).collect()
}

#[test]
fn a_column_with_one_class_predicts_that_class() {
    let mut data = Planted::new(Response::Class, 1);
    data.train.extend(feature("never", |_| 0.0));
    let Outcome { sandbox, scores, .. } = noted(&data, "", "only one class");
    assert!(data.unseen.iter().all(|new| (-15.0..-1.0).contains(&scores.at(&new.row, "never"))));
    let metrics = sandbox.ok(&format!("evaluate --model m {INPUTS} --json")).json();
    assert!(metrics["columns"]["never"]["auc"].is_null());
    assert!(number(&metrics["mean"]["auc"]) > 0.7);
}

#[test]
fn a_column_with_one_entry_stays_moderate() {
    for response in [Response::Class, Response::Number] {
        let mut data = Planted::new(response, 2);
        data.train.push(cell("r3", "lonely", 1.0));
        let Outcome { scores, .. } = noted(&data, "", "only one entry");
        assert!(data.unseen.iter().all(|new| scores.at(&new.row, "lonely").abs() < 5.0));
    }
}

#[test]
fn a_fold_that_lacks_a_class_has_no_auc() {
    let mut data = Planted::new(Response::Class, 3);
    data.train = grid(ROWS, 1, |row, _| Some(f64::from(row < 3)));
    let aucs = fold_aucs(&noted(&data, "--folds 5", "lacks a class").info);
    // Three positives reach at most three of the five folds.
    assert!((2..5).contains(&aucs.iter().filter(|auc| auc.is_none()).count()), "{aucs:?}");
}

#[test]
fn constant_and_empty_features_change_nothing_else() {
    let mut data = Planted::new(Response::Class, 4);
    let plain = data.sandbox();
    fit(&plain, INPUTS);
    data.x.extend(feature("always", |_| 1.0));
    data.x.extend(feature("steady", |_| 3.7));
    data.x.push(cell(&data.unseen[0].row, "elsewhere", 1.0));
    let Outcome { sandbox, scores, .. } = noted(&data, "", "2 constant and 1 empty");
    assert_eq!(selected(&sandbox), selected(&plain));
    let distance = scores.distance(&Scores::of(&plain, "--x x.csv"));
    assert!(distance < 1e-3, "a score moved by {distance}");
}

#[test]
fn a_row_with_no_features_gets_the_intercepts() {
    let mut data = Planted::new(Response::Number, 5);
    data.x.iter_mut().filter(|cell| cell.row == "r7").for_each(|cell| cell.value = 0.0);
    let Outcome { sandbox, scores, .. } = noted(&data, "", "no features");
    assert!(!selected(&sandbox).is_empty());
    for (column, intercept) in super::oracle::lines(&sandbox, "intercepts") {
        assert!((scores.at("r7", &column) - intercept[0]).abs() < 1e-5);
    }
}

#[test]
fn features_that_explain_nothing_give_the_intercept_only_model() {
    let Outcome { info, scores, .. } = noted(&noise(6), "", "intercept-only");
    assert_eq!(info["selected_x"], 0);
    let log_odds = (0.4f64 / 0.6).ln();
    for column in (0..COLUMNS).map(|column| format!("c{column}")) {
        assert_eq!(scores.at("r0", &column), scores.at("r1", &column));
        assert!((scores.at("r0", &column) - log_odds).abs() < 0.5);
    }
}

#[test]
fn noise_has_a_validation_auc_near_a_half_and_signal_does_not() {
    let mean_auc = |data: Planted| {
        let aucs = fold_aucs(&fit(&data.sandbox(), INPUTS));
        aucs.iter().map(|auc| auc.unwrap()).sum::<f64>() / aucs.len() as f64
    };
    for seed in 10..14 {
        let auc = mean_auc(noise(seed));
        assert!((auc - 0.5).abs() < 0.07, "seed {seed}: {auc}");
    }
    assert!(mean_auc(Planted::new(Response::Class, 10)) > 0.7);
}

#[test]
fn fewer_rows_than_folds() {
    for response in [Response::Class, Response::Number] {
        for rows in 1..=4 {
            let mut data = Planted::new(response, 7);
            data.train.retain(|entry| index(&entry.row) < rows);
            noted(&data, "--folds 5", "fewer rows");
        }
    }
}

#[test]
fn equal_values_and_a_single_entry_are_predicted_as_they_are() {
    for (rows, columns) in [(ROWS, COLUMNS), (1, 1)] {
        let mut data = Planted::new(Response::Number, 8);
        data.train = grid(rows, columns, |_, _| Some(2.5));
        let Outcome { scores, .. } = noted(&data, "", "intercept-only");
        assert!(scores.error(&data.train) < 1e-4);
    }
}
