//! The library's errors as exceptions, with the same messages.

use pyo3::create_exception;
use pyo3::exceptions::{PyFileNotFoundError, PyKeyboardInterrupt, PyOSError, PyValueError};
use pyo3::prelude::*;
use sgimc_stream::{Error, ErrorKind};

use crate::wording::in_python;

create_exception!(sgimc_stream, UsageError, PyValueError, "The options are invalid.");
create_exception!(sgimc_stream, InputError, PyValueError, "An input cannot be understood.");
create_exception!(
    sgimc_stream,
    DamagedError,
    PyValueError,
    "A store, model or checkpoint is damaged, or comes from a newer version."
);

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("UsageError", py.get_type::<UsageError>())?;
    module.add("InputError", py.get_type::<InputError>())?;
    module.add("DamagedError", py.get_type::<DamagedError>())
}

pub fn exception(error: Error) -> PyErr {
    let message = in_python(&error.to_string());
    match error.kind() {
        ErrorKind::Usage => UsageError::new_err(message),
        ErrorKind::Damaged => DamagedError::new_err(message),
        ErrorKind::System if message.contains("(os error 2)") => {
            PyFileNotFoundError::new_err(message)
        }
        ErrorKind::System => PyOSError::new_err(message),
        ErrorKind::Interrupted => PyKeyboardInterrupt::new_err(message),
        _ => InputError::new_err(message),
    }
}
