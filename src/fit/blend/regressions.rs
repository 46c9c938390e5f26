//! Sums the weighted lassos and ridges of one side's members into one coefficient for each feature.

use super::weights::Blend;
use crate::error::Result;
use crate::fit::session::Session;
use crate::fit::terms::{Coefficient, Piece};
use crate::kernel::{Dense, LANE, padded};
use crate::solver::regression::{Regressors, RowIndex};
use crate::stream::{Array, Sorter};

/// The regressions of the members of one side, on the features of the other.
#[derive(Default)]
pub(super) struct Regressions {
    /// By member and feature, for raw values of the features.
    pub coefficients: Array<Coefficient>,
    pub intercepts: Array<f32>,
    /// For each question. All that are summed were weighed as one.
    pub weights: [f32; 4],
}

type Sorted = Sorter<[u32; 4]>;

impl Regressions {
    pub fn of(session: &Session, blend: &Blend, side: usize) -> Result<Self> {
        let (mut sum, mut sorter) = (Self::default(), Sorter::new());
        for (term, fitted) in session.done.iter().enumerate() {
            let Some(piece) = fitted.piece.as_ref().filter(|piece| !piece.intercepts.is_empty())
            else {
                continue;
            };
            if session.terms[term].cell().members() != Some(1 - side)
                || blend.weights[term] == [0.0; 4]
            {
                continue;
            }
            let weight = |member: u32| blend.member_weight(term, member as usize);
            sum.weights = blend.weights[term];
            sum.intercepts.resize(piece.intercepts.len(), 0.0)?;
            for (member, (total, own)) in
                (0..).zip(sum.intercepts.paced_mut().zip(piece.intercepts.paced()))
            {
                *total += weight(member) * own;
            }
            for it in piece.coefficients.paced() {
                push(&mut sorter, [it.member, it.key, it.votes], weight(it.member) * it.value)?;
            }
            add_ridges(session, side, piece, &weight, &mut sorter)?;
        }
        sorter.drain(|words| {
            let next: Coefficient = bytemuck::cast(words);
            *sum.intercepts.look_up_mut(next.member as usize) -=
                next.value * session.regressors(side).centre(next.key);
            match sum
                .coefficients
                .last_mut()
                .filter(|last| (last.member, last.key) == (next.member, next.key))
            {
                Some(last) => {
                    (last.value, last.votes) = (last.value + next.value, last.votes.max(next.votes))
                }
                None => sum.coefficients.push(next)?,
            }
            Ok(())
        })?;
        Ok(sum)
    }
}

fn push(sorter: &mut Sorted, [member, feature, votes]: [u32; 3], value: f32) -> Result<()> {
    if value == 0.0 { Ok(()) } else { sorter.push([member, feature, value.to_bits(), votes]) }
}

/// Turns dual coefficients into those of the features.
fn add_ridges(
    session: &Session,
    side: usize,
    piece: &Piece,
    weight: &dyn Fn(u32) -> f32,
    sorter: &mut Sorted,
) -> Result<()> {
    let (x, rows) = (session.regressors(side), session.prepared.used(side));
    let members = || {
        piece
            .duals
            .chunk_by(|a, b| a.member == b.member)
            .filter(|duals| weight(duals[0].member) > 0.0)
    };
    let mut expand =
        |x: &Regressors, batch: &[&[Coefficient]], row_of: &dyn Fn(usize, u32) -> usize| {
            session.job().check()?;
            let mut duals = Dense::zeroed(x.rows, padded(batch.len()))?;
            for (lane, own) in batch.iter().enumerate() {
                for (at, dual) in own.iter().enumerate() {
                    duals.look_up_mut(row_of(at, dual.key))[lane] +=
                        weight(dual.member) * dual.value;
                }
            }
            for (&feature, line) in x.features.paced().zip(x.coefficients(&duals)?.iter_rows()) {
                batch.iter().zip(line).try_for_each(|(own, &value)| {
                    push(sorter, [own[0].member, feature, 0], value)
                })?;
            }
            Ok(())
        };
    let count = members().count();
    let is_short = |duals: &&[Coefficient]| RowIndex::suits(duals.len(), rows, count);
    for batch in Vec::from_iter(members().filter(|duals| !is_short(duals))).chunks(2 * LANE) {
        expand(x, batch, &|_, row| row as usize)?;
    }
    if members().any(|duals| is_short(&duals)) {
        let index = x.index_rows()?;
        for duals in members().filter(is_short) {
            let cut = index.cut(&Array::collect(duals.iter().map(|dual| dual.key))?)?;
            expand(&cut, &[duals], &|at, _| at)?;
        }
    }
    Ok(())
}
