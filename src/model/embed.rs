//! One finished vector for each row and column, whose dot product is the score.
//!
//! The layout of the vectors follows from the model alone, so those of separate calls fit together.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, ListArray, StringArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};

use super::export::write_folder;
use super::lists::Lists;
use super::shorten::Shortened;
use super::vectors::{ABSENT, Axis, Members, Vectors};
use super::{Features, Model, Question, Side};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::store::parquet_file::ParquetFile;
use crate::stream::{Array, Output};

/// The numbers that are encoded at once, and the batches in a row group.
const BATCH_NUMBERS: usize = 1 << 16;
const GROUP_BATCHES: usize = 8;

/// How to make vectors.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct EmbedOptions {
    /// At most this many numbers each. Shorter vectors are the best for the rows and columns of
    /// this call, and do not fit those of another.
    pub dimensions: Option<usize>,
    /// As in [`PredictOptions`](crate::PredictOptions).
    pub known_rows: Option<bool>,
}

/// A coordinate of the model, with what multiplies it for a known and a new row, and column.
struct Dimension {
    coordinate: usize,
    factors: [[f32; 2]; 2],
}

/// The coefficients of one side's features, as a dimension for each class of features or for each
/// known member of the other side, whichever are fewer.
struct Block {
    side: usize,
    /// The classes that have coefficients, unless the dimensions are the members.
    classes: Option<Array<u32>>,
    length: usize,
    /// The features of each member of `side`, and the coefficients of each own line of the other.
    cells: Lists,
    by_member: Lists,
}

/// Vectors for some rows and columns, computed as they are read.
pub struct Embedding<'a> {
    model: &'a Model,
    job: &'a Job,
    sides: [Vectors; 2],
    dimensions: Vec<Dimension>,
    blocks: Vec<Block>,
    shortened: Option<Shortened>,
}

impl Model {
    /// Vectors for the rows of X and the columns of Y, known or new. A side without features has
    /// the names that it had in training.
    pub fn embed<'a>(
        &'a self,
        features: Features<'_>,
        options: &EmbedOptions,
        job: &'a Job,
    ) -> Result<Embedding<'a>> {
        self.check_sides(features)?;
        if options.dimensions == Some(0) {
            return Err(Error::usage("--dimensions must be at least 1"));
        }
        let members = |axis, store| match store {
            Some(store) => Ok(Members::Described(store)),
            None => self.side(axis).known_names().map(|names| Members::Named(names, None)),
        };
        let mut rows =
            self.row_vectors(members(Axis::Rows, features.x)?, options.known_rows, job)?;
        self.add_covariates(&mut rows, features.covariates, &|_| true, job)?;
        let sides =
            [rows, self.vectors(Axis::Columns, members(Axis::Columns, features.y)?, true, job)?];
        let with_coefficients =
            SIDES.into_iter().filter(|&side| !self.half(side).coefficients.is_empty());
        let blocks = job.run(|| {
            with_coefficients.map(|side| Block::of(self, side, &sides[side])).collect::<Result<_>>()
        })?;
        let dimensions = self.dimensions();
        let mut embedding =
            Embedding { model: self, job, sides, dimensions, blocks, shortened: None };
        if let Some(most) = options.dimensions.filter(|&most| most < embedding.full_length()) {
            let counts = embedding.sides.each_ref().map(Vectors::len);
            let fill = |side, member, vector: &mut [f32]| embedding.fill(side, member, vector);
            embedding.shortened =
                Some(job.run(|| Shortened::of(counts, embedding.full_length(), &fill, most, job))?);
        }
        Ok(embedding)
    }

    /// One for each coordinate in use, or two where its ratios are no product of a row's and a column's.
    fn dimensions(&self) -> Vec<Dimension> {
        let width = self.shape.width();
        let ([rows, columns], mut dimensions) =
            ([&self.rows, &self.columns].map(|side| side.coordinates_in_use(width)), Vec::new());
        for coordinate in 0..width {
            let (rows, columns) = (rows[coordinate], columns[coordinate]);
            // For a known and a new column: the ratios of a known and a new row.
            let [known, new] = [false, true].map(|column_is_new| {
                [false, true].map(|row_is_new| {
                    let is_used =
                        rows[usize::from(row_is_new)] && columns[usize::from(column_is_new)];
                    f32::from(is_used)
                        * self.ratio(coordinate, Question::new(row_is_new, column_is_new))
                })
            });
            let factors = match (known == [0.0; 2], new == [0.0; 2]) {
                (true, true) => vec![],
                _ if known == new => vec![[known, [1.0, 1.0]]],
                (true, _) => vec![[new, [0.0, 1.0]]],
                (_, true) => vec![[known, [1.0, 0.0]]],
                _ if known[1] == 0.0 && new[1] == 0.0 => vec![[[1.0, 0.0], [known[0], new[0]]]],
                _ => vec![[known, [1.0, 0.0]], [new, [0.0, 1.0]]],
            };
            dimensions.extend(factors.into_iter().map(|factors| Dimension { coordinate, factors }));
        }
        dimensions
    }
}

