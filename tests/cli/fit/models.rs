//! The paper's other models, the other losses, and a start from an earlier model.

use super::data::{COLUMNS, Cell, Planted, ROWS, Response, grid, index, write_entries};
use super::oracle::{Oracle, lines};
use super::{INPUTS, Scores, assert_close, fit, number, selected};
use crate::problem::Dice;
use crate::support::Sandbox;

/// Moves about a fifth of the entries out of `train`.
fn hide_some(train: &mut Vec<Cell>, dice: &mut Dice) -> Vec<Cell> {
    train.extract_if(.., |_| dice.chance(0.2)).collect()
}

#[test]
fn plain_factorisation_fills_the_gaps_of_a_low_rank_matrix() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(1));
    let (p, q) = (dice.normals(2 * 50), dice.normals(2 * 30));
    let mut train = grid(50, 30, |i, j| Some(p[i] * q[j] + p[50 + i] * q[30 + j]));
    let hidden = hide_some(&mut train, &mut dice);
    train.iter_mut().for_each(|entry| entry.value += 0.1 * dice.normal());
    write_entries(&sandbox, "train.csv", &train);
    assert_eq!(fit(&sandbox, "--entries train.csv")["selection"]["held_out"], "entries");
    let error = Scores::of(&sandbox, "").error(&hidden);
    assert!(error < 0.1, "{error}");

    let info = fit(&sandbox, "--entries train.csv --ridge 2 --rank 3");
    let oracle = Oracle::new(&sandbox, [None, None], &train);
    assert_close(oracle.objective(), number(&info["objective"]), 1e-4, "J");
    assert!(oracle.worst_residual() < 0.02, "{}", oracle.worst_residual());
}

#[test]
fn ridge_alone_keeps_every_feature_and_l1_zeroes_single_coefficients() {
    let sandbox = Planted::new(Response::Number, 2).sandbox();
    assert_eq!(fit(&sandbox, &format!("{INPUTS} --ridge 20 --rank 2"))["selected_x"], 14);
    for (penalty, zeroes) in [("--lambda 20", false), ("--l1 20", true)] {
        fit(&sandbox, &format!("{INPUTS} {penalty} --rank 2"));
        assert!((3..14).contains(&selected(&sandbox).len()), "{penalty}");
        let has_zero = lines(&sandbox, "u").values().any(|line| line.contains(&0.0));
        assert_eq!(has_zero, zeroes, "{penalty}");
    }
}

#[test]
fn a_ridge_that_validation_chose_is_the_same_for_rare_and_for_common_mutations() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate cohort --isolates 200 -o .");
    fit(&sandbox, "--x x.parquet --entries train.csv --penalty ridge --folds 1");
    sandbox.ok("export --model m -o tables");
    assert!(sandbox.csv("tables/u.csv").len() > 100);
    // It is written when any p_f differs from 1.
    assert!(!sandbox.path("tables/penalty_factors_x.csv").exists());
}

/// Adds an effect of each row that no feature shows. Returns some entries that were taken out.
fn with_private_effects(data: &mut Planted) -> Vec<Cell> {
    let mut dice = Dice(3);
    let effects = dice.normals(ROWS);
    for entry in &mut data.train {
        entry.value += effects[index(&entry.row)] * [1.5, -1.5][index(&entry.column) % 2];
    }
    hide_some(&mut data.train, &mut dice)
}

#[test]
fn additive_and_combined_models_learn_what_features_cannot_show() {
    let mut data = Planted::new(Response::Number, 3);
    let hidden = with_private_effects(&mut data);
    let sandbox = data.sandbox();
    fit(&sandbox, &format!("{INPUTS} --penalty group"));
    let features_alone = Scores::of(&sandbox, "--x x.csv").error(&hidden);
    for flags in [
        "",
        "--additive-rank 2",
        "--additive-rank 1 --additive-ridge 1 --lambda 5 --rank 2",
        "--append-identity x",
        "--append-identity x --penalty ridge",
    ] {
        fit(&sandbox, &format!("{INPUTS} {flags}"));
        let scores = Scores::of(&sandbox, "--x x.csv");
        let [gaps, new_rows] = [&hidden, &data.unseen].map(|cells| scores.error(cells));
        assert!(gaps < 0.6 * features_alone, "{flags}: {gaps} against {features_alone}");
        assert!(new_rows < 0.7, "{flags}: new rows are off by {new_rows}");

        // The oracle knows no additive term, and new rows have no line in an appended identity.
        let oracle = Oracle::new(&sandbox, [Some(&data.x), None], &data.train);
        for new in &data.unseen {
            assert!((oracle.score(new) - scores.at(&new.row, &new.column)).abs() < 1e-4, "{flags}");
        }
    }
}

#[test]
fn an_appended_identity_has_its_own_penalty() {
    let mut data = Planted::new(Response::Number, 4);
    with_private_effects(&mut data);
    let sandbox = data.sandbox();
    let [cheap, dear] = [0.2, 1000.0].map(|factor| {
        let flags = format!("--append-identity both --identity-penalty {factor} --lambda 5");
        fit(&sandbox, &format!("{INPUTS} --y y.csv --rank 3 {flags}"));
        assert!(!selected(&sandbox).is_empty());
        ["u_identity", "v_identity"].map(|table| lines(&sandbox, table).is_empty())
    });
    assert_eq!((cheap, dear), ([false; 2], [true; 2]));
}

