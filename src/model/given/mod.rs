//! Lets what a new row or column has shown so far improve its other scores, without a refit.
//!
//! It stays new, and gets a term of its own on top. That term's prior is what the known members'
//! own terms look like, and its entries give the posterior's mode.

mod member;
mod prior;

use super::labels::Labels;
use super::scorer::Scoring;
use super::vectors::{ABSENT, Axis, positions_among};
use super::{Features, Model};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::objective::{COLUMNS, Label, ROWS, SIDES};
use crate::readable::{count, counted};
use crate::store::entries::Entries;
use crate::stream::{Array, Sorter};
use member::{Member, Observation};
use prior::Prior;

/// Where unlisted pairs are zeros, so many of a member's stand for all.
const SAMPLED_ZEROS: usize = 1024;

struct Given<'a> {
    model: &'a Model,
    entries: &'a Entries,
    labels: Labels,
    /// The place of each entry's row and column among those that are scored.
    pairs: Array<[u32; 2]>,
    /// The unit of a column that has none of its own.
    common_scale: f32,
}

impl Model {
    /// `entries` must have been opened with `features`, and `scoring` must have all their names.
    pub(super) fn take_in(
        &self,
        scoring: &mut Scoring,
        features: Features<'_>,
        entries: &Entries,
        job: &Job,
    ) -> Result<()> {
        let given = Given::new(self, scoring, features, entries)?;
        let is_known =
            |pair: &&[u32; 2]| !SIDES.iter().any(|&side| scoring.is_new(side, pair[side]));
        if let known @ 1.. = given.pairs.paced().filter(is_known).count() {
            job.note(format!(
                "{} of the {} given entries are left out, since the model knows both their row and their column; `fit --update` takes such in",
                count(known),
                count(given.pairs.len())
            ));
        }
        job.run(|| {
            SIDES.into_iter().try_for_each(|side| given.fold_in(scoring, side, features, job))
        })
    }
}

impl<'a> Given<'a> {
    fn new(
        model: &'a Model,
        scoring: &Scoring,
        features: Features<'_>,
        entries: &'a Entries,
    ) -> Result<Self> {
        if entries.positives_only && !model.record.missing_zero {
            return Err(Error::input("the given entries list pairs but no values")
                .advise("add a column of values, as in training"));
        }
        let sides = [
            (features.x, &entries.row_names, entries.row_count()),
            (features.y, &entries.column_names, entries.column_count),
        ];
        let [rows, columns] = SIDES.map(|side| match sides[side] {
            (None, Some(names), _) => positions_among(names, &scoring.side(side).names),
            (Some(store), None, count) if store.matrix().rows == count => {
                Array::collect(0..count as u32)
            }
            _ => Err(Error::usage("the given entries were opened with other features than these")),
        });
        let (rows, columns, mut pairs) = (rows?, columns?, Array::new());
        for (&row, ends) in rows.paced().zip(entries.offsets.windows(2)) {
            for &column in entries.columns.read(ends[0] as usize..ends[1] as usize) {
                pairs.push([row, columns.look_up(column as usize)])?;
            }
        }
        let mut scales = Array::collect(model.column_scales.paced().map(|it| it[1]))?;
        scales.sort_unstable_by(f32::total_cmp);
        let common_scale = scales.get(scales.len() / 2).copied().unwrap_or(1.0);
        Ok(Self { model, entries, labels: Labels::of(model, entries, false)?, pairs, common_scale })
    }

