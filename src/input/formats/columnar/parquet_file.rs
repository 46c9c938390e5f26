//! Parquet files, read page by page.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, SchemaRef};
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_schema};
use parquet::basic::Compression;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetStatisticsPolicy};

use super::guard::{damaged, decode};
use super::{BATCH_VALUES, Container};
use crate::error::{Error, OnFile, Result};
use crate::stream::budget::{self, MIB, show_bytes};

/// What a column holds while it is read: a page and a dictionary of the usual size.
const OPEN_COLUMN: usize = 2 * MIB;
const DEEPEST_COLUMN: usize = 16;

pub(crate) struct ParquetFile {
    path: PathBuf,
    footer: Option<ArrowReaderMetadata>,
    /// The rows before each row group, and all rows.
    starts: Vec<u64>,
}

impl ParquetFile {
    pub fn open(path: &Path) -> Result<Self> {
        let footer = read_footer(path)?;
        let mut starts = vec![0u64];
        for group in footer.metadata().row_groups() {
            let rows = u64::try_from(group.num_rows()).ok().filter(|&rows| rows < 1 << 40);
            let rows = rows.ok_or_else(|| damaged(path, "a row group has an impossible size"))?;
            starts.push(starts[starts.len() - 1] + rows);
            if group.columns().iter().any(|column| column.compression() == Compression::LZO) {
                return Err(Error::input("the LZO codec is not supported")
                    .in_file(path)
                    .advise("write the file with Snappy or Zstandard"));
            }
        }
        Ok(Self { path: path.to_owned(), footer: Some(footer), starts })
    }

    fn footer(&self) -> Result<ArrowReaderMetadata> {
        self.footer.clone().map_or_else(|| read_footer(&self.path), Ok)
    }
}

impl Container for ParquetFile {
    fn schema(&self) -> Result<SchemaRef> {
        Ok(Arc::clone(self.footer()?.schema()))
    }

    fn has_fixed_lists(&self, field: usize) -> Result<bool> {
        let footer = self.footer()?;
        let hints = footer.metadata().file_metadata().key_value_metadata();
        let schema = decode(&self.path, || parquet_to_arrow_schema(footer.parquet_schema(), hints));
        let kind = schema.ok().and_then(|it| Some(it.fields().get(field)?.data_type().clone()));
        Ok(matches!(kind, Some(DataType::FixedSizeList(..))))
    }

    fn property(&self, key: &str) -> Result<Option<String>> {
        let footer = self.footer()?;
        let mut pairs =
            footer.metadata().file_metadata().key_value_metadata().into_iter().flatten();
        Ok(pairs.find(|pair| pair.key == key).and_then(|pair| pair.value.clone()))
    }

    fn starts(&self) -> &[u64] {
        &self.starts
    }

    fn open_bytes(&self, part: usize) -> Result<Vec<usize>> {
        let footer = self.footer()?;
        let mut bytes = vec![0; footer.schema().fields().len()];
        for (leaf, column) in footer.metadata().row_group(part).columns().iter().enumerate() {
            let size = usize::try_from(column.uncompressed_size()).unwrap_or(OPEN_COLUMN);
            bytes[footer.parquet_schema().get_column_root_idx(leaf)] += size.min(OPEN_COLUMN);
        }
        Ok(bytes)
    }

