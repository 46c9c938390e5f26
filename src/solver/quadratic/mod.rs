//! The Hessian of the loss in one side's parameters, as an operator: X' C X, for some form of C.

mod forms;

use std::ops::Range;

pub(super) use forms::{ByEntries, Curvature, Grams, ImplicitZeros};

use super::dataset::Dataset;
use super::design::{Design, Input, Output};
use crate::error::Result;
use crate::kernel::Dense;

/// The sum of the forms that are present. `grams` stands for `entries` if both are.
pub(super) struct Hessian<'a> {
    pub data: &'a Dataset<'a>,
    pub design: &'a Design,
    pub entries: Option<ByEntries<'a>>,
    pub grams: Option<Grams>,
    pub zeros: Option<ImplicitZeros<'a>>,
}

impl Hessian<'_> {
    fn forms(&self) -> impl Iterator<Item = &dyn Curvature> {
        let listed = self.grams.as_ref().map(|form| form as &dyn Curvature);
        let listed = listed.or(self.entries.as_ref().map(|form| form as _));
        listed.into_iter().chain(self.zeros.as_ref().map(|form| form as _))
    }

    /// `product` = Hessian · `change`: the paper's Hessian-vector product, in one sweep.
    pub fn apply(&self, change: &Dense, product: &mut Dense) -> Result<()> {
        let visit = |_, rows: Range<usize>, vectors: &mut [f32]| {
            let changes = vectors.to_vec();
            vectors.fill(0.0);
            self.forms().for_each(|form| form.add_products(rows.clone(), &changes, vectors));
        };
        self.design.sweep(
            self.data,
            Input::Change(change),
            change.width,
            Output::Product(product),
            &visit,
        )
    }

    pub fn diagonal(&self, width: usize) -> Result<Dense> {
        let mut diagonal = self.design.parameters(width)?;
        let visit = |_, rows: Range<usize>, vectors: &mut [f32]| {
            self.forms().for_each(|form| form.add_diagonals(rows.clone(), vectors));
        };
        self.design.sweep(
            self.data,
            Input::Zeros,
            width,
            Output::Squares(&mut diagonal),
            &visit,
        )?;
        Ok(diagonal)
    }
}