impl Side {
    /// For each coordinate: whether a known member, and a new one, can have anything but zero there.
    fn coordinates_in_use(&self, width: usize) -> Vec<[bool; 2]> {
        let mut used = Vec::from_iter(self.shared.iter().map(|&value| [value != 0.0; 2]));
        let tables = [
            (&self.selected, !self.identity),
            (&self.free, true),
            (&self.covariates, true),
            (&self.own, false),
        ];
        for (table, serves_new) in tables {
            for (at, _) in table.values.paced().enumerate().filter(|it| *it.1 != 0.0) {
                used[at % width] = [true, used[at % width][1] || serves_new];
            }
        }
        used
    }
}

impl Block {
    fn of(model: &Model, side: usize, described: &Vectors) -> Result<Self> {
        let (all, members) = (&model.half(side).coefficients, model.half(1 - side).own.names.len());
        let classes =
            Array::collect(all.chunk_by(|a, b| a.class == b.class).map(|run| run[0].class))?;
        let (length, classes) =
            (classes.len().min(members), Some(classes).filter(|it| it.len() < members));
        let coefficients = all.paced().take_while(|_| classes.is_some());
        let by_member =
            Lists::of(members, coefficients.map(|it| [it.member, it.class, it.value.to_bits()]))?;
        let cells = Lists::of(described.len(), described.cells.paced().copied())?;
        Ok(Self { side, classes, length, cells, by_member })
    }

    /// `own` is the member's line in the model.
    fn fill(&self, model: &Model, side: usize, [member, own]: [u32; 2], vector: &mut [f32]) {
        let is_new = own == ABSENT;
        let (cells, ratio) = match side == self.side {
            true => {
                let question = Question::new(is_new && side == ROWS, is_new && side == COLUMNS);
                (self.cells.get(member as usize), model.ratio(model.shape.width() + side, question))
            }
            false if is_new => return,
            false if self.classes.is_none() => return vector[own as usize] = 1.0,
            false => (self.by_member.get(own as usize), 1.0),
        };
        for &[class, bits] in cells {
            let value = ratio * f32::from_bits(bits);
            match &self.classes {
                Some(classes) => {
                    classes.binary_search(&class).iter().for_each(|&at| vector[at] += value)
                }
                None => {
                    let coefficients = model.half(side).coefficients_of(class);
                    crate::stream::pace(size_of_val(coefficients));
                    coefficients
                        .iter()
                        .for_each(|it| vector[it.member as usize] += value * it.value);
                }
            }
        }
    }
}

