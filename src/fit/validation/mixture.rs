//! Empirical Bayes over a few options: what many rows or columns support is the prior of each.

const ITERATIONS: usize = 30;

/// The probability of each option, from its prior and its log likelihood.
pub(in crate::fit) fn posterior<const N: usize>(prior: &[f64; N], evidence: &[f64; N]) -> [f64; N] {
    let best = evidence.iter().copied().fold(f64::MIN, f64::max);
    let masses: [f64; N] = std::array::from_fn(|at| prior[at] * (evidence[at] - best).exp());
    let total: f64 = masses.iter().sum();
    masses.map(|mass| mass / total)
}

/// The likeliest prior, by EM. The first option stands for no effect. Two imagined members, one
/// with no effect and one with any, keep a few real ones from deciding everything.
pub(in crate::fit) fn mixture_prior<const N: usize>(evidence: &[[f64; N]]) -> [f64; N] {
    let imagined: [f64; N] =
        std::array::from_fn(|at| if at == 0 { 1.0 } else { 1.0 / (N - 1) as f64 });
    let mut prior = imagined;
    for _ in 0..ITERATIONS {
        let mut counts = imagined;
        for member in evidence {
            counts
                .iter_mut()
                .zip(posterior(&prior, member))
                .for_each(|(count, mass)| *count += mass);
        }
        prior = counts.map(|count| count / (evidence.len() + 2) as f64);
    }
    prior
}
