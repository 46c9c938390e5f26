//! Products with a sharded matrix: vectorised, threaded, and the same for any number of threads.
//!
//! Work is cut into pieces by the shape of the data alone. Each piece sums into memory of its own,
//! and the pieces are added in order.

mod algebra;
pub mod bench;
mod block_products;
#[cfg(test)]
mod block_tests;
mod blocks;
mod by_feature;
mod cells;
mod code_tables;
mod correlations;
mod dense;
mod fused;
mod packed;
mod pass;
mod picked_codes;
mod pieces;
mod residuals;
mod row_sums;
mod select;
mod simd;
mod sweeper;
#[cfg(test)]
pub(crate) mod tests;
mod tile;

pub(crate) use algebra::{eigen, orthonormalise, remove_span, single_precision};
pub(crate) use blocks::Blocks;
pub(crate) use by_feature::ByFeature;
pub(crate) use cells::{Cells, FeatureCells};
pub(crate) use dense::{Dense, any_nonzero, mask, update, zip};
pub(crate) use fused::{Sweep, split_work};
pub(crate) use pass::{add_into, reduce_panels, scatter};
pub(crate) use pieces::Pieces;
pub(crate) use residuals::Residuals;
pub(crate) use row_sums::sum_by_row;
pub(crate) use select::{Picker, extract};
pub(crate) use simd::{LANE, Vectors, baseline, best_level, dispatch, padded, vectorised};
pub(crate) use sweeper::{MOST_CURVATURE_RATIO, Sweeper, Turn};
