//! Tests of the binary as its users run it. They share one executable, so that it links once.

mod convert;
mod simulate;
mod support;
mod usage;
