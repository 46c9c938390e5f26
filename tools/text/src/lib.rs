//! Lines and delimited records from text that may be compressed, in any usual encoding.
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod decompress;
mod error;
mod lines;
mod row;

pub use decompress::Decompressed;
pub use error::Error;
pub use lines::{LONGEST_LINE, Line, Lines, Text, too_long};
pub use row::{BLANKS, DOUBLE_COLON, Row, Splitter, unescape};
