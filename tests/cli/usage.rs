//! Exit codes and the flags that all commands share.

use std::process::Stdio;
use std::time::Duration;

use crate::support::Sandbox;

#[test]
fn wrong_usage_exits_with_2() {
    let sandbox = Sandbox::new();
    sandbox.fails("", 2, &["Usage"]);
    sandbox.fails("info x --memory lots", 2, &["--memory", "512M"]);
    sandbox.fails("info x --memory 1M", 2, &["too small", "--memory"]);
    sandbox.fails("info x --threads 0", 2, &["--threads"]);
}

#[test]
fn a_signal_stops_the_work_and_leaves_no_output() {
    let sandbox = Sandbox::new();
    let line = "simulate zipf --rows 1000000 --nonzeros 1000000000 -o big";
    let child = sandbox.command(line).stderr(Stdio::piped()).spawn().unwrap();
    // The folder is made after the handlers are in place.
    while !sandbox.path("big").exists() {
        std::thread::sleep(Duration::from_millis(5));
    }
    // SAFETY: the process is our own child, which has not been waited for.
    assert_eq!(unsafe { libc::kill(child.id() as i32, libc::SIGTERM) }, 0);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("stopped on request"));
    assert!(!sandbox.path("big/x.parquet").exists());
}

#[test]
fn info_counts_a_table_and_its_store_alike() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "row,feature,value\na,f,1\na,g,2\nb,f,3\nc,f,1\n");
    sandbox.ok("convert x.csv -o store");
    for path in ["x.csv", "store"] {
        let info = sandbox.ok(&format!("info {path} --json --verify")).json();
        assert_eq!([&info["rows"], &info["features"], &info["nonzeros"]], [3, 2, 4]);
    }
    sandbox.fails("info nothing", 1, &["nothing", "check the path"]);
}

#[test]
fn completions_and_man_pages_cover_the_commands_and_their_flags() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        let script = sandbox.ok(&format!("completions {shell}")).stdout;
        assert!(script.contains("evaluate") && script.contains("work-dir"), "{shell}");
    }
    assert!(sandbox.ok("man").stdout.contains(".TH sgimc-stream 1"));
    sandbox.ok("man -o pages");
    assert!(sandbox.read("pages/sgimc-stream-predict.1").contains("explain"));
}
