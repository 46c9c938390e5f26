//! Sums over the ranks of an MPI job.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence};

use super::{Cluster, Step, Traffic};
use crate::error::{Error, ErrorKind, Result};
use crate::stream::budget::MIB;
use crate::stream::pace;

/// Dropping it waits for every rank. After an error, call [`Cluster::abort`] instead.
pub(crate) struct Mpi {
    rank: usize,
    size: usize,
    stop: Arc<AtomicBool>,
    traffic: Mutex<[Traffic; Step::NAMES.len()]>,
    _universe: Universe,
}

impl Mpi {
    pub fn join(stop: Arc<AtomicBool>) -> Result<Self> {
        // Sums are made by whichever worker runs the fit, and never by two threads at once.
        match mpi::initialize_with_threading(Threading::Serialized) {
            Some((universe, threading)) if threading >= Threading::Serialized => Ok(Self {
                rank: universe.world().rank() as usize,
                size: universe.world().size() as usize,
                stop,
                traffic: Mutex::default(),
                _universe: universe,
            }),
            _ => Err(Error::new(
                ErrorKind::System,
                "MPI is in use already, or has no thread support",
            )
            .advise("use an MPI library that provides MPI_THREAD_SERIALIZED")),
        }
    }

    /// In pieces, which bounds both our copy and MPI's own buffers.
    fn reduce<T: Equivalence + Copy>(&self, values: &mut [T], step: Step) {
        let traffic =
            &mut self.traffic.lock().unwrap_or_else(PoisonError::into_inner)[step as usize];
        for piece in values.chunks_mut(2 * MIB / size_of::<T>()) {
            pace(size_of_val(piece));
            let own = piece.to_vec();
            SimpleCommunicator::world().all_reduce_into(&own[..], piece, SystemOperation::sum());
            traffic.messages += 1;
            traffic.bytes += size_of_val(piece) as u64;
        }
    }
}

impl Cluster for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn sum_f32(&self, values: &mut [f32], step: Step) {
        self.reduce(values, step);
    }

    fn sum_f64(&self, values: &mut [f64], step: Step) {
        self.reduce(values, step);
    }

    fn sum_u64(&self, values: &mut [u64], step: Step) {
        // Some MPI libraries saturate where C would wrap, so the halves are added apart.
        let mut halves: Vec<u64> =
            values.iter().flat_map(|value| [value >> 32, value & 0xffff_ffff]).collect();
        self.reduce(&mut halves, step);
        for (value, [high, low]) in values.iter_mut().zip(halves.as_chunks().0) {
            *value = (high << 32u32).wrapping_add(*low);
        }
    }

    /// Also carries a request to stop from any rank to the first, which saves the checkpoint.
    fn sum(&self, value: f64) -> f64 {
        let mut values = [value, f64::from(self.stop.load(Relaxed))];
        self.reduce(&mut values, Step::Other);
        self.stop.fetch_or(values[1] > 0.0, Relaxed);
        values[0]
    }

    fn traffic(&self) -> [Traffic; Step::NAMES.len()] {
        *self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn abort(&self, code: i32) {
        SimpleCommunicator::world().abort(code)
    }
}
