//! The best short vectors for a table of scores A B': its leading singular vectors, by subspace
//! iteration. Neither the table nor A and B are held.

use nalgebra::DMatrix;

use crate::error::Result;
use crate::job::Job;
use crate::kernel::{Dense, LANE, eigen, orthonormalise, padded, vectorised};
use crate::objective::{COLUMNS, ROWS};
use crate::random::Random;

const ITERATIONS: usize = 3;
/// A squared length below this fraction of the first is rounding.
const NEGLIGIBLE: f64 = 1e-11;
/// The error is measured on so many rows, each with so many columns.
const SAMPLE: [usize; 2] = [1024, 16];

/// Writes the full vector of a side's member.
type Fill<'a> = dyn Fn(usize, usize, &mut [f32]) + Sync + 'a;

pub(super) struct Shortened {
    /// Only the first `length` numbers of each line count.
    pub sides: [Dense; 2],
    pub length: usize,
    /// The root mean square error, and the standard deviation of the scores.
    pub error: [f64; 2],
}

struct Scores<'a> {
    counts: [usize; 2],
    full_length: usize,
    fill: &'a Fill<'a>,
    job: &'a Job,
}

impl Shortened {
    pub fn of(
        counts: [usize; 2],
        full_length: usize,
        fill: &Fill,
        length: usize,
        job: &Job,
    ) -> Result<Self> {
        let (scores, mut random) = (Scores { counts, full_length, fill, job }, Random::new(0, 0));
        // A few more than are wanted make the last ones accurate.
        let mut columns = Dense::zeroed(counts[COLUMNS], padded(length + LANE / 2))?;
        columns.iter_rows_mut().for_each(|line| line.fill_with(|| random.uniform() as f32 - 0.5));
        let mut rows = Dense::zeroed(0, columns.width)?;
        // Once would leave the weak directions far from orthogonal, in single precision.
        let basis =
            |lines: &mut Dense| (0..2).for_each(|_| drop(orthonormalise(lines, NEGLIGIBLE)));
        for iteration in 0..ITERATIONS {
            job.progress("shortening", iteration as u64, ITERATIONS as u64);
            basis(&mut columns);
            rows = scores.times(COLUMNS, &columns)?;
            basis(&mut rows);
            columns = scores.times(ROWS, &rows)?;
        }
        job.progress("shortening", ITERATIONS as u64, ITERATIONS as u64);
        // The scores are now about `rows` times `columns`. Both sides get numbers of the same size.
        let (squares, rotation) = eigen(columns.gram(0..columns.rows(), &|_| 1.0));
        let balance = counts[ROWS] as f64 / counts[COLUMNS] as f64;
        for (lines, power) in [(&mut rows, 0.25), (&mut columns, -0.25)] {
            let is_real = |square: f64| square > NEGLIGIBLE * squares[0];
            let scales =
                squares.map(|it| if is_real(it) { (it * balance).powf(power) } else { 0.0 });
            lines.transform(0..lines.rows(), &(&rotation * DMatrix::from_diagonal(&scales)));
        }
        let sides = [rows, columns];
        Ok(Self { error: scores.error(&sides, length, &mut random), sides, length })
    }
}

impl Scores<'_> {
    /// The table of scores, or its transpose, times `lines`, which has one for each member of `side`.
    fn times(&self, side: usize, lines: &Dense) -> Result<Dense> {
        let (width, mut vector) = (lines.width, vec![0.0; self.full_length]);
        let mut sums = Dense::zeroed(self.full_length, width)?;
        let mut product = Dense::zeroed(self.counts[1 - side], width)?;
        vectorised!(width, |v| {
            for (member, line) in lines.iter_rows().enumerate() {
                self.job.check()?;
                (self.fill)(side, member, &mut vector);
                for (sum, &value) in sums.iter_rows_mut().zip(&vector).filter(|it| *it.1 != 0.0) {
                    v.add_scaled(sum, value, line);
                }
            }
            for (member, line) in product.iter_rows_mut().enumerate() {
                self.job.check()?;
                (self.fill)(1 - side, member, &mut vector);
                for (sum, &value) in sums.iter_rows().zip(&vector).filter(|it| *it.1 != 0.0) {
                    v.add_scaled(line, value, sum);
                }
            }
            Result::<()>::Ok(())
        })?;
        Ok(product)
    }

    fn error(&self, short: &[Dense; 2], length: usize, random: &mut Random) -> [f64; 2] {
        let [mut left, mut right] = [(); 2].map(|()| vec![0.0; self.full_length]);
        let [mut errors, mut sum, mut squares] = [0.0; 3];
        for _ in 0..SAMPLE[ROWS] {
            let row = random.below(self.counts[ROWS]);
            (self.fill)(ROWS, row, &mut left);
            for _ in 0..SAMPLE[COLUMNS] {
                let column = random.below(self.counts[COLUMNS]);
                (self.fill)(COLUMNS, column, &mut right);
                let score = f64::from(super::vectors::dot(&left, &right));
                let rough = super::vectors::dot(
                    &short[ROWS].look_up(row)[..length],
                    &short[COLUMNS].look_up(column)[..length],
                );
                errors += (score - f64::from(rough)).powi(2);
                sum += score;
                squares += score * score;
            }
        }
        let count = (SAMPLE[ROWS] * SAMPLE[COLUMNS]) as f64;
        [errors / count, squares / count - (sum / count).powi(2)].map(|it| it.max(0.0).sqrt())
    }
}
