//! Tests of the binary as its users run it. They share one executable, so that it links once.

mod budget;
mod convert;
mod convert_budget;
mod demo;
mod evaluate;
mod evidence;
mod export;
mod features_of_tables;
mod findings;
mod fit;
mod inputs;
mod layers;
mod manual;
mod model_file;
mod mutations;
mod predict;
mod problem;
mod released_api;
mod report;
mod simulate;
mod store_faults;
mod support;
mod system;
mod tables;
mod usage;
