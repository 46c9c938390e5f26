//! Dictionaries of options as the library's types.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Command, FromArgMatches, ValueEnum};
use pyo3::prelude::*;
use sgimc_stream::{
    Checkpoints, EntryOptions, FitOptions, MutationOptions, ReadOptions, TableOptions,
};

use crate::errors::UsageError;
use crate::wording::in_python;

/// How to fit.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Fitting {
    /// Fields of [`FitOptions`], as JSON.
    fields: String,
    checkpoint: Option<PathBuf>,
    checkpoint_every: f64,
    resume: bool,
}

impl Fitting {
    /// The fields that Python may pass under their own names.
    pub fn field_names() -> Vec<String> {
        let flags = FitOptions::augment_args(Command::new("fit"));
        flags.get_arguments().map(|flag| flag.get_id().to_string()).collect()
    }

    pub fn options(self) -> PyResult<FitOptions> {
        let refuse = |error| UsageError::new_err(format!("the options of a fit: {error}"));
        let fields: serde_json::Map<_, _> = serde_json::from_str(&self.fields).map_err(refuse)?;
        // One at a time, so that an error can name its option.
        for (name, value) in &fields {
            serde_json::from_value::<FitOptions>(serde_json::json!({ name: value })).map_err(
                |error| UsageError::new_err(format!("{name} is {value}\n  what to do: {error}")),
            )?;
        }
        let mut options: FitOptions = serde_json::from_value(fields.into()).map_err(refuse)?;
        if let Some(path) = self.checkpoint {
            let checkpoints = options.checkpoints.insert(Checkpoints::at(path));
            checkpoints.resume = self.resume;
            checkpoints.every = Duration::try_from_secs_f64(self.checkpoint_every)
                .map_err(|error| UsageError::new_err(format!("checkpoint_every: {error}")))?;
        }
        Ok(options)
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
                UsageError::new_err(in_python(&cause.replacen("error", "mutations", 1)))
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
