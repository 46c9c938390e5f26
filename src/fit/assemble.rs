//! Turns the solver's last state into a model with names.

use super::term::{State, TermFit};
use super::validation::thresholds;
use crate::error::Result;
use crate::model::{
    FeatureFacts, Features, Model, PairSample, Record, Selection, Side, Table, Vocabulary,
};
use crate::objective::{COLUMNS, ROWS, Regulariser, Shape, Term};
use crate::solver::{self, Factors, Problem, WHOLE};
use crate::stream::{Array, Names, Sorter};

pub(super) fn model(fit: &TermFit, state: &State) -> Result<Model> {
    let (prepared, labels, relaxed) =
        (fit.prepared, &fit.prepared.labels, fit.chosen_relaxation(state));
    let problem = fit.problem(state, WHOLE, state.progress.relative_mu);
    let problem = relaxed.map_or(problem, |how| how.weakened(problem));
    let mut factors = solver::canonicalise(&problem, &state.current[0])?;
    let mut record = record(fit, state, &problem, &factors)?;
    restore_origins(&problem, &mut factors);
    let shape = fit.data.layout.shape(prepared.options.rank.unwrap_or(factors.rank().max(1)));
    let assembly = Assembly { fit, state, problem, factors: &factors, shape };
    let (mut rows, columns, [x, y]) =
        (assembly.side(ROWS)?, assembly.side(COLUMNS)?, prepared.input.stores);
    rows.training_pairs =
        PairSample::of(Features { x, y, covariates: None }, prepared.input.entries)?;

    let mut count = 0;
    let position_of = Array::collect(prepared.in_use[COLUMNS].iter().map(|&used| {
        count += u32::from(used);
        count.saturating_sub(1)
    }))?;
    let sample = fit.held_out_scores(state, &position_of)?;
    let validation = Array::collect(sample.iter().map(|(entry, _)| *entry))?;
    let (mut thresholds, mut default_threshold) = (Array::new(), labels.even_odds());
    if labels.classes.is_some() {
        (thresholds, default_threshold) =
            thresholds::thresholds(&validation, count as usize, default_threshold)?;
        if let Some(selection) = &mut record.selection {
            selection.fold_auc =
                thresholds::fold_auc(selection.folds, fit.data.job, &sample, &columns.own.names)?;
        }
        if let Some(earlier) = prepared
            .earlier
            .as_ref()
            .filter(|model| model.loss == labels.loss && prepared.options.penalties.is_none())
        {
            thresholds::inherit(earlier, &columns.own.names, &mut thresholds)?;
        }
    }
    fit.note_outcome(&state.progress, factors.active == [0; 2]);
    let (loss, classes, column_loadings) =
        (labels.loss, labels.classes.clone(), assembly.column_loadings()?);
    let model = Model {
        shape,
        loss,
        classes,
        rows,
        columns,
        thresholds,
        default_threshold,
        column_loadings,
        validation,
        record,
    };
    Ok(model.remembering(
        Features { x, y, covariates: prepared.input.covariates },
        prepared.input.entries,
    ))
}

fn record(fit: &TermFit, state: &State, problem: &Problem, factors: &Factors) -> Result<Record> {
    let (prepared, data, progress, mut plan) =
        (fit.prepared, fit.data, &state.progress, fit.prepared.plan.clone());
    plan.terms[0].relaxed = fit.chosen_relaxation(state);
    // A product is reported as the sum that it is stationary for.
    let [penalty_u, penalty_v] = problem.penalties(factors);
    let in_full = Problem { regulariser: Regulariser::Sum([penalty_u, penalty_v]), ..*problem }
        .penalty(factors);
    let beyond_product = in_full - problem.penalty(factors);
    Ok(Record {
        objective: solver::loss(problem, factors)? + in_full,
        status: progress.status,
        passes: progress.passes.ceil() as u64,
        alternations: progress.alternations as u64,
        history: progress.history.iter().map(|value| value + beyond_product).collect(),
        penalty_u,
        penalty_v,
        mu: fit.term.penalty.kind().map(|_| progress.relative_mu * progress.starts[0]),
        penalty_kind: problem.regulariser.kind(usize::from(prepared.input.stores[ROWS].is_none())),
        refit: progress.chosen.refit,
        lowered_rank: progress.lowered.then_some(progress.rank),
        tau: data.tau,
        covariate_tau: if data.layout.linear[ROWS] > 0 { data.linear_tau } else { 0.0 },
        additive_ridge: if data.layout.additive > 0 { problem.additive_ridge } else { 0.0 },
        missing_zero: plan.missing_zero,
        training_rows: prepared.used(ROWS) as u64,
        training_columns: prepared.used(COLUMNS) as u64,
        training_entries: prepared.estimates.entries as u64,
        selection: (!progress.steps.is_empty()).then(|| Selection {
            folds: prepared.folds.fitted,
            held_out: prepared.folds.unit.to_owned(),
            steps: progress.steps.clone(),
            fold_auc: Vec::new(),
            chosen: progress.chosen.step,
            refit: progress.chosen.refit,
        }),
        notes: Vec::new(),
        command: prepared.options.command.clone(),
        annotation: prepared.options.annotation.clone(),
        plan: serde_json::to_value(plan).unwrap_or_default(),
    })
}

