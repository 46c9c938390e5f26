//! What differs between the file systems that batch jobs meet.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::budget::MIB;

/// The magic numbers of Linux's statfs(2): tmpfs and ramfs; and NFS, CIFS and SMB2.
const IN_MEMORY: [u32; 2] = [0x0102_1994, 0x8584_58f6];
const STATELESS: [u32; 3] = [0x6969, 0xff53_4d42, 0xfe53_4d42];

fn kind(path: &Path) -> Option<u32> {
    #[cfg(target_os = "linux")]
    return rustix::fs::statfs(path).ok().map(|facts| facts.f_type as u32);
    #[cfg(not(target_os = "linux"))]
    path.exists().then_some(0)
}

/// Whether files there take memory, which the process's own count does not show.
pub(crate) fn is_in_memory(path: &Path) -> bool {
    kind(path).is_some_and(|kind| IN_MEMORY.contains(&kind))
}

/// Whether removing a file there takes it from another machine that has it open.
pub(crate) fn drops_open_files(path: &Path) -> bool {
    kind(path).is_some_and(|kind| STATELESS.contains(&kind))
}

pub(crate) fn bytes_used(path: &Path) -> u64 {
    rustix::fs::statvfs(path).map_or(0, |facts| (facts.f_blocks - facts.f_bfree) * facts.f_frsize)
}

fn is_unsupported(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
        || error.raw_os_error() == Some(libc::EOPNOTSUPP)
}

/// Makes a new name in `folder` last. Some network file systems cannot, and need not.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?
        .sync_all()
        .or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

/// Lengthens `file` to `bytes` and claims the space, so that a full disk is an error now and not
/// a SIGBUS later.
pub(super) fn allocate(file: &File, bytes: u64) -> io::Result<()> {
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes)
        .map_err(io::Error::from)
    {
        Err(error) if is_unsupported(&error) => fill_with_zeros(file, bytes),
        outcome => outcome,
    }
}

fn fill_with_zeros(file: &File, bytes: u64) -> io::Result<()> {
    let zeros = vec![0; MIB / 4];
    (file.metadata()?.len()..bytes).step_by(zeros.len()).try_for_each(|start| {
        file.write_all_at(&zeros[..zeros.len().min((bytes - start) as usize)], start)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_fallocate_a_file_grows_by_zeros_and_keeps_its_contents() {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(b"kept", 0).unwrap();
        fill_with_zeros(&file, 1_000_003).unwrap();
        let contents = io::read_to_string(&file).unwrap();
        assert_eq!((contents.len(), contents.trim_end_matches('\0')), (1_000_003, "kept"));
    }
}
