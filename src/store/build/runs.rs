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

#[inline]
pub(super) fn push(
    words: &mut Vec<u32>,
    row: u32,
    features: impl Iterator<Item = u32>,
    values: &[f32],
) {
    let valued = values.iter().fold(false, |valued, &value| valued | (value != 1.0));
    words.extend([row, (values.len() as u32) << 1 | u32::from(valued)]);
    words.extend(features);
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

/// The runs in the order of their rows.
pub(super) fn by_row(words: &[u32]) -> impl Iterator<Item = Run<'_>> {
    let mut keys = Vec::with_capacity(iter(words).count());
    let mut start = 0;
    for run in iter(words) {
        keys.push(u64::from(run.row) << 32 | start);
        start += run.words.len() as u64;
    }
    keys.sort_unstable();
    keys.into_iter().map(|key| Run::first(&words[key as u32 as usize..]))
}
