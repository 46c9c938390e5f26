//! The products of packed features, by tables of sums.
//!
//! A code stands for one combination of a group's rows. X' R forms the sum for every code once, and
//! each feature looks its own up. X D is the transpose of that: each feature adds its factors to
//! the sum of its code, and the sums are then shared out among the rows.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use super::code_tables::{pop_digit, push_digit};
use super::simd::LANE;
use super::tile::Direction;
use crate::store::packed::Packed;

type Lane = [f32; LANE];

/// Groups that share each load of a feature's lane. Their tables fill the L1 cache.
const TOGETHER: usize = 2;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Table([Lane; 256]);

/// One lane of each row of a matrix that has `stride` lanes in a row.
#[derive(Clone, Copy)]
struct Strided {
    lane: usize,
    stride: usize,
}

impl Strided {
    #[inline(always)]
    fn at(self, row: usize) -> usize {
        row * self.stride + self.lane
    }
}

/// `target += X · source`, or with X transposed.
#[inline(always)]
pub(super) fn multiply<S: Simd>(
    simd: S,
    packed: Packed<'_>,
    direction: Direction,
    stride: usize,
    source: &[Lane],
    target: &mut [Lane],
) {
    let (groups, width) = (packed.packing.groups(packed.rows), packed.packing.width);
    let mut tables = [Table([[0.0; LANE]; 256]); TOGETHER];
    let two = if direction == Direction::ScatterSquares { 4.0 } else { 2.0 };
    for lane in 0..stride {
        let lanes = Strided { lane, stride };
        for first in (0..groups).step_by(TOGETHER) {
            // Past the last group, the table is all zeros or is never read.
            let [left, right] = [first, first + 1].map(|at| packed.group(at.min(groups - 1)));
            let codes = left.iter().zip(right);
            if direction == Direction::Gather {
                tables = [Table([[0.0; LANE]; 256]); TOGETHER];
                let features = source[..width * stride].chunks_exact(stride);
                for ((&left, &right), factors) in codes.zip(features) {
                    let factors = load(simd, &factors[lane]);
                    add(simd, &mut tables[0].0[usize::from(left)], factors);
                    add(simd, &mut tables[1].0[usize::from(right)], factors);
                }
                for (group, table) in (first..groups).zip(&mut tables) {
                    share_out(simd, table, packed, group, lanes, target);
                }
            } else {
                for (group, table) in (first..).zip(&mut tables) {
                    tabulate(simd, table, packed, group, (lanes, two), source);
                }
                let features = target[..width * stride].chunks_exact_mut(stride);
                for ((&left, &right), sums) in codes.zip(features) {
                    let left = load(simd, &tables[0].0[usize::from(left)]);
                    let right = load(simd, &tables[1].0[usize::from(right)]);
                    add(simd, &mut sums[lane], left + right);
                }
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, lane: &Lane) -> f32x16<S> {
    f32x16::load_array_ref(simd, lane)
}

#[inline(always)]
fn add<S: Simd>(simd: S, lane: &mut Lane, term: f32x16<S>) {
    (load(simd, lane) + term).store_array(lane);
}

/// Sets each code's entry to Σ digit · row, where a digit of 2 counts as `two`.
#[inline(always)]
fn tabulate<S: Simd>(
    simd: S,
    Table(table): &mut Table,
    packed: Packed<'_>,
    group: usize,
    (lanes, two): (Strided, f32),
    by_row: &[Lane],
) {
    let (base, group_rows) = (packed.packing.base, packed.packing.group_rows());
    let mut done = 1;
    for row in group * group_rows..(group + 1) * group_rows {
        let term = match row < packed.rows {
            true => load(simd, &by_row[lanes.at(row)]),
            false => f32x16::splat(simd, 0.0),
        };
        push_digit(simd, table, [base, done], (term, two));
        done *= base;
    }
}

/// Adds Σ digit · entry to each row of the group. The highest digit goes first, and is summed away.
#[inline(always)]
fn share_out<S: Simd>(
    simd: S,
    Table(table): &mut Table,
    packed: Packed<'_>,
    group: usize,
    lanes: Strided,
    by_row: &mut [Lane],
) {
    let (base, group_rows) = (packed.packing.base, packed.packing.group_rows());
    let mut left = base.pow(group_rows as u32);
    for row in (group * group_rows..(group + 1) * group_rows).rev() {
        left /= base;
        let [ones, twos]: [f32x16<S>; 2] = pop_digit(simd, table, [base, left]);
        if row < packed.rows {
            add(simd, &mut by_row[lanes.at(row)], twos.mul_add(2.0, ones));
        }
    }
}
