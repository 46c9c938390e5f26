//! CSV output that a spreadsheet can open safely.

use std::fmt::Display;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::error::{OnFile, Result};
use crate::stream::Output;

/// Where a result goes.
pub enum Destination<'a> {
    /// A file, which appears whole or not at all.
    File(&'a Path),
    /// Any writer, such as standard output.
    Writer(&'a mut dyn Write),
}

enum Sink<'a> {
    File(Output),
    Writer(BufWriter<&'a mut dyn Write>),
}

/// Writes CSV a cell at a time.
pub(crate) struct Sheet<'a> {
    sink: Sink<'a>,
    path: &'a Path,
    /// The line so far, with a comma after each cell.
    line: Vec<u8>,
}

impl<'a> Sheet<'a> {
    pub fn create(
        destination: Destination<'a>,
        header: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self> {
        let (sink, path) = match destination {
            Destination::File(path) => (Sink::File(Output::create(path)?), path),
            Destination::Writer(writer) => {
                (Sink::Writer(BufWriter::with_capacity(64 << 10, writer)), Path::new("the output"))
            }
        };
        let mut sheet = Self { sink, path, line: Vec::new() };
        for name in header {
            sheet.text(name.as_ref());
        }
        sheet.end_line()?;
        Ok(sheet)
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        let quoted =
            text.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r' | b';' | b'\t'))
                || text.starts_with(' ')
                || text.ends_with(' ');
        self.line.extend(quoted.then_some(b'"'));
        self.line.extend(looks_like_a_formula(text).then_some(b'\''));
        match quoted {
            true => self.line.extend_from_slice(text.replace('"', "\"\"").as_bytes()),
            false => self.line.extend_from_slice(text.as_bytes()),
        }
        self.line.extend(quoted.then_some(b'"'));
        self.line.push(b',');
        self
    }

    /// A float is written with the fewest digits that read back as the same number.
    pub fn number(&mut self, number: impl Display) -> &mut Self {
        write!(self.line, "{number},").expect("writing to memory cannot fail");
        self
    }

    /// An empty cell for `None`.
    pub fn optional(&mut self, number: Option<impl Display>) -> &mut Self {
        match number {
            Some(number) => self.number(number),
            None => self.text(""),
        }
    }

    pub fn end_line(&mut self) -> Result<()> {
        self.line.pop();
        self.line.push(b'\n');
        let written = match &mut self.sink {
            Sink::File(output) => output.write_all(&self.line),
            Sink::Writer(writer) => writer.write_all(&self.line),
        };
        self.line.clear();
        written.on_file(self.path)
    }

    pub fn finish(self) -> Result<()> {
        match self.sink {
            Sink::File(output) => output.commit(),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_numbers_stay_numbers() {
        let names = ["=1+1", "'=1", "@x,\"y\"", "-inf", "-1", "+1", "'plain", "a=b", " pad"];
        let mut bytes = Vec::new();
        Sheet::create(Destination::Writer(&mut bytes), names).unwrap().finish().unwrap();
        let expected = "'=1+1,''=1,\"'@x,\"\"y\"\"\",'-inf,-1,+1,'plain,a=b,\" pad\"\n";
        assert_eq!(String::from_utf8(bytes).unwrap(), expected);
    }
}
