//! Lays the weighted terms side by side, as the components of one model.
//!
//! What a new row can use goes into U and V, and the rest into the additive term. A component's
//! lines hold its weight for one question, and the model keeps the ratios to that for the others.

use super::regressions::Regressions;
use super::weights::Blend;
use crate::error::Result;
use crate::fit::parameters::Parameters;
use crate::fit::policy::MOST_FOLDED_COLUMNS;
use crate::fit::session::Session;
use crate::fit::terms::{Cell, Coefficient, Half, Piece, Role};
use crate::kernel::{Dense, Picker, padded};
use crate::model::Question::{self, BothNew, KnownPairs, NewColumns, NewRows};
use crate::objective::{COLUMNS, Layout, ROWS, SIDES, Term};
use crate::solver::Factors;
use crate::stream::{Array, Sorter};

/// What a blend's model has beside its parameters.
#[derive(Default)]
pub(in crate::fit) struct Weighing {
    /// What multiplies each coordinate in each question.
    pub ratios: Vec<[f32; 4]>,
    /// Of each side's features for the other's members, where they are too many for a component each.
    pub coefficients: [Array<Coefficient>; 2],
    pub coefficient_ratios: [[f32; 4]; 2],
    /// Terms with their first coordinate, and the weight that the rows' lines hold.
    pub places: Vec<(usize, usize, f32)>,
}

/// A piece with its weights.
struct Part<'a> {
    piece: &'a Piece,
    cell: Cell,
    weights: [f32; 4],
    /// Its term, unless it sums several.
    term: Option<usize>,
}

struct Merger<'a> {
    session: &'a Session<'a>,
    blend: &'a Blend,
    parts: Vec<Part<'a>>,
}

/// The weight that the lines hold, and the ratio to it in each question.
fn split(cell: Cell, weights: [f32; 4]) -> (f32, [f32; 4]) {
    let answered =
        [NewRows, KnownPairs, NewColumns, BothNew].into_iter().filter(|&it| cell.answers(it));
    let held = answered.map(|it| weights[it as usize]).find(|&weight| weight > 0.0).unwrap_or(1.0);
    (held, Question::ALL.map(|it| if cell.answers(it) { weights[it as usize] / held } else { 1.0 }))
}

pub(in crate::fit) fn merge(session: &Session, blend: &Blend) -> Result<(Parameters, Weighing)> {
    let (mut weighing, mut summed) = (Weighing::default(), Vec::new());
    for side in SIDES {
        let mut regressions = Regressions::of(session, blend, side)?;
        if !regressions.intercepts.is_empty() {
            let cell =
                Cell(SIDES.map(|each| if each == side { Role::Features } else { Role::Own }));
            summed.push((as_piece(session, side, &mut regressions)?, cell, regressions.weights));
            let (held, ratios) = split(cell, regressions.weights);
            regressions.coefficients.paced_mut().for_each(|it| it.value *= held);
            (weighing.coefficients[side], weighing.coefficient_ratios[side]) =
                (regressions.coefficients, ratios);
        }
    }
    let terms = session.done.iter().enumerate().filter(|it| blend.weights[it.0] != [0.0; 4]);
    let mut parts = Vec::from_iter(terms.filter_map(|(term, fitted)| {
        let (cell, weights) = (session.terms[term].cell(), blend.weights[term]);
        Some(Part { piece: fitted.piece.as_ref()?, cell, weights, term: Some(term) })
    }));
    parts.extend(summed.iter().map(|(piece, cell, weights)| Part {
        piece,
        cell: *cell,
        weights: *weights,
        term: None,
    }));
    let parameters = Merger { session, blend, parts }.parameters(&mut weighing)?;
    Ok((parameters, weighing))
}

