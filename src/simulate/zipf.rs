//! Binary features of any size, streamed to Parquet or straight into a store.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::{ArrayRef, Int32Array, ListArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};
use parquet::basic::Compression;
use rayon::prelude::*;

use super::files::Triples;
use super::zipf_rows::ZipfRows;
use super::{Simulated, require, require_noise, require_sizes, stream};
use crate::error::{OnFile, Result};
use crate::input::Ids;
use crate::input::ReadOptions;
use crate::job::Job;
use crate::store::Summary;
use crate::store::build::Ranking;
use crate::store::parquet_file::{ParquetFile, Sink};
use crate::store::rows::{Row, RowChunk};
use crate::store::staging::Staging;
use crate::store::writer::{Destination, StoreWriter};
use crate::stream::{Array, Output};

/// About the cells that a thread makes at a time, and the number of such chunks in a row group.
const CHUNK_CELLS: usize = 1 << 17;
const CHUNKS_PER_GROUP: usize = 8;
const LONGEST_ROW: usize = 100_000;

const FACTORS: u8 = 2;
const ENTRIES: u8 = 3;

/// Binary features at any scale, each with a frequency proportional to 1 / its rank
///
/// An entry is the sum of its column's effects of the planted features that its row has. The
/// effects have a low rank. Entries in train.csv have noise added, and those in test.csv do not.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Zipf {
    /// Rows of X
    #[arg(long, value_name = "N", default_value_t = Self::default().rows)]
    pub rows: usize,
    /// Features of X. If there are under two non-zeros for each, some never occur
    #[arg(long, value_name = "N", default_value_t = Self::default().features)]
    pub features: usize,
    /// Non-zeros of X, spread evenly over the rows
    #[arg(long, value_name = "N", default_value_t = Self::default().nonzeros)]
    pub nonzeros: u64,
    /// Columns of the matrix
    #[arg(long, value_name = "N", default_value_t = Self::default().columns)]
    pub columns: usize,
    /// Entries in train.csv, spread evenly over the rows [default: two for each row]
    #[arg(long, value_name = "N")]
    pub entries: Option<u64>,
    /// How many of the other entries go into test.csv, at most
    #[arg(long, value_name = "N", default_value_t = Self::default().test_entries)]
    pub test_entries: u64,
    /// Features that matter
    #[arg(long, value_name = "N", default_value_t = Self::default().planted)]
    pub planted: usize,
    /// The rank of their effects
    #[arg(long, value_name = "K", default_value_t = Self::default().rank)]
    pub rank: usize,
    /// The standard deviation of the noise; an effect is about 1
    #[arg(long, value_name = "SD", default_value_t = Self::default().noise)]
    pub noise: f64,
    /// Follow each planted feature by one without an effect, and let neighbours correlate about this much
    #[arg(long, value_name = "R", default_value_t = Self::default().linkage)]
    pub linkage: f64,
    /// Write 1 for an entry above its column's mean and 0 for the others, in both files
    #[arg(long)]
    pub classes: bool,
    /// Write x.store, with no scratch files, in place of x.parquet
    #[arg(long)]
    pub store: bool,
    /// Another seed gives another data set
    #[arg(long, value_name = "N", default_value_t = Self::default().seed)]
    pub seed: u64,
}

impl Default for Zipf {
    fn default() -> Self {
        Self {
            rows: 20_000,
            features: 160_000,
            nonzeros: 10_000_000,
            columns: 16,
            entries: None,
            test_entries: 10_000,
            planted: 20,
            rank: 4,
            noise: 0.5,
            linkage: 0.0,
            classes: false,
            store: false,
            seed: 0,
        }
    }
}

/// Writes `x.parquet` (as lists) or `x.store`, and `train.csv`, `test.csv` and `truth.csv`.
/// Converting the Parquet file gives that same store.
pub fn zipf(options: &Zipf, folder: &Path, job: &Job) -> Result<Simulated> {
    options.validate()?;
    std::fs::create_dir_all(folder).on_file(folder)?;
    let rows = ZipfRows::new(options);
    let x = folder.join(if options.store { "x.store" } else { "x.parquet" });
    let summary = match options.store {
        true => job.run(|| options.write_store(&rows, &x, job))?,
        false => options.write_parquet(&rows, &x, job)?,
    };
    let effects = options.effects()?;
    let [train, test] = options.write_entries(&rows, &effects, folder, job)?;
    let mut truth = Triples::truth(folder)?;
    for (name, effects) in rows.planted_names().zip(effects.chunks(options.columns)) {
        effects
            .iter()
            .enumerate()
            .try_for_each(|(column, effect)| truth.push(name, column, effect))?;
    }
    let planted = rows.planted_names().map(|name| name.to_string()).collect();
    let (train, test, truth) = (train.commit()?, test.commit()?, truth.commit()?);
    Ok(Simulated { x, y: None, train, test, truth, summary, planted })
}

