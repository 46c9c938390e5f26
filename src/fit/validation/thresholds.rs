//! The threshold that held-out scores suggest for each column, and the AUC of each fold.

use std::collections::BTreeSet;

use super::out_of_fold::Sampled;
use crate::error::Result;
use crate::fit::input::some_of;
use crate::fit::policy::{LEAST_OF_A_CLASS, LEAST_TO_SHARE, STANDS_OUT};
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
        match best_cut(column, LEAST_OF_A_CLASS, even_odds, |right, called, positives| {
            right / (called + positives)
        }) {
            Some(threshold) => own.push((column[0].column, threshold)),
            None => rest.extend_from_slice(column),
        }
    }
    rest.sort_by(|a, b| b.score.total_cmp(&a.score));
    let shared =
        best_cut(&rest, LEAST_TO_SHARE, even_odds, |right, called, _| 2.0 * right - called)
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
    sample: &[Sampled],
    columns: &Names,
) -> Result<Vec<Option<f64>>> {
    let (mut lacking, mut names) = (0, BTreeSet::new());
    let mut of_fold = |fold: u8| {
        let mut meter = Meter::new(Names::collect(columns.iter())?, Metric::family(true, false))?;
        for sampled in sample.iter().filter(|it| it.fold == u16::from(fold)) {
            let HeldOut { column, value, score, weight } = sampled.entry;
            meter.add(&Observation {
                column,
                score,
                weight,
                value: value.into(),
                predicted: 0.0,
                positive: value > 0.0,
                called: false,
                categories: None,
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

/// What is called positive above a threshold.
#[derive(Clone, Copy, Default)]
struct Cut {
    threshold: f32,
    /// Between the scores on its two sides.
    gap: f32,
    /// The weights of the positives and of the negatives above it, and the sums of their squares.
    weights: [f64; 2],
    squares: [f64; 2],
}

/// The cut through `entries`, in order of falling score, with the most `merit`. That is given the
/// weights of the right calls, of all calls and of all positives.
///
/// Chance could put that cut in the thick of a class. So it may move by one standard error towards
/// even odds: to those if it reaches them, and else to the widest gap on the way. F1 also rewards
/// calling everything, so a cut must pick out positives far beyond chance, and spare most negatives.
fn best_cut(
    entries: &[HeldOut],
    least: usize,
    even_odds: f32,
    merit: fn(f64, f64, f64) -> f64,
) -> Option<f32> {
    let positives = entries.iter().filter(|entry| entry.value > 0.0).count();
    if positives.min(entries.len() - positives) < least {
        return None;
    }
    let all_positive: f64 = entries.iter().map(|entry| f64::from(entry.weight * entry.value)).sum();
    let merit = |[right, wrong]: [f64; 2]| merit(right, right + wrong, all_positive);
    let cuts = cuts(entries);
    let all: f64 = entries.iter().map(|entry| f64::from(entry.weight)).sum();
    let is_telling = |cut: &&Cut| {
        let ([right, wrong], rate) = (cut.weights, all_positive / all);
        let variance =
            (cut.squares[0] + cut.squares[1]) * rate * (1.0 - rate) * (1.0 - (right + wrong) / all);
        // Half an entry less allows for a count that chance makes small and skewed.
        let excess = right - rate * (right + wrong) - all / entries.len() as f64 / 2.0;
        excess > f64::from(STANDS_OUT) * variance.sqrt()
            && (2.0 * wrong <= all - all_positive || cut.threshold >= even_odds)
    };
    let Some(best) =
        cuts.iter().filter(is_telling).max_by(|a, b| merit(a.weights).total_cmp(&merit(b.weights)))
    else {
        return Some(even_odds);
    };
    // Only the entries between two cuts tell them apart, each by the merit's slope for its class.
    let is_as_good = |cut: &Cut| {
        let step = 1e-3 * all_positive;
        let mut variance = 0.0;
        for class in 0..2 {
            let mut more = cut.weights;
            more[class] += step;
            let slope = (merit(more) - merit(cut.weights)) / step;
            variance += slope * slope * (cut.squares[class] - best.squares[class]).abs();
        }
        merit(cut.weights) >= merit(best.weights) - variance.sqrt()
    };
    let at_even_odds = cuts.iter().find(|cut| (cut.threshold - even_odds).abs() <= cut.gap / 2.0);
    if at_even_odds.is_some_and(is_as_good) {
        return Some(even_odds);
    }
    let by_gap = |a: &&Cut, b: &&Cut| {
        a.gap.total_cmp(&b.gap).then(merit(a.weights).total_cmp(&merit(b.weights)))
    };
    let between = best.threshold.min(even_odds)..=best.threshold.max(even_odds);
    let candidates = cuts.iter().filter(|cut| between.contains(&cut.threshold) && is_as_good(cut));
    candidates.max_by(by_gap).map(|cut| cut.threshold)
}

/// One between each two scores that differ.
fn cuts(entries: &[HeldOut]) -> Vec<Cut> {
    let (mut cuts, mut cut) = (Vec::new(), Cut::default());
    for pair in entries.windows(2) {
        let class = usize::from(pair[0].value <= 0.0);
        cut.weights[class] += f64::from(pair[0].weight);
        cut.squares[class] += f64::from(pair[0].weight).powi(2);
        cut.gap = pair[0].score - pair[1].score;
        cut.threshold = pair[1].score + cut.gap / 2.0;
        if cut.gap > 0.0 {
            cuts.push(cut);
        }
    }
    cuts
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
    fn a_wide_gap_far_below_a_few_positives_is_no_threshold() {
        let entry = |at: usize| HeldOut {
            column: 0,
            value: f32::from(at < 64 && at.is_multiple_of(4)),
            score: if at < 1999 { -2.0 - at as f32 / 1000.0 } else { -20.0 },
            weight: 1.0,
        };
        let threshold = thresholds(&(0..2000).map(entry).collect::<Vec<_>>(), 1, 0.0).unwrap().0[0];
        assert!(threshold > -2.1, "{threshold}");
    }

    #[test]
    fn scores_that_say_nothing_of_a_rare_class_leave_even_odds() {
        let kept = (0..100).filter(|&seed| {
            let mut random = crate::random::Random::new(seed, 0);
            let entry = |at: usize| HeldOut {
                column: 0,
                value: f32::from(random.below(60) == 0),
                score: -4.0 - at as f32 / 1e4,
                weight: 1.0,
            };
            let threshold =
                thresholds(&(0..1500).map(entry).collect::<Vec<_>>(), 1, 0.0).unwrap().0[0];
            assert!(threshold > -4.08, "{threshold} calls most rows");
            threshold == 0.0
        });
        assert!(kept.count() >= 90);
    }

    #[test]
    fn even_odds_stay_unless_another_cut_is_clearly_better() {
        let with_positives = |count: usize| {
            let entry = |at: usize| HeldOut {
                column: 0,
                value: f32::from(at < 30 || ((30..count).contains(&at) && !at.is_multiple_of(3))),
                score: 29.5 - at as f32,
                weight: 1.0,
            };
            thresholds(&(0..100).map(entry).collect::<Vec<_>>(), 1, 0.0).unwrap().0[0]
        };
        assert_eq!([with_positives(33), with_positives(60)], [0.0, -30.0]);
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
