//! The model's file: damage is detected, equal fits give equal bytes, and old files still load.

use crate::problem::{Dice, planted};
use crate::support::{Sandbox, project};

#[test]
fn a_damaged_model_is_refused_by_every_command() {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --entries labels.csv --rank 2 --folds 2 --steps 4 -o whole");
    let (whole, mut dice) = (sandbox.bytes("whole"), Dice(7));
    let commands = [
        "predict --model m --x x.csv -o out",
        "evaluate --model m --x x.csv --entries labels.csv",
        "features --model m -o out",
        "export --model m -o out",
        "report --model m -o out",
        "info m",
    ];
    for trial in 0..200 {
        let (mut bytes, at) = (whole.clone(), 8 + dice.below(whole.len() - 8));
        match dice.below(5) {
            0 => bytes[at] ^= 1 << dice.below(8),
            1 => bytes.truncate(at),
            2 => bytes[at..].iter_mut().take(512).for_each(|byte| *byte = !*byte),
            3 => drop(bytes.remove(at)),
            _ => bytes.extend_from_slice(&whole[at..]),
        }
        sandbox.write("m", bytes);
        let run = sandbox.fails(commands[trial % commands.len()], 1, &["error: m: the model"]);
        assert!(run.stdout.is_empty() && !sandbox.path("out").exists());
    }
}

#[test]
fn a_model_from_a_newer_version_is_refused() {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --entries labels.csv --rank 2 --lambda 5 -o m");
    let mut bytes = sandbox.bytes("m");
    bytes[8] += 1;
    sandbox.write("m", bytes);
    sandbox.fails("info m", 1, &["version 4", "use a newer sgimc-stream"]);
    sandbox.write("m", "");
    sandbox.fails("features --model m", 1, &["empty", "not a model"]);
}

#[test]
fn resources_and_the_target_leave_no_trace_in_a_model() {
    let sandbox = planted();
    let fit = "fit --x x.csv --entries labels.csv --rank 2 --lambda 5";
    sandbox.ok(&format!("{fit} --threads 1 -o first"));
    sandbox.ok(&format!("{fit} --threads 2 --memory 100M --work-dir scratch -o second"));
    assert!(sandbox.bytes("first") == sandbox.bytes("second"));
}

/// The fixture is the tutorial's model, with its genes, as the first version wrote it.
#[test]
fn a_model_of_version_1_gives_the_same_calls() {
    let sandbox = Sandbox::new();
    sandbox.link("old", project().join("tests/fixtures/model-1"));
    let calls = sandbox.ok("predict --model old/cohort.model --x old/isolate.vcf --explain").stdout;
    assert_eq!(calls, sandbox.read("old/calls.csv"));
    assert_eq!(sandbox.ok("info old/cohort.model --json").json()["training_entries"], 767);
    sandbox.ok("report --model old/cohort.model -o report.html");
}

/// The fixture has weights for each question, and coefficients for single rows and columns.
#[test]
fn a_model_of_version_2_gives_the_same_scores() {
    assert_frozen_scores("model-2", "--x old/x.csv --y old/y.csv");
}

/// The fixture has identical features, which share their lines.
#[test]
fn a_model_of_version_3_gives_the_same_scores() {
    assert_frozen_scores("model-3", "--x old/x.csv");
}

/// The fixture has the optional parts: variant IDs, shares of variance, and what an update keeps.
#[test]
fn a_saved_model_keeps_its_ids_and_variances_and_can_be_updated() {
    assert_frozen_scores("model-3-update", "--x old/x.store --entries old/scores.csv");
    let sandbox = Sandbox::new();
    sandbox.link("old", project().join("tests/fixtures/model-3-update"));
    sandbox.ok("findings --model old/m.model --variance variance.csv -o findings.csv");
    assert_eq!(sandbox.read("variance.csv"), sandbox.read("old/variance.csv"));
    let findings = sandbox.csv("findings.csv");
    assert!(findings[0].last().unwrap() == "id" && !findings[1].last().unwrap().is_empty());
    let run = sandbox.ok("fit --x old/x.store --entries old/train.csv --update old/m.model -o m");
    assert!(!run.stderr.contains("chooses their penalties"), "{}", run.stderr);
    sandbox.ok("export --model m -o tables");
    assert_eq!(sandbox.read("tables/plink2_score.tsv").lines().count(), 41);
}

#[test]
fn identical_features_share_one_line_of_the_model() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(3));
    let (mut x, mut entries) = ("row,feature\n".to_owned(), "row,column,value\n".to_owned());
    for family in 0..40 {
        let means = dice.normals(32);
        for row in 5 * family..5 * family + 5 {
            (0..500).for_each(|copy| x += &format!("r{row},f{family}_{copy}\n"));
            // Rows that were identical would be held out together.
            x += &format!("r{row},place{}\n", row % 5);
            for (column, mean) in means.iter().enumerate() {
                entries += &format!("r{row},c{column},{}\n", mean + dice.normal());
            }
        }
    }
    sandbox.write("x.csv", x);
    sandbox.write("entries.csv", entries);
    sandbox.ok("fit --x x.csv --entries entries.csv --terms dense --no-findings -o m");
    assert_eq!(sandbox.ok("info m --json").json()["selected_x"], 20_005);
    // A line of its own would take 128 bytes, beside a feature's name and counts.
    assert!(sandbox.bytes("m").len() < 20_000 * 64, "{}", sandbox.bytes("m").len());
}

#[track_caller]
fn assert_frozen_scores(fixture: &str, sides: &str) {
    let sandbox = Sandbox::new();
    sandbox.link("old", project().join("tests/fixtures").join(fixture));
    sandbox.ok(&format!("predict --model old/m.model {sides} -o scores.csv"));
    let [now, then] = ["scores.csv", "old/scores.csv"].map(|name| sandbox.csv(name));
    assert_eq!((now.len(), &now[0]), (then.len(), &then[0]));
    for (now, then) in now.iter().zip(&then).skip(1) {
        let [score, saved] = [now, then].map(|line| line[2].parse::<f64>().unwrap());
        assert!(now[..2] == then[..2] && (score - saved).abs() < 1e-4, "{now:?} against {then:?}");
    }
}

/// Findings are optional arrays of version 1. The fixture was fitted to the recipe for MICs.
#[test]
fn saved_findings_read_as_they_were_written_and_older_models_say_that_they_have_none() {
    let sandbox = Sandbox::new();
    sandbox.link("old", project().join("tests/fixtures"));
    let lines = sandbox.ok("findings --model old/model-1-findings/mic.model -o -").stdout;
    assert_eq!(lines, sandbox.read("old/model-1-findings/findings.csv"));
    sandbox.fails(
        "findings --model old/model-1/cohort.model",
        1,
        &["earlier release", "fit again"],
    );
}
