//! The innermost loops: one tile against a panel of factors.

use std::cell::RefCell;

use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x16};

use super::packed;
use super::simd::{LANE, dispatch};
use crate::store::tile::{Rows, Tile, for_each_step};

type Lane = [f32; LANE];

thread_local! {
    static SQUARES: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) };
}

/// The lanes of a row that one run of a loop covers: `GROUP` of them from `first`, of `stride`.
#[derive(Clone, Copy)]
struct Lanes<const GROUP: usize> {
    first: usize,
    stride: usize,
}

impl<const GROUP: usize> Lanes<GROUP> {
    #[inline(always)]
    fn start(self, row: usize) -> usize {
        row * self.stride + self.first
    }

    #[inline(always)]
    fn load<S: Simd>(self, simd: S, rows: &[Lane], row: usize) -> [f32x16<S>; GROUP] {
        let lanes = &rows[self.start(row)..self.start(row) + GROUP];
        let mut loaded = [f32x16::splat(simd, 0.0); GROUP];
        for (vector, lane) in loaded.iter_mut().zip(lanes) {
            *vector = f32x16::load_array_ref(simd, lane);
        }
        loaded
    }

    #[inline(always)]
    fn add<S: Simd>(self, simd: S, rows: &mut [Lane], row: usize, terms: [f32x16<S>; GROUP]) {
        for (lane, term) in rows[self.start(row)..self.start(row) + GROUP].iter_mut().zip(terms) {
            (f32x16::load_array_ref(simd, lane) + term).store_array(lane);
        }
    }
}

#[inline(always)]
fn scaled<S: Simd, const GROUP: usize, const VALUED: bool>(
    mut vectors: [f32x16<S>; GROUP],
    values: &[f32],
    cell: usize,
) -> [f32x16<S>; GROUP] {
    if VALUED {
        for vector in &mut vectors {
            *vector *= values[cell];
        }
    }
    vectors
}

/// One product of a tile: `target += tile · source`, or with the tile transposed.
struct Product<'a> {
    tile: Tile<'a>,
    transposed: bool,
    source: &'a [Lane],
    target: &'a mut [Lane],
}

impl Product<'_> {
    #[inline(always)]
    fn run<S: Simd, const VALUED: bool>(&mut self, simd: S, stride: usize) {
        if stride == 1 {
            return self.group::<S, 1, VALUED>(simd, Lanes { first: 0, stride: 1 });
        }
        let mut first = 0;
        while first < stride {
            let group = [4, 2, 1].into_iter().find(|group| first + group <= stride).unwrap_or(1);
            match group {
                4 => self.group::<S, 4, VALUED>(simd, Lanes { first, stride }),
                2 => self.group::<S, 2, VALUED>(simd, Lanes { first, stride }),
                _ => self.group::<S, 1, VALUED>(simd, Lanes { first, stride }),
            }
            first += group;
        }
    }

    #[inline(always)]
    fn group<S: Simd, const GROUP: usize, const VALUED: bool>(
        &mut self,
        simd: S,
        lanes: Lanes<GROUP>,
    ) {
        let (source, target) = (self.source, &mut *self.target);
        let (columns, values) = (self.tile.columns, self.tile.values.unwrap_or_default());
        let mut add = {
            #[inline(always)]
            |cell: usize, from: usize, to: usize| {
                let terms =
                    scaled::<S, GROUP, VALUED>(lanes.load(simd, source, from), values, cell);
                lanes.add(simd, target, to, terms);
            }
        };
        let counts = match self.tile.rows {
            Rows::Counts(counts) => counts,
            Rows::Steps(steps) if self.transposed => {
                return for_each_step(steps, columns, add);
            }
            Rows::Steps(steps) => {
                return for_each_step(
                    steps,
                    columns,
                    #[inline(always)]
                    |cell, row, column| add(cell, column, row),
                );
            }
        };
        let (mut row, mut start) = (0, 0);
        while let Some(&count) = counts.get(row) {
            let count = usize::from(count);
            if VALUED && rows_are_alike(&counts[row..], &columns[start..]) {
                let values: [&[f32]; ALIKE] =
                    std::array::from_fn(|at| &values[start + at * count..][..count]);
                let alike = Alike { first: row, columns: &columns[start..][..count], values };
                alike.multiply(simd, lanes, self.transposed, source, target);
                (row, start) = (row + ALIKE, start + ALIKE * count);
                continue;
            }
            let cells = start..start + count;
            start = cells.end;
            let values = if VALUED { &values[cells.clone()] } else { values };
            let columns = &columns[cells];
            if self.transposed {
                let terms = lanes.load(simd, source, row);
                for (cell, &column) in columns.iter().enumerate() {
                    let terms = scaled::<S, GROUP, VALUED>(terms, values, cell);
                    lanes.add(simd, target, column.into(), terms);
                }
            } else {
                let sums = sum_rows::<S, GROUP, VALUED>(simd, lanes, source, columns, values);
                lanes.add(simd, target, row, sums);
            }
            row += 1;
        }
    }
}

