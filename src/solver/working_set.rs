//! The features that a solve works on, with what its subproblem solvers keep about them.

use std::ops::Deref;
use std::sync::Arc;

use super::dataset::Dataset;
use super::design::Design;
use super::subproblem::{Admm, CoordinateDescent, SubproblemSolver};
use crate::error::Result;
use crate::stream::Array;

/// Shared, since a round often changes only one side's.
pub(crate) type WorkingSets = [Arc<WorkingSet>; 2];

pub(crate) struct WorkingSet {
    design: Design,
    descent: Option<CoordinateDescent>,
    admm: Admm,
}

impl WorkingSet {
    /// Cuts `features` out of the store.
    pub fn new(data: &Dataset, side: usize, features: Array<u32>) -> Result<Arc<Self>> {
        let (design, method) = (Design::new(data, side, features)?, data.axes[side].method);
        let has_features = !design.features.is_empty();
        let descent = (has_features && method.descent_from.is_some())
            .then(|| CoordinateDescent::new(&design, data));
        let admm =
            if has_features && method.admm { Admm::new(&design, data)? } else { Admm::default() };
        Ok(Arc::new(Self { descent: descent.transpose()?, admm, design }))
    }

    pub(super) fn solver(&self, data: &Dataset, width: usize) -> &dyn SubproblemSolver {
        match &self.descent {
            Some(descent) if data.axes[self.side].method.descends(width) => descent,
            _ => &self.admm,
        }
    }
}

impl Deref for WorkingSet {
    type Target = Design;

    fn deref(&self) -> &Design {
        &self.design
    }
}
