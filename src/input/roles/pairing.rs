//! How the cells of two columns go together: as the keys of a long table do, or as replicates do.

use std::collections::HashMap;

use xxhash_rust::xxh3::xxh3_64;

use super::evidence::Evidence;
use crate::error::Result;

/// So many lines are compared.
pub(super) const LINES: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Repeats {
    Never,
    /// As when a sample was listed twice.
    Seldom,
    Often,
}

/// Counts over the first lines of a column of row names and of a possible column of column names.
pub(super) struct Pairing {
    pub lines: usize,
    pub rows: usize,
    pub columns: usize,
    pub pairs: usize,
    pub repeats: Repeats,
    /// How many repeated pairs independent cells would give.
    chance_repeats: f64,
    /// How many there are, counted in the same way.
    seen_repeats: f64,
    /// The points for each row's lines coming in the order of their numbers, as a matrix is written.
    ascent: f64,
    /// Every row has as many lines as every other.
    pub balanced: bool,
    /// Every pair has as many lines as every other.
    pub regular: bool,
    /// Every row has every column, equally often.
    pub complete: bool,
    /// The lines of each column come in one run.
    pub grouped: bool,
}

impl Pairing {
    /// With `thorough`, a table in whose first lines no row repeats is searched to its end.
    pub fn of(evidence: &Evidence<'_>, row: usize, column: usize, thorough: bool) -> Result<Self> {
        let (mut cells, mut numbers) = ([Vec::new(), Vec::new()], Vec::new());
        evidence.body.scan(&[row, column], LINES, |at, cell| {
            cells[at].push(xxh3_64(cell.as_bytes()));
            numbers.extend((at == 1).then(|| cell.parse().ok()));
            Ok(())
        })?;
        let (rows, columns) = (count(&cells[0]), count(&cells[1]));
        let (pairs, lines) = (count(cells[0].iter().zip(&cells[1])), cells[0].len());
        let repeats = match lines - rows.len() {
            0 if lines == LINES && thorough && evidence.repeats(row)? => Repeats::Often,
            0 => Repeats::Never,
            repeated if lines < LINES && 5 * repeated < lines => Repeats::Seldom,
            _ => Repeats::Often,
        };
        let couples = |counts: &[usize]| counts.iter().map(|&n| n * (n - 1) / 2).sum::<usize>();
        let are_equal = |counts: &[usize]| counts.iter().all(|&count| count == counts[0]);
        Ok(Self {
            lines,
            rows: rows.len(),
            columns: columns.len(),
            pairs: pairs.len(),
            repeats,
            chance_repeats: couples(&rows) as f64 * couples(&columns) as f64
                / couples(&[lines.max(2)]) as f64,
            seen_repeats: couples(&pairs) as f64,
            ascent: ascent(&cells[0], &numbers),
            balanced: are_equal(&rows),
            regular: are_equal(&pairs),
            complete: rows.len().min(columns.len()) > 1
                && pairs.len() == rows.len() * columns.len()
                && are_equal(&pairs),
            grouped: cells[1].chunk_by(|a, b| a == b).count() == columns.len(),
        })
    }

    /// The points for pairs repeating so much less, and being in better order, than chance has them.
    pub fn surprise(&self) -> i32 {
        (1.4 * self.chance_repeats + self.ascent - 8.0 * self.seen_repeats).clamp(0.0, 10.0) as i32
    }

    /// Whether all of the table was seen.
    pub fn is_whole(&self) -> bool {
        self.lines < LINES
    }
}

/// The logarithm of the odds against the numbers rising within every run of a row, or 0 if they do not.
fn ascent(rows: &[u64], numbers: &[Option<u64>]) -> f64 {
    let lines: Vec<_> = rows.iter().zip(numbers).collect();
    let points = |run: &[(&u64, &Option<u64>)]| {
        let rises = run.is_sorted_by(|a, b| a.1.is_some() && a.1 < b.1);
        // A second line that is larger is as common as a second visit.
        rises.then(|| (3..=run.len()).map(|place| (place as f64).log2()).sum::<f64>())
    };
    lines.chunk_by(|a, b| a.0 == b.0).map(points).sum::<Option<f64>>().unwrap_or(0.0)
}

/// How often each distinct item occurs.
fn count<T: Eq + std::hash::Hash>(items: impl IntoIterator<Item = T>) -> Vec<usize> {
    let mut counts = HashMap::new();
    items.into_iter().for_each(|item| *counts.entry(item).or_insert(0) += 1);
    counts.into_values().collect()
}
