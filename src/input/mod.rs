//! Tables, matrices and mutation files in; batches of (row, feature, value), or entries, out.
//!
//! There are three steps, and each uses only those before it: `formats` gives typed columns, `roles`
//! decides what each is for, and `read` gives cells. All of them share `values`.

mod formats;
pub(crate) mod mutations;
mod read;
mod roles;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod values;

pub use read::{Breakpoints, Preview, ReadOptions, read_pairs};
pub(crate) use read::{
    EntryFiles, FeatureSink, Ids, Limits, OPTIONS_PROPERTY, Source, for_each_pair, holds_mutations,
    open, read_names, with_all_rows,
};
pub(crate) use roles::{Ask, Known, Purpose};
pub(crate) use values::{
    Assay, Batch, Classes, Code, Entry, Hit, Key, Measurement, Memory, Place, Repeats, Series,
    Sign, Unit, Units, Value, cell, spelling,
};
pub use values::{Decimal, EntryOptions, Fill, Intermediate, Layout, Scale, TableOptions};
