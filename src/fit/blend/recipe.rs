//! How much of each fitted term the model takes.

use super::stacking::{Stack, Weights};
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::plan::TermKind;
use crate::fit::policy::KEPT_SCORES;
use crate::fit::preprocess::Prepared;
use crate::fit::solution::{Sampled, Solution};
use crate::model::{HeldOut, TermShare};
use crate::objective::{COLUMNS, ROWS};
use crate::solver::Dataset;
use crate::stream::Array;

/// One term of the plan, with its weights.
pub(in crate::fit) struct Part {
    pub term: usize,
    pub weight: f32,
    /// For each known column, unless all have `weight`; and for new columns.
    pub by_column: Vec<f32>,
    pub new_columns: f32,
}

#[derive(Default)]
pub(in crate::fit) struct Recipe {
    pub parts: Vec<Part>,
    /// For a ranking: the intercept and slope that turn a score into log odds.
    pub calibration: Option<[f32; 2]>,
    pub shares: Vec<TermShare>,
    pub sample: Array<Sampled>,
}

/// The terms fitted so far, on all entries in the units of the blend.
pub(in crate::fit) struct Blender<'a> {
    pub prepared: &'a Prepared<'a>,
    pub data: &'a Dataset<'a>,
    /// By their positions in the plan.
    pub done: Vec<&'a Solution>,
}

/// Terms that are stacked on a base. A lasso's batches of columns count as one term.
pub(super) struct Level<'a> {
    pub kinds: Vec<&'a TermKind>,
    scores: Vec<Array<f32>>,
    choices: Vec<usize>,
    pub stack: Stack<'a>,
    pub weights: Weights,
    by_column: Vec<Weights>,
}

impl Level<'_> {
    pub fn position(&self, kind: &TermKind) -> Option<usize> {
        self.kinds.iter().position(|other| other.name() == kind.name())
    }

    /// The fraction of the base's loss that goes under `weights`.
    pub fn gain(&self, weights: &Weights) -> f64 {
        1.0 - self.stack.loss(weights) / self.stack.loss(&Weights::default()).max(f64::MIN_POSITIVE)
    }
}

impl<'a> Blender<'a> {
    pub fn fitted(&self) -> impl Iterator<Item = (usize, &'a TermKind, &'a Solution)> {
        let terms = self
            .prepared
            .plan
            .terms
            .iter()
            .zip(&self.done)
            .enumerate()
            .filter(|(_, (term, _))| !term.pilot);
        terms.map(|(position, (term, &solution))| (position, &term.kind, solution))
    }

