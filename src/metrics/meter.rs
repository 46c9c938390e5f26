//! Tallies any number of scored entries. The AUC is exact, through an external sort.

use super::gaps::Gaps;
use super::{Evaluation, Metric, Observation, Tally};
use crate::error::Result;
use crate::job::Job;
use crate::stream::{Array, Names, Sorter};

/// Sorts by column, and then from the highest score down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Ranked {
    column: u32,
    descending_score: i32,
    /// The bits of the weight, negated for a negative entry.
    signed_weight: u32,
}

/// A key that sorts from the highest score down.
pub(super) fn descending(score: f32) -> i32 {
    // Adding zero makes -0 and +0 one score.
    let bits = (score + 0.0).to_bits() as i32;
    let ascending = if bits < 0 { bits ^ i32::MAX } else { bits };
    (!ascending).max(i32::MIN + 1)
}

impl Ranked {
    fn new(column: u32, descending_score: i32, signed_weight: f32) -> Self {
        Self { column, descending_score, signed_weight: signed_weight.to_bits() }
    }
}

/// Receives an entry.
type Visit<'a> = dyn FnMut(&Observation) -> Result<()> + 'a;

pub(crate) struct Meter {
    names: Names,
    family: &'static [Metric],
    /// One for each column, and then the pooled one.
    tallies: Array<Tally>,
    ranked: Sorter<Ranked>,
    /// If the positives were told beforehand, the negatives go here.
    gaps: Option<Gaps>,
}

