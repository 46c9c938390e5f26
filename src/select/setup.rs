//! Turns stores, entries and options into the solver's problem.

use std::ops::Range;

use super::estimate::{Estimates, Labels};
use super::input::Input;
use super::linear::{self, Covariate};
use super::tables::Tables;
use super::{FitOptions, hold_out};
use crate::cluster::Alone;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::kernel::LANE;
use crate::model::{Features, Model};
use crate::objective::{Loss, PenaltyKind};
use crate::solver::{
    Axis, CACHED_LINES, COLUMNS, Census, Folds, Layout, Observed, Problem, ROWS, Weighing,
};
use crate::store::Store;
use crate::store::entries::Entries;
use crate::stream::Array;
use crate::stream::budget::{self, show_bytes};

pub(super) struct Setup<'a> {
    pub input: Input<'a>,
    pub problem: Problem<'a>,
    pub labels: Labels,
    pub estimates: Estimates,
    pub covariates: [Vec<Covariate>; 2],
    /// The name of what the folds hold out.
    pub held_out: &'static str,
    pub earlier: Option<Model>,
    pub merge_twins: bool,
}

impl<'a> Setup<'a> {
    pub fn new(
        features: Features<'a>,
        entries: &'a Entries,
        options: &FitOptions,
        merge_twins: bool,
        job: &'a Job,
    ) -> Result<Self> {
        let input = Input {
            stores: [features.x, features.y],
            covariates: features.covariates,
            entries,
            job,
        };
        refuse_mismatches(&input, options)?;
        job.cluster().agree(input.outline(), "features and entries")?;
        let earlier = options.start_from.as_ref().map(Model::load).transpose()?;
        let labels = Labels::of(entries, options)?;
        let estimates = Estimates::of(entries, &labels, options.missing_zero, job)?;
        let in_use = input.in_use(options.missing_zero)?;
        let implicit_zeros = options.missing_zero && labels.loss == Loss::Squared;
        let stored_entries =
            if implicit_zeros { entries.values.len() as f64 } else { estimates.entries };
        announce(&input, options, stored_entries);
        let (folds, held_out) = match options.penalties.is_some() || earlier.is_some() {
            true => (Folds::none(), "nothing"),
            false => hold_out::folds(&input, options, &in_use, estimates.entries)?,
        };
        let (rows, blocks) = input.share()?;
        let by_row =
            observe(&input, &labels, &folds, rows.clone(), options.missing_zero, implicit_zeros)?;
        let by_column = by_row.transposed(input.count(COLUMNS), &folds)?;

        let automatic = options.penalties.is_none()
            && earlier.as_ref().is_none_or(|model| model.record.mu.is_some());
        let mut tables = Tables::new(options);
        let mut axis = |side: usize, observed: Observed, in_use: Array<u8>| -> Result<_> {
            let mut weighing = Weighing {
                automatic,
                keep_constant: !options.intercept,
                // The offsets take the means back, and a new column with features would have none.
                centre: automatic && options.intercept && input.stores[COLUMNS].is_none(),
                merge_twins,
                ..Weighing::default()
            };
            let free = input.stores[side]
                .map_or(Ok(Vec::new()), |store| tables.apply(store, &mut weighing))?;
            let (linear, covariates) =
                linear::gather(&input, side, &free, &in_use, options.intercept)?;
            let census = input.stores[side].map(Store::matrix).map(|matrix| match side {
                ROWS => Census::take(matrix, blocks.clone(), &in_use, &weighing, job.cluster()),
                _ => Census::take(matrix, 0..matrix.blocks.len(), &in_use, &weighing, &Alone),
            });
            let census = census.transpose()?.inspect(|census| note_census(census, side, job));
            let identity = match census {
                None => Some((1.0, 1.0)),
                Some(_) => options.append_identity[side].then(|| {
                    // The p_f of a feature that one line has.
                    let lines = in_use.iter().filter(|&&used| used != 0).count() as f64;
                    let factor = if automatic { (lines.powf(-0.5) / 2.0).sqrt() } else { 1.0 };
                    ((options.identity_penalty * factor) as f32, options.identity_penalty as f32)
                }),
            };
            let (count, local) =
                (input.count(side), if side == ROWS { rows.clone() } else { 0..input.count(side) });
            Ok((Axis { count, local, observed, in_use, census, identity, linear }, covariates))
        };
        let [rows_in_use, columns_in_use] = in_use;
        let (row_axis, row_covariates) = axis(ROWS, by_row, rows_in_use)?;
        let (column_axis, column_covariates) = axis(COLUMNS, by_column, columns_in_use)?;
        tables.conclude(job)?;
        let linear = [row_covariates.len(), column_covariates.len()];
        let tau = if options.intercept { estimates.tau(row_axis.census.as_ref()) } else { 0.0 };
        let mut problem = Problem {
            job,
            loss: labels.loss,
            implicit_zeros,
            entries: job.cluster().sum(row_axis.observed.len() as f64) as usize,
            axes: [row_axis, column_axis],
            folds,
            layout: Layout {
                intercept: options.intercept,
                linear,
                additive: options.additive_rank,
            },
            tau,
            linear_tau: estimates.linear_tau(linear[ROWS]),
            curvature: estimates.curvature,
            null_loss: estimates.null_loss,
            solver: options.solver,
            seed: options.seed,
            cached_lines: CACHED_LINES,
        };
        if problem.is_tall(LANE) {
            problem.axes[COLUMNS].observed.cool()?;
        }
        Ok(Self {
            input,
            problem,
            labels,
            estimates,
            covariates: [row_covariates, column_covariates],
            held_out,
            earlier,
            merge_twins,
        })
    }
}

