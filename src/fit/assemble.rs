//! Turns fitted parameters into a model with names.

use super::blend::{Blend, Weighing};
use super::parameters::Parameters;
use super::preprocess::Prepared;
use super::recipe::{Recipe, kept_terms};
use super::record;
use super::search::Findings;
use super::session::Session;
use super::terms::Summary;
use super::validation::{Sampled, thresholds};
use crate::error::Result;
use crate::model::{
    Coefficient, FeatureFacts, Features, Model, PairSample, SavedFindings, Side, Table, Vocabulary,
    row_marks,
};
use crate::objective::{COLUMNS, Loss, ROWS, Shape, Term};
use crate::store::Store;
use crate::stream::{Array, NameIndex, Names, Sorter};

/// What a fit came to.
pub(super) struct Outcome<'a> {
    pub parameters: Parameters,
    pub sample: &'a [Sampled],
    /// Of each term.
    pub summaries: Vec<&'a Summary>,
    pub blend: Option<(&'a Blend, Weighing)>,
}

pub(super) fn model(session: &Session, outcome: Outcome, passes: f64) -> Result<Model> {
    let (prepared, loss, parameters) =
        (session.prepared, session.held_out.loss, &outcome.parameters);
    let (input, [x, y]) = (prepared.input, prepared.input.stores);
    let weighing = outcome.blend.as_ref().map(|blend| &blend.1);
    let shape =
        parameters.layout.shape(prepared.options.rank.unwrap_or(parameters.factors.rank().max(1)));
    let assembly = Assembly { prepared, parameters, weighing, shape };
    let (mut rows, mut columns) = (assembly.side(ROWS)?, assembly.side(COLUMNS)?);
    let mut record = record::record(session, &outcome, passes);
    if let Some((blend, weighing)) = &outcome.blend {
        record.recipe =
            serde_json::json!(Recipe::of(session, blend, weighing, parameters.layout, shape));
        (rows.own_weights, columns.own_weights) =
            (own_weights(session, blend, ROWS)?, own_weights(session, blend, COLUMNS)?);
    }
    rows.training_pairs = PairSample::of(Features { x, y, covariates: None }, input.entries)?;
    let sample = by_column(prepared, outcome.sample)?;
    let scales = prepared.scalings[0]
        .by_column
        .paced()
        .zip(prepared.in_use[COLUMNS].paced())
        .filter(|pair| *pair.1 != 0);
    let marks = x
        .filter(|_| prepared.plan.blend && !rows.own.names.is_empty())
        .map_or(Ok(Array::new()), row_marks)?;
    let marks = marks.paced().zip(prepared.in_use[ROWS].paced()).filter(|pair| *pair.1 != 0);
    let mut model = Model {
        row_marks: Array::collect(marks.map(|pair| *pair.0))?,
        shape,
        loss: if prepared.plan.ranking { Loss::Logistic } else { loss },
        classes: prepared.labels.classes.clone(),
        rows,
        columns,
        thresholds: Array::new(),
        default_threshold: if prepared.plan.ranking {
            0.0
        } else {
            prepared.labels.even_odds(loss)
        },
        deciding: Default::default(),
        column_loadings: assembly.column_loadings()?,
        column_scales: Array::collect(scales.map(|pair| *pair.0))?,
        validation: Array::collect(sample.iter().map(|it| it.entry))?,
        open_ends: Array::collect(
            sample.iter().filter(|_| input.entries.intervals.is_some()).map(|it| it.open_end as i8),
        )?,
        unpredictable: Array::new(),
        findings: SavedFindings::default(),
        ratios: assembly.ratios()?,
        record,
    };
    if model.classes.is_some() {
        let names = &model.columns.own.names;
        (model.thresholds, model.default_threshold) =
            thresholds::thresholds(&model.validation, names.len(), model.default_threshold)?;
        if let Some(selection) = &mut model.record.selection {
            selection.fold_auc = thresholds::fold_auc(selection.folds, input.job, &sample, names)?;
        }
        if let Some(earlier) = prepared.earlier.as_ref().filter(|earlier| {
            earlier.loss == loss && prepared.plan.folds == 0 && prepared.options.penalties.is_none()
        }) {
            thresholds::inherit(earlier, names, &mut model.thresholds)?;
        }
    }
    record::note_outcome(prepared, &model.record, &outcome);
    let mut model =
        model.remembering(Features { x, y, covariates: input.covariates }, input.entries);
    if x.is_some() && prepared.splits.judges_new[ROWS] && !prepared.plan.ranking {
        model.find_unpredictable(input.job)?;
    }
    Ok(model)
}

