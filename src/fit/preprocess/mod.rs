//! Turns stores, entries and options into a plan and the solver's data.

mod covariates;
mod dataset;
mod duplicates;
mod intercepts;
mod labels;
mod offset_ridges;
mod scaling;
mod statistics;
mod tables;

use std::ops::Range;

pub(super) use dataset::Context;
pub(super) use duplicates::are_equal;
pub(super) use scaling::Scaling;

use super::input::Input;
use super::options::FitOptions;
use super::plan::{self, Outline, PenaltySource, Plan};
use super::policy::LOGISTIC_SCALE;
use super::validation::Folds;
use crate::error::Result;
use crate::model::Model;
use crate::objective::{COLUMNS, Loss, PenaltyKind, ROWS, SIDES};
use crate::solver::{Candidates, Linear};
use crate::stream::Array;
use crate::stream::budget::{self, show_bytes};
use covariates::Covariate;
use intercepts::{Column, Estimates};
use labels::Labels;
pub(super) use statistics::FeatureStatistics;

/// What all terms of a fit share.
pub(super) struct Prepared<'a> {
    pub input: &'a Input<'a>,
    /// As the user gave them, and with what an earlier model adds.
    pub asked: &'a FitOptions,
    pub options: FitOptions,
    pub earlier: Option<Model>,
    pub plan: Plan,
    pub labels: Labels,
    columns: Array<Column>,
    /// The training entries, with any unlisted zeros.
    pub entries: f64,
    /// For the terms without Y, and for those with it.
    pub scalings: [Scaling; 2],
    /// For the terms of the features, and for those of the known rows.
    pub folds: [Folds; 2],
    pub in_use: [Array<u8>; 2],
    /// This rank's rows.
    pub local: Range<usize>,
    pub statistics: [Option<FeatureStatistics<'a>>; 2],
    pub covariates: [(Linear, Vec<Covariate>); 2],
    /// The covariates of the known rows' terms: a 1 in each column, which the rows' offsets meet.
    own_linear: [Linear; 2],
    pub merge_duplicates: bool,
    pub format_1: bool,
}

impl<'a> Prepared<'a> {
    pub fn new(
        input: &'a Input<'a>,
        asked: &'a FitOptions,
        merge_duplicates: bool,
        format_1: bool,
    ) -> Result<Self> {
        let earlier = asked.start_from.as_ref().map(Model::load).transpose()?;
        let options = plan::inherit(asked, earlier.as_ref(), input);
        let labels = Labels::of(input.entries, &options)?;
        let columns = intercepts::sum_columns(input, &labels, options.missing_zero)?;
        let in_use = input.in_use(options.missing_zero)?;
        let tables =
            tables::match_features(input, &options, PenaltySource::of(&options, earlier.as_ref()))?;
        let [of_rows, of_columns] = SIDES.map(|side| {
            covariates::gather(input, side, &tables[side].free, &in_use[side], options.intercept)
        });
        let covariates = [of_rows?, of_columns?];
        let outline = Outline {
            loss: labels.loss,
            has_classes: labels.classes.is_some(),
            linear: SIDES.map(|side| covariates[side].0.count),
            grouped: SIDES.map(|side| !tables[side].groups.is_empty()),
            mixed_units: scaling::has_mixed_units(&columns)?,
            format_1,
        };
        let mut plan = Plan::new(&options, input, &outline, earlier.as_ref())?;
        let scaling = Scaling::new(&plan, &columns)?;
        if plan.loss == Loss::Huber(0.0) {
            plan.loss = Loss::Huber(labels::huber_threshold(input.entries, &scaling));
        }
        announce(input, &plan);
        let (local, blocks) = input.local_rows()?;
        let by_features = Folds::deal(input, &options, &plan, &in_use)?;
        let pass = statistics::Pass { input, plan: &plan, tables: &tables, merge_duplicates };
        Ok(Self {
            statistics: pass.run(blocks, &in_use)?,
            entries: intercepts::count_entries(&columns),
            scalings: scaling.and_common(),
            folds: [by_features, Folds::of_entries(plan.own_folds, options.seed)],
            own_linear: [Linear::default(), covariates::ones(input, &plan)?],
            input,
            asked,
            options,
            earlier,
            plan,
            labels,
            columns,
            in_use,
            local,
            covariates,
            merge_duplicates,
            format_1,
        })
    }

    pub fn candidates(&self, side: usize) -> Option<&Candidates<'a>> {
        self.statistics[side].as_ref().map(|statistics| &statistics.candidates)
    }

    pub fn used(&self, side: usize) -> usize {
        self.in_use[side].paced().filter(|&&used| used != 0).count()
    }

    /// The interval loss before a pilot has measured the noise: as if all spread were noise.
    pub fn first_loss(&self) -> Loss {
        let spread =
            Estimates::of(Loss::Squared, &self.columns, |column| self.scalings[0].of(column))
                .spread;
        Loss::Interval(LOGISTIC_SCALE * if spread > 0.0 { spread } else { 1.0 })
    }
}

/// Logs the plan, and what a long fit will take.
fn announce(input: &Input, plan: &Plan) {
    input.job.detail(plan.describe());
    let of_store = |side: usize| {
        let selects = match plan.last().penalty {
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
