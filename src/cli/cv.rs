//! `cv`: a whole fit, repeated in outer folds.

use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use sgimc_stream::{
    Breakpoints, CrossValidationOptions, Job, ReportOptions, Result, cross_validate, fit, is_stream,
};

use super::training::Training;
use super::{console, evaluate, ranks};

/// Where finished folds are kept when no output names a place.
const CHECKPOINTS: &str = "sgimc.cv";

/// Measure a whole fit by cross-validation, with intervals
///
/// Repeats all that `fit` does in outer folds, and scores only predictions that none of its choices
/// has seen. It takes the inputs and options of `fit`. --hold-out asks about new rows, new columns
/// or gaps, and --fold-groups keeps relatives together. The 95% intervals resample rows or groups.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Example:
  sgimc-stream cv --x hits.tsv --entries mics.csv --fold-groups auto --breakpoints eucast.csv -o folds.csv"
)]
pub struct Args {
    /// How often the fit is repeated
    #[arg(long, value_name = "N", default_value_t = 5)]
    outer_folds: usize,
    /// For MICs or zones, also measure R, I and S by a table of drug,breakpoint or drug,S,R
    #[arg(long, value_name = "TABLE")]
    breakpoints: Option<PathBuf>,
    /// Give precision, recall and NDCG for each row's N best columns [default: 1,3,5 with --missing zero]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    top: Vec<usize>,
    /// Print JSON with the keys of `evaluate --json`, and `intervals`
    #[arg(long)]
    json: bool,
    /// Write each entry's out-of-fold prediction, with its value and its fold
    #[arg(short, long, value_name = "OUT.csv", value_parser = OsStringValueParser::new().map(console::output_path))]
    output: Option<PathBuf>,
    /// Also fit all entries, and write a report of that model with these figures
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    training: Training,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let file = args.output.as_ref().filter(|path| !is_stream(path));
    let mut options = args.training.options(file.map_or(CHECKPOINTS.as_ref(), |path| path), job)?;
    let mut settings = CrossValidationOptions::default();
    settings.breakpoints = args.breakpoints.map(|path| Breakpoints::open(path, job)).transpose()?;
    settings.predictions = args.output.as_deref();
    (settings.folds, settings.top) = (args.outer_folds, args.top);
    let data = args.training.read(job)?;
    let result = cross_validate(data.features(), &data.entries, &options, &settings, job)?;
    options.checkpoints = None;
    let model = args.report.as_ref().map(|_| fit(data.features(), &data.entries, &options, job));
    if !ranks::is_first() {
        return model.transpose().map(drop);
    }
    if let Some((model, path)) = model.transpose()?.zip(args.report) {
        let mut report = ReportOptions::default();
        report.cross_validation = Some(&result);
        model.report(path, &report, job)?;
    }
    if args.json {
        return console::print_json(&result);
    }
    let (folds, held_out) = (result.folds(), result.held_out());
    let table = evaluate::describe(result.evaluation());
    let text = format!(
        "Out-of-fold predictions from {folds} folds of {held_out}, with 95% intervals\n{table}"
    );
    console::print_beside(&args.output.unwrap_or_default(), text)
}
