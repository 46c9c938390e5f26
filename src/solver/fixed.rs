//! What a half-step needs to know of the side that stays fixed.

use nalgebra::DMatrix;

use super::moments::Moments;
use super::{COLUMNS, Factors, Task};
use crate::error::Result;
use crate::kernel::Dense;

pub(super) enum Fixed {
    /// The vectors of its lines.
    Vectors(Dense),
    /// For the V-step of a tall problem, only their sums for each column.
    Moments(Moments),
}

impl Fixed {
    /// For a half-step of `side`.
    pub fn opposite(task: &Task, factors: &Factors, side: usize) -> Result<Self> {
        match side == COLUMNS && task.problem.is_tall(factors.width()) {
            true => Moments::at(task, factors).map(Self::Moments),
            false => task.vectors(factors, 1 - side).map(Self::Vectors),
        }
    }

    /// How the places of the fixed `side` vary together over this rank's entries.
    pub fn gram(&self, task: &Task, side: usize) -> DMatrix<f64> {
        let problem = task.problem;
        match self {
            Self::Vectors(vectors) => vectors
                .gram(problem.axes[side].local.clone(), &|line| problem.line_weight(side, line)),
            Self::Moments(moments) => moments.gram(),
        }
    }

    /// Multiplies the vectors of the fixed `side` by `matrix`.
    pub fn transform(&mut self, task: &Task, side: usize, matrix: &DMatrix<f64>) {
        match self {
            Self::Vectors(vectors) => {
                vectors.transform(task.problem.axes[side].local.clone(), matrix)
            }
            Self::Moments(moments) => moments.transform(matrix),
        }
    }
}
