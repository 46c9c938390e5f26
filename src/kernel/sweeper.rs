//! Coordinate descent on several quadratic problems that share their features, a block at a time.
//!
//! One pass over the rows gives each member of a block its exact gradients. The members then take
//! turns without touching the rows, and their correlations say how each step moves the others'
//! gradients. A second pass applies the steps. All problems share the correlations, which therefore
//! only steer: steps that overshoot are shortened, and each problem reaches its own optimum.
//! Ranks add up what each pass finds in their own rows, and then all take the same turns.

use fearless_simd::f32x8;
use fearless_simd::prelude::*;

use super::block_products::{ByMember, Tables, ZEROS, add};
use super::blocks::{Block, Blocks, MOST_MEMBERS};
use super::cells::Cells;
use super::dense::Dense;
use super::residuals::{Residuals, Set, TOGETHER, load};
use super::simd::{best_level, padded};
use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::random::Random;
use crate::stream::{Array, pace};

/// Members take so many turns, or until those gain this fraction of what the first did.
const TURNS: usize = 4;
const TURN_REDUCTION: f32 = 0.1;
/// A step lowers a quadratic if the true curvature is under twice the assumed one.
pub(crate) const MOST_CURVATURE_RATIO: f64 = 1.8;
/// Steps that cancel are assumed to keep this fraction of their curvature, which covers rounding.
const CURVATURE_FLOOR: f32 = 1e-4;

/// What a feature is told on its turn. Each slice has a number for each problem, padded to lanes.
pub(crate) struct Turn<'a> {
    /// Σ x · gradient, Σ x · curvature and Σ x² · curvature.
    pub sums: &'a [f32],
    pub firsts: &'a [f32],
    pub seconds: &'a [f32],
    /// The sum of all gradients.
    pub gradient_sums: &'a [f32],
    /// Zeros, to which it adds its steps.
    pub steps: &'a mut [f32],
}

pub(crate) struct Sweeper<'a> {
    cluster: &'a dyn Cluster,
    pub residuals: Residuals,
    /// For each problem. The gradients' sums follow the steps that are taken in turns.
    pub curvature_sums: Vec<f32>,
    pub gradient_sums: Vec<f32>,
    /// A line for each coordinate.
    firsts: Dense,
    seconds: Dense,
    /// For each set of problems, with the members' Σ x · gradient before any step.
    steering: Vec<Steering>,
    opening_sums: Vec<ByMember>,
    tables: Box<Tables>,
    spare: Array<Set>,
    /// Room for a turn, and for the parameters of a block as they were.
    sums: Vec<f32>,
    steps: Vec<f32>,
    before: Vec<f32>,
}

/// One set of problems, while the members of a block take turns.
struct Steering {
    inverse_total: Set,
    /// The root of Σ x² · curvature about the mean.
    spreads: ByMember,
    moved: ByMember,
    /// Σ correlation · spread · step over the members, and Σ step · x · curvature over all cells.
    pulls: ByMember,
    shift: Set,
}

#[inline(always)]
fn set_of(values: &[f32], set: usize) -> &Set {
    &values.as_chunks().0[set]
}

impl<'a> Sweeper<'a> {
    /// Measures the members of `blocks`, which are among so many `coordinates`.
    pub fn new(
        residuals: Residuals,
        (blocks, coordinates): (&Blocks, usize),
        cluster: &'a dyn Cluster,
    ) -> Result<Self> {
        let sets = residuals.sets().count();
        let width = padded(sets * TOGETHER);
        let mut totals = [vec![0.0; width], vec![0.0; width]];
        let (mut firsts, mut seconds) =
            (Dense::zeroed(coordinates, width)?, Dense::zeroed(coordinates, width)?);
        let (mut tables, mut rows) = (Tables::new(), 0);
        for (set, lines) in residuals.sets().enumerate() {
            let sums = sum_lines(lines);
            (0..2).for_each(|half| totals[half].as_chunks_mut().0[set] = sums[half]);
            for block in (0..blocks.len()).map(|number| blocks.get(number)) {
                let moments = tables.sums(best_level(), block, lines, 1);
                for (member, &at) in block.members.iter().enumerate() {
                    firsts.look_up_mut(at as usize).as_chunks_mut().0[set] = moments[0][member];
                    seconds.look_up_mut(at as usize).as_chunks_mut().0[set] = moments[1][member];
                }
                rows = lines.len();
            }
        }
        let [mut gradient_sums, mut curvature_sums] = totals;
        for sums in [&mut *gradient_sums, &mut curvature_sums, &mut firsts, &mut seconds] {
            cluster.sum_f32(sums, Step::Descent);
        }
        let steered = if blocks.len() == 0 { 0 } else { sets };
        Ok(Self {
            cluster,
            residuals,
            steering: curvature_sums.as_chunks().0[..steered].iter().map(Steering::new).collect(),
            opening_sums: vec![ZEROS; steered],
            curvature_sums,
            gradient_sums,
            firsts,
            seconds,
            tables,
            spare: Array::zeroed(rows)?,
            sums: vec![0.0; width],
            steps: vec![0.0; width],
            before: Vec::new(),
        })
    }

