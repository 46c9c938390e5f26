//! `simulate`: data sets whose truth is known.

use std::path::PathBuf;

use sgimc_stream::simulate::{self, Cohort, Panel, Paper, Zipf};
use sgimc_stream::{Job, Result};

use super::console;

/// Make a data set with planted features, to try the program or to measure it
///
/// The folder gets the features, the entries to fit (train.csv), others to evaluate on (test.csv)
/// and the planted features (truth.csv).
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    kind: Kind,
}

#[derive(clap::Subcommand)]
enum Kind {
    /// The paper's synthetic data: Gaussian features on both sides
    Paper(Request<Paper>),
    /// Related isolates, with planted causes of drug resistance
    Cohort(Request<Cohort>),
    /// Binary features at any scale, with frequencies proportional to 1 / rank
    Zipf(Request<Zipf>),
    /// A breeder's panel at any scale: common variants in linkage, in PLINK's files
    Panel(Request<Panel>),
}

#[derive(clap::Args)]
struct Request<T: clap::Args> {
    /// The folder to write into
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
    #[command(flatten)]
    options: T,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let made = match &args.kind {
        Kind::Paper(request) => simulate::paper(&request.options, &request.output, job),
        Kind::Cohort(request) => simulate::cohort(&request.options, &request.output, job),
        Kind::Panel(request) => simulate::panel(&request.options, &request.output, job),
        Kind::Zipf(request) => simulate::zipf(&request.options, &request.output, job),
    }?;
    let mut text = format!("{}: {}\n", made.x.display(), made.summary);
    if let Some(y) = &made.y {
        text += &format!("{}: the features of the columns\n", y.display());
    }
    text += &format!("{}: entries to fit\n", made.train.display());
    text += &format!("{}: entries to evaluate on\n", made.test.display());
    text += &format!("{}: {} planted features\n", made.truth.display(), made.planted.len());
    console::print(text)
}
