//! No number of columns is a cliff, and noise in many columns is not taken for signal.

use super::data::{Cell, grid, index, write_entries, write_features};
use super::{INPUTS, Scores, exported, fit, number};
use crate::problem::Dice;
use crate::support::Sandbox;

/// Rows with binary features, of which the last fifth is new, and the scores of those.
fn binary(
    [rows, features, columns]: [usize; 3],
    filled: f64,
    dice: &mut Dice,
    score: impl Fn(&[f64], usize) -> f64,
) -> (Sandbox, Vec<Cell>) {
    let mut line = |_| Vec::from_iter((0..features).map(|_| f64::from(dice.chance(0.25))));
    let (sandbox, x) = (Sandbox::new(), Vec::from_iter((0..rows).map(&mut line)));
    write_features(
        &sandbox,
        "x.csv",
        &grid(rows, features, |row, at| (x[row][at] > 0.0).then_some(1.0)),
    );
    let trained = 4 * rows / 5;
    let train = grid(trained, columns, |row, column| {
        dice.chance(filled).then(|| score(&x[row], column) + dice.normal())
    });
    write_entries(&sandbox, "train.csv", &train);
    (sandbox, grid(rows, columns, |row, column| (row >= trained).then(|| score(&x[row], column))))
}

#[test]
fn pure_noise_gives_the_intercepts_with_few_columns_and_with_many() {
    for (columns, filled) in [(6, 1.0), (60, 1.0), (600, 0.2)] {
        let fits = (0..10).map(|seed| {
            let (sandbox, _) = binary([100, 100, columns], filled, &mut Dice(seed), |_, _| 0.0);
            fit(&sandbox, &format!("{INPUTS} --no-findings"))
        });
        let kept =
            fits.filter(|info| info["selected_x"] != 0 || info["additive_rank"] != 0).count();
        assert!(kept <= 1, "{kept} of 10 fits of {columns} columns found something");
    }
}

#[test]
fn one_column_more_than_512_changes_only_how_the_model_is_stored() {
    let causes =
        |x: &[f64], column: usize| 4.0 * (x[column % 100] - x[(column / 100 + column + 1) % 100]);
    let [folded, apart] = [512, 513].map(|columns| {
        let (sandbox, unseen) = binary([400, 100, columns], 0.2, &mut Dice(1), causes);
        let info = fit(&sandbox, INPUTS);
        assert!(number(&info["findings"]) > 1.9 * columns as f64, "{}", info["findings"]);
        exported::assert_tables_give_the_scores(&sandbox, "--x x.csv");
        sandbox.ok("features --model m -o features.csv");
        let of_column = sandbox.csv("features.csv").into_iter().filter(|line| line[2] == "c7");
        let mut first = Vec::from_iter(of_column.take(2).map(|line| line[0].clone()));
        first.sort();
        assert_eq!(first, ["c7", "c8"]);
        sandbox.write("pair.csv", "row,column\nr399,c7\nr398,c7\nr397,c7\nr396,c7\nr395,c7\n");
        let because = sandbox.ok("predict --model m --x x.csv --entries pair.csv --explain").stdout;
        assert!(because.contains("c7 (+") || because.contains("c8 (-"), "{because}");
        Scores::of(&sandbox, "--x x.csv").error(&unseen)
    });
    assert!(folded < 0.6 && (apart / folded - 1.0).abs() < 0.1, "{folded} and {apart}");
}

#[test]
fn a_polygenic_trait_keeps_its_ridge_beside_sparse_traits() {
    let small = Dice(2).normals(400);
    let score = |x: &[f64], column: usize| match column {
        0 => 0.12 * x.iter().zip(&small).map(|(x, effect)| x * effect).sum::<f64>(),
        _ => 3.0 * (x[column] - x[10 + column]),
    };
    let [alone, beside] = [1, 8].map(|columns| {
        let (sandbox, mut unseen) = binary([800, 400, 8], 1.0, &mut Dice(3), score);
        let mut train = super::data::read(&sandbox, "train.csv");
        train.retain(|entry| index(&entry.column) < columns);
        write_entries(&sandbox, "train.csv", &train);
        unseen.retain(|entry| entry.column == "c0");
        fit(&sandbox, &format!("{INPUTS} --no-findings"));
        Scores::of(&sandbox, "--x x.csv").error(&unseen)
    });
    assert!(alone < 0.8 && beside < 1.05 * alone, "{beside} against {alone}");
}

#[test]
fn the_unit_of_the_weights_changes_nothing() {
    let (sandbox, _) = binary([300, 60, 12], 1.0, &mut Dice(4), |x, column| 3.0 * x[column] - 1.0);
    let mut train = super::data::read(&sandbox, "train.csv");
    let [plain, light] = [1.0, 1.0 / 3000.0].map(|weight| {
        train
            .iter_mut()
            .for_each(|entry| (entry.value, entry.weight) = (f64::from(entry.value > 0.0), weight));
        write_entries(&sandbox, "classes.csv", &train);
        let info = fit(&sandbox, "--x x.csv --entries classes.csv");
        assert!(number(&info["terms"][1]["weight"]) > 0.5, "{}", info["terms"]);
        Scores::of(&sandbox, "--x x.csv --new-rows")
    });
    assert!(plain.distance(&light) < 0.3, "{}", plain.distance(&light));
}

#[test]
fn standard_errors_count_groups_and_not_rows() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(5));
    // Twelve families of near copies, each with an effect that its features cannot predict.
    let families = Vec::from_iter((0..12).map(|_| dice.normals(21)));
    write_features(
        &sandbox,
        "x.csv",
        &grid(600, 20, |row, at| Some(families[row % 12][at] + 0.1 * dice.normal())),
    );
    write_entries(
        &sandbox,
        "train.csv",
        &grid(600, 3, |row, _| Some(2.0 * families[row % 12][20] + dice.normal())),
    );
    let lines = String::from_iter((0..600).map(|row| format!("r{row},g{}\n", row % 12)));
    sandbox.write("groups.csv", format!("name,group\n{lines}"));
    let error = |flags: &str| {
        let info = fit(&sandbox, &format!("{INPUTS} --penalty group {flags}"));
        number(&info["selection"]["steps"][0]["plain"]["standard_error"])
    };
    assert!(error("--fold-groups groups.csv") > 3.0 * error(""));
    let info = fit(&sandbox, &format!("{INPUTS} --fold-groups groups.csv"));
    assert!(
        number(&info["questions"][1]["loss"]["standard_error"]) > 0.08,
        "{}",
        info["questions"]
    );
}
