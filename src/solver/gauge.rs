//! Changes of the factors that leave every score as it is: (U A, V A⁻ᵀ), and centred offsets.
//!
//! The alternation is slowest along exactly these directions, and they cost no pass.

use nalgebra::{DMatrix, DVector, SymmetricEigen};

use super::factors::mask;
use super::fixed::Fixed;
use super::{COLUMNS, Factors, ROWS, Task, Term};
use crate::cluster::Step;
use crate::error::Result;
use crate::kernel::vectorised;
use crate::objective::Penalty;
use crate::stream::Array;

/// A direction with less than this share of the strongest one's penalty is rounding noise.
pub(super) const NEGLIGIBLE: f64 = 1e-6;

/// The eigenvalues of a symmetric matrix, largest first, and its eigenvectors as columns.
pub(super) fn eigen(matrix: DMatrix<f64>) -> (DVector<f64>, DMatrix<f64>) {
    let (size, scale) = (matrix.nrows(), matrix.amax());
    let usable = scale > 0.0 && matrix.iter().all(|value| value.is_finite());
    let Some(found) =
        usable.then(|| SymmetricEigen::try_new(matrix / scale, 1e-14, 1000 * size)).flatten()
    else {
        return (DVector::zeros(size), DMatrix::identity(size, size));
    };
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| found.eigenvalues[b].total_cmp(&found.eigenvalues[a]));
    (found.eigenvalues.select_rows(&order) * scale, found.eigenvectors.select_columns(&order))
}

/// The identity of size `width`, with the square from `start` replaced by `block` and zeros.
fn embed(width: usize, start: usize, block: &DMatrix<f64>) -> DMatrix<f64> {
    let mut matrix = DMatrix::identity(width, width);
    matrix.view_mut((start, start), (block.nrows(), block.nrows())).fill(0.0);
    matrix.view_mut((start, start), block.shape()).copy_from(block);
    matrix
}

impl Factors {
    fn transform(&mut self, term: Term, start: usize, blocks: [&DMatrix<f64>; 2]) {
        for (side, block) in self.sides.iter_mut().zip(blocks) {
            side.transform(0..side.rows(), &embed(side.width, start, block));
        }
        self.live[term as usize] = blocks[0].ncols();
    }
}

