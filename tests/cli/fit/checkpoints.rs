//! Neither a kill, nor threads, nor memory changes a bit of the model.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use libc::{SIGINT, SIGKILL, SIGTERM};

use super::INPUTS;
use super::data::{Planted, ROWS, Response, feature, write_entries, write_features};
use crate::problem::Dice;
use crate::support::{Sandbox, project};

const CHECKPOINT: &str = "m.checkpoint";
const RESOURCES: [&str; 3] = ["--threads 1 --memory 48M", "--threads 2", "--threads 3 --memory 1G"];

fn is_progress(line: &str) -> bool {
    line.starts_with("step ") || line.starts_with("round ")
}

/// Fits without a break. Returns the model, and the number of lines of progress.
fn unbroken(sandbox: &Sandbox, arguments: &str) -> (Vec<u8>, usize) {
    let run = sandbox.ok(&format!("fit {arguments} --verbose -o whole"));
    (sandbox.bytes("whole"), run.stderr.lines().filter(|line| is_progress(line)).count())
}

/// Signals a fit to `m` a little after that many lines of progress, unless it has ended by then.
fn interrupt(sandbox: &Sandbox, arguments: &str, signal: i32, lines: usize, dice: &mut Dice) {
    let _ = std::fs::remove_file(sandbox.path("m"));
    let mut command = sandbox.command(&format!("fit {arguments} --verbose --resume -o m"));
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    log.by_ref().filter(|line| is_progress(line)).take(lines).for_each(drop);
    std::thread::sleep(Duration::from_micros(dice.below(2000) as u64));
    // SAFETY: the child has not been waited for, so the number is still its own.
    unsafe { libc::kill(child.id() as i32, signal) };
    let rest: String = log.collect();
    let status = child.wait().unwrap();
    assert!(!rest.contains("panicked"), "{rest}");
    if signal != SIGKILL {
        assert_eq!(status.success(), sandbox.path("m").exists(), "{status}: {rest}");
        assert!(status.code().is_some(), "{status}: {rest}");
    }
}

/// The checkpoint of a fit that was stopped early on its path.
fn checkpoint(sandbox: &Sandbox, arguments: &str, signal: i32) -> Vec<u8> {
    // On a busy machine the fit may end before the signal arrives.
    for attempt in 0..20 {
        interrupt(sandbox, arguments, signal, 3, &mut Dice(attempt));
        if sandbox.path(CHECKPOINT).exists() {
            return sandbox.bytes(CHECKPOINT);
        }
    }
    panic!("signal {signal} never left a checkpoint");
}

pub fn survives_kills(sandbox: &Sandbox, arguments: &str, seed: u64) {
    let ((whole, lines), mut dice) = (unbroken(sandbox, arguments), Dice(seed));
    let mut resumed = 0;
    for trial in 0..30 {
        for signal in [[SIGKILL, SIGTERM], [SIGTERM, SIGKILL]][trial % 2] {
            let flags = format!("{arguments} --checkpoint-every 0 {}", RESOURCES[dice.below(3)]);
            interrupt(sandbox, &flags, signal, 1 + dice.below(lines.div_ceil(2)), &mut dice);
        }
        let resources = RESOURCES[trial % 3];
        let run = sandbox.ok(&format!("fit {arguments} {resources} --resume -o m"));
        assert!(sandbox.bytes("m") == whole, "{arguments}: trial {trial} gave another model");
        assert!(!sandbox.path(CHECKPOINT).exists());
        resumed += usize::from(run.stderr.contains("resuming"));
        if resumed == 3 {
            return;
        }
    }
    panic!("{arguments}: only {resumed} runs found a checkpoint");
}

#[test]
fn a_killed_path_resumes_to_the_unbroken_model() {
    let sandbox = Planted::new(Response::Class, 1).sandbox();
    let mixes = ["", "--y y.csv --penalty l1 --rule 1se --folds 3", "--penalty ridge --folds 1"];
    for (seed, flags) in (0..).zip(mixes) {
        survives_kills(&sandbox, &format!("{INPUTS} {flags}"), seed);
    }
}

#[test]
fn every_further_term_and_loss_resumes_too() {
    let sandbox = Planted::new(Response::Count, 2).sandbox();
    let mut ages = feature("age", |row| (row % 7) as f64 + 1.0);
    ages.extend(feature("batch", |row| f64::from(row < ROWS / 2)));
    write_features(&sandbox, "ages.csv", &ages);
    sandbox.write("factors.csv", "feature,factor\nf3,0\nf4,2\n");
    sandbox.write("groups.csv", "feature,group\nf0,a\nf6,a\n");
    let mixes = [
        "--loss poisson --covariates ages.csv --feature-groups groups.csv",
        "--loss huber --additive-rank 2 --penalty-factors factors.csv",
        "--loss squared --missing zero --append-identity x",
    ];
    for (seed, flags) in (10..).zip(mixes) {
        survives_kills(&sandbox, &format!("{INPUTS} --folds 2 --rank 3 {flags}"), seed);
    }
}

/// Too many features for a working set to hold, and too many entries for the smallest budget.
fn wide() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate zipf --rows 30000 --features 60000 --nonzeros 600000 --store -o .");
    sandbox
}

const WIDE: &str = "--x x.store --entries train.csv --rank 4 --tolerance 0.05";

#[test]
fn a_fit_on_working_sets_resumes() {
    survives_kills(&wide(), &format!("{WIDE} --lambda 40 --ridge 1"), 20);
}

#[test]
fn the_model_is_the_same_for_any_threads_and_memory() {
    let sandbox = wide();
    for flags in ["--folds 1 --no-refit", "--ridge 30 --max-alternations 3"] {
        let [least, rest @ ..] =
            RESOURCES.map(|resources| unbroken(&sandbox, &format!("{WIDE} {flags} {resources}")).0);
        assert!(rest.iter().all(|model| *model == least), "{flags}");
    }
}

