//! Finds the directions in which the remaining gradient is strongest.
//!
//! They are measured in the penalty's own units: C = P⁻¹ X' G Y P⁻¹, where P holds each row's p_f,
//! or the root of its ridge on a side that only ridge shrinks.

use nalgebra::DMatrix;

use super::gauge::eigen;
use super::gradient::Gradient;
use super::{COLUMNS, Factors, ROWS, Task, Term};
use crate::error::Result;
use crate::kernel::{Dense, LANE, padded};
use crate::objective::PenaltyKind;
use crate::random::Random;
use crate::stream::Array;

/// The vector operations that a search for the strongest single feature may take.
const SEARCH_WORK: usize = 1 << 31;

/// A pair of unit vectors for each of `count` directions, in the penalty's units.
pub(super) struct Directions {
    pub sides: [Dense; 2],
    pub count: usize,
    /// a' C b for the first pair.
    pub strength: f64,
}

pub(super) struct Search<'a> {
    pub gradient: &'a Gradient<'a>,
    pub term: Term,
    /// P⁻¹, and zero for the rows that are not part of the term.
    scales: [Array<f32>; 2],
}

impl<'a> Search<'a> {
    pub fn new(gradient: &'a Gradient<'a>, term: Term) -> Result<Self> {
        let task = gradient.task;
        let scales = |side: usize| {
            let design = &task.designs[side];
            let support = task.support.map_or(&[][..], |support| &support[side]);
            Array::collect((0..=design.shared()).map(|row| {
                match (term, task.regulariser.kind(side)) {
                    _ if !design.rows_of(term).contains(&row) || support.get(row) == Some(&0) => {
                        0.0
                    }
                    (Term::Additive, _) => 1.0,
                    (Term::Main, PenaltyKind::Ridge) => 1.0 / design.ridges[row].sqrt(),
                    (Term::Main, _) => 1.0 / design.factors[row],
                }
            }))
        };
        Ok(Self { gradient, term, scales: [scales(ROWS)?, scales(COLUMNS)?] })
    }

    pub fn selects(&self, side: usize) -> bool {
        self.term == Term::Main && self.gradient.task.regulariser.kind(side) != PenaltyKind::Ridge
    }

    /// From the penalty's units to parameters.
    pub fn scaled(&self, side: usize, mut probe: Dense) -> Dense {
        for (row, scale) in probe.lines_mut().zip(self.scales[side].iter()) {
            row.iter_mut().for_each(|value| *value *= scale);
        }
        probe
    }

    /// C · `probe` for the row side, and C' · `probe` for the column side.
    pub fn apply(&self, side: usize, probe: &Dense) -> Result<Dense> {
        let result = self.gradient.apply(side, &self.scaled(1 - side, probe.try_clone()?))?;
        Ok(self.scaled(side, result))
    }

    fn random(&self, side: usize, count: usize, round: u64) -> Result<Dense> {
        let task = self.gradient.task;
        let mut probe = task.designs[side].parameters(padded(count))?;
        let mut random = Random::new(task.problem.seed, round << 8 | 2);
        for (row, _) in
            probe.lines_mut().zip(self.scales[side].iter()).filter(|(_, scale)| **scale > 0.0)
        {
            row[..count].fill_with(|| random.uniform() as f32 - 0.5);
        }
        Ok(probe)
    }

    /// An orthonormal basis of the live directions of a side, and its size.
    fn live(&self, factors: &Factors, side: usize) -> Result<(Dense, usize)> {
        let places = factors.places(&self.gradient.task.problem.layout, self.term);
        let mut live = factors.sides[side].zeroed_like()?;
        for ((unit, row), &scale) in
            live.lines_mut().zip(factors.sides[side].lines()).zip(self.scales[side].iter())
        {
            for place in places.clone().filter(|_| scale > 0.0) {
                unit[place] = row[place] / scale;
            }
        }
        let size = orthonormalise(&mut live, 1e-12).0.len();
        Ok((live, size))
    }

    /// The most that a feature of `side` pulls outside the live directions of the other side.
    /// It is exact when at most a lane of directions is left there, and else an estimate.
    pub fn strongest_pull(&self, factors: &Factors, side: usize) -> Result<f64> {
        let (live, size) = self.live(factors, 1 - side)?;
        let all = self.scales[1 - side].iter().filter(|&&scale| scale > 0.0).count();
        let mut probes = self.random(1 - side, LANE, size as u64)?;
        let probed = remove_span(&mut probes, &live);
        let squares = |row: &[f32]| row.iter().map(|value| value * value).sum::<f32>();
        let most = self.apply(side, &probes)?.lines().map(squares).fold(0.0, f32::max);
        Ok((f64::from(most) * all.saturating_sub(size) as f64 / probed.max(1) as f64).sqrt())
    }

