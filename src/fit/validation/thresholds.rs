//! The threshold that held-out scores suggest for each column, and the AUC of each fold.

use std::collections::BTreeSet;

use super::out_of_fold::Sampled;
use crate::error::Result;
use crate::fit::input::some_of;
use crate::fit::policy::{LEAST_OF_A_CLASS, LEAST_TO_SHARE};
use crate::job::Job;
use crate::metrics::{Meter, Metric, Observation};
use crate::model::{HeldOut, Model};
use crate::stream::{Array, NameIndex, Names};

/// A threshold for each of `columns`, and one for columns that training never saw. A column gets
/// the threshold of its best F1. Those with too few entries share the most accurate one.
pub(in crate::fit) fn thresholds(
    sample: &[HeldOut],
    columns: usize,
    even_odds: f32,
) -> Result<(Array<f32>, f32)> {
    let (mut own, mut rest) = (Vec::new(), Vec::new());
    for column in sample.chunk_by(|a, b| a.column == b.column) {
        match best_cut(column, LEAST_OF_A_CLASS, |right, called, positives| {
            right / (called + positives)
        }) {
            Some(threshold) => own.push((column[0].column, threshold)),
            None => rest.extend_from_slice(column),
        }
    }
    rest.sort_by(|a, b| b.score.total_cmp(&a.score));
    let shared = best_cut(&rest, LEAST_TO_SHARE, |right, called, _| 2.0 * right - called)
        .unwrap_or(even_odds);
    let mut thresholds = Array::new();
    thresholds.resize(columns, shared)?;
    own.into_iter().for_each(|(column, threshold)| thresholds[column as usize] = threshold);
    Ok((thresholds, shared))
}

/// Takes over the thresholds of an earlier model's columns.
pub(in crate::fit) fn inherit(
    earlier: &Model,
    columns: &Names,
    thresholds: &mut [f32],
) -> Result<()> {
    let index = NameIndex::collect(earlier.columns.own.names.iter())?;
    for (name, threshold) in columns.iter().zip(thresholds) {
        *threshold = index.find(name).map_or(*threshold, |own| earlier.threshold(own));
    }
    Ok(())
}

/// Each fold's mean AUC over the columns. Folds are not pooled, because their intercepts differ
/// in just the way that would make noise look worse than chance.
pub(in crate::fit) fn fold_auc(
    folds: usize,
    job: &Job,
    sample: &[(HeldOut, u8)],
    columns: &Names,
) -> Result<Vec<Option<f64>>> {
    let (mut lacking, mut names) = (0, BTreeSet::new());
    let mut of_fold = |fold: u8| {
        let mut meter = Meter::new(Names::collect(columns.iter())?, Metric::family(true, false))?;
        for (HeldOut { column, value, score, weight }, _) in
            sample.iter().copied().filter(|pair| pair.1 == fold)
        {
            meter.add(&Observation {
                column,
                score,
                weight,
                value: value.into(),
                predicted: 0.0,
                positive: value > 0.0,
                called: false,
            })?;
        }
        let evaluation = meter.finish(&mut |_, _, _| {}, job)?;
        for (name, _) in evaluation
            .columns()
            .filter(|(_, column)| column.entries > 0 && column.get(Metric::Auc).is_none())
        {
            lacking += 1;
            names.extend((names.len() < 100).then(|| name.to_owned()));
        }
        Ok(evaluation.mean().get(Metric::Auc))
    };
    let aucs = (0..folds as u8).map(&mut of_fold).collect();
    if lacking > 0 {
        let names = some_of(&Vec::from_iter(names));
        job.note(format!("a fold lacks a class of a column in {lacking} case(s) ({names}); those AUCs are missing, and left out of the means"));
    }
    aucs
}

