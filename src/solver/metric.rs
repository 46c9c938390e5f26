//! ADMM's step sizes and the preconditioner of its conjugate gradients.
//!
//! Real features are far from independent: they have a mean, and related isolates share hundreds of
//! mutations. X'X then has a few huge eigenvalues, which a diagonal cannot see. So the Hessian is
//! taken to be a diagonal plus Z Z' in each direction of the rank, where Z holds those eigenvectors.

use std::ops::Range;

use nalgebra::DMatrix;

use super::design::Input;
use super::directions::orthonormalise;
use super::factors::mask;
use super::gauge::eigen;
use super::{Design, Problem};
use crate::error::Result;
use crate::kernel::{Dense, LANE, vectorised, zip};
use crate::random::Random;
use crate::stream::Array;

/// ADMM's 1/η, as a share of the centred feature's curvature.
const COUPLING: f32 = 0.5;
/// Smaller shares of a diagonal are lost in `f32` rounding.
const LEAST_SHARE: f32 = 1e-4;

/// A Nyström sketch of A = [X 1]' T [X 1] ≈ Z Z' + diagonal, where T holds each line's share of
/// the entries. It is made once for a working set and serves every fold and step.
pub(super) struct Correlation {
    /// Z, with a row for each row of parameters.
    loadings: Dense,
    /// The share of each row's diagonal that Z leaves unexplained.
    unexplained: Array<f32>,
    /// The share that the feature's mean does not account for.
    varying: Array<f32>,
}

impl Correlation {
    pub fn of(design: &Design, problem: &Problem) -> Result<Self> {
        let width = LANE;
        let times_a = |input: Input| -> Result<Dense> {
            let (mut product, diagonal) =
                (design.parameters(width)?, matches!(input, Input::Zeros));
            design.sweep(
                problem,
                input,
                width,
                Some(&mut product),
                diagonal,
                &|_, lines, rows| {
                    for (row, line) in rows.chunks_exact_mut(width).zip(lines) {
                        let weight = problem.line_weight(design.side, line);
                        row.iter_mut()
                            .for_each(|value| *value = weight * (*value + f32::from(diagonal)));
                    }
                },
            )?;
            product
                .lines_mut()
                .skip(design.own.start)
                .take(design.own.len())
                .for_each(|row| row.fill(0.0));
            Ok(product)
        };
        let diagonal = Array::collect(times_a(Input::Zeros)?.lines().map(|row| row[0]))?;
        let standardise = |mut matrix: Dense| {
            for (row, &diagonal) in matrix.lines_mut().zip(diagonal.iter()) {
                let scale = if diagonal > 0.0 { diagonal.powf(-0.5) } else { 0.0 };
                row.iter_mut().for_each(|value| *value *= scale);
            }
            matrix
        };
        let (mut probes, mut random) = (design.parameters(width)?, Random::new(problem.seed, 4));
        probes.lines_mut().for_each(|row| row.fill_with(|| random.uniform() as f32 - 0.5));
        probes = standardise(times_a(Input::Change(&standardise(probes)))?);
        // A dominant eigenvalue drowns the weak columns in rounding. Noise gives them a direction.
        orthonormalise(&mut probes, 1e-7);
        probes.lines_mut().for_each(|row| {
            row.iter_mut().for_each(|value| *value += 1e-4 * (random.uniform() as f32 - 0.5))
        });
        orthonormalise(&mut probes, 1e-10);
        let probes = standardise(probes);
        let mut loadings = times_a(Input::Change(&probes))?;
        let core = probes.cross(&loadings, 0..probes.rows(), &|_| 1.0);
        let (values, vectors) = eigen((&core + core.transpose()) / 2.0);
        let total = f64::from(diagonal[design.shared()]);
        let scales = values.map(|value| ((value.max(0.0) + 1e-5 * values[0]) * total).powf(-0.5));
        let scales = scales.map(|scale| if scale.is_finite() { scale } else { 0.0 });
        loadings.transform(0..loadings.rows(), &(vectors * DMatrix::from_diagonal(&scales)));
        let unexplained =
            Array::collect(loadings.lines().zip(diagonal.iter()).map(|(row, &diagonal)| {
                let explained = row.iter().map(|value| value * value).sum::<f32>() * total as f32;
                if diagonal > 0.0 { (1.0 - explained / diagonal).max(LEAST_SHARE) } else { 1.0 }
            }))?;
        let mut ones = design.parameters(width)?;
        ones.row_mut(design.shared())[0] = 1.0;
        let sums = times_a(Input::Change(&ones))?;
        let varying =
            sums.lines().zip(diagonal.iter()).take(design.own.start).map(|(sums, &diagonal)| {
                (1.0 - sums[0] / diagonal * (sums[0] / total as f32)).max(LEAST_SHARE)
            });
        Ok(Self { loadings, unexplained, varying: Array::collect(varying)? })
    }
}

pub(super) struct Metric<'a> {
    /// ADMM's 1/η for each parameter: zero where no proximal step applies.
    pub coupling: Dense,
    /// The inverse of the diagonal part: zero where a parameter is held.
    pub inverse: Dense,
    /// The curvature of all lines together in each place, which scales Z Z'.
    totals: Vec<f32>,
    /// Z, and for each pair of its columns a row of the inner matrices of Woodbury's identity.
    low_rank: Option<(&'a Dense, Dense)>,
}

