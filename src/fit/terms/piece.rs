//! What a term adds to the baseline, once it is fitted to all entries, in the user's units.

use bytemuck::{Pod, Zeroable};

use crate::error::Result;
use crate::kernel::Dense;
use crate::solver::regression::Regressors;
use crate::stream::Array;
use crate::stream::archive::{Archive, ArchiveWriter};

#[derive(Default)]
pub(in crate::fit) struct Piece {
    /// So many components, each the product of a number for the row and one for the column.
    pub rank: usize,
    pub halves: [Half; 2],
    /// What it adds to the intercept and the covariates' coefficients, for each column and then
    /// for a new one. It may be empty.
    pub linear: Array<f32>,
    /// Of regressions for single rows or columns, by member and key. The key is a feature, or in
    /// the dual a member of the other side.
    pub coefficients: Array<Coefficient>,
    pub duals: Array<Coefficient>,
    /// The constant of each member's regression.
    pub intercepts: Array<f32>,
}

/// One side's numbers are the sum of these parts, any of which may be empty.
#[derive(Default)]
pub(in crate::fit) struct Half {
    /// The store's numbers of some features, with a line and the votes of the folds for each.
    pub features: Array<u32>,
    pub lines: Array<f32>,
    pub votes: Array<u8>,
    /// A line for each member of the side.
    pub own: Array<f32>,
    pub constant: Array<f32>,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(in crate::fit) struct Coefficient {
    pub member: u32,
    pub key: u32,
    pub value: f32,
    pub votes: u32,
}

impl Half {
    pub fn constant(value: f32) -> Result<Self> {
        Ok(Self { constant: Array::from_slice(&[value])?, ..Self::default() })
    }
}

impl Piece {
    /// `half` for `side`, and `other` for the other.
    pub fn of_halves(rank: usize, side: usize, half: Half, other: Half) -> Self {
        let mut halves = [half, other];
        halves.swap(0, side);
        Self { rank, halves, ..Self::default() }
    }

    pub fn save(&self, name: &str, writer: &mut ArchiveWriter) -> Result<()> {
        for (side, half) in self.halves.iter().enumerate() {
            writer.array(&format!("{name}.features.{side}"), &half.features)?;
            writer.array(&format!("{name}.lines.{side}"), &half.lines)?;
            writer.array(&format!("{name}.votes.{side}"), &half.votes)?;
            writer.array(&format!("{name}.own.{side}"), &half.own)?;
            writer.array(&format!("{name}.constant.{side}"), &half.constant)?;
        }
        writer.array(&format!("{name}.linear"), &self.linear)?;
        writer.array(&format!("{name}.coefficients"), &self.coefficients)?;
        writer.array(&format!("{name}.duals"), &self.duals)?;
        writer.array(&format!("{name}.intercepts"), &self.intercepts)
    }

    pub fn load(name: &str, rank: usize, archive: &Archive) -> Result<Self> {
        let half = |side: usize| -> Result<Half> {
            Ok(Half {
                features: archive.array(&format!("{name}.features.{side}"))?,
                lines: archive.array(&format!("{name}.lines.{side}"))?,
                votes: archive.array(&format!("{name}.votes.{side}"))?,
                own: archive.array(&format!("{name}.own.{side}"))?,
                constant: archive.array(&format!("{name}.constant.{side}"))?,
            })
        };
        Ok(Self {
            rank,
            halves: [half(0)?, half(1)?],
            linear: archive.array(&format!("{name}.linear"))?,
            coefficients: archive.array(&format!("{name}.coefficients"))?,
            duals: archive.array(&format!("{name}.duals"))?,
            intercepts: archive.array(&format!("{name}.intercepts"))?,
        })
    }
}

impl Half {
    /// The first `rank` numbers of `lines`, which has a row for each position of `x`.
    pub fn of_lines(x: &Regressors, lines: &Dense, rank: usize) -> Result<Self> {
        let mut half = Self::default();
        for (&feature, line) in x.features.paced().zip(lines.iter_rows()) {
            if line[..rank].iter().any(|&value| value != 0.0) {
                half.features.push(feature)?;
                half.lines.extend_from_slice(&line[..rank])?;
            }
        }
        half.votes = Array::zeroed(half.features.len())?;
        half.constant = Array::zeroed(rank)?;
        Ok(half)
    }

    /// Moves the means of centred features into the constant, so that the lines take raw values.
    pub fn restore_origins(&mut self, x: &Regressors) {
        let rank = self.constant.len();
        let mut shifts = vec![0.0; rank];
        for (&feature, line) in
            self.features.paced_beside(0, 4 * rank).zip(self.lines.chunks_exact(rank))
        {
            let centre = f64::from(x.centre(feature));
            shifts
                .iter_mut()
                .zip(line)
                .for_each(|(shift, &value)| *shift += centre * f64::from(value));
        }
        self.constant
            .iter_mut()
            .zip(shifts)
            .for_each(|(constant, shift)| *constant -= shift as f32);
    }
}
