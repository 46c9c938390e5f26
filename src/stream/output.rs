//! Files that appear whole or not at all.

use std::fs::{File, Permissions};
use std::io::{BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, OnFile, Result};

/// A file written beside its target and renamed into place by [`Output::commit`].
/// Dropping it leaves the target as it was.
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
        let file = tempfile::Builder::new()
            .prefix(&format!(".{name}."))
            .suffix(".partial")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder_of(target))
            .on_file(target)?;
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

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
