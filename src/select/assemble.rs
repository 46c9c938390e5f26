//! Turns the solver's last state into a model with names.

use super::path;
use super::state::{Fit, State};
use super::thresholds;
use crate::error::Result;
use crate::model::{
    FeatureFacts, Features, Model, PairSample, Record, Selection, Shape, Side, Status, Table,
    Vocabulary,
};
use crate::objective::Regulariser;
use crate::solver::{ALL, COLUMNS, Factors, ROWS, Task, Term};
use crate::stream::{Array, Names, Sorter, pace_jump};

pub(super) fn model(fit: &Fit, state: &State) -> Result<Model> {
    let (setup, problem, progress) = (fit.setup, &fit.setup.problem, &state.progress);
    let mut task = fit.task(state, ALL, progress.share);
    if progress.chosen.refit {
        task.regulariser =
            task.regulariser.scaled(fit.refit_of(progress.steps.get(progress.chosen.step)).share());
    }
    let mut factors = state.current[0].try_clone()?;
    task.tidy(&mut factors)?;
    let objective = task.loss(&factors)? + task.penalties_in_full(&factors);
    let beyond_product = task.penalties_in_full(&factors) - task.penalty(&factors);
    restore_origins(&task, &mut factors);
    let shape = Shape {
        rank: fit.options.rank.unwrap_or(factors.rank().max(1)),
        additive_rank: problem.layout.additive,
        intercept: problem.layout.intercept,
        row_linear: problem.layout.linear[ROWS],
        column_linear: problem.layout.linear[COLUMNS],
    };
    let assembly = Assembly { fit, state, task, factors: &factors, shape };
    let (mut rows, columns) = (assembly.side(ROWS)?, assembly.side(COLUMNS)?);
    let [x, y] = setup.input.stores;
    rows.training_pairs = PairSample::of(Features { x, y, covariates: None }, setup.input.entries)?;

    let in_use = &problem.axes[COLUMNS].in_use;
    let mut lines = 0;
    let line_of = Array::collect(in_use.iter().map(|&used| {
        lines += u32::from(used);
        lines.saturating_sub(1)
    }))?;
    let sample = thresholds::held_out_scores(fit, state, &line_of)?;
    let validation = Array::collect(sample.iter().map(|(entry, _)| *entry))?;
    let mut default_threshold = setup.labels.even_odds();
    let (mut thresholds, mut fold_auc) = (Array::new(), Vec::new());
    if setup.labels.classes.is_some() {
        (thresholds, default_threshold) =
            thresholds::thresholds(&validation, lines as usize, default_threshold)?;
        fold_auc = thresholds::fold_auc(fit, &sample, &columns.own.names)?;
        if let Some(earlier) = setup
            .earlier
            .as_ref()
            .filter(|earlier| earlier.loss == problem.loss && fit.options.penalties.is_none())
        {
            thresholds::inherit(earlier, &columns.own.names, &mut thresholds)?;
        }
    }
    note_outcome(fit, state, &factors);
    let [penalty_u, penalty_v] = task.penalties(&factors);
    let training =
        |side: usize| problem.axes[side].in_use.iter().map(|&used| u64::from(used)).sum();
    let record = Record {
        objective,
        status: progress.status,
        passes: progress.passes.ceil() as u64,
        alternations: progress.alternations as u64,
        history: progress.history.iter().map(|value| value + beyond_product).collect(),
        penalty_u,
        penalty_v,
        mu: matches!(task.regulariser, Regulariser::Product { .. })
            .then_some(progress.share * progress.starts[0]),
        penalty_kind: task.regulariser.kind(usize::from(x.is_none())),
        refit: progress.chosen.refit,
        lowered_rank: progress.lowered.then_some(progress.rank),
        tau: problem.tau,
        covariate_tau: if shape.row_linear > 0 { problem.linear_tau } else { 0.0 },
        additive_ridge: if shape.additive_rank > 0 { task.additive_ridge } else { 0.0 },
        missing_zero: fit.options.missing_zero,
        training_rows: training(ROWS),
        training_columns: training(COLUMNS),
        training_entries: setup.estimates.entries as u64,
        selection: (!progress.steps.is_empty()).then(|| Selection {
            folds: problem.folds.fitted,
            held_out: setup.held_out.to_owned(),
            steps: progress.steps.clone(),
            fold_auc,
            chosen: progress.chosen.step,
            refit: progress.chosen.refit,
        }),
        notes: problem.job.notes(),
        command: fit.options.command.clone(),
        annotation: fit.options.annotation.clone(),
    };
    Ok(Model {
        shape,
        loss: problem.loss,
        classes: setup.labels.classes.clone(),
        rows,
        columns,
        thresholds,
        default_threshold,
        column_loadings: assembly.column_loadings()?,
        validation,
        record,
    }
    .remembering(Features { x, y, covariates: setup.input.covariates }, setup.input.entries))
}

