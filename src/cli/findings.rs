//! `findings`: the effects that the data supports.

use std::path::PathBuf;

use sgimc_stream::{Catalogue, Findings, Job, Model, Result};

use super::console;
use super::table::{Table, count, probability, shorten, signed, significant};

const LONGEST_NAME: usize = 40;
const NAMED_COLUMNS: usize = 30;

/// List each column's effects that the data supports, with the features that could be their cause
///
/// A finding is a set of features that the data cannot tell apart. One of them is the cause, or
/// stands in for it, with a probability of 95%. Every feature is a candidate, whether or not the
/// model uses it. `features` lists what merely helps to predict.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sgimc-stream findings --model tb.model
  sgimc-stream findings --model tb.model --catalogue known.csv -o findings.csv")]
pub struct Args {
    /// A model written by `fit`
    #[arg(long)]
    model: PathBuf,
    /// Mark the features found in this table of known mutations: `position,ref,alt` or `variant`,
    /// with an optional `drug` and `grade`
    #[arg(long, value_name = "TABLE")]
    catalogue: Option<PathBuf>,
    /// Write CSV, with a line for every member of every set; `-` is standard output
    #[arg(short, long, value_name = "OUT.csv")]
    output: Option<PathBuf>,
    /// Write each column's shares of variance: in its findings, with relatedness, and in neither
    #[arg(long, value_name = "OUT.csv")]
    variance: Option<PathBuf>,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let model = Model::load(&args.model)?;
    let findings = model.findings()?;
    let catalogue = args.catalogue.map(|path| model.catalogue(path, job)).transpose()?;
    if let Some(path) = &args.variance {
        console::write_to(Some(path), |to| findings.write_variances(to))?;
    }
    let Some(path) = &args.output else {
        let text = describe(findings, catalogue.as_ref()) + &super::summary::of_variances(findings);
        return if args.variance.is_some() { Ok(()) } else { console::print(text) };
    };
    bare_columns(findings).inspect(|text| console::line(format_args!("note: {text}")));
    console::write_to(Some(path), |to| findings.write_csv(to, catalogue.as_ref()))
}

fn describe(findings: Findings<'_>, catalogue: Option<&Catalogue>) -> String {
    let bare = bare_columns(findings).map_or(String::new(), |text| format!("There is {text}.\n"));
    if findings.iter().next().is_none() {
        return bare;
    }
    let mut table = Table::new("<><>><><");
    let header =
        ["column", "", "feature", "probability", "effect", "95% interval", "evidence", "carriers"];
    table.push(header.into_iter().chain(catalogue.map(|_| "catalogue")).chain(["set"]));
    for finding in findings.iter() {
        let lead = finding.lead();
        let [low, high] = lead.interval.map(|bound| significant(bound, 3));
        let cells = [
            if finding.number == 1 { shorten(finding.column, LONGEST_NAME) } else { String::new() },
            finding.number.to_string(),
            shorten(lead.feature, LONGEST_NAME)
                + &lead.id.map_or(String::new(), |id| format!(" ({})", shorten(id, LONGEST_NAME))),
            probability(lead.probability),
            signed(lead.effect),
            format!("{low} to {high}"),
            format!("{:.1}", finding.log10_bayes_factor),
            finding.counts(),
        ];
        let marks = catalogue.map(|catalogue| finding.marks(catalogue));
        table.push(cells.into_iter().chain(marks).chain([finding.describe()]));
    }
    format!(
        "{table}\nEvidence is the odds for the effect as a power of ten: 2 is 100 to 1. \
         -o OUT.csv lists every member of a set.\n{bare}"
    )
}

fn bare_columns(findings: Findings<'_>) -> Option<String> {
    let bare =
        findings.columns().enumerate().filter(|(at, _)| findings.for_column(*at).next().is_none());
    let bare = Vec::from_iter(bare.map(|(_, name)| name.escape_debug().to_string()));
    let more = match bare.len().saturating_sub(NAMED_COLUMNS) {
        0 => String::new(),
        more => format!(" and {} more", count(more)),
    };
    let names = bare[..bare.len().min(NAMED_COLUMNS)].join(", ");
    (!bare.is_empty()).then(|| format!("no finding, for lack of evidence, in {names}{more}"))
}
