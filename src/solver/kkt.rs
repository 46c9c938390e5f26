//! The KKT check: one streamed pass that tests every feature against the solutions on a working
//! set, and picks the next working set. One pass serves any number of solutions.

use std::collections::BTreeMap;

use fearless_simd::prelude::*;

use super::candidates::Candidates;
use super::design::{Design, Input};
use super::factors::Factors;
use super::partial::{Outputs, PartialObjective};
use super::problem::Problem;
use super::settings::{CHEAP_CELLS, HOPEFUL, PROBED, SPARE_DIVISORS, VIOLATORS};
use crate::cluster::Step;
use crate::error::Result;
use crate::job::Job;
use crate::kernel::{Dense, mask, orthonormalise, remove_span, scatter, vectorised};
use crate::objective::Penalty;
use crate::random::Random;
use crate::stream::{Array, TopK};

/// A violation is a ratio of gradient to threshold. Above 1, the feature should enter.
pub(crate) struct Violations {
    /// The largest outside the working set.
    pub worst: f64,
    /// The next working set, and the largest outside that.
    pub next: Array<u32>,
    pub worst_left_out: f64,
}

/// How one solution's gradients are read.
struct Test {
    penalty: Penalty,
    /// Masks of the active coordinates, and of those that hold probes for further components.
    active: Vec<f32>,
    probes: Vec<f32>,
}

struct Scan<'a> {
    design: &'a Design,
    candidates: &'a Candidates<'a>,
    keep: &'a [u8],
    tests: Vec<Test>,
    worst: f32,
    violators: TopK,
    probed: TopK,
    /// For each of the user's groups: a member, Σ p², and each test's Σ excess².
    groups: BTreeMap<u32, (u32, f32, Vec<f32>)>,
}

/// Checks all features of `side`. `keep` marks those of the working set that must stay in it.
pub(crate) fn check(
    solutions: &[(Problem, &Factors)],
    side: usize,
    candidates: &Candidates,
    keep: &[u8],
) -> Result<Violations> {
    let (job, design) = (solutions[0].0.data.job, &solutions[0].0.sets[side]);
    let tests = solutions.iter().map(|(problem, factors)| row_gradients(problem, factors, side));
    let (gradients, tests): (Vec<_>, Vec<Test>) = tests.collect::<Result<_>>()?;
    let (gradients, kept) =
        (Dense::joined(gradients)?, keep.iter().filter(|&&kept| kept != 0).count());
    let from_nothing = solutions.iter().all(|(_, factors)| factors.rank() == 0);
    let probed_count =
        PROBED[usize::from(!from_nothing)].max(2 * tests[0].probes.iter().sum::<f32>() as usize);
    let (violators, probed) = (TopK::new((2 * kept).max(4 * VIOLATORS)), TopK::new(probed_count));
    let mut scan = Scan {
        design,
        candidates,
        keep,
        tests,
        worst: 0.0,
        violators,
        probed,
        groups: BTreeMap::new(),
    };
    for_each_panel(job, candidates, &gradients, &mut |features, sums| {
        scan.add_panel(features, sums)
    })?;
    let mut groups: Vec<_> = std::mem::take(&mut scan.groups).into_values().collect();
    groups.sort_unstable_by_key(|group| group.0);
    for (member, total, excesses) in groups {
        scan.add((excesses.into_iter().fold(0.0, f32::max) / total).sqrt(), member)?;
    }
    scan.next_working_set(probed_count, from_nothing)
}

/// Takes some of the store's features, with a row of sums for each.
type TakePanel<'a> = dyn FnMut(&[u32], &[f32]) -> Result<()> + Send + 'a;

/// Streams X' `rows` for all candidates, centred where they are fitted so, summed over the ranks.
fn for_each_panel(
    job: &Job,
    candidates: &Candidates,
    rows: &Dense,
    take: &mut TakePanel,
) -> Result<()> {
    let (mut totals, (matrix, blocks)) = (vec![0.0; rows.width], candidates.scanned());
    if !candidates.centres.is_empty() {
        for row in rows.iter_rows() {
            totals.iter_mut().zip(row).for_each(|(total, &term)| *total += f64::from(term));
        }
        job.cluster().sum_f64(&mut totals, Step::Other);
    }
    scatter(matrix, blocks, rows, rows.width, &mut |panel, sums| {
        job.check()?;
        job.cluster().sum_f32(sums, Step::Check);
        let features = Vec::from_iter(panel.map(|feature| candidates.in_store(feature)));
        let all = features.iter().zip(sums.chunks_exact_mut(rows.width));
        for (&feature, sums) in all.take_while(|_| !candidates.centres.is_empty()) {
            let centre = candidates.centre(feature);
            sums.iter_mut().zip(&totals).for_each(|(sum, &total)| *sum -= centre * total as f32);
        }
        if features.is_empty() { Ok(()) } else { take(&features, sums) }
    })
}

