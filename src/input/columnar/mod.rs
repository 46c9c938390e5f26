//! Tables of typed columns: Parquet and Arrow IPC.

mod entries;
mod features;
mod frame;
mod guard;
mod ipc_file;
mod lists;
mod nested;
mod parquet_file;
mod scalars;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

pub(super) use ipc_file::IpcFile;
pub(super) use nested::Nested;
pub(super) use parquet_file::ParquetFile;

use super::cell::quoted;
use super::cells::{Cells, Tally};
use super::entry::Visit;
use super::files::InputFile;
use super::format::Reader;
use super::request::Request;
use super::shape::{Body, Form, Shape};
use super::{Purpose, ReadOptions};
use crate::error::{Error, Result};
use frame::{Frame, FrameBody};
use scalars::{plain_type, unreadable};

/// The property in which `convert` keeps how it read the input of a Parquet file.
const OPTIONS_PROPERTY: &str = "sgimc_stream.read_options";

/// About so many values are handled at a time, so that they stay in the cache.
const BATCH_VALUES: u64 = 1 << 16;

/// A file of record batches, in parts that can be read at once.
pub(super) trait Container: Send + Sync {
    fn schema(&self) -> Result<SchemaRef>;

    fn property(&self, key: &str) -> Result<Option<String>>;

    /// The rows before each part, and all rows.
    fn starts(&self) -> &[u64];

    /// The memory that each field takes while this part is read.
    fn open_bytes(&self, part: usize) -> Result<Vec<usize>>;

    /// Passes on `fields`, which ascend, in small batches for as long as `visit` returns true.
    fn read(
        &self,
        part: usize,
        fields: &[usize],
        visit: &mut dyn FnMut(RecordBatch) -> Result<bool>,
    ) -> Result<()>;

    fn shrink(&mut self) {}
}

struct ColumnarReader {
    frame: Frame,
    shape: Shape,
}

pub(super) fn open(
    container: impl Container + 'static,
    file: &InputFile,
    first_row: u64,
    request: &mut Request<'_>,
) -> Result<Box<dyn Reader>> {
    request.refuse_sheet(&file.path)?;
    let frame = Frame::new(Box::new(container), file, first_row)?;
    if frame.rows() == 0 || frame.own() == 0 {
        return Ok(Box::new(Empty));
    }
    let body = FrameBody::new(&frame, request.job);
    let ask = request.ask;
    let shape = request.shape(&file.path, (&frame.names, frame.own()), &body, |header, _| {
        match nested::decide(header.clone(), &frame, &body, ask.purpose, ask.options)? {
            Some(shape) => Ok(shape),
            None => Shape::decide(header, &body, ask),
        }
    })?;
    if let Form::Wide(columns) = &shape.form
        && ask.purpose != Purpose::Labels
        && let Some(&at) = columns.iter().find(|&&at| plain_type(frame.kind(at)).is_none())
    {
        return Err(unreadable(frame.kind(at))
            .at(format!("column {}", quoted(&frame.names[at])))
            .in_file(&file.path)
            .advise(format!("convert the column, or leave it out with {}", ask.flag("ignore"))));
    }
    if let (Purpose::Features, Some(row), Form::Wide(_)) =
        (request.ask.purpose, shape.row, &shape.form)
        && body.repeats(row)?
    {
        let cause = format!("the rows are named by {:?}, in which names repeat", frame.names[row]);
        let flag = request.ask.flag("row-key");
        return Err(Error::input(cause)
            .in_file(&file.path)
            .advise(format!("keep one line for each row, or choose another column with {flag}")));
    }
    Ok(Box::new(ColumnarReader { frame, shape }))
}

impl Reader for ColumnarReader {
    fn parts(&self) -> usize {
        self.frame.parts()
    }

    fn features(&self, part: usize, cells: &mut Cells<'_>) -> Result<()> {
        self.read_features(part, cells).map_err(|error| self.frame.locate(error))
    }

    fn entries(&self, purpose: Purpose, _: &Tally, visit: &mut Visit<'_>) -> Result<()> {
        self.read_entries(purpose, visit).map_err(|error| self.frame.locate(error))
    }

    fn numbered_rows(&self) -> Result<u64> {
        Ok(if self.shape.row.is_none() { self.frame.rows() } else { 0 })
    }

    fn remember(&self, options: &mut ReadOptions) {
        options.encoding.clone_from(&self.shape.encoder.encoding);
        let kept = self.frame.container.property(OPTIONS_PROPERTY).ok().flatten();
        if let Some(kept) = kept.and_then(|json| serde_json::from_str::<ReadOptions>(&json).ok()) {
            (options.mutations, options.encoding) = (kept.mutations, kept.encoding);
        }
    }

    fn shrink(&mut self) {
        self.frame.container.shrink();
    }
}

/// A part with no rows, whose columns need not be like those of the others.
struct Empty;

impl Reader for Empty {
    fn features(&self, _: usize, _: &mut Cells<'_>) -> Result<()> {
        Ok(())
    }

    fn entries(&self, _: Purpose, _: &Tally, _: &mut Visit<'_>) -> Result<()> {
        Ok(())
    }

    fn numbered_rows(&self) -> Result<u64> {
        Ok(0)
    }
}
