//! The kernels against dense products in `f64`.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::simd::levels;
use super::tile::{Direction, multiply};
use super::*;
use crate::random::{Random, hash_of_cell};
use crate::store::matrix::{Matrix, MatrixBuilder};
use crate::store::tile::{BlockEncoder, Tile};

pub(crate) type Cells = Vec<BTreeMap<u32, f32>>;

/// Rows with about `per_row` cells, whose features are about as skewed as real ones.
pub(crate) fn random_cells(
    rows: usize,
    features: usize,
    per_row: f64,
    binary: bool,
    seed: u64,
) -> Cells {
    let mut random = Random::new(seed, 0);
    let mut row = || {
        let count = (2.0 * per_row * random.uniform() + random.uniform()) as usize;
        let cell = |_| {
            let feature = (features as f64 + 1.0).powf(random.uniform()) as u32 - 1;
            (feature, if binary { 1.0 } else { random.normal() as f32 })
        };
        (0..count).map(cell).collect()
    };
    (0..rows).map(|_| row()).collect()
}

pub(crate) fn encode(cells: &Cells, features: usize, block_rows: usize) -> Matrix {
    let (mut builder, mut encoder) = (MatrixBuilder::new(features), BlockEncoder::new(features));
    for block in cells.chunks(block_rows) {
        for row in block {
            row.iter().for_each(|(&feature, &value)| encoder.push(feature, value));
            encoder.end_row();
        }
        builder.push(&encoder.finish()).unwrap();
    }
    builder.finish().unwrap()
}

pub(crate) fn random_dense(rows: usize, width: usize, seed: u64) -> Dense {
    let (mut dense, mut random) = (Dense::zeroed(rows, width).unwrap(), Random::new(seed, 1));
    dense.iter_mut().for_each(|value| *value = random.normal() as f32);
    dense
}

pub(super) fn reference(
    cells: &Cells,
    direction: Direction,
    source: &Dense,
    rows: usize,
) -> Vec<f64> {
    let mut target = vec![0.0; rows * source.width];
    for (row, cells) in cells.iter().enumerate() {
        for (&feature, &value) in cells {
            let (from, to, value) = match direction {
                Direction::Gather => (feature as usize, row, value),
                Direction::Scatter => (row, feature as usize, value),
                Direction::ScatterSquares => (row, feature as usize, value * value),
            };
            for (at, &factor) in source.row(from).iter().enumerate() {
                target[to * source.width + at] += f64::from(value) * f64::from(factor);
            }
        }
    }
    target
}

#[track_caller]
pub(super) fn assert_close(found: &[f32], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    let scale = expected.iter().fold(1.0, |most: f64, value| most.max(value.abs()));
    for (&found, expected) in found.iter().zip(expected) {
        assert!((f64::from(found) - expected).abs() < 1e-5 * scale, "{found} is not {expected}");
    }
}

#[test]
fn every_instruction_set_matches_the_scalar_product() {
    for (per_row, binary) in
        [(30.0, true), (30.0, false), (2.0, true), (0.003, false), (31.0, false)]
    {
        let mut cells = random_cells(1500, 300, per_row, binary, 1);
        if per_row == 31.0 {
            // Dense rows among sparse ones.
            for row in (0..1500).filter(|row| row % 11 != 0) {
                cells[row] =
                    (0..40).map(|feature| (feature, (row as f32 + feature as f32).sin())).collect();
            }
        }
        let matrix = encode(&cells, 300, 4096);
        let tile = matrix.shards[0].tile(0, 0);
        assert!(!tile.columns.is_empty() && tile.is_sound(1500, 300));
        assert_products(tile, &cells, 300);
    }
}

#[track_caller]
fn assert_products(tile: Tile<'_>, cells: &Cells, features: usize) {
    for width in [16, 32, 112] {
        for direction in [Direction::Gather, Direction::Scatter, Direction::ScatterSquares] {
            let (from, to) = match direction {
                Direction::Gather => (features, cells.len()),
                _ => (cells.len(), features),
            };
            let source = random_dense(from, width, 2);
            let expected = reference(cells, direction, &source, to);
            for level in levels() {
                let mut target = Dense::zeroed(to, width).unwrap();
                multiply(level, tile, direction, width, &source, &mut target);
                assert_close(&target, &expected);
            }
        }
    }
}

