//! Tests through the public API, a module to a subject.

mod bcf;
mod catalogue;
mod compression;
mod fuzz;
mod gene_properties;
mod genes;
mod naming;
mod options;
mod other_formats;
mod properties;
mod public_files;
mod support;
mod vcf;
