//! A block's two products for one set of problems, by tables with a sum for each code.

use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x8};

use super::blocks::{Block, Blocks, CODED_ROWS, GROUPS, MOST_CODES, MOST_MEMBERS, digits};
use super::code_tables::{pop_digit, push_digit};
use super::dense::Dense;
use super::residuals::{Set, TOGETHER, load};
use super::simd::{best_level, dispatch};
use crate::stream::pace;

/// A set of numbers for each member of a block.
pub(super) type ByMember = [Set; MOST_MEMBERS];
pub(super) const ZEROS: ByMember = [[0.0; TOGETHER]; MOST_MEMBERS];

/// The budget is looked at once for so many codes.
const PACED: usize = 256;

/// One group's after another. Any byte is a valid place in the last, which spares the checks.
#[repr(align(64))]
pub(super) struct Tables([Set; (GROUPS - 1) * MOST_CODES + 256]);

impl Tables {
    pub fn new() -> Box<Self> {
        Box::new(Self([[0.0; TOGETHER]; _]))
    }

    #[inline(always)]
    fn entry(&mut self, group: usize, code: u8) -> &mut Set {
        &mut self.0[group * MOST_CODES + usize::from(code)]
    }

    /// Σ x · line and Σ x² · line for each member, over one `half` of the lines.
    pub fn sums(
        &mut self,
        level: Level,
        block: Block,
        lines: &[[Set; 2]],
        half: usize,
    ) -> [ByMember; 2] {
        self.0[..GROUPS * MOST_CODES].fill([0.0; TOGETHER]);
        let mut sums = [ZEROS; 2];
        dispatch!(level, simd => {
            let pieces = lines[block.first_row..].as_chunks::<CODED_ROWS>().0.chunks(PACED);
            for (lines, codes) in pieces.zip(block.codes.chunks(PACED)) {
                pace(size_of_val(lines) + size_of_val(codes));
                for (lines, codes) in lines.iter().zip(codes) {
                    for (row, line) in lines.iter().enumerate() {
                        let term = load(simd, &line[half % 2]);
                        for (group, codes) in codes.iter().enumerate() {
                            add(simd, self.entry(group, codes[row]), term);
                        }
                    }
                }
            }
            self.share_out(simd, block.base, &mut sums);
            let [firsts, seconds] = &mut sums;
            for (member, (first, second)) in (0..block.members.len()).zip(firsts.iter_mut().zip(seconds)) {
                let mut own = [f32x8::splat(simd, 0.0); 2];
                for (row, value) in block.listed(member).iter() {
                    let term = load(simd, &lines[row][half % 2]) * value;
                    own = [own[0] + term, term.mul_add(value, own[1])];
                }
                add(simd, first, own[0]);
                add(simd, second, own[1]);
            }
        });
        sums
    }

    /// From the sums of the codes to those of their digits. The highest goes first, and is summed away.
    #[inline(always)]
    fn share_out<S: Simd>(&mut self, simd: S, base: usize, sums: &mut [ByMember; 2]) {
        for (group, table) in self.0.chunks_exact_mut(MOST_CODES).take(GROUPS).enumerate() {
            let mut left = base.pow(digits(base) as u32);
            for member in (group * digits(base)..(group + 1) * digits(base)).rev() {
                left /= base;
                let [ones, twos]: [f32x8<S>; 2] = pop_digit(simd, table, [base, left]);
                twos.mul_add(2.0, ones).store_array(&mut sums[0][member]);
                twos.mul_add(4.0, ones).store_array(&mut sums[1][member]);
            }
        }
    }

    /// Sets each code's entry to Σ digit · step.
    #[inline(always)]
    fn tabulate<S: Simd>(&mut self, simd: S, base: usize, steps: &ByMember) {
        let tables = self.0.chunks_exact_mut(MOST_CODES).take(GROUPS);
        for (table, steps) in tables.zip(steps.chunks_exact(digits(base))) {
            table[0] = [0.0; TOGETHER];
            let mut done = 1;
            for step in steps {
                push_digit(simd, table, [base, done], (load(simd, step), 2.0));
                done *= base;
            }
        }
    }

