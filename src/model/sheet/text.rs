//! CSV and TSV that a spreadsheet can open safely.

use std::fmt::Display;
use std::io::{BufWriter, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::Destination;
use crate::error::{OnFile, Result};
use crate::stream::Output;

const BUFFER: usize = 64 << 10;

enum Sink<'a> {
    File(Output),
    Compressed(Box<BufWriter<GzEncoder<Output>>>),
    Writer(BufWriter<&'a mut dyn Write>),
}

pub(crate) struct TextSheet<'a> {
    sink: Sink<'a>,
    path: &'a Path,
    separator: u8,
    /// The line so far, with a separator after each cell.
    line: Vec<u8>,
}

impl<'a> TextSheet<'a> {
    pub fn create(destination: Destination<'a>) -> Result<Self> {
        let (sink, path) = match destination {
            Destination::File(path)
                if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz")) =>
            {
                let encoder = GzEncoder::new(Output::create(path)?, Compression::new(3));
                (Sink::Compressed(Box::new(BufWriter::with_capacity(BUFFER, encoder))), path)
            }
            Destination::File(path) => (Sink::File(Output::create(path)?), path),
            Destination::Writer(writer) => {
                (Sink::Writer(BufWriter::with_capacity(BUFFER, writer)), Path::new("the output"))
            }
        };
        let name = path.to_string_lossy().to_ascii_lowercase();
        let separator = if name.trim_end_matches(".gz").ends_with(".tsv") { b'\t' } else { b',' };
        Ok(Self { sink, path, separator, line: Vec::new() })
    }

    pub fn text(&mut self, text: &str) {
        // A spreadsheet may take any of these three for the separator of a CSV file.
        let splits =
            |byte| byte == b'\t' || (self.separator == b',' && matches!(byte, b',' | b';'));
        let quoted = text.bytes().any(|byte| splits(byte) || matches!(byte, b'"' | b'\n' | b'\r'))
            || text.starts_with(' ')
            || text.ends_with(' ');
        self.line.extend(quoted.then_some(b'"'));
        self.line.extend(looks_like_a_formula(text).then_some(b'\''));
        match quoted {
            true => self.line.extend_from_slice(text.replace('"', "\"\"").as_bytes()),
            false => self.line.extend_from_slice(text.as_bytes()),
        }
        self.line.extend(quoted.then_some(b'"'));
        self.line.push(self.separator);
    }

    /// A float is written with the fewest digits that read back as the same number.
    pub fn number(&mut self, number: impl Display) {
        write!(self.line, "{number}").expect("writing to memory cannot fail");
        self.line.push(self.separator);
    }

    pub fn end_line(&mut self) -> Result<()> {
        self.line.pop();
        self.line.push(b'\n');
        let written = match &mut self.sink {
            Sink::File(output) => output.write_all(&self.line),
            Sink::Compressed(encoder) => encoder.write_all(&self.line),
            Sink::Writer(writer) => writer.write_all(&self.line),
        };
        self.line.clear();
        written.on_file(self.path)
    }

    pub fn finish(self) -> Result<()> {
        match self.sink {
            Sink::File(output) => output.commit(),
            Sink::Compressed(buffer) => {
                let encoder = buffer.into_inner().map_err(|error| error.into_error());
                encoder.and_then(GzEncoder::finish).on_file(self.path)?.commit()
            }
            Sink::Writer(mut writer) => writer.flush().on_file(self.path),
        }
    }
}

/// Such a name gets a leading apostrophe, which our readers take off again. Apostrophes that it
/// already has are skipped here, so that the two steps always undo each other.
fn looks_like_a_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !matches!(text, "+" | "-")
        && !text.parse::<f64>().is_ok_and(f64::is_finite)
}