impl Task<'_> {
    /// Lowers the penalty without changing a score, orders the directions by strength, and drops
    /// those below `negligible` times the strongest. `earlier` gets the same change.
    pub(super) fn rebalance(
        &self,
        factors: &mut Factors,
        mut earlier: Option<&mut Factors>,
        negligible: f64,
    ) -> Result<()> {
        for term in Term::BOTH {
            if factors.live[term as usize] == 0 {
                continue;
            }
            let norms = self.norms(factors);
            let (penalties, scale) = match term {
                Term::Main => {
                    (self.regulariser.penalties(&norms), self.regulariser.best_scale(&norms))
                }
                Term::Additive => ([Penalty::default(); 2], 1.0),
            };
            let [u, v] = [ROWS, COLUMNS].map(|side| self.bound(factors, term, side, penalties));
            let turn = term == Term::Additive || self.regulariser.allows_rotation();
            let [a, b] = balance(u?, v?, negligible, turn);
            let start = self.problem.layout.start(term);
            let rescale = match self.regulariser {
                crate::objective::Regulariser::Product { .. } => scale,
                crate::objective::Regulariser::Sum(_) => 1.0,
            };
            let [a, b] = [a * rescale, b / rescale];
            for factors in [Some(&mut *factors), earlier.as_deref_mut()].into_iter().flatten() {
                factors.transform(term, start, [&a, &b]);
            }
        }
        self.centre_offsets(factors);
        Ok(())
    }

    /// Puts finished factors in their canonical form.
    pub fn tidy(&self, factors: &mut Factors) -> Result<()> {
        self.rebalance(factors, None, NEGLIGIBLE)
    }

    /// Each direction's share of the penalty, the strongest first.
    pub fn strengths(&self, factors: &Factors) -> Result<Vec<f64>> {
        let mut tidied = factors.try_clone()?;
        self.tidy(&mut tidied)?;
        Ok(self
            .bound(&tidied, Term::Main, ROWS, self.penalties(&tidied))?
            .diagonal()
            .iter()
            .copied()
            .collect())
    }

    /// The factors with only their `rank` strongest directions.
    pub fn truncated(&self, factors: &Factors, rank: usize) -> Result<Factors> {
        let mut kept = factors.try_clone()?;
        self.tidy(&mut kept)?;
        let first = DMatrix::identity(kept.rank(), rank.min(kept.rank()));
        kept.transform(Term::Main, self.problem.layout.start(Term::Main), [&first; 2]);
        Ok(kept)
    }

    /// The S for which ½ tr(A' S A), plus a constant, bounds the penalty of U A and equals it at
    /// A = I. With an L1 penalty that holds for diagonal A only.
    fn bound(
        &self,
        factors: &Factors,
        term: Term,
        side: usize,
        penalties: [Penalty; 2],
    ) -> Result<DMatrix<f64>> {
        let (design, parameters) = (&self.designs[side], &factors.sides[side]);
        let places = factors.places(&self.problem.layout, term);
        let (penalty, rows) = (penalties[side], design.rows_of(term));
        let mut weights = Array::<f32>::new();
        let mut of_l1 = DVector::<f64>::zeros(places.len());
        if penalties.iter().all(|penalty| !penalty.is_zero()) {
            weights = Array::zeroed(rows.len())?;
            let (main, weights, ridges) =
                (mask(parameters.width, places.clone(), 1.0), &mut *weights, &*design.ridges);
            let values = &**parameters;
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
            for (row, &factor) in
                parameters.lines().zip(design.factors.iter()).filter(|_| penalty.l1 > 0.0)
            {
                for (sum, value) in of_l1.iter_mut().zip(&row[places.clone()]) {
                    *sum += penalty.l1 * f64::from(factor * value.abs());
                }
            }
        }
        let weights = &*weights;
        let gram = parameters.gram(rows, &|row| weights.get(row).copied().unwrap_or(1.0));
        Ok(gram.view((places.start, places.start), (places.len(), places.len()))
            + DMatrix::from_diagonal(&of_l1))
    }

    /// Moves the mean of the columns' offsets into the global coefficients, which have no ridge.
    pub(super) fn centre_offsets(&self, factors: &mut Factors) {
        let (design, in_use) = (&self.designs[COLUMNS], &*self.problem.axes[COLUMNS].in_use);
        let parameters = &mut factors.sides[COLUMNS];
        for place in self.problem.layout.offsets() {
            let used = parameters
                .lines()
                .skip(design.own.start)
                .zip(in_use)
                .filter(|(_, used)| **used != 0);
            let (count, sum) = used.fold((0.0, 0.0), |(count, sum), (own, _)| {
                (count + 1.0, sum + f64::from(own[place]))
            });
            let global = &mut parameters.row_mut(design.shared())[place];
            // Only what the global term can take after rounding may leave the offsets.
            let mean = (*global + (sum / count) as f32) - *global;
            *global += mean;
            for (own, &used) in parameters.lines_mut().skip(design.own.start).zip(in_use) {
                own[place] -= mean * f32::from(used);
            }
        }
    }

    /// Rotates each term so that the vectors of the side opposite `side` have uncorrelated places.
    /// The Hessian of the coming half-step is then nearly diagonal within each feature.
    pub(super) fn decorrelate(
        &self,
        side: usize,
        fixed: &mut Fixed,
        factors: &mut Factors,
        mut earlier: Option<&mut Factors>,
    ) {
        let problem = self.problem;
        let turns = |term: &Term| {
            factors.live[*term as usize] > 1
                && (*term == Term::Additive || self.regulariser.allows_rotation())
        };
        let terms: Vec<Term> = Term::BOTH.into_iter().filter(turns).collect();
        if terms.is_empty() {
            return;
        }
        let (mut gram, width) = (fixed.gram(self, 1 - side), factors.width());
        problem.job.cluster().sum_f64(gram.as_mut_slice(), Step::Other);
        for term in terms {
            let places = factors.places(&problem.layout, term);
            let (_, rotation) =
                eigen(gram.view((places.start, places.start), (places.len(), places.len())).into());
            fixed.transform(self, 1 - side, &embed(width, places.start, &rotation));
            for factors in [Some(&mut *factors), earlier.as_deref_mut()].into_iter().flatten() {
                factors.transform(term, places.start, [&rotation; 2]);
            }
        }
    }
}

/// The A and B with A B' = I that minimise tr(A' U A) + tr(B' V B), without the negligible
/// directions. They are scaled permutations unless they may `turn`.
fn balance(u: DMatrix<f64>, v: DMatrix<f64>, negligible: f64, turn: bool) -> [DMatrix<f64>; 2] {
    let size = u.nrows();
    let (u, (squares, directions)) = if turn {
        let (values, vectors) = eigen(v);
        let root = vectors * DMatrix::from_diagonal(&values.map(|value| value.max(0.0).sqrt()));
        let (squares, turned) = eigen(root.transpose() * &u * &root);
        (u, (squares, root * turned))
    } else {
        let squares = u.diagonal().component_mul(&v.diagonal());
        let mut order: Vec<usize> = (0..size).collect();
        order.sort_by(|&a, &b| squares[b].total_cmp(&squares[a]));
        let root = DMatrix::from_diagonal(&v.diagonal().map(f64::sqrt));
        (
            DMatrix::from_diagonal(&u.diagonal()),
            (squares.select_rows(&order), root.select_columns(&order)),
        )
    };
    let live = squares
        .iter()
        .take_while(|&&square| square > negligible * negligible * squares[0].max(0.0))
        .count();
    let power = |exponent: f64| {
        DMatrix::from_diagonal(&squares.rows(0, live).map(|square| square.powf(exponent)))
    };
    let a = directions.columns(0, live) * power(-0.25);
    let b = u * &a * power(-0.5);
    [a, b]
}
