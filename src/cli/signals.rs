//! Turns the signals that a batch job meets into orderly exits.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use sgimc_stream::{Error, ErrorKind, Result};
use signal_hook::consts::{SIGBUS, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;

/// The first SIGTERM or SIGINT sets `stop`, and a second one ends the process at once.
pub fn install(stop: &Arc<AtomicBool>) -> Result<()> {
    for signal in [SIGTERM, SIGINT] {
        flag::register_conditional_shutdown(signal, 1, Arc::clone(stop))
            .and_then(|_| flag::register(signal, Arc::clone(stop)))
            .map_err(|error| {
                Error::new(ErrorKind::System, format!("cannot handle signals: {error}"))
            })?;
    }
    // SAFETY: the handler only calls `write` and `_exit`, which are safe in a signal handler.
    unsafe {
        // A write past the limit on file size then fails like one to a full disk.
        libc::signal(SIGXFSZ, libc::SIG_IGN);
        libc::signal(SIGBUS, mapped_file_vanished as *const () as libc::sighandler_t);
    }
    Ok(())
}

extern "C" fn mapped_file_vanished(_: libc::c_int) {
    const MESSAGE: &str = "error: a store or scratch file was cut short or became unreadable \
        while in use\n  what to do: check the disk, then the store with `sgimc-stream info --verify`\n";
    // SAFETY: the message is a constant of this length.
    unsafe {
        libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
        libc::_exit(1);
    }
}
