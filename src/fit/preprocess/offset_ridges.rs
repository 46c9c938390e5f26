//! The ridges on the offsets of known rows and columns, by empirical Bayes.

use crate::cluster::Step;
use crate::error::Result;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::solver::Dataset;
use crate::stream::Array;

const ITERATIONS: usize = 12;
/// The least and the most that a prior is worth, in entries.
const PRIOR_RANGE: [f64; 2] = [1e-3, 1e4];

/// Fits both kinds of offset in turn, and after each turn sets their ridge to the noise over their
/// variance (MacKay's update).
pub(super) fn estimate(data: &Dataset, constant: f64) -> Result<[f64; 2]> {
    let (observed, cluster, unit) =
        (&data.axes[ROWS].observed, data.job.cluster(), data.curvature / data.entries as f64);
    // For each row and column: its offset, and the loss's gradient and curvature by that.
    let mut offsets =
        [Array::<f64>::zeroed(data.axes[ROWS].count)?, Array::zeroed(data.axes[COLUMNS].count)?];
    let (mut ridges, mut freedom, mut global) = ([5.0 * unit; 2], [0.0; 2], constant);
    for side in (0..ITERATIONS).flat_map(|_| SIDES.into_iter().rev()) {
        data.job.check()?;
        let (mut sums, mut loss) = (Array::<[f64; 2]>::zeroed(offsets[side].len())?, 0.0);
        for entry in observed.paced(data.axes[ROWS].local.clone()) {
            let pair = [observed.rows[entry], observed.others[entry]].map(|at| at as usize);
            let score = global
                + f64::from(observed.base(entry))
                + offsets[ROWS][pair[ROWS]]
                + offsets[COLUMNS].look_up(pair[COLUMNS]);
            let (at, weight) = (
                data.loss.expand(observed.target(entry), score),
                f64::from(observed.weight(entry)),
            );
            let sum = sums.look_up_mut(pair[side]);
            (*sum, loss) = (
                [sum[0] + weight * at.gradient, sum[1] + weight * at.curvature],
                loss + weight * at.value,
            );
        }
        cluster.sum_f64(sums.as_flattened_mut(), Step::Other);
        let (mut squares, mut total, mut used) = (0.0, 0.0, 0.0);
        freedom[side] = 0.0;
        for (offset, &[gradient, curvature]) in
            offsets[side].paced_mut().zip(sums.paced()).filter(|pair| pair.1[1] > 0.0)
        {
            let step = (gradient + ridges[side] * *offset) / (curvature + ridges[side]);
            // A loss that flattens out would ask for a huge Newton step.
            *offset -= if data.loss == crate::objective::Loss::Squared {
                step
            } else {
                step.clamp(-1.0, 1.0)
            };
            (squares, total, used) = (squares + *offset * *offset, total + *offset, used + 1.0);
            freedom[side] += curvature / (curvature + ridges[side]);
        }
        let mean = total / f64::max(used, 1.0);
        offsets[side]
            .paced_mut()
            .zip(sums.paced())
            .filter(|pair| pair.1[1] > 0.0)
            .for_each(|(offset, _)| *offset -= mean);
        global += mean;
        let noise = data.loss.dispersion(
            cluster.sum(loss) / (data.entries as f64 - freedom[ROWS] - freedom[COLUMNS]).max(1.0),
        );
        let ridge = noise * freedom[side] / (squares - total * mean).max(f64::MIN_POSITIVE);
        ridges[side] = ridge.clamp(PRIOR_RANGE[0] * unit, PRIOR_RANGE[1] * unit);
    }
    Ok(ridges)
}
