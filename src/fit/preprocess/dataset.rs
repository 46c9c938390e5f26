//! The solver's view of the data, for one term.

use super::intercepts::Estimates;
use super::scaling::Scaling;
use super::statistics::presence_factor;
use super::{Prepared, offset_ridges};
use crate::error::Result;
use crate::fit::plan::{Rescaling, TermKind, TermPlan};
use crate::fit::validation::Folds;
use crate::kernel::LANE;
use crate::objective::{COLUMNS, Loss, ROWS};
use crate::solver::{Axis, Dataset, Observed};
use crate::stream::Array;

/// What the terms before it decide about a term.
pub(in crate::fit) struct Context {
    pub loss: Loss,
    /// The weight of a positive against an unlisted pair.
    pub positive_weight: f32,
    /// Multiples of the weights of each column's entries, if any.
    pub column_weights: Vec<f32>,
    /// A part of each entry's score that the term adds to, if any.
    pub bases: Array<f32>,
}

impl Context {
    pub fn plain(loss: Loss) -> Self {
        Self { loss, positive_weight: 1.0, column_weights: Vec::new(), bases: Array::new() }
    }
}

impl Prepared<'_> {
    pub fn folds_for(&self, kind: &TermKind) -> &Folds {
        &self.folds[usize::from(kind.is_own())]
    }

    /// Whether a term of known rows keeps the columns' offsets of the features. Fitting them again
    /// would leak, since the features' held-out scores have seen each column's other entries.
    pub fn adds_to_features(&self, kind: &TermKind) -> bool {
        *kind == TermKind::Own { on_features: true } && self.input.stores[ROWS].is_some()
    }

    /// Y V ties the columns to one unit.
    pub fn scaling_for(&self, kind: &TermKind) -> &Scaling {
        &self.scalings[usize::from(kind.uses(COLUMNS))]
    }

    /// The data, and the best constant score on it.
    pub fn dataset(&self, term: &TermPlan, context: Context) -> Result<(Dataset<'_>, f64)> {
        let (input, plan, kind, folds) =
            (self.input, &self.plan, &term.kind, self.folds_for(&term.kind));
        let ranges = [0..input.count(ROWS), kind.columns(input.count(COLUMNS))];
        let mut by_row = self.observe(kind, &context)?;
        by_row.bases = context.bases;
        let first = ranges[COLUMNS].start as u32;
        let by_column = by_row
            .transposed(ranges[COLUMNS].len(), |row, column| folds.of_pair(row, first + column))?;
        let axis = |side: usize, observed| Axis {
            count: ranges[side].len(),
            local: if side == ROWS { self.local.clone() } else { 0..ranges[side].len() },
            observed,
            in_use: &self.in_use[side][ranges[side].clone()],
            parts: folds.of_side(side).get(ranges[side].clone()).unwrap_or_default(),
            candidates: self.candidates(side).filter(|_| kind.uses(side)),
            identity: if kind.uses(side) { self.identity(side) } else { Some((1.0, 1.0)) },
            linear: if kind.is_own() { &self.own_linear[side] } else { &self.covariates[side].0 },
            method: term.methods[side],
        };
        let (scaling, columns) = (self.scaling_for(kind), &self.columns[ranges[COLUMNS].clone()]);
        let estimates = Estimates::of(context.loss, columns, |column| {
            scaling.of(ranges[COLUMNS].start + column)
        });
        // Standardised columns have equal means by construction, which says nothing of their offsets.
        let tau = if plan.rescaling == Rescaling::ByColumn && !kind.uses(COLUMNS) {
            estimates.least_tau()
        } else {
            estimates.tau(self.statistics[ROWS].as_ref())
        };
        let mut data = Dataset {
            job: input.job,
            loss: context.loss,
            implicit_zeros: plan.implicit_zeros,
            entries: input.job.cluster().sum(by_row.len() as f64) as usize,
            axes: [axis(ROWS, by_row), axis(COLUMNS, by_column)],
            layout: term.layout,
            tau: if term.layout.intercept { tau } else { 0.0 },
            linear_tau: estimates.linear_tau(term.layout.linear[ROWS]),
            row_tau: None,
            curvature: estimates.curvature,
            null_loss: estimates.null_loss,
            seed: self.options.seed,
        };
        let constant = if self.adds_to_features(kind) { 0.0 } else { estimates.constant };
        if kind.is_own() && term.layout.linear[COLUMNS] > 0 {
            let ridges = offset_ridges::estimate(&data, constant)?;
            data.row_tau = Some(ridges[ROWS]);
            data.tau = match plan.rescaling {
                _ if self.adds_to_features(kind) => data.curvature,
                Rescaling::ByColumn => data.tau,
                Rescaling::None | Rescaling::Centred => ridges[COLUMNS],
            };
        }
        if data.is_tall(LANE) {
            data.axes[COLUMNS].observed.cool()?;
        }
        Ok((data, constant))
    }

    /// The p_f and the multiple of the ridge of a side's identity, if it has one.
    fn identity(&self, side: usize) -> Option<(f32, f32)> {
        let (plan, multiple) = (&self.plan, self.plan.identity_penalty);
        // The p_f of a feature that one row has.
        let factor = if plan.scaled_features {
            presence_factor((self.used(side) as f64).powf(-0.5), plan.weighted_ridge)
        } else {
            1.0
        };
        match self.input.stores[side] {
            None => Some((1.0, 1.0)),
            Some(_) => {
                plan.append_identity[side].then_some(((multiple * factor) as f32, multiple as f32))
            }
        }
    }

    /// This rank's entries in the term's columns, as targets with their folds.
    fn observe(&self, kind: &TermKind, context: &Context) -> Result<Observed> {
        let (entries, plan, rows) = (self.input.entries, &self.plan, self.local.clone());
        let (columns, folds, scaling) =
            (kind.columns(entries.column_count), self.folds_for(kind), self.scaling_for(kind));
        let unlisted = plan.missing_zero && !plan.implicit_zeros;
        let weighted = entries.weights.is_some()
            || context.positive_weight != 1.0
            || !context.column_weights.is_empty();
        let listed = (entries.offsets[rows.end] - entries.offsets[rows.start]) as usize;
        let count = if unlisted {
            rows.len() * columns.len()
        } else {
            listed * columns.len() / entries.column_count
        };
        let mut observed = Observed::with_capacity(count, context.loss.target_len(), weighted)?;
        for row in rows {
            self.input.job.check()?;
            let mut previous = None;
            self.input.for_each_entry(row, unlisted, |column, entry, weight| {
                // A pair takes the place of one zero, so only its first copy counts.
                if !columns.contains(&(column as usize))
                    || (plan.implicit_zeros && previous.replace(column) == Some(column))
                {
                    return Ok(());
                }
                let label = scaling.apply(column as usize, self.labels.label(entries, entry));
                let of_column = context.column_weights.get(column as usize).unwrap_or(&1.0);
                let weight = weighted.then_some(
                    weight * of_column * if label.positive { context.positive_weight } else { 1.0 },
                );
                let (pair, fold) = (
                    [row as u32, column - columns.start as u32],
                    folds.of_pair(row as u32, column),
                );
                context.loss.with_target(label, |target| observed.push(pair, target, weight, fold))
            })?;
        }
        observed.end_rows(entries.row_count())?;
        Ok(observed)
    }
}
