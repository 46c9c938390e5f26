//! Predictions as a long or a wide table.

use super::{Prediction, Predictions};
use crate::error::{Error, Result};
use crate::input::Units;
use crate::model::{Destination, Model, Sheet};
use crate::objective::Loss;

impl Model {
    /// The first fields of a table of predictions.
    pub(crate) fn fields(&self, with_breakpoints: bool) -> Vec<&'static str> {
        let mut header = vec!["row", "column", "score"];
        header.extend(["probability", "label"].iter().filter(|_| self.loss == Loss::Logistic));
        header.extend((self.units() == Units::Dilutions).then_some("dilution"));
        header.extend(with_breakpoints.then_some("label"));
        header
    }

    /// Writes those that follow the row and the column.
    pub(crate) fn write_answer(
        &self,
        sheet: &mut Sheet,
        column: &str,
        score: f32,
        is_positive: bool,
        category: Option<&str>,
    ) {
        sheet.number(score);
        if let Some(classes) = self.classes.as_ref().filter(|_| self.loss == Loss::Logistic) {
            sheet.number(self.loss.response(score.into()) as f32);
            sheet.text(if is_positive { &classes.positive } else { &classes.negative });
        }
        let dilution = self.series(column).map(|series| series.show(score));
        for text in [dilution.as_deref(), category].into_iter().flatten() {
            sheet.text(text);
        }
    }
}

impl Predictions<'_> {
    /// Writes `row,column,score`; then `probability,label` for the logistic loss, or `dilution`
    /// for MICs and `label` with breakpoints; then `because`, `lower,upper`, `caution` and `range`, where asked for.
    pub fn write_csv(&self, destination: Destination<'_>) -> Result<()> {
        let mut header = self.model.fields(self.interpreter.is_some());
        header.extend(self.reasons.as_ref().map(|_| "because"));
        header.extend(["lower", "upper"].iter().filter(|_| self.intervals.is_some()));
        header.extend(self.writes_cautions.then_some("caution"));
        let has_ranges = self.intervals.is_some() && self.model.units() != Units::Linear;
        header.extend(has_ranges.then_some("range"));
        let mut sheet = Sheet::create(destination, header)?;
        let positive = self.model.classes.as_ref().map(|classes| classes.positive.as_str());
        self.for_each(|prediction| {
            let Prediction { row, column, score, label, .. } = prediction;
            let category = self.interpreter.as_ref().map(|_| label.unwrap_or(""));
            self.model.write_answer(
                sheet.text(row).text(column),
                column,
                score,
                label == positive,
                category,
            );
            if let Some(because) = prediction.because {
                sheet.text(because);
            }
            for bound in prediction.interval.into_iter().flatten() {
                sheet.number(bound as f32);
            }
            if self.writes_cautions {
                sheet.text(prediction.caution.unwrap_or(""));
            }
            if let Some(range) = prediction.range {
                sheet.text(range);
            }
            sheet.end_line()
        })?;
        sheet.finish()
    }

    /// Writes a line for each row, with a cell for each column. `field` is one of the long table's:
    /// `score`, `probability`, `label` or `dilution`. An excluded pair is left empty.
    pub fn write_wide(&self, destination: Destination<'_>, field: &str) -> Result<()> {
        let fields = &self.model.fields(self.interpreter.is_some())[2..];
        if !fields.contains(&field) {
            return Err(Error::usage(format!("these predictions have no field `{field}`"))
                .advise(format!("choose among {}", fields.join(", "))));
        } else if self.pairs.is_some() || self.top.is_some() {
            return Err(Error::usage(
                "a wide table has every pair, so it cannot take --entries or --top",
            )
            .advise("choose its lines and cells with --rows and --columns"));
        }
        let mut sheet = Sheet::create(destination, ["row"].into_iter().chain(self.columns()))?;
        let ([rows, columns], mut scorer) = (&self.chosen, self.scoring.scorer(self.model));
        for (done, row) in rows.paced().map(|&row| row as usize).enumerate() {
            self.tick(done, rows.len())?;
            sheet.text(self.scoring.rows.names.get(row));
            let is_wanted = self.excluded.spares(row);
            for column in columns.iter().map(|&column| column as usize) {
                let score = scorer.score(row, column)?;
                self.with_prediction((score, row, column), |prediction| {
                    let prediction = Some(prediction).filter(|_| is_wanted(column));
                    match field {
                        "score" => sheet.optional(prediction.map(|it| it.score)),
                        "probability" => sheet.optional(prediction.map(|it| it.response as f32)),
                        "label" => sheet.text(prediction.and_then(|it| it.label).unwrap_or("")),
                        _ => sheet.text(prediction.and_then(|it| it.dilution).unwrap_or("")),
                    };
                });
            }
            sheet.end_line()?;
        }
        self.tick(rows.len(), rows.len())?;
        sheet.finish()
    }
}
