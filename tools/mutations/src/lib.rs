//! Reads mutation files.

mod decompress;

pub use decompress::Decompressed;
