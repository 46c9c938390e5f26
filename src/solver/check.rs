//! The streamed pass that checks every feature against the working set's solutions, and picks the
//! next working set. One pass serves all folds.

use std::collections::{HashMap, HashSet};

use super::design::Input;
use super::directions::{orthonormalise, remove_span};
use super::factors::mask;
use super::slice::{Outputs, Slice};
use super::{Census, Factors, Task, Term};
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::{Dense, scatter, vectorised};
use crate::objective::Penalty;
use crate::random::Random;
use crate::stream::{Array, Sorter};

/// The most features that the probes bring in: to an empty working set, and later.
const PROBED: [usize; 2] = [256, 32];
/// A working set takes this many violators, or twice its selected features if that is more.
const VIOLATORS: usize = 1024;
/// It takes this many features on speculation, however many non-zeros they have.
const HOPEFUL: usize = 8;

pub(crate) struct Verdict {
    /// The largest ratio of gradient to threshold outside the working set. Above 1 it is violated.
    pub worst: f64,
    /// The next working set, and the largest ratio outside that.
    pub next: Array<u32>,
    pub worst_left_out: f64,
}

/// The features with the highest scores so far.
struct Leaders {
    most: usize,
    floor: f32,
    /// The complement of the score's bits, and the feature: ascending order is the best first.
    found: Array<[u32; 2]>,
}

impl Leaders {
    fn new(most: usize) -> Self {
        Self { most, floor: 0.0, found: Array::new() }
    }

    #[inline]
    fn offer(&mut self, score: f32, feature: u32) -> Result<()> {
        if score > self.floor { self.add(score, feature) } else { Ok(()) }
    }

    #[cold]
    fn add(&mut self, score: f32, feature: u32) -> Result<()> {
        self.found.push([!score.to_bits(), feature])?;
        if self.found.len() > 2 * self.most {
            self.floor = f32::from_bits(!self.found.select_nth_unstable(self.most).1[0]);
            self.found.truncate(self.most + 1);
        }
        Ok(())
    }

    fn ranked(&mut self) -> impl Iterator<Item = (f32, u32)> {
        self.found.sort_unstable();
        self.found.iter().map(|&[score, feature]| (f32::from_bits(!score), feature))
    }
}

/// What the pass needs to know about one fold.
struct Judge {
    penalty: Penalty,
    live: Vec<f32>,
    /// Marks the places that hold probes for directions that are not live.
    probes: Vec<f32>,
}

