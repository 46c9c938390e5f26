//! The linear map from a side's parameters to its vectors, on a working set of features.
//!
//! The parameters are rows of one matrix: one for each feature of the working set, then one for
//! each line if the side has its own, and last one that all lines share.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::coordinate::Columns;
use super::metric::Correlation;
use super::{Problem, ROWS, Solver, Term};
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::{Dense, Picker, Sweep, add_into, extract, split_work, vectorised};
use crate::store::matrix::{Matrix, MatrixBuilder};
use crate::store::tile::BlockEncoder;
use crate::stream::{Array, pace};

pub(crate) struct Design {
    pub side: usize,
    /// The working set: the store's number for each feature. A user's groups come first.
    pub features: Array<u32>,
    pub picker: Picker,
    pub matrix: Matrix,
    /// Its non-zeros on all ranks together.
    pub cells: usize,
    parts: Vec<Range<usize>>,
    pub own: Range<usize>,
    /// p_f and the multiple of the ridge, for each row of U or V.
    pub factors: Array<f32>,
    pub ridges: Array<f32>,
    /// The rows and the p of each of the user's groups. Every other row is a group by itself.
    groups: Vec<(Range<usize>, f32)>,
    pub(super) correlation: Option<Correlation>,
    /// Present if this side's half-steps use coordinate descent.
    pub(super) columns: Option<Columns>,
}

/// Shared, since a round often changes only one side's working set.
pub(crate) type Designs = [std::sync::Arc<Design>; 2];

/// What a sweep starts from.
#[derive(Clone, Copy)]
pub(super) enum Input<'a> {
    /// A model's parameters: the vectors then hold the intercept's 1 and the covariates too.
    Model(&'a Dense),
    /// A change of the parameters.
    Change(&'a Dense),
    Zeros,
}

/// Changes the vectors of a block, given its number and its lines.
pub(super) type Visit<'a> = dyn Fn(usize, Range<usize>, &mut [f32]) + Sync + 'a;

/// Adds the vectors of a block, given its number and its lines, to some sums.
pub(super) type AddBlock<'a> = dyn Fn(usize, Range<usize>, &[f32], &mut [f32]) + Sync + 'a;

/// An array cut into one piece for each block, for threads to write to.
pub(crate) struct Pieces<'a, T>(Vec<Mutex<&'a mut [T]>>);