/// The cut through `entries`, in order of falling score, with the most `merit`. That is given the
/// weights of the right calls, of all calls and of all positives.
///
/// Chance could put that cut in the thick of a class. So of the cuts within one standard error of
/// it, which grows as the root of the entries in between, the one in the widest gap wins.
fn best_cut(entries: &[HeldOut], least: usize, merit: fn(f64, f64, f64) -> f64) -> Option<f32> {
    let positives = entries.iter().filter(|entry| entry.value > 0.0).count();
    if positives.min(entries.len() - positives) < least {
        return None;
    }
    let all_positive: f64 = entries.iter().map(|entry| f64::from(entry.weight * entry.value)).sum();
    let (mut called, mut right) = (0.0, 0.0);
    let cuts = entries.windows(2).filter_map(|pair| {
        called += f64::from(pair[0].weight);
        right += f64::from(pair[0].weight * pair[0].value);
        let gap = pair[0].score - pair[1].score;
        (gap > 0.0).then(|| (merit(right, called, all_positive), gap, pair[1].score + gap / 2.0))
    });
    let cuts: Vec<_> = cuts.collect();
    let (position, &(best, ..)) = cuts.iter().enumerate().max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
    let error =
        |at: usize| best.abs() * (at.abs_diff(position) as f64).sqrt() / (2 * positives) as f64;
    let good =
        cuts.iter().enumerate().filter(|&(at, cut)| cut.0 >= best - error(at)).map(|at| at.1);
    good.max_by(|a, b| a.1.total_cmp(&b.1).then(a.0.total_cmp(&b.0))).map(|cut| cut.2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_stray_entry_does_not_pull_a_threshold_out_of_a_wide_gap() {
        let entry = |at: usize| HeldOut {
            column: 0,
            value: f32::from(at < 30 || at == 31 || at == 33),
            score: if at < 30 { 3.0 } else { -3.0 } - at as f32 / 100.0,
            weight: 1.0,
        };
        let threshold = thresholds(&(0..100).map(entry).collect::<Vec<_>>(), 1, 0.0).unwrap().0[0];
        assert!(threshold.abs() < 0.5, "{threshold}");
    }

    #[test]
    fn a_threshold_separates_the_classes_where_there_are_enough_of_both() {
        let column = |column: u32, positives: usize| {
            (0..100).map(move |at| HeldOut {
                column,
                value: f32::from(at < positives),
                score: -(at as f32),
                weight: 1.0,
            })
        };
        let sample: Vec<_> = column(0, 30).chain(column(2, 3)).collect();
        assert_eq!(*thresholds(&sample, 3, 0.25).unwrap().0, [-29.5, 0.25, 0.25]);
        let sparse: Vec<_> = (0..400).flat_map(|number| column(number, 3)).collect();
        assert_eq!(thresholds(&sparse, 400, 0.25).unwrap().1, -2.5);
    }
}

/// The mean over the columns of the chance that a positive outscores a negative of its own fold.
pub(in crate::fit) fn mean_auc(sample: &[Sampled]) -> Option<f64> {
    let mut sorted = sample.to_vec();
    let group = |it: &Sampled| (it.entry.column, it.fold);
    sorted.sort_by(|a, b| group(a).cmp(&group(b)).then(a.entry.score.total_cmp(&b.entry.score)));
    let (mut total, mut columns) = (0.0, 0.0);
    for column in sorted.chunk_by(|a, b| a.entry.column == b.entry.column) {
        let (mut won, mut contests) = (0.0, 0.0);
        for fold in column.chunk_by(|a, b| a.fold == b.fold) {
            let (mut positives, mut negatives) = (0.0, 0.0);
            for tied in fold.chunk_by(|a, b| a.entry.score == b.entry.score) {
                let positive: f64 =
                    tied.iter().map(|it| f64::from(it.entry.weight * it.entry.value)).sum();
                let negative =
                    tied.iter().map(|it| f64::from(it.entry.weight)).sum::<f64>() - positive;
                won += positive * (negatives + negative / 2.0);
                (positives, negatives) = (positives + positive, negatives + negative);
            }
            contests += positives * negatives;
        }
        if contests > 0.0 {
            (total, columns) = (total + won / contests, columns + 1.0);
        }
    }
    (columns > 0.0).then(|| total / columns)
}
