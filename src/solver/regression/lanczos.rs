//! Solves (A + λ) a = b for every λ of a path at once, and for one system in each lane.
//!
//! A does not depend on λ, so all share one basis. The basis is not kept: whatever is linear in a
//! can follow the solutions as a [`Tracked`] number.

use bytemuck::{Pod, Zeroable};
use nalgebra::DMatrix;

use super::response::{STEPS, Steps};
use crate::error::Result;
use crate::kernel::{Dense, eigen};
use crate::solver::settings::{RIDGE_RATIO, RIDGE_RESIDUAL, STRONGEST_RIDGE};

pub(crate) struct Lanczos {
    before: Dense,
    /// The vector to multiply by A next.
    pub vector: Dense,
    systems: Vec<System>,
}

/// The factorisation L D L' of one lane's tridiagonal matrix so far, at each step.
struct System {
    ridges: [f64; STEPS],
    /// The length of b, and the element that couples the vector to the one before.
    start: f64,
    coupling: f64,
    pivots: [f64; STEPS],
    rights: [f64; STEPS],
    /// Each diagonal element so far, with its coupling to the one before.
    elements: Vec<[f64; 2]>,
}

/// How one iteration moves the solutions of a lane.
#[derive(Clone, Copy, Default)]
pub(crate) struct Move {
    carried: Steps,
    lengths: Steps,
}

/// A linear function of the solution, at each step.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Tracked {
    direction: Steps,
    pub values: Steps,
}

impl Tracked {
    /// `sample` is the function's value at the vector that was just multiplied.
    #[inline]
    pub fn follow(&mut self, sample: f32, by: &Move) {
        for step in 0..STEPS {
            self.direction[step] = sample - by.carried[step] * self.direction[step];
            self.values[step] += by.lengths[step] * self.direction[step];
        }
    }
}

/// The dot product in each lane.
pub(super) fn dots(left: &Dense, right: &Dense) -> Vec<f64> {
    let mut sums = vec![0.0; left.width];
    for (left, right) in left.iter_rows().zip(right.iter_rows()) {
        for ((sum, left), right) in sums.iter_mut().zip(left).zip(right) {
            *sum += f64::from(left * right);
        }
    }
    sums
}

/// `target` += `factors` · `source`, with a factor for each lane.
pub(super) fn add_scaled(target: &mut Dense, factors: &[f32], source: &Dense) {
    for (target, source) in target.iter_rows_mut().zip(source.iter_rows()) {
        for ((sum, factor), term) in target.iter_mut().zip(factors).zip(source) {
            *sum += factor * term;
        }
    }
}

fn normalise(vector: &mut Dense, lengths: &[f64]) {
    let inverse = |&length: &f64| if length > 1e-30 { length.recip() as f32 } else { 0.0 };
    let inverses = Vec::from_iter(lengths.iter().map(inverse));
    for row in vector.iter_rows_mut() {
        row.iter_mut().zip(&inverses).for_each(|(value, inverse)| *value *= inverse);
    }
}

impl Lanczos {
    /// `even` is each lane's ridge at which the features would explain half of the variance.
    pub fn new(mut right: Dense, even: &[f64]) -> Result<Self> {
        let lengths = Vec::from_iter(dots(&right, &right).into_iter().map(f64::sqrt));
        normalise(&mut right, &lengths);
        let system = |(&start, &even): (&f64, &f64)| System {
            ridges: std::array::from_fn(|step| match step {
                0 => f64::INFINITY,
                _ => even.max(1e-30) * STRONGEST_RIDGE / RIDGE_RATIO.powi(step as i32 - 1),
            }),
            start,
            coupling: 0.0,
            pivots: [f64::INFINITY; STEPS],
            rights: [f64::NAN; STEPS],
            elements: Vec::new(),
        };
        let systems = lengths.iter().zip(even).map(system).collect();
        Ok(Self { before: right.zeroed_like()?, vector: right, systems })
    }

    /// Takes A times [`Lanczos::vector`], and goes on to the next vector.
    pub fn advance(&mut self, mut product: Dense) -> Vec<Move> {
        let couplings = Vec::from_iter(self.systems.iter().map(|it| -it.coupling as f32));
        add_scaled(&mut product, &couplings, &self.before);
        let diagonals = dots(&self.vector, &product);
        add_scaled(
            &mut product,
            &Vec::from_iter(diagonals.iter().map(|&it| -it as f32)),
            &self.vector,
        );
        // What is left of an exhausted space is rounding, and must not be blown up to a new vector.
        let length = |(squares, diagonal): (f64, &f64)| {
            if squares > 1e-10 * diagonal * diagonal { squares.sqrt() } else { 0.0 }
        };
        let lengths =
            Vec::from_iter(dots(&product, &product).into_iter().zip(&diagonals).map(length));
        normalise(&mut product, &lengths);
        self.before = std::mem::replace(&mut self.vector, product);
        let systems = self.systems.iter_mut().enumerate();
        systems.map(|(lane, system)| system.advance(diagonals[lane], lengths[lane])).collect()
    }

    /// Gauss's rule for a lane: pairs (θ, w) such that b' f(A) b is about |b|² Σ w f(θ).
    pub fn spectrum(&self, lane: usize) -> Vec<[f64; 2]> {
        let elements = &self.systems[lane].elements;
        let element = |row: usize, column: usize| match row.abs_diff(column) {
            offset @ (0 | 1) => elements[row.max(column)][offset],
            _ => 0.0,
        };
        let (values, vectors) = eigen(DMatrix::from_fn(elements.len(), elements.len(), element));
        values
            .iter()
            .zip(vectors.row(0).iter())
            .map(|(&value, first)| [value, first * first])
            .collect()
    }

    /// Whether a lane's solution at this step is close enough.
    pub fn has_converged(&self, lane: usize, step: usize) -> bool {
        let system = &self.systems[lane];
        let residual = system.coupling * system.rights[step] / system.pivots[step];
        step == 0 || residual.abs() <= RIDGE_RESIDUAL * system.start
    }
}

impl System {
    fn advance(&mut self, diagonal: f64, next_coupling: f64) -> Move {
        let mut by = Move::default();
        self.elements.push([diagonal, self.coupling]);
        for step in 1..STEPS {
            let (ridge, ratio) = (self.ridges[step], self.coupling / self.pivots[step]);
            let is_first = self.rights[step].is_nan();
            self.rights[step] = if is_first { self.start } else { -ratio * self.rights[step] };
            // Rounding must not make the matrix indefinite.
            self.pivots[step] = (diagonal + ridge - ratio * self.coupling).max(ridge / 2.0);
            by.carried[step] = ratio as f32;
            by.lengths[step] = (self.rights[step] / self.pivots[step]) as f32;
        }
        self.coupling = next_coupling;
        by
    }
}