    /// Adds a term for each new member of `side` that has entries.
    fn fold_in(
        &self,
        scoring: &mut Scoring,
        side: usize,
        features: Features<'_>,
        job: &Job,
    ) -> Result<()> {
        let (model, noun) = (self.model, [("row", "rows"), ("column", "columns")][side]);
        let of_new = (0..).zip(self.pairs.paced()).filter(|it| scoring.is_new(side, it.1[side]));
        let listed =
            Sorter::distinct(of_new.map(|(entry, pair)| [pair[side], pair[1 - side], entry]))?;
        if listed.is_empty() {
            return Ok(());
        }
        if let Some(store) = [features.y, features.x][side] {
            let (axis, others) =
                [(Axis::Columns, &mut scoring.columns), (Axis::Rows, &mut scoring.rows)]
                    .into_iter()
                    .nth(side)
                    .expect("there are two sides");
            if others.cells.is_empty() {
                others.cells = model.cells(axis, store, job)?;
            }
        }
        let Some(prior) = Prior::of(model, side, scoring.side(1 - side))? else {
            job.note(format!(
                "the model has no terms of its known {}, so the given entries of new ones change nothing",
                noun.1
            ));
            return Ok(());
        };
        let zeros = self.sampled_zeros(scoring, 1 - side)?;
        let mut lines = Array::<f32>::zeroed(scoring.side(side).len() * prior.width())?;
        let (mut coefficients, mut members, mut scorer) = (Array::new(), 0, scoring.scorer(model));
        let mut sums = Array::zeroed(prior.classes())?;
        for own in listed.chunk_by(|a, b| a[0] == b[0]) {
            job.check()?;
            let place = own[0][0];
            let is_unlisted = |other: &&u32| own.binary_search_by_key(*other, |it| it[1]).is_err();
            let unlisted = zeros.0.iter().filter(is_unlisted).map(|&other| (other, None));
            let mut observations = Array::new();
            for (other, entry) in own.iter().map(|it| (it[1], Some(it[2] as usize))).chain(unlisted)
            {
                let [row, column] = if side == ROWS { [place, other] } else { [other, place] };
                let base = scorer.score(row as usize, column as usize)?;
                let own_line = scoring.columns.own.look_up(column as usize);
                let mut observation = self.observation(entry, own_line);
                observation.weight *= if entry.is_none() { zeros.1 } else { 1.0 };
                observations.push(Observation { other, base, ..observation })?;
            }
            let mut member = Member::new(&prior, &observations, &mut sums);
            let duals = member.fit(!model.record.missing_zero)?;
            let line = &mut lines[place as usize * prior.width()..][..prior.width()];
            member.write(&duals, line, |class, value| {
                coefficients.push([place, class, value.to_bits()])
            })?;
            members += 1;
        }
        drop(scorer);
        job.log(format!("{} took in their given entries", counted(members, noun.0, noun.1)));
        let [of_rows, of_columns] =
            if side == ROWS { [&lines, prior.basis()] } else { [prior.basis(), &lines] };
        scoring.rows.widen(of_rows)?;
        scoring.columns.widen(of_columns)?;
        scoring.add_product(
            COLUMNS - side,
            prior.classes(),
            coefficients.paced().copied(),
            [1.0; 4],
        )
    }

    /// Evenly spaced known members of a side, and how many each stands for. There are none unless
    /// unlisted pairs are zeros.
    fn sampled_zeros(&self, scoring: &Scoring, side: usize) -> Result<(Array<u32>, f32)> {
        let known = (0..).zip(scoring.side(side).own.paced()).filter(|it| *it.1 != ABSENT);
        let known = known.take_while(|_| self.model.record.missing_zero).map(|it| it.0);
        let stride = known.clone().count().div_ceil(SAMPLED_ZEROS).max(1);
        Ok((Array::collect(known.step_by(stride))?, stride as f32))
    }

    /// An entry, or else an unlisted zero, in the unit in which the column with line `own` was fitted.
    fn observation(&self, entry: Option<usize>, own: u32) -> Observation {
        let (model, entries) = (self.model, self.entries);
        let scale = model.column_scales.get(own as usize).map_or(self.common_scale, |it| it[1]);
        let value = self.labels.value(model, entries, entry);
        let bounds =
            entry.zip(entries.intervals.as_ref()).map_or([value; 2], |(at, all)| all.look_up(at));
        let positive = value == model.class_targets()[1];
        let label = Label { value: value / scale, positive, bounds: bounds.map(|it| it / scale) };
        let target = model.loss.with_target(label, |target| [target[0], target[target.len() - 1]]);
        let weight = entry.zip(entries.weights.as_ref()).map_or(1.0, |(at, all)| all.look_up(at));
        Observation { other: 0, base: 0.0, weight, scale, target }
    }
}
