//! Scores pairs, each with the weights of its own question.
//!
//! A score is the dot product of two vectors, plus that of two sparse ones where the model has
//! coefficients for single rows or columns.

use super::vectors::{ABSENT, Vectors, dot};
use super::{Coefficient, Model, Question};
use crate::error::Result;
use crate::objective::{COLUMNS, ROWS};
use crate::stream::{Array, Sorter, pace};

/// Lines of (place, value), for consecutive keys.
#[derive(Default)]
struct Lists {
    starts: Array<u64>,
    cells: Array<[u32; 2]>,
}

/// The product of the coefficients of one side's features with those features.
#[derive(Default)]
struct Product {
    /// By row, with places among the classes of features; and by class, with places among the columns.
    left: Lists,
    right: Lists,
    /// The largest magnitude in `right`.
    largest: f32,
}

/// Some rows and columns, ready to be scored.
pub(super) struct Scoring {
    pub rows: Vectors,
    pub columns: Vectors,
    products: [Product; 2],
}

/// It is quickest when the pairs of a row come together.
pub(super) struct Scorer<'a> {
    model: &'a Model,
    scoring: &'a Scoring,
    row: usize,
    /// The row's vector with the ratios for a known column, and for a new one.
    vectors: [Vec<f32>; 2],
    /// For each side: the look-ups that are left before all of the row's sums are cheaper, and those sums.
    look_ups: [isize; 2],
    sums: [Array<f64>; 2],
}

impl Lists {
    fn of(keys: usize, triples: impl Iterator<Item = [u32; 3]>) -> Result<Self> {
        let (mut lists, mut sorter) = (Self::default(), Sorter::new());
        triples.into_iter().try_for_each(|triple| sorter.push(triple))?;
        sorter.drain(|[key, place, bits]| {
            lists
                .starts
                .resize(lists.starts.len().max(key as usize + 1), lists.cells.len() as u64)?;
            lists.cells.push([place, bits])
        })?;
        lists.starts.resize(keys + 1, lists.cells.len() as u64)?;
        Ok(lists)
    }

    fn get(&self, key: usize) -> &[[u32; 2]] {
        self.cells.pace_jump();
        self.starts
            .get(key..key + 2)
            .map_or(&[], |ends| &self.cells[ends[0] as usize..ends[1] as usize])
    }
}

impl Scoring {
    pub fn new(model: &Model, rows: Vectors, columns: Vectors) -> Result<Self> {
        let mut products: [Product; 2] = Default::default();
        for (side, half) in [&model.rows, &model.columns].into_iter().enumerate() {
            if half.coefficients.is_empty() {
                continue;
            }
            let (described, members) =
                if side == ROWS { (&rows, &columns) } else { (&columns, &rows) };
            let lines = [&model.columns, &model.rows][side].own.names.len();
            let known = (0..).zip(members.own.paced()).filter(|it| *it.1 != ABSENT);
            let places = Lists::of(lines, known.map(|(place, &line)| [line, place, 0]))?;
            let coefficients =
                half.coefficients.paced().flat_map(|&Coefficient { class, member, value }| {
                    places
                        .get(member as usize)
                        .iter()
                        .map(move |place| [place[0], class, value.to_bits()])
                });
            let (cells, classes) = (described.cells.paced().copied(), half.facts.len());
            let turned = |[member, class, bits]: [u32; 3]| [class, member, bits];
            let (left, right) = match side {
                ROWS => {
                    (Lists::of(rows.len(), cells)?, Lists::of(classes, coefficients.map(turned))?)
                }
                _ => (Lists::of(rows.len(), coefficients)?, Lists::of(classes, cells.map(turned))?),
            };
            let magnitudes = right.cells.paced().map(|cell| f32::from_bits(cell[1]).abs());
            products[side] = Product { largest: magnitudes.fold(0.0, f32::max), left, right };
        }
        Ok(Self { rows, columns, products })
    }

    pub fn question(&self, row: usize, column: usize) -> Question {
        Question::new(
            self.rows.own.look_up(row) == ABSENT,
            self.columns.own.look_up(column) == ABSENT,
        )
    }

    pub fn has_sparse(&self) -> bool {
        self.products.iter().any(|product| !product.left.starts.is_empty())
    }

