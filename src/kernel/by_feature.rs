//! A sparse matrix in the order of its features (CSC), in which common features can stay packed.

use std::ops::Range;

use super::cells::{Cells, FeatureCells, WORD_ROWS, Word};
use crate::error::Result;
use crate::store::matrix::Matrix;
use crate::store::packed::Packed;
use crate::store::tile::Tile;
use crate::stream::{Array, pace};

/// Packed tiles are unpacked in bands of about this size, so that each feature gets a long run.
const BAND_BYTES: usize = 1 << 20;
/// A feature is common if one row in so many has a 1 or a 2, and those outnumber its other values
/// so many times. Words are then faster than cells.
const COMMON: u64 = 8;
/// The slot of a feature that has no words.
const NO_SLOT: u32 = u32::MAX;

#[derive(Default)]
pub(crate) struct ByFeature {
    offsets: Array<u64>,
    rows: Array<u32>,
    values: Array<f32>,
    /// Each common feature has so many words, in the slot that it is given here.
    words_each: usize,
    slots: Array<u32>,
    words: Array<Word>,
}

impl ByFeature {
    /// No features yet. [`ByFeature::start_feature`] and [`ByFeature::push`] add listed ones.
    pub fn empty() -> Result<Self> {
        Ok(Self { offsets: Array::zeroed(1)?, ..Self::default() })
    }

    pub fn start_feature(&mut self) -> Result<()> {
        self.offsets.push(self.rows.len() as u64)
    }

    pub fn push(&mut self, row: u32, value: f32) -> Result<()> {
        let last = self.offsets.len() - 1;
        self.offsets[last] += 1;
        self.rows.push(row)?;
        self.values.push(value)
    }

    pub fn of(matrix: &Matrix) -> Result<Self> {
        Self::with_ones(matrix, &[], Some(matrix.rows))
    }

    /// `matrix`, and one more listed feature that is 1 in the rows in use. Features that are
    /// common among `packs_among` rows are packed. Without that, all cells are listed.
    pub fn with_ones(matrix: &Matrix, in_use: &[u8], packs_among: Option<usize>) -> Result<Self> {
        let (mut index, mut common) = (Self::empty()?, 0);
        for &[digits, others] in count_cells(matrix)?.paced() {
            let [digits, others] = [digits, others].map(u64::from);
            let is_frequent = packs_among.is_some_and(|rows| COMMON * digits > rows as u64);
            let is_common = is_frequent && COMMON * others <= digits;
            index.slots.push(if is_common { common } else { NO_SLOT })?;
            common += u32::from(is_common);
            let start = index.offsets[index.offsets.len() - 1];
            index.offsets.push(start + others + if is_common { 0 } else { digits })?;
        }
        let used = (0..in_use.len()).filter(|&row| in_use[row] != 0);
        let cells = index.offsets[matrix.features] as usize + used.clone().count();
        index.slots.push(NO_SLOT)?;
        index.offsets.push(cells as u64)?;
        index.words_each = matrix.rows.div_ceil(WORD_ROWS);
        index.words = Array::zeroed(common as usize * index.words_each)?;
        (index.rows, index.values) = (Array::zeroed(cells)?, Array::zeroed(cells)?);
        let mut filler = Filler {
            spilled: index.rows.is_spilled()
                || index.values.is_spilled()
                || index.words.is_spilled(),
            offsets: &index.offsets,
            next: &mut index.offsets.try_clone()?,
            rows: &mut index.rows,
            values: &mut index.values,
            words_each: index.words_each,
            slots: &index.slots,
            words: &mut index.words,
        };
        for panel in 0..matrix.panels() {
            filler.add_panel(matrix, panel);
        }
        used.for_each(|row| filler.add(row, matrix.features, 1.0));
        Ok(index)
    }

