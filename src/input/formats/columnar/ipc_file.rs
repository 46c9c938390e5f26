//! Arrow IPC files (also called Feather) and streams.
//!
//! A record batch is decoded whole, so every size is checked against the file and the budget first.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::MutableBuffer;
use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::reader::FileDecoder;
use arrow_ipc::{Block, MetadataVersion, root_as_footer, root_as_message};
use arrow_schema::SchemaRef;

use super::guard::{damaged, decode};
use super::{BATCH_VALUES, Container};
use crate::error::{Error, OnFile, Result};
use crate::stream::budget::{self, MIB, show_bytes};

const CONTINUATION: [u8; 4] = [0xff; 4];
/// Record batches are gathered into parts of about so many rows.
const PART_ROWS: u64 = 1 << 18;

/// A record batch or a dictionary.
struct Message {
    block: Block,
    /// A dictionary has no rows of its own.
    rows: Option<u64>,
    values: u64,
}

pub(crate) struct IpcFile {
    path: PathBuf,
    schema: SchemaRef,
    messages: Vec<Message>,
    parts: Vec<Range<usize>>,
    starts: Vec<u64>,
}

impl IpcFile {
    pub fn open(path: &Path, threads: usize) -> Result<Self> {
        let bytes = Bytes::open(path, threads)?;
        let (schema, blocks) = if bytes.at(0, 4)? == CONTINUATION {
            bytes.walk_stream()?
        } else {
            bytes.read_footer()?
        };
        let messages: Vec<_> =
            blocks.into_iter().map(|b| bytes.inspect(b)).collect::<Result<_>>()?;
        // A batch needs every dictionary before it, so a file with any is one part.
        let divisible = messages.iter().all(|message| message.rows.is_some());
        let (mut parts, mut starts, mut first, mut rows) = (Vec::new(), vec![0], 0, 0);
        for (end, message) in (1..).zip(&messages) {
            rows += message.rows.unwrap_or(0);
            if end == messages.len() || divisible && rows - starts[parts.len()] >= PART_ROWS {
                parts.push(std::mem::replace(&mut first, end)..end);
                starts.push(rows);
            }
        }
        Ok(Self { path: path.to_owned(), schema, messages, parts, starts })
    }
}

impl Container for IpcFile {
    fn schema(&self) -> Result<SchemaRef> {
        Ok(Arc::clone(&self.schema))
    }

    fn property(&self, key: &str) -> Result<Option<String>> {
        Ok(self.schema.metadata().get(key).map(ToString::to_string))
    }

    fn starts(&self) -> &[u64] {
        &self.starts
    }

    fn open_bytes(&self, _: usize) -> Result<Vec<usize>> {
        Ok(vec![0; self.schema.fields().len()])
    }

