//! Combines the terms of a default fit, by their scores on held-out entries.

mod combine;
mod recipe;
mod schedule;
mod stacking;

pub(super) use combine::combine;
pub(super) use recipe::{Blender, Recipe};
