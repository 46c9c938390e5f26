//! A store as Parquet in long form: `row`, `feature` and, unless all are 1, `value`.
//!
//! A record without a feature declares an empty row, and one without a row an unused feature.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::{ArrayRef, Float32Array, Int32Array};
use arrow_schema::{DataType, Field};
use parquet::file::metadata::KeyValue;

use super::name_file::NameFile;
use super::parquet_file::{ParquetFile, Sink};
use super::rows::RowChunk;
use super::{Store, Summary};
use crate::error::{Error, Result};
use crate::input::{Key, OPTIONS_PROPERTY, ReadOptions};
use crate::job::Job;
use crate::stream::{Array, Names, Output};

/// A row group ends once its names take about this many bytes before compression.
const GROUP_BYTES: usize = 4 << 20;
/// Records are handed to the encoder in pieces of about this many bytes.
const PIECE_BYTES: usize = 256 << 10;

/// The records of one row group.
enum Group {
    /// Blocks, and which of their records, since one block can be too much for a group.
    Blocks(Range<usize>, Range<usize>),
    UnusedFeatures(Range<usize>),
}

pub(crate) fn write_long_form(
    store: &Store,
    file: Output,
    path: &Path,
    job: &Job,
) -> Result<Summary> {
    let (rows, features) = (NameColumn::read(&store.rows)?, NameColumn::read(&store.features)?);
    let mut fields = vec![rows.field("row"), features.field("feature")];
    if !store.manifest.binary {
        fields.push(Field::new("value", DataType::Float32, true));
    }
    let mut parquet = ParquetFile::new(path, fields);
    // The options for tables described the input, and would misdescribe this file.
    let kept = ReadOptions { table: Default::default(), ..store.read_options() };
    let kept = serde_json::to_string(&kept).map_err(Error::usage)?;
    parquet.properties = (parquet.properties)
        .set_key_value_metadata(Some(vec![KeyValue::new(OPTIONS_PROPERTY.into(), kept)]));

    let mean_bytes = |names: &NameFile| 4 + names.info.bytes as usize / names.info.count.max(1);
    let groups = plan_groups(store, (GROUP_BYTES / mean_bytes(&store.features)).max(1));
    let piece = (PIECE_BYTES / (mean_bytes(&store.rows) + mean_bytes(&store.features))).max(1);
    let fill = |group: usize, sink: Sink<'_>| {
        let mut records = Vec::with_capacity(piece);
        let mut send = |records: &mut Vec<Record>| {
            let values: Float32Array = records.iter().map(|record| record.value).collect();
            let row = rows.array(records.iter().map(|record| record.row));
            let feature = features.array(records.iter().map(|record| record.feature));
            records.clear();
            sink(&[row, feature, Arc::new(values)])
        };
        for_each_record(store, &groups[group], |record| {
            if records.len() == piece {
                send(&mut records)?;
            }
            records.push(record);
            Ok(())
        })?;
        send(&mut records)
    };
    Ok(Summary { bytes: parquet.write(file, groups.len(), fill, job)?, ..store.summary() })
}

fn plan_groups(store: &Store, records: usize) -> Vec<Group> {
    let (mut groups, mut first, mut held) = (Vec::new(), 0, 0);
    let blocks = &store.matrix.blocks;
    for (number, block) in blocks.iter().enumerate() {
        held += block.cells + block.rows.len();
        if held >= records || number + 1 == blocks.len() {
            // Only an empty row adds a record to the cells, so the last share is left open.
            let cells: usize = blocks[first..=number].iter().map(|block| block.cells).sum();
            let shares = (cells / records).max(1);
            let start = |share| if share == shares { usize::MAX } else { share * cells / shares };
            let share = |share| Group::Blocks(first..number + 1, start(share)..start(share + 1));
            groups.extend((0..shares).map(share));
            (first, held) = (number + 1, 0);
        }
    }
    let unused = store.manifest.used_features..store.matrix.features;
    let starts = unused.clone().step_by(records);
    groups
        .extend(starts.map(|start| Group::UnusedFeatures(start..unused.end.min(start + records))));
    groups
}

struct Record {
    row: Option<usize>,
    feature: Option<usize>,
    value: Option<f32>,
}

fn for_each_record(
    store: &Store,
    group: &Group,
    mut visit: impl FnMut(Record) -> Result<()>,
) -> Result<()> {
    match group {
        Group::UnusedFeatures(features) => (features.clone()).try_for_each(|feature| {
            visit(Record { row: None, feature: Some(feature), value: None })
        }),
        Group::Blocks(blocks, share) => {
            let mut numbers = 0..;
            let mut offer = |record| match numbers.next() {
                Some(number) if share.contains(&number) => visit(record),
                _ => Ok(()),
            };
            for block in blocks.clone() {
                let chunk = RowChunk::of_block(&store.matrix, block)?;
                let rows = store.matrix.blocks[block].rows.clone().map(Some);
                for (row, cells) in rows.zip(chunk.iter()) {
                    if cells.features.is_empty() {
                        offer(Record { row, feature: None, value: None })?;
                    }
                    for (feature, value) in cells.cells() {
                        offer(Record { row, feature: Some(feature as usize), value: Some(value) })?;
                    }
                }
            }
            Ok(())
        }
    }
}

/// Names by position: integers if all of them are, and otherwise text.
enum NameColumn {
    Indices(Array<i32>),
    Text(Names),
}

impl NameColumn {
    fn read(file: &NameFile) -> Result<Self> {
        let mut indices = Array::new();
        file.for_each(&mut |position, name| match Key::parse(name) {
            Key::Index(index) if position == indices.len() => indices.push(index as i32),
            _ => Ok(()),
        })?;
        if indices.len() == file.info.count {
            return Ok(Self::Indices(indices));
        }
        file.load().map(Self::Text)
    }

    fn field(&self, name: &str) -> Field {
        let kind = if let Self::Indices(_) = self { DataType::Int32 } else { DataType::Utf8 };
        Field::new(name, kind, true)
    }

    fn array(&self, positions: impl Iterator<Item = Option<usize>>) -> ArrayRef {
        match self {
            Self::Indices(indices) => {
                let index = |position| {
                    indices.pace_jump();
                    indices[position]
                };
                Arc::new(positions.map(|position| position.map(index)).collect::<Int32Array>())
            }
            Self::Text(names) => {
                let (mut text, mut last) = (StringBuilder::new(), (None, None));
                for position in positions {
                    if position != last.0 {
                        last = (position, position.map(|position| names.get(position)));
                    }
                    text.append_option(last.1);
                }
                Arc::new(text.finish())
            }
        }
    }
}
