//! A table as Parquet. Its first line gives each field its type.

use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::builder::{ArrayBuilder, Float32Builder, Int64Builder, StringBuilder};
use arrow_schema::{Field, Schema};
use parquet::arrow::ArrowWriter;

use super::Typed;
use crate::error::Result;
use crate::store::parquet_file::{ParquetFile, failure};
use crate::stream::Output;
use crate::stream::budget::MIB;

/// A row group ends at so many bytes of cells. It does not follow the budget, or the file would.
const GROUP_BYTES: usize = 4 * MIB;

enum Cells {
    Text(StringBuilder),
    Float(Float32Builder),
    Integer(Int64Builder),
}

pub(crate) struct ParquetSheet<'a> {
    path: &'a Path,
    names: Vec<String>,
    fields: Vec<Cells>,
    /// The field of the next cell, and the bytes of this group.
    next: usize,
    bytes: usize,
    /// The writer takes the output once the types are known.
    output: Option<Output>,
    writer: Option<ArrowWriter<Output>>,
}

impl<'a> ParquetSheet<'a> {
    pub fn create(path: &'a Path, names: Vec<String>) -> Result<Self> {
        let output = Some(Output::create(path)?);
        Ok(Self { path, names, fields: Vec::new(), next: 0, bytes: 0, output, writer: None })
    }

    fn next_field(&mut self, bytes: usize, new: impl FnOnce() -> Cells) -> &mut Cells {
        if self.next == self.fields.len() {
            self.fields.push(new());
        }
        self.next += 1;
        self.bytes += bytes;
        &mut self.fields[self.next - 1]
    }

    pub fn text(&mut self, text: &str) {
        match self.next_field(4 + text.len(), || Cells::Text(StringBuilder::with_capacity(0, 0))) {
            Cells::Text(cells) => cells.append_option(Some(text).filter(|text| !text.is_empty())),
            _ => unreachable!("a field keeps its type"),
        }
    }

    pub fn number(&mut self, number: Typed) {
        let new = || match number {
            Typed::Float(_) => Cells::Float(Float32Builder::with_capacity(0)),
            Typed::Integer(_) => Cells::Integer(Int64Builder::with_capacity(0)),
        };
        match (self.next_field(8, new), number) {
            (Cells::Float(cells), Typed::Float(number)) => cells.append_option(number),
            (Cells::Integer(cells), Typed::Integer(number)) => cells.append_option(number),
            _ => unreachable!("a field keeps its type"),
        }
    }

    pub fn end_line(&mut self) -> Result<()> {
        self.next = 0;
        if self.bytes >= GROUP_BYTES { self.end_group() } else { Ok(()) }
    }

    fn end_group(&mut self) -> Result<()> {
        let (path, failed) = (self.path, |error| failure(self.path, error));
        self.fields.resize_with(self.names.len(), || Cells::Text(StringBuilder::new()));
        let arrays = Vec::from_iter(self.fields.iter_mut().map(|cells| match cells {
            Cells::Text(cells) => ArrayBuilder::finish(cells),
            Cells::Float(cells) => ArrayBuilder::finish(cells),
            Cells::Integer(cells) => ArrayBuilder::finish(cells),
        }));
        let fields = self.names.iter().zip(&arrays);
        let fields = fields.map(|(name, array)| Field::new(name, array.data_type().clone(), true));
        let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
        if let Some(output) = self.output.take() {
            // A dictionary for each field of a wide table would take more memory than its cells.
            let properties = ParquetFile::new(path, Vec::new()).properties;
            let properties = properties.set_dictionary_enabled(self.names.len() <= 32).build();
            let writer = ArrowWriter::try_new(output, Arc::clone(&schema), Some(properties));
            self.writer = Some(writer.map_err(failed)?);
        }
        let writer = self.writer.as_mut().expect("it has taken the output");
        let batch = RecordBatch::try_new(schema, arrays).map_err(|error| failed(error.into()))?;
        writer.write(&batch).and_then(|()| writer.flush()).map_err(failed)?;
        self.bytes = 0;
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.end_group()?;
        let writer = self.writer.expect("a group has been ended");
        writer.into_inner().map_err(|error| failure(self.path, error))?.commit()
    }
}
