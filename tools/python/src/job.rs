//! Runs the library's calls without the GIL, while the calling thread stays awake for Ctrl-C.

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;
use sgimc_stream::{Event, Resources};

use crate::errors::exception;
use crate::wording::in_python;

const WAKE_EVERY: Duration = Duration::from_millis(50);
/// As large as that of the main thread, on which the command line does the same work.
const STACK_BYTES: usize = 8 << 20;

/// Events wait here, so that the library's threads never need the GIL.
#[derive(Default)]
struct Mailbox {
    /// The listener's method, and its text.
    lines: Vec<(&'static str, String)>,
    progress: Option<(String, u64, u64)>,
}

/// Threads, a memory budget, and a listener with the methods `note`, `log` and `progress`.
#[pyclass(frozen, module = "sgimc_stream._native")]
pub struct Job {
    job: sgimc_stream::Job,
    mailbox: Arc<Mutex<Mailbox>>,
    listener: Py<PyAny>,
}

#[pymethods]
impl Job {
    #[new]
    fn new(
        memory: Option<u64>,
        threads: Option<usize>,
        work_dir: Option<PathBuf>,
        listener: Py<PyAny>,
    ) -> PyResult<Self> {
        let mut resources = Resources::default();
        (resources.memory, resources.threads, resources.work_dir) = (memory, threads, work_dir);
        let mailbox = Arc::new(Mutex::new(Mailbox::default()));
        let inlet = Arc::clone(&mailbox);
        let job =
            sgimc_stream::Job::new(&resources).map_err(exception)?.observed_by(move |event| {
                let mut mailbox = inlet.lock().unwrap_or_else(PoisonError::into_inner);
                match event {
                    Event::Note(text) => mailbox.lines.push(("note", in_python(text))),
                    Event::Log(text) | Event::Detail(text) => {
                        mailbox.lines.push(("log", text.to_owned()))
                    }
                    Event::Progress { stage, done, total } => {
                        mailbox.progress = Some((stage.to_owned(), done, total));
                    }
                    _ => {}
                }
            });
        Ok(Self { job, mailbox, listener })
    }
}

impl Job {
    /// Does `work` on another thread. If a signal handler or the listener raises meanwhile, the
    /// work is stopped, which lets a fit write its checkpoint, and that exception is passed on.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&sgimc_stream::Job) -> sgimc_stream::Result<T> + Send,
    ) -> PyResult<T> {
        thread::scope(|scope| {
            let (running, mut ended) = mpsc::channel::<()>();
            let worker =
                thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
                    let _hangs_up_on_any_exit = running;
                    work(&self.job)
                })?;
            let raised = loop {
                let ended = &mut ended;
                let waited = py.detach(move || ended.recv_timeout(WAKE_EVERY));
                let heard = py.check_signals().and_then(|()| self.deliver(py));
                if heard.is_err() || waited == Err(RecvTimeoutError::Disconnected) {
                    break heard.inspect_err(|_| self.job.stop_flag().store(true, Relaxed));
                }
            };
            let outcome = py.detach(|| worker.join());
            let outcome = outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            raised?;
            outcome.map_err(exception)
        })
    }

    fn deliver(&self, py: Python<'_>) -> PyResult<()> {
        let Mailbox { lines, progress } =
            std::mem::take(&mut *self.mailbox.lock().unwrap_or_else(PoisonError::into_inner));
        for (method, text) in lines {
            self.listener.call_method1(py, method, (text,))?;
        }
        progress.map_or(Ok(()), |state| self.listener.call_method1(py, "progress", state).map(drop))
    }
}
