//! Finds the components along which the remaining gradient is strongest.
//!
//! They are measured in the penalty's own units: C = P⁻¹ X' G Y P⁻¹, where P holds each row's p_f,
//! or the root of its ridge on a side that only ridge shrinks.

use super::factors::Factors;
use super::gradient::Gradient;

use super::problem::Problem;
use super::settings::{FINE_POWER_ITERATIONS, SEARCH_WORK};
use crate::error::Result;
use crate::kernel::{Dense, LANE, orthonormalise, padded, remove_span};
use crate::objective::{COLUMNS, PenaltyKind, ROWS, SIDES, Term};
use crate::random::Random;
use crate::stream::Array;

/// A pair of unit vectors for each of `count` components, in the penalty's units.
pub(super) struct Components {
    pub sides: [Dense; 2],
    pub count: usize,
    /// a' C b for the first pair.
    pub strength: f64,
}

pub(super) struct Search<'a> {
    problem: &'a Problem<'a>,
    factors: &'a Factors,
    gradient: Gradient<'a>,
    pub term: Term,
    /// P⁻¹, and zero for the rows that are not part of the term.
    scales: [Array<f32>; 2],
}

/// The μ below which a term first lowers the objective, from factors in which it is zero.
pub(crate) fn critical_mu(problem: &Problem, factors: &Factors, term: Term) -> Result<f64> {
    let search = Search::new(problem, factors, term)?;
    Ok(match search.selecting_side() {
        Some(side) => search.strongest_feature(side, true)?.strength,
        None => search.leading(LANE, FINE_POWER_ITERATIONS)?.strength,
    })
}

fn squared_norm(row: &[f32]) -> f32 {
    row.iter().map(|value| value * value).sum()
}

impl<'a> Search<'a> {
    pub fn new(problem: &'a Problem<'a>, factors: &'a Factors, term: Term) -> Result<Self> {
        let [rows, columns] = SIDES.map(|side| {
            let (design, may_change) = (&problem.sets[side], problem.may_change(side));
            Array::collect((0..=design.shared()).map(|row| {
                match (term, problem.regulariser.kind(side)) {
                    _ if !design.rows_of(term).contains(&row) => 0.0,
                    (Term::Additive, _) => 1.0,
                    _ if !may_change(row) => 0.0,
                    (Term::Main, PenaltyKind::Ridge) => 1.0 / design.ridges[row].sqrt(),
                    (Term::Main, _) => 1.0 / design.penalty_factors[row],
                }
            }))
        });
        Ok(Self {
            problem,
            factors,
            gradient: Gradient::at(problem, factors)?,
            term,
            scales: [rows?, columns?],
        })
    }

    pub fn selects(&self, side: usize) -> bool {
        self.term == Term::Main && self.problem.regulariser.kind(side) != PenaltyKind::Ridge
    }

    pub fn selecting_side(&self) -> Option<usize> {
        SIDES.into_iter().find(|&side| self.selects(side))
    }

    /// From the penalty's units to parameters.
    pub fn scaled(&self, side: usize, mut probe: Dense) -> Dense {
        probe.scale_rows(self.scales[side].iter().copied());
        probe
    }

    /// C · `probe` for the row side, and C' · `probe` for the column side.
    pub fn apply(&self, side: usize, probe: &Dense) -> Result<Dense> {
        let product = self.gradient.apply(side, &self.scaled(1 - side, probe.try_clone()?))?;
        Ok(self.scaled(side, product))
    }

    fn random(&self, side: usize, count: usize, round: usize) -> Result<Dense> {
        let mut probe = self.problem.sets[side].parameters(padded(count))?;
        let mut random = Random::new(self.problem.data.seed, (round as u64) << 8 | 2);
        for (row, _) in
            probe.iter_rows_mut().zip(self.scales[side].iter()).filter(|pair| *pair.1 > 0.0)
        {
            row[..count].fill_with(|| random.uniform() as f32 - 0.5);
        }
        Ok(probe)
    }

    /// An orthonormal basis of the active components of a side, and its size.
    fn active(&self, side: usize) -> Result<(Dense, usize)> {
        let active = self.factors.coordinates(&self.problem.data.layout, self.term);
        let (factor, mut basis) =
            (&self.factors.sides[side], self.factors.sides[side].zeroed_like()?);
        for ((unit, row), &scale) in
            basis.iter_rows_mut().zip(factor.iter_rows()).zip(self.scales[side].iter())
        {
            active.clone().filter(|_| scale > 0.0).for_each(|at| unit[at] = row[at] / scale);
        }
        let size = orthonormalise(&mut basis, 1e-12).0.len();
        Ok((basis, size))
    }

