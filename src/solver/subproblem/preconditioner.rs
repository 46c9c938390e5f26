//! ADMM's step sizes and the preconditioner of its conjugate gradients.
//!
//! Real features are far from independent: they have a mean, and related isolates share hundreds of
//! mutations. X'X then has a few huge eigenvalues, which a diagonal cannot see. So the Hessian is
//! taken to be a diagonal plus E E' in each coordinate, where E holds those eigenvectors.

use std::ops::Range;

use nalgebra::DMatrix;

use super::interface::Subproblem;
use crate::error::Result;
use crate::kernel::{
    Dense, LANE, eigen, mask, orthonormalise, single_precision, update, vectorised, zip,
};
use crate::random::Random;
use crate::solver::dataset::Dataset;
use crate::solver::design::{Design, Input, Output};
use crate::solver::settings::{CURVATURE_FLOOR, INVERSE_ETA};
use crate::stream::Array;

/// A Nyström sketch of A = [X 1]' T [X 1] ≈ E E' + diagonal, where T holds each row's fraction of
/// the entries. It is made once for a working set and serves every penalty.
pub(super) struct Correlation {
    /// E, with a row for each row of parameters.
    loadings: Dense,
    /// The fraction of each row's diagonal that E leaves unexplained.
    unexplained: Array<f32>,
    /// The fraction that the feature's mean does not account for.
    varying: Array<f32>,
}

/// A times `change`, or without one A's diagonal.
fn times_a(design: &Design, data: &Dataset, change: Option<&Dense>) -> Result<Dense> {
    let mut product = design.parameters(LANE)?;
    let weigh = |_, rows: Range<usize>, vectors: &mut [f32]| {
        for (vector, row) in vectors.chunks_exact_mut(LANE).zip(rows) {
            let weight = data.row_weight(design.side, row);
            vector
                .iter_mut()
                .for_each(|value| *value = weight * (*value + f32::from(change.is_none())));
        }
    };
    match change {
        Some(change) => design.sweep(
            data,
            Input::Change(change),
            LANE,
            Output::Product(&mut product),
            &weigh,
        )?,
        None => design.sweep(data, Input::Zeros, LANE, Output::Squares(&mut product), &weigh)?,
    }
    design.own_rows(&mut product).for_each(|row| row.fill(0.0));
    Ok(product)
}

impl Correlation {
    pub fn of(design: &Design, data: &Dataset) -> Result<Self> {
        let diagonal = Array::collect(times_a(design, data, None)?.iter_rows().map(|row| row[0]))?;
        let standardise = |mut matrix: Dense| {
            matrix.scale_rows(
                diagonal.iter().map(|&size| if size > 0.0 { size.powf(-0.5) } else { 0.0 }),
            );
            matrix
        };
        let (mut probes, mut random) = (design.parameters(LANE)?, Random::new(data.seed, 4));
        let mut add_noise = |probes: &mut Dense, size: f32| {
            probes
                .iter_rows_mut()
                .flatten()
                .for_each(|value| *value += size * (random.uniform() as f32 - 0.5));
        };
        add_noise(&mut probes, 1.0);
        probes = standardise(times_a(design, data, Some(&standardise(probes)))?);
        // A dominant eigenvalue drowns the weak columns in rounding. Noise gives them a direction.
        orthonormalise(&mut probes, 1e-7);
        add_noise(&mut probes, 1e-4);
        orthonormalise(&mut probes, 1e-10);
        let probes = standardise(probes);
        let mut loadings = times_a(design, data, Some(&probes))?;
        let core = probes.cross(&loadings, 0..probes.rows(), &|_| 1.0);
        let (values, vectors) = eigen((&core + core.transpose()) / 2.0);
        let total = diagonal[design.shared()];
        let scales =
            values.map(|value| ((value.max(0.0) + 1e-5 * values[0]) * f64::from(total)).powf(-0.5));
        let scales = scales.map(|scale| if scale.is_finite() { scale } else { 0.0 });
        loadings.transform(0..loadings.rows(), &(vectors * DMatrix::from_diagonal(&scales)));
        let unexplained =
            Array::collect(loadings.iter_rows().zip(diagonal.iter()).map(|(row, &size)| {
                let explained = row.iter().map(|value| value * value).sum::<f32>() * total;
                if size > 0.0 { (1.0 - explained / size).max(CURVATURE_FLOOR) } else { 1.0 }
            }))?;
        let mut ones = design.parameters(LANE)?;
        ones.row_mut(design.shared())[0] = 1.0;
        let sums = times_a(design, data, Some(&ones))?;
        let varying = sums.iter_rows().zip(diagonal.iter()).take(design.own.start);
        let varying = varying
            .map(|(sums, &size)| (1.0 - sums[0] / size * (sums[0] / total)).max(CURVATURE_FLOOR));
        Ok(Self { loadings, unexplained, varying: Array::collect(varying)? })
    }
}

pub(super) struct Preconditioner<'a> {
    design: &'a Design,
    /// The inverse of the diagonal part: zero where a parameter is held.
    pub inverse: Dense,
    /// The curvature of all rows together in each coordinate, which scales E E'.
    totals: Vec<f32>,
    /// E, and for each pair of its columns a row of the inner matrices of Woodbury's identity.
    low_rank: Option<(&'a Dense, Dense)>,
}

