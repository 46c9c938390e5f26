//! `fit` as a black box: seeded data goes in, and independent code judges what comes out.

mod blend;
mod budget;
mod checkpoints;
mod cohort;
mod cross_validation;
mod data;
mod exported;
mod hard_cases;
mod implicit;
mod many_columns;
mod models;
mod optimality;
mod oracle;
mod plan;
mod questions;
mod rankings;
mod refusals;
mod relatives;
mod selection;
mod serving;
mod tables;

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::support::Sandbox;
use data::Cell;

/// The files that [`data::Planted::sandbox`] writes, with the identity for Y.
const INPUTS: &str = "--x x.csv --entries train.csv";

/// Fits the model `m`, and returns what `info` says of it.
#[track_caller]
fn fit(sandbox: &Sandbox, arguments: &str) -> Value {
    sandbox.ok(&format!("fit {arguments} -o m"));
    sandbox.ok("info m --json").json()
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The scores of `m` by row and column, all of which must be finite.
struct Scores(BTreeMap<(String, String), f64>);

impl Scores {
    #[track_caller]
    fn of(sandbox: &Sandbox, inputs: &str) -> Self {
        sandbox.ok(&format!("predict --model m {inputs} -o scores.csv"));
        let cells = data::read(sandbox, "scores.csv");
        assert!(!cells.is_empty() && cells.iter().all(|cell| cell.value.is_finite()));
        Self(cells.into_iter().map(|cell| ((cell.row, cell.column), cell.value)).collect())
    }

    #[track_caller]
    fn at(&self, row: &str, column: &str) -> f64 {
        self.0[&(row.to_owned(), column.to_owned())]
    }

    /// The root mean square of the differences from `cells`.
    fn error(&self, cells: &[Cell]) -> f64 {
        let square = |cell: &Cell| (self.at(&cell.row, &cell.column) - cell.value).powi(2);
        (cells.iter().map(square).sum::<f64>() / cells.len() as f64).sqrt()
    }

    /// The largest difference from `other`, which must have each of these pairs.
    fn distance(&self, other: &Self) -> f64 {
        self.0.iter().map(|(pair, score)| (score - other.0[pair]).abs()).fold(0.0, f64::max)
    }
}

/// The names in U of `m`.
fn selected(sandbox: &Sandbox) -> BTreeSet<String> {
    sandbox.ok("export --model m -o out");
    oracle::lines(sandbox, "u").into_keys().collect()
}

/// The held-out loss of the chosen model, as a share of that of the intercepts alone.
fn loss_left(info: &Value) -> f64 {
    let selection = &info["selection"];
    let step = &selection["steps"][number(&selection["chosen"]) as usize];
    let kind = if selection["refit"] == true { "refit" } else { "plain" };
    number(&step[kind]["loss"]) / number(&selection["steps"][0]["plain"]["loss"])
}

#[track_caller]
fn assert_close(left: f64, right: f64, relative: f64, what: &str) {
    let allowed = relative * left.abs().max(right.abs());
    assert!((left - right).abs() <= allowed, "{what}: {left} is not {right}");
}
