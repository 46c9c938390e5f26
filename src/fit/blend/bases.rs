//! What the terms of known rows are fitted on top of.

use super::recipe::Blender;
use crate::cluster::Step;
use crate::error::Result;
use crate::fit::plan::TermKind;
use crate::fit::solution::Solution;
use crate::objective::{COLUMNS, ROWS};
use crate::stream::Array;

impl Blender<'_> {
    /// A part of each entry's score: all that the features gave it while its row was held out, or
    /// else what the covariates and the main effects give it.
    pub(super) fn bases(&self, kind: &TermKind) -> Result<Array<f32>> {
        let (null, rows) = (self.null(), &self.data.axes[ROWS]);
        if self.prepared.adds_to_features(kind) {
            return self.scores(&self.level(false, &null.scores)?, &null.scores);
        }
        let Some(parameters) = &null.parameters else { return Ok(Array::new()) };
        let [of_rows, of_columns] = self.main_effects()?;
        let base = |entry: usize| {
            let row = rows.observed.rows[entry] as usize;
            let column = rows.observed.others[entry] as usize;
            let covariates = parameters.covariate_score(rows.linear, row, column);
            let scale = self.prepared.scalings[0].of(column)[1];
            of_rows[row] + (covariates + of_columns.look_up(column)) / scale
        };
        Array::collect(rows.observed.paced(rows.local.clone()).map(base))
    }

    /// What the offsets of known rows and columns are drawn towards: the main effects of their
    /// features. Those of rows are in the units of the blend, and those of columns in the user's.
    pub(super) fn main_effects(&self) -> Result<[Array<f32>; 2]> {
        let term = |side: usize| -> Option<&Solution> {
            let found = self.fitted().find(|term| *term.1 == TermKind::Main(side))?.2;
            (found.summary.has_scores && self.data.layout.intercept).then_some(found)
        };
        let [rows, columns] = &self.data.axes;
        let (mut of_rows, mut of_columns) =
            (Array::<f32>::zeroed(rows.count)?, Array::<f32>::zeroed(columns.count)?);
        if let Some(main) = term(ROWS) {
            let null = &self.null().scores;
            for row in rows.local.clone() {
                let entries = rows.observed.of(row..row + 1);
                let sum: f32 = entries.clone().map(|entry| main.scores[entry] - null[entry]).sum();
                of_rows[row] = sum / entries.len().max(1) as f32;
            }
            self.data.job.cluster().sum_f32(&mut of_rows, Step::Other);
        }
        if let Some(main) = term(COLUMNS).and_then(|main| main.parameters.as_ref()) {
            let effects = main.q.iter_rows().map(|q| q[main.main()].iter().sum::<f32>());
            of_columns.paced_mut().zip(effects).for_each(|(to, effect)| *to = effect);
        }
        Ok([of_rows, of_columns])
    }
}
