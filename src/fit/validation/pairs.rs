//! All training entries in one list that every rank holds, and that can be walked by either side.

use bytemuck::{Pod, Zeroable};

use crate::error::Result;
use crate::fit::preprocess::Prepared;
use crate::objective::{COLUMNS, Loss, ROWS, SIDES};
use crate::stream::{Array, Sorter, pace};

/// A walk by column touches about this much of the list, and of arrays beside it, for each entry.
const BYTES_FOR_AN_ENTRY: usize = 64;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(in crate::fit) struct Pair {
    /// Its row and its column.
    pub at: [u32; 2],
    /// Relative to the mean weight, so that an entry counts as one observation.
    pub weight: f32,
    /// 1 or 0 with classes, and else the value that the user gave.
    pub value: f32,
    /// What the loss takes, in the user's units.
    target: [f32; 2],
}

#[derive(Default)]
pub(in crate::fit) struct Pairs {
    /// In the order of the rows, which is also the solver's.
    pub list: Array<Pair>,
    pub mean_weight: f64,
    /// Where each row's entries start in the list, and each column's in `by_column`.
    starts: [Array<u64>; 2],
    by_column: Array<u64>,
}

impl Pair {
    /// The target with this centre and scale.
    pub fn target(&self, [centre, scale]: [f32; 2]) -> [f32; 2] {
        self.target.map(|number| (number - centre) / scale)
    }
}

impl Pairs {
    pub fn of(prepared: &Prepared, loss: Loss) -> Result<Self> {
        let (input, labels) = (prepared.input, &prepared.labels);
        let unlisted = prepared.plan.missing_zero && !prepared.plan.implicit_zeros;
        let (mut list, mut sorter) = (Array::cold(input.pairs(unlisted))?, Sorter::new());
        for row in 0..input.count(ROWS) {
            input.job.check()?;
            prepared.for_each_entry(row, unlisted, |column, entry, weight| {
                let label = labels.label(input.entries, entry);
                let target =
                    loss.with_target(label, |target| [target[0], target[target.len() - 1]]);
                sorter.push([u64::from(column), list.len() as u64])?;
                let value = labels.shown(input.entries, entry);
                list.push(Pair { at: [row as u32, column], weight, value, target })
            })?;
        }
        let weights = list.paced().map(|pair| f64::from(pair.weight));
        let mean_weight = weights.sum::<f64>() / list.len() as f64;
        let [rows, columns] = SIDES.map(|side| Array::<u64>::zeroed(input.count(side) + 1));
        let (mut starts, mut by_column) = ([rows?, columns?], Array::cold(list.len())?);
        for pair in list.paced_mut() {
            pair.weight = (f64::from(pair.weight) / mean_weight) as f32;
            starts[ROWS][pair.at[ROWS] as usize + 1] += 1;
        }
        sorter.drain(|[column, entry]| {
            starts[COLUMNS][column as usize + 1] += 1;
            by_column.push(entry)
        })?;
        for starts in &mut starts {
            (1..starts.len()).for_each(|member| starts[member] += starts[member - 1]);
        }
        Ok(Self { list, mean_weight, starts, by_column })
    }

    /// How many entries a row or a column has.
    pub fn count(&self, side: usize, member: u32) -> usize {
        let starts = self.starts[side].read(member as usize..member as usize + 2);
        (starts[1] - starts[0]) as usize
    }

    /// The place in the list of a row's first entry.
    pub fn start_of_row(&self, row: usize) -> usize {
        self.starts[ROWS][row] as usize
    }

    /// The entries of a row or a column with their places in the list, in the other side's order.
    pub fn of_member(&self, side: usize, member: u32) -> impl Iterator<Item = (usize, &Pair)> {
        let start = self.starts[side].look_up(member as usize) as usize;
        let mut last = 0;
        (start..start + self.count(side, member)).map(move |at| {
            let entry = if side == ROWS { at } else { self.by_column[at] as usize };
            pace((entry.abs_diff(last) * BYTES_FOR_AN_ENTRY).min(64 << 10));
            last = entry;
            (entry, &self.list[entry])
        })
    }
}
