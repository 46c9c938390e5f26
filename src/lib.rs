//! Sparse group inductive matrix completion on data larger than memory.
#![allow(dead_code)]

mod error;
mod input;
mod job;
mod model;
mod objective;
mod random;
mod store;
mod stream;

pub use error::{Error, ErrorKind, Result};
pub use job::{Event, Job, Resources};
pub use model::{Features, Model, Status};
pub use objective::Loss;
