//! Fitting a model, and all that it answers.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use sgimc_stream::{
    Axis, Breakpoints, CrossValidationOptions, Error, ErrorKind, EvaluateOptions, Pairs,
    PredictOptions, Ranked,
};

use crate::data::{Coded, Entries, Stores, axis};
use crate::errors::exception;
use crate::job::Job;
use crate::options::Fitting;

pub type Floats<'py> = Bound<'py, PyArray1<f32>>;
/// A class's members, importance, effect, carriers and folds.
type Class = (Vec<String>, f32, Option<f32>, u32, Option<u32>);
type Doubt = (Option<[f64; 2]>, Option<String>);

/// Whether rows with names from training are those rows, and any given entries of new ones.
#[derive(FromPyObject)]
pub struct Known(Option<bool>, Option<Py<Entries>>);

impl Known {
    pub fn options(&self) -> PredictOptions<'_> {
        let mut options = PredictOptions::default();
        (options.known_rows, options.given) = (self.0, self.1.as_ref().map(|it| &*it.get().0));
        options
    }
}

/// A fitted model.
#[pyclass(frozen, module = "sgimc_stream._native")]
pub struct Model(pub sgimc_stream::Model);

#[pymethods]
impl Model {
    #[staticmethod]
    fn fit(
        job: &Bound<'_, Job>,
        stores: Stores,
        entries: &Entries,
        fitting: Fitting,
    ) -> PyResult<Self> {
        let (features, options) = (stores.features(), fitting.options()?);
        let fit = |job: &_| sgimc_stream::fit(features, &entries.0, &options, job);
        job.get().run(job.py(), fit).map(Self)
    }

    /// As JSON. `settings` are the folds, each N for the figures at N, the breakpoints, and a file
    /// for the predictions.
    #[staticmethod]
    fn cross_validate(
        job: &Bound<'_, Job>,
        stores: Stores,
        entries: &Entries,
        fitting: Fitting,
        settings: (usize, Vec<usize>, Option<PathBuf>, Option<PathBuf>),
    ) -> PyResult<String> {
        let (features, options) = (stores.features(), fitting.options()?);
        let (folds, top, breakpoints, predictions) = settings;
        json(&job.get().run(job.py(), |job| {
            let mut settings = CrossValidationOptions::default();
            (settings.folds, settings.top, settings.predictions) =
                (folds, top, predictions.as_deref());
            settings.breakpoints =
                breakpoints.map(|path| Breakpoints::open(path, job)).transpose()?;
            sgimc_stream::cross_validate(features, &entries.0, &options, &settings, job)
        })?)
    }

    #[staticmethod]
    fn option_names() -> Vec<String> {
        Fitting::field_names()
    }