/// Moves the means of centred features into the offsets, so that the model takes raw values.
fn restore_origins(task: &Task, factors: &mut Factors) {
    let Some(census) =
        task.problem.axes[ROWS].census.as_ref().filter(|census| !census.centres.is_empty())
    else {
        return;
    };
    let places = factors.places(&task.problem.layout, Term::Main);
    let mut mean = vec![0.0; places.len()];
    for (row, &feature) in factors.sides[ROWS].lines().zip(task.designs[ROWS].features.iter()) {
        let centre = f64::from(census.centre(feature));
        mean.iter_mut()
            .zip(&row[places.clone()])
            .for_each(|(sum, &value)| *sum += centre * f64::from(value));
    }
    // Only with the identity for Y are features centred, so a column's own row holds its loadings.
    for own in factors.sides[COLUMNS].lines_mut().take(task.designs[COLUMNS].own.end) {
        own[0] -= own[places.clone()]
            .iter()
            .zip(&mean)
            .map(|(&loading, mean)| f64::from(loading) * mean)
            .sum::<f64>() as f32;
    }
}

fn note_outcome(fit: &Fit, state: &State, factors: &Factors) {
    let (job, progress) = (fit.setup.input.job, &state.progress);
    match progress.status {
        Status::Converged => {}
        Status::Stalled => job.note("the fit did not converge: the objective stopped falling before the optimality conditions held"),
        Status::IterationLimit => job.note(format!("the fit did not converge within {} alternations; raise --max-alternations or the penalty", fit.options.max_alternations)),
    }
    let last = progress.steps.len().checked_sub(1);
    match (factors.live == [0; 2], last) {
        (true, Some(_)) => job.note("the features explain nothing that validation can confirm, so this is the intercept-only model"),
        (true, None) => job.note("the penalty leaves no feature in the model; lower it, or leave it out to have it chosen"),
        (false, Some(last)) if progress.chosen.step == last && !path::has_turned(&progress.steps) => {
            job.note("the validation loss was still falling at the last step of the path, so a weaker penalty may do better");
        }
        _ => {}
    }
}

struct Assembly<'a> {
    fit: &'a Fit<'a>,
    state: &'a State,
    task: Task<'a>,
    factors: &'a Factors,
    shape: Shape,
}