impl Scan<'_> {
    #[inline]
    fn add(&mut self, violation: f32, feature: u32) -> Result<()> {
        if violation <= self.worst.min(self.violators.floor) {
            return Ok(());
        }
        match self.design.picker.place(feature as usize) {
            Some(place) if self.keep[place as usize] != 0 => return Ok(()),
            Some(_) => {}
            None => self.worst = self.worst.max(violation),
        }
        self.violators.offer(violation, feature)
    }

    /// `sums` holds X' G Q for `features`.
    fn add_panel(&mut self, features: &[u32], sums: &[f32]) -> Result<()> {
        let first = features[0] as usize;
        let all =
            self.candidates.penalty_factors.read(first..features[features.len() - 1] as usize + 1);
        let factors = Vec::from_iter(features.iter().map(|&feature| all[feature as usize - first]));
        let (violations, probe_sizes) = measure(&self.tests, sums, &factors);
        let by_groups = self.tests.iter().any(|test| test.penalty.group > 0.0);
        let measures = violations.chunks_exact(self.tests.len()).zip(probe_sizes);
        let features = features.iter().copied().zip(&factors).zip(measures);
        for ((feature, &factor), (violations, probe)) in
            features.filter(|((_, factor), _)| **factor > 0.0)
        {
            self.probed.offer(probe, feature)?;
            let Some(group) = self.candidates.group(feature).filter(|_| by_groups) else {
                self.add(violations.iter().copied().fold(0.0, f32::max), feature)?;
                continue;
            };
            let (_, total, excesses) =
                self.groups.entry(group).or_insert((feature, 0.0, vec![0.0; violations.len()]));
            *total += factor * factor;
            excesses
                .iter_mut()
                .zip(violations)
                .for_each(|(sum, ratio)| *sum += (ratio * factor).powi(2));
        }
        Ok(())
    }

    /// The features to keep, the violators, and those that may enter soon if they cost little.
    fn next_working_set(mut self, probed_count: usize, from_nothing: bool) -> Result<Violations> {
        let cells = |feature: u32| i64::from(self.candidates.carriers(feature));
        let kept = self.design.features.iter().zip(self.keep).filter(|(_, kept)| **kept != 0);
        let mut next = Array::collect(kept.map(|(&feature, _)| feature))?;
        let (most, kept_cells) =
            ((2 * next.len()).max(VIOLATORS), next.iter().copied().map(cells).sum::<i64>());
        let of_store = self.candidates.matrix.nonzeros as i64 / SPARE_DIVISORS[0];
        let allowance = of_store.max(kept_cells / SPARE_DIVISORS[1]).max(CHEAP_CELLS);
        let mut cells_left = if from_nothing { 8 * allowance } else { allowance };
        for (rank, (_, feature)) in self.probed.ranked().take(probed_count).enumerate() {
            cells_left -= cells(feature);
            if rank < HOPEFUL || cells_left >= 0 {
                next.push(feature)?;
            }
        }
        let (mut cells_left, mut left_out, mut hopeful) = (allowance, self.violators.floor, 0);
        for (rank, (violation, feature)) in self.violators.ranked().enumerate() {
            if violation <= 1.0 {
                (cells_left, hopeful) = (cells_left - cells(feature), hopeful + 1);
            }
            if rank >= most || (hopeful > HOPEFUL && cells_left < 0) {
                left_out = violation;
                break;
            }
            next.push(feature)?;
        }
        Ok(Violations {
            worst: self.worst.into(),
            next: self.candidates.arrange(&next)?,
            worst_left_out: left_out.into(),
        })
    }
}

