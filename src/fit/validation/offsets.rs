//! An offset for each row and each column, with their ridges by empirical Bayes.

use super::pairs::{Pair, Pairs};
use crate::error::Result;
use crate::fit::preprocess::{Prepared, Scaling};
use crate::objective::{COLUMNS, Loss, ROWS, SIDES};
use crate::stream::Array;

const ITERATIONS: usize = 12;
/// The least and the most that a prior is worth, in entries.
const PRIOR_RANGE: [f64; 2] = [1e-3, 1e4];

pub(in crate::fit) struct Offsets {
    pub global: f64,
    /// For each member of a side: its offset, and the loss's curvature by that.
    pub members: [Array<[f64; 2]>; 2],
    pub ridges: [f64; 2],
}

impl Offsets {
    /// Fits both kinds in turn, and after each turn sets their ridge to the noise over their
    /// variance (MacKay's update). They add to `global` and to each entry's `base`.
    pub fn fit(
        prepared: &Prepared,
        pairs: &Pairs,
        (loss, scaling): (Loss, &Scaling),
        global: f64,
        base: impl Fn(usize, &Pair) -> f32,
    ) -> Result<Self> {
        let unit = loss.expected_curvature(global + f64::from(base(0, &pairs.list[0])));
        let [rows, columns] = SIDES.map(|side| Array::zeroed(prepared.input.count(side)));
        let mut offsets = Self { global, members: [rows?, columns?], ridges: [5.0 * unit; 2] };
        let mut freedom = [0.0; 2];
        for side in (0..ITERATIONS).flat_map(|_| [COLUMNS, ROWS]) {
            prepared.input.job.check()?;
            let (mut sums, mut total_loss) =
                (Array::<[f64; 2]>::zeroed(offsets.members[side].len())?, 0.0);
            for (entry, pair) in pairs.list.paced().enumerate() {
                let score = f64::from(base(entry, pair)) + offsets.score(pair);
                let target = pair.target(scaling.of(pair.at[COLUMNS] as usize));
                let (at, weight) =
                    (loss.expand(&target[..loss.target_len()], score), f64::from(pair.weight));
                let sum = sums.look_up_mut(pair.at[side] as usize);
                *sum = [sum[0] + weight * at.gradient, sum[1] + weight * at.curvature];
                total_loss += weight * at.value;
            }
            let (mut squares, mut total, mut used, ridge) = (0.0, 0.0, 0.0, offsets.ridges[side]);
            freedom[side] = 0.0;
            for (member, &[gradient, curvature]) in
                offsets.members[side].paced_mut().zip(sums.paced())
            {
                if curvature > 0.0 {
                    let offset = Self::step(loss, member[0], [gradient, curvature], ridge);
                    *member = [offset, curvature];
                    (squares, total, used) =
                        (squares + offset * offset, total + offset, used + 1.0);
                    freedom[side] += curvature / (curvature + ridge);
                }
            }
            let mean = total / f64::max(used, 1.0);
            for member in offsets.members[side].paced_mut().filter(|member| member[1] > 0.0) {
                member[0] -= mean;
            }
            offsets.global += mean;
            let left = (pairs.list.len() as f64 - freedom[ROWS] - freedom[COLUMNS]).max(1.0);
            let variance =
                (squares - total * mean).max(f64::MIN_POSITIVE) / freedom[side].max(1e-9);
            let ridge = loss.dispersion(total_loss / left) / variance;
            offsets.ridges[side] = ridge.clamp(PRIOR_RANGE[0] * unit, PRIOR_RANGE[1] * unit);
        }
        Ok(offsets)
    }

    /// An offset after one Newton step. A loss that flattens out would ask for a huge one.
    pub fn step(loss: Loss, offset: f64, [gradient, curvature]: [f64; 2], ridge: f64) -> f64 {
        let step = (gradient + ridge * offset) / (curvature + ridge);
        offset - if loss == Loss::Squared { step } else { step.clamp(-1.0, 1.0) }
    }

    pub fn score(&self, pair: &Pair) -> f64 {
        let own = |side: usize| self.members[side].look_up(pair.at[side] as usize)[0];
        self.global + own(ROWS) + own(COLUMNS)
    }
}
