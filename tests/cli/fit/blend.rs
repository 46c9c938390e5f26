//! The default fit: its terms, their weights, and the scale of each column.

use std::fmt::Write;

use nalgebra::{DMatrix, DVector};
use serde_json::Value;

use super::data::{Cell, Planted, Response, grid, index, write_entries, write_features};
use super::{INPUTS, Scores, fit, number, oracle};
use crate::problem::Dice;
use crate::support::{Sandbox, shared};

fn share(info: &Value, key: &str) -> f64 {
    let terms = info["terms"].as_array().unwrap();
    terms.iter().find(|term| term["key"] == key).map_or(0.0, |term| number(&term["share"]))
}

/// A folder with normal features, and entries that are x' `effects`[column] plus noise.
fn linear(rows: usize, effects: &[Vec<f64>], noise: f64, dice: &mut Dice) -> Sandbox {
    let (sandbox, features) = (Sandbox::new(), effects[0].len());
    let x: Vec<_> = (0..rows).map(|_| dice.normals(features)).collect();
    write_features(&sandbox, "x.csv", &grid(rows, features, |row, at| Some(x[row][at])));
    let entries = grid(rows, effects.len(), |row, column| {
        let score: f64 = x[row].iter().zip(&effects[column]).map(|(x, effect)| x * effect).sum();
        Some(score + noise * dice.normal())
    });
    write_entries(&sandbox, "train.csv", &entries);
    sandbox
}

#[test]
fn data_from_a_single_term_gives_that_term_most_of_the_weight() {
    let (mut dice, features, columns) = (Dice(1), 200, 24);
    let (u, v) = (dice.normals(20), dice.normals(columns));
    let table = |effect: &mut dyn FnMut(usize, usize) -> f64| -> Vec<Vec<f64>> {
        (0..columns).map(|column| (0..features).map(|at| effect(at, column)).collect()).collect()
    };
    for (key, effects) in [
        ("shared", table(&mut |at, column| u.get(at).map_or(0.0, |u| 0.2 * u * v[column]))),
        ("sparse", table(&mut |at, column| 0.7 * f64::from(at / 3 == column))),
        ("dense", table(&mut |_, _| 0.1 * dice.normal())),
    ] {
        let info = fit(&linear(300, &effects, 1.0, &mut Dice(2)), INPUTS);
        assert!(share(&info, key) > 0.6, "{key}: {}", info["terms"]);
    }
}

#[test]
fn on_large_data_a_lasso_is_fitted_only_where_the_shared_term_leaves_effects() {
    let (mut dice, columns) = (Dice(10), 40);
    let v = dice.normals(columns);
    for (own_effect, is_fitted) in [(0.0, false), (0.2, true)] {
        let effects = Vec::from_iter((0..columns).map(|column| {
            let own = |at: usize| own_effect * f64::from(at == 3 + column);
            Vec::from_iter((0..50).map(|at| f64::from(at < 3) * v[column] + own(at)))
        }));
        let sandbox = linear(13_000, &effects, 1.0, &mut dice);
        let log = sandbox.ok(&format!("fit {INPUTS} -o m")).stderr;
        let skipped = log.matches("for each column\" was skipped").count();
        assert_eq!(skipped == 2, !is_fitted, "{log}");
    }
}

#[test]
fn on_large_data_known_rows_get_factors_only_if_the_features_leave_some() {
    let (mut dice, rows, columns) = (Dice(11), 65_000, 8);
    let (x, hidden) = (dice.normals(rows), dice.normals(rows));
    for (size, is_fitted) in [(0.0, false), (0.5, true)] {
        let sandbox = Sandbox::new();
        write_features(&sandbox, "x.csv", &grid(rows, 1, |row, _| Some(x[row])));
        let entries = grid(rows, columns, |row, column| {
            let sign = if column % 2 == 0 { 1.0 } else { -1.0 };
            Some(x[row] + size * sign * hidden[row] + dice.normal())
        });
        write_entries(&sandbox, "train.csv", &entries);
        let log = sandbox.ok(&format!("fit {INPUTS} --no-findings -o m")).stderr;
        assert_eq!(log.contains("in place of features\" was skipped"), !is_fitted, "{log}");
    }
}

