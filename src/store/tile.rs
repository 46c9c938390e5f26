//! A tile: the cells of one block of rows in one panel of features, with 16-bit indices.
//!
//! Layout, little-endian: a `u32` header (cells << 2, has values << 1, is stepped); an `f32` for
//! each cell unless all are 1; a `u16` column for each cell; then the rows. A well-filled tile has
//! a `u16` count for each row. A thin one has a byte for each cell, the step from the row before.

use std::ops::Range;

/// The most rows in a block.
pub(crate) const BLOCK_ROWS: usize = 4096;
/// Features are in order of frequency, and the factors of this many stay in the L2 cache.
const HOT_PANEL: usize = 8192;
const PANEL: usize = 32768;
/// A step of this size moves on without placing a cell.
const SKIP: u8 = u8::MAX;
/// With fewer cells a row than this, a loop over rows would spend its time on branches.
const THIN: usize = 8;

pub(crate) fn panel_count(features: usize) -> usize {
    features.checked_sub(1).map_or(0, |last| panel_of(last as u32) + 1)
}

#[inline]
fn panel_of(feature: u32) -> usize {
    feature as usize / PANEL + usize::from(feature as usize >= HOT_PANEL)
}

#[inline]
fn panel_start(panel: usize) -> usize {
    if panel == 1 { HOT_PANEL } else { panel.saturating_sub(1) * PANEL }
}

pub(crate) fn panel_features(panel: usize, features: usize) -> Range<usize> {
    panel_start(panel)..panel_start(panel + 1).min(features)
}

/// The cells at which a store ends a block: enough to fill the tiles of its rarest panels.
pub(crate) fn block_cells(features: usize) -> usize {
    if features > 1 << 19 { 1 << 19 } else { 1 << 17 }
}

/// How a tile says which row each cell is in.
#[derive(Clone, Copy)]
pub(crate) enum Rows<'a> {
    Counts(&'a [u16]),
    Steps(&'a [u8]),
}

/// A view of an encoded tile. Its cells are in the order of their rows.
#[derive(Clone, Copy)]
pub(crate) struct Tile<'a> {
    pub rows: Rows<'a>,
    pub columns: &'a [u16],
    /// Absent when every value is 1.
    pub values: Option<&'a [f32]>,
}

impl<'a> Tile<'a> {
    /// Views `bytes`, which must be aligned to four, as a tile of a block of `rows` rows.
    pub fn parse(bytes: &'a [u8], rows: usize) -> Option<Self> {
        let Some((header, rest)) = bytes.split_first_chunk() else {
            let empty = Self { rows: Rows::Steps(&[]), columns: &[], values: None };
            return bytes.is_empty().then_some(empty);
        };
        let header = u32::from_le_bytes(*header);
        let (cells, valued, stepped) = (header as usize >> 2, header & 2 != 0, header & 1 != 0);
        let (values, rest) = rest.split_at_checked(if valued { cells * 4 } else { 0 })?;
        let (columns, rest) = rest.split_at_checked(cells * 2)?;
        let rows = match stepped {
            true => Rows::Steps(rest),
            false => Rows::Counts(bytemuck::try_cast_slice(rest.get(..rows * 2)?).ok()?),
        };
        let values = if valued { Some(bytemuck::try_cast_slice(values).ok()?) } else { None };
        Some(Self { rows, columns: bytemuck::try_cast_slice(columns).ok()?, values })
    }

    /// Whether every cell lies within `rows` by `columns` and is finite.
    pub fn is_sound(&self, rows: usize, columns: usize) -> bool {
        let placed = match self.rows {
            Rows::Counts(counts) => counts.iter().map(|&count| usize::from(count)).sum(),
            Rows::Steps(steps) => {
                let used = steps.iter().rposition(|&step| step != SKIP).map_or(0, |last| last + 1);
                if steps[..used].iter().map(|&step| usize::from(step)).sum::<usize>() >= rows {
                    return false;
                }
                steps.iter().filter(|&&step| step != SKIP).count()
            }
        };
        placed == self.columns.len()
            && self.columns.iter().copied().max().is_none_or(|last| usize::from(last) < columns)
            && self.values.is_none_or(|all| all.iter().fold(true, |ok, x| ok & x.is_finite()))
    }

    /// Calls `visit` with each row that has cells, and their positions in the tile.
    #[inline(always)]
    pub fn for_each_run(&self, mut visit: impl FnMut(usize, Range<usize>)) {
        let mut cell = 0;
        match self.rows {
            Rows::Counts(counts) => {
                for (row, &count) in counts.iter().enumerate() {
                    visit(row, cell..cell + usize::from(count));
                    cell += usize::from(count);
                }
            }
            Rows::Steps(steps) => {
                let mut row = 0;
                for &step in steps {
                    row += usize::from(step);
                    if step != SKIP {
                        visit(row, cell..cell + 1);
                        cell += 1;
                    }
                }
            }
        }
    }

