//! Reads mutation files as (sample, feature, value) triples.
//!
//! [`Input::inspect`] each file, gather them in a [`Cohort`], and stream each into a [`Sink`].

mod cohort;
mod decompress;
mod emitter;
mod error;
mod formats;
mod sink;
mod summary;
mod text;
mod variant;

pub use cohort::{Cohort, Input};
pub use decompress::Decompressed;
pub use error::{Cause, Details, Error, Result};
pub use formats::Format;
pub use sink::{Carrier, Sink, Stop};
pub use summary::{Fate, Summary};
