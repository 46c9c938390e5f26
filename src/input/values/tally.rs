//! What readers dropped or guessed.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::job::Job;

#[derive(Default)]
pub(crate) struct Tally {
    pub gaps: AtomicU64,
    pub means: AtomicU64,
    pub zeros: AtomicU64,
    pub no_category: AtomicU64,
    pub codes: AtomicU64,
    pub headers: AtomicU64,
    pub null_rows: AtomicU64,
    pub totals: AtomicU64,
    pub repeated_rows: AtomicU64,
    pub legacy_lines: AtomicU64,
    pub unpicked: AtomicU64,
    pub predicted: AtomicU64,
    pub broken: AtomicU64,
    pub no_hits: AtomicU64,
}

impl Tally {
    pub fn report(&self, input: &str, job: &Job) {
        for (count, what) in [
            (&self.gaps, "empty cells were read as 0"),
            (&self.means, "missing cells were filled with the mean of their column"),
            (&self.zeros, "missing cells were read as 0"),
            (&self.no_category, "missing cells are in no category"),
            (
                &self.codes,
                "cells hold the format's code for missing (PLINK's -9, its 0 beside 1 and 2, or \
                 TASSEL's -999); --no-missing-codes reads them as numbers",
            ),
            (&self.headers, "lines repeat the header and were skipped"),
            (&self.null_rows, "rows have a null list and were read as having no features"),
            (
                &self.totals,
                "lines are called Total or Sum and were read as data; remove any that is a sum",
            ),
            (&self.repeated_rows, "lines repeat an earlier row and were dropped"),
            (&self.legacy_lines, "lines are not UTF-8 and were read as Windows-1252"),
            (&self.unpicked, "lines do not meet the conditions and were left out"),
            (
                &self.predicted,
                "lines are predictions and not measurements, and were left out; to keep them, \
                 name the column that says so in --entries-ignore",
            ),
            (
                &self.broken,
                "hits are partial or broken genes and count as whole ones; pooling the hits \
                 (--pool-hits, --x-pool-hits) keeps them apart",
            ),
            (&self.no_hits, "files list nothing, and each is a row with no features"),
        ] {
            if let count @ 1.. = count.load(Relaxed) {
                job.note(format!("{input}: {count} {what}"));
            }
        }
    }
}
