//! The options for mutation files, and catalogues of known mutations.

mod catalogue;
mod options;

pub use catalogue::Catalogue;
pub use options::MutationOptions;
pub(super) use options::{Learnt, Sites};
use sgimc_mutations::{Cause, Details};

use crate::error::{Error, ErrorKind};

/// The converter's error as this crate's.
pub(super) fn translate(error: sgimc_mutations::Error) -> Error {
    let Details { file, place, cause, advice, .. } = error.into_details();
    let mut error = match (cause, &file) {
        (Cause::Io(cause), Some(file)) => Error::io(file, cause),
        (Cause::Stopped, _) => return Error::new(ErrorKind::Interrupted, "stopped on request"),
        (Cause::Usage(cause), _) => Error::usage(cause),
        (cause, _) => Error::input(cause),
    };
    error = file.iter().fold(error, |error, file| error.in_file(file));
    error = place.iter().fold(error, Error::at);
    advice.iter().fold(error, Error::advise)
}
