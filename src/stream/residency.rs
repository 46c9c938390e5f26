//! Keeps mapped pages from pushing resident memory past the budget.
//!
//! Every mapping of a file is a [`Mapping`]. Dropping its pages loses nothing, because they stay
//! in the page cache or on disk, so any thread may do it at any time.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::ops::{Deref, Range};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

use super::budget::{self, MIB};
use super::throttle::Throttle;

/// What one page fault can bring in, since the kernel maps a page's neighbours too.
const FAULT_AROUND: usize = 64 << 10;
/// A thread looks at resident memory after touching this much, or more while there is much room.
const LOOK_EVERY: usize = MIB;
const LOOK_AT_LEAST_EVERY: usize = 16 * MIB;

static MAPPINGS: Mutex<Vec<Weak<MmapRaw>>> = Mutex::new(Vec::new());
static MAPPED_BYTES: AtomicUsize = AtomicUsize::new(0);
/// What was resident after the pages were last dropped.
static LEFT_RESIDENT: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// What this thread may still touch before it looks again.
    static ALLOWANCE: Cell<usize> = const { Cell::new(0) };
}

/// A shared mapping of a whole file, whose pages count against the budget.
#[derive(Debug)]
pub(crate) struct Mapping(Arc<MmapRaw>);

impl Mapping {
    /// Maps a file that is never changed in place.
    pub fn read_only(file: &File) -> std::io::Result<Self> {
        Ok(Self::register(MmapOptions::new().map_raw_read_only(file)?))
    }

    /// Maps a scratch file that nothing else can open.
    pub(super) fn writable(file: &File) -> std::io::Result<Self> {
        let map = MmapRaw::map_raw(file)?;
        // Read-ahead would build huge pages, and one fault would then bring in megabytes.
        let _ = map.advise(Advice::Random);
        Ok(Self::register(map))
    }

    fn register(map: MmapRaw) -> Self {
        let map = Arc::new(map);
        MAPPED_BYTES.fetch_add(map.len(), Relaxed);
        let mut mappings = MAPPINGS.lock().unwrap_or_else(PoisonError::into_inner);
        mappings.retain(|other| other.strong_count() > 0);
        mappings.push(Arc::downgrade(&map));
        if is_tight() {
            start_watchdog();
        }
        Self(map)
    }

    /// Only for a mapping made by [`Mapping::writable`].
    pub(super) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the mapping is writable and this long, and `&mut self` makes the slice unique.
        unsafe { std::slice::from_raw_parts_mut(self.0.as_mut_ptr(), self.0.len()) }
    }

    /// Starts reading `bytes` from disk into the page cache, which does not make them resident.
    pub fn read_ahead(&self, bytes: Range<usize>) {
        // The kernel reads only so much for one request.
        for start in bytes.clone().step_by(MIB) {
            let _ = self.0.advise_range(Advice::WillNeed, start, MIB.min(bytes.end - start));
        }
    }

    #[cfg(test)]
    pub(super) fn release(&self) {
        drop_pages(&self.0);
    }
}

impl Deref for Mapping {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the mapping is this long and outlives the slice. Our files are replaced by
        // renaming and never rewritten, so the bytes do not change under it.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr(), self.0.len()) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        MAPPED_BYTES.fetch_sub(self.0.len(), Relaxed);
    }
}

fn drop_pages(map: &MmapRaw) {
    // SAFETY: the mapping is shared and backed by a file, so the next access reads back the same
    // bytes, including those written through it.
    let _ = unsafe { map.unchecked_advise(UncheckedAdvice::DontNeed) };
}

/// Whether the mapped files, if all resident, could break the budget.
#[inline]
fn is_tight() -> bool {
    MAPPED_BYTES.load(Relaxed) > budget::limit() / 16
}

/// Call this in any loop over data that may be mapped, with the bytes about to be touched.
#[inline]
pub(crate) fn pace(bytes: usize) {
    if is_tight() {
        let left = ALLOWANCE.get().checked_sub(bytes);
        ALLOWANCE.set(left.unwrap_or_else(relieve));
    }
}

/// Like [`pace`], for one access at a random place.
#[inline]
pub(crate) fn pace_jump() {
    pace(FAULT_AROUND);
}

/// Drops the mapped pages if memory is near the budget. Returns what a thread may touch next.
#[cold]
fn relieve() -> usize {
    let limit = budget::limit();
    let headroom = (limit / 8).max(16 * MIB);
    // Under a small budget the program alone can be past that mark, and dropping would never rest.
    let worth_dropping = (LEFT_RESIDENT.load(Relaxed) + 2 * LOOK_EVERY).min(limit - headroom / 2);
    let mark = limit.saturating_sub(headroom).max(worth_dropping);
    let resident = resident_bytes().unwrap_or(mark);
    if resident > mark {
        // Other threads wait here, so that they do not fault pages in while these go.
        let mappings = MAPPINGS.lock().unwrap_or_else(PoisonError::into_inner);
        for map in mappings.iter().filter_map(Weak::upgrade) {
            drop_pages(&map);
        }
        LEFT_RESIDENT.store(resident_bytes().unwrap_or(0), Relaxed);
    }
    // A thread takes a small part of its share of the room, since callers only estimate their bytes.
    let room = mark.saturating_sub(resident) / budget::threads();
    (room / 8).clamp(LOOK_EVERY, LOOK_AT_LEAST_EVERY)
}

/// Hands the allocator's free pages back to the system, if memory is no longer plentiful. In glibc
/// a freed block of wide alignment is too short for the next of its size, so a gzip decoder for
/// each of thousands of files would otherwise grow the heap past the budget.
pub(crate) fn return_freed_memory() {
    thread_local!(static TRIMS: Throttle = Throttle::new(Duration::from_millis(5)));
    if !TRIMS.with(Throttle::is_due) {
        return;
    }
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if resident_bytes().is_some_and(|resident| resident > (budget::limit() / 2).min(256 * MIB)) {
        // SAFETY: it touches only pages that the allocator holds free, under that one's own locks.
        unsafe { libc::malloc_trim(0) };
    }
}

fn resident_bytes() -> Option<usize> {
    thread_local! {
        /// With the process that opened it: after a fork it still describes the parent.
        static STATM: RefCell<Option<(u32, File)>> = const { RefCell::new(None) };
    }
    let mut text = [0; 128];
    let length = STATM.with_borrow_mut(|opened| {
        let process = std::process::id();
        if opened.as_ref().is_none_or(|opened| opened.0 != process) {
            *opened = Some((process, File::open("/proc/self/statm").ok()?));
        }
        opened.as_ref()?.1.read_at(&mut text, 0).ok()
    })?;
    let pages = std::str::from_utf8(&text[..length]).ok()?.split(' ').nth(1)?;
    // SAFETY: `sysconf` only reads a constant of the system.
    Some(pages.parse::<usize>().ok()? * unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize)
}

/// The net under [`pace`]: it covers plain scans of an array, which fault pages in slowly.
/// Threads do not survive a fork, so each process starts its own.
fn start_watchdog() {
    static WATCHED: AtomicU32 = AtomicU32::new(0);
    if WATCHED.swap(std::process::id(), Relaxed) == std::process::id() {
        return;
    }
    let _ = std::thread::Builder::new().stack_size(128 << 10).spawn(|| {
        loop {
            let tight = is_tight();
            if tight {
                relieve();
            }
            std::thread::sleep(Duration::from_millis(if tight { 1 } else { 20 }));
        }
    });
}
