//! Folds for repeating a whole fit. They are dealt as a default fit deals its own.

use super::input::Input;
use super::options::FitOptions;
use super::preprocess::Prepared;
use super::search::note_relatives;
use super::validation::{Folds, Splits};
use crate::error::Result;
use crate::findings::Kinship;
use crate::job::Job;
use crate::model::Features;
use crate::objective::ROWS;
use crate::random::mix;
use crate::store::entries::Entries;

pub(crate) struct OuterFolds {
    splits: Splits,
    /// Whether rows, and whether columns, are held out whole.
    pub hides: [bool; 2],
    /// Of the data, the options and the folds.
    pub hash: u64,
}

impl OuterFolds {
    pub fn deal(
        features: Features<'_>,
        entries: &Entries,
        options: &FitOptions,
        count: usize,
        job: &Job,
    ) -> Result<Self> {
        let (stores, covariates) = ([features.x, features.y], features.covariates);
        let input = Input { stores, covariates, entries, tables: options, job };
        input.refuse_mismatches()?;
        let FitOptions { loss, intercept, missing_zero, empty_rows_are_new, confidence, .. } =
            *options;
        let dealing = FitOptions {
            folds: Some(count),
            hold_out: options.hold_out,
            auto_groups: options.auto_groups,
            seed: mix(options.seed),
            loss,
            intercept,
            missing_zero,
            empty_rows_are_new,
            confidence,
            ..FitOptions::default()
        };
        let prepared = Prepared::new(&input, &dealing, true, false)?;
        let hides = prepared.splits.first_choice(&prepared.plan);
        if hides[ROWS]
            && prepared.splits.groups(ROWS).is_none()
            && let Some(x) = prepared.regressors(ROWS)?
        {
            note_relatives(&Kinship::of(&x, &prepared.in_use[ROWS], job)?, job);
        }
        let settings =
            serde_json::json!([super::checkpoint::as_json(options), count, options.start_from]);
        let hash = input.hash(&[]) ^ xxhash_rust::xxh3::xxh3_64(settings.to_string().as_bytes());
        Ok(Self { splits: prepared.splits, hides, hash })
    }

    fn folds(&self) -> Folds<'_> {
        self.splits.hiding(self.hides)
    }

    pub fn count(&self) -> usize {
        self.folds().dealt
    }

    pub fn of_pair(&self, row: usize, column: u32) -> usize {
        self.folds().of_pair(row as u32, column)[0].into()
    }

    /// The independent unit of a row or a column: its group, its first twin, or itself.
    pub fn unit(&self, side: usize, member: u32) -> u32 {
        self.splits.unit(side, member)
    }

    /// What is held out, in a word.
    pub fn noun(&self) -> &'static str {
        self.folds().noun()
    }
}
