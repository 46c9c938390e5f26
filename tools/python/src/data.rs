//! Features and entries, from files or from arrays.

use std::path::PathBuf;
use std::sync::Arc;

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use sgimc_stream::{Axis, EntryOptions, Features, Fill};
use sprs::CsMatViewI;

use crate::errors::{InputError, exception};
use crate::job::Job;
use crate::model::Model;
use crate::options::{Labelling, Reading};

/// The features of rows or of columns.
#[pyclass(frozen, module = "sgimc_stream._native")]
pub struct Store(sgimc_stream::Store);

/// The arrays of a CSR matrix, and its shape.
#[derive(FromPyObject)]
struct Csr<'py>(
    PyReadonlyArray1<'py, i64>,
    PyReadonlyArray1<'py, i32>,
    PyReadonlyArray1<'py, f32>,
    (usize, usize),
);

#[pymethods]
impl Store {
    /// `role` is X, Y or covariates. With a model, the file is read as its input of that role was.
    #[staticmethod]
    fn open(
        job: &Bound<'_, Job>,
        path: PathBuf,
        reading: Reading,
        model: Option<&Model>,
        role: &str,
    ) -> PyResult<Self> {
        let mut options = reading.features()?;
        if role == "covariates" {
            options.table.fill.get_or_insert(Fill::Mean);
        } else if role == "Y" && options.table.all_rows.is_some() {
            options.table.flag_prefix = Some("y-".to_owned());
        }
        options = match (model, role) {
            (Some(model), "covariates") => model.0.covariate_options(&options),
            (Some(model), _) => model.0.read_options(axis(role == "Y"), &options),
            (None, _) => options,
        };
        job.get().run(job.py(), |job| sgimc_stream::Store::open(path, &options, job)).map(Self)
    }

    #[staticmethod]
    fn from_csr(
        job: &Bound<'_, Job>,
        matrix: Csr<'_>,
        rows: Option<Vec<String>>,
        features: Option<Vec<String>>,
    ) -> PyResult<Self> {
        let Csr(starts, indices, values, shape) = &matrix;
        let (starts, indices, values) =
            (starts.as_slice()?, indices.as_slice()?, values.as_slice()?);
        let view =
            CsMatViewI::try_new(*shape, starts, indices, values).map_err(|(.., error)| {
                InputError::new_err(format!("the sparse matrix is malformed: {error}"))
            })?;
        let (rows, features) = (rows.as_deref(), features.as_deref());
        let build = |job: &_| sgimc_stream::Store::from_matrix(view, rows, features, job);
        job.get().run(job.py(), build).map(Self)
    }

    fn row_names(&self) -> PyResult<Vec<String>> {
        let mut names = Vec::new();
        let keep = &mut |_, name: &str| {
            names.push(name.to_owned());
            Ok(())
        };
        self.0.for_each_row(keep).map_err(exception)?;
        Ok(names)
    }

    fn feature_count(&self) -> usize {
        self.0.summary().features
    }
}

pub fn axis(of_columns: bool) -> Axis {
    if of_columns { Axis::Columns } else { Axis::Rows }
}

/// X, Y and the covariates.
#[derive(FromPyObject)]
pub struct Stores(Option<Py<Store>>, Option<Py<Store>>, Option<Py<Store>>);

impl Stores {
    pub fn features(&self) -> Features<'_> {
        let [x, y, covariates] =
            [&self.0, &self.1, &self.2].map(|store| store.as_ref().map(|store| &store.get().0));
        Features { x, y, covariates }
    }
}

/// Names, and for each entry or pair a position among them.
#[derive(FromPyObject)]
pub struct Coded<'py>(Vec<String>, PyReadonlyArray1<'py, i64>);

impl Coded<'_> {
    pub fn words(&self) -> PyResult<impl Iterator<Item = &str> + Send> {
        let (words, codes) = (&self.0, self.1.as_slice()?);
        match codes.iter().find(|&&code| !(0..words.len() as i64).contains(&code)) {
            Some(code) => Err(InputError::new_err(format!(
                "the position {code} is outside 0 to {}",
                words.len() as i64 - 1
            ))),
            None => Ok(codes.iter().map(|&code| words[code as usize].as_str())),
        }
    }
}

#[derive(FromPyObject)]
enum Values<'py> {
    Numbers(PyReadonlyArray1<'py, f32>),
    Words(Coded<'py>),
}

/// The rows, columns, values and weights of entries.
#[derive(FromPyObject)]
struct Cells<'py>(Coded<'py>, Coded<'py>, Values<'py>, PyReadonlyArray1<'py, f32>);

/// Observed entries, matched to stores. With a model, labels are read in its classes.
#[pyclass(frozen, module = "sgimc_stream._native")]
pub struct Entries(pub Arc<sgimc_stream::Entries>);

#[pymethods]
impl Entries {
    /// With `of_x`, the file is X itself, and holds the labels.
    #[staticmethod]
    fn open(
        job: &Bound<'_, Job>,
        path: PathBuf,
        of_x: bool,
        stores: Stores,
        labelling: Labelling,
        model: Option<&Model>,
    ) -> PyResult<Self> {
        let (Features { x, y, .. }, options) = (stores.features(), options(&labelling, model)?);
        let read = |job: &_| match of_x {
            true => sgimc_stream::Entries::from_labels(path, x, y, &options, job),
            false => sgimc_stream::Entries::open(path, x, y, &options, job),
        };
        job.get().run(job.py(), read).map(Arc::new).map(Self)
    }

    #[staticmethod]
    fn from_cells(
        job: &Bound<'_, Job>,
        cells: Cells<'_>,
        stores: Stores,
        labelling: Labelling,
        model: Option<&Model>,
    ) -> PyResult<Self> {
        let (Features { x, y, .. }, options) = (stores.features(), options(&labelling, model)?);
        let Cells(rows, columns, values, weights) = &cells;
        let places = rows.words()?.zip(columns.words()?).zip(weights.as_slice()?);
        let entries = match values {
            Values::Numbers(numbers) => {
                let cells = places.zip(numbers.as_slice()?);
                let cells = cells.map(|(((row, column), &w), &value)| (row, column, value, w));
                job.get().run(job.py(), |job| {
                    sgimc_stream::Entries::from_triples(cells, x, y, &options, job)
                })
            }
            Values::Words(words) => {
                let cells = places.zip(words.words()?);
                let cells = cells.map(|(((row, column), &w), word)| (row, column, word, w));
                job.get().run(job.py(), |job| {
                    sgimc_stream::Entries::from_words(cells, x, y, &options, job)
                })
            }
        };
        entries.map(Arc::new).map(Self)
    }
}

fn options(labelling: &Labelling, model: Option<&Model>) -> PyResult<EntryOptions> {
    let given = labelling.options()?;
    match model {
        Some(model) => model.0.entry_options(&given).map_err(exception),
        None => Ok(given),
    }
}

/// Returns the numbers of rows, features and non-zeros.
#[pyfunction]
pub fn convert(
    job: &Bound<'_, Job>,
    inputs: Vec<PathBuf>,
    output: PathBuf,
    reading: Reading,
) -> PyResult<(usize, usize, u64)> {
    let options = reading.features()?;
    let summary =
        job.get().run(job.py(), |job| sgimc_stream::convert(&inputs, &output, &options, job))?;
    Ok((summary.rows, summary.features, summary.nonzeros))
}

#[pyfunction]
pub fn read_pairs(job: &Bound<'_, Job>, path: PathBuf) -> PyResult<Vec<(String, String)>> {
    job.get().run(job.py(), |job| sgimc_stream::read_pairs(&path, job))
}
