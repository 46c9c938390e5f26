//! An external sort: runs are sorted in memory, written to scratch, and merged on the way out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use bytemuck::Pod;
use rayon::slice::ParallelSliceMut;

use super::Array;
use super::budget::{self, MIB};
use crate::error::{OnFile, Result};

/// Sorts any number of plain values. The order must be total, or it would follow the budget.
pub(crate) struct Sorter<T> {
    run: Array<T>,
    run_length: usize,
    spilled: Option<File>,
    spilled_runs: usize,
}

impl<T: Pod + Ord + Send> Sorter<T> {
    pub fn new() -> Self {
        Self::with_run_length((budget::heap_left() / 4).clamp(MIB, 1024 * MIB) / size_of::<T>())
    }

    /// For at most `count` values, which then need not be moved as they come.
    pub fn with_capacity(count: usize) -> Result<Self> {
        let mut sorter = Self::new();
        sorter.run.reserve(count.min(sorter.run_length))?;
        Ok(sorter)
    }

    /// Each of `values` once, smallest first.
    pub fn distinct(values: impl IntoIterator<Item = T>) -> Result<Array<T>> {
        let (mut sorter, mut sorted) = (Self::new(), Array::new());
        values.into_iter().try_for_each(|value| sorter.push(value))?;
        sorter.drain(
            |value| if sorted.last() == Some(&value) { Ok(()) } else { sorted.push(value) },
        )?;
        Ok(sorted)
    }

    fn with_run_length(run_length: usize) -> Self {
        Self { run: Array::new(), run_length, spilled: None, spilled_runs: 0 }
    }

    pub fn push(&mut self, value: T) -> Result<()> {
        if self.run.len() == self.run_length {
            self.spill()?;
        }
        self.run.push(value)
    }

    fn spill(&mut self) -> Result<()> {
        self.run.par_sort_unstable();
        let file = match &mut self.spilled {
            Some(file) => file,
            none => none.insert(budget::scratch_file()?),
        };
        file.write_all(bytemuck::cast_slice(&self.run)).on_file(&budget::work_dir())?;
        self.spilled_runs += 1;
        self.run.clear();
        Ok(())
    }

    /// Passes every value to `take`, smallest first.
    pub fn drain(mut self, mut take: impl FnMut(T) -> Result<()>) -> Result<()> {
        let total = self.spilled_runs * self.run_length + self.run.len();
        if self.spilled.is_some() {
            self.spill()?;
        }
        let Some(file) = &self.spilled else {
            self.run.par_sort_unstable();
            return self.run.iter().try_for_each(|&value| take(value));
        };
        self.run = Array::new();
        let window = (self.run_length / self.spilled_runs).clamp(16, 1 << 16);
        let mut runs: Vec<Run<T>> = (0..total)
            .step_by(self.run_length)
            .map(|start| Run {
                unread: start..total.min(start + self.run_length),
                reversed: Vec::new(),
            })
            .collect();
        let mut heads = BinaryHeap::new();
        for (number, run) in runs.iter_mut().enumerate() {
            heads.extend(run.next(file, window)?.map(|value| Reverse((value, number))));
        }
        while let Some(Reverse((value, number))) = heads.pop() {
            take(value)?;
            heads.extend(runs[number].next(file, window)?.map(|value| Reverse((value, number))));
        }
        Ok(())
    }
}

struct Run<T> {
    unread: Range<usize>,
    reversed: Vec<T>,
}

impl<T: Pod> Run<T> {
    fn next(&mut self, file: &File, window: usize) -> Result<Option<T>> {
        if self.reversed.is_empty() {
            self.reversed.resize(self.unread.len().min(window), T::zeroed());
            let offset = (self.unread.start * size_of::<T>()) as u64;
            file.read_exact_at(bytemuck::cast_slice_mut(&mut self.reversed), offset)
                .on_file(&budget::work_dir())?;
            self.unread.start += self.reversed.len();
            self.reversed.reverse();
        }
        Ok(self.reversed.pop())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn any_run_length_sorts() {
        let mut random = Random::new(1, 0);
        let values: Vec<u64> = (0..1000).map(|_| random.word() % 300).collect();
        let mut expected = values.clone();
        expected.sort();
        for run_length in [1, 7, 500, 1000, 5000] {
            let mut sorter = Sorter::with_run_length(run_length);
            values.iter().for_each(|&value| sorter.push(value).unwrap());
            let mut sorted = Vec::new();
            sorter
                .drain(|value| {
                    sorted.push(value);
                    Ok(())
                })
                .unwrap();
            assert_eq!(sorted, expected);
        }
    }
}
