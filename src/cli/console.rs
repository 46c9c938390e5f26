//! Results on stdout; notes and progress on stderr, as a bar on a terminal and as lines in a log.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use sgimc_stream::{Destination, Error, ErrorKind, Event, Result};

/// A log gets a line of progress this often, and a terminal this often.
const LOG_EVERY: Duration = Duration::from_secs(10);
const SHOW_EVERY: Duration = Duration::from_secs(3);

const STDOUT: &str = "/dev/stdout";

static READER_HAS_LEFT: AtomicBool = AtomicBool::new(false);
static IS_VERBOSE: AtomicBool = AtomicBool::new(false);
/// The terminal is one for the process, and so is the bar on it.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Whether a long result was cut short because its reader, such as `head`, closed the pipe.
pub fn reader_has_left() -> bool {
    READER_HAS_LEFT.load(Relaxed)
}

pub fn is_verbose() -> bool {
    IS_VERBOSE.load(Relaxed)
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

/// Writes a line to stderr. A closed stderr must not end a fit, so failures are ignored.
pub fn line(text: impl Display) {
    let write =
        || drop(io::stderr().write_all(super::table::printable(&format!("{text}\n")).as_bytes()));
    match &*lock(&BAR) {
        Some(bar) => bar.suspend(write),
        None => write(),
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
    match path.filter(|path| !matches!(path.to_str(), Some("-" | STDOUT))) {
        Some(path) => write(Destination::File(path)),
        None => write(Destination::Writer(&mut Stdout)),
    }
}

/// The path behind an `-o`, where `-` is standard output.
pub fn output_path(text: OsString) -> PathBuf {
    if text == "-" { STDOUT.into() } else { text.into() }
}

/// Says what was written to `output`: on stdout, unless that is where it went.
pub fn print_beside(output: &Path, text: impl Display) -> Result<()> {
    if output == Path::new(STDOUT) {
        line(text.to_string().trim_end());
        return Ok(());
    }
    print(text)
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
    /// The notes that were shown. Each appears once in a run.
    shown: Mutex<HashSet<String>>,
    draws_bars: bool,
    started: Instant,
    last_logged: Mutex<Instant>,
}

impl Console {
    pub fn new(quiet: bool, verbose: bool) -> Self {
        let capable = std::env::var_os("TERM").is_some_and(|name| name != "dumb");
        IS_VERBOSE.store(verbose, Relaxed);
        Self {
            quiet,
            shown: Mutex::default(),
            draws_bars: capable && io::stderr().is_terminal(),
            started: Instant::now(),
            last_logged: Mutex::new(Instant::now()),
        }
    }

    pub fn show(&self, event: Event<'_>) {
        match event {
            Event::Note(text) if lock(&self.shown).insert(text.to_owned()) => {
                line(format_args!("note: {text}"))
            }
            _ if self.quiet => {}
            Event::Log(text) => self.log(text),
            Event::Detail(text) if is_verbose() => self.log(text),
            Event::Status(text) if !is_verbose() && self.is_due() => {
                self.log(format_args!("  {text}"))
            }
            Event::Progress { stage, done, total } if self.draws_bars => draw(stage, done, total),
            Event::Progress { stage, done, total } => self.log_progress(stage, done, total),
            _ => {}
        }
    }

    /// A line of ordinary work, with the time so far once that is worth knowing.
    fn log(&self, text: impl Display) {
        match self.started.elapsed().as_secs() {
            0 => line(text),
            seconds => line(format_args!("{text} [{}:{:02}]", seconds / 60, seconds % 60)),
        }
    }

    pub fn clear(&self) {
        clear_bar();
    }

    /// Whether it is time for a line of progress, which the caller then writes.
    fn is_due(&self) -> bool {
        let mut last = lock(&self.last_logged);
        let is_due = last.elapsed() >= if self.draws_bars { SHOW_EVERY } else { LOG_EVERY };
        *last = if is_due { Instant::now() } else { *last };
        is_due
    }

    fn log_progress(&self, stage: &str, done: u64, total: u64) {
        if done < total && self.is_due() {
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
