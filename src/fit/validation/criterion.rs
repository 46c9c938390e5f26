//! What a blend minimises on held-out pairs: a loss, or one less the NDCG of each list.

use super::rankings::ndcg;
use super::unit_losses::UnitLosses;
use crate::error::Result;
use crate::fit::policy::LARGEST_WEIGHT;
use crate::objective::Loss;
use crate::stream::{Array, pace};

const NEWTON_STEPS: usize = 20;
/// A ranking's terms have scales of their own, so their weights are tried over these powers of two.
const POWERS: std::ops::RangeInclusive<i32> = -4..=8;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::fit) enum Criterion {
    Loss(Loss),
    /// Consecutive points of one list are ranked, and a target above zero is wanted.
    Ranking,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(in crate::fit) struct Point {
    pub unit: u32,
    pub list: u32,
    pub weight: f32,
    pub target: [f32; 2],
    pub base: f32,
}

/// Held-out pairs, whose scores are a base plus the weighted effects of some candidates.
pub(in crate::fit) struct Points {
    pub criterion: Criterion,
    pub candidates: usize,
    points: Array<Point>,
    effects: Array<f32>,
}

impl Points {
    pub(super) fn new(criterion: Criterion, candidates: usize) -> Self {
        Self { criterion, candidates, points: Array::new(), effects: Array::new() }
    }

    pub(super) fn push(
        &mut self,
        point: Point,
        mut effects: impl Iterator<Item = f32>,
    ) -> Result<()> {
        self.points.push(point)?;
        effects.try_for_each(|effect| self.effects.push(effect))
    }

    /// Each point with its effects and its score.
    fn scored<'a>(
        &'a self,
        weights: &'a [f64],
    ) -> impl Iterator<Item = (&'a Point, &'a [f32], f64)> {
        let all = &*self.effects;
        self.points.paced_beside(0, 32 + 4 * self.candidates).enumerate().map(move |(at, point)| {
            let effects = &all[at * self.candidates..][..self.candidates];
            let terms =
                effects.iter().zip(weights).map(|(&effect, weight)| f64::from(effect) * weight);
            (point, effects, f64::from(point.base) + terms.sum::<f64>())
        })
    }

    pub fn losses(&self, weights: &[f64]) -> UnitLosses {
        let (mut losses, mut scored) = (UnitLosses::default(), self.scored(weights));
        if let Criterion::Loss(loss) = self.criterion {
            for (point, _, score) in scored {
                let value = loss.expand(&point.target[..loss.target_len()], score).value.min(1e25);
                losses.add(point.unit, f64::from(point.weight) * value, point.weight.into());
            }
            return losses;
        }
        for list in self.points.chunk_by(|a, b| a.list == b.list) {
            pace(size_of_val(list));
            let candidates = scored.by_ref().take(list.len());
            let gain =
                ndcg(candidates.map(|(point, _, score)| (score as f32, point.target[0] > 0.0)));
            losses.add(list[0].unit, 1.0 - gain, 1.0);
        }
        losses
    }

    /// How many standard errors `losses` lie below `others`.
    ///
    /// A tiny effect that points the right way has a tiny error too. So a gain counts for no more
    /// than its log likelihood G would at the best weight, which is √(G / 2).
    pub fn evidence(&self, losses: &UnitLosses, others: &UnitLosses) -> f64 {
        let gain = losses.gain_over(others);
        let Criterion::Loss(loss) = self.criterion else { return gain.z() };
        let likelihood = gain.total_loss() / loss.dispersion(losses.summary().loss);
        gain.z().min((likelihood.max(0.0) / 2.0).sqrt())
    }

    /// The best weights, none negative, for the candidates in `free`. The others get zero.
    pub fn fit(&self, free: &[usize], start: &[f64]) -> Vec<f64> {
        let is_free = |at: usize| free.contains(&at);
        let mut weights = Vec::from_iter(
            (0..self.candidates).map(|at| if is_free(at) { start[at] } else { 0.0 }),
        );
        if let Criterion::Loss(loss) = self.criterion {
            let bounds = (0..self.candidates)
                .map(|at| [0.0, if is_free(at) { LARGEST_WEIGHT } else { 0.0 }]);
            return self.minimise(loss, weights, &Vec::from_iter(bounds));
        }
        let mut lowest = self.losses(&weights).summary().loss;
        for &at in free.iter().chain(free) {
            for weight in POWERS.map(|power| 2f64.powi(power)).chain([0.0]) {
                let before = std::mem::replace(&mut weights[at], weight);
                let loss = self.losses(&weights).summary().loss;
                if loss < lowest { lowest = loss } else { weights[at] = before }
            }
        }
        weights
    }

    /// Newton's method within bounds, with steps halved until they gain.
    pub(super) fn minimise(
        &self,
        loss: Loss,
        mut weights: Vec<f64>,
        bounds: &[[f64; 2]],
    ) -> Vec<f64> {
        let free = Vec::from_iter((0..self.candidates).filter(|&at| bounds[at][0] < bounds[at][1]));
        let (mut best, mut lowest) = (weights.clone(), f64::INFINITY);
        for _ in 0..if free.is_empty() { 0 } else { NEWTON_STEPS } {
            let (mut total, mut gradient) = (0.0, vec![0.0; self.candidates]);
            let mut hessian = vec![0.0; self.candidates * self.candidates];
            for (point, effects, score) in self.scored(&weights) {
                let (at, weight) = (
                    loss.expand(&point.target[..loss.target_len()], score),
                    f64::from(point.weight),
                );
                total += weight * at.value.min(1e25);
                for &one in &free {
                    let effect = weight * f64::from(effects[one]);
                    gradient[one] += at.gradient * effect;
                    for &other in &free {
                        hessian[one * self.candidates + other] +=
                            at.curvature * effect * f64::from(effects[other]);
                    }
                }
            }
            if total > lowest || total.is_nan() {
                weights.iter_mut().zip(&best).for_each(|(now, best)| *now = (*now + best) / 2.0);
                continue;
            }
            (best, lowest) = (weights.clone(), total);
            weights = bounded_step(&best, &gradient, &hessian, bounds);
            let is_settled =
                weights.iter().zip(&best).all(|(now, before)| (now - before).abs() < 5e-3);
            if is_settled || loss == Loss::Squared {
                return weights;
            }
        }
        best
    }

    /// The root mean square of each candidate's weighted effect.
    pub fn sizes(&self, weights: &[f64]) -> Vec<f64> {
        let mut squares = vec![0.0; self.candidates];
        for (point, effects, _) in self.scored(weights) {
            for (sum, effect) in squares.iter_mut().zip(effects) {
                *sum += f64::from(point.weight * effect * effect);
            }
        }
        squares.iter().zip(weights).map(|(sum, weight)| weight * sum.sqrt()).collect()
    }
}

/// The minimum within `bounds` of the quadratic model at `from`, by coordinate descent.
pub(in crate::fit) fn bounded_step(
    from: &[f64],
    gradient: &[f64],
    hessian: &[f64],
    bounds: &[[f64; 2]],
) -> Vec<f64> {
    let (count, mut weights) = (from.len(), from.to_vec());
    for _ in 0..1000 {
        let mut largest = 0.0f64;
        for at in (0..count).filter(|&at| hessian[at * count + at] > 0.0) {
            let moved: f64 = (0..count)
                .map(|other| hessian[at * count + other] * (weights[other] - from[other]))
                .sum();
            let next = weights[at] - (gradient[at] + moved) / hessian[at * count + at];
            let next = next.max(bounds[at][0]).min(bounds[at][1]);
            largest = largest.max((next - weights[at]).abs());
            weights[at] = next;
        }
        if largest < 1e-5 {
            break;
        }
    }
    weights
}
