//! A name for an input that changes whenever its files or its options do.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde_json::Value;
use xxhash_rust::xxh3::Xxh3;

use crate::input::ReadOptions;

/// Deeper folders are probably a loop of links.
const DEEPEST: usize = 32;

/// There is none for an input that cannot be recognised again, such as a pipe.
pub(super) fn of_input(paths: &[PathBuf], options: &ReadOptions) -> Option<String> {
    let options = serde_json::to_value(options).ok()?;
    let mut hash = Xxh3::new();
    let version = (env!("CARGO_PKG_VERSION"), super::manifest::VERSION);
    hash.update(format!("{version:?}{options}").as_bytes());
    for path in paths {
        add_files(&path.canonicalize().ok()?, 0, &mut hash)?;
        // PLINK keeps its names beside the file that the user gives.
        for companion in ["bim", "fam"].map(|end| path.with_extension(end)) {
            if companion.is_file() {
                add_files(&companion, 0, &mut hash)?;
            }
        }
    }
    add_named_files(&options, &mut hash)?;
    Some(format!("{:032x}", hash.digest128()))
}

fn add_files(path: &Path, depth: usize, hash: &mut Xxh3) -> Option<()> {
    let facts = path.metadata().ok()?;
    if facts.is_file() {
        // Unlike the time of modification, that of the last change cannot be set back.
        let times = [facts.mtime(), facts.mtime_nsec(), facts.ctime(), facts.ctime_nsec()];
        hash.update(format!("{path:?}{}{times:?}", facts.len()).as_bytes());
        return Some(());
    }
    if depth == DEEPEST {
        return None;
    }
    let entries = path.read_dir().ok()?.map(|entry| Some(entry.ok()?.file_name()));
    let mut names: Vec<_> = entries.collect::<Option<_>>()?;
    names.retain(|name| !name.as_encoded_bytes().starts_with(b"."));
    names.sort();
    names.iter().try_for_each(|name| add_files(&path.join(name), depth + 1, hash))
}

/// Options name further files, such as lists of names.
fn add_named_files(option: &Value, hash: &mut Xxh3) -> Option<()> {
    match option {
        Value::String(path) if Path::new(path).is_file() => add_files(Path::new(path), 0, hash),
        Value::Object(all) => all.values().try_for_each(|value| add_named_files(value, hash)),
        _ => Some(()),
    }
}
