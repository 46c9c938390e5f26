//! Scores for every pair of rows and columns, for listed pairs, or for each row's best columns.

use std::path::Path;

use super::assay::Interpreter;
use super::cautions::Cautions;
use super::explain::Reasons;
use super::intervals::Intervals;
use super::scorer::Scoring;
use super::sheet::{Destination, Sheet};
use super::shortlist::{BLOCK, Shortlister};
use super::vectors::{ABSENT, Axis, Members, Vectors, positions_among};
use super::vocabulary::quote_some;
use super::{Features, Model};
use crate::error::{Error, Result};
use crate::input::{Breakpoints, EntryOptions, Units, for_each_pair};
use crate::job::Job;
use crate::metrics::keep_best;
use crate::objective::Loss;
use crate::store::Store;
use crate::stream::{Array, NameIndex, Names, Sorter, pace};

/// Further cautions are only counted.
const NOTED_CAUTIONS: usize = 30;

/// Pairs of a row and a column to score, by name and in order.
#[derive(Debug, Default)]
pub struct Pairs {
    rows: NameIndex,
    columns: NameIndex,
    list: Array<[u32; 2]>,
}

impl Pairs {
    /// Reads the pairs that a table lists. Its values, if it has any, are ignored.
    pub fn open(path: impl AsRef<Path>, options: &EntryOptions, job: &Job) -> Result<Self> {
        let mut pairs = Self::default();
        for_each_pair(path.as_ref(), options, job, &mut |row, column| pairs.push(row, column))?;
        if pairs.list.is_empty() {
            return Err(Error::input("the file lists no pairs").in_file(path.as_ref()));
        }
        Ok(pairs)
    }

    /// Adds a pair at the end.
    pub fn push(&mut self, row: &str, column: &str) -> Result<()> {
        self.list.push([self.rows.intern(row)?, self.columns.intern(column)?])
    }
}

/// What to predict. By default, every pair of a row and a column.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PredictOptions<'a> {
    /// Only these pairs, in their order.
    pub pairs: Option<&'a Pairs>,
    /// Only this many columns for each row, best first.
    pub top: Option<usize>,
    /// Leave out these pairs, such as those that each row has already. It cannot go with `pairs`.
    pub exclude: Option<&'a Pairs>,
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
    excluded: Excluded,
    top: Option<usize>,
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
        if options.top == Some(0) || options.explain == Some(0) {
            return Err(Error::usage("--top and --explain must be at least 1"));
        } else if options.top.is_some() && options.pairs.is_some() {
            return Err(Error::usage("--top ranks all columns, so it cannot take --entries"));
        }
        if options.exclude.is_some() && options.pairs.is_some() {
            return Err(Error::usage("--exclude cannot go with --entries")
                .advise("list only the wanted pairs"));
        }
        let intervals =
            options.interval.map(|level| Intervals::new(self, level, job)).transpose()?;
        let vectors = |axis, store: Option<&Store>, listed: Option<&NameIndex>| {
            let members = match (store, listed) {
                (Some(store), _) if options.across_ranks && axis == Axis::Rows => {
                    Members::Shared(store)
                }
                (Some(store), _) => Members::Described(store),
                (None, Some(listed)) => Members::Named(Names::collect(listed.names().iter())?),
                (None, None) => Members::Named(self.side(axis).known_names()?),
            };
            match axis {
                Axis::Rows => self.row_vectors(members, options.known_rows, job),
                Axis::Columns => self.vectors(axis, members, true, job),
            }
        };
        let mut rows = vectors(Axis::Rows, features.x, options.pairs.map(|pairs| &pairs.rows))?;
        let columns =
            vectors(Axis::Columns, features.y, options.pairs.map(|pairs| &pairs.columns))?;
        let listed = options.pairs.map(|pairs| positions_among(&rows.names, pairs.rows.names()));
        let listed = listed.transpose()?;
        let is_needed = |row: usize| listed.as_ref().is_none_or(|places| places[row] != ABSENT);
        self.add_covariates(&mut rows, features.covariates, &is_needed, job)?;
        let pairs = options.pairs.map(|pairs| locate(pairs, &rows, &columns, job)).transpose()?;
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
        let predictions = Predictions {
            model: self,
            job,
            scoring: job.run(|| Scoring::new(self, rows, columns))?,
            pairs,
            excluded,
            top,
            reasons,
            interpreter,
            intervals,
            cautions: Cautions::gather(self, features.x.filter(|_| is_first), job)?,
            writes_cautions: options.cautions,
        };
        if !options.cautions {
            predictions.note_cautions();
        }
        Ok(predictions)
    }

    /// The first fields of a table of predictions.
    pub(crate) fn fields(&self, with_breakpoints: bool) -> Vec<&'static str> {
        let mut header = vec!["row", "column", "score"];
        header.extend(["probability", "label"].iter().filter(|_| self.loss == Loss::Logistic));
        header.extend((self.units() == Units::Dilutions).then_some("dilution"));
        header.extend(with_breakpoints.then_some("label"));
        header
    }

    /// Writes those that follow the row and the column.
    pub(crate) fn write_answer(
        &self,
        sheet: &mut Sheet,
        column: &str,
        score: f32,
        is_positive: bool,
        category: Option<&str>,
    ) {
        sheet.number(score);
        if let Some(classes) = self.classes.as_ref().filter(|_| self.loss == Loss::Logistic) {
            sheet.number(self.loss.response(score.into()) as f32);
            sheet.text(if is_positive { &classes.positive } else { &classes.negative });
        }
        let dilution = self.series(column).map(|series| series.show(score));
        for text in [dilution.as_deref(), category].into_iter().flatten() {
            sheet.text(text);
        }
    }
}

