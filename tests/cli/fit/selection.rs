//! The penalty path, what its folds hold out, and the choice made on it.

use std::fmt::Write;

use serde_json::Value;

use super::data::{
    CAUSES, COLUMNS, Cell, Planted, ROWS, Response, cell, grid, index, write_entries,
    write_features,
};
use super::{INPUTS, Scores, assert_close, fit, loss_left, number, selected};
use crate::problem::Dice;
use crate::support::Sandbox;

fn steps(info: &Value) -> &[Value] {
    info["selection"]["steps"].as_array().unwrap()
}

/// Rows of a family share a feature and an effect, so only relatives can predict each other.
fn families(size: usize) -> Planted {
    let (mut data, mut dice) = (Planted::new(Response::Number, 1), Dice(1));
    let effects = dice.normals(60);
    data.x = (0..60).map(|row| cell(format!("r{row}"), format!("f{}", row / size), 1.0)).collect();
    data.train = grid(60, COLUMNS, |row, _| Some(effects[row / size] + 0.1 * dice.normal()));
    data
}

#[test]
fn the_default_fit_finds_the_causes_and_predicts_new_rows() {
    let data = Planted::new(Response::Number, 2);
    let sandbox = data.sandbox();
    for sides in ["--x x.csv", "--x x.csv --y y.csv"] {
        let run = sandbox.ok(&format!("fit {sides} --entries train.csv -o m --verbose"));
        assert!(run.stdout.contains("5 folds of rows") && run.stdout.contains("<- chosen"));
        assert!(CAUSES.iter().all(|&cause| selected(&sandbox).contains(cause)));
        let error = Scores::of(&sandbox, sides).error(&data.unseen);
        assert!(error < 0.12, "{sides}: {error}, where the noise is 0.3");
    }
}

#[test]
fn the_path_starts_where_the_first_feature_enters_and_goes_past_its_best() {
    let sandbox = Planted::new(Response::Class, 3).sandbox();
    for kind in ["group", "l1", "ridge"] {
        let info = fit(&sandbox, &format!("{INPUTS} --penalty {kind}"));
        let steps = steps(&info);
        assert_eq!(steps[0]["selected_x"], 0, "{kind}");
        assert!(number(&steps[2]["selected_x"]) > 0.0, "{kind}");
        assert!(steps.windows(2).all(|pair| number(&pair[1]["mu"]) < number(&pair[0]["mu"])));
        assert!(number(&info["selection"]["chosen"]) < steps.len() as f64 - 1.0, "{kind}");
        for other in ["group", "l1", "ridge"] {
            assert_eq!(number(&info["penalty_u"][other]) > 0.0, other == kind);
        }
    }
}

#[test]
fn folds_steps_rank_and_seed_are_obeyed() {
    let sandbox = Planted::new(Response::Number, 4).sandbox();
    for folds in [1, 3] {
        let flags = format!("{INPUTS} --folds {folds} --steps 4 --rank 1 --no-refit");
        let info = fit(&sandbox, &flags);
        assert_eq!(info["selection"]["folds"], folds);
        assert!(steps(&info).len() <= 4 && steps(&info).iter().all(|step| step["refit"].is_null()));
        assert_eq!(info["live_rank"], 1);
        assert_ne!(steps(&fit(&sandbox, &format!("{flags} --seed 1"))), steps(&info));
    }
}

#[test]
fn the_default_rank_grows_with_the_truth() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "simulate paper --rows 200 --columns 40 -d 24 --rank 20 --observed 0.8 --noise 0.001 -o .",
    );
    let info = fit(&sandbox, "--x x.parquet --entries train.csv --folds 1");
    assert!(number(&info["live_rank"]) >= 20.0, "{}", info["live_rank"]);
}

#[test]
fn the_one_standard_error_rule_takes_a_stronger_penalty_within_that_error() {
    let sandbox = Planted::new(Response::Class, 5).sandbox();
    let [best, short] =
        ["best", "1se"].map(|rule| fit(&sandbox, &format!("{INPUTS} --no-refit --rule {rule}")));
    let [best_at, short_at] =
        [&best, &short].map(|info| number(&info["selection"]["chosen"]) as usize);
    let losses: Vec<f64> = steps(&best).iter().map(|step| number(&step["plain"]["loss"])).collect();
    assert!(losses.iter().all(|&loss| loss >= losses[best_at]));
    let bound = losses[best_at] + number(&steps(&best)[best_at]["plain"]["standard_error"]);
    assert_eq!(Some(short_at), losses.iter().position(|&loss| loss <= bound));
    assert!(short_at < best_at && number(&short["selected_x"]) <= number(&best["selected_x"]));
}

#[test]
fn held_out_rows_take_all_their_entries_with_them() {
    let sandbox = families(1).sandbox();
    let [rows, entries] =
        ["rows", "entries"].map(|unit| fit(&sandbox, &format!("{INPUTS} --hold-out {unit}")));
    assert_eq!(entries["selection"]["held_out"], "entries");
    assert!(loss_left(&rows) > 0.95 && loss_left(&entries) < 0.2);
}

