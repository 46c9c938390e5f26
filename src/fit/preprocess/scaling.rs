//! The origin and unit in which each column is fitted.

use super::intercepts::Column;
use crate::error::Result;
use crate::fit::plan::{Plan, Rescaling};
use crate::fit::policy::{ENOUGH, MIXED_UNITS};
use crate::objective::Label;
use crate::stream::Array;

/// A value is fitted as (value − centre) / scale.
pub(in crate::fit) struct Scaling {
    /// The centre and the scale of each column, if they have their own.
    pub by_column: Array<[f32; 2]>,
    pub common: [f32; 2],
}

/// The spreads of the columns that are long enough to have one, in order.
fn spreads(columns: &Array<Column>, spread: impl Fn(&Column) -> f64) -> Result<Array<f32>> {
    let long = columns.paced().filter(|column| column.count >= ENOUGH as f64);
    let mut spreads =
        Array::collect(long.map(|column| spread(column) as f32).filter(|&spread| spread > 0.0))?;
    spreads.sort_unstable_by(f32::total_cmp);
    Ok(spreads)
}

pub(super) fn has_mixed_units(columns: &Array<Column>) -> Result<bool> {
    let spreads = spreads(columns, Column::spread)?;
    Ok(spreads.last().is_some_and(|&widest| widest > MIXED_UNITS * spreads[spreads.len() / 10]))
}

impl Scaling {
    pub fn common(common: [f32; 2]) -> Self {
        Self { by_column: Array::new(), common }
    }

    pub fn new(plan: &Plan, columns: &Array<Column>) -> Result<Self> {
        let (sum, weight) = columns
            .paced()
            .fold((0.0, 0.0), |(sum, weight), column| (sum + column.sum(), weight + column.weight));
        let centred = f64::from(plan.layout.intercept);
        let mean = (centred * sum / weight) as f32;
        if plan.rescaling != Rescaling::ByColumn {
            return Ok(Self::common([
                if plan.rescaling == Rescaling::Centred { mean } else { 0.0 },
                1.0,
            ]));
        }
        let spread = |column: &Column| column.spread().hypot((1.0 - centred) * column.mean());
        let spreads = spreads(columns, spread)?;
        let typical = spreads.get(spreads.len() / 2).copied().unwrap_or(1.0);
        let by_column = columns.paced().map(|column| {
            let (centre, own) = ((centred * column.mean()) as f32, spread(column) as f32);
            let is_known = column.count >= ENOUGH as f64 && own > 0.0;
            [centre, if is_known { own } else { own.max(typical) }]
        });
        Ok(Self { by_column: Array::collect(by_column)?, common: [mean, typical] })
    }

    /// Itself, and the one that all columns share.
    pub fn and_common(self) -> [Self; 2] {
        let common = Self::common(self.common);
        [self, common]
    }

    pub fn of(&self, column: usize) -> [f32; 2] {
        if self.by_column.is_empty() { self.common } else { self.by_column.look_up(column) }
    }

    pub fn apply(&self, column: usize, label: Label) -> Label {
        let [centre, scale] = self.of(column);
        let fitted = |value: f32| (value - centre) / scale;
        Label { value: fitted(label.value), bounds: label.bounds.map(fitted), ..label }
    }

    /// A fitted score in the column's own unit.
    pub fn restore(&self, column: usize, score: f32) -> f32 {
        let [centre, scale] = self.of(column);
        scale * score + centre
    }
}
