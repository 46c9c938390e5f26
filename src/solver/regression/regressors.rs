//! A side's features as a matrix to regress on: all of its rows, or a few that are cut out.

use std::ops::Range;

use crate::error::Result;
use crate::kernel::{
    ByFeature, Dense, FeatureCells, LANE, Picker, Pieces, Sweep, extract, scatter, split_work,
    sum_by_row, vectorised,
};
use crate::random::hash_of_cell;
use crate::solver::candidates::Candidates;
use crate::solver::settings::TRANSPOSED_CELLS;
use crate::store::matrix::Matrix;
use crate::stream::{Array, Sorter, pace};

/// Features are known by their positions here. Those that cannot be selected have scales of zero.
pub(crate) struct Regressors<'a> {
    pub rows: usize,
    pub cells: usize,
    /// The mean square length of a centred row, with the ridge's scales.
    pub unit: f64,
    /// For each position: one over its penalty factor, and its prior variance under a ridge.
    pub scales: Array<[f32; 2]>,
    /// The store's number for each position, in ascending order.
    pub features: Array<u32>,
    /// The store's numbers of the features that were centred, with their means.
    centres: &'a [(u32, f32)],
    layout: Layout<'a>,
}

enum Layout<'a> {
    /// The matrix that the paper's solver scans.
    Borrowed(&'a Matrix),
    /// A copy of the features that can be selected. A small one is also kept by feature.
    Copied(Matrix, Option<ByFeature>),
    /// Some rows, with all of their cells listed.
    Cut(ByFeature),
}

/// Receives consecutive positions, with a row of sums for each.
type TakeSums<'a> = dyn FnMut(Range<usize>, &[f32]) -> Result<()> + Send + 'a;

impl<'a> Regressors<'a> {
    /// All rows of a side, whichever of them this rank reads for the paper's solver. Every rank
    /// gets the same positions.
    pub fn of(all: &'a Candidates, centres: &'a [(u32, f32)], in_use: &[u8]) -> Result<Self> {
        let every_block = 0..all.matrix.blocks.len();
        let (scanned, blocks) = all.scanned();
        let is_small = scanned.nonzeros <= TRANSPOSED_CELLS;
        let is_whole = all.compact.is_none() || blocks == every_block;
        let features: Array<u32>;
        let layout = if centres.is_empty() && is_whole && !is_small {
            features = Array::collect((0..scanned.features).map(|at| all.in_store(at)))?;
            Layout::Borrowed(scanned)
        } else {
            let factors = (0..).zip(all.penalty_factors.paced());
            features = Array::collect(factors.filter(|pair| *pair.1 > 0.0).map(|pair| pair.0))?;
            let placed = centres.iter().filter_map(|&(feature, centre)| {
                Some((features.binary_search(&feature).ok()? as u32, centre))
            });
            let picker = Picker::new(all.matrix.features, &features)?;
            let block_rows = (in_use.len() / 32).clamp(1, 512);
            let wanted = |row: usize| in_use[row] != 0;
            let placed = Vec::from_iter(placed);
            let (copy, _) =
                extract(all.matrix, every_block, &picker, &placed, block_rows, &wanted)?;
            let by_feature = (copy.nonzeros <= TRANSPOSED_CELLS).then(|| ByFeature::of(&copy));
            Layout::Copied(copy, by_feature.transpose()?)
        };
        let mut unit = 0.0;
        let scales = Array::collect(features.paced().map(|&feature| {
            let factor = all.penalty_factor(feature);
            if factor == 0.0 {
                return [0.0; 2];
            }
            let copies = (1 + all.duplicates_of(feature).len()) as f32;
            let variance = copies / all.ridge_factors.look_up(feature as usize).powi(2);
            let spread = all.spreads.look_up(feature as usize);
            unit += f64::from(variance) * f64::from(spread).powi(2);
            [factor.recip(), variance]
        }))?;
        let mut whole =
            Self { rows: in_use.len(), cells: 0, unit, scales, features, centres, layout };
        whole.cells = whole.tiles().map_or(0, |matrix| matrix.nonzeros as usize);
        Ok(whole)
    }

    fn tiles(&self) -> Option<&Matrix> {
        match &self.layout {
            Layout::Borrowed(matrix) => Some(matrix),
            Layout::Copied(matrix, _) => Some(matrix),
            Layout::Cut(_) => None,
        }
    }

