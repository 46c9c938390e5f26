//! Turns the signals that a batch job meets into orderly exits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use sgimc_stream::{Error, ErrorKind, Result};
use signal_hook::consts::{SIGBUS, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::low_level;

/// `timeout` and schedulers signal both a process and its group, which is one request.
const SAME_REQUEST: Duration = Duration::from_secs(1);

/// The first SIGTERM or SIGINT sets `stop`, and a later request ends the process at once.
pub fn install(stop: &Arc<AtomicBool>) -> Result<()> {
    static FIRST: AtomicU64 = AtomicU64::new(u64::MAX);
    let started = Instant::now();
    for signal in [SIGTERM, SIGINT] {
        let stop = Arc::clone(stop);
        let handle = move || {
            let now = started.elapsed().as_millis() as u64;
            if now.saturating_sub(FIRST.fetch_min(now, SeqCst)) > SAME_REQUEST.as_millis() as u64 {
                low_level::exit(1);
            }
            stop.store(true, SeqCst);
        };
        // SAFETY: the handler only reads the clock, uses atomics and calls `_exit`.
        unsafe { low_level::register(signal, handle) }.map_err(|error| {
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
