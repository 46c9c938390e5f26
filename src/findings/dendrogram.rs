//! Hierarchical clustering of a few thousand points, by chains of nearest neighbours.

use std::ops::RangeInclusive;

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use crate::error::Result;
use crate::job::Job;
use crate::kernel::{LANE, baseline, best_level, dispatch};
use crate::random::Random;

/// So many points stand for all in a median.
const QUERIES: usize = 255;

/// Points whose dimension is a multiple of [`LANE`].
#[derive(Clone)]
pub(super) struct Points {
    values: Vec<f32>,
    width: usize,
}

#[inline(always)]
fn squared_distance<S: Simd>(simd: S, left: &[f32], right: &[f32]) -> f32 {
    let mut sums = f32x16::splat(simd, 0.0);
    for (left, right) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        let gap = f32x16::load_array_ref(simd, left) - f32x16::load_array_ref(simd, right);
        sums = gap.mul_add(gap, sums);
    }
    sums.reduce_sum()
}

impl Points {
    pub fn new(width: usize) -> Self {
        Self { values: Vec::new(), width }
    }

    pub fn push(&mut self, point: &[f32]) {
        self.values.extend_from_slice(point);
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.width
    }

    #[inline(always)]
    fn get(&self, at: usize) -> &[f32] {
        &self.values[at * self.width..][..self.width]
    }

    fn distances(&self, from: &[f32]) -> impl Iterator<Item = f32> {
        self.values
            .chunks_exact(self.width)
            .map(move |point| squared_distance(baseline(), point, from))
    }

    pub fn nearest(&self, to: &[f32]) -> usize {
        let (mut nearest, mut least) = (0, f32::MAX);
        dispatch!(best_level(), simd => {
            for (at, point) in self.values.chunks_exact(self.width).enumerate() {
                // The first coordinates have the most spread, and rule out most points by themselves.
                let mut distance = squared_distance(simd, &point[..LANE], &to[..LANE]);
                if distance < least {
                    distance += squared_distance(simd, &point[LANE..], &to[LANE..]);
                }
                if distance < least {
                    (nearest, least) = (at, distance);
                }
            }
        });
        nearest
    }

    /// The mean of the points with each label.
    pub fn centres(&self, labels: &[u32]) -> Self {
        let mut sizes = vec![0.0; labels.iter().max().map_or(0, |&last| last as usize + 1)];
        let mut values = vec![0.0; sizes.len() * self.width];
        for (at, &label) in labels.iter().enumerate() {
            sizes[label as usize] += 1.0;
            let centre = &mut values[label as usize * self.width..];
            for (mean, value) in centre.iter_mut().zip(self.get(at)) {
                *mean += (value - *mean) / sizes[label as usize];
            }
        }
        Self { values, width: self.width }
    }

    /// The median squared distance from a point to the nearest that differs from it.
    pub fn typical_gap(&self) -> f32 {
        let gap = |at| self.distances(self.get(at)).filter(|&it| it > 0.0).fold(f32::MAX, f32::min);
        let mut gaps = Vec::from_iter((0..self.len().min(QUERIES)).map(gap));
        gaps.sort_by(f32::total_cmp);
        gaps.get(gaps.len() / 2).copied().unwrap_or(f32::MAX)
    }

    /// Each coordinate in an order of its own, which keeps its spread and breaks up all clusters.
    pub fn shuffled(&self) -> Self {
        let (mut shuffled, mut random) = (self.clone(), Random::new(0, 0));
        for at in 0..self.values.len() {
            let other = random.below(at / self.width + 1) * self.width + at % self.width;
            shuffled.values.swap(at, other);
        }
        shuffled
    }
}

/// What merging two clusters costs.
#[derive(Clone, Copy)]
pub(super) enum Linkage {
    /// The rise in the sum of squares, which gives clusters of similar sizes.
    Ward,
    /// The mean squared distance of their points, which keeps a large and tight lineage whole.
    Average,
}

/// Merges in order of their cost, each with a point of either side.
pub(super) struct Dendrogram {
    merges: Vec<(f32, [usize; 2])>,
}