/// The intercepts of the regressions, and for a few columns their coefficients too, which are then
/// taken out of `regressions`. With a component for each column, U and V hold the whole model.
fn as_piece(session: &Session, side: usize, regressions: &mut Regressions) -> Result<Piece> {
    let (prepared, intercepts) = (session.prepared, &regressions.intercepts);
    if side == COLUMNS {
        let own = Half { own: intercepts.try_clone()?, ..Half::default() };
        return Ok(Piece::of_halves(1, ROWS, own, Half::constant(1.0)?));
    }
    let (layout, mut piece) = (prepared.plan.layout, Piece::default());
    if layout.intercept {
        piece.linear = Array::zeroed((intercepts.len() + 1) * layout.offsets().len())?;
        piece
            .linear
            .paced_mut()
            .step_by(layout.offsets().len())
            .zip(intercepts.paced())
            .for_each(|(to, own)| *to = *own);
    }
    if prepared.used(COLUMNS) > MOST_FOLDED_COLUMNS {
        return Ok(piece);
    }
    let coefficients = std::mem::take(&mut regressions.coefficients);
    let by_column = || coefficients.chunk_by(|a, b| a.member == b.member);
    let (features, rank) =
        (Sorter::distinct(coefficients.paced().map(|it| it.key))?, by_column().count());
    let (mut lines, mut votes) =
        (Array::zeroed(features.len() * rank)?, Array::<u8>::zeroed(features.len())?);
    let mut own = Array::zeroed(intercepts.len() * rank)?;
    for (component, column) in by_column().enumerate() {
        own[column[0].member as usize * rank + component] = 1.0;
        let mut place = 0;
        for it in column {
            place += features[place..].partition_point(|&feature| feature < it.key);
            crate::stream::pace(16 + 4 * rank);
            (lines[place * rank + component], votes[place]) =
                (it.value, votes[place].max(it.votes as u8));
        }
    }
    let halves =
        [Half { features, lines, votes, ..Half::default() }, Half { own, ..Half::default() }];
    Ok(Piece { rank, halves, ..piece })
}