    /// Adds the sparse part of a row's scores to `sums`, in single precision and at the columns'
    /// `places`. Returns the most terms that one sum has, and a bound on the sum of their magnitudes.
    pub fn add_sparse(
        &self,
        model: &Model,
        row: usize,
        places: &[u32],
        sums: &mut [f32],
    ) -> (usize, f32) {
        let (mut terms, mut bound, is_new) = (0, 0.0, self.rows.own[row] == ABSENT);
        for (side, Product { left, right, largest }) in self.products.iter().enumerate() {
            let ratio = |column_is_new| {
                model.ratio(model.shape.width() + side, Question::new(is_new, column_is_new))
            };
            let ratios = [false, true].map(ratio);
            for &[class, own] in left.get(row) {
                let (factors, list) =
                    (ratios.map(|it| it * f32::from_bits(own)), right.get(class as usize));
                pace(3 * size_of_val(list));
                for &[column, other] in list {
                    let factor = factors[usize::from(self.columns.own[column as usize] == ABSENT)];
                    sums[places[column as usize] as usize] += factor * f32::from_bits(other);
                }
                terms += 1;
                bound += factors[0].abs().max(factors[1].abs()) * largest;
            }
        }
        (terms, bound)
    }

    pub fn scorer<'a>(&'a self, model: &'a Model) -> Scorer<'a> {
        let (vectors, sums) = Default::default();
        Scorer { model, scoring: self, row: usize::MAX, vectors, look_ups: [0; 2], sums }
    }
}

impl Scorer<'_> {
    pub fn score(&mut self, row: usize, column: usize) -> Result<f32> {
        let (model, scoring) = (self.model, self.scoring);
        if std::mem::replace(&mut self.row, row) != row {
            self.start_row();
        }
        let question = scoring.question(row, column);
        let mut score =
            dot(&self.vectors[usize::from(question.is_new(COLUMNS))], scoring.columns.get(column));
        for side in [ROWS, COLUMNS]
            .into_iter()
            .filter(|&side| !scoring.products[side].left.starts.is_empty())
        {
            score += model.ratio(model.shape.width() + side, question)
                * self.sparse(side, column)? as f32;
        }
        Ok(score)
    }

    fn start_row(&mut self) {
        let (vector, is_new) =
            (self.scoring.rows.get(self.row), self.scoring.rows.own[self.row] == ABSENT);
        for (weighed, column_is_new) in self.vectors.iter_mut().zip([false, true]) {
            weighed.clear();
            weighed.extend(self.model.weighed(vector, Question::new(is_new, column_is_new)));
        }
        for (side, Product { left, right, .. }) in self.scoring.products.iter().enumerate() {
            let cells: usize =
                left.get(self.row).iter().map(|cell| right.get(cell[0] as usize).len()).sum();
            // A look-up is a binary search, and takes as long as several steps of a scan.
            self.look_ups[side] = (cells + self.scoring.columns.len()) as isize / 16;
            self.sums[side].clear();
        }
    }

    /// Both ways add the same products in the same order.
    fn sparse(&mut self, side: usize, column: usize) -> Result<f64> {
        let (Product { left, right, .. }, sums) =
            (&self.scoring.products[side], &mut self.sums[side]);
        let product = |a: u32, b: u32| f64::from(f32::from_bits(a)) * f64::from(f32::from_bits(b));
        let cells = left.get(self.row);
        self.look_ups[side] -= cells.len() as isize;
        if self.look_ups[side] >= 0 {
            let mut sum = 0.0;
            for &[class, own] in cells {
                let list = right.get(class as usize);
                let found = list[list.partition_point(|it| (it[0] as usize) < column)..].iter();
                found
                    .take_while(|it| it[0] as usize == column)
                    .for_each(|it| sum += product(own, it[1]));
            }
            return Ok(sum);
        }
        if sums.is_empty() {
            sums.resize(self.scoring.columns.len(), 0.0)?;
            let sums = &mut **sums;
            for &[class, own] in cells {
                let list = right.get(class as usize);
                pace(size_of_val(list));
                list.iter().for_each(|&[place, other]| sums[place as usize] += product(own, other));
            }
        }
        Ok(sums[column])
    }
}
