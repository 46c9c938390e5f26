//! Turns stores, entries and options into a plan and the solver's data.

mod covariates;
mod duplicates;
mod intercepts;
mod labels;
mod outliers;
mod scaling;
mod statistics;
mod tables;

use std::ops::Range;

pub(super) use duplicates::are_equal;
pub(super) use scaling::Scaling;

use super::input::Input;
use super::options::FitOptions;
use super::plan::{self, Outline, PenaltySource, Plan, Rescaling};
use super::policy::{ENOUGH, FEW_COLUMNS, LOGISTIC_SCALE};
use super::recipe::{KeptTerm, Recipe};
use super::validation::Splits;
use crate::error::Result;
use crate::model::{Model, Question};
use crate::objective::{COLUMNS, Loss, PenaltyKind, ROWS, SIDES};
use crate::solver::regression::Regressors;
use crate::solver::{Candidates, Linear};
use crate::stream::Array;
use crate::stream::budget::{self, show_bytes};
use covariates::Covariate;
use intercepts::Column;
pub(super) use intercepts::Estimates;
use labels::Labels;
pub(super) use statistics::{FeatureStatistics, presence_factor};

/// What all terms of a fit share.
pub(super) struct Prepared<'a> {
    pub input: &'a Input<'a>,
    /// As the user gave them, and with what an earlier model adds.
    pub asked: &'a FitOptions,
    pub options: FitOptions,
    pub earlier: Option<Model>,
    /// In an update of a blend, what the earlier model chose.
    pub recipe: Option<Recipe>,
    pub plan: Plan,
    pub labels: Labels,
    pub columns: Array<Column>,
    /// The training entries, with any unlisted zeros.
    pub entries: f64,
    /// For the terms without Y, and for those with it.
    pub scalings: [Scaling; 2],
    pub splits: Splits,
    pub in_use: [Array<u8>; 2],
    /// This rank's rows.
    pub local: Range<usize>,
    pub statistics: [Option<FeatureStatistics<'a>>; 2],
    pub covariates: [(Linear, Vec<Covariate>); 2],
    /// The covariates of the known rows' terms: a 1 in each column, which the rows' offsets meet.
    pub own_linear: [Linear; 2],
    /// Whether columns that an earlier release trained on as zeros are now new.
    pub has_new_zeros: bool,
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
        let earlier =
            asked.update.as_ref().or(asked.start_from.as_ref()).map(Model::load).transpose()?;
        let mut options = plan::inherit(asked, earlier.as_ref(), input);
        let recipe = match earlier.as_ref().filter(|_| asked.update.is_some()) {
            Some(earlier) => Recipe::for_update(earlier, &mut options, input)?,
            None => None,
        };
        let labels = Labels::of(input.entries, &options)?;
        let is_default = plan::is_default(&options, input, earlier.as_ref()) && !format_1;
        let are_zeros =
            [!options.empty_rows_are_new, !is_default].map(|it| it && options.missing_zero);
        let in_use = input.in_use(are_zeros)?;
        let columns =
            intercepts::sum_columns(input, &labels, options.missing_zero.then_some(&in_use))?;
        let tables = tables::match_features(input, PenaltySource::of(&options, earlier.as_ref()))?;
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
        plan.rescaling = recipe.as_ref().map_or(plan.rescaling, |recipe| recipe.rescaling);
        let scaling = Scaling::new(&plan, &columns)?;
        if plan.loss == Loss::Huber(0.0) {
            plan.loss = Loss::Huber(labels::huber_threshold(input.entries, &scaling));
        }
        plan.note_unused(&options, input);
        if is_default && plan.missing_zero && labels.classes.is_none() && options.loss.is_none() {
            input.job.note("the values are fitted as numbers; pass --confidence if they are counts, and the listed pairs are to be ranked");
        } else if plan.mixed_units && plan.loss.has_unit() && plan.rescaling != Rescaling::ByColumn
        {
            input.job.note("the columns' spreads differ widely, and under these flags they share one scale, so the widest decide the fit");
        }
        labels.note_numbered_classes(input, &options);
        announce(input, &plan);
        let (local, blocks) = input.local_rows()?;
        let pass = statistics::Pass { input, plan: &plan, tables: &tables, merge_duplicates };
        let statistics = pass.run(blocks, &in_use)?;
        let splits = Splits::deal(input, &options, &plan, &in_use, &statistics)?;
        let prepared = Self {
            statistics,
            entries: intercepts::count_entries(&columns),
            scalings: scaling.and_common(),
            splits,
            has_new_zeros: options.missing_zero && in_use[COLUMNS].contains(&0),
            own_linear: [Linear::default(), covariates::ones(input, &plan)?],
            input,
            asked,
            options,
            earlier,
            recipe,
            plan,
            labels,
            columns,
            in_use,
            local,
            covariates,
            merge_duplicates,
            format_1,
        };
        outliers::note_dominant_entries(&prepared)?;
        Ok(prepared)
    }

    pub fn update(&self) -> Option<(&Recipe, &Model)> {
        self.recipe.as_ref().zip(self.earlier.as_ref())
    }

    /// In an update, what the earlier model chose for a term.
    pub fn kept(&self, key: &str) -> Option<&KeptTerm> {
        self.recipe.as_ref()?.term(key)
    }

    pub fn candidates(&self, side: usize) -> Option<&Candidates<'a>> {
        self.statistics[side].as_ref().map(|statistics| &statistics.candidates)
    }

    pub fn used(&self, side: usize) -> usize {
        self.in_use[side].paced().filter(|&&used| used != 0).count()
    }

    pub fn regressors(&self, side: usize) -> Result<Option<Regressors<'_>>> {
        self.statistics[side]
            .as_ref()
            .map(|all| Regressors::of(&all.candidates, &all.centres, &self.in_use[side]))
            .transpose()
    }

    /// Whether all that is new in a question has features.
    pub fn can_answer(&self, question: Question) -> bool {
        SIDES.into_iter().all(|side| !question.is_new(side) || self.input.stores[side].is_some())
    }

    /// Whether the features of a side can be judged by folds, or there are no others to prefer.
    pub fn has_use_for(&self, side: usize) -> bool {
        self.splits.judges_new[side] || !self.splits.judges_new[1 - side]
    }

    /// Whether what the members of a side have in common is worth a term. A few that are all known
    /// are served better by their own.
    pub fn has_many_or_new(&self, side: usize) -> bool {
        self.used(side) > FEW_COLUMNS
            || (self.input.stores[side].is_some() && self.used(side) >= ENOUGH)
    }

    /// As [`Input::for_each_entry`], among the rows and columns in use and with their confidence.
    pub fn for_each_entry(
        &self,
        row: usize,
        unlisted: bool,
        mut visit: impl FnMut(u32, Option<usize>, f32) -> Result<()>,
    ) -> Result<()> {
        self.input.for_each_entry(
            row,
            unlisted && self.in_use[ROWS][row] != 0,
            |column, entry, weight| match entry.is_some()
                || self.in_use[COLUMNS][column as usize] != 0
            {
                true => {
                    visit(column, entry, weight * self.labels.confidence(self.input.entries, entry))
                }
                false => Ok(()),
            },
        )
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
        let selects = match plan.penalty {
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
