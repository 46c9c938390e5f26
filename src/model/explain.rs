//! The features behind a score.

use super::Model;
use super::scorer::Scoring;
use super::vectors::dot;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::objective::ROWS;
use crate::store::Store;
use crate::stream::{Array, NameIndex, Sorter};

/// Smaller shares would be shown as zero.
const SMALLEST_SHARE: f32 = 0.0005;

/// A feature that a row has. Its line counts through `selected` and then `free`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Carried {
    row: u32,
    line: u32,
    value_bits: u32,
}

/// The cells of X that the model uses, by row.
pub(super) struct Reasons<'a> {
    model: &'a Model,
    most: usize,
    cells: Array<Carried>,
}

impl<'a> Reasons<'a> {
    pub fn gather(model: &'a Model, x: Option<&Store>, most: usize, job: &Job) -> Result<Self> {
        let x =
            x.ok_or_else(|| Error::usage("--explain needs a model with features of the rows"))?;
        let side = &model.rows;
        let wanted = NameIndex::collect(side.selected.names.iter().chain(side.free.names.iter()))?;
        let mut lines = Array::<u32>::new();
        x.for_each_feature(&mut |_, name| lines.push(wanted.find(name).map_or(0, |at| at + 1)))?;
        let mut cells = Array::new();
        job.run(|| {
            let mut sorter = Sorter::new();
            for block in 0..x.matrix().blocks.len() {
                let mut outcome = job.check();
                x.matrix().for_each_cell(block..block + 1, |row, feature, value| {
                    if let (Some(line), Ok(())) = (lines[feature].checked_sub(1), &outcome) {
                        let (row, value_bits) = (row as u32, value.to_bits());
                        outcome = sorter.push(Carried { row, line, value_bits });
                    }
                })?;
                outcome?;
            }
            sorter.drain(|cell| cells.push(cell))
        })?;
        Ok(Self { model, most, cells })
    }

    /// Such as `a (+2.310); b and 4 more (-0.420)`, where the members of a class count together.
    pub fn of(&self, scoring: &Scoring, row: usize, column: usize) -> String {
        let (model, side, question) = (self.model, &self.model.rows, scoring.question(row, column));
        let (own, ratio) =
            (scoring.columns.own[column], model.ratio(model.shape.width() + ROWS, question));
        let column = &scoring.columns.get(column)[..model.shape.width()];
        let column = &Vec::from_iter(model.weighed(column, question));
        let place = |cell: &Carried| match (cell.line as usize).checked_sub(side.facts.len()) {
            Some(line) => (&side.free, line),
            None => (&side.selected, cell.line as usize),
        };
        let class =
            |cell: &Carried| side.facts.get(cell.line as usize).map_or(cell.line, |f| f.class);
        let share = |cell: &Carried| {
            let (table, line) = place(cell);
            let of_column = ratio * side.coefficient(class(cell), own);
            f32::from_bits(cell.value_bits)
                * (dot(table.line(line, column.len()), column) + of_column)
        };
        self.cells.pace_jump();
        let rest = &self.cells[self.cells.partition_point(|cell| (cell.row as usize) < row)..];
        let cells = &rest[..rest.partition_point(|cell| cell.row as usize == row)];
        let mut shares: Vec<(f32, &[Carried])> = cells
            .chunk_by(|left, right| class(left) == class(right))
            .map(|members| (members.iter().map(share).sum::<f32>(), members))
            .filter(|(share, _)| share.abs() >= SMALLEST_SHARE)
            .collect();
        shares.sort_by(|left, right| right.0.abs().total_cmp(&left.0.abs()));
        let shown = shares.iter().take(self.most).map(|(share, members)| {
            let (table, line) = place(&members[0]);
            match (table.names.get(line), members.len() - 1) {
                (name, 0) => format!("{name} ({share:+.3})"),
                (name, more) => format!("{name} and {more} more ({share:+.3})"),
            }
        });
        shown.collect::<Vec<_>>().join("; ")
    }
}
