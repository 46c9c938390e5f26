//! Where each term of a score lies.
//!
//! Each side turns a row or a column into a vector, and a score is the dot product of two such
//! vectors. Intercepts, covariates and the low-rank terms are coordinates of those vectors.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The side of X and U, and that of Y and V.
pub(crate) const ROWS: usize = 0;
pub(crate) const COLUMNS: usize = 1;
pub(crate) const SIDES: [usize; 2] = [ROWS, COLUMNS];

/// A low-rank part of the score.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Term {
    /// X U V' Y'.
    Main,
    /// Ũ Ṽ'.
    Additive,
}

impl Term {
    pub const BOTH: [Self; 2] = [Self::Main, Self::Additive];
}

/// The coordinates during a fit. U and V come last, so that their rank can grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub intercept: bool,
    /// The covariates and free features of each side.
    pub linear: [usize; 2],
    /// The most components of the additive term.
    pub additive: usize,
}

impl Layout {
    /// Where the rows hold data and each column has a coefficient: the intercept and covariates.
    pub fn offsets(&self) -> Range<usize> {
        0..usize::from(self.intercept) + self.linear[ROWS]
    }

    /// Where a side holds the values of its covariates.
    pub fn linear(&self, side: usize) -> Range<usize> {
        let start = if side == ROWS { usize::from(self.intercept) } else { self.offsets().end };
        start..start + self.linear[side]
    }

    pub fn start(&self, term: Term) -> usize {
        self.linear(COLUMNS).end + if term == Term::Main { self.additive } else { 0 }
    }

    /// The same terms in a finished model of this rank.
    pub fn shape(&self, rank: usize) -> Shape {
        let (additive_rank, [row_linear, column_linear]) = (self.additive, self.linear);
        Shape { rank, additive_rank, intercept: self.intercept, row_linear, column_linear }
    }
}

/// The coordinates of a finished model, in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shape {
    /// The components of U V'. Those that the fit did not need are zero and come last.
    pub rank: usize,
    /// The components of the additive term.
    pub additive_rank: usize,
    /// One coordinate if there are intercepts. The row side holds 1 there; the column side holds
    /// the global term in `shared` and each column's offset in `own`.
    pub intercept: bool,
    /// A coordinate for each covariate or free feature of the rows. The row side holds its value,
    /// and the column side its coefficient: global in `shared`, and each column's offset in `own`.
    pub row_linear: usize,
    /// The same for the free features of the columns, whose coefficients are only global.
    pub column_linear: usize,
}

impl Shape {
    pub fn width(&self) -> usize {
        let linear = usize::from(self.intercept) + self.row_linear + self.column_linear;
        self.rank + self.additive_rank + linear
    }
}
