//! The training entries, in the order of one side.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Folds;
use crate::error::Result;
use crate::kernel::Dense;
use crate::objective::WINDOW;
use crate::stream::{Array, Sorter, pace};

/// Entries ordered by line: by row for the row side, and by column for the column side.
#[derive(Default)]
pub(crate) struct Observed {
    /// Where each line's entries start, and the end.
    pub offsets: Array<u64>,
    pub lines: Array<u32>,
    /// Each entry's line on the other side.
    pub others: Array<u32>,
    pub targets: Array<f32>,
    /// Empty when every weight is 1.
    pub weights: Array<f32>,
    pub folds: Array<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct ByColumn {
    pair: u64,
    target: u32,
    weight: u32,
}

impl Observed {
    /// Adds an entry. Lines must not decrease, and `weight` must always or never be given.
    pub fn push(
        &mut self,
        [line, other]: [u32; 2],
        target: f32,
        weight: Option<f32>,
        fold: u8,
    ) -> Result<()> {
        self.end_lines(line as usize)?;
        self.lines.push(line)?;
        self.others.push(other)?;
        self.targets.push(target)?;
        self.folds.push(fold)?;
        weight.map_or(Ok(()), |weight| self.weights.push(weight))
    }

    /// Says that the first `count` lines are complete.
    pub fn end_lines(&mut self, count: usize) -> Result<()> {
        if self.offsets.len() <= count {
            self.offsets.resize(count + 1, self.lines.len() as u64)?;
        }
        Ok(())
    }

    /// The same entries by column, from those by row.
    pub fn transposed(&self, columns: usize, folds: &Folds) -> Result<Self> {
        let mut sorter = Sorter::new();
        for entry in 0..self.len() {
            pace(16);
            sorter.push(ByColumn {
                pair: u64::from(self.others[entry]) << 32 | u64::from(self.lines[entry]),
                target: self.targets[entry].to_bits(),
                weight: self.weight(entry).to_bits(),
            })?;
        }
        let mut by_column = Self::with_capacity(self.len(), !self.weights.is_empty())?;
        sorter.drain(|entry| {
            let (column, row) = ((entry.pair >> 32) as u32, entry.pair as u32);
            let weight = (!self.weights.is_empty()).then_some(f32::from_bits(entry.weight));
            by_column.push(
                [column, row],
                f32::from_bits(entry.target),
                weight,
                folds.of_pair(row, column),
            )
        })?;
        by_column.end_lines(columns)?;
        Ok(by_column)
    }

    pub fn with_capacity(entries: usize, weighted: bool) -> Result<Self> {
        Ok(Self {
            offsets: Array::new(),
            lines: Array::with_capacity(entries)?,
            others: Array::with_capacity(entries)?,
            targets: Array::with_capacity(entries)?,
            weights: Array::with_capacity(if weighted { entries } else { 0 })?,
            folds: Array::with_capacity(entries)?,
        })
    }

    /// Leaves a tight heap to hotter data.
    pub fn cool(&mut self) -> Result<()> {
        self.lines.cool()?;
        self.others.cool()?;
        self.targets.cool()?;
        self.weights.cool()?;
        self.folds.cool()
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn weight(&self, entry: usize) -> f32 {
        self.weights.get(entry).copied().unwrap_or(1.0)
    }

    /// The entries of consecutive lines.
    #[inline]
    pub fn of(&self, lines: Range<usize>) -> Range<usize> {
        self.offsets[lines.start] as usize..self.offsets[lines.end] as usize
    }

    /// The entries of `lines` a window at a time, within the budget, for a loop that looks up
    /// their rows of `other`.
    #[inline(always)]
    pub fn windows<'a>(
        &'a self,
        lines: Range<usize>,
        other: &Dense,
    ) -> impl Iterator<Item = Range<usize>> + 'a {
        let (entries, others) = (self.of(lines), &*self.others);
        let jump = if other.is_spilled() { other.width * 4 } else { 0 };
        entries.clone().step_by(WINDOW).map(move |start| {
            let window = start..entries.end.min(start + WINDOW);
            pace(WINDOW * 24 + if jump == 0 { 0 } else { reach(&others[window.clone()], jump) });
            window
        })
    }
}

/// The most that looking up `picks` can make resident.
fn reach(picks: &[u32], row_bytes: usize) -> usize {
    let steps = picks.windows(2).map(|pair| pair[0].abs_diff(pair[1]) as usize * row_bytes);
    steps.map(|bytes| bytes.min(64 << 10)).sum()
}
