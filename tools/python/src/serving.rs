//! Rankings and vectors.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use sgimc_stream::{Axis, EmbedOptions, Error, NameList, PredictOptions};

use crate::data::{Coded, Stores};
use crate::job::Job;
use crate::model::{Floats, Known, Model, gather};

/// Which rankings to make.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Rankings<'py> {
    top: usize,
    per_column: bool,
    candidates: Option<(Coded<'py>, Coded<'py>)>,
    exclude: Option<(Coded<'py>, Coded<'py>)>,
    rows: Option<Vec<String>>,
    columns: Option<Vec<String>>,
}

fn list(names: Vec<String>) -> Result<NameList, Error> {
    let mut list = NameList::default();
    names.iter().try_for_each(|name| list.push(name)).map(|()| list)
}

/// The row, the column and the score of each line of the rankings.
#[pyfunction]
pub fn recommend<'py>(
    job: &Bound<'py, Job>,
    model: &Model,
    stores: Stores,
    known: Known,
    rankings: Rankings<'py>,
) -> PyResult<(Vec<String>, Vec<String>, Floats<'py>)> {
    let Rankings { top, per_column, candidates, exclude, rows, columns } = rankings;
    let candidates = candidates.as_ref().map(gather).transpose()?;
    let (exclude, features) = (exclude.as_ref().map(gather).transpose()?, stores.features());
    let (rows, columns, scores) = job.get().run(job.py(), |job| {
        let candidates = candidates.map(|gather| gather()).transpose()?;
        let exclude = exclude.map(|gather| gather()).transpose()?;
        let (rows, columns) = (rows.map(list).transpose()?, columns.map(list).transpose()?);
        let mut options: PredictOptions = known.options();
        (options.top, options.per_column) = (Some(top), per_column);
        (options.pairs, options.exclude) = (candidates.as_ref(), exclude.as_ref());
        (options.rows, options.columns) = (rows.as_ref(), columns.as_ref());
        let mut lines = (Vec::new(), Vec::new(), Vec::new());
        model.0.predict(features, &options, job)?.for_each(|it| {
            lines.extend([(it.row.to_owned(), it.column.to_owned(), it.score)]);
            Ok(())
        })?;
        Ok(lines)
    })?;
    Ok((rows, columns, scores.into_pyarray(job.py())))
}

/// The names of a side, and their vectors one after another.
type Vectors<'py> = (Vec<String>, Floats<'py>);

/// Those of the rows and of the columns, and the error if they were shortened.
#[pyfunction]
pub fn embed<'py>(
    job: &Bound<'py, Job>,
    model: &Model,
    stores: Stores,
    known_rows: Option<bool>,
    dimensions: Option<usize>,
) -> PyResult<([Vectors<'py>; 2], Option<f64>)> {
    let (features, mut options) = (stores.features(), EmbedOptions::default());
    (options.known_rows, options.dimensions) = (known_rows, dimensions);
    let (sides, error) = job.get().run(job.py(), |job| {
        let embedding = model.0.embed(features, &options, job)?;
        let side =
            |axis| (embedding.names(axis).map(str::to_owned).collect(), embedding.vectors(axis));
        Ok(([Axis::Rows, Axis::Columns].map(side), embedding.error()))
    })?;
    Ok((sides.map(|(names, values)| (names, values.into_pyarray(job.py()))), error.map(|it| it[0])))
}
