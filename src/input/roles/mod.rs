//! The second step: gives each column of a table its role.
//!
//! Flags decide first, then what a model remembers, then the layouts of other programs. What they
//! leave open is decided by the evidence, and refused with the flags of each reading if that is close.

mod ask;
mod checks;
mod conventions;
mod decide;
mod encoding;
mod evidence;
mod first_line;
mod header;
mod headless;
mod holders;
mod keys;
mod long;
mod memory;
mod nested;
mod notes;
mod offers;
mod pairing;
mod plan;
mod plink;
mod qualifiers;
mod shape;
mod weigh;
mod wide;

pub(crate) use ask::{Ask, Known, Purpose};
pub(crate) use checks::RowLines;
pub(crate) use encoding::{Encoding, Seen};
pub(crate) use first_line::{FirstLine, first_line};
pub(crate) use header::Header;
pub(crate) use plan::{Plan, Planner};
pub(crate) use qualifiers::is_prediction;
pub(crate) use shape::{Form, Hits};
