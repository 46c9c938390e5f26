//! Turns rows that arrive in order into the files of a store.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::Store;
use super::manifest::{self, Manifest};
use super::name_file::{NameFile, NamesInfo};
use super::rows::{Row, RowChunk};
use super::shard::{ShardBuilder, ShardInfo};
use super::tile::{BlockEncoder, EncodedBlock, block_cells, is_block_full};
use crate::error::{OnFile, Result};
use crate::input::{Ids, ReadOptions};
use crate::stream::file_system::sync_folder;
use crate::stream::{Names, budget};

/// Where a store's files go.
#[derive(Clone, Copy)]
pub(crate) enum Destination<'a> {
    /// A folder that belongs to this writer. Whatever is in it is removed.
    Folder(&'a Path),
    /// Scratch files, which last as long as the [`Store`].
    Scratch,
}

/// Call its methods inside `Job::run`, since blocks are encoded in parallel.
pub(crate) struct StoreWriter<'a> {
    destination: Destination<'a>,
    features: usize,
    used_features: usize,
    binary: bool,
    /// Whole blocks that wait to be encoded together.
    waiting: Vec<RowChunk>,
    block: RowChunk,
    shard: ShardBuilder,
    shards: Vec<ShardInfo>,
    /// In the order in which [`Store::assemble`] asks for them.
    files: Vec<(File, PathBuf)>,
}

impl<'a> StoreWriter<'a> {
    pub fn new(destination: Destination<'a>, features: usize) -> Result<Self> {
        if let Destination::Folder(folder) = destination {
            super::staging::remove_folder(folder)?;
            std::fs::create_dir(folder).on_file(folder)?;
        }
        Ok(Self {
            destination,
            features,
            used_features: 0,
            binary: true,
            waiting: Vec::new(),
            block: RowChunk::default(),
            shard: ShardBuilder::default(),
            shards: Vec::new(),
            files: Vec::new(),
        })
    }

    /// Adds rows. Blocks end where they would for any other division into chunks.
    pub fn push(&mut self, chunk: &RowChunk) -> Result<()> {
        chunk.iter().try_for_each(|row| self.push_row(row))
    }

    pub fn push_row(&mut self, row: Row<'_>) -> Result<()> {
        let full = block_cells(self.features);
        let used = row.features.last().map_or(0, |&last| last as usize + 1);
        self.used_features = self.used_features.max(used);
        if self.block.rows() == 0 {
            self.block = RowChunk::with_capacity(full + full / 8);
        }
        self.block.push(row);
        if is_block_full(self.block.rows(), self.block.cells(), self.features) {
            self.waiting.push(std::mem::take(&mut self.block));
            let threads = rayon::current_num_threads();
            let cells: usize = self.waiting.iter().map(RowChunk::cells).sum();
            if self.waiting.len() >= threads || cells >= threads * full {
                self.encode_waiting()?;
            }
        }
        Ok(())
    }

    fn encode_waiting(&mut self) -> Result<()> {
        self.binary &= self.waiting.iter().all(RowChunk::is_binary);
        let features = self.features;
        let blocks: Vec<_> =
            self.waiting.par_drain(..).map(|rows| encode(rows, features)).collect();
        for block in blocks {
            self.shard.push(&block)?;
            if self.shard.is_full() {
                self.end_shard()?;
            }
        }
        Ok(())
    }

    fn end_shard(&mut self) -> Result<()> {
        let (file, path) = self.create(&manifest::shard_name(self.shards.len()))?;
        let mut writer = BufWriter::with_capacity(256 << 10, &file);
        self.shards.push(self.shard.finish(&mut |bytes| writer.write_all(bytes).on_file(&path))?);
        writer.flush().on_file(&path)?;
        drop(writer);
        self.files.push((file, path));
        Ok(())
    }

    fn write_names(
        &mut self,
        name: &str,
        names: impl Iterator<Item = impl AsRef<str>>,
    ) -> Result<NamesInfo> {
        let (file, path) = self.create(name)?;
        let info = NameFile::write(&file, names).on_file(&path)?;
        self.files.push((file, path));
        Ok(info)
    }

    fn create(&self, name: &str) -> Result<(File, PathBuf)> {
        match self.destination {
            Destination::Scratch => Ok((budget::scratch_file()?, budget::work_dir())),
            Destination::Folder(folder) => {
                let path = folder.join(name);
                Ok((File::create_new(&path).on_file(&path)?, path))
            }
        }
    }

    /// Writes the names and the manifest. `filtered` says that features were left out.
    pub fn finish(
        mut self,
        row_names: impl Iterator<Item = impl AsRef<str>>,
        feature_names: impl Iterator<Item = impl AsRef<str>>,
        ids: &Ids,
        read_options: ReadOptions,
        filtered: bool,
    ) -> Result<Store> {
        if self.block.rows() > 0 {
            self.waiting.push(std::mem::take(&mut self.block));
        }
        self.encode_waiting()?;
        if !self.shard.is_empty() {
            self.end_shard()?;
        }
        let (mut of_features, mut failure) = (Names::default(), Ok(()));
        let feature_names = feature_names.inspect(|name| {
            if !ids.is_empty() && failure.is_ok() {
                failure = of_features.push(ids.of(name.as_ref()));
            }
        });
        let rows = self.write_names(manifest::ROW_NAMES, row_names)?;
        let features = self.write_names(manifest::FEATURE_NAMES, feature_names)?;
        failure?;
        let has_ids = of_features.iter().any(|id| !id.is_empty());
        let manifest = Manifest {
            rows,
            features,
            ids: has_ids
                .then(|| self.write_names(manifest::IDS, of_features.iter()))
                .transpose()?,
            used_features: self.used_features,
            binary: self.binary,
            filtered,
            shards: std::mem::take(&mut self.shards),
            read_options,
        };
        if let Destination::Folder(folder) = self.destination {
            self.files.iter().try_for_each(|(file, path)| file.sync_all().on_file(path))?;
            let (mut file, path) = self.create(manifest::FILE)?;
            file.write_all(&manifest.to_bytes()?).and_then(|()| file.sync_all()).on_file(&path)?;
            sync_folder(folder).on_file(folder)?;
        }
        let mut files = self.files.into_iter();
        Store::assemble(manifest, |_| Ok(files.next().expect("each file was written")))
    }
}

fn encode(rows: RowChunk, features: usize) -> EncodedBlock {
    let mut encoder = BlockEncoder::new(features);
    for row in rows.iter() {
        row.cells().for_each(|(feature, value)| encoder.push(feature, value));
        encoder.end_row();
    }
    drop(rows);
    encoder.finish()
}
