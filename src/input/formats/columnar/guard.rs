//! Turns the failures of the Parquet and Arrow decoders, panics included, into errors.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::Once;

use crate::error::{Error, Result};

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::input(format!("the file is damaged or truncated ({cause})"))
        .in_file(path)
        .advise("copy or write it again")
}

/// Runs a decoder on the bytes of `path`. Some damage makes the decoders panic.
pub(super) fn decode<T, E: Display>(path: &Path, run: impl FnOnce() -> Result<T, E>) -> Result<T> {
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !DECODING.get() {
                report(panic);
            }
        }));
    });
    let outer = DECODING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(run));
    DECODING.set(outer);
    match outcome {
        Ok(result) => result.map_err(|error| {
            Error::input(format!(
                "the file is damaged, or does not follow its specification ({error})"
            ))
            .in_file(path)
            .advise("copy it again, or write it again with another program")
        }),
        Err(_) => Err(damaged(path, "its contents contradict each other")),
    }
}
