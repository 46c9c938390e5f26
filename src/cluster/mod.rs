//! The processes that share a fit. The solver needs nothing from them but sums.

#[cfg(feature = "mpi")]
pub(crate) mod mpi;

/// What one rank has put into sums so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    pub messages: u64,
    pub bytes: u64,
}

/// Sums over all ranks, in place. Every rank must make the same calls in the same order.
pub(crate) trait Cluster: Send + Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    fn sum_f32(&self, values: &mut [f32]);
    fn sum_f64(&self, values: &mut [f64]);
    /// Wraps on overflow.
    fn sum_u64(&self, values: &mut [u64]);

    fn sum(&self, value: f64) -> f64 {
        let mut values = [value];
        self.sum_f64(&mut values);
        values[0]
    }

    fn traffic(&self) -> Traffic {
        Traffic::default()
    }

    /// Ends every rank with this exit code, if there are others that could be waiting.
    fn abort(&self, _code: i32) {}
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

    fn sum_f32(&self, _: &mut [f32]) {}

    fn sum_f64(&self, _: &mut [f64]) {}

    fn sum_u64(&self, _: &mut [u64]) {}
}
