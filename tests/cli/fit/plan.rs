//! The plan: what it reads back from an earlier model, and what it says of unused options.

use sgimc_stream::{Entries, EntryOptions, Features, FitOptions, Job, Penalty, Resources};

use super::data::{Planted, ROWS, Response, feature, index, write_entries};
use super::{INPUTS, Scores, assert_close, fit, loss_left, number, selected};
use crate::problem::Dice;
use crate::support::Sandbox;

#[test]
fn a_start_from_an_earlier_model_takes_over_its_plan() {
    let sandbox = Planted::new(Response::Count, 1).sandbox();
    for flags in [
        "--loss poisson --rank 3",
        "--loss huber --no-intercept --rank 3",
        "--lambda 5 --additive-rank 1 --additive-ridge 7 --rank 3",
        "--append-identity x --identity-penalty 2 --lambda 5 --rank 3",
    ] {
        let cold = fit(&sandbox, &format!("{INPUTS} {flags}"));
        sandbox.write("earlier", sandbox.bytes("m"));
        let warm = fit(&sandbox, &format!("{INPUTS} --start-from earlier --rank 3"));
        for fact in ["loss", "additive_rank", "additive_ridge"] {
            assert_eq!(warm[fact], cold[fact], "{flags}");
        }
        assert_eq!(warm["plan"]["terms"][0]["relaxed"], cold["plan"]["terms"][0]["relaxed"]);
        assert_close(number(&warm["objective"]), number(&cold["objective"]), 0.02, flags);
    }
}

#[test]
fn an_option_that_is_not_used_gets_a_note() {
    let sandbox = Planted::new(Response::Number, 2).sandbox();
    sandbox.write("groups.csv", "name,group\nf0,a\nf4,a\n");
    for (flags, unused) in [
        ("--lambda 9", "--folds 3"),
        ("--lambda 9", "--rule 1se"),
        ("--lambda 9 --no-findings", "--fold-groups groups.csv"),
        ("--lambda 9", "--penalty l1"),
        ("--lambda 9 --loss squared", "--huber-threshold 2"),
        ("--lambda 9 --append-identity x", "--solver cd"),
        ("--lambda 9", "--identity-penalty 2"),
        ("--penalty l1 --folds 1", "--feature-groups groups.csv"),
    ] {
        let plain = fit(&sandbox, &format!("{INPUTS} {flags}"));
        assert!(!plain["notes"].to_string().contains("no effect"), "{flags}");
        let noted = fit(&sandbox, &format!("{INPUTS} {flags} {unused}"));
        let notes = noted["notes"].to_string();
        assert!(
            notes.contains(unused.split(' ').next().unwrap()) && notes.contains("no effect"),
            "{notes}"
        );
        assert_eq!(noted["objective"], plain["objective"], "{unused}");
    }
}

#[test]
fn three_of_five_folds_validate_a_third_of_a_million_entries() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "simulate zipf -o . --store --rows 22000 --features 100 --nonzeros 100000 --entries 330000",
    );
    let info = fit(&sandbox, "--x x.store --entries train.csv --terms shared,sparse --no-findings");
    assert_eq!([&info["selection"]["folds"], &info["plan"]["labels"]], [3, 5]);
    let planted = sandbox.csv("truth.csv");
    let selected = selected(&sandbox);
    assert!(planted[1..].iter().all(|line| selected.contains(&line[0])), "{selected:?}");
}

#[test]
fn admm_has_its_preconditioner_wherever_coordinate_descent_gives_way() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate paper --rows 200 --columns 400 -d 40 --rank 20 --observed 0.2 -o .");
    let line = "--x x.parquet --y y.parquet --entries train.csv --rank 30 --ridge 0.001 --max-alternations 30";
    let [auto, admm] =
        ["auto", "admm"].map(|solver| fit(&sandbox, &format!("{line} --solver {solver}")));
    assert_eq!(auto["plan"]["terms"][0]["methods"][0]["admm"], true);
    assert_close(number(&auto["objective"]), number(&admm["objective"]), 0.01, "J");
}

#[test]
fn under_a_ridge_path_a_features_unit_does_not_matter() {
    let data = Planted::new(Response::Number, 3);
    let mut rescaled = data.clone();
    rescaled
        .x
        .iter_mut()
        .for_each(|cell| cell.value *= [1e-3, 1.0, 300.0][index(&cell.column) % 3]);
    let [plain, rescaled] = [data, rescaled].map(|data| {
        let sandbox = data.sandbox();
        fit(&sandbox, &format!("{INPUTS} --penalty ridge"));
        Scores::of(&sandbox, "--x x.csv")
    });
    assert!(plain.distance(&rescaled) < 0.05, "{}", plain.distance(&rescaled));
}

#[test]
fn a_feature_that_varies_only_in_its_last_digit_is_no_constant() {
    let mut data = Planted::new(Response::Number, 4);
    data.x.extend(feature("large", |row| 1e6 + (row % 2) as f64));
    data.x.extend(feature("steady", |_| 1e6 + 0.3));
    data.train.iter_mut().for_each(|entry| entry.value += 5.0 * (index(&entry.row) % 2) as f64);
    let sandbox = data.sandbox();
    assert!(fit(&sandbox, INPUTS)["notes"].to_string().contains("1 constant"));
    assert!(selected(&sandbox).contains("large"));
    assert!(data.train.len() > ROWS && Scores::of(&sandbox, "--x x.csv").error(&data.train) < 0.5);
}

#[test]
fn a_second_fit_on_a_job_has_none_of_the_first_ones_notes() {
    let job = Job::new(&Resources::default()).unwrap();
    let triples = (0..400)
        .map(|at| ((at / 20).to_string(), (at % 20).to_string(), (at * at % 17) as f32, 1.0));
    let entries =
        Entries::from_triples(triples, None, None, &EntryOptions::default(), &job).unwrap();
    let mut options = FitOptions::default();
    options.penalties = Some([Penalty { ridge: 5.0, ..Penalty::default() }; 2]);
    let [short, long] = [1, 2000].map(|alternations| {
        (options.max_alternations, options.tolerance) =
            (alternations, if alternations == 1 { 1e-6 } else { 0.01 });
        sgimc_stream::fit(Features::default(), &entries, &options, &job)
            .unwrap()
            .info()
            .notes
            .join("; ")
    });
    assert!(short.contains("did not converge") && !long.contains("did not converge"), "{long}");
}

#[test]
fn screening_a_million_features_on_all_labels_does_not_flatter_validation() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(5));
    sandbox.ok(
        "simulate zipf -o . --store --rows 1500 --features 1000000 --nonzeros 3000000 --columns 4",
    );
    let mut entries = super::data::read(&sandbox, "train.csv");
    for end in (1..entries.len()).rev() {
        let other = dice.below(end + 1);
        (entries[end].value, entries[other].value) = (entries[other].value, entries[end].value);
    }
    write_entries(&sandbox, "permuted.csv", &entries);
    let info = fit(&sandbox, "--x x.store --entries permuted.csv --penalty group");
    let steps = info["selection"]["steps"].as_array().unwrap();
    let null = number(&steps[0]["plain"]["loss"]);
    assert!(steps.iter().all(|step| number(&step["plain"]["loss"]) > 0.995 * null), "{steps:?}");
    assert_eq!((loss_left(&info), number(&info["selected_x"])), (1.0, 0.0));
}
