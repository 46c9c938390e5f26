//! Scores pairs, each with the weights of its own question.
//!
//! A score is the dot product of two vectors, plus those of sparse ones where there are
//! coefficients for single rows or columns.

use super::lists::Lists;
use super::vectors::{ABSENT, Vectors, dot};
use super::{Coefficient, Model, Question};
use crate::error::Result;
use crate::objective::{COLUMNS, ROWS};
use crate::stream::{Array, pace};

/// The product of the coefficients of one side's features with those features.
struct Product {
    /// By row, with places among the classes of features; and by class, with places among the columns.
    left: Lists,
    right: Lists,
    /// The largest magnitude in `right`.
    largest: f32,
    /// What multiplies it in each question.
    ratios: [f32; 4],
}

/// Some rows and columns, ready to be scored.
pub(super) struct Scoring {
    pub rows: Vectors,
    pub columns: Vectors,
    products: Vec<Product>,
    /// Whether its rows are the model's columns.
    is_turned: bool,
}

/// It is quickest when the pairs of a row come together.
pub(super) struct Scorer<'a> {
    model: &'a Model,
    scoring: &'a Scoring,
    row: usize,
    /// The row's vector with the ratios for a known column, and for a new one.
    vectors: [Vec<f32>; 2],
    /// For each product: the look-ups that are left before all of the row's sums are cheaper, and those sums.
    sums: Vec<(isize, Array<f64>)>,
}

impl Product {
    fn new(left: Lists, right: Lists, ratios: [f32; 4]) -> Self {
        let magnitudes = right.cells.paced().map(|cell| f32::from_bits(cell[1]).abs());
        Self { largest: magnitudes.fold(0.0, f32::max), left, right, ratios }
    }
}

impl Scoring {
    pub fn new(model: &Model, rows: Vectors, columns: Vectors) -> Result<Self> {
        let mut scoring = Self { rows, columns, products: Vec::new(), is_turned: false };
        for (side, half) in [&model.rows, &model.columns].into_iter().enumerate() {
            if half.coefficients.is_empty() {
                continue;
            }
            let lines = [&model.columns, &model.rows][side].own.names.len();
            let known = (0..).zip(scoring.side(1 - side).own.paced()).filter(|it| *it.1 != ABSENT);
            let places = Lists::of(lines, known.map(|(place, &line)| [line, place, 0]))?;
            let coefficients =
                half.coefficients.paced().flat_map(|&Coefficient { class, member, value }| {
                    places
                        .get(member as usize)
                        .iter()
                        .map(move |place| [place[0], class, value.to_bits()])
                });
            let ratios = Question::ALL.map(|it| model.ratio(model.shape.width() + side, it));
            scoring.add_product(side, half.facts.len(), coefficients, ratios)?;
        }
        Ok(scoring)
    }

    /// Adds `coefficients` of the features of `side`: a member of the other, a class, and the bits of a value.
    pub fn add_product(
        &mut self,
        side: usize,
        classes: usize,
        coefficients: impl Iterator<Item = [u32; 3]>,
        ratios: [f32; 4],
    ) -> Result<()> {
        let mut coefficients = coefficients.peekable();
        if coefficients.peek().is_none() {
            return Ok(());
        }
        let (cells, rows) = (self.side(side).cells.paced().copied(), self.rows.len());
        let turned = |[member, class, bits]: [u32; 3]| [class, member, bits];
        let (left, right) = match side {
            ROWS => (Lists::of(rows, cells)?, Lists::of(classes, coefficients.map(turned))?),
            _ => (Lists::of(rows, coefficients)?, Lists::of(classes, cells.map(turned))?),
        };
        self.products.push(Product::new(left, right, ratios));
        Ok(())
    }

    /// The same scores, with the columns as rows.
    pub fn turned(&self) -> Result<Self> {
        let turn = |Product { left, right, ratios, .. }: &Product| {
            Ok(Product::new(
                right.transposed(self.columns.len())?,
                left.transposed(right.keys())?,
                *ratios,
            ))
        };
        Ok(Self {
            rows: self.columns.without_cells()?,
            columns: self.rows.without_cells()?,
            products: self.products.iter().map(turn).collect::<Result<_>>()?,
            is_turned: !self.is_turned,
        })
    }

