//! The parts of J: losses, penalties, and the layout of a score's terms.

mod loss;
mod penalty;
pub(crate) mod proximal;
mod score;

pub use loss::Loss;
pub(crate) use loss::{Label, LabelMoments, WINDOW, Window, log_likelihood};
pub(crate) use penalty::{Norms, Regulariser};
pub use penalty::{Penalty, PenaltyKind};
pub(crate) use score::{COLUMNS, Layout, ROWS, SIDES, Shape, Term};
