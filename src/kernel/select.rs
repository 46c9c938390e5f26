//! Cuts chosen features out of a matrix.

use std::ops::Range;

use crate::error::Result;
use crate::store::matrix::{Block, Matrix, MatrixBuilder};
use crate::store::packed::{EVEN_ROWS, Packed, Packing};
use crate::store::tile::{BlockEncoder, EncodedBlock, HOT_PANEL};
use crate::stream::{Array, Sorter, in_order};

/// A list of distinct features that can say quickly whether it holds one, and where.
pub(crate) struct Picker {
    /// A bit for each feature.
    chosen: Array<u64>,
    /// How many bits are set before each word.
    before: Array<u32>,
    /// The place in the list of each chosen feature, in the order of the features.
    places: Array<u32>,
}

impl Picker {
    pub fn new(features: usize, list: &[u32]) -> Result<Self> {
        let mut sorter = Sorter::new();
        for (place, &feature) in list.iter().enumerate() {
            sorter.push(u64::from(feature) << 32 | place as u64)?;
        }
        let mut chosen = Array::<u64>::zeroed(features.div_ceil(64))?;
        let mut places = Array::with_capacity(list.len())?;
        sorter.drain(|pair| {
            chosen[(pair >> 38) as usize] |= 1 << ((pair >> 32) % 64);
            places.push(pair as u32)
        })?;
        let mut count = 0;
        let before = Array::collect(chosen.iter().map(|word| {
            count += word.count_ones();
            count - word.count_ones()
        }))?;
        Ok(Self { chosen, before, places })
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn place(&self, feature: usize) -> Option<u32> {
        let (word, bit) = (self.chosen[feature / 64], 1u64 << (feature % 64));
        let rank = || self.before[feature / 64] + (word & (bit - 1)).count_ones();
        (word & bit != 0).then(|| self.places[rank() as usize])
    }

    /// The panels of `matrix` that hold a chosen feature. Panels start at multiples of 64.
    pub fn panels(&self, matrix: &Matrix) -> Vec<usize> {
        let holds = |features: Range<usize>| {
            self.chosen[features.start / 64..features.end.div_ceil(64)]
                .iter()
                .any(|&word| word != 0)
        };
        (0..matrix.panels()).filter(|&panel| holds(matrix.panel_features(panel))).collect()
    }

    /// The chosen cells of a block as (row within it, place, value), in the order of their rows.
    pub fn cells(
        &self,
        matrix: &Matrix,
        block: &Block,
        panels: &[usize],
    ) -> Result<Vec<(u32, u32, f32)>> {
        self.cells_and_codes(matrix, block, panels, None)
    }

    /// The same, but what is packed may go into `codes` instead.
    fn cells_and_codes(
        &self,
        matrix: &Matrix,
        block: &Block,
        panels: &[usize],
        mut codes: Option<&mut Codes>,
    ) -> Result<Vec<(u32, u32, f32)>> {
        let (mut buffer, mut hits, mut cells) = (Vec::new(), Vec::new(), Vec::new());
        let (before, places) = (&*self.before, &*self.places);
        for &panel in panels {
            let first = matrix.panel_features(panel).start / 64;
            let chosen = &self.chosen[first..];
            let tile = matrix.shards[block.shard].fetch(panel, block.number, &mut buffer)?;
            if let Some(packed) = tile.packed {
                let place = |column: usize| Some((column, self.place(64 * first + column)?));
                let mut chosen = Vec::from_iter((0..packed.packing.width).filter_map(place));
                if let Some(codes) = &mut codes {
                    codes.take(packed, &mut chosen);
                }
                unpack(packed, &chosen, &mut cells);
            }
            // Whether a cell is chosen cannot be predicted, so this loop has no branch on it.
            hits.resize(hits.len().max(tile.columns.len() + 1), 0u32);
            let mut count = 0;
            for (cell, &column) in tile.columns.iter().enumerate() {
                hits[count] = cell as u32;
                count += (chosen[usize::from(column) / 64] >> (column % 64)) as usize & 1;
            }
            if count == 0 {
                continue;
            }
            self.places.pace_jump();
            let mut hits = hits[..count].iter().map(|&cell| cell as usize).peekable();
            tile.for_each_run(|row, run| {
                while let Some(cell) = hits.next_if(|&cell| cell < run.end) {
                    let (word, bit) =
                        (usize::from(tile.columns[cell]) / 64, tile.columns[cell] % 64);
                    let rank =
                        before[first + word] + (chosen[word] & ((1 << bit) - 1)).count_ones();
                    let value = tile.values.map_or(1.0, |values| values[cell]);
                    cells.push((row as u32, places[rank as usize], value));
                }
            });
        }
        cells.sort_by_key(|cell| cell.0);
        Ok(cells)
    }
}

/// Adds the cells of some packed columns, each of which comes with its place.
fn unpack(packed: Packed<'_>, chosen: &[(usize, u32)], cells: &mut Vec<(u32, u32, f32)>) {
    let digits = packed.packing.digits();
    for row in 0..packed.rows {
        let ((codes, within), mut count) = (packed.row(row), cells.len());
        cells.resize(count + chosen.len(), (0, 0, 0.0));
        for &(column, place) in chosen {
            let digit = digits[usize::from(codes[column])][within % 8];
            cells[count] = (row as u32, place, digit.into());
            count += usize::from(digit != 0);
        }
        cells.truncate(count);
    }
}

/// The chosen features of a block that stay packed, for the first panel of the result.
struct Codes {
    /// The most that there can be.
    room: usize,
    packing: Option<Packing>,
    /// For each group of rows, `room` bytes.
    all: Vec<u8>,
}

impl Codes {
    /// Copies the codes of as many `chosen` columns as it can, and leaves the others in the list.
    fn take(&mut self, packed: Packed<'_>, chosen: &mut Vec<(usize, u32)>) {
        let (base, groups) = (packed.packing.base, packed.packing.groups(packed.rows));
        let fitting = Vec::from_iter(chosen.iter().filter(|it| (it.1 as usize) < self.room));
        let width = fitting.iter().map(|it| it.1 as usize + 1).max().unwrap_or(0);
        let packing = match self.packing {
            Some(earlier) if earlier.base == base => {
                Packing { base, width: width.max(earlier.width) }
            }
            None if (Packing { base, width }).suits(fitting.len()) => Packing { base, width },
            _ => return,
        };
        self.packing = Some(packing);
        self.all.resize(groups * self.room, 0);
        for (group, codes) in self.all.chunks_exact_mut(self.room).enumerate() {
            let source = packed.group(group);
            fitting.iter().for_each(|&&(column, place)| codes[place as usize] = source[column]);
        }
        chosen.retain(|it| it.1 as usize >= self.room);
    }

