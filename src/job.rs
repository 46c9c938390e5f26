//! The resources of a piece of work, and its line to the caller.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::cluster::{Alone, Cluster};
use crate::error::{Error, ErrorKind, Result};
pub use crate::stream::budget::Resources;
use crate::stream::budget::{self, ScratchInMemory};

/// Something that a running job wants its user to know.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Something was dropped, guessed or left unfinished. Models keep these.
    Note(&'a str),
    /// A step of ordinary work.
    Log(&'a str),
    /// A step of a solver, in its own terms, for those who want to follow it.
    Detail(&'a str),
    /// Where a long fit stands, in plain words. Each one outdates the last.
    Status(&'a str),
    /// `done` of `total` units of a stage are finished.
    Progress {
        /// What is being done.
        stage: &'a str,
        /// Units finished.
        done: u64,
        /// Units in all.
        total: u64,
    },
}

type Observer = dyn Fn(Event<'_>) + Send + Sync;

/// Threads, a memory budget and an observer, shared by the calls of one piece of work.
///
/// Resident memory belongs to the process, so the job made last sets the budget for all.
pub struct Job {
    pool: rayon::ThreadPool,
    observer: Box<Observer>,
    stop: Arc<AtomicBool>,
    /// Each note, with the mark of the fit that took it for a note on its inputs.
    notes: Mutex<Vec<(Option<u64>, String)>>,
    /// While this is set, notes are mere details.
    is_muted: AtomicBool,
    cluster: Box<dyn Cluster>,
    /// With whether the user has been told that it outgrew the budget.
    scratch_in_memory: Option<(ScratchInMemory, AtomicBool)>,
}

impl Job {
    /// Starts the threads and sets the budget. A budget too small to work in is refused.
    pub fn new(resources: &Resources) -> Result<Self> {
        if resources.threads == Some(0) {
            return Err(Error::usage("--threads must be at least 1"));
        }
        let threads = budget::configure(resources)?;
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().map_err(|error| {
                Error::new(ErrorKind::System, format!("cannot start {threads} threads: {error}"))
                    .advise("lower --threads")
            })?;
        Ok(Self {
            pool,
            observer: Box::new(|_| {}),
            stop: Arc::default(),
            notes: Mutex::default(),
            is_muted: AtomicBool::new(false),
            cluster: Box::new(Alone),
            scratch_in_memory: ScratchInMemory::find()
                .map(|scratch| (scratch, AtomicBool::new(false))),
        })
    }

    /// Sends events to `observer`, from any thread. The library itself never prints.
    pub fn observed_by(mut self, observer: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        self.observer = Box::new(observer);
        self
    }

    /// Set this flag to make running calls return [`ErrorKind::Interrupted`] soon.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.stop)
    }

    /// Joins the MPI job that started this process. Every rank must then call
    /// [`fit`](crate::fit) alike, and each reads only its share of the rows. Converting and
    /// predicting are shared if their options say `across_ranks`.
    #[cfg(feature = "mpi")]
    pub fn across_mpi_ranks(mut self) -> Result<Self> {
        self.cluster = Box::new(crate::cluster::mpi::Mpi::join(self.stop_flag())?);
        Ok(self)
    }

    /// After an error, ends all ranks of an MPI job with this exit code, since the others would
    /// wait for this one for ever. In a single process it does nothing.
    pub fn abort_ranks(&self, code: i32) {
        self.cluster.abort(code);
    }

    /// How many processes share the job: 1, unless it has joined an MPI job.
    pub fn ranks(&self) -> usize {
        self.cluster.size()
    }

    pub(crate) fn cluster(&self) -> &dyn Cluster {
        &*self.cluster
    }

    pub(crate) fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Runs `work` so that rayon calls inside it use this job's threads.
    pub(crate) fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.install(work)
    }

    pub(crate) fn check(&self) -> Result<()> {
        // Other ranks go on until the first has saved its checkpoint and ends them.
        if self.stop.load(Ordering::Relaxed) && self.cluster.rank() == 0 {
            return Err(Error::new(ErrorKind::Interrupted, "stopped on request"));
        }
        if let Some((scratch, is_told)) = &self.scratch_in_memory
            && !is_told.load(Ordering::Relaxed)
            && let Some(text) = scratch.excess()
            && !is_told.swap(true, Ordering::Relaxed)
        {
            // A model does not keep this note, since resources must not change its bytes.
            (self.observer)(Event::Note(&text));
        }
        Ok(())
    }

    pub(crate) fn note(&self, text: impl Into<String>) {
        let text = text.into();
        if self.is_muted.load(Ordering::Relaxed) {
            return self.detail(text);
        }
        (self.observer)(Event::Note(&text));
        self.notes.lock().unwrap_or_else(PoisonError::into_inner).push((None, text));
    }

    /// Runs `work` on the inputs with this `mark`. Returns its result with the notes from reading
    /// those inputs and its own, and without those of any earlier work.
    pub(crate) fn with_notes<T>(&self, mark: u64, work: impl FnOnce() -> T) -> (T, Vec<String>) {
        let notes = || self.notes.lock().unwrap_or_else(PoisonError::into_inner);
        notes().iter_mut().for_each(|(owner, _)| *owner = owner.or(Some(mark)));
        let (result, mut seen) = (work(), HashSet::new());
        let mut notes = notes();
        let own = notes.iter().filter(|(owner, _)| owner.is_none_or(|owner| owner == mark));
        let own = own.map(|(_, text)| text).filter(|text| seen.insert(*text)).cloned().collect();
        notes.retain(|(owner, _)| owner.is_some());
        (result, own)
    }

    /// Runs work that repeats other work on a part of the data, and would repeat its notes.
    pub(crate) fn muted<T>(&self, work: impl FnOnce() -> T) -> T {
        let was_muted = self.is_muted.swap(true, Ordering::Relaxed);
        let result = work();
        self.is_muted.store(was_muted, Ordering::Relaxed);
        result
    }

    /// Every note so far.
    pub(crate) fn notes(&self) -> Vec<String> {
        let notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner);
        notes.iter().map(|(_, text)| text.clone()).collect()
    }

    pub(crate) fn log(&self, text: impl AsRef<str>) {
        (self.observer)(Event::Log(text.as_ref()));
    }

    pub(crate) fn detail(&self, text: impl AsRef<str>) {
        (self.observer)(Event::Detail(text.as_ref()));
    }

    pub(crate) fn status(&self, text: impl AsRef<str>) {
        (self.observer)(Event::Status(text.as_ref()));
    }

    pub(crate) fn progress(&self, stage: &str, done: u64, total: u64) {
        (self.observer)(Event::Progress { stage, done, total });
    }
}
