//! Turns stores, entries and options into the solver's problem.

use std::collections::HashMap;
use std::ops::Range;

use super::estimate::{Estimates, Labels};
use super::linear::{self, Covariate};
use super::{FitOptions, hold_out};
use crate::cluster::Alone;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::model::{Features, Model};
use crate::objective::Loss;
use crate::solver::{Axis, COLUMNS, Census, Folds, Layout, Observed, Problem, ROWS, Weighing};
use crate::store::Store;
use crate::store::entries::Entries;
use crate::stream::budget::{self, show_bytes};
use crate::stream::{Array, pace};

pub(super) struct Input<'a> {
    pub stores: [Option<&'a Store>; 2],
    pub covariates: Option<&'a Store>,
    pub entries: &'a Entries,
    pub job: &'a Job,
}

impl Input<'_> {
    fn count(&self, side: usize) -> usize {
        [self.entries.row_count(), self.entries.column_count][side]
    }

    pub fn entries_of(&self, row: usize) -> Range<usize> {
        let entries = self.entries.offsets[row] as usize..self.entries.offsets[row + 1] as usize;
        pace(8 + 12 * entries.len());
        entries
    }

    /// Calls `visit` with the position and name of each row or column.
    pub fn for_each_name(
        &self,
        side: usize,
        visit: &mut dyn FnMut(usize, &str) -> Result<()>,
    ) -> Result<()> {
        match (self.stores[side], [&self.entries.row_names, &self.entries.column_names][side]) {
            (Some(store), _) => store.for_each_row(visit),
            (None, names) => names
                .iter()
                .flat_map(|names| names.iter())
                .enumerate()
                .try_for_each(|(at, name)| visit(at, name)),
        }
    }

    /// Calls `visit` with the column, value and weight of each of a row's entries. With
    /// `unlisted`, every column comes once: as its first entry, or without a value.
    pub fn for_each_entry(
        &self,
        row: usize,
        unlisted: bool,
        mut visit: impl FnMut(u32, Option<f32>, f32) -> Result<()>,
    ) -> Result<()> {
        let (entries, mut next) = (self.entries, 0);
        for entry in self.entries_of(row) {
            let column = entries.columns[entry];
            if unlisted {
                (next..column).try_for_each(|column| visit(column, None, 1.0))?;
                if std::mem::replace(&mut next, column + 1) > column {
                    continue;
                }
            }
            visit(
                column,
                Some(entries.values[entry]),
                entries.weights.as_ref().map_or(1.0, |weights| weights[entry]),
            )?;
        }
        (next..if unlisted { entries.column_count as u32 } else { 0 })
            .try_for_each(|column| visit(column, None, 1.0))
    }

    fn in_use(&self, missing_zero: bool) -> Result<[Array<u8>; 2]> {
        let mut rows = Array::collect(
            (0..self.count(ROWS)).map(|row| u8::from(!self.entries_of(row).is_empty())),
        )?;
        let mut columns = Array::<u8>::zeroed(self.count(COLUMNS))?;
        self.entries.columns.iter().for_each(|&column| columns[column as usize] = 1);
        if missing_zero {
            let bare = rows.iter().filter(|&&used| used == 0).count();
            if bare > 0 {
                self.job.note(format!(
                    "{bare} row(s) have no listed entry, and count as zero in every column"
                ));
            }
            rows.fill(1);
            columns.fill(1);
        }
        Ok([rows, columns])
    }

    /// This rank's rows, and the blocks of X that hold them, balanced by the work they bring.
    fn share(&self) -> (Range<usize>, Range<usize>) {
        let cluster = self.job.cluster();
        let [before, through] = [cluster.rank(), cluster.rank() + 1];
        let Some(matrix) = self.stores[ROWS].map(Store::matrix) else {
            let cut = |ranks: usize| self.count(ROWS) * ranks / cluster.size();
            return (cut(before)..cut(through), 0..0);
        };
        let work = |block: &crate::store::matrix::Block| block.cells + block.rows.len();
        let total: usize = matrix.blocks.iter().map(work).sum();
        let cut = |ranks: usize| {
            let mut done = 0;
            let earlier = matrix.blocks.iter().take_while(|block| {
                done += work(block);
                (2 * done - work(block)) * cluster.size() < 2 * total * ranks
            });
            earlier.count()
        };
        let first_row =
            |block: usize| matrix.blocks.get(block).map_or(matrix.rows, |block| block.rows.start);
        (first_row(cut(before))..first_row(cut(through)), cut(before)..cut(through))
    }
}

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
        let earlier = options.start_from.as_ref().map(Model::load).transpose()?;
        let labels = Labels::of(entries, options)?;
        let estimates = Estimates::of(entries, &labels, options.missing_zero, job)?;
        let in_use = input.in_use(options.missing_zero)?;
        let implicit_zeros = options.missing_zero && labels.loss == Loss::Squared;
        let stored_entries =
            if implicit_zeros { entries.values.len() as f64 } else { estimates.entries };
        announce(&input, stored_entries);
        let (folds, held_out) = match options.penalties.is_some() || earlier.is_some() {
            true => (Folds::none(), "nothing"),
            false => hold_out::folds(&input, options, &in_use, estimates.entries)?,
        };
        let (rows, blocks) = input.share();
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
        // Next to nothing where a column has the entries to fit its own coefficients.
        let pseudo_entries =
            (10.0 * (linear[ROWS] + 1) as f64 / estimates.entries_per_column).powi(2).max(1e-3);
        // Offsets must be free to cancel the mean of a measurement that lies far from zero.
        let farthest = row_axis.census.as_ref().map_or(0.0, |census| census.farthest);
        let loose = if farthest > 2.0 {
            estimates.curvature / estimates.entries / farthest.powi(2)
        } else {
            f64::MAX
        };
        let balanced = row_axis.census.as_ref().is_some_and(|census| census.balanced);
        let loose = if balanced { loose } else { loose.min(estimates.tau_cap) };
        let problem = Problem {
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
            tau: if options.intercept { estimates.tau.min(loose) } else { 0.0 },
            linear_tau: pseudo_entries * estimates.curvature / estimates.entries,
            curvature: estimates.curvature,
            null_loss: estimates.null_loss,
            solver: options.solver,
            seed: options.seed,
        };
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
fn announce(input: &Input, entries: f64) {
    let of_store =
        |store: &Store| 24 * store.matrix().features + store.matrix().nonzeros as usize / 16;
    let features: usize = input.stores.into_iter().flatten().map(of_store).sum();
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

/// The user's tables about single features, and whether each name was found.
struct Tables<'a> {
    factors: HashMap<&'a str, (f64, bool)>,
    groups: HashMap<&'a str, (u32, bool)>,
}

