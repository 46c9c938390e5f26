//! `predict`: scores as a table.

use std::path::PathBuf;

use sgimc_stream::{Axis, Breakpoints, Job, NameList, Pairs, PredictOptions, Result, Store};

use super::{console, ranks, scoring};

/// Score rows and columns, new or old
///
/// Writes `row,column,score`, and `probability,label` after it for the logistic loss. For MICs the
/// score is the log2 MIC, and `dilution` follows it. Features are matched by name, and those that the model does not use are ignored and counted. Mutation files
/// are read as those of training were, so no annotation is needed again.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sgimc-stream predict --model tb.model --x new-vcfs/ -o predictions.csv
  sgimc-stream predict --model tb.model --x isolate.vcf.gz --explain
  sgimc-stream predict --model tags.model --x documents.parquet --top 5 -o best.csv")]
pub struct Args {
    #[command(flatten)]
    inputs: scoring::Args,
    /// Score only the pairs in this table, in its order; any values are ignored [default: every
    /// pair]
    #[arg(long, value_name = "PAIRS")]
    entries: Option<PathBuf>,
    /// Score only the rows in this list, with one name a line, or in this table
    #[arg(long, value_name = "LIST", conflicts_with = "entries")]
    rows: Option<PathBuf>,
    /// Score only the columns in this list or table
    #[arg(long, value_name = "LIST", conflicts_with = "entries")]
    columns: Option<PathBuf>,
    /// Keep only the N best columns of each row; with --entries, among those listed for it
    #[arg(long, value_name = "N")]
    top: Option<usize>,
    /// With --top, keep the best rows of each column instead
    #[arg(long, requires = "top")]
    per_column: bool,
    /// Write a line for each row, with this field of each column [FIELD: score]
    #[arg(long, value_name = "FIELD", num_args = 0..=1, default_missing_value = "score")]
    #[arg(value_parser = ["score", "probability", "label", "dilution"])]
    #[arg(conflicts_with_all = ["entries", "top", "explain", "interval", "cautions"])]
    wide: Option<String>,
    /// Add a column `because`, with the N features that move each score most [N: 5]
    #[arg(long, value_name = "N", num_args = 0..=1, default_missing_value = "5")]
    explain: Option<usize>,
    /// For a model of MICs, add R, I or S by a table of drug,breakpoint or drug,S,R
    #[arg(long, value_name = "TABLE")]
    breakpoints: Option<PathBuf>,
    /// For numbers, add `lower,upper`: a range that holds this share of the true values [SHARE: 0.9]
    #[arg(long, value_name = "SHARE", num_args = 0..=1, default_missing_value = "0.9", value_parser = share)]
    interval: Option<f64>,
    /// Add a column `caution`, for a missing call or a new change that bears on a prediction
    /// [default: as notes]
    #[arg(long)]
    cautions: bool,
    /// The table to write: .csv, .tsv, either with .gz, or .parquet [default: CSV on standard output]
    #[arg(short, long, value_name = "OUT.csv")]
    output: Option<PathBuf>,
    #[command(flatten)]
    known: scoring::Known,
    #[command(flatten)]
    reading: scoring::Reading,
}

/// Reads `0.9`, `90` or `90%`.
fn share(text: &str) -> Result<f64, &'static str> {
    match text.trim_end_matches('%').parse() {
        Ok(share) if share > 0.0 && share < 1.0 && !text.ends_with('%') => Ok(share),
        Ok(percent) if percent > 1.0 && percent < 100.0 => Ok(percent / 100.0),
        _ => Err("expected a share such as 0.9, or 90%"),
    }
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    // Each rank would convert all of an X that is not a store, so the first scores that alone.
    // A rank that cannot find X must fail, since the others may be waiting for it.
    let mut options = PredictOptions::default();
    options.across_ranks = matches!(&args.inputs.x[..], [x] if Store::is_store(x) || !x.exists());
    if !ranks::is_first() && !options.across_ranks {
        return Ok(());
    }
    let scoring = args.inputs.open(&args.reading, job)?;
    let as_trained = scoring.model.entry_options(&args.reading.tables.entries())?;
    let pairs = args.entries.map(|path| Pairs::open(path, &as_trained, job));
    let pairs = pairs.transpose()?;
    options.pairs = pairs.as_ref();
    let breakpoints = args.breakpoints.map(|path| Breakpoints::open(path, job)).transpose()?;
    options.breakpoints = breakpoints.as_ref();
    let excluded = args.known.pairs(&scoring.model, &args.reading, job)?;
    (options.exclude, options.known_rows) = (excluded.as_ref(), args.known.rows.rows());
    let given = args.known.given(&scoring, &args.reading, job)?;
    let [rows, columns] = [(&args.rows, Axis::Rows), (&args.columns, Axis::Columns)]
        .map(|(path, axis)| path.as_ref().map(|path| NameList::open(path, axis, job)).transpose());
    let (rows, columns) = (rows?, columns?);
    (options.rows, options.columns, options.given) =
        (rows.as_ref(), columns.as_ref(), given.as_ref());
    options.per_column = args.per_column;
    (options.top, options.interval, options.cautions) = (args.top, args.interval, args.cautions);
    options.explain = args.explain.filter(|_| ranks::is_first());
    let predictions = scoring.model.predict(scoring.features(), &options, job)?;
    if !ranks::is_first() {
        return Ok(());
    }
    console::write_to(args.output.as_deref(), |destination| match &args.wide {
        Some(field) => predictions.write_wide(destination, field),
        None => predictions.write_csv(destination),
    })
}