    /// What was subtracted from one of the store's features.
    pub fn centre(&self, feature: u32) -> f32 {
        let found = self.centres.binary_search_by_key(&feature, |centre| centre.0);
        found.map_or(0.0, |at| self.centres[at].1)
    }

    /// Streams X' `by_row`.
    pub fn correlate(&self, by_row: &Dense, take: &mut TakeSums) -> Result<()> {
        let Some(matrix) = self.tiles() else {
            return take(0..self.features.len(), &self.contract(by_row)?);
        };
        scatter(matrix, 0..matrix.blocks.len(), by_row, by_row.width, &mut |positions, sums| {
            take(positions, sums)
        })
    }

    /// X' `by_row`.
    pub fn contract(&self, by_row: &Dense) -> Result<Dense> {
        let mut sums = Dense::zeroed(self.features.len(), by_row.width)?;
        if let Layout::Cut(cut) = &self.layout {
            let source = &**by_row;
            vectorised!(by_row.width, |v| {
                for (position, sum) in sums.iter_rows_mut().enumerate() {
                    cut.listed(position, 4 * v.width()).gather(v, source, sum);
                }
            });
        } else if let Some(matrix) = self.tiles() {
            let (parts, width) = (parts_of(matrix), by_row.width);
            let output = Some(&mut *sums);
            Sweep { matrix, parts: &parts, width, input: None, output, squares: false }.run(
                &|block, rows| rows.copy_from_slice(by_row.read(matrix.blocks[block].rows.clone())),
            )?;
        }
        Ok(sums)
    }

    /// X `by_feature`.
    pub fn expand(&self, by_feature: &Dense) -> Result<Dense> {
        let width = by_feature.width;
        let mut by_row = Dense::zeroed(self.rows, width)?;
        if let Layout::Cut(cut) = &self.layout {
            let target = &mut *by_row;
            vectorised!(width, |v| {
                for (position, line) in by_feature.iter_rows().enumerate() {
                    for (row, value) in cut.listed(position, 4 * width).iter() {
                        v.add_scaled(v.row_mut(target, row), value, line);
                    }
                }
            });
        } else if let Some(matrix) = self.tiles() {
            let lengths = matrix.blocks.iter().map(|block| block.rows.len() * width);
            let (pieces, parts) = (Pieces::new(&mut by_row, lengths), parts_of(matrix));
            let input = Some(&**by_feature);
            Sweep { matrix, parts: &parts, width, input, output: None, squares: false }
                .run(&|block, rows| pieces.get(block).copy_from_slice(rows))?;
        }
        Ok(by_row)
    }

    /// A hash of each row's cells. Products of equal rows can differ, by the order of their sums.
    pub fn row_hashes(&self) -> Result<Array<u64>> {
        let mut hashes = Array::<u64>::zeroed(self.rows)?;
        let (by_row, scales) = (hashes.as_chunks_mut().0, &*self.scales);
        if let Some(matrix) = self.tiles() {
            sum_by_row(matrix, 0..matrix.blocks.len(), by_row, |position, value| {
                [if scales[position][1] == 0.0 { 0 } else { hash_of_cell(position, value) }]
            })?;
        }
        Ok(hashes)
    }

    /// D X' `dual`, where D holds the prior variances: the coefficients of a ridge.
    pub fn coefficients(&self, dual: &Dense) -> Result<Dense> {
        let mut coefficients = self.contract(dual)?;
        coefficients.scale_rows(self.scales.paced().map(|scales| scales[1]));
        Ok(coefficients)
    }

