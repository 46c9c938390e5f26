//! The readers, from files to cells and entries.

mod damage;
mod matrices;
mod parquet;
mod public_files;
mod saved;
mod tables;
