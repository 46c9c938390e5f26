//! Text as it is saved: any line ends, with or without a byte-order mark, in UTF-8 or UTF-16.

use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use memchr::memchr2;

use crate::Decompressed;
use crate::error::{Error, Result, quote};

/// The decompressed contents of a file, without a byte-order mark and with UTF-16 decoded.
pub(crate) struct Text {
    source: Decompressed,
    ready: Cursor<Vec<u8>>,
    utf16: Option<Decoder>,
}

impl Text {
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut source = Decompressed::open(path)?;
        let mut start = Vec::new();
        source.by_ref().take(3).read_to_end(&mut start)?;
        let (encoding, mark) = Encoding::for_bom(&start).unwrap_or((UTF_8, 0));
        let utf16 = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        let mut text = Self { source, ready: Cursor::default(), utf16 };
        text.decode(start.split_off(mark), false)?;
        Ok(text)
    }

    fn decode(&mut self, raw: Vec<u8>, last: bool) -> io::Result<()> {
        let Some(decoder) = &mut self.utf16 else {
            self.ready = Cursor::new(raw);
            return Ok(());
        };
        let mut decoded = String::with_capacity(2 * raw.len() + 16);
        let (result, _) = decoder.decode_to_string_without_replacement(&raw, &mut decoded, last);
        self.utf16.take_if(|_| last);
        self.ready = Cursor::new(decoded.into_bytes());
        match result {
            DecoderResult::InputEmpty => Ok(()),
            _ => Err(io::Error::new(io::ErrorKind::InvalidData, "the UTF-16 text is damaged")),
        }
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.position() == self.ready.get_ref().len() as u64 {
            if self.utf16.is_none() {
                return self.source.read(buffer);
            }
            let mut raw = Vec::new();
            let last = self.source.by_ref().take(1 << 14).read_to_end(&mut raw)? == 0;
            self.decode(raw, last)?;
        }
        self.ready.read(buffer)
    }
}

/// The lines of a file, lent from one buffer. They end in LF, CRLF or CR.
pub(crate) struct Lines {
    text: Text,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// Reads begin small, because many callers want only a header, and grow to `LARGEST_READ`.
    read_size: usize,
    longest: usize,
    number: u64,
    after_cr: bool,
}

/// A line that is not blank, without its end.
pub(crate) struct Line<'a> {
    pub bytes: &'a [u8],
    pub number: u64,
    /// The file ends inside this line, and no checksum shows that it was meant to.
    pub may_be_cut: bool,
}

impl Lines {
    const LARGEST_READ: usize = 128 << 10;

    /// A line of more than `longest` bytes is an error.
    pub fn open(path: &Path, longest: usize) -> Result<Self> {
        Ok(Self {
            text: Text::open(path)?,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            read_size: 6 << 10,
            longest,
            number: 0,
            after_cr: false,
        })
    }

    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        let mut searched = 0;
        loop {
            let from = self.start + searched;
            let (stop, ended) = match memchr2(b'\n', b'\r', &self.buffer[from..self.end]) {
                Some(offset) => (from + offset, true),
                None => {
                    searched = self.end - self.start;
                    if self.fill().map_err(|error| error.at("line", self.number + 1))? {
                        continue;
                    }
                    if searched == 0 {
                        return Ok(None);
                    }
                    (self.end, false)
                }
            };
            let start = std::mem::replace(&mut self.start, stop + usize::from(ended));
            let cr = ended && self.buffer[stop] == b'\r';
            let completes_crlf = std::mem::replace(&mut self.after_cr, cr) && !cr && start == stop;
            self.number += u64::from(!completes_crlf);
            searched = 0;
            if !self.buffer[start..stop].iter().all(u8::is_ascii_whitespace) {
                let may_be_cut = !ended && !self.text.source.is_compressed();
                let bytes = &self.buffer[start..stop];
                return Ok(Some(Line { bytes, number: self.number, may_be_cut }));
            }
        }
    }

    /// Reads more after the unfinished line. False at the end of the file.
    fn fill(&mut self) -> Result<bool> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end > self.longest {
            return Err(too_long(self.longest));
        }
        let wanted = self.end + self.read_size;
        self.buffer.resize(self.buffer.len().max(wanted), 0);
        self.read_size = Self::LARGEST_READ.min(self.read_size * 4);
        let count = self.text.read(&mut self.buffer[self.end..wanted])?;
        self.end += count;
        Ok(count > 0)
    }
}

pub(crate) fn too_long(limit: usize) -> Error {
    Error::input(format!("the record is longer than {limit} bytes, the most that memory allows"))
        .advise("check that the file is not damaged, or raise --memory")
}

/// The pieces of `bytes` between separators.
pub(crate) fn split(bytes: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> + Clone {
    bytes.split(move |&byte| byte == separator)
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    std::str::from_utf8(bytes).map_err(|_| {
        Error::input(format!("{} is not valid UTF-8", quote(bytes)))
            .advise("save the file as UTF-8")
    })
}

/// A whole number written with digits alone, small enough that sums of a few cannot overflow.
pub(crate) fn whole_number(digits: &[u8]) -> Option<u64> {
    ((1..=18).contains(&digits.len()) && digits.iter().all(u8::is_ascii_digit))
        .then(|| digits.iter().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0')))
}

pub(crate) fn number(text: &[u8]) -> Option<f64> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

pub(crate) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}
