//! Dictionaries of options as the library's types.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Command, FromArgMatches, ValueEnum};
use pyo3::prelude::*;
use sgimc_stream::{
    Checkpoints, EntryOptions, FitOptions, Loss, MutationOptions, Penalty, ReadOptions,
    TableOptions,
};

use crate::errors::UsageError;

/// The fields of [`FitOptions`], with words for its enums.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Fitting {
    loss: Option<String>,
    huber_threshold: Option<f64>,
    rank: Option<usize>,
    /// The group, L1 and ridge penalty on U, then on V.
    penalties: Option<[[f64; 3]; 2]>,
    intercept: bool,
    missing_zero: bool,
    penalty: String,
    folds: Option<usize>,
    steps: Option<usize>,
    hold_out: Option<String>,
    fold_groups: Vec<(String, String)>,
    one_standard_error: bool,
    refit: bool,
    additive_rank: usize,
    additive_ridge: Option<f64>,
    append_identity: [bool; 2],
    identity_penalty: f64,
    penalty_factors: Vec<(String, f64)>,
    feature_groups: Vec<(String, String)>,
    solver: String,
    tolerance: Option<f64>,
    max_alternations: Option<usize>,
    seed: u64,
    start_from: Option<PathBuf>,
    checkpoint: Option<PathBuf>,
    checkpoint_every: f64,
    resume: bool,
    annotation: String,
}

impl Fitting {
    pub fn options(self) -> PyResult<FitOptions> {
        let mut options = FitOptions::default();
        options.loss = self.loss.map(|name| loss(&name, self.huber_threshold)).transpose()?;
        options.rank = self.rank;
        options.penalties = self
            .penalties
            .map(|sides| sides.map(|[group, l1, ridge]| Penalty { group, l1, ridge }));
        options.intercept = self.intercept;
        options.missing_zero = self.missing_zero;
        options.penalty = choice("penalty", &self.penalty)?;
        options.folds = self.folds;
        options.steps = self.steps;
        options.hold_out = self.hold_out.map(|word| choice("hold_out", &word)).transpose()?;
        options.fold_groups = self.fold_groups;
        options.one_standard_error = self.one_standard_error;
        options.refit = self.refit;
        options.additive_rank = self.additive_rank;
        options.additive_ridge = self.additive_ridge;
        options.append_identity = self.append_identity;
        options.identity_penalty = self.identity_penalty;
        options.penalty_factors = self.penalty_factors;
        options.feature_groups = self.feature_groups;
        options.solver = choice("solver", &self.solver)?;
        options.tolerance = self.tolerance.unwrap_or(options.tolerance);
        options.max_alternations = self.max_alternations.unwrap_or(options.max_alternations);
        options.seed = self.seed;
        options.start_from = self.start_from;
        options.annotation = self.annotation;
        if let Some(path) = self.checkpoint {
            let checkpoints = options.checkpoints.insert(Checkpoints::at(path));
            checkpoints.resume = self.resume;
            checkpoints.every = Duration::try_from_secs_f64(self.checkpoint_every)
                .map_err(|error| UsageError::new_err(format!("checkpoint_every: {error}")))?;
        }
        Ok(options)
    }
}

fn loss(name: &str, huber_threshold: Option<f64>) -> PyResult<Loss> {
    match name {
        "squared" => Ok(Loss::Squared),
        "logistic" => Ok(Loss::Logistic),
        "huber" => Ok(Loss::Huber(huber_threshold.unwrap_or(0.0))),
        "poisson" => Ok(Loss::Poisson),
        _ => Err(not_among("loss", name, "squared, logistic, huber, poisson")),
    }
}

fn choice<T: ValueEnum>(option: &str, word: &str) -> PyResult<T> {
    T::from_str(word, false).map_err(|_| {
        let values = T::value_variants().iter().filter_map(T::to_possible_value);
        let names: Vec<_> = values.map(|value| value.get_name().to_owned()).collect();
        not_among(option, word, &names.join(", "))
    })
}

fn not_among(option: &str, word: &str, choices: &str) -> PyErr {
    UsageError::new_err(format!("{option} is {word:?}\n  what to do: choose one of {choices}"))
}

/// How to read one input.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Reading {
    /// [`TableOptions`] as JSON.
    table: String,
    /// [`MutationOptions`] as the flags of `convert`.
    mutations: Vec<String>,
}

impl Reading {
    pub fn features(&self) -> PyResult<ReadOptions> {
        let command = MutationOptions::augment_args(Command::new("mutations").no_binary_name(true));
        let mut options = ReadOptions::default();
        options.table = self.table()?;
        options.mutations = command
            .try_get_matches_from(&self.mutations)
            .and_then(|matches| MutationOptions::from_arg_matches(&matches))
            .map_err(|error| {
                let text = error.to_string();
                let cause = text.split("\n\n").next().unwrap_or_default();
                UsageError::new_err(cause.replacen("error", "mutations", 1))
            })?;
        Ok(options)
    }

    fn table(&self) -> PyResult<TableOptions> {
        let refuse = |error| UsageError::new_err(format!("the options of a table: {error}"));
        let given: serde_json::Map<_, _> = serde_json::from_str(&self.table).map_err(refuse)?;
        // Stores must load with fields that they do not know, so serde lets a misspelling pass.
        let known = serde_json::to_value(TableOptions::default()).map_err(refuse)?;
        if let Some(unknown) = given.keys().find(|key| known.get(key).is_none()) {
            let names = known.as_object().into_iter().flat_map(|known| known.keys().cloned());
            let names = names.collect::<Vec<_>>().join(", ");
            return Err(not_among("an option of a table", unknown, &names));
        }
        serde_json::from_value(given.into()).map_err(refuse)
    }
}

/// How to read observed entries.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Labelling {
    reading: Reading,
    positive: Option<String>,
    intermediate: String,
}

impl Labelling {
    pub fn options(&self) -> PyResult<EntryOptions> {
        let mut options = EntryOptions::default();
        options.table = self.reading.table()?;
        options.positive.clone_from(&self.positive);
        options.intermediate = choice("intermediate", &self.intermediate)?;
        Ok(options)
    }
}
