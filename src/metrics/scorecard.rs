//! All that is measured of scored entries: their values, the classes that breakpoints make of them, and rankings.

use super::{Evaluation, Meter, Metric, Observation, TopMetrics};
use crate::error::Result;
use crate::job::Job;
use crate::stream::Names;

/// One scored entry.
pub(crate) struct Outcome {
    pub row: usize,
    pub entry: Observation,
    /// With breakpoints, the same as a case of R against S, if it is one of those.
    pub class: Option<Observation>,
}

pub(crate) struct Scorecard {
    pub meter: Meter,
    /// With breakpoints: the meter of R against S, and how many entries were neither.
    classes: Option<(Meter, u64)>,
    family: &'static [Metric],
    top: TopMetrics,
    row: usize,
}

impl Scorecard {
    pub fn new(names: &Names, family: &'static [Metric], top: &[usize]) -> Result<Self> {
        let meter = |family| Meter::new(Names::collect(names.iter())?, family);
        let has_breakpoints = family.contains(&Metric::CategoricalAgreement);
        let classes = has_breakpoints.then(|| meter(Metric::family(true, false))).transpose()?;
        Ok(Self {
            meter: meter(if has_breakpoints { Metric::family(false, true) } else { family })?,
            classes: classes.map(|meter| (meter, 0)),
            family,
            top: TopMetrics::new(top),
            row: 0,
        })
    }

    /// The entries of a row must come together.
    pub fn add(&mut self, outcome: &Outcome) -> Result<()> {
        if std::mem::replace(&mut self.row, outcome.row) != outcome.row {
            self.end_row();
        }
        self.top.add(&outcome.entry, self.meter.names());
        match (&mut self.classes, &outcome.class) {
            (Some((meter, _)), Some(class)) => meter.add(class)?,
            (Some((_, neither)), None) => *neither += 1,
            (None, _) => {}
        }
        self.meter.add(&outcome.entry)
    }

    pub fn end_row(&mut self) {
        self.top.end_row();
    }

    /// Passes each column's ROC curve to `roc`, as [`Meter::finish`] does.
    pub fn finish(mut self, roc: &mut dyn FnMut(usize, f64, f64), job: &Job) -> Result<Evaluation> {
        self.end_row();
        let mut evaluation = self.meter.finish(roc, job)?;
        [evaluation.precision_at, evaluation.recall_at, evaluation.ndcg_at] = self.top.finish();
        evaluation.family = self.family;
        if let Some((meter, neither)) = self.classes {
            if neither > 0 {
                job.note(format!(
                    "{neither} entries are left out of the figures for R and S: they are I, are \
                     censored across their breakpoint, or have none"
                ));
            }
            evaluation.classes = Some(Box::new(meter.finish(&mut |_, _, _| {}, job)?));
        }
        Ok(evaluation)
    }
}
