//! Stacking: the weights, none negative, under which the terms' held-out scores do best together.

use bytemuck::{Pod, Zeroable};

use crate::cluster::Step;
use crate::error::Result;
use crate::fit::policy::*;
use crate::fit::validation::Folds;
use crate::objective::{COLUMNS, ROWS};
use crate::solver::Dataset;
use crate::stream::Array;

const MOST_TERMS: usize = 6;
const NEWTON_STEPS: usize = 12;
pub(super) type Weights = [f64; MOST_TERMS];

/// A held-out entry, whose score is `base` plus the weighted `effects`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Point {
    row: u32,
    column: u32,
    weight: f32,
    target: [f32; 2],
    base: f32,
    effects: [f32; MOST_TERMS],
}

pub(super) struct Stack<'a> {
    data: &'a Dataset<'a>,
    points: Array<Point>,
    terms: usize,
}

/// The gradient of the loss by the weights, and then the rows of its Hessian.
type Expansion = [Weights; MOST_TERMS + 1];

impl<'a> Stack<'a> {
    /// `base` and each of `terms` hold a score for each of this rank's entries.
    pub fn new(
        data: &'a Dataset<'a>,
        folds: &Folds,
        base: &[f32],
        terms: &[&[f32]],
    ) -> Result<Self> {
        let (observed, mut points) = (&data.axes[ROWS].observed, Array::new());
        let stride =
            (data.entries * folds.fitted / folds.dealt.max(1)).div_ceil(BLENDED_ENTRIES).max(1);
        for entry in observed.paced(data.axes[ROWS].local.clone()) {
            let (row, column) = (observed.rows[entry], observed.others[entry]);
            if (row as usize).is_multiple_of(stride)
                && usize::from(folds.of_pair(row, column)) < folds.fitted
            {
                let mut point = Point {
                    row,
                    column,
                    weight: observed.weight(entry),
                    base: base[entry],
                    ..Point::zeroed()
                };
                point.target[..data.loss.target_len()].copy_from_slice(observed.target(entry));
                point
                    .effects
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(effect, scores)| *effect = scores[entry] - base[entry]);
                points.push(point)?;
            }
        }
        Ok(Self { data, points, terms: terms.len() })
    }

    /// The weighted loss of a point, and its first two derivatives.
    fn expand(&self, point: &Point, weights: &Weights) -> [f64; 3] {
        let effect: f64 = point
            .effects
            .iter()
            .zip(weights)
            .map(|(&effect, weight)| f64::from(effect) * weight)
            .sum();
        let at = self
            .data
            .loss
            .expand(&point.target[..self.data.loss.target_len()], f64::from(point.base) + effect);
        [at.value.min(1e25), at.gradient, at.curvature].map(|term| term * f64::from(point.weight))
    }

    /// The total loss and the number of entries in each of the groups that `group` puts columns in.
    pub fn losses(
        &self,
        groups: usize,
        group: impl Fn(u32) -> usize,
        weights: &Weights,
    ) -> Vec<[f64; 2]> {
        let mut sums = vec![[0.0; 2]; groups];
        for point in self.points.paced() {
            let sum = &mut sums[group(point.column)];
            *sum = [sum[0] + self.expand(point, weights)[0], sum[1] + 1.0];
        }
        self.data.job.cluster().sum_f64(sums.as_flattened_mut(), Step::Other);
        sums
    }

    pub fn loss(&self, weights: &Weights) -> f64 {
        self.losses(1, |_| 0, weights)[0][0]
    }

    /// Newton's method, for each group of columns from `start`, with that group's ridge towards it.
    fn minimise(
        &self,
        group: impl Fn(u32) -> usize,
        start: Weights,
        ridges: &[f64],
        free: &[usize],
    ) -> Vec<Weights> {
        let mut all = vec![start; ridges.len()];
        for _ in 0..NEWTON_STEPS {
            let mut sums = vec![Expansion::default(); all.len()];
            for point in self.points.paced() {
                let (sums, [_, gradient, curvature]) =
                    (&mut sums[group(point.column)], self.expand(point, &all[group(point.column)]));
                for &term in free {
                    let effect = f64::from(point.effects[term]);
                    sums[0][term] += gradient * effect;
                    free.iter().for_each(|&other| {
                        sums[1 + term][other] +=
                            curvature * effect * f64::from(point.effects[other])
                    });
                }
            }
            self.data
                .job
                .cluster()
                .sum_f64(sums.as_flattened_mut().as_flattened_mut(), Step::Other);
            let steps =
                all.iter_mut().zip(&sums).zip(ridges).map(|((weights, sums), &ridge)| {
                    newton_step(weights, sums, (&start, ridge), free)
                });
            if steps.fold(0.0, f64::max) < 1e-3 {
                break;
            }
        }
        all
    }

    /// The best weights that all columns share, for the terms in `free`.
    pub fn fit(&self, free: &[usize]) -> Weights {
        let start =
            std::array::from_fn(|term| f64::from(free.contains(&term)) / free.len().max(1) as f64);
        self.minimise(|_| 0, start, &[0.0], free)[0]
    }

    /// Each column's own weights, drawn towards `common`.
    pub fn by_column(&self, common: &Weights) -> Vec<Weights> {
        let losses = self.losses(self.data.axes[COLUMNS].count, |column| column as usize, common);
        let ridges = losses.iter().map(|[loss, count]| {
            self.data.loss.dispersion(loss / count.max(1.0)) / WEIGHT_SPREAD.powi(2)
        });
        let free = Vec::from_iter((0..self.terms).filter(|&term| common[term] > 0.0));
        self.minimise(|column| column as usize, *common, &ridges.collect::<Vec<_>>(), &free)
    }

    /// How much lower the loss is under `weights` than under `others`, and its standard error.
    fn gain(&self, weights: &Weights, others: &Weights) -> (f64, f64) {
        let mut sums = [0.0; 3];
        for row in self.points.chunk_by(|a, b| a.row == b.row) {
            let gain: f64 = row
                .iter()
                .map(|point| self.expand(point, others)[0] - self.expand(point, weights)[0])
                .sum();
            sums = [sums[0] + gain, sums[1] + gain * gain, sums[2] + 1.0];
        }
        self.data.job.cluster().sum_f64(&mut sums, Step::Other);
        (sums[0], (sums[1] - sums[0] * sums[0] / sums[2].max(1.0)).max(0.0).sqrt())
    }

    /// The weights of those of `terms` that earn their place, and zero for the rest.
    /// `choices` counts for each term the columns that chose its penalty on these same entries.
    pub fn select(&self, mut terms: Vec<usize>, choices: &[usize]) -> Weights {
        loop {
            let weights = self.fit(&terms);
            terms.retain(|&term| weights[term] > 0.0);
            let [loss, count] = self.losses(1, |_| 0, &weights)[0];
            let evidence = |&term: &usize| {
                let rest = Vec::from_iter(terms.iter().copied().filter(|&other| other != term));
                let (gain, error) = self.gain(&weights, &self.fit(&rest));
                // A choice gains about one unit of log likelihood by chance, when there is nothing to find.
                let luck = choices[term] as f64 * self.data.loss.dispersion(loss / count.max(1.0));
                let needed = if rest.is_empty() {
                    luck + SIGNIFICANT * error
                } else {
                    EARNS_ITS_PLACE * error
                };
                (gain / needed.max(f64::MIN_POSITIVE), term)
            };
            match terms.iter().map(evidence).min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((ratio, weakest)) if ratio <= 1.0 => terms.retain(|&term| term != weakest),
                _ => return weights,
            }
        }
    }

    /// The root mean square of each term's weighted effect.
    pub fn sizes(&self, weights: &Weights) -> Weights {
        let mut squares = Weights::default();
        for point in self.points.paced() {
            squares
                .iter_mut()
                .zip(point.effects)
                .for_each(|(sum, effect)| *sum += f64::from(point.weight * effect * effect));
        }
        self.data.job.cluster().sum_f64(&mut squares, Step::Other);
        std::array::from_fn(|term| weights[term] * squares[term].sqrt())
    }
}

/// Minimises the quadratic model within the bounds, by coordinate descent. Returns the largest move.
fn newton_step(
    weights: &mut Weights,
    sums: &Expansion,
    (centre, ridge): (&Weights, f64),
    free: &[usize],
) -> f64 {
    let before = *weights;
    for &term in (0..300).flat_map(|_| free).filter(|&&term| sums[1 + term][term] > 0.0) {
        let moved: f64 = free
            .iter()
            .map(|&other| sums[1 + term][other] * (weights[other] - before[other]))
            .sum();
        let step = (sums[0][term] + moved + ridge * (weights[term] - centre[term]))
            / (sums[1 + term][term] + ridge);
        // The model of a loss that flattens out holds only nearby.
        weights[term] = (weights[term] - step)
            .clamp((before[term] - 0.5).max(0.0), (before[term] + 0.5).min(LARGEST_WEIGHT));
    }
    weights.iter().zip(before).map(|(now, before)| (now - before).abs()).fold(0.0, f64::max)
}