/// Each feature's violation in each test, and its size under the probes.
fn measure(tests: &[Test], sums: &[f32], factors: &[f32]) -> (Vec<f32>, Vec<f32>) {
    let (mut violations, mut probe_sizes) =
        (vec![0.0; factors.len() * tests.len()], vec![0.0; factors.len()]);
    let mut start = 0;
    for (number, test) in tests.iter().enumerate() {
        let (group, l1) = (test.penalty.group as f32, test.penalty.l1 as f32);
        let rows = sums.chunks_exact(sums.len() / factors.len()).zip(factors).enumerate();
        vectorised!(test.active.len(), |v| {
            for (feature, (row, &factor)) in rows.filter(|(_, (_, factor))| **factor > 0.0) {
                let row = &row[start..start + v.width()];
                let (mut excess, mut largest) = (v.splat(0.0), v.splat(0.0));
                for lane in 0..v.lanes() {
                    let gradient = v.load(row, lane) * v.load(&test.active, lane);
                    let soft = v.soften(gradient, l1 * factor);
                    (excess, largest) = (soft.mul_add(soft, excess), largest.max(gradient.abs()));
                }
                violations[feature * tests.len() + number] = match (group > 0.0, l1 > 0.0) {
                    (true, _) => excess.reduce_sum().sqrt() / (group * factor),
                    (false, true) => largest.reduce_max() / (l1 * factor),
                    (false, false) => 0.0,
                };
                probe_sizes[feature] += v.weighted_squares(row, &test.probes) / (factor * factor);
            }
        });
        start += test.active.len();
    }
    (violations, probe_sizes)
}

/// G Q for one solution. The coordinates after the active ones hold G times probes.
fn row_gradients(problem: &Problem, factors: &Factors, side: usize) -> Result<(Dense, Test)> {
    let mut roomy = factors.try_clone()?;
    roomy.make_room(&problem.data.layout, problem.rank)?;
    let (active, width) = (problem.main(&roomy), roomy.width());
    let spare = if roomy.rank() < problem.rank { active.end..width } else { 0..0 };
    let mut q = problem.vectors(&roomy, 1 - side)?;
    if !spare.is_empty() {
        // This side is zero in the spare coordinates, so the probes change no score.
        for (row, probe) in
            q.iter_rows_mut().zip(probes(problem, &roomy, 1 - side, spare.len())?.iter_rows())
        {
            row[spare.clone()].copy_from_slice(&probe[..spare.len()]);
        }
    }
    let mut by_row = Dense::zeroed(problem.data.axes[side].count, width)?;
    let outputs = Outputs { by_row: Some(&mut by_row), ..Outputs::default() };
    PartialObjective::new(problem, side, &q).evaluate(&roomy.sides[side], outputs)?;
    let penalty = problem.penalties(factors)[side];
    Ok((
        by_row,
        Test { penalty, active: mask(width, active, 1.0), probes: mask(width, spare, 1.0) },
    ))
}

/// The vectors of `count` random components of a side that its active ones do not span.
fn probes(problem: &Problem, factors: &Factors, side: usize, count: usize) -> Result<Dense> {
    let (design, active, width) = (&problem.sets[side], problem.main(factors), factors.width());
    let mut random = Random::new(
        problem.data.seed,
        u64::from(problem.omitted) << 32 | (active.len() as u64) << 8 | 3,
    );
    let mut draw = |mut probes: Dense, rows: usize| {
        probes
            .iter_rows_mut()
            .take(rows)
            .for_each(|row| row[..count].fill_with(|| random.uniform() as f32 - 0.5));
        probes
    };
    if design.penalty_factors.is_empty() {
        // The side has no working set yet, so its rows stand in for its features.
        return Ok(draw(Dense::zeroed(design.matrix.rows, width)?, design.matrix.rows));
    }
    let (mut probes, mut basis) =
        (draw(design.parameters(width)?, design.penalty_factors.len()), design.parameters(width)?);
    for (unit, row) in basis.iter_rows_mut().zip(factors.sides[side].iter_rows()) {
        unit[active.clone()].copy_from_slice(&row[active.clone()]);
    }
    orthonormalise(&mut basis, 1e-12);
    remove_span(&mut probes, &basis);
    for (row, factor) in probes.iter_rows_mut().zip(design.penalty_factors.iter()) {
        row.iter_mut().for_each(|value| *value /= factor);
    }
    design.expand(problem.data, Input::Change(&probes), width)
}
