//! The exported tables reproduce every score and the objective, with no help from the library.

use std::collections::BTreeMap;

use crate::problem::{COLUMNS, ROWS, cells, number, planted};
use crate::support::Sandbox;

type Lines = BTreeMap<String, Vec<f64>>;

/// A table of names and numbers. One that the model has no need for is empty.
fn lines(sandbox: &Sandbox, name: &str) -> Lines {
    let file = format!("out/{name}.csv");
    let records = if sandbox.path(&file).exists() { sandbox.csv(&file) } else { Vec::new() };
    let numbers = |record: &[String]| record[1..].iter().map(|text| number(text)).collect();
    records.iter().skip(1).map(|record| (record[0].clone(), numbers(record))).collect()
}

fn dot(left: Option<&Vec<f64>>, right: Option<&Vec<f64>>) -> f64 {
    left.into_iter().flatten().zip(right.into_iter().flatten()).map(|(a, b)| a * b).sum()
}

/// X U or Y V, plus the appended identity. Without a file, the features are the identity.
fn project(sandbox: &Sandbox, file: Option<&str>, factor: &str) -> Lines {
    let table = lines(sandbox, factor);
    let Some(file) = file else { return table };
    let mut vectors = lines(sandbox, &format!("{factor}_identity"));
    for ((member, feature), value) in cells(sandbox, file) {
        if let Some(line) = table.get(&feature) {
            let vector = vectors.entry(member).or_insert_with(|| vec![0.0; line.len()]);
            vector.iter_mut().zip(line).for_each(|(sum, u)| *sum += number(&value) * u);
        }
    }
    vectors
}

/// Fits, exports and predicts, checks each score, and returns the recomputed ones.
fn reproduce(sandbox: &Sandbox, inputs: &str, fit: &str) -> BTreeMap<(String, String), f64> {
    sandbox.ok(&format!("fit {inputs} {fit} -o m"));
    sandbox.ok("export --model m -o out");
    sandbox.ok(&format!("predict --model m {inputs} -o p.csv"));
    let given = |file| Some(file).filter(|&file: &&str| inputs.contains(file));
    let (rows, columns) =
        (project(sandbox, given("x.csv"), "u"), project(sandbox, given("y.csv"), "v"));
    let [intercepts, u_additive, v_additive] =
        ["intercepts", "u_additive", "v_additive"].map(|name| lines(sandbox, name));
    let ages: BTreeMap<_, _> =
        sandbox.csv("ages.csv").into_iter().map(|r| (r[0].clone(), r[1].clone())).collect();
    let slopes = given("ages.csv").map(|_| cells(sandbox, "out/linear_covariates.csv"));
    let predicted = cells(sandbox, "p.csv");
    assert_eq!(predicted.len(), ROWS * COLUMNS);
    let recompute = |((row, column), predicted): ((String, String), String)| {
        let slope =
            slopes.as_ref().map_or(0.0, |all| number(&all[&("age".into(), column.clone())]));
        let score = intercepts[&column][0]
            + dot(rows.get(&row), columns.get(&column))
            + dot(u_additive.get(&row), v_additive.get(&column))
            + slope * number(&ages[&row]);
        assert!((score - number(&predicted)).abs() < 1e-4, "{fit}: {row}, {column}");
        ((row, column), score)
    };
    predicted.into_iter().map(recompute).collect()
}

#[test]
fn scores_and_the_objective_follow_from_the_export() {
    let sandbox = planted();
    for inputs in ["--x x.csv", "--x x.csv --y y.csv", ""] {
        for (entries, more) in
            [("values.csv", ""), ("labels.csv", ""), ("labels.csv", "--no-intercept")]
        {
            let fit =
                format!("--entries {entries} --rank 3 --lambda 0.7 --l1 0.2 --ridge 0.5 {more}");
            let scores = reproduce(&sandbox, inputs, &fit);
            let mut objective = 0.0;
            for (pair, value) in cells(&sandbox, entries) {
                objective += match value.as_str() {
                    "R" => (-scores[&pair]).exp().ln_1p(),
                    "S" => scores[&pair].exp().ln_1p(),
                    value => (number(value) - scores[&pair]).powi(2) / 2.0,
                };
            }
            let (u, v) = (lines(&sandbox, "u"), lines(&sandbox, "v"));
            for line in u.values().chain(v.values()) {
                assert_eq!(line.len(), 3);
                let squares = dot(Some(line), Some(line));
                let sizes: f64 = line.iter().map(|value| value.abs()).sum();
                objective += 0.7 * squares.sqrt() + 0.2 * sizes + 0.25 * squares;
            }
            let info = sandbox.ok("info m --json").json();
            let (tau, global) =
                (info["tau"].as_f64().unwrap(), info["intercept"].as_f64().unwrap_or(0.0));
            let offsets = lines(&sandbox, "intercepts").into_values().map(|line| line[0] - global);
            objective += tau / 2.0 * offsets.map(|offset| offset * offset).sum::<f64>();
            let reported = info["objective"].as_f64().unwrap();
            assert!(
                (objective / reported - 1.0).abs() < 1e-4,
                "{inputs} {fit}: {objective} {reported}"
            );
            assert_eq!(
                [&info["selected_x"], &info["selected_y"], &info["rank"]],
                [u.len(), v.len(), 3]
            );
        }
    }
}

#[test]
fn further_terms_get_tables_that_a_later_export_removes() {
    let sandbox = planted();
    let fit = "--entries values.csv --rank 2 --lambda 1 --ridge 1";
    reproduce(&sandbox, "--x x.csv --covariates ages.csv", fit);
    reproduce(
        &sandbox,
        "--x x.csv --y y.csv",
        &format!("{fit} --additive-rank 2 --additive-ridge 2"),
    );
    assert!(sandbox.path("out/u_additive.csv").exists());
    sandbox.write("out/mine.csv", "kept");
    reproduce(&sandbox, "--x x.csv", fit);
    let names = sandbox.path("out").read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = names.collect();
    names.sort();
    assert_eq!(names, ["intercepts.csv", "mine.csv", "model.json", "u.csv", "v.csv"]);
}

#[test]
fn features_ranks_the_planted_ones_first_and_names_a_whole_class() {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --entries values.csv --rank 3 --lambda 5 -o m");
    sandbox.ok("features --model m -o f.csv");
    let records = sandbox.csv("f.csv");
    let best = |column: &str, rank: &str| {
        let found = records.iter().filter(|record| record[2] == column && record[3] == rank);
        let mut names: Vec<_> = found.map(|record| record[0].as_str()).collect();
        names.sort();
        names
    };
    assert_eq!((best("c0", "1"), best("c1", "1")), (vec!["f0", "twin"], vec!["f1"]));
    let mut overall = [best("", "1"), best("", "2")].concat();
    overall.sort();
    assert_eq!(overall, ["f0", "f1", "twin"]);
    let effect = records.iter().find(|record| record[0] == "twin" && record[2] == "c0").unwrap();
    assert!((number(&effect[5]) - 3.0).abs() < 0.6, "the class has the planted effect: {effect:?}");
    let shown = sandbox.ok("features --model m").stdout;
    assert!(shown.contains("= twin") || shown.contains("= f0"), "{shown}");
}
