//! What the user asks of a fit. A field here is also a flag of `fit` and a keyword in Python.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{ArgAction, PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, FromArgMatches, ValueEnum};
use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Error, Result};
use crate::objective::{Loss, Penalty, PenaltyKind};

const MOST_RANK: usize = 2048;
/// A fold's number must fit in a byte.
const MOST_FOLDS: usize = 100;
const CHOOSING: &str = "Choosing the penalty";
const RUNNING: &str = "Running";

/// How a half-step minimises its quadratic model. Both reach the same optimum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ValueEnum)]
#[non_exhaustive]
pub enum Solver {
    /// By the shape of the problem
    #[default]
    Auto,
    /// ADMM with conjugate gradients, which streams and scales across threads and machines
    Admm,
    /// Block coordinate descent wherever it applies, which suits small and correlated data
    Cd,
}

impl ValueEnum for Loss {
    fn value_variants<'a>() -> &'a [Self] {
        Self::NAMED
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(self.name().into())
    }
}

/// What a fold holds out together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[non_exhaustive]
pub enum HoldOut {
    /// Whole rows, to judge predictions for new rows
    Rows,
    /// Whole columns, to judge predictions for new columns
    Columns,
    /// Single pairs, to judge the filling of gaps
    #[value(alias = "gaps")]
    Entries,
}

/// Where and how often a fit saves its state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checkpoints {
    /// The file. The caller removes it once the model is safe.
    pub path: PathBuf,
    /// The least time between two checkpoints. One is also written when the job is stopped.
    pub every: Duration,
    /// Whether to go on from the file, if it exists.
    pub resume: bool,
}

impl Checkpoints {
    /// A checkpoint each minute, starting afresh.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), every: Duration::from_secs(60), resume: false }
    }
}

