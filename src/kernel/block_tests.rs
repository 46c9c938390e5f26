//! Blocks of common features against dense algebra in `f64`.

use nalgebra::{DMatrix, DVector};

use super::block_products::{Tables, ZEROS};
use super::simd::levels;
use super::tests::{Cells, assert_close, encode, random_dense, random_panel, reference};
use super::tile::Direction;
use super::*;
use crate::cluster::Alone;
use crate::random::Random;

fn index_of(cells: &Cells, features: usize) -> ByFeature {
    ByFeature::of(&encode(cells, features, 83)).unwrap()
}

fn blocks_of(index: &ByFeature, features: usize, in_use: &[u8]) -> Blocks {
    let common = (0..features).map(|at| (at, index.cells(at, 0))).filter(|it| it.1.is_common());
    Blocks::of(common, (in_use, 0..in_use.len()), &Alone).unwrap()
}

fn dense(cells: &Cells, features: usize) -> DMatrix<f64> {
    DMatrix::from_fn(cells.len(), features, |row, at| {
        cells[row].get(&(at as u32)).map_or(0.0, |&value| value.into())
    })
}

#[test]
fn a_blocks_products_are_the_dense_ones_in_every_instruction_set() {
    for (rows, most, filled) in [(173, 1, 0.0), (2300, 2, 0.01), (64, 2, 0.0), (301, 1, 0.01)] {
        let cells = random_panel(rows, 110, most, filled);
        let blocks = blocks_of(&index_of(&cells, 110), 110, &vec![1; rows]);
        assert_eq!((blocks.coordinates(), blocks.len()), (55, 2));
        let (by_row, steps) = (random_dense(rows, LANE, 1), random_dense(55, LANE, 2));
        let mut lines = by_row.as_chunks::<8>().0.as_chunks::<2>().0.to_vec();
        lines.resize(rows.next_multiple_of(8), [[0.0; 8]; 2]);

        let x = dense(&cells, 55);
        let product = &x * DMatrix::from_row_slice(55, LANE, &steps).cast::<f64>();
        let mut found = Dense::zeroed(rows, LANE).unwrap();
        blocks.add_product(&steps, &mut found);
        assert_close(&found, product.transpose().as_slice());

        let expected = [Direction::Scatter, Direction::ScatterSquares]
            .map(|direction| reference(&cells, direction, &by_row, 110));
        for level in levels() {
            let (mut tables, mut moved) = (Tables::new(), lines.clone());
            for block in [blocks.get(0), blocks.get(1)] {
                let (sums, mut own) = (tables.sums(level, block, &lines, 1), ZEROS);
                for (member, at) in block.members.iter().map(|&at| at as usize).enumerate() {
                    for (sums, expected) in sums.iter().zip(&expected) {
                        assert_close(&sums[member], &expected[at * LANE + 8..][..8]);
                    }
                    own[member].copy_from_slice(&steps.row(at)[..8]);
                }
                let spare = &mut vec![[0.0; 8]; lines.len()];
                tables.take_steps(level, block, (&own, &[0.0; 8]), &mut moved, spare);
            }
            for (row, [gradients, curvatures]) in lines[..rows].iter().enumerate() {
                let after = |at: usize| {
                    f64::from(gradients[at]) + f64::from(curvatures[at]) * product[(row, at)]
                };
                assert_close(&moved[row][0], &Vec::from_iter((0..8).map(after)));
            }
        }
    }
}

#[test]
fn a_blocks_correlations_are_those_of_the_rows_in_use() {
    let cells = random_panel(700, 40, 2, 0.0);
    let in_use = Vec::from_iter((0..700).map(|row| u8::from(row % 3 != 0)));
    let blocks = blocks_of(&index_of(&cells, 40), 40, &in_use);
    let mut x = dense(&cells, 20).select_rows(&Vec::from_iter((0..700).filter(|row| row % 3 != 0)));
    for mut column in x.column_iter_mut() {
        column.add_scalar_mut(-column.mean());
        column.normalize_mut();
    }
    for (found, expected) in blocks.get(0).correlations.iter().zip(x.tr_mul(&x).column_iter()) {
        assert_close(&found[..20], expected.as_slice());
    }
}

/// The first problem weighs only rows in which all features are nearly the same, so the shared
/// correlations are far too low for it.
#[test]
fn each_problem_reaches_its_own_optimum_however_badly_the_correlations_suit_it() {
    let (rows, features, problems, mut random) = (900, 40, 10, Random::new(1, 0));
    let cells = Cells::from_iter((0..rows).map(|row| {
        let (common, alike) = (random.below(3), if row < 300 { 0.8 } else { 0.0 });
        let mut value = || if random.uniform() < alike { common } else { random.below(3) } as f32;
        (0..features as u32).map(|at| (at, value())).filter(|cell| cell.1 != 0.0).collect()
    }));
    let weight = |row: usize, problem: usize| match problem {
        0 => f32::from(row < 300),
        _ => f32::from(row % problems != problem) * (1 + row % 3) as f32,
    };
    let (targets, mut residuals) =
        (random_dense(rows, LANE, 3), Residuals::zeroed(rows, problems).unwrap());
    for (row, problem) in (0..rows).flat_map(|row| (0..problems).map(move |it| (row, it))) {
        let weight = weight(row, problem);
        residuals.add(row, problem, -weight * targets.row(row)[problem], weight);
    }
    let blocks = blocks_of(&index_of(&cells, features), features, &vec![1; rows]);
    let mut sweeper = Sweeper::new(residuals, (&blocks, features), &Alone).unwrap();
    let mut found = Dense::zeroed(features, LANE).unwrap();
    let mut take_turn = |_, line: &mut [f32], turn: Turn| {
        let mut gain = 0.0;
        for (at, value) in line[..problems].iter_mut().enumerate() {
            turn.steps[at] = -turn.sums[at] / turn.seconds[at];
            *value += turn.steps[at];
            gain += turn.seconds[at] * turn.steps[at].powi(2);
        }
        gain
    };
    for _ in 0..300 {
        sweeper.sweep(baseline(), (&blocks, &|_| true), &mut found, &mut random, &mut take_turn);
    }
    let x = dense(&cells, features);
    for problem in 0..problems {
        let weights = DVector::from_fn(rows, |row, _| f64::from(weight(row, problem)));
        let weighted = DMatrix::from_diagonal(&weights) * &x;
        let y = DVector::from_fn(rows, |row, _| f64::from(targets.row(row)[problem]));
        let exact = x.tr_mul(&weighted).cholesky().unwrap().solve(&weighted.tr_mul(&y));
        for (line, expected) in found.iter_rows().zip(&exact) {
            assert!((f64::from(line[problem]) - expected).abs() < 2e-3 * exact.amax(), "{problem}");
        }
    }
}