impl Zipf {
    fn validate(&self) -> Result<()> {
        let &Self { rows, features, columns, planted, .. } = self;
        require_sizes(&[("--rows", rows), ("--features", features), ("--columns", columns)])?;
        require((1..=1000).contains(&self.rank), "--rank must be from 1 to 1000")?;
        require((1..=10_000).contains(&planted), "--planted must be from 1 to 10000")?;
        require_noise(self.noise)?;
        require((0.0..1.0).contains(&self.linkage), "--linkage must be at least 0 and below 1")?;
        let longest = self.nonzeros.div_ceil(rows as u64);
        require(self.nonzeros >= rows as u64, "--nonzeros must be at least --rows")?;
        require(
            longest <= LONGEST_ROW as u64
                && longest as usize + planted * self.stride() <= features / 2,
            "--nonzeros over --rows must be at most 100000, and with --planted at most half of \
             --features",
        )?;
        require(
            self.train_entries() <= (rows * columns) as u64,
            "--entries must be at most --rows times --columns",
        )
    }

    pub(super) fn shortest_row(&self) -> usize {
        (self.nonzeros / self.rows as u64) as usize
    }

    /// One in so many of the features that have coins of their own has an effect.
    pub(super) fn stride(&self) -> usize {
        1 + usize::from(self.linkage > 0.0)
    }

    fn train_entries(&self) -> u64 {
        self.entries.unwrap_or((self.rows * self.columns.min(2)) as u64)
    }

    fn chunk_rows(&self) -> usize {
        CHUNK_CELLS.div_ceil(self.shortest_row() + 1)
    }

    fn chunks(&self) -> usize {
        self.rows.div_ceil(self.chunk_rows())
    }

    fn chunk(&self, number: usize) -> Range<usize> {
        number * self.chunk_rows()..self.rows.min((number + 1) * self.chunk_rows())
    }