    pub fn null(&self) -> &'a Solution {
        self.fitted().next().expect("a blend starts with the intercepts").2
    }

    /// The terms of known rows if `own`, and else those of the features, stacked on `base`.
    pub(super) fn level(&self, own: bool, base: &[f32]) -> Result<Level<'a>> {
        let (mut kinds, mut scores, mut choices) =
            (Vec::<&TermKind>::new(), Vec::<Array<f32>>::new(), Vec::new());
        let observed = &self.data.axes[ROWS].observed;
        for (_, kind, solution) in
            self.fitted().skip(1).filter(|term| term.1.is_own() == own && term.2.summary.has_scores)
        {
            if kinds.last().is_none_or(|last| last.name() != kind.name()) {
                kinds.push(kind);
                scores.push(Array::from_slice(base)?);
                choices.push(0);
            }
            let (columns, last) = (kind.columns(self.data.axes[COLUMNS].count), kinds.len() - 1);
            let entries = observed
                .paced(self.data.axes[ROWS].local.clone())
                .filter(|&entry| columns.contains(&(observed.others[entry] as usize)));
            entries
                .zip(solution.scores.paced())
                .for_each(|(entry, &score)| scores[last][entry] = score);
            choices[last] += solution.summary.choices;
        }
        let terms = Vec::from_iter(scores.iter().map(|scores| &**scores));
        let stack = Stack::new(self.data, &self.prepared.folds[usize::from(own)], base, &terms)?;
        let weights = stack.select((0..kinds.len()).collect(), &choices);
        let each_column =
            !own && self.prepared.plan.long_columns && self.prepared.folds[0].side != Some(COLUMNS);
        let by_column = if each_column && weights != Weights::default() {
            stack.by_column(&weights)
        } else {
            Vec::new()
        };
        Ok(Level { kinds, scores, choices, stack, weights, by_column })
    }

    /// Each entry's held-out score under a level.
    pub(super) fn scores(&self, level: &Level, base: &[f32]) -> Result<Array<f32>> {
        let observed = &self.data.axes[ROWS].observed;
        Array::collect(observed.paced(self.data.axes[ROWS].local.clone()).map(|entry| {
            let weights =
                level.by_column.get(observed.others[entry] as usize).unwrap_or(&level.weights);
            base[entry]
                + level
                    .scores
                    .iter()
                    .zip(weights)
                    .map(|(scores, &weight)| weight as f32 * (scores[entry] - base[entry]))
                    .sum::<f32>()
        }))
    }

    pub fn recipe(&self) -> Result<Recipe> {
        if self.prepared.plan.ranking {
            return self.ranked();
        }
        let features = self.level(false, &self.null().scores)?;
        let new_rows = self.scores(&features, &self.null().scores)?;
        let own = self.level(true, &new_rows)?;
        let with_y = (0..features.kinds.len()).filter(|&term| features.kinds[term].uses(COLUMNS));
        let new_columns = features.stack.select(with_y.collect(), &features.choices);
        let mut recipe = Recipe::default();
        for (term, kind, _) in self
            .fitted()
            .skip(1)
            .filter(|term| term.2.parameters.is_some() && term.2.summary.has_scores)
        {
            let level = if kind.is_own() { &own } else { &features };
            let Some(at) = level.position(kind) else { continue };
            let (weight, new_columns) = (
                level.weights[at] as f32,
                if kind.is_own() { 0.0 } else { new_columns[at] as f32 },
            );
            let by_column = level.by_column.iter().map(|weights| weights[at] as f32).collect();
            recipe.parts.extend((weight + new_columns > 0.0).then_some(Part {
                term,
                weight,
                by_column,
                new_columns,
            }));
        }
        recipe.shares = self.shares(|kind| {
            let level = if kind.is_own() { &own } else { &features };
            let (at, sizes) = (level.position(kind)?, level.stack.sizes(&level.weights));
            let share = sizes[at] / sizes.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            Some([level.weights[at], share, level.gain(&level.stack.fit(&[at]))])
        });
        // Thresholds serve new rows if those can be scored at all.
        recipe.sample = match self.prepared.input.stores[ROWS] {
            Some(_) => self.sample(&new_rows, 0)?,
            None => self.sample(&self.scores(&own, &new_rows)?, 1)?,
        };
        Ok(recipe)
    }

    /// A line for each term of the plan, from its weight, its share and its gain alone.
    pub(super) fn shares(&self, measure: impl Fn(&TermKind) -> Option<[f64; 3]>) -> Vec<TermShare> {
        let mut kinds = Vec::from_iter(
            self.fitted()
                .skip(1)
                .filter(|term| term.2.summary.was_tried || !term.1.is_own())
                .map(|term| term.1),
        );
        kinds.dedup_by_key(|kind| kind.name());
        let share = |kind: &TermKind| {
            let [weight, share, gain] = measure(kind).unwrap_or_default();
            TermShare {
                key: kind.key().to_owned(),
                name: kind.name().to_owned(),
                weight,
                share,
                held_out_gain: gain.max(0.0),
            }
        };
        kinds.into_iter().map(share).collect()
    }

    /// The held-out entries of evenly spaced rows, with these scores in the user's units.
    fn sample(&self, scores: &[f32], folds: usize) -> Result<Array<Sampled>> {
        let (prepared, folds, mut sample) =
            (self.prepared, &self.prepared.folds[folds], Array::<Sampled>::new());
        let stride =
            (prepared.entries * folds.fitted as f64 / folds.dealt.max(1) as f64 / KEPT_SCORES)
                .ceil()
                .max(1.0) as usize;
        for row in (0..prepared.input.count(ROWS)).step_by(stride) {
            // Other ranks' rows have no entries here, so the sum below completes the scores.
            let mut positions = self.data.axes[ROWS].observed.of(row..row + 1);
            prepared.input.for_each_entry(
                row,
                prepared.plan.missing_zero,
                |column, entry, weight| {
                    let score = positions.next().map_or(0.0, |at| {
                        prepared.scalings[0].restore(column as usize, scores[at])
                    });
                    let (fold, value) = (
                        folds.of_pair(row as u32, column),
                        prepared.labels.shown(prepared.input.entries, entry),
                    );
                    let kept = usize::from(fold) < folds.fitted
                        && sample.len() as f64 <= 2.0 * KEPT_SCORES;
                    if kept {
                        sample.push(Sampled {
                            entry: HeldOut { column, value, score, weight },
                            fold: fold.into(),
                        })
                    } else {
                        Ok(())
                    }
                },
            )?;
        }
        let mut scores: Vec<f32> = sample.iter().map(|sampled| sampled.entry.score).collect();
        self.data.job.cluster().sum_f32(&mut scores, Step::Other);
        sample.iter_mut().zip(scores).for_each(|(sampled, score)| sampled.entry.score = score);
        Ok(sample)
    }
}
