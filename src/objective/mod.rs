//! Losses and penalties.

mod loss;
mod penalty;

pub use loss::Loss;
pub use penalty::Penalty;
