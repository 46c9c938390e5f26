//! Folds the weighted terms into one set of parameters.
//!
//! All terms of the features are linear in x, so they become components of one U and V. The lasso
//! and the ridge share one component for each column. What only known rows get becomes components
//! of the additive term, so that a new row's scores are those of the features alone.

use std::ops::Range;

use super::recipe::{Blender, Part, Recipe};
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::plan::TermKind;
use crate::fit::preprocess::Scaling;
use crate::fit::solution::Parameters;
use crate::kernel::{Dense, Picker, padded};
use crate::objective::{COLUMNS, Layout, ROWS, SIDES, Term};
use crate::solver::Factors;
use crate::stream::Array;

struct Source<'a> {
    kind: &'a TermKind,
    part: &'a Part,
    from: &'a Parameters,
}

impl Source<'_> {
    fn weight(&self, column: usize) -> f32 {
        self.part.by_column.get(column).copied().unwrap_or(self.part.weight)
    }

    fn is_per_column(&self) -> bool {
        matches!(self.kind, TermKind::Sparse(_) | TermKind::Dense)
    }

    /// How many components of its own it takes.
    fn rank(&self) -> usize {
        if self.is_per_column() || *self.kind == TermKind::Main(COLUMNS) {
            0
        } else {
            self.from.factors.rank()
        }
    }
}

struct Combination<'a> {
    blender: &'a Blender<'a>,
    null: &'a Parameters,
    to: Parameters,
    pickers: [Picker; 2],
}

/// `target += scale · source`, as far as both reach.
fn add(target: &mut [f32], scale: f32, source: &[f32]) {
    target.iter_mut().zip(source).for_each(|(sum, value)| *sum += scale * value);
}

pub(in crate::fit) fn combine(blender: &Blender, recipe: &Recipe) -> Result<Parameters> {
    let null = blender.null().parameters.as_ref().expect("the intercepts are always fitted");
    let sources = recipe.parts.iter().filter_map(|part| {
        let from = blender.done[part.term].parameters.as_ref()?;
        Some(Source { kind: &blender.prepared.plan.terms[part.term].kind, part, from })
    });
    let (own, features): (Vec<_>, Vec<_>) = sources.partition(|source| source.kind.is_own());
    let places = Places::new(blender, null, &features, &own);
    let mut all = Combination::new(blender, null, &features, places.layout, places.rank)?;
    let mut next = places.layout.start(Term::Main);
    for source in &features {
        all.add_intercepts(source);
        all.add_effects(source, if source.is_per_column() { places.per_column } else { next });
        next += source.rank();
    }
    all.cancel_features(places.replaced, places.cancelled.clone())?;
    let before = Array::collect(all.to.q.iter_rows().map(|q| q[0]))?;
    let mut next = places.cancelled.end;
    for source in &own {
        all.add_own(source, &before, places.offsets, next)?;
        next += source.rank();
    }
    let mut parameters = all.finish();
    if let Some(calibration) = recipe.calibration {
        parameters.restore_units(&Scaling::common(calibration), 0);
        let rows = &mut parameters.factors.sides[ROWS];
        let shared = &mut rows.row_mut(rows.rows() - 1)[places.layout.linear(COLUMNS)];
        shared.iter_mut().for_each(|value| *value *= calibration[1]);
    }
    Ok(parameters)
}

/// The coordinates that the terms get. The known rows' factors come right after `cancelled`.
struct Places {
    layout: Layout,
    rank: usize,
    /// The first of the components that belong to one column each.
    per_column: usize,
    /// Of the known rows' offsets, and of what those rows change in the columns' offsets.
    offsets: [Option<usize>; 2],
    /// The fraction of the features' effects that known rows do without, and where it is taken away.
    replaced: f32,
    cancelled: Range<usize>,
}

impl Places {
    fn new(blender: &Blender, null: &Parameters, features: &[Source], own: &[Source]) -> Self {
        let stores = blender.prepared.input.stores;
        let [shared_rank, own_rank] =
            [features, own].map(|sources| sources.iter().map(Source::rank).sum::<usize>());
        let rank =
            shared_rank + usize::from(features.iter().any(Source::is_per_column)) * null.q.rows();
        let replacing = own.iter().filter(|own| *own.kind == TermKind::Own { on_features: false });
        let replaced: f32 = replacing.map(|own| own.part.weight).sum();
        let of_rows = own.iter().any(|own| own.from.layout.linear[COLUMNS] > 0);
        let of_columns = !own.is_empty() && null.layout.intercept && stores[ROWS].is_some();
        let first = null.layout.start(Term::Additive);
        let after = first + usize::from(of_rows) + usize::from(of_columns);
        let cancelled = after..after + if replaced > 0.0 { rank } else { 0 };
        // Without any features, the factors of rows and columns are U and V themselves.
        let as_main = if stores.iter().all(Option::is_none) { own_rank } else { 0 };
        let layout = Layout { additive: cancelled.end - first + own_rank - as_main, ..null.layout };
        Self {
            layout,
            rank: rank + as_main,
            per_column: layout.start(Term::Main) + shared_rank,
            offsets: [of_rows.then_some(first), of_columns.then(|| after - 1)],
            replaced,
            cancelled,
        }
    }
}

