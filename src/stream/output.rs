//! Files that appear whole or not at all.

use std::fs::{File, Permissions, TryLockError};
use std::io::{BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, OnFile, Result};

const RANDOM_LETTERS: usize = 6;
const SUFFIX: &str = ".partial";

/// A file written beside its target and renamed into place by [`Output::commit`].
/// Dropping it leaves the target as it was. If the process is killed, the next writer of the same
/// target removes what it left.
pub(crate) struct Output {
    writer: BufWriter<NamedTempFile>,
    target: PathBuf,
}

impl Output {
    pub fn create(target: &Path) -> Result<Self> {
        if target.is_dir() {
            return Err(Error::input("this is a folder").in_file(target).advise("name a file"));
        }
        let name = target.file_name().unwrap_or_default().to_string_lossy();
        let prefix = format!(".{name}.");
        remove_abandoned(folder_of(target), &prefix);
        let file = create_locked(folder_of(target), &prefix).on_file(target)?;
        Ok(Self { writer: BufWriter::with_capacity(256 << 10, file), target: target.to_owned() })
    }

    pub fn commit(self) -> Result<()> {
        let Self { writer, target } = self;
        let file = writer.into_inner().map_err(|error| error.into_error()).on_file(&target)?;
        file.as_file().sync_all().on_file(&target)?;
        file.persist(&target).map_err(|error| error.error).on_file(&target)?;
        File::open(folder_of(&target)).and_then(|folder| folder.sync_all()).on_file(&target)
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

/// The lock shows other writers that the file is not abandoned.
fn create_locked(folder: &Path, prefix: &str) -> std::io::Result<NamedTempFile> {
    loop {
        let file = tempfile::Builder::new()
            .prefix(prefix)
            .rand_bytes(RANDOM_LETTERS)
            .suffix(SUFFIX)
            .permissions(Permissions::from_mode(0o666))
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
