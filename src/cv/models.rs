//! The model of each outer fold: fitted, or read back from a run that was stopped.

use std::fs;
use std::path::PathBuf;

use crate::error::{OnFile, Result};
use crate::fit::{FitOptions, OuterFolds, fit};
use crate::job::Job;
use crate::model::{Features, Model};
use crate::objective::ROWS;
use crate::store::entries::Entries;

pub(super) struct FoldModels<'a> {
    options: &'a FitOptions,
    folds: &'a OuterFolds,
    job: &'a Job,
}

impl<'a> FoldModels<'a> {
    pub fn new(options: &'a FitOptions, folds: &'a OuterFolds, job: &'a Job) -> Result<Self> {
        if let Some(checkpoints) =
            options.checkpoints.as_ref().filter(|_| job.cluster().rank() == 0)
        {
            fs::create_dir_all(&checkpoints.path).on_file(&checkpoints.path)?;
        }
        Ok(Self { options, folds, job })
    }

    /// Its name has a hash of the data and the options, so another run's files are never taken for it.
    fn file(&self, fold: usize, kind: &str) -> Option<PathBuf> {
        let folder = &self.options.checkpoints.as_ref()?.path;
        Some(folder.join(format!("{:016x}-{}.{kind}", self.folds.hash, fold + 1)))
    }

    pub fn get(&self, fold: usize, features: Features<'_>, training: &Entries) -> Result<Model> {
        let (job, saved) = (self.job, self.file(fold, "model"));
        let resumes = self.options.checkpoints.as_ref().is_some_and(|it| it.resume);
        let finished = saved.as_ref().filter(|path| resumes && path.exists());
        job.cluster().agree(finished.is_some().into(), "checkpoint")?;
        if let Some(path) = finished {
            job.log(format!("resuming from {}", path.display()));
            return Model::load(path);
        }
        let mut options = self.options.clone();
        options.search_findings = false;
        // A row that is held out has no entries, and must not be trained on as a row of zeros.
        options.empty_rows_are_new |= options.missing_zero && self.folds.hides[ROWS];
        if let (Some(checkpoints), Some(path)) =
            (&mut options.checkpoints, self.file(fold, "checkpoint"))
        {
            checkpoints.path = path;
        }
        let model = job.muted(|| fit(features, training, &options, job))?;
        if let Some(path) = saved.filter(|_| job.cluster().rank() == 0) {
            model.save(path)?;
        }
        Ok(model)
    }

    /// What cannot be removed is harmless, and the folder stays if another run has files in it.
    pub fn remove(&self) {
        let Some(checkpoints) =
            self.options.checkpoints.as_ref().filter(|_| self.job.cluster().rank() == 0)
        else {
            return;
        };
        for fold in 0..self.folds.count() {
            for file in ["model", "checkpoint"].into_iter().filter_map(|kind| self.file(fold, kind))
            {
                let _ = fs::remove_file(file);
            }
        }
        let _ = fs::remove_dir(&checkpoints.path);
    }
}