    /// A feature's listed cells, within the budget for a reader who touches so many bytes for each.
    #[inline(always)]
    pub fn listed(&self, feature: usize, bytes_each: usize) -> Cells<'_> {
        let cells = self.offsets[feature] as usize..self.offsets[feature + 1] as usize;
        pace(cells.len() * bytes_each);
        Cells { rows: &self.rows[cells.clone()], values: &self.values[cells] }
    }

    /// The same with its words, if it has any.
    #[inline(always)]
    pub fn cells(&self, feature: usize, bytes_each: usize) -> FeatureCells<'_> {
        let words = match self.slots.get(feature) {
            None | Some(&NO_SLOT) => &[],
            Some(&slot) => {
                let start = slot as usize * self.words_each;
                self.words.read(start..start + self.words_each)
            }
        };
        FeatureCells { listed: self.listed(feature, bytes_each), words }
    }
}

fn is_digit(value: f32) -> bool {
    value == 1.0 || value == 2.0
}

/// For each feature: how many of its values are 1 or 2, and how many are something else.
fn count_cells(matrix: &Matrix) -> Result<Array<[u32; 2]>> {
    let mut counts = Array::<[u32; 2]>::zeroed(matrix.features)?;
    matrix.for_each_tile(0..matrix.blocks.len(), |[_, first], tile| {
        let counts = &mut counts[first..];
        for (cell, &column) in tile.columns.iter().enumerate() {
            let is_other = tile.values.is_some_and(|values| !is_digit(values[cell]));
            counts[usize::from(column)][usize::from(is_other)] += 1;
        }
        let Some(Packed { packing, codes, .. }) = tile.packed else { return };
        let table = packing.cells();
        for group in codes.chunks_exact(packing.width.max(1)) {
            for (count, &code) in counts.iter_mut().zip(group) {
                count[0] += table[usize::from(code)].count as u32;
            }
        }
    })?;
    Ok(counts)
}

/// Puts cells in their places, so that each feature's are in the order of their rows.
struct Filler<'a> {
    offsets: &'a [u64],
    next: &'a mut [u64],
    rows: &'a mut [u32],
    values: &'a mut [f32],
    words_each: usize,
    slots: &'a [u32],
    words: &'a mut [Word],
    spilled: bool,
}