/// Pairs to leave out, as sorted positions among some rows and columns.
#[derive(Default)]
pub(super) struct Excluded(Array<[u32; 2]>);

impl Excluded {
    pub fn among(
        pairs: Option<&Pairs>,
        rows: &Vectors,
        columns: &Vectors,
        job: &Job,
    ) -> Result<Self> {
        let Some(pairs) = pairs else { return Ok(Self::default()) };
        let (rows, columns) = (
            positions_among(pairs.rows.names(), &rows.names)?,
            positions_among(pairs.columns.names(), &columns.names)?,
        );
        let (mut sorter, mut sorted) = (Sorter::new(), Array::new());
        job.run(|| {
            let found = pairs.list.paced().map(|&[row, column]| {
                [rows.look_up(row as usize), columns.look_up(column as usize)]
            });
            found.filter(|pair| !pair.contains(&ABSENT)).try_for_each(|pair| sorter.push(pair))?;
            sorter.drain(|pair| sorted.push(pair))
        })?;
        let text = format!(
            "{} of the {} pairs to exclude are among these rows and columns",
            sorted.len(),
            pairs.list.len()
        );
        if sorted.is_empty() {
            job.note(text)
        } else {
            job.log(text)
        }
        Ok(Self(sorted))
    }

    /// Whether each column of `row` stays.
    pub fn spares(&self, row: usize) -> impl Fn(usize) -> bool {
        let pairs = self.0.run_of(row as u32, |pair| pair[0]);
        move |column| pairs.binary_search_by_key(&(column as u32), |pair| pair[1]).is_err()
    }
}

/// Finds the pairs among the rows and columns, and counts those that cannot be scored.
fn locate(pairs: &Pairs, rows: &Vectors, columns: &Vectors, job: &Job) -> Result<Array<[u32; 2]>> {
    let find = |listed: &Names, known: &Names, noun: &str, input: &str| {
        let places = positions_among(listed, known)?;
        let lost = || listed.iter().zip(places.iter()).filter(|(_, place)| **place == ABSENT);
        let (count, examples) = (lost().count(), quote_some(lost().map(|(name, _)| name)));
        if count > 0 && count == listed.len() {
            let known = quote_some(known.iter());
            return Err(Error::input(format!(
                "none of the listed {noun} is in {input}: the pairs have {examples}, and {input} has {known}"
            ))
            .advise(format!("spell the {noun} in the same way in both")));
        } else if count > 0 {
            job.note(format!(
                "{count} of the listed {noun} are not in {input} ({examples}), so their pairs are left out"
            ));
        }
        Ok(places)
    };
    let rows = find(pairs.rows.names(), &rows.names, "rows", "X")?;
    let columns = find(pairs.columns.names(), &columns.names, "columns", "Y")?;
    Array::collect(pairs.list.iter().map(|&[row, column]| {
        rows.pace_jump();
        columns.pace_jump();
        [rows[row as usize], columns[column as usize]]
    }))
}