    /// Up to `count` leading singular pairs of C that are not live in `factors` already.
    pub fn leading(
        &self,
        factors: &Factors,
        count: usize,
        iterations: usize,
    ) -> Result<Directions> {
        let places = factors.places(&self.gradient.task.problem.layout, self.term);
        let (live, _) = self.live(factors, COLUMNS)?;
        let mut right = self.random(COLUMNS, count, places.len() as u64)?;
        for iteration in 0.. {
            let kept = remove_span(&mut right, &live);
            let mut left = self.apply(ROWS, &right)?;
            let (squares, rotation) = orthonormalise(&mut left, 1e-7);
            if iteration == iterations || squares.is_empty() {
                right.transform(0..right.rows(), &rotation);
                let strength = squares.first().map_or(0.0, |square| square.sqrt());
                return Ok(Directions {
                    sides: [left, right],
                    count: squares.len().min(kept),
                    strength,
                });
            }
            right = self.apply(COLUMNS, &left)?;
        }
        unreachable!("the loop ends at the last iteration")
    }

    /// The single feature of `side`, which must select, that lowers the loss fastest for its
    /// penalty, with its best partner on the other side. Zero features alone count.
    pub fn strongest_feature(
        &self,
        factors: &Factors,
        side: usize,
        exhaustive: bool,
    ) -> Result<Directions> {
        let task = self.gradient.task;
        let designs = task.designs;
        let sketch = self.apply(side, &self.random(1 - side, LANE, 0)?)?;
        let places = factors.places(&task.problem.layout, self.term);
        let mut ranked = Array::new();
        for ((row, sketch), now) in (0u32..).zip(sketch.lines()).zip(factors.sides[side].lines()) {
            let size: f32 = sketch.iter().map(|value| value * value).sum();
            if size > 0.0 && now[places.clone()].iter().all(|&value| value == 0.0) {
                ranked.push([!size.to_bits(), row])?;
            }
        }
        ranked.sort_unstable();
        let work: usize = designs.iter().map(|design| design.cells + 8 * design.matrix.rows).sum();
        let work = work + task.problem.entries;
        let slabs = if exhaustive { (SEARCH_WORK / 16 / work).max(2) } else { 1 };
        let sides = [designs[ROWS].parameters(LANE)?, designs[COLUMNS].parameters(LANE)?];
        let mut best = Directions { sides, count: 0, strength: 0.0 };
        for slab in ranked.chunks(LANE).take(slabs) {
            let mut probe = designs[side].parameters(LANE)?;
            (0..).zip(slab).for_each(|(place, pick)| probe.row_mut(pick[1] as usize)[place] = 1.0);
            let partners = self.apply(1 - side, &probe)?;
            let mut squares = [0.0f32; LANE];
            for row in partners.lines() {
                for (size, value) in squares.iter_mut().zip(row) {
                    *size = if self.selects(1 - side) {
                        size.max(value * value)
                    } else {
                        *size + value * value
                    };
                }
            }
            let place =
                (0..LANE).rev().max_by(|&a, &b| squares[a].total_cmp(&squares[b])).unwrap_or(0);
            let strength = squares[place].sqrt();
            if f64::from(strength) > best.strength {
                (best.count, best.strength) = (1, strength.into());
                best.sides[side]
                    .lines_mut()
                    .zip(probe.lines())
                    .for_each(|(unit, row)| unit[0] = row[place]);
                for (unit, row) in best.sides[1 - side].lines_mut().zip(partners.lines()) {
                    let kept = !self.selects(1 - side) || row[place] * row[place] == squares[place];
                    unit[0] = if kept { row[place] / strength } else { 0.0 };
                }
            }
        }
        Ok(best)
    }
}

impl Task<'_> {
    /// The μ below which a term first lowers the objective, from factors in which it is zero.
    pub fn start(&self, factors: &Factors, term: Term) -> Result<f64> {
        let gradient = Gradient::at(self, factors)?;
        let search = Search::new(&gradient, term)?;
        Ok(match [ROWS, COLUMNS].into_iter().find(|&side| search.selects(side)) {
            Some(side) => search.strongest_feature(factors, side, true)?.strength,
            None => search.leading(factors, LANE, 12)?.strength,
        })
    }
}

/// Makes the columns orthonormal, strongest first, and zeroes those with a squared length below
/// `negligible` times the first. Returns the others' squared lengths, and the rotation used.
pub(super) fn orthonormalise(matrix: &mut Dense, negligible: f64) -> (Vec<f64>, DMatrix<f64>) {
    let (squares, rotation) = eigen(matrix.gram(0..matrix.rows(), &|_| 1.0));
    let floor = (negligible * squares[0]).max(1e-60);
    let lengths = squares.map(|square| if square > floor { square.powf(-0.5) } else { 0.0 });
    matrix.transform(0..matrix.rows(), &(&rotation * DMatrix::from_diagonal(&lengths)));
    (squares.iter().copied().take_while(|&square| square > floor).collect(), rotation)
}

/// Makes the columns orthonormal and orthogonal to those of `basis`; returns how many are left.
pub(super) fn remove_span(matrix: &mut Dense, basis: &Dense) -> usize {
    let size = matrix.gram(0..matrix.rows(), &|_| 1.0).amax();
    let overlap: Vec<f32> =
        matrix.cross(basis, 0..basis.rows(), &|_| 1.0).iter().map(|&sum| -sum as f32).collect();
    crate::kernel::vectorised!(matrix.width, |v| {
        for (row, basis) in matrix.lines_mut().zip(basis.lines()) {
            v.add_product(row, basis, &overlap);
        }
    });
    let rest = matrix.gram(0..matrix.rows(), &|_| 1.0).amax();
    orthonormalise(matrix, (1e-8 * size / rest).max(1e-6)).0.len()
}
