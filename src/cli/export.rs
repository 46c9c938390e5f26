//! `export`: a model as plain tables.

use std::path::PathBuf;

use sgimc_stream::{Job, Model, Result};

use super::console;

/// Write a model as CSV tables that other programs can use
///
/// The score of a row and a column is the column's line of intercepts.csv plus x' U V' y, with U in
/// u.csv and V in v.csv, and no hidden scaling. Covariates, the additive term and an appended
/// identity get tables of their own. model.json has the penalties and lists the tables.
#[derive(clap::Args)]
pub struct Args {
    /// A model written by `fit`
    #[arg(long)]
    model: PathBuf,
    /// The folder to write into
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let files = Model::load(&args.model)?.export(&args.output, job)?;
    let paths = files.iter().map(|name| args.output.join(name));
    paths.into_iter().try_for_each(|path| console::print(format_args!("{}\n", path.display())))
}
