//! The parameters of a model while it is being fitted.
//!
//! Each side turns a line into a vector, and a score is the dot product of two such vectors.
//! Intercepts, covariates and the additive term are places in them, so one half-step fits all.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Designs;
use crate::error::Result;
use crate::kernel::{Dense, LANE, padded};

/// The places of a vector. U and V come last, so that their rank can grow.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Layout {
    pub intercept: bool,
    /// The covariates and free features of each side.
    pub linear: [usize; 2],
    /// The most directions of the additive term.
    pub additive: usize,
}

impl Layout {
    /// Where the rows hold data and each column has a coefficient: the intercept and covariates.
    pub fn offsets(&self) -> Range<usize> {
        0..usize::from(self.intercept) + self.linear[0]
    }

    /// Where a side holds the values of its covariates.
    pub fn linear(&self, side: usize) -> Range<usize> {
        let start = if side == 0 { usize::from(self.intercept) } else { self.offsets().end };
        start..start + self.linear[side]
    }

    pub fn start(&self, term: Term) -> usize {
        self.linear(1).end + if term == Term::Main { self.additive } else { 0 }
    }
}

/// A low-rank part of the score.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Term {
    /// X U V' Y'.
    Main,
    /// Ũ Ṽ'.
    Additive,
}

impl Term {
    pub const BOTH: [Self; 2] = [Self::Main, Self::Additive];
}

pub(crate) struct Factors {
    /// For each side, the rows that [`Design`] describes.
    pub sides: [Dense; 2],
    /// The directions in use in each term. They come first, and the rest are zero.
    pub live: [usize; 2],
}

impl Factors {
    pub fn zeroed(designs: &Designs, layout: &Layout) -> Result<Self> {
        let width = padded(layout.start(Term::Main) + 1);
        let [rows, columns] = designs.each_ref().map(|design| design.parameters(width));
        Ok(Self { sides: [rows?, columns?], live: [0; 2] })
    }

    pub fn width(&self) -> usize {
        self.sides[0].width
    }

    pub fn rank(&self) -> usize {
        self.live[Term::Main as usize]
    }

    /// The places of a term's live directions.
    pub fn places(&self, layout: &Layout, term: Term) -> Range<usize> {
        layout.start(term)..layout.start(term) + self.live[term as usize]
    }

    pub fn map(&self, change: impl Fn(usize, &Dense) -> Result<Dense>) -> Result<Self> {
        Ok(Self {
            sides: [change(0, &self.sides[0])?, change(1, &self.sides[1])?],
            live: self.live,
        })
    }

    pub fn try_clone(&self) -> Result<Self> {
        self.map(|_, side| side.try_clone())
    }

    /// Widens the vectors if every place is in use and `rank` allows more.
    pub fn make_room(&mut self, layout: &Layout, rank: usize) -> Result<()> {
        if self.rank() < rank && self.places(layout, Term::Main).end == self.width() {
            let wanted = rank.min(self.rank() + LANE.max(self.rank() / 2));
            let width = padded(layout.start(Term::Main) + wanted);
            *self = self.map(|_, side| side.with_width(width))?;
        }
        Ok(())
    }
}

/// A row of `width` numbers that is `value` in `places` and zero elsewhere.
pub(super) fn mask(width: usize, places: Range<usize>, value: f32) -> Vec<f32> {
    (0..width).map(|place| if places.contains(&place) { value } else { 0.0 }).collect()
}
