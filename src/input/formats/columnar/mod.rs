//! Tables of typed columns: Parquet and Arrow IPC.

mod frame;
mod guard;
mod ipc_file;
mod lists;
mod parquet_file;
mod scalars;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, SchemaRef};
pub(crate) use frame::{Chunk, Frame};
pub(crate) use ipc_file::IpcFile;
pub(crate) use lists::{INDICES, List, Lists, Nested, VALUES, item};
pub(crate) use parquet_file::ParquetFile;
pub(crate) use scalars::{Scalars, plain_type, unreadable};

use crate::error::Result;

/// About so many values are handled at a time, so that they stay in the cache.
const BATCH_VALUES: u64 = 1 << 16;

/// A file of record batches, in parts that can be read at once.
pub(crate) trait Container: Send + Sync {
    fn schema(&self) -> Result<SchemaRef>;

    /// Whether the writer gave a field the type of lists of one length.
    fn has_fixed_lists(&self, field: usize) -> Result<bool> {
        Ok(matches!(self.schema()?.field(field).data_type(), DataType::FixedSizeList(..)))
    }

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
