//! ZIP archives, which hold workbooks and NumPy arrays. Several members can be read side by side.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive};

use crate::error::{Error, OnFile, Result};
use crate::input::values::cell::quoted;

const MOST_MEMBERS: usize = 10_000;

#[derive(Clone)]
pub(crate) struct Member {
    pub name: String,

    bytes: Range<u64>,
    method: CompressionMethod,
    checksum: u32,
}

pub(crate) struct Archive {
    pub path: PathBuf,
    pub members: Vec<Member>,
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        let members = list(File::open(path).on_file(path)?).map_err(|error| {
            Error::input(format!("the ZIP archive is damaged or truncated ({error})"))
                .in_file(path)
                .advise("copy or save it again")
        })?;
        if members.len() > MOST_MEMBERS {
            let cause = format!("the archive has more than {MOST_MEMBERS} members");
            return Err(Error::input(cause).in_file(path));
        }
        Ok(Self { path: path.to_owned(), members })
    }

    pub fn find(&self, name: &str) -> Option<&Member> {
        self.members.iter().find(|member| member.name.eq_ignore_ascii_case(name))
    }

    /// The contents of a member. Its checksum is verified when they are read to the end.
    pub fn read(&self, name: &str) -> Result<Box<dyn Read>> {
        let refuse = |fault| Error::input(format!("{} {fault}", quoted(name))).in_file(&self.path);
        let member = self.find(name).ok_or_else(|| refuse("is missing from the archive"))?.clone();
        let mut file = File::open(&self.path).on_file(&self.path)?;
        file.seek(SeekFrom::Start(member.bytes.start)).on_file(&self.path)?;
        let packed = file.take(member.bytes.end.saturating_sub(member.bytes.start));
        let contents: Box<dyn Read> = match member.method {
            CompressionMethod::STORE => Box::new(packed),
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(BufReader::new(packed))),
            _ => return Err(refuse("is encrypted, or compressed by another method than deflate")),
        };
        Ok(Box::new(Verified { contents: CrcReader::new(contents), member }))
    }
}

fn list(file: File) -> Result<Vec<Member>, rawzip::Error> {
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let archive = ZipArchive::from_file(file, &mut buffer)?;
    let (mut records, mut members) = (archive.entries(&mut buffer), Vec::new());
    while let Some(record) = records.next_entry()?.filter(|_| members.len() <= MOST_MEMBERS) {
        let (start, end) = archive.get_entry(record.wayfinder())?.compressed_data_range();
        members.push(Member {
            name: String::from_utf8_lossy(record.file_path().as_ref()).replace('\\', "/"),

            bytes: start..end,
            method: record.compression_method(),
            checksum: record.crc32(),
        });
    }
    Ok(members)
}

struct Verified {
    contents: CrcReader<Box<dyn Read>>,
    member: Member,
}

impl Read for Verified {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.contents.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.contents.crc().sum() != self.member.checksum {
            let cause = format!("{} is damaged: its checksum is wrong", quoted(&self.member.name));
            return Err(io::Error::new(ErrorKind::InvalidData, cause));
        }
        Ok(count)
    }
}
