//! Stacking: the weights, none negative, of those candidates that earn their place.

use crate::fit::policy::SIGNIFICANT;
use crate::fit::validation::Points;

/// Drops the weakest candidate until each of the rest gains clearly beside the others.
///
/// A candidate's gain in standard errors is half of its weight's z-score, and folds that judge each
/// other inflate both by √2. So each faces a one-sided 5% test, and all together one of about 1%.
pub(super) fn select(points: &Points) -> Vec<f64> {
    let none = vec![0.0; points.candidates];
    let mut kept = Vec::from_iter(0..points.candidates);
    let mut weights = vec![1.0 / points.candidates.max(1) as f64; points.candidates];
    loop {
        weights = points.fit(&kept, &weights);
        kept.retain(|&candidate| weights[candidate] > 0.0);
        let losses = points.losses(&weights);
        let evidence = |&candidate: &usize| {
            let rest = Vec::from_iter(kept.iter().copied().filter(|&other| other != candidate));
            let without = points.losses(&points.fit(&rest, &weights));
            (points.evidence(&losses, &without), candidate)
        };
        match kept.iter().map(evidence).min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((z, weakest)) if z <= SIGNIFICANT / 2f64.sqrt() => {
                kept.retain(|&it| it != weakest)
            }
            _ if points.evidence(&losses, &points.losses(&none)) > SIGNIFICANT => return weights,
            _ => return none,
        }
    }
}
