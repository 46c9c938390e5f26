//! Makes finished rows of a bucket's runs: sorted, without repeats and without zeros.

use std::ops::Range;

use super::runs::{self, ByRow};
use crate::input::Repeats;
use crate::store::rows::{Row, RowChunk};

pub(super) struct Settled {
    pub rows: RowChunk,
    /// Cells that had the row and feature of another.
    pub repeats: u64,
    /// A feature for each non-zero that was counted and did not stay one.
    pub overcounted: Vec<u32>,
}

/// Values for one cell that cannot be made one.
pub(super) struct Conflict {
    pub row: u32,
    pub feature: u32,
    pub cause: String,
}

impl Settled {
    /// Features from position `kept` on are checked like the others, and then left out.
    pub fn new(
        words: &[u32],
        rows: Range<u32>,
        rule: Repeats,
        kept: u32,
    ) -> Result<Self, Conflict> {
        let chunk = RowChunk::with_capacity(runs::iter(words).map(|run| run.features.len()).sum());
        let mut settled = Self { rows: chunk, repeats: 0, overcounted: Vec::new() };
        let mut sorted = ByRow::new(words);
        for row in rows {
            sorted.take(row);
            let ByRow { features, values, .. } = &mut sorted;
            if values.is_empty() {
                features.sort_unstable();
            }
            if !values.is_empty() || features.windows(2).any(|pair| pair[0] == pair[1]) {
                values.resize(features.len(), 1.0);
                settled.merge_cells(row, features, values, rule)?;
            }
            let cells = features.partition_point(|&feature| feature < kept);
            settled.rows.push(Row { features: &features[..cells], values: values.get(..cells) });
        }
        Ok(settled)
    }

    fn merge_cells(
        &mut self,
        row: u32,
        features: &mut Vec<u32>,
        values: &mut Vec<f32>,
        rule: Repeats,
    ) -> Result<(), Conflict> {
        // Ordering the values too makes their sum independent of the order of the input.
        let pack =
            |(feature, value): (u32, f32)| u64::from(feature) << 32 | u64::from(value.to_bits());
        let mut cells: Vec<u64> = features.drain(..).zip(values.drain(..)).map(pack).collect();
        cells.sort_unstable();
        for copies in cells.chunk_by(|one, other| one >> 32 == other >> 32) {
            let feature = (copies[0] >> 32) as u32;
            let given = copies.iter().map(|&cell| f32::from_bits(cell as u32));
            let mut value = f32::from_bits(copies[0] as u32);
            if copies.len() > 1 {
                value = combine(value, given.clone(), rule).map_err(|cause| Conflict {
                    row,
                    feature,
                    cause,
                })?;
                self.repeats += copies.len() as u64 - 1;
                let counted = given.filter(|&value| value != 0.0);
                self.overcounted.extend(counted.skip(usize::from(value != 0.0)).map(|_| feature));
            }
            if value != 0.0 {
                features.push(feature);
                values.push(value);
            }
        }
        Ok(())
    }
}

fn combine(first: f32, mut all: impl Iterator<Item = f32>, rule: Repeats) -> Result<f32, String> {
    match rule {
        Repeats::Largest => Ok(all.fold(first, f32::max)),
        Repeats::MustAgree => match all.find(|&other| other != first) {
            Some(other) => Err(format!("the cell is given twice, as {first} and as {other}")),
            None => Ok(first),
        },
        Repeats::Sum => Some(all.map(f64::from).sum::<f64>() as f32)
            .filter(|sum| sum.is_finite())
            .ok_or_else(|| "the cell's values add up to more than 32 bits can hold".into()),
    }
}