    /// A feature that is in no block needs this before its first turn.
    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, simd: S, at: usize, cells: Cells) {
        self.residuals.moments(
            simd,
            cells,
            self.firsts.look_up_mut(at),
            self.seconds.look_up_mut(at),
        );
    }

    /// Gives a turn to a feature that is in no block, and returns its gain. It sees only this rank's rows.
    #[inline(always)]
    pub fn visit<S: Simd>(
        &mut self,
        simd: S,
        (at, cells): (usize, Cells),
        take_turn: impl FnOnce(Turn) -> f32,
    ) -> f32 {
        self.residuals.gather(simd, cells, &mut self.sums);
        let gain = self.turn(simd, at, take_turn);
        if gain != 0.0 {
            self.residuals.take_steps(simd, cells, &self.steps);
        }
        gain
    }

    /// A turn that gains nothing must take no step.
    #[inline(always)]
    fn turn<S: Simd>(&mut self, simd: S, at: usize, take_turn: impl FnOnce(Turn) -> f32) -> f32 {
        let (firsts, seconds) = (self.firsts.look_up(at), self.seconds.look_up(at));
        let Self { sums, gradient_sums, steps, .. } = self;
        let gain = take_turn(Turn { sums, firsts, seconds, gradient_sums, steps: cleared(steps) });
        for (set, total) in gradient_sums.as_chunks_mut().0.iter_mut().enumerate() {
            add(simd, total, load(simd, set_of(firsts, set)) * load(simd, set_of(steps, set)));
        }
        gain
    }

    /// Gives turns to the `wanted` coordinates of all blocks, in a random order, and returns their
    /// gain. `take_turn` gets a coordinate and its line of `parameters`, which it moves.
    #[inline(always)]
    pub fn sweep<S: Simd>(
        &mut self,
        simd: S,
        (blocks, wanted): (&Blocks, &dyn Fn(usize) -> bool),
        parameters: &mut Dense,
        random: &mut Random,
        mut take_turn: impl FnMut(usize, &mut [f32], Turn) -> f32,
    ) -> f32 {
        let (mut order, mut total) = (Vec::from_iter(0..blocks.len()), 0.0);
        let mut members = Vec::new();
        random.shuffle(&mut order);
        for block in order.into_iter().map(|number| blocks.get(number)) {
            members.clear();
            members
                .extend((0..block.members.len()).filter(|&it| wanted(block.members[it] as usize)));
            if members.is_empty() {
                continue;
            }
            self.open(block, parameters);
            let (mut gains, mut first_gain) = (0.0, None);
            for _ in 0..TURNS {
                let mut gain = 0.0;
                random.shuffle(&mut members);
                for &member in &members {
                    let at = block.members[member] as usize;
                    self.estimate_sums(simd, member, at);
                    let own = self.turn(
                        simd,
                        at,
                        #[inline(always)]
                        |turn| take_turn(at, parameters.row_mut(at), turn),
                    );
                    if own != 0.0 {
                        self.steer(simd, block, member);
                    }
                    gain += own;
                }
                gains += gain;
                if gain <= TURN_REDUCTION * *first_gain.get_or_insert(gain) {
                    break;
                }
            }
            total += gains * self.close(block, parameters);
        }
        total
    }

    /// Takes the exact sums of a block's members.
    fn open(&mut self, block: Block, parameters: &Dense) {
        self.before.clear();
        for &at in block.members {
            self.before.extend_from_slice(parameters.look_up(at as usize));
        }
        for (sums, lines) in self.opening_sums.iter_mut().zip(self.residuals.sets()) {
            [*sums, _] = self.tables.sums(best_level(), block, lines, 0);
        }
        let sums = self.opening_sums.as_flattened_mut().as_flattened_mut();
        self.cluster.sum_f32(sums, Step::Descent);
        for (set, it) in self.steering.iter_mut().enumerate() {
            (it.moved, it.pulls, it.shift) = (ZEROS, ZEROS, [0.0; TOGETHER]);
            for (spreads, &at) in it.spreads.iter_mut().zip(block.members) {
                let firsts = set_of(self.firsts.look_up(at as usize), set);
                let seconds = set_of(self.seconds.look_up(at as usize), set);
                for (problem, spread) in spreads.iter_mut().enumerate() {
                    let of_mean = firsts[problem] * firsts[problem] * it.inverse_total[problem];
                    *spread = (seconds[problem] - of_mean).max(0.0).sqrt();
                }
            }
        }
    }

    /// A member's Σ x · gradient after the block's steps so far.
    #[inline(always)]
    fn estimate_sums<S: Simd>(&mut self, simd: S, member: usize, at: usize) {
        let firsts = self.firsts.row(at).as_chunks().0;
        let sets = self.steering.iter().zip(&self.opening_sums);
        for (((it, opening), firsts), sums) in sets.zip(firsts).zip(self.sums.as_chunks_mut().0) {
            let mean = load(simd, &it.shift) * load(simd, &it.inverse_total);
            let sum = load(simd, firsts).mul_add(mean, load(simd, &opening[member]));
            load(simd, &it.spreads[member])
                .mul_add(load(simd, &it.pulls[member]), sum)
                .store_array(sums);
        }
    }

    /// Passes a member's steps on to the others.
    #[inline(always)]
    fn steer<S: Simd>(&mut self, simd: S, block: Block, member: usize) {
        let firsts = self.firsts.row(block.members[member] as usize).as_chunks().0;
        for ((it, firsts), steps) in
            self.steering.iter_mut().zip(firsts).zip(self.steps.as_chunks().0)
        {
            let steps = load(simd, steps);
            add(simd, &mut it.moved[member], steps);
            add(simd, &mut it.shift, steps * load(simd, firsts));
            let scaled = steps * load(simd, &it.spreads[member]);
            for other in 0..MOST_MEMBERS {
                let correlation = f32x8::splat(simd, block.correlations[member][other]);
                let pull = &mut it.pulls[other];
                scaled.mul_add(correlation, load(simd, pull)).store_array(pull);
            }
        }
    }

    /// Applies a block's steps to the rows, and takes back what overshot. Returns the share that stays.
    fn close(&mut self, block: Block, parameters: &mut Dense) -> f32 {
        let assumed: f64 = self.steering.iter().map(|it| it.curvature(block.members.len())).sum();
        let mut actual = self.take_steps(block);
        self.cluster.sum_f64(std::slice::from_mut(&mut actual), Step::Descent);
        if actual <= MOST_CURVATURE_RATIO * assumed {
            return 1.0;
        }
        let share = (assumed / actual).max(0.0) as f32;
        for (it, totals) in
            self.steering.iter_mut().zip(self.gradient_sums.as_chunks_mut::<TOGETHER>().0)
        {
            it.moved.as_flattened_mut().iter_mut().for_each(|step| *step *= share - 1.0);
            totals.iter_mut().zip(it.shift).for_each(|(sum, shift)| *sum += (share - 1.0) * shift);
        }
        self.take_steps(block);
        for (&at, before) in block.members.iter().zip(self.before.chunks_exact(parameters.width)) {
            for (value, before) in parameters.look_up_mut(at as usize).iter_mut().zip(before) {
                *value = before + share * (*value - before);
            }
        }
        share
    }

    /// Returns the curvature along the steps, about their mean, in this rank's rows.
    fn take_steps(&mut self, block: Block) -> f64 {
        let mut curvature = 0.0;
        for (it, lines) in self.steering.iter().zip(self.residuals.sets_mut()) {
            if it.moved != ZEROS {
                let mean = std::array::from_fn(|at| it.shift[at] * it.inverse_total[at]);
                let steps = (&it.moved, &mean);
                curvature +=
                    self.tables.take_steps(best_level(), block, steps, lines, &mut self.spare);
            }
        }
        curvature
    }
}

