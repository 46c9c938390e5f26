//! How well a model ranks the columns of held-out rows, which is what implicit data is fitted for.

use super::folds::Folds;
use crate::error::Result;
use crate::fit::input::Input;
use crate::fit::policy::{RANKED_PAIRS, TOP};
use crate::objective::{COLUMNS, ROWS};
use crate::solver::{Factors, Problem};

/// How many of the best columns of the rows that a fold holds out are listed as positive.
pub(in crate::fit) fn top_hits(
    problem: &Problem,
    factors: &Factors,
    folds: &Folds,
    input: &Input,
) -> Result<f64> {
    let (p, q) = (problem.vectors(factors, ROWS)?, problem.vectors(factors, COLUMNS)?);
    let (stride, mut hits) =
        ((p.rows() / folds.dealt * q.rows()).div_ceil(RANKED_PAIRS).max(1), 0.0);
    let judged =
        |row: &usize| row.is_multiple_of(stride) && folds.of_side(ROWS)[*row] == problem.omitted;
    for row in problem.data.axes[ROWS].local.clone().filter(judged) {
        input.job.check()?;
        let (mut best, p) = ([(f32::MIN, u32::MAX); TOP], p.look_up(row));
        for (column, q) in (0..).zip(q.iter_rows()) {
            let score: f32 = p.iter().zip(q).map(|(p, q)| p * q).sum();
            if score > best[0].0 {
                best[0] = (score, column);
                best.sort_by(|a, b| a.0.total_cmp(&b.0));
            }
        }
        let positives = input.entries_of(row).filter(|&entry| input.entries.values[entry] > 0.0);
        hits += positives
            .filter(|&entry| best.iter().any(|top| top.1 == input.entries.columns[entry]))
            .count() as f64;
    }
    Ok(input.job.cluster().sum(hits))
}
