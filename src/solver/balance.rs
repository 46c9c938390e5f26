//! Changes of basis that leave every score as it is: (U A, V A⁻ᵀ).
//!
//! The alternation is slowest along exactly these directions, and they cost no pass.

use nalgebra::{DMatrix, DVector};

use super::factors::Factors;
use super::offsets::centre_offsets;
use super::problem::Problem;
use super::settings::NEGLIGIBLE;
use crate::error::Result;
use crate::kernel::{eigen, mask, vectorised};
use crate::objective::{COLUMNS, Penalty, ROWS, Regulariser, SIDES, Term};
use crate::stream::Array;

/// The identity of size `width`, with the square from `start` replaced by `block` and zeros.
pub(super) fn embed(width: usize, start: usize, block: &DMatrix<f64>) -> DMatrix<f64> {
    let mut matrix = DMatrix::identity(width, width);
    matrix.view_mut((start, start), (block.nrows(), block.nrows())).fill(0.0);
    matrix.view_mut((start, start), block.shape()).copy_from(block);
    matrix
}

/// Multiplies a term's two factors by `blocks`, in `factors` and in `earlier`.
pub(super) fn transform(
    problem: &Problem,
    factors: &mut Factors,
    earlier: Option<&mut Factors>,
    term: Term,
    blocks: [&DMatrix<f64>; 2],
) {
    for factors in [Some(factors), earlier].into_iter().flatten() {
        for (side, block) in factors.sides.iter_mut().zip(blocks) {
            side.transform(
                0..side.rows(),
                &embed(side.width, problem.data.layout.start(term), block),
            );
        }
        factors.active[term as usize] = blocks[0].ncols();
    }
}

/// Whether a rotation of a term's components leaves the penalty as it is.
pub(super) fn may_rotate(problem: &Problem, term: Term) -> bool {
    term == Term::Additive || problem.regulariser.allows_rotation()
}

/// Lowers the penalty without changing a score, orders the components by strength, and drops
/// those below `negligible` times the strongest. `earlier` gets the same change.
pub(super) fn balance(
    problem: &Problem,
    factors: &mut Factors,
    mut earlier: Option<&mut Factors>,
    negligible: f64,
) -> Result<()> {
    for term in Term::BOTH {
        if factors.active[term as usize] == 0 {
            continue;
        }
        let (norms, regulariser) = (problem.norms(factors), problem.regulariser);
        let (penalties, scale) = match (term, regulariser) {
            (Term::Additive, _) => ([Penalty::default(); 2], 1.0),
            (Term::Main, Regulariser::Sum(penalties)) => (penalties, 1.0),
            (Term::Main, Regulariser::Product { kinds, .. }) => {
                (regulariser.penalties(&norms), Regulariser::evening_scale(kinds, &norms))
            }
        };
        let [u, v] = SIDES.map(|side| majoriser(problem, factors, term, side, penalties));
        let [a, b] = best_basis(u?, v?, negligible, may_rotate(problem, term));
        transform(problem, factors, earlier.as_deref_mut(), term, [&(a * scale), &(b / scale)]);
    }
    centre_offsets(problem.data, &problem.sets[COLUMNS], &mut factors.sides[COLUMNS]);
    Ok(())
}

/// A copy of finished factors in their canonical form.
pub(crate) fn canonicalise(problem: &Problem, factors: &Factors) -> Result<Factors> {
    let mut factors = factors.try_clone()?;
    balance(problem, &mut factors, None, NEGLIGIBLE)?;
    Ok(factors)
}

/// Each component's part of the penalty, the strongest first.
pub(crate) fn strengths(problem: &Problem, factors: &Factors) -> Result<Vec<f64>> {
    let factors = canonicalise(problem, factors)?;
    let bound = majoriser(problem, &factors, Term::Main, ROWS, problem.penalties(&factors))?;
    Ok(bound.diagonal().as_slice().to_vec())
}

