//! `demo`: the whole job on a simulated cohort.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Parser;
use sgimc_stream::simulate::{self, Cohort};
use sgimc_stream::{Error, ErrorKind, Job, Model, Result};

use super::table::{Table, count, signed};
use super::{Cli, console};

/// Each step is run as it is shown, with the folder in place of `@`.
const SIMULATE: &str = "simulate cohort -o @";
const FIT: &str = "fit --x @/x.parquet --entries @/train.csv -o @/cohort.model";
const EVALUATE: &str = "evaluate --model @/cohort.model --x @/x.parquet --entries @/test.csv";
const FINDINGS: &str = "findings --model @/cohort.model";
const FEATURES: &str = "features --model @/cohort.model";
const REPORT: &str =
    "report --model @/cohort.model --x @/x.parquet --entries @/test.csv -o @/report.html";

/// Run the whole job on a small simulated cohort; it needs no files
///
/// Simulates related isolates with a few planted causes of drug resistance, fits a model with the
/// default settings, tests it on other isolates, and shows which causes it found.
#[derive(clap::Args)]
pub struct Args {
    /// Keep the files and a report in this folder [default: keep nothing]
    #[arg(short, long, value_name = "FOLDER")]
    output: Option<PathBuf>,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let scratch;
    let (folder, shown) = match &args.output {
        Some(folder) => (folder.as_path(), folder.display().to_string()),
        None => {
            scratch = tempfile::tempdir().map_err(|error| {
                Error::new(ErrorKind::System, format!("cannot make a folder for the demo: {error}"))
            })?;
            (scratch.path(), "demo".to_owned())
        }
    };
    let made = simulate::cohort(&Cohort::default(), folder, job)?;
    console::print(format_args!(
        "1. Simulated {} isolates with {} mutations. {} of them cause drug resistance.\n\n",
        count(made.summary.rows),
        count(made.summary.features),
        made.planted.len()
    ))?;
    console::print("2. Fitting on three quarters of the isolates, with no settings.\n\n")?;
    run_step(FIT, folder, job)?;
    console::print("\n3. The findings: the effects that the data supports.\n\n")?;
    show_recovery(&Model::load(folder.join("cohort.model"))?, &made.planted)?;
    console::print(
        "\n4. Predicting the other isolates. An AUC of 0.5 is chance and 1 is perfect.\n\n",
    )?;
    run_step(EVALUATE, folder, job)?;
    if args.output.is_some() {
        console::print("\n5. Writing a report.\n\n")?;
        run_step(REPORT, folder, job)?;
    }
    console::print("\nTo repeat this step by step:\n\n")?;
    [SIMULATE, FIT, EVALUATE, FINDINGS, FEATURES, REPORT].iter().try_for_each(|step| {
        console::print(format_args!("  sgimc-stream {}\n", step.replace('@', &shown)))
    })
}

fn run_step(step: &str, folder: &Path, job: &Job) -> Result<()> {
    let words = step.split(' ').map(|word| match word.strip_prefix("@/") {
        Some(file) => std::path::absolute(folder).unwrap_or(folder.into()).join(file).into(),
        None => OsString::from(word),
    });
    Cli::parse_from(std::iter::once("sgimc-stream".into()).chain(words)).command.run(job)
}

fn show_recovery(model: &Model, planted: &[String]) -> Result<()> {
    let (mut table, mut found, mut false_sets) = (Table::new("<<>><"), BTreeSet::new(), 0);
    table.push(["drug", "mutation", "set of", "effect", "carriers", "truth"]);
    for finding in model.findings()?.iter() {
        let cause = finding.members().find(|member| planted.iter().any(|it| it == member.feature));
        found.extend(cause.map(|cause| cause.feature));
        false_sets += usize::from(cause.is_none());
        let shown = cause.unwrap_or(finding.lead());
        table.push([
            finding.column.to_owned(),
            shown.feature.to_owned(),
            count(finding.members().len()),
            signed(shown.effect),
            finding.counts(),
            if cause.is_some() { "planted cause" } else { "passenger" }.to_owned(),
        ]);
    }
    console::print(format_args!(
        "{table}\nRecovered {} of the {} planted causes, with {false_sets} false findings.\n",
        found.len(),
        planted.len()
    ))
}
