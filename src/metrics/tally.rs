//! The running sums from which every metric follows.

use super::Metric;

/// How a laboratory reports a result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Category {
    Susceptible,
    Intermediate,
    Resistant,
}

impl Category {
    pub const ALL: [Self; 3] = [Self::Susceptible, Self::Intermediate, Self::Resistant];

    pub fn letter(self) -> &'static str {
        ["S", "I", "R"][self as usize]
    }
}

/// One scored entry.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    pub column: u32,
    pub score: f32,
    pub weight: f32,
    /// The observed value, and the model's prediction on the same scale.
    pub value: f64,
    pub predicted: f64,
    /// With two classes: whether the entry is positive, and whether the model calls it so.
    pub positive: bool,
    pub called: bool,
    /// With breakpoints: the observed category and the predicted one, if both can be told.
    pub categories: Option<[Category; 2]>,
}

/// All but the two counts are weighted.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Tally {
    pub entries: u64,
    pub positives: u64,
    pub weight: f64,
    pub squared_weight: f64,
    pub true_positive: f64,
    pub false_positive: f64,
    pub true_negative: f64,
    pub false_negative: f64,
    /// The pairs of a positive and a negative entry that are in the right order. Set by `Meter`.
    pub concordant: f64,
    /// By observed category, and then by the predicted one.
    categories: [[f64; 3]; 3],
    absolute_error: f64,
    within_one_dilution: f64,
    pub squared_error: f64,
    pub fourth_power_error: f64,
    // Sums about running means, which stay exact where raw sums of squares would cancel.
    mean_value: f64,
    mean_predicted: f64,
    pub value_scatter: f64,
    predicted_scatter: f64,
    joint_scatter: f64,
}

impl Tally {
    pub fn add(&mut self, entry: &Observation) {
        let weight = f64::from(entry.weight);
        self.entries += 1;
        self.positives += u64::from(entry.positive);
        if weight == 0.0 {
            return;
        }
        self.weight += weight;
        self.squared_weight += weight * weight;
        *match (entry.positive, entry.called) {
            (true, true) => &mut self.true_positive,
            (false, true) => &mut self.false_positive,
            (false, false) => &mut self.true_negative,
            (true, false) => &mut self.false_negative,
        } += weight;
        if let Some([observed, predicted]) = entry.categories {
            self.categories[observed as usize][predicted as usize] += weight;
        }

        let error = entry.predicted - entry.value;
        self.absolute_error += weight * error.abs();
        // Such a prediction rounds to the observed dilution or to its neighbour.
        self.within_one_dilution += if error.abs() <= 1.5 { weight } else { 0.0 };
        self.squared_error += weight * error.powi(2);
        self.fourth_power_error += weight * error.powi(4);
        let value_step = entry.value - self.mean_value;
        let predicted_step = entry.predicted - self.mean_predicted;
        let share = weight / self.weight;
        self.mean_value += share * value_step;
        self.mean_predicted += share * predicted_step;
        self.value_scatter += weight * value_step * (entry.value - self.mean_value);
        self.predicted_scatter += weight * predicted_step * (entry.predicted - self.mean_predicted);
        self.joint_scatter += weight * value_step * (entry.predicted - self.mean_predicted);
    }

    pub fn positive_weight(&self) -> f64 {
        self.true_positive + self.false_negative
    }

    pub fn negative_weight(&self) -> f64 {
        self.true_negative + self.false_positive
    }

    /// For a metric of categories, the weight that it counts and the weight that it is a share of.
    pub fn of_categories(&self, metric: Metric) -> [f64; 2] {
        let [susceptible, intermediate, resistant] = self.categories;
        match metric {
            Metric::MajorErrors => [susceptible[2], susceptible.iter().sum()],
            Metric::VeryMajorErrors => [resistant[0], resistant.iter().sum()],
            _ => [
                susceptible[0] + intermediate[1] + resistant[2],
                self.categories.as_flattened().iter().sum(),
            ],
        }
    }

    pub fn get(&self, metric: Metric) -> Option<f64> {
        let (hits, mistakes) = (self.true_positive, self.false_positive + self.false_negative);
        match metric {
            Metric::Auc => ratio(self.concordant, self.positive_weight() * self.negative_weight())
                .map(|auc| auc.min(1.0)),
            Metric::F1 => ratio(2.0 * hits, 2.0 * hits + mistakes),
            Metric::Sensitivity => ratio(hits, self.positive_weight()),
            Metric::Specificity => ratio(self.true_negative, self.negative_weight()),
            Metric::Precision => ratio(hits, hits + self.false_positive),
            Metric::Accuracy => ratio(hits + self.true_negative, self.weight),
            Metric::Rmse => ratio(self.squared_error, self.weight).map(f64::sqrt),
            Metric::R2 => ratio(self.squared_error, self.value_scatter).map(|rest| 1.0 - rest),
            Metric::Mae => ratio(self.absolute_error, self.weight),
            Metric::WithinOneDilution | Metric::EssentialAgreement => {
                ratio(self.within_one_dilution, self.weight)
            }
            Metric::CategoricalAgreement | Metric::MajorErrors | Metric::VeryMajorErrors => {
                let [part, whole] = self.of_categories(metric);
                ratio(part, whole)
            }
            Metric::Correlation => {
                ratio(self.joint_scatter, (self.value_scatter * self.predicted_scatter).sqrt())
            }
        }
    }
}

/// `None` when the quotient is undefined.
pub(super) fn ratio(above: f64, below: f64) -> Option<f64> {
    Some(above / below).filter(|quotient| quotient.is_finite())
}
