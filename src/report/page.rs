//! The file being written. Only literals and the templates' escaped markup can reach it.

use std::io::Write;
use std::path::{Path, PathBuf};

use maud::Markup;
use serde::Serialize;

use crate::error::{OnFile, Result};
use crate::stream::Output;

/// A page can be larger than memory allows, so it is written in pieces. The first failure is kept
/// for [`Page::commit`].
pub(super) struct Page {
    output: Output,
    path: PathBuf,
    outcome: std::io::Result<()>,
}

impl Page {
    pub fn create(path: &Path) -> Result<Self> {
        Ok(Self { output: Output::create(path)?, path: path.to_owned(), outcome: Ok(()) })
    }

    /// For the tags that open and close around several pieces.
    pub fn literal(&mut self, html: &'static str) {
        self.write(html);
    }

    pub fn add(&mut self, markup: Markup) {
        self.write(&markup.into_string());
    }

    /// Data inside a script. Without `<`, no name can end the script or open a comment in it.
    pub fn json(&mut self, value: impl Serialize) {
        self.write(&serde_json::json!(value).to_string().replace('<', "\\u003c"));
    }

    fn write(&mut self, text: &str) {
        if self.outcome.is_ok() {
            self.outcome = self.output.write_all(text.as_bytes());
        }
    }

    pub fn commit(self) -> Result<()> {
        self.outcome.on_file(&self.path)?;
        self.output.commit()
    }
}