    /// The cells of the features at `positions`, which may come in any order and repeat.
    pub fn columns(&self, positions: impl Iterator<Item = u32>) -> Result<Columns<'_>> {
        let matrix = match &self.layout {
            Layout::Cut(all) | Layout::Copied(_, Some(all)) => return Ok(Columns::All(all)),
            Layout::Copied(matrix, None) => matrix,
            Layout::Borrowed(matrix) => matrix,
        };
        let picker = Picker::new(matrix.features, &Sorter::distinct(positions)?)?;
        let (cut, passes) =
            extract(matrix, 0..matrix.blocks.len(), &picker, &[], usize::MAX, &|_| true)?;
        Ok(Columns::Some(Box::new(ByFeature::of(&cut)?), Box::new(picker), passes))
    }

    /// A copy by rows, from which a few of them can be cut at a cost that follows their cells.
    pub fn index_rows(&self) -> Result<RowIndex<'_>> {
        let mut index = RowIndex { whole: self, starts: Array::new(), cells: Array::new() };
        let Some(matrix) = self.tiles() else { return Ok(index) };
        let mut cells = Vec::new();
        for (number, block) in matrix.blocks.iter().enumerate() {
            matrix.for_each_cell(number..number + 1, |row, position, value| {
                if self.scales[position][0] > 0.0 {
                    cells.push([row as u32, position as u32, value.to_bits()]);
                }
            })?;
            cells.sort_by_key(|cell| cell[0]);
            let mut rest = cells.drain(..).peekable();
            for row in block.rows.clone() {
                index.starts.push(index.cells.len() as u64)?;
                while let Some([_, position, value]) = rest.next_if(|it| it[0] as usize == row) {
                    index.cells.push([position, value])?;
                }
            }
        }
        index.starts.push(index.cells.len() as u64)?;
        Ok(index)
    }
}

fn parts_of(matrix: &Matrix) -> Vec<Range<usize>> {
    let work = |block: usize| matrix.blocks[block].cells + matrix.blocks[block].rows.len();
    split_work(matrix, 0..matrix.blocks.len(), work)
}

/// Some features in the order of their cells' rows.
pub(crate) enum Columns<'a> {
    All(&'a ByFeature),
    /// With the share of the matrix that was read to cut them out.
    Some(Box<ByFeature>, Box<Picker>, f64),
}

impl Columns<'_> {
    pub fn passes(&self) -> f64 {
        if let Self::Some(.., passes) = self { *passes } else { 0.0 }
    }

    /// The feature must have been asked for. The reader touches so many bytes for each cell.
    #[inline(always)]
    pub fn cells(&self, position: u32, bytes_each: usize) -> FeatureCells<'_> {
        match self {
            Self::All(all) => all.cells(position as usize, bytes_each),
            Self::Some(some, picker, _) => {
                let place = picker.place(position as usize).expect("the feature was cut out");
                some.cells(place as usize, bytes_each)
            }
        }
    }
}

pub(crate) struct RowIndex<'a> {
    whole: &'a Regressors<'a>,
    starts: Array<u64>,
    /// A position, and the bits of its value.
    cells: Array<[u32; 2]>,
}

impl<'a> RowIndex<'a> {
    /// Whether one of `responses`, with so many observations, is cheaper on a cut than beside the
    /// others. A few share their passes, which cost less than the copy that cuts are made from.
    pub fn suits(observations: usize, rows: usize, responses: usize) -> bool {
        4 * observations < rows && responses > 2 * LANE
    }

    /// These rows alone, numbered from zero, with the features that they have.
    pub fn cut(&self, rows: &[u32]) -> Result<Regressors<'a>> {
        let cells_of = |row: u32| {
            let [start, end] = [0, 1].map(|next| self.starts.look_up(row as usize + next) as usize);
            &self.cells[start..end]
        };
        let cells = rows.iter().map(|&row| cells_of(row).len()).sum();
        // A position, a row and a value as one number, which sorts faster than a tuple.
        let mut sorter = Sorter::<u128>::with_capacity(cells)?;
        for (number, &row) in (0..).zip(rows) {
            self.cells.pace_jump();
            pace(size_of_val(cells_of(row)));
            for &[position, value] in cells_of(row) {
                sorter.push(u128::from(position) << 64 | number << 32 | u128::from(value))?;
            }
        }
        let (mut features, mut scales) = (Array::new(), Array::new());
        let (mut cut, mut last) = (ByFeature::empty()?, None);
        sorter.drain(|cell| {
            let position = (cell >> 64) as usize;
            if last.replace(position) != Some(position) {
                features.push(self.whole.features.look_up(position))?;
                scales.push(self.whole.scales.look_up(position))?;
                cut.start_feature()?;
            }
            cut.push((cell >> 32) as u32, f32::from_bits(cell as u32))
        })?;
        let Regressors { unit, centres, .. } = *self.whole;
        let layout = Layout::Cut(cut);
        Ok(Regressors { rows: rows.len(), cells, unit, scales, features, centres, layout })
    }
}
