//! `convert`: any input to Parquet or a store.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use sgimc_stream::{ConvertOptions, Job, MutationOptions, Result, convert_with};

use super::input::ReadArgs;
use super::{console, ranks};

/// Turn VCFs, tables and matrices into a Parquet file or a store
///
/// All inputs become one matrix of rows by features, matched by name. A store is what `fit` reads
/// fastest. Parquet is what other programs read: a record for each non-zero, with the columns
/// `row`, `feature` and, unless every value is 1, `value`.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sgimc-stream convert vcf/ -o features.parquet
  sgimc-stream convert features.parquet -o x.store --memory 512M --resume
  sgimc-stream convert new-isolates/ -o x.store --append")]
pub struct Args {
    /// Files, folders or stores; their format is recognised by their content
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// A file whose name ends in .parquet, or else a store folder; `-` and pipes get Parquet
    #[arg(short, long, value_name = "OUT", value_parser = OsStringValueParser::new().map(console::output_path))]
    output: PathBuf,
    /// Add the rows to the store OUT, which must not have any of them yet
    #[arg(long)]
    append: bool,
    /// Go on from a run that was stopped or killed; start afresh if there was none
    #[arg(long)]
    resume: bool,
    /// How often to record the finished files and row groups, for --resume
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    checkpoint_every: Duration,
    /// Leave out features that fewer than N rows have
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    min_count: u32,
    /// Leave out features that less than this share of the rows have, such as 0.01
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, hide_default_value = true)]
    min_frequency: f64,
    /// Leave out features that more than this share of the rows have, such as 0.99
    #[arg(long, value_name = "SHARE", default_value_t = 1.0, hide_default_value = true)]
    max_frequency: f64,
    #[command(flatten)]
    mutations: MutationOptions,
    #[command(flatten)]
    tables: ReadArgs,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a number of seconds, 0 or more")
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let mut read = args.tables.options();
    read.mutations = args.mutations;
    read.note_idle_mutation_options(&args.inputs, job);
    let mut options = ConvertOptions::default();
    options.append = args.append;
    options.resume = args.resume;
    options.checkpoint_every = args.checkpoint_every;
    options.min_count = args.min_count;
    options.min_frequency = args.min_frequency;
    options.max_frequency = args.max_frequency;
    options.across_ranks = true;
    let summary = convert_with(&args.inputs, &args.output, &read, &options, job)?;
    if !ranks::is_first() {
        return Ok(());
    }
    console::print_beside(&args.output, format_args!("{}: {summary}\n", args.output.display()))
}
