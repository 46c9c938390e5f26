//! How well a model ranks each row's held-out positives, which is what implicit data is fitted for.

use rayon::prelude::*;

use crate::error::Result;
use crate::fit::policy::{RANKED_PAIRS, TOP};
use crate::fit::preprocess::Prepared;
use crate::kernel::{Dense, vectorised};
use crate::metrics::discount;
use crate::objective::COLUMNS;

/// The sum over rows of NDCG, that of its square, and the number of rows.
pub(in crate::fit) type Gains = [f64; 3];

/// Ranks the columns by a weighted sum of `models`, each the vectors of the rows and the columns.
/// Listed pairs that are not `held_out` are known, and take no place in a ranking.
pub(in crate::fit) fn ndcg(
    prepared: &Prepared,
    models: &[(f32, [&Dense; 2])],
    held_out: &(dyn Fn(u32, u32) -> bool + Sync),
) -> Result<Gains> {
    let (input, columns) = (prepared.input, prepared.input.count(COLUMNS));
    let is_wanted = |row: usize, entry: usize| {
        prepared.labels.label(input.entries, Some(entry)).positive
            && held_out(row as u32, input.entries.columns[entry])
    };
    let judged = || {
        prepared
            .local
            .clone()
            .filter(|&row| input.entries_of(row).any(|entry| is_wanted(row, entry)))
    };
    let stride = (input.job.cluster().sum(judged().count() as f64) as usize * columns)
        .div_ceil(RANKED_PAIRS)
        .max(1);
    let of_row = |scores: &mut Vec<f32>, row: usize| -> Result<f64> {
        input.job.check()?;
        scores.fill(0.0);
        for (weight, [p, q]) in models.iter().filter(|model| model.0 != 0.0) {
            let p = p.look_up(row);
            vectorised!(q.width, |v| {
                for (score, q) in scores.iter_mut().zip(q.iter_rows()) {
                    *score += weight * v.dot(p, q);
                }
            });
        }
        let (wanted, known): (Vec<_>, Vec<_>) = input
            .entries_of(row)
            .partition(|&entry| held_out(row as u32, input.entries.columns[entry]));
        known
            .into_iter()
            .for_each(|entry| scores[input.entries.columns[entry] as usize] = f32::MIN);
        let mut wanted = Vec::from_iter(
            wanted
                .into_iter()
                .filter(|&entry| is_wanted(row, entry))
                .map(|entry| input.entries.columns[entry] as usize),
        );
        wanted.dedup();
        let mut best = [(f32::MIN, usize::MAX); TOP];
        for (column, &score) in scores.iter().enumerate() {
            if score > best[TOP - 1].0 {
                best[TOP - 1] = (score, column);
                best.sort_by(|a, b| b.0.total_cmp(&a.0));
            }
        }
        let gain: f64 =
            (0..TOP).filter(|&place| wanted.contains(&best[place].1)).map(discount).sum();
        Ok(gain / (0..wanted.len().min(TOP)).map(discount).sum::<f64>())
    };
    let rows = Vec::from_iter(judged().filter(|row| row.is_multiple_of(stride)));
    let gains: Vec<f64> =
        rows.into_par_iter().map_init(|| vec![0.0; columns], of_row).collect::<Result<_>>()?;
    Ok([1, 2, 0]
        .map(|power| input.job.cluster().sum(gains.iter().map(|gain| gain.powi(power)).sum())))
}
