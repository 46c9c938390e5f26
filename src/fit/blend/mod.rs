//! Combines the terms of a default fit, by their scores on held-out entries.

mod bases;
mod combine;
mod implicit;
mod recipe;
mod schedule;
mod screening;
mod stacking;

pub(super) use combine::combine;
pub(super) use recipe::{Blender, Recipe};
