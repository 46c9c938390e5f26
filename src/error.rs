//! The one error type: where, why, and what to do.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

/// The result of any fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, coarsely enough to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The options are invalid or contradict each other.
    Usage,
    /// An input cannot be understood.
    Input,
    /// A store, model or checkpoint is damaged, or comes from a newer version.
    Damaged,
    /// The operating system refused a read, a write or memory.
    System,
    /// The caller asked the job to stop.
    Interrupted,
}

/// A failure, displayed as `file: place: cause`, with advice on a second line.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    file: Option<PathBuf>,
    place: Option<String>,
    cause: String,
    advice: Option<String>,
    is_closed_pipe: bool,
}

impl Error {
    /// An error with no file or place.
    pub fn new(kind: ErrorKind, cause: impl Display) -> Self {
        Self(Box::new(Details {
            kind,
            file: None,
            place: None,
            cause: cause.to_string(),
            advice: None,
            is_closed_pipe: false,
        }))
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Whether the output was a pipe whose reader has left, which a command takes for success.
    #[doc(hidden)]
    pub fn is_closed_pipe(&self) -> bool {
        self.0.is_closed_pipe
    }

    pub(crate) fn usage(cause: impl Display) -> Self {
        Self::new(ErrorKind::Usage, cause)
    }

    pub(crate) fn input(cause: impl Display) -> Self {
        Self::new(ErrorKind::Input, cause)
    }

    pub(crate) fn damaged(file: &Path, cause: impl Display) -> Self {
        Self::new(ErrorKind::Damaged, cause).in_file(file)
    }

    pub(crate) fn io(file: &Path, error: std::io::Error) -> Self {
        use std::io::ErrorKind::{FileTooLarge, NotFound, QuotaExceeded, StorageFull};
        let mut failure = Self::new(ErrorKind::System, &error).in_file(file);
        failure.0.is_closed_pipe = error.kind() == std::io::ErrorKind::BrokenPipe;
        match error.kind() {
            NotFound => failure.advise("check the path"),
            StorageFull | QuotaExceeded | FileTooLarge => {
                failure.advise("free some disk space, or choose another disk with -o or --work-dir")
            }
            _ => failure,
        }
    }

    /// Names the file, unless an inner call already did.
    pub(crate) fn in_file(mut self, file: &Path) -> Self {
        self.0.file.get_or_insert_with(|| file.to_owned());
        self
    }

    /// Names the place in the file, such as `line 7`, unless an inner call already did.
    pub(crate) fn at(mut self, place: impl Display) -> Self {
        self.0.place.get_or_insert_with(|| place.to_string());
        self
    }

    pub(crate) fn advise(mut self, advice: impl Display) -> Self {
        self.0.advice = Some(advice.to_string());
        self
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.0.file {
            write!(f, "{}: ", file.display())?;
        }
        if let Some(place) = &self.0.place {
            write!(f, "{place}: ")?;
        }
        f.write_str(&self.0.cause)?;
        match &self.0.advice {
            Some(advice) => write!(f, "\n  what to do: {advice}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// Attaches a path to an I/O result.
pub(crate) trait OnFile<T> {
    fn on_file(self, file: &Path) -> Result<T>;
}

impl<T> OnFile<T> for std::io::Result<T> {
    fn on_file(self, file: &Path) -> Result<T> {
        self.map_err(|error| Error::io(file, error))
    }
}