/// What [`Side::own_weights`] holds.
fn own_weights(session: &Session, blend: &Blend, side: usize) -> Result<Array<f32>> {
    let has_own = |&term: &usize| {
        session.terms[term].cell().members() == Some(side)
            && blend.mean_member_weight(term).is_some()
    };
    let terms = Vec::from_iter(kept_terms(session, blend).filter(has_own));
    let members = session.prepared.in_use[side].paced().enumerate().filter(|it| *it.1 != 0);
    Array::collect(
        members.flat_map(|(member, _)| {
            terms.iter().map(move |&term| blend.member_weight(term, member))
        }),
    )
}

pub(super) fn with_findings(
    mut model: Model,
    prepared: &Prepared,
    findings: Findings,
) -> Result<Model> {
    if let Some((_, earlier)) = prepared.update() {
        return model.keep_findings_of(earlier).map(|()| model);
    }
    model.record.findings = findings.searched;
    let (Some(x), Some(all)) = (prepared.input.stores[ROWS], prepared.candidates(ROWS)) else {
        return Ok(model);
    };
    let (members, positions) = (&findings.found.members, positions(prepared, COLUMNS)?);
    let mut order = Array::collect(0..members.len())?;
    order.sort_unstable_by_key(|&at| (members[at].line.column, at));
    let mut lines = Array::collect(order.iter().map(|&at| members.look_up(at).line))?;
    lines.paced_mut().for_each(|line| line.column = positions[line.column as usize]);
    let features = Array::collect(order.iter().map(|&at| members.look_up(at).feature))?;
    let mut variances = findings.found.variances;
    variances.paced_mut().for_each(|line| line.column = positions[line.column as usize]);
    variances.sort_unstable_by_key(|line| line.column);
    model.findings = SavedFindings {
        lines,
        names: names_of(x, &features)?,
        ids: ids_of(x, features.paced().copied())?,
        variances,
        seen: Array::new(),
    };
    model.remember_changes(x, |feature| all.carriers(feature as u32) > 0)?;
    Ok(model)
}

/// The names of `features`, in their order. A store gives them only in its own.
fn names_of(store: &Store, features: &Array<u32>) -> Result<Names> {
    let (mut by_feature, mut members) = (Sorter::new(), Array::new());
    features.paced().zip(0..).try_for_each(|(&feature, line)| by_feature.push([feature, line]))?;
    by_feature.drain(|member| members.push(member))?;
    let count = members.last().map_or(0, |&[feature, _]| feature as usize + 1);
    let (mut names, mut by_line, mut ordered) = (Names::default(), Sorter::new(), Names::default());
    store.for_each_of_first_features(count, &mut |feature, name| {
        while let Some(&[_, line]) = members.get(names.len()).filter(|it| it[0] as usize == feature)
        {
            by_line.push([line, names.len() as u32])?;
            names.push(name)?;
        }
        Ok(())
    })?;
    by_line.drain(|[_, name]| ordered.push(names.get(name as usize)))?;
    Ok(ordered)
}

/// Empty if none of `features` has an ID.
fn ids_of(store: &Store, features: impl Iterator<Item = u32>) -> Result<Names> {
    let all = store.ids()?;
    let ids =
        Names::collect(features.take_while(|_| !all.is_empty()).map(|it| all.get(it as usize)))?;
    Ok(if ids.iter().all(str::is_empty) { Names::default() } else { ids })
}

/// Each row's or column's position in the model, which keeps only those in use.
fn positions(prepared: &Prepared, side: usize) -> Result<Array<u32>> {
    let mut count = 0;
    Array::collect(prepared.in_use[side].paced().map(|&used| {
        count += u32::from(used);
        count.saturating_sub(1)
    }))
}

/// The entries with their folds, by their column's position in the model and by falling score.
fn by_column(prepared: &Prepared, sample: &[Sampled]) -> Result<Vec<Sampled>> {
    let (positions, mut sample) = (positions(prepared, COLUMNS)?, sample.to_vec());
    for Sampled { entry, .. } in &mut sample {
        entry.column = positions.look_up(entry.column as usize);
    }
    sample.sort_by(|a, b| {
        a.entry.column.cmp(&b.entry.column).then(b.entry.score.total_cmp(&a.entry.score))
    });
    Ok(sample)
}