/// Dosages up to `most` in common features and a few in rare ones, with some filled-in calls.
pub(crate) fn random_panel(rows: usize, features: u32, most: u32, filled: f64) -> Cells {
    let mut random = Random::new(most.into(), 0);
    let mut cell = |feature: u32| {
        let chance = if feature < features / 2 { 0.4 } else { 0.005 };
        let copies = (0..most).filter(|_| random.uniform() < chance).count() as f32;
        let value = if random.uniform() < filled { 0.37 } else { copies };
        (value != 0.0).then_some((feature, value))
    };
    (0..rows).map(|_| (0..features).filter_map(&mut cell).collect()).collect()
}

#[test]
fn packed_tiles_give_the_products_and_the_cells_of_listed_ones() {
    for (rows, most, filled) in
        [(40, 1, 0.0), (173, 2, 0.02), (37, 1, 0.02), (23, 2, 0.0), (11, 2, 0.02)]
    {
        let cells = random_panel(rows, 3000, most, filled);
        let matrix = encode(&cells, 3000, 4096);
        let tile = matrix.shards[0].tile(0, 0);
        let packing = tile.packed.unwrap().packing;
        assert!(packing.base == most as usize + 1 && packing.width.abs_diff(1500) < 20);
        assert!(tile.is_sound(rows, 3000) && !tile.is_sound(rows, 1400));
        assert_products(tile, &cells, 3000);

        let mut found = vec![Vec::new(); rows];
        tile.for_each_cell(|row, column, value| found[row].push((column as u32, value)));
        assert_eq!(found, Vec::from_iter(cells.iter().cloned().map(Vec::from_iter)));
        assert_extraction(&matrix, cells);
    }
}

#[test]
fn a_wide_selection_stays_packed_beyond_the_first_panel() {
    let cells = random_panel(130, 36_000, 2, 0.01);
    let matrix = encode(&cells, 36_000, 40);
    let picker = Picker::new(36_000, &Vec::from_iter(1..17_000)).unwrap();
    let (cut, _) = extract(&matrix, 0..4, &picker, &[], 64, &|_| true).unwrap();
    assert!((0..2).all(|panel| cut.shards[0].tile(panel, 0).packed.is_some()));
    assert_extraction(&matrix, cells);
}

#[test]
fn a_code_with_a_digit_past_the_last_row_is_damage() {
    let mut encoder = BlockEncoder::new(3000);
    for row in random_panel(23, 3000, 2, 0.0) {
        row.into_iter().for_each(|(feature, value)| encoder.push(feature, value));
        encoder.end_row();
    }
    let mut words: Vec<u32> =
        encoder.finish().bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
    let last_group = 12 + 4 * words[2] as usize;
    for (code, is_sound) in [(26, true), (27, false)] {
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut words);
        bytes[last_group] = code;
        assert_eq!(Tile::parse(bytes, 23).unwrap().is_sound(23, 3000), is_sound);
    }
}

#[test]
fn a_sweep_is_the_dense_product_for_any_block_size_and_the_same_for_any_threads() {
    for features in [50, 20_000, 100_000] {
        let cells = random_cells(3000, features, 200.0, features == 20_000, 3);
        let input = random_dense(features, 16, 4);
        let mut rows = Dense::zeroed(3000, 16).unwrap();
        let gathered = reference(&cells, Direction::Gather, &input, 3000);
        for (at, (row, sum)) in rows.iter_mut().zip(gathered).enumerate() {
            *row = (sum * (at / 16 % 3) as f64) as f32;
        }
        let expected = reference(&cells, Direction::Scatter, &rows, features);
        for block_rows in [1, 77, 4096] {
            let matrix = encode(&cells, features, block_rows);
            let parts = split_work(&matrix, 0..matrix.blocks.len(), |at| matrix.blocks[at].cells);
            let weigh = |block: usize, rows: &mut [f32]| {
                for (row, values) in matrix.blocks[block].rows.clone().zip(rows.chunks_mut(16)) {
                    values.iter_mut().for_each(|value| *value *= (row % 3) as f32);
                }
            };
            let [one, three] = [1, 3].map(|threads| {
                let mut output = Dense::zeroed(features, 16).unwrap();
                let sweep = Sweep {
                    matrix: &matrix,
                    parts: &parts,
                    width: 16,
                    input: Some(&input),
                    output: Some(&mut output),
                    squares: false,
                };
                let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
                pool.install(|| sweep.run(&weigh)).unwrap();
                output
            });
            assert_close(&one, &expected);
            assert!(*one == *three);
        }
    }
}

