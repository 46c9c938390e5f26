//! Fits on real MPI ranks on this machine, against the single process.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Output, Stdio};

const PROGRAM: &str = env!("CARGO_BIN_EXE_sgimc-stream");
/// Shared memory and loopback only. The timeout turns a hang into exit code 110.
const LAUNCH: &str = "--allow-run-as-root --oversubscribe --bind-to none --timeout 240 \
    --mca mpi_yield_when_idle 1 --mca plm isolated --mca pml ob1 --mca btl self,vader \
    --mca oob_tcp_if_include lo";
const ZIPF: &str =
    "simulate zipf -o . --store --rows 3000 --features 50000 --nonzeros 900000 --columns 6";
const FIT: &str = "fit --x x.store --entries train.csv --solver admm --threads 1";

fn command(folder: &Path, ranks: usize, line: &str) -> Command {
    let mut command = Command::new(if ranks == 1 { PROGRAM } else { "mpirun" });
    if ranks > 1 {
        command.args(LAUNCH.split_whitespace()).args(["-np", &ranks.to_string(), PROGRAM]);
    }
    command
        .args(line.split_whitespace())
        .env("HWLOC_COMPONENTS", "-gl")
        .current_dir(folder)
        .stdin(Stdio::null());
    command
}

fn run(folder: &Path, ranks: usize, line: &str) -> Output {
    let output = command(folder, ranks, line).output().unwrap();
    assert!(
        output.status.success(),
        "{line} on {ranks}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    output
}

fn prepared(line: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), 1, line);
    folder
}

fn objective(folder: &Path, model: &str) -> f64 {
    let info = run(folder, 1, &format!("info {model} --json")).stdout;
    serde_json::from_slice::<serde_json::Value>(&info).unwrap()["objective"].as_f64().unwrap()
}

#[track_caller]
fn assert_ranks_agree(folder: &Path, line: &str, counts: &[usize]) {
    run(folder, 1, &format!("{line} -o alone"));
    for &ranks in counts {
        let output = run(folder, ranks, &format!("{line} -o shared"));
        assert_eq!(String::from_utf8_lossy(&output.stdout).matches("trained on").count(), 1);
        let (alone, shared) = (objective(folder, "alone"), objective(folder, "shared"));
        assert!((shared / alone - 1.0).abs() < 1e-3, "{line} on {ranks}: {shared}, alone {alone}");
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_share_the_rows_and_repeat_their_result() {
    let folder = prepared(ZIPF);
    let line = format!("{FIT} --rank 4 --lambda 40 --ridge 1");
    assert_ranks_agree(folder.path(), &line, &[2, 4, 3]);
    let log = String::from_utf8(run(folder.path(), 3, &format!("{line} -o again")).stderr).unwrap();
    let [first, again] =
        ["shared", "again"].map(|name| std::fs::read(folder.path().join(name)).unwrap());
    assert!(first == again);
    let shares = log.split_once("3 ranks stream [").unwrap().1.split_once(']').unwrap().0;
    for share in shares.split(", ") {
        assert!((200_000..420_000).contains(&share.parse().unwrap()), "{shares}");
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn paths_folds_and_every_kind_of_term_work_across_ranks() {
    let folder = prepared(ZIPF);
    for options in [
        "--folds 2 --steps 8",
        "--missing zero --lambda 60 --rank 3",
        "--lambda 60 --rank 3 --additive-rank 1 --additive-ridge 40",
    ] {
        assert_ranks_agree(folder.path(), &format!("{FIT} {options}"), &[2]);
    }
    let folder = prepared("simulate paper -o . -d 30 --rank 2 --observed 0.02");
    assert_ranks_agree(
        folder.path(),
        "fit --x x.parquet --y y.parquet --entries train.csv --solver admm --threads 1 --rank 2 --lambda 0.01",
        &[2],
    );
    assert_ranks_agree(
        folder.path(),
        "fit --entries train.csv --threads 1 --rank 2 --ridge 0.02",
        &[2],
    );
}

#[test]
#[ignore = "needs Open MPI"]
fn more_ranks_than_rows_work() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("x.csv"), "row,feature,value\na,f,1\nb,g,1\nc,f,1\nc,h,2\n")
        .unwrap();
    std::fs::write(
        folder.path().join("e.csv"),
        "row,column,value\na,p,1\na,q,2\nb,p,-1\nc,p,3\nc,q,0\n",
    )
    .unwrap();
    assert_ranks_agree(
        folder.path(),
        "fit --x x.csv --entries e.csv --solver admm --threads 1 --rank 2 --lambda 0.1",
        &[4],
    );
}

#[test]
#[ignore = "needs Open MPI"]
fn an_error_on_one_rank_ends_the_job_with_its_cause() {
    let folder = prepared(ZIPF);
    // Only the first rank writes, so only it fails.
    let output = command(folder.path(), 2, &format!("{FIT} -o no-folder/model")).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("no-folder"));
}

#[test]
#[ignore = "needs Open MPI"]
fn a_killed_or_stopped_rank_ends_the_job_and_other_ranks_resume_it() {
    let folder = prepared(ZIPF);
    let line = format!("{FIT} --folds 2 --steps 10");
    run(folder.path(), 1, &format!("{line} -o alone"));
    for (signal, every) in [(libc::SIGKILL, 0), (libc::SIGTERM, 3600)] {
        let _ = std::fs::remove_file(folder.path().join("model"));
        let mut job =
            command(folder.path(), 2, &format!("{line} --checkpoint-every {every} -o model"))
                .stderr(Stdio::piped())
                .spawn()
                .unwrap();
        let mut log = BufReader::new(job.stderr.take().unwrap()).lines().map(Result::unwrap);
        log.find(|line| line.starts_with("step 2")).unwrap();
        let ranks = Command::new("pgrep").args(["-P", &job.id().to_string()]).output().unwrap();
        let ranks = String::from_utf8(ranks.stdout).unwrap();
        // SAFETY: the number is that of a rank which this test started and which is still running.
        unsafe { libc::kill(ranks.split_whitespace().last().unwrap().parse().unwrap(), signal) };
        log.for_each(drop);
        assert!(![Some(0), Some(110)].contains(&job.wait().unwrap().code()));
        assert!(!folder.path().join("model").exists());
        let resumed = run(folder.path(), 3, &format!("{line} --resume -o model"));
        assert!(String::from_utf8_lossy(&resumed.stderr).contains("resuming from"));
        assert!(
            (objective(folder.path(), "model") / objective(folder.path(), "alone") - 1.0).abs()
                < 1e-3
        );
    }
}