/// Checks all features of `side` for each model. `keep` marks the features of the working set
/// that must stay in it.
pub(crate) fn check(
    models: &[(Task, &Factors)],
    side: usize,
    census: &Census,
    keep: &[u8],
) -> Result<Verdict> {
    let (problem, design) = (models[0].0.problem, &models[0].0.designs[side]);
    let (gradients, judges) = line_gradients(models, side)?;
    let active = keep.iter().filter(|&&kept| kept != 0).count();
    let from_nothing = models.iter().all(|(_, factors)| factors.rank() == 0);
    let spare = judges[0].probes.iter().sum::<f32>() as usize;
    let probed_count = PROBED[usize::from(!from_nothing)].max(2 * spare);
    let (mut scored, mut probed) =
        (Leaders::new((2 * active).max(4096)), Leaders::new(probed_count));
    let mut worst = 0.0f32;
    let mut judge = |score: f32, feature: u32| {
        if score <= worst.min(scored.floor) {
            return Ok(());
        }
        let place = design.picker.place(feature as usize);
        if place.is_none() {
            worst = worst.max(score);
        }
        if place.is_some_and(|place| keep[place as usize] != 0) {
            Ok(())
        } else {
            scored.offer(score, feature)
        }
    };
    // For each of the user's groups: a member, Σ p², and each fold's Σ excess².
    let mut groups: HashMap<u32, (u32, f32, Vec<f32>)> = HashMap::new();
    let mut totals = vec![0.0; gradients.width];
    if !census.centres.is_empty() {
        gradients.lines().for_each(|row| {
            totals.iter_mut().zip(row).for_each(|(total, &term)| *total += f64::from(term))
        });
        problem.job.cluster().sum_f64(&mut totals, Step::Other);
    }
    let mut centres = census.centres.iter().peekable();
    let (mut ratios, mut probe_sizes) = (Vec::new(), Vec::new());
    scatter(
        census.matrix,
        census.blocks.clone(),
        &gradients,
        gradients.width,
        &mut |features, sums| {
            problem.job.check()?;
            problem.job.cluster().sum_f32(sums, Step::Check);
            while let Some(&(feature, centre)) =
                centres.next_if(|centre| (centre.0 as usize) < features.end)
            {
                let sums = &mut sums[(feature as usize - features.start) * totals.len()..];
                sums.iter_mut()
                    .zip(&totals)
                    .for_each(|(sum, &total)| *sum -= centre * total as f32);
            }
            let factors = &census.factors[features.clone()];
            measure(&judges, sums, factors, &mut ratios, &mut probe_sizes);
            let measures = ratios.chunks_exact(judges.len()).zip(&probe_sizes);
            for ((feature, &factor), (ratios, &probe)) in
                (features.start as u32..).zip(factors).zip(measures)
            {
                if factor == 0.0 {
                    continue;
                }
                probed.offer(probe, feature)?;
                let Some(group) = census
                    .group(feature)
                    .filter(|_| judges.iter().any(|judge| judge.penalty.group > 0.0))
                else {
                    judge(ratios.iter().copied().fold(0.0, f32::max), feature)?;
                    continue;
                };
                let (_, total, excesses) =
                    groups.entry(group).or_insert_with(|| (feature, 0.0, vec![0.0; judges.len()]));
                *total += factor * factor;
                excesses
                    .iter_mut()
                    .zip(ratios)
                    .for_each(|(sum, ratio)| *sum += (ratio * factor).powi(2));
            }
            Ok(())
        },
    )?;
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_unstable_by_key(|group| group.0);
    for (member, total, excesses) in groups {
        judge((excesses.into_iter().fold(0.0, f32::max) / total).sqrt(), member)?;
    }

    let mut next = Array::collect(
        design
            .features
            .iter()
            .zip(keep)
            .filter(|(_, kept)| **kept != 0)
            .map(|(&feature, _)| feature),
    )?;
    // Features that may enter soon save later passes, as long as they cost less than those would.
    let kept_cells: i64 = next.iter().map(|&feature| i64::from(census.carriers(feature))).sum();
    let allowance = (census.matrix.nonzeros as i64 / 512).max(kept_cells / 4).max(1 << 15);
    let mut cells_left = if from_nothing { 8 * allowance } else { allowance };
    for (rank, (_, feature)) in probed.ranked().take(probed_count).enumerate() {
        cells_left -= i64::from(census.carriers(feature));
        if rank < HOPEFUL || cells_left >= 0 {
            next.push(feature)?;
        }
    }
    let (mut cells_left, mut worst_left_out, mut hopeful) = (allowance, scored.floor, 0);
    for (rank, (score, feature)) in scored.ranked().enumerate() {
        if score <= 1.0 {
            (cells_left, hopeful) = (cells_left - i64::from(census.carriers(feature)), hopeful + 1);
        }
        if rank >= (2 * active).max(VIOLATORS) || (hopeful > HOPEFUL && cells_left < 0) {
            worst_left_out = score;
            break;
        }
        next.push(feature)?;
    }
    Ok(Verdict {
        worst: worst.into(),
        next: arrange(census, &next)?,
        worst_left_out: worst_left_out.into(),
    })
}

/// The features as a working set lists them: whole groups first, and each feature once.
pub(crate) fn arrange(census: &Census, features: &[u32]) -> Result<Array<u32>> {
    let groups: HashSet<u32> =
        features.iter().filter_map(|&feature| census.group(feature)).collect();
    let members = census
        .groups
        .iter()
        .filter(|(feature, group)| groups.contains(group) && census.factor(**feature) > 0.0);
    let mut sorter = Sorter::new();
    for feature in features.iter().chain(members.map(|(feature, _)| feature)) {
        sorter.push(
            u64::from(census.group(*feature).unwrap_or(u32::MAX)) << 32 | u64::from(*feature),
        )?;
    }
    let mut arranged = Array::new();
    sorter.drain(|key| {
        if arranged.last() == Some(&(key as u32)) { Ok(()) } else { arranged.push(key as u32) }
    })?;
    Ok(arranged)
}

