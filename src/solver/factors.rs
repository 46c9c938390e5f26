//! U and V while they are being fitted, with the intercepts and the other terms beside them.

use std::ops::Range;

use crate::error::Result;
use crate::kernel::{Dense, LANE, padded};
use crate::objective::{Layout, Term};

pub(crate) struct Factors {
    /// For each side, the parameters that its design describes.
    pub sides: [Dense; 2],
    /// The active components of each term. They come first, and the rest are zero.
    pub active: [usize; 2],
}

impl Factors {
    pub fn width(&self) -> usize {
        self.sides[0].width
    }

    pub fn rank(&self) -> usize {
        self.active[Term::Main as usize]
    }

    /// The coordinates of a term's active components.
    pub fn coordinates(&self, layout: &Layout, term: Term) -> Range<usize> {
        layout.start(term)..layout.start(term) + self.active[term as usize]
    }

    pub fn map(&self, change: impl Fn(usize, &Dense) -> Result<Dense>) -> Result<Self> {
        let sides = [change(0, &self.sides[0])?, change(1, &self.sides[1])?];
        Ok(Self { sides, active: self.active })
    }

    pub fn try_clone(&self) -> Result<Self> {
        self.map(|_, side| side.try_clone())
    }

    /// Widens the vectors if every coordinate is in use and `rank` allows more.
    pub fn make_room(&mut self, layout: &Layout, rank: usize) -> Result<()> {
        if self.rank() < rank && self.coordinates(layout, Term::Main).end == self.width() {
            let wanted = rank.min(self.rank() + LANE.max(self.rank() / 2));
            let width = padded(layout.start(Term::Main) + wanted);
            *self = self.map(|_, side| side.with_width(width))?;
        }
        Ok(())
    }
}
