//! The hidden folder beside an output in which one writer at a time prepares it.
//!
//! It holds the writer's lock, the new store, and the spool from which a killed conversion
//! resumes (or a link to that spool in `--work-dir`). The next writer clears what is left over.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind::{AlreadyExists, NotFound};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Store, manifest};
use crate::error::{Error, ErrorKind, OnFile, Result};
use crate::stream::file_system::{drops_open_files, sync_folder};
use crate::stream::folder_of;

pub(crate) struct Staging {
    target: PathBuf,
    folder: PathBuf,
    keeps_spool: bool,
    _lock: File,
}

impl Staging {
    /// Becomes the only writer of `target`, or fails if another job is.
    pub fn claim(target: &Path) -> Result<Self> {
        let (target, folder) = locate(target)?;
        let Some(lock) = lock(&folder).on_file(&target)? else {
            return Err(Error::new(ErrorKind::System, "another job is writing this output")
                .in_file(&target)
                .advise("wait for that job, or choose another name"));
        };
        let staging = Self { target, folder, keeps_spool: false, _lock: lock };
        if staging.old_store().exists() && !staging.target.exists() {
            fs::rename(staging.old_store(), &staging.target).on_file(&staging.target)?;
        }
        remove_folder(&staging.old_store())?;
        remove_folder(&staging.new_store())?;
        Ok(staging)
    }

    /// Where to write the store that [`Staging::commit`] moves into place.
    pub fn new_store(&self) -> PathBuf {
        self.folder.join("new")
    }

    fn old_store(&self) -> PathBuf {
        self.folder.join("old")
    }

    /// The spool's folder, and whether it holds earlier work on the input called `identity`.
    /// Any other spool is removed. A new one lies in `work_dir`, if there is one.
    pub(super) fn spool(
        &self,
        identity: &str,
        resume: bool,
        work_dir: Option<PathBuf>,
    ) -> Result<(PathBuf, bool)> {
        let spool = self.folder.join("spool");
        let label = spool.join("input");
        if resume && fs::read(&label).is_ok_and(|earlier| earlier == identity.as_bytes()) {
            return Ok((spool, true));
        }
        self.remove_spool()?;
        match work_dir {
            None => fs::create_dir(&spool).on_file(&spool)?,
            Some(work_dir) => {
                let distant = work_dir.canonicalize().on_file(&work_dir)?.join(self.spool_name());
                remove_folder(&distant)?;
                std::os::unix::fs::symlink(&distant, &spool).on_file(&spool)?;
                fs::create_dir(&distant).on_file(&distant)?;
            }
        }
        fs::write(&label, identity).on_file(&label)?;
        Ok((spool, false))
    }

    /// The spool of the job that is writing `target`.
    pub(super) fn spool_of(target: &Path) -> Result<PathBuf> {
        Ok(locate(target)?.1.join("spool"))
    }

    /// Whether an earlier writer left a spool.
    pub(super) fn has_spool(&self) -> bool {
        self.folder.join("spool").exists()
    }

    fn spool_name(&self) -> String {
        let hash = xxhash_rust::xxh3::xxh3_64(self.target.as_os_str().as_encoded_bytes());
        format!("sgimc-stream-spool-{hash:016x}")
    }

    fn remove_spool(&self) -> Result<()> {
        let spool = self.folder.join("spool");
        match fs::read_link(&spool) {
            Ok(distant) if distant.ends_with(self.spool_name()) => remove_folder(&distant)?,
            _ => {}
        }
        remove_folder(&spool)
    }

    /// Leaves the spool behind, for `--resume`.
    pub(super) fn keep_spool(&mut self) {
        self.keeps_spool = true;
    }

    /// Refuses a target that holds anything besides a store, since replacing it would lose that.
    pub fn check_replaceable(&self) -> Result<()> {
        let refuse = |cause: String| {
            Err(Error::input(cause)
                .in_file(&self.target)
                .advise("choose a new name for the store folder, or a name that ends in .parquet"))
        };
        if !self.target.exists() {
            return Ok(());
        }
        if !self.target.is_dir() {
            return refuse("this is a file, and a store is a folder".into());
        }
        let is_store = Store::is_store(&self.target);
        for entry in fs::read_dir(&self.target).on_file(&self.target)? {
            let name = entry.on_file(&self.target)?.file_name().to_string_lossy().into_owned();
            if !is_store {
                return refuse("this folder is not a store, so it is left alone".into());
            }
            if !manifest::is_store_file(&name) && name != ".DS_Store" {
                return refuse(format!("replacing this store would also remove {name}"));
            }
        }
        Ok(())
    }

