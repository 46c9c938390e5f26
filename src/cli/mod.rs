//! The command line: one file for each command, with its `Args` and its `run`.

mod allocator;
mod console;
mod convert;
mod cv;
mod demo;
mod embed;
mod evaluate;
mod export;
mod features;
mod findings;
mod fit;
mod help;
mod info;
mod input;
mod manual;
mod predict;
mod ranks;
mod report;
mod resources;
mod scoring;
mod signals;
mod simulate;
mod summary;
mod table;
mod training;

use std::process::ExitCode;
use std::sync::Arc;

use clap::{CommandFactory, Parser, Subcommand};
use sgimc_stream::{Error, ErrorKind, Job, Result};

use console::Console;

/// Predicts a table with gaps from sparse features, and finds the features that matter.
///
/// Rows (such as isolates) and columns (such as drugs) may each have features, in files larger
/// than memory. Start with `sgimc-stream demo`.
#[derive(Parser)]
#[command(name = "sgimc-stream", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    resources: resources::Args,
}

/// Each command's help is the comment on its `Args`.
#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one in a process")]
enum Command {
    Demo(demo::Args),
    Convert(convert::Args),
    Fit(fit::Args),
    Cv(cv::Args),
    Predict(predict::Args),
    Evaluate(evaluate::Args),
    Embed(embed::Args),
    Findings(findings::Args),
    Features(features::Args),
    Export(export::Args),
    Report(report::Args),
    Info(info::Args),
    Simulate(simulate::Args),
    Completions(manual::CompletionsArgs),
    Man(manual::ManArgs),
}

impl Command {
    fn run(self, job: &Job) -> Result<()> {
        match self {
            Self::Demo(args) => demo::run(args, job),
            Self::Convert(args) => convert::run(args, job),
            Self::Fit(args) => fit::run(args, job),
            Self::Cv(args) => cv::run(args, job),
            Self::Predict(args) => predict::run(args, job),
            Self::Evaluate(args) => evaluate::run(args, job),
            Self::Embed(args) => embed::run(args, job),
            Self::Findings(args) => findings::run(args, job),
            Self::Features(args) => features::run(args, job),
            Self::Export(args) => export::run(args, job),
            Self::Report(args) => report::run(args, job),
            Self::Info(args) => info::run(args, job),
            Self::Simulate(args) => simulate::run(args, job),
            Self::Completions(args) => manual::completions(args),
            Self::Man(args) => manual::man(args),
        }
    }
}

/// Exits with 0 for success, 2 for wrong usage and 1 for any other failure.
pub fn main() -> ExitCode {
    if std::env::args_os().any(|word| word == "-h") {
        help::shortened(Cli::command()).get_matches();
    } else if std::env::args_os().any(|word| word == "--help" || word == "help") {
        help::without_repeats(Cli::command()).get_matches();
    }
    let cli = Cli::parse();
    let console = Arc::new(Console::new(cli.resources.quiet, cli.resources.verbose));
    let job = match start(&cli, Arc::clone(&console)) {
        Ok(job) => job,
        Err(error) => return fail(&error).into(),
    };
    // MPI ranks share these commands. The first rank does any other alone.
    let takes_part = ranks::is_first()
        || matches!(
            cli.command,
            Command::Convert(_) | Command::Fit(_) | Command::Cv(_) | Command::Predict(_)
        );
    let outcome = if takes_part { cli.command.run(&job) } else { Ok(()) };
    console.clear();
    match outcome {
        Err(error) if !console::reader_has_left() && !error.is_closed_pipe() => {
            let code = fail(&error);
            job.abort_ranks(code.into());
            code.into()
        }
        _ => ExitCode::SUCCESS,
    }
}

fn start(cli: &Cli, console: Arc<Console>) -> Result<Job> {
    resources::raise_open_file_limit();
    let mut job = ranks::join(Job::new(&cli.resources.resources())?)?;
    if ranks::is_first() {
        job = job.observed_by(move |event| console.show(event));
    }
    ranks::copy_of_many().inspect(|text| console::line(format_args!("note: {text}")));
    signals::install(&job.stop_flag())?;
    Ok(job)
}

fn fail(error: &Error) -> u8 {
    console::line(format_args!("error: {error}"));
    if error.kind() == ErrorKind::Usage { 2 } else { 1 }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_arguments_are_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
