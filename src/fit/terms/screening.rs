//! Whether a term can add anything on large data, found in a pass and before it is paid for.
//!
//! For regressions, each feature gets a z-score for its bearing on what the blend leaves
//! unexplained: one from the trained entries, and one from the held-out ones. A term can gain only
//! if the two agree. Factors of known rows can gain only if what is left of a row's entries correlates.

use super::Term;
use crate::error::Result;
use crate::fit::batches::Batches;
use crate::fit::policy::{FOLDS, LEVEL, STANDS_OUT};
use crate::fit::session::Session;
use crate::fit::validation::Pair;
use crate::kernel::{Dense, LANE, padded};
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::stream::Array;

/// Correlations are summed for up to so many members, over about so many pairs of entries.
const MOST_PAIRED: usize = 512;
const MOST_PRODUCTS: usize = 1 << 28;

/// Whether held-out entries confirm effects that the terms so far have missed, and the passes made.
pub(super) fn leaves_effects(
    session: &Session,
    side: usize,
    members: &Batches,
) -> Result<(bool, f64)> {
    let question = Question::new(side == ROWS, side == COLUMNS);
    let scores = session.blender().answer(question, &|_| true)?.scores;
    let (mut evidence, mut passes) = ([0.0; 2], 0.0);
    for batch in members.chunks(LANE) {
        let residuals = residuals(session, question, side, batch, &scores)?;
        for agreements in agreements(session, side, &residuals, batch.len())? {
            evidence.iter_mut().zip(agreements).for_each(|(sum, z)| *sum += z.max(0.0).powi(2));
        }
        passes += f64::from(side == ROWS);
    }
    // By chance each member adds a mean of 1/2 and a variance of 5/4. The 1 allows for the sum's
    // skew when they are few.
    let count = members.len() as f64;
    let chance = count / 2.0 + f64::from(STANDS_OUT) * ((1.25 * count).sqrt() + 1.0);
    // A squared z-score is about what a term gains, in units of one entry's loss.
    let negligible = LEVEL * session.prepared.entries / FOLDS as f64;
    Ok((evidence.iter().any(|&sum| sum > chance + negligible), passes))
}

/// Whether the entries of held-out members are independent, once the terms so far are taken off.
/// That can be seen only if the other side has few members.
pub(super) fn leaves_only_noise(session: &Session) -> Result<bool> {
    let prepared = session.prepared;
    let is_suited = |&side: &usize| {
        prepared.input.stores[side].is_some()
            && prepared.splits.judges_new[side]
            && prepared.input.count(1 - side) <= MOST_PAIRED
    };
    let Some(side) = SIDES.into_iter().find(is_suited) else { return Ok(false) };
    let question = Question::new(side == ROWS, side == COLUMNS);
    let scores = session.blender().answer(question, &|_| true)?.scores;
    let (folds, others) = (prepared.splits.asking(question), prepared.input.count(1 - side));
    // For each pair of the others: the sum of the gradients' products, and that of their squares.
    let mut sums = Array::<[f64; 2]>::zeroed(others * others)?;
    let (mut gradients, mut entries, mut products) = (Vec::new(), 0, 0);
    for member in 0..prepared.input.count(side) as u32 {
        gradients.clear();
        for (entry, pair) in session.held_out.pairs.of_member(side, member).take(MOST_PAIRED) {
            if folds.judging(pair.at[ROWS], pair.at[COLUMNS]) == Some(0) {
                let gradient = gradient(session, question, pair, scores[entry]);
                gradients.push((pair.at[1 - side] as usize, gradient));
            }
        }
        for (at, &(one, first)) in gradients.iter().enumerate() {
            for &(other, second) in &gradients[..at] {
                let [sum, squares] = &mut sums[one.max(other) * others + one.min(other)];
                *sum += first * second;
                *squares += (first * second).powi(2);
            }
        }
        entries += gradients.len();
        products += gradients.len().pow(2);
        if products > MOST_PRODUCTS {
            break;
        }
    }
    let met = || sums.iter().filter(|pair| pair[1] > 0.0);
    let excess: f64 = met().map(|[sum, squares]| sum * sum / squares - 1.0).sum();
    // A pair serves both of its entries, so the factors gain about twice that, over the entries.
    let luck = f64::from(STANDS_OUT) * (2.0 * met().count() as f64).sqrt();
    Ok(excess + luck < LEVEL * entries as f64)
}

