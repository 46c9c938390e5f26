//! A file of named, checksummed arrays with a JSON header. Models and checkpoints use it.
//!
//! Layout, little-endian: 8 bytes of magic and a `u32` version; the arrays, back to back; the
//! JSON; its length as a `u64`; and a CRC-32 of the magic, the version and the JSON. The JSON
//! comes last so that one pass writes the file, and a file cut short has none.

use std::fmt::Display;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytemuck::Pod;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::budget::MIB;
use super::{Array, Names, Output, pace};
use crate::error::{Error, ErrorKind, OnFile, Result};

const PREFIX: u64 = 12;
const SUFFIX: u64 = 12;
/// A damaged length must not become a huge allocation.
const LARGEST_HEADER: u64 = 16 * MIB as u64;
/// Ends each name of a list. UTF-8 never holds this byte.
const NAME_END: u8 = 0xff;

/// A kind of archive.
#[derive(Clone, Copy)]
pub(crate) struct Format {
    pub magic: [u8; 8],
    /// The version written, and the newest one read.
    pub version: u32,
    /// What messages call the file, such as `model`.
    pub noun: &'static str,
    /// What to do about a damaged one.
    pub remedy: &'static str,
}

impl Format {
    /// Whether `path` is a file that starts like this kind.
    pub fn matches(&self, path: &Path) -> bool {
        let mut magic = [0; 8];
        path.is_file()
            && File::open(path).and_then(|file| file.read_exact_at(&mut magic, 0)).is_ok()
            && magic == self.magic
    }

    fn prefix(&self) -> Vec<u8> {
        [&self.magic[..], &self.version.to_le_bytes()].concat()
    }

    fn damaged(&self, path: &Path, cause: impl Display) -> Error {
        Error::damaged(path, format!("the {} is damaged: {cause}", self.noun)).advise(self.remedy)
    }
}

#[derive(Serialize, Deserialize)]
struct Contents<H> {
    header: H,
    arrays: Vec<Section>,
}

#[derive(Serialize, Deserialize)]
struct Section {
    name: String,
    offset: u64,
    bytes: u64,
    crc32: u32,
}

/// Writes an archive. The target changes only in [`ArchiveWriter::finish`].
pub(crate) struct ArchiveWriter {
    format: Format,
    path: PathBuf,
    output: Output,
    sections: Vec<Section>,
}

impl ArchiveWriter {
    pub fn create(path: &Path, format: Format) -> Result<Self> {
        let mut output = Output::create(path)?;
        output.write_all(&format.prefix()).on_file(path)?;
        Ok(Self { format, path: path.to_owned(), output, sections: Vec::new() })
    }

    pub fn array<T: Pod>(&mut self, name: &str, values: &[T]) -> Result<()> {
        self.section(name, bytemuck::cast_slice(values).chunks(MIB))
    }

    pub fn names(&mut self, name: &str, names: &Names) -> Result<()> {
        self.section(name, names.iter().flat_map(|text| [text.as_bytes(), &[NAME_END]]))
    }

    fn section<'a>(&mut self, name: &str, pieces: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        let offset = self.sections.last().map_or(PREFIX, |last| last.offset + last.bytes);
        let (mut bytes, mut checksum) = (0, crc32fast::Hasher::new());
        for piece in pieces {
            pace(piece.len());
            checksum.update(piece);
            bytes += piece.len() as u64;
            self.output.write_all(piece).on_file(&self.path)?;
        }
        let crc32 = checksum.finalize();
        self.sections.push(Section { name: name.to_owned(), offset, bytes, crc32 });
        Ok(())
    }

    pub fn finish<H: Serialize + DeserializeOwned>(self, header: &H) -> Result<()> {
        let Self { format, path, mut output, sections } = self;
        let unwritable = |cause: &dyn Display| {
            let noun = format.noun;
            Error::input(format!("the {noun} cannot be saved: {cause}")).in_file(&path)
        };
        let json = serde_json::to_vec(&Contents { header, arrays: sections })
            .map_err(|error| unwritable(&error))?;
        if json.len() as u64 > LARGEST_HEADER {
            return Err(unwritable(&"its header is over 16M"));
        }
        // JSON writes NaN and infinity as null, which would fail only when the file is needed.
        serde_json::from_slice::<Contents<H>>(&json)
            .map_err(|error| unwritable(&format!("a number in it is not finite ({error})")))?;
        let checksum = checksum(&format.prefix(), &json).to_le_bytes();
        for piece in [&json[..], &(json.len() as u64).to_le_bytes(), &checksum] {
            output.write_all(piece).on_file(&path)?;
        }
        output.commit()
    }
}

fn checksum(prefix: &[u8], json: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(prefix);
    hasher.update(json);
    hasher.finalize()
}

/// An open archive. It is read and never mapped, so a later change to the file cannot harm us.
pub(crate) struct Archive {
    format: Format,
    path: PathBuf,
    file: File,
    sections: Vec<Section>,
}