/// Rows of dense measurements have the same columns. This many then share each load and store.
const ALIKE: usize = 4;

#[inline(always)]
fn rows_are_alike(counts: &[u16], columns: &[u16]) -> bool {
    let count = usize::from(counts[0]);
    counts.first_chunk() == Some(&[counts[0]; ALIKE])
        && columns[..(ALIKE - 1) * count] == columns[count..ALIKE * count]
}

struct Alike<'a> {
    first: usize,
    columns: &'a [u16],
    values: [&'a [f32]; ALIKE],
}

impl Alike<'_> {
    #[inline(always)]
    fn multiply<S: Simd, const GROUP: usize>(
        &self,
        simd: S,
        lanes: Lanes<GROUP>,
        transposed: bool,
        source: &[Lane],
        target: &mut [Lane],
    ) {
        let zeros = [f32x16::splat(simd, 0.0); GROUP];
        let mut rows = [zeros; ALIKE];
        if transposed {
            for (at, row) in rows.iter_mut().enumerate() {
                *row = lanes.load(simd, source, self.first + at);
            }
            for (cell, &column) in self.columns.iter().enumerate() {
                let mut sums = zeros;
                for (row, values) in rows.iter().zip(self.values) {
                    for lane in 0..GROUP {
                        sums[lane] = row[lane].mul_add(values[cell], sums[lane]);
                    }
                }
                lanes.add(simd, target, column.into(), sums);
            }
            return;
        }
        for (cell, &column) in self.columns.iter().enumerate() {
            let factors = lanes.load(simd, source, column.into());
            for (row, values) in rows.iter_mut().zip(self.values) {
                for lane in 0..GROUP {
                    row[lane] = factors[lane].mul_add(values[cell], row[lane]);
                }
            }
        }
        for (at, row) in rows.into_iter().enumerate() {
            lanes.add(simd, target, self.first + at, row);
        }
    }
}

#[inline(always)]
fn sum_rows<S: Simd, const GROUP: usize, const VALUED: bool>(
    simd: S,
    lanes: Lanes<GROUP>,
    source: &[Lane],
    columns: &[u16],
    values: &[f32],
) -> [f32x16<S>; GROUP] {
    // Two running sums, so that an addition need not wait for the one before.
    let [mut even, mut odd] = [[f32x16::splat(simd, 0.0); GROUP]; 2];
    let (pairs, rest) = columns.as_chunks::<2>();
    for (pair, &[first, second]) in pairs.iter().enumerate() {
        let first =
            scaled::<S, GROUP, VALUED>(lanes.load(simd, source, first.into()), values, 2 * pair);
        let second = scaled::<S, GROUP, VALUED>(
            lanes.load(simd, source, second.into()),
            values,
            2 * pair + 1,
        );
        for lane in 0..GROUP {
            even[lane] += first[lane];
            odd[lane] += second[lane];
        }
    }
    if let &[last] = rest {
        let last = scaled::<S, GROUP, VALUED>(
            lanes.load(simd, source, last.into()),
            values,
            columns.len() - 1,
        );
        for lane in 0..GROUP {
            even[lane] += last[lane];
        }
    }
    for lane in 0..GROUP {
        even[lane] += odd[lane];
    }
    even
}

/// Which product of a tile X to add to the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    /// X · source, from the panel's features to the block's rows.
    Gather,
    /// X' · source.
    Scatter,
    /// The same with each value squared.
    ScatterSquares,
}

pub(super) fn multiply(
    level: Level,
    tile: Tile<'_>,
    direction: Direction,
    width: usize,
    source: &[f32],
    target: &mut [f32],
) {
    if let Some(codes) = tile.packed {
        let (source, target) = (source.as_chunks().0, target.as_chunks_mut().0);
        dispatch!(level, simd => packed::multiply(simd, codes, direction, width / LANE, source, target));
    }
    if tile.columns.is_empty() {
        return;
    }
    if let (Direction::ScatterSquares, Some(values)) = (direction, tile.values) {
        return SQUARES.with_borrow_mut(|squares| {
            squares.clear();
            squares.extend(values.iter().map(|value| value * value));
            let tile = Tile { packed: None, values: Some(squares), ..tile };
            multiply(level, tile, Direction::Scatter, width, source, target);
        });
    }
    let mut product = Product {
        tile,
        transposed: direction != Direction::Gather,
        source: source.as_chunks().0,
        target: target.as_chunks_mut().0,
    };
    match tile.values {
        Some(_) => dispatch!(level, simd => product.run::<_, true>(simd, width / LANE)),
        None => dispatch!(level, simd => product.run::<_, false>(simd, width / LANE)),
    }
}
