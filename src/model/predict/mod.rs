//! Scores for every pair of rows and columns, for listed pairs, or for each row's or column's best.

mod order;
mod table;

use super::assay::Interpreter;
use super::cautions::Cautions;
use super::explain::Reasons;
use super::intervals::Intervals;
use super::pairs::{Excluded, NameList, Pairs, locate_names};
use super::scorer::Scoring;
use super::vectors::{ABSENT, Axis, Members, Vectors};
use super::{Features, Model};
use crate::error::{Error, Result};
use crate::input::Breakpoints;
use crate::job::Job;
use crate::objective::{COLUMNS, ROWS};
use crate::store::entries::Entries;
use crate::stream::{Array, NameIndex, Names, Sorter};

/// Further cautions are only counted.
const NOTED_CAUTIONS: usize = 30;

/// What to predict. By default, every pair of a row and a column.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PredictOptions<'a> {
    /// Only these pairs, in their order. With `top` they are the candidates.
    pub pairs: Option<&'a Pairs>,
    /// Only these rows, in their order. It cannot go with `pairs`.
    pub rows: Option<&'a NameList>,
    /// Only these columns, likewise.
    pub columns: Option<&'a NameList>,
    /// Only this many columns for each row, best first.
    pub top: Option<usize>,
    /// Whether `top` gives the best rows for each column instead.
    pub per_column: bool,
    /// Leave out these pairs, such as those that each row has already. With `pairs` it needs `top`.
    pub exclude: Option<&'a Pairs>,
    /// What new rows or columns have shown so far, which improves their other scores. Open them
    /// with the same features, and with [`Model::entry_options`].
    pub given: Option<&'a Entries>,
    /// Whether a row with a name from training is that row, and gets its own terms. By default it
    /// is, unless most such rows have other features than they had.
    pub known_rows: Option<bool>,
    /// Name up to this many of the row's features that move each score most.
    pub explain: Option<usize>,
    /// Every rank of the job's MPI cluster makes this call, and reads only its share of X.
    pub across_ranks: bool,
    /// For a model of MICs: label each prediction R, I or S by these.
    pub breakpoints: Option<&'a Breakpoints>,
    /// For numbers: give a range that holds this share of the true values, such as 0.9.
    pub interval: Option<f64>,
    /// Write each caution beside its prediction, and not as a note.
    pub cautions: bool,
}

impl PredictOptions<'_> {
    fn validate(&self) -> Result<()> {
        let has_lists = self.rows.is_some() || self.columns.is_some();
        if self.top == Some(0) || self.explain == Some(0) {
            Err(Error::usage("--top and --explain must be at least 1"))
        } else if self.pairs.is_some() && has_lists {
            Err(Error::usage("--rows and --columns cannot go with --entries")
                .advise("list only the wanted pairs"))
        } else if self.pairs.is_some() && self.exclude.is_some() && self.top.is_none() {
            Err(Error::usage("--exclude cannot go with --entries")
                .advise("list only the wanted pairs"))
        } else {
            Ok(())
        }
    }
}

/// The model's answer for one pair.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Prediction<'a> {
    /// The name of the row.
    pub row: &'a str,
    /// The name of the column.
    pub column: &'a str,
    /// The intercepts plus x' U V' y.
    pub score: f32,
    /// The predicted value, the probability of the positive class, or the mean count.
    pub response: f64,
    /// With two classes, the one that the column's threshold picks, as training spelled it.
    /// With breakpoints, R, I or S.
    pub label: Option<&'a str>,
    /// For a model of MICs, the nearest dilution, such as `4` or `>32`.
    pub dilution: Option<&'a str>,
    /// The features behind the score, each with its share, if they were asked for.
    pub because: Option<&'a str>,
    /// The range around `response`, if one was asked for.
    pub interval: Option<[f64; 2]>,
    /// The same in the user's unit, if scores are logarithms. Dilutions beyond the plate are open, as in `<=8`.
    pub range: Option<&'a str>,
    /// Why to doubt it: the row has no call at a site that the column depends on, or a change that
    /// training never saw in a gene with a finding.
    pub caution: Option<&'a str>,
}

/// Predictions, computed as they are read.
pub struct Predictions<'a> {
    model: &'a Model,
    job: &'a Job,
    scoring: Scoring,
    /// Positions among `rows` and `columns`. A name that X or Y lacks is [`ABSENT`].
    pairs: Option<Array<[u32; 2]>>,
    /// The positions of the rows and of the columns that were asked for.
    chosen: [Array<u32>; 2],
    excluded: Excluded,
    /// How many of the best to keep, and the side whose members they are kept for.
    top: Option<usize>,
    ranks_for: usize,
    reasons: Option<Reasons<'a>>,
    interpreter: Option<Interpreter<'a>>,
    intervals: Option<Intervals<'a>>,
    cautions: Cautions,
    writes_cautions: bool,
}