impl<'a> Preconditioner<'a> {
    /// 1/η and the preconditioner, from the diagonals of the loss and of the ridge.
    pub fn new(
        model: &Subproblem<'a>,
        correlation: Option<&'a Correlation>,
        mut diagonal: Dense,
        ridge: Dense,
    ) -> Result<(Dense, Self)> {
        let (design, width) = (model.hessian.design, diagonal.width);
        let (totals, mut inverse_eta) =
            (diagonal.row(design.shared()).to_vec(), diagonal.zeroed_like()?);
        let [unexplained, varying] =
            correlation.map_or([&[][..]; 2], |all| [&all.unexplained, &all.varying]);
        let fraction =
            mask(width, model.main.clone(), f32::from(model.penalty.selects()) * INVERSE_ETA);
        vectorised!(width, |v| {
            let rows = inverse_eta
                .iter_rows_mut()
                .zip(diagonal.iter_rows())
                .take(design.penalty_factors.len());
            for (row, (inverse_eta, diagonal)) in rows.enumerate() {
                let centred = varying.get(row).copied().unwrap_or(1.0);
                let floor = (CURVATURE_FLOOR * v.dot(diagonal, &fraction)).max(1e-20);
                for lane in 0..v.lanes() {
                    let curvature = v.load(diagonal, lane) + floor;
                    v.store(inverse_eta, lane, curvature * v.load(&fraction, lane) * centred);
                }
            }
        });
        diagonal.scale_rows(unexplained.iter().copied());
        update(
            [&ridge, model.free],
            [&mut inverse_eta, &mut diagonal],
            |[ridge, free], [inverse_eta, diagonal]| {
                *inverse_eta *= free;
                let sum = *diagonal + ridge + *inverse_eta;
                *diagonal = if sum > 1e-30 { free / sum } else { 0.0 };
            },
        );
        Ok((
            inverse_eta,
            Self::over(design, correlation.map(|all| &all.loadings), diagonal, totals)?,
        ))
    }

    /// The same with `curvature` in place of 1/η, and with the zeros of `z` held.
    pub fn on_support(&self, inverse_eta: &Dense, curvature: &Dense, z: &Dense) -> Result<Self> {
        let mut inverse = self.inverse.try_clone()?;
        update(
            [inverse_eta, curvature, z],
            [&mut inverse],
            |[inverse_eta, curvature, z], [inverse]| {
                let changed = *inverse / (1.0 + *inverse * (curvature - inverse_eta));
                *inverse = if inverse_eta > 0.0 && z == 0.0 { 0.0 } else { changed };
            },
        );
        Self::over(
            self.design,
            self.low_rank.as_ref().map(|pair| pair.0),
            inverse,
            self.totals.clone(),
        )
    }

    fn over(
        design: &'a Design,
        loadings: Option<&'a Dense>,
        inverse: Dense,
        totals: Vec<f32>,
    ) -> Result<Self> {
        let Some(loadings) = loadings else {
            return Ok(Self { design, inverse, totals, low_rank: None });
        };
        let (width, inverses) = (inverse.width, &*inverse);
        let (mut inner, mut moving) =
            (Dense::zeroed(LANE * LANE, width)?, inverse.row(design.shared()).to_vec());
        for row in inverse.iter_rows().take(design.own.start) {
            moving.iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
        }
        for at in (0..width).filter(|&at| moving[at] > 0.0 && totals[at] > 0.0) {
            let gram = loadings.gram(0..loadings.rows(), &|row| inverses[row * width + at]);
            // Rounding in the sums must never make the preconditioner indefinite.
            let floor = gram.diagonal().map(|value| 1.0 / f64::from(totals[at]) + 2e-6 * value);
            if let Some(factor) = (gram + DMatrix::from_diagonal(&floor)).cholesky() {
                inner
                    .chunks_exact_mut(width)
                    .zip(&factor.inverse())
                    .for_each(|(pair, value)| pair[at] = -*value as f32);
            }
        }
        Ok(Self { design, inverse, totals, low_rank: Some((loadings, inner)) })
    }

    /// Preconditions `residual`, and returns residual · result.
    pub fn apply(&self, residual: &Dense, result: &mut Dense) -> f64 {
        let size = zip([residual, &self.inverse], [result], |[residual, inverse], [result]| {
            *result = inverse * residual;
            residual * *result
        });
        let Some((loadings, inner)) = &self.low_rank else { return size };
        let projected = single_precision(&result.cross(loadings, 0..result.rows(), &|_| 1.0));
        let (mut solved, mut correction) =
            (vec![0.0; LANE * result.width], vec![0.0; result.width]);
        vectorised!(result.width, |v| {
            for (solved, inner) in
                solved.chunks_exact_mut(v.width()).zip(inner.chunks_exact(LANE * v.width()))
            {
                for (inner, projected) in
                    inner.chunks_exact(v.width()).zip(projected.chunks_exact(v.width()))
                {
                    v.add_products(solved, inner, projected);
                }
            }
            for ((result, inverse), loading) in
                result.iter_rows_mut().zip(self.inverse.iter_rows()).zip(loadings.iter_rows())
            {
                v.clear(&mut correction);
                v.add_product(&mut correction, loading, &solved);
                v.add_products(result, inverse, &correction);
            }
        });
        zip([residual, result], [], |[residual, result], []| residual * result)
    }
}
