//! What batch systems and shells do to a job: signals, odd outputs and launchers.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::problem::planted;
use crate::support::{Run, Sandbox};

const FIT: &str = "fit --x x.csv --entries values.csv --lambda 1";
const PREDICT: &str = "predict --model m --x x.csv";

#[test]
fn an_output_goes_through_links_pipes_and_descriptors_and_keeps_its_mode() {
    let sandbox = planted();
    sandbox.ok(&format!("{FIT} -o m"));
    let expected = sandbox.ok(PREDICT).stdout;

    let private = sandbox.write("private.csv", "old");
    std::fs::set_permissions(&private, PermissionsExt::from_mode(0o600)).unwrap();
    sandbox.link("link.csv", "private.csv");
    sandbox.link("dangling.csv", "new.csv");
    for (link, file) in [("link.csv", "private.csv"), ("dangling.csv", "new.csv")] {
        sandbox.ok(&format!("{PREDICT} -o {link}"));
        assert!(sandbox.path(link).is_symlink() && sandbox.read(file) == expected, "{link}");
    }
    assert_eq!(private.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    sandbox.link("loop", "loop");
    sandbox.fails(&format!("{PREDICT} -o loop"), 1, &["loop", "symbolic links"]);

    let script = format!(
        "mkfifo pipe; cat pipe > piped & $0 {PREDICT} -o pipe; wait; \
         echo kept > appended; $0 {PREDICT} -o /dev/fd/3 3>> appended; \
         $0 {FIT} -o - | cat > copy; $0 report --model m -o - > page; $0 convert x.csv -o - | cat > x.parquet"
    );
    let mut shell = Command::new("bash");
    shell.args(["-ec", &script, env!("CARGO_BIN_EXE_sgimc-stream")]).current_dir(sandbox.path(""));
    let run = Run::of(&mut shell);
    assert_eq!(run.code, 0, "{}", run.stderr);
    assert!(sandbox.path("pipe").metadata().unwrap().file_type().is_fifo());
    assert_eq!(
        [sandbox.read("piped"), sandbox.read("appended")],
        [expected.clone(), format!("kept\n{expected}")]
    );
    assert!(
        sandbox.bytes("copy") == sandbox.bytes("m") && sandbox.read("page").ends_with("</html>\n")
    );
    assert_eq!(sandbox.ok("predict --model m --x x.parquet").stdout, expected);
}

#[test]
fn a_signal_that_comes_twice_is_one_request_and_leaves_a_checkpoint() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate cohort --isolates 1500 -o .");
    let fit = "fit --x x.parquet --entries train.csv --verbose";
    sandbox.ok(&format!("{fit} -o whole"));
    for pause in [0, 100, 1000] {
        let mut child = sandbox
            .command(&format!("{fit} --resume -o m"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        log.find(|line| line.starts_with("step ")).unwrap();
        for _ in 0..2 {
            // SAFETY: the child has not been waited for, so the number is still its own.
            unsafe { libc::kill(child.id() as i32, libc::SIGTERM) };
            std::thread::sleep(Duration::from_micros(pause));
        }
        assert!(String::from_iter(log).contains("--resume"));
        assert!(child.wait().unwrap().code() == Some(1) && sandbox.path("m.checkpoint").exists());
    }
    sandbox.ok(&format!("{fit} --resume -o m"));
    assert!(sandbox.bytes("m") == sandbox.bytes("whole"));
}

/// The handler of SIGINT is installed last, so that of SIGTERM is then complete.
fn handles_signals(process: u32) -> bool {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
    u64::from_str_radix(caught.trim(), 16).unwrap() & (1 << (libc::SIGINT - 1)) != 0
}

#[test]
fn a_fit_that_is_stopped_while_it_reads_leaves_a_checkpoint_too() {
    let sandbox = planted();
    sandbox.ok(&format!("{FIT} -o whole"));
    // With stderr full, the fit cannot get past its first line about the input.
    let (mut log, mut full) = std::io::pipe().unwrap();
    // SAFETY: this only asks for the capacity of an open pipe.
    let capacity = unsafe { libc::fcntl(full.as_raw_fd(), libc::F_GETPIPE_SZ) };
    full.write_all(&vec![b'\n'; capacity as usize]).unwrap();
    let mut child = sandbox.command(&format!("{FIT} -o m")).stderr(full).spawn().unwrap();
    while !handles_signals(child.id()) {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(1));
    }
    // SAFETY: the child has not been waited for, so the number is still its own.
    unsafe { libc::kill(child.id() as i32, libc::SIGTERM) };
    std::io::copy(&mut log, &mut std::io::sink()).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert!(String::from_utf8_lossy(&sandbox.bytes("m.checkpoint")).contains(r#""options":null"#));
    sandbox.ok(&format!("{FIT} --resume -o m"));
    assert!(sandbox.bytes("m") == sandbox.bytes("whole") && !sandbox.path("m.checkpoint").exists());
}

#[test]
fn one_of_several_tasks_says_so() {
    let sandbox = planted();
    let run = |variable: &str| Run::of(sandbox.command(&format!("{FIT} -o m")).env(variable, "4"));
    let by_slurm = run("SLURM_STEP_NUM_TASKS");
    by_slurm.says(&["one of 4 tasks", "--mpi"]);
    assert_eq!(by_slurm.code, 0);
    run("MV2_COMM_WORLD_SIZE").says(&["one of 4 ranks"]);
}

#[test]
fn a_scratch_folder_in_memory_counts_against_the_budget() {
    let (sandbox, scratch) = (Sandbox::new(), tempfile::tempdir_in("/dev/shm").unwrap());
    sandbox.ok("simulate zipf --rows 10000 --nonzeros 3000000 -o .");
    let line =
        format!("convert x.parquet -o x.store --work-dir {} --memory", scratch.path().display());
    sandbox.ok(&format!("{line} 48M")).says(&["is held in memory", "--work-dir"]);
    assert!(!sandbox.ok(&format!("{line} 4G")).stderr.contains("held in memory"));
}

#[test]
fn the_long_help_says_each_thing_once_and_every_summary_is_an_imperative() {
    let sandbox = Sandbox::new();
    let long = sandbox.ok("fit --help").stdout;
    assert!(long.lines().count() <= 250 && long.matches("-sheet").count() == 1, "{long}");
    let all = sandbox.ok("--help").stdout;
    let commands = all.split("\n\n").find(|part| part.starts_with("Commands:")).unwrap();
    let first_lines = commands.lines().skip(1).filter(|line| !line.starts_with("   "));
    let verbs = Vec::from_iter(first_lines.filter_map(|line| line.split_whitespace().nth(1)));
    assert!(verbs.len() > 10 && verbs.iter().all(|verb| !verb.ends_with('s')), "{verbs:?}");
}

#[test]
fn the_short_help_fits_a_screen_and_solver_lines_need_asking_for() {
    let sandbox = planted();
    let [short, long] = ["-h", "--help"].map(|flag| sandbox.ok(&format!("fit {flag}")).stdout);
    assert!(
        short.lines().count() <= 30 && short.contains("--genes") && short.contains("Example"),
        "{short}"
    );
    assert!(!short.contains("--lambda") && long.contains("--lambda-u"));
    let fit = "fit --x x.csv --entries values.csv -o m";
    assert!(!sandbox.ok(fit).stderr.contains(": mu "));
    sandbox.ok(&format!("{fit} --verbose")).says(&["step 2: mu "]);
}
