//! `cv`: whole fits in outer folds.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::data::{self, Planted, Response, grid, write_entries, write_features};
use super::{INPUTS, Scores, fit, number};
use crate::budget::within_budget;
use crate::problem::Dice;
use crate::support::Sandbox;

/// The folds in which each value of a field of `o.csv` was held out.
fn folds_by(
    sandbox: &Sandbox,
    key: impl Fn(&[String]) -> String,
) -> BTreeMap<String, BTreeSet<String>> {
    let mut folds = BTreeMap::<_, BTreeSet<_>>::new();
    for line in &sandbox.csv("o.csv")[1..] {
        folds.entry(key(line)).or_default().insert(line[line.len() - 1].clone());
    }
    folds
}

#[test]
fn each_prediction_is_that_of_a_fit_without_its_fold() {
    let data = Planted::new(Response::Number, 2);
    let sandbox = data.sandbox();
    let result =
        sandbox.ok(&format!("cv {INPUTS} --outer-folds 3 -o o.csv --json --report o.html")).json();
    let lines = sandbox.csv("o.csv");
    assert_eq!(
        (lines[0].join(","), lines.len()),
        ("row,column,score,value,fold".to_owned(), 1 + data.train.len())
    );
    let folds = folds_by(&sandbox, |line| line[0].clone());
    let rest = data.train.iter().filter(|cell| !folds[&cell.row].contains("2"));
    write_entries(&sandbox, "rest.csv", &Vec::from_iter(rest.cloned()));
    fit(&sandbox, "--x x.csv --entries rest.csv");
    let held_out =
        data::read(&sandbox, "o.csv").into_iter().filter(|cell| folds[&cell.row].contains("2"));
    assert_eq!(Scores::of(&sandbox, "--x x.csv").error(&Vec::from_iter(held_out)), 0.0);
    let errors = lines[1..]
        .iter()
        .map(|line| line[2].parse::<f64>().unwrap() - line[3].parse::<f64>().unwrap());
    let rmse = (errors.map(|it| it * it).sum::<f64>() / data.train.len() as f64).sqrt();
    let [low, high] = [0, 1].map(|end| number(&result["intervals"]["pooled"]["rmse"][end]));
    assert!(
        (number(&result["pooled"]["rmse"]) - rmse).abs() < 1e-5
            && low < rmse
            && rmse < high
            && high < 1.2 * low
    );
    assert!(sandbox.read("o.html").contains("cross-validat"));
}

#[test]
fn it_asks_about_rows_columns_gaps_or_groups() {
    let sandbox = Planted::new(Response::Class, 2).sandbox();
    let groups = (0..data::ROWS).map(|row| format!("r{row},g{}\n", row % 10));
    sandbox.write("groups.csv", "row,group\n".to_owned() + &String::from_iter(groups));
    let is_whole = |flags: &str, key: &dyn Fn(&[String]) -> String| {
        sandbox.ok(&format!("cv {INPUTS} --y y.csv --ridge 1 {flags} -o o.csv"));
        folds_by(&sandbox, key).values().all(|folds| folds.len() == 1)
    };
    assert!(is_whole("", &|line| line[0].clone()));
    assert!(is_whole("--hold-out columns", &|line| line[1].clone()));
    assert!(is_whole("--fold-groups groups.csv", &|line| (data::index(&line[0]) % 10).to_string()));
    assert!(!is_whole("--hold-out gaps", &|line| line[0].clone()));
}

#[test]
fn noise_is_not_flattered() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(8));
    write_features(&sandbox, "x.csv", &grid(60, 30, |_, _| Some(dice.normal())));
    write_entries(&sandbox, "train.csv", &grid(60, 40, |_, _| Some(dice.normal())));
    let result = sandbox.ok(&format!("cv {INPUTS} --json")).json();
    assert!(number(&result["mean"]["r2"]) < 0.0, "{}", result["mean"]);
}

#[test]
fn a_kill_or_a_budget_changes_no_prediction() {
    let sandbox = Planted::new(Response::Number, 5).sandbox();
    let whole = within_budget(&sandbox, &format!("cv {INPUTS} -o whole.csv"));
    let line = format!("cv {INPUTS} --resume -o o.csv");
    let mut child =
        sandbox.command(&line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(log.any(|line| line.starts_with("fold 2 of 5")));
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(!sandbox.path("o.csv").exists());
    let run = sandbox.ok(&line);
    run.says(&["resuming from"]);
    assert_eq!((run.stdout, sandbox.read("o.csv")), (whole, sandbox.read("whole.csv")));
    assert!(!sandbox.path("o.csv.checkpoint").exists());
}
