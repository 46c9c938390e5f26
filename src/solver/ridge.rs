//! Many ridge regressions on all features at once, one in each coordinate of the vectors.
//!
//! Each has its own curvatures h and an intercept. In the dual it is (A + λ) a = b, where
//! A = P √h K √h P, K = X D X', and P takes out the intercept. A does not depend on λ, so one run of
//! Lanczos's method solves it for every λ.

use super::dataset::Dataset;
use super::design::{Design, Input};
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::{Dense, LANE, padded, single_precision, update, vectorised};
use crate::objective::ROWS;
use crate::stream::Array;

/// K, as an operator. D undoes each feature's unit, and counts its duplicates.
pub(crate) struct Kernel<'a> {
    data: &'a Dataset<'a>,
    design: Design,
    /// K itself, where that is smaller than X.
    formed: Option<Dense>,
}

impl<'a> Kernel<'a> {
    /// `products` is about how many vectors it will be applied to.
    pub fn new(data: &'a Dataset<'a>, features: Array<u32>, products: usize) -> Result<Self> {
        let mut kernel = Self { data, design: Design::new(data, ROWS, features)?, formed: None };
        let rows = data.axes[ROWS].count;
        if rows * rows < kernel.design.cells
            && 2 * rows < products
            && data.job.cluster().size() == 1
        {
            let columns = (0..rows).step_by(4 * LANE).map(|first| {
                let mut identity = Dense::zeroed(rows, padded((rows - first).min(4 * LANE)))?;
                (first..rows.min(first + 4 * LANE))
                    .for_each(|row| identity.row_mut(row)[row - first] = 1.0);
                kernel.apply(&identity)
            });
            kernel.formed = Some(Dense::joined(columns.collect::<Result<_>>()?)?);
        }
        Ok(kernel)
    }

    pub fn features(&self) -> &[u32] {
        &self.design.features
    }

    /// D X' `dual`: the coefficients, with a last row of zeros.
    pub fn coefficients(&self, dual: &Dense) -> Result<Dense> {
        let mut coefficients = self.design.contract(self.data, dual)?;
        let weights = self.design.penalty_factors.iter().zip(self.design.ridges.iter());
        coefficients.scale_rows(weights.map(|(p, ridge)| 1.0 / (p * p * ridge)).chain([0.0]));
        Ok(coefficients)
    }

    pub fn apply(&self, dual: &Dense) -> Result<Dense> {
        let Some(formed) = &self.formed else {
            return self.design.expand(
                self.data,
                Input::Change(&self.coefficients(dual)?),
                dual.width,
            );
        };
        self.data.job.check()?;
        let product = dual.cross(formed, 0..dual.rows(), &|_| 1.0);
        Ok(Dense::over(Array::from_slice(&single_precision(&product)[..dual.len()])?, dual.width))
    }
}

pub(crate) struct RidgeSystems<'a> {
    kernel: &'a Kernel<'a>,
    /// √h, and Σ h in each coordinate.
    roots: Dense,
    pub totals: Vec<f64>,
    /// b.
    right: Dense,
}

/// Lanczos's tridiagonal form of A so far.
pub(crate) struct Lanczos {
    /// The last two vectors of the basis.
    basis: [Dense; 2],
    /// For each iteration and coordinate: the diagonal, and the length of the vector before it.
    diagonals: Vec<Vec<f64>>,
    lengths: Vec<Vec<f64>>,
}

/// `target` = `kept` · `target` + `added` · `source`, with those factors for each coordinate.
fn combine(
    target: &mut Dense,
    kept: impl Fn(usize) -> f64,
    added: impl Fn(usize) -> f64,
    source: &Dense,
) {
    let finite = |value: f64| if (value as f32).is_finite() { value as f32 } else { 0.0 };
    let (kept, added): (Vec<_>, Vec<_>) =
        (0..target.width).map(|at| (finite(kept(at)), finite(added(at)))).unzip();
    vectorised!(target.width, |v| {
        for (target, source) in target.iter_rows_mut().zip(source.iter_rows()) {
            for lane in 0..v.lanes() {
                let sum = v.load(target, lane) * v.load(&kept, lane)
                    + v.load(source, lane) * v.load(&added, lane);
                v.store(target, lane, sum);
            }
        }
    });
}

impl<'a> RidgeSystems<'a> {
    /// From the loss's first and second derivatives by each row's score.
    pub fn new(kernel: &'a Kernel<'a>, mut gradients: Dense, mut curvatures: Dense) -> Self {
        update([], [&mut gradients, &mut curvatures], |[], [g, h]| {
            *h = h.sqrt();
            *g = if *h > 0.0 { -*g / *h } else { 0.0 };
        });
        let mut systems = Self { kernel, roots: curvatures, totals: Vec::new(), right: gradients };
        systems.totals = systems.dots(&systems.roots, &systems.roots);
        let along = systems.dots(&systems.roots, &systems.right);
        combine(&mut systems.right, |_| 1.0, |at| -along[at] / systems.totals[at], &systems.roots);
        systems
    }

    fn dots(&self, left: &Dense, right: &Dense) -> Vec<f64> {
        let mut sums = vec![0.0; left.width];
        for (left, right) in left.iter_rows().zip(right.iter_rows()) {
            sums.iter_mut()
                .zip(left)
                .zip(right)
                .for_each(|((sum, left), right)| *sum += f64::from(left * right));
        }
        self.kernel.data.job.cluster().sum_f64(&mut sums, Step::Other);
        sums
    }

    /// √h `vector`.
    fn weighted(&self, vector: &Dense) -> Result<Dense> {
        let mut product = vector.try_clone()?;
        update([&self.roots], [&mut product], |[root], [value]| *value *= root);
        Ok(product)
    }