/// Moves the means of centred features into the offsets, so that the model takes raw values.
fn restore_origins(problem: &Problem, factors: &mut Factors) {
    let Some(x) = problem.data.axes[ROWS].candidates.filter(|x| !x.centres.is_empty()) else {
        return;
    };
    let (main, mut mean) = (problem.main(factors), vec![0.0; factors.rank()]);
    for (row, &feature) in factors.sides[ROWS].iter_rows().zip(problem.sets[ROWS].features.iter()) {
        let centre = f64::from(x.centre(feature));
        mean.iter_mut()
            .zip(&row[main.clone()])
            .for_each(|(sum, &value)| *sum += centre * f64::from(value));
    }
    // Only with the identity for Y are features centred, so a column's own row holds its loadings.
    for own in problem.sets[COLUMNS].own_rows(&mut factors.sides[COLUMNS]) {
        own[0] -=
            own[main.clone()].iter().zip(&mean).map(|(&v, mean)| f64::from(v) * mean).sum::<f64>()
                as f32;
    }
}

struct Assembly<'a> {
    fit: &'a TermFit<'a>,
    state: &'a State,
    problem: Problem<'a>,
    factors: &'a Factors,
    shape: Shape,
}

impl Assembly<'_> {
    /// A row of the solver as a line of the model: U or V times `multiple`, and the other terms if
    /// `with_rest`. Covariates go back to their own units, and their centres into the intercept.
    fn line(&self, row: &[f32], multiple: f32, with_rest: bool) -> Vec<f32> {
        let (layout, shape, mut line) =
            (&self.fit.data.layout, self.shape, vec![0.0; self.shape.width()]);
        line.iter_mut()
            .zip(&row[self.problem.main(self.factors)])
            .for_each(|(value, fitted)| *value = multiple * fitted + 0.0);
        if with_rest {
            let (additive, linear) = line[shape.rank..].split_at_mut(shape.additive_rank);
            additive.copy_from_slice(&row[layout.start(Term::Additive)..layout.start(Term::Main)]);
            linear.copy_from_slice(&row[..linear.len()]);
            for (at, covariate) in (usize::from(shape.intercept)..)
                .zip(self.fit.prepared.covariates.iter().flat_map(|side| &side.1))
            {
                linear[at] *= covariate.scale as f32;
                if layout.offsets().contains(&at) && shape.intercept {
                    linear[0] -= linear[at] * covariate.centre as f32;
                }
            }
        }
        line
    }

    fn side(&self, side: usize) -> Result<Side> {
        let (prepared, layout, shape) = (self.fit.prepared, &self.fit.data.layout, self.shape);
        let shared = |side: usize| self.factors.sides[side].row(self.state.sets[side].shared());
        let (store, intercept) = (prepared.input.stores[side], shape.rank + shape.additive_rank);
        let mut half = Side {
            identity: store.is_none(),
            shared: self.line(shared(side), 0.0, true),
            ..Side::default()
        };
        for (at, covariate) in layout.linear(side).zip(&prepared.covariates[side].1) {
            let mut line = vec![0.0; shape.width()];
            line[intercept + at] = 1.0;
            add(
                if covariate.separate { &mut half.covariates } else { &mut half.free },
                &covariate.name,
                &line,
            )?;
            if shape.intercept && side == COLUMNS {
                half.shared[intercept] -=
                    shared(ROWS)[at] * (covariate.scale * covariate.centre) as f32;
            }
        }
        if shape.intercept && side == ROWS {
            half.shared[intercept] = 1.0;
        }
        if let Some(store) = store {
            (half.read_options, half.vocabulary) = (store.read_options(), Vocabulary::of(store)?);
            self.add_selected(side, &mut half)?;
        }
        self.add_own(side, &mut half)?;
        Ok(half)
    }

    /// The lines that belong to single rows or columns.
    fn add_own(&self, side: usize, half: &mut Side) -> Result<()> {
        let (prepared, layout, own) =
            (self.fit.prepared, &self.fit.data.layout, &self.state.sets[side].own);
        let listed = side == COLUMNS || layout.additive > 0 || prepared.plan.append_identity[side];
        if !(listed || half.identity) {
            return Ok(());
        }
        let (zeros, mut rows) = (
            vec![0.0; self.factors.width()],
            self.factors.sides[side].iter_rows().skip(own.start).take(own.len()),
        );
        prepared.input.for_each_name(side, &mut |at, name| {
            let row = rows.next().unwrap_or(&zeros);
            if prepared.in_use[side][at] == 0 {
                return Ok(());
            }
            if half.identity && row[layout.start(Term::Main)..].iter().any(|&value| value != 0.0) {
                let (class, folds) =
                    (half.facts.len() as u32, self.folds_choosing(side, own.start + at));
                half.facts.push(FeatureFacts {
                    class,
                    carriers: 1,
                    folds,
                    penalty_factor: 1.0,
                    spread: 1.0,
                })?;
                add(&mut half.selected, name, &self.line(row, 1.0, false))?;
            }
            if listed {
                add(&mut half.own, name, &self.line(row, f32::from(!half.identity), true))
            } else {
                Ok(())
            }
        })
    }

    fn folds_choosing(&self, side: usize, row: usize) -> u32 {
        let main = self.fit.data.layout.start(Term::Main);
        self.state
            .best
            .iter()
            .filter(|fold| fold.sides[side].row(row)[main..].iter().any(|&value| value != 0.0))
            .count() as u32
    }

    /// Each selected class, as one line for each of its members.
    fn add_selected(&self, side: usize, half: &mut Side) -> Result<()> {
        let (Some(store), Some(statistics)) =
            (self.fit.prepared.input.stores[side], &self.fit.prepared.statistics[side])
        else {
            return Ok(());
        };
        let (set, all, mut by_feature) =
            (&self.state.sets[side], &statistics.candidates, Sorter::new());
        for ((row, &leader), _) in set
            .features
            .iter()
            .enumerate()
            .zip(self.problem.selected(self.factors, side))
            .filter(|pair| pair.1)
        {
            let line = self.line(
                self.factors.sides[side].row(row),
                1.0 / (1 + all.duplicates_of(leader).len()) as f32,
                false,
            );
            let facts = FeatureFacts {
                class: half.facts.len() as u32,
                carriers: all.carriers(leader),
                folds: self.folds_choosing(side, row),
                penalty_factor: set.penalty_factors[row],
                spread: statistics.spreads.look_up(leader as usize),
            };
            for member in [leader].into_iter().chain(all.duplicates_of(leader)) {
                by_feature.push([member, half.facts.len() as u32])?;
                half.facts.push(facts)?;
                half.selected.values.extend_from_slice(&line)?;
            }
        }
        // Names come in the order of the features, and are wanted in the order of the lines.
        let (mut members, mut names, mut by_line) = (Array::new(), Names::default(), Sorter::new());
        by_feature.drain(|member| members.push(member))?;
        let count = members.last().map_or(0, |&[member, _]| member as usize + 1);
        store.for_each_of_first_features(
            count,
            &mut |feature, name| match members.get(names.len()) {
                Some(&[member, line]) if member as usize == feature => {
                    by_line.push([line, names.len() as u32]).and_then(|()| names.push(name))
                }
                _ => Ok(()),
            },
        )?;
        by_line.drain(|[_, name]| half.selected.names.push(names.get(name as usize)))
    }

    /// Y V for each column in use.
    fn column_loadings(&self) -> Result<Array<f32>> {
        let (q, mut loadings) = (self.problem.vectors(self.factors, COLUMNS)?, Array::new());
        for ((column, q), _) in q
            .iter_rows()
            .enumerate()
            .zip(self.fit.prepared.in_use[COLUMNS].iter())
            .filter(|pair| *pair.1 != 0)
        {
            let mut line = self.line(q, 1.0, false);
            if self.fit.prepared.plan.append_identity[COLUMNS] {
                let own = self.factors.sides[COLUMNS]
                    .look_up(self.state.sets[COLUMNS].own.start + column);
                line.iter_mut().zip(self.line(own, 1.0, false)).for_each(|(sum, own)| *sum -= own);
            }
            loadings.extend_from_slice(&line[..self.shape.rank])?;
        }
        Ok(loadings)
    }
}

fn add(table: &mut Table, name: &str, line: &[f32]) -> Result<()> {
    table.names.push(name)?;
    table.values.extend_from_slice(line)
}