impl Model {
    /// Scores rows and columns, which training need not have seen. Features are matched by name.
    pub fn predict<'a>(
        &'a self,
        features: Features<'_>,
        options: &PredictOptions<'_>,
        job: &'a Job,
    ) -> Result<Predictions<'a>> {
        self.check_sides(features)?;
        options.validate()?;
        let intervals =
            options.interval.map(|level| Intervals::new(self, level, job)).transpose()?;
        let (mut rows, row_places) = self.asked(Axis::Rows, features, options, job)?;
        let (columns, column_places) = self.asked(Axis::Columns, features, options, job)?;
        let places = [row_places, column_places];
        let pairs = options.pairs.map(|pairs| pairs.placed(&places)).transpose()?;
        let found = |side: usize| places[side].paced().copied().filter(|&place| place != ABSENT);
        let needed = Sorter::distinct(found(ROWS))?;
        let is_needed = |row: usize| {
            needed.binary_search(&(row as u32)).is_ok()
                || options.given.is_some_and(|it| features.x.is_none() || it.has_row(row))
        };
        self.add_covariates(&mut rows, features.covariates, &is_needed, job)?;
        let chosen = match pairs {
            Some(_) => {
                [Array::collect(0..rows.len() as u32)?, Array::collect(0..columns.len() as u32)?]
            }
            None => [Array::collect(found(ROWS))?, Array::collect(found(COLUMNS))?],
        };
        let reasons = options.explain.map(|most| Reasons::gather(self, features.x, most, job));
        let reasons = reasons.transpose()?;
        let interpreter =
            options.breakpoints.map(|given| Interpreter::new(self, given, &columns.names));
        let (top, interpreter) = (options.top, interpreter.transpose()?);
        interpreter.iter().for_each(|it| it.note_lacking(&columns.names, job));
        if rows.own.contains(&ABSENT) {
            let scored = Sorter::distinct(columns.own.paced().copied())?;
            self.note_unpredictable(&|column| scored.binary_search(&column).is_ok(), job);
        }
        let excluded = Excluded::among(options.exclude, &rows, &columns, job)?;
        let is_first = !options.across_ranks || job.cluster().rank() == 0;
        let mut scoring = job.run(|| Scoring::new(self, rows, columns))?;
        if let Some(given) = options.given {
            self.take_in(&mut scoring, features, given, job)?;
        }
        let predictions = Predictions {
            model: self,
            job,
            scoring,
            pairs,
            chosen,
            excluded,
            top,
            ranks_for: usize::from(options.per_column),
            reasons,
            interpreter,
            intervals,
            cautions: Cautions::gather(self, features.x.filter(|_| is_first), job)?,
            writes_cautions: options.cautions,
        };
        if !options.cautions {
            predictions.note_cautions()?;
        }
        Ok(predictions)
    }

    /// The vectors of a side, and the place among them of each name that was asked for.
    fn asked(
        &self,
        axis: Axis,
        features: Features<'_>,
        options: &PredictOptions<'_>,
        job: &Job,
    ) -> Result<(Vectors, Array<u32>)> {
        let (side, store) = (axis as usize, [features.x, features.y][axis as usize]);
        let of_pairs = options.pairs.map(|pairs| [&pairs.rows, &pairs.columns][side]);
        let listed = of_pairs
            .or([options.rows, options.columns][side].map(|list| &list.0))
            .map(NameIndex::names);
        let given = options.given.and_then(|entries| entries.names(side));
        let members = match (store, listed) {
            (Some(store), _) if options.across_ranks && axis == Axis::Rows => {
                Members::Shared(store)
            }
            (Some(store), _) => Members::Described(store),
            (None, Some(listed)) if given.is_none() => {
                Members::Named(Names::collect(listed.iter())?, None)
            }
            // Given entries are weighed against all known members, whichever are asked for.
            (None, _) => {
                let known = self.side(axis).known_names()?;
                let all = NameIndex::collect(
                    listed.into_iter().flat_map(Names::iter).chain(known.iter()),
                )?;
                Members::Named(all.into_names(), given)
            }
        };
        let vectors = match axis {
            Axis::Rows => self.row_vectors(members, options.known_rows, job)?,
            Axis::Columns => self.vectors(axis, members, true, job)?,
        };
        let places = match listed {
            Some(listed) => locate_names(listed, &vectors.names, axis, job)?,
            None => Array::collect(0..vectors.len() as u32)?,
        };
        Ok((vectors, places))
    }
}

