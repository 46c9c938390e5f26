//! The training entries, in the order of one side.

use std::ops::Range;

use crate::error::Result;
use crate::kernel::Dense;
use crate::objective::WINDOW;
use crate::stream::{Array, Sorter, pace};

/// No entry is in this part, so a problem that omits it has them all.
pub(crate) const WHOLE: u8 = u8::MAX;

pub(crate) struct Observed {
    /// Where each row's entries start, and the end.
    pub offsets: Array<u64>,
    pub rows: Array<u32>,
    /// Each entry's row on the other side.
    pub others: Array<u32>,
    /// `target_len` numbers for each entry.
    targets: Array<f32>,
    target_len: usize,
    /// Empty when every weight is 1.
    pub weights: Array<f32>,
    /// A part of each score that is not fitted. Empty when there is none.
    pub bases: Array<f32>,
    /// A problem can omit one part. An entry is in two when both its row and its column are.
    pub parts: Array<[u8; 2]>,
}

impl Observed {
    pub fn with_capacity(entries: usize, target_len: usize, weighted: bool) -> Result<Self> {
        Ok(Self {
            offsets: Array::new(),
            rows: Array::with_capacity(entries)?,
            others: Array::with_capacity(entries)?,
            targets: Array::with_capacity(entries * target_len)?,
            target_len,
            weights: Array::with_capacity(if weighted { entries } else { 0 })?,
            bases: Array::new(),
            parts: Array::with_capacity(entries)?,
        })
    }

    /// Adds an entry. Rows must not decrease, and `weight` must always or never be given.
    pub fn push(
        &mut self,
        [row, other]: [u32; 2],
        target: &[f32],
        weight: Option<f32>,
        part: [u8; 2],
    ) -> Result<()> {
        self.end_rows(row as usize)?;
        self.rows.push(row)?;
        self.others.push(other)?;
        target.iter().try_for_each(|&number| self.targets.push(number))?;
        self.parts.push(part)?;
        weight.map_or(Ok(()), |weight| self.weights.push(weight))
    }

    /// Says that the first `count` rows are complete.
    pub fn end_rows(&mut self, count: usize) -> Result<()> {
        self.offsets.resize(self.offsets.len().max(count + 1), self.rows.len() as u64)
    }

    /// The same entries in the order of the other side, which has `count` rows.
    pub fn transposed(&self, count: usize, part_of: impl Fn(u32, u32) -> [u8; 2]) -> Result<Self> {
        let (mut sorter, weighted) = (Sorter::new(), !self.weights.is_empty());
        // What does not fit in the sorted record is looked up afterwards.
        let inline = self.target_len == 1 && self.bases.is_empty();
        for entry in self.paced(0..self.offsets.len() - 1) {
            let pair = u64::from(self.others[entry]) << 32 | u64::from(self.rows[entry]);
            let (target, weight) = (self.target(entry), u64::from(self.weight(entry).to_bits()));
            let rest =
                if inline { u64::from(target[0].to_bits()) << 32 | weight } else { entry as u64 };
            sorter.push([pair, rest])?;
        }
        let mut turned = Self::with_capacity(self.len(), self.target_len, weighted)?;
        sorter.drain(|[pair, rest]| {
            let (other, row) = ((pair >> 32) as u32, pair as u32);
            let numbers = [(rest >> 32) as u32, rest as u32].map(f32::from_bits);
            let (target, weight) = if inline {
                (&numbers[..1], numbers[1])
            } else {
                self.targets.pace_jump();
                self.bases.get(rest as usize).map_or(Ok(()), |&base| turned.bases.push(base))?;
                (self.target(rest as usize), self.weight(rest as usize))
            };
            turned.push([other, row], target, weighted.then_some(weight), part_of(row, other))
        })?;
        turned.end_rows(count)?;
        Ok(turned)
    }

    /// Leaves a tight heap to hotter data.
    pub fn cool(&mut self) -> Result<()> {
        [&mut self.rows, &mut self.others].into_iter().try_for_each(Array::cool)?;
        [&mut self.targets, &mut self.weights].into_iter().try_for_each(Array::cool)?;
        self.parts.cool()
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn weight(&self, entry: usize) -> f32 {
        self.weights.get(entry).copied().unwrap_or(1.0)
    }

    pub fn base(&self, entry: usize) -> f32 {
        self.bases.get(entry).copied().unwrap_or(0.0)
    }

    pub fn target(&self, entry: usize) -> &[f32] {
        self.targets(entry..entry + 1)
    }

    #[inline(always)]
    pub fn targets(&self, entries: Range<usize>) -> &[f32] {
        &self.targets[entries.start * self.target_len..entries.end * self.target_len]
    }

    /// The entries of consecutive rows.
    #[inline]
    pub fn of(&self, rows: Range<usize>) -> Range<usize> {
        let offsets = self.offsets.read(rows.start..rows.end + 1);
        offsets[0] as usize..offsets[rows.len()] as usize
    }

    /// The entries of `rows`, within the budget.
    pub fn paced(&self, rows: Range<usize>) -> impl Iterator<Item = usize> + use<> {
        self.of(rows).inspect(|entry| {
            if entry % WINDOW == 0 {
                pace(WINDOW * 32)
            }
        })
    }

    /// The same a window at a time, for a loop that looks up their rows of `other`.
    #[inline(always)]
    pub fn windows<'a>(
        &'a self,
        rows: Range<usize>,
        other: &Dense,
    ) -> impl Iterator<Item = Range<usize>> + 'a {
        let (entries, others) = (self.of(rows), &*self.others);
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
