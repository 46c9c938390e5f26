//! Identical columns, which are found by their hashes and fitted once.

use rayon::prelude::*;

use crate::error::Result;
use crate::kernel::Picker;
use crate::solver::Candidates;
use crate::store::matrix::Block;
use crate::stream::{Array, Sorter};

/// Pairs each feature with the first of equal hash, and zeroes its penalty factor.
pub(super) fn pair_up(
    by_hash: Sorter<[u64; 2]>,
    penalty_factors: &mut [f32],
) -> Result<Array<[u32; 2]>> {
    let (mut by_member, mut leader) = (Sorter::<u64>::new(), None::<[u64; 2]>);
    by_hash.drain(|[hash, feature]| match leader {
        Some([same, leader]) if same == hash => by_member.push(feature << 32 | leader),
        _ => {
            leader = Some([hash, feature]);
            Ok(())
        }
    })?;
    let (mut by_leader, mut pairs) = (Sorter::new(), Array::new());
    by_member.drain(|pair| {
        penalty_factors[(pair >> 32) as usize] = 0.0;
        by_leader.push(pair.rotate_left(32))
    })?;
    by_leader.drain(|pair| pairs.push([(pair >> 32) as u32, pair as u32]))?;
    Ok(pairs)
}

/// Compares each of `leaders` with its duplicates cell by cell, since only hashes matched so far.
/// Returns whether all are equal on this rank, and the fraction of the matrix that was read.
pub(in crate::fit) fn are_equal(
    all: &Candidates,
    leaders: impl Iterator<Item = u32>,
    in_use: &[u8],
) -> Result<(bool, f64)> {
    let (mut members, mut follows) = (Array::new(), Array::<u8>::new());
    for leader in leaders.filter(|&leader| all.duplicates_of(leader).len() > 0) {
        for member in [leader].into_iter().chain(all.duplicates_of(leader)) {
            members.push(member)?;
            follows.push(u8::from(member != leader))?;
        }
    }
    follows.push(0)?;
    let picker = Picker::new(all.matrix.features, &members)?;
    let panels = picker.panels(all.matrix);
    let agrees = |block: &Block| -> Result<bool> {
        let mut cells = picker.cells(all.matrix, block, &panels)?;
        let rows = cells.chunk_by_mut(|a, b| a.0 == b.0);
        Ok(rows.filter(|row| in_use[block.rows.start + row[0].0 as usize] != 0).all(|row| {
            row.sort_unstable_by_key(|cell| cell.1);
            let mut classes =
                row.chunk_by(|a, b| follows[b.1 as usize] == 1 && (a.1 + 1, a.2) == (b.1, b.2));
            classes.all(|class| {
                [0, class.len()].iter().all(|end| follows[class[0].1 as usize + end] == 0)
            })
        }))
    };
    let equal = all.matrix.blocks[all.blocks.clone()]
        .par_iter()
        .map(agrees)
        .try_reduce(|| true, |a, b| Ok(a && b))?;
    Ok((equal, all.matrix.share_of(&panels)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::tests::encode;
    use crate::solver::tests::all_features;

    #[test]
    fn duplicates_are_equal_on_the_training_rows_and_a_false_one_is_caught() {
        let rows: [&[(u32, f32)]; 3] =
            [&[(0, 1.0), (1, 1.0), (2, 1.0)], &[(0, 1.0), (1, 1.0), (2, 2.0)], &[(1, 1.0)]];
        let matrix = encode(&rows.map(|row| row.iter().copied().collect()).to_vec(), 3, 2);
        for (other, in_use, equal) in
            [(1, [1, 1, 0], true), (1, [1; 3], false), (2, [1, 1, 0], false)]
        {
            let all = Candidates {
                duplicates: Array::collect([[0, other]]).unwrap(),
                ..all_features(&matrix)
            };
            assert_eq!(are_equal(&all, 0..1, &in_use).unwrap().0, equal);
        }
    }
}
