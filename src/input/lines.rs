//! The lines of a text file, whatever its compression, encoding and line ends.

use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use sgimc_mutations::Decompressed;

use super::Place;
use crate::error::{Error, Result};

pub(super) const LONGEST_LINE: usize = 16 << 20;
const CHUNK: usize = 64 << 10;

/// Tells damage, which decoders report as I/O errors, from a failure of the system.
pub(super) fn read_error(path: &Path, error: io::Error) -> Error {
    use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    match error.kind() {
        UnexpectedEof => {
            Error::input("the file is truncated").in_file(path).advise("copy it again")
        }
        InvalidData | InvalidInput => Error::input(error).in_file(path),
        _ => Error::io(path, error),
    }
}

pub(super) struct Lines {
    path: PathBuf,
    source: Box<dyn Read>,
    buffer: Vec<u8>,
    /// Where the next line starts in `buffer`.
    start: usize,
    after_carriage_return: bool,
    /// Some line was UTF-8 and not ASCII, so the file is in no code page.
    beyond_ascii: bool,
    decoded: String,
    /// The number of the line returned last, from 1.
    pub number: u64,
    /// Lines that were not UTF-8, and were read as Windows-1252.
    pub legacy: u64,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        let mut file = Decompressed::open(path).map_err(|error| read_error(path, error))?;
        file.by_ref().take(256).read_to_end(&mut start).map_err(|error| read_error(path, error))?;
        if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
            return Err(Error::input("the text is UTF-32")
                .in_file(path)
                .advise("save it as UTF-8"));
        }
        let (encoding, mark) = Encoding::for_bom(&start).unwrap_or((unmarked(&start), 0));
        let bytes = Cursor::new(start.split_off(mark)).chain(file);
        let source: Box<dyn Read> =
            if encoding == UTF_8 { Box::new(bytes) } else { Box::new(Utf16::new(bytes, encoding)) };
        Ok(Self {
            path: path.to_owned(),
            source,
            buffer: Vec::new(),
            start: 0,
            after_carriage_return: false,
            beyond_ascii: false,
            decoded: String::new(),
            number: 0,
            legacy: 0,
        })
    }

    /// The next line, without its end.
    pub fn next(&mut self) -> Result<Option<&str>> {
        if std::mem::take(&mut self.after_carriage_return)
            && (self.start < self.buffer.len() || self.refill()?)
            && self.buffer[self.start] == b'\n'
        {
            self.start += 1;
        }
        let mut length = 0;
        loop {
            let unseen = &self.buffer[self.start + length..];
            if let Some(end) = memchr::memchr3(b'\n', b'\r', 0, unseen) {
                if unseen[end] == 0 {
                    return Err(
                        self.refuse("it holds a NUL byte, so the file is damaged or not text")
                    );
                }
                self.after_carriage_return = unseen[end] == b'\r';
                length += end;
                break;
            }
            length += unseen.len();
            if length > LONGEST_LINE {
                return Err(self.refuse("it is longer than the limit of 16 MiB"));
            }
            if !self.refill()? {
                if length == 0 {
                    return Ok(None);
                }
                break;
            }
        }
        let line = &self.buffer[self.start..self.start + length];
        self.start = self.buffer.len().min(self.start + length + 1);
        self.number += 1;
        let utf8 = std::str::from_utf8(line);
        self.beyond_ascii |= !line.is_ascii() && utf8.is_ok();
        self.legacy += u64::from(utf8.is_err());
        if self.legacy > 0 && self.beyond_ascii || utf8.is_err() && !is_western(line) {
            return Err(self.locate(
                Error::input("the text is neither all UTF-8 nor Windows-1252")
                    .advise("save the file as UTF-8"),
            ));
        }
        Ok(Some(utf8.unwrap_or_else(|_| {
            self.decoded = WINDOWS_1252.decode_without_bom_handling(line).0.into_owned();
            &self.decoded
        })))
    }

    /// Adds the file and the line returned last to an error about the input.
    pub fn locate(&self, error: Error) -> Error {
        Place::Line(self.number).locate(&self.path, error)
    }

    fn refuse(&self, cause: &str) -> Error {
        Place::Line(self.number + 1).locate(&self.path, Error::input(cause))
    }

    fn refill(&mut self) -> Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        match self.source.by_ref().take(CHUNK as u64).read_to_end(&mut self.buffer) {
            Ok(count) => Ok(count > 0),
            Err(error) => Err(read_error(&self.path, error)),
        }
    }
}

/// Western words have accents among plain letters. Other code pages give long runs of high bytes,
/// and damaged UTF-8 has sound characters beside the bad byte.
fn is_western(line: &[u8]) -> bool {
    line.utf8_chunks().all(|chunk| chunk.valid().is_ascii())
        && !line.windows(4).any(|run| run.iter().all(|&byte| byte > 0xa0))
}

/// Without a mark, UTF-16 shows in the zero halves of its ASCII characters.
fn unmarked(start: &[u8]) -> &'static Encoding {
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > start.len() / 4 && even < odd / 8 + 1 => UTF_16LE,
        (even, odd) if even > start.len() / 4 && odd < even / 8 + 1 => UTF_16BE,
        _ => UTF_8,
    }
}

/// UTF-16 in, UTF-8 out.
struct Utf16<R> {
    source: R,
    /// Gone after the last byte.
    decoder: Option<Decoder>,
    decoded: Cursor<String>,
}

impl<R: Read> Utf16<R> {
    fn new(source: R, encoding: &'static Encoding) -> Self {
        let decoder = Some(encoding.new_decoder_without_bom_handling());
        Self { source, decoder, decoded: Cursor::default() }
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.decoded.read(out)?;
            let (0, Some(decoder)) = (count, &mut self.decoder) else { return Ok(count) };
            let mut bytes = Vec::new();
            let last = self.source.by_ref().take(CHUNK as u64).read_to_end(&mut bytes)? == 0;
            let mut text = String::with_capacity(2 * CHUNK);
            let (result, _) = decoder.decode_to_string_without_replacement(&bytes, &mut text, last);
            if result != DecoderResult::InputEmpty {
                let cause = "the UTF-16 text is damaged or truncated";
                return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
            }
            self.decoded = Cursor::new(text);
            if last {
                self.decoder = None;
            }
        }
    }
}
