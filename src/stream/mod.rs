//! The memory budget, and the containers that keep to it.
//!
//! Anything whose size follows the data is an [`Array`]. It lives on the heap while the budget
//! allows and in a mapped scratch file after that. Loops over such data call [`pace`], which hands
//! mapped pages back to the system when resident memory nears the budget.

pub(crate) mod archive;
mod array;
pub(crate) mod budget;
pub(crate) mod file_system;
mod names;
mod output;
mod pipeline;
pub(crate) mod residency;
mod sorter;
mod throttle;
mod top_k;

pub(crate) use array::Array;
pub(crate) use names::{NameIndex, Names};
pub use output::is_stream;
pub(crate) use output::{Output, folder_of};
pub(crate) use pipeline::in_order;
pub(crate) use residency::{pace, pace_jump, return_freed_memory};
pub(crate) use sorter::Sorter;
pub(crate) use top_k::TopK;
