//! The processes that share a fit. The solver needs nothing from them but sums.

#[cfg(feature = "mpi")]
pub(crate) mod mpi;

use bytemuck::Pod;

use crate::error::{Error, Result};
use crate::stream::Array;

/// What a sum is for. Traffic is counted by it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    Statistics,
    Check,
    /// A product within the half-step of U, and of V.
    U,
    V,
    /// The sums of a block of coordinate descent.
    Descent,
    Other,
}

impl Step {
    pub const NAMES: [&str; 6] = ["census", "checks", "U-steps", "V-steps", "descent", "other"];
}

/// What one rank has put into the sums of one [`Step`] so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    pub messages: u64,
    pub bytes: u64,
}

/// Sums over all ranks, in place. Every rank must make the same calls in the same order.
pub(crate) trait Cluster: Send + Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    fn sum_f32(&self, values: &mut [f32], step: Step);
    fn sum_f64(&self, values: &mut [f64], step: Step);
    /// Wraps on overflow.
    fn sum_u64(&self, values: &mut [u64], step: Step);

    fn sum(&self, value: f64) -> f64 {
        let mut values = [value];
        self.sum_f64(&mut values, Step::Other);
        values[0]
    }

    /// Fails on every rank unless all give the same `mark` of `what`. Ranks that went on with
    /// different files would make different sums, and could wait for each other for ever.
    fn agree(&self, mark: u64, what: &str) -> Result<()> {
        let mut marks = vec![0; self.size()];
        marks[self.rank()] = mark;
        self.sum_u64(&mut marks, Step::Other);
        match marks.iter().position(|&other| other != marks[0]) {
            None => Ok(()),
            Some(rank) => {
                Err(Error::input(format!("ranks 0 and {rank} do not see the same {what}"))
                    .advise("put the inputs and the output on a disk that all ranks share"))
            }
        }
    }

    /// The `text` of every rank.
    fn exchange(&self, text: &str) -> Vec<String> {
        let mut lengths = vec![0; self.size()];
        lengths[self.rank()] = text.len() as u64;
        self.sum_u64(&mut lengths, Step::Other);
        let mut words = vec![0; lengths.iter().sum::<u64>().div_ceil(8) as usize];
        let start = lengths[..self.rank()].iter().sum::<u64>() as usize;
        bytemuck::cast_slice_mut(&mut words)[start..][..text.len()]
            .copy_from_slice(text.as_bytes());
        self.sum_u64(&mut words, Step::Other);
        let mut bytes: &[u8] = bytemuck::cast_slice(&words);
        let texts = lengths.iter().filter_map(|&length| bytes.split_off(..length as usize));
        texts.map(|text| String::from_utf8_lossy(text).into_owned()).collect()
    }

    fn traffic(&self) -> [Traffic; Step::NAMES.len()] {
        Default::default()
    }

    /// Ends every rank with this exit code, if there are others that could be waiting.
    fn abort(&self, _code: i32) {}
}

/// The `own` values of every rank, one rank after another.
pub(crate) fn gather<T: Pod>(cluster: &dyn Cluster, own: Array<T>) -> Result<Array<T>> {
    if cluster.size() == 1 {
        return Ok(own);
    }
    let mut lengths = vec![0; cluster.size()];
    lengths[cluster.rank()] = size_of_val(&*own) as u64;
    cluster.sum_u64(&mut lengths, Step::Other);
    let [start, total] =
        [cluster.rank(), cluster.size()].map(|end| lengths[..end].iter().sum::<u64>() as usize);
    let mut words = Array::<u64>::zeroed(total.div_ceil(8))?;
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut words);
    bytes[start..][..size_of_val(&*own)].copy_from_slice(bytemuck::cast_slice(&own));
    cluster.sum_u64(&mut words, Step::Other);
    Array::from_slice(bytemuck::cast_slice(&bytemuck::cast_slice::<_, u8>(&words)[..total]))
}

/// A single process, whose own numbers are already the sums.
pub(crate) struct Alone;

impl Cluster for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn sum_f32(&self, _: &mut [f32], _: Step) {}

    fn sum_f64(&self, _: &mut [f64], _: Step) {}

    fn sum_u64(&self, _: &mut [u64], _: Step) {}
}
