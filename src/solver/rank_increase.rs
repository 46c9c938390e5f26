//! Adds components.
//!
//! Under a group or L1 penalty a component that is zero on both sides is a local minimum, so no
//! small step finds it. It is tried at full size instead, and kept if the objective ends lower.

use std::ops::Range;

use super::balance::balance;
use super::components::{Components, Search};
use super::design::Input;
use super::factors::Factors;
use super::info::{SolveInfo, StoppingCriteria};
use super::problem::Problem;
use super::settings::*;
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::{Dense, vectorised, zip};
use crate::objective::{COLUMNS, ROWS, Regulariser, SIDES, Term};

type Alternate = fn(&Problem, &mut Factors, StoppingCriteria) -> Result<SolveInfo>;

/// One trial of new components. Returns whether another is worth making.
pub(super) fn attempt(
    problem: &Problem,
    factors: &mut Factors,
    term: Term,
    info: &mut SolveInfo,
    tolerance: f64,
    alternate: Alternate,
) -> Result<bool> {
    let Some((pruned, room)) = with_room(problem, factors, term)? else { return Ok(false) };
    let search = Search::new(problem, &pruned, term)?;
    let target = info.objective
        * (1.0 - (ROUNDINGS_TO_CLEAR * RESOLUTION).max(TRIAL_GAIN * tolerance * tolerance));
    let (mu, promising) = match (problem.regulariser, search.selecting_side()) {
        (Regulariser::Product { mu, .. }, Some(side)) if mu > 0.0 => {
            (mu, search.largest_gradient(side)? >= HOPELESS * mu)
        }
        _ => (0.0, true),
    };
    // All at once is cheapest. Under a strong penalty it fails, where fewer or one feature may not.
    let counts = [Some(room), (room >= 8).then_some(room / 4)].into_iter().flatten();
    let mut near_miss = false;
    for count in counts.filter(|_| promising).map(Some).chain([None]) {
        let components = match (count, search.selecting_side()) {
            (Some(count), _) if !near_miss => {
                sharpened(&search, search.leading(count, ROUGH_POWER_ITERATIONS)?)
            }
            (None, Some(side)) => search.strongest_feature(side, pruned.rank() == 0)?,
            _ => continue,
        };
        let (asked, least) = (components.count, if near_miss { mu } else { HOPELESS * mu });
        if asked == 0 || (count.is_none() && components.strength < least) {
            continue;
        }
        let Some(mut trial) = with_components(problem, &search, &pruned, components)? else {
            break;
        };
        let stop = StoppingCriteria { target, ..StoppingCriteria::new(tolerance, IN_A_TRIAL) };
        let tried = alternate(problem, &mut trial, stop)?;
        balance(problem, &mut trial, None, NEGLIGIBLE)?;
        info.alternations += tried.alternations;
        if tried.objective <= target {
            let gained = trial.active[term as usize].saturating_sub(factors.active[term as usize]);
            let history = vec![tried.objective];
            info.continue_with(SolveInfo { history, alternations: 0, ..tried });
            *factors = trial;
            return Ok(gained >= asked);
        }
        near_miss |= mu > 0.0 && tried.objective - target < NEAR_MISS * problem.penalty(factors);
    }
    Ok(false)
}

/// The factors without their dying components, and how many can be added, if any can.
fn with_room(problem: &Problem, factors: &Factors, term: Term) -> Result<Option<(Factors, usize)>> {
    let layout = &problem.data.layout;
    let most = if term == Term::Main { problem.rank } else { layout.additive };
    if most == 0 {
        return Ok(None);
    }
    let mut pruned = factors.try_clone()?;
    balance(problem, &mut pruned, None, DYING)?;
    pruned.make_room(layout, problem.rank)?;
    let possible = problem.sets.iter().map(|set| set.rows_of(term).len()).fold(most, usize::min);
    let room = possible
        .min(pruned.width() - layout.start(term))
        .saturating_sub(pruned.active[term as usize]);
    Ok((room > 0).then_some((pruned, room)))
}

