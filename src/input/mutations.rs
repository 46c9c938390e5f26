//! Mutation files as a source of features.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Source;
use crate::error::{Error, Result};
use crate::job::Job;

/// How to read mutation files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default)]
#[non_exhaustive]
pub struct MutationOptions {}

/// Whether the content of `path` is that of a mutation file.
pub(crate) fn recognises(_: &Path) -> Result<bool> {
    Ok(false)
}

/// Opens mutation files as one source.
pub(crate) fn open(_: &[PathBuf], _: &MutationOptions, _: &Job) -> Result<Box<dyn Source>> {
    Err(Error::input("the format is not recognised"))
}
