//! Files that appear whole or not at all.

use std::fs::{File, Permissions, TryLockError};
use std::io::{BufWriter, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempPath};

use super::file_system::sync_folder;
use crate::error::{Error, OnFile, Result};

const RANDOM_LETTERS: usize = 6;
const SUFFIX: &str = ".partial";
/// The kernel follows no more links than this either.
const MOST_LINKS: usize = 40;

/// A file written beside its target and renamed into place by [`Output::commit`].
/// Dropping it leaves the target as it was. If the process is killed, the next writer of the same
/// target removes what it left. A pipe or a device is written directly.
pub(crate) struct Output {
    writer: BufWriter<File>,
    /// The file being written, and the one that it will replace, behind any links.
    renaming: Option<(TempPath, PathBuf)>,
    target: PathBuf,
}

impl Output {
    pub fn create(target: &Path) -> Result<Self> {
        if target.is_dir() {
            return Err(Error::input("this is a folder").in_file(target).advise("name a file"));
        }
        let (file, renaming) = open(target).on_file(target)?;
        Ok(Self {
            writer: BufWriter::with_capacity(256 << 10, file),
            renaming,
            target: target.to_owned(),
        })
    }

    pub fn commit(self) -> Result<()> {
        let Self { writer, renaming, target } = self;
        let file = writer.into_inner().map_err(|error| error.into_error()).on_file(&target)?;
        let Some((partial, place)) = renaming else { return Ok(()) };
        file.sync_all().on_file(&target)?;
        partial.persist(&place).map_err(|error| error.error).on_file(&target)?;
        sync_folder(folder_of(&place)).on_file(&target)
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.writer.flush()
    }
}

/// `path`, and each place that its links lead to in turn. The last may not exist yet.
fn through_links(path: &Path) -> impl Iterator<Item = PathBuf> {
    let follow = |link: &PathBuf| Some(folder_of(link).join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MOST_LINKS)
}

/// Whether `path` is a pipe, a device, or a descriptor that the caller has opened for us.
pub fn is_stream(path: &Path) -> bool {
    let is_descriptor = |place: PathBuf| {
        let folder = folder_of(&place).canonicalize().unwrap_or_default();
        folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"))
    };
    path.metadata()
        .is_ok_and(|it| !it.is_dir() && (!it.is_file() || through_links(path).any(is_descriptor)))
}

fn open(target: &Path) -> std::io::Result<(File, Option<(TempPath, PathBuf)>)> {
    if target == Path::new("/dev/stdout") {
        return Ok((std::io::stdout().as_fd().try_clone_to_owned()?.into(), None));
    } else if is_stream(target) {
        return Ok((File::options().append(true).open(target)?, None));
    }
    let place = through_links(target).last().unwrap_or_default();
    let earlier = match place.metadata() {
        Err(error) if place.is_symlink() => return Err(error),
        earlier => earlier.ok(),
    };
    let prefix = format!(".{}.", place.file_name().unwrap_or_default().to_string_lossy());
    remove_abandoned(folder_of(&place), &prefix);
    let mode = earlier.as_ref().map_or(0o666, |earlier| earlier.mode() & 0o777);
    let (file, partial) = create_locked(folder_of(&place), &prefix, mode)?.into_parts();
    if let Some(earlier) = earlier {
        // Only some users, and some file systems, can. The mode is then no looser than it was.
        let _ = fchown(&file, Some(earlier.uid()), Some(earlier.gid()))
            .or_else(|_| fchown(&file, None, Some(earlier.gid())));
        let _ = file.set_permissions(Permissions::from_mode(mode));
    }
    Ok((file, Some((partial, place))))
}

/// The lock shows other writers that the file is not abandoned.
fn create_locked(folder: &Path, prefix: &str, mode: u32) -> std::io::Result<NamedTempFile> {
    loop {
        let file = tempfile::Builder::new()
            .prefix(prefix)
            .rand_bytes(RANDOM_LETTERS)
            .suffix(SUFFIX)
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(folder)?;
        // Another writer may have taken it for abandoned before we could lock it.
        let is_taken = matches!(file.as_file().try_lock(), Err(TryLockError::WouldBlock));
        if !is_taken && file.as_file().metadata()?.nlink() > 0 {
            return Ok(file);
        }
    }
}

fn remove_abandoned(folder: &Path, prefix: &str) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name();
        let letters =
            name.to_str().and_then(|name| name.strip_prefix(prefix)?.strip_suffix(SUFFIX));
        if letters.is_some_and(|letters| letters.len() == RANDOM_LETTERS)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::options().write(true).open(entry.path())
            && file.try_lock().is_ok()
        {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_removes_what_a_killed_one_left_and_spares_a_live_one() {
        let folder = tempfile::tempdir().unwrap();
        let [target, abandoned, unrelated] =
            ["a.csv", ".a.csv.Xy12Zw.partial", ".a.csv.old.partial"]
                .map(|name| folder.path().join(name));
        [&abandoned, &unrelated].iter().for_each(|path| std::fs::write(path, "half").unwrap());
        let mut first = Output::create(&target).unwrap();
        assert!(!abandoned.exists() && unrelated.exists());
        first.write_all(b"first").unwrap();
        Output::create(&target).unwrap().commit().unwrap();
        first.commit().unwrap();
        assert_eq!(std::fs::read(&target).unwrap(), b"first");
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }
}
