//! Sources that are not files to parse: stores, matrices in memory, and several sources as one.

use std::ops::Range;
use std::path::PathBuf;

use sprs::{CsMatViewI, SpIndex};

use super::Store;
use super::rows::RowChunk;
use crate::error::{Error, Result};
use crate::input::mutations::MutationOptions;
use crate::input::{self, Batch, Code, FeatureSink, Ids, ReadOptions, Repeats, Source};
use crate::job::Job;
use crate::stream::{NameIndex, Names};

type Emit<'a> = &'a mut dyn FnMut(&mut Batch) -> Result<()>;

/// Opens any mix of stores and other inputs as one source.
pub(super) fn open(paths: &[PathBuf], options: &ReadOptions, job: &Job) -> Result<Chain> {
    let (stores, others): (Vec<_>, Vec<_>) =
        paths.iter().cloned().partition(|path| Store::is_store(path));
    let mut chain = Chain(Vec::new());
    if !others.is_empty() {
        chain.0.push(input::open(&others, options, job)?);
    }
    let mut earlier = MutationOptions::default();
    for path in stores {
        let store = Store::open_folder(&path)?;
        if let Some(own) = store.mutation_options() {
            let is_first = earlier == MutationOptions::default();
            if let Some(difference) = earlier.difference(own).filter(|_| !is_first) {
                let cause =
                    format!("it was converted with {difference}, unlike the store before it");
                return Err(Error::input(cause)
                    .in_file(&path)
                    .advise("convert the mutation files together, or add them with --append"));
            }
            earlier = own.clone();
        }
        chain.0.push(Box::new(StoreSource::new(store)?));
    }
    match &options.table.all_rows {
        Some(names) => {
            let is_y = options.table.flag_prefix.as_deref() == Some("y-");
            Ok(Chain(vec![input::with_all_rows(Box::new(chain), names, is_y, job)?]))
        }
        None => Ok(chain),
    }
}

/// The parts of several sources, one after another. The first says what repeats mean.
pub(super) struct Chain(Vec<Box<dyn Source>>);

impl Chain {
    /// The rows of `store` with those of this source, which must all be new to it.
    pub fn appended_to(self, store: Store) -> Result<Self> {
        let mut taken = NameIndex::default();
        store.for_each_row(&mut |_, name| taken.intern(name).map(drop))?;
        let new_rows = NewRows { source: self, taken };
        Ok(Self(vec![Box::new(new_rows), Box::new(StoreSource::new(store)?)]))
    }
}

impl Source for Chain {
    fn parts(&self) -> usize {
        self.0.iter().map(|source| source.parts()).sum()
    }

    fn read(&self, mut part: usize, emit: Emit<'_>) -> Result<()> {
        for source in &self.0 {
            match part.checked_sub(source.parts()) {
                Some(later) => part = later,
                None => return source.read(part, emit),
            }
        }
        Ok(())
    }

    fn read_by_feature(&self, sink: &mut dyn FeatureSink) -> Result<bool> {
        match &self.0[..] {
            [only] => only.read_by_feature(sink),
            _ => Ok(false),
        }
    }

    fn repeats(&self) -> Repeats {
        self.0.first().map_or(Repeats::MustAgree, |source| source.repeats())
    }

    fn add_ids(&self, ids: &mut Ids) -> Result<()> {
        self.0.iter().try_for_each(|source| source.add_ids(ids))
    }

    fn summarise(&self, job: &Job) {
        self.0.iter().for_each(|source| source.summarise(job));
    }

    fn remember(&self, options: &mut ReadOptions) {
        let mut rules = ReadOptions::default().encoding;
        for source in self.0.iter().rev() {
            // Each source gives only its own rules, and a model needs those of all.
            source.remember(options);
            rules.add(&options.encoding, None);
        }
        options.encoding = rules;
    }
}

struct NewRows {
    source: Chain,
    taken: NameIndex,
}

impl Source for NewRows {
    fn parts(&self) -> usize {
        self.source.parts()
    }

    fn read(&self, part: usize, emit: Emit<'_>) -> Result<()> {
        let mut buffer = String::new();
        self.source.read(part, &mut |batch| {
            for &(row, _) in &batch.runs {
                let name = batch.key(row).text(&mut buffer);
                if self.taken.find(name).is_some() {
                    return Err(Error::input(format!("the store already has a row {name:?}"))
                        .advise("append only new rows, or convert all the inputs afresh"));
                }
            }
            emit(batch)
        })
    }

    fn repeats(&self) -> Repeats {
        self.source.repeats()
    }

    fn add_ids(&self, ids: &mut Ids) -> Result<()> {
        self.source.add_ids(ids)
    }

    fn summarise(&self, job: &Job) {
        self.source.summarise(job);
    }

    fn remember(&self, options: &mut ReadOptions) {
        self.source.remember(options);
    }
}

impl Store {
    /// Its options for mutations, unless they are the defaults, as those of a table are.
    fn mutation_options(&self) -> Option<&MutationOptions> {
        Some(&self.manifest.read_options.mutations).filter(|own| **own != Default::default())
    }
}

/// A part for each block, and a last one that declares the features without cells.
struct StoreSource {
    store: Store,
    rows: Names,
    features: Names,
}

impl StoreSource {
    fn new(store: Store) -> Result<Self> {
        Ok(Self { rows: store.row_names()?, features: store.feature_names()?, store })
    }
}

impl Source for StoreSource {
    fn parts(&self) -> usize {
        self.store.matrix.blocks.len() + 1
    }