impl Archive {
    /// Opens an archive and checks its header. Each array is checked when it is read.
    pub fn open<H: DeserializeOwned>(path: &Path, format: Format) -> Result<(H, Self)> {
        let file = File::open(path).on_file(path)?;
        let length = file.metadata().on_file(path)?.len();
        let read = |offset: u64, bytes: u64| {
            let mut buffer = vec![0; bytes as usize];
            file.read_exact_at(&mut buffer, offset).on_file(path).map(|()| buffer)
        };
        let noun = format.noun;
        if length == 0 || path.is_dir() || read(0, length.min(8))? != format.magic {
            let what = if length == 0 { "the file is empty, and is" } else { "this is" };
            return Err(Error::input(format!("{what} not a {noun}"))
                .in_file(path)
                .advise(format!("check the path, or {}", format.remedy)));
        }
        let cut_short = || format.damaged(path, "it is cut short, or its end was changed");
        let room = length.checked_sub(PREFIX + SUFFIX).ok_or_else(cut_short)?;
        let (prefix, suffix) = (read(0, PREFIX)?, read(length - SUFFIX, SUFFIX)?);
        let version = u32::from_le(bytemuck::pod_read_unaligned(&prefix[8..]));
        if version > format.version {
            let known = format.version;
            let cause = format!(
                "the {noun} has format version {version}, newer than the {known} that this program reads"
            );
            let advice = "use a newer sgimc-stream";
            return Err(Error::new(ErrorKind::Damaged, cause).in_file(path).advise(advice));
        }
        let json_bytes = u64::from_le(bytemuck::pod_read_unaligned(&suffix[..8]));
        if json_bytes > room.min(LARGEST_HEADER) {
            return Err(cut_short());
        }
        let arrays_end = length - SUFFIX - json_bytes;
        let json = read(arrays_end, json_bytes)?;
        if checksum(&prefix, &json).to_le_bytes() != suffix[8..] {
            return Err(format.damaged(path, "the checksum of its header is wrong"));
        }
        let Contents { header, arrays: sections } =
            serde_json::from_slice(&json).map_err(|error| format.damaged(path, error))?;
        let end = sections.iter().try_fold(PREFIX, |offset, section| {
            offset.checked_add(section.bytes).filter(|_| section.offset == offset)
        });
        if end != Some(arrays_end) {
            return Err(format.damaged(path, "its length does not match its header"));
        }
        Ok((header, Self { format, path: path.to_owned(), file, sections }))
    }

    /// An error for contents that pass their checksums and still make no sense.
    pub fn damaged(&self, cause: impl Display) -> Error {
        self.format.damaged(&self.path, cause)
    }

    pub fn array<T: Pod>(&self, name: &str) -> Result<Array<T>> {
        let section = self.sections.iter().find(|section| section.name == name);
        let section = section
            .filter(|section| section.bytes % size_of::<T>() as u64 == 0)
            .ok_or_else(|| self.damaged(format!("`{name}` is missing or has the wrong size")))?;
        let mut array = Array::<T>::zeroed(section.bytes as usize / size_of::<T>())?;
        let mut checksum = crc32fast::Hasher::new();
        let pieces = bytemuck::cast_slice_mut(&mut array).chunks_mut(MIB);
        for (piece, offset) in pieces.zip((section.offset..).step_by(MIB)) {
            pace(piece.len());
            self.file.read_exact_at(piece, offset).on_file(&self.path)?;
            checksum.update(piece);
        }
        if checksum.finalize() != section.crc32 {
            return Err(self.damaged(format!("the checksum of `{name}` is wrong")));
        }
        Ok(array)
    }

    /// An array that files of earlier releases lack. It is then empty.
    pub fn optional_array<T: Pod>(&self, name: &str) -> Result<Array<T>> {
        let is_there = self.sections.iter().any(|section| section.name == name);
        if is_there { self.array(name) } else { Ok(Array::new()) }
    }

    pub fn optional_names(&self, name: &str) -> Result<Names> {
        let is_there = self.sections.iter().any(|section| section.name == name);
        if is_there { self.names(name) } else { Ok(Names::default()) }
    }

    pub fn names(&self, name: &str) -> Result<Names> {
        let mut names = Names::default();
        for piece in self.array::<u8>(name)?.split_inclusive(|&byte| byte == NAME_END) {
            pace(piece.len());
            let text = piece.strip_suffix(&[NAME_END]).and_then(|text| str::from_utf8(text).ok());
            names.push(text.ok_or_else(|| self.damaged(format!("`{name}` is not text")))?)?;
        }
        Ok(names)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: Format = Format { magic: *b"TESTFILE", version: 2, noun: "test", remedy: "redo" };
    const NAMES: [&str; 3] = ["", "é\n", "b"];

    fn write(path: &Path, format: Format, header: f64) -> Result<()> {
        let mut writer = ArchiveWriter::create(path, format)?;
        writer.array("numbers", &[1u32, 2, 3])?;
        writer.array::<f32>("nothing", &[])?;
        writer.names("names", &Names::collect(NAMES)?)?;
        writer.finish(&header)
    }

    fn read(path: &Path) -> Result<f64> {
        let (header, archive) = Archive::open(path, FORMAT)?;
        assert_eq!(*archive.array::<u32>("numbers")?, [1, 2, 3]);
        assert!(archive.array::<f32>("nothing")?.is_empty());
        assert!(archive.names("names")?.iter().eq(NAMES));
        Ok(header)
    }

    #[test]
    fn every_flipped_bit_cut_and_extension_is_detected() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        write(&path, FORMAT, 0.1).unwrap();
        assert_eq!(read(&path).unwrap(), 0.1);
        let whole = std::fs::read(&path).unwrap();
        for at in 0..whole.len() {
            let mut flipped = whole.clone();
            flipped[at] ^= 1 << (at % 8);
            let longer = [&whole[..at], b"\0", &whole[at..]].concat();
            for bytes in [&flipped[..], &whole[..at], &longer] {
                std::fs::write(&path, bytes).unwrap();
                assert!(read(&path).is_err(), "byte {at}");
            }
        }
    }

    #[test]
    fn a_newer_version_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        write(&path, Format { version: 3, ..FORMAT }, 0.0).unwrap();
        assert!(read(&path).unwrap_err().to_string().contains("version 3, newer"));
    }

    #[test]
    fn a_header_that_would_not_read_back_is_not_written() {
        let folder = tempfile::tempdir().unwrap();
        assert!(write(&folder.path().join("file"), FORMAT, f64::NAN).is_err());
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