impl Embedding<'_> {
    /// How many numbers a vector has.
    pub fn length(&self) -> usize {
        self.shortened.as_ref().map_or(self.full_length(), |shortened| shortened.length)
    }

    /// How many it takes to give every score exactly.
    pub fn full_length(&self) -> usize {
        (self.dimensions.len() + self.blocks.iter().map(|block| block.length).sum::<usize>()).max(1)
    }

    /// If the vectors were shortened: the root mean square error of their dot products, and the
    /// standard deviation of the scores, in a sample of the pairs.
    pub fn error(&self) -> Option<[f64; 2]> {
        self.shortened.as_ref().map(|shortened| shortened.error)
    }

    /// The names of the rows or of the columns.
    pub fn names(&self, axis: Axis) -> impl ExactSizeIterator<Item = &str> {
        self.sides[axis as usize].names.iter()
    }

    /// Their vectors one after another, in memory and outside the budget.
    pub fn vectors(&self, axis: Axis) -> Vec<f32> {
        self.vectors_of(axis as usize, 0..self.names(axis).len())
    }

    fn vectors_of(&self, side: usize, members: std::ops::Range<usize>) -> Vec<f32> {
        let mut all = vec![0.0; members.len() * self.length()];
        for (member, vector) in members.zip(all.chunks_exact_mut(self.length())) {
            match &self.shortened {
                Some(shortened) => vector
                    .copy_from_slice(&shortened.sides[side].look_up(member)[..shortened.length]),
                None => self.fill(side, member, vector),
            }
        }
        all
    }

    /// Writes the full vector.
    fn fill(&self, side: usize, member: usize, vector: &mut [f32]) {
        let (whole, own) = (self.sides[side].get(member), self.sides[side].own.look_up(member));
        let (dense, mut rest) = vector.split_at_mut(self.dimensions.len());
        for (to, Dimension { coordinate, factors }) in dense.iter_mut().zip(&self.dimensions) {
            *to = whole[*coordinate] * factors[side][usize::from(own == ABSENT)];
        }
        rest.fill(0.0);
        for block in &self.blocks {
            let part = rest.split_off_mut(..block.length).expect("the vector has its full length");
            block.fill(self.model, side, [member as u32, own], part);
        }
    }

    /// Writes `rows.parquet` and `columns.parquet`, with the fields `id` and `vector`. The files
    /// appear only when both are complete.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let names = ["rows.parquet", "columns.parquet"];
        let write = |staged: &Path| {
            SIDES
                .into_iter()
                .try_for_each(|side| self.write_side(side, &staged.join(names[side])))?;
            Ok(names.map(str::to_owned).into())
        };
        write_folder(folder.as_ref(), write).map(drop)
    }

    fn write_side(&self, side: usize, path: &Path) -> Result<()> {
        let (names, item) =
            (&self.sides[side].names, Arc::new(Field::new("element", DataType::Float32, false)));
        let fields = vec![
            Field::new("id", DataType::Utf8, false),
            Field::new("vector", DataType::List(Arc::clone(&item)), false),
        ];
        let batch = BATCH_NUMBERS.div_ceil(self.length());
        let mut file = ParquetFile::new(path, fields);
        file.properties = file.properties.set_dictionary_enabled(false);
        let fill = |group: usize, sink: crate::store::parquet_file::Sink<'_>| {
            for first in
                (group * batch * GROUP_BATCHES..names.len()).step_by(batch).take(GROUP_BATCHES)
            {
                let members = first..names.len().min(first + batch);
                let ids =
                    StringArray::from_iter_values(members.clone().map(|member| names.get(member)));
                let offsets = OffsetBuffer::from_lengths(members.clone().map(|_| self.length()));
                let values = Arc::new(Float32Array::from(self.vectors_of(side, members)));
                let vectors = ListArray::new(Arc::clone(&item), offsets, values, None);
                sink(&[Arc::new(ids) as ArrayRef, Arc::new(vectors)])?;
            }
            Ok(())
        };
        file.write(
            Output::create(path)?,
            names.len().div_ceil(batch * GROUP_BATCHES),
            fill,
            self.job,
        )
        .map(drop)
    }
}
