//! Real MPI ranks on this machine, against the single process.

mod convert;
mod disks;
mod fit;
mod traffic;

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
