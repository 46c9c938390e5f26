//! The memory budget of the process, and how it is divided.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::file_system::{bytes_used, is_in_memory};
use super::throttle::Throttle;
use crate::error::{Error, OnFile, Result};

pub(crate) const MIB: usize = 1 << 20;
/// The program's code, its stacks and its small allocations.
const BASE: usize = 32 * MIB;
/// The batches and blocks that one thread has in hand.
const PER_THREAD: usize = 16 * MIB;

/// Systems that keep their temporary folder in memory keep this one on disk.
const DISK_TEMP: &str = "/var/tmp";

static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);
static HEAP_SHARE: AtomicUsize = AtomicUsize::new(usize::MAX);
static THREADS: AtomicUsize = AtomicUsize::new(1);
static HEAP_USED: AtomicUsize = AtomicUsize::new(0);
/// The folder for scratch files, and whether the user gave it.
static WORK_DIR: Mutex<Option<(PathBuf, bool)>> = Mutex::new(None);

/// What a job may use. None of it changes a result.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Resources {
    /// Bound on the resident memory of the process, in bytes. By default it follows the machine.
    pub memory: Option<u64>,
    /// Worker threads. By default, one for each core.
    pub threads: Option<usize>,
    /// Where scratch files go. By default, a temporary folder of the system that is on disk.
    pub work_dir: Option<PathBuf>,
}

/// Sets the budget, and returns the number of threads that it allows.
pub(crate) fn configure(resources: &Resources) -> Result<usize> {
    let limit = resources.memory.map_or_else(default_limit, |bytes| bytes as usize);
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let affordable = (limit.saturating_sub(BASE) / PER_THREAD).max(1);
    let threads = resources.threads.unwrap_or(cores.min(affordable));
    let smallest = threads.saturating_mul(PER_THREAD).saturating_add(BASE);
    if limit < smallest {
        return Err(Error::usage(format!(
            "a budget of {} is too small for {threads} thread(s)",
            show_bytes(limit as u64)
        ))
        .advise(format!("pass --memory {}M or more", smallest / MIB)));
    }
    if let Some(folder) = &resources.work_dir {
        std::fs::create_dir_all(folder).on_file(folder)?;
    }
    LIMIT.store(limit, Relaxed);
    THREADS.store(threads.max(1), Relaxed);
    // The rest is for mapped pages, which can be handed back at any time.
    HEAP_SHARE.store((limit - smallest) / 4 * 3 + 4 * MIB, Relaxed);
    *WORK_DIR.lock().unwrap_or_else(PoisonError::into_inner) =
        resources.work_dir.clone().map(|folder| (folder, true));
    Ok(threads)
}

/// The bound on resident memory, in bytes.
pub(crate) fn limit() -> usize {
    LIMIT.load(Relaxed)
}

/// The threads that share it.
pub(super) fn threads() -> usize {
    THREADS.load(Relaxed)
}

/// Bytes that arrays may still take from the heap.
pub(crate) fn heap_left() -> usize {
    HEAP_SHARE.load(Relaxed).saturating_sub(HEAP_USED.load(Relaxed))
}

/// What a line of a table of names takes beside its text, with the maps that a fit makes of it.
const TABLE_LINE: usize = 256;

/// The memory that a table of names takes. Such tables cannot spill.
pub(crate) fn table_bytes(lines: usize, text: usize) -> usize {
    lines * TABLE_LINE + text
}

/// Refuses tables that would take over half of the heap, and names a budget that holds them.
pub(crate) fn allow_tables(bytes: usize) -> Result<()> {
    let share = HEAP_SHARE.load(Relaxed);
    if 2 * bytes <= share {
        return Ok(());
    }
    let needed = (limit() + (2 * bytes - share) / 3 * 4).div_ceil(MIB) + 1;
    Err(Error::usage(format!(
        "the tables of names take {} of memory, which is too much of the budget",
        show_bytes(bytes as u64)
    ))
    .advise(format!("pass --memory {needed}M or more")))
}

/// A claim on the heap's share of the budget, given back on drop.
#[derive(Debug, Default)]
pub(crate) struct Claim(usize);

impl Claim {
    pub fn try_new(bytes: usize) -> Option<Self> {
        let claim = Self::force(bytes);
        (HEAP_USED.load(Relaxed) <= HEAP_SHARE.load(Relaxed)).then_some(claim)
    }

    pub fn force(bytes: usize) -> Self {
        HEAP_USED.fetch_add(bytes, Relaxed);
        Self(bytes)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        HEAP_USED.fetch_sub(self.0, Relaxed);
    }
}

/// The folder that the user gave for scratch files.
pub(crate) fn chosen_work_dir() -> Option<PathBuf> {
    let settled = WORK_DIR.lock().unwrap_or_else(PoisonError::into_inner).clone();
    settled.and_then(|(folder, is_chosen)| is_chosen.then_some(folder))
}

pub(crate) fn work_dir() -> PathBuf {
    let mut settled = WORK_DIR.lock().unwrap_or_else(PoisonError::into_inner);
    settled.get_or_insert_with(|| (default_work_dir(), false)).0.clone()
}

fn default_work_dir() -> PathBuf {
    let (usual, on_disk) = (std::env::temp_dir(), Path::new(DISK_TEMP));
    let is_better = || {
        !is_in_memory(on_disk) && rustix::fs::access(on_disk, rustix::fs::Access::WRITE_OK).is_ok()
    };
    if is_in_memory(&usual) && is_better() { on_disk.to_owned() } else { usual }
}

