//! Lasso paths by coordinate descent on working sets, inside Newton's method.
//!
//! Responses share their passes over the features. A feature may enter a lane only if that lane's
//! own gradient named it, so that no fold learns anything from what it holds out.

use rayon::prelude::*;

use super::lasso_steps::Lasso;
use super::regressors::Regressors;
use super::response::{Paths, Response};
use crate::error::Result;
use crate::job::Job;
use crate::kernel::{Dense, padded};
use crate::solver::settings::{LASSO_GROWTH, VIOLATORS};
use crate::stream::TopK;

/// The responses must have the same folds.
pub(crate) fn lasso_paths(x: &Regressors, responses: &[Response], job: &Job) -> Result<Paths> {
    let lassos = responses.iter().map(|response| Lasso::new(x, response));
    let (mut lassos, mut passes) = (lassos.collect::<Result<Vec<_>>>()?, 0.0);
    loop {
        let mut open = Vec::from_iter(lassos.iter_mut().filter(|lasso| !lasso.is_done));
        if open.is_empty() {
            break;
        }
        let columns = x.columns(open.iter().flat_map(|lasso| lasso.positions.iter().copied()))?;
        open.par_iter_mut().with_max_len(1).try_for_each(|lasso| lasso.solve(&columns, job))?;
        let nominated = nominate(x, &open)?;
        passes += 1.0 + columns.passes();
        let turns = open.into_par_iter().zip(nominated).with_max_len(1);
        turns.try_for_each(|(lasso, nominated)| lasso.advance(nominated))?;
    }
    Ok(Paths { paths: lassos.into_iter().map(Lasso::path).collect::<Result<_>>()?, passes })
}

/// One pass. For each lasso and lane, the features with the steepest gradients for their penalty.
fn nominate(x: &Regressors, lassos: &[&mut Lasso]) -> Result<Vec<Vec<TopK>>> {
    let lanes = lassos[0].response.lanes();
    let mut by_row = Dense::zeroed(x.rows, padded(lassos.len() * lanes))?;
    let mut best = Vec::new();
    for (number, lasso) in lassos.iter().enumerate() {
        for (row, residuals) in by_row.iter_rows_mut().zip(lasso.residuals.iter_rows()) {
            row[number * lanes..][..lanes].copy_from_slice(residuals);
        }
        let room = |lane: usize| {
            let selected = lasso.coefficients.iter_rows().filter(|row| row[lane] != 0.0).count();
            TopK::new(
                LASSO_GROWTH * selected + VIOLATORS.min(8 + lasso.response.observations.len() / 8),
            )
        };
        best.extend((0..lanes).map(room));
    }
    x.correlate(&by_row, &mut |positions, sums| {
        let scales = x.scales.read(positions.clone());
        for ((position, sums), scales) in positions.zip(sums.chunks_exact(by_row.width)).zip(scales)
        {
            for (best, sum) in best.iter_mut().zip(sums) {
                best.offer(sum.abs() * scales[0], position as u32)?;
            }
        }
        Ok(())
    })?;
    let mut best = best.into_iter();
    Ok(lassos.iter().map(|_| best.by_ref().take(lanes).collect()).collect())
}
