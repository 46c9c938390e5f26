//! The second derivatives of the loss by each row's vector, in three forms.

use std::ops::Range;

use rayon::prelude::*;

use crate::error::Result;
use crate::kernel::{Dense, vectorised};
use crate::solver::observed::Observed;
use crate::stream::Array;

pub(in crate::solver) trait Curvature: Sync {
    /// Adds each row's Hessian times its vector of `changes` to `products`.
    fn add_products(&self, rows: Range<usize>, changes: &[f32], products: &mut [f32]);

    fn add_diagonals(&self, rows: Range<usize>, diagonals: &mut [f32]);
}

/// A number h for each entry, whose Hessian is h q q'.
pub(in crate::solver) struct ByEntries<'a> {
    pub observed: &'a Observed,
    pub q: &'a Dense,
    pub curvatures: Array<f32>,
}

impl Curvature for ByEntries<'_> {
    fn add_products(&self, rows: Range<usize>, changes: &[f32], products: &mut [f32]) {
        let (owners, others) = (&*self.observed.rows, &*self.observed.others);
        let (curvatures, all) = (&*self.curvatures, &**self.q);
        vectorised!(self.q.width, |v| {
            for window in self.observed.windows(rows.clone(), self.q) {
                let pairs = owners[window.clone()].iter().zip(&others[window.clone()]);
                for ((&row, &other), curvature) in pairs.zip(&curvatures[window]) {
                    let (row, q) = (row as usize - rows.start, v.row(all, other as usize));
                    let scale = curvature * v.dot(v.row(changes, row), q);
                    v.add_scaled(v.row_mut(products, row), scale, q);
                }
            }
        });
    }

    fn add_diagonals(&self, rows: Range<usize>, diagonals: &mut [f32]) {
        let (owners, others) = (&*self.observed.rows, &*self.observed.others);
        let (curvatures, all) = (&*self.curvatures, &**self.q);
        vectorised!(self.q.width, |v| {
            for entry in self.observed.windows(rows.clone(), self.q).flatten() {
                let diagonal = v.row_mut(diagonals, owners[entry] as usize - rows.start);
                v.add_squares(diagonal, curvatures[entry], v.row(all, others[entry] as usize));
            }
        });
    }
}

/// Σ h q q' for each row, which is cheaper when rows have many entries.
pub(in crate::solver) struct Grams(pub Dense);

impl Grams {
    pub fn of(entries: &ByEntries, rows: usize) -> Result<Self> {
        let (observed, width) = (entries.observed, entries.q.width);
        let mut grams = Dense::zeroed(rows * width, width)?;
        let least = (4096 * rows).div_ceil(observed.len().max(1)).max(1);
        let (others, curvatures, all) = (&*observed.others, &*entries.curvatures, &**entries.q);
        grams.par_chunks_mut(width * width).enumerate().with_min_len(least).for_each(
            |(row, gram)| {
                vectorised!(width, |v| {
                    for window in observed.windows(row..row + 1, entries.q) {
                        let qs =
                            others[window.clone()].iter().map(|&other| v.row(all, other as usize));
                        v.add_outer(
                            gram,
                            v.lanes(),
                            qs.zip(&curvatures[window]).map(|(q, &h)| (h, q, q)),
                        );
                    }
                });
            },
        );
        Ok(Self(grams))
    }

    fn of_rows(&self, rows: Range<usize>) -> impl Iterator<Item = Option<&[f32]>> {
        rows.map(|row| Some(self.0.read(row * self.0.width..(row + 1) * self.0.width)))
    }
}

impl Curvature for Grams {
    fn add_products(&self, rows: Range<usize>, changes: &[f32], products: &mut [f32]) {
        add_products(self.0.width, self.of_rows(rows), changes, products);
    }

    fn add_diagonals(&self, rows: Range<usize>, diagonals: &mut [f32]) {
        add_diagonals(self.0.width, self.of_rows(rows), diagonals);
    }
}

/// Q' Q for every row whose unlisted pairs are zeros.
pub(in crate::solver) struct ImplicitZeros<'a> {
    pub gram: &'a [f32],
    pub covers: Box<dyn Fn(usize) -> bool + Sync + 'a>,
}

impl ImplicitZeros<'_> {
    fn of_rows(&self, rows: Range<usize>) -> impl Iterator<Item = Option<&[f32]>> {
        rows.map(|row| (self.covers)(row).then_some(self.gram))
    }
}

impl Curvature for ImplicitZeros<'_> {
    fn add_products(&self, rows: Range<usize>, changes: &[f32], products: &mut [f32]) {
        add_products(self.gram.len().isqrt(), self.of_rows(rows), changes, products);
    }

    fn add_diagonals(&self, rows: Range<usize>, diagonals: &mut [f32]) {
        add_diagonals(self.gram.len().isqrt(), self.of_rows(rows), diagonals);
    }
}

fn add_products<'a>(
    width: usize,
    grams: impl Iterator<Item = Option<&'a [f32]>>,
    changes: &[f32],
    products: &mut [f32],
) {
    vectorised!(width, |v| {
        for (row, gram) in grams.enumerate() {
            if let Some(gram) = gram {
                v.add_product(v.row_mut(products, row), v.row(changes, row), gram);
            }
        }
    });
}

fn add_diagonals<'a>(
    width: usize,
    grams: impl Iterator<Item = Option<&'a [f32]>>,
    diagonals: &mut [f32],
) {
    for (diagonal, gram) in diagonals.chunks_exact_mut(width).zip(grams) {
        let terms = gram.unwrap_or_default().iter().step_by(width + 1);
        diagonal.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
}
