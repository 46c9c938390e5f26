//! The own term of one new member, as a Gaussian process over its entries.
//!
//! The term adds K α to the scores, where the kernel K is the sum of the prior's two parts.
//! Newton's method finds α, and conjugate gradients solve each step without forming K.

use bytemuck::{Pod, Zeroable};
use nalgebra::{DMatrix, DVector};

use super::prior::Prior;
use crate::error::Result;
use crate::objective::Loss;
use crate::stream::Array;

const NEWTON_STEPS: usize = 12;
const ITERATIONS: usize = 200;
/// So many entries choose the multiples.
const SAMPLE: usize = 384;
/// The prior standard deviation of the log of each multiple.
const SPREADS: [f64; 3] = [1.0, 1.5, 0.4];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Observation {
    /// Its member of the other side.
    pub other: u32,
    /// The score as a new member's.
    pub base: f32,
    pub weight: f32,
    /// Scores are divided by this before the loss sees them, as the target was.
    pub scale: f32,
    pub target: [f32; 2],
}

pub(super) struct Member<'a> {
    prior: &'a Prior,
    observations: &'a Array<Observation>,
    /// Scratch for each class of features, which is left zeroed.
    sums: &'a mut Array<f64>,
    /// Of the variances of the line, of the ridge and of the noise.
    multiples: [f64; 3],
}

fn dot(left: &Array<f64>, right: &Array<f64>) -> f64 {
    left.paced().zip(right.paced()).map(|(left, right)| left * right).sum()
}

fn combine(
    left: &Array<f64>,
    right: &Array<f64>,
    by: impl Fn(f64, f64) -> f64,
) -> Result<Array<f64>> {
    Array::collect(left.paced().zip(right.paced()).map(|(&left, &right)| by(left, right)))
}

impl<'a> Member<'a> {
    pub fn new(
        prior: &'a Prior,
        observations: &'a Array<Observation>,
        sums: &'a mut Array<f64>,
    ) -> Self {
        Self { prior, observations, sums, multiples: [1.0; 3] }
    }

    /// Returns α. If it `adapts`, the member's own entries say how far it strays, and how noisy it is.
    pub fn fit(&mut self, adapts: bool) -> Result<Array<f64>> {
        let mut duals = self.mode()?;
        if adapts {
            let effects = self.apply(&duals)?;
            self.multiples = self.likeliest_multiples(&effects)?;
            duals = self.mode()?;
        }
        Ok(duals)
    }

    /// Fills in the own `line`, and passes on the coefficient of each class of features.
    pub fn write(
        &mut self,
        duals: &Array<f64>,
        line: &mut [f32],
        mut take: impl FnMut(u32, f32) -> Result<()>,
    ) -> Result<()> {
        line.iter_mut().zip(&self.contract(duals)).for_each(|(to, &value)| *to = value as f32);
        for observation in self.observations.paced() {
            for &[class, _] in self.prior.cells.get(observation.other as usize) {
                let sum = std::mem::take(&mut self.sums[class as usize]);
                if sum != 0.0 {
                    take(
                        class,
                        (self.multiples[1] * sum) as f32 * self.prior.variances[class as usize],
                    )?;
                }
            }
        }
        Ok(())
    }

    /// The own line for these duals. It leaves their sum with each class in the scratch.
    fn contract(&mut self, duals: &[f64]) -> DVector<f64> {
        let mut along = vec![0.0; self.prior.width()];
        for (observation, &dual) in self.observations.paced().zip(duals).filter(|it| *it.1 != 0.0) {
            let basis = self.prior.basis_of(observation.other);
            along.iter_mut().zip(basis).for_each(|(sum, &value)| *sum += dual * f64::from(value));
            for &[class, bits] in self.prior.cells.get(observation.other as usize) {
                self.sums[class as usize] += dual * f64::from(f32::from_bits(bits));
            }
        }
        &self.prior.covariance * DVector::from_vec(along) * self.multiples[0]
    }

    /// The product of one member's features with the scratch, under the ridge's variances.
    fn of_features(&self, other: u32) -> f64 {
        let term = |&[class, bits]: &[u32; 2]| {
            self.sums[class as usize]
                * f64::from(f32::from_bits(bits) * self.prior.variances[class as usize])
        };
        self.prior.cells.get(other as usize).iter().map(term).sum()
    }

    fn clear(&mut self, other: u32) {
        self.prior
            .cells
            .get(other as usize)
            .iter()
            .for_each(|cell| self.sums[cell[0] as usize] = 0.0);
    }

    /// K times `duals`.
    fn apply(&mut self, duals: &[f64]) -> Result<Array<f64>> {
        let (line, observations) = (self.contract(duals), self.observations);
        let effects = Array::collect(observations.paced().map(|it| {
            let products = line.as_slice().iter().zip(self.prior.basis_of(it.other));
            let of_line: f64 = products.map(|(own, &other)| own * f64::from(other)).sum();
            of_line + self.multiples[1] * self.of_features(it.other)
        }))?;
        observations.paced().for_each(|it| self.clear(it.other));
        Ok(effects)
    }