impl Predictions<'_> {
    fn note_cautions(&self) {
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
            None => self
                .cautions
                .pairs()
                .filter(|pair| self.scoring.columns.own.contains(&pair[1]))
                .for_each(note),
        }
        if let more @ 1.. = count.saturating_sub(NOTED_CAUTIONS) {
            self.job.note(format!("{more} more predictions have a caution; --cautions lists each beside its prediction"));
        }
    }

    /// The names of the rows.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &str> {
        self.scoring.rows.names.iter()
    }

    /// The names of the columns.
    pub fn columns(&self) -> impl ExactSizeIterator<Item = &str> {
        self.scoring.columns.names.iter()
    }

    /// For each column, the score above which the positive class is predicted.
    pub fn thresholds(&self) -> impl ExactSizeIterator<Item = f32> {
        self.scoring.columns.own.iter().map(|&own| self.model.threshold(own))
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
        let model = self.model;
        self.for_each_score(&mut |found| {
            let Some((score, row, column)) = found else { return Ok(()) };
            let is_positive = score > model.threshold(self.scoring.columns.own[column]);
            let label = model.classes.as_ref().map(|classes| match is_positive {
                true => classes.positive.as_str(),
                false => classes.negative.as_str(),
            });
            let because = self.reasons.as_ref().map(|all| all.of(&self.scoring, row, column));
            let name = self.scoring.columns.names.get(column);
            let label = label.or_else(|| {
                Some(self.interpreter.as_ref()?.of_score(column, name, score)?.letter())
            });
            let dilution = model.series(name).map(|series| series.show(score));
            let (own, response) =
                (self.scoring.columns.own[column], model.loss.response(score.into()));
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
        })
    }

    /// Writes `row,column,score`; then `probability,label` for the logistic loss, or `dilution`
    /// for MICs and `label` with breakpoints; then `because`, `lower,upper`, `caution` and `range`, where asked for.
    pub fn write_csv(&self, destination: Destination<'_>) -> Result<()> {
        let mut header = self.model.fields(self.interpreter.is_some());
        header.extend(self.reasons.as_ref().map(|_| "because"));
        header.extend(["lower", "upper"].iter().filter(|_| self.intervals.is_some()));
        header.extend(self.writes_cautions.then_some("caution"));
        let has_ranges = self.intervals.is_some() && self.model.units() != Units::Linear;
        header.extend(has_ranges.then_some("range"));
        let mut sheet = Sheet::create(destination, header)?;
        let positive = self.model.classes.as_ref().map(|classes| classes.positive.as_str());
        self.for_each(|prediction| {
            let Prediction { row, column, score, label, .. } = prediction;
            let category = self.interpreter.as_ref().map(|_| label.unwrap_or(""));
            self.model.write_answer(
                sheet.text(row).text(column),
                column,
                score,
                label == positive,
                category,
            );
            if let Some(because) = prediction.because {
                sheet.text(because);
            }
            for bound in prediction.interval.into_iter().flatten() {
                sheet.number(bound as f32);
            }
            if self.writes_cautions {
                sheet.text(prediction.caution.unwrap_or(""));
            }
            if let Some(range) = prediction.range {
                sheet.text(range);
            }
            sheet.end_line()
        })?;
        sheet.finish()
    }

    /// Visits (score, row, column), or `None` for a listed pair that cannot be scored.
    fn for_each_score(
        &self,
        visit: &mut impl FnMut(Option<(f32, usize, usize)>) -> Result<()>,
    ) -> Result<()> {
        let total = self.pairs.as_ref().map_or(self.scoring.rows.len(), |pairs| pairs.len());
        let tick = |done: usize| {
            if done.is_multiple_of(1024) || done == total {
                self.job.progress("predicting", done as u64, total as u64);
            }
            self.job.check()
        };
        let mut scorer = self.scoring.scorer(self.model);
        if let Some(pairs) = &self.pairs {
            for (done, pair) in pairs.iter().enumerate() {
                tick(done)?;
                pace(size_of_val(pair));
                let [row, column] = pair.map(|position| position as usize);
                let score = (!pair.contains(&ABSENT)).then(|| scorer.score(row, column));
                visit(score.transpose()?.map(|score| (score, row, column)))?;
            }
            return tick(total);
        }
        let Some(top) = self.top else {
            for row in 0..total {
                tick(row)?;
                let is_wanted = self.excluded.spares(row);
                for column in (0..self.scoring.columns.len()).filter(|&column| is_wanted(column)) {
                    visit(Some((scorer.score(row, column)?, row, column)))?;
                }
            }
            return tick(total);
        };
        let (shortlister, mut best) = (Shortlister::new(self.model, &self.scoring)?, Vec::new());
        for first in (0..total).step_by(BLOCK) {
            tick(first)?;
            for (row, list) in (first..).zip(shortlister.lists(first, top, &self.excluded)?) {
                for column in list.paced().map(|&column| column as usize) {
                    let offered = (scorer.score(row, column)?, column, ());
                    keep_best(&mut best, top, &self.scoring.columns.names, offered);
                }
                best.drain(..)
                    .try_for_each(|(score, column, ())| visit(Some((score, row, column))))?;
            }
        }
        tick(total)
    }
}
