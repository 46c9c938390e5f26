//! Text as it is saved: any line ends, with or without a byte-order mark, in UTF-8, UTF-16 or
//! Windows-1252. Every reader of lines in the project uses this one.

use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::memchr3;

use crate::Decompressed;
use crate::error::{Error, Result};

/// The limit on a line of a table, whatever the budget.
pub const LONGEST_LINE: usize = 16 << 20;

/// The decompressed contents of a file, without a byte-order mark and with UTF-16 decoded.
pub struct Text {
    source: Decompressed,
    ready: Cursor<Vec<u8>>,
    utf16: Option<Decoder>,
}

impl Text {
    /// Opens a file, and finds its encoding.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut source = Decompressed::open(path)?;
        let mut start = Vec::new();
        source.by_ref().take(256).read_to_end(&mut start)?;
        if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
            let cause = "the text is UTF-32; save it as UTF-8";
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        let (encoding, mark) = Encoding::for_bom(&start).unwrap_or((unmarked(&start), 0));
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
            _ => Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the UTF-16 text is damaged or truncated",
            )),
        }
    }
}

/// Without a mark, UTF-16 shows in the zero halves of its ASCII characters.
fn unmarked(start: &[u8]) -> &'static Encoding {
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (start, zeros(0), zeros(1)) {
        ([1..=255, 0, ..], even, odd) if odd > start.len() / 4 && even < odd / 8 + 1 => UTF_16LE,
        ([0, 1..=255, ..], even, odd) if even > start.len() / 4 && odd < even / 8 + 1 => UTF_16BE,
        _ => UTF_8,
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
pub struct Lines {
    text: Text,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// Reads begin small, because many callers want only a header, and grow to `LARGEST_READ`.
    read_size: usize,
    longest: usize,
    number: u64,
    after_cr: bool,
    /// The last line had no end.
    unended: bool,
    /// It is a table for its own sake, in which every cell counts, so a doubtful encoding is refused.
    strict: bool,
    /// Some line was UTF-8 and not ASCII, so the file is in no code page.
    beyond_ascii: bool,
    legacy: u64,
    decoded: String,
}

/// A line that is not blank, without its end.
pub struct Line<'a> {
    /// As they are stored.
    pub bytes: &'a [u8],
    /// From 1.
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
            unended: false,
            strict: false,
            beyond_ascii: false,
            legacy: 0,
            decoded: String::new(),
        })
    }

    /// Opens a table or matrix, whose lines may be as long as [`LONGEST_LINE`].
    pub fn of_table(path: &Path) -> Result<Self> {
        Ok(Self { strict: true, ..Self::open(path, LONGEST_LINE)? })
    }

    /// The number of the last line, from 1.
    #[inline]
    pub fn number(&self) -> u64 {
        self.number
    }

    /// How many lines were not UTF-8, and were read as Windows-1252.
    pub fn legacy(&self) -> u64 {
        self.legacy
    }

    pub(crate) fn longest(&self) -> usize {
        self.longest
    }

    /// Whether the file ends inside the last line, and no checksum shows that it was meant to.
    pub fn may_be_cut(&self) -> bool {
        self.unended && !self.text.source.is_compressed()
    }

    /// The next line that is not blank, as it is stored.
    #[expect(clippy::should_implement_trait, reason = "the line is lent")]
    #[inline]
    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        while let Some(span) = self.advance(b'\n')? {
            if !self.buffer[span.clone()].iter().all(u8::is_ascii_whitespace) {
                let (number, may_be_cut) = (self.number, self.may_be_cut());
                return Ok(Some(Line { bytes: &self.buffer[span], number, may_be_cut }));
            }
        }
        Ok(None)
    }

    /// The next line, blank or not, as text.
    #[inline]
    pub fn next_text(&mut self) -> Result<Option<&str>> {
        let Some(span) = self.advance(0)? else { return Ok(None) };
        let line = &self.buffer[span];
        let utf8 = std::str::from_utf8(line);
        self.beyond_ascii |= !line.is_ascii() && utf8.is_ok();
        self.legacy += u64::from(utf8.is_err());
        let is_foreign = self.legacy > 0 && self.beyond_ascii || utf8.is_err() && !is_western(line);
        if is_foreign && self.strict {
            return Err(Error::input("the text is neither all UTF-8 nor Windows-1252")
                .advise("save the file as UTF-8")
                .at(self.number));
        }
        Ok(Some(utf8.unwrap_or_else(|_| {
            self.decoded = match is_foreign {
                true => String::from_utf8_lossy(line).into_owned(),
                false => WINDOWS_1252.decode_without_bom_handling(line).0.into_owned(),
            };
            &self.decoded
        })))
    }

    /// Finds the next line in the buffer. With `stray` 0, a NUL byte in it is an error.
    #[inline]
    fn advance(&mut self, stray: u8) -> Result<Option<Range<usize>>> {
        let mut searched = 0;
        loop {
            let from = self.start + searched;
            let (stop, ended) = match memchr3(b'\n', b'\r', stray, &self.buffer[from..self.end]) {
                Some(offset) => (from + offset, true),
                None => {
                    searched = self.end - self.start;
                    if self.fill().map_err(|error| error.at(self.number + 1))? {
                        continue;
                    }
                    if searched == 0 {
                        return Ok(None);
                    }
                    (self.end, false)
                }
            };
            if ended && self.buffer[stop] == 0 {
                let cause = "it holds a NUL byte, so the file is damaged or not text";
                return Err(Error::input(cause).at(self.number + 1));
            }
            let start = std::mem::replace(&mut self.start, stop + usize::from(ended));
            let cr = ended && self.buffer[stop] == b'\r';
            let completes_crlf = std::mem::replace(&mut self.after_cr, cr) && !cr && start == stop;
            if !completes_crlf {
                (self.number, self.unended) = (self.number + 1, !ended);
                return Ok(Some(start..stop));
            }
            searched = 0;
        }
    }

    /// Reads more after the unfinished line. False at the end of the file.
    fn fill(&mut self) -> Result<bool> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end > self.longest {
            let fixed = || Error::input("it is longer than the limit of 16 MiB");
            return Err(if self.strict { fixed() } else { too_long(self.longest) });
        }
        let wanted = self.end + self.read_size;
        self.buffer.resize(self.buffer.len().max(wanted), 0);
        self.read_size = Self::LARGEST_READ.min(self.read_size * 4);
        let count = self.text.read(&mut self.buffer[self.end..wanted])?;
        self.end += count;
        Ok(count > 0)
    }
}

/// Western words have accents among plain letters. Other code pages give long runs of high bytes,
/// and damaged UTF-8 has sound characters beside the bad byte.
fn is_western(line: &[u8]) -> bool {
    line.utf8_chunks().all(|chunk| chunk.valid().is_ascii())
        && !line.windows(4).any(|run| run.iter().all(|&byte| byte > 0xa0))
}

/// The error for a record of more than `limit` bytes.
pub fn too_long(limit: usize) -> Box<Error> {
    Error::input(format!("the record is longer than {limit} bytes, the most that memory allows"))
        .advise("check that the file is not damaged, or raise --memory")
}
