//! Runs the binary under the smallest budget, and watches that it keeps to it.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Command;

use crate::support::{Run, Sandbox};

/// The smallest budget there is, in MiB, which allows one thread.
pub const BUDGET: u64 = 48;

/// Runs `line` with the heap capped at the budget, and checks its peak of resident memory, which
/// includes mapped pages.
#[track_caller]
pub fn within_budget(sandbox: &Sandbox, line: &str) -> String {
    let mut command = Command::new("prlimit");
    command.arg(format!("--data={}", BUDGET << 20)).arg(env!("CARGO_BIN_EXE_sgimc-stream"));
    command.args(line.split(' ')).args(["--threads", "1", "--memory", &format!("{BUDGET}M")]);
    // A backtrace could not be printed without memory.
    command.env("RUST_BACKTRACE", "0").current_dir(sandbox.path("."));
    let [stdout, stderr] =
        ["stdout", "stderr"].map(|name| File::create(sandbox.path(name)).unwrap());
    let mut child = command.stdout(stdout).stderr(stderr).spawn().unwrap();
    let mut peak = 0;
    let status = loop {
        let facts = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let kib = facts.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak = kib.map_or(peak, |kib| kib.trim().parse().unwrap());
        match child.try_wait().unwrap() {
            Some(status) => break status,
            None => std::thread::sleep(std::time::Duration::from_millis(2)),
        }
    };
    let run = Run { code: 0, stdout: sandbox.read("stdout"), stderr: sandbox.read("stderr") };
    assert!(status.success(), "`{line}` ended with {status}: {}", run.stderr);
    assert!((4096..=BUDGET << 10).contains(&peak), "`{line}` peaked at {peak} KiB");
    run.stdout
}

pub fn write_large(
    sandbox: &Sandbox,
    name: &str,
    header: &str,
    lines: impl Iterator<Item = String>,
) {
    let mut file = BufWriter::new(File::create(sandbox.path(name)).unwrap());
    writeln!(file, "{header}").unwrap();
    lines.for_each(|line| writeln!(file, "{line}").unwrap());
    file.flush().unwrap();
}

pub fn mebibytes(sandbox: &Sandbox, name: &str) -> u64 {
    sandbox.path(name).metadata().unwrap().len() >> 20
}