    fn read(
        &self,
        part: usize,
        fields: &[usize],
        visit: &mut dyn FnMut(RecordBatch) -> Result<bool>,
    ) -> Result<()> {
        let (path, file) = (&self.path, File::open(&self.path).on_file(&self.path)?);
        // Under V1 the decoder accepts messages of any version.
        let mut decoder = FileDecoder::new(Arc::clone(&self.schema), MetadataVersion::V1)
            .with_projection(fields.to_vec());
        for Message { block, rows, values } in &self.messages[self.parts[part].clone()] {
            let length = block.metaDataLength() as usize + block.bodyLength() as usize;
            let mut bytes = MutableBuffer::from_len_zeroed(length);
            file.read_exact_at(&mut bytes, block.offset() as u64).on_file(path)?;
            let Some(rows) = rows else {
                decode(path, || decoder.read_dictionary(block, &bytes.into()))?;
                continue;
            };
            let batch = decode(path, || decoder.read_record_batch(block, &bytes.into()))?;
            let batch = batch.ok_or_else(|| damaged(path, "a record batch is missing"))?;
            let step = (BATCH_VALUES * rows / values.max(&1)).max(1) as usize;
            for start in (0..batch.num_rows()).step_by(step) {
                if !visit(batch.slice(start, step.min(batch.num_rows() - start)))? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

/// The file, with reads that trust no length.
struct Bytes<'a> {
    file: File,
    path: &'a Path,
    length: u64,
    /// The most that one thread may hold.
    largest: u64,
}

impl<'a> Bytes<'a> {
    fn open(path: &'a Path, threads: usize) -> Result<Self> {
        let file = File::open(path).on_file(path)?;
        let length = file.metadata().on_file(path)?.len();
        let largest = (budget::limit() / 4 / threads).max(8 * MIB) as u64;
        Ok(Self { file, path, length, largest })
    }

    fn check(&self, offset: i64, length: i64) -> Result<()> {
        let end = offset.checked_add(length).filter(|_| offset >= 0 && length >= 0);
        if end.is_none_or(|end| end as u64 > self.length) {
            return Err(damaged(self.path, "a message ends past the end of the file"));
        }
        self.afford(length as u64)
    }

    fn afford(&self, bytes: u64) -> Result<()> {
        if bytes <= self.largest {
            return Ok(());
        }
        let (bytes, largest) = (show_bytes(bytes), show_bytes(self.largest));
        Err(Error::input(format!("a record batch takes {bytes}, and the budget allows {largest}"))
            .in_file(self.path)
            .advise("write smaller batches (max_chunksize) or Parquet, or raise --memory"))
    }

    fn at(&self, offset: i64, length: i64) -> Result<Vec<u8>> {
        self.check(offset, length)?;
        let mut bytes = vec![0; length as usize];
        self.file.read_exact_at(&mut bytes, offset as u64).on_file(self.path)?;
        Ok(bytes)
    }

    fn array<const N: usize>(&self, offset: i64) -> Result<[u8; N]> {
        Ok(self.at(offset, N as i64)?.try_into().expect("N bytes were read"))
    }

    fn schema(&self, schema: Option<arrow_ipc::Schema<'_>>) -> Result<SchemaRef> {
        let schema = schema.filter(|schema| schema.endianness().equals_to_target_endianness());
        let schema = schema.ok_or_else(|| damaged(self.path, "no schema in this byte order"))?;
        decode(self.path, || try_fb_to_schema(schema)).map(Arc::new)
    }

    fn read_footer(&self) -> Result<(SchemaRef, Vec<Block>)> {
        let end = self.length as i64 - 10;
        if end < 8 || &self.array(end + 4)? != b"ARROW1" {
            return Err(damaged(self.path, "its footer is missing"));
        }
        let length = i32::from_le_bytes(self.array(end)?).into();
        let footer = self.at(end - length, length)?;
        let footer = decode(self.path, || root_as_footer(&footer))?;
        let blocks = footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten();
        Ok((self.schema(footer.schema())?, blocks.copied().collect()))
    }

    /// A stream must end with its marker, or a cut between batches would go unnoticed.
    fn walk_stream(&self) -> Result<(SchemaRef, Vec<Block>)> {
        let (mut schema, mut blocks, mut offset) = (None, Vec::new(), 0);
        while let length @ 1.. = u32::from_le_bytes(self.array(offset + 4)?) {
            let header = self.at(offset + 8, length.into())?;
            let message = decode(self.path, || root_as_message(&header))?;
            let body = offset + 8 + i64::from(length);
            self.check(body, message.bodyLength())?;
            match schema {
                None => schema = Some(self.schema(message.header_as_schema())?),
                Some(_) => {
                    blocks.push(Block::new(offset, (body - offset) as i32, message.bodyLength()))
                }
            }
            offset = body + message.bodyLength();
        }
        if offset + 8 < self.length as i64 {
            return Err(damaged(self.path, "there is data after the end of the stream"));
        }
        Ok((schema.ok_or_else(|| damaged(self.path, "it has no schema"))?, blocks))
    }

    fn inspect(&self, block: Block) -> Result<Message> {
        let header = self.at(block.offset(), block.metaDataLength().into())?;
        let body = block.offset() + header.len() as i64;
        self.check(body, block.bodyLength())?;
        let prefix = if header.starts_with(&CONTINUATION) { 8 } else { 4 };
        let message =
            decode(self.path, || root_as_message(header.get(prefix..).unwrap_or_default()))?;
        let records = message.header_as_record_batch();
        let batch = records.or_else(|| message.header_as_dictionary_batch()?.data());
        let batch = batch.ok_or_else(|| damaged(self.path, "a message is no record batch"))?;
        let mut bytes = block.bodyLength() as u64;
        if batch.compression().is_some() {
            for buffer in batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() > 0)
            {
                let unpacked =
                    i64::from_le_bytes(self.array(body.saturating_add(buffer.offset()))?);
                bytes = bytes.saturating_add(unpacked.max(0) as u64);
            }
        }
        self.afford(bytes)?;
        let lengths = batch.nodes().into_iter().flatten().map(|node| node.length() as u64);
        let values = lengths.fold(batch.length() as u64, u64::max);
        let variadic = batch.variadicBufferCounts().into_iter().flatten();
        if values > 8 * bytes + BATCH_VALUES || variadic.into_iter().any(|n| n as u64 > self.length)
        {
            return Err(damaged(self.path, "a record batch has more values than bytes"));
        }
        Ok(Message { block, rows: records.map(|batch| batch.length() as u64), values })
    }
}
