//! The correlations of a block's members, by counting bits.

use std::ops::Range;

use bytemuck::cast;
use fearless_simd::prelude::*;
use fearless_simd::u32x16;

use super::blocks::MOST_MEMBERS;
use super::cells::{FeatureCells, WORD_ROWS};
use super::simd::{best_level, dispatch};
use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::stream::Array;

/// Bits are counted so many words at a time.
type Run = [u64; 8];

/// A block's values on this rank's rows in use, each rounded to the sum of two bits.
pub(super) struct Bits {
    first_word: usize,
    in_use: Array<u64>,
    rows: f64,
    /// For each member, a pair of runs for every 512 rows.
    runs: Array<[Run; 2]>,
    runs_each: usize,
}

impl Bits {
    pub fn new(in_use: &[u8], local: Range<usize>) -> Result<Self> {
        let (first_word, rows) = (local.start / WORD_ROWS, &in_use[local.clone()]);
        let word =
            |rows: &[u8]| rows.iter().rev().fold(0, |bits, &it| bits << 1 | u64::from(it != 0));
        let words = in_use[first_word * WORD_ROWS..local.end].chunks(WORD_ROWS).map(word);
        let in_use = Array::collect(words)?;
        let runs_each = in_use.len().div_ceil(8);
        Ok(Self {
            first_word,
            in_use,
            rows: rows.iter().filter(|&&used| used != 0).count() as f64,
            runs: Array::zeroed(MOST_MEMBERS * runs_each)?,
            runs_each,
        })
    }

    pub fn set(&mut self, member: usize, cells: FeatureCells) {
        let runs = &mut self.runs[member * self.runs_each..][..self.runs_each];
        runs.fill([[0; 8]; 2]);
        let words = cells.words.iter().skip(self.first_word);
        for (at, (word, used)) in words.zip(self.in_use.iter()).enumerate() {
            (runs[at / 8][0][at % 8], runs[at / 8][1][at % 8]) = (word[0] & used, word[1] & used);
        }
        for (row, value) in cells.listed.iter() {
            let at = row / WORD_ROWS - self.first_word;
            let bit = self.in_use[at] & 1 << (row % WORD_ROWS);
            runs[at / 8][0][at % 8] |= bit * u64::from(value > 0.5);
            runs[at / 8][1][at % 8] |= bit * u64::from(value > 1.5);
        }
    }

    /// Of as many members as there are lines in `correlations`, over the rows of all ranks.
    pub fn correlate(&self, correlations: &mut [[f32; MOST_MEMBERS]], cluster: &dyn Cluster) {
        let of = |member: usize| &self.runs[member * self.runs_each..][..self.runs_each];
        // The products of the members with each other, and then with a last one that is all ones.
        let mut moments = [[0.0; MOST_MEMBERS + 1]; MOST_MEMBERS + 1];
        let [products @ .., sums] = &mut moments;
        sums[MOST_MEMBERS] = self.rows;
        dispatch!(best_level(), simd => {
            for member in 0..correlations.len() {
                let bits = of(member).as_flattened().as_flattened().iter();
                sums[member] = bits.map(|word| u64::from(word.count_ones())).sum::<u64>() as f64;
                for (other, product) in products[member][..=member].iter_mut().enumerate() {
                    *product = dot(simd, of(member), of(other));
                }
            }
        });
        cluster.sum_f64(moments.as_flattened_mut(), Step::Descent);
        let [products @ .., sums] = &moments;
        let centred = |one: usize, other: usize| {
            products[one][other] - sums[one] * sums[other] / sums[MOST_MEMBERS]
        };
        let mut scales = [0.0; MOST_MEMBERS];
        for member in 0..correlations.len() {
            let squares = centred(member, member);
            scales[member] = if squares > 1e-3 { squares.sqrt().recip() } else { 0.0 };
            correlations[member][member] = 1.0;
            for other in 0..member {
                let correlation = (centred(member, other) * scales[member] * scales[other]) as f32;
                correlations[member][other] = correlation;
                correlations[other][member] = correlation;
            }
        }
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, left: &[[Run; 2]], right: &[[Run; 2]]) -> f64 {
    let mut counts = u32x16::splat(simd, 0);
    for (left, right) in left.iter().zip(right) {
        for left in left {
            for right in right {
                let both =
                    u32x16::load_array(simd, cast(*left)) & u32x16::load_array(simd, cast(*right));
                counts += both.count_ones();
            }
        }
    }
    counts.to_array().into_iter().map(u64::from).sum::<u64>() as f64
}