    /// Calls `visit` with the row, column and value of each cell.
    #[inline(always)]
    pub fn for_each_cell(&self, mut visit: impl FnMut(usize, usize, f32)) {
        self.for_each_run(|row, cells| {
            for cell in cells {
                visit(row, self.columns[cell].into(), self.values.map_or(1.0, |all| all[cell]));
            }
        });
    }
}

/// Calls `visit` with the position, row and column of each cell of a stepped tile.
#[inline(always)]
pub(crate) fn for_each_step(
    steps: &[u8],
    columns: &[u16],
    mut visit: impl FnMut(usize, usize, usize),
) {
    let mut row = 0;
    if memchr::memchr(SKIP, &steps[..columns.len()]).is_none() {
        for (cell, (&step, &column)) in steps.iter().zip(columns).enumerate() {
            row += usize::from(step);
            visit(cell, row, column.into());
        }
        return;
    }
    let mut cell = 0;
    for &step in steps {
        row += usize::from(step);
        if step != SKIP {
            visit(cell, row, columns[cell].into());
            cell += 1;
        }
    }
}

/// The cells of one panel, on their way to becoming a tile.
#[derive(Default)]
struct Pending {
    rows: Vec<u16>,
    columns: Vec<u16>,
    /// Up to the last value that is not 1.
    values: Vec<f32>,
}

/// Collects the cells of a block of rows, and encodes a tile for each panel.
pub(crate) struct BlockEncoder {
    panels: Vec<Pending>,
    rows: usize,
    cells: usize,
}

/// The tiles of one block, back to back.
pub(crate) struct EncodedBlock {
    pub rows: usize,
    pub cells: usize,
    pub bytes: Vec<u8>,
    /// Where each panel's tile ends in `bytes`.
    pub ends: Vec<u32>,
}

impl BlockEncoder {
    pub fn new(features: usize) -> Self {
        let panels = (0..panel_count(features)).map(|_| Pending::default()).collect();
        Self { panels, rows: 0, cells: 0 }
    }

    /// Adds a cell to the current row, which must not have this feature yet.
    #[inline]
    pub fn push(&mut self, feature: u32, value: f32) {
        let panel = panel_of(feature);
        let pending = &mut self.panels[panel];
        if value != 1.0 {
            pending.values.resize(pending.columns.len(), 1.0);
            pending.values.push(value);
        }
        pending.rows.push(self.rows as u16);
        pending.columns.push((feature as usize - panel_start(panel)) as u16);
        self.cells += 1;
    }

    pub fn end_row(&mut self) {
        assert!(self.rows < BLOCK_ROWS, "a block has at most {BLOCK_ROWS} rows");
        self.rows += 1;
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cells(&self) -> usize {
        self.cells
    }

    /// Encodes the rows ended so far, and starts a new block.
    pub fn finish(&mut self) -> EncodedBlock {
        let (rows, cells) = (std::mem::take(&mut self.rows), std::mem::take(&mut self.cells));
        let mut bytes = Vec::with_capacity(cells * 5 / 2);
        let ends = self.panels.iter_mut().map(|pending| {
            pending.encode(rows, &mut bytes);
            bytes.len() as u32
        });
        EncodedBlock { rows, cells, ends: ends.collect(), bytes }
    }
}

impl Pending {
    fn encode(&mut self, rows: usize, bytes: &mut Vec<u8>) {
        let cells = self.columns.len();
        if cells == 0 {
            return;
        }
        let (valued, stepped) = (!self.values.is_empty(), cells < THIN * rows);
        let header = (cells as u32) << 2 | u32::from(valued) << 1 | u32::from(stepped);
        bytes.extend(header.to_le_bytes());
        if valued {
            self.values.resize(cells, 1.0);
            bytes.extend_from_slice(bytemuck::cast_slice(&self.values));
        }
        bytes.extend_from_slice(bytemuck::cast_slice(&self.columns));
        if stepped {
            let mut before = 0;
            for &row in &self.rows {
                let step = usize::from(row - std::mem::replace(&mut before, row));
                bytes.resize(bytes.len() + step / usize::from(SKIP), SKIP);
                bytes.push((step % usize::from(SKIP)) as u8);
            }
        } else {
            let mut start = 0;
            for row in 0..rows {
                let count = self.rows[start..].partition_point(|&at| usize::from(at) <= row);
                bytes.extend((count as u16).to_le_bytes());
                start += count;
            }
        }
        bytes.resize(bytes.len().next_multiple_of(4), SKIP);
        self.rows.clear();
        self.columns.clear();
        self.values.clear();
    }
}
