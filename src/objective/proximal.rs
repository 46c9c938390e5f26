//! The proximal step and the subgradients of the sparse group penalty, for one group of rows.

use fearless_simd::prelude::*;

use crate::kernel::Vectors;

/// The penalty of one group: `group · ‖rows‖₂ + Σ l1(row) · ‖row‖₁`.
#[derive(Clone, Copy)]
pub(crate) struct Thresholds<'a> {
    pub group: f32,
    pub l1: f32,
    /// p_f for each row, which multiplies `l1`.
    pub penalty_factors: &'a [f32],
}

/// Replaces `values`, y, by the z that minimises `½ Σ metric · z² − y·z` plus the penalty.
/// `values` must be zero wherever `metric` is.
#[inline(always)]
pub(crate) fn shrink<S: Simd, const L: usize>(
    v: Vectors<S, L>,
    values: &mut [f32],
    metric: &[f32],
    penalty: Thresholds<'_>,
) {
    let lanes = penalty.penalty_factors.len() * v.lanes();
    let mut squares = v.splat(0.0);
    for (row, factor) in penalty.penalty_factors.iter().enumerate() {
        for lane in row * v.lanes()..(row + 1) * v.lanes() {
            let soft = v.soften(v.load(values, lane), penalty.l1 * factor);
            squares = soft.mul_add(soft, squares);
            v.store(values, lane, soft);
        }
    }
    if squares.reduce_sum().sqrt() <= penalty.group {
        return values.chunks_exact_mut(v.width()).for_each(|row| v.clear(row));
    }
    // z = y·t / (metric·t + group), where t = ‖z‖ makes ‖y / (metric·t + group)‖ equal to 1.
    // The reciprocal of that norm is concave in t, so Newton's method climbs to the root from 0.
    let mut length = if penalty.group > 0.0 { 0.0 } else { 1.0 };
    for _ in 0..if penalty.group > 0.0 { 30 } else { 0 } {
        let (mut sum, mut slope) = (v.splat(0.0), v.splat(0.0));
        for lane in 0..lanes {
            let metric = v.load(metric, lane);
            let inverse = v.splat(1.0) / metric.mul_add(length, penalty.group);
            let ratio = v.load(values, lane) * inverse;
            sum = ratio.mul_add(ratio, sum);
            slope = (ratio * ratio).mul_add(metric * inverse, slope);
        }
        let sum = sum.reduce_sum();
        let step = (sum.sqrt() - 1.0) * sum / slope.reduce_sum();
        length += step;
        // Convergence is quadratic, so the next step would be lost in rounding.
        if step <= 1e-3 * length {
            break;
        }
    }
    for lane in 0..lanes {
        let divisor = v.load(metric, lane).mul_add(length, penalty.group).max(f32::MIN_POSITIVE);
        v.store(values, lane, v.load(values, lane) * length / divisor);
    }
}

/// Writes the subgradient at `point` that is nearest to `−gradient`, on the coordinates of `mask`.
/// Returns whether the group is zero and should stay so.
#[inline(always)]
pub(crate) fn nearest_subgradient<S: Simd, const L: usize>(
    v: Vectors<S, L>,
    subgradient: &mut [f32],
    point: &[f32],
    gradient: &[f32],
    mask: &[f32],
    penalty: Thresholds<'_>,
) -> bool {
    let (mut length, mut excess) = (v.splat(0.0), v.splat(0.0));
    for (row, factor) in penalty.penalty_factors.iter().enumerate() {
        for within in 0..v.lanes() {
            let (lane, mask) = (row * v.lanes() + within, v.load(mask, within));
            let point = v.load(point, lane) * mask;
            let soft = v.soften(v.load(gradient, lane) * mask, penalty.l1 * factor);
            (length, excess) = (point.mul_add(point, length), soft.mul_add(soft, excess));
        }
    }
    let (length, excess) = (length.reduce_sum().sqrt(), excess.reduce_sum().sqrt());
    let at_rest = length == 0.0 && excess <= penalty.group;
    let (along_point, along_excess) = match length > 0.0 {
        true => (penalty.group / length, 0.0),
        false => (0.0, if at_rest { 1.0 } else { penalty.group / excess }),
    };
    for (row, factor) in penalty.penalty_factors.iter().enumerate() {
        let l1 = penalty.l1 * factor;
        for within in 0..v.lanes() {
            let (lane, mask) = (row * v.lanes() + within, v.load(mask, within));
            let (point, descent) = (v.load(point, lane) * mask, -(v.load(gradient, lane) * mask));
            let clipped = descent.min(l1).max(-l1);
            let of_l1 = point.simd_eq(0.0).select(clipped, v.splat(l1).copysign(point));
            let of_group = point * along_point + (descent - clipped) * along_excess;
            v.store(subgradient, lane, of_l1 + of_group);
        }
    }
    at_rest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::vectorised;
    use crate::random::Random;

    #[test]
    fn the_proximal_point_beats_every_point_near_it() {
        let mut random = Random::new(7, 0);
        for case in 0..200 {
            let y: Vec<f32> = (0..32).map(|_| random.normal() as f32).collect();
            let metric: Vec<f32> = (0..32).map(|_| (2.0 * random.normal()).exp() as f32).collect();
            let (group, l1) = ([0.0, 1.0, 4.0, 9.0][case % 4], [0.0, 0.4, 1.0][case % 3]);
            let penalty = Thresholds { group, l1, penalty_factors: &[1.0, 0.5] };
            let mut z = y.clone();
            vectorised!(16, |v| shrink(v, &mut z, &metric, penalty));
            let objective = |z: &[f64]| {
                let smooth = (0..32).map(|at| {
                    let l1 = f64::from(l1 * penalty.penalty_factors[at / 16]);
                    (f64::from(metric[at]) * z[at] / 2.0 - f64::from(y[at])) * z[at]
                        + l1 * z[at].abs()
                });
                smooth.sum::<f64>() + f64::from(group) * z.iter().map(|z| z * z).sum::<f64>().sqrt()
            };
            let z: Vec<f64> = z.into_iter().map(f64::from).collect();
            for at in 0..64 {
                let mut moved = z.clone();
                moved[at / 2] += if at % 2 == 0 { 1e-2 } else { -1e-2 };
                assert!(objective(&z) <= objective(&moved) + 1e-7, "case {case}");
            }
        }
    }
}
