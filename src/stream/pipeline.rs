//! Work that any thread may do, with results that are taken in order as they come.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::ScopeFifo;

use crate::error::{Error, Result};

/// Calls `make` for each number below `count` on the pool's threads, and then `take` in order.
///
/// Each piece of work borrows one of `slots`, which bounds the memory and the lead of `make`.
/// No thread ever waits for another, so both calls may use the pool themselves.
pub(crate) fn in_order<S: Send>(
    count: usize,
    slots: Vec<S>,
    make: impl Fn(usize, &mut S) -> Result<()> + Sync,
    take: impl FnMut(usize, &mut S) -> Result<()> + Send,
) -> Result<()> {
    let ready = slots.iter().map(|_| None).collect();
    let queue = Mutex::new(Queue { ready, next: 0, take: Some(take), error: None });
    let pipeline = Pipeline { count, make, queue };
    rayon::scope_fifo(|scope| {
        slots.into_iter().enumerate().for_each(|(number, slot)| pipeline.start(number, slot, scope))
    });
    pipeline.lock().error.take().map_or(Ok(()), Err)
}

struct Pipeline<S, M, T> {
    count: usize,
    make: M,
    queue: Mutex<Queue<S, T>>,
}

struct Queue<S, T> {
    /// Finished work, at its number modulo the length.
    ready: Vec<Option<Result<S>>>,
    next: usize,
    /// Absent while a thread is taking results, and after an error.
    take: Option<T>,
    error: Option<Error>,
}

impl<S, M, T> Pipeline<S, M, T>
where
    S: Send,
    M: Fn(usize, &mut S) -> Result<()> + Sync,
    T: FnMut(usize, &mut S) -> Result<()> + Send,
{
    fn lock(&self) -> MutexGuard<'_, Queue<S, T>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start<'s>(&'s self, number: usize, mut slot: S, scope: &ScopeFifo<'s>) {
        if number < self.count {
            scope.spawn_fifo(move |scope| {
                let made = (self.make)(number, &mut slot).map(|()| slot);
                self.hand_in(number, made, scope);
            });
        }
    }

    /// Queues a result, and takes all that are due unless another thread is doing so.
    fn hand_in<'s>(&'s self, number: usize, made: Result<S>, scope: &ScopeFifo<'s>) {
        let mut queue = self.lock();
        let window = queue.ready.len();
        queue.ready[number % window] = Some(made);
        let Some(mut take) = queue.take.take() else { return };
        loop {
            let due = queue.next;
            let Some(made) = queue.ready[due % window].take() else { break };
            queue.next += 1;
            drop(queue);
            match made.and_then(|mut slot| take(due, &mut slot).map(|()| slot)) {
                Ok(slot) => self.start(due + window, slot, scope),
                Err(error) => return self.lock().error = Some(error),
            }
            queue = self.lock();
        }
        queue.take = Some(take);
    }
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;

    #[test]
    fn results_come_in_order_up_to_the_first_error() {
        for (threads, window) in [(1, 1), (1, 4), (3, 2), (4, 9)] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            for first_bad in [0, 57, 200] {
                let make = |number: usize, slot: &mut usize| {
                    *slot = (0..=number).into_par_iter().sum();
                    if number < first_bad {
                        Ok(())
                    } else {
                        Err(Error::input(format!("at {number}")))
                    }
                };
                let mut taken = Vec::new();
                let take = |number: usize, slot: &mut usize| {
                    assert_eq!(*slot, (0..=number).into_par_iter().sum::<usize>());
                    taken.push(number);
                    Ok(())
                };
                let outcome = pool.install(|| in_order(200, vec![0; window], make, take));
                assert!(taken.into_iter().eq(0..first_bad));
                let expected = (first_bad < 200).then(|| format!("at {first_bad}"));
                assert_eq!(outcome.err().map(|error| error.to_string()), expected);
            }
        }
    }
}
