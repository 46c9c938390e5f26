//! Repeats a whole fit in outer folds, and scores only predictions that none of its choices has seen.

mod models;

use std::path::Path;
use std::sync::Arc;

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::error::{Error, Result};
use crate::fit::{FitOptions, OuterFolds};
use crate::input::Breakpoints;
use crate::job::Job;
use crate::metrics::{Bootstrap, Evaluation, Outcome, Scorecard};
use crate::model::{Destination, EvaluateOptions, Features, Model, Sheet, Test};
use crate::objective::{COLUMNS, ROWS};
use crate::store::entries::Entries;
use models::FoldModels;

/// How a fit is cross-validated. [`FitOptions::hold_out`] says whether the folds ask about new rows,
/// new columns or gaps, and its groups are held out together here too.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CrossValidationOptions<'a> {
    /// How often the fit is repeated.
    pub folds: usize,
    /// For a model of MICs or zones: also measure R, I and S, as these tell them apart.
    pub breakpoints: Option<Breakpoints>,
    /// Each N for precision, recall and NDCG at N, as in [`EvaluateOptions`].
    pub top: Vec<usize>,
    /// A table to write each entry's out-of-fold prediction to.
    pub predictions: Option<&'a Path>,
}

impl Default for CrossValidationOptions<'_> {
    fn default() -> Self {
        Self { folds: 5, breakpoints: None, top: Vec::new(), predictions: None }
    }
}

/// The result of [`cross_validate`]. It serialises to the JSON that the `cv` command prints.
pub struct CrossValidation {
    pub(crate) evaluation: Arc<Evaluation>,
    /// The scored entries: all of them, or those of a sample of the rows if they are millions.
    pub(crate) sample: Bootstrap,
    folds: usize,
    held_out: &'static str,
}

impl CrossValidation {
    /// The metrics of all out-of-fold predictions together, with their [intervals](crate::Metrics::interval).
    pub fn evaluation(&self) -> &Evaluation {
        &self.evaluation
    }

    /// How many folds there were. With few groups they are fewer than were asked for.
    pub fn folds(&self) -> usize {
        self.folds
    }

    /// What the folds held out: `rows`, `columns`, `groups` or `entries`.
    pub fn held_out(&self) -> &'static str {
        self.held_out
    }
}

impl Serialize for CrossValidation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.evaluation.serialize_entries(&mut map)?;
        map.serialize_entry("folds", &self.folds)?;
        map.serialize_entry("held_out", self.held_out)?;
        map.end()
    }
}

/// Runs [`fit`](crate::fit) once for each fold, on the other folds' entries, and measures all
/// predictions together.
///
/// With [`FitOptions::checkpoints`], that path is a folder, which holds each finished fold until the end.
pub fn cross_validate(
    features: Features<'_>,
    entries: &Entries,
    options: &FitOptions,
    settings: &CrossValidationOptions<'_>,
    job: &Job,
) -> Result<CrossValidation> {
    options.validate()?;
    if options.update.is_some() {
        return Err(Error::usage(
            "the model of --update has seen the entries that the folds would hold out",
        )
        .advise("leave it out"));
    } else if !(2..=100).contains(&settings.folds) {
        return Err(Error::usage(format!("--outer-folds is {}", settings.folds))
            .advise("give a number from 2 to 100"));
    }
    let folds = job.run(|| OuterFolds::deal(features, entries, options, settings.folds, job))?;
    let models = FoldModels::new(options, &folds, job)?;
    let breakpoints = settings.breakpoints.clone();
    let scoring = EvaluateOptions { known_rows: Some(true), breakpoints, ..Default::default() };
    let pairs = if options.missing_zero {
        entries.row_count() * entries.column_count
    } else {
        entries.values.len()
    };
    let (mut sample, mut scorecard, mut sheet) = (Bootstrap::new(pairs), None::<Scorecard>, None);
    for fold in 0..folds.count() {
        job.log(format!("fold {} of {}", fold + 1, folds.count()));
        let training = entries.select(|row, column| folds.of_pair(row, column) != fold)?;
        let model = models.get(fold, features, &training)?;
        let held_out = entries.select(|row, column| folds.of_pair(row, column) == fold)?;
        let test = job.muted(|| Test::new(&model, features, &held_out, &scoring, job))?;
        let scorecard = match &mut scorecard {
            Some(scorecard) => scorecard,
            None => {
                let path = settings.predictions.filter(|_| job.cluster().rank() == 0);
                sheet = path.map(|path| open_sheet(path, &model, settings)).transpose()?;
                test.note_lacking_breakpoints(job);
                scorecard.insert(test.scorecard(&settings.top)?)
            }
        };
        test.for_each(job, |outcome| {
            let (row, column) = (outcome.row, outcome.entry.column);
            // Unlisted pairs are visited too. They count unless the fold trained on them.
            let is_trained = folds.hides[COLUMNS] && folds.of_pair(row, column) != fold;
            if is_trained || training.lists(row, column) {
                return Ok(());
            }
            if let Some(sheet) = sheet.as_mut().filter(|_| held_out.lists(row, column)) {
                write_line(sheet, &model, &test, outcome, fold)?;
            }
            sample.add(outcome, folds.unit(ROWS, row as u32))?;
            scorecard.add(outcome)
        })?;
        scorecard.end_row();
    }
    let scorecard = scorecard.ok_or_else(|| Error::input("there is nothing to hold out"))?;
    let mut evaluation = job.run(|| scorecard.finish(&mut |_, _, _| {}, job))?;
    let column_unit = |column| folds.hides[COLUMNS].then(|| folds.unit(COLUMNS, column));
    evaluation.intervals = job.run(|| sample.intervals(&evaluation, &column_unit, job))?;
    sheet.map(Sheet::finish).transpose()?;
    models.remove();
    Ok(CrossValidation {
        evaluation: Arc::new(evaluation),
        sample,
        folds: folds.count(),
        held_out: folds.noun(),
    })
}

fn open_sheet<'a>(
    path: &'a Path,
    model: &Model,
    settings: &CrossValidationOptions,
) -> Result<Sheet<'a>> {
    let mut header = model.fields(settings.breakpoints.is_some());
    header.extend(["value", "fold"]);
    Sheet::create(Destination::File(path), header)
}

fn write_line(
    sheet: &mut Sheet,
    model: &Model,
    test: &Test,
    outcome: &Outcome,
    fold: usize,
) -> Result<()> {
    let entry = &outcome.entry;
    let column = test.column_names().get(entry.column as usize);
    sheet.text(test.row_names().get(outcome.row)).text(column);
    let called = test.category(entry.column as usize, entry.score);
    model.write_answer(sheet, column, entry.score, entry.called, called);
    match &model.classes {
        Some(classes) => {
            sheet.text(if entry.positive { &classes.positive } else { &classes.negative })
        }
        None => sheet.number(entry.value as f32),
    };
    sheet.number(fold + 1).end_line()
}
