//! The parameters of a low-rank term, or of a blend, in the units of the user's values.

use std::ops::Range;

use super::preprocess::Scaling;
use crate::kernel::Dense;
use crate::objective::{COLUMNS, Layout, ROWS, Term};
use crate::solver::Factors;
use crate::stream::Array;

pub(super) struct Parameters {
    pub layout: Layout,
    /// The store's numbers of the selected features.
    pub features: [Array<u32>; 2],
    /// A row for each of those, then any own rows, and the shared one.
    pub factors: Factors,
    /// How many folds selected each row of the factors.
    pub votes: [Array<u8>; 2],
    /// The vector of each column.
    pub q: Dense,
}

impl Parameters {
    pub fn main(&self) -> Range<usize> {
        self.factors.coordinates(&self.layout, Term::Main)
    }

    pub fn own_rows(&self, side: usize) -> impl Iterator<Item = &[f32]> {
        let factor = &self.factors.sides[side];
        factor.iter_rows().take(factor.rows() - 1).skip(self.features[side].len())
    }

    pub fn shared(&self, side: usize) -> &[f32] {
        self.factors.sides[side].row(self.factors.sides[side].rows() - 1)
    }

    pub fn shared_mut(&mut self, side: usize) -> &mut [f32] {
        let last = self.factors.sides[side].rows() - 1;
        self.factors.sides[side].row_mut(last)
    }

    /// Moves the means of X's centred features into the offsets, so that the model takes raw values.
    pub fn restore_origins(&mut self, centre: impl Fn(u32) -> f32) {
        let (main, [u, v]) = (self.main(), &mut self.factors.sides);
        let mut mean = vec![0.0; main.len()];
        for (row, &feature) in u.iter_rows().zip(self.features[ROWS].iter()) {
            let centre = f64::from(centre(feature));
            mean.iter_mut()
                .zip(&row[main.clone()])
                .for_each(|(sum, &value)| *sum += centre * f64::from(value));
        }
        let any = mean.iter().any(|&mean| mean != 0.0);
        // Only with the identity for Y are features centred, so V starts with the columns' own rows.
        for (own, q) in v.iter_rows_mut().zip(self.q.iter_rows_mut()).take_while(|_| any) {
            let shift = q[main.clone()]
                .iter()
                .zip(&mean)
                .map(|(&v, mean)| f64::from(v) * mean)
                .sum::<f64>();
            [own[0], q[0]] = [own[0], q[0]].map(|offset| (f64::from(offset) - shift) as f32);
        }
    }

    /// Takes the columns back to their own origins and units.
    pub fn restore_units(&mut self, scaling: &Scaling) {
        let (intercept, features) =
            (f32::from(self.layout.intercept), self.features[COLUMNS].len());
        let restore = |vector: &mut [f32], [centre, scale]: [f32; 2]| {
            vector.iter_mut().for_each(|value| *value *= scale);
            vector[0] += intercept * centre;
        };
        (0..).zip(self.q.iter_rows_mut()).for_each(|(column, q)| restore(q, scaling.of(column)));
        let (v, [centre, scale]) = (&mut self.factors.sides[COLUMNS], scaling.common);
        let last = v.rows() - 1;
        if scaling.by_column.is_empty() {
            v.iter_rows_mut().enumerate().for_each(|(row, vector)| {
                restore(vector, [if row == last { centre } else { 0.0 }, scale])
            });
            return;
        }
        // A global term would round away the offsets of columns much nearer to zero than it.
        let [centre, scale] = [0, 1].map(|at| {
            scaling
                .by_column
                .paced()
                .map(|own| own[at])
                .min_by(|a, b| a.abs().total_cmp(&b.abs()))
                .unwrap_or(0.0)
        });
        restore(v.row_mut(last), [centre, scale]);
        let shared = v.row(last).to_vec();
        for (own, q) in v.iter_rows_mut().skip(features).zip(self.q.iter_rows()) {
            own.iter_mut().zip(q).zip(&shared).for_each(|((own, q), shared)| *own = q - shared);
        }
    }
}
