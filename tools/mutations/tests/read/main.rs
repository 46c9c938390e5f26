//! Tests through the public API, a module to a subject.

mod alignment;
mod bcf;
mod catalogue;
mod choosing;
mod compression;
mod consequences;
mod fuzz;
mod genbank;
mod gene_models;
mod gene_properties;
mod genes;
mod genetic_codes;
mod genotypes;
mod hapmap;
mod matching;
mod missing_calls;
mod naming;
mod options;
mod other_formats;
mod pgen;
mod properties;
mod public_files;
mod remarks;
mod structural;
mod support;
mod vcf;
