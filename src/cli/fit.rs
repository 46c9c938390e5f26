//! `fit`

use std::path::{Path, PathBuf};
use std::time::Duration;

use sgimc_stream::{
    Checkpoints, Entries, Error, ErrorKind, Features, FitOptions, HoldOut, Job, Loss, Penalty,
    PenaltyKind, ReadOptions, Result, Solver, Store, fit, read_pairs,
};

use super::input::InputArgs;
use super::scoring::Missing;

/// Learns a model from features and observed entries
///
/// With no penalty given, one is chosen by validation, and so are the rank and each column's
/// threshold. Penalties that you give are used exactly, and those you leave out are 0.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Features of the rows: a store, or anything that convert reads [default: none]
    #[arg(long, value_name = "PATH")]
    x: Option<PathBuf>,
    /// Features of the columns [default: none]
    #[arg(long, value_name = "PATH")]
    y: Option<PathBuf>,
    /// Observed entries: row,column,value or a wide table [default: the label column of X]
    #[arg(long, value_name = "PATH", required_unless_present = "x")]
    entries: Option<PathBuf>,
    /// Where the model goes
    #[arg(short, long, value_name = "MODEL", default_value = "sgimc.model")]
    output: PathBuf,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    penalties: PenaltyArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    running: RunningArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    mutations: sgimc_stream::MutationOptions,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LossName {
    Squared,
    Logistic,
    Huber,
    Poisson,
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
    /// [default: logistic for two classes, else squared]
    #[arg(long, value_enum)]
    loss: Option<LossName>,
    /// The error beyond which the Huber loss is linear [default: from the values' spread]
    #[arg(long, value_name = "SIZE", requires = "loss", hide_short_help = true)]
    huber_threshold: Option<f64>,
    /// The most directions shared between the columns [default: grows while validation gains]
    #[arg(long, value_name = "K")]
    rank: Option<usize>,
    /// Fit no intercept and no offsets of the columns
    #[arg(long)]
    no_intercept: bool,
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
    /// Add a term of this rank that uses no features, for what they cannot explain
    #[arg(long, value_name = "K", default_value_t = 0, hide_short_help = true)]
    additive_rank: usize,
    /// The ridge on that term [default: falls along the path]
    #[arg(long, value_name = "SIZE", requires = "additive_rank", hide_short_help = true)]
    additive_ridge: Option<f64>,
    /// Give each row, or column, a feature of its own as well
    #[arg(long, value_enum, value_name = "SIDE", hide_short_help = true)]
    append_identity: Option<Sides>,
    /// The penalty on those features, as a multiple of the usual one
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, hide_short_help = true)]
    identity_penalty: f64,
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

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Rule {
    /// The lowest validation loss
    Best,
    /// The strongest penalty within one standard error of that, for a shorter list of features
    #[value(name = "1se", alias = "one-se")]
    OneStandardError,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Choosing the penalty", about = None, long_about = None)]
struct SelectionArgs {
    /// The penalty that the path tunes [default: group]
    #[arg(long, value_enum, value_name = "KIND")]
    penalty: Option<PenaltyKind>,
    /// Folds of the validation; 1 is a single split [default: 5, or 1 for large data]
    #[arg(long, value_name = "N")]
    folds: Option<usize>,
    /// At most this many steps, over a thousandfold range [default: until the loss turns]
    #[arg(long, value_name = "N")]
    steps: Option<usize>,
    /// What a fold holds out [default: rows if they have features]
    #[arg(long, value_enum, value_name = "UNIT")]
    hold_out: Option<HoldOut>,
    /// A table of name,group: rows or columns that are held out together, such as lineages
    #[arg(long, value_name = "TABLE")]
    fold_groups: Option<PathBuf>,
    /// Which step of the path to take
    #[arg(long, value_enum, default_value = "best")]
    rule: Rule,
    /// Do not try a refit of the selected features under a weaker penalty
    #[arg(long, hide_short_help = true)]
    no_refit: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Running", about = None, long_about = None)]
struct RunningArgs {
    /// Decides the folds and the first guesses
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Go on from MODEL.checkpoint if there is one; the model is that of an unbroken run
    #[arg(long)]
    resume: bool,
    /// The least time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, hide_short_help = true)]
    checkpoint_every: Duration,
    /// Start from an earlier model, with its penalty unless you give one
    #[arg(long, value_name = "MODEL")]
    start_from: Option<PathBuf>,
    /// How each half-step is solved
    #[arg(long, value_enum, default_value_t, hide_short_help = true)]
    solver: Solver,
    /// The residual of the optimality conditions, relative to the penalty, at which to stop
    #[arg(long, value_name = "SIZE", default_value_t = FitOptions::default().tolerance, hide_short_help = true)]
    tolerance: f64,
    /// The most alternations between U and V in the final fit
    #[arg(long, value_name = "N", default_value_t = FitOptions::default().max_alternations, hide_short_help = true)]
    max_alternations: usize,
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().map_err(|_| "not a number of seconds")?;
    Duration::try_from_secs_f64(seconds).map_err(|error| error.to_string())
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let options = args.options(job)?;
    options.validate()?;
    let open = |path: &Option<PathBuf>, mut reading: ReadOptions| {
        reading.mutations = args.mutations.clone();
        path.as_ref().map(|path| Store::open(path, &reading, job)).transpose()
    };
    let (x, y) = (open(&args.x, args.input.x())?, open(&args.y, args.input.y())?);
    let covariates = open(&args.model.covariates, args.input.covariates())?;
    let features = Features { x: x.as_ref(), y: y.as_ref(), covariates: covariates.as_ref() };
    let entries = match (&args.entries, &args.x) {
        (Some(path), _) => Entries::open(path, features.x, features.y, &args.input.entries(), job)?,
        (None, x) => Entries::from_labels(
            x.clone().unwrap_or_default(),
            features.x,
            features.y,
            &args.input.labels(),
            job,
        )?,
    };
    let model = fit(features, &entries, &options, job)?;
    if !super::ranks::is_first() {
        return Ok(());
    }
    model.save(&args.output)?;
    // A checkpoint that stays behind is harmless: resuming from it gives this model again.
    let _ = std::fs::remove_file(checkpoint_of(&args.output));
    super::console::print(super::info::describe(&model))
}

fn checkpoint_of(model: &Path) -> PathBuf {
    model.with_added_extension("checkpoint")
}

impl Args {
    fn options(&self, job: &Job) -> Result<FitOptions> {
        let Self { model, selection, running, .. } = self;
        let table = |path: &Option<PathBuf>| {
            path.as_ref().map_or(Ok(Vec::new()), |path| read_pairs(path, job))
        };
        let mut options = FitOptions::default();
        options.loss = model.loss.map(|name| match name {
            LossName::Squared => Loss::Squared,
            LossName::Logistic => Loss::Logistic,
            LossName::Huber => Loss::Huber(model.huber_threshold.unwrap_or(0.0)),
            LossName::Poisson => Loss::Poisson,
        });
        options.rank = model.rank;
        options.intercept = !model.no_intercept;
        options.missing_zero = matches!(model.missing, Some(Missing::Zero));
        options.feature_groups = table(&model.feature_groups)?;
        for (feature, text) in table(&model.penalty_factors)? {
            let factor = text.replace(',', ".").parse().map_err(|_| {
                let path = model.penalty_factors.clone().unwrap_or_default();
                Error::new(ErrorKind::Input, format!("{}: the factor of {feature:?} is {text:?}; write a number that is not negative", path.display()))
            })?;
            options.penalty_factors.push((feature, factor));
        }
        (options.additive_rank, options.additive_ridge) =
            (model.additive_rank, model.additive_ridge);
        options.append_identity = [Sides::X, Sides::Y].map(|side| {
            model.append_identity.is_some_and(|sides| sides == side || sides == Sides::Both)
        });
        options.identity_penalty = model.identity_penalty;
        options.penalties = self.penalties.penalties();
        options.penalty = selection.penalty.unwrap_or_default();
        (options.folds, options.steps, options.hold_out) =
            (selection.folds, selection.steps, selection.hold_out);
        options.fold_groups = table(&selection.fold_groups)?;
        options.one_standard_error = selection.rule == Rule::OneStandardError;
        options.refit = !selection.no_refit;
        (options.seed, options.tolerance, options.max_alternations) =
            (running.seed, running.tolerance, running.max_alternations);
        options.solver = running.solver;
        options.start_from.clone_from(&running.start_from);
        let mut checkpoints = Checkpoints::at(checkpoint_of(&self.output));
        (checkpoints.every, checkpoints.resume) = (running.checkpoint_every, running.resume);
        options.checkpoints = Some(checkpoints);
        options.command = repeating_arguments(
            std::env::args_os().skip(1).map(|argument| argument.to_string_lossy().into_owned()),
        );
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
            || ["--resume", "--quiet", "-q"].contains(&flag))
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