    /// K √h `vector` on every row, the intercepts that go with those scores, and A `vector`.
    fn apply(&self, vector: &Dense) -> Result<(Dense, Vec<f64>, Dense)> {
        let scores = self.kernel.apply(&self.weighted(vector)?)?;
        let mut product = self.weighted(&scores)?;
        let along = self.dots(&self.roots, &product).into_iter().zip(&self.totals);
        let intercepts: Vec<f64> =
            along.map(|(along, &total)| if total > 0.0 { -along / total } else { 0.0 }).collect();
        combine(&mut product, |_| 1.0, |at| intercepts[at], &self.roots);
        Ok((scores, intercepts, product))
    }

    pub fn start(&self) -> Result<Lanczos> {
        let lengths =
            vec![self.dots(&self.right, &self.right).into_iter().map(f64::sqrt).collect()];
        Ok(Lanczos {
            basis: [self.right.zeroed_like()?, self.right.try_clone()?],
            diagonals: Vec::new(),
            lengths,
        })
    }

    /// Adds a vector to the basis. Returns its scores on every row, and their intercepts.
    pub fn iterate(&self, at: &mut Lanczos) -> Result<(Dense, Vec<f64>)> {
        let ([before, now], lengths) = (&mut at.basis, &at.lengths[at.lengths.len() - 1]);
        combine(now, |at| 1.0 / lengths[at], |_| 0.0, &self.right);
        let (scores, intercepts, mut next) = self.apply(now)?;
        combine(&mut next, |_| 1.0, |at| -lengths[at], before);
        let diagonal = self.dots(now, &next);
        combine(&mut next, |_| 1.0, |at| -diagonal[at], now);
        // What is left of an exhausted space is rounding, and must not be blown up to a new vector.
        let lengths = self.dots(&next, &next).into_iter().zip(&diagonal);
        at.lengths.push(
            lengths
                .map(
                    |(squares, size)| {
                        if squares > 1e-10 * size * size { squares.sqrt() } else { 0.0 }
                    },
                )
                .collect(),
        );
        at.diagonals.push(diagonal);
        *before = std::mem::replace(now, next);
        Ok((scores, intercepts))
    }

    /// The coefficients and intercepts at one λ for each coordinate, by conjugate gradients, and
    /// whether the residuals fell to `tolerance` of the start within `most` iterations.
    pub fn solve(
        &self,
        ridges: &[f64],
        tolerance: f64,
        most: usize,
    ) -> Result<(Dense, Vec<f64>, bool)> {
        let (mut dual, mut residual, mut direction) =
            (self.right.zeroed_like()?, self.right.try_clone()?, self.right.try_clone()?);
        let (first, mut intercepts) = (self.dots(&residual, &residual), vec![0.0; dual.width]);
        let is_open = |sizes: &[f64], at: usize| {
            ridges.get(at).is_some_and(|ridge| ridge.is_finite())
                && sizes[at] > tolerance * tolerance * first[at]
        };
        let (mut sizes, all) = (first.clone(), 0..dual.width);
        for _ in 0..most {
            if !all.clone().any(|at| is_open(&sizes, at)) {
                break;
            }
            let (_, shifts, mut product) = self.apply(&direction)?;
            combine(&mut product, |_| 1.0, |at| ridges.get(at).copied().unwrap_or(0.0), &direction);
            let curvatures = self.dots(&direction, &product);
            let steps = Vec::from_iter(all.clone().map(|at| {
                if is_open(&sizes, at) && curvatures[at] > 0.0 {
                    sizes[at] / curvatures[at]
                } else {
                    0.0
                }
            }));
            combine(&mut dual, |_| 1.0, |at| steps[at], &direction);
            combine(&mut residual, |_| 1.0, |at| -steps[at], &product);
            all.clone().for_each(|at| intercepts[at] += steps[at] * shifts[at]);
            let earlier = std::mem::replace(&mut sizes, self.dots(&residual, &residual));
            combine(
                &mut direction,
                |at| if steps[at] > 0.0 { sizes[at] / earlier[at] } else { 0.0 },
                |_| 1.0,
                &residual,
            );
        }
        let converged = !all.clone().any(|at| is_open(&sizes, at));
        Ok((self.kernel.coefficients(&self.weighted(&dual)?)?, intercepts, converged))
    }
}

impl Lanczos {
    /// The weights of the basis in one coordinate's solution at `ridge`, and its relative residual.
    pub fn weights(&self, at: usize, ridge: f64) -> (Vec<f32>, f64) {
        // Gaussian elimination down the tridiagonal system, and back up.
        let (count, start) = (self.diagonals.len(), self.lengths[0][at]);
        let (mut ratios, mut weights) = (vec![0.0; count], vec![0.0; count]);
        for step in 0..count {
            let (coupling, ratio, weight) =
                step.checked_sub(1).map_or((1.0, 0.0, -start), |last| {
                    (self.lengths[step][at], ratios[last], weights[last])
                });
            let pivot = (self.diagonals[step][at] + ridge - coupling * ratio).max(ridge / 2.0);
            (ratios[step], weights[step]) =
                (self.lengths[step + 1][at] / pivot, -coupling * weight / pivot);
        }
        let residual = (weights[count - 1] * self.lengths[count][at] / start).abs();
        (1..count).rev().for_each(|step| weights[step - 1] -= ratios[step - 1] * weights[step]);
        (
            weights.into_iter().map(|weight| weight as f32).collect(),
            if start > 0.0 { residual } else { 0.0 },
        )
    }
}
