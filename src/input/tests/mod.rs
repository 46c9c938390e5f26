//! The readers, from files to cells and entries.

mod conventions;
mod damage;
mod matrices;
mod parquet;
mod public_files;
mod saved;
mod shapes;
mod tables;
