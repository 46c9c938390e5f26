//! Writes a table in the format that its name asks for: CSV, TSV, either with gzip, or Parquet.

mod parquet;
mod text;

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use crate::error::Result;
use crate::store::parquet_file::has_parquet_name;
use parquet::ParquetSheet;
use text::TextSheet;

/// Where a result goes.
pub enum Destination<'a> {
    /// A file, which appears whole or not at all. A table is CSV, unless the name ends in
    /// `.parquet` or `.tsv`, and `.gz` compresses text.
    File(&'a Path),
    /// Any writer, such as standard output.
    Writer(&'a mut dyn Write),
}

/// A number with the type that it has in Parquet. It may be missing.
#[derive(Clone, Copy)]
pub(crate) enum Typed {
    Float(Option<f32>),
    Integer(Option<i64>),
}

pub(crate) trait Number: Copy + Display {
    fn typed(number: Option<Self>) -> Typed;
}

impl Number for f32 {
    fn typed(number: Option<Self>) -> Typed {
        Typed::Float(number)
    }
}

impl Number for u32 {
    fn typed(number: Option<Self>) -> Typed {
        Typed::Integer(number.map(i64::from))
    }
}

impl Number for usize {
    fn typed(number: Option<Self>) -> Typed {
        Typed::Integer(number.map(|number| number as i64))
    }
}

/// Takes a table a cell at a time. Every line must give its cells the same types.
pub(crate) enum Sheet<'a> {
    Text(TextSheet<'a>),
    Parquet(Box<ParquetSheet<'a>>),
}

impl<'a> Sheet<'a> {
    pub fn create(
        destination: Destination<'a>,
        header: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self> {
        if let Destination::File(path) = destination
            && has_parquet_name(path)
        {
            let names = header.into_iter().map(|name| name.as_ref().to_owned()).collect();
            return Ok(Self::Parquet(Box::new(ParquetSheet::create(path, names)?)));
        }
        let mut sheet = TextSheet::create(destination)?;
        header.into_iter().for_each(|name| sheet.text(name.as_ref()));
        sheet.end_line()?;
        Ok(Self::Text(sheet))
    }

    /// Empty text is a missing cell.
    pub fn text(&mut self, text: &str) -> &mut Self {
        match self {
            Self::Text(sheet) => sheet.text(text),
            Self::Parquet(sheet) => sheet.text(text),
        }
        self
    }

    pub fn number(&mut self, number: impl Number) -> &mut Self {
        self.optional(Some(number))
    }

    pub fn optional<N: Number>(&mut self, number: Option<N>) -> &mut Self {
        match (&mut *self, number) {
            (Self::Text(sheet), Some(number)) => sheet.number(number),
            (Self::Text(sheet), None) => sheet.text(""),
            (Self::Parquet(sheet), _) => sheet.number(N::typed(number)),
        }
        self
    }

    pub fn end_line(&mut self) -> Result<()> {
        match self {
            Self::Text(sheet) => sheet.end_line(),
            Self::Parquet(sheet) => sheet.end_line(),
        }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Text(sheet) => sheet.finish(),
            Self::Parquet(sheet) => sheet.finish(),
        }
    }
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
