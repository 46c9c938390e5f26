//! What every step shares: the meaning of cells and headings, the options, and what is passed on.

mod assay;
mod batch;
pub(crate) mod cell;
pub(crate) mod censored;
mod entry;
pub(crate) mod headings;
mod hits;
mod options;
mod profile;
pub(crate) mod spelling;
mod tally;
mod unit;

pub(crate) use assay::{Assay, Series, Units};
pub(crate) use batch::{Batch, Code, Key, Repeats};
pub(crate) use censored::{Measurement, Sign};
pub(crate) use entry::{Entry, LABEL_COLUMN, Place, Value, Visit, no_labels};
pub(crate) use hits::Hit;
pub(crate) use options::{Classes, Memory, Reading};
pub use options::{Decimal, EntryOptions, Fill, Intermediate, Layout, Scale, TableOptions};
pub(crate) use profile::{Kind, Profile};
pub(crate) use tally::Tally;
pub(crate) use unit::Unit;