    fn read(&self, part: usize, emit: Emit<'_>) -> Result<()> {
        let mut feed = Feed::new(Some(&self.rows), Some(&self.features), emit);
        let Some(block) = self.store.matrix.blocks.get(part) else {
            return feed.declare(0..0, self.store.manifest.used_features..self.features.len());
        };
        let chunk = RowChunk::of_block(&self.store.matrix, part)?;
        for (position, row) in block.rows.clone().zip(chunk.iter()) {
            feed.row(position, row.cells().map(|(feature, value)| (feature as usize, value)))?;
        }
        feed.flush()
    }

    fn repeats(&self) -> Repeats {
        Repeats::MustAgree
    }

    fn add_ids(&self, ids: &mut Ids) -> Result<()> {
        let texts = self.store.ids()?;
        let mut with_ids = self.features.iter().zip(texts.iter()).filter(|it| !it.1.is_empty());
        with_ids.try_for_each(|(feature, text)| ids.add(feature, text))
    }

    fn summarise(&self, _: &Job) {}

    fn remember(&self, options: &mut ReadOptions) {
        if let Some(own) = self.store.mutation_options() {
            options.mutations.clone_from(own);
        }
        options.encoding.add(&self.store.manifest.read_options.encoding, None);
    }
}

/// A part for each range of the matrix's outer dimension, and a last one that declares all names.
pub(super) struct MatrixSource<'a, N, I: SpIndex, P: SpIndex> {
    matrix: CsMatViewI<'a, N, I, P>,
    rows: Option<Names>,
    features: Option<Names>,
}

const OUTER_PER_PART: usize = 1024;

impl<'a, N, I: SpIndex, P: SpIndex> MatrixSource<'a, N, I, P> {
    pub fn new(
        matrix: CsMatViewI<'a, N, I, P>,
        rows: Option<&[String]>,
        features: Option<&[String]>,
    ) -> Result<Self> {
        let rows = checked_names("row", rows, matrix.rows())?;
        let features = checked_names("feature", features, matrix.cols())?;
        Ok(Self { matrix, rows, features })
    }
}

fn checked_names(what: &str, names: Option<&[String]>, count: usize) -> Result<Option<Names>> {
    if count > NameIndex::MOST {
        return Err(Error::input(format!("the matrix has more than {} {what}s", NameIndex::MOST)));
    }
    let Some(names) = names else { return Ok(None) };
    if names.len() != count {
        return Err(Error::input(format!("there are {} names for {count} {what}s", names.len())));
    }
    let mut index = NameIndex::default();
    for (position, name) in names.iter().enumerate() {
        if index.intern(name)? as usize != position {
            return Err(Error::input(format!("two {what}s are called {name:?}")));
        }
    }
    Ok(Some(index.into_names()))
}

impl<N: Copy + Into<f64> + Sync, I: SpIndex, P: SpIndex> Source for MatrixSource<'_, N, I, P> {
    fn parts(&self) -> usize {
        self.matrix.outer_dims().div_ceil(OUTER_PER_PART) + 1
    }

    fn read(&self, part: usize, emit: Emit<'_>) -> Result<()> {
        let mut feed = Feed::new(self.rows.as_ref(), self.features.as_ref(), emit);
        if part + 1 == self.parts() {
            return feed.declare(0..self.matrix.rows(), 0..self.matrix.cols());
        }
        for outer in part * OUTER_PER_PART..(part + 1) * OUTER_PER_PART {
            let Some(line) = self.matrix.outer_view(outer) else { break };
            let mut cells = line.iter().map(|(inner, &value)| (inner, value.into() as f32));
            if self.matrix.is_csr() {
                feed.row(outer, cells)?;
            } else {
                cells.try_for_each(|(row, value)| feed.row(row, [(outer, value)].into_iter()))?;
            }
        }
        feed.flush()
    }

    fn repeats(&self) -> Repeats {
        Repeats::Sum
    }

    fn summarise(&self, _: &Job) {}
}

/// Fills batches with cells that are known by position. Without names, a position is its name.
struct Feed<'a> {
    batch: Batch,
    rows: Option<&'a Names>,
    features: Option<&'a Names>,
    emit: Emit<'a>,
}

impl<'a> Feed<'a> {
    fn new(rows: Option<&'a Names>, features: Option<&'a Names>, emit: Emit<'a>) -> Self {
        Self { batch: Batch::default(), rows, features, emit }
    }

    fn code(&mut self, names: Option<&Names>, position: usize) -> Code {
        names.map_or(Code(position as u32), |names| self.batch.code(names.get(position)))
    }

    fn row(&mut self, row: usize, cells: impl Iterator<Item = (usize, f32)>) -> Result<()> {
        for (feature, value) in cells {
            if !value.is_finite() {
                return Err(Error::input("the value is NaN, infinite or too large for 32 bits")
                    .at(format_args!("row {row}, column {feature}"))
                    .advise("replace it with a number"));
            }
            if self.batch.is_full() {
                self.end_run(row)?;
            }
            let feature = self.code(self.features, feature);
            self.batch.push(feature, value);
        }
        self.end_run(row)
    }

    fn end_run(&mut self, row: usize) -> Result<()> {
        let row = self.code(self.rows, row);
        self.batch.end_run(row);
        if self.batch.is_full() { self.flush() } else { Ok(()) }
    }

    fn declare(mut self, mut rows: Range<usize>, features: Range<usize>) -> Result<()> {
        rows.try_for_each(|row| self.end_run(row))?;
        for feature in features {
            let feature = self.code(self.features, feature);
            self.batch.declared.push(feature);
            if self.batch.is_full() {
                self.flush()?;
            }
        }
        self.flush()
    }

    fn flush(&mut self) -> Result<()> {
        (self.emit)(&mut self.batch)?;
        self.batch.clear();
        Ok(())
    }
}