#[test]
fn a_columns_unit_and_origin_change_only_its_own_scores() {
    let plain = Planted::new(Response::Number, 3);
    let map = |column: &str, value: f64| if column == "c2" { 1e3 * value + 45e3 } else { value };
    let mut moved = plain.clone();
    moved.train.iter_mut().for_each(|entry| entry.value = map(&entry.column, entry.value));
    for flags in ["", "--penalty group"] {
        let [plain, moved] = [&plain, &moved].map(|data| {
            let sandbox = data.sandbox();
            assert_eq!(fit(&sandbox, &format!("{INPUTS} {flags}"))["status"], "converged");
            Scores::of(&sandbox, "--x x.csv")
        });
        for ((row, column), &score) in &plain.0 {
            let error = (map(column, score) - moved.at(row, column)).abs();
            let unit = map(column, 1.0) - map(column, 0.0);
            assert!(error < 0.02 * unit, "{flags}: {row}, {column} moved by {error}");
        }
    }
}

/// Ratings of rank 2 with an offset for each row, of which a feature explains a little.
fn ratings() -> (Sandbox, Vec<Cell>) {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(4));
    let [rows, columns] =
        [300, 80].map(|count| Vec::from_iter((0..count).map(|_| dice.normals(4))));
    let score = |i: usize, j: usize| {
        rows[i][0] * columns[j][0] + rows[i][1] * columns[j][1] + rows[i][2] + rows[i][3]
    };
    let mut held_out = grid(300, 80, |i, j| Some(score(i, j)));
    let mut train = Vec::from_iter(held_out.extract_if(.., |_| dice.chance(0.3)));
    train.iter_mut().for_each(|entry| entry.value += 0.3 * dice.normal());
    let x = grid(300, 3, |row, at| Some(if at == 0 { rows[row][3] } else { dice.normal() }));
    write_features(&sandbox, "x.csv", &x);
    write_entries(&sandbox, "train.csv", &train);
    (sandbox, held_out)
}

#[test]
fn one_model_serves_known_rows_with_their_own_terms_and_new_rows_without() {
    let (sandbox, held_out) = ratings();
    fit(&sandbox, INPUTS);
    sandbox.ok("predict --model m --x x.csv").says(&["knows 300 of the 300 rows", "--new-rows"]);
    let (known, new) =
        (Scores::of(&sandbox, "--x x.csv"), Scores::of(&sandbox, "--x x.csv --new-rows"));
    assert!(known.error(&held_out) < 0.25, "{}", known.error(&held_out));
    // The features explain one of four parts of about equal variance.
    assert!((1.5..1.9).contains(&new.error(&held_out)), "{}", new.error(&held_out));

    sandbox.write("renamed.csv", sandbox.read("x.csv").replace("\nr", "\nn"));
    let renamed = Scores::of(&sandbox, "--x renamed.csv");
    assert!(new.0.iter().all(|((row, column), &score)| {
        (renamed.at(&row.replace('r', "n"), column) - score).abs() < 1e-5
    }));
}

#[test]
fn rows_that_only_share_their_names_with_training_are_scored_as_new() {
    let ((sandbox, _), mut dice) = (ratings(), Dice(5));
    fit(&sandbox, INPUTS);
    write_features(&sandbox, "other.csv", &grid(50, 3, |_, _| Some(dice.normal())));
    sandbox.ok("predict --model m --x other.csv").says(&["other features", "--known-rows"]);
    let [default, new, known] = ["", "--new-rows", "--known-rows"]
        .map(|flag| Scores::of(&sandbox, &format!("--x other.csv {flag}")));
    assert!(default.distance(&new) == 0.0 && default.distance(&known) > 1.0);
}

#[test]
fn three_exported_tables_give_every_score_of_a_new_row() {
    let mut dice = Dice(6);
    for (strong, kept) in [(1.0, &["shared", "sparse"][..]), (0.0, &["dense"])] {
        let effects = Vec::from_iter((0..8).map(|column| {
            let own = |at: usize| {
                f64::from(at == 30 + column) + f64::from(at < 20) * column as f64 / 30.0
            };
            Vec::from_iter((0..150).map(|at| strong * own(at) + 0.1 * dice.normal()))
        }));
        let sandbox = linear(500, &effects, 1.0, &mut dice);
        let info = fit(&sandbox, INPUTS);
        assert!(kept.iter().all(|key| share(&info, key) > 0.0), "{}", info["terms"]);
        assert_tables_give_the_scores(&sandbox);
    }
}