impl<'a, T> Pieces<'a, T> {
    pub fn get(&self, block: usize) -> MutexGuard<'_, &'a mut [T]> {
        self.0[block].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Design {
    /// Cuts `features` out of the store. Also returns the share of the store that it read.
    pub fn new(problem: &Problem, side: usize, features: Array<u32>) -> Result<(Self, f64)> {
        let axis = &problem.axes[side];
        let block_rows = (axis.count / 32).clamp(1, 512);
        let (mut factors, mut ridges, mut groups) = (Array::new(), Array::new(), Vec::new());
        let stored = axis.census.as_ref().map_or(0, |census| census.matrix.features);
        let picker = Picker::new(stored, &features)?;
        let (matrix, share) = match &axis.census {
            None => (blank(axis.count, block_rows, &axis.local)?, 0.0),
            Some(census) => {
                for &feature in features.iter() {
                    factors.push(census.factor(feature))?;
                    ridges.push(1.0 / (1 + census.twins(feature).len()) as f32)?;
                }
                let grouped = features.partition_point(|&feature| census.group(feature).is_some());
                let mut start = 0;
                for run in features[..grouped].chunk_by(|&a, &b| census.group(a) == census.group(b))
                {
                    let rows = start..start + run.len();
                    start = rows.end;
                    let squares: f32 = factors[rows.clone()].iter().map(|p| p * p).sum();
                    groups.push((rows, squares.sqrt()));
                }
                let in_use = &*axis.in_use;
                let centres = (0..)
                    .zip(features.iter())
                    .map(|(place, &feature)| (place, census.centre(feature)));
                let centres: Vec<_> = centres.filter(|centre| centre.1 != 0.0).collect();
                extract(
                    census.matrix,
                    census.blocks.clone(),
                    &picker,
                    &centres,
                    block_rows,
                    &|row| in_use[row] != 0,
                )?
            }
        };
        let own =
            features.len()..features.len() + if problem.has_own(side) { axis.count } else { 0 };
        if let Some((factor, ridge)) = axis.identity {
            factors.resize(own.end, factor)?;
            ridges.resize(own.end, ridge)?;
        }
        let [first, end] = [axis.local.start, axis.local.end]
            .map(|line| matrix.blocks.partition_point(|block| block.rows.start < line));
        let parts = split_work(&matrix, first..end, |block| {
            let block = &matrix.blocks[block];
            block.cells + 2 * (axis.observed.of(block.rows.clone()).len() + block.rows.len())
        });
        let cells = if side == ROWS {
            problem.job.cluster().sum(matrix.nonzeros as f64) as usize
        } else {
            matrix.nonzeros as usize
        };
        let mut design = Self {
            side,
            features,
            picker,
            matrix,
            cells,
            parts,
            own,
            factors,
            ridges,
            groups,
            correlation: None,
            columns: None,
        };
        if design.suits_coordinate_descent(problem) {
            design.columns = Some(Columns::of(&design.matrix, &axis.in_use)?);
        } else if !design.features.is_empty() {
            design.correlation = Some(Correlation::of(&design, problem)?);
        }
        Ok((design, share))
    }

    fn suits_coordinate_descent(&self, problem: &Problem) -> bool {
        let possible = !self.features.is_empty()
            && self.own.is_empty()
            && self.groups.is_empty()
            && !problem.implicit_zeros
            && problem.job.cluster().size() == 1;
        possible
            && match problem.solver {
                Solver::Admm => false,
                Solver::Cd => true,
                // Beyond this its hops through the lines are slow, and threads matter more.
                Solver::Auto => self.matrix.rows <= problem.cached_lines,
            }
    }

    pub fn shared(&self) -> usize {
        self.own.end
    }

    pub fn parameters(&self, width: usize) -> Result<Dense> {
        Dense::zeroed(self.shared() + 1, width)
    }

    /// Roughly the vector operations in a sweep that spends `of_lines` on the lines themselves.
    pub(super) fn cost(&self, of_lines: usize) -> usize {
        2 * self.cells + of_lines + 12 * self.shared() + 2000
    }

    /// The rows of parameters that make up a term.
    pub fn rows_of(&self, term: Term) -> Range<usize> {
        match term {
            Term::Main => 0..self.factors.len(),
            Term::Additive => self.own.clone(),
        }
    }

    /// The rows and the p of each group of U or V.
    #[inline(always)]
    pub fn groups(&self) -> impl Iterator<Item = (Range<usize>, f32)> {
        let first = self.groups.last().map_or(0, |(rows, _)| rows.end);
        let singles = (first..).zip(&self.factors[first..]).map(|(row, &factor)| {
            if row % 64 == 0 {
                pace(64 << 10);
            }
            (row..row + 1, factor)
        });
        self.groups.iter().cloned().chain(singles)
    }

    /// The same parameters on another working set.
    pub fn carry_over(&self, parameters: &Dense, next: &Self) -> Result<Dense> {
        let mut moved = next.parameters(parameters.width)?;
        for (row, &feature) in parameters.lines().zip(self.features.iter()) {
            if let Some(place) = next.picker.place(feature as usize) {
                moved.row_mut(place as usize).copy_from_slice(row);
            }
        }
        for (from, to) in (self.own.start..=self.shared()).zip(next.own.start..) {
            pace(8 * parameters.width);
            moved.row_mut(to).copy_from_slice(parameters.row(from));
        }
        Ok(moved)
    }

    /// Cuts `values` so that each block gets `length(its lines)` of them.
    pub fn pieces<'a, T>(
        &self,
        mut values: &'a mut [T],
        length: impl Fn(Range<usize>) -> usize,
    ) -> Pieces<'a, T> {
        let pieces = self.matrix.blocks.iter().map(|block| {
            // A length may come from the offsets of the entries.
            pace(8 * block.rows.len());
            Mutex::new(values.split_off_mut(..length(block.rows.clone())).unwrap_or_default())
        });
        Pieces(pieces.collect())
    }

    /// The vectors of all lines.
    pub(super) fn expand(&self, problem: &Problem, input: Input, width: usize) -> Result<Dense> {
        let mut vectors = Dense::zeroed(self.matrix.rows, width)?;
        let pieces = self.pieces(&mut vectors, |lines| lines.len() * width);
        self.sweep(problem, input, width, None, false, &|block, _, rows| {
            pace(size_of_val(rows));
            pieces.get(block).copy_from_slice(rows);
        })?;
        drop(pieces);
        Ok(vectors)
    }

    /// The transpose of [`Design::expand`], summed over the ranks.
    pub(super) fn contract(&self, problem: &Problem, vectors: &Dense) -> Result<Dense> {
        let mut parameters = self.parameters(vectors.width)?;
        let copy = |_, lines, rows: &mut [f32]| rows.copy_from_slice(vectors.span(lines));
        self.sweep(problem, Input::Zeros, vectors.width, Some(&mut parameters), false, &copy)?;
        Ok(parameters)
    }

