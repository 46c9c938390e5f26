//! A model in daily use: given entries, updates and vectors.

use std::collections::BTreeMap;

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::data::{Cell, Planted, Response, grid, index, write_entries, write_features};
use super::{Scores, fit};
use crate::budget::{mebibytes, within_budget, write_large};
use crate::problem::Dice;
use crate::support::{Sandbox, project};

const SIDES: &str = "--x x.csv --y y.csv";

/// Three factors on each side, of which the features show one. Rows from 200 on and columns from 56
/// on are kept out of `old.csv`.
pub struct Market {
    pub sandbox: Sandbox,
    pub observed: Vec<Cell>,
    /// The true scores of the other pairs.
    pub unseen: Vec<Cell>,
}

pub fn is_new(cell: &Cell) -> [bool; 2] {
    [index(&cell.row) >= 200, index(&cell.column) >= 56]
}

impl Market {
    pub fn new(value: impl Fn(f64, &mut Dice) -> Option<f64>) -> Self {
        let (mut dice, sandbox) = (Dice(3), Sandbox::new());
        let [u, v] = [220, 60].map(|count| Vec::from_iter((0..count).map(|_| dice.normals(6))));
        for (name, letter, factors) in [("x.csv", 'r', &u), ("y.csv", 'c', &v)] {
            let mut cells = grid(factors.len(), 4, |i, at| Some(factors[i][2 + at]));
            cells.iter_mut().for_each(|it| it.row = format!("{letter}{}", index(&it.row)));
            write_features(&sandbox, name, &cells);
        }
        let score = |i: usize, j: usize| (0..3).map(|at| u[i][at] * v[j][at]).sum::<f64>();
        let (mut observed, mut unseen) = (Vec::new(), Vec::new());
        for cell in grid(220, 60, |i, j| Some(score(i, j))) {
            match dice.chance(0.5) {
                true => observed
                    .extend(value(cell.value, &mut dice).map(|value| Cell { value, ..cell })),
                false => unseen.push(cell),
            }
        }
        let market = Self { sandbox, observed, unseen };
        market.write("all.csv", |_| true);
        market.write("old.csv", |new| new == [false; 2]);
        market.write("new.csv", |new| new != [false; 2]);
        market
    }

    pub fn of_numbers() -> Self {
        Self::new(|score, dice| Some(score + 0.3 * dice.normal()))
    }

    fn write(&self, name: &str, wanted: impl Fn([bool; 2]) -> bool) {
        let cells = self.observed.iter().filter(|cell| wanted(is_new(cell)));
        write_entries(&self.sandbox, name, &Vec::from_iter(cells.cloned()));
    }

    fn unseen(&self, new: [bool; 2]) -> Vec<Cell> {
        self.unseen.iter().filter(|cell| is_new(cell) == new).cloned().collect()
    }
}

#[test]
fn given_entries_come_near_a_fit_that_had_them_and_leave_known_pairs_alone() {
    let market = Market::of_numbers();
    let sandbox = &market.sandbox;
    for sides in [SIDES, ""] {
        fit(sandbox, &format!("{sides} --entries all.csv"));
        let whole = Scores::of(sandbox, sides);
        fit(sandbox, &format!("{sides} --entries old.csv"));
        let (plain, given) =
            (Scores::of(sandbox, sides), Scores::of(sandbox, &format!("{sides} --given new.csv")));
        for new in [[true, false], [false, true]] {
            let [whole, given] = [&whole, &given].map(|scores| scores.error(&market.unseen(new)));
            assert!(given < 0.05 + whole, "{new:?} with {sides:?}: {given}, and {whole} by a fit");
        }
        assert!(
            market
                .unseen([false; 2])
                .iter()
                .all(|it| (plain.at(&it.row, &it.column) - given.at(&it.row, &it.column)).abs()
                    < 1e-5)
        );
        write_entries(sandbox, "test.csv", &market.unseen([true, false]));
        let run = sandbox
            .ok(&format!("evaluate --model m {sides} --entries test.csv --given all.csv --json"));
        run.says(&["given entries are left out", "fit --update"]);
        let error = run.json()["pooled"]["rmse"].as_f64().unwrap();
        assert!((error - given.error(&market.unseen([true, false]))).abs() < 1e-4);
    }
}