    fn write_parquet(&self, rows: &ZipfRows<'_>, path: &Path, job: &Job) -> Result<Summary> {
        let item = Arc::new(Field::new_list_field(DataType::Int32, false));
        let fields = vec![
            Field::new("id", DataType::Int32, false),
            Field::new("indices", DataType::List(Arc::clone(&item)), false),
        ];
        let mut parquet = ParquetFile::new(path, fields);
        // Shuffled indices do not compress.
        parquet.properties = (parquet.properties)
            .set_dictionary_enabled(false)
            .set_compression(Compression::UNCOMPRESSED);
        let seen = Mutex::new(Array::<u64>::zeroed(self.features.div_ceil(64))?);
        let fill = |group: usize, sink: Sink<'_>| {
            for chunk in (group * CHUNKS_PER_GROUP..self.chunks()).take(CHUNKS_PER_GROUP) {
                let (mut names, mut lengths) = (Vec::new(), Vec::new());
                rows.for_each(self.chunk(chunk), |ranks| {
                    names.extend(ranks.iter().map(|&rank| rows.name(rank) as i32));
                    lengths.push(ranks.len());
                });
                let mut bits = seen.lock().unwrap_or_else(PoisonError::into_inner);
                let words = &mut **bits;
                names.iter().for_each(|&name| words[name as usize / 64] |= 1 << (name % 64));
                drop(bits);
                let ids = Int32Array::from_iter_values(self.chunk(chunk).map(|row| row as i32));
                let names: ArrayRef = Arc::new(Int32Array::from(names));
                let lists =
                    ListArray::new(item.clone(), OffsetBuffer::from_lengths(lengths), names, None);
                sink(&[Arc::new(ids), Arc::new(lists)])?;
            }
            Ok(())
        };
        let groups = self.chunks().div_ceil(CHUNKS_PER_GROUP);
        let bytes = parquet.write(Output::create(path)?, groups, fill, job)?;
        let seen = seen.into_inner().unwrap_or_else(PoisonError::into_inner);
        let features = seen.iter().map(|word| word.count_ones() as usize).sum();
        Ok(Summary { rows: self.rows, features, nonzeros: self.nonzeros, bytes })
    }

    /// Makes the rows twice, first to count the features and then to write them, and keeps none.
    fn write_store(&self, rows: &ZipfRows<'_>, path: &Path, job: &Job) -> Result<Summary> {
        let staging = Staging::claim(path)?;
        staging.check_replaceable()?;
        let (ranking, positions) = self.rank_features(rows, job)?;
        let (folder, positions) = (staging.new_store(), &*positions);
        let mut writer = StoreWriter::new(Destination::Folder(&folder), ranking.kept().len())?;
        let make = |number: usize| {
            let mut chunk = RowChunk::default();
            rows.for_each(self.chunk(number), |ranks| {
                ranks.iter_mut().for_each(|rank| *rank = positions[*rank as usize]);
                ranks.sort_unstable();
                chunk.push(Row { features: ranks, values: None });
            });
            chunk
        };
        for first in (0..self.chunks()).step_by(job.threads()) {
            job.check()?;
            let end = self.chunks().min(first + job.threads());
            let chunks: Vec<_> = (first..end).into_par_iter().map(make).collect();
            chunks.iter().try_for_each(|chunk| writer.push(chunk))?;
            job.progress("writing rows", end as u64, self.chunks() as u64);
        }
        let row_names = (0..self.rows).map(|row| row.to_string());
        let feature_names = ranking.kept().map(|name| name.to_string());
        let store = writer.finish(
            row_names,
            feature_names,
            &Ids::default(),
            ReadOptions::default(),
            false,
        )?;
        staging.commit()?;
        Ok(store.summary())
    }

    /// The order of the features that occur, and the position of each rank in it.
    fn rank_features(&self, rows: &ZipfRows<'_>, job: &Job) -> Result<(Ranking, Array<u32>)> {
        let counted = Mutex::new((Array::<u32>::zeroed(self.features)?, 0));
        (0..self.chunks()).into_par_iter().try_for_each(|chunk| {
            let mut all = Vec::new();
            rows.for_each(self.chunk(chunk), |ranks| all.extend_from_slice(ranks));
            let (counts, done) = &mut *counted.lock().unwrap_or_else(PoisonError::into_inner);
            counts.scatter(all.iter().map(|&rank| rank as usize), |_, count| *count += 1);
            *done += 1;
            job.progress("counting features", *done, self.chunks() as u64);
            job.check()
        })?;
        let (mut by_rank, _) = counted.into_inner().unwrap_or_else(PoisonError::into_inner);
        let names = || (0..self.features as u32).map(|rank| rows.name(rank) as usize);
        let mut by_name = Array::zeroed(self.features)?;
        by_name.scatter(names(), |rank, count| *count = by_rank[rank]);
        let ranking = Ranking::new(&by_name, 1..=u32::MAX)?;
        drop(by_name);
        ranking.positions()?.scatter(names(), |rank, position| by_rank[rank] = *position);
        Ok((ranking, by_rank))
    }

    /// For each planted feature, its effect on each column. Their root mean square is 1.
    fn effects(&self) -> Result<Array<f32>> {
        let factor = |item: usize| {
            let mut random = stream(self.seed, FACTORS, item);
            (0..self.rank).map(move |_| random.normal())
        };
        let mut effects = Array::with_capacity(self.planted * self.columns)?;
        for feature in 0..self.planted {
            let effect = |column| -> f64 {
                factor(feature).zip(factor(self.planted + column)).map(|(u, v)| u * v).sum()
            };
            let squares: f64 = (0..self.columns).map(|column| effect(column).powi(2)).sum();
            let scale = (self.columns as f64 / squares).sqrt();
            (0..self.columns)
                .try_for_each(|column| effects.push((scale * effect(column)) as f32))?;
        }
        Ok(effects)
    }

    fn write_entries(
        &self,
        rows: &ZipfRows<'_>,
        effects: &Array<f32>,
        folder: &Path,
        job: &Job,
    ) -> Result<[Triples; 2]> {
        let [mut train, mut test] = Triples::entries(folder)?;
        let share = |total: u64, row: usize| {
            let before = |row: usize| u128::from(total) * row as u128 / self.rows as u128;
            (before(row + 1) - before(row)) as usize
        };
        // Each row shuffles the front of this list, and takes its columns from there.
        let mut columns = Array::collect(0..self.columns as u32)?;
        let mut means = Array::<f64>::zeroed(if self.classes { self.columns } else { 0 })?;
        for (chance, effects) in rows.planted_chances().zip(effects.chunks(self.columns)) {
            means
                .iter_mut()
                .zip(effects)
                .for_each(|(mean, &effect)| *mean += chance * f64::from(effect));
        }
        for row in 0..self.rows {
            job.check()?;
            let planted: Vec<_> = rows.planted_in(row).collect();
            let observed = share(self.train_entries(), row);
            let mut random = stream(self.seed, ENTRIES, row);
            for place in 0..self.columns.min(observed.saturating_add(share(self.test_entries, row)))
            {
                columns.pace_jump();
                columns.swap(place, place + random.below(self.columns - place));
                let column = columns[place] as usize;
                let effect = |feature: &usize| {
                    effects.pace_jump();
                    f64::from(effects[feature * self.columns + column])
                };
                let exact = planted.iter().map(effect).fold(0.0, |sum, effect| sum + effect);
                let shown = |value: f64| {
                    means.get(column).map_or(value as f32, |&mean| f32::from(value > mean))
                };
                match place < observed {
                    true => train.push(row, column, shown(exact + self.noise * random.normal()))?,
                    false => test.push(row, column, shown(exact))?,
                }
            }
        }
        Ok([train, test])
    }
}
