//! Immutable sharded matrices with the names of their rows and features, and the observed entries.

pub(crate) mod build;
mod cache;
mod convert;
pub(crate) mod entries;
pub(crate) mod export;
mod format_1;
mod identity;
mod idle_options;
mod manifest;
pub(crate) mod matrix;
mod name_file;
pub(crate) mod packed;
pub(crate) mod parquet_file;
pub(crate) mod rows;
pub(crate) mod shard;
mod share;
mod sources;
pub(crate) mod staging;
pub(crate) mod tile;
pub(crate) mod writer;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;
use sprs::{CsMatViewI, SpIndex};

pub use convert::{ConvertOptions, convert, convert_with};

use crate::error::{Error, OnFile, Result};
use crate::input::ReadOptions;
use crate::job::Job;
use crate::stream::Names;
use crate::stream::budget::show_bytes;
use build::Builder;
use manifest::Manifest;
use matrix::Matrix;
use name_file::NameFile;
use shard::Shard;
use writer::Destination;

/// The features of rows (X) or of columns (Y).
///
/// Rows are in the order of their names, shorter ones first, and features in falling order of
/// frequency. So one matrix gives one store, however it was laid out.
pub struct Store {
    manifest: Manifest,
    matrix: Matrix,
    rows: NameFile,
    features: NameFile,
    ids: Option<NameFile>,
}

/// The size of a matrix of features.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Rows, including empty ones.
    pub rows: usize,
    /// Features, including those that no row has.
    pub features: usize,
    /// Cells that are not zero.
    pub nonzeros: u64,
    /// The size of the store's shards and names, or of the Parquet file that was written.
    pub bytes: u64,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rows, features, nonzeros, bytes } = *self;
        write!(f, "{rows} rows, {features} features, {nonzeros} non-zeros, {}", show_bytes(bytes))
    }
}

