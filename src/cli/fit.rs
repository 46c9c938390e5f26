//! `fit`

use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use sgimc_stream::{ErrorKind, Job, Result, fit};

use super::training::{Training, checkpoint_of};
use super::{console, info, summary};

/// Learn a model from features and observed entries
///
/// With no penalty given, one is chosen by validation, and so are the rank and each column's
/// threshold. Penalties that you give are used exactly, and those you leave out are 0.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Where the model goes
    #[arg(short, long, value_name = "MODEL", default_value = "sgimc.model", value_parser = OsStringValueParser::new().map(console::output_path))]
    output: PathBuf,
    #[command(flatten)]
    training: Training,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let options = args.training.options(&args.output, job)?;
    let outcome =
        args.training.read(job).and_then(|data| fit(data.features(), &data.entries, &options, job));
    if !super::ranks::is_first() {
        return outcome.map(drop);
    }
    let model = match (outcome, &options.checkpoints) {
        (Err(error), Some(checkpoints)) if error.kind() == ErrorKind::Interrupted => {
            checkpoints.mark_stopped()?;
            return Err(error);
        }
        (outcome, _) => outcome?,
    };
    model.save(&args.output)?;
    // A checkpoint that stays behind is harmless: resuming from it gives this model again.
    let _ = std::fs::remove_file(checkpoint_of(&args.output));
    let facts = model.info();
    // A blend's path and penalties are those of a single term, which it may even have dropped.
    let is_blend = !facts.questions.is_empty();
    let text = if is_blend && !console::is_verbose() {
        info::tabulate(facts.main_facts())
    } else {
        info::describe(&model)
    };
    console::print_beside(&args.output, text + &summary::of_columns(&model, job)?)
}