#[test]
fn extraction_keeps_exactly_the_chosen_cells() {
    let cells = random_cells(700, 90_000, 40.0, false, 5);
    assert_extraction(&encode(&cells, 90_000, 300), cells);
}

#[track_caller]
fn assert_extraction(matrix: &Matrix, cells: Cells) {
    // In their own order, common features stay packed.
    let in_order = Vec::from_iter((0..matrix.features as u32).step_by(2));
    assert_extraction_of(matrix, cells.clone(), &in_order);
    assert_extraction_of(matrix, cells, &Vec::from_iter(in_order.into_iter().rev()));
}

#[track_caller]
fn assert_extraction_of(matrix: &Matrix, cells: Cells, list: &[u32]) {
    let (picker, blocks) = (Picker::new(matrix.features, list).unwrap(), 0..matrix.blocks.len());
    let (cut, share) = extract(matrix, blocks, &picker, &[], 64, &|row| row % 5 != 0).unwrap();
    let mut found: Cells = vec![BTreeMap::new(); matrix.rows];
    cut.for_each_cell(0..cut.blocks.len(), |row, place, value| {
        found[row].insert(list[place], value);
    })
    .unwrap();
    let mut expected = cells;
    for (row, cells) in expected.iter_mut().enumerate() {
        cells.retain(|&feature, _| row % 5 != 0 && picker.place(feature as usize).is_some());
    }
    assert_eq!((&found, share), (&expected, 1.0));
    assert_eq!(cut.nonzeros as usize, expected.iter().map(BTreeMap::len).sum::<usize>());

    let mut columns = BTreeMap::<u32, Vec<_>>::new();
    for (row, cells) in expected.iter().enumerate() {
        cells.iter().for_each(|(&at, &value)| columns.entry(at).or_default().push((row, value)));
    }
    for packs in [None, Some(cut.rows)] {
        let by_feature = ByFeature::with_ones(&cut, &[], packs).unwrap();
        for (place, feature) in list.iter().enumerate() {
            let found = Vec::from_iter(by_feature.cells(place, 0).iter());
            assert_eq!(&found, columns.get(feature).unwrap_or(&Vec::new()));
        }
    }
}

#[test]
fn a_selection_from_tiles_of_both_bases_stays_packed() {
    let mut cells = random_panel(93, 20_000, 2, 0.0);
    cells.iter_mut().for_each(|row| row.range_mut(8192..).for_each(|cell| *cell.1 = 1.0));
    let (matrix, list) = (encode(&cells, 20_000, 40), Vec::from_iter(7000..9000));
    let bases = [0, 1].map(|panel| matrix.shards[0].tile(panel, 0).packed.unwrap().packing.base);
    assert_eq!(bases, [3, 2]);
    let picker = Picker::new(20_000, &list).unwrap();
    let (cut, _) = extract(&matrix, 0..3, &picker, &[], 64, &|_| true).unwrap();
    assert!(cut.shards[0].tile(0, 0).columns.is_empty());
    assert_extraction_of(&matrix, cells, &list);
}

#[test]
fn sums_by_row_do_not_depend_on_packing() {
    for most in [1, 2] {
        let cells = random_panel(173, 3000, most, 0.02);
        let (matrix, mut sums) = (encode(&cells, 3000, 83), [[0; 2]; 173]);
        let term = |feature: usize, value: f32| [hash_of_cell(feature, value), 1];
        sum_by_row(&matrix, 0..matrix.blocks.len(), &mut sums, term).unwrap();
        for (sums, row) in sums.iter().zip(&cells) {
            let hashes = row.iter().map(|(&feature, &value)| hash_of_cell(feature as usize, value));
            assert_eq!(*sums, [hashes.fold(0, u64::wrapping_add), row.len() as u64]);
        }
    }
}

#[test]
fn gram_and_transform_match_dense_algebra() {
    for width in [16, 48] {
        let mut dense = random_dense(5000, width, 6);
        let exact = DMatrix::from_row_iterator(5000, width, dense.iter().map(|&x| f64::from(x)));
        let gram = dense.gram(0..5000, &|_| 2.0);
        assert!((&gram - exact.transpose() * &exact * 2.0).amax() < 0.02);
        let square = DMatrix::from_fn(width, width, |row, column| (row * 3 + column) as f64 % 5.0);
        dense.transform(0..5000, &square);
        assert_close(&dense, (exact * square).transpose().as_slice());
    }
}
