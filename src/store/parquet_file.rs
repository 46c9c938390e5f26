//! Writes a Parquet file whose row groups are made and encoded in parallel.

use std::path::Path;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{Field, Schema};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, compute_leaves};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use rayon::prelude::*;

use crate::error::{Error, ErrorKind, OnFile, Result};
use crate::job::Job;
use crate::stream::Output;

/// Takes some records of a row group, as an array for each field.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&[ArrayRef]) -> Result<()>;

pub(crate) struct ParquetFile<'a> {
    pub path: &'a Path,
    /// Each has one leaf: it is a plain column or a list.
    pub fields: Vec<Field>,
    pub properties: WriterPropertiesBuilder,
}

impl<'a> ParquetFile<'a> {
    /// Statistics and page indices are left out, since all of them stay in memory until the end.
    pub fn new(path: &'a Path, fields: Vec<Field>) -> Self {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_offset_index_disabled(true);
        Self { path, fields, properties }
    }

    /// Calls `fill` for each of `groups` row groups, commits `output`, and returns its size.
    pub fn write(
        self,
        mut output: Output,
        groups: usize,
        fill: impl Fn(usize, Sink<'_>) -> Result<()> + Sync,
        job: &Job,
    ) -> Result<u64> {
        let Self { path, fields, properties } = self;
        let failed = |error| failure(path, error);
        let schema = Arc::new(Schema::new(fields.clone()));
        let (mut file, factory) =
            ArrowWriter::try_new(&mut output, schema, Some(properties.build()))
                .and_then(ArrowWriter::into_serialized_writer)
                .map_err(failed)?;
        let encode = |group: usize| -> Result<Vec<ArrowColumnChunk>> {
            let mut columns = factory.create_column_writers(group).map_err(failed)?;
            fill(group, &mut |arrays| {
                for ((column, field), array) in columns.iter_mut().zip(&fields).zip(arrays) {
                    let leaves = compute_leaves(field, array).map_err(failed)?;
                    leaves.iter().try_for_each(|leaf| column.write(leaf)).map_err(failed)?;
                }
                job.check()
            })?;
            columns.into_iter().map(|column| column.close().map_err(failed)).collect()
        };
        for first in (0..groups).step_by(job.threads()) {
            let wave = first..groups.min(first + job.threads());
            let encoded: Result<Vec<_>> =
                job.run(|| wave.clone().into_par_iter().map(encode).collect());
            for chunks in encoded? {
                let mut group = file.next_row_group().map_err(failed)?;
                for chunk in chunks {
                    chunk.append_to_row_group(&mut group).map_err(failed)?;
                }
                group.close().map_err(failed)?;
            }
            job.progress("writing Parquet", wave.end as u64, groups as u64);
        }
        file.close().map_err(failed)?;
        output.commit()?;
        Ok(path.metadata().on_file(path)?.len())
    }
}

pub(crate) fn has_parquet_name(path: &Path) -> bool {
    path.extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("parquet") || end.eq_ignore_ascii_case("pq"))
}

pub(crate) fn failure(path: &Path, error: ParquetError) -> Error {
    let cause = match error {
        ParquetError::External(cause) => cause,
        other => other.into(),
    };
    match cause.downcast() {
        Ok(refusal) => Error::io(path, *refusal),
        Err(other) => Error::new(ErrorKind::System, other).in_file(path),
    }
}
