//! Coordinate descent in blocks, with the rows shared between ranks.

use std::path::Path;

use crate::{
    assert_alike, assert_ranks_agree, bytes, fields, kill_at, log, prepared, run, test_r2,
};

const FIT: &str = "fit --x x.store --entries train.csv --threads 1";

/// Filled calls are values that no code can hold.
fn panel() -> tempfile::TempDir {
    let folder =
        prepared("simulate panel -o . --samples 3000 --variants 1500 --traits 10 --missing 0.01");
    run(folder.path(), 1, "convert panel.bed --dosage --missing-calls mean -o x.store");
    folder
}

fn descends(log: &str) -> bool {
    log.contains("sums for descent: ") && !log.contains("sums for descent: 0 bytes")
}

#[track_caller]
fn assert_descent_agrees(folder: &Path, line: &str, counts: &[usize]) {
    let line = format!("{line} --solver cd --no-findings");
    assert_ranks_agree(folder, &line, counts);
    assert!(descends(&log(folder, 2, &format!("{line} -o m"))), "{line}");
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_reach_the_optimum_of_one_process_with_common_or_rare_features() {
    assert_descent_agrees(panel().path(), &format!("{FIT} --rank 4 --lambda 60"), &[2, 3]);
    let rare = prepared(crate::ZIPF);
    assert_descent_agrees(rare.path(), &format!("{FIT} --rank 4 --lambda 40 --ridge 1"), &[2, 4]);
}

#[test]
#[ignore = "needs Open MPI"]
fn both_sides_can_descend() {
    let folder =
        prepared("simulate paper -o . --rows 60 --columns 50 -d 8 --rank 2 --observed 0.5");
    let line = "fit --x x.parquet --y y.parquet --entries train.csv --threads 1 --no-intercept";
    assert_descent_agrees(folder.path(), &format!("{line} --rank 2 --lambda 0.01"), &[3]);
}

#[test]
#[ignore = "needs Open MPI"]
fn a_default_fit_of_a_panel_descends_and_survives_a_budget_and_a_kill() {
    let folder = panel();
    let folder = folder.path();
    let [alone, shared] = [1, 2].map(|ranks| {
        assert_eq!(descends(&log(folder, ranks, &format!("{FIT} -o whole"))), ranks > 1);
        (test_r2(folder, "whole"), fields(folder, "findings --model whole -o -"))
    });
    assert!(alone.0 > 0.3 && (alone.0 - shared.0).abs() < 0.005, "{} and {}", alone.0, shared.0);
    assert!(alone.1.len() > 1000);
    assert_alike(&alone.1, &shared.1, 1e-3, "findings");
    kill_at(folder, &format!("{FIT} -o m"), "step 3");
    assert!(log(folder, 2, &format!("{FIT} --memory 48M --resume -o m")).contains("resuming from"));
    assert!(bytes(folder, "m") == bytes(folder, "whole"));
}