/// Each feature's ratio of gradient to threshold in each fold, and its size under the probes.
fn measure(
    judges: &[Judge],
    sums: &[f32],
    factors: &[f32],
    ratios: &mut Vec<f32>,
    probe_sizes: &mut Vec<f32>,
) {
    use fearless_simd::prelude::*;
    ratios.clear();
    ratios.resize(factors.len() * judges.len(), 0.0);
    probe_sizes.clear();
    probe_sizes.resize(factors.len(), 0.0);
    let mut start = 0;
    for (fold, judge) in judges.iter().enumerate() {
        let (group, l1) = (judge.penalty.group as f32, judge.penalty.l1 as f32);
        let rows = sums.chunks_exact(sums.len() / factors.len()).zip(factors).enumerate();
        vectorised!(judge.live.len(), |v| {
            for (feature, (row, &factor)) in rows.filter(|(_, (_, factor))| **factor > 0.0) {
                let row = &row[start..start + v.width()];
                let (mut excess, mut largest) = (v.splat(0.0), v.splat(0.0));
                for lane in 0..v.lanes() {
                    let live = v.load(row, lane) * v.load(&judge.live, lane);
                    let soft = v.soften(live, l1 * factor);
                    (excess, largest) = (soft.mul_add(soft, excess), largest.max(live.abs()));
                }
                ratios[feature * judges.len() + fold] = match (group > 0.0, l1 > 0.0) {
                    (true, _) => excess.reduce_sum().sqrt() / (group * factor),
                    (false, true) => largest.reduce_max() / (l1 * factor),
                    (false, false) => 0.0,
                };
                probe_sizes[feature] += v.weighted_squares(row, &judge.probes) / (factor * factor);
            }
        });
        start += judge.live.len();
    }
}

/// G Q for each model, side by side. The places after the live ones hold G times probes.
fn line_gradients(models: &[(Task, &Factors)], side: usize) -> Result<(Dense, Vec<Judge>)> {
    let (mut parts, mut judges) = (Vec::new(), Vec::new());
    for (task, factors) in models {
        let mut roomy = factors.try_clone()?;
        roomy.make_room(&task.problem.layout, task.rank)?;
        let (live, width) = (roomy.places(&task.problem.layout, Term::Main), roomy.width());
        let spare = if roomy.rank() < task.rank { live.end..width } else { 0..0 };
        let mut other = task.vectors(&roomy, 1 - side)?;
        if !spare.is_empty() {
            // This side is zero in the spare places, so the probes change no score.
            for (row, probe) in
                other.lines_mut().zip(probes(task, &roomy, 1 - side, spare.len())?.lines())
            {
                row[spare.clone()].copy_from_slice(&probe[..spare.len()]);
            }
        }
        let mut by_line = Dense::zeroed(task.problem.axes[side].count, width)?;
        let outputs = Outputs { by_line: Some(&mut by_line), ..Outputs::default() };
        Slice::new(task, side, &other).evaluate(&roomy.sides[side], outputs)?;
        parts.push(by_line);
        let penalty = task.penalties(factors)[side];
        judges.push(Judge {
            penalty,
            live: mask(width, live, 1.0),
            probes: mask(width, spare, 1.0),
        });
    }
    let mut joined = parts.remove(0);
    if !parts.is_empty() {
        let mut start = joined.width;
        joined = joined.with_width(start + parts.iter().map(|part| part.width).sum::<usize>())?;
        for part in parts {
            joined
                .lines_mut()
                .zip(part.lines())
                .for_each(|(row, part)| row[start..][..part.len()].copy_from_slice(part));
            start += part.width;
        }
    }
    Ok((joined, judges))
}

/// The vectors of `count` random directions of a side that its live directions do not span.
fn probes(task: &Task, factors: &Factors, side: usize, count: usize) -> Result<Dense> {
    let (design, places) = (&task.designs[side], factors.places(&task.problem.layout, Term::Main));
    let mut random =
        Random::new(task.problem.seed, u64::from(task.fold) << 32 | (places.len() as u64) << 8 | 3);
    let mut draw = |probes: &mut Dense, rows: usize| {
        probes
            .lines_mut()
            .take(rows)
            .for_each(|row| row[..count].fill_with(|| random.uniform() as f32 - 0.5));
    };
    if design.factors.is_empty() {
        // The side has no working set yet, so its lines stand in for its features.
        let mut probes = Dense::zeroed(design.matrix.rows, factors.width())?;
        draw(&mut probes, design.matrix.rows);
        return Ok(probes);
    }
    let (mut probes, mut live) =
        (factors.sides[side].zeroed_like()?, factors.sides[side].zeroed_like()?);
    draw(&mut probes, design.factors.len());
    for (live, row) in live.lines_mut().zip(factors.sides[side].lines()) {
        live[places.clone()].copy_from_slice(&row[places.clone()]);
    }
    orthonormalise(&mut live, 1e-12);
    remove_span(&mut probes, &live);
    for (row, factor) in probes.lines_mut().zip(design.factors.iter()) {
        row.iter_mut().for_each(|value| *value /= factor);
    }
    design.expand(task.problem, Input::Change(&probes), factors.width())
}
