//! A fresh folder in which to run the binary.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// The project's root folder.
pub fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// A path under `../shared`. Tests that call this are `#[ignore]`d, and `.ci/run` runs them.
pub fn shared(path: &str) -> PathBuf {
    let path = project().join("../shared").join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// A temporary folder. Commands run inside it, so they can name its files by relative paths.
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }

    /// Makes a file or folder from elsewhere appear here as `name`.
    pub fn link(&self, name: &str, target: impl AsRef<Path>) {
        std::os::unix::fs::symlink(target, self.path(name)).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// The records of a CSV file, header first.
    pub fn csv(&self, name: &str) -> Vec<Vec<String>> {
        let reader = csv::ReaderBuilder::new().has_headers(false).from_path(self.path(name));
        let records = reader.unwrap().into_records();
        records.map(|record| record.unwrap().iter().map(str::to_owned).collect()).collect()
    }

    /// The binary with the words of `line` as its arguments, to extend or to spawn.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sgimc-stream"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    /// Runs the binary, whatever comes of it short of a panic or a signal.
    pub fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(line))
    }

    /// Runs the binary, which must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> Run {
        let run = self.run(line);
        assert_eq!(run.code, 0, "`{line}` failed: {}", run.stderr);
        run
    }

    /// Runs the binary, which must exit with `code` and say each of `phrases` on stderr.
    #[track_caller]
    pub fn fails(&self, line: &str, code: i32, phrases: &[&str]) -> Run {
        let run = self.run(line);
        assert_eq!(run.code, code, "`{line}` said: {}", run.stderr);
        run.says(phrases);
        run
    }
}

/// What a finished command left on its streams.
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        assert!(!stderr.contains("panicked"), "{command:?} panicked: {stderr}");
        let Some(code) = output.status.code() else {
            panic!("{command:?} ended with {}: {stderr}", output.status)
        };
        Self { code, stdout, stderr }
    }

    /// Asserts that stderr holds each of `phrases`.
    #[track_caller]
    pub fn says(&self, phrases: &[&str]) {
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "no {phrase:?} in: {}", self.stderr);
        }
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}