struct Assembly<'a> {
    prepared: &'a Prepared<'a>,
    parameters: &'a Parameters,
    weighing: Option<&'a Weighing>,
    shape: Shape,
}

impl Assembly<'_> {
    /// A row of parameters as a line of the model: U or V times `main`, and the other terms times
    /// `rest`. Covariates go back to their own units, and their centres into the intercept.
    fn line(&self, row: &[f32], main: f32, rest: f32) -> Vec<f32> {
        let (layout, shape) = (&self.parameters.layout, self.shape);
        let mut line =
            Vec::from_iter(row[self.parameters.main()].iter().map(|value| main * value + 0.0));
        line.resize(shape.rank, 0.0);
        let (linear, additive) =
            row[..layout.start(Term::Main)].split_at(layout.start(Term::Additive));
        line.extend(additive.iter().chain(linear).map(|value| rest * value + 0.0));
        let linear = &mut line[shape.rank + shape.additive_rank..];
        for (at, covariate) in (usize::from(shape.intercept)..)
            .zip(self.prepared.covariates.iter().flat_map(|side| &side.1))
        {
            linear[at] *= covariate.scale as f32;
            if layout.offsets().contains(&at) && shape.intercept {
                linear[0] -= linear[at] * covariate.centre as f32;
            }
        }
        line
    }

    /// The model's ratios, or none if they are all 1.
    fn ratios(&self) -> Result<Array<[f32; 4]>> {
        let Some(weighing) = self.weighing else { return Ok(Array::new()) };
        let (layout, all) = (&self.parameters.layout, &weighing.ratios);
        let mut ratios = all[self.parameters.main()].to_vec();
        ratios.resize(self.shape.rank, [1.0; 4]);
        ratios.extend(&all[layout.start(Term::Additive)..layout.start(Term::Main)]);
        ratios.extend(&all[..layout.start(Term::Additive)]);
        for (coefficients, own) in weighing.coefficients.iter().zip(weighing.coefficient_ratios) {
            ratios.push(if coefficients.is_empty() { [1.0; 4] } else { own });
        }
        if ratios.iter().all(|it| *it == [1.0; 4]) {
            Ok(Array::new())
        } else {
            Array::from_slice(&ratios)
        }
    }

    fn side(&self, side: usize) -> Result<Side> {
        let (prepared, parameters, shape) = (self.prepared, self.parameters, self.shape);
        let (store, intercept) = (prepared.input.stores[side], shape.rank + shape.additive_rank);
        let mut half = Side {
            identity: store.is_none(),
            shared: self.line(parameters.shared(side), self.weighing.is_some().into(), 1.0),
            ..Side::default()
        };
        for (at, covariate) in parameters.layout.linear(side).zip(&prepared.covariates[side].1) {
            let mut line = vec![0.0; shape.width()];
            line[intercept + at] = 1.0;
            add(
                if covariate.separate { &mut half.covariates } else { &mut half.free },
                &covariate.name,
                &line,
            )?;
            if shape.intercept && side == COLUMNS {
                half.shared[intercept] -=
                    parameters.shared(ROWS)[at] * (covariate.scale * covariate.centre) as f32;
            }
        }
        if shape.intercept && side == ROWS {
            half.shared[intercept] = 1.0;
        }
        if let Some(store) = store {
            (half.read_options, half.vocabulary) = (store.read_options(), Vocabulary::of(store)?);
            self.add_selected(side, &mut half)?;
        }
        if side == COLUMNS || parameters.own_rows(side).next().is_some() {
            self.add_own(side, &mut half)?;
        }
        Ok(half)
    }

    /// The lines that belong to single rows or columns.
    fn add_own(&self, side: usize, half: &mut Side) -> Result<()> {
        let (parameters, zeros) = (self.parameters, vec![0.0; self.parameters.factors.width()]);
        let mut rows = parameters
            .own_rows(side)
            .zip(&parameters.votes[side][parameters.features[side].len()..]);
        self.prepared.input.for_each_name(side, &mut |at, name| {
            let (row, &folds) = rows.next().unwrap_or((&zeros, &0));
            if self.prepared.in_use[side][at] == 0 {
                return Ok(());
            }
            if half.identity && row[parameters.main()].iter().any(|&value| value != 0.0) {
                let class = half.facts.len() as u32;
                half.facts.push(FeatureFacts {
                    class,
                    carriers: 1,
                    folds: folds.into(),
                    penalty_factor: 1.0,
                    spread: 1.0,
                })?;
                add(&mut half.selected, name, &self.line(row, 1.0, 0.0))?;
            }
            add(&mut half.own, name, &self.line(row, f32::from(!half.identity), 1.0))
        })
    }

    /// Each selected class, as one line that its members share.
    fn add_selected(&self, side: usize, half: &mut Side) -> Result<()> {
        let (Some(store), Some(statistics)) =
            (self.prepared.input.stores[side], &self.prepared.statistics[side])
        else {
            return Ok(());
        };
        let (parameters, all, mut members) =
            (self.parameters, &statistics.candidates, Array::new());
        let rows = parameters.features[side]
            .iter()
            .zip(parameters.factors.sides[side].iter_rows())
            .zip(parameters.votes[side].iter());
        // A blend lists only the features that it uses, some of them in coefficients alone.
        let is_used =
            |row: &[f32]| self.weighing.is_some() || row.iter().any(|&value| value != 0.0);
        let mut classes = Array::new();
        for ((&leader, row), &folds) in rows.filter(|((_, row), _)| is_used(row)) {
            classes.push([leader, half.facts.len() as u32])?;
            let each = 1.0 / (1 + all.duplicates_of(leader).len()) as f32;
            let (line, class, spread) = (
                self.line(row, each, each),
                half.facts.len() as u32,
                all.spreads.look_up(leader as usize),
            );
            let facts = FeatureFacts {
                class,
                carriers: all.carriers(leader),
                folds: folds.into(),
                penalty_factor: all.penalty_factor(leader),
                spread,
            };
            for member in [leader].into_iter().chain(all.duplicates_of(leader)) {
                members.push(member)?;
                half.facts.push(facts)?;
                half.selected.places.push(classes.len() as u32 - 1)?;
            }
            half.selected.values.extend_from_slice(&line)?;
        }
        half.selected.names = names_of(store, &members)?;
        let (free, mut numbers) =
            (NameIndex::collect(half.free.names.iter())?, vec![0; half.free.names.len()]);
        if !numbers.is_empty() {
            store.for_each_feature(&mut |feature, name| {
                free.find(name).inspect(|&line| numbers[line as usize] = feature as u32);
                Ok(())
            })?;
        }
        half.ids = ids_of(store, members.paced().copied().chain(numbers))?;
        let Some(weighing) = self.weighing.filter(|it| !it.coefficients[side].is_empty()) else {
            return Ok(());
        };
        let (positions, mut sorter) = (positions(self.prepared, 1 - side)?, Sorter::new());
        classes.sort_unstable();
        for it in weighing.coefficients[side].paced() {
            let each = it.value / (1 + all.duplicates_of(it.key).len()) as f32;
            let class = classes.run_of(it.key, |class| class[0])[0][1];
            sorter.push([class, positions[it.member as usize], each.to_bits()])?;
        }
        sorter.drain(|words| half.coefficients.push(bytemuck::cast::<_, Coefficient>(words)))
    }

    /// Y V for each column in use.
    fn column_loadings(&self) -> Result<Array<f32>> {
        let (parameters, mut loadings) = (self.parameters, Array::new());
        let mut own_rows = parameters
            .own_rows(COLUMNS)
            .take_while(|_| self.prepared.input.stores[COLUMNS].is_some());
        for (q, &used) in parameters.q.iter_rows().zip(self.prepared.in_use[COLUMNS].iter()) {
            let mut line = self.line(q, 1.0, 0.0);
            own_rows.next().inspect(|own| {
                line.iter_mut().zip(&own[parameters.main()]).for_each(|(sum, own)| *sum -= own)
            });
            loadings.extend_from_slice(&line[..usize::from(used) * self.shape.rank])?;
        }
        Ok(loadings)
    }
}

fn add(table: &mut Table, name: &str, line: &[f32]) -> Result<()> {
    table.names.push(name)?;
    table.values.extend_from_slice(line)
}
