//! The codes of one block's chosen features, which stay packed wherever that saves work.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::store::packed::{Packed, Packing};
use crate::store::tile::{BlockEncoder, locate};

/// The row within its block, the place of its feature, and the value.
pub(super) type Cell = (u32, u32, f32);

pub(super) struct PickedCodes {
    rows: usize,
    parts: Vec<Part>,
    /// The panels of the result that are packed.
    kept: BTreeMap<usize, Packing>,
}

/// What was taken from one tile for one panel of the result.
struct Part {
    base: usize,
    panel: usize,
    /// Each feature's place in the result, and its column in that panel.
    places: Vec<(u32, usize)>,
    /// Group after group, a byte for each of those features.
    codes: Vec<u8>,
}

impl Part {
    fn recode_in_base_three(&mut self, rows: usize) {
        let (width, binary) = (self.places.len(), std::mem::take(&mut self.codes));
        let of_five_bits: [u8; 32] = std::array::from_fn(|bits| {
            (0..5).rev().fold(0, |code, at| 3 * code + (bits >> at & 1) as u8)
        });
        for top in (0..rows).step_by(5) {
            // Five rows can lie in two bytes. Past the last byte, the first stands in and is masked.
            let [first, second] =
                [top, (top + 4).min(rows - 1)].map(|row| &binary[row / 8 * width..][..width]);
            let mask = (1 << (rows - top).min(5)) - 1;
            self.codes.extend(first.iter().zip(second).map(|(&low, &high)| {
                of_five_bits[usize::from(u16::from_le_bytes([low, high])) >> (top % 8) & mask & 31]
            }));
        }
        self.base = 3;
    }
}

impl PickedCodes {
    pub fn new(rows: usize) -> Self {
        Self { rows, parts: Vec::new(), kept: BTreeMap::new() }
    }

    /// Copies the codes of some columns, each of which comes with its place.
    pub fn take(&mut self, packed: Packed<'_>, chosen: &[(usize, u32)]) {
        let groups = packed.packing.groups(packed.rows);
        for run in chosen.chunk_by(|a, b| locate(a.1).0 == locate(b.1).0) {
            let mut codes = Vec::with_capacity(groups * run.len());
            for group in (0..groups).map(|group| packed.group(group)) {
                codes.extend(run.iter().map(|&(column, _)| group[column]));
            }
            let places = run.iter().map(|&(_, place)| (place, locate(place).1)).collect();
            self.parts.push(Part {
                base: packed.packing.base,
                panel: locate(run[0].1).0,
                places,
                codes,
            });
        }
    }

    /// Decides which panels stay packed. Each has the highest base of its parts.
    pub fn keep_packed(&mut self) {
        let mut panels = BTreeMap::<usize, (Packing, usize)>::new();
        for part in &self.parts {
            let (packing, count) =
                panels.entry(part.panel).or_insert((Packing { base: 2, width: 0 }, 0));
            packing.base = packing.base.max(part.base);
            packing.width = part.places.iter().map(|it| it.1 + 1).fold(packing.width, usize::max);
            *count += part.places.len();
        }
        let suited = panels.into_iter().filter(|(_, (packing, count))| packing.suits(*count));
        self.kept = suited.map(|(panel, (packing, _))| (panel, packing)).collect();
        for part in &mut self.parts {
            if self.kept.get(&part.panel).is_some_and(|packing| packing.base > part.base) {
                part.recode_in_base_three(self.rows);
            }
        }
    }

    pub fn keeps_any(&self) -> bool {
        !self.kept.is_empty()
    }

    fn keeps(&self, part: &Part) -> bool {
        self.kept.contains_key(&part.panel)
    }

    /// Adds each cell that does not stay packed.
    pub fn unpack_rest(&self, cells: &mut Vec<Cell>) {
        for part in self.parts.iter().filter(|part| !self.keeps(part)) {
            let packing = Packing { base: part.base, width: part.places.len() };
            let (packed, digits) =
                (Packed { packing, rows: self.rows, codes: &part.codes }, packing.digits());
            for row in 0..self.rows {
                let ((codes, within), mut count) = (packed.row(row), cells.len());
                cells.resize(count + codes.len(), (0, 0, 0.0));
                for (&code, &(place, _)) in codes.iter().zip(&part.places) {
                    let digit = digits[usize::from(code)][within % 8];
                    cells[count] = (row as u32, place, digit.into());
                    count += usize::from(digit != 0);
                }
                cells.truncate(count);
            }
        }
    }

    /// Gives `encoder` the wanted ones among some rows of the block, which start a group.
    pub fn hand_over(
        &self,
        rows: Range<usize>,
        wanted: impl Fn(usize) -> bool,
        encoder: &mut BlockEncoder,
    ) {
        for (&panel, &packing) in &self.kept {
            let mut all = vec![0; packing.groups(rows.len()) * packing.width];
            let tops = rows.clone().step_by(packing.group_rows());
            for (top, target) in tops.zip(all.chunks_exact_mut(packing.width)) {
                let masked = packing.masked(|row| top + row < rows.end && wanted(top + row));
                for part in self.parts.iter().filter(|part| part.panel == panel) {
                    let source = &part.codes[top / packing.group_rows() * part.places.len()..];
                    for (&code, &(_, column)) in source.iter().zip(&part.places) {
                        target[column] = masked[usize::from(code)];
                    }
                }
            }
            encoder.push_codes(panel, packing, all);
        }
    }
}
