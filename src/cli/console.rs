//! Results on stdout; notes and progress on stderr, as a bar on a terminal and as lines in a log.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use sgimc_stream::{Destination, Error, ErrorKind, Event, Result};

/// A log gets a line of progress this often.
const LOG_EVERY: Duration = Duration::from_secs(10);

static READER_HAS_LEFT: AtomicBool = AtomicBool::new(false);
/// The terminal is one for the process, and so is the bar on it.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Whether a long result was cut short because its reader, such as `head`, closed the pipe.
pub fn reader_has_left() -> bool {
    READER_HAS_LEFT.load(Relaxed)
}

/// Writes a short result to stdout. If nobody is reading, the command still finishes its work.
pub fn print(text: impl Display) -> Result<()> {
    clear_bar();
    let mut stdout = io::stdout().lock();
    match write!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(unwritten(error)),
        _ => Ok(()),
    }
}

/// Writes a result of any size to stdout as JSON.
pub fn print_json(value: &impl Serialize) -> Result<()> {
    let mut stdout = io::BufWriter::new(Stdout);
    let written = serde_json::to_writer_pretty(&mut stdout, value).map_err(io::Error::from);
    written.and_then(|()| writeln!(stdout)).and_then(|()| stdout.flush()).map_err(unwritten)
}

/// Gives `write` the file at `path`, or stdout if there is no path or it is `-`.
pub fn write_to(path: Option<&Path>, write: impl FnOnce(Destination) -> Result<()>) -> Result<()> {
    match path.filter(|path| !matches!(path.to_str(), Some("-" | "/dev/stdout"))) {
        Some(path) => write(Destination::File(path)),
        None => write(Destination::Writer(&mut Stdout)),
    }
}

fn unwritten(error: io::Error) -> Error {
    Error::new(ErrorKind::System, format!("cannot write the result: {error}"))
}

/// Stdout for a long result. A closed pipe fails the write, and the command then ends quietly.
struct Stdout;

impl Stdout {
    fn watch<T>(outcome: io::Result<T>) -> io::Result<T> {
        outcome.inspect_err(|error| {
            READER_HAS_LEFT.store(error.kind() == io::ErrorKind::BrokenPipe, Relaxed);
        })
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        clear_bar();
        Self::watch(io::stdout().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Self::watch(io::stdout().flush())
    }
}

/// Shows a job's events on stderr.
pub struct Console {
    quiet: bool,
    draws_bars: bool,
    started: Instant,
    last_logged: Mutex<Instant>,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        let capable = std::env::var_os("TERM").is_some_and(|name| name != "dumb");
        Self {
            quiet,
            draws_bars: capable && io::stderr().is_terminal(),
            started: Instant::now(),
            last_logged: Mutex::new(Instant::now()),
        }
    }

    pub fn show(&self, event: Event<'_>) {
        match event {
            Event::Note(text) => self.line(format_args!("note: {text}")),
            _ if self.quiet => {}
            Event::Log(text) => self.log(text),
            Event::Progress { stage, done, total } if self.draws_bars => draw(stage, done, total),
            Event::Progress { stage, done, total } => self.log_progress(stage, done, total),
            _ => {}
        }
    }

    /// A closed stderr must not end a fit, so failures are ignored.
    pub fn line(&self, text: impl Display) {
        let write = || drop(io::stderr().write_all(format!("{text}\n").as_bytes()));
        match &*lock(&BAR) {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    /// A line of ordinary work, with the time so far once that is worth knowing.
    fn log(&self, text: impl Display) {
        match self.started.elapsed().as_secs() {
            0 => self.line(text),
            seconds => self.line(format_args!("{text} [{}:{:02}]", seconds / 60, seconds % 60)),
        }
    }

    pub fn clear(&self) {
        clear_bar();
    }

    fn log_progress(&self, stage: &str, done: u64, total: u64) {
        let mut last = lock(&self.last_logged);
        if last.elapsed() >= LOG_EVERY && done < total {
            *last = Instant::now();
            let percent = 100.0 * done as f64 / total as f64;
            self.log(format_args!("{stage}: {done} of {total} ({percent:.0}%)"));
        }
    }
}

fn draw(stage: &str, done: u64, total: u64) {
    if done >= total {
        return clear_bar();
    }
    let mut slot = lock(&BAR);
    let bar = slot.get_or_insert_with(|| {
        let style = ProgressStyle::with_template("{msg} [{wide_bar}] {percent:>3}% {elapsed}");
        let style = style.expect("the template is valid").progress_chars("=> ");
        ProgressBar::new(total).with_style(style)
    });
    if bar.message() != stage {
        bar.reset();
        bar.set_message(stage.to_owned());
    }
    bar.set_length(total);
    bar.set_position(done);
}

fn clear_bar() {
    if let Some(bar) = lock(&BAR).take() {
        bar.finish_and_clear();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