impl Assembly<'_> {
    /// A row of the solver as a line of the model: U or V times `share`, and the other terms if
    /// `with_rest`. Covariates go back to their own units, and their centres into the intercept.
    fn line(&self, row: &[f32], share: f32, with_rest: bool) -> Vec<f32> {
        let (layout, shape) = (&self.task.problem.layout, self.shape);
        let mut line = vec![0.0; shape.width()];
        for (value, fitted) in line.iter_mut().zip(&row[self.factors.places(layout, Term::Main)]) {
            *value = share * fitted + 0.0;
        }
        if with_rest {
            let (additive, linear) = line[shape.rank..].split_at_mut(shape.additive_rank);
            additive.copy_from_slice(&row[layout.start(Term::Additive)..layout.start(Term::Main)]);
            linear.copy_from_slice(&row[..linear.len()]);
            for (place, covariate) in
                (usize::from(shape.intercept)..).zip(self.fit.setup.covariates.iter().flatten())
            {
                linear[place] *= covariate.scale as f32;
                if layout.offsets().contains(&place) && shape.intercept {
                    linear[0] -= linear[place] * covariate.centre as f32;
                }
            }
        }
        line
    }

    fn side(&self, side: usize) -> Result<Side> {
        let (setup, layout, shape) = (self.fit.setup, &self.task.problem.layout, self.shape);
        let (design, parameters) = (&self.state.designs[side], &self.factors.sides[side]);
        let linear_start = shape.rank + shape.additive_rank;
        let mut half = Side { identity: setup.input.stores[side].is_none(), ..Side::default() };
        half.shared = self.line(parameters.row(design.shared()), 0.0, true);
        if shape.intercept && side == ROWS {
            half.shared[linear_start] = 1.0;
        } else if shape.intercept {
            let coefficients = self.factors.sides[ROWS].row(self.state.designs[ROWS].shared());
            for (place, covariate) in layout.linear(COLUMNS).zip(&setup.covariates[COLUMNS]) {
                half.shared[linear_start] -=
                    coefficients[place] * (covariate.scale * covariate.centre) as f32;
            }
        }
        for (place, covariate) in layout.linear(side).zip(&setup.covariates[side]) {
            let mut line = vec![0.0; shape.width()];
            line[linear_start + place] = 1.0;
            add(
                if covariate.separate { &mut half.covariates } else { &mut half.free },
                &covariate.name,
                &line,
            )?;
        }
        if let Some(store) = setup.input.stores[side] {
            (half.read_options, half.vocabulary) = (store.read_options(), Vocabulary::of(store)?);
            self.add_selected(side, &mut half)?;
        }
        let axis = &self.task.problem.axes[side];
        let listed =
            side == COLUMNS || layout.additive > 0 || self.fit.options.append_identity[side];
        let zeros = vec![0.0; parameters.width];
        let mut own_rows = parameters.lines().skip(design.own.start).take(design.own.len());
        if !(listed || half.identity) {
            return Ok(half);
        }
        setup.input.for_each_name(side, &mut |at, name| {
            let row = own_rows.next().unwrap_or(&zeros);
            if axis.in_use[at] == 0 {
                return Ok(());
            }
            if half.identity && row[layout.start(Term::Main)..].iter().any(|&value| value != 0.0) {
                let (class, folds) =
                    (half.facts.len() as u32, self.folds_choosing(side, design.own.start + at));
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
        })?;
        Ok(half)
    }

    fn folds_choosing(&self, side: usize, row: usize) -> u32 {
        let main = self.task.problem.layout.start(Term::Main);
        let chosen =
            |fold: &&Factors| fold.sides[side].row(row)[main..].iter().any(|&value| value != 0.0);
        self.state.best.iter().filter(chosen).count() as u32
    }

    /// Each selected class, as one line for each of its members.
    fn add_selected(&self, side: usize, half: &mut Side) -> Result<()> {
        let (Some(store), Some(census)) =
            (self.fit.setup.input.stores[side], &self.task.problem.axes[side].census)
        else {
            return Ok(());
        };
        let (design, mut by_feature) = (&self.state.designs[side], Sorter::new());
        for ((row, &leader), _) in design
            .features
            .iter()
            .enumerate()
            .zip(self.task.selected(self.factors, side))
            .filter(|(_, selected)| *selected)
        {
            let size = 1 + census.twins(leader).len();
            let line = self.line(self.factors.sides[side].row(row), 1.0 / size as f32, false);
            let facts = FeatureFacts {
                class: half.facts.len() as u32,
                carriers: census.carriers(leader),
                folds: self.folds_choosing(side, row),
                penalty_factor: design.factors[row],
                spread: census.spread(leader),
            };
            for member in [leader].into_iter().chain(census.twins(leader)) {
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
                    by_line.push([line, names.len() as u32])?;
                    names.push(name)
                }
                _ => Ok(()),
            },
        )?;
        by_line.drain(|[_, name]| half.selected.names.push(names.get(name as usize)))
    }

    /// Y V for each column in use.
    fn column_loadings(&self) -> Result<Array<f32>> {
        let (problem, design) = (self.task.problem, &self.state.designs[COLUMNS]);
        let (vectors, mut loadings) = (self.task.vectors(self.factors, COLUMNS)?, Array::new());
        for ((column, vector), _) in vectors
            .lines()
            .enumerate()
            .zip(problem.axes[COLUMNS].in_use.iter())
            .filter(|(_, used)| **used != 0)
        {
            let mut line = self.line(vector, 1.0, false);
            if self.fit.options.append_identity[COLUMNS] {
                pace_jump();
                let own = self.line(
                    self.factors.sides[COLUMNS].row(design.own.start + column),
                    1.0,
                    false,
                );
                line.iter_mut().zip(own).for_each(|(sum, own)| *sum -= own);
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
