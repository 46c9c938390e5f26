//! Real MPI ranks on this machine, against the single process.

mod convert;
mod descent;
mod disks;
mod fit;
mod traffic;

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

fn log(folder: &Path, ranks: usize, line: &str) -> String {
    String::from_utf8(run(folder, ranks, line).stderr).unwrap()
}

/// The command must exit with 1. Returns what it said.
fn failure(folder: &Path, ranks: usize, line: &str) -> String {
    let output = command(folder, ranks, line).output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{line}: {said}");
    said
}

fn bytes(folder: &Path, name: &str) -> Vec<u8> {
    std::fs::read(folder.join(name)).unwrap()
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

fn test_r2(folder: &Path, model: &str) -> f64 {
    let line = format!("evaluate --model {model} --x x.store --entries test.csv --json");
    let figures: serde_json::Value = serde_json::from_slice(&run(folder, 1, &line).stdout).unwrap();
    figures["pooled"]["r2"].as_f64().unwrap()
}

/// Starts a fit on two ranks that saves every state, and kills both once its log reaches `stop`.
fn kill_at(folder: &Path, line: &str, stop: &str) {
    let line = format!("{line} --checkpoint-every 0 --verbose");
    let mut job = command(folder, 2, &line).stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(job.stderr.take().unwrap()).lines().map(Result::unwrap);
    said.find(|line| line.starts_with(stop)).unwrap();
    Command::new("pkill").args(["-KILL", "-P", &job.id().to_string()]).status().unwrap();
    said.for_each(drop);
    job.wait().unwrap();
}

/// The numbers of a command's CSV output, with its words.
fn fields(folder: &Path, line: &str) -> Vec<String> {
    let text = String::from_utf8(run(folder, 1, line).stdout).unwrap();
    text.split([',', '\n']).map(str::to_owned).collect()
}

#[track_caller]
fn assert_alike(left: &[String], right: &[String], tolerance: f64, what: &str) {
    assert_eq!(left.len(), right.len(), "{what}");
    for (left, right) in left.iter().zip(right) {
        match (left.parse::<f64>(), right.parse::<f64>()) {
            (Ok(a), Ok(b)) => {
                assert!((a - b).abs() <= tolerance * (1.0 + a.abs()), "{what}: {a} is not {b}")
            }
            _ => assert_eq!(left, right, "{what}"),
        }
    }
}