/// The factors with only their `rank` strongest components.
pub(crate) fn truncated(problem: &Problem, factors: &Factors, rank: usize) -> Result<Factors> {
    let mut kept = canonicalise(problem, factors)?;
    let first = DMatrix::identity(kept.rank(), rank.min(kept.rank()));
    transform(problem, &mut kept, None, Term::Main, [&first; 2]);
    Ok(kept)
}

/// The S for which ½ tr(A' S A), plus a constant, bounds the penalty of U A and equals it at
/// A = I. With an L1 penalty that holds for diagonal A only.
fn majoriser(
    problem: &Problem,
    factors: &Factors,
    term: Term,
    side: usize,
    penalties: [Penalty; 2],
) -> Result<DMatrix<f64>> {
    let (design, parameters) = (&problem.sets[side], &factors.sides[side]);
    let (active, penalty) = (factors.coordinates(&problem.data.layout, term), penalties[side]);
    let (mut weights, mut of_l1) = (Array::<f32>::new(), DVector::<f64>::zeros(active.len()));
    if penalties.iter().all(|penalty| !penalty.is_zero()) {
        weights = Array::zeroed(design.rows_of(term).len())?;
        let (main, weights) = (mask(parameters.width, active.clone(), 1.0), &mut *weights);
        let (values, ridges) = (&**parameters, &*design.ridges);
        vectorised!(parameters.width, |v| {
            for (rows, factor) in design.groups() {
                let mut squares = 0.0;
                for row in rows.clone() {
                    squares += v.weighted_squares(v.row(values, row), &main);
                }
                for row in rows.filter(|_| squares > 0.0) {
                    weights[row] = penalty.group as f32 * factor / squares.sqrt()
                        + penalty.ridge as f32 * ridges[row];
                }
            }
        });
        let rows = parameters.iter_rows().zip(design.penalty_factors.iter());
        for (row, &factor) in rows.take_while(|_| penalty.l1 > 0.0) {
            for (sum, value) in of_l1.iter_mut().zip(&row[active.clone()]) {
                *sum += penalty.l1 * f64::from(factor * value.abs());
            }
        }
    }
    let weights = &*weights;
    let gram =
        parameters.gram(design.rows_of(term), &|row| weights.get(row).copied().unwrap_or(1.0));
    Ok(gram.view((active.start, active.start), (active.len(), active.len()))
        + DMatrix::from_diagonal(&of_l1))
}

/// The A and B with A B' = I that minimise tr(A' U A) + tr(B' V B), without the negligible
/// components. They are scaled permutations unless they may `rotate`.
fn best_basis(
    u: DMatrix<f64>,
    v: DMatrix<f64>,
    negligible: f64,
    rotate: bool,
) -> [DMatrix<f64>; 2] {
    let (u, squares, components) = if rotate {
        let (values, vectors) = eigen(v);
        let root = vectors * DMatrix::from_diagonal(&values.map(|value| value.max(0.0).sqrt()));
        let (squares, rotation) = eigen(root.transpose() * &u * &root);
        (u, squares, root * rotation)
    } else {
        let squares = u.diagonal().component_mul(&v.diagonal());
        let mut order: Vec<usize> = (0..squares.len()).collect();
        order.sort_by(|&a, &b| squares[b].total_cmp(&squares[a]));
        let root = DMatrix::from_diagonal(&v.diagonal().map(f64::sqrt));
        (
            DMatrix::from_diagonal(&u.diagonal()),
            squares.select_rows(&order),
            root.select_columns(&order),
        )
    };
    let floor = negligible * negligible * squares[0].max(0.0);
    let rank = squares.iter().take_while(|&&square| square > floor).count();
    let power = |exponent| {
        DMatrix::from_diagonal(&squares.rows(0, rank).map(|square: f64| square.powf(exponent)))
    };
    let a = components.columns(0, rank) * power(-0.25);
    let b = u * &a * power(-0.5);
    [a, b]
}