    pub fn side(&self, side: usize) -> &Vectors {
        [&self.rows, &self.columns][side]
    }

    pub fn is_new(&self, side: usize, member: u32) -> bool {
        self.side(side).own.look_up(member as usize) == ABSENT
    }

    pub fn question(&self, row: usize, column: usize) -> Question {
        self.question_of(row, self.is_new(COLUMNS, column as u32))
    }

    fn question_of(&self, row: usize, column_is_new: bool) -> Question {
        match (self.is_turned, self.is_new(ROWS, row as u32)) {
            (false, row_is_new) => Question::new(row_is_new, column_is_new),
            (true, row_is_new) => Question::new(column_is_new, row_is_new),
        }
    }

    /// A row's vector, with the ratios for a new column or a known one.
    pub fn weighed(
        &self,
        model: &Model,
        row: usize,
        column_is_new: bool,
    ) -> impl Iterator<Item = f32> {
        model.weighed(self.rows.get(row), self.question_of(row, column_is_new))
    }

    pub fn has_sparse(&self) -> bool {
        !self.products.is_empty()
    }

    /// Adds the sparse part of a row's scores to `sums`, in single precision and at the columns'
    /// `places`, unless those are [`ABSENT`]. Returns the most terms that one sum has, and a bound
    /// on the sum of their magnitudes.
    pub fn add_sparse(&self, row: usize, places: &[u32], sums: &mut [f32]) -> (usize, f32) {
        let (mut terms, mut bound) = (0, 0.0);
        for Product { left, right, largest, ratios } in &self.products {
            let ratios = [false, true].map(|is_new| ratios[self.question_of(row, is_new) as usize]);
            for &[class, own] in left.get(row) {
                let (factors, list) =
                    (ratios.map(|it| it * f32::from_bits(own)), right.get(class as usize));
                pace(3 * size_of_val(list));
                for &[column, other] in list {
                    let factor = factors[usize::from(self.columns.own[column as usize] == ABSENT)];
                    if let Some(sum) = sums.get_mut(places[column as usize] as usize) {
                        *sum += factor * f32::from_bits(other);
                    }
                }
                terms += 1;
                bound += factors[0].abs().max(factors[1].abs()) * largest;
            }
        }
        (terms, bound)
    }

    pub fn scorer<'a>(&'a self, model: &'a Model) -> Scorer<'a> {
        let sums = self.products.iter().map(|_| Default::default()).collect();
        Scorer { model, scoring: self, row: usize::MAX, vectors: Default::default(), sums }
    }
}

impl Scorer<'_> {
    pub fn score(&mut self, row: usize, column: usize) -> Result<f32> {
        let scoring = self.scoring;
        if std::mem::replace(&mut self.row, row) != row {
            self.start_row();
        }
        let is_new = scoring.is_new(COLUMNS, column as u32);
        let mut score = dot(&self.vectors[usize::from(is_new)], scoring.columns.get(column));
        for (at, product) in scoring.products.iter().enumerate() {
            score += product.ratios[scoring.question_of(row, is_new) as usize]
                * self.sparse(at, column)? as f32;
        }
        Ok(score)
    }

    fn start_row(&mut self) {
        for (weighed, column_is_new) in self.vectors.iter_mut().zip([false, true]) {
            weighed.clear();
            weighed.extend(self.scoring.weighed(self.model, self.row, column_is_new));
        }
        for (Product { left, right, .. }, (look_ups, sums)) in
            self.scoring.products.iter().zip(&mut self.sums)
        {
            let cells: usize =
                left.get(self.row).iter().map(|cell| right.get(cell[0] as usize).len()).sum();
            // A look-up is a binary search, and takes as long as several steps of a scan.
            *look_ups = (cells + self.scoring.columns.len()) as isize / 16;
            sums.clear();
        }
    }

    /// Both ways add the same products in the same order.
    fn sparse(&mut self, product: usize, column: usize) -> Result<f64> {
        let (Product { left, right, .. }, (look_ups, sums)) =
            (&self.scoring.products[product], &mut self.sums[product]);
        let product = |a: u32, b: u32| f64::from(f32::from_bits(a)) * f64::from(f32::from_bits(b));
        let cells = left.get(self.row);
        *look_ups -= cells.len() as isize;
        if *look_ups >= 0 {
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