impl<'a> Metric<'a> {
    /// From the diagonals of the loss and of the rest of the smooth part. `coupled` are the places
    /// that have a proximal step.
    pub fn new(
        design: &'a Design,
        mut diagonal: Dense,
        extra: Dense,
        free: &Dense,
        coupled: Option<Range<usize>>,
    ) -> Result<Self> {
        let (width, totals) = (diagonal.width, diagonal.row(design.shared()).to_vec());
        let [unexplained, varying] = design
            .correlation
            .as_ref()
            .map_or([&[][..]; 2], |correlation| [&correlation.unexplained, &correlation.varying]);
        let mut coupling = diagonal.zeroed_like()?;
        let share = mask(width, coupled.unwrap_or_default(), COUPLING);
        vectorised!(width, |v| {
            let rows = coupling.lines_mut().zip(diagonal.lines()).take(design.factors.len());
            for (row, (coupling, diagonal)) in rows.enumerate() {
                let centred = varying.get(row).copied().unwrap_or(1.0);
                // A place that the data does not bend still needs a finite step.
                let floor = (1e-4 * v.dot(diagonal, &share)).max(1e-20);
                for lane in 0..v.lanes() {
                    v.store(
                        coupling,
                        lane,
                        (v.load(diagonal, lane) + floor) * v.load(&share, lane) * centred,
                    );
                }
            }
        });
        for (row, &unexplained) in diagonal.lines_mut().zip(unexplained) {
            row.iter_mut().for_each(|value| *value *= unexplained);
        }
        let mut inverse = diagonal;
        zip([&extra, free], [&mut coupling, &mut inverse], |[extra, free], [coupling, inverse]| {
            *coupling *= free;
            let sum = *inverse + extra + *coupling;
            *inverse = if sum > 1e-30 { free / sum } else { 0.0 };
            0.0
        });
        Self::with_low_rank(design, coupling, inverse, totals)
    }

    /// The same, with the parameters held that the proximal step set to zero in `sparse`.
    pub fn on_support(&self, design: &'a Design, sparse: &Dense) -> Result<Self> {
        let mut inverse = self.inverse.try_clone()?;
        zip([&self.coupling, sparse], [&mut inverse], |[coupling, sparse], [inverse]| {
            *inverse = if coupling > 0.0 && sparse == 0.0 { 0.0 } else { *inverse };
            0.0
        });
        Self::with_low_rank(design, self.coupling.try_clone()?, inverse, self.totals.clone())
    }

    fn with_low_rank(
        design: &'a Design,
        coupling: Dense,
        inverse: Dense,
        totals: Vec<f32>,
    ) -> Result<Self> {
        let width = inverse.width;
        let Some(Correlation { loadings, .. }) = &design.correlation else {
            return Ok(Self { coupling, inverse, totals, low_rank: None });
        };
        let rank = loadings.width;
        let (mut inner, inverses) = (Dense::zeroed(rank * rank, width)?, &*inverse);
        let mut moving = vec![0.0f32; width];
        for row in inverse.lines().take(design.own.start).chain([inverse.row(design.shared())]) {
            moving.iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
        }
        for place in (0..width).filter(|&place| moving[place] > 0.0 && totals[place] > 0.0) {
            let gram = loadings.gram(0..loadings.rows(), &|row| inverses[row * width + place]);
            // Rounding in the sums must never make the preconditioner indefinite.
            let floor = gram.diagonal().map(|value| 1.0 / f64::from(totals[place]) + 2e-6 * value);
            if let Some(factor) = (gram + DMatrix::from_diagonal(&floor)).cholesky() {
                for (pair, value) in inner.chunks_exact_mut(width).zip(&factor.inverse()) {
                    pair[place] = -*value as f32;
                }
            }
        }
        Ok(Self { coupling, inverse, totals, low_rank: Some((loadings, inner)) })
    }

    /// Applies the preconditioner, and returns residual · result.
    pub fn precondition(&self, residual: &Dense, result: &mut Dense) -> f64 {
        let size = zip([residual, &self.inverse], [result], |[residual, inverse], [result]| {
            *result = inverse * residual;
            residual * *result
        });
        let Some((loadings, inner)) = &self.low_rank else { return size };
        let (rank, width) = (loadings.width, residual.width);
        let projected: Vec<f32> = result
            .cross(loadings, 0..result.rows(), &|_| 1.0)
            .iter()
            .map(|&sum| sum as f32)
            .collect();
        let (mut solved, mut correction) = (vec![0.0; rank * width], vec![0.0; width]);
        vectorised!(width, |v| {
            for (solved, inner) in
                solved.chunks_exact_mut(v.width()).zip(inner.chunks_exact(rank * v.width()))
            {
                for lane in 0..v.lanes() {
                    let mut sum = v.splat(0.0);
                    for (inner, projected) in
                        inner.chunks_exact(v.width()).zip(projected.chunks_exact(v.width()))
                    {
                        sum += v.load(inner, lane) * v.load(projected, lane);
                    }
                    v.store(solved, lane, sum);
                }
            }
            for ((result, inverse), loading) in
                result.lines_mut().zip(self.inverse.lines()).zip(loadings.lines())
            {
                v.clear(&mut correction);
                v.add_product(&mut correction, loading, &solved);
                for lane in 0..v.lanes() {
                    v.store(
                        result,
                        lane,
                        v.load(result, lane) + v.load(inverse, lane) * v.load(&correction, lane),
                    );
                }
            }
        });
        zip([residual, result], [], |[residual, result], []| residual * result)
    }
}
