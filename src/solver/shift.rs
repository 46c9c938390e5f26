//! Lets the U-step move the offsets too.
//!
//! Features are not centred, so a change of U moves every column's mean score, and the offsets
//! would undo it only in the next V-step. Here all rows share an extra vector a. It scores like
//! offsets of Q a, pays their ridge, and is handed to them after the step.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::{COLUMNS, Factors, ROWS, Task, Term};
use crate::kernel::Dense;

pub(super) struct Shift<'a> {
    task: &'a Task<'a>,
    loadings: &'a Dense,
    places: Range<usize>,
    /// The offsets' ridge is `slope · a + ½ a' · curvature · a` more than it was.
    slope: DVector<f64>,
    curvature: DMatrix<f64>,
}

impl<'a> Shift<'a> {
    /// `loadings` are the vectors of the columns.
    pub fn new(
        task: &'a Task<'a>,
        side: usize,
        factors: &Factors,
        loadings: &'a Dense,
    ) -> Option<Self> {
        let problem = task.problem;
        let places = factors.places(&problem.layout, Term::Main);
        if side != ROWS
            || !problem.layout.intercept
            || places.is_empty()
            || task.designs[ROWS].features.is_empty()
        {
            return None;
        }
        let (in_use, rank) = (&*problem.axes[COLUMNS].in_use, places.len());
        let offsets = factors.sides[COLUMNS].lines().skip(task.designs[COLUMNS].own.start);
        let (mut sums, mut slope) = (DVector::<f64>::zeros(rank), DVector::<f64>::zeros(rank));
        let (mut count, mut offset_sum) = (0.0, 0.0);
        for ((loading, offset), _) in
            loadings.lines().zip(offsets).zip(in_use).filter(|(_, used)| **used != 0)
        {
            let offset = f64::from(offset[0]);
            let totals = sums.as_mut_slice().iter_mut().zip(slope.as_mut_slice());
            for ((sum, slope), &loading) in totals.zip(&loading[places.clone()]) {
                *sum += f64::from(loading);
                *slope += f64::from(loading) * offset;
            }
            (count, offset_sum) = (count + 1.0, offset_sum + offset);
        }
        // The global intercept takes the offsets' mean for nothing, so these sums are centred.
        let gram = loadings.gram(0..loadings.rows(), &|column| f32::from(in_use[column]));
        let gram = gram.view((places.start, places.start), (rank, rank));
        let floor = DMatrix::from_diagonal(&gram.diagonal()) * 1e-5;
        let curvature = (gram + floor - &sums * sums.transpose() / count) * problem.tau;
        let slope = (slope - sums * (offset_sum / count)) * problem.tau;
        Some(Self { task, loadings, places, slope, curvature })
    }

    fn of(&self, shared: &[f32]) -> DVector<f64> {
        let shared = &shared[self.places.clone()];
        DVector::from_iterator(shared.len(), shared.iter().map(|&value| value.into()))
    }

    fn add_to(&self, shared: &mut [f32], terms: &DVector<f64>) {
        let shared = &mut shared[self.places.clone()];
        shared.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += term as f32);
    }

    /// Adds a to the Newton model. `extra` is the diagonal of what is not the loss.
    pub fn join(&self, gradient: &mut Dense, extra: &mut Dense, free: &mut Dense) {
        let shared = self.task.designs[ROWS].shared();
        self.add_to(gradient.row_mut(shared), &self.slope);
        self.add_to(extra.row_mut(shared), &self.curvature.diagonal());
        free.row_mut(shared)[self.places.clone()].fill(1.0);
    }

    /// Adds the penalty's Hessian times a change of the shared row.
    pub fn add_product(&self, change: &[f32], product: &mut [f32]) {
        self.add_to(product, &(&self.curvature * self.of(change)));
    }

    pub fn penalty(&self, parameters: &Dense) -> f64 {
        let shift = self.of(parameters.row(self.task.designs[ROWS].shared()));
        shift.dot(&(&self.slope + &self.curvature * &shift / 2.0))
    }

    /// Moves a into the offsets. No score changes.
    pub fn hand_to_offsets(&self, factors: &mut Factors) {
        let [rows, columns] = &mut factors.sides;
        let shift = &mut rows.row_mut(self.task.designs[ROWS].shared())[self.places.clone()];
        let offsets = columns.lines_mut().skip(self.task.designs[COLUMNS].own.start);
        let in_use = self.task.problem.axes[COLUMNS].in_use.iter();
        for ((loading, offset), _) in
            self.loadings.lines().zip(offsets).zip(in_use).filter(|(_, used)| **used != 0)
        {
            offset[0] +=
                loading[self.places.clone()].iter().zip(&*shift).map(|(q, a)| q * a).sum::<f32>();
        }
        shift.fill(0.0);
        self.task.centre_offsets(factors);
    }
}
