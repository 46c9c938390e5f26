//! `embed`: a vector for each row and column.

use std::path::PathBuf;

use sgimc_stream::{Axis, EmbedOptions, Job, Result};

use super::table::{count, significant};
use super::{console, scoring};

/// The longest vectors that common indexes of nearest neighbours take.
const LONGEST_INDEXED: usize = 2000;

/// Write a vector for each row and column, whose dot product is the score
///
/// The folder gets rows.parquet and columns.parquet, each with `id` and `vector`. Rows and columns
/// may be known or new. Vectors of separate calls fit together, unless they were shortened.
#[derive(clap::Args)]
#[command(after_help = "Example:
  sgimc-stream embed --model shop.model --y items.parquet --dimensions 64 -o vectors")]
pub struct Args {
    #[command(flatten)]
    inputs: scoring::Args,
    /// The best vectors of at most this length, for these rows and columns [default: exact ones]
    #[arg(long, value_name = "N")]
    dimensions: Option<usize>,
    /// The folder to write into
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
    #[command(flatten)]
    known: scoring::KnownRows,
    #[command(flatten)]
    reading: scoring::Reading,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let scoring = args.inputs.open(&args.reading, job)?;
    let mut options = EmbedOptions::default();
    (options.dimensions, options.known_rows) = (args.dimensions, args.known.rows());
    let embedding = scoring.model.embed(scoring.features(), &options, job)?;
    embedding.write(&args.output)?;
    let [rows, columns] =
        [Axis::Rows, Axis::Columns].map(|axis| count(embedding.names(axis).len()));
    let (folder, length) = (args.output.display(), count(embedding.length()));
    let remark = match embedding.error().map(|both| both.map(|it| significant(it, 3))) {
        Some([error, spread]) => format!(
            "Exact ones have {}. The dot products differ from the scores by an RMSE of {error}, \
             and the scores have a standard deviation of {spread}.\n",
            count(embedding.full_length())
        ),
        None if embedding.length() > LONGEST_INDEXED => {
            "That is too long for most indexes of nearest neighbours; --dimensions N shortens them.\n".to_owned()
        }
        None => String::new(),
    };
    console::print(format_args!(
        "{folder}: vectors of {length} numbers for {rows} rows and {columns} columns\n{remark}"
    ))
}