/// The model to fit. The defaults choose everything by validation.
#[derive(Clone, Debug, Serialize, Deserialize, Args)]
#[command(next_help_heading = "Model", about = None, long_about = None)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FitOptions {
    /// How a score is compared with a value [default: logistic for two classes, interval for censored
    /// values, else squared]
    #[arg(long, value_enum)]
    #[serde(deserialize_with = "optional_word")]
    pub loss: Option<Loss>,
    /// The error beyond which the Huber loss is linear [default: from the values' spread]
    #[arg(long, value_name = "SIZE", requires = "loss", hide_short_help = true)]
    #[serde(skip_serializing)]
    pub huber_threshold: Option<f64>,
    /// The most components shared between the columns [default: grows while validation gains]
    #[arg(long, value_name = "K")]
    pub rank: Option<usize>,
    /// The penalties on U and on V, used exactly. Without them a path is validated.
    #[arg(skip)]
    pub penalties: Option<[Penalty; 2]>,
    /// Whether there is a global intercept and an offset for each column.
    #[arg(long = "no-intercept", action = ArgAction::SetFalse)]
    #[arg(help = "Fit no intercept and no offsets of the columns")]
    pub intercept: bool,
    /// Whether every pair that is not listed is a zero, or a negative.
    #[arg(skip)]
    pub missing_zero: bool,
    /// Whether validation may add other terms to the paper's, where no option names a part of that.
    #[arg(skip = true)]
    pub blend: bool,
    /// Try only these terms, by their keys in `info --json` [default: all that suit the data]
    #[arg(long, value_name = "A,B", value_delimiter = ',', hide_short_help = true)]
    pub terms: Vec<String>,
    /// With --missing zero: a row of X that lists no pair is new, and not a row of zeros
    #[arg(long, hide_short_help = true)]
    pub empty_rows_are_new: bool,
    /// With --missing zero: rank the listed pairs, and trust each more for a higher count
    #[arg(long, hide_short_help = true)]
    pub confidence: bool,
    /// Whether the fit also looks for [findings](crate::Model::findings). It changes no prediction.
    #[arg(long = "no-findings", action = ArgAction::SetFalse, hide_short_help = true)]
    #[arg(help = "Do not look for findings, which saves time and changes no prediction")]
    #[serde(skip_serializing)]
    pub search_findings: bool,
    /// Fit the paper's model alone, and tune this penalty [default: try and blend several terms]
    #[arg(long, value_enum, value_name = "KIND", default_value_t, hide_default_value = true, help_heading = CHOOSING)]
    #[serde(deserialize_with = "word")]
    pub penalty: PenaltyKind,
    /// Folds of the validation; 1 is a single split [default: 5, or 1 for large data]
    #[arg(long, value_name = "N", help_heading = CHOOSING)]
    pub folds: Option<usize>,
    /// At most this many steps, over a thousandfold range [default: until the loss turns]
    #[arg(long, value_name = "N", help_heading = CHOOSING)]
    pub steps: Option<usize>,
    /// What a fold holds out [default: rows if they have features, else columns if those do]
    #[arg(long, value_enum, value_name = "UNIT", help_heading = CHOOSING)]
    #[serde(deserialize_with = "optional_word")]
    pub hold_out: Option<HoldOut>,
    /// (row or column, group): the members of a group are held out together.
    #[arg(skip)]
    pub fold_groups: Vec<(String, String)>,
    /// Whether such groups are made from the features, in place of `fold_groups`.
    #[arg(skip)]
    pub auto_groups: bool,
    /// Whether to choose the strongest penalty within one standard error of the best.
    #[arg(long = "rule", value_name = "RULE", default_value = "best", help_heading = CHOOSING)]
    #[arg(action = ArgAction::Set, value_parser = rule(), help = "Which step of the path to take")]
    pub one_standard_error: bool,
    /// Whether validation may choose a refit of the selected features at a tenth of the penalty.
    #[arg(long = "no-refit", action = ArgAction::SetFalse, help_heading = CHOOSING)]
    #[arg(hide_short_help = true, help = "Do not try a refit of the selected features")]
    pub refit: bool,
    /// Add a term of this rank that uses no features, for what they cannot explain
    #[arg(long, value_name = "K", default_value_t = 0, hide_short_help = true)]
    pub additive_rank: usize,
    /// The ridge on that term [default: falls along the path]
    #[arg(long, value_name = "SIZE", requires = "additive_rank", hide_short_help = true)]
    pub additive_ridge: Option<f64>,
    /// Whether the identity is appended to X, and to Y.
    #[arg(skip)]
    pub append_identity: [bool; 2],
    /// The penalty on an appended identity, as a multiple of the features'
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, hide_short_help = true)]
    pub identity_penalty: f64,
    /// (feature, multiple of its penalty). A zero makes the feature a covariate.
    #[arg(skip)]
    pub penalty_factors: Vec<(String, f64)>,
    /// (feature, group): the members of a group are selected together.
    #[arg(skip)]
    pub feature_groups: Vec<(String, String)>,
    /// How each half-step is solved
    #[arg(long, value_enum, default_value_t, hide_short_help = true, help_heading = RUNNING)]
    #[serde(deserialize_with = "word")]
    pub solver: Solver,
    /// The residual of the optimality conditions, relative to the penalty, at which to stop
    #[arg(long, value_name = "SIZE", default_value_t = 0.01, hide_short_help = true, help_heading = RUNNING)]
    pub tolerance: f64,
    /// The most alternations between U and V in the final fit
    #[arg(long, value_name = "N", default_value_t = 2000, hide_short_help = true, help_heading = RUNNING)]
    pub max_alternations: usize,
    /// Decides the folds and the first guesses
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = RUNNING)]
    pub seed: u64,
    /// Start from an earlier model, with its plan and its penalty unless you give others
    #[arg(long, value_name = "MODEL", help_heading = RUNNING)]
    #[serde(skip_serializing)]
    pub start_from: Option<PathBuf>,
    /// Refit a model to all entries, old and new, with the terms, penalties and weights that it has
    #[arg(long, value_name = "MODEL", help_heading = RUNNING, conflicts_with = "start_from")]
    #[serde(skip_serializing)]
    pub update: Option<PathBuf>,
    /// Saving and resuming, which never change the result.
    #[arg(skip)]
    #[serde(skip)]
    pub checkpoints: Option<Checkpoints>,
    /// The arguments that repeat the fit, for the model to keep.
    #[arg(skip)]
    #[serde(skip)]
    pub command: Vec<String>,
    /// Any text of the caller's, for the model to keep. See [`Model::annotation`](crate::Model).
    #[arg(skip)]
    #[serde(skip_serializing)]
    pub annotation: String,
}

impl Default for FitOptions {
    /// What the command line gives without a flag.
    fn default() -> Self {
        let matches = Self::augment_args(clap::Command::new("fit")).get_matches_from(["fit"]);
        Self::from_arg_matches(&matches).expect("no flag is required")
    }
}

fn rule() -> impl TypedValueParser<Value = bool> {
    let shorter = "The strongest penalty within one standard error of that, for fewer features";
    let best = PossibleValue::new("best").help("The lowest validation loss");
    PossibleValuesParser::new([best, PossibleValue::new("1se").alias("one-se").help(shorter)])
        .map(|rule| rule != "best")
}