/// `factors` with the components added, each at half the size that least squares would give.
/// Under ridge alone it is known which can gain, and there may be none.
fn with_components(
    problem: &Problem,
    search: &Search,
    factors: &Factors,
    components: Components,
) -> Result<Option<Factors>> {
    let Components { sides: [left, right], count, .. } = components;
    let gradients = left.cross(&search.apply(ROWS, &right)?, 0..left.rows(), &|_| 1.0).diagonal();
    let ridge = match (search.term, problem.regulariser) {
        (Term::Additive, _) => problem.additive_ridge,
        _ if search.selecting_side().is_some() => 0.0,
        (_, Regulariser::Product { mu, .. }) => mu,
        (_, Regulariser::Sum([u, v])) => (u.ridge * v.ridge).sqrt(),
    };
    let gradients = gradients.map(|gradient| (gradient.abs() - ridge).max(0.0).copysign(gradient));
    if gradients.amax() == 0.0 {
        return Ok(None);
    }
    let new = [search.scaled(ROWS, left), search.scaled(COLUMNS, right)];
    let (of_rows, of_columns) =
        (mean_squares(problem, ROWS, &new[ROWS])?, mean_squares(problem, COLUMNS, &new[COLUMNS])?);
    let (mut grown, first) =
        (factors.try_clone()?, factors.coordinates(&problem.data.layout, search.term).end);
    for side in SIDES {
        let sizes = Vec::from_iter((0..count).map(|at| {
            let size =
                -0.5 * gradients[at] / (problem.data.curvature * of_rows[at] * of_columns[at]);
            let root = if size.is_finite() { size.abs().sqrt() } else { 0.0 };
            (if side == ROWS { root.copysign(size) } else { root }) as f32
        }));
        for (row, new) in grown.sides[side].iter_rows_mut().zip(new[side].iter_rows()) {
            row[first..]
                .iter_mut()
                .zip(new)
                .zip(&sizes)
                .for_each(|((value, new), size)| *value = new * size);
        }
    }
    grown.active[search.term as usize] += count;
    Ok(Some(grown))
}

/// The mean square over the entries of each coordinate of the vectors that `parameters` give.
fn mean_squares(problem: &Problem, side: usize, parameters: &Dense) -> Result<Vec<f64>> {
    let (data, width) = (problem.data, parameters.width);
    let add = |_, rows: Range<usize>, vectors: &[f32], sums: &mut [f32]| {
        let (squares, total) = sums.split_at_mut(width);
        vectorised!(width, |v| {
            for (vector, row) in vectors.chunks_exact(v.width()).zip(rows) {
                let weight = data.row_weight(side, row);
                v.add_squares(squares, weight, vector);
                total[0] += weight;
            }
        });
    };
    let sums = problem.sets[side].sum_blocks(data, Input::Change(parameters), [2, width], &add)?;
    let mut sums: Vec<f64> = sums[..=width].iter().map(|&sum| sum.into()).collect();
    data.job.cluster().sum_f64(&mut sums, Step::Other);
    Ok(sums.iter().map(|sum| sum / sums[width]).collect())
}

/// Singular vectors use every feature. This keeps the strong ones, as the penalty will.
fn sharpened(search: &Search, mut components: Components) -> Components {
    let length = |row: &[f32]| zip([row], [], |[value], []| value * value).sqrt() as f32;
    for side in SIDES.into_iter().filter(|&side| search.selects(side)) {
        let threshold =
            WEAK_FEATURE * components.sides[side].iter_rows().map(length).fold(0.0, f32::max);
        for row in components.sides[side].iter_rows_mut() {
            let kept = (1.0 - threshold / length(row)).max(0.0);
            row.iter_mut().for_each(|value| *value *= kept);
        }
    }
    components
}