    /// The negative log likelihood of these effects, and its quadratic model: for each entry the
    /// root of the curvature, and that times the effect that the entry alone would choose.
    fn expand(&self, effects: &Array<f64>) -> Result<(f64, Array<f64>, Array<f64>)> {
        let (loss, mut total, mut roots, mut rights) =
            (self.prior.loss, 0.0, Array::new(), Array::new());
        for (it, &effect) in self.observations.paced().zip(effects.paced()) {
            let (scale, weight) = (
                f64::from(it.scale),
                f64::from(it.weight) / self.prior.dispersion / self.multiples[2],
            );
            let at =
                loss.expand(&it.target[..loss.target_len()], (f64::from(it.base) + effect) / scale);
            let root = (weight * at.curvature.max(1e-6)).sqrt() / scale;
            total += weight * at.value;
            roots.push(root)?;
            rights.push(root * effect - weight * at.gradient / scale / root)?;
        }
        Ok((total, roots, rights))
    }

    fn mode(&mut self) -> Result<Array<f64>> {
        let mut duals = Array::zeroed(self.observations.len())?;
        let mut effects = duals.try_clone()?;
        for _ in 0..if self.prior.loss == Loss::Squared { 1 } else { NEWTON_STEPS } {
            let (loss, roots, rights) = self.expand(&effects)?;
            let before = loss + dot(&duals, &effects) / 2.0;
            let goal = self.solve(&roots, rights)?;
            let (goal_effects, mut gain) = (self.apply(&goal)?, 0.0);
            for halving in 0..20 {
                let step = |from: f64, to: f64| from + (to - from) * 0.5f64.powi(halving);
                let trial =
                    (combine(&duals, &goal, step)?, combine(&effects, &goal_effects, step)?);
                gain = before - self.expand(&trial.1)?.0 - dot(&trial.0, &trial.1) / 2.0;
                if gain > 0.0 {
                    (duals, effects) = trial;
                    break;
                }
            }
            if gain.is_nan() || gain < 1e-3 {
                break;
            }
        }
        Ok(duals)
    }

    /// S u, where (I + S K S) u is `residual` and S has the `roots` on its diagonal.
    fn solve(&mut self, roots: &Array<f64>, mut residual: Array<f64>) -> Result<Array<f64>> {
        let (mut solution, mut direction) = (Array::zeroed(roots.len())?, residual.try_clone()?);
        let (mut squares, times) = (dot(&residual, &residual), |a: f64, b: f64| a * b);
        let enough = 1e-8 * squares;
        for _ in 0..ITERATIONS {
            if squares <= enough {
                break;
            }
            let effects = self.apply(&combine(roots, &direction, times)?)?;
            let product = combine(&combine(roots, &effects, times)?, &direction, |a, b| a + b)?;
            let step = squares / dot(&direction, &product);
            solution = combine(&solution, &direction, |own, along| own + step * along)?;
            residual = combine(&residual, &product, |own, along| own - step * along)?;
            let before = std::mem::replace(&mut squares, dot(&residual, &residual));
            direction =
                combine(&residual, &direction, |own, along| own + squares / before * along)?;
        }
        combine(roots, &solution, times)
    }

    /// By the marginal likelihood of a sample of the entries, one multiple at a time.
    fn likeliest_multiples(&mut self, effects: &Array<f64>) -> Result<[f64; 3]> {
        let (prior, (_, roots, rights)) = (self.prior, self.expand(effects)?);
        let sample = Vec::from_iter((0..roots.len()).step_by(roots.len().div_ceil(SAMPLE)));
        let (count, others) =
            (sample.len(), Vec::from_iter(sample.iter().map(|&at| self.observations[at].other)));
        let basis = DMatrix::from_fn(count, prior.width(), |at, coordinate| {
            roots[sample[at]] * f64::from(prior.basis_of(others[at])[coordinate])
        });
        let of_line = &basis * &prior.covariance * basis.transpose();
        let mut of_ridge = DMatrix::zeros(count, count);
        for first in 0..count {
            for &[class, bits] in prior.cells.get(others[first] as usize) {
                self.sums[class as usize] += roots[sample[first]] * f64::from(f32::from_bits(bits));
            }
            for second in first..count {
                of_ridge[(second, first)] =
                    roots[sample[second]] * self.of_features(others[second]);
            }
            self.clear(others[first]);
        }
        let rights = DVector::from_iterator(count, sample.iter().map(|&at| rights[at]));
        let log_posterior = |logs: [f64; 3]| {
            let mut covariance = &of_line * logs[0].exp() + &of_ridge * logs[1].exp();
            (0..count).for_each(|at| covariance[(at, at)] += logs[2].exp());
            let of_prior: f64 =
                logs.iter().zip(SPREADS).map(|(log, spread)| (log / spread).powi(2)).sum();
            // Cholesky's method reads only the lower triangle.
            covariance.cholesky().map_or(f64::MIN, |factor| {
                -(rights.dot(&factor.solve(&rights)) + factor.ln_determinant() + of_prior) / 2.0
            })
        };
        let (mut logs, mut best) = ([0.0; 3], log_posterior([0.0; 3]));
        let free = if prior.loss.has_unit() { 3 } else { 2 };
        for (fraction, at) in
            [0.7, 0.35].into_iter().flat_map(|it| (0..free).map(move |at| (it, at)))
        {
            for step in [fraction * SPREADS[at], -fraction * SPREADS[at]] {
                loop {
                    let mut trial = logs;
                    trial[at] += step;
                    match log_posterior(trial) {
                        found if found > best => (logs, best) = (trial, found),
                        _ => break,
                    }
                }
            }
        }
        Ok(logs.map(f64::exp))
    }
}
