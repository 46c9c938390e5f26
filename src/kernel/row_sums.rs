//! Exact sums of whole numbers over each row's cells, such as hashes.

use std::ops::Range;

use crate::error::Result;
use crate::store::matrix::Matrix;
use crate::store::packed::Packed;
use crate::store::tile::Tile;

#[inline(always)]
fn add<const N: usize>(sums: &mut [u64; N], terms: [u64; N]) {
    *sums = std::array::from_fn(|at| sums[at].wrapping_add(terms[at]));
}

/// Adds the `term` of each cell in `blocks`, given its feature and value, to the sums of its row.
pub(crate) fn sum_by_row<const N: usize>(
    matrix: &Matrix,
    blocks: Range<usize>,
    sums: &mut [[u64; N]],
    term: impl Fn(usize, f32) -> [u64; N],
) -> Result<()> {
    let mut terms = Vec::new();
    matrix.for_each_tile(blocks, |[top, first], tile| {
        Tile { packed: None, ..tile }.for_each_cell(|row, column, value| {
            add(&mut sums[top + row], term(first + column, value))
        });
        if let Some(packed) = tile.packed {
            terms.clear();
            let features = first..first + packed.packing.width;
            terms.extend(features.map(|feature| [term(feature, 1.0), term(feature, 2.0)]));
            add_packed(packed, &terms, &mut sums[top..top + packed.rows]);
        }
    })
}

/// `terms` has those of a 1 and of a 2 in each column. They are summed by code first.
fn add_packed<const N: usize>(packed: Packed, terms: &[[[u64; N]; 2]], sums: &mut [[u64; N]]) {
    for (group, sums) in sums.chunks_mut(packed.packing.group_rows()).enumerate() {
        let mut by_code = [[[0; N]; 2]; 256];
        for (&code, terms) in packed.group(group).iter().zip(terms) {
            let [ones, twos] = &mut by_code[usize::from(code)];
            add(ones, terms[0]);
            add(twos, terms[1]);
        }
        for (terms, digits) in by_code.iter().zip(packed.packing.digits()) {
            for (sums, &digit) in sums.iter_mut().zip(digits).filter(|pair| *pair.1 != 0) {
                add(sums, terms[usize::from(digit) - 1]);
            }
        }
    }
}