/// Reads a choice by the word that its flag takes.
fn word<'de, D: Deserializer<'de>, T: ValueEnum>(from: D) -> Result<T, D::Error> {
    T::from_str(&String::deserialize(from)?, false).map_err(|_| {
        let words = T::value_variants().iter().filter_map(T::to_possible_value);
        let words: Vec<_> = words.map(|word| word.get_name().to_owned()).collect();
        serde::de::Error::custom(format!("choose one of {}", words.join(", ")))
    })
}

fn optional_word<'de, D: Deserializer<'de>, T: ValueEnum>(from: D) -> Result<Option<T>, D::Error> {
    word(from).map(Some)
}

impl FitOptions {
    pub(super) fn table_bytes(&self) -> usize {
        let groups = self
            .fold_groups
            .iter()
            .chain(&self.feature_groups)
            .map(|(name, group)| name.len() + group.len());
        let texts = groups.chain(self.penalty_factors.iter().map(|(name, _)| name.len()));
        texts.map(|text| crate::stream::budget::table_bytes(1, text)).sum()
    }

    /// A copy without the tables of names, which may be large.
    pub(super) fn without_tables(&self) -> Self {
        Self {
            fold_groups: Vec::new(),
            penalty_factors: Vec::new(),
            feature_groups: Vec::new(),
            terms: self.terms.clone(),
            start_from: self.start_from.clone(),
            update: self.update.clone(),
            checkpoints: self.checkpoints.clone(),
            command: self.command.clone(),
            annotation: self.annotation.clone(),
            ..*self
        }
    }

    /// Checks what can be checked without the data. [`fit`](crate::fit) does so too.
    pub fn validate(&self) -> Result<()> {
        let within = |flag: &str, value: Option<usize>, least: usize, most: usize| match value {
            Some(value) if !(least..=most).contains(&value) => {
                Err(Error::usage(format!("{flag} is {value}"))
                    .advise(format!("give a number from {least} to {most}")))
            }
            _ => Ok(()),
        };
        if self.update.is_some() && self.start_from.is_some() {
            return Err(Error::usage("--update cannot go with --start-from"));
        }
        within("--rank", self.rank, 1, MOST_RANK)?;
        within("--additive-rank", Some(self.additive_rank), 0, MOST_RANK)?;
        within("--folds", self.folds, 1, MOST_FOLDS)?;
        within("--steps", self.steps, 2, 1000)?;
        within("--max-alternations", Some(self.max_alternations), 1, 1 << 20)?;
        let sized = |what: &str, value: f64, zero_allowed: bool| match value {
            _ if (1e-30..=1e30).contains(&value) || (zero_allowed && value == 0.0) => Ok(()),
            _ => Err(Error::usage(format!("{what} is {value}")).advise(format!(
                "give a finite number {}",
                if zero_allowed { "that is not negative" } else { "above 0" }
            ))),
        };
        sized("--tolerance", self.tolerance, false)?;
        sized("--identity-penalty", self.identity_penalty, false)?;
        sized("--additive-ridge", self.additive_ridge.unwrap_or(1.0), false)?;
        sized("--huber-threshold", self.huber_threshold.unwrap_or(0.0), true)?;
        if let Some(Loss::Huber(threshold)) = self.loss {
            sized("--huber-threshold", threshold, true)?;
        }
        for (feature, factor) in &self.penalty_factors {
            sized(&format!("the penalty factor of {feature:?}"), *factor, true)?;
        }
        for (flag, is_given) in
            [("--empty-rows-are-new", self.empty_rows_are_new), ("--confidence", self.confidence)]
        {
            if is_given && !self.missing_zero && self.start_from.is_none() && self.update.is_none()
            {
                return Err(Error::usage(format!("{flag} is for implicit feedback"))
                    .advise("add --missing zero"));
            }
        }
        let Some([u, v]) = self.penalties else { return Ok(()) };
        for penalty in [u, v] {
            sized("the penalty --lambda", penalty.group, true)?;
            sized("the penalty --l1", penalty.l1, true)?;
            sized("the penalty --ridge", penalty.ridge, true)?;
        }
        if u.is_zero() != v.is_zero() {
            let (held, free) = if v.is_zero() { ("U", "V") } else { ("V", "U") };
            return Err(Error::usage(format!(
                "only {held} has a penalty, so {free} could grow without end"
            ))
            .advise(format!("penalise both, for example with --ridge-{} 1", free.to_lowercase())));
        }
        if self.additive_rank > 0 && self.additive_ridge.is_none() {
            return Err(Error::usage(
                "the additive term has no penalty, while U and V were given theirs",
            )
            .advise("add --additive-ridge"));
        }
        Ok(())
    }
}
