//! Tests through the public API, a module to a subject.

mod compression;
mod naming;
mod properties;
mod public_files;
mod support;
mod vcf;
