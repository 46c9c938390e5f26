//! The leading principal components of a side's features, by subspace iteration.

use nalgebra::DMatrix;

use super::regressors::Regressors;
use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::kernel::{Dense, LANE, eigen, orthonormalise, padded};
use crate::random::Random;

/// An eigenvalue below this fraction of the first is rounding.
const NEGLIGIBLE: f64 = 1e-5;

pub(crate) struct Components {
    /// The sum of squares of each, largest first.
    pub variances: Vec<f64>,
    /// A line for each feature. A row's vector is its features times those, plus `constant`.
    pub lines: Dense,
    pub constant: Vec<f32>,
    pub vectors: Dense,
}

impl Components {
    /// Up to `most` of them, of the rows in use, with the ridge's scales. Every rank must call it.
    pub fn of(
        x: &Regressors,
        in_use: &[u8],
        most: usize,
        centred: bool,
        seed: u64,
        cluster: &dyn Cluster,
    ) -> Result<Self> {
        let rows = in_use.iter().filter(|&&used| used != 0).count();
        let all = rows.min(x.features.len());
        // A few more than are wanted make the last ones accurate.
        let mut basis = Dense::zeroed(x.rows, padded(most.min(all + 4)))?;
        let mut random = Random::new(seed, 11);
        basis.iter_rows_mut().for_each(|row| row.fill_with(|| random.uniform() as f32 - 0.5));
        for _ in 0..if all < basis.width { 1 } else { 3 } {
            basis.centre(in_use, centred);
            basis = by_lanes(cluster, &basis, x.rows, &|it| x.expand(&x.coefficients(it)?))?;
            basis.centre(in_use, centred);
            // Once would leave the weak directions far from orthogonal, in single precision.
            orthonormalise(&mut basis, NEGLIGIBLE * NEGLIGIBLE);
            orthonormalise(&mut basis, NEGLIGIBLE);
        }
        basis.centre(in_use, centred);
        let mut lines = by_lanes(cluster, &basis, x.features.len(), &|it| x.coefficients(it))?;
        let mut vectors = by_lanes(cluster, &lines, x.rows, &|it| x.expand(it))?;
        let projected = basis.cross(&vectors, 0..x.rows, &|_| 1.0);
        let (values, rotation) = eigen((&projected + projected.transpose()) / 2.0);
        let is_real = |value: f64| value > NEGLIGIBLE * values[0];
        let scales = values.map(|value| if is_real(value) { value.powf(-0.5) } else { 0.0 });
        let rotation = rotation * DMatrix::from_diagonal(&scales);
        lines.transform(0..lines.rows(), &rotation);
        vectors.transform(0..x.rows, &rotation);
        let variances = Vec::from_iter(values.iter().copied().take_while(|&value| is_real(value)));
        let width = padded(variances.len());
        let (lines, mut vectors) = (lines.with_width(width)?, vectors.with_width(width)?);
        let constant = vectors.centre(in_use, centred).iter().map(|mean| -mean).collect();
        Ok(Self { variances, lines, constant, vectors })
    }
}

/// A `product` of so many `rows`, for which each rank takes some lanes of `factor`. Unlike a split
/// of the rows, that rounds as a single process does.
fn by_lanes(
    cluster: &dyn Cluster,
    factor: &Dense,
    rows: usize,
    product: &dyn Fn(&Dense) -> Result<Dense>,
) -> Result<Dense> {
    let lanes = factor.width / LANE;
    if cluster.size() == 1 || lanes == 1 {
        return product(factor);
    }
    let [start, end] = [0, 1].map(|next| lanes * (cluster.rank() + next) / cluster.size() * LANE);
    let mut whole = Dense::zeroed(rows, factor.width)?;
    if start < end {
        let mut own = Dense::zeroed(factor.rows(), end - start)?;
        for (own, row) in own.iter_rows_mut().zip(factor.iter_rows()) {
            own.copy_from_slice(&row[start..end]);
        }
        for (row, own) in whole.iter_rows_mut().zip(product(&own)?.iter_rows()) {
            row[start..end].copy_from_slice(own);
        }
    }
    cluster.sum_f32(&mut whole, Step::Other);
    Ok(whole)
}
