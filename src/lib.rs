//! Sparse group inductive matrix completion on data larger than memory.
//!
//! It predicts a table with gaps from sparse features of its rows and columns, and names the
//! features that matter. This library is the engine of the command `sgimc-stream`.
//!
//! | Step | With |
//! | --- | --- |
//! | Set the threads and the memory budget, and listen for notes | [`Job`], [`Resources`], [`Event`] |
//! | Open features from any file, or from memory | [`Store::open`], [`Store::from_matrix`], [`convert`] |
//! | Match the observed values to them | [`Entries::open`], [`Entries::from_triples`] |
//! | Fit | [`fit`], [`FitOptions`], [`cross_validate`] |
//! | Use the model | [`Model::predict`], [`Model::evaluate`], [`Model::embed`], [`Model::findings`], [`Model::features`], [`Model::report`] |
//! | Keep it | [`Model::save`], [`Model::load`], [`Model::export`] |
//!
//! Rows, columns and features are matched by name. The library never prints: whatever it drops or
//! guesses goes to the job's observer as a note. An [`Error`] says where the trouble is and what
//! to do about it. Structs of options may gain fields, so start from `default()` and set those
//! that you need.
//!
//! The budget bounds the resident memory of the whole process, your own data included. Neither it
//! nor the number of threads changes a bit of any result.
//!
//! ```no_run
//! use sgimc_stream::{Entries, Features, Job, Resources, Store};
//!
//! let job = Job::new(&Resources::default())?;
//! let x = Store::open("vcf", &Default::default(), &job)?;
//! let entries = Entries::open("train.csv", Some(&x), None, &Default::default(), &job)?;
//! let features = Features { x: Some(&x), ..Features::default() };
//! let model = sgimc_stream::fit(features, &entries, &Default::default(), &job)?;
//! model.predict(features, &Default::default(), &job)?.for_each(|prediction| {
//!     println!("{} {} {}", prediction.row, prediction.column, prediction.response);
//!     Ok(())
//! })?;
//! # Ok::<(), sgimc_stream::Error>(())
//! ```
//!
//! The folder `examples` has two whole programs: `cargo run --release --example from_files`, and
//! `in_memory`.
#![warn(missing_docs)]

mod cluster;
mod cv;
mod error;
mod findings;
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

pub use cv::{CrossValidation, CrossValidationOptions, cross_validate};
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
    Axis, Destination, EmbedOptions, Embedding, EvaluateOptions, Factor, Features, Finding,
    Findings, Member, Model, ModelInfo, NameList, Pairs, PathStep, PredictOptions, Prediction,
    Predictions, QuestionAccuracy, Ranked, Ranking, Selection, TermShare, Validation,
    VarianceShares,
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
