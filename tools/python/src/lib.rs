//! `sgimc_stream._native`: the library's public API, one call to one call.
//!
//! Whatever is about NumPy, pandas or scikit-learn lives in the Python files beside this crate.

mod data;
mod errors;
mod job;
mod model;
mod options;
mod serving;
mod wording;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    errors::register(module)?;
    module.add_class::<job::Job>()?;
    module.add_class::<data::Store>()?;
    module.add_class::<data::Entries>()?;
    module.add_class::<model::Model>()?;
    module.add_function(wrap_pyfunction!(serving::recommend, module)?)?;
    module.add_function(wrap_pyfunction!(serving::embed, module)?)?;
    module.add_function(wrap_pyfunction!(data::convert, module)?)?;
    module.add_function(wrap_pyfunction!(data::read_pairs, module)?)
}