impl Predictions<'_> {
    fn note_cautions(&self) -> Result<()> {
        let (mut count, names) = (0, &self.model.columns.own.names);
        let mut note = |[row, own]: [u32; 2]| {
            let Some(text) = self.cautions.of(row as usize, own) else { return };
            count += 1;
            if count <= NOTED_CAUTIONS {
                let (row, column) =
                    (self.scoring.rows.names.get(row as usize), names.get(own as usize));
                self.job.note(format!("caution for {row} in {column}: {text}"));
            }
        };
        match &self.pairs {
            _ if self.cautions.pairs().next().is_none() => {}
            Some(pairs) => {
                pairs.paced().filter(|pair| !pair.contains(&ABSENT)).for_each(|&[row, column]| {
                    note([row, self.scoring.columns.own.look_up(column as usize)])
                })
            }
            None => {
                let rows = Sorter::distinct(self.chosen[ROWS].paced().copied())?;
                let columns = Sorter::distinct(self.own_lines())?;
                let is_chosen = |[row, own]: &[u32; 2]| {
                    rows.binary_search(row).and(columns.binary_search(own)).is_ok()
                };
                self.cautions.pairs().filter(is_chosen).for_each(note)
            }
        }
        if let more @ 1.. = count.saturating_sub(NOTED_CAUTIONS) {
            self.job.note(format!("{more} more predictions have a caution; --cautions lists each beside its prediction"));
        }
        Ok(())
    }

    /// Of the chosen columns.
    fn own_lines(&self) -> impl ExactSizeIterator<Item = u32> {
        self.chosen[COLUMNS].iter().map(|&column| self.scoring.columns.own.look_up(column as usize))
    }

    /// The names of the rows.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &str> {
        self.chosen[ROWS].iter().map(|&row| self.scoring.rows.names.get(row as usize))
    }

    /// The names of the columns.
    pub fn columns(&self) -> impl ExactSizeIterator<Item = &str> {
        self.chosen[COLUMNS].iter().map(|&column| self.scoring.columns.names.get(column as usize))
    }

    /// For each column, the score above which the positive class is predicted.
    pub fn thresholds(&self) -> impl ExactSizeIterator<Item = f32> {
        self.own_lines().map(|own| self.model.threshold(own))
    }

    /// The scores in memory, outside the budget: rows × columns in row-major order, or one for
    /// each listed pair, with NaN for a pair whose row or column has no features.
    pub fn scores(&self) -> Result<Vec<f32>> {
        let mut scores = Vec::new();
        self.for_each_score(&mut |found| {
            scores.push(found.map_or(f32::NAN, |(score, ..)| score));
            Ok(())
        })?;
        Ok(scores)
    }

    /// Calls `visit` with each prediction. Pairs that cannot be scored are left out.
    pub fn for_each(&self, mut visit: impl FnMut(Prediction<'_>) -> Result<()>) -> Result<()> {
        self.for_each_score(&mut |found| {
            found.map_or(Ok(()), |found| self.with_prediction(found, &mut visit))
        })
    }

    fn with_prediction<T>(
        &self,
        (score, row, column): (f32, usize, usize),
        visit: impl FnOnce(Prediction<'_>) -> T,
    ) -> T {
        let model = self.model;
        let is_positive = score > model.threshold(self.scoring.columns.own[column]);
        let label = model.classes.as_ref().map(|classes| match is_positive {
            true => classes.positive.as_str(),
            false => classes.negative.as_str(),
        });
        let because = self.reasons.as_ref().map(|all| all.of(&self.scoring, row, column));
        let name = self.scoring.columns.names.get(column);
        let label = label
            .or_else(|| Some(self.interpreter.as_ref()?.of_score(column, name, score)?.letter()));
        let dilution = model.series(name).map(|series| series.show(score));
        let (own, response) = (self.scoring.columns.own[column], model.loss.response(score.into()));
        let caution = self.cautions.of(row, own);
        let interval = self.intervals.as_ref().map(|all| all.around(own, response));
        let range = interval.and_then(|bounds| model.show_range(name, bounds));
        visit(Prediction {
            row: self.scoring.rows.names.get(row),
            column: name,
            score,
            response,
            interval,
            range: range.as_deref(),
            caution: caution.as_deref(),
            label,
            dilution: dilution.as_deref(),
            because: because.as_deref(),
        })
    }
}
