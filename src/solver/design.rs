//! The linear map from a side's parameters to its vectors, on a working set of features.
//!
//! The parameters are one matrix: a row for each feature of the working set, then the own rows of
//! a side that has them, and last one that all share.

use std::ops::Range;

use super::dataset::{Axis, Dataset};
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::{Dense, Picker, Pieces, Sweep, add_into, extract, split_work, vectorised};
use crate::objective::proximal::Thresholds;
use crate::objective::{Penalty, ROWS, Term};
use crate::store::matrix::Matrix;
use crate::stream::Array;

pub(crate) struct Design {
    pub side: usize,
    /// The store's number for each feature. A user's groups come first.
    pub features: Array<u32>,
    pub picker: Picker,
    pub matrix: Matrix,
    /// Its non-zeros on all ranks together.
    pub cells: usize,
    /// The fraction of the store that was read to cut it out.
    pub passes: f64,
    parts: Vec<Range<usize>>,
    pub own: Range<usize>,
    /// p_f and the multiple of the ridge, for each row of U or V.
    pub penalty_factors: Array<f32>,
    pub ridges: Array<f32>,
    /// The rows and the p of each of the user's groups. Every other row is a group by itself.
    groups: Vec<(Range<usize>, f32)>,
}

/// What a sweep starts from.
#[derive(Clone, Copy)]
pub(super) enum Input<'a> {
    /// A model's parameters: the vectors then hold the intercept's 1 and the covariates too.
    Model(&'a Dense),
    /// A change of the parameters.
    Change(&'a Dense),
    Zeros,
}

/// What a sweep ends in: nothing, X' times the vectors, or the same with X's values squared.
pub(super) enum Output<'a> {
    None,
    Product(&'a mut Dense),
    Squares(&'a mut Dense),
}

/// Changes the vectors of a block, given its number and its rows.
pub(super) type Visit<'a> = dyn Fn(usize, Range<usize>, &mut [f32]) + Sync + 'a;
/// Adds the vectors of a block, given its number and its rows, to some sums.
pub(super) type AddBlock<'a> = dyn Fn(usize, Range<usize>, &[f32], &mut [f32]) + Sync + 'a;

/// The columns of `features` on the rows in use, and the fraction of the store that was read.
fn cut_out(axis: &Axis, features: &[u32]) -> Result<(Matrix, f64)> {
    let block_rows = (axis.count / 32).clamp(1, 512);
    let Some(all) = axis.candidates else {
        return Ok((Matrix::blank(axis.count, block_rows, &axis.local)?, 0.0));
    };
    let centres = (0..).zip(features).map(|(place, &feature)| (place, all.centre(feature)));
    let centres: Vec<_> = centres.filter(|centre| centre.1 != 0.0).collect();
    let in_use = |row: usize| axis.in_use[row] != 0;
    let (matrix, blocks) = all.scanned();
    let picker = Picker::new(matrix.features, &all.in_scanned(features)?)?;
    extract(matrix, blocks, &picker, &centres, block_rows, &in_use)
}

impl Design {
    pub(super) fn new(data: &Dataset, side: usize, features: Array<u32>) -> Result<Self> {
        let axis = &data.axes[side];
        let picker = Picker::new(axis.candidates.map_or(0, |all| all.matrix.features), &features)?;
        let (matrix, passes) = cut_out(axis, &features)?;
        let (mut penalty_factors, mut ridges) = (Array::new(), Array::new());
        let mut groups = Vec::<(Range<usize>, f32)>::new();
        if let Some(all) = axis.candidates {
            penalty_factors = Array::collect(features.iter().map(|&f| all.penalty_factor(f)))?;
            ridges = Array::collect(features.iter().map(|&feature| all.ridge(feature)))?;
            let grouped = features.partition_point(|&feature| all.group(feature).is_some());
            for run in features[..grouped].chunk_by(|&a, &b| all.group(a) == all.group(b)) {
                let start = groups.last().map_or(0, |(rows, _)| rows.end);
                let squares: f32 =
                    penalty_factors[start..][..run.len()].iter().map(|p| p * p).sum();
                groups.push((start..start + run.len(), squares.sqrt()));
            }
        }
        let own = features.len()..features.len() + usize::from(data.has_own(side)) * axis.count;
        if let Some((penalty_factor, ridge)) = axis.identity {
            penalty_factors.resize(own.end, penalty_factor)?;
            ridges.resize(own.end, ridge)?;
        }
        let [first, end] = [axis.local.start, axis.local.end]
            .map(|row| matrix.blocks.partition_point(|block| block.rows.start < row));
        let parts = split_work(&matrix, first..end, |block| {
            let block = &matrix.blocks[block];
            block.cells + 2 * (axis.observed.of(block.rows.clone()).len() + block.rows.len())
        });
        let cells = matrix.nonzeros as f64;
        let cells = if side == ROWS { data.job.cluster().sum(cells) } else { cells } as usize;
        Ok(Self {
            side,
            features,
            picker,
            matrix,
            cells,
            passes,
            parts,
            own,
            penalty_factors,
            ridges,
            groups,
        })
    }

    /// The row of parameters that all share.
    pub fn shared(&self) -> usize {
        self.own.end
    }

    pub fn parameters(&self, width: usize) -> Result<Dense> {
        Dense::zeroed(self.shared() + 1, width)
    }

    /// The own rows of `parameters`.
    pub fn own_rows<'a>(
        &self,
        parameters: &'a mut Dense,
    ) -> impl Iterator<Item = &'a mut [f32]> + use<'a> {
        parameters.iter_rows_mut().skip(self.own.start).take(self.own.len())
    }

    /// Roughly the vector operations in a sweep that spends `on_rows` on the rows themselves.
    pub(super) fn cost(&self, on_rows: usize) -> usize {
        2 * self.cells + on_rows + 12 * self.shared() + 2000
    }

    /// The rows of parameters that make up a term.
    pub fn rows_of(&self, term: Term) -> Range<usize> {
        match term {
            Term::Main => 0..self.penalty_factors.len(),
            Term::Additive => self.own.clone(),
        }
    }

    /// The rows and the p of each group of U or V.
    #[inline(always)]
    pub(super) fn groups(&self) -> impl Iterator<Item = (Range<usize>, f32)> {
        let first = self.groups.last().map_or(0, |(rows, _)| rows.end);
        let singles = (first..).zip(self.penalty_factors.paced_beside(first, 1024));
        self.groups.iter().cloned().chain(singles.map(|(row, &factor)| (row..row + 1, factor)))
    }

    /// What `penalty` is on one of the groups.
    #[inline(always)]
    pub(super) fn thresholds(
        &self,
        penalty: Penalty,
        rows: Range<usize>,
        p: f32,
    ) -> Thresholds<'_> {
        let penalty_factors = &self.penalty_factors[rows];
        Thresholds { group: penalty.group as f32 * p, l1: penalty.l1 as f32, penalty_factors }
    }

    /// p_f² where that multiplies the ridge, and else 1.
    pub(super) fn ridge_unit(&self, data: &Dataset, row: usize) -> f64 {
        let weighted = data.axes[self.side].candidates.is_some_and(|all| all.weighted_ridge);
        if weighted { f64::from(self.penalty_factors[row]).powi(2) } else { 1.0 }
    }

    /// The same parameters on another working set.
    pub fn carry_over(&self, parameters: &Dense, next: &Self) -> Result<Dense> {
        let (mut moved, mut rows) = (next.parameters(parameters.width)?, parameters.iter_rows());
        for (&feature, row) in self.features.iter().zip(&mut rows) {
            if let Some(place) = next.picker.place(feature as usize) {
                moved.row_mut(place as usize).copy_from_slice(row);
            }
        }
        moved
            .iter_rows_mut()
            .skip(next.own.start)
            .zip(rows)
            .for_each(|(to, row)| to.copy_from_slice(row));
        Ok(moved)
    }

    /// Cuts `values` so that each block gets `length(its rows)` of them.
    pub fn pieces<'a, T>(
        &self,
        values: &'a mut [T],
        length: impl Fn(Range<usize>) -> usize,
    ) -> Pieces<'a, T> {
        Pieces::new(values, self.matrix.blocks.iter().map(|block| length(block.rows.clone())))
    }

    /// The vectors of all rows.
    pub(super) fn expand(&self, data: &Dataset, input: Input, width: usize) -> Result<Dense> {
        let mut all = Dense::zeroed(self.matrix.rows, width)?;
        let pieces = self.pieces(&mut all, |rows| rows.len() * width);
        let keep = |block, _, vectors: &mut [f32]| pieces.get(block).copy_from_slice(vectors);
        self.sweep(data, input, width, Output::None, &keep)?;
        drop(pieces);
        Ok(all)
    }

    /// The transpose of [`Design::expand`], summed over the ranks.
    pub(super) fn contract(&self, data: &Dataset, all: &Dense) -> Result<Dense> {
        let mut parameters = self.parameters(all.width)?;
        let copy = |_, rows, vectors: &mut [f32]| vectors.copy_from_slice(all.read(rows));
        self.sweep(data, Input::Zeros, all.width, Output::Product(&mut parameters), &copy)?;
        Ok(parameters)
    }

    /// A small matrix of so many rows and columns, to which each block of this rank adds.
    pub(super) fn sum_blocks(
        &self,
        data: &Dataset,
        input: Input,
        [count, width]: [usize; 2],
        add: &AddBlock,
    ) -> Result<Dense> {
        let mut sums = Dense::zeroed(self.parts.len() * count, width)?;
        let of_parts = Pieces::new(&mut sums, self.parts.iter().map(|_| count * width));
        self.sweep(data, input, width, Output::None, &|block, rows, vectors| {
            let part = self.parts.partition_point(|part| part.end <= block);
            add(block, rows, vectors, &mut of_parts.get(part));
        })?;
        drop(of_parts);
        let mut total = Dense::zeroed(count, width)?;
        sums.chunks_exact(count * width).for_each(|part| add_into(&mut total, part));
        Ok(total)
    }

    /// Maps `input` to vectors block by block, lets `visit` change them, and maps the result back
    /// to `output` by the transpose, summed over the ranks.
    pub(super) fn sweep(
        &self,
        data: &Dataset,
        input: Input,
        width: usize,
        output: Output,
        visit: &Visit,
    ) -> Result<()> {
        data.job.check()?;
        let parameters = match input {
            Input::Model(parameters) | Input::Change(parameters) => Some(parameters),
            Input::Zeros => None,
        };
        let (mut output, squares) = match output {
            Output::None => (None, false),
            Output::Product(output) => (Some(output), false),
            Output::Squares(output) => (Some(output), true),
        };
        let transposing = output.is_some();
        let mut totals = Dense::zeroed(usize::from(transposing) * self.matrix.blocks.len(), width)?;
        let split = output.as_mut().map(|output| {
            output.iter_rows_mut().skip(self.own.start).for_each(|row| row.fill(0.0));
            output.span_mut(0..self.own.end).split_at_mut(self.own.start * width)
        });
        let (of_features, own) = split.unzip();
        let own = self.pieces(own.unwrap_or_default(), |rows| rows.len() * width);
        let total_of = self.pieces(&mut totals, |_| width);
        let factor = parameters.map(|parameters| parameters.span(0..self.own.start));
        let (matrix, parts) = (&self.matrix, &self.parts);
        Sweep { matrix, parts, width, input: factor, output: of_features, squares }.run(
            &|block, vectors| {
                let rows = self.matrix.blocks[block].rows.clone();
                parameters.inspect(|parameters| {
                    self.add_own_and_shared(parameters, rows.clone(), vectors)
                });
                if matches!(input, Input::Model(_)) {
                    self.add_data(data, rows.clone(), vectors, width);
                }
                visit(block, rows, vectors);
                if transposing {
                    let total = &mut **total_of.get(block);
                    vectorised!(width, |v| {
                        let total = v.row_mut(total, 0);
                        for vector in vectors.chunks_exact(v.width()) {
                            v.add_scaled(total, 1.0, vector);
                        }
                    });
                    if !self.own.is_empty() {
                        own.get(block).copy_from_slice(vectors);
                    }
                }
            },
        )?;
        drop((own, total_of));
        if let Some(output) = output {
            totals.iter_rows().for_each(|total| add_into(output.row_mut(self.shared()), total));
            data.job.cluster().sum_f32(output, [Step::U, Step::V][self.side]);
        }
        Ok(())
    }

    fn add_own_and_shared(&self, parameters: &Dense, rows: Range<usize>, vectors: &mut [f32]) {
        let (shared, first) = (parameters.row(self.shared()), self.own.start);
        let own = if self.own.is_empty() {
            &[]
        } else {
            parameters.read(first + rows.start..first + rows.end)
        };
        vectorised!(parameters.width, |v| {
            for vector in vectors.chunks_exact_mut(v.width()) {
                v.add_scaled(vector, 1.0, shared);
            }
            for (vector, own) in
                vectors.chunks_exact_mut(v.width()).zip(own.chunks_exact(v.width()))
            {
                v.add_scaled(vector, 1.0, own);
            }
        });
    }

    fn add_data(&self, data: &Dataset, rows: Range<usize>, vectors: &mut [f32], width: usize) {
        if self.side == ROWS && data.layout.intercept {
            vectors.iter_mut().step_by(width).for_each(|first| *first = 1.0);
        }
        let (linear, coordinates) = (data.axes[self.side].linear, data.layout.linear(self.side));
        let values = linear.values.read(rows.start * linear.count..rows.end * linear.count);
        for (vector, values) in
            vectors.chunks_exact_mut(width).zip(values.chunks_exact(linear.count.max(1)))
        {
            vector[coordinates.clone()].copy_from_slice(values);
        }
    }
}