impl Steering {
    fn new(curvature_sums: &Set) -> Self {
        let inverse_total = curvature_sums.map(|it| if it > 1e-30 { it.recip() } else { 0.0 });
        Self { inverse_total, spreads: ZEROS, moved: ZEROS, pulls: ZEROS, shift: [0.0; TOGETHER] }
    }

    /// Along the steps of so many members, about their mean, as the correlations have it.
    fn curvature(&self, members: usize) -> f64 {
        let mut sums = [0.0; TOGETHER];
        for member in 0..members {
            for (problem, sum) in sums.iter_mut().enumerate() {
                let scaled = self.spreads[member][problem] * self.moved[member][problem];
                *sum += scaled * (self.pulls[member][problem] + CURVATURE_FLOOR * scaled);
            }
        }
        sums.into_iter().map(f64::from).sum()
    }
}

#[inline(always)]
fn cleared(values: &mut [f32]) -> &mut [f32] {
    values.as_chunks_mut::<TOGETHER>().0.iter_mut().for_each(|set| *set = [0.0; TOGETHER]);
    values
}

/// The sums of the gradients, and of the curvatures.
fn sum_lines(lines: &[[Set; 2]]) -> [Set; 2] {
    let mut sums = [[0.0f64; TOGETHER]; 2];
    for run in lines.chunks(1024) {
        pace(size_of_val(run));
        for line in run {
            let pairs = sums.as_flattened_mut().iter_mut().zip(line.as_flattened());
            pairs.for_each(|(sum, &value)| *sum += f64::from(value));
        }
    }
    sums.map(|half| half.map(|sum| sum as f32))
}