impl Meter {
    pub fn new(names: Names, family: &'static [Metric]) -> Result<Self> {
        let tallies = Array::zeroed(names.len() + 1)?;
        Ok(Self { tallies, names, family, ranked: Sorter::new(), gaps: None })
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    /// Spares sorting the negatives. `list` must visit every positive that will be added.
    pub fn expect_positives(&mut self, list: impl FnOnce(&mut Visit) -> Result<()>) -> Result<()> {
        let (mut positives, pooled) = (Sorter::new(), self.names.len() as i32);
        list(&mut |entry| {
            for column in [entry.column as i32, pooled].into_iter().filter(|_| entry.positive) {
                positives.push([column, descending(entry.score)])?;
            }
            Ok(())
        })?;
        self.gaps = Some(Gaps::new(self.names.len() + 1, positives)?);
        Ok(())
    }

    pub fn add(&mut self, entry: &Observation) -> Result<()> {
        self.tallies.pace_jump();
        for column in [entry.column, self.names.len() as u32] {
            self.tallies[column as usize].add(entry);
            let key = descending(entry.score);
            match &mut self.gaps {
                _ if self.family[0] != Metric::Auc => {}
                _ if entry.positive => self.ranked.push(Ranked::new(column, key, entry.weight))?,
                Some(gaps) => gaps.add_negative(column as usize, key, entry.weight),
                None => self.ranked.push(Ranked::new(column, key, -entry.weight))?,
            }
        }
        Ok(())
    }

    /// Passes each column's ROC curve to `roc`, as (column, false and true positive rate).
    pub fn finish(self, roc: &mut dyn FnMut(usize, f64, f64), job: &Job) -> Result<Evaluation> {
        let Self { names, family, mut tallies, mut ranked, gaps } = self;
        if let Some(gaps) = gaps {
            gaps.for_each(|column, key, weight| ranked.push(Ranked::new(column, key, -weight)))?;
        }
        // Weights as [negative, positive]: of higher scores in the column, and of this score.
        let (mut above, mut tied) = ([0.0f64; 2], [0.0f64; 2]);
        let mut end_tie = |last: Ranked, ends_column: bool, tied: [f64; 2]| {
            let column = last.column as usize;
            let tally = &mut tallies[column];
            tally.concordant += tied[0] * (above[1] + tied[1] / 2.0);
            above = [above[0] + tied[0], above[1] + tied[1]];
            let totals = [tally.negative_weight(), tally.positive_weight()];
            if column < names.len() && totals.iter().all(|&total| total > 0.0) {
                roc(column, above[0] / totals[0], above[1] / totals[1]);
            }
            if ends_column {
                above = [0.0; 2];
            }
        };
        let mut previous: Option<Ranked> = None;
        ranked.drain(|entry| {
            if let Some(last) = previous.replace(entry)
                && (last.column, last.descending_score) != (entry.column, entry.descending_score)
            {
                end_tie(last, last.column != entry.column, std::mem::take(&mut tied));
            }
            let weight = f32::from_bits(entry.signed_weight);
            tied[usize::from(weight > 0.0)] += f64::from(weight.abs());
            job.check()
        })?;
        previous.into_iter().for_each(|last| end_tie(last, true, tied));
        let pooled = tallies[names.len()];
        tallies.truncate(names.len());
        Ok(Evaluation {
            names,
            tallies,
            pooled,
            family,
            precision_at: Vec::new(),
            recall_at: Vec::new(),
            ndcg_at: Vec::new(),
            classes: None,
            intervals: Array::new(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::Resources;
    use crate::metrics::Category::{self, Resistant, Susceptible};
    use crate::random::Random;

    /// Each metric from its definition, with the AUC over every pair of entries.
    fn by_definition(entries: &[&Observation], metric: Metric) -> Option<f64> {
        let sum = |term: &dyn Fn(&Observation) -> f64| -> f64 {
            entries.iter().map(|entry| f64::from(entry.weight) * term(entry)).sum()
        };
        let weigh = |test: &dyn Fn(&Observation) -> bool| sum(&|e| f64::from(u8::from(test(e))));
        let mean = |term: &dyn Fn(&Observation) -> f64| sum(term) / sum(&|_| 1.0);
        let (hits, squared) =
            (weigh(&|e| e.positive && e.called), mean(&|e| (e.value - e.predicted).powi(2)));
        let centre = [mean(&|e| e.value), mean(&|e| e.predicted)];
        let variance = mean(&|e| (e.value - centre[0]).powi(2));
        let beaten = |e: &Observation| {
            weigh(&|n| e.positive && !n.positive && n.score < e.score)
                + weigh(&|n| e.positive && !n.positive && n.score == e.score) / 2.0
        };
        let value = match metric {
            Metric::Auc => sum(&beaten) / (weigh(&|e| e.positive) * weigh(&|e| !e.positive)),
            Metric::F1 => 2.0 * hits / (weigh(&|e| e.positive) + weigh(&|e| e.called)),
            Metric::Sensitivity => hits / weigh(&|e| e.positive),
            Metric::Specificity => weigh(&|e| !e.positive && !e.called) / weigh(&|e| !e.positive),
            Metric::Precision => hits / weigh(&|e| e.called),
            Metric::Accuracy => weigh(&|e| e.positive == e.called) / weigh(&|_| true),
            Metric::Rmse => squared.sqrt(),
            Metric::R2 => 1.0 - squared / variance,
            Metric::Mae => mean(&|e| (e.value - e.predicted).abs()),
            Metric::CategoricalAgreement => {
                weigh(&|e| e.categories.is_some_and(|it| it[0] == it[1]))
                    / weigh(&|e| e.categories.is_some())
            }
            Metric::MajorErrors => {
                weigh(&|e| e.categories == Some([Susceptible, Resistant]))
                    / weigh(&|e| e.categories.is_some_and(|it| it[0] == Susceptible))
            }
            Metric::VeryMajorErrors => {
                weigh(&|e| e.categories == Some([Resistant, Susceptible]))
                    / weigh(&|e| e.categories.is_some_and(|it| it[0] == Resistant))
            }
            Metric::WithinOneDilution | Metric::EssentialAgreement => {
                mean(&|e| f64::from(u8::from((e.value - e.predicted).abs() <= 1.5)))
            }
            Metric::Correlation => {
                mean(&|e| (e.value - centre[0]) * (e.predicted - centre[1]))
                    / (variance * mean(&|e| (e.predicted - centre[1]).powi(2))).sqrt()
            }
        };
        Some(value).filter(|value| value.is_finite())
    }

    #[test]
    fn metrics_match_their_definitions_with_ties_and_weights() {
        let job = Job::new(&Resources::default()).unwrap();
        let mut undefined = 0;
        for seed in 0..200 {
            let mut random = Random::new(seed, 0);
            let draw = |_| Observation {
                column: random.below(3) as u32,
                score: [-2.5, -1.0, -0.0, 0.0, 0.5, 3.0][random.below(6)],
                weight: [0.0, 0.5, 1.0, 4.0][random.below(4)],
                value: random.below(5) as f64,
                predicted: random.below(9) as f64 / 2.0,
                positive: random.below(3) == 0,
                called: random.below(2) == 0,
                categories: Some([(); 2].map(|()| Category::ALL[random.below(3)]))
                    .filter(|_| random.below(4) > 0),
            };
            let entries: Vec<_> = (0..=seed % 60).map(draw).collect();
            let names = Names::collect(["0", "1", "2"]).unwrap();
            let mut meter = Meter::new(names, &Metric::ALL).unwrap();
            if seed % 2 == 0 {
                meter.expect_positives(|visit| entries.iter().try_for_each(visit)).unwrap();
            }
            entries.iter().for_each(|entry| meter.add(entry).unwrap());
            let evaluation = meter.finish(&mut |_, _, _| {}, &job).unwrap();
            for (name, metrics) in evaluation.columns().chain([("", evaluation.pooled())]) {
                let is_own = |e: &&Observation| name.is_empty() || name == e.column.to_string();
                let own: Vec<_> = entries.iter().filter(is_own).collect();
                for (metric, value) in metrics.iter() {
                    match (value, by_definition(&own, metric)) {
                        (None, None) => undefined += 1,
                        (Some(a), Some(b)) if (a - b).abs() < 1e-9 => {}
                        pair => panic!("seed {seed}, column {name:?}, {metric:?}: {pair:?}"),
                    }
                }
            }
        }
        assert!(undefined > 0);
    }
}