    /// Σ digit · step in one row, once the steps have been tabulated.
    #[inline(always)]
    fn product<S: Simd>(&mut self, simd: S, codes: &[[u8; CODED_ROWS]], row: usize) -> f32x8<S> {
        let mut terms = [f32x8::splat(simd, 0.0); GROUPS];
        for (group, term) in terms.iter_mut().enumerate() {
            *term = load(simd, self.entry(group, codes[group][row]));
        }
        let [a, b, c, d, e, f, g, h] = terms;
        ((a + b) + (c + d)) + ((e + f) + (g + h))
    }

    /// Adds curvature · change to each row's gradients, where change = Σ x · step. Returns
    /// Σ curvature · (change − `mean`)². `spare` has zeros for each row, and is left so.
    pub fn take_steps(
        &mut self,
        level: Level,
        block: Block,
        (steps, mean): (&ByMember, &Set),
        lines: &mut [[Set; 2]],
        spare: &mut [Set],
    ) -> f64 {
        let mut total = 0.0;
        dispatch!(level, simd => {
            self.tabulate(simd, block.base, steps);
            let (mean, mut has_listed) = (load(simd, mean), false);
            for (member, step) in steps[..block.members.len()].iter().enumerate() {
                for (row, value) in block.listed(member).iter() {
                    add(simd, &mut spare[row], load(simd, step) * value);
                    has_listed = true;
                }
            }
            let pieces = lines[block.first_row..].as_chunks_mut::<CODED_ROWS>().0.chunks_mut(PACED);
            let spare = spare[block.first_row..].as_chunks_mut::<CODED_ROWS>().0.chunks_mut(PACED);
            for ((lines, spare), codes) in pieces.zip(spare).zip(block.codes.chunks(PACED)) {
                pace(2 * size_of_val(lines));
                let mut squares = f32x8::splat(simd, 0.0);
                for ((lines, spare), codes) in lines.iter_mut().zip(spare).zip(codes) {
                    for (row, [gradient, curvature]) in lines.iter_mut().enumerate() {
                        let mut change = self.product(simd, codes, row);
                        if has_listed {
                            change += load(simd, &std::mem::take(&mut spare[row]));
                        }
                        let (curvature, centred) = (load(simd, curvature), change - mean);
                        curvature.mul_add(change, load(simd, gradient)).store_array(gradient);
                        squares = (curvature * centred).mul_add(centred, squares);
                    }
                }
                total += f64::from(squares.reduce_sum());
            }
        });
        total
    }
}

impl Blocks {
    /// Adds X · `coefficients` to `by_row`, where each member has the line of its coordinate.
    pub fn add_product(&self, coefficients: &Dense, by_row: &mut Dense) {
        let (sets, by_row) = (coefficients.width / TOGETHER, by_row.as_chunks_mut().0);
        let mut tables = None;
        for (number, set) in (0..self.len()).flat_map(|it| (0..sets).map(move |set| (it, set))) {
            let (block, mut steps) = (self.get(number), ZEROS);
            for (step, &at) in steps.iter_mut().zip(block.members) {
                *step = coefficients.look_up(at as usize).as_chunks().0[set];
            }
            if steps == ZEROS {
                continue;
            }
            let tables = tables.get_or_insert_with(Tables::new);
            dispatch!(best_level(), simd => {
                tables.tabulate(simd, block.base, &steps);
                let pieces = by_row[block.first_row * sets..].chunks_mut(CODED_ROWS * sets);
                for (lines, codes) in pieces.zip(block.codes) {
                    pace(size_of_val(lines));
                    for (row, line) in lines.chunks_exact_mut(sets).take(CODED_ROWS).enumerate() {
                        add(simd, &mut line[set], tables.product(simd, codes, row));
                    }
                }
                for (member, step) in steps[..block.members.len()].iter().enumerate() {
                    for (row, value) in block.listed(member).iter() {
                        add(simd, &mut by_row[row * sets + set], load(simd, step) * value);
                    }
                }
            });
        }
    }
}

#[inline(always)]
pub(super) fn add<S: Simd>(simd: S, sums: &mut Set, term: f32x8<S>) {
    (load(simd, sums) + term).store_array(sums);
}