fn refuse_mismatches(input: &Input, options: &FitOptions) -> Result<()> {
    for (side, names) in
        [&input.entries.row_names, &input.entries.column_names].into_iter().enumerate()
    {
        let lines = input.stores[side]
            .map(|store| store.matrix().rows)
            .or(names.as_ref().map(|names| names.len()));
        if lines != Some(input.count(side)) || input.stores[side].is_some() == names.is_some() {
            return Err(Error::usage("the entries were matched against other features")
                .advise("open them with the X and Y of this fit"));
        }
        if options.append_identity[side] && input.stores[side].is_none() {
            let flag = ["--x", "--y"][side];
            return Err(Error::usage(format!("without {flag} that side is the identity already"))
                .advise(format!("give {flag}, or leave that side out of --append-identity")));
        }
    }
    if input.entries.values.is_empty() {
        return Err(Error::input("there are no entries to fit"));
    }
    Ok(())
}

/// Says what a long fit will take.
fn announce(input: &Input, options: &FitOptions, entries: f64) {
    let of_store = |(side, store): (usize, Option<&Store>)| {
        let selects = options
            .penalties
            .map_or(options.penalty != PenaltyKind::Ridge, |given| given[side].selects());
        store.map(Store::matrix).map_or(0, |matrix| match selects {
            true => 24 * matrix.features + matrix.nonzeros as usize / 16,
            // Every feature is in the working set, with a row in each of the solver's matrices.
            false => 1024 * matrix.features + 3 * matrix.nonzeros as usize,
        })
    };
    let features: usize = input.stores.into_iter().enumerate().map(of_store).sum();
    let needed =
        (64.0 * entries) as usize + 320 * (input.count(ROWS) + input.count(COLUMNS)) + features;
    if needed > 64 * budget::MIB {
        let (limit, scratch) = (budget::limit(), needed.saturating_sub(budget::heap_left()));
        input.job.log(format!(
            "fit: about {} of working data; at most {} of memory, and about {} of scratch files in {}",
            show_bytes(needed as u64),
            show_bytes(limit as u64),
            show_bytes(scratch as u64),
            budget::work_dir().display()
        ));
    }
}

/// The entries of `rows`, as targets with their folds.
fn observe(
    input: &Input,
    labels: &Labels,
    folds: &Folds,
    rows: Range<usize>,
    missing_zero: bool,
    implicit: bool,
) -> Result<Observed> {
    let (entries, unlisted) = (input.entries, missing_zero && !implicit);
    let listed = (entries.offsets[rows.end] - entries.offsets[rows.start]) as usize;
    let weighted = entries.weights.is_some();
    let mut observed = Observed::with_capacity(
        if unlisted { rows.len() * entries.column_count } else { listed },
        weighted,
    )?;
    for row in rows {
        input.job.check()?;
        let mut previous = None;
        input.for_each_entry(row, unlisted, |column, value, weight| {
            // A pair takes the place of one zero, so only its first copy counts.
            if implicit && previous.replace(column) == Some(column) {
                return Ok(());
            }
            let target = value.map_or(labels.zero(), |value| labels.target(value));
            observed.push(
                [row as u32, column],
                target,
                weighted.then_some(weight),
                folds.of_pair(row as u32, column),
            )
        })?;
    }
    observed.end_lines(entries.row_count())?;
    Ok(observed)
}

fn note_census(census: &Census, side: usize, job: &Job) {
    let (name, noun) = [("X", "row"), ("Y", "column")][side];
    if census.constant + census.empty > 0 {
        job.note(format!(
            "{name}: {} constant and {} empty feature(s) on the training {noun}s are left out",
            census.constant, census.empty
        ));
    }
    if census.bare_rows > 0 {
        job.note(format!(
            "{name}: {} training {noun}(s) have no features, so only the intercepts score them",
            census.bare_rows
        ));
    }
    job.log(format!(
        "{name}: {} features are {} distinct columns on the training {noun}s",
        census.matrix.features, census.candidates
    ));
}
