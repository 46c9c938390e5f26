//! Losses and penalties.

mod loss;
mod penalty;
pub(crate) mod proximal;

pub use loss::Loss;
pub(crate) use loss::{WINDOW, Window};
pub(crate) use penalty::{Norms, Regulariser};
pub use penalty::{Penalty, PenaltyKind};
