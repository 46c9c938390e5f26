//! Reads a file in every role. It may be refused, but must never crash or hang a reader.
#![no_main]

use std::sync::LazyLock;

use sgimc_stream::{Breakpoints, Entries, Job, Resources, Store, read_pairs};
use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The library turns the panics of Arrow's decoders into errors, so only one that escapes counts.
    std::panic::set_hook(Box::new(|_| {}));
    let (path, mut resources) = (FOLDER.path().join("input"), Resources::default());
    (resources.threads, resources.memory) = (Some(1), Some(1 << 30));
    let job = Job::new(&resources).unwrap();
    std::fs::write(&path, bytes).unwrap();
    let _ = Store::open(&path, &Default::default(), &job);
    let _ = Entries::open(&path, None, None, &Default::default(), &job);
    let _ = Breakpoints::open(&path, &job);
    let _ = read_pairs(&path, &job);
});
