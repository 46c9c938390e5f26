//! Ranks that see different files end with the cause, and never wait for each other.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use crate::{FIT, LAUNCH, PROGRAM, ZIPF, bytes, prepared, run};

/// Two ranks, each in a folder of its own, as on machines that share no disk.
fn apart(folders: [&Path; 2], line: &str) -> Output {
    let mut command = Command::new("mpirun");
    command.args(LAUNCH.split_whitespace());
    for (folder, after) in folders.into_iter().zip([Some(":"), None]) {
        command.args(["-np", "1", "-wdir"]).arg(folder).arg(PROGRAM);
        command.args(line.split_whitespace()).args(after);
    }
    command.env("HWLOC_COMPONENTS", "-gl").stdin(Stdio::null()).output().unwrap()
}

#[track_caller]
fn assert_refused(folders: [&Path; 2], line: &str, cause: &str) {
    let output = apart(folders, line);
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && said.contains(cause), "{line}: {said}");
}

#[test]
#[ignore = "needs Open MPI"]
fn other_data_on_another_rank_is_refused() {
    let [first, second] = [0, 1].map(|seed| prepared(&format!("{ZIPF} --seed {seed}")));
    let folders = [first.path(), second.path()];
    let fit = format!("{FIT} --rank 2 --lambda 60 -o m");
    assert_refused(folders, &fit, "the same features and entries");
    run(folders[0], 1, &fit);
    std::fs::write(folders[1].join("m"), bytes(folders[0], "m")).unwrap();
    assert_refused(folders, "predict --model m --x x.store", "the same store");
    std::fs::remove_dir_all(folders[1].join("x.store")).unwrap();
    assert_refused(folders, "predict --model m --x x.store", "x.store");
    assert!(apart(folders, "convert x.store -o copy.store").status.success());
    assert_eq!(
        bytes(folders[0], "copy.store/000000.shard"),
        bytes(folders[0], "x.store/000000.shard")
    );
}

#[test]
#[ignore = "needs Open MPI"]
fn entries_that_differ_only_in_a_value_are_refused() {
    let [first, second] = [(); 2].map(|()| prepared(ZIPF));
    let mut entries = String::from_utf8(bytes(second.path(), "train.csv")).unwrap();
    entries.replace_range(entries.rfind(',').unwrap().., ",123\n");
    std::fs::write(second.path().join("train.csv"), entries).unwrap();
    let fit = format!("{FIT} --rank 2 --lambda 60 -o m");
    assert_refused([first.path(), second.path()], &fit, "the same features and entries");
}

#[test]
#[ignore = "needs Open MPI"]
fn an_output_that_only_the_first_rank_sees_is_refused() {
    let [first, second] = [(); 2].map(|()| prepared(ZIPF));
    let folders = [first.path(), second.path()];
    assert_refused(folders, "convert x.store -o copy.store", "all ranks share");

    // A fit that cannot save its model leaves its last checkpoint.
    let fit = format!("{FIT} --rank 2 --lambda 60 -o m --resume --checkpoint-every 0");
    std::fs::create_dir(folders[0].join("m")).unwrap();
    crate::failure(folders[0], 1, &fit);
    assert_refused(folders, &fit, "the same checkpoint");
}
