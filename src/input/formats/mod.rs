//! The first step: files become tables of typed columns, or matrices.

mod archive;
mod body;
pub(crate) mod columnar;
mod detect;
pub(crate) mod files;
pub(crate) mod lines;
pub(crate) mod matrix;
mod picks;
mod table;
pub(crate) mod text;

pub(crate) use body::{Body, settle_decimal_mark};
pub(crate) use detect::{Contents, Format, open};
pub(crate) use picks::Picks;
pub(crate) use table::{Block, Line, Table};
