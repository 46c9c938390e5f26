//! Turns stores, entries and options into a plan and the solver's data.

mod covariates;
mod duplicates;
mod intercepts;
mod labels;
mod statistics;
mod tables;

use std::ops::Range;

pub(super) use duplicates::are_equal;

use super::input::Input;
use super::options::FitOptions;
use super::plan::{self, Outline, PenaltySource, Plan, TermPlan};
use super::validation::Folds;
use crate::error::Result;
use crate::kernel::LANE;
use crate::model::Model;
use crate::objective::{COLUMNS, PenaltyKind, ROWS, SIDES};
use crate::solver::{Axis, Candidates, Dataset, Linear, Observed};
use crate::stream::Array;
use crate::stream::budget::{self, show_bytes};
use covariates::Covariate;
use intercepts::Estimates;
use labels::Labels;
use statistics::FeatureStatistics;

/// What all terms of a fit share.
pub(super) struct Prepared<'a> {
    pub input: &'a Input<'a>,
    /// As the user gave them, and with what an earlier model adds.
    pub asked: &'a FitOptions,
    pub options: FitOptions,
    pub earlier: Option<Model>,
    pub plan: Plan,
    pub labels: Labels,
    pub estimates: Estimates,
    pub folds: Folds,
    pub in_use: [Array<u8>; 2],
    /// This rank's rows.
    pub local: Range<usize>,
    pub statistics: [Option<FeatureStatistics<'a>>; 2],
    pub covariates: [(Linear, Vec<Covariate>); 2],
    pub merge_duplicates: bool,
}

impl<'a> Prepared<'a> {
    pub fn new(
        input: &'a Input<'a>,
        asked: &'a FitOptions,
        merge_duplicates: bool,
    ) -> Result<Self> {
        let earlier = asked.start_from.as_ref().map(Model::load).transpose()?;
        let options = plan::inherit(asked, earlier.as_ref(), input);
        let labels = Labels::of(input.entries, &options)?;
        let estimates = Estimates::of(input, &labels, options.missing_zero)?;
        let in_use = input.in_use(options.missing_zero)?;
        let tables =
            tables::match_features(input, &options, PenaltySource::of(&options, earlier.as_ref()))?;
        let [rows, columns] = SIDES.map(|side| {
            covariates::gather(input, side, &tables[side].free, &in_use[side], options.intercept)
        });
        let covariates = [rows?, columns?];
        let (linear, grouped) = (
            SIDES.map(|side| covariates[side].0.count),
            SIDES.map(|side| !tables[side].groups.is_empty()),
        );
        let plan = Plan::new(
            &options,
            input,
            &Outline { loss: labels.loss, linear, grouped },
            earlier.as_ref(),
        )?;
        input.job.log(plan.describe());
        announce(input, &plan);
        let (folds, (local, blocks)) =
            (Folds::deal(input, &options, &plan, &in_use)?, input.local_rows()?);
        let [x, y] = SIDES.map(|side| {
            let pass = statistics::Pass {
                input,
                plan: &plan,
                side,
                tables: &tables[side],
                merge_duplicates,
            };
            input.stores[side]
                .map(|store| pass.run(store.matrix(), blocks.clone(), &in_use[side]))
                .transpose()
        });
        let statistics = [x?, y?];
        Ok(Self {
            input,
            asked,
            options,
            earlier,
            plan,
            labels,
            estimates,
            folds,
            in_use,
            local,
            statistics,
            covariates,
            merge_duplicates,
        })
    }

