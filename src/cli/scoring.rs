//! The inputs of the commands that apply a model.

use std::path::{Path, PathBuf};

use sgimc_stream::{
    Axis, Entries, Error, ErrorKind, Features, Job, Model, MutationOptions, NamingOptions, Pairs,
    Result, Store,
};

use super::input::{InputArgs, open_side, with_mutations};

#[derive(clap::Args)]
#[group(id = "scoring")]
pub struct Args {
    /// A model written by `fit`
    #[arg(long)]
    pub model: PathBuf,
    /// Features of the rows: a store, or any file or folder that `convert` reads; repeat it to join several
    #[arg(long)]
    pub x: Vec<PathBuf>,
    /// Features of the columns, if the model was fitted with some
    #[arg(long)]
    y: Vec<PathBuf>,
    /// Covariates of the rows, if the model was fitted with some
    #[arg(long, value_name = "TABLE")]
    covariates: Option<PathBuf>,
}

/// What is known of the rows and columns already.
#[derive(clap::Args)]
pub struct Known {
    /// Leave out the pairs in this table, such as those that each row has already
    #[arg(long, value_name = "PAIRS")]
    exclude: Option<PathBuf>,
    /// Entries that new rows or columns have so far, which improve their other scores
    #[arg(long, value_name = "ENTRIES")]
    given: Option<PathBuf>,
    #[command(flatten)]
    pub rows: KnownRows,
}

#[derive(clap::Args)]
pub struct KnownRows {
    /// Score every row as new, by its features alone, even if training had one of that name
    #[arg(long)]
    new_rows: bool,
    /// Give a row its own terms by its name, even if its features have changed since training
    #[arg(long, conflicts_with = "new_rows")]
    known_rows: bool,
}

impl KnownRows {
    pub fn rows(&self) -> Option<bool> {
        (self.new_rows || self.known_rows).then_some(self.known_rows)
    }
}

impl Known {
    pub fn given(
        &self,
        scoring: &Scoring,
        reading: &Reading,
        job: &Job,
    ) -> Result<Option<Entries>> {
        self.given.as_ref().map(|path| scoring.entries(Some(path), reading, job)).transpose()
    }

    pub fn pairs(&self, model: &Model, reading: &Reading, job: &Job) -> Result<Option<Pairs>> {
        self.exclude
            .as_ref()
            .map(|path| Pairs::open(path, &model.entry_options(&reading.tables.entries())?, job))
            .transpose()
    }
}

/// How those inputs are read.
#[derive(clap::Args)]
pub struct Reading {
    #[command(flatten)]
    pub tables: InputArgs,
    #[command(flatten, next_help_heading = "Reading mutations")]
    naming: NamingOptions,
}

/// What the pairs that are not listed mean.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Missing {
    /// They were not observed
    Unobserved,
    /// They are zeros, or negatives
    Zero,
}

/// A model and the features to apply it to.
pub struct Scoring {
    pub model: Model,
    x_path: Option<PathBuf>,
    x: Option<Store>,
    y: Option<Store>,
    covariates: Option<Store>,
}

impl Args {
    pub fn names_features(&self) -> bool {
        !self.x.is_empty() || !self.y.is_empty() || self.covariates.is_some()
    }

    pub fn open(&self, reading: &Reading, job: &Job) -> Result<Scoring> {
        let model = Model::load(&self.model)?;
        let mut given = MutationOptions::default();
        given.naming = reading.naming.clone();
        let inputs = [(&*self.x, reading.tables.x()), (&*self.y, reading.tables.y())];
        let [of_x, of_y] = with_mutations(&given, inputs, job);
        let covariates = self.covariates.as_ref();
        Ok(Scoring {
            x: open_side(&self.x, &model.read_options(Axis::Rows, &of_x), job)?,
            y: open_side(&self.y, &model.read_options(Axis::Columns, &of_y), job)?,
            covariates: covariates
                .map(|path| {
                    Store::open(path, &model.covariate_options(&reading.tables.covariates()), job)
                })
                .transpose()?,
            x_path: self.x.first().cloned(),
            model,
        })
    }
}

impl Scoring {
    pub fn features(&self) -> Features<'_> {
        Features { x: self.x.as_ref(), y: self.y.as_ref(), covariates: self.covariates.as_ref() }
    }

    /// The entries in `path`, or else the labels that X holds.
    pub fn entries(&self, path: Option<&Path>, reading: &Reading, job: &Job) -> Result<Entries> {
        let (x, y) = (self.x.as_ref(), self.y.as_ref());
        match (path, &self.x_path) {
            (Some(path), _) => Entries::open(
                path,
                x,
                y,
                &self.model.entry_options(&reading.tables.entries())?,
                job,
            ),
            (None, Some(path)) => {
                let options = self.model.entry_options(&reading.tables.labels())?;
                Entries::from_labels(path, x, y, &options, job)
            }
            (None, None) => {
                Err(Error::new(ErrorKind::Usage, "name the observed values with --entries"))
            }
        }
    }
}
