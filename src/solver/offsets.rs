//! Lets the U-step move the columns' offsets too.
//!
//! Features are not centred, so a change of U moves every column's mean score, and the offsets
//! would undo it only in the next V-step. Here all rows share an extra vector a. It scores like
//! offsets of Q a, pays their ridge, and is handed to them after the step.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::dataset::Dataset;
use super::design::Design;
use super::factors::Factors;
use crate::kernel::Dense;
use crate::objective::{COLUMNS, ROWS, Term};

/// Moves the mean of the columns' offsets into the global coefficients, which have no ridge.
pub(super) fn centre_offsets(data: &Dataset, design: &Design, parameters: &mut Dense) {
    let in_use = data.axes[COLUMNS].in_use;
    for at in data.layout.offsets() {
        let used = design.own_rows(parameters).zip(in_use).filter(|(_, used)| **used != 0);
        let (count, sum) =
            used.fold((0.0, 0.0), |(count, sum), (own, _)| (count + 1.0, sum + f64::from(own[at])));
        let global = &mut parameters.row_mut(design.shared())[at];
        // Only what the global term can take after rounding may leave the offsets.
        let mean = (*global + (sum / count) as f32) - *global;
        *global += mean;
        design
            .own_rows(parameters)
            .zip(in_use)
            .for_each(|(own, &used)| own[at] -= mean * f32::from(used));
    }
}

pub(super) struct Shift<'a> {
    data: &'a Dataset<'a>,
    designs: [&'a Design; 2],
    q: &'a Dense,
    main: Range<usize>,
    /// The offsets' ridge is `gradient · a + ½ a' · curvature · a` more than it was.
    gradient: DVector<f64>,
    curvature: DMatrix<f64>,
}

impl<'a> Shift<'a> {
    pub fn new(
        data: &'a Dataset<'a>,
        designs: [&'a Design; 2],
        factors: &Factors,
        q: &'a Dense,
    ) -> Option<Self> {
        let (main, in_use) =
            (factors.coordinates(&data.layout, Term::Main), data.axes[COLUMNS].in_use);
        if !data.layout.intercept || main.is_empty() || designs[ROWS].features.is_empty() {
            return None;
        }
        let own = factors.sides[COLUMNS].iter_rows().skip(designs[COLUMNS].own.start);
        let [mut sums, mut gradient] = [(); 2].map(|()| DVector::<f64>::zeros(main.len()));
        let (mut count, mut offset_sum) = (0.0, 0.0);
        for ((q, own), _) in q.iter_rows().zip(own).zip(in_use).filter(|(_, used)| **used != 0) {
            let totals = sums.as_mut_slice().iter_mut().zip(gradient.as_mut_slice());
            for ((sum, gradient), &q) in totals.zip(&q[main.clone()]) {
                *sum += f64::from(q);
                *gradient += f64::from(q) * f64::from(own[0]);
            }
            (count, offset_sum) = (count + 1.0, offset_sum + f64::from(own[0]));
        }
        // The global intercept takes the offsets' mean for nothing, so these sums are centred.
        let gram = q.gram(0..q.rows(), &|column| f32::from(in_use[column]));
        let gram = gram.view((main.start, main.start), (main.len(), main.len()));
        let floor = DMatrix::from_diagonal(&gram.diagonal()) * 1e-5;
        let curvature = (gram + floor - &sums * sums.transpose() / count) * data.tau;
        let gradient = (gradient - sums * (offset_sum / count)) * data.tau;
        Some(Self { data, designs, q, main, gradient, curvature })
    }

    fn of(&self, shared: &[f32]) -> DVector<f64> {
        DVector::from_iterator(self.main.len(), shared[self.main.clone()].iter().map(|&a| a.into()))
    }

    fn add_to(&self, shared: &mut [f32], terms: &DVector<f64>) {
        shared[self.main.clone()]
            .iter_mut()
            .zip(terms)
            .for_each(|(sum, &term)| *sum += term as f32);
    }

    /// Adds a to the quadratic model. `diagonal` is that of what is not the loss.
    pub fn join(&self, gradient: &mut Dense, diagonal: &mut Dense, free: &mut Dense) {
        let shared = self.designs[ROWS].shared();
        self.add_to(gradient.row_mut(shared), &self.gradient);
        self.add_to(diagonal.row_mut(shared), &self.curvature.diagonal());
        free.row_mut(shared)[self.main.clone()].fill(1.0);
    }

    /// Adds the penalty's Hessian times a change of the shared row.
    pub fn add_product(&self, change: &[f32], product: &mut [f32]) {
        self.add_to(product, &(&self.curvature * self.of(change)));
    }

    pub fn penalty(&self, parameters: &Dense) -> f64 {
        let a = self.of(parameters.row(self.designs[ROWS].shared()));
        a.dot(&(&self.gradient + &self.curvature * &a / 2.0))
    }

    /// Moves a into the offsets. No score changes.
    pub fn hand_to_offsets(&self, factors: &mut Factors) {
        let [rows, columns] = &mut factors.sides;
        let a = &mut rows.row_mut(self.designs[ROWS].shared())[self.main.clone()];
        let pairs = self.q.iter_rows().zip(self.designs[COLUMNS].own_rows(columns));
        for ((q, own), _) in
            pairs.zip(self.data.axes[COLUMNS].in_use).filter(|(_, used)| **used != 0)
        {
            own[0] += q[self.main.clone()].iter().zip(&*a).map(|(q, a)| q * a).sum::<f32>();
        }
        a.fill(0.0);
        centre_offsets(self.data, self.designs[COLUMNS], columns);
    }
}