/// A scratch folder whose files take memory, with what it held when the job began.
pub(crate) struct ScratchInMemory(PathBuf, u64);

impl ScratchInMemory {
    pub fn find() -> Option<Self> {
        let folder = work_dir();
        is_in_memory(&folder).then(|| bytes_used(&folder)).map(|before| Self(folder, before))
    }

    /// What to tell the user, once those files and the process together are over the budget.
    pub fn excess(&self) -> Option<String> {
        // Asking a file system how full it is takes a system call.
        thread_local!(static LOOKS: Throttle = Throttle::new(Duration::from_millis(2)));
        if !LOOKS.with(Throttle::is_due) {
            return None;
        }
        let scratch = bytes_used(&self.0).saturating_sub(self.1);
        (scratch as usize + HEAP_USED.load(Relaxed) + BASE > limit()).then(|| {
            format!(
                "{} is held in memory, and its {} of scratch files take the job past its budget of {}; pass --work-dir with a folder on a disk",
                self.0.display(),
                show_bytes(scratch),
                show_bytes(limit() as u64)
            )
        })
    }
}

/// A file with no name, so that the system removes it even when the process is killed.
pub(crate) fn scratch_file() -> Result<File> {
    let folder = work_dir();
    tempfile::tempfile_in(&folder).on_file(&folder)
}

/// Half of the machine, or four fifths of a tighter limit that the process runs under.
fn default_limit() -> usize {
    let field = |file: &str, label: &str| -> Option<usize> {
        let text = std::fs::read_to_string(file).ok()?;
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split_whitespace().next()?.parse().ok()
    };
    let machine = field("/proc/meminfo", "MemTotal:").map_or(4096 * MIB, |kib| kib * 1024 / 2);
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let imposed = [
        cgroup_limit(&groups, Path::new("/sys/fs/cgroup")),
        field("/proc/self/limits", "Max data size"),
        slurm_limit(|name| std::env::var(name).ok()?.parse().ok()),
    ];
    imposed.into_iter().flatten().map(|bytes| bytes / 5 * 4).fold(machine, usize::min)
}

/// This task's share of what Slurm has granted on the node, which not every cluster enforces by a cgroup.
fn slurm_limit(variable: impl Fn(&str) -> Option<usize>) -> Option<usize> {
    let tasks = variable("SLURM_NTASKS_PER_NODE").unwrap_or(1).max(1);
    let by_cpus =
        || Some(variable("SLURM_MEM_PER_CPU")? * variable("SLURM_CPUS_PER_TASK").unwrap_or(1));
    let granted = variable("SLURM_MEM_PER_NODE").map(|node| node / tasks).or_else(by_cpus)?;
    // `--mem=0` asks for all of the node.
    (granted > 0).then(|| granted.saturating_mul(MIB))
}

/// The tightest memory limit of the process's control groups and their ancestors.
fn cgroup_limit(groups: &str, root: &Path) -> Option<usize> {
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, files) = match controllers {
            // Past `memory.high` a job is not killed, but slowed to a crawl.
            "" => (root.to_owned(), &["memory.max", "memory.high"][..]),
            list if list.split(',').any(|name| name == "memory") => {
                (root.join("memory"), &["memory.limit_in_bytes"][..])
            }
            _ => return None,
        };
        let ancestors = Path::new(group.trim_start_matches('/')).ancestors();
        let paths = ancestors.flat_map(|group| files.iter().map(move |file| group.join(file)));
        paths
            .filter_map(|path| std::fs::read_to_string(root.join(path)).ok()?.trim().parse().ok())
            .min()
    });
    limits.min()
}

/// A size as people read it, in the units that `--memory` takes.
pub(crate) fn show_bytes(bytes: u64) -> String {
    let units = [(40, "T"), (30, "G"), (20, "M"), (10, "K")];
    match units.into_iter().find(|(shift, _)| bytes >> shift > 0) {
        Some((shift, unit)) => format!("{:.1}{unit}", bytes as f64 / (1u64 << shift) as f64),
        None => format!("{bytes} bytes"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_gets_its_share_of_what_slurm_granted() {
        let limit = |variables: &[(&str, usize)]| {
            slurm_limit(|name| variables.iter().find(|it| it.0 == name).map(|it| it.1))
        };
        let node = ("SLURM_MEM_PER_NODE", 8000);
        assert_eq!(limit(&[node]), Some(8000 * MIB));
        assert_eq!(limit(&[node, ("SLURM_NTASKS_PER_NODE", 4)]), Some(2000 * MIB));
        assert_eq!(
            limit(&[("SLURM_MEM_PER_CPU", 500), ("SLURM_CPUS_PER_TASK", 3)]),
            Some(1500 * MIB)
        );
        assert_eq!([limit(&[("SLURM_MEM_PER_NODE", 0)]), limit(&[])], [None; 2]);
    }

    #[test]
    fn the_tightest_ancestor_limits_a_cgroup() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("slurm/memory.max", "1000\n"),
            ("slurm/job/memory.max", "max\n"),
            ("slurm/soft/memory.high", "900\n"),
            ("memory/old/memory.limit_in_bytes", "700\n"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        assert_eq!(cgroup_limit("0::/slurm/job\n", root.path()), Some(1000));
        assert_eq!(cgroup_limit("0::/slurm/soft\n", root.path()), Some(900));
        assert_eq!(cgroup_limit("4:cpu,memory:/old\n", root.path()), Some(700));
        assert_eq!(cgroup_limit("0::/\n", root.path()), None);
    }
}
