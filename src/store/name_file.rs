//! A store's names as text: one a line, with `\n` for a line break and `\\` for a backslash.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::manifest::damaged;
use crate::error::{OnFile, Result};
use crate::stream::Names;

const WINDOW: usize = 256 << 10;

/// What a manifest records about a file of names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct NamesInfo {
    pub count: usize,
    pub bytes: u64,
    pub crc32: u32,
}

/// A file of names that is open for reading. Only a window of it is ever in memory.
pub(super) struct NameFile {
    pub info: NamesInfo,
    file: File,
    path: PathBuf,
    verdict: OnceLock<Result<()>>,
}

impl NameFile {
    pub fn write(
        file: &File,
        names: impl Iterator<Item = impl AsRef<str>>,
    ) -> std::io::Result<NamesInfo> {
        let mut writer = BufWriter::with_capacity(WINDOW, file);
        let (mut count, mut bytes, mut checksum) = (0, 0, crc32fast::Hasher::new());
        let mut line = Vec::new();
        for name in names {
            line.clear();
            for byte in name.as_ref().bytes() {
                match byte {
                    b'\n' => line.extend(br"\n"),
                    b'\\' => line.extend(br"\\"),
                    _ => line.push(byte),
                }
            }
            line.push(b'\n');
            checksum.update(&line);
            writer.write_all(&line)?;
            count += 1;
            bytes += line.len() as u64;
        }
        writer.flush()?;
        Ok(NamesInfo { count, bytes, crc32: checksum.finalize() })
    }

    pub fn open(file: File, path: PathBuf, info: NamesInfo) -> Result<Self> {
        let length = file.metadata().on_file(&path)?.len();
        if length != info.bytes || info.count as u64 > length {
            return Err(damaged(&path, format!("it has {length} bytes, not {}", info.bytes)));
        }
        Ok(Self { info, file, path, verdict: OnceLock::new() })
    }

    /// Checks the checksum and the number of names, on the first call.
    pub fn verify(&self) -> Result<()> {
        let check = || {
            let (mut lines, mut checksum) = (0, crc32fast::Hasher::new());
            self.for_each_window(|window| {
                lines += memchr::memchr_iter(b'\n', window).count();
                checksum.update(window);
                Ok(true)
            })?;
            if (lines, checksum.finalize()) != (self.info.count, self.info.crc32) {
                return Err(damaged(&self.path, "its checksum is wrong"));
            }
            Ok(())
        };
        self.verdict.get_or_init(check).clone()
    }

    pub fn for_each(&self, visit: &mut dyn FnMut(usize, &str) -> Result<()>) -> Result<()> {
        self.for_each_of_first(self.info.count, visit)
    }

    pub fn for_each_of_first(
        &self,
        count: usize,
        visit: &mut dyn FnMut(usize, &str) -> Result<()>,
    ) -> Result<()> {
        self.verify()?;
        let (mut position, mut unread) = (0, Vec::new());
        self.for_each_window(|window| {
            unread.extend_from_slice(window);
            let whole = memchr::memrchr(b'\n', &unread).map_or(0, |last| last + 1);
            let text = std::str::from_utf8(&unread[..whole])
                .map_err(|_| damaged(&self.path, "a name is not UTF-8"))?;
            let escaped = text.contains('\\');
            let mut start = 0;
            for end in memchr::memchr_iter(b'\n', text.as_bytes()).take(count - position) {
                let line = &text[std::mem::replace(&mut start, end + 1)..end];
                match escaped {
                    true => visit(position, &unescape(line))?,
                    false => visit(position, line)?,
                }
                position += 1;
            }
            unread.drain(..whole);
            Ok(position < count)
        })
    }

    pub fn load(&self) -> Result<Names> {
        let mut names = Names::default();
        self.for_each(&mut |_, name| names.push(name))?;
        Ok(names)
    }

    /// `visit` returns whether to go on.
    fn for_each_window(&self, mut visit: impl FnMut(&[u8]) -> Result<bool>) -> Result<()> {
        let mut buffer = vec![0; WINDOW.min(self.info.bytes as usize)];
        for start in (0..self.info.bytes).step_by(WINDOW) {
            let window = &mut buffer[..WINDOW.min((self.info.bytes - start) as usize)];
            self.file.read_exact_at(window, start).on_file(&self.path)?;
            if !visit(window)? {
                break;
            }
        }
        Ok(())
    }
}

fn unescape(line: &str) -> String {
    let pieces: Vec<_> = line.split(r"\\").map(|piece| piece.replace(r"\n", "\n")).collect();
    pieces.join(r"\")
}