fn assert_tables_give_the_scores(sandbox: &Sandbox) {
    sandbox.ok("export --model m -o out");
    let [u, v, intercepts] = ["u", "v", "intercepts"].map(|name| oracle::lines(sandbox, name));
    let x = super::data::read(sandbox, "x.csv");
    for ((row, column), score) in Scores::of(sandbox, "--x x.csv --new-rows").0.iter().take(400) {
        let effects = x.iter().filter(|cell| cell.row == *row).filter_map(|cell| {
            let pairs = u.get(&cell.column)?.iter().zip(&v[column]);
            Some(cell.value * pairs.map(|(u, v)| u * v).sum::<f64>())
        });
        assert!((intercepts[column][0] + effects.sum::<f64>() - score).abs() < 1e-4);
    }
}

#[test]
fn the_dense_term_is_a_ridge_regression_for_each_column() {
    let mut dice = Dice(11);
    let effects = Vec::from_iter((0..12).map(|_| dice.normals(150)));
    let sandbox = linear(200, &effects, 8.0, &mut dice);
    assert_eq!(share(&fit(&sandbox, INPUTS), "dense"), 1.0);
    sandbox.ok("export --model m -o out");
    let [u, v] = ["u", "v"].map(|name| oracle::lines(&sandbox, name));
    let [x, values] = ["x.csv", "train.csv"].map(|name| {
        let cells = super::data::read(&sandbox, name);
        let all =
            DMatrix::from_row_iterator(200, cells.len() / 200, cells.iter().map(|it| it.value));
        DMatrix::from_fn(200, all.ncols(), |row, at| all[(row, at)] - all.column(at).mean())
    });
    let gram = x.transpose() * &x;
    for column in 0..12 {
        let effect = |at: usize| {
            u[&format!("c{at}")].iter().zip(&v[&format!("c{column}")]).map(|(u, v)| u * v).sum()
        };
        let fitted = DVector::<f64>::from_iterator(150, (0..150).map(effect)).normalize();
        // The blend stretches the effects, and validation chose their ridge.
        let distances = (-40..40).map(|power| {
            let ridge = DMatrix::from_diagonal(&gram.diagonal()) * 1.1f64.powi(power);
            let exact =
                (&gram + ridge).cholesky().unwrap().solve(&x.tr_mul(&values.column(column)));
            [
                (exact.normalize() - &fitted).norm(),
                ((&x * exact).normalize() - (&x * &fitted).normalize()).norm(),
            ]
        });
        let [of_effects, of_scores] =
            distances.fold([f64::MAX; 2], |a, b| [a[0].min(b[0]), a[1].min(b[1])]);
        assert!(
            of_effects < 0.03 && of_scores < 0.015,
            "column {column}: {of_effects}, {of_scores}"
        );
    }
}

#[test]
fn useless_features_of_the_columns_cost_nothing() {
    let (mut data, mut dice) = (Planted::new(Response::Number, 7), Dice(7));
    data.y = (0..8).map(|at| super::data::cell(format!("c{at}"), "g", dice.normal())).collect();
    let sandbox = data.sandbox();
    let [without, with] = ["--x x.csv", "--x x.csv --y y.csv"].map(|sides| {
        fit(&sandbox, &format!("{sides} --entries train.csv"));
        Scores::of(&sandbox, sides).error(&data.unseen)
    });
    assert!(with < 1.05 * without, "{with} against {without}");
}

