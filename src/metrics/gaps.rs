//! Sums the negatives between neighbouring positives, so that only the positives need sorting.
//!
//! Neither the AUC nor the ROC curve depends on the order of the negatives within such a gap.

use crate::error::Result;
use crate::stream::{Array, Sorter};

/// Keys sort from the highest score down, and no score has this one.
const ABOVE_ALL: i32 = i32::MIN;

pub(super) struct Gaps {
    /// For each column: [`ABOVE_ALL`], and then the distinct keys of its positives.
    keys: Array<i32>,
    starts: Array<u64>,
    /// The weight of the negatives that tie with each key, and of those between it and the next.
    weights: Array<[f64; 2]>,
}

impl Gaps {
    /// `positives` has pairs of a column and a key.
    pub fn new(columns: usize, mut positives: Sorter<[i32; 2]>) -> Result<Self> {
        (0..columns as i32).try_for_each(|column| positives.push([column, ABOVE_ALL]))?;
        let (mut keys, mut starts) = (Array::new(), Array::new());
        positives.drain(|[_, key]| {
            if key == ABOVE_ALL {
                starts.push(keys.len() as u64)?;
            } else if keys.last() == Some(&key) {
                return Ok(());
            }
            keys.push(key)
        })?;
        starts.push(keys.len() as u64)?;
        Ok(Self { weights: Array::zeroed(keys.len())?, keys, starts })
    }

    #[inline]
    pub fn add_negative(&mut self, column: usize, key: i32, weight: f32) {
        let [start, end] = [column, column + 1].map(|at| self.starts.look_up(at) as usize);
        self.keys.pace_jump();
        let at = start + self.keys[start + 1..end].partition_point(|&positive| positive <= key);
        self.weights.look_up_mut(at)[usize::from(self.keys[at] != key)] += f64::from(weight);
    }

    /// Calls `visit` with a column, a key and a weight, which stand for some of the negatives.
    pub fn for_each(&self, mut visit: impl FnMut(u32, i32, f32) -> Result<()>) -> Result<()> {
        let mut columns = 0;
        for (&key, &[tied, below]) in self.keys.paced().zip(self.weights.paced()) {
            columns += u32::from(key == ABOVE_ALL);
            for (key, weight) in [(key, tied), (key.saturating_add(1), below)] {
                if weight > 0.0 {
                    visit(columns - 1, key, weight as f32)?;
                }
            }
        }
        Ok(())
    }
}
