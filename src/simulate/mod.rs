//! Data sets whose truth is known, for trying the program and for measuring it.
//!
//! Each writes its files into a folder. The same options give the same files, for any threads
//! and budget. `truth.csv` lists the planted features as `feature,column,effect`.

mod cohort;
mod files;
mod panel;
mod paper;
mod zipf;
mod zipf_rows;

use std::path::PathBuf;

pub use cohort::{Cohort, cohort};
pub use panel::{Panel, panel};
pub use paper::{Paper, paper};
pub use zipf::{Zipf, zipf};

use crate::error::{Error, Result};
use crate::store::Summary;

/// The files of a simulated data set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Simulated {
    /// The features of the rows.
    pub x: PathBuf,
    /// The features of the columns, if they have any.
    pub y: Option<PathBuf>,
    /// The entries to fit.
    pub train: PathBuf,
    /// Other entries, to evaluate on.
    pub test: PathBuf,
    /// The planted features.
    pub truth: PathBuf,
    /// The size of X.
    pub summary: Summary,
    /// The names of the features of X that the entries depend on.
    pub planted: Vec<String>,
}

fn require(holds: bool, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::usage(rule)) }
}

fn require_share(flag: &str, share: f64) -> Result<()> {
    require((0.0..=1.0).contains(&share), &format!("{flag} must be from 0 to 1"))
}

fn require_noise(noise: f64) -> Result<()> {
    require((0.0..=1e30).contains(&noise), "--noise must be a number, 0 or more")
}

/// Sizes must be at least 1, and within what a store can number.
fn require_sizes(sizes: &[(&str, usize)]) -> Result<()> {
    sizes.iter().try_for_each(|(flag, size)| {
        require((1..1 << 31).contains(size), &format!("{flag} must be from 1 to 2147483647"))
    })
}

/// Independent streams of random numbers: one for each purpose and item.
fn stream(seed: u64, purpose: u8, item: usize) -> crate::random::Random {
    crate::random::Random::new(seed, u64::from(purpose) << 56 | item as u64)
}