#[test]
fn given_classes_and_clicks_move_the_scores_the_right_way() {
    let classes = Market::new(|score, dice| Some(f64::from(score + 0.5 * dice.normal() > 0.0)));
    let clicks = Market::new(|score, _| (score > 0.5).then_some(1.0));
    for (market, flags) in [(classes, ""), (clicks, "--missing zero")] {
        fit(&market.sandbox, &format!("--entries old.csv {flags}"));
        let (scores, unseen) =
            (Scores::of(&market.sandbox, "--given new.csv"), market.unseen([true, false]));
        let [high, low] = [1.0, -1.0].map(|sign| {
            let cells = unseen.iter().filter(|cell| sign * cell.value > 1.0);
            Vec::from_iter(cells.map(|cell| scores.at(&cell.row, &cell.column)))
        });
        let wins = high.iter().flat_map(|high| low.iter().filter(move |low| high > low)).count();
        assert!(wins as f64 > 0.9 * (high.len() * low.len()) as f64, "{flags}: {wins}");
    }
}

#[test]
fn an_update_keeps_the_weights_and_matches_a_fresh_fit_without_a_path() {
    let market = Market::of_numbers();
    let sandbox = &market.sandbox;
    for sides in [SIDES, "--x x.csv", ""] {
        fit(sandbox, &format!("{sides} --entries all.csv"));
        let fresh = Scores::of(sandbox, sides).error(&market.unseen);
        let before = fit(sandbox, &format!("{sides} --entries old.csv"));
        // The second update starts from the first.
        for _ in 0..2 {
            let run =
                sandbox.ok(&format!("fit {sides} --entries all.csv --update m -o m --verbose"));
            assert!(!run.stderr.contains("step 1:"), "{}", run.stderr);
            let after = sandbox.ok("info m --json").json();
            assert_eq!(
                [&after["terms"], &after["findings"]],
                [&before["terms"], &before["findings"]]
            );
            let updated = Scores::of(sandbox, sides).error(&market.unseen);
            assert!(updated < 1.1 * fresh, "with {sides:?}: {updated}, and {fresh} afresh");
        }
    }
    sandbox.fails("fit --entries new.csv --update m -o n", 1, &["would forget", "all entries"]);
    sandbox.fails("fit --entries all.csv --x x.csv --update m -o n", 2, &["without --x"]);
    sandbox.fails("fit --entries all.csv --rank 3 --update m -o n", 2, &["keeps the model's"]);
}

#[test]
fn an_update_takes_in_a_new_feature_and_survives_kills() {
    let mut data = Planted::new(Response::Number, 4);
    let (sandbox, cause) = (data.sandbox(), "f1");
    data.x.retain(|cell| cell.column != cause);
    write_features(&sandbox, "fewer.csv", &data.x);
    sandbox.ok("fit --x fewer.csv --entries train.csv -o old");
    sandbox.write("m", sandbox.bytes("old"));
    let before = Scores::of(&sandbox, "--x fewer.csv").error(&data.unseen);
    let line = "--x x.csv --entries train.csv --update old";
    fit(&sandbox, line);
    let after = Scores::of(&sandbox, "--x x.csv").error(&data.unseen);
    assert!(super::selected(&sandbox).contains(cause));
    assert!(after < 0.5 * before, "{after}, and {before} without the feature");
    super::checkpoints::survives_kills(&sandbox, line, 1);
}

#[test]
fn a_blend_of_an_earlier_release_is_validated_afresh() {
    let market = Market::of_numbers();
    market.sandbox.link("old", project().join("tests/fixtures/model-2"));
    let run = market
        .sandbox
        .run("fit --x old/x.csv --y old/y.csv --entries old/scores.csv --update old/m.model -o m");
    run.says(&["chooses their penalties and weights again", "will keep them for --update"]);
    assert_eq!(run.code, 0, "{}", run.stderr);
}

fn vectors(sandbox: &Sandbox, name: &str) -> BTreeMap<String, Vec<f32>> {
    let (file, mut all) = (std::fs::File::open(sandbox.path(name)).unwrap(), BTreeMap::new());
    for batch in
        ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap().map(Result::unwrap)
    {
        for (id, vector) in
            batch["id"].as_string::<i32>().iter().zip(batch["vector"].as_list::<i32>().iter())
        {
            all.insert(
                id.unwrap().to_owned(),
                vector.unwrap().as_primitive::<Float32Type>().values().to_vec(),
            );
        }
    }
    all
}

