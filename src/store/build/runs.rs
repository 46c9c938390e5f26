//! Cells as they lie in scratch files: runs of one row, as `u32` words.
//!
//! A run is its row, a header (cells << 1, has values), its features, and then the bits of its
//! values unless all are 1.

#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    pub row: u32,
    pub features: &'a [u32],
    pub values: Option<&'a [f32]>,
    /// The whole run.
    pub words: &'a [u32],
}

impl<'a> Run<'a> {
    /// The run with which `words` begins.
    #[inline]
    pub fn first(words: &'a [u32]) -> Self {
        let (cells, valued) = (words[1] as usize >> 1, words[1] & 1 == 1);
        let words = &words[..2 + (cells << usize::from(valued))];
        let (features, values) = words[2..].split_at(cells);
        Self {
            row: words[0],
            features,
            values: valued.then(|| bytemuck::cast_slice(values)),
            words,
        }
    }
}

/// Adds a run. No `values` means that all are 1.
#[inline]
pub(super) fn push(words: &mut Vec<u32>, row: u32, features: &[u32], values: &[f32]) {
    let valued = values.iter().fold(false, |valued, &value| valued | (value != 1.0));
    words.extend([row, (features.len() as u32) << 1 | u32::from(valued)]);
    words.extend_from_slice(features);
    if valued {
        words.extend_from_slice(bytemuck::cast_slice(values));
    }
}

pub(super) fn iter(mut words: &[u32]) -> impl Iterator<Item = Run<'_>> {
    std::iter::from_fn(move || {
        let run = (!words.is_empty()).then(|| Run::first(words))?;
        words = &words[run.words.len()..];
        Some(run)
    })
}

/// Joins runs into rows, in the order of the rows.
pub(super) struct ByRow<'a> {
    words: &'a [u32],
    /// For each run that is left, its row above its offset.
    keys: std::vec::IntoIter<u64>,
    /// The cells of the row that was taken last. There are no values if all are 1.
    pub features: Vec<u32>,
    pub values: Vec<f32>,
}

impl<'a> ByRow<'a> {
    pub fn new(words: &'a [u32]) -> Self {
        let mut keys = Vec::with_capacity(iter(words).count());
        let mut start = 0;
        for run in iter(words) {
            keys.push(u64::from(run.row) << 32 | start);
            start += run.words.len() as u64;
        }
        // The order within a row does not matter, and equal keys sort much faster.
        keys.sort_unstable_by_key(|key| key >> 32);
        Self { words, keys: keys.into_iter(), features: Vec::new(), values: Vec::new() }
    }

    /// The first row that has runs left.
    pub fn next_row(&self) -> Option<u32> {
        self.keys.as_slice().first().map(|key| (key >> 32) as u32)
    }

    /// Collects the cells of `row`, which must not lie after [`ByRow::next_row`].
    pub fn take(&mut self, row: u32) {
        self.features.clear();
        self.values.clear();
        while self.next_row() == Some(row)
            && let Some(key) = self.keys.next()
        {
            let run = Run::first(&self.words[key as u32 as usize..]);
            if let Some(values) = run.values {
                self.values.resize(self.features.len(), 1.0);
                self.values.extend_from_slice(values);
            }
            self.features.extend_from_slice(run.features);
        }
        if !self.values.is_empty() {
            self.values.resize(self.features.len(), 1.0);
        }
    }
}
