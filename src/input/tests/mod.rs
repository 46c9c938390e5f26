//! The readers, from files to cells and entries.

mod parquet;
mod tables;
