//! What the user asks of a fit.

use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;

use crate::error::{Error, Result};
use crate::objective::{Loss, Penalty, PenaltyKind};
use crate::solver::{Folds, Solver};

const MOST_RANK: usize = 2048;

/// What a fold holds out together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[non_exhaustive]
pub enum HoldOut {
    /// Whole rows, to judge predictions for new rows
    Rows,
    /// Whole columns, to judge predictions for new columns
    Columns,
    /// Single pairs, to judge the filling of gaps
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
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FitOptions {
    /// By default logistic for two classes and squared otherwise.
    /// `Huber(0.0)` takes its threshold from the spread of the values.
    pub loss: Option<Loss>,
    /// The most directions of U V'. By default the rank grows while validation gains from it.
    pub rank: Option<usize>,
    /// The penalties on U and on V, used exactly. Without them a path is validated.
    pub penalties: Option<[Penalty; 2]>,
    /// Whether there is a global intercept and an offset for each column.
    pub intercept: bool,
    /// Whether every pair that is not listed is a zero, or a negative.
    pub missing_zero: bool,
    /// The penalty that the path tunes.
    pub penalty: PenaltyKind,
    /// 1 is a single split. By default 5, or a single split when the data is large.
    pub folds: Option<usize>,
    /// The most steps of the path, spread over three orders of magnitude.
    pub steps: Option<usize>,
    /// By default rows if they have features, else columns if those do, else entries.
    pub hold_out: Option<HoldOut>,
    /// (row or column, group): the members of a group are held out together.
    pub fold_groups: Vec<(String, String)>,
    /// Whether to choose the strongest penalty within one standard error of the best.
    pub one_standard_error: bool,
    /// Whether validation may choose a refit of the selected features at a tenth of the penalty.
    pub refit: bool,
    /// The rank of an added Ũ Ṽ' that uses no features.
    pub additive_rank: usize,
    /// The ridge on Ũ and Ṽ. By default it falls along the path.
    pub additive_ridge: Option<f64>,
    /// Whether the identity is appended to X, and to Y.
    pub append_identity: [bool; 2],
    /// The appended identity's penalty, as a multiple of the features'.
    pub identity_penalty: f64,
    /// (feature, multiple of its penalty). A zero makes the feature a covariate.
    pub penalty_factors: Vec<(String, f64)>,
    /// (feature, group): the members of a group are selected together.
    pub feature_groups: Vec<(String, String)>,
    /// How each half-step is solved.
    pub solver: Solver,
    /// The residual of the optimality conditions, relative to the penalty, at which to stop.
    pub tolerance: f64,
    /// The most alternations of the final fit.
    pub max_alternations: usize,
    /// Decides the folds and the first guesses at new directions.
    pub seed: u64,
    /// An earlier model to start from. Without `penalties`, its choice of penalty is used again.
    #[serde(skip)]
    pub start_from: Option<PathBuf>,
    /// Saving and resuming, which never change the result.
    #[serde(skip)]
    pub checkpoints: Option<Checkpoints>,
    /// The arguments that repeat the fit, for the model to keep.
    #[serde(skip)]
    pub command: Vec<String>,
    /// Any text of the caller's, for the model to keep. See [`Model::annotation`](crate::Model).
    #[serde(skip)]
    pub annotation: String,
}

impl Default for FitOptions {
    fn default() -> Self {
        Self {
            loss: None,
            rank: None,
            penalties: None,
            intercept: true,
            missing_zero: false,
            penalty: PenaltyKind::Group,
            folds: None,
            steps: None,
            hold_out: None,
            fold_groups: Vec::new(),
            one_standard_error: false,
            refit: true,
            additive_rank: 0,
            additive_ridge: None,
            append_identity: [false; 2],
            identity_penalty: 1.0,
            penalty_factors: Vec::new(),
            feature_groups: Vec::new(),
            solver: Solver::Auto,
            tolerance: 1e-2,
            max_alternations: 2000,
            seed: 0,
            start_from: None,
            checkpoints: None,
            command: Vec::new(),
            annotation: String::new(),
        }
    }
}

impl FitOptions {
    /// Checks what can be checked without the data. [`fit`](crate::fit) does so too.
    pub fn validate(&self) -> Result<()> {
        let within = |flag: &str, value: Option<usize>, least: usize, most: usize| match value {
            Some(value) if !(least..=most).contains(&value) => {
                Err(Error::usage(format!("{flag} is {value}"))
                    .advise(format!("give a number from {least} to {most}")))
            }
            _ => Ok(()),
        };
        within("--rank", self.rank, 1, MOST_RANK)?;
        within("--additive-rank", Some(self.additive_rank), 0, MOST_RANK)?;
        within("--folds", self.folds, 1, Folds::MOST)?;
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
        if let Some(Loss::Huber(threshold)) = self.loss {
            sized("--huber-threshold", threshold, true)?;
        }
        for (feature, factor) in &self.penalty_factors {
            sized(&format!("the penalty factor of {feature:?}"), *factor, true)?;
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
