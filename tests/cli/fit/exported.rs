//! Recomputes a blend's scores from its exported tables, as the manual describes them.

use std::collections::BTreeMap;

use super::data::{Cell, read};
use super::{Scores, oracle};
use crate::support::Sandbox;

type Lines = BTreeMap<String, Vec<f64>>;

/// One side's tables, and the features of its members.
struct Side {
    cells: Option<Vec<Cell>>,
    /// For U V' and for the additive term: by feature, and by member.
    lines: [[Lines; 2]; 2],
    coefficients: BTreeMap<(String, String), f64>,
}

impl Side {
    fn new(sandbox: &Sandbox, factor: &str, input: &str, sides: &str) -> Self {
        let table = |suffix: &str| oracle::lines(sandbox, &format!("{factor}{suffix}"));
        let file = format!("out/coefficients_{input}.csv");
        let coefficients =
            if sandbox.path(&file).exists() { read(sandbox, &file) } else { Vec::new() };
        Self {
            cells: sides
                .contains(&format!("--{input}"))
                .then(|| read(sandbox, &format!("{input}.csv"))),
            lines: [
                [table(""), table("_identity")],
                [table(&format!("_additive_{input}")), table("_additive")],
            ],
            coefficients: coefficients
                .into_iter()
                .map(|it| ((it.row, it.column), it.value))
                .collect(),
        }
    }

    /// Without features, a member's only feature is its name.
    fn features<'a>(&'a self, member: &'a str) -> Vec<(&'a str, f64)> {
        let Some(cells) = &self.cells else { return vec![(member, 1.0)] };
        cells.iter().filter(|it| it.row == member).map(|it| (&*it.column, it.value)).collect()
    }

    fn number(
        &self,
        member: &str,
        features: &[(&str, f64)],
        [term, at]: [usize; 2],
        constant: f64,
    ) -> f64 {
        let [by_feature, by_member] = &self.lines[term];
        let sum: f64 = features
            .iter()
            .filter_map(|&(name, value)| Some(value * by_feature.get(name)?[at]))
            .sum();
        // A line of the additive term includes the constant.
        sum + by_member
            .get(member)
            .map_or(constant, |line| line[at] + if term == 0 { constant } else { 0.0 })
    }

    fn of_coefficients(&self, features: &[(&str, f64)], other: &str) -> f64 {
        let of = |&(name, value): &(&str, f64)| {
            Some(value * self.coefficients.get(&(name.to_owned(), other.to_owned()))?)
        };
        features.iter().filter_map(of).sum()
    }
}

#[track_caller]
pub fn assert_tables_give_the_scores(sandbox: &Sandbox, sides: &str) {
    sandbox.ok("export --model m -o out");
    let index: serde_json::Value = serde_json::from_str(&sandbox.read("out/model.json")).unwrap();
    let (rows, columns) =
        (Side::new(sandbox, "u", "x", sides), Side::new(sandbox, "v", "y", sides));
    let (components, intercepts) =
        (oracle::lines(sandbox, "components"), oracle::lines(sandbox, "intercepts"));
    let trained = read(sandbox, "train.csv");
    let widths =
        [sandbox.csv("out/u.csv")[0].len() - 1, index["additive_rank"].as_u64().unwrap() as usize];
    let scores = Scores::of(sandbox, sides);
    for ((row, column), score) in scores.0.iter().step_by(scores.0.len() / 300 + 1) {
        let is_new = [trained.iter().all(|it| it.row != *row), !intercepts.contains_key(column)];
        let component = |name: &str| {
            let question = usize::from(is_new[0]) + 2 * usize::from(is_new[1]);
            components
                .get(name)
                .map_or([0.0, 0.0, 1.0], |line| [line[0], line[1], line[2 + question]])
        };
        let (x, y) = (rows.features(row), columns.features(column));
        let mut sum = intercepts
            .get(column)
            .map_or(index["intercept"].as_f64().unwrap_or(0.0), |line| line[0]);
        for (term, at) in (0..2).flat_map(|term| (0..widths[term]).map(move |at| (term, at))) {
            let [of_rows, of_columns, weight] =
                component(&format!("{}{}", ["", "additive"][term], at + 1));
            sum += weight
                * rows.number(row, &x, [term, at], of_rows)
                * columns.number(column, &y, [term, at], of_columns);
        }
        sum += component("coefficients_x")[2] * rows.of_coefficients(&x, column);
        sum += component("coefficients_y")[2] * columns.of_coefficients(&y, row);
        assert!(
            (sum - score).abs() < 1e-3,
            "{sides}: {row}, {column} is {score}, and the tables give {sum}"
        );
    }
}