    /// Refuses bad options before any data is read.
    #[staticmethod]
    fn validate(fitting: Fitting) -> PyResult<()> {
        fitting.options()?.validate().map_err(exception)
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| sgimc_stream::Model::load(path)).map(Self).map_err(exception)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(exception)
    }

    fn export(&self, job: &Bound<'_, Job>, folder: PathBuf) -> PyResult<Vec<String>> {
        job.get().run(job.py(), |job| self.0.export(folder, job))
    }

    /// As JSON.
    fn info(&self) -> PyResult<String> {
        json(&self.0.info())
    }

    fn annotation(&self) -> &str {
        self.0.annotation()
    }

    /// The names of the lines of U or V, and the lines one after another.
    fn factor<'py>(&self, py: Python<'py>, of_columns: bool) -> (Vec<&str>, Floats<'py>) {
        let (names, lines): (_, Vec<_>) = self.0.factor(axis(of_columns)).lines().unzip();
        (names, lines.concat().into_pyarray(py))
    }

    fn intercepts<'py>(&self, py: Python<'py>) -> (Vec<&str>, Floats<'py>) {
        let (names, values): (_, Vec<_>) = self.0.intercepts().unzip();
        (names, values.into_pyarray(py))
    }

    /// The classes of one side in order of importance, overall or for one column.
    fn ranking(
        &self,
        job: &Bound<'_, Job>,
        of_columns: bool,
        column: Option<&str>,
    ) -> PyResult<Vec<Class>> {
        let describe = |class: Ranked<'_>| {
            let members = class.members().map(str::to_owned).collect();
            (members, class.importance, class.effect, class.carriers, class.folds)
        };
        job.get().run(job.py(), |job| {
            let ranking = self.0.features(job)?;
            let Some(column) = column else {
                return Ok(ranking.overall(axis(of_columns)).map(describe).collect());
            };
            let place = ranking.columns().position(|name| name == column).ok_or_else(|| {
                Error::new(ErrorKind::Usage, format!("the model has no column {column:?}"))
            })?;
            let all = ranking.overall(Axis::Rows).len();
            Ok(ranking.for_column(place, all).into_iter().map(describe).collect())
        })
    }

    /// As JSON.
    fn findings(&self) -> PyResult<String> {
        let findings = self.0.findings().map_err(exception)?.iter().map(|finding| {
            serde_json::json!({
                "column": finding.column,
                "number": finding.number,
                "log10_bayes_factor": finding.log10_bayes_factor,
                "members": Vec::from_iter(finding.members()),
            })
        });
        json(&Vec::from_iter(findings))
    }

    /// As JSON, by column.
    fn variance_shares(&self) -> PyResult<String> {
        let findings = self.0.findings().map_err(exception)?;
        let shares = findings
            .columns()
            .enumerate()
            .filter_map(|(at, name)| Some((name, findings.variance(at)?)));
        json(&Vec::from_iter(shares))
    }

    /// The names of the rows and of the columns, each column's threshold, and the scores: of every
    /// pair, row by row, or of those given.
    fn predict<'py>(
        &self,
        job: &Bound<'py, Job>,
        stores: Stores,
        pairs: Option<(Coded<'py>, Coded<'py>)>,
        known: Known,
    ) -> PyResult<(Vec<String>, Vec<String>, Floats<'py>, Floats<'py>)> {
        let (py, features) = (job.py(), stores.features());
        let listed = pairs.as_ref().map(gather).transpose()?;
        let (rows, columns, thresholds, scores) = job.get().run(py, |job| {
            let (pairs, mut options) =
                (listed.map(|listed| listed()).transpose()?, known.options());
            options.pairs = pairs.as_ref();
            let predictions = self.0.predict(features, &options, job)?;
            Ok((
                predictions.rows().map(str::to_owned).collect(),
                predictions.columns().map(str::to_owned).collect(),
                predictions.thresholds().collect::<Vec<_>>(),
                predictions.scores()?,
            ))
        })?;
        Ok((rows, columns, thresholds.into_pyarray(py), scores.into_pyarray(py)))
    }

    /// For each pair that can be scored, its dilution or, with breakpoints, its class.
    fn predict_mic(
        &self,
        job: &Bound<'_, Job>,
        stores: Stores,
        pairs: (Coded<'_>, Coded<'_>),
        known: Known,
        breakpoints: Option<PathBuf>,
    ) -> PyResult<Vec<Option<String>>> {
        let (features, listed) = (stores.features(), gather(&pairs)?);
        job.get().run(job.py(), |job| {
            let breakpoints = breakpoints.map(|path| Breakpoints::open(path, job)).transpose()?;
            let (pairs, mut options) = (listed()?, known.options());
            (options.pairs, options.breakpoints) = (Some(&pairs), breakpoints.as_ref());
            let mut texts = Vec::new();
            self.0.predict(features, &options, job)?.for_each(|prediction| {
                let text = match (&breakpoints, prediction.dilution) {
                    (Some(_), _) => prediction.label,
                    (None, Some(dilution)) => Some(dilution),
                    (None, None) => {
                        return Err(Error::new(
                            ErrorKind::Usage,
                            "the model was not fitted on MICs",
                        ));
                    }
                };
                texts.push(text.map(str::to_owned));
                Ok(())
            })?;
            Ok(texts)
        })
    }

    /// For each pair that can be scored, the two ends of its range, and its caution.
    fn predict_doubts(
        &self,
        job: &Bound<'_, Job>,
        stores: Stores,
        pairs: (Coded<'_>, Coded<'_>),
        known: Known,
        level: Option<f64>,
    ) -> PyResult<Vec<Doubt>> {
        let (features, listed) = (stores.features(), gather(&pairs)?);
        job.get().run(job.py(), |job| {
            let (pairs, mut options) = (listed()?, known.options());
            options.pairs = Some(&pairs);
            (options.interval, options.cautions) = (level, true);
            let mut doubts = Vec::new();
            self.0.predict(features, &options, job)?.for_each(|prediction| {
                doubts.push((prediction.interval, prediction.caution.map(str::to_owned)));
                Ok(())
            })?;
            Ok(doubts)
        })
    }

    /// As JSON. `ranking` is each N for the figures at N, and any pairs to leave out.
    fn evaluate(
        &self,
        job: &Bound<'_, Job>,
        stores: Stores,
        entries: &Entries,
        ranking: (Vec<usize>, Option<(Coded<'_>, Coded<'_>)>),
        known: Known,
        breakpoints: Option<PathBuf>,
    ) -> PyResult<String> {
        let (features, mut options) = (stores.features(), EvaluateOptions::default());
        (options.top, options.known_rows) = (ranking.0, known.0);
        options.given = known.1.map(|given| given.get().0.clone());
        if let Some(pairs) = &ranking.1 {
            options.exclude = Some(gather(pairs)?().map_err(exception)?.into());
        }
        json(&job.get().run(job.py(), |job| {
            options.breakpoints =
                breakpoints.map(|path| Breakpoints::open(path, job)).transpose()?;
            self.0.evaluate(features, &entries.0, &options, job)
        })?)
    }
}

/// Checks the pairs now, and returns the work of gathering them, which needs no GIL.
pub fn gather(
    (rows, columns): &(Coded<'_>, Coded<'_>),
) -> PyResult<impl FnOnce() -> Result<Pairs, Error> + Send> {
    let mut listed = rows.words()?.zip(columns.words()?);
    Ok(move || {
        let mut pairs = Pairs::default();
        listed.try_for_each(|(row, column)| pairs.push(row, column)).map(|()| pairs)
    })
}

fn json(value: &impl serde::Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(|error| PyRuntimeError::new_err(error.to_string()))
}
