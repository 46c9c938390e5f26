//! Spaces out a costly look that a hot loop asks for.

use std::cell::Cell;
use std::time::{Duration, Instant};

pub(super) struct Throttle {
    pause: Duration,
    last: Cell<Instant>,
}

impl Throttle {
    pub fn new(pause: Duration) -> Self {
        Self { pause, last: Cell::new(Instant::now()) }
    }

    /// Whether the pause is over. If so, the next one begins.
    pub fn is_due(&self) -> bool {
        let is_due = self.last.get().elapsed() >= self.pause;
        if is_due {
            self.last.set(Instant::now());
        }
        is_due
    }
}