impl<'a> Tables<'a> {
    fn new(options: &'a FitOptions) -> Self {
        let mut numbers = HashMap::new();
        let groups = options.feature_groups.iter().map(|(feature, group)| {
            let next = numbers.len() as u32;
            (feature.as_str(), (*numbers.entry(group).or_insert(next), false))
        });
        let factors = options
            .penalty_factors
            .iter()
            .map(|(feature, factor)| (feature.as_str(), (*factor, false)));
        Self { factors: factors.collect(), groups: groups.collect() }
    }

    /// Enters the store's features in `weighing`, and returns the free ones.
    fn apply(&mut self, store: &Store, weighing: &mut Weighing) -> Result<Vec<(u32, String)>> {
        let mut free = Vec::new();
        if self.factors.len() + self.groups.len() == 0 {
            return Ok(free);
        }
        store.for_each_feature(&mut |feature, name| {
            if let Some((factor, found)) = self.factors.get_mut(name) {
                *found = true;
                weighing.multiples.insert(feature as u32, *factor as f32);
                free.extend((*factor == 0.0).then(|| (feature as u32, name.to_owned())));
            }
            if let Some((group, found)) = self.groups.get_mut(name) {
                *found = true;
                weighing.groups.insert(feature as u32, *group);
            }
            Ok(())
        })?;
        Ok(free)
    }

    fn conclude(&self, job: &Job) -> Result<()> {
        fn report<T>(flag: &str, table: &HashMap<&str, (T, bool)>, job: &Job) -> Result<()> {
            let unknown = || table.iter().filter(|(_, (_, found))| !found).map(|(name, _)| name);
            let Some(example) = unknown().min() else { return Ok(()) };
            let cause = format!(
                "{} of {} names in {flag}, such as {example:?}, are not features",
                unknown().count(),
                table.len()
            );
            if unknown().count() == table.len() {
                return Err(Error::input(cause).advise("use the names that X or Y uses"));
            }
            job.note(cause);
            Ok(())
        }
        report("--penalty-factors", &self.factors, job)?;
        report("--feature-groups", &self.groups, job)
    }
}