#[test]
fn the_huber_loss_shrugs_off_outliers() {
    let (mut data, mut dice) = (Planted::new(Response::Number, 5), Dice(5));
    data.train.iter_mut().step_by(20).for_each(|entry| entry.value += 50.0 * dice.normal());
    let sandbox = data.sandbox();
    let [squared, huber] = ["squared", "huber"].map(|loss| {
        fit(&sandbox, &format!("{INPUTS} --loss {loss}"));
        Scores::of(&sandbox, "--x x.csv").error(&data.unseen)
    });
    assert!(huber < 0.3 && squared > 3.0 * huber, "{huber} against {squared}");
}

#[test]
fn the_poisson_loss_recovers_log_means() {
    let mut data = Planted::new(Response::Count, 6);
    data.unseen.iter_mut().for_each(|entry| entry.value /= 3.0);
    let sandbox = data.sandbox();
    fit(&sandbox, &format!("{INPUTS} --loss poisson"));
    let error = Scores::of(&sandbox, "--x x.csv").error(&data.unseen);
    assert!(error < 0.25, "{error}");
}

#[test]
fn missing_zero_equals_the_table_with_its_zeros_written_out() {
    let mut data = Planted::new(Response::Class, 7);
    data.x.retain(|cell| index(&cell.row) < ROWS);
    data.train.retain(|entry| entry.value > 0.0);
    let sandbox = data.sandbox();
    let mut full = grid(ROWS, COLUMNS, |_, _| Some(0.0));
    data.train
        .iter()
        .for_each(|tag| full[index(&tag.row) * COLUMNS + index(&tag.column)].value = 1.0);
    write_entries(&sandbox, "full.csv", &full);
    for sides in ["--x x.csv", "--x x.csv --y y.csv"] {
        for flags in [
            "--loss squared --lambda 2 --ridge 1",
            "--loss squared --ridge 3 --no-intercept",
            "--loss logistic --lambda 4 --ridge 1",
            "--loss squared --folds 3 --no-refit",
            "--loss squared --folds 3 --no-refit --hold-out entries",
        ] {
            let [implicit, explicit] = ["train.csv --missing zero", "full.csv"].map(|entries| {
                let info = fit(&sandbox, &format!("{sides} --entries {entries} {flags} --rank 2"));
                assert!(number(&info["selected_x"]) > 0.0, "{flags}");
                (number(&info["objective"]), Scores::of(&sandbox, sides))
            });
            let (what, distance) = (format!("{sides} {flags}"), implicit.1.distance(&explicit.1));
            assert_close(implicit.0, explicit.0, 1e-3, &what);
            assert!(distance < 0.03, "{what}: a score differs by {distance}");
        }
    }
}

#[test]
fn missing_zero_with_the_squared_loss_never_visits_every_pair() {
    // Ten billion pairs, which no test could store or wait for.
    const SIZE: usize = 100_000;
    let sandbox = Sandbox::new();
    let pairs = (0..SIZE).map(|at| format!("r{at},c{at},1\nr{at},popular{},1\n", at % 2));
    sandbox.write("tags.csv", format!("row,column,value\n{}", pairs.collect::<String>()));
    let flags = "--missing zero --loss squared --ridge 5 --rank 2 --tolerance 0.1";
    let info = fit(&sandbox, &format!("--entries tags.csv {flags} --max-alternations 5"));
    // Each popular tag explains its half of the rows, and each rare one stays an error of 1.
    assert_close(number(&info["objective"]), SIZE as f64 / 2.0, 0.1, "J");
}

#[test]
fn a_start_from_an_earlier_model_keeps_its_penalty_and_saves_work() {
    let data = Planted::new(Response::Class, 8);
    let sandbox = data.sandbox();
    for flags in ["--lambda 3 --ridge 1 --rank 3", "--rank 3"] {
        let cold = fit(&sandbox, &format!("{INPUTS} {flags}"));
        let scores = Scores::of(&sandbox, "--x x.csv");
        sandbox.write("earlier", sandbox.bytes("m"));
        let warm = fit(&sandbox, &format!("{INPUTS} --rank 3 --start-from earlier"));
        assert_close(number(&warm["objective"]), number(&cold["objective"]), 5e-3, flags);
        let distance = Scores::of(&sandbox, "--x x.csv").distance(&scores);
        assert!(distance < 0.1, "{flags}: a score moved by {distance}");
        assert!(number(&warm["alternations"]) < number(&cold["alternations"]), "{flags}");
    }
}

#[test]
fn a_start_from_a_model_of_fewer_rows_and_columns_reaches_the_same_optimum() {
    let data = Planted::new(Response::Number, 9);
    let (sandbox, mut first) = (data.sandbox(), data.train.clone());
    first.retain(|entry| index(&entry.row) < ROWS / 2 && entry.column != "c0");
    write_entries(&sandbox, "first.csv", &first);
    sandbox.ok("fit --x x.csv --entries first.csv --lambda 9 --rank 2 -o earlier");
    let [cold, warm] = ["", "--start-from earlier"].map(|start| {
        number(&fit(&sandbox, &format!("{INPUTS} --lambda 5 --rank 3 {start}"))["objective"])
    });
    assert_close(warm, cold, 5e-3, "J");
}
