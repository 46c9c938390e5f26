//! Combines the terms of a default fit, for each question, by their scores on held-out entries.

mod accuracy;
mod answer;
mod by_member;
mod kept;
mod merge;
mod regressions;
mod selection;
mod weights;

pub(super) use answer::Blender;
pub(super) use merge::{Weighing, merge};
pub(super) use weights::Blend;
