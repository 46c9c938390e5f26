//! The error type: where, why, and what to do.

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};

/// The result of any fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why reading failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The input cannot be understood.
    #[error("{0}")]
    Input(String),
    /// The options contradict each other or the input.
    #[error("{0}")]
    Usage(String),
    /// The operating system refused a read.
    #[error(transparent)]
    Io(io::Error),
    /// The [`Sink`](crate::Sink) asked to stop.
    #[error("stopped by the caller")]
    Stopped,
}

/// A failure, displayed as `file: place: cause; advice`.
#[derive(Debug)]
pub struct Error(Box<Details>);

/// The parts of an [`Error`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Details {
    /// The file at fault.
    pub file: Option<PathBuf>,
    /// Where in the file, such as `line 7`.
    pub place: Option<String>,
    /// What went wrong.
    pub cause: Cause,
    /// What the user can do about it.
    pub advice: Option<String>,
}

impl Error {
    /// Takes the error apart.
    pub fn into_details(self) -> Details {
        *self.0
    }

    #[cold]
    pub(crate) fn input(cause: impl Display) -> Self {
        Cause::Input(cause.to_string()).into()
    }

    pub(crate) fn usage(cause: impl Display) -> Self {
        Cause::Usage(cause.to_string()).into()
    }

    /// Names the file, unless an inner call already did.
    pub(crate) fn in_file(mut self, file: &Path) -> Self {
        self.0.file.get_or_insert_with(|| file.to_owned());
        self
    }

    /// Names the place in the file, unless an inner call already did.
    pub(crate) fn at(mut self, unit: &str, number: u64) -> Self {
        self.0.place.get_or_insert_with(|| format!("{unit} {number}"));
        self
    }

    pub(crate) fn advise(mut self, advice: impl Display) -> Self {
        self.0.advice = Some(advice.to_string());
        self
    }
}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self(Box::new(Details { file: None, place: None, cause, advice: None }))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData => Self::input(error),
            _ => Cause::Io(error).into(),
        }
    }
}

impl From<Box<sgimc_text::Error>> for Error {
    fn from(failure: Box<sgimc_text::Error>) -> Self {
        let mut error = Self::from(failure.cause);
        error.0.place = failure.line.map(|line| format!("line {line}"));
        error.0.advice = failure.advice.map(str::to_owned);
        error
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { file, place, cause, advice } = &*self.0;
        file.iter().try_for_each(|file| write!(f, "{}: ", file.display()))?;
        place.iter().try_for_each(|place| write!(f, "{place}: "))?;
        write!(f, "{cause}")?;
        advice.iter().try_for_each(|advice| write!(f, "; {advice}"))
    }
}

impl std::error::Error for Error {}

/// A piece of input as a message shows it: in backticks, short, and without control characters.
pub(crate) fn quote(bytes: impl AsRef<[u8]>) -> String {
    const MOST: usize = 60;
    let bytes = bytes.as_ref();
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(MOST)]);
    let more = if bytes.len() > MOST { "..." } else { "" };
    format!("`{}{more}`", text.replace(char::is_control, "?"))
}

/// The first few of a list of names, for a message.
pub(crate) fn quote_some(names: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let mut names = names.into_iter();
    let shown = names.by_ref().take(3).map(quote).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        rest => format!("{shown} and {rest} more"),
    }
}