impl Store {
    /// Opens a store, or converts any other readable file or folder into a temporary one.
    ///
    /// The store of a large Parquet input is kept in the job's work folder, or else in the user's
    /// cache folder, and reused while that input is unchanged.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions, job: &Job) -> Result<Self> {
        let path = path.as_ref();
        if Self::is_store(path) && options.table.all_rows.is_none() {
            return Self::open_folder(path);
        }
        let build = |destination: Destination<'_>| {
            let source = sources::open(&[path.to_owned()], options, job)?;
            Builder::new(&source, job).build(options.clone(), destination)
        };
        cache::open(path, options, build, job).map_err(|error| error.in_file(path))
    }

    /// Like [`Store::open`], for inputs that are joined by the names of their rows, as [`convert`]
    /// joins them.
    pub fn open_joined(paths: &[PathBuf], options: &ReadOptions, job: &Job) -> Result<Self> {
        match paths {
            [] => Err(Error::usage("no input was given")),
            [only] => Self::open(only, options, job),
            _ => {
                let source = sources::open(paths, options, job)?;
                Builder::new(&source, job).build(options.clone(), Destination::Scratch)
            }
        }
    }

    /// Makes a temporary store of a CSR or CSC matrix. Without names, rows and features are
    /// named by their positions: `0`, `1` and so on.
    pub fn from_matrix<N: Copy + Into<f64> + Sync, I: SpIndex, P: SpIndex>(
        matrix: CsMatViewI<'_, N, I, P>,
        row_names: Option<&[String]>,
        feature_names: Option<&[String]>,
        job: &Job,
    ) -> Result<Self> {
        let source = sources::MatrixSource::new(matrix, row_names, feature_names)?;
        Builder::new(&source, job).build(ReadOptions::default(), Destination::Scratch)
    }

    /// Whether `path` is the folder of a store, sound or damaged.
    pub fn is_store(path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        let mut start = Vec::new();
        let _ = File::open(path.join(manifest::FILE))
            .and_then(|file| file.take(256).read_to_end(&mut start));
        String::from_utf8_lossy(&start).contains(manifest::FORMAT)
            || path.join(manifest::shard_name(0)).is_file()
    }

    /// How many rows, features and non-zeros it has.
    pub fn summary(&self) -> Summary {
        let Manifest { rows, features, shards, .. } = &self.manifest;
        Summary {
            rows: rows.count,
            features: features.count,
            nonzeros: self.matrix.nonzeros,
            bytes: rows.bytes
                + features.bytes
                + shards.iter().map(|shard| shard.bytes).sum::<u64>(),
        }
    }

    /// Checks every byte against its checksum now. Otherwise each file is checked on first use.
    pub fn verify(&self, job: &Job) -> Result<()> {
        self.rows.verify()?;
        self.features.verify()?;
        self.ids.iter().try_for_each(NameFile::verify)?;
        let check = |shard: &Shard| job.check().and_then(|()| shard.verify()).err();
        job.run(|| self.matrix.shards.par_iter().find_map_first(check)).map_or(Ok(()), Err)
    }

    /// Every file is opened here, so a store that is replaced later can still be read.
    fn open_folder(folder: &Path) -> Result<Self> {
        let open = |name: &str| match File::open(folder.join(name)) {
            Ok(file) => Ok((file, folder.join(name))),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                Err(manifest::damaged(&folder.join(name), "this file is missing"))
            }
            Err(error) => Err(Error::io(&folder.join(name), error)),
        };
        let read_manifest = || {
            let ((mut file, path), mut bytes) = (open(manifest::FILE)?, Vec::new());
            file.read_to_end(&mut bytes).on_file(&path).map(|_| bytes)
        };
        loop {
            let bytes = read_manifest()?;
            let store =
                Self::assemble(Manifest::parse(&bytes, &folder.join(manifest::FILE))?, open);
            // If a writer replaced the store meanwhile, the files may come from both.
            if read_manifest()? == bytes {
                return store;
            }
        }
    }

    /// Asks `open` for each shard, then the names of the rows, then those of the features, then any IDs.
    fn assemble(
        manifest: Manifest,
        mut open: impl FnMut(&str) -> Result<(File, PathBuf)>,
    ) -> Result<Self> {
        let mut shards = Vec::new();
        for (number, &info) in manifest.shards.iter().enumerate() {
            let (file, path) = open(&manifest::shard_name(number))?;
            shards.push(Shard::open(file, &path, info, manifest.features.count)?);
        }
        let mut names =
            |name, info| open(name).and_then(|(file, path)| NameFile::open(file, path, info));
        Ok(Self {
            matrix: Matrix::new(manifest.features.count, shards),
            rows: names(manifest::ROW_NAMES, manifest.rows)?,
            features: names(manifest::FEATURE_NAMES, manifest.features)?,
            ids: manifest.ids.map(|info| names(manifest::IDS, info)).transpose()?,
            manifest,
        })
    }

    pub(crate) fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// Calls `visit` with the position and name of each row, in order.
    pub fn for_each_row(&self, visit: &mut dyn FnMut(usize, &str) -> Result<()>) -> Result<()> {
        self.rows.for_each(visit)
    }

    /// Calls `visit` with the position and name of each feature, most frequent first.
    pub fn for_each_feature(&self, visit: &mut dyn FnMut(usize, &str) -> Result<()>) -> Result<()> {
        self.features.for_each(visit)
    }

    /// Like [`Store::for_each_feature`], for the `count` most frequent.
    pub(crate) fn for_each_of_first_features(
        &self,
        count: usize,
        visit: &mut dyn FnMut(usize, &str) -> Result<()>,
    ) -> Result<()> {
        self.features.for_each_of_first(count, visit)
    }

    /// For each feature from a PLINK file, its ID and its counted allele with a space between, and
    /// for others an empty text. It is empty if no feature has an ID.
    pub(crate) fn ids(&self) -> Result<Names> {
        self.ids.as_ref().map_or(Ok(Names::default()), NameFile::load)
    }

    /// A hash of the cells and names.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.manifest.fingerprint()
    }

    /// How the input was read, which a model keeps so that new input is read alike.
    pub(crate) fn read_options(&self) -> ReadOptions {
        self.manifest.read_options.clone()
    }

    /// The names of all rows.
    pub(crate) fn row_names(&self) -> Result<Names> {
        self.rows.load()
    }

    /// The names of all features.
    pub(crate) fn feature_names(&self) -> Result<Names> {
        self.features.load()
    }
}
