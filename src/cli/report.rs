//! `report`: one HTML page about a model.

use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use sgimc_stream::{Breakpoints, Job, ReportOptions, Result};

use super::console;
use super::scoring::{self, Missing};

/// Write a web page about a model: how well it predicts, and from which features
///
/// The page is one file that needs no network. With features and entries, its figures are measured
/// on those. Without them they come from the validation that `fit` ran.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sgimc-stream report --model tb.model --x features.parquet --entries test.csv -o report.html
  sgimc-stream report --model tb.model -o report.html")]
pub struct Args {
    #[command(flatten)]
    inputs: scoring::Args,
    /// Observed values to measure the model on, best ones that `fit` did not see
    #[arg(long, value_name = "E")]
    entries: Option<PathBuf>,
    /// What the pairs that a listed row does not list are [default: as in training]
    #[arg(long, value_enum, value_name = "MEANING")]
    missing: Option<Missing>,
    /// Mark the features found in this table of known mutations: `position,ref,alt` or `variant`,
    /// with an optional `drug` and `grade`
    #[arg(long, value_name = "TABLE")]
    catalogue: Option<PathBuf>,
    /// For MICs or zones, also measure R, I and S by a table of drug,breakpoint or drug,S,R
    #[arg(long, value_name = "TABLE")]
    breakpoints: Option<PathBuf>,
    /// The heading of the page [default: the name of the model's file]
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// The page to write; `-` is standard output
    #[arg(short, long, value_name = "OUT.html", value_parser = OsStringValueParser::new().map(console::output_path))]
    output: PathBuf,
    #[command(flatten)]
    reading: scoring::Reading,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let scoring = args.inputs.open(&args.reading, job)?;
    let is_tested = args.entries.is_some() || args.inputs.names_features();
    let entries = is_tested.then(|| scoring.entries(args.entries.as_deref(), &args.reading, job));
    let entries = entries.transpose()?;
    let catalogue = args.catalogue.map(|path| scoring.model.catalogue(path, job)).transpose()?;
    let breakpoints = args.breakpoints.map(|path| Breakpoints::open(path, job)).transpose()?;
    let file_name = args.inputs.model.file_name().unwrap_or_default().to_string_lossy();
    let mut options = ReportOptions::default();
    options.title = Some(args.title.as_deref().unwrap_or(&file_name));
    options.test = entries.as_ref().map(|entries| (scoring.features(), entries));
    options.breakpoints = breakpoints.as_ref();
    options.catalogue = catalogue.as_ref();
    options.missing_zero = args.missing.map(|missing| missing == Missing::Zero);
    scoring.model.report(&args.output, &options, job)?;
    console::print_beside(
        &args.output,
        format_args!("{}: open it in a web browser\n", args.output.display()),
    )
}
