//! `evaluate`: a model against observed entries.

use std::path::PathBuf;

use sgimc_stream::{Breakpoints, EvaluateOptions, Evaluation, Job, Metric, Metrics, Result};

use super::console;
use super::scoring::{self, Missing};
use super::table::{Table, count, significant};

/// The table stops here, and `--json` has the rest.
const MOST_COLUMNS: usize = 2000;

/// Measure a model on observed entries
///
/// Two classes get AUC, F1, sensitivity, specificity, precision and accuracy. Numbers get RMSE, R²,
/// MAE and correlation. Each is given for every column, as the mean over columns, and pooled over
/// entries. Use entries that `fit` did not see.
#[derive(clap::Args)]
#[command(after_help = "Example:
  sgimc-stream evaluate --model tb.model --x features.parquet --entries test.csv")]
pub struct Args {
    #[command(flatten)]
    inputs: scoring::Args,
    /// The observed values, as a long or a wide table [default: the `label` column of X]
    #[arg(long, value_name = "E")]
    entries: Option<PathBuf>,
    /// What the pairs that a listed row does not list are [default: as in training]
    #[arg(long, value_enum, value_name = "MEANING")]
    missing: Option<Missing>,
    /// Give precision, recall and NDCG for each row's N best columns [default: 1,3,5 with --missing zero]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    top: Vec<usize>,
    /// For MICs or zones, also measure R, I and S by a table of drug,breakpoint or drug,S,R
    #[arg(long, value_name = "TABLE")]
    breakpoints: Option<PathBuf>,
    /// Print JSON with `columns`, `mean` and `pooled`, and null where a metric is undefined
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    known: scoring::Known,
    #[command(flatten)]
    reading: scoring::Reading,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let scoring = args.inputs.open(&args.reading, job)?;
    let entries = scoring.entries(args.entries.as_deref(), &args.reading, job)?;
    let mut options = EvaluateOptions::default();
    options.missing_zero = args.missing.map(|missing| missing == Missing::Zero);
    options.breakpoints = args.breakpoints.map(|path| Breakpoints::open(path, job)).transpose()?;
    (options.exclude, options.known_rows) = (
        args.known.pairs(&scoring.model, &args.reading, job)?.map(Into::into),
        args.known.rows.rows(),
    );
    options.given = args.known.given(&scoring, &args.reading, job)?.map(Into::into);
    options.top = args.top;
    let evaluation = scoring.model.evaluate(scoring.features(), &entries, &options, job)?;
    if args.json { console::print_json(&evaluation) } else { console::print(describe(&evaluation)) }
}

pub fn describe(evaluation: &Evaluation) -> String {
    let metrics = Vec::from_iter(evaluation.pooled().iter().map(|it| it.0));
    // Intervals, or the figures of breakpoints, would make one table too wide.
    let has_intervals =
        metrics.iter().any(|&metric| evaluation.pooled().interval(metric).is_some());
    let each = if has_intervals { 4 } else { 11 };
    let tables = metrics.chunks(metrics.len().div_ceil(metrics.len().div_ceil(each)));
    let mut text = Vec::from_iter(tables.map(|metrics| tabulate(evaluation, metrics))).join("\n");
    if let hidden @ 1.. = evaluation.columns().count().saturating_sub(MOST_COLUMNS) {
        text += &format!("{} more columns are in the mean; --json lists them.\n", count(hidden));
    }
    let ranked = [
        ("precision", evaluation.precision_at()),
        ("recall", evaluation.recall_at()),
        ("NDCG", evaluation.ndcg_at()),
    ];
    for (name, values) in ranked {
        for (size, value) in values {
            text += &format!(
                "{name} at {size}: {}\n",
                value.map_or("-".to_owned(), |value| format!("{value:.4}"))
            );
        }
    }
    text
}

fn tabulate(evaluation: &Evaluation, shown: &[Metric]) -> String {
    let (pooled, mut table) = (evaluation.pooled(), Table::new("<>"));
    let counts = ["column", "entries"].into_iter().chain(pooled.positives.map(|_| "positive"));
    table.push(counts.chain(shown.iter().map(|metric| metric.title())));
    let mut add = |name: &str, metrics: Metrics| {
        let counts = std::iter::once(metrics.entries).chain(metrics.positives).map(count);
        let values = shown.iter().map(|&metric| {
            let show = |value: f64| match metric {
                Metric::Rmse | Metric::Mae => significant(value, 4),
                _ => format!("{value:.3}"),
            };
            match (metrics.get(metric), metrics.interval(metric)) {
                (None, _) => "-".to_owned(),
                (Some(value), None) => show(value),
                (Some(value), Some([low, high])) => {
                    format!("{} ({} to {})", show(value), show(low), show(high))
                }
            }
        });
        table.push(std::iter::once(name.to_owned()).chain(counts).chain(values));
    };
    evaluation.columns().take(MOST_COLUMNS).for_each(|(name, metrics)| add(name, metrics));
    add("mean", evaluation.mean());
    add("pooled", pooled);
    table.to_string()
}
