//! Eigenvectors of small matrices, and orthonormal bases for tall ones.

use nalgebra::{DMatrix, DVector, SymmetricEigen};

use super::dense::Dense;
use super::simd::vectorised;

/// The numbers of a matrix, column by column.
pub(crate) fn single_precision(matrix: &DMatrix<f64>) -> Vec<f32> {
    matrix.iter().map(|&value| value as f32).collect()
}

/// The eigenvalues of a symmetric matrix, largest first, and its eigenvectors as columns.
pub(crate) fn eigen(matrix: DMatrix<f64>) -> (DVector<f64>, DMatrix<f64>) {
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

/// Makes the columns orthonormal, strongest first, and zeroes those with a squared length below
/// `negligible` times the first. Returns the others' squared lengths, and the rotation used.
pub(crate) fn orthonormalise(matrix: &mut Dense, negligible: f64) -> (Vec<f64>, DMatrix<f64>) {
    let (squares, rotation) = eigen(matrix.gram(0..matrix.rows(), &|_| 1.0));
    let floor = (negligible * squares[0]).max(1e-60);
    let lengths = squares.map(|square| if square > floor { square.powf(-0.5) } else { 0.0 });
    matrix.transform(0..matrix.rows(), &(&rotation * DMatrix::from_diagonal(&lengths)));
    (squares.iter().copied().take_while(|&square| square > floor).collect(), rotation)
}

/// Makes the columns orthonormal and orthogonal to those of `basis`; returns how many are left.
pub(crate) fn remove_span(matrix: &mut Dense, basis: &Dense) -> usize {
    let size = matrix.gram(0..matrix.rows(), &|_| 1.0).amax();
    let overlap = single_precision(&-matrix.cross(basis, 0..basis.rows(), &|_| 1.0));
    vectorised!(matrix.width, |v| {
        for (row, basis) in matrix.iter_rows_mut().zip(basis.iter_rows()) {
            v.add_product(row, basis, &overlap);
        }
    });
    let rest = matrix.gram(0..matrix.rows(), &|_| 1.0).amax();
    orthonormalise(matrix, (1e-8 * size / rest).max(1e-6)).0.len()
}
