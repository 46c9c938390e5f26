//! Findings and folds among rows that are related.

use super::data::{Cell, grid, write_entries, write_features};
use super::{INPUTS, fit, number};
use crate::problem::Dice;
use crate::support::Sandbox;

const ROWS: usize = 900;
const LINEAGES: usize = 30;

/// Each lineage has its own frequencies of 40 features, and its own mean in each of 6 columns, which
/// is a third of the variance. `c0` is carried at random, and adds `effect` to every column.
fn lineages(effect: f64) -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(11));
    let common = Vec::from_iter((0..LINEAGES * 40).map(|_| dice.chance(0.3)));
    let means = dice.normals(LINEAGES * 6);
    let x = grid(ROWS, 40, |row, feature| {
        let chance = if feature == 0 {
            0.3
        } else if common[row % LINEAGES * 40 + feature] {
            0.97
        } else {
            0.02
        };
        dice.chance(chance).then_some(1.0)
    });
    let carries =
        |row: usize| x.iter().any(|cell| cell.column == "c0" && cell.row == format!("r{row}"));
    let causes = Vec::from_iter((0..ROWS).map(|row| effect * f64::from(carries(row))));
    let entries = grid(ROWS, 6, |row, column| {
        Some(causes[row] + 0.7 * means[row % LINEAGES * 6 + column] + dice.normal())
    });
    write_features(&sandbox, "x.csv", &x);
    write_entries(&sandbox, "train.csv", &entries);
    let groups = (0..ROWS).map(|row| format!("r{row},L{}\n", row % LINEAGES));
    sandbox.write("groups.csv", "id,lineage\n".to_owned() + &String::from_iter(groups));
    sandbox
}

#[test]
fn a_lineage_is_not_taken_for_a_cause_with_groups_or_without() {
    let sandbox = lineages(0.0);
    for flags in ["--fold-groups groups.csv", "--fold-groups auto", ""] {
        let run = sandbox.ok(&format!("fit {INPUTS} {flags} -o m"));
        assert_eq!(run.stderr.contains("close relatives"), flags.is_empty(), "{}", run.stderr);
        assert_eq!(sandbox.ok("info m --json").json()["findings"], 0, "{flags}");
        sandbox.ok("findings --model m --variance v.csv");
        let mean = sandbox.csv("v.csv")[1..]
            .iter()
            .map(|line| line[2].parse::<f64>().unwrap() / 6.0)
            .sum::<f64>();
        assert!((0.25..0.45).contains(&mean), "{flags}: {mean} goes with relatedness");
    }
    assert_eq!(
        fit(&sandbox, &format!("{INPUTS} --covariates groups.csv --lambda 1e9"))["findings"],
        0
    );
}

#[test]
fn a_cause_is_still_found_among_lineages() {
    let sandbox = lineages(0.6);
    for flags in ["--fold-groups groups.csv", ""] {
        fit(&sandbox, &format!("{INPUTS} {flags} --lambda 1e9"));
        sandbox.ok("findings --model m -o f.csv");
        let found = Vec::from_iter(sandbox.csv("f.csv")[1..].iter().map(|line| line[2].clone()));
        // One column in twenty may have a false finding, and there are twelve.
        let causes = found.iter().filter(|&feature| feature == "c0").count();
        assert!(causes == 6 && found.len() <= 7, "{flags}: {found:?}");
    }
}

#[test]
fn repeated_rows_of_noise_are_held_out_together() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(2));
    let (x, values) = (dice.normals(120 * 150), dice.normals(120 * 5));
    write_features(
        &sandbox,
        "x.csv",
        &grid(240, 150, |row, at| (x[row % 120 * 150 + at] > 0.5).then_some(1.0)),
    );
    write_entries(&sandbox, "train.csv", &grid(240, 5, |row, at| Some(values[row % 120 * 5 + at])));
    sandbox.ok(&format!("fit {INPUTS} -o m")).says(&["120 of the 240 rows have the same features"]);
    let info = sandbox.ok("info m --json").json();
    assert_eq!([number(&info["selected_x"]), number(&info["findings"])], [0.0; 2]);
}

#[test]
fn a_note_names_a_value_or_a_weight_that_dominates_its_column() {
    let mut data = super::data::Planted::new(super::data::Response::Number, 1);
    let quiet = data.sandbox().ok(&format!("fit {INPUTS} --ridge 1 -o m"));
    assert!(!quiet.stderr.contains("dominates"), "{}", quiet.stderr);
    data.train[0].value = 700.0;
    data.train[1].weight = 1e5;
    let named =
        |Cell { row, column, .. }: &Cell| format!("of row {row:?} dominates the column {column:?}");
    let run = data.sandbox().ok(&format!("fit {INPUTS} --ridge 1 -o m"));
    run.says(&[&named(&data.train[0]), "--loss huber", &named(&data.train[1]), "cap the weights"]);
}