    pub fn candidates(&self, side: usize) -> Option<&Candidates<'a>> {
        self.statistics[side].as_ref().map(|statistics| &statistics.candidates)
    }

    pub fn used(&self, side: usize) -> usize {
        self.in_use[side].paced().filter(|&&used| used != 0).count()
    }

    /// The solver's data for one term.
    pub fn dataset(&self, term: &TermPlan) -> Result<Dataset<'_>> {
        let (input, plan, by_row) = (self.input, &self.plan, self.observe()?);
        let by_column = by_row
            .transposed(input.count(COLUMNS), |row, column| self.folds.of_pair(row, column))?;
        let axis = |side: usize, observed| Axis {
            count: input.count(side),
            local: if side == ROWS { self.local.clone() } else { 0..input.count(side) },
            observed,
            in_use: &self.in_use[side],
            parts: self.folds.of_side(side),
            candidates: self.candidates(side),
            identity: self.identity(side),
            linear: &self.covariates[side].0,
            method: term.methods[side],
        };
        let mut data = Dataset {
            job: input.job,
            loss: plan.loss,
            implicit_zeros: plan.implicit_zeros,
            entries: input.job.cluster().sum(by_row.len() as f64) as usize,
            axes: [axis(ROWS, by_row), axis(COLUMNS, by_column)],
            layout: plan.layout,
            tau: if plan.layout.intercept {
                self.estimates.tau(self.statistics[ROWS].as_ref())
            } else {
                0.0
            },
            linear_tau: self.estimates.linear_tau(plan.layout.linear[ROWS]),
            curvature: self.estimates.curvature,
            null_loss: self.estimates.null_loss,
            seed: self.options.seed,
        };
        if data.is_tall(LANE) {
            data.axes[COLUMNS].observed.cool()?;
        }
        Ok(data)
    }

    /// The p_f and the multiple of the ridge of a side's identity, if it has one.
    fn identity(&self, side: usize) -> Option<(f32, f32)> {
        let (plan, multiple) = (&self.plan, self.plan.identity_penalty);
        // The p_f of a feature that one row has.
        let factor = if plan.scaled_features {
            ((self.used(side) as f64).powf(-0.5) / 2.0).sqrt()
        } else {
            1.0
        };
        let ridge = if plan.weighted_ridge { multiple * factor * factor } else { multiple };
        match self.input.stores[side] {
            None => Some((1.0, 1.0)),
            Some(_) => {
                plan.append_identity[side].then_some(((multiple * factor) as f32, ridge as f32))
            }
        }
    }

    /// This rank's entries, as targets with their folds.
    fn observe(&self) -> Result<Observed> {
        let (entries, plan, rows) = (self.input.entries, &self.plan, self.local.clone());
        let (unlisted, weighted) =
            (plan.missing_zero && !plan.implicit_zeros, entries.weights.is_some());
        let listed = (entries.offsets[rows.end] - entries.offsets[rows.start]) as usize;
        let count = if unlisted { rows.len() * entries.column_count } else { listed };
        let mut observed = Observed::with_capacity(count, plan.loss.target_len(), weighted)?;
        for row in rows {
            self.input.job.check()?;
            let mut previous = None;
            self.input.for_each_entry(row, unlisted, |column, entry, weight| {
                // A pair takes the place of one zero, so only its first copy counts.
                if plan.implicit_zeros && previous.replace(column) == Some(column) {
                    return Ok(());
                }
                let (pair, weight) = ([row as u32, column], weighted.then_some(weight));
                let push = |target: &[f32]| {
                    observed.push(pair, target, weight, self.folds.of_pair(pair[0], column))
                };
                plan.loss.with_target(self.labels.label(entries, entry), push)
            })?;
        }
        observed.end_rows(entries.row_count())?;
        Ok(observed)
    }
}

/// Says what a long fit will take.
fn announce(input: &Input, plan: &Plan) {
    let of_store = |side: usize| {
        let selects = match plan.terms[0].penalty {
            PenaltySource::Given(penalties) => penalties[side].selects(),
            source => source.kind() != Some(PenaltyKind::Ridge),
        };
        input.stores[side].map(|store| store.matrix()).map_or(0, |matrix| match selects {
            true => 24 * matrix.features + matrix.nonzeros as usize / 16,
            // Every feature is in the working set, with a row in each of the solver's matrices.
            false => 1024 * matrix.features + 3 * matrix.nonzeros as usize,
        })
    };
    let entries = input.pairs(plan.missing_zero && !plan.implicit_zeros);
    let needed = 64 * entries
        + 320 * (input.count(ROWS) + input.count(COLUMNS))
        + of_store(ROWS)
        + of_store(COLUMNS);
    if needed > 64 * budget::MIB {
        let [needed, limit, scratch] =
            [needed, budget::limit(), needed.saturating_sub(budget::heap_left())]
                .map(|bytes| show_bytes(bytes as u64));
        let folder = budget::work_dir();
        input.job.log(format!(
            "fit: about {needed} of working data; at most {limit} of memory, and about {scratch} of scratch files in {}",
            folder.display()
        ));
    }
}
