//! Whether a model for each column can add anything, found in one pass and before it is paid for.
//!
//! Each feature gets a z-score for its bearing on what the blend leaves unexplained: one from the
//! trained entries, and one from the held-out ones. A term can gain only if the two agree.

use std::ops::Range;

use super::recipe::Blender;
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::policy::{ONE_PERCENT, SCREENED_COLUMNS, STANDS_OUT};
use crate::kernel::{Dense, padded};
use crate::objective::ROWS;
use crate::solver::for_each_panel;

impl Blender<'_> {
    /// Whether the held-out entries of `columns` confirm effects that the terms so far have missed.
    pub(super) fn leaves_effects(&self, columns: Range<usize>) -> Result<bool> {
        let scores = self.scores(&self.level(false, &self.null().scores)?, &self.null().scores)?;
        let mut evidence = [0.0; 2];
        for first in columns.clone().step_by(SCREENED_COLUMNS) {
            for agreements in
                self.agreements(first..columns.end.min(first + SCREENED_COLUMNS), &scores)?
            {
                evidence.iter_mut().zip(agreements).for_each(|(sum, z)| *sum += z.max(0.0).powi(2));
            }
        }
        // By chance each column adds a mean of 1/2 and a variance of 5/4. The last term allows for
        // the sum's skew when the columns are few.
        let count = columns.len() as f64;
        let chance = count / 2.0 + ONE_PERCENT * (1.25 * count).sqrt() + ONE_PERCENT;
        Ok(evidence.iter().any(|&sum| sum > chance))
    }

    /// For each column, the z-scores of a ridge's and of a lasso's first step on held-out entries.
    fn agreements(&self, columns: Range<usize>, scores: &[f32]) -> Result<Vec<[f64; 2]>> {
        let Some(x) = &self.prepared.statistics[ROWS] else { return Ok(Vec::new()) };
        // For each column and kind: Σ effect · held-out z, and Σ effect².
        let mut sums = vec![[[0.0; 2]; 2]; columns.len()];
        let residuals = self.residuals(columns, scores)?;
        for_each_panel(self.data.job, &x.candidates, &residuals, &mut |features, products| {
            for (&feature, products) in features.iter().zip(products.chunks_exact(residuals.width))
            {
                let (spread, factor) =
                    (x.spreads.look_up(feature as usize), x.candidates.penalty_factor(feature));
                if spread == 0.0 || factor == 0.0 {
                    continue;
                }
                for (sums, pair) in sums.iter_mut().zip(products.as_chunks::<2>().0) {
                    let [trained, held_out] = pair.map(|product| product / spread);
                    let sparse = trained - trained.clamp(-STANDS_OUT, STANDS_OUT);
                    for (sums, effect) in sums.iter_mut().zip([trained, sparse]) {
                        let effect = f64::from(effect * (spread / factor).powi(2));
                        *sums = [sums[0] + effect * f64::from(held_out), sums[1] + effect * effect];
                    }
                }
            }
            Ok(())
        })?;
        let z = |[sum, squares]: [f64; 2]| sum / squares.sqrt().max(f64::MIN_POSITIVE);
        Ok(sums.into_iter().map(|kinds| kinds.map(z)).collect())
    }

    /// The loss's gradients, in two coordinates for each column: of its trained entries and of
    /// those that the first fold holds out. Each has a sum of 0 and a length of 1.
    fn residuals(&self, columns: Range<usize>, scores: &[f32]) -> Result<Dense> {
        let (rows, observed) = (&self.data.axes[ROWS], &self.data.axes[ROWS].observed);
        let entries = || {
            let all = observed.paced(rows.local.clone());
            all.filter(|&entry| columns.contains(&(observed.others[entry] as usize))).map(|entry| {
                let column = observed.others[entry] as usize - columns.start;
                let at = self.data.loss.expand(observed.target(entry), scores[entry].into());
                let coordinate = 2 * column + usize::from(observed.parts[entry] == 0);
                (entry, coordinate, f64::from(observed.weight(entry)) * at.gradient)
            })
        };
        let mut moments = vec![[0.0; 3]; 2 * columns.len()];
        for (_, at, gradient) in entries() {
            let [count, sum, squares] = moments[at];
            moments[at] = [count + 1.0, sum + gradient, squares + gradient * gradient];
        }
        self.data.job.cluster().sum_f64(moments.as_flattened_mut(), Step::Other);
        let mut residuals = Dense::zeroed(rows.count, padded(moments.len()))?;
        for (entry, at, gradient) in entries() {
            let [count, sum, squares] = moments[at];
            let length = (squares - sum * sum / count).max(1e-30).sqrt();
            residuals.look_up_mut(observed.rows[entry] as usize)[at] +=
                ((gradient - sum / count) / length) as f32;
        }
        Ok(residuals)
    }
}