    /// Puts the new store in place. Jobs that have the old one open go on reading it.
    pub fn commit(&self) -> Result<()> {
        self.check_replaceable()?;
        let (new, target) = (self.new_store(), &self.target);
        if !exchange(&new, target) {
            if target.exists() {
                fs::rename(target, self.old_store()).on_file(target)?;
            }
            if let Err(error) = fs::rename(&new, target) {
                let _ = fs::rename(self.old_store(), target);
                return Err(Error::io(target, error));
            }
        }
        if drops_open_files(&self.folder) {
            self.retire([new, self.old_store()])?;
        }
        sync_folder(folder_of(target)).on_file(target)
    }

    /// Keeps the replaced store, which is in one of these `places`, until the next is replaced.
    /// On NFS, removing it would pull it from under jobs on other machines.
    fn retire(&self, places: [PathBuf; 2]) -> Result<()> {
        let Some(replaced) = places.iter().find(|place| place.exists()) else { return Ok(()) };
        let retired = self.folder.with_extension("replaced");
        remove_folder(&retired)?;
        fs::rename(replaced, &retired).on_file(&retired)
    }
}

impl Drop for Staging {
    /// Whatever cannot be removed now is removed by the next writer.
    fn drop(&mut self) {
        let _ = remove_folder(&self.new_store());
        if self.target.exists() {
            let _ = remove_folder(&self.old_store());
        }
        if !self.keeps_spool {
            let _ = self.remove_spool();
            let _ = fs::remove_file(self.folder.join("lock"));
            let _ = fs::remove_dir(&self.folder);
        }
    }
}

/// The target, and its staging folder. Through a link, it is the store behind it that is replaced.
fn locate(target: &Path) -> Result<(PathBuf, PathBuf)> {
    let target = target.canonicalize().or_else(|_| std::path::absolute(target)).on_file(target)?;
    let name = target.file_name().unwrap_or_default().to_string_lossy();
    let folder = folder_of(&target).join(format!(".{name}.partial"));
    Ok((target, folder))
}

/// The system releases the lock when its process ends, however it ends.
fn lock(folder: &Path) -> std::io::Result<Option<File>> {
    let path = folder.join("lock");
    loop {
        match fs::create_dir(folder) {
            Err(error) if error.kind() != AlreadyExists || folder.is_file() => return Err(error),
            _ => {}
        }
        let file = match File::options().append(true).create(true).open(&path) {
            Err(error) if error.kind() == NotFound && !folder.is_symlink() => continue,
            opened => opened?,
        };
        // Any other failure means a file system without locks, which must still be usable.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Ok(None);
        }
        // The writer before may have removed this file between our opening and our locking it.
        let held = file.metadata()?.ino();
        if fs::metadata(&path).is_ok_and(|named| named.ino() == held) {
            return Ok(Some(file));
        }
    }
}

/// Swaps two folders in one step, where both exist and the file system can.
fn exchange(one: &Path, other: &Path) -> bool {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE).is_ok()
}

pub(super) fn remove_folder(folder: &Path) -> Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() == NotFound => Ok(()),
        removed => removed.on_file(folder),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_retired_store_outlives_its_writer_until_the_next_is_retired() {
        let folder = tempfile::tempdir().unwrap();
        for text in ["first", "second"] {
            let staging = Staging::claim(&folder.path().join("x.store")).unwrap();
            fs::create_dir(staging.old_store()).unwrap();
            fs::write(staging.old_store().join(text), text).unwrap();
            staging.retire([staging.new_store(), staging.old_store()]).unwrap();
            drop(staging);
            let kept = folder.path().join(".x.store.replaced").read_dir().unwrap();
            assert_eq!(Vec::from_iter(kept.map(|entry| entry.unwrap().file_name())), [text]);
        }
    }
}