#[test]
fn a_list_of_pairs_is_ranked_without_those_that_a_row_has() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(8));
    let mut test = grid(200, 40, |row, column| (row % 4 == column % 4).then_some(1.0));
    let train = Vec::from_iter(test.extract_if(.., |_| dice.chance(0.7)));
    for (name, pairs) in [("train.csv", &train), ("test.csv", &test)] {
        let mut text = "row,column\n".to_owned();
        pairs.iter().for_each(|pair| writeln!(text, "{},{}", pair.row, pair.column).unwrap());
        sandbox.write(name, text);
    }
    assert!(number(&fit(&sandbox, "--entries train.csv --missing zero")["positive_weight"]) >= 1.0);
    sandbox.ok("predict --model m --top 1 --exclude train.csv -o best.csv");
    let best = sandbox.csv("best.csv");
    assert_eq!(best[0], ["row", "column", "score", "probability", "label"]);
    let is_in = |pairs: &[Cell], line: &[String]| {
        pairs.iter().any(|pair| pair.row == line[0] && pair.column == line[1])
    };
    assert!(best[1..].iter().all(|line| !is_in(&train, line)));
    assert!(best[1..].iter().filter(|line| is_in(&test, line)).count() > 180);
    let evaluate = |flags: &str| {
        sandbox.ok(&format!("evaluate --model m --entries test.csv --top 10 --json {flags}")).json()
    };
    let (fair, crowded) = (evaluate("--exclude train.csv"), evaluate(""));
    assert!(number(&fair["ndcg_at"]["10"]) > 0.98 && number(&fair["recall_at"]["10"]) > 0.98);
    assert!(number(&crowded["ndcg_at"]["10"]) < 0.7);
}

#[test]
fn intervals_have_less_than_half_the_bias_of_their_limits() {
    let (sandbox, mut dice, effects) = (Sandbox::new(), Dice(9), [1.0, -0.8, 0.6]);
    let x: Vec<_> = (0..1500).map(|_| dice.normals(10)).collect();
    write_features(&sandbox, "x.csv", &grid(1500, 10, |row, at| Some(x[row][at])));
    let mut text = "row,column,value\n".to_owned();
    for entry in grid(1500, 2, |row, _| Some(x[row].iter().zip(effects).map(|(x, b)| x * b).sum()))
    {
        // A third of a normal distribution lies 0.43 standard deviations above its mean.
        let (value, limit) = (10.0 + entry.value + 0.7 * dice.normal(), 10.68);
        let shown = if value > limit { format!(">{limit}") } else { format!("{value:.3}") };
        writeln!(text, "{},{},{shown}", entry.row, entry.column).unwrap();
    }
    assert!((900..1100).contains(&text.matches('>').count()));
    sandbox.write("censored.csv", &text);
    sandbox.write("limits.csv", text.replace('>', ""));
    // A row with one unit of a single feature, beside a row with next to nothing.
    let units = grid(4, 4, |row, at| (row == at).then_some(if row < 3 { 1.0 } else { 1e-9 }));
    write_features(&sandbox, "units.csv", &units);
    let [censored, limits] = ["censored", "limits"].map(|name| {
        fit(&sandbox, &format!("--x x.csv --entries {name}.csv"));
        let scores = Scores::of(&sandbox, "--x units.csv --new-rows");
        let ratios = scores.0.iter().filter_map(|((row, column), score)| {
            Some((score - scores.at("r3", column)) / effects.get(index(row))?)
        });
        (ratios.sum::<f64>() / 6.0 - 1.0).abs()
    });
    println!("relative bias: {censored:.4} as intervals, {limits:.4} with the limits as values");
    assert!(limits > 0.2 && censored < 0.1 * limits, "{censored} against {limits}");
}

#[test]
#[ignore = "reads ../shared"]
fn the_reported_cases_of_models_come_out_right() {
    let case = |name: &str| {
        let sandbox = Sandbox::new();
        for file in std::fs::read_dir(shared(&format!("cases/models/{name}"))).unwrap() {
            let file = file.unwrap();
            sandbox.link(file.file_name().to_str().unwrap(), file.path());
        }
        sandbox
    };
    let inputs = "--x x.csv --entries e.csv";
    assert_eq!(fit(&case("large-mean-does-not-converge"), inputs)["status"], "converged");

    let notes = fit(&case("one-class-column-not-named"), &format!("{inputs} --folds 3"));
    assert!(["LZD", "BDQ"].iter().all(|name| notes["notes"].to_string().contains(name)));

    let sandbox = case("predict-writes-no-rows");
    for (flags, pairs) in [("e.csv", 6), ("thirty-rows.csv --lambda 2", 300)] {
        fit(&sandbox, &format!("--entries {flags}"));
        assert_eq!(Scores::of(&sandbox, "").0.len(), pairs);
    }

    let sandbox = case("traits-on-different-scales");
    fit(&sandbox, inputs);
    let scores = Scores::of(&sandbox, "--x x.csv");
    assert!((scores.at("s0", "oil") - 0.298).abs() < 0.01);
    assert!((scores.at("s2", "oil") - 0.352).abs() < 0.01);
}
