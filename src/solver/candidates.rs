//! The features of a side that the solver may select, and how each is penalised.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use crate::error::Result;
use crate::kernel::{Picker, extract};
use crate::store::matrix::Matrix;
use crate::stream::{Array, Sorter};

pub(crate) struct Candidates<'a> {
    pub matrix: &'a Matrix,
    /// The blocks that this rank reads.
    pub blocks: Range<usize>,
    /// p_f; zero for a feature that is empty, constant, free, or stood for by a duplicate.
    pub penalty_factors: Array<f32>,
    /// Whether p_f² multiplies a feature's ridge.
    pub weighted_ridge: bool,
    /// What takes the place of p_f in a ridge on all features.
    pub ridge_factors: Array<f32>,
    /// Each feature's standard deviation over the training rows.
    pub spreads: Array<f32>,
    /// The training rows in which each feature is not zero.
    pub carriers: Array<u32>,
    /// Sorted pairs of the first of some identical columns and another of them.
    pub duplicates: Array<[u32; 2]>,
    pub groups: HashMap<u32, u32>,
    /// The features that are fitted centred, in order, with their means. They are dense, so few.
    pub centres: Vec<(u32, f32)>,
    /// If most features cannot be selected: the others, and their columns, which are faster to scan.
    pub compact: Option<(Array<u32>, Matrix)>,
}

impl Candidates<'_> {
    pub fn penalty_factor(&self, feature: u32) -> f32 {
        self.penalty_factors.look_up(feature as usize)
    }

    /// The feature's multiple of the ridge. Duplicates share a coefficient, which lowers theirs.
    pub fn ridge(&self, feature: u32) -> f32 {
        let unit = if self.weighted_ridge { self.penalty_factor(feature).powi(2) } else { 1.0 };
        unit / (1 + self.duplicates_of(feature).len()) as f32
    }

    /// Cuts out the features that can be selected, on the rows in use.
    pub fn make_compact(&mut self, in_use: &[u8]) -> Result<()> {
        let features = (0..).zip(self.penalty_factors.paced()).filter(|pair| *pair.1 > 0.0);
        let features = Array::collect(features.map(|pair| pair.0))?;
        let (picker, in_use) =
            (Picker::new(self.matrix.features, &features)?, |row| in_use[row] != 0);
        let (matrix, _) =
            extract(self.matrix, self.blocks.clone(), &picker, &[], usize::MAX, &in_use)?;
        self.compact = Some((features, matrix));
        Ok(())
    }

    /// The matrix to scan for every candidate, and this rank's blocks of it.
    pub fn scanned(&self) -> (&Matrix, Range<usize>) {
        (self.compact.as_ref().map_or(self.matrix, |compact| &compact.1), self.blocks.clone())
    }

    /// The store's number of a feature of that matrix.
    pub fn in_store(&self, scanned: usize) -> u32 {
        self.compact.as_ref().map_or(scanned as u32, |compact| compact.0[scanned])
    }

    /// The numbers in that matrix of the store's `features`.
    pub fn in_scanned(&self, features: &[u32]) -> Result<Array<u32>> {
        let place = |&feature: &u32| match &self.compact {
            Some((all, _)) => all.partition_point(|&other| other < feature) as u32,
            None => feature,
        };
        Array::collect(features.iter().map(place))
    }

    pub fn carriers(&self, feature: u32) -> u32 {
        self.carriers.look_up(feature as usize)
    }

    pub fn centre(&self, feature: u32) -> f32 {
        let found = self.centres.binary_search_by_key(&feature, |centre| centre.0);
        found.map_or(0.0, |at| self.centres[at].1)
    }

    pub fn group(&self, feature: u32) -> Option<u32> {
        self.groups.get(&feature).copied()
    }

    /// The features that `leader` stands for, beside itself.
    pub fn duplicates_of(&self, leader: u32) -> impl ExactSizeIterator<Item = u32> {
        self.duplicates.run_of(leader, |pair| pair[0]).iter().map(|pair| pair[1])
    }

    /// Every feature that can be selected, as a working set lists them.
    pub fn all(&self) -> Result<Array<u32>> {
        let features = (0..).zip(self.penalty_factors.paced());
        self.arrange(&Array::collect(features.filter(|pair| *pair.1 > 0.0).map(|pair| pair.0))?)
    }

    /// The features as a working set lists them: whole groups first, and each feature once.
    pub fn arrange(&self, features: &[u32]) -> Result<Array<u32>> {
        let groups: HashSet<_> =
            features.iter().filter_map(|&feature| self.group(feature)).collect();
        let members = self.groups.iter().filter(|(_, group)| groups.contains(group));
        let members =
            members.map(|pair| pair.0).filter(|&&member| self.penalty_factor(member) > 0.0);
        let (mut sorter, mut arranged) = (Sorter::new(), Array::new());
        for &feature in features.iter().chain(members) {
            sorter.push(
                u64::from(self.group(feature).unwrap_or(u32::MAX)) << 32 | u64::from(feature),
            )?;
        }
        sorter.drain(|key| match arranged.last() == Some(&(key as u32)) {
            true => Ok(()),
            false => arranged.push(key as u32),
        })?;
        Ok(arranged)
    }
}
