//! The synthetic experiment of Nazarov et al.: Gaussian features on both sides.

use std::path::Path;

use super::files::{Triples, write_features};
use super::{Simulated, require, require_noise, require_share, require_sizes, stream};
use crate::error::{OnFile, Result};
use crate::input::{Batch, Code};
use crate::job::Job;
use crate::stream::{Array, pace};

/// The standard deviation of a feature.
const SPREAD: f64 = 0.05;

const X: u8 = 0;
const Y: u8 = 1;
const SAMPLING: u8 = 2;

/// The paper's synthetic data: Gaussian features on both sides, of which the first few matter
///
/// An entry is the dot product of the first features of its row and of its column. Those in
/// train.csv have noise added, and those in test.csv do not.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Paper {
    /// Rows of the matrix
    #[arg(long, value_name = "N", default_value_t = Self::default().rows)]
    pub rows: usize,
    /// Columns of the matrix
    #[arg(long, value_name = "N", default_value_t = Self::default().columns)]
    pub columns: usize,
    /// Features on each side, the paper's d
    #[arg(short = 'd', long, value_name = "N", default_value_t = Self::default().features)]
    pub features: usize,
    /// Features on each side that matter, which is the true rank
    #[arg(long, value_name = "K", default_value_t = Self::default().rank)]
    pub rank: usize,
    /// The share of the matrix that goes into train.csv
    #[arg(long, value_name = "SHARE", default_value_t = Self::default().observed)]
    pub observed: f64,
    /// How many of the other entries go into test.csv, at most
    #[arg(long, value_name = "N", default_value_t = Self::default().test_entries)]
    pub test_entries: usize,
    /// The standard deviation of the noise
    #[arg(long, value_name = "SD", default_value_t = Self::default().noise)]
    pub noise: f64,
    /// Another seed gives another data set
    #[arg(long, value_name = "N", default_value_t = Self::default().seed)]
    pub seed: u64,
}

impl Default for Paper {
    fn default() -> Self {
        Self {
            rows: 800,
            columns: 1600,
            features: 100,
            rank: 25,
            observed: 0.02,
            test_entries: 100_000,
            noise: 0.005,
            seed: 0,
        }
    }
}

/// Writes `x.parquet`, `y.parquet`, `train.csv`, `test.csv` and `truth.csv`. In the truth, `column`
/// is the feature of Y that a feature of X is paired with.
pub fn paper(options: &Paper, folder: &Path, job: &Job) -> Result<Simulated> {
    let &Paper { rows, columns, features, rank, .. } = options;
    require_sizes(&[("--rows", rows), ("--columns", columns), ("--features", features)])?;
    require((1..=features).contains(&rank), "--rank must be from 1 to --features")?;
    require_share("--observed", options.observed)?;
    require_noise(options.noise)?;
    std::fs::create_dir_all(folder).on_file(folder)?;

    let write_side = |side, count, path: &Path| {
        let fill = |row: usize, batch: &mut Batch| {
            (0..)
                .map(Code)
                .zip(options.side(side, row).take(features))
                .for_each(|(code, x)| batch.push(code, x));
            batch.end_run(Code(row as u32));
        };
        write_features(path, count, fill, job)
    };
    let (x, y) = (folder.join("x.parquet"), folder.join("y.parquet"));
    let summary = write_side(X, rows, &x)?;
    write_side(Y, columns, &y)?;
    let [train, test] = options.entries(folder, job)?;
    let planted: Vec<_> = (0..rank).map(|feature| feature.to_string()).collect();
    let mut truth = Triples::truth(folder)?;
    planted.iter().try_for_each(|feature| truth.push(feature, feature, 1))?;
    let (train, test, truth) = (train.commit()?, test.commit()?, truth.commit()?);
    Ok(Simulated { x, y: Some(y), train, test, truth, summary, planted })
}

impl Paper {
    /// The features of a row of X or of Y. More features leave the first ones as they were.
    fn side(&self, side: u8, row: usize) -> impl Iterator<Item = f32> {
        let mut random = stream(self.seed, side, row);
        std::iter::repeat_with(move || (SPREAD * random.normal()) as f32)
    }

    /// Visits every pair, and takes each with the chance that makes the counts exact.
    fn entries(&self, folder: &Path, job: &Job) -> Result<[Triples; 2]> {
        let [mut train, mut test] = Triples::entries(folder)?;
        let y = Array::collect(
            (0..self.columns).flat_map(|column| self.side(Y, column).take(self.rank)),
        )?;
        let mut pairs_left = self.rows * self.columns;
        let mut train_left = ((self.observed * pairs_left as f64).round() as usize).min(pairs_left);
        let mut test_left = self.test_entries.min(pairs_left - train_left);
        let mut random = stream(self.seed, SAMPLING, 0);
        for row in 0..self.rows {
            job.check()?;
            let x: Vec<f32> = self.side(X, row).take(self.rank).collect();
            for (column, y) in y.chunks(self.rank).enumerate() {
                pace(size_of_val(y));
                let exact =
                    || x.iter().zip(y).map(|(&x, &y)| f64::from(x) * f64::from(y)).sum::<f64>();
                let lot = random.below(pairs_left);
                if lot < train_left {
                    train.push(row, column, (exact() + self.noise * random.normal()) as f32)?;
                    train_left -= 1;
                } else if lot < train_left + test_left {
                    test.push(row, column, exact() as f32)?;
                    test_left -= 1;
                }
                pairs_left -= 1;
            }
        }
        Ok([train, test])
    }
}
