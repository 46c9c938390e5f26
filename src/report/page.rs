//! The file being written, and the escaping that keeps names as text.

use std::fmt::{self, Display, Write as _};
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::error::{OnFile, Result};
use crate::stream::Output;

/// Takes `write!`. The first failure is kept for [`Page::commit`].
pub(super) struct Page {
    output: Output,
    path: PathBuf,
    outcome: std::io::Result<()>,
}

impl Page {
    pub fn create(path: &Path) -> Result<Self> {
        Ok(Self { output: Output::create(path)?, path: path.to_owned(), outcome: Ok(()) })
    }

    pub fn write_fmt(&mut self, text: fmt::Arguments<'_>) {
        if self.outcome.is_ok() {
            self.outcome = self.output.write_fmt(text);
        }
    }

    pub fn commit(self) -> Result<()> {
        self.outcome.on_file(&self.path)?;
        self.output.commit()
    }
}

/// Displays as the same text in HTML or SVG, between tags or in a quoted attribute.
#[derive(Clone, Copy)]
pub(super) struct Text<T>(pub T);

impl<T: AsRef<str>> Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            _ if character.is_control() => f.write_char(' '),
            _ => f.write_char(character),
        })
    }
}
