//! The inputs and options that `fit` and `cv` share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use sgimc_stream::{
    Checkpoints, Entries, Error, ErrorKind, Features, FitOptions, Job, Penalty, Result, Store,
    is_stream, read_pairs,
};

use super::input::{InputArgs, open_side, with_mutations};
use super::scoring::Missing;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Training {
    /// Features of the rows: a store, or anything that convert reads; repeat it to join several [default: none]
    #[arg(long, value_name = "PATH")]
    x: Vec<PathBuf>,
    /// Features of the columns [default: none]
    #[arg(long, value_name = "PATH")]
    y: Vec<PathBuf>,
    /// Observed entries: row,column,value or a wide table [default: the label column of X]
    #[arg(long, value_name = "PATH", required_unless_present = "x")]
    entries: Option<PathBuf>,
    #[command(flatten)]
    options: FitOptions,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    penalties: PenaltyArgs,
    #[command(flatten)]
    running: RunningArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    mutations: sgimc_stream::MutationOptions,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Sides {
    X,
    Y,
    Both,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Model", about = None, long_about = None)]
struct ModelArgs {
    /// What a pair that is not listed means
    #[arg(long, value_enum, value_name = "MEANING")]
    missing: Option<Missing>,
    /// A table of numbers or categories for each row that are never penalised, such as age or batch
    #[arg(long, value_name = "TABLE")]
    covariates: Option<PathBuf>,
    /// A table of feature,factor: multiples of the penalty, where 0 frees a feature
    #[arg(long, value_name = "TABLE")]
    penalty_factors: Option<PathBuf>,
    /// A table of feature,group: the features of a group enter together
    #[arg(long, value_name = "TABLE")]
    feature_groups: Option<PathBuf>,
    /// Give each row, or column, a feature of its own as well
    #[arg(long, value_enum, value_name = "SIDE", hide_short_help = true)]
    append_identity: Option<Sides>,
    /// A table of name,group: rows or columns that are held out together, such as lineages;
    /// `auto` makes groups from the features
    #[arg(long, value_name = "TABLE", help_heading = "Choosing the penalty")]
    fold_groups: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Penalties of your own", about = None, long_about = None)]
struct PenaltyArgs {
    /// The group penalty, which selects features; -u and -v forms set one side
    #[arg(long, value_name = "SIZE")]
    lambda: Option<f64>,
    /// The L1 penalty, which zeroes single coefficients; also -u and -v
    #[arg(long, value_name = "SIZE")]
    l1: Option<f64>,
    /// The ridge penalty; also -u and -v
    #[arg(long, value_name = "SIZE")]
    ridge: Option<f64>,
    /// The group penalty on U, the factors of the row features
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    lambda_u: Option<f64>,
    /// The group penalty on V, the factors of the column features
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    lambda_v: Option<f64>,
    /// The L1 penalty on U
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    l1_u: Option<f64>,
    /// The L1 penalty on V
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    l1_v: Option<f64>,
    /// The ridge penalty on U
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    ridge_u: Option<f64>,
    /// The ridge penalty on V
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    ridge_v: Option<f64>,
}

impl PenaltyArgs {
    fn penalties(&self) -> Option<[Penalty; 2]> {
        let sides =
            [[self.lambda_u, self.l1_u, self.ridge_u], [self.lambda_v, self.l1_v, self.ridge_v]]
                .map(|[group, l1, ridge]| {
                    [group.or(self.lambda), l1.or(self.l1), ridge.or(self.ridge)]
                });
        sides.as_flattened().iter().any(Option::is_some).then(|| {
            sides
                .map(|side| side.map(Option::unwrap_or_default))
                .map(|[group, l1, ridge]| Penalty { group, l1, ridge })
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Running", about = None, long_about = None)]
struct RunningArgs {
    /// Go on from the checkpoint beside the output, if there is one, to the result of an unbroken run
    #[arg(long)]
    resume: bool,
    /// The least time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, hide_short_help = true)]
    checkpoint_every: Duration,
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().map_err(|_| "not a number of seconds")?;
    Duration::try_from_secs_f64(seconds).map_err(|error| error.to_string())
}

pub fn checkpoint_of(model: &Path) -> PathBuf {
    model.with_added_extension("checkpoint")
}

/// The inputs of a fit, once read.
pub struct Data {
    stores: [Option<Store>; 3],
    pub entries: Entries,
}

impl Data {
    pub fn features(&self) -> Features<'_> {
        let [x, y, covariates] = self.stores.each_ref().map(Option::as_ref);
        Features { x, y, covariates }
    }
}

impl Training {
    pub fn read(&self, job: &Job) -> Result<Data> {
        let (input, covariates) = (&self.input, self.model.covariates.as_slice());
        let inputs =
            [(&*self.x, input.x()), (&*self.y, input.y()), (covariates, input.covariates())];
        let [of_x, of_y, of_covariates] = with_mutations(&self.mutations, inputs, job);
        let (x, y) = (open_side(&self.x, &of_x, job)?, open_side(&self.y, &of_y, job)?);
        let covariates = open_side(covariates, &of_covariates, job)?;
        let entries = match &self.entries {
            Some(path) => Entries::open(path, x.as_ref(), y.as_ref(), &input.entries(), job)?,
            None => {
                let path = self.x.first().cloned().unwrap_or_default();
                Entries::from_labels(path, x.as_ref(), y.as_ref(), &input.labels(), job)?
            }
        };
        Ok(Data { stores: [x, y, covariates], entries })
    }

    /// The checkpoint lies beside `output`.
    pub fn options(&self, output: &Path, job: &Job) -> Result<FitOptions> {
        let Self { model, running, .. } = self;
        let table = |path: &Option<PathBuf>| {
            path.as_ref().map_or(Ok(Vec::new()), |path| read_pairs(path, job))
        };
        let mut options = self.options.clone();
        // `--penalty group` names the default's kind, so only its presence can ask for that alone.
        options.blend = !std::env::args_os()
            .any(|word| word.to_string_lossy().split('=').next() == Some("--penalty"));
        options.missing_zero = matches!(model.missing, Some(Missing::Zero));
        options.feature_groups = table(&model.feature_groups)?;
        for (feature, text) in table(&model.penalty_factors)? {
            let factor = text.replace(',', ".").parse().map_err(|_| {
                let path = model.penalty_factors.clone().unwrap_or_default();
                Error::new(ErrorKind::Input, format!("{}: the factor of {feature:?} is {text:?}; write a number that is not negative", path.display()))
            })?;
            options.penalty_factors.push((feature, factor));
        }
        options.append_identity = [Sides::X, Sides::Y].map(|side| {
            model.append_identity.is_some_and(|sides| sides == side || sides == Sides::Both)
        });
        options.penalties = self.penalties.penalties();
        options.auto_groups =
            model.fold_groups.as_ref().is_some_and(|it| it == "auto" && !it.is_file());
        if !options.auto_groups {
            options.fold_groups = table(&model.fold_groups)?;
        }
        let mut checkpoints = Checkpoints::at(checkpoint_of(output));
        (checkpoints.every, checkpoints.resume) = (running.checkpoint_every, running.resume);
        if is_stream(output) && running.resume {
            return Err(Error::new(
                ErrorKind::Usage,
                "--resume needs -o to name a file, beside which the checkpoint lies",
            ));
        }
        options.checkpoints = Some(checkpoints).filter(|_| !is_stream(output));
        options.command = repeating_arguments(
            std::env::args_os().skip(1).map(|argument| argument.to_string_lossy().into_owned()),
        );
        options.validate()?;
        Ok(options)
    }
}

/// Leaves out what cannot change the model, so that equal models are equal files.
fn repeating_arguments(mut arguments: impl Iterator<Item = String>) -> Vec<String> {
    const WITH_VALUE: [&str; 6] =
        ["-o", "--output", "--memory", "--threads", "--work-dir", "--checkpoint-every"];
    let mut kept = Vec::new();
    while let Some(argument) = arguments.next() {
        let flag = argument.split('=').next().unwrap_or_default();
        if WITH_VALUE.contains(&argument.as_str()) {
            arguments.next();
        } else if !(WITH_VALUE.contains(&flag)
            || flag.starts_with("-o")
            || ["--resume", "--quiet", "-q", "--verbose", "-v"].contains(&flag))
        {
            kept.push(argument);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_command_is_kept_without_resources_or_output() {
        let given = "--threads=2 fit --x a -o m --memory 1G --resume -om --rank 3 -q";
        assert_eq!(
            super::repeating_arguments(given.split(' ').map(String::from)),
            ["fit", "--x", "a", "--rank", "3"]
        );
    }
}
