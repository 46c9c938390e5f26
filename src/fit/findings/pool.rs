//! The features that some regression wants to weigh, cut out of the store.

use std::collections::HashMap;

use super::column::Column;
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::preprocess::Prepared;
use crate::fit::solution::Parameters;
use crate::kernel::{ByFeature, Cells, Picker, extract};
use crate::objective::ROWS;
use crate::solver::Candidates;
use crate::stream::{Array, pace};

/// A walk over a feature's cells looks at the budget once in so many rows, for each of which it
/// may touch a line of the design.
const PACED_ROWS: usize = 512;
const BYTES_FOR_A_ROW: usize = 160;

pub(super) struct Pool<'a> {
    pub prepared: &'a Prepared<'a>,
    pub all: &'a Candidates<'a>,
    /// The dense term, if the model has one.
    dense: Option<&'a Parameters>,
    parts: Vec<ByFeature>,
    members: HashMap<u32, Member>,
    /// The log of the number of features that could be a cause, duplicates included.
    log_features: f64,
}

struct Member {
    part: usize,
    place: usize,
    origin: f32,
    contrast: f32,
    log_prior: f64,
    /// Its row of the dense term's factor.
    in_dense: Option<usize>,
}

/// One feature, as a regression sees it: (value − origin) / contrast.
#[derive(Clone, Copy)]
pub(super) struct Feature<'a> {
    pub cells: Cells<'a>,
    /// Its usual value, if most rows have it. Rounding would otherwise hide small differences.
    pub origin: f32,
    /// The difference between carriers and others, or two standard deviations of a measurement.
    pub contrast: f32,
    /// The log of the prior odds that it, or a duplicate, is the next cause.
    pub log_prior: f64,
}

impl<'a> Pool<'a> {
    pub fn new(
        prepared: &'a Prepared<'a>,
        all: &'a Candidates<'a>,
        dense: Option<&'a Parameters>,
    ) -> Self {
        let distinct = prepared.statistics[ROWS].as_ref().map_or(0, |x| x.distinct);
        let log_features = ((distinct + all.duplicates.len()).max(1) as f64).ln();
        Self { prepared, all, dense, parts: Vec::new(), members: HashMap::new(), log_features }
    }

    pub fn extend(&mut self, features: impl Iterator<Item = u32>) -> Result<()> {
        let mut new =
            Vec::from_iter(features.filter(|feature| !self.members.contains_key(feature)));
        new.sort_unstable();
        new.dedup();
        if new.is_empty() {
            return Ok(());
        }
        let ((matrix, blocks), in_use) = (self.all.scanned(), &self.prepared.in_use[ROWS]);
        let picker = Picker::new(matrix.features, &self.all.in_scanned(&new)?)?;
        let (cut, _) = extract(matrix, blocks, &picker, &[], usize::MAX, &|row| in_use[row] != 0)?;
        let part = ByFeature::with_ones(&cut, in_use)?;
        let mut moments = Vec::from_iter((0..new.len()).map(|place| {
            let values = part.cells(place, 8).iter().map(|cell| f64::from(cell.1));
            values
                .fold([0.0; 3], |[count, sum, squares], x| [count + 1.0, sum + x, squares + x * x])
        }));
        self.prepared.input.job.cluster().sum_f64(moments.as_flattened_mut(), Step::Other);
        let rows = self.prepared.used(ROWS) as f64;
        for (place, (feature, [count, sum, squares])) in new.into_iter().zip(moments).enumerate() {
            let (mean, share) = (sum / count, (count / rows).min(0.5));
            let spread = self.prepared.statistics[ROWS].as_ref().map(|x| &x.spreads);
            let spread = spread.map_or(1.0, |spreads| spreads.look_up(feature as usize));
            let contrast = match squares - sum * mean <= 1e-12 * squares && count < rows {
                true => mean.abs() as f32,
                false => spread / (share * (1.0 - share)).sqrt() as f32,
            };
            let origin = if 2.0 * count > rows { mean as f32 } else { 0.0 };
            let log_prior =
                ((1 + self.all.duplicates_of(feature).len()) as f64).ln() - self.log_features;
            self.members.insert(
                feature,
                Member {
                    part: self.parts.len(),
                    place,
                    origin,
                    contrast,
                    log_prior,
                    in_dense: None,
                },
            );
        }
        self.parts.push(part);
        let in_dense = self.dense.iter().flat_map(|dense| dense.features[ROWS].paced());
        for (row, feature) in in_dense.enumerate() {
            if let Some(member) = self.members.get_mut(feature) {
                member.in_dense = Some(row);
            }
        }
        Ok(())
    }

    /// The column's background without the `leads`' own coefficients, with which it would hide
    /// them. What their duplicates and other relatives bring stays in it.
    pub fn background(
        &self,
        column: &Column,
        leads: impl Iterator<Item = u32>,
    ) -> Result<Array<f32>> {
        let mut background = column.background.try_clone()?;
        for lead in leads {
            let Some((dense, row)) = self.dense.zip(self.members[&lead].in_dense) else { continue };
            let of_class = dense.factors.sides[ROWS].look_up(row)[dense.main()][column.number];
            let (feature, class) = (self.get(lead), 1 + self.all.duplicates_of(lead).len());
            let own = of_class / class as f32 * feature.contrast / column.background_spread;
            let background = &mut *background;
            feature.for_each(column, |entry, value| background[entry] -= own * value);
        }
        Ok(background)
    }

    /// A feature's cells as they are stored, for a reader who touches a few numbers for each.
    pub fn cells(&self, feature: u32) -> Cells<'_> {
        let member = &self.members[&feature];
        self.parts[member.part].cells(member.place, 64)
    }

    /// One that [`Pool::extend`] was given.
    pub fn get(&self, feature: u32) -> Feature<'_> {
        let &Member { part, place, origin, contrast, log_prior, .. } = &self.members[&feature];
        Feature { cells: self.parts[part].cells(place, 0), origin, contrast, log_prior }
    }
}

impl Feature<'_> {
    /// Visits the entries of `column` in which it is not zero, once moved to its origin.
    #[inline(always)]
    pub fn for_each(self, column: &Column, mut visit: impl FnMut(usize, f32)) {
        let (entries_of, scale, mut next) = (column.entries_by_row(), self.contrast.recip(), 0);
        let (absent, is_moved) = (-self.origin * scale, self.origin != 0.0);
        let mut paced_to = 0;
        for (row, value) in self.cells.iter() {
            if row >= paced_to {
                paced_to = row + PACED_ROWS;
                pace(PACED_ROWS * BYTES_FOR_A_ROW);
            }
            let entries = entries_of(row);
            if is_moved {
                for entry in std::mem::replace(&mut next, entries.end)..entries.start {
                    visit(entry, absent);
                }
            }
            if value != self.origin {
                for entry in entries {
                    visit(entry, (value - self.origin) * scale);
                }
            }
        }
        for entry in next..if is_moved { column.rows.len() } else { 0 } {
            visit(entry, absent);
        }
    }
}
