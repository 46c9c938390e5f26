//! Sparse group inductive matrix completion on data larger than memory.

mod cluster;
mod error;
mod fit;
mod input;
mod job;
mod kernel;
mod metrics;
mod model;
mod objective;
mod random;
#[doc(hidden)]
pub mod readable;
mod report;
pub mod simulate;
mod solver;
mod store;
mod stream;

pub use error::{Error, ErrorKind, Result};
pub use fit::{Checkpoints, FitOptions, HoldOut, Solver, fit};
pub use input::mutations::{Catalogue, MutationOptions};
pub use input::{
    Breakpoints, Decimal, EntryOptions, Fill, Intermediate, Layout, Preview, ReadOptions, Scale,
    TableOptions, read_pairs,
};
pub use job::{Event, Job, Resources};
#[doc(hidden)]
pub use kernel::bench;
pub use metrics::{Evaluation, Metric, Metrics};
pub use model::{
    Axis, Destination, EvaluateOptions, Factor, Features, Finding, Findings, Member, Model,
    ModelInfo, Pairs, PathStep, PredictOptions, Prediction, Predictions, Ranked, Ranking,
    Selection, TermShare, Validation,
};
pub use objective::{Loss, Penalty, PenaltyKind};
pub use report::ReportOptions;
pub use sgimc_mutations::{
    CallOptions, ContigAlias, Locator, Locus, MissingCalls, MixedCalls, NamingOptions, SampleNames,
};
pub use solver::Status;
pub use store::entries::Entries;
pub use store::{ConvertOptions, Store, Summary, convert, convert_with};
#[doc(hidden)]
pub use stream::is_stream;
