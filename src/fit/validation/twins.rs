//! Rows, or columns, with identical features. One of them would give the others away, so folds keep them together.

use crate::cluster::{Cluster, Step};
use crate::error::Result;
use crate::kernel::sum_by_row;
use crate::random::hash_of_cell;
use crate::solver::Candidates;
use crate::stream::{Array, Sorter};

/// Surprise is summed in whole numbers of this many to a nat.
const STEPS: f32 = 256.0;
/// What it says, in nats, that two measurements agree beyond their whole part.
const OF_A_FRACTION: f32 = 4.0;

/// For each member the first with its features, if any two in use are equal beyond chance. Members
/// with only a few common features are alike by chance, as new ones will be, and stay apart.
pub(super) fn first_twins(
    all: &Candidates,
    in_use: &Array<u8>,
    cluster: &dyn Cluster,
) -> Result<Option<Array<u32>>> {
    let used = in_use.paced().filter(|&&used| used != 0).count() as f32;
    let surprise_of = |&carriers: &u32| ((used / carriers.max(1) as f32).ln() * STEPS) as u16;
    let surprises = Array::collect(all.carriers.paced().map(surprise_of))?;
    // For each member, a hash of its cells and minus the log of their chance.
    let mut marks = Array::<[u64; 2]>::zeroed(in_use.len())?;
    let surprises = &*surprises;
    sum_by_row(all.matrix, all.blocks.clone(), &mut marks, |feature, value| {
        let is_whole = value as i32 as f32 == value;
        let of_fraction = u64::from(!is_whole) * (OF_A_FRACTION * STEPS) as u64;
        [hash_of_cell(feature, value), u64::from(surprises[feature]) + of_fraction]
    })?;
    cluster.sum_u64(marks.as_flattened_mut(), Step::Other);
    // There are about used² pairs that could coincide.
    let bar = (2.0 * used.ln() * STEPS) as u64;
    let telling = (0..)
        .zip(marks.paced())
        .filter(|(member, mark)| in_use[*member as usize] != 0 && mark[1] > bar);
    let sorted = Sorter::distinct(telling.map(|(member, mark): (u64, _)| [mark[0], member]))?;
    let (mut first, mut any) = (Array::collect(0..in_use.len() as u32)?, false);
    for twins in sorted.chunk_by(|a, b| a[0] == b[0]) {
        for twin in &twins[1..] {
            *first.look_up_mut(twin[1] as usize) = twins[0][1] as u32;
            any = true;
        }
    }
    Ok(any.then_some(first))
}
