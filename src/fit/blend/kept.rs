//! The blend of an update: the earlier model's weights, matched to today's rows and columns by name.

use super::by_member::MemberWeights;
use super::weights::Blend;
use crate::error::Result;
use crate::fit::recipe::Recipe;
use crate::fit::session::Session;
use crate::fit::validation::Sampled;
use crate::model::{ABSENT, HeldOut, Model, Question};
use crate::objective::{COLUMNS, ROWS};
use crate::stream::{Array, NameIndex};

impl Blend {
    pub fn kept(session: &Session, recipe: &Recipe, earlier: &Model) -> Result<Self> {
        let weights = session
            .terms
            .iter()
            .map(|term| recipe.term(term.key()).map_or([0.0; 4], |it| it.weights));
        let [rows, columns] = [ROWS, COLUMNS].map(|side| own_lines(session, earlier, side));
        let (rows, columns) = (rows?, columns?);
        Ok(Self {
            weights: weights.collect(),
            by_member: [
                member_weights(session, recipe, earlier, COLUMNS, &columns)?,
                member_weights(session, recipe, earlier, ROWS, &rows)?,
            ],
            shifts: recipe.shifts,
            knows_rows: recipe.knows_rows,
            shares: earlier.record.terms.clone(),
            accuracy: earlier.record.questions.clone(),
            sample: sample(earlier, &columns)?,
        })
    }

    /// What the finished terms with members of `side` add to each entry, when the other side is new.
    pub fn of_members(&self, session: &Session, side: usize) -> Result<Array<f32>> {
        let question = Question::new(side == COLUMNS, side == ROWS);
        let mut sums = session.held_out.zeros(question)?;
        for (term, fitted) in session.done.iter().enumerate() {
            let has_members = session.terms[term].cell().members() == Some(side);
            let Some(effects) = fitted.effects_for(question).filter(|_| has_members) else {
                continue;
            };
            let pairs = session.held_out.pairs.list.paced().zip(effects.values.paced());
            for (sum, (pair, effect)) in sums.paced_mut().zip(pairs) {
                let own = self.member_weight(term, pair.at[side] as usize);
                *sum += self.weights[term][question as usize] * own * effect;
            }
        }
        Ok(sums)
    }
}

/// The line that each member in use had in the earlier model, or [`ABSENT`].
fn own_lines(session: &Session, earlier: &Model, side: usize) -> Result<Array<u32>> {
    let (index, mut lines) =
        (NameIndex::collect(earlier.half(side).own.names.iter())?, Array::new());
    session.prepared.input.for_each_name(side, &mut |at, name| {
        lines.push(
            index.find(name).filter(|_| session.prepared.in_use[side][at] != 0).unwrap_or(ABSENT),
        )
    })?;
    Ok(lines)
}

/// A new member gets the mean weights.
fn member_weights(
    session: &Session,
    recipe: &Recipe,
    earlier: &Model,
    side: usize,
    lines: &Array<u32>,
) -> Result<MemberWeights> {
    let (mut kept, saved) = (MemberWeights::default(), &earlier.half(side).own_weights);
    for term in &recipe.terms {
        if let Some((_, mean)) = term.by_member.filter(|it| it.0 == side) {
            kept.terms.push(
                session.terms.iter().position(|it| it.key() == term.key).unwrap_or(usize::MAX),
            );
            kept.means.push(mean);
        }
    }
    for start in lines.paced().map(|&line| line as usize * kept.means.len()) {
        saved.pace_jump();
        kept.weights
            .extend_from_slice(saved.get(start..start + kept.means.len()).unwrap_or(&kept.means))?;
    }
    Ok(kept)
}

/// The earlier fit's held-out scores, in the columns that are still there.
fn sample(earlier: &Model, lines: &Array<u32>) -> Result<Array<Sampled>> {
    let mut positions = Array::new();
    positions.resize(earlier.columns.own.names.len(), ABSENT)?;
    for (column, &line) in (0..).zip(lines.paced()).filter(|it| *it.1 != ABSENT) {
        *positions.look_up_mut(line as usize) = column;
    }
    let sampled = earlier.validation.paced().enumerate().map(|(at, entry)| Sampled {
        entry: HeldOut { column: positions.look_up(entry.column as usize), ..*entry },
        fold: 0,
        open_end: earlier.open_ends.get(at).map_or(0, |&end| end.into()),
    });
    Array::collect(sampled.filter(|it| it.entry.column != ABSENT))
}