impl Dendrogram {
    pub fn of(points: &Points, linkage: Linkage, job: &Job) -> Result<Self> {
        // A cluster takes the place of one of its points.
        let (mut centres, mut sizes) = (points.clone(), vec![1.0f32; points.len()]);
        let mut variances = vec![0.0; points.len()];
        let mut open = Vec::from_iter(0..points.len());
        let (mut chain, mut merges) = (Vec::<usize>::new(), Vec::new());
        while open.len() > 1 {
            job.check()?;
            let last = chain.pop().unwrap_or(open[0]);
            let (mut least, mut nearest) = (f32::INFINITY, None);
            dispatch!(best_level(), simd => {
                // Ties go to the link before, or the chain could run in a circle.
                for candidates in [&chain[chain.len().saturating_sub(1)..], &open] {
                    for &other in candidates.iter().filter(|&&other| other != last) {
                        let distance = squared_distance(simd, centres.get(last), centres.get(other));
                        let cost = match linkage {
                            Linkage::Ward => {
                                distance * (sizes[last] * sizes[other] / (sizes[last] + sizes[other]))
                            }
                            Linkage::Average => distance + (variances[last] + variances[other]),
                        };
                        if cost < least || nearest.is_none() {
                            (least, nearest) = (cost, Some(other));
                        }
                    }
                }
            });
            let Some(other) = nearest else { break };
            // Only rounding can lead back to an earlier link.
            let Some(link) = chain.iter().rposition(|&it| it == other) else {
                chain.extend([last, other]);
                continue;
            };
            chain.truncate(link);
            sizes[last] += sizes[other];
            let share = sizes[other] / sizes[last];
            let distance = squared_distance(baseline(), centres.get(last), centres.get(other));
            variances[last] +=
                share * (variances[other] - variances[last] + (1.0 - share) * distance);
            for at in 0..centres.width {
                let step = centres.get(other)[at] - centres.get(last)[at];
                centres.values[last * centres.width + at] += step * share;
            }
            open.retain(|&it| it != other);
            merges.push((least, [last, other]));
        }
        merges.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(Self { merges })
    }

    /// How many different points there are.
    pub fn distinct(&self) -> usize {
        1 + self.merges.iter().filter(|merge| merge.0 > 0.0).count()
    }

    /// The number of clusters after which the cost of a merge leaps most.
    pub fn clearest_cut(&self, counts: RangeInclusive<usize>) -> usize {
        let cost = |count: usize| self.merges[self.merges.len() + 1 - count].0;
        let leap = |&count: &usize| cost(count) / cost(count + 1);
        let possible = counts.filter(|count| (2..self.distinct()).contains(count));
        possible.max_by(|a, b| leap(a).total_cmp(&leap(b))).unwrap_or(self.distinct())
    }

    /// The label of each point, from zero, among so many clusters.
    pub fn cut(&self, count: usize) -> Vec<u32> {
        let points = self.merges.len() + 1;
        let mut leaders = Vec::from_iter(0..points);
        let root = |leaders: &[usize], mut point: usize| {
            while leaders[point] != point {
                point = leaders[point];
            }
            point
        };
        for (_, pair) in &self.merges[..points - count] {
            let [first, second] = pair.map(|point| root(&leaders, point));
            leaders[first.max(second)] = first.min(second);
        }
        let (mut labels, mut next) = (vec![0; points], 0);
        for point in 0..points {
            // A leader comes before those that it leads.
            labels[point] = if leaders[point] == point { next } else { labels[leaders[point]] };
            next += u32::from(leaders[point] == point);
        }
        labels
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::Resources;

    #[test]
    fn families_are_found_and_counted_and_strangers_have_no_close_relatives() {
        let (mut random, job) = (Random::new(1, 0), Job::new(&Resources::default()).unwrap());
        let mut draw = || Vec::from_iter((0..LANE).map(|_| random.normal() as f32));
        let (parents, mut points, mut strangers) =
            (Vec::from_iter((0..13).map(|_| draw())), Points::new(LANE), Points::new(LANE));
        for child in 0..260 {
            let own = parents[child % 13].iter().zip(draw()).map(|(it, own)| it + 0.3 * own);
            points.push(&Vec::from_iter(own));
            strangers.push(&draw());
        }
        let tree = Dendrogram::of(&points, Linkage::Ward, &job).unwrap();
        assert_eq!(tree.clearest_cut(5..=40), 13);
        assert_eq!(tree.cut(13), Vec::from_iter((0..260).map(|child| child % 13)));
        let closeness = |it: &Points| it.shuffled().typical_gap() / it.typical_gap();
        assert!(closeness(&points) > 4.0 && closeness(&strangers) < 1.2);
    }
}
