//! Stores made from large Parquet inputs, kept so that the next job need not make them again.
//!
//! An entry is a store named `PLACE-IDENTITY`, after where its input lies and what it holds,
//! beside a file with the notes of its conversion. Removing one never harms a job that has it open.

use std::cmp::Reverse;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::staging::{Staging, remove_folder};
use super::writer::Destination;
use super::{Store, identity};
use crate::error::{ErrorKind, OnFile, Result};
use crate::input::ReadOptions;
use crate::job::Job;
use crate::stream::budget;

/// A smaller input is converted in a fraction of a second.
const SMALLEST_INPUT: u64 = 16 << 20;
const MOST_ENTRIES: usize = 8;
/// The two newest entries, which may be one job's X and Y, are kept whatever their size.
const MOST_BYTES: u64 = 20 << 30;

/// The cached store of `input`, which `build` makes if need be. Without a usable cache it is
/// made in scratch files.
pub(super) fn open(
    input: &Path,
    options: &ReadOptions,
    build: impl Fn(Destination<'_>) -> Result<Store>,
    job: &Job,
) -> Result<Store> {
    let Some(entry) = entry_of(input, options) else { return build(Destination::Scratch) };
    match reuse(&entry, job) {
        Ok(store) => {
            job.log(format!("{} is unchanged: reusing {}", input.display(), entry.display()));
            return Ok(store);
        }
        Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
        Err(_) => {}
    }
    let Ok(staging) = Staging::claim(&entry) else { return build(Destination::Scratch) };
    evict(&entry);
    let earlier_notes = job.notes().len();
    let store = match build(Destination::Folder(&staging.new_store())) {
        Err(error) if error.kind() == ErrorKind::System => {
            job.log(format!("going on without the cache: {error}"));
            drop(staging);
            return build(Destination::Scratch);
        }
        built => built?,
    };
    let notes = serde_json::Value::from(job.notes().split_off(earlier_notes)).to_string();
    if entry_of(input, options).as_ref() == Some(&entry)
        && fs::write(notes_of(&entry), notes).is_ok()
        && staging.commit().is_ok()
    {
        job.log(format!("kept the store of {} in {}", input.display(), entry.display()));
        evict(&entry);
    }
    Ok(store)
}

fn entry_of(input: &Path, options: &ReadOptions) -> Option<PathBuf> {
    if parquet_bytes(input, 8) < SMALLEST_INPUT {
        return None;
    }
    let variable = |name| std::env::var_os(name).filter(|text| !text.is_empty()).map(PathBuf::from);
    let folder = match budget::chosen_work_dir() {
        Some(work_dir) => work_dir.join("sgimc-stream-cache"),
        None => variable("XDG_CACHE_HOME")
            .or_else(|| Some(variable("HOME")?.join(".cache")))?
            .join("sgimc-stream"),
    };
    let identity = identity::of_input(&[input.to_owned()], options)?;
    let place = format!("{:?}{options:?}", input.canonicalize().ok()?);
    fs::create_dir_all(&folder).ok()?;
    Some(folder.join(format!("{:016x}-{identity}", xxhash_rust::xxh3::xxh3_64(place.as_bytes()))))
}

/// The size of a Parquet file, or of all those within `depth` levels of a folder.
fn parquet_bytes(path: &Path, depth: usize) -> u64 {
    if let (Ok(entries), 1..) = (path.read_dir(), depth) {
        return entries.flatten().map(|entry| parquet_bytes(&entry.path(), depth - 1)).sum();
    }
    let mut magic = [0; 4];
    let is_parquet = path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && magic == *b"PAR1";
    path.metadata().ok().filter(|_| is_parquet).map_or(0, |facts| facts.len())
}

fn notes_of(entry: &Path) -> PathBuf {
    entry.with_extension("notes")
}

/// The notes are said again, so that a model is the same whether or not the cache was used.
fn reuse(entry: &Path, job: &Job) -> Result<Store> {
    let read = |bytes: Vec<u8>| Ok(serde_json::from_slice::<Vec<String>>(&bytes)?);
    let notes = fs::read(notes_of(entry)).and_then(read).on_file(entry)?;
    let store = Store::open_folder(entry)?;
    store.verify(job)?;
    notes.into_iter().for_each(|note| job.note(note));
    let _ = File::open(entry).and_then(|folder| folder.set_modified(SystemTime::now()));
    Ok(store)
}

/// Removes what killed jobs left, the stores of earlier contents of the same input, and the
/// entries that were used longest ago.
fn evict(newest: &Path) {
    let place = |entry: &Path| entry.file_name()?.to_str()?.get(..16).map(str::to_owned);
    let Some(Ok(listing)) = newest.parent().map(fs::read_dir) else { return };
    let mut entries = Vec::new();
    for path in listing.flatten().map(|entry| entry.path()) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let staged = name.strip_prefix('.').and_then(|name| name.strip_suffix(".partial"));
        match staged {
            Some(name) if is_entry_name(name) => drop(Staging::claim(&path.with_file_name(name))),
            None if is_entry_name(&name) => entries.push(path),
            _ => {}
        }
    }
    entries.sort_by_cached_key(|entry| {
        Reverse((entry == newest, entry.metadata().and_then(|facts| facts.modified()).ok()))
    });
    let mut total = 0;
    for (age, entry) in entries.iter().enumerate() {
        let files = entry.read_dir().into_iter().flatten().flatten();
        total += files.filter_map(|file| Some(file.metadata().ok()?.len())).sum::<u64>();
        let surplus = age >= MOST_ENTRIES || (age >= 2 && total > MOST_BYTES);
        if entry != newest && (surplus || place(entry) == place(newest)) {
            let _ = fs::remove_file(notes_of(entry));
            let _ = remove_folder(entry);
        }
    }
}

fn is_entry_name(name: &str) -> bool {
    let hex = |text: &str, length| text.len() == length && u128::from_str_radix(text, 16).is_ok();
    name.split_once('-').is_some_and(|(place, identity)| hex(place, 16) && hex(identity, 32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eviction_keeps_the_recent_entries_and_whatever_is_not_ours() {
        let cache = tempfile::tempdir().unwrap();
        let entry =
            |place: u64, contents: u64| cache.path().join(format!("{place:016x}-{contents:032x}"));
        for place in 0..12 {
            fs::create_dir(entry(place, 0)).unwrap();
            let used = SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(place);
            File::open(entry(place, 0)).unwrap().set_modified(used).unwrap();
        }
        fs::create_dir(entry(11, 1)).unwrap();
        fs::create_dir(cache.path().join("theirs")).unwrap();
        let abandoned = cache.path().join(format!(".{:016x}-{:032x}.partial", 20, 0));
        fs::create_dir_all(abandoned.join("new")).unwrap();
        evict(&entry(11, 1));
        let kept: Vec<_> = (0..12).filter(|&place| entry(place, 0).exists()).collect();
        assert_eq!(kept, [5, 6, 7, 8, 9, 10]);
        assert!(entry(11, 1).exists() && cache.path().join("theirs").exists());
        assert!(!abandoned.exists());
    }
}