#[test]
fn held_out_columns_take_all_their_entries_with_them() {
    let (data, sandbox) = (families(1), Sandbox::new());
    let turned = data.train.iter().map(|entry| cell(&entry.column, &entry.row, entry.value));
    write_entries(&sandbox, "train.csv", &turned.collect::<Vec<_>>());
    write_features(&sandbox, "y.csv", &data.x);
    let [columns, entries] = ["columns", "entries"].map(|unit| {
        fit(&sandbox, &format!("--y y.csv --entries train.csv --no-intercept --hold-out {unit}"))
    });
    assert_eq!(columns["selection"]["held_out"], "columns");
    assert!(loss_left(&columns) > 0.95 && loss_left(&entries) < 0.2);
}

#[test]
fn fold_groups_keep_relatives_together() {
    let sandbox = families(5).sandbox();
    let mut groups = "name,group\n".to_owned();
    (0..60).for_each(|row| writeln!(groups, "r{row},family{}", row / 5).unwrap());
    sandbox.write("groups.csv", groups);
    assert!(loss_left(&fit(&sandbox, INPUTS)) < 0.2);
    let grouped = fit(&sandbox, &format!("{INPUTS} --fold-groups groups.csv"));
    assert_eq!(grouped["selection"]["held_out"], "groups");
    assert_eq!(grouped["selected_x"], 0);
}

#[test]
fn copies_of_a_pair_stay_in_one_fold() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(6));
    // Nothing predicts noise but a copy of it.
    let noise = grid(40, COLUMNS, |_, _| Some(dice.normal()));
    write_entries(&sandbox, "train.csv", &[&noise[..]; 4].concat());
    let info = fit(&sandbox, "--entries train.csv");
    assert_eq!(info["training_entries"], 4 * noise.len());
    assert!(loss_left(&info) > 0.95, "{}", loss_left(&info));
}

#[test]
fn a_weight_counts_as_that_many_copies() {
    for response in [Response::Number, Response::Class] {
        let mut weighted = Planted::new(response, 7);
        let mut copied = Planted { train: Vec::new(), ..weighted.clone() };
        for (at, entry) in weighted.train.iter_mut().enumerate() {
            copied.train.extend(vec![entry.clone(); at % 4]);
            entry.weight = (at % 4) as f64;
        }
        let [(left, of_left), (right, of_right)] = [weighted, copied].map(|data| {
            let sandbox = data.sandbox();
            let flags = "--lambda 8 --ridge 1 --rank 2 --no-intercept --tolerance 0.001";
            let info = fit(&sandbox, &format!("{INPUTS} {flags}"));
            (Scores::of(&sandbox, "--x x.csv"), number(&info["objective"]))
        });
        assert_close(of_left, of_right, 1e-4, "J");
        assert!(left.distance(&right) < 0.03, "{}", left.distance(&right));
    }
}

#[test]
fn weights_follow_their_entries_into_the_folds() {
    let (mut data, mut dice) = (Planted::new(Response::Number, 8), Dice(8));
    for entry in data.train.iter_mut().filter(|entry| index(&entry.row) < ROWS / 3) {
        *entry = Cell { value: 20.0 * dice.normal(), weight: 1e-6, ..entry.clone() };
    }
    let sandbox = data.sandbox();
    assert!(loss_left(&fit(&sandbox, INPUTS)) < 0.1);
    assert!(Scores::of(&sandbox, "--x x.csv").error(&data.unseen) < 0.15);
}

#[test]
fn the_units_of_features_and_of_values_do_not_matter() {
    let data = Planted::new(Response::Number, 9);
    let scores = |data: &Planted| {
        let sandbox = data.sandbox();
        fit(&sandbox, INPUTS);
        Scores::of(&sandbox, "--x x.csv")
    };
    let plain = scores(&data);

    let mut rescaled = data.clone();
    for (name, unit) in [("f1", 1e-4), ("f3", 1e5), ("f5", -250.0)] {
        rescaled
            .x
            .iter_mut()
            .filter(|cell| cell.column == name)
            .for_each(|cell| cell.value *= unit);
    }
    let distance = scores(&rescaled).distance(&plain);
    assert!(distance < 0.05, "other units of features move a score by {distance}");

    for unit in [1e-6, 1e6] {
        let mut rescaled = data.clone();
        rescaled.train.iter_mut().for_each(|entry| entry.value *= unit);
        let mut scores = scores(&rescaled);
        scores.0.values_mut().for_each(|score| *score /= unit);
        let distance = scores.distance(&plain);
        assert!(distance < 0.05, "values times {unit} move a score by {distance}");
    }
}

#[test]
fn a_feature_or_a_value_far_from_zero_is_fitted_as_well() {
    let mut data = Planted::new(Response::Number, 10);
    // Like a year of birth, and a measurement on a scale that starts elsewhere.
    data.x.iter_mut().filter(|cell| cell.column == "f1").for_each(|cell| cell.value += 2000.0);
    data.train.iter_mut().chain(&mut data.unseen).for_each(|entry| entry.value += 1000.0);
    let sandbox = data.sandbox();
    fit(&sandbox, INPUTS);
    let error = Scores::of(&sandbox, "--x x.csv").error(&data.unseen);
    assert!(error < 0.15, "{error}");
}
