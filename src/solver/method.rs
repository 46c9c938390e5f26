//! Which subproblem solver and which form of the Hessian a side uses, at each width of the vectors.

use serde::{Deserialize, Serialize};

use super::settings::{CACHED_ROWS, MOST_GRAM_NUMBERS, SCORES_FOR_A_COORDINATE, THIN_ENTRIES};
use crate::kernel::LANE;
use crate::objective::COLUMNS;

/// What the choice depends on.
#[derive(Clone, Copy)]
pub(crate) struct SideShape {
    pub side: usize,
    /// The rows of this side and of the other.
    pub counts: [usize; 2],
    pub entries: usize,
    /// The rows of this side that have entries.
    pub used: usize,
    pub implicit_zeros: bool,
    /// The widest that the vectors can become.
    pub widest: usize,
    /// Whether coordinate descent may take any number of rows, if it can sweep the features in blocks.
    pub prefers_blocks: bool,
    /// Whether several ranks share the entries.
    pub is_shared: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Method {
    /// Coordinate descent serves one lane and the widths from this on. ADMM serves the rest.
    pub descent_from: Option<usize>,
    /// Whether any width is left to ADMM.
    pub admm: bool,
    /// From this width on, coordinate descent follows the scores, and below it the vectors.
    pub scores_from: usize,
    /// Whether it follows only the listed scores, since rows have few entries among many columns.
    #[serde(default)]
    pub thin: bool,
    /// Up to this width, the Hessian is a Gram matrix for each row, and not a number for each entry.
    pub grams_up_to: usize,
    /// Up to this width, the columns' Gram matrices are summed in one sweep over the rows.
    pub tall_up_to: usize,
}

impl Method {
    /// `descent` insists on coordinate descent or forbids it. Without it the shape decides.
    pub fn choose(shape: SideShape, descent: Option<bool>) -> Self {
        let [rows, others] = shape.counts;
        let dense_from = others.div_ceil(SCORES_FOR_A_COORDINATE);
        let thin = dense_from > LANE && shape.entries <= THIN_ENTRIES * shape.used;
        let scores_from = if thin { 0 } else { dense_from };
        // A row then takes a few numbers, and not a vector.
        let cached_rows = if thin { LANE * CACHED_ROWS } else { CACHED_ROWS };
        // Blocks read the rows in order, so those need not stay in the cache.
        let streams_rows = shape.prefers_blocks && Self::allows_blocks(others);
        let is_cached = rows <= cached_rows && !shape.is_shared;
        let descent_from = match descent {
            Some(insisted) => insisted.then_some(0),
            None => (is_cached || streams_rows).then_some(scores_from),
        };
        let is_tall = shape.side == COLUMNS && !shape.implicit_zeros && others > CACHED_ROWS;
        Self {
            descent_from,
            admm: descent_from.is_none_or(|from| from > 2 * LANE && shape.widest > LANE),
            scores_from,
            thin,
            grams_up_to: (shape.entries / (2 * rows.max(1))).min(2 * LANE),
            tall_up_to: if is_tall { (MOST_GRAM_NUMBERS / rows.max(1)).isqrt() } else { 0 },
        }
    }

    /// Whether the other side has few enough rows to be the lanes of blocks.
    pub fn allows_blocks(others: usize) -> bool {
        others <= SCORES_FOR_A_COORDINATE * LANE
    }

    /// Whether coordinate descent follows all scores at every width, as blocks of features need.
    pub fn takes_blocks(&self) -> bool {
        !self.thin && self.scores_from <= LANE
    }

    pub fn descends(&self, width: usize) -> bool {
        self.descent_from.is_some_and(|from| width == LANE || width >= from || !self.admm)
    }
}
