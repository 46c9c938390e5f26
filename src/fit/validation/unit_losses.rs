//! Held-out losses summed by independent unit, from which every standard error comes.

use crate::cluster::{Cluster, Step};
use crate::model::Validation;

/// Units beyond this many share sums, which stay independent of each other.
const SUMS: usize = 4096;

/// The loss and the weight of each unit: a row, a column or a group.
pub(in crate::fit) struct UnitLosses(Vec<[f64; 2]>);

impl Default for UnitLosses {
    fn default() -> Self {
        Self(vec![[0.0; 2]; SUMS])
    }
}

impl UnitLosses {
    /// `loss` is already weighted.
    pub fn add(&mut self, unit: u32, loss: f64, weight: f64) {
        let sums = &mut self.0[unit as usize % SUMS];
        *sums = [sums[0] + loss, sums[1] + weight];
    }

    /// The losses of all folds and ranks together.
    pub fn total(folds: Vec<Self>, cluster: &dyn Cluster) -> Self {
        let mut total = Self::default();
        for fold in folds {
            for (unit, [loss, weight]) in (0..).zip(fold.0) {
                total.add(unit, loss, weight);
            }
        }
        cluster.sum_f64(total.0.as_flattened_mut(), Step::Other);
        total
    }

    /// How much lower these losses are than `others` on the same entries.
    pub fn gain_over(&self, others: &Self) -> Self {
        Self(self.0.iter().zip(&others.0).map(|(own, other)| [other[0] - own[0], own[1]]).collect())
    }

    pub fn total_loss(&self) -> f64 {
        self.0.iter().map(|sums| sums[0]).sum()
    }

    /// The mean, with its standard error.
    pub fn summary(&self) -> Validation {
        let weight = self.0.iter().map(|sums| sums[1]).sum::<f64>().max(f64::MIN_POSITIVE);
        let loss = self.total_loss() / weight;
        let squares: f64 = self.0.iter().map(|sums| (sums[0] - sums[1] * loss).powi(2)).sum();
        Validation { loss, standard_error: squares.sqrt() / weight }
    }

    /// The mean in standard errors.
    pub fn z(&self) -> f64 {
        let Validation { loss, standard_error } = self.summary();
        loss / standard_error.max(1e-12 * loss.abs()).max(f64::MIN_POSITIVE)
    }
}