/// The weighted gradient of a pair's loss at a score in the user's units.
fn gradient(session: &Session, question: Question, pair: &Pair, score: f32) -> f64 {
    let held_out = session.held_out;
    let [centre, scale] = held_out.scaling(question).of(pair.at[COLUMNS] as usize);
    let target = &pair.target([centre, scale])[..held_out.loss.target_len()];
    let at = held_out.loss.expand(target, ((score - centre) / scale).into());
    f64::from(pair.weight) * at.gradient
}

/// For each member, the z-scores of a ridge's and of a lasso's first step on held-out entries.
fn agreements(
    session: &Session,
    side: usize,
    residuals: &Dense,
    count: usize,
) -> Result<Vec<[f64; 2]>> {
    let (x, Some(all)) = (session.regressors(side), session.prepared.candidates(side)) else {
        return Ok(Vec::new());
    };
    // For each member and kind: Σ effect · held-out z, and Σ effect².
    let mut sums = vec![[[0.0; 2]; 2]; count];
    x.correlate(residuals, &mut |positions, products| {
        for (position, products) in positions.zip(products.chunks_exact(residuals.width)) {
            let spread = all.spreads.look_up(x.features[position] as usize);
            let prior = (spread * x.scales[position][0]).powi(2);
            for (sums, pair) in
                sums.iter_mut().zip(products.as_chunks::<2>().0).filter(|_| prior > 0.0)
            {
                let [trained, held_out] = pair.map(|product| product / spread);
                let sparse = trained - trained.clamp(-STANDS_OUT, STANDS_OUT);
                for (sums, effect) in sums.iter_mut().zip([trained, sparse]) {
                    let effect = f64::from(effect * prior);
                    *sums = [sums[0] + effect * f64::from(held_out), sums[1] + effect * effect];
                }
            }
        }
        session.job().check()
    })?;
    let z = |[sum, squares]: [f64; 2]| sum / squares.sqrt().max(f64::MIN_POSITIVE);
    Ok(sums.into_iter().map(|kinds| kinds.map(z)).collect())
}

/// The loss's gradients, in two lanes for each member: of its trained entries and of those that
/// the first fold holds out. Each has a sum of 0 and a length of 1.
fn residuals(
    session: &Session,
    question: Question,
    side: usize,
    members: &[u32],
    scores: &[f32],
) -> Result<Dense> {
    let (held_out, folds) = (session.held_out, session.prepared.splits.asking(question));
    let mut residuals =
        Dense::zeroed(session.prepared.input.count(side), padded(2 * members.len()))?;
    for (number, &member) in members.iter().enumerate() {
        let gradients = || {
            held_out.pairs.of_member(1 - side, member).map(|(entry, pair)| {
                let is_held_out = folds.judging(pair.at[ROWS], pair.at[COLUMNS]) == Some(0);
                let gradient = gradient(session, question, pair, scores[entry]);
                (pair.at[side] as usize, usize::from(is_held_out), gradient)
            })
        };
        let mut moments = [[0.0; 3]; 2];
        for (_, part, gradient) in gradients() {
            let [count, sum, squares] = moments[part];
            moments[part] = [count + 1.0, sum + gradient, squares + gradient * gradient];
        }
        for (row, part, gradient) in gradients() {
            let [count, sum, squares] = moments[part];
            let length = f64::max(squares - sum * sum / count, 1e-30).sqrt();
            residuals.look_up_mut(row)[2 * number + part] +=
                ((gradient - sum / count) / length) as f32;
        }
    }
    Ok(residuals)
}

/// Says that a term was found needless.
pub(super) fn note_skipped(session: &Session, term: &dyn Term) {
    session.job().note(format!(
        "the term \"{}\" was skipped, since a pass found nothing left for it; --terms can ask for it",
        term.name()
    ));
}

/// Whether terms are screened now.
pub(super) fn applies(session: &Session) -> bool {
    let prepared = session.prepared;
    prepared.plan.large && prepared.options.terms.is_empty() && !session.is_resuming()
}