    /// The largest gradient norm of a feature of `side`, outside the other side's active components.
    /// It is exact when at most a lane of dimensions is left there, and else an estimate.
    pub fn largest_gradient(&self, side: usize) -> Result<f64> {
        let (basis, size) = self.active(1 - side)?;
        let all = self.scales[1 - side].iter().filter(|&&scale| scale > 0.0).count();
        let mut probes = self.random(1 - side, LANE, size)?;
        let probed = remove_span(&mut probes, &basis);
        let most = self.apply(side, &probes)?.iter_rows().map(squared_norm).fold(0.0, f32::max);
        Ok((f64::from(most) * all.saturating_sub(size) as f64 / probed.max(1) as f64).sqrt())
    }

    /// Up to `count` leading singular pairs of C that are not active already.
    pub fn leading(&self, count: usize, mut iterations: usize) -> Result<Components> {
        let (basis, _) = self.active(COLUMNS)?;
        let mut right = self.random(COLUMNS, count, self.factors.active[self.term as usize])?;
        loop {
            let kept = remove_span(&mut right, &basis);
            let mut left = self.apply(ROWS, &right)?;
            let (squares, rotation) = orthonormalise(&mut left, 1e-7);
            if iterations == 0 || squares.is_empty() {
                right.transform(0..right.rows(), &rotation);
                let strength = squares.first().map_or(0.0, |square| square.sqrt());
                return Ok(Components {
                    sides: [left, right],
                    count: squares.len().min(kept),
                    strength,
                });
            }
            (right, iterations) = (self.apply(COLUMNS, &left)?, iterations - 1);
        }
    }

    /// The single feature of `side`, which must select, that lowers the loss fastest for its
    /// penalty, with its best partner on the other side. Zero features alone count.
    pub fn strongest_feature(&self, side: usize, exhaustive: bool) -> Result<Components> {
        let (sets, sparse_partner) = (self.problem.sets, self.selects(1 - side));
        let sketch = self.apply(side, &self.random(1 - side, LANE, 0)?)?;
        let sizes = (0u32..)
            .zip(sketch.iter_rows().map(squared_norm))
            .zip(self.problem.selected(self.factors, side));
        let sizes = sizes.filter(|&((_, size), selected)| size > 0.0 && !selected);
        let mut ranked = Array::collect(sizes.map(|((row, size), _)| [!size.to_bits(), row]))?;
        ranked.sort_unstable();
        let work: usize = sets.iter().map(|set| set.cells + 8 * set.matrix.rows).sum();
        let batches =
            if exhaustive { (SEARCH_WORK / (work + self.problem.data.entries)).max(2) } else { 1 };
        let sides = [sets[ROWS].parameters(LANE)?, sets[COLUMNS].parameters(LANE)?];
        let mut best = Components { sides, count: 0, strength: 0.0 };
        for batch in ranked.chunks(LANE).take(batches) {
            let mut probe = sets[side].parameters(LANE)?;
            (0..).zip(batch).for_each(|(at, pick)| probe.row_mut(pick[1] as usize)[at] = 1.0);
            let (partners, mut squares) = (self.apply(1 - side, &probe)?, [0.0f32; LANE]);
            for row in partners.iter_rows() {
                for (size, value) in squares.iter_mut().zip(row) {
                    *size = if sparse_partner {
                        size.max(value * value)
                    } else {
                        *size + value * value
                    };
                }
            }
            let at =
                (0..LANE).rev().max_by(|&a, &b| squares[a].total_cmp(&squares[b])).unwrap_or(0);
            let strength = squares[at].sqrt();
            if f64::from(strength) > best.strength {
                (best.count, best.strength) = (1, strength.into());
                best.sides[side]
                    .iter_rows_mut()
                    .zip(probe.iter_rows())
                    .for_each(|(unit, row)| unit[0] = row[at]);
                for (unit, row) in best.sides[1 - side].iter_rows_mut().zip(partners.iter_rows()) {
                    let kept = !sparse_partner || row[at] * row[at] == squares[at];
                    unit[0] = if kept { row[at] / strength } else { 0.0 };
                }
            }
        }
        Ok(best)
    }
}
