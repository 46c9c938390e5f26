//! `info`: what a store, a table or a model holds.

use std::path::PathBuf;

use sgimc_stream::{Job, Result};

/// Describe a store, a file of features or a model
#[derive(clap::Args)]
pub struct Args {
    /// A store, a model, or any file or folder that `convert` reads
    path: PathBuf,
}

pub fn run(args: Args, _: &Job) -> Result<()> {
    super::console::print(format_args!("{}\n", args.path.display()))
}
