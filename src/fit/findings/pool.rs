//! The features that some regression wants to weigh, cut out of the store.

use super::column::Column;
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::preprocess::{FeatureStatistics, Prepared};
use crate::fit::solution::Parameters;
use crate::kernel::{ByFeature, Cells, Picker, extract};
use crate::objective::ROWS;
use crate::solver::Candidates;
use crate::stream::{Array, Sorter, pace};

/// A walk over a feature's cells looks at the budget once in so many rows, for each of which it
/// may touch a line of the design.
const PACED_ROWS: usize = 512;
const BYTES_FOR_A_ROW: usize = 160;

pub(super) struct Pool<'a> {
    pub prepared: &'a Prepared<'a>,
    pub x: &'a FeatureStatistics<'a>,
    pub all: &'a Candidates<'a>,
    /// The dense term, if the model has one.
    dense: Option<&'a Parameters>,
    parts: Vec<ByFeature>,
    members: Array<Member>,
    /// Finds a feature's place among them.
    places: Picker,
    /// The log of the number of features that could be a cause, duplicates included.
    log_features: f64,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Member {
    feature: u32,
    part: u32,
    place: u32,
    /// Its row of the dense term's factor, or `NOT_DENSE`.
    in_dense: u32,
    origin: f32,
    contrast: f32,
    log_prior: f64,
}

const NOT_DENSE: u32 = u32::MAX;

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
        x: &'a FeatureStatistics<'a>,
        dense: Option<&'a Parameters>,
    ) -> Result<Self> {
        let all = &x.candidates;
        let log_features = ((x.distinct + all.duplicates.len()).max(1) as f64).ln();
        let (parts, members, places) =
            (Vec::new(), Array::new(), Picker::new(all.matrix.features, &[])?);
        Ok(Self { prepared, x, all, dense, parts, members, places, log_features })
    }

    pub fn extend(&mut self, features: impl Iterator<Item = u32>) -> Result<()> {
        let (mut sorter, mut new) = (Sorter::new(), Array::new());
        for feature in features.filter(|&feature| self.places.place(feature as usize).is_none()) {
            sorter.push(feature)?;
        }
        sorter.drain(
            |feature| if new.last() == Some(&feature) { Ok(()) } else { new.push(feature) },
        )?;
        if new.is_empty() {
            return Ok(());
        }
        let ((matrix, blocks), in_use) = (self.all.scanned(), &self.prepared.in_use[ROWS]);
        let picker = Picker::new(matrix.features, &self.all.in_scanned(&new)?)?;
        let (cut, _) = extract(matrix, blocks, &picker, &[], usize::MAX, &|row| in_use[row] != 0)?;
        let part = ByFeature::with_ones(&cut, in_use)?;
        let mut moments = Array::collect((0..new.len()).map(|place| {
            let values = part.cells(place, 8).iter().map(|cell| f64::from(cell.1));
            values
                .fold([0.0; 3], |[count, sum, squares], x| [count + 1.0, sum + x, squares + x * x])
        }))?;
        self.prepared.input.job.cluster().sum_f64(moments.as_flattened_mut(), Step::Other);
        let rows = self.prepared.used(ROWS) as f64;
        for (place, (&feature, &moments)) in (0..).zip(new.paced().zip(moments.paced())) {
            self.members.push(self.describe(feature, place, moments, rows))?;
        }
        self.parts.push(part);
        let features = Array::collect(self.members.paced().map(|member| member.feature))?;
        self.places = Picker::new(self.all.matrix.features, &features)?;
        let in_dense = self.dense.iter().flat_map(|dense| dense.features[ROWS].paced());
        for (row, &feature) in (0..).zip(in_dense) {
            if let Some(place) = self.places.place(feature as usize) {
                self.members.look_up_mut(place as usize).in_dense = row;
            }
        }
        Ok(())
    }

    /// The member at `place` in the next part.
    fn describe(
        &self,
        feature: u32,
        place: u32,
        [count, sum, squares]: [f64; 3],
        rows: f64,
    ) -> Member {
        let (mean, share) = (sum / count, (count / rows).min(0.5));
        let contrast = match squares - sum * mean <= 1e-12 * squares && count < rows {
            true => mean.abs() as f32,
            false => {
                self.x.spreads.look_up(feature as usize) / (share * (1.0 - share)).sqrt() as f32
            }
        };
        let origin = if 2.0 * count > rows { mean as f32 } else { 0.0 };
        let log_prior =
            ((1 + self.all.duplicates_of(feature).len()) as f64).ln() - self.log_features;
        let part = self.parts.len() as u32;
        Member { feature, part, place, in_dense: NOT_DENSE, origin, contrast, log_prior }
    }

    fn member(&self, feature: u32) -> Member {
        let place = self.places.place(feature as usize).expect("the pool was extended by it");
        self.members.look_up(place as usize)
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
            let row = self.member(lead).in_dense;
            let Some(dense) = self.dense.filter(|_| row != NOT_DENSE) else { continue };
            let of_class =
                dense.factors.sides[ROWS].look_up(row as usize)[dense.main()][column.number];
            let (feature, class) = (self.get(lead), 1 + self.all.duplicates_of(lead).len());
            let own = of_class / class as f32 * feature.contrast / column.background_spread;
            let background = &mut *background;
            feature.for_each(column, |entry, value| background[entry] -= own * value);
        }
        Ok(background)
    }

    /// A feature's cells as they are stored, for a reader who touches a few numbers for each.
    pub fn cells(&self, feature: u32) -> Cells<'_> {
        let member = self.member(feature);
        self.parts[member.part as usize].cells(member.place as usize, 64)
    }

    /// One that [`Pool::extend`] was given.
    pub fn get(&self, feature: u32) -> Feature<'_> {
        let Member { part, place, origin, contrast, log_prior, .. } = self.member(feature);
        Feature {
            cells: self.parts[part as usize].cells(place as usize, 0),
            origin,
            contrast,
            log_prior,
        }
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
