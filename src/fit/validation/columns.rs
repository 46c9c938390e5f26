//! The held-out loss of each column, and the choice that it makes along a path.

use super::folds::Folds;
use crate::cluster::Step;
use crate::fit::policy::COLUMN_GAIN;
use crate::objective::{COLUMNS, Loss, ROWS};
use crate::solver::Dataset;

pub(in crate::fit) struct ColumnLosses {
    pub sums: Vec<f64>,
    /// The held-out entries.
    pub counts: Vec<f64>,
}

impl ColumnLosses {
    /// From a score for each of this rank's entries.
    pub fn of(data: &Dataset, folds: &Folds, scores: &[f32]) -> Self {
        let (observed, [mut sums, mut counts]) =
            (&data.axes[ROWS].observed, [(); 2].map(|()| vec![0.0; data.axes[COLUMNS].count]));
        for entry in observed
            .paced(data.axes[ROWS].local.clone())
            .filter(|&entry| usize::from(observed.parts[entry]) < folds.fitted)
        {
            let (column, loss) = (
                observed.others[entry] as usize,
                data.loss.expand(observed.target(entry), scores[entry].into()),
            );
            sums[column] += f64::from(observed.weight(entry)) * loss.value.min(1e25);
            counts[column] += 1.0;
        }
        [&mut sums, &mut counts]
            .into_iter()
            .for_each(|sums| data.job.cluster().sum_f64(sums, Step::Other));
        Self { sums, counts }
    }
}

/// A weight for each step of a path, from a column's summed `losses` on `count` entries.
///
/// The lowest of a noisy curve is a poor guess at its bottom, so steps count by their likelihood.
/// All goes to the first, the null model, unless the column clearly gains. `sparing` gives all to
/// the first step that is nearly as likely as the best.
pub(in crate::fit) fn soft_choice(
    loss: Loss,
    losses: &[f64],
    count: f64,
    sparing: bool,
) -> Vec<f64> {
    let lowest = losses.iter().copied().fold(f64::INFINITY, f64::min);
    let excess = Vec::from_iter(
        losses.iter().map(|sum| (sum - lowest) / loss.dispersion(lowest / count.max(1.0))),
    );
    let first_good = excess.iter().position(|&excess| excess < COLUMN_GAIN).unwrap_or(0);
    if sparing || first_good == 0 {
        return (0..losses.len()).map(|step| f64::from(step == first_good)).collect();
    }
    let total: f64 = excess.iter().map(|excess| (-excess).exp()).sum();
    excess.iter().map(|excess| (-excess).exp() / total).collect()
}