    /// A small matrix of so many rows and columns, to which each block of this rank adds.
    pub(super) fn sum_blocks(
        &self,
        problem: &Problem,
        input: Input,
        [count, width]: [usize; 2],
        add: &AddBlock,
    ) -> Result<Dense> {
        let mut sums = Dense::zeroed(self.parts.len() * count, width)?;
        let of_parts = Pieces(sums.chunks_exact_mut(count * width).map(Mutex::new).collect());
        self.sweep(problem, input, width, None, false, &|block, lines, rows| {
            let part = self.parts.partition_point(|part| part.end <= block);
            add(block, lines, rows, &mut of_parts.get(part));
        })?;
        drop(of_parts);
        let mut total = Dense::zeroed(count, width)?;
        sums.chunks_exact(count * width).for_each(|part| add_into(&mut total, part));
        Ok(total)
    }

    /// Maps `input` to vectors block by block, lets `visit` change them, and maps the result back
    /// to `output` by the transpose, summed over the ranks. `squares` squares the features there.
    pub(super) fn sweep(
        &self,
        problem: &Problem,
        input: Input,
        width: usize,
        mut output: Option<&mut Dense>,
        squares: bool,
        visit: &Visit,
    ) -> Result<()> {
        problem.job.check()?;
        let parameters = match input {
            Input::Model(parameters) | Input::Change(parameters) => Some(parameters),
            Input::Zeros => None,
        };
        let transposing = output.is_some();
        let mut totals =
            Dense::zeroed(if transposing { self.matrix.blocks.len() } else { 0 }, width)?;
        let (of_features, of_lines) = match &mut output {
            Some(output) => {
                output.lines_mut().skip(self.own.start).for_each(|row| row.fill(0.0));
                let (features, rest) = output.split_at_mut(self.own.start * width);
                (Some(features), &mut rest[..self.own.len() * width])
            }
            None => (None, &mut [][..]),
        };
        let own_output = self.pieces(of_lines, |lines| lines.len() * width);
        let total_output = self.pieces(&mut totals, |_| width);
        let sweep = Sweep {
            matrix: &self.matrix,
            parts: &self.parts,
            width,
            input: parameters.map(|parameters| parameters.span(0..self.own.start)),
            output: of_features,
            squares,
        };
        sweep.run(&|block, rows| {
            let lines = self.matrix.blocks[block].rows.clone();
            if let Some(parameters) = parameters {
                self.add_own_and_shared(parameters, lines.clone(), rows);
            }
            if matches!(input, Input::Model(_)) {
                self.add_data(problem, lines.clone(), rows, width);
            }
            visit(block, lines, rows);
            if transposing {
                let total = &mut **total_output.get(block);
                vectorised!(width, |v| {
                    let total = v.row_mut(total, 0);
                    for row in rows.chunks_exact(v.width()) {
                        v.add_scaled(total, 1.0, row);
                    }
                });
                if !self.own.is_empty() {
                    own_output.get(block).copy_from_slice(rows);
                }
            }
        })?;
        drop((own_output, total_output));
        if let Some(output) = output {
            let shared = output.row_mut(self.shared());
            for total in totals.lines() {
                shared.iter_mut().zip(total).for_each(|(sum, term)| *sum += term);
            }
            problem.job.cluster().sum_f32(output, [Step::U, Step::V][self.side]);
        }
        Ok(())
    }

    fn add_own_and_shared(&self, parameters: &Dense, lines: Range<usize>, rows: &mut [f32]) {
        let shared = parameters.row(self.shared());
        let own = match self.own.is_empty() {
            true => &[],
            false => parameters.span(self.own.start + lines.start..self.own.start + lines.end),
        };
        pace(2 * size_of_val(own));
        vectorised!(parameters.width, |v| {
            for row in rows.chunks_exact_mut(v.width()) {
                v.add_scaled(row, 1.0, shared);
            }
            for (row, own) in rows.chunks_exact_mut(v.width()).zip(own.chunks_exact(v.width())) {
                v.add_scaled(row, 1.0, own);
            }
        });
    }

    fn add_data(&self, problem: &Problem, lines: Range<usize>, rows: &mut [f32], width: usize) {
        if self.side == ROWS && problem.layout.intercept {
            rows.iter_mut().step_by(width).for_each(|first| *first = 1.0);
        }
        let (linear, places) = (&problem.axes[self.side].linear, problem.layout.linear(self.side));
        if linear.count > 0 {
            let values = linear.values[lines.start * linear.count..].chunks_exact(linear.count);
            for (row, values) in rows.chunks_exact_mut(width).zip(values) {
                row[places.clone()].copy_from_slice(values);
            }
        }
    }
}

/// A matrix with no features, whose blocks do not straddle the ends of `local`.
fn blank(rows: usize, block_rows: usize, local: &Range<usize>) -> Result<Matrix> {
    let (mut builder, mut encoder) = (MatrixBuilder::new(0), BlockEncoder::new(0));
    for done in 1..=rows {
        encoder.end_row();
        if encoder.rows() == block_rows || [local.start, local.end, rows].contains(&done) {
            builder.push(&encoder.finish())?;
        }
    }
    builder.finish()
}