    /// Gives `encoder` the wanted ones among some rows of the block, which start a group.
    fn hand_over(
        &self,
        rows: Range<usize>,
        wanted: impl Fn(usize) -> bool,
        encoder: &mut BlockEncoder,
    ) {
        let Some(packing) = self.packing else { return };
        let mut codes = Vec::new();
        for top in rows.clone().step_by(packing.group_rows()) {
            let masked = packing.masked(|row| top + row < rows.end && wanted(top + row));
            let group = &self.all[top / packing.group_rows() * self.room..][..packing.width];
            codes.extend(group.iter().map(|&code| masked[usize::from(code)]));
        }
        encoder.push_codes(packing, codes);
    }
}

/// The chosen features of `matrix`, numbered by their places, in blocks of about `block_rows` at most.
/// Rows outside `blocks`, and those that `wanted` refuses, are left empty.
/// `centres` are (place, value) pairs, in order, of features from which that value is subtracted.
/// Also returns the share of the matrix that was read.
pub(crate) fn extract(
    matrix: &Matrix,
    blocks: Range<usize>,
    picker: &Picker,
    centres: &[(u32, f32)],
    block_rows: usize,
    wanted: &(dyn Fn(usize) -> bool + Sync),
) -> Result<(Matrix, f64)> {
    let panels = picker.panels(matrix);
    if !panels.is_empty() {
        matrix.verify(blocks.clone())?;
    }
    let cut = |number: usize| -> Result<Vec<EncodedBlock>> {
        let block = &matrix.blocks[number];
        let needed = blocks.contains(&number) && block.rows.clone().any(wanted);
        let mut codes = Codes { room: picker.len().min(HOT_PANEL), packing: None, all: Vec::new() };
        let cells = match needed {
            true => picker.cells_and_codes(
                matrix,
                block,
                &panels,
                centres.is_empty().then_some(&mut codes),
            )?,
            false => Vec::new(),
        };
        let mut cells = cells.into_iter().peekable();
        let (mut encoder, mut encoded) = (BlockEncoder::new(picker.len()), Vec::new());
        let mut dense = vec![0.0; centres.len()];
        let height = block.rows.len().div_ceil(block.rows.len().div_ceil(block_rows));
        let height = height.next_multiple_of(if codes.packing.is_some() { EVEN_ROWS } else { 1 });
        for (within, row) in (0..).zip(block.rows.clone()) {
            let keep = wanted(row);
            while let Some((_, place, value)) = cells.next_if(|cell| cell.0 == within) {
                match centres.binary_search_by_key(&place, |centre| centre.0) {
                    _ if !keep => {}
                    Ok(at) => dense[at] = value,
                    Err(_) => encoder.push(place, value),
                }
            }
            for (value, &(place, centre)) in dense.iter_mut().zip(centres).filter(|_| keep) {
                encoder.push(place, std::mem::take(value) - centre);
            }
            encoder.end_row();
            if encoder.rows() == height || row + 1 == block.rows.end {
                let rows = within as usize + 1 - encoder.rows()..within as usize + 1;
                codes.hand_over(rows, |row| wanted(block.rows.start + row), &mut encoder);
                encoded.push(encoder.finish());
            }
        }
        Ok(encoded)
    };
    let mut builder = MatrixBuilder::new(picker.len());
    in_order(
        matrix.blocks.len(),
        (0..4 * rayon::current_num_threads()).map(|_| Vec::new()).collect(),
        |number, encoded| cut(number).map(|blocks| *encoded = blocks),
        |_, encoded| encoded.drain(..).try_for_each(|block| builder.push(&block)),
    )?;
    Ok((builder.finish()?, matrix.share_of(&panels)))
}
