//! The third step: tables, matrices and mutation files give cells, as features or as entries.

mod all_rows;
mod axis;
mod breakpoints;
mod bulk;
mod cells;
mod entries;
mod entry_files;
mod features;
mod ids;
mod libsvm;
mod markers;
mod matrix;
mod mutations;
mod options;
mod pairs;
mod preview;
mod reader;
mod source;
mod table;

pub(crate) use all_rows::with_all_rows;
pub use breakpoints::Breakpoints;
pub(crate) use breakpoints::Limits;
pub(crate) use entry_files::{EntryFiles, for_each_pair};
pub(crate) use ids::Ids;
pub use options::ReadOptions;
pub(crate) use pairs::read_names;
pub use pairs::read_pairs;
pub use preview::Preview;
pub(crate) use source::{FeatureSink, Source, holds_mutations, open};
pub(crate) use table::OPTIONS_PROPERTY;