impl Filler<'_> {
    #[inline]
    fn pace(&self) {
        if self.spilled {
            pace(8 << 10);
        }
    }

    #[inline]
    fn words_of(&mut self, feature: usize) -> Option<&mut [Word]> {
        let slot = Some(self.slots[feature]).filter(|&slot| slot != NO_SLOT)? as usize;
        Some(&mut self.words[slot * self.words_each..][..self.words_each])
    }

    #[inline]
    fn add(&mut self, row: usize, feature: usize, value: f32) {
        self.pace();
        if is_digit(value)
            && let Some(words) = self.words_of(feature)
        {
            let [any, twos] = &mut words[row / WORD_ROWS];
            *any |= 1 << (row % WORD_ROWS);
            *twos |= u64::from(value == 2.0) << (row % WORD_ROWS);
            return;
        }
        let at = self.next[feature] as usize;
        (self.rows[at], self.values[at]) = (row as u32, value);
        self.next[feature] += 1;
    }

    fn add_panel(&mut self, matrix: &Matrix, panel: usize) {
        let (first, mut band, mut bytes) = (matrix.panel_features(panel).start, Vec::new(), 0);
        for block in &matrix.blocks {
            let (top, tile) =
                (block.rows.start, matrix.shards[block.shard].tile(panel, block.number));
            pace(tile.size());
            if tile.packed.is_none() || bytes >= BAND_BYTES {
                self.add_band(first, &std::mem::take(&mut band));
                bytes = 0;
            }
            if tile.packed.is_some() {
                band.push((top, tile));
                bytes += tile.size();
            } else {
                tile.for_each_cell(|row, column, value| self.add(top + row, first + column, value));
            }
        }
        self.add_band(first, &band);
    }

    /// Packed tiles, each with its first row, of the panel that starts at feature `first`.
    fn add_band(&mut self, first: usize, band: &[(usize, Tile<'_>)]) {
        let packed =
            Vec::from_iter(band.iter().filter_map(|&(top, tile)| Some((top, tile.packed?))));
        let width = packed.iter().map(|it| it.1.packing.width).max().unwrap_or(0);
        let mut listed = Vec::new();
        for &(top, tile) in band {
            Tile { packed: None, ..tile }.for_each_cell(|row, column, value| {
                match column < width && self.slots[first + column] == NO_SLOT {
                    true => listed.push((column, (top + row) as u32, value)),
                    false => self.add(top + row, first + column, value),
                }
            });
        }
        listed.sort_by_key(|cell| cell.0);
        let mut runs = listed.chunk_by(|a, b| a.0 == b.0).peekable();
        self.add_words(first..first + width, &packed);
        let slots = self.slots;
        for column in (0..width).filter(|column| slots[first + column] == NO_SLOT) {
            self.pace();
            let start = self.next[first + column] as usize;
            for &(top, packed) in packed.iter().filter(|it| column < it.1.packing.width) {
                self.add_codes(top, first + column, column, packed);
            }
            if let Some(run) = runs.next_if(|run| run[0].0 == column) {
                self.merge(first + column, start, run);
            }
        }
    }

    /// Sets the bits of the common ones among `features`. A word is put together for all of them
    /// before any is written, since their words lie far apart.
    fn add_words(&mut self, features: Range<usize>, band: &[(usize, Packed<'_>)]) {
        if self.words.is_empty() {
            return;
        }
        let (mut pending, mut open) = (vec![[0; 2]; features.len()], None);
        let mut flush = |pending: &mut [Word], at: usize| {
            for (feature, bits) in features.clone().zip(pending).filter(|it| it.1[0] != 0) {
                let bits = std::mem::take(bits);
                self.pace();
                if let Some(words) = self.words_of(feature) {
                    words[at] = [words[at][0] | bits[0], words[at][1] | bits[1]];
                }
            }
        };
        for &(top, packed) in band {
            let (table, group_rows) = (packed.packing.bits(), packed.packing.group_rows());
            for (group, row) in (top..top + packed.rows).step_by(group_rows).enumerate() {
                let last = (row + group_rows).min(top + packed.rows) - 1;
                for at in row / WORD_ROWS..=last / WORD_ROWS {
                    if let Some(done) = open.replace(at).filter(|&done| done != at) {
                        flush(&mut pending, done);
                    }
                    let start = at * WORD_ROWS;
                    let (up, down) = (row.saturating_sub(start), start.saturating_sub(row));
                    let shifted = table.map(|bits| bits.map(|it| u64::from(it) << up >> down));
                    for (word, &code) in pending.iter_mut().zip(packed.group(group)) {
                        let bits = shifted[usize::from(code)];
                        *word = [word[0] | bits[0], word[1] | bits[1]];
                    }
                }
            }
        }
        open.into_iter().for_each(|at| flush(&mut pending, at));
    }

    /// One column of a tile that starts at row `top`.
    #[inline]
    fn add_codes(&mut self, top: usize, feature: usize, column: usize, packed: Packed<'_>) {
        let (packing, table) = (packed.packing, packed.packing.cells());
        let (mut at, end) = (self.next[feature] as usize, self.offsets[feature + 1] as usize);
        for (group, codes) in packed.codes.chunks_exact(packing.width).enumerate() {
            let cells = &table[usize::from(codes[column])];
            let rows = cells.rows.map(|row| (top + group * packing.group_rows()) as u32 + row);
            // A copy of fixed length has no branch. The next one overwrites what is too much.
            if at + 8 <= end {
                self.rows[at..at + 8].copy_from_slice(&rows);
                self.values[at..at + 8].copy_from_slice(&cells.values);
            } else {
                self.rows[at..end].copy_from_slice(&rows[..end - at]);
                self.values[at..end].copy_from_slice(&cells.values[..end - at]);
            }
            at += cells.count;
        }
        self.next[feature] = at as u64;
    }

    /// Puts `listed` cells among those that the feature has from `start` on.
    fn merge(&mut self, feature: usize, start: usize, listed: &[(usize, u32, f32)]) {
        let mut end = self.next[feature] as usize;
        self.next[feature] += listed.len() as u64;
        for (before, &(_, row, value)) in listed.iter().enumerate().rev() {
            let later = start + self.rows[start..end].partition_point(|&other| other < row);
            self.rows.copy_within(later..end, later + before + 1);
            self.values.copy_within(later..end, later + before + 1);
            (self.rows[later + before], self.values[later + before]) = (row, value);
            end = later;
        }
    }
}
