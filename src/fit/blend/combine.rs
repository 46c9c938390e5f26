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
    let (prepared, null) = (
        blender.prepared,
        blender.null().parameters.as_ref().expect("the intercepts are always fitted"),
    );
    let source = |part: &Part| blender.done[part.term].parameters.as_ref();
    let sources = recipe.parts.iter().filter_map(|part| {
        Some(Source { kind: &prepared.plan.terms[part.term].kind, part, from: source(part)? })
    });
    let (own, features): (Vec<_>, Vec<_>) = sources.partition(|source| source.kind.is_own());
    let shared_rank: usize = features.iter().map(Source::rank).sum();
    let rank =
        shared_rank + usize::from(features.iter().any(Source::is_per_column)) * null.q.rows();
    let replaced: f32 = own
        .iter()
        .filter(|own| *own.kind == TermKind::Own { on_features: false })
        .map(|own| own.part.weight)
        .sum();
    // Without any features, the factors of rows and columns are U and V themselves.
    let (own_rank, plain): (usize, _) =
        (own.iter().map(Source::rank).sum(), prepared.input.stores.iter().all(Option::is_none));
    let row_offsets = own.iter().any(|own| own.from.layout.linear[COLUMNS] > 0);
    let column_offsets =
        !own.is_empty() && null.layout.intercept && prepared.input.stores[ROWS].is_some();
    let [offsets, cancelled] = [
        usize::from(row_offsets) + usize::from(column_offsets),
        if replaced > 0.0 { rank } else { 0 },
    ];
    let layout =
        Layout { additive: offsets + cancelled + if plain { 0 } else { own_rank }, ..null.layout };
    let mut all = Combination::new(
        blender,
        null,
        &features,
        layout,
        rank + if plain { own_rank } else { 0 },
    )?;

    let (first, main) = (layout.start(Term::Additive), layout.start(Term::Main));
    let mut next = main;
    for source in &features {
        all.add_intercepts(source);
        all.add_effects(source, if source.is_per_column() { main + shared_rank } else { next });
        next += source.rank();
    }
    all.cancel_features(replaced, first + offsets..first + offsets + cancelled)?;
    let before = Array::collect(all.to.q.iter_rows().map(|q| q[0]))?;
    // Whether plain or not, the factors come right after the rest of the additive term.
    let mut next = first + offsets + cancelled;
    for source in &own {
        all.add_own(
            source,
            &before,
            [row_offsets.then_some(first), column_offsets.then_some(first + offsets - 1)],
            next,
        );
        next += source.rank();
    }
    let mut parameters = all.finish();
    if let Some(calibration) = recipe.calibration {
        parameters.restore_units(&Scaling::common(calibration), 0);
        let rows = &mut parameters.factors.sides[ROWS];
        rows.row_mut(rows.rows() - 1)[layout.linear(COLUMNS)]
            .iter_mut()
            .for_each(|value| *value *= calibration[1]);
    }
    Ok(parameters)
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
        let (features, [u, v]) = (
            self.to.features.each_ref().map(|features| features.len()),
            &mut self.to.factors.sides,
        );
        let known = self
            .to
            .q
            .iter_rows_mut()
            .zip(v.iter_rows_mut().skip(features[COLUMNS]))
            .skip(columns.start);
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
        for (side, factor) in [u, v].into_iter().enumerate().filter(|&(side, _)| {
            if side == ROWS {
                first > 0 || !self.to.layout.intercept
            } else {
                source.part.new_columns > 0.0
            }
        }) {
            let weight = if side == ROWS { 1.0 } else { source.part.new_columns };
            let own_rows = (features[side]..factor.rows() - 1).take(
                if side == ROWS && self.blender.prepared.input.stores[ROWS].is_none() {
                    usize::MAX
                } else {
                    0
                },
            );
            let places = from.features[side]
                .iter()
                .filter_map(|&feature| self.pickers[side].place(feature as usize))
                .map(|place| place as usize);
            for ((place, row), &votes) in places
                .chain(own_rows)
                .zip(from.factors.sides[side].iter_rows())
                .zip(from.votes[side].iter())
            {
                let terms = row[main.clone()].iter().zip(&scales);
                factor.look_up_mut(place)[first..]
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, (value, scale))| *sum += weight * scale * value);
                self.to.votes[side][place] = self.to.votes[side][place].max(votes);
            }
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
    ) {
        let (from, weight, main) = (source.from, source.part.weight, source.from.main());
        let (skipped, of_rows) =
            (self.to.features[ROWS].len(), of_rows.filter(|_| from.layout.linear[COLUMNS] > 0));
        let rows = self.to.factors.sides[ROWS]
            .iter_rows_mut()
            .zip(self.to.votes[ROWS].iter_mut())
            .skip(skipped);
        for (((own, votes), row), &its_votes) in
            rows.zip(from.own_rows(ROWS)).zip(from.votes[ROWS].iter())
        {
            of_rows.inspect(|&at| own[at] += weight * row[1]);
            of_columns.inspect(|&at| own[at] = 1.0);
            add(&mut own[first..], weight, &row[main.clone()]);
            *votes = its_votes.max(*votes);
        }
        let on_features = *source.kind == TermKind::Own { on_features: true };
        for (((q, from), null), features) in self
            .to
            .q
            .iter_rows_mut()
            .zip(from.q.iter_rows())
            .zip(self.null.q.iter_rows())
            .zip(features)
        {
            of_rows.inspect(|&at| q[at] = from[1]);
            q[of_columns.unwrap_or(0)] += f32::from(self.to.layout.intercept)
                * weight
                * (from[0] - if on_features { null[0] } else { *features });
            add(&mut q[first..], 1.0, &from[main.clone()]);
        }
        // A row's offset holds for new columns too.
        let v = &mut self.to.factors.sides[COLUMNS];
        of_rows.inspect(|&at| {
            v.row_mut(v.rows() - 1)[at] = self.blender.prepared.scalings[0].common[1]
        });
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
