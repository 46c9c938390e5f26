//! Reads mutation files as (sample, feature, value) triples.
//!
//! [`Input::inspect`] each file, gather them in a [`Cohort`], and stream each into a [`Sink`].
//! [`Format`] lists the files that can be read. With a [`Genome`], variants are checked, aligned,
//! named after genes and pooled.
//!
//! ```no_run
//! use sgimc_mutations::{Carrier, Cohort, CommonVariants, Input, Settings, Sink, Stop};
//!
//! struct Printer;
//!
//! impl Sink for Printer {
//!     fn sample(&mut self, number: u32, name: &str) -> Result<(), Stop> {
//!         println!("sample {number} is {name}");
//!         Ok(())
//!     }
//!
//!     fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<(), Stop> {
//!         println!("{name} has {} carriers", carriers.len());
//!         Ok(())
//!     }
//! }
//!
//! let input = Input::inspect("cohort.vcf.gz".as_ref(), 64 << 20)?;
//! let cohort = Cohort::new(vec![input], Settings::default())?;
//! println!("{}", cohort.read(0, &CommonVariants::default(), &mut Printer)?);
//! # Ok::<(), sgimc_mutations::Error>(())
//! ```
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod census;
mod chromosomes;
mod cohort;
mod contigs;
mod emitter;
mod error;
mod formats;
mod genes;
mod options;
mod sink;
mod summary;
mod table;
mod text;
mod variant;
mod watched;

pub use census::KnownSites;
pub use cohort::{ChosenSamples, ChosenVariants, Cohort, Input, Settings};
pub use error::{Cause, Details, Error, Result};
pub use formats::Format;
pub use genes::{CommonVariants, Genome, Locator, Locus, catalogue_keys, read_catalogue};
pub use options::{CallOptions, ContigAlias, MissingCalls, MixedCalls, NamingOptions, SampleNames};
pub use sgimc_text::Decompressed;
pub use sink::{Carrier, Sink, Stop, TakeId};
pub use summary::{Fate, Summary};
pub use watched::{WatchedSites, is_uncalled_marker, uncalled_span};