#[test]
fn a_polite_signal_writes_a_checkpoint_before_one_is_due() {
    let sandbox = Planted::new(Response::Class, 3).sandbox();
    let (whole, _) = unbroken(&sandbox, INPUTS);
    for signal in [SIGTERM, SIGINT] {
        checkpoint(&sandbox, INPUTS, signal);
        sandbox.ok(&format!("fit {INPUTS} --resume -o m")).says(&["resuming"]);
        assert!(sandbox.bytes("m") == whole);
    }
}

#[test]
fn a_checkpoint_of_other_data_or_options_is_refused() {
    let mut data = Planted::new(Response::Class, 4);
    let sandbox = data.sandbox();
    let saved = checkpoint(&sandbox, &format!("{INPUTS} --checkpoint-every 0"), SIGKILL);
    let resume = format!("fit {INPUTS} --resume -o m");
    for flags in
        ["--seed 1", "--rank 2", "--folds 3", "--no-intercept", "--lambda 1", "--loss squared"]
    {
        sandbox.fails(&format!("{resume} {flags}"), 1, &[CHECKPOINT, "other options"]);
    }
    sandbox.fails(&format!("{resume} --y y.csv"), 1, &[CHECKPOINT, "other data"]);

    data.x[20].value += 1.0;
    write_features(&sandbox, "other-x.csv", &data.x);
    data.train[20].value = 1.0 - data.train[20].value;
    write_entries(&sandbox, "other-train.csv", &data.train);
    for inputs in ["--x other-x.csv --entries train.csv", "--x x.csv --entries other-train.csv"] {
        sandbox.fails(&format!("fit {inputs} --resume -o m"), 1, &[CHECKPOINT, "other data"]);
    }
    assert!(sandbox.bytes(CHECKPOINT) == saved, "a refusal must leave the checkpoint as it was");
    let afresh = sandbox.ok(&format!("fit {INPUTS} --seed 1 -o m"));
    assert!(!afresh.stderr.contains("resuming"));
}

#[test]
fn a_damaged_checkpoint_gives_an_error_or_the_right_model() {
    let (sandbox, mut dice) = (Planted::new(Response::Class, 5).sandbox(), Dice(5));
    let ((whole, _), saved) = (unbroken(&sandbox, INPUTS), checkpoint(&sandbox, INPUTS, SIGTERM));
    for trial in 0..70 {
        let mut damaged = saved.clone();
        // The ends hold the version, the index and the checksums.
        let near = dice.below(64);
        let at = [near, saved.len() - 1 - near, dice.below(saved.len())][trial % 3];
        match trial % 4 {
            0 => damaged.truncate(at),
            1 => damaged[at..].iter_mut().take(512).for_each(|byte| *byte = 0),
            _ => damaged[at] ^= 1 << dice.below(8),
        }
        sandbox.write(CHECKPOINT, damaged);
        let run = sandbox.run(&format!("fit {INPUTS} --resume -o m"));
        match run.code {
            0 => assert!(sandbox.bytes("m") == whole, "trial {trial} gave a wrong model"),
            code => {
                assert_eq!(code, 1);
                run.says(&[CHECKPOINT, "what to do"]);
            }
        }
    }
}

#[test]
fn the_frozen_checkpoint_of_format_1_still_resumes() {
    resumes_from_fixture("checkpoint-1");
}

#[test]
fn the_frozen_checkpoint_of_format_2_still_resumes() {
    resumes_from_fixture("checkpoint-2");
}

/// All of them were made from the data that lies beside the first.
fn resumes_from_fixture(name: &str) {
    let (sandbox, fixtures) = (Sandbox::new(), project().join("tests/fixtures"));
    for (folder, file) in
        [("checkpoint-1", "x.csv"), ("checkpoint-1", "entries.csv"), (name, CHECKPOINT)]
    {
        sandbox.write(file, std::fs::read(fixtures.join(folder).join(file)).unwrap());
    }
    let line = "fit --x x.csv --entries entries.csv --folds 2";
    sandbox.ok(&format!("{line} --resume -o m")).says(&["resuming from"]);
    sandbox.ok("features --model m -o features.csv");
    // The entries were made from these two features alone.
    let ranked = sandbox.csv("features.csv");
    let at = ranked[0].iter().position(|name| name == "feature").unwrap();
    let mut first = [&ranked[1][at], &ranked[2][at]];
    first.sort();
    assert_eq!(first, ["f0", "f1"]);
}

#[test]
fn every_term_of_both_sides_resumes() {
    let sandbox = super::questions::Table::mixed([70, 50], 1).sandbox();
    survives_kills(&sandbox, &format!("{INPUTS} --y y.csv --folds 3"), 30);
    survives_kills(&sandbox, &format!("{INPUTS} --y y.csv --terms sparse,dense_y,dense_xy"), 31);
}

#[test]
fn the_frozen_checkpoint_of_format_3_still_resumes() {
    resumes_from_fixture("checkpoint-3");
}

/// A checkpoint knows its data by the bytes of the store, and format 1 did not pack dosages.
#[test]
fn a_frozen_checkpoint_knows_features_that_are_now_packed() {
    let (sandbox, fixture) =
        (Sandbox::new(), project().join("tests/fixtures/checkpoint-2-dosages"));
    for file in ["x.csv.gz", "entries.csv", CHECKPOINT] {
        sandbox.write(file, std::fs::read(fixture.join(file)).unwrap());
    }
    let line = "fit --x x.csv.gz --entries entries.csv --penalty group --folds 2";
    sandbox.ok(&format!("{line} --resume -o m")).says(&["resuming from"]);
}
