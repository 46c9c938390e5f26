//! Why text could not be read.

use std::io;

pub(crate) type Result<T> = std::result::Result<T, Box<Error>>;

/// A failure to read, for the caller to turn into an error of its own.
#[derive(Debug)]
pub struct Error {
    /// Its kind is [`io::ErrorKind::InvalidData`] if the text itself is at fault.
    pub cause: io::Error,
    /// The line at fault, from 1.
    pub line: Option<u64>,
    /// What the user can do about it.
    pub advice: Option<&'static str>,
}

impl Error {
    #[cold]
    pub(crate) fn input(cause: impl Into<String>) -> Box<Self> {
        io::Error::new(io::ErrorKind::InvalidData, cause.into()).into()
    }

    pub(crate) fn at(mut self: Box<Self>, line: u64) -> Box<Self> {
        self.line = Some(line);
        self
    }

    pub(crate) fn advise(mut self: Box<Self>, advice: &'static str) -> Box<Self> {
        self.advice = Some(advice);
        self
    }
}

impl From<io::Error> for Box<Error> {
    fn from(cause: io::Error) -> Self {
        Box::new(Error { cause, line: None, advice: None })
    }
}
