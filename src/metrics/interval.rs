//! 95% intervals. They treat entries as independent, so related rows make them too narrow.

use super::{Metric, Tally};

const Z: f64 = 1.959964;

impl Tally {
    /// `None` where the metric is undefined, or the entries are too few.
    pub fn interval(&self, metric: Metric) -> Option<[f64; 2]> {
        let value = self.get(metric)?;
        // Turns a sum of weights into the count of equal entries that is as informative.
        let count = |weight: f64| weight * self.weight / self.squared_weight;
        let (hits, all) = (self.true_positive, count(self.weight));
        let share_of = |weight: f64| wilson(value, count(weight));
        let bounds = match metric {
            Metric::Auc => auc(value, count(self.positive_weight()), count(self.negative_weight())),
            // F1 rises with the share of hits among hits and mistakes.
            Metric::F1 => {
                let judged = hits + self.false_positive + self.false_negative;
                wilson(hits / judged, count(judged)).map(|share| 2.0 * share / (1.0 + share))
            }
            Metric::Sensitivity => share_of(self.positive_weight()),
            Metric::Specificity => share_of(self.negative_weight()),
            Metric::Precision => share_of(hits + self.false_positive),
            Metric::Accuracy | Metric::WithinOneDilution | Metric::EssentialAgreement => {
                share_of(self.weight)
            }
            Metric::CategoricalAgreement | Metric::MajorErrors | Metric::VeryMajorErrors => {
                share_of(self.of_categories(metric)[1])
            }
            _ if all < 4.0 => return None,
            Metric::Rmse => self.squared_error_factors(all).map(|factor| value * factor.sqrt()),
            Metric::Mae => {
                let variance = (self.squared_error / self.weight - value * value).max(0.0);
                [-Z, Z].map(|z| (value + z * (variance / all).sqrt()).max(0.0))
            }
            // The large-sample error of log(1 - R²), for normal values.
            Metric::R2 => {
                let error = 2.0 * (value.abs().min(1.0) / all + 1.0 / (all * all)).sqrt();
                [Z, -Z].map(|z| 1.0 - (1.0 - value) * (z * error).exp())
            }
            Metric::Correlation => {
                let centre = value.clamp(-1.0, 1.0).atanh();
                [-Z, Z].map(|z| (centre + z / (all - 3.0).sqrt()).tanh())
            }
        };
        bounds.iter().all(|bound| bound.is_finite()).then_some(bounds)
    }

    /// What the mean squared error is multiplied by at each bound, by a normal rule on its log.
    fn squared_error_factors(&self, count: f64) -> [f64; 2] {
        let kurtosis = self.fourth_power_error * self.weight / self.squared_error.powi(2);
        [-Z, Z].map(|z| (z * ((kurtosis - 1.0).max(0.0) / count).sqrt()).exp())
    }
}

/// Wilson's score interval for a share.
fn wilson(share: f64, count: f64) -> [f64; 2] {
    score_interval(share, |truth| truth * (1.0 - truth) / count)
}

/// Newcombe's score interval, which has width even at an AUC of 1. Its variance is Hanley and
/// McNeil's, with the mean size of the two classes in place of each.
fn auc(auc: f64, positives: f64, negatives: f64) -> [f64; 2] {
    score_interval(auc, |truth| {
        let shape = (1.0 - truth) / (2.0 - truth) + truth / (1.0 + truth);
        let others = ((positives + negatives) / 2.0 - 1.0).max(0.0);
        truth * (1.0 - truth) * (1.0 + others * shape) / (positives * negatives)
    })
}

/// The true values in [0, 1] that lie within Z of their own standard errors from `observed`.
fn score_interval(observed: f64, variance: impl Fn(f64) -> f64) -> [f64; 2] {
    [0.0, 1.0].map(|mut outside: f64| {
        let mut inside = observed;
        for _ in 0..40 {
            let middle = (inside + outside) / 2.0;
            let is_near = (middle - observed).powi(2) <= Z * Z * variance(middle);
            *if is_near { &mut inside } else { &mut outside } = middle;
        }
        inside
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::{Category, Observation};
    use crate::random::Random;

    #[test]
    fn wilson_matches_its_closed_form() {
        let [low, high] = wilson(0.8, 10.0);
        assert!((low - 0.490162).abs() < 1e-6 && (high - 0.943318).abs() < 1e-6);
        assert!((wilson(0.0, 20.0)[1] - Z * Z / (20.0 + Z * Z)).abs() < 1e-9);
    }

    fn draw(count: usize, random: &mut Random) -> Tally {
        let (mut tally, mut scores) = (Tally::default(), [Vec::new(), Vec::new()]);
        for _ in 0..count {
            let (positive, predicted) = (random.below(3) == 0, random.normal());
            let score = (random.normal() + 1.5 * f64::from(u8::from(positive))) as f32;
            let (value, called) = (predicted + random.normal(), score > 0.8);
            tally.add(&Observation {
                column: 0,
                score,
                weight: 1.0,
                value,
                predicted,
                positive,
                called,
                categories: Some([positive, called].map(|it| Category::ALL[2 * usize::from(it)])),
            });
            scores[usize::from(positive)].push(score);
        }
        scores[0].sort_by(f32::total_cmp);
        let beaten = |score: &f32| scores[0].partition_point(|other| other < score) as f64;
        tally.concordant = scores[1].iter().map(beaten).sum();
        tally
    }

    #[test]
    fn intervals_cover_the_truth_about_95_times_in_100() {
        let mut random = Random::new(1, 0);
        let truth = draw(400_000, &mut random);
        let samples: Vec<_> = (0..1000).map(|_| draw(150, &mut random)).collect();
        for metric in Metric::ALL {
            let truth = truth.get(metric).unwrap();
            let bounds = samples.iter().map(|sample| sample.interval(metric).unwrap());
            let covered = bounds.filter(|[low, high]| (low..=high).contains(&&truth)).count();
            assert!((920..=985).contains(&covered), "{metric:?}: {covered}");
        }
    }
}