impl Merger<'_> {
    fn is_in_u_and_v(&self, part: &Part) -> bool {
        let [has_x, has_y] = self.session.prepared.input.stores.map(|store| store.is_some());
        match part.cell.0 {
            [Role::Own, columns] => !has_x && (columns == Role::Features || !has_y),
            _ => has_y || part.weights[NewRows as usize] > 0.0,
        }
    }

    fn member_weight(&self, part: &Part, side: usize, member: usize) -> f32 {
        let term = part.term.filter(|_| part.cell.members() == Some(side));
        term.map_or(1.0, |term| self.blend.member_weight(term, member))
    }

    /// The intercept and the covariates' coefficients of a column, or of a new one.
    fn linear(&self, rows_are_new: bool, column: Option<usize>) -> Vec<f32> {
        let (layout, question) = (
            self.session.prepared.plan.layout,
            Question::new(rows_are_new, column.is_none()) as usize,
        );
        let mut sums = vec![0.0; layout.offsets().len()];
        if layout.intercept {
            sums[0] = f64::from(self.blend.shifts[question]);
        }
        for part in self.parts.iter().filter(|part| !part.piece.linear.is_empty()) {
            let weight = part.weights[question]
                * column.map_or(1.0, |column| self.member_weight(part, COLUMNS, column));
            let linear = part.piece.linear_of(sums.len(), column);
            for (sum, &value) in sums.iter_mut().zip(linear) {
                *sum += f64::from(weight) * f64::from(value);
            }
        }
        sums.into_iter().map(|sum| sum as f32).collect()
    }

    fn parameters(&self, weighing: &mut Weighing) -> Result<Parameters> {
        let (prepared, plain) = (self.session.prepared, self.session.prepared.plan.layout);
        // Without X every row that can be scored is a known one.
        let differs = |part: &Part| {
            !part.piece.linear.is_empty()
                && (part.weights[0] != part.weights[1] || part.weights[2] != part.weights[3])
        };
        let has_x = prepared.input.stores[ROWS].is_some();
        let shifts = [NewColumns, BothNew].map(|question| self.blend.shifts[question as usize]);
        let any_differs = self.parts.iter().any(differs) || shifts[0] != shifts[1];
        let known_linear =
            if has_x && self.blend.knows_rows && any_differs { plain.offsets().len() } else { 0 };
        let rank_of = |in_u_and_v: bool| {
            self.parts
                .iter()
                .filter(|it| self.is_in_u_and_v(it) == in_u_and_v)
                .map(|it| it.piece.rank)
                .sum::<usize>()
        };
        let layout = Layout { additive: known_linear + rank_of(false), ..plain };
        let (rank, width) = (rank_of(true), padded(layout.start(Term::Main) + rank_of(true)));
        let [rows, columns] = SIDES.map(|side| -> Result<_> {
            let listed = self
                .parts
                .iter()
                .flat_map(|part| part.piece.halves[side].features.paced().copied());
            let listed =
                Array::collect(listed.chain(weighing.coefficients[side].paced().map(|it| it.key)))?;
            let features =
                prepared.candidates(side).map_or(Ok(Array::new()), |all| all.arrange(&listed))?;
            let has_own = side == COLUMNS || self.blend.knows_rows;
            let factor = Dense::zeroed(
                features.len() + usize::from(has_own) * prepared.input.count(side) + 1,
                width,
            )?;
            let picker = Picker::new(
                prepared.candidates(side).map_or(0, |all| all.matrix.features),
                &features,
            )?;
            Ok((Array::<u8>::zeroed(factor.rows())?, features, factor, picker))
        });
        let (rows, columns) = (rows?, columns?);
        let factors = Factors { sides: [rows.2, columns.2], active: [rank, layout.additive] };
        let (pickers, q) =
            ([rows.3, columns.3], Dense::zeroed(prepared.input.count(COLUMNS), width)?);
        let mut all = Parameters {
            layout,
            features: [rows.1, columns.1],
            factors,
            votes: [rows.0, columns.0],
            q,
        };

        weighing.ratios = vec![[1.0; 4]; width];
        let mut next = [layout.start(Term::Additive) + known_linear, layout.start(Term::Main)];
        for part in self.parts.iter().filter(|part| part.piece.rank > 0) {
            let first = &mut next[usize::from(self.is_in_u_and_v(part))];
            let (held, ratios) = split(part.cell, part.weights);
            weighing.places.extend(part.term.map(|term| (term, *first, held)));
            weighing.ratios[*first..][..part.piece.rank].fill(ratios);
            for side in SIDES {
                self.add_half(
                    &mut all,
                    part,
                    side,
                    (*first, if side == ROWS { held } else { 1.0 }),
                    &pickers[side],
                );
            }
            *first += part.piece.rank;
        }
        for side in SIDES {
            for it in weighing.coefficients[side].paced().filter(|it| it.votes > 0) {
                let place = pickers[side].place(it.key as usize).unwrap_or(0) as usize;
                all.votes[side][place] = all.votes[side][place].max(it.votes as u8);
            }
        }
        let (held, ratios) = split(self.parts[0].cell, self.parts[0].weights);
        weighing.ratios[layout.linear(COLUMNS)].fill(ratios);
        let of_y = self.parts[0].piece.halves[ROWS].constant.iter();
        all.shared_mut(ROWS)[layout.linear(COLUMNS)]
            .iter_mut()
            .zip(of_y)
            .for_each(|(to, value)| *to = held * value);
        self.add_linear(&mut all, known_linear);
        self.sum_column_vectors(&mut all, &pickers[COLUMNS])?;
        Ok(all)
    }

    fn add_half(
        &self,
        all: &mut Parameters,
        part: &Part,
        side: usize,
        (first, weight): (usize, f32),
        picker: &Picker,
    ) {
        let (half, rank) = (&part.piece.halves[side], part.piece.rank);
        let put = |row: &mut [f32], weight: f32, line: &[f32]| {
            row[first..].iter_mut().zip(line).for_each(|(to, value)| *to += weight * value);
        };
        let lines = half.features.paced_beside(0, 4 * rank).zip(half.lines.chunks_exact(rank));
        for ((&feature, line), &votes) in lines.zip(half.votes.iter()) {
            let place = picker.place(feature as usize).unwrap_or(0) as usize;
            put(all.factors.sides[side].look_up_mut(place), weight, line);
            all.votes[side][place] = all.votes[side][place].max(votes);
        }
        let own_rows = all.factors.sides[side].iter_rows_mut().skip(all.features[side].len());
        let is_named = self.session.prepared.input.stores[side].is_none()
            && part.cell.0[ROWS] != Role::Own
            && side == COLUMNS;
        if is_named && !half.constant.is_empty() {
            // Without Y, a column's line of V is all that it has.
            own_rows.take(all.q.rows()).for_each(|row| put(row, weight, &half.constant));
            return;
        }
        for (member, (row, line)) in own_rows.zip(half.own.chunks_exact(rank)).enumerate() {
            put(row, weight * self.member_weight(part, side, member), line);
        }
        put(all.shared_mut(side), weight, &half.constant);
    }

    /// The intercepts serve new rows. For known rows, `count` additive coordinates hold the difference.
    fn add_linear(&self, all: &mut Parameters, count: usize) {
        let (prepared, layout) = (self.session.prepared, all.layout);
        let (has_x, first) = (prepared.input.stores[ROWS].is_some(), layout.start(Term::Additive));
        let line = |column: Option<usize>| {
            let (plain, mut line) = (self.linear(has_x, column), vec![0.0; first + count]);
            line[layout.offsets()].copy_from_slice(&plain);
            let known = self.linear(false, column).into_iter().zip(plain);
            line[first..]
                .iter_mut()
                .zip(known)
                .for_each(|(to, (known, plain))| *to = known - plain);
            line
        };
        let mut shared = line(None);
        if prepared.plan.mixed_units && prepared.input.stores[COLUMNS].is_none() {
            // A global term would round away the offsets of columns much nearer to zero than it.
            shared.fill(0.0);
        }
        let own_rows = all.factors.sides[COLUMNS].iter_rows_mut().skip(all.features[COLUMNS].len());
        for (column, own) in own_rows.take(all.q.rows()).enumerate() {
            own.iter_mut()
                .zip(line(Some(column)))
                .zip(&shared)
                .for_each(|((own, value), shared)| *own += value - shared);
        }
        all.shared_mut(COLUMNS).iter_mut().zip(shared).for_each(|(to, value)| *to += value);
        let own_rows = all.factors.sides[ROWS].iter_rows_mut().skip(all.features[ROWS].len());
        for (row, own) in
            own_rows.take(if count > 0 { prepared.input.count(ROWS) } else { 0 }).enumerate()
        {
            let values = layout
                .intercept
                .then_some(&1.0)
                .into_iter()
                .chain(prepared.covariates[ROWS].0.of(row));
            own[first..first + count].iter_mut().zip(values).for_each(|(to, &value)| *to = value);
        }
    }

    fn sum_column_vectors(&self, all: &mut Parameters, picker: &Picker) -> Result<()> {
        let (v, features) = (&all.factors.sides[COLUMNS], all.features[COLUMNS].len());
        let add = |sums: &mut [f32], scale: f32, line: &[f32]| {
            sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += scale * value)
        };
        for (q, own) in all.q.iter_rows_mut().zip(v.iter_rows().skip(features)) {
            add(q, 1.0, own);
            add(q, 1.0, v.row(v.rows() - 1));
        }
        let Some(y) = self.session.prepared.candidates(COLUMNS) else { return Ok(()) };
        y.matrix.for_each_cell(0..y.matrix.blocks.len(), |column, feature, value| {
            if let Some(place) = picker.place(feature) {
                add(all.q.look_up_mut(column), value, v.look_up(place as usize));
            }
        })
    }
}
