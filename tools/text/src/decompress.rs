//! Opens a file that may be compressed, and tells a whole file from a cut one.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

const GZIP: &[u8] = &[0x1f, 0x8b];
/// The empty block that closes a BGZF file, from its extra field on.
const BGZF_END: &[u8] = b"\x06\0BC\x02\0\x1b\0\x03\0\0\0\0\0\0\0\0\0";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// The longest history that zstd data may refer to: 8 MB, which serves every level up to 19.
const ZSTD_WINDOW_BITS: u32 = 23;
const UNSUPPORTED: [(&[u8], &str); 2] = [(b"\xfd7zXZ\0", "xz"), (b"BZh91AY&SY", "bzip2")];

/// The contents of a plain, gzip, BGZF or zstd file, told apart by their first bytes.
///
/// Every gzip member is read and its checksum verified. Damage and truncation are errors of kind
/// [`ErrorKind::InvalidData`], with a message for the user.
#[derive(Debug)]
pub struct Decompressed(Stream);

enum Stream {
    Plain(BufReader<File>),
    Gzip { decoder: Box<MultiGzDecoder<BufReader<File>>>, unpacked: u64 },
    Zstd(zstd::Decoder<'static, BufReader<File>>),
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if matches!(self, Self::Plain(_)) { "plain" } else { "compressed" })
    }
}

impl Decompressed {
    /// Opens `path`. A BGZF file that lacks its end marker is refused before anything is read.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut file = BufReader::with_capacity(16 << 10, File::open(path)?);
        let start = file.fill_buf()?;
        if let Some((_, tool)) = UNSUPPORTED.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(invalid(format!(
                "the file is compressed with {tool}; unpack it, or compress it with gzip"
            )));
        }
        if start.starts_with(ZSTD) {
            let mut decoder = zstd::Decoder::with_buffer(file)?;
            decoder.window_log_max(ZSTD_WINDOW_BITS)?;
            return Ok(Self(Stream::Zstd(decoder)));
        }
        if !start.starts_with(GZIP) {
            return Ok(Self(Stream::Plain(file)));
        }
        if is_bgzf(start) && !has_end_marker(&mut file)? {
            return Err(invalid(
                "the BGZF file is truncated: its end marker is missing; copy it again".into(),
            ));
        }
        Ok(Self(Stream::Gzip { decoder: Box::new(MultiGzDecoder::new(file)), unpacked: 0 }))
    }

    /// Whether the file is gzip, BGZF or zstd.
    pub fn is_compressed(&self) -> bool {
        !matches!(self.0, Stream::Plain(_))
    }
}

impl Read for Decompressed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.0 {
            Stream::Plain(file) => file.read(buffer),
            Stream::Zstd(decoder) => {
                decoder.read(buffer).map_err(|error| match error.raw_os_error() {
                    Some(_) => error,
                    None => invalid(format!(
                        "the zstd file cannot be read ({error}); unpack it, or copy it again"
                    )),
                })
            }
            Stream::Gzip { decoder, unpacked } => {
                let count = decoder.read(buffer).map_err(|error| explain(error, *unpacked))?;
                *unpacked += count as u64;
                Ok(count)
            }
        }
    }
}

fn is_bgzf(start: &[u8]) -> bool {
    const HAS_EXTRA_FIELD: u8 = 4;
    start.get(12..16) == Some(b"BC\x02\0") && start[3] & HAS_EXTRA_FIELD != 0
}

fn has_end_marker(file: &mut BufReader<File>) -> io::Result<bool> {
    let mut end = [0; BGZF_END.len()];
    if file.get_ref().metadata()?.len() < end.len() as u64 {
        return Ok(false);
    }
    file.seek(SeekFrom::End(-(end.len() as i64)))?;
    file.read_exact(&mut end)?;
    file.rewind()?;
    Ok(end == BGZF_END)
}

fn explain(error: io::Error, unpacked: u64) -> io::Error {
    let fault = match error.kind() {
        ErrorKind::UnexpectedEof => "truncated".to_owned(),
        ErrorKind::InvalidInput | ErrorKind::InvalidData => format!("damaged ({error})"),
        _ => return error,
    };
    invalid(format!("the gzip file is {fault} after {unpacked} unpacked bytes; copy it again"))
}

fn invalid(message: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, message)
}