/// The dot products of the vectors that `embed` writes, and what it said.
pub fn embedded(sandbox: &Sandbox, arguments: &str) -> (Scores, String) {
    let said = sandbox.ok(&format!("embed --model m {arguments} -o vectors")).stdout;
    let [rows, columns] =
        ["rows", "columns"].map(|side| vectors(sandbox, &format!("vectors/{side}.parquet")));
    let mut scores = BTreeMap::new();
    for ((row, left), (column, right)) in
        rows.iter().flat_map(|row| columns.iter().map(move |column| (row, column)))
    {
        let product =
            left.iter().zip(right).map(|(&left, &right)| f64::from(left) * f64::from(right));
        scores.insert((row.clone(), column.clone()), product.sum());
    }
    (Scores(scores), said)
}

#[test]
fn dot_products_are_the_scores_of_every_kind_of_model_in_every_question() {
    let market = Market::of_numbers();
    for (sides, flags) in [
        (SIDES, ""),
        (SIDES, "--terms dense,sparse,dense_y,sparse_y,row_offsets"),
        (SIDES, "--lambda 5 --ridge 1 --additive-rank 2 --additive-ridge 5"),
        (SIDES, "--ridge 3 --append-identity both"),
        (SIDES, "--missing zero --loss squared --ridge 1"),
        ("--y y.csv --covariates x.csv", ""),
        ("--x x.csv", "--no-intercept"),
        ("", ""),
    ] {
        fit(&market.sandbox, &format!("{sides} --entries old.csv {flags} --no-findings"));
        let distance =
            Scores::of(&market.sandbox, sides).distance(&embedded(&market.sandbox, sides).0);
        assert!(distance < 1e-4, "{sides} {flags}: {distance}");
    }
    let clicks = Market::new(|score, _| (score > 0.5).then_some(1.0));
    fit(&clicks.sandbox, &format!("{SIDES} --entries old.csv --missing zero --empty-rows-are-new"));
    assert!(
        Scores::of(&clicks.sandbox, SIDES).distance(&embedded(&clicks.sandbox, SIDES).0) < 1e-3
    );
}

#[test]
fn shorter_vectors_keep_the_strongest_directions_and_say_what_they_lose() {
    let market = Market::of_numbers();
    fit(&market.sandbox, &format!("{SIDES} --entries all.csv --no-findings"));
    let exact = Scores::of(&market.sandbox, SIDES);
    let exact = Vec::from_iter(
        exact.0.iter().map(|((row, column), &score)| super::data::cell(row, column, score)),
    );
    let errors = [2, 3].map(|length| {
        let (scores, said) = embedded(&market.sandbox, &format!("{SIDES} --dimensions {length}"));
        let claimed: f64 =
            said.split_once("RMSE of ").unwrap().1.split(',').next().unwrap().parse().unwrap();
        super::assert_close(claimed, scores.error(&exact), 0.15, &said);
        claimed
    });
    assert!(errors[0] > 0.5 && errors[1] < 0.1, "{errors:?}");
}

#[test]
fn many_new_rows_keep_to_the_budget() {
    let market = Market::of_numbers();
    let sandbox = &market.sandbox;
    fit(sandbox, &format!("{SIDES} --entries old.csv --no-findings"));
    let rows = || 1000..301_000;
    write_large(
        sandbox,
        "many.csv",
        "row,feature,value",
        rows().map(|row| format!("r{row},c{},{}", row % 4, 1 + row % 9)),
    );
    write_large(
        sandbox,
        "shown.csv",
        "row,column,value",
        rows().map(|row| format!("r{row},c{},{}.5", row % 56, row % 3)),
    );
    let inputs = "--model m --x many.csv --y y.csv";
    within_budget(sandbox, &format!("predict {inputs} --given shown.csv --top 3 -o top.parquet"));
    within_budget(sandbox, &format!("predict {inputs} --wide -o wide.parquet"));
    assert!(mebibytes(sandbox, "wide.parquet") > 0);
    within_budget(sandbox, &format!("predict {inputs} --top 2 --per-column -o best.csv.gz"));
    assert!(within_budget(sandbox, &format!("embed {inputs} -o vectors")).contains("300,000 rows"));
    assert!(
        within_budget(sandbox, &format!("embed {inputs} --dimensions 4 -o vectors"))
            .contains("of 4 numbers")
    );
}