impl<'a> Combination<'a> {
    /// The intercepts alone, with room for the features of `sources`.
    fn new(
        blender: &'a Blender<'a>,
        null: &'a Parameters,
        sources: &[Source],
        layout: Layout,
        rank: usize,
    ) -> Result<Self> {
        let (prepared, width, kept) = (
            blender.prepared,
            padded(layout.start(Term::Main) + rank),
            null.layout.start(Term::Additive),
        );
        let [rows, columns] = SIDES.map(|side| -> Result<_> {
            let used =
                sources.iter().filter(|source| side == ROWS || source.part.new_columns > 0.0);
            let listed = Array::collect(
                used.flat_map(|source| source.from.features[side].paced().copied()),
            )?;
            let features =
                prepared.candidates(side).map_or(Ok(Array::new()), |all| all.arrange(&listed))?;
            let has_own =
                side == COLUMNS || layout.additive > 0 || prepared.input.stores[side].is_none();
            let mut factor = Dense::zeroed(
                features.len() + usize::from(has_own) * prepared.input.count(side) + 1,
                width,
            )?;
            factor.row_mut(factor.rows() - 1)[..kept].copy_from_slice(&null.shared(side)[..kept]);
            let picker = Picker::new(
                prepared.candidates(side).map_or(0, |all| all.matrix.features),
                &features,
            )?;
            Ok((Array::zeroed(factor.rows())?, features, factor, picker))
        });
        let (rows, columns, q) = (rows?, columns?, null.q.with_width(width)?);
        let factors = Factors { sides: [rows.2, columns.2], active: [rank, layout.additive] };
        let to = Parameters {
            layout,
            features: [rows.1, columns.1],
            factors,
            votes: [rows.0, columns.0],
            q,
        };
        Ok(Self { blender, null, to, pickers: [rows.3, columns.3] })
    }

    /// A term moves the intercepts and the covariates' coefficients, since features have means.
    fn add_intercepts(&mut self, source: &Source) {
        let (columns, layout, null) =
            (source.kind.columns(self.to.q.rows()), self.to.layout, self.null);
        let pairs = self
            .to
            .q
            .iter_rows_mut()
            .zip(null.q.iter_rows())
            .skip(columns.start)
            .zip(source.from.q.iter_rows());
        for (((to, null), from), column) in pairs.zip(columns) {
            layout.offsets().for_each(|at| to[at] += source.weight(column) * (from[at] - null[at]));
        }
        for (side, weight, coordinates) in [
            (ROWS, source.part.weight, layout.linear(COLUMNS)),
            (COLUMNS, source.part.new_columns, layout.offsets()),
        ] {
            let factor = &mut self.to.factors.sides[side];
            let shared = factor.row_mut(factor.rows() - 1);
            coordinates.for_each(|at| {
                shared[at] += weight * (source.from.shared(side)[at] - null.shared(side)[at])
            });
        }
    }

    /// Adds a term's U and V, from the coordinate `first` on.
    fn add_effects(&mut self, source: &Source, first: usize) {
        let (from, main, columns) =
            (source.from, source.from.main(), source.kind.columns(self.to.q.rows()));
        // A main effect of Y meets the 1 that every row has for the intercept.
        let first = if *source.kind == TermKind::Main(COLUMNS) { 0 } else { first + columns.start };
        let mut scales = vec![1.0; main.len()];
        let own_rows = self.to.factors.sides[COLUMNS].iter_rows_mut();
        let own_rows = own_rows.skip(self.to.features[COLUMNS].len());
        let known = self.to.q.iter_rows_mut().zip(own_rows).skip(columns.start);
        for (at, ((q, own), from)) in known.zip(from.q.iter_rows()).enumerate() {
            let weight = source.weight(columns.start + at);
            if source.is_per_column() {
                (scales[at], q[first + at]) = (weight * from[main.start + at], 1.0);
            } else {
                add(&mut q[first..], weight, &from[main.clone()]);
                // Until the end, an own row holds what Y gives its column.
                add(&mut own[first..], source.part.new_columns, &from[main.clone()]);
            }
        }
        if first > 0 || !self.to.layout.intercept {
            self.add_lines(ROWS, from, first, &scales);
        }
        if source.part.new_columns > 0.0 {
            self.add_lines(COLUMNS, from, first, &vec![source.part.new_columns; main.len()]);
        }
    }