    fn read(
        &self,
        part: usize,
        fields: &[usize],
        visit: &mut dyn FnMut(RecordBatch) -> Result<bool>,
    ) -> Result<()> {
        let (path, footer) = (&self.path, self.footer()?);
        let mask = ProjectionMask::roots(footer.parquet_schema(), fields.iter().copied());
        let rows = self.starts[part + 1] - self.starts[part];
        let columns = footer.metadata().row_group(part).columns().iter().enumerate();
        let values = columns.filter(|&(leaf, _)| mask.leaf_included(leaf));
        let values = values.fold(0u64, |sum, (_, c)| sum.saturating_add(c.num_values() as u64));
        let batch_rows = (BATCH_VALUES * rows / values.max(1)).clamp(1, BATCH_VALUES);
        // Clones of a file share their position, so each thread opens its own.
        let file = File::open(path).on_file(path)?;
        let place = format!("row group {}", part + 1);
        let mut batches = decode(path, || {
            ParquetRecordBatchReaderBuilder::new_with_metadata(file, footer)
                .with_row_groups(vec![part])
                .with_projection(mask)
                .with_batch_size(batch_rows.max(fields.len().min(64) as u64) as usize)
                .build()
        })
        .map_err(|error| error.at(&place))?;
        let mut seen = 0;
        while let Some(batch) =
            decode(path, || batches.next().transpose()).map_err(|error| error.at(&place))?
        {
            seen += batch.num_rows() as u64;
            if seen > rows {
                break;
            }
            if !visit(batch)? {
                return Ok(());
            }
        }
        if seen != rows {
            return Err(damaged(path, format!("{rows} rows were promised")).at(place));
        }
        Ok(())
    }

    fn shrink(&mut self) {
        self.footer = None;
    }
}

fn read_footer(path: &Path) -> Result<ArrowReaderMetadata> {
    let file = File::open(path).on_file(path)?;
    check_tail(&file, path)?;
    // Without Arrow's own schema, large and dictionary columns arrive as plain ones.
    let options = ArrowReaderOptions::new()
        .with_skip_arrow_metadata(true)
        .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
    let footer = decode(path, || ArrowReaderMetadata::load(&file, options.clone()))
        .map_err(|error| error.at("footer"))?;
    if footer.parquet_schema().columns().iter().any(|c| c.path().parts().len() > DEEPEST_COLUMN) {
        let cause = format!("a column is nested more than {DEEPEST_COLUMN} deep");
        return Err(Error::input(cause).in_file(path));
    }
    let (metadata, about) = (footer.metadata(), footer.metadata().file_metadata());
    let is_hollow = |field: &arrow_schema::FieldRef| matches!(field.data_type(), DataType::Struct(members) if members.is_empty());
    if footer.schema().fields().len() != about.schema().get_fields().len()
        || footer.schema().fields().iter().any(is_hollow)
    {
        return Err(damaged(path, "a column has no type").at("footer"));
    }
    if about.num_rows() > 0 {
        return Ok(footer);
    }
    // Some writers leave the total at zero, and the decoder would then read nothing.
    let properties = about.key_value_metadata().cloned();
    let schema = about.schema_descr_ptr();
    let about = FileMetaData::new(about.version(), i64::MAX, None, properties, schema, None);
    let mended = Arc::new(ParquetMetaData::new(about, metadata.row_groups().to_vec()));
    decode(path, || ArrowReaderMetadata::try_new(mended, options))
}

fn check_tail(file: &File, path: &Path) -> Result<()> {
    let (length, mut tail) = (file.metadata().on_file(path)?.len(), [0; 8]);
    if length >= 12 {
        file.read_exact_at(&mut tail, length - 8).on_file(path)?;
    }
    let footer = u64::from(u32::from_le_bytes([tail[0], tail[1], tail[2], tail[3]]));
    // A parsed footer takes several times its size.
    let largest = (budget::limit() / 32).max(4 * MIB) as u64;
    let error = match &tail[4..] {
        b"PARE" => Error::input("the Parquet file is encrypted").advise("decrypt it first"),
        b"PAR1" if footer > length - 12 => damaged(path, "the footer is longer than the file"),
        b"PAR1" if footer > largest => Error::input(format!(
            "the footer takes {}, too much for the budget",
            show_bytes(footer)
        ))
        .advise(format!(
            "write fewer row groups or the long layout, or give --memory {}",
            show_bytes(33 * footer)
        )),
        b"PAR1" => return Ok(()),
        _ => Error::input("the Parquet file is truncated: its footer is missing")
            .at(format!("byte {length}"))
            .advise("copy it again, or wait until its writer has finished"),
    };
    Err(error.in_file(path))
}