    /// Adds the lines of a term's U or V, with a scale for each component.
    fn add_lines(&mut self, side: usize, from: &Parameters, first: usize, scales: &[f32]) {
        let (factor, picker) = (&mut self.to.factors.sides[side], &self.pickers[side]);
        let is_identity = side == ROWS && self.blender.prepared.input.stores[ROWS].is_none();
        let own_rows = (self.to.features[side].len()..factor.rows() - 1).filter(|_| is_identity);
        let places = from.features[side].iter().filter_map(|&at| picker.place(at as usize));
        let places = places.map(|place| place as usize).chain(own_rows);
        for ((place, row), &votes) in
            places.zip(from.factors.sides[side].iter_rows()).zip(from.votes[side].iter())
        {
            let sums = factor.look_up_mut(place)[first..].iter_mut();
            sums.zip(&row[from.main()]).zip(scales).for_each(|((sum, x), scale)| *sum += scale * x);
            self.to.votes[side][place] = self.to.votes[side][place].max(votes);
        }
    }

    /// For known rows and columns, takes `fraction` of the features' effects away again.
    fn cancel_features(&mut self, fraction: f32, coordinates: Range<usize>) -> Result<()> {
        let (main, features) = (
            self.to.main().start..self.to.main().start + coordinates.len(),
            self.to.features[ROWS].len(),
        );
        if coordinates.is_empty() {
            return Ok(());
        }
        let (prepared, u) = (self.blender.prepared, &self.to.factors.sides[ROWS]);
        let mut vectors = Dense::zeroed(prepared.input.count(ROWS), u.width)?;
        if let Some(x) = prepared.candidates(ROWS) {
            x.matrix.for_each_cell(x.blocks.clone(), |row, feature, value| {
                self.pickers[ROWS].place(feature).inspect(|&place| {
                    add(vectors.look_up_mut(row), value, u.look_up(place as usize))
                });
            })?;
            prepared.input.job.cluster().sum_f32(&mut vectors, Step::Other);
        }
        for (own, vector) in
            self.to.factors.sides[ROWS].iter_rows_mut().skip(features).zip(vectors.iter_rows())
        {
            coordinates
                .clone()
                .zip(main.clone())
                .for_each(|(to, from)| own[to] = -fraction * (own[from] + vector[from]));
        }
        self.to.q.iter_rows_mut().for_each(|q| q.copy_within(main.clone(), coordinates.start));
        Ok(())
    }

    /// Adds a term of the known rows: their offsets and the change of the columns' in the two
    /// coordinates `offsets`, and their factors from `first` on. `features` are the offsets before.
    fn add_own(
        &mut self,
        source: &Source,
        features: &[f32],
        [of_rows, of_columns]: [Option<usize>; 2],
        first: usize,
    ) -> Result<()> {
        let (from, weight, main) = (source.from, source.part.weight, source.from.main());
        let (prepared, of_rows) =
            (self.blender.prepared, of_rows.filter(|_| from.layout.linear[COLUMNS] > 0));
        let (adds, [row_effects, column_effects]) =
            (prepared.adds_to_features(source.kind), self.blender.main_effects()?);
        let rows = self.to.factors.sides[ROWS].iter_rows_mut().zip(self.to.votes[ROWS].iter_mut());
        let rows = rows.skip(self.to.features[ROWS].len()).zip(from.own_rows(ROWS));
        for (at, ((own, votes), row)) in rows.enumerate() {
            let offset = row[1] + if adds { 0.0 } else { row_effects[at] };
            of_rows.inspect(|&at| own[at] += weight * offset);
            of_columns.inspect(|&at| own[at] = 1.0);
            add(&mut own[first..], weight, &row[main.clone()]);
            *votes = from.votes[ROWS][at].max(*votes);
        }
        for (column, (q, from)) in self.to.q.iter_rows_mut().zip(from.q.iter_rows()).enumerate() {
            let before = match adds {
                true => prepared.scalings[0].of(column)[0],
                false => features[column] - column_effects[column],
            };
            of_rows.inspect(|&at| q[at] = from[1]);
            q[of_columns.unwrap_or(0)] +=
                f32::from(self.to.layout.intercept) * weight * (from[0] - before);
            add(&mut q[first..], 1.0, &from[main.clone()]);
        }
        // A row's offset holds for new columns too.
        let v = &mut self.to.factors.sides[COLUMNS];
        of_rows.inspect(|&at| v.row_mut(v.rows() - 1)[at] = prepared.scalings[0].common[1]);
        Ok(())
    }

    /// Gives each known column as its own row what Y and the shared row leave of its vector.
    fn finish(mut self) -> Parameters {
        let (shared, data) = (self.to.shared(COLUMNS).to_vec(), self.to.layout.linear(COLUMNS));
        let own_rows =
            self.to.factors.sides[COLUMNS].iter_rows_mut().skip(self.to.features[COLUMNS].len());
        for (own, q) in own_rows.zip(self.to.q.iter_rows()) {
            own.iter_mut()
                .zip(q)
                .zip(&shared)
                .for_each(|((own, q), shared)| *own = q - *own - shared);
            own[data.clone()].fill(0.0);
        }
        self.to
    }
}
